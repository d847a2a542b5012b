//! The stored formats: a backup's manifest, a run's record, and a segment's name.

use std::fmt;

use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::buffer::checksum_of;
use crate::claims::Claim;

const VERSION: u64 = 1;

/// It sorts by time, and no other process draws the same.
pub fn new_id(now: Timestamp) -> String {
    let random = getrandom::u32().expect("the system has a source of randomness");
    format!("{}-{random:08x}", now.strftime("%Y%m%d-%H%M%S"))
}

pub fn is_id(text: &str) -> bool {
    text.split('-').map(str::len).eq([8, 6, 8]) && text.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-')
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Manifest {
    pub name: String,
    /// The moment that it holds.
    pub time: Timestamp,
    pub finished_at: Timestamp,
    pub keelkv_version: String,
    pub keys: u64,
    pub snapshot: Snapshot,
    /// `None` if no log can go on from it.
    pub place: Option<Place>,
    /// The one that the stream has selected there.
    pub database: usize,
    /// Nobody has asked for it: the log needed it after a gap.
    pub follows_gap: bool,
    /// Only a cluster's shard has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub claim: Option<Claim>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Snapshot {
    /// Its name in `snapshots`.
    pub file: String,
    pub bytes: u64,
    /// In hexadecimal, as all checksums are.
    pub checksum: String,
}

/// In a replication stream. Servers that are at the same place have the same data.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Place {
    pub stream: String,
    pub offset: u64,
}

/// What one primary has shipped, from one promotion or start.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Run {
    pub id: String,
    pub began_at: Timestamp,
    pub stream: String,
    /// Up to here, its stream is the same as that one.
    pub branched_from: Option<Place>,
    /// The offset of its first byte.
    pub start: u64,
    /// The run that has the bytes before that.
    pub follows: Option<String>,
}

impl Run {
    /// The offset up to which its bytes are those of `stream`.
    pub(crate) fn agrees_with(&self, stream: &str) -> Option<u64> {
        let branch = self.branched_from.as_ref().filter(|place| place.stream == stream);
        if self.stream == stream { Some(u64::MAX) } else { branch.map(|place| place.offset) }
    }
}

/// Any part of a run: it may begin and end within a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Segment {
    pub start: u64,
    pub end: u64,
    /// Every write up to this time is in it, or before it.
    pub time: Timestamp,
    pub checksum: u64,
}

impl Segment {
    pub fn parse(name: &str) -> Option<Self> {
        let [start, end, time, checksum] = name.strip_suffix(".resp")?.split('-').collect::<Vec<_>>()[..] else {
            return None;
        };
        let (time, checksum) = (Timestamp::from_microsecond(time.parse().ok()?), u64::from_str_radix(checksum, 16));
        let segment =
            Self { start: start.parse().ok()?, end: end.parse().ok()?, time: time.ok()?, checksum: checksum.ok()? };
        (segment.start < segment.end && segment.to_string() == name).then_some(segment)
    }

    /// It sorts before the name of each that starts at `offset` or later.
    pub fn name_before(offset: u64) -> String {
        format!("{offset:020}")
    }
}

impl fmt::Display for Segment {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{:020}-{:020}-{}-{:016x}.resp", self.start, self.end, self.time.as_microsecond(), self.checksum)
    }
}

pub fn hexadecimal(checksum: u64) -> String {
    format!("{checksum:016x}")
}

/// JSON, with the format's version first, and last a checksum of the rest as it is with no white space.
pub fn seal(record: &impl Serialize) -> Vec<u8> {
    let Ok(Value::Object(own)) = serde_json::to_value(record) else { unreachable!("a record is a struct") };
    let mut fields: Map<_, _> = [("version".to_owned(), VERSION.into())].into_iter().chain(own).collect();
    fields.insert("checksum".to_owned(), checksum_of_fields(&fields).into());
    format!("{:#}\n", Value::Object(fields)).into_bytes()
}

/// An error says what the object is.
pub fn unseal<R: DeserializeOwned>(bytes: &[u8]) -> Result<R, String> {
    let damaged = |cause: serde_json::Error| format!("is damaged: {cause}");
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let mut fields: Map<String, Value> = serde_json::from_slice(bytes).map_err(damaged)?;
    let checksum = fields.shift_remove("checksum");
    match fields.get("version").and_then(Value::as_u64) {
        Some(version) if version > VERSION => Err(format!("has format {version}, which needs a later keelkv")),
        _ if checksum != Some(checksum_of_fields(&fields).into()) => {
            Err("is damaged: its checksum does not match".to_owned())
        }
        _ => serde_json::from_value(Value::Object(fields)).map_err(damaged),
    }
}

fn checksum_of_fields(fields: &Map<String, Value>) -> String {
    hexadecimal(checksum_of(&serde_json::to_vec(fields).expect("JSON can be written")))
}
