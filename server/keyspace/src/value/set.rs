//! Sets: sorted integers, a listpack, or a table of records.

use either::Either;
use keelkv_encodings::{Cursor, EMPTY_INTSET, Element, Intset, Item, Listpack, Record, Shared, Table};

use super::{Edit, Entry, Large, Packed, Value, WrongType, record, scan_table};
use crate::{Db, PackedLimits};

#[derive(Clone, Copy)]
pub enum Set<'a> {
    Intset(Intset<&'a [u8]>),
    Listpack(Listpack<&'a [u8]>),
    Table(&'a Table<Record>),
}

impl<'a> Set<'a> {
    /// A missing key reads as an empty set.
    #[inline]
    pub fn of(value: Option<Value<'a>>) -> Result<Self, WrongType> {
        match value {
            Some(Value::Set(set)) => Ok(set),
            Some(_) => Err(WrongType),
            None => Ok(Self::Intset(Intset::new(EMPTY_INTSET))),
        }
    }

    #[inline]
    pub fn len(self) -> usize {
        match self {
            Self::Intset(intset) => intset.len(),
            Self::Listpack(listpack) => listpack.len(),
            Self::Table(table) => table.len(),
        }
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn contains(self, member: Element) -> bool {
        match self {
            Self::Intset(intset) => member.integer().is_some_and(|number| intset.contains(number)),
            Self::Listpack(listpack) => listpack.find(&member.text()).is_some(),
            Self::Table(table) => table.get(&member.text()).is_some(),
        }
    }

    #[inline]
    pub fn iter(self) -> impl ExactSizeIterator<Item = Element<'a>> {
        match self {
            Self::Intset(intset) => Either::Left(Either::Left(intset.iter().map(Element::Integer))),
            Self::Listpack(listpack) => Either::Left(Either::Right(listpack.iter())),
            Self::Table(table) => Either::Right(table.iter().map(member)),
        }
    }

    pub fn random(self) -> Option<Element<'a>> {
        match self {
            Self::Intset(intset) => fastrand::choice(0..intset.len()).map(|index| Element::Integer(intset.get(index))),
            Self::Listpack(listpack) => listpack.get(fastrand::choice(0..listpack.len())?),
            Self::Table(table) => table.random().map(|slot| member(table.at(slot))),
        }
    }

    /// The next `count` or so members of a walk, and where it goes on. A small set comes whole.
    pub fn scan(self, cursor: Cursor, count: usize) -> (Cursor, Vec<Element<'a>>) {
        let Self::Table(table) = self else { return (Cursor::START, self.iter().collect()) };
        let (next, records) = scan_table(table, cursor, count);
        (next, records.into_iter().map(member).collect())
    }
}

#[inline]
fn member(record: &Record) -> Element<'_> {
    Element::Bytes(record.key())
}

pub struct SetMut<'a>(Edit<'a>);

impl SetMut<'_> {
    #[inline]
    pub fn view(&self) -> Set<'_> {
        Set::of(Some(Value::of(self.0.entry))).expect("the type was checked")
    }

    /// Returns whether the member is new.
    #[inline]
    pub fn insert(&mut self, member: Element) -> bool {
        let is_new = match self.view() {
            Set::Table(_) => self.insert_in_table(member),
            packed => !packed.contains(member) && self.insert_packed(member),
        };
        self.0.count_if(is_new)
    }

    /// Adds a member that is not there, in the most compact encoding that takes it.
    fn insert_packed(&mut self, member: Element) -> bool {
        let set = self.view();
        if let (Set::Intset(intset), Some(number)) = (set, member.integer()) {
            if intset.len() < self.0.limits.intset_entries.min(PackedLimits::MOST_BYTES / size_of::<i64>()) {
                return Intset::new(&mut *self.0.entry).insert(number);
            }
            if !intset.is_empty() {
                return self.insert_in_table(member);
            }
        }
        let limits = self.0.limits.set;
        let admits = |packed_bytes: usize, member: Element| limits.admits(packed_bytes, member.text().len());
        match set {
            _ if set.len() >= limits.entries => return self.insert_in_table(member),
            Set::Listpack(listpack) if admits(listpack.as_bytes().len(), member) => self.0.listpack().push(&[member]),
            Set::Intset(_) if set.iter().chain([member]).all(|member| admits(0, member)) => {
                let mut listpack = Listpack::default();
                set.iter().chain([member]).for_each(|member| listpack.push(&[member]));
                self.0.entry.set_packed(Packed::Set as u8, &listpack.into_inner());
            }
            _ => return self.insert_in_table(member),
        }
        true
    }

    #[inline]
    fn insert_in_table(&mut self, member: Element) -> bool {
        let (table, member) = (self.table(), member.text());
        table.find(&member).map_err(|hash| table.insert(hash, Record::new(&member, b""))).is_err()
    }

    /// Returns whether the member was there.
    pub fn remove(&mut self, member: Element) -> bool {
        let existed = match self.view() {
            Set::Intset(_) => member.integer().is_some_and(|number| Intset::new(&mut *self.0.entry).remove(number)),
            Set::Listpack(listpack) => {
                listpack.find(&member.text()).map(|at| self.0.listpack().remove(at, 1)).is_some()
            }
            Set::Table(_) => self.table().remove(&member.text()).is_some(),
        };
        self.0.count_if(existed)
    }

    /// Removes a member at random.
    pub fn pop(&mut self) -> Option<Vec<u8>> {
        let member = self.view().random()?.to_vec();
        self.remove(Element::Bytes(&member));
        Some(member)
    }

    /// The table, converting a packed set to one first.
    #[inline]
    fn table(&mut self) -> &mut Table<Record> {
        if self.0.entry.boxed_mut().is_none() {
            let table = self.view().iter().map(|member| record(member, Element::Bytes(b""))).collect();
            self.0.entry.set_boxed(Shared::new(Large::Set(table)));
        }
        let Some(Large::Set(table)) = self.0.entry.boxed_mut() else { unreachable!("it is a table now") };
        table
    }
}

impl Db<'_> {
    #[inline]
    pub fn set(&mut self, key: &[u8]) -> Result<Set<'_>, WrongType> {
        Set::of(self.read(key))
    }

    #[inline]
    pub fn edit_set<R>(&mut self, key: &[u8], change: impl FnOnce(&mut SetMut) -> R) -> Result<R, WrongType> {
        self.edit(key, Packed::Intset, |edit| change(&mut SetMut(edit)))
    }

    /// A set to [`put`](Self::put) under `key`.
    pub fn build_set(&self, key: &[u8], fill: impl FnOnce(&mut SetMut)) -> Entry {
        self.build(key, Packed::Intset, |edit| fill(&mut SetMut(edit)))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;
    use crate::testing::{keyspace, seeded, word};

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn behaves_like_a_set(seed: u64, kinds in 1..60usize) {
            let mut keyspace = keyspace(seed);
            let mut db = keyspace.db(0);
            let mut model = BTreeSet::new();
            for _ in 0..200 {
                let member = word(kinds);
                let element = Element::Bytes(&member);
                prop_assert_eq!(db.set(b"k").unwrap().contains(element), model.contains(&member));
                match fastrand::u8(..5) {
                    0 => prop_assert_eq!(db.edit_set(b"k", |set| set.remove(element)), Ok(model.remove(&member))),
                    1 => match db.edit_set(b"k", |set| set.pop()).unwrap() {
                        Some(popped) => prop_assert!(model.remove(&popped)),
                        None => prop_assert!(model.is_empty()),
                    },
                    _ => prop_assert_eq!(db.edit_set(b"k", |set| set.insert(element)), Ok(model.insert(member.clone()))),
                }
                prop_assert_eq!(db.entry(b"k").is_some(), !model.is_empty());
                prop_assert_eq!(&db.set(b"k").unwrap().iter().map(Element::to_vec).collect::<BTreeSet<_>>(), &model);
            }
        }
    }
}
