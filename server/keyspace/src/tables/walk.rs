//! Visiting a database's keys: all at once, by cursor, at random, those that are due, and those that are unsaved.

use std::iter;
use std::ops::ControlFlow;

use keelkv_encodings::{Among, Cursor, Item};

use super::{Place, SlotSet, Tables};
use crate::Entry;
use crate::value::scan_table;

impl Tables {
    /// Hidden keys too.
    pub fn iter(&self) -> impl Iterator<Item = &Entry> {
        self.iter_where(|_| true)
    }

    pub fn iter_where(&self, is_wanted: impl Fn(u16) -> bool) -> impl Iterator<Item = &Entry> {
        let by_slot = self.by_slot.iter().flat_map(|by_slot| by_slot.tables());
        let wanted = by_slot.filter(move |&(slot, _)| is_wanted(slot)).map(|(_, table)| table);
        iter::once(&self.whole).chain(wanted).flat_map(|table| table.iter())
    }

    /// Where a walk goes on, and its next `count` or so shown keys, which are on their way into the cache.
    pub fn scan(&self, cursor: Cursor, count: usize) -> (Cursor, Vec<&Entry>) {
        let Some(by_slot) = &self.by_slot else { return scan_table(&self.whole, cursor, count) };
        let mut entries = Vec::new();
        let next = by_slot.scan(cursor, count, |entry| {
            entry.prefetch();
            entries.push(entry);
        });
        (next, entries)
    }

    /// Likewise, for a walk that ends with one slot.
    pub fn scan_slot(&self, slot: u16, cursor: Cursor, count: usize) -> (Cursor, Vec<&Entry>) {
        let Some(by_slot) = &self.by_slot else { return self.scan(cursor, count) };
        if cursor.hash_slot() > slot || by_slot.hidden.contains(slot) {
            return (Cursor::START, Vec::new());
        }
        let (next, entries) = scan_table(self.table(slot), cursor.no_earlier_than(slot), count);
        (if next == Cursor::START { next } else { next.across_slots(slot) }, entries)
    }

    /// Each shown key is as likely as any other.
    pub fn random(&self) -> Option<Place> {
        let slot = self.by_slot.as_ref().map_or(Some(0), |by_slot| by_slot.shown.random(Among::All))?;
        self.table(slot).random().map(|in_table| Place { slot, in_table })
    }

    /// A shown key, for eviction.
    pub fn sample(&self, among: Among) -> Option<&Entry> {
        if let Some(by_slot) = &self.by_slot {
            return by_slot.sample(among);
        }
        let (mut cursor, mut sample) = (Cursor::new(fastrand::u64(..)), None);
        while sample.is_none() && self.count(among) > 0 {
            cursor = self.whole.scan(cursor, among, 1, |entry| sample = Some(entry));
        }
        sample
    }

    /// Takes out the shown keys of one segment that are due. Returns where to go on from, and how many it loaded.
    pub fn remove_due(&mut self, cursor: Cursor, now_ms: u64, due: &mut Vec<Entry>) -> (Cursor, usize) {
        match &mut self.by_slot {
            Some(by_slot) => by_slot.remove_due(cursor, now_ms, due),
            None if self.whole.deadlines() == 0 => (Cursor::START, 0),
            None => self.whole.remove_due(cursor, now_ms, |entry| due.push(entry)),
        }
    }

    /// Visits the unsaved entries of a segment or less. Returns where to go on from, or `None` at the end.
    ///
    /// `slots` are those whose [epoch was flipped](Self::flip_epoch).
    pub fn walk_unsaved(
        &mut self,
        slots: &SlotSet,
        cursor: Cursor,
        visit: impl FnMut(&mut Entry) -> ControlFlow<()>,
    ) -> Option<Cursor> {
        let slot = match &self.by_slot {
            None => 0,
            Some(by_slot) => slots.starting_at(cursor.hash_slot()).find(|&slot| by_slot.table(slot).is_some())?,
        };
        let epoch = self.epoch_of(slot);
        match self.table_mut(slot).walk_mut(cursor.no_earlier_than(slot), |entry| entry.epoch() != epoch, visit) {
            Some(next) => Some(next.in_slot(slot)),
            None => Some(Cursor::START.across_slots(slot)).filter(|&next| self.has_slots() && next != Cursor::START),
        }
    }
}
