//! Hashes: a listpack of field, value pairs, or of [triples] if any has a deadline, or a table of records.

use either::Either;
use keelkv_encodings::{Buffer, EMPTY_LISTPACK, Element, Item, Listpack, Record, Shared, Table};

use super::{DeadlineEdits, Edit, Entry, Large, LiveHash, Packed, Value, WrongType, triples};
use crate::{Db, NewDeadline};

/// A hash as it is stored, with any fields that are past their deadline.
#[derive(Clone, Copy)]
pub enum Hash<'a> {
    Listpack(Listpack<&'a [u8]>),
    Triples(Listpack<&'a [u8]>),
    Table(&'a Table<Record>),
}

/// A field's name and its value.
pub(super) type Pair<'a> = (Element<'a>, Element<'a>);

#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub name: Element<'a>,
    pub value: Element<'a>,
    pub deadline_ms: Option<u64>,
}

impl<'a> Field<'a> {
    #[inline]
    fn lasting((name, value): Pair<'a>) -> Self {
        Self { name, value, deadline_ms: None }
    }

    #[inline]
    pub(super) fn of_record(record: &'a Record) -> Self {
        let (name, value) = (Element::Bytes(record.key()), Element::Bytes(record.value()));
        Self { name, value, deadline_ms: record.deadline_ms() }
    }

    #[inline]
    pub(super) fn pair(self) -> Pair<'a> {
        (self.name, self.value)
    }

    #[inline]
    pub(super) fn is_due(self, now_ms: u64) -> bool {
        self.deadline_ms.is_some_and(|deadline_ms| deadline_ms < now_ms)
    }
}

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
            Self::Triples(listpack) => listpack.len() / 3,
            Self::Table(table) => table.len(),
        }
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn has_deadlines(self) -> bool {
        match self {
            Self::Listpack(_) => false,
            Self::Triples(_) => true,
            Self::Table(table) => table.deadlines() > 0,
        }
    }

    /// A time before which no field is due, if any has a deadline.
    #[inline]
    pub(crate) fn earliest_deadline_ms(self) -> Option<u64> {
        match self {
            Self::Listpack(_) => None,
            Self::Triples(listpack) => triples::fields(listpack).filter_map(|field| field.deadline_ms).min(),
            Self::Table(table) => table.earliest_deadline_ms(),
        }
    }

    #[inline(always)]
    pub(super) fn field(self, name: &[u8]) -> Option<Field<'a>> {
        match self {
            Self::Listpack(listpack) => listpack.find_key(name).map(|offset| {
                let (name, offset) = listpack.read(offset);
                Field::lasting((name, listpack.read(offset).0))
            }),
            Self::Triples(listpack) => listpack.find_every::<3>(name).map(|offset| triples::read(listpack, offset).0),
            Self::Table(table) => table.get(name).map(Field::of_record),
        }
    }

    #[inline]
    pub fn fields(self) -> impl ExactSizeIterator<Item = Field<'a>> {
        match self {
            Self::Listpack(listpack) => Either::Left(listpack.pairs().map(Field::lasting)),
            Self::Triples(listpack) => Either::Right(Either::Left(triples::fields(listpack))),
            Self::Table(table) => Either::Right(Either::Right(table.iter().map(Field::of_record))),
        }
    }

    #[inline]
    pub fn iter(self) -> impl ExactSizeIterator<Item = Pair<'a>> {
        self.fields().map(Field::pair)
    }

    pub(super) fn random(self) -> Option<Field<'a>> {
        match self {
            Self::Listpack(listpack) => listpack.pairs().nth(fastrand::choice(0..self.len())?).map(Field::lasting),
            Self::Triples(listpack) => triples::fields(listpack).nth(fastrand::choice(0..self.len())?),
            Self::Table(table) => table.random().map(|slot| Field::of_record(table.at(slot))),
        }
    }
}

pub struct HashMut<'a> {
    pub(super) edit: Edit<'a>,
    pub(super) now_ms: u64,
    pub(super) deadlines: &'a mut DeadlineEdits,
}

impl HashMut<'_> {
    #[inline]
    pub fn view(&self) -> LiveHash<'_> {
        self.stored().at(self.now_ms)
    }

    #[inline]
    pub(super) fn stored(&self) -> Hash<'_> {
        Hash::of(Some(Value::of(self.edit.entry))).expect("the type was checked")
    }

    pub fn has_deadlines(&self) -> bool {
        self.stored().has_deadlines()
    }

    /// Leaves the field with no deadline. Returns whether it is new.
    #[inline]
    pub fn set(&mut self, field: &[u8], value: &[u8]) -> bool {
        self.set_until(field, value, NewDeadline::Never)
    }

    /// For a hash that has no deadlines.
    #[inline]
    pub(super) fn set_plain(&mut self, field: &[u8], value: &[u8]) -> bool {
        *self.edit.changes += 1;
        let limits = self.edit.limits.hash;
        if let Hash::Listpack(listpack) = self.stored() {
            let found = listpack.find_key(field).map(|offset| listpack.next(offset));
            let has_room = found.is_some() || listpack.len() / 2 < limits.entries;
            if has_room && limits.admits(self.edit.entry.bytes().len(), field.len().max(value.len())) {
                match found {
                    Some(offset) => self.edit.listpack().replace(offset, Element::Bytes(value)),
                    None => self.edit.listpack().push(&[Element::Bytes(field), Element::Bytes(value)]),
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
        let existed = (!self.edit.entry.is_marked() || self.meet(field).is_some()) && self.remove_stored(field);
        self.edit.count_if(existed)
    }

    #[inline]
    pub(super) fn remove_stored(&mut self, field: &[u8]) -> bool {
        let (found, elements) = match self.stored() {
            Hash::Listpack(listpack) => (listpack.find_key(field), 2),
            Hash::Triples(listpack) => (listpack.find_every::<3>(field), 3),
            Hash::Table(_) => return self.table().remove(field).is_some(),
        };
        found.map(|offset| self.edit.listpack().remove(offset, elements)).is_some()
    }

    /// The table, converting a listpack to one first.
    #[inline]
    pub(super) fn table(&mut self) -> &mut Table<Record> {
        if let hash @ (Hash::Listpack(_) | Hash::Triples(_)) = self.stored() {
            let record =
                |field: Field| Record::with_deadline(&field.name.text(), &field.value.text(), field.deadline_ms);
            let table = hash.fields().map(record).collect();
            self.edit.entry.set_boxed(Shared::new(Large::Hash(table)));
        }
        let Some(Large::Hash(table)) = self.edit.entry.boxed_mut() else { unreachable!("it is a table now") };
        table
    }
}

impl Db<'_> {
    #[inline]
    pub fn hash(&mut self, key: &[u8]) -> Result<LiveHash<'_>, WrongType> {
        let now_ms = self.keyspace.field_time_ms();
        Ok(Hash::of(self.read(key))?.at(now_ms))
    }

    #[inline]
    pub fn edit_hash<R>(&mut self, key: &[u8], change: impl FnOnce(&mut HashMut) -> R) -> Result<R, WrongType> {
        let (now_ms, mut deadlines) = (self.keyspace.field_time_ms(), DeadlineEdits::NONE);
        let result =
            self.edit(key, Packed::Hash, |edit| change(&mut HashMut { edit, now_ms, deadlines: &mut deadlines }));
        if deadlines.is_any {
            self.settle_deadlines(key, deadlines);
        }
        result
    }

    /// A hash to [`put`](Self::put) under `key`.
    pub fn build_hash(&self, key: &[u8], fill: impl FnOnce(&mut HashMut)) -> Entry {
        let mut deadlines = DeadlineEdits::NONE;
        let mut entry =
            self.build(key, Packed::Hash, |edit| fill(&mut HashMut { edit, now_ms: 0, deadlines: &mut deadlines }));
        super::drop_unused_deadlines(&mut entry);
        entry.set_marked(false);
        entry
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
