//! A table for each slot that has keys, and the counts over them.

use std::cell::Cell;

use keelkv_encodings::{Among, Cursor, HASH_SLOTS, Item, Table};

use super::SlotSet;
use super::tally::{Figures, Tally};
use crate::Entry;

#[derive(Default)]
pub(super) struct BySlot {
    /// Empty until the first key comes.
    parts: Box<[Option<Box<Part>>]>,
    /// Leaves out the hidden slots.
    pub shown: Tally,
    pub total: Total,
    pub hidden: SlotSet,
    /// The slots whose saved entries have their epoch bit set.
    pub epochs: SlotSet,
}

struct Part {
    table: Table<Entry>,
    /// Where the next sample is taken.
    hand: Cell<Cursor>,
}

#[derive(Default)]
pub(super) struct Total {
    pub figures: Figures,
    pub deadline_sum_ms: u128,
}

impl BySlot {
    #[inline]
    fn part(&self, slot: u16) -> Option<&Part> {
        self.parts.get(usize::from(slot))?.as_deref()
    }

    #[inline]
    pub fn table(&self, slot: u16) -> Option<&Table<Entry>> {
        self.part(slot).map(|part| &part.table)
    }

    #[inline]
    pub fn table_mut(&mut self, slot: u16) -> Option<&mut Table<Entry>> {
        self.parts.get_mut(usize::from(slot))?.as_mut().map(|part| &mut part.table)
    }

    pub fn tables(&self) -> impl Iterator<Item = (u16, &Table<Entry>)> {
        self.parts.iter().enumerate().filter_map(|(slot, part)| Some((slot as u16, &part.as_ref()?.table)))
    }

    /// Counts an entry that is about to be inserted, gives it its slot's epoch, and returns its table.
    #[inline(never)]
    pub fn admit(&mut self, slot: u16, entry: &mut Entry, model: &Table<Entry>) -> &mut Table<Entry> {
        if self.parts.is_empty() {
            (self.parts, self.shown) = ((0..HASH_SLOTS).map(|_| None).collect(), Tally::new());
        }
        entry.set_epoch(self.epochs.contains(slot));
        self.count_in(slot, entry.deadline_ms());
        let new = || Box::new(Part { table: Table::hashing_like(model), hand: Cell::default() });
        &mut self.parts[usize::from(slot)].get_or_insert_with(new).table
    }

    /// For an entry that has been taken out of its table.
    #[inline(never)]
    pub fn release(&mut self, slot: u16, entry: &Entry) {
        self.count_out(slot, entry.deadline_ms());
        self.parts[usize::from(slot)].take_if(|part| part.table.is_empty());
    }

    #[inline(never)]
    pub fn recount_deadline(&mut self, slot: u16, before_ms: Option<u64>, after_ms: Option<u64>) {
        self.count_out(slot, before_ms);
        self.count_in(slot, after_ms);
    }

    fn count_in(&mut self, slot: u16, deadline_ms: Option<u64>) {
        self.total.deadline_sum_ms += u128::from(deadline_ms.unwrap_or(0));
        self.count(slot, |figures| figures.plus(&Figures::of_key(deadline_ms)));
    }

    fn count_out(&mut self, slot: u16, deadline_ms: Option<u64>) {
        self.total.deadline_sum_ms -= u128::from(deadline_ms.unwrap_or(0));
        self.count(slot, |figures| figures.minus(&Figures::of_key(deadline_ms)));
    }

    #[inline]
    fn count(&mut self, slot: u16, change: impl Fn(Figures) -> Figures) {
        self.total.figures = change(self.total.figures);
        if !self.hidden.contains(slot) {
            self.shown.change(slot, change);
        }
    }

    fn tally_again(&mut self, slot: u16) {
        let table = self.table(slot).filter(|_| !self.hidden.contains(slot));
        self.shown.set(slot, table.map(Figures::of).unwrap_or_default());
    }

    pub fn hide(&mut self, hidden: &SlotSet) {
        let mut changed = std::mem::replace(&mut self.hidden, hidden.clone());
        changed.toggle(hidden);
        if !self.parts.is_empty() {
            changed.starting_at(0).for_each(|slot| self.tally_again(slot));
        }
    }

    pub fn scan<'a>(&'a self, mut cursor: Cursor, count: usize, mut visit: impl FnMut(&'a Entry)) -> Cursor {
        let mut visited = 0;
        while let Some(slot) = self.shown.next(cursor.hash_slot(), |figures| figures.keys > 0) {
            cursor = cursor.no_earlier_than(slot);
            if visited >= count.max(1) {
                return cursor;
            }
            let table = self.table(slot).expect("a slot with keys has a table");
            let next = table.scan(cursor, Among::All, count - visited, |entry| {
                visited += 1;
                visit(entry);
            });
            cursor = next.across_slots(slot);
            if cursor == Cursor::START {
                break;
            }
        }
        Cursor::START
    }

    pub fn remove_due(&mut self, cursor: Cursor, now_ms: u64, due: &mut Vec<Entry>) -> (Cursor, usize) {
        let Some(slot) = self.shown.next(cursor.hash_slot(), |figures| figures.earliest_ms < now_ms) else {
            return (Cursor::START, 0);
        };
        let (cursor, earlier) = (cursor.no_earlier_than(slot), due.len());
        let removed = self.table_mut(slot).map(|table| table.remove_due(cursor, now_ms, |entry| due.push(entry)));
        let (next, loaded) = removed.unwrap_or((Cursor::START, 0));
        due[earlier..].iter().for_each(|entry| self.release(slot, entry));
        if next == Cursor::START {
            self.tally_again(slot);
        }
        (next.across_slots(slot), loaded)
    }

    /// A key of a slot that is drawn by its share of the keys. Each slot's keys take turns.
    pub fn sample(&self, among: Among) -> Option<&Entry> {
        let Part { table, hand } = self.part(self.shown.random(among)?)?;
        let (mut sample, mut tied) = (None, 0);
        while sample.is_none() {
            hand.set(table.scan(hand.get(), among, 1, |entry| {
                // Keys with one tag come together, and share the turn.
                tied += 1;
                if tied == 1 || fastrand::usize(..tied) == 0 {
                    sample = Some(entry);
                }
            }));
        }
        sample
    }

    pub fn memory_bytes(&self) -> usize {
        let tables: usize = self.tables().map(|(_, table)| size_of::<Part>() + table.memory_bytes()).sum();
        size_of::<Self>() + size_of_val(&*self.parts) + self.shown.memory_bytes() + tables
    }
}
