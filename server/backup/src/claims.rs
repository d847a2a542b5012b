//! The stored formats that say which slots a shard has owned.

use std::fmt;

use jiff::Timestamp;
use keelkv_topology::cluster::Slots;
use serde::{Deserialize, Serialize};

use crate::records::is_id;

/// What a shard takes itself to own. A log may have thousands, so the sets are kept as text, which is mostly short.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Claim {
    /// Its primary's configuration epoch.
    pub epoch: u64,
    slots: Ranges,
    /// Those that it is moving key by key. Another shard has some of their keys.
    #[serde(default, skip_serializing_if = "Ranges::is_empty")]
    migrating: Ranges,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(try_from = "String")]
struct Ranges(String);

impl TryFrom<String> for Ranges {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse::<Slots>().map(|slots| Self(slots.to_string())).map_err(|_| "its slots are not valid")
    }
}

impl Ranges {
    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn slots(&self) -> Slots {
        self.0.parse().expect("it has been checked")
    }
}

impl Claim {
    pub fn new(epoch: u64, slots: &Slots, migrating: &Slots) -> Self {
        Self { epoch, slots: Ranges(slots.to_string()), migrating: Ranges(migrating.to_string()) }
    }

    /// From what it displays as.
    pub fn parse(text: &str) -> Option<Self> {
        let (epoch, sets) = text.split_once(',')?;
        let (slots, migrating) = sets.split_once(',')?;
        Some(Self::new(epoch.parse().ok()?, &slots.parse().ok()?, &migrating.parse().ok()?))
    }

    pub fn is_migrating(&self) -> bool {
        !self.migrating.is_empty()
    }

    pub(crate) fn slots(&self) -> Slots {
        self.slots.slots()
    }

    pub(crate) fn migrating(&self) -> Slots {
        self.migrating.slots()
    }
}

impl fmt::Display for Claim {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{},{},{}", self.epoch, self.slots.0, self.migrating.0)
    }
}

/// A claim holds from the stamp that follows it in the stream.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Change {
    /// Where that stamp ends.
    pub offset: u64,
    pub time: Timestamp,
    pub claim: Claim,
}

impl Change {
    /// At least what it takes in memory, or in a record.
    pub fn bytes(&self) -> usize {
        256 + self.claim.slots.0.len() + self.claim.migrating.0.len()
    }
}

#[derive(Deserialize, Serialize)]
pub struct Changes {
    /// Oldest first.
    pub changes: Vec<Change>,
}

/// The name of a record of [`Changes`]. It is enough for pruning, and tells which moments a damaged one spoils.
#[derive(Debug, PartialEq)]
pub struct ChangesName {
    pub run_id: String,
    /// The offset of the last.
    pub end: u64,
    /// That of the first.
    pub time: Timestamp,
}

impl ChangesName {
    pub fn parse(name: &str) -> Option<Self> {
        let (rest, time) = name.strip_suffix(".json")?.rsplit_once('-')?;
        let (run_id, end) = rest.rsplit_once('-').filter(|(id, _)| is_id(id))?;
        let time = Timestamp::from_microsecond(time.parse().ok()?).ok()?;
        Some(Self { run_id: run_id.to_owned(), end: end.parse().ok()?, time }).filter(|it| it.to_string() == name)
    }
}

impl fmt::Display for ChangesName {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}-{:020}-{}.json", self.run_id, self.end, self.time.as_microsecond())
    }
}
