//! Lists: one listpack, or a quicklist of them.

use std::ops::{ControlFlow, Range};

use keelkv_encodings::{EMPTY_LISTPACK, Element, End, Listpack, Quicklist, Shared};

use super::{Edit, Entry, Large, Packed, Value, WrongType};
use crate::Db;

#[derive(Clone, Copy)]
pub enum List<'a> {
    Listpack(Listpack<&'a [u8]>),
    Quicklist(&'a Quicklist),
}

impl<'a> List<'a> {
    /// A missing key reads as an empty list.
    #[inline]
    pub fn of(value: Option<Value<'a>>) -> Result<Self, WrongType> {
        match value {
            Some(Value::List(list)) => Ok(list),
            Some(_) => Err(WrongType),
            None => Ok(Self::Listpack(Listpack::new(EMPTY_LISTPACK))),
        }
    }

    #[inline]
    pub fn len(self) -> usize {
        match self {
            Self::Listpack(listpack) => listpack.len(),
            Self::Quicklist(quicklist) => quicklist.len(),
        }
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// Visits the elements at `indexes`, starting `from` one end of that range. They may be compressed, so it cannot
    /// lend them out.
    #[inline]
    pub fn visit(self, indexes: Range<usize>, from: End, visit: impl FnMut(Element) -> ControlFlow<()>) {
        match (self, from) {
            (Self::Listpack(listpack), End::Front) => _ = listpack.range(indexes).try_for_each(visit),
            (Self::Listpack(listpack), End::Back) => _ = listpack.range(indexes).rev().try_for_each(visit),
            (Self::Quicklist(quicklist), _) => quicklist.visit(indexes, from, visit),
        }
    }

    #[inline]
    pub fn for_each(self, indexes: Range<usize>, from: End, mut visit: impl FnMut(Element)) {
        self.visit(indexes, from, |element| {
            visit(element);
            ControlFlow::Continue(())
        });
    }
}

pub struct ListMut<'a>(Edit<'a>);

impl ListMut<'_> {
    #[inline]
    pub fn view(&self) -> List<'_> {
        List::of(Some(Value::of(self.0.entry))).expect("the type was checked")
    }

    #[inline]
    pub fn push(&mut self, end: End, element: &[u8]) {
        self.make_room(element);
        match self.view() {
            List::Listpack(listpack) => {
                let offset = if end == End::Front { listpack.start() } else { listpack.end() };
                self.0.listpack().insert(offset, &[Element::Bytes(element)]);
            }
            List::Quicklist(_) => self.quicklist().push(end, Element::Bytes(element)),
        }
        *self.0.changes += 1;
    }

    #[inline]
    pub fn pop<R>(&mut self, end: End, take: impl FnOnce(Element) -> R) -> Option<R> {
        let taken = match self.view() {
            List::Listpack(listpack) if listpack.is_empty() => return None,
            List::Listpack(listpack) => {
                let offset = if end == End::Front { listpack.start() } else { listpack.previous(listpack.end()) };
                let taken = take(listpack.read(offset).0);
                self.0.listpack().remove(offset, 1);
                taken
            }
            List::Quicklist(_) => self.quicklist().pop(end, take)?,
        };
        self.removed(1);
        Some(taken)
    }

    pub fn insert(&mut self, index: usize, element: &[u8]) {
        self.make_room(element);
        match self.view() {
            List::Listpack(listpack) => {
                let offset = listpack.offset_of(index);
                self.0.listpack().insert(offset, &[Element::Bytes(element)]);
            }
            List::Quicklist(_) => self.quicklist().insert(index, Element::Bytes(element)),
        }
        *self.0.changes += 1;
    }

    pub fn replace(&mut self, index: usize, element: &[u8]) {
        self.make_room(element);
        match self.view() {
            List::Listpack(listpack) => {
                let offset = listpack.offset_of(index);
                self.0.listpack().replace(offset, Element::Bytes(element));
            }
            List::Quicklist(_) => self.quicklist().replace(index, Element::Bytes(element)),
        }
        self.removed(1);
    }

    pub fn remove_range(&mut self, indexes: Range<usize>) {
        match self.view() {
            _ if indexes.is_empty() => return,
            List::Listpack(listpack) => {
                let offset = listpack.offset_of(indexes.start);
                self.0.listpack().remove(offset, indexes.len());
            }
            List::Quicklist(_) => self.quicklist().remove_range(indexes.clone()),
        }
        self.removed(indexes.len());
    }

    /// Removes up to `at_most` elements equal to `needle`, those nearest to `from` first. Returns how many.
    pub fn remove_matching(&mut self, needle: &[u8], from: End, at_most: usize) -> usize {
        let count = match self.view() {
            List::Listpack(listpack) => {
                let needle = Element::parse(needle);
                let matches = listpack.iter().filter(|element| *element == needle).count();
                let count = matches.min(at_most);
                let doomed = if from == End::Front { 1..=count } else { matches - count + 1..=matches };
                let mut seen = 0;
                self.0.listpack().retain(|element| {
                    seen += usize::from(element == needle);
                    element != needle || !doomed.contains(&seen)
                });
                count
            }
            List::Quicklist(_) => self.quicklist().remove_matching(needle, from, at_most),
        };
        self.removed(count);
        count
    }

    /// Becomes a quicklist if one listpack cannot take `element` too.
    #[inline]
    fn make_room(&mut self, element: &[u8]) {
        let limits = self.0.limits.list;
        if let List::Listpack(listpack) = self.view()
            && !limits.allows(listpack.len() + 1, listpack.as_bytes().len() + element.len())
        {
            self.0.entry.set_boxed(Shared::new(Large::List(Quicklist::from_listpack(listpack, limits))));
        }
    }

    /// Goes back to a listpack at half the limit, so that a list near it does not convert to and fro.
    #[inline]
    fn removed(&mut self, count: usize) {
        *self.0.changes += count as u64;
        if let List::Quicklist(quicklist) = self.view()
            && let Some(listpack) = quicklist.as_single_listpack()
            && self.0.limits.list.allows(2 * listpack.len(), 2 * listpack.as_bytes().len())
        {
            let bytes = listpack.as_bytes().to_vec();
            self.0.entry.set_packed(Packed::List as u8, &bytes);
        }
    }

    #[inline]
    fn quicklist(&mut self) -> &mut Quicklist {
        let Some(Large::List(quicklist)) = self.0.entry.boxed_mut() else { unreachable!("it was just seen as one") };
        quicklist
    }
}

impl Db<'_> {
    #[inline]
    pub fn list(&mut self, key: &[u8]) -> Result<List<'_>, WrongType> {
        List::of(self.read(key))
    }

    #[inline]
    pub fn edit_list<R>(&mut self, key: &[u8], change: impl FnOnce(&mut ListMut) -> R) -> Result<R, WrongType> {
        self.edit(key, Packed::List, |edit| change(&mut ListMut(edit)))
    }

    /// A list to [`put`](Self::put) under `key`.
    pub fn build_list(&self, key: &[u8], fill: impl FnOnce(&mut ListMut)) -> Entry {
        self.build(key, Packed::List, |edit| fill(&mut ListMut(edit)))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{keyspace, seeded, word};

    fn edit_at_random(list: &mut ListMut, model: &mut Vec<Vec<u8>>) {
        let (element, index) = (word(30), fastrand::usize(..=model.len()));
        let end = if fastrand::bool() { End::Front } else { End::Back };
        let at_end = |length: usize| if end == End::Front { 0 } else { length };
        match fastrand::u8(..10) {
            0 if index < model.len() => {
                list.replace(index, &element);
                model[index] = element;
            }
            1 => {
                let range = index..fastrand::usize(index..=model.len());
                list.remove_range(range.clone());
                model.drain(range);
            }
            2 => {
                let mut matches = (0..model.len()).filter(|&at| model[at] == element);
                let first = if end == End::Front { matches.next() } else { matches.next_back() };
                assert_eq!(list.remove_matching(&element, end, 1), first.map(|at| model.remove(at)).iter().count());
            }
            3 => {
                let expected = model.len().checked_sub(1).map(|last| model.remove(at_end(last)));
                assert_eq!(list.pop(end, |element| element.to_vec()), expected);
            }
            4 | 5 => {
                list.insert(index, &element);
                model.insert(index, element);
            }
            _ => {
                list.push(end, &element);
                model.insert(at_end(model.len()), element);
            }
        }
    }

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn behaves_like_a_vector(seed: u64) {
            let mut keyspace = keyspace(seed);
            let mut db = keyspace.db(0);
            let mut model = Vec::new();
            for _ in 0..300 {
                db.edit_list(b"k", |list| edit_at_random(list, &mut model)).unwrap();
                prop_assert_eq!(db.entry(b"k").is_some(), !model.is_empty());
                let (list, mut held) = (db.list(b"k").unwrap(), Vec::new());
                list.for_each(0..list.len(), End::Front, |element| held.push(element.to_vec()));
                prop_assert_eq!(&held, &model);
            }
        }
    }
}
