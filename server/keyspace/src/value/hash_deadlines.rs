//! Editing a hash in which some fields have deadlines, or are about to.

use keelkv_encodings::{Buffer, Element, Item, Listpack, Record};

use super::triples::{self, pack_deadline};
use super::{Entry, Hash, HashMut, Large, Packed, Value};
use crate::NewDeadline;

/// What an edit has done that the database must follow up.
pub(crate) struct DeadlineEdits {
    pub is_any: bool,
    pub earliest_given_ms: u64,
    /// Fields that it met past their deadline, and removed.
    pub expired: Vec<Box<[u8]>>,
}

impl DeadlineEdits {
    pub const NONE: Self = Self { is_any: false, earliest_given_ms: u64::MAX, expired: Vec::new() };
}

impl HashMut<'_> {
    /// Returns whether the field is new.
    #[inline]
    pub fn set_until(&mut self, name: &[u8], value: &[u8], deadline: NewDeadline) -> bool {
        if self.edit.entry.is_marked() || matches!(deadline, NewDeadline::AtMs(_)) {
            self.set_timed(name, value, deadline)
        } else {
            self.set_plain(name, value)
        }
    }

    #[inline(never)]
    fn set_timed(&mut self, name: &[u8], value: &[u8], deadline: NewDeadline) -> bool {
        *self.edit.changes += 1;
        let old = self.meet(name);
        let deadline_ms = deadline.replacing(old.flatten());
        self.make_room_for(deadline_ms);
        let limits = self.edit.limits.hash;
        if let Hash::Triples(listpack) = self.stored()
            && (old.is_some() || listpack.len() / 3 < limits.entries)
            && limits.admits(self.edit.entry.bytes().len(), name.len().max(value.len()))
        {
            let (found, packed) = (listpack.find_every::<3>(name), pack_deadline(deadline_ms));
            let mut listpack = self.edit.listpack();
            match found.map(|offset| listpack.view().next(offset)) {
                Some(offset) => {
                    listpack.replace(listpack.view().next(offset), packed);
                    listpack.replace(offset, Element::Bytes(value));
                }
                None => listpack.push(&[Element::Bytes(name), Element::Bytes(value), packed]),
            }
        } else {
            let (table, record) = (self.table(), Record::with_deadline(name, value, deadline_ms));
            match table.find(name) {
                Ok(slot) => table.update(slot, |old| *old = record),
                Err(hash) => _ = table.insert(hash, record),
            }
        }
        old.is_none()
    }

    /// Changes the deadline of a field, if there is such a field.
    pub fn set_deadline(&mut self, name: &[u8], deadline_ms: Option<u64>) {
        if self.meet(name).is_none() {
            return;
        }
        *self.edit.changes += 1;
        self.make_room_for(deadline_ms);
        if let Hash::Triples(listpack) = self.stored() {
            let offset = listpack.next(listpack.next(listpack.find_every::<3>(name).expect("it was just met")));
            self.edit.listpack().replace(offset, pack_deadline(deadline_ms));
        } else {
            let table = self.table();
            table.update(table.find(name).expect("it was just met"), |record| record.set_deadline_ms(deadline_ms));
        }
    }

    /// Removes a field if it has expired. Gives its deadline if it is live.
    pub(super) fn meet(&mut self, name: &[u8]) -> Option<Option<u64>> {
        self.deadlines.is_any = true;
        let field = self.stored().field(name)?;
        if !field.is_due(self.now_ms) {
            return Some(field.deadline_ms);
        }
        self.remove_stored(name);
        self.deadlines.expired.push(name.into());
        None
    }

    fn make_room_for(&mut self, deadline_ms: Option<u64>) {
        self.deadlines.earliest_given_ms = self.deadlines.earliest_given_ms.min(deadline_ms.unwrap_or(u64::MAX));
        if let hash @ Hash::Listpack(_) = self.stored() {
            let listpack = triples::pack(hash.fields(), true);
            self.edit.entry.set_packed(Packed::HashTriples as u8, listpack.view().as_bytes());
        }
        self.edit.entry.set_marked(true);
    }
}

/// Turns triples that have lost their last deadline back into pairs.
pub(crate) fn drop_unused_deadlines(entry: &mut Entry) {
    if let Value::Hash(hash @ Hash::Triples(_)) = Value::of(entry)
        && hash.fields().all(|field| field.deadline_ms.is_none())
    {
        let listpack = triples::pack(hash.fields(), false);
        entry.set_packed(Packed::Hash as u8, listpack.view().as_bytes());
    }
}

/// Moves the names of some due fields to `expired`. Returns how many fields it had to look at.
pub(crate) fn remove_some_due(entry: &mut Entry, now_ms: u64, expired: &mut Vec<Box<[u8]>>) -> usize {
    if let Some(Large::Hash(table)) = entry.boxed_mut() {
        return table.remove_some_due(now_ms, |record| expired.push(record.key().into()));
    }
    let are_due: Vec<bool> = triples::fields(Listpack::new(entry.bytes())).map(|field| field.is_due(now_ms)).collect();
    let mut indexes = 0..;
    Listpack::new(entry).retain(|element| {
        let index = indexes.next().unwrap_or_default();
        if are_due[index / 3] && index % 3 == 0 {
            expired.push(element.to_vec().into());
        }
        !are_due[index / 3]
    });
    are_due.len()
}
