//! Where a database keeps its keys: in one table, or in cluster mode in one for each hash slot.
//!
//! Without slots every key counts as being in slot 0. "Shown" keys are those that are not in a hidden slot.

mod by_slot;
mod slot_set;
mod tally;
mod walk;

use by_slot::BySlot;
use keelkv_encodings::{Among, Item, KeyHash, Slot, Table, hash_slot};
pub(crate) use slot_set::SlotSet;

use crate::Entry;

#[derive(Default)]
pub(crate) struct Tables {
    /// With slots this stays empty, and stands in for the table of each slot that has none. They all hash alike.
    whole: Table<Entry>,
    /// What every entry of `whole` has, unless a snapshot has still to save it.
    epoch: bool,
    by_slot: Option<Box<BySlot>>,
}

/// Where a key is, until the database next gains or loses one.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    slot: u16,
    in_table: Slot,
}

/// Where a key would go.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Vacancy {
    slot: u16,
    hash: KeyHash,
}

impl Tables {
    pub fn with_slots(hidden: &SlotSet) -> Self {
        let mut tables = Self { by_slot: Some(Box::default()), ..Self::default() };
        tables.hide(hidden);
        tables
    }

    pub fn has_slots(&self) -> bool {
        self.by_slot.is_some()
    }

    pub fn hide(&mut self, hidden: &SlotSet) {
        self.by_slot.iter_mut().for_each(|by_slot| by_slot.hide(hidden));
    }

    /// Hidden keys too.
    pub fn count(&self, among: Among) -> usize {
        match (&self.by_slot, among) {
            (Some(by_slot), _) => by_slot.total.figures.count(among),
            (None, Among::All) => self.whole.len(),
            (None, Among::WithDeadline) => self.whole.deadlines(),
        }
    }

    pub fn count_shown(&self, among: Among) -> usize {
        self.by_slot.as_ref().map_or_else(|| self.count(among), |by_slot| by_slot.shown.total().count(among))
    }

    pub fn len(&self) -> usize {
        self.count(Among::All)
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn mean_deadline_ms(&self) -> Option<u64> {
        let Some(by_slot) = &self.by_slot else { return self.whole.mean_deadline_ms() };
        by_slot.total.deadline_sum_ms.checked_div(by_slot.total.figures.deadlines as u128).map(|mean| mean as u64)
    }

    /// Without the keys' and values'.
    pub fn memory_bytes(&self) -> usize {
        self.whole.memory_bytes() + self.by_slot.as_ref().map_or(0, |by_slot| by_slot.memory_bytes())
    }

    /// The table of a database that has no slots.
    #[inline]
    pub fn whole(&self) -> &Table<Entry> {
        &self.whole
    }

    /// A file does not say how its keys are spread over slots, so their tables grow as they go.
    pub fn expect_keys(&mut self, count: usize) {
        if self.is_empty() && !self.has_slots() {
            self.whole = Table::with_room_for(count);
        }
    }

    pub fn release_spare_room(&mut self) {
        self.whole.release_spare_room();
    }

    #[inline]
    fn slot_of(&self, key: &[u8]) -> u16 {
        if self.by_slot.is_some() { hash_slot(key) } else { 0 }
    }

    #[inline]
    pub fn table(&self, slot: u16) -> &Table<Entry> {
        self.by_slot.as_ref().and_then(|by_slot| by_slot.table(slot)).unwrap_or(&self.whole)
    }

    #[inline]
    fn table_mut(&mut self, slot: u16) -> &mut Table<Entry> {
        self.by_slot.as_mut().and_then(|by_slot| by_slot.table_mut(slot)).unwrap_or(&mut self.whole)
    }

    #[inline]
    pub fn find(&self, key: &[u8]) -> Result<Place, Vacancy> {
        self.find_entry(key).map(|(place, _)| place)
    }

    #[inline]
    pub fn find_entry(&self, key: &[u8]) -> Result<(Place, &Entry), Vacancy> {
        let slot = self.slot_of(key);
        let table = self.table(slot);
        let in_table = table.find(key).map_err(|hash| Vacancy { slot, hash })?;
        Ok((Place { slot, in_table }, table.at(in_table)))
    }

    /// For a key that is not there.
    pub fn vacancy(&self, key: &[u8]) -> Vacancy {
        Vacancy { slot: self.slot_of(key), hash: self.whole.hash(key) }
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&Entry> {
        self.table(self.slot_of(key)).get(key)
    }

    #[inline]
    pub fn at(&self, place: Place) -> &Entry {
        self.table(place.slot).at(place.in_table)
    }

    /// For changes that keep the entry's key and deadline.
    #[inline]
    pub fn at_mut(&mut self, place: Place) -> &mut Entry {
        self.table_mut(place.slot).at_mut(place.in_table)
    }

    /// For changes that keep the entry's key.
    #[inline]
    pub fn update<R>(&mut self, place: Place, change: impl FnOnce(&mut Entry) -> R) -> R {
        let noting_deadlines = |entry: &mut Entry| (entry.deadline_ms(), change(entry), entry.deadline_ms());
        let (before_ms, result, after_ms) = self.table_mut(place.slot).update(place.in_table, noting_deadlines);
        if before_ms != after_ms
            && let Some(by_slot) = &mut self.by_slot
        {
            by_slot.recount_deadline(place.slot, before_ms, after_ms);
        }
        result
    }

    /// The entry counts as saved.
    #[inline]
    pub fn insert(&mut self, vacancy: Vacancy, mut entry: Entry) {
        entry.set_epoch(self.epoch);
        let table = match &mut self.by_slot {
            None => &mut self.whole,
            Some(by_slot) => by_slot.admit(vacancy.slot, &mut entry, &self.whole),
        };
        table.insert(vacancy.hash, entry);
    }

    #[inline]
    pub fn remove(&mut self, key: &[u8]) -> Option<Entry> {
        self.find(key).ok().map(|place| self.remove_at(place))
    }

    #[inline]
    pub fn remove_at(&mut self, place: Place) -> Entry {
        let entry = self.table_mut(place.slot).remove_at(place.in_table);
        if let Some(by_slot) = &mut self.by_slot {
            by_slot.release(place.slot, &entry);
        }
        entry
    }

    /// Makes every entry unsaved, or if there are slots, those in `slots`. None may be unsaved already.
    pub fn flip_epoch(&mut self, slots: &SlotSet) {
        match &mut self.by_slot {
            None => self.epoch = !self.epoch,
            Some(by_slot) => by_slot.epochs.toggle(slots),
        }
    }

    #[inline]
    fn epoch_of(&self, slot: u16) -> bool {
        self.by_slot.as_ref().map_or(self.epoch, |by_slot| by_slot.epochs.contains(slot))
    }

    #[inline]
    pub fn is_unsaved_at(&self, place: Place) -> bool {
        self.at(place).epoch() != self.epoch_of(place.slot)
    }

    /// For an entry that has just been taken out.
    pub fn was_unsaved(&self, entry: &Entry) -> bool {
        entry.epoch() != self.epoch_of(self.slot_of(entry.key()))
    }
}
