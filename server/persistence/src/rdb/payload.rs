//! One value on its own, as `DUMP` gives it and `RESTORE` takes it.

use keelkv_keyspace::{Db, Entry, LiveHash, Scratch, Value};

use super::input::Input;
use super::output::Output;
use super::read_value::read_value;
use super::write_value::{type_of, write_value};
use super::{Cause, Dialect, Version, WRITTEN_VERSION, new_checksum, timed_hash};

/// About what a short member takes while its collection is being built.
const BYTES_AN_ELEMENT: u64 = 48;

/// For any value but a hash with field deadlines.
pub fn dump(value: Value) -> Vec<u8> {
    let mut out = Output::new(Vec::new(), true);
    out.byte(type_of(value));
    write_value(&mut out, value);
    seal(out.finish().expect("a vector takes every write").0)
}

pub fn dump_timed_hash(hash: LiveHash, dialect: Dialect) -> Vec<u8> {
    let mut out = Output::new(Vec::new(), true);
    out.byte(timed_hash::type_in(dialect));
    timed_hash::write(&mut out, hash, dialect);
    seal_as(out.finish().expect("a vector takes every write").0, dialect.version().number())
}

pub(super) fn seal(payload: Vec<u8>) -> Vec<u8> {
    seal_as(payload, WRITTEN_VERSION)
}

pub(super) fn seal_as(mut payload: Vec<u8>, version: u16) -> Vec<u8> {
    payload.extend(version.to_le_bytes());
    payload.extend(checksum(&payload).to_le_bytes());
    payload
}

fn checksum(bytes: &[u8]) -> u64 {
    let mut checksum = new_checksum();
    checksum.update(bytes);
    checksum.finalize()
}

/// A value's type and bytes.
pub struct Payload<'a>(pub(super) &'a [u8], Version);

impl<'a> Payload<'a> {
    /// `None` if its version is unknown or its checksum is wrong.
    pub fn verify(payload: &'a [u8]) -> Option<Self> {
        let (checked, stated) = payload.split_last_chunk()?;
        let (body, version) = checked.split_last_chunk()?;
        let version = u16::from_le_bytes(*version);
        let version =
            [Version::Redis(version), Version::Valkey(version)].into_iter().find(|version| version.is_known())?;
        (checksum(checked) == u64::from_le_bytes(*stated)).then_some(Self(body, version))
    }

    /// Whether Redis and Valkey both take it. Each refuses the other's later versions.
    pub fn is_portable(&self) -> bool {
        self.1.number() <= WRITTEN_VERSION
    }

    /// A key to put in `db`. Its compressed strings may expand to `most_expansion_bytes` in all.
    pub fn build(&self, key: &[u8], db: &Db, most_expansion_bytes: u64) -> Result<Entry, Cause> {
        let mut input = Input::new(self.0, most_expansion_bytes);
        input.dialect = self.1.dialect();
        // Members that differ cannot be compressed to much under a byte each.
        let plausible_elements = (4 * self.0.len()).max(u16::MAX.into());
        input.most_elements = plausible_elements.min((most_expansion_bytes / BYTES_AN_ELEMENT) as usize);
        let value_type = input.byte()?;
        let entry = read_value(&mut input, value_type, db.build_key(key, None, &mut Scratch::default()))?;
        let is_whole = input.source.is_empty() && !Value::of(&entry).is_empty_collection();
        if is_whole { Ok(entry) } else { Err(Cause::Damaged("the payload")) }
    }
}
