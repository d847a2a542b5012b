//! Hashes: a listpack of field, value pairs, or a table of records.

use either::Either;
use keelkv_encodings::{Buffer, Cursor, EMPTY_LISTPACK, Element, Item, Listpack, Record, Shared, Table};

use super::{Edit, Entry, Large, Packed, Value, WrongType, record, scan_table};
use crate::Db;

#[derive(Clone, Copy)]
pub enum Hash<'a> {
    Listpack(Listpack<&'a [u8]>),
    Table(&'a Table<Record>),
}

/// A field and its value.
type Pair<'a> = (Element<'a>, Element<'a>);

impl<'a> Hash<'a> {
    /// A missing key reads as an empty hash.
    #[inline]
    pub fn of(value: Option<Value<'a>>) -> Result<Self, WrongType> {
        match value {
            Some(Value::Hash(hash)) => Ok(hash),
            Some(_) => Err(WrongType),
            None => Ok(Self::Listpack(Listpack::new(EMPTY_LISTPACK))),
        }
    }

    #[inline]
    pub fn len(self) -> usize {
        match self {
            Self::Listpack(listpack) => listpack.len() / 2,
            Self::Table(table) => table.len(),
        }
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn get(self, field: &[u8]) -> Option<Element<'a>> {
        match self {
            Self::Listpack(listpack) => listpack.find_key(field).map(|offset| listpack.read(listpack.next(offset)).0),
            Self::Table(table) => table.get(field).map(|record| Element::Bytes(record.value())),
        }
    }

    #[inline]
    pub fn iter(self) -> impl ExactSizeIterator<Item = Pair<'a>> {
        match self {
            Self::Listpack(listpack) => Either::Left(listpack.pairs()),
            Self::Table(table) => Either::Right(table.iter().map(pair)),
        }
    }

    pub fn random(self) -> Option<Pair<'a>> {
        match self {
            Self::Listpack(listpack) => listpack.pairs().nth(fastrand::choice(0..self.len())?),
            Self::Table(table) => table.random().map(|slot| pair(table.at(slot))),
        }
    }

    /// The next `count` or so pairs of a walk, and where it goes on. A small hash comes whole.
    pub fn scan(self, cursor: Cursor, count: usize) -> (Cursor, Vec<Pair<'a>>) {
        let Self::Table(table) = self else { return (Cursor::START, self.iter().collect()) };
        let (next, records) = scan_table(table, cursor, count);
        (next, records.into_iter().map(pair).collect())
    }
}

#[inline]
fn pair(record: &Record) -> Pair<'_> {
    (Element::Bytes(record.key()), Element::Bytes(record.value()))
}

pub struct HashMut<'a>(Edit<'a>);

impl HashMut<'_> {
    #[inline]
    pub fn view(&self) -> Hash<'_> {
        Hash::of(Some(Value::of(self.0.entry))).expect("the type was checked")
    }

    /// Returns whether the field is new.
    #[inline]
    pub fn set(&mut self, field: &[u8], value: &[u8]) -> bool {
        *self.0.changes += 1;
        let limits = self.0.limits.hash;
        if let Hash::Listpack(listpack) = self.view() {
            let found = listpack.find_key(field).map(|offset| listpack.next(offset));
            let has_room = found.is_some() || listpack.len() / 2 < limits.entries;
            if has_room && limits.admits(self.0.entry.bytes().len(), field.len().max(value.len())) {
                match found {
                    Some(offset) => self.0.listpack().replace(offset, Element::Bytes(value)),
                    None => self.0.listpack().push(&[Element::Bytes(field), Element::Bytes(value)]),
                }
                return found.is_none();
            }
        }
        let table = self.table();
        let found = table.find(field);
        match found {
            Ok(slot) => table.at_mut(slot).set_value(value),
            Err(hash) => _ = table.insert(hash, Record::new(field, value)),
        }
        found.is_err()
    }

    /// Returns whether the field existed.
    pub fn remove(&mut self, field: &[u8]) -> bool {
        let existed = match self.view() {
            Hash::Listpack(listpack) => listpack.find_key(field).map(|at| self.0.listpack().remove(at, 2)).is_some(),
            Hash::Table(_) => self.table().remove(field).is_some(),
        };
        self.0.count_if(existed)
    }

    /// The table, converting a listpack to one first.
    #[inline]
    fn table(&mut self) -> &mut Table<Record> {
        if let Hash::Listpack(listpack) = self.view() {
            let table = listpack.pairs().map(|(field, value)| record(field, value)).collect();
            self.0.entry.set_boxed(Shared::new(Large::Hash(table)));
        }
        let Some(Large::Hash(table)) = self.0.entry.boxed_mut() else { unreachable!("it is a table now") };
        table
    }
}

impl Db<'_> {
    #[inline]
    pub fn hash(&mut self, key: &[u8]) -> Result<Hash<'_>, WrongType> {
        Hash::of(self.read(key))
    }

    #[inline]
    pub fn edit_hash<R>(&mut self, key: &[u8], change: impl FnOnce(&mut HashMut) -> R) -> Result<R, WrongType> {
        self.edit(key, Packed::Hash, |edit| change(&mut HashMut(edit)))
    }

    /// A hash to [`put`](Self::put) under `key`.
    pub fn build_hash(&self, key: &[u8], fill: impl FnOnce(&mut HashMut)) -> Entry {
        self.build(key, Packed::Hash, |edit| fill(&mut HashMut(edit)))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use crate::testing::{keyspace, seeded, word};

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn behaves_like_a_map(seed: u64, kinds in 1..60usize) {
            let mut keyspace = keyspace(seed);
            let mut db = keyspace.db(0);
            let mut model = BTreeMap::new();
            for _ in 0..200 {
                let (field, value) = (word(kinds), word(kinds));
                if fastrand::bool() {
                    let is_new = model.insert(field.clone(), value.clone()).is_none();
                    prop_assert_eq!(db.edit_hash(b"k", |hash| hash.set(&field, &value)), Ok(is_new));
                } else {
                    prop_assert_eq!(db.edit_hash(b"k", |hash| hash.remove(&field)), Ok(model.remove(&field).is_some()));
                }
                prop_assert_eq!(db.entry(b"k").is_some(), !model.is_empty());
                let hash = db.hash(b"k").unwrap();
                prop_assert_eq!(hash.get(&value).map(|found| found.to_vec()), model.get(&value).cloned());
                prop_assert_eq!(&hash.iter().map(|(f, v)| (f.to_vec(), v.to_vec())).collect::<BTreeMap<_, _>>(), &model);
            }
        }
    }
}
