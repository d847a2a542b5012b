//! Strings: a number, or bytes that live in the key's allocation until they are large.

use keelkv_encodings::{Buffer, Element, Item, Shared, parse_integer};

use super::{Edit, Entry, Large, Packed, Value, WrongType};
use crate::{Db, NewDeadline};

/// Redis calls a string this short `embstr` until it is edited. Here the name is the only difference.
const MOST_EMBEDDED_BYTES: usize = 44;
/// A longer string gets its own allocation, so that renaming the key or giving it a deadline does not move it.
pub(super) const MOST_PACKED_BYTES: usize = 4000;

#[derive(Clone, Copy, Debug)]
pub enum Str<'a> {
    Integer(i64),
    Embedded(&'a [u8]),
    Raw(&'a [u8]),
}

impl<'a> Str<'a> {
    #[inline]
    pub fn element(self) -> Element<'a> {
        match self {
            Self::Integer(number) => Element::Integer(number),
            Self::Embedded(bytes) | Self::Raw(bytes) => Element::Bytes(bytes),
        }
    }

    /// The encoding for a whole new value.
    #[inline]
    pub(super) fn of(bytes: &'a [u8]) -> Self {
        match parse_integer(bytes) {
            Some(number) => Self::Integer(number),
            None if bytes.len() <= MOST_EMBEDDED_BYTES => Self::Embedded(bytes),
            None => Self::Raw(bytes),
        }
    }

    /// Gives `store` the kind and bytes that go inside an entry, or else the value that is too large to.
    #[inline]
    fn pack<R>(self, store: impl FnOnce(Result<(u8, &[u8]), Shared<Large>>) -> R) -> R {
        let number_bytes;
        store(match self {
            Self::Integer(number) => {
                let sign_bits = (number ^ (number >> 63)).leading_zeros() as usize;
                number_bytes = number.to_le_bytes();
                Ok((Packed::Integer as u8, &number_bytes[..(64 - sign_bits) / 8 + 1]))
            }
            Self::Embedded(bytes) => Ok((Packed::EmbeddedString as u8, bytes)),
            Self::Raw(bytes) if bytes.len() <= MOST_PACKED_BYTES => Ok((Packed::RawString as u8, bytes)),
            Self::Raw(bytes) => Err(Shared::new(Large::String(bytes.to_vec()))),
        })
    }

    #[inline]
    pub(super) fn new_entry(self, key: &[u8], deadline_ms: Option<u64>) -> Entry {
        self.pack(|packed| match packed {
            Ok((kind, bytes)) => Entry::packed(key, kind, bytes, deadline_ms),
            Err(large) => Entry::boxed(key, large, deadline_ms),
        })
    }

    #[inline]
    fn store_in(self, entry: &mut Entry) {
        self.pack(|packed| match packed {
            Ok((kind, bytes)) => entry.set_packed(kind, bytes),
            Err(large) => entry.set_boxed(large),
        });
    }
}

/// A large value keeps its allocation.
fn store_raw(bytes: Vec<u8>, entry: &mut Entry) {
    if bytes.len() <= MOST_PACKED_BYTES {
        entry.set_packed(Packed::RawString as u8, &bytes);
    } else {
        entry.set_boxed(Shared::new(Large::String(bytes)));
    }
}

/// A number is stored in as few little-endian bytes as keep its sign.
#[inline]
pub(super) fn unpack_integer(bytes: &[u8]) -> i64 {
    let sign = bytes.last().map_or(0, |&byte| i64::from(byte as i8) >> 7);
    bytes.iter().rev().fold(sign, |number, &byte| number << 8 | i64::from(byte))
}

/// Edits a string, keeping its key's deadline.
pub struct StringMut<'a>(Edit<'a>);

impl StringMut<'_> {
    /// `None` if the key does not exist yet.
    #[inline]
    pub fn get(&self) -> Option<Element<'_>> {
        match Value::of(self.0.entry) {
            Value::String(string) if !self.0.is_new || *self.0.changes > 0 => Some(string.element()),
            _ => None,
        }
    }

    pub fn length(&self) -> usize {
        self.get().map_or(0, |element| element.text().len())
    }

    #[inline]
    pub fn set(&mut self, value: Element) {
        match value {
            Element::Integer(number) => Str::Integer(number),
            Element::Bytes(bytes) => Str::of(bytes),
        }
        .store_in(self.0.entry);
        *self.0.changes += 1;
    }

    /// Overwrites the bytes from `offset`, padding with zeros up to there. Returns the new length.
    pub fn write_at(&mut self, offset: usize, bytes: &[u8]) -> usize {
        let length = self.length();
        let (start, end) = (offset.min(length), offset + bytes.len());
        self.make_raw(length.max(end));
        let written = match self.0.entry.boxed_mut() {
            Some(Large::String(large)) => Buffer::splice(large, start..end.min(length), end - start),
            _ => self.0.entry.splice(start..end.min(length), end - start),
        };
        let (padding, place) = written.split_at_mut(offset - start);
        padding.fill(0);
        place.copy_from_slice(bytes);
        *self.0.changes += 1;
        length.max(end)
    }

    /// Pads with zeros to `least_length`, and lets `change` edit the bytes. Passes on how many changes that says it made.
    pub fn edit_in_place(&mut self, least_length: usize, change: impl FnOnce(&mut [u8]) -> usize) -> usize {
        let (length, changes_before) = (self.length(), *self.0.changes);
        if length < least_length {
            self.write_at(least_length, &[]);
        } else {
            self.make_raw(length);
        }
        let changes = change(match self.0.entry.boxed_mut() {
            Some(Large::String(large)) => large,
            _ => self.0.entry.bytes_mut(),
        });
        *self.0.changes = (changes_before + changes as u64).max(*self.0.changes);
        changes
    }

    /// As [`set`](Self::set), for bytes that count as edited.
    pub fn set_raw(&mut self, bytes: Vec<u8>) {
        store_raw(bytes, self.0.entry);
        *self.0.changes += 1;
    }

    /// Changes to the encoding for an edited string that is about to be `length` long.
    fn make_raw(&mut self, length: usize) {
        let is_packed = self.0.entry.boxed_mut().is_none();
        let Value::String(string) = Value::of(self.0.entry) else { return };
        if is_packed && length > MOST_PACKED_BYTES {
            self.0.entry.set_boxed(Shared::new(Large::String(string.element().to_vec())));
        } else if !matches!(string, Str::Raw(_)) {
            self.0.entry.set_packed(Packed::RawString as u8, &string.element().to_vec());
        }
    }
}

impl Db<'_> {
    #[inline]
    pub fn string(&mut self, key: &[u8]) -> Result<Option<Element<'_>>, WrongType> {
        match self.read(key) {
            Some(Value::String(string)) => Ok(Some(string.element())),
            Some(_) => Err(WrongType),
            None => Ok(None),
        }
    }

    #[inline]
    pub fn edit_string<R>(&mut self, key: &[u8], change: impl FnOnce(&mut StringMut) -> R) -> Result<R, WrongType> {
        self.edit(key, Packed::EmbeddedString, |edit| change(&mut StringMut(edit)))
    }

    /// A string to [`put`](Self::put) under `key`.
    pub fn build_string(&self, key: &[u8], value: &[u8]) -> Entry {
        Str::of(value).new_entry(key, None)
    }

    /// As [`build_string`](Self::build_string), for bytes that count as edited.
    pub fn build_raw_string(&self, key: &[u8], bytes: Vec<u8>) -> Entry {
        self.build(key, Packed::RawString, |edit| store_raw(bytes, edit.entry))
    }

    /// Makes `key` a string, whatever it held.
    #[inline]
    pub fn set_string(&mut self, key: &[u8], value: &[u8], deadline: NewDeadline) {
        let string = Str::of(value);
        match self.find(key) {
            Ok(place) => {
                self.prepare_write(place);
                self.unschedule_at(place);
                let replaced = self.tables_mut().update(place, |entry| {
                    let replaced = entry.take_boxed();
                    entry.set_deadline_ms(deadline.replacing(entry.deadline_ms()));
                    string.store_in(entry);
                    replaced
                });
                if let Some(large) = replaced {
                    self.keyspace.dispose_of_value(large, self.keyspace.settings.free_replaced);
                }
            }
            Err(vacancy) => self.add(vacancy, string.new_entry(key, deadline.replacing(None))),
        }
        self.changed(key, 1);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{keyspace, seeded, word};

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn behaves_like_a_vector(seed: u64) {
            let mut keyspace = keyspace(seed);
            let mut db = keyspace.db(0);
            let mut model = Vec::new();
            for _ in 0..60 {
                let bytes = if fastrand::bool() { word(100) } else { vec![b'x'; fastrand::usize(..5000)] };
                if fastrand::u8(..4) == 0 {
                    db.set_string(b"k", &bytes, NewDeadline::Keep);
                    model = bytes;
                } else {
                    let offset = fastrand::usize(..model.len() + 20);
                    model.resize(model.len().max(offset + bytes.len()), 0);
                    model[offset..][..bytes.len()].copy_from_slice(&bytes);
                    prop_assert_eq!(db.edit_string(b"k", |string| string.write_at(offset, &bytes)), Ok(model.len()));
                }
                prop_assert_eq!(db.string(b"k"), Ok(Some(Element::Bytes(&model))));
            }
        }
    }

    #[test]
    fn numbers_of_every_width_read_back() {
        let edges = (0..63).flat_map(|bit| [1i64 << bit, (1 << bit) - 1, -1 << bit, (-1 << bit) - 1]);
        for number in edges.chain([i64::MIN, i64::MAX]) {
            let entry = Str::Integer(number).new_entry(b"k", None);
            assert!(matches!(Value::of(&entry), Value::String(Str::Integer(read)) if read == number));
        }
    }

    #[test]
    fn appending_reallocates_rarely() {
        let mut keyspace = keyspace(1);
        let mut sizes = std::collections::BTreeSet::new();
        for offset in (0..1 << 20).step_by(16) {
            keyspace.db(0).edit_string(b"k", |string| string.write_at(offset, &[1; 16])).unwrap();
            sizes.insert(Value::memory_bytes(keyspace.db(0).entry(b"k").unwrap(), 1));
        }
        assert!(sizes.len() < 70);
    }
}
