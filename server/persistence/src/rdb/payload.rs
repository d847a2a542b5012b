//! One value on its own, as `DUMP` gives it and `RESTORE` takes it.

use keelkv_keyspace::{Db, Entry, Scratch, Value};

use super::input::Input;
use super::output::Output;
use super::read_value::read_value;
use super::write_value::{type_of, write_value};
use super::{Cause, Version, WRITTEN_VERSION, new_checksum};

/// About what a short member takes while its collection is being built.
const BYTES_AN_ELEMENT: u64 = 48;

pub fn dump(value: Value) -> Vec<u8> {
    let mut out = Output::new(Vec::new(), true);
    out.byte(type_of(value));
    write_value(&mut out, value);
    seal(out.finish().expect("a vector takes every write").0)
}

pub(super) fn seal(mut payload: Vec<u8>) -> Vec<u8> {
    payload.extend(WRITTEN_VERSION.to_le_bytes());
    payload.extend(checksum(&payload).to_le_bytes());
    payload
}

fn checksum(bytes: &[u8]) -> u64 {
    let mut checksum = new_checksum();
    checksum.update(bytes);
    checksum.finalize()
}

/// A value's type and bytes.
pub struct Payload<'a>(&'a [u8]);

impl<'a> Payload<'a> {
    /// `None` if its version is unknown or its checksum is wrong.
    pub fn verify(payload: &'a [u8]) -> Option<Self> {
        let (checked, stated) = payload.split_last_chunk()?;
        let (body, version) = checked.split_last_chunk()?;
        let version = u16::from_le_bytes(*version);
        let is_known = Version::Redis(version).is_known() || Version::Valkey(version).is_known();
        (is_known && checksum(checked) == u64::from_le_bytes(*stated)).then_some(Self(body))
    }

    /// A key to put in `db`. Its compressed strings may expand to `most_expansion_bytes` in all.
    pub fn build(&self, key: &[u8], db: &Db, most_expansion_bytes: u64) -> Result<Entry, Cause> {
        let mut input = Input::new(self.0, most_expansion_bytes);
        // Members that differ cannot be compressed to much under a byte each.
        let plausible_elements = (4 * self.0.len()).max(u16::MAX.into());
        input.most_elements = plausible_elements.min((most_expansion_bytes / BYTES_AN_ELEMENT) as usize);
        let value_type = input.byte()?;
        let entry = read_value(&mut input, value_type, db.build_key(key, None, &mut Scratch::default()))?;
        let is_whole = input.source.is_empty() && !Value::of(&entry).is_empty_collection();
        if is_whole { Ok(entry) } else { Err(Cause::Damaged("the payload")) }
    }
}
