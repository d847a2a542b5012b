//! What cluster mode asks about the keys of one hash slot. In a keyspace without slots, no slot has any.

use keelkv_encodings::{Among, Cursor, HASH_SLOTS, Item, Table, hash_slot};

use crate::tables::SlotSet;
use crate::{Db, Entry, Freeing, Keyspace};

/// How many keys' names are copied at a time, to remove them.
const KEYS_AT_ONCE: usize = 128;

#[cfg(test)]
mod tests;

impl Keyspace {
    fn table_of_slot(&self, database: usize, slot: u16) -> Option<&Table<Entry>> {
        self.has_slots().then(|| self.databases[database].tables.table(slot))
    }

    /// Counts keys that are hidden, or past their deadline but not yet removed.
    pub fn keys_in_slot(&self, database: usize, slot: u16) -> usize {
        self.table_of_slot(database, slot).map_or(0, Table::len)
    }

    /// In any database, hidden or not.
    pub fn has_keys_in_slot(&self, slot: u16) -> bool {
        (0..self.databases.len()).any(|database| self.keys_in_slot(database, slot) > 0)
    }

    /// Removes up to `most_keys` of a slot's keys, from any database, and returns how many.
    ///
    /// They are [removals](Self::take_removals), but count as neither expired nor evicted.
    pub fn remove_from_slot(&mut self, slot: u16, most_keys: usize) -> usize {
        let (mut left, mut keys) = (most_keys, Vec::<Box<[u8]>>::new());
        for database in 0..self.databases.len() {
            while let Some(table) = self.table_of_slot(database, slot).filter(|table| left > 0 && !table.is_empty()) {
                table.scan(Cursor::START, Among::All, left.min(KEYS_AT_ONCE), |entry| keys.push(entry.key().into()));
                for key in keys.drain(..).take(left) {
                    let entry = self.databases[database].tables.remove(&key).expect("the key was just seen");
                    self.removed(database, entry, Freeing::Lazy);
                    left -= 1;
                }
            }
        }
        most_keys - left
    }

    /// Hides these slots and shows the rest, in every database, until the next call.
    ///
    /// A hidden slot's keys are not counted, listed, drawn at random, swept or evicted. They are still found by name, and
    /// expire if they are found past their deadline. They are saved and flushed like any others.
    pub fn hide_slots(&mut self, is_hidden: impl Fn(u16) -> bool) {
        let Some(hidden) = &mut self.hidden_slots else { return };
        let wanted: SlotSet = (0..HASH_SLOTS as u16).filter(|&slot| is_hidden(slot)).collect();
        if wanted != *hidden {
            self.databases.iter_mut().for_each(|database| database.tables.hide(&wanted));
            *hidden = wanted;
        }
    }

    pub fn is_slot_hidden(&self, slot: u16) -> bool {
        self.hidden_slots.as_ref().is_some_and(|hidden| hidden.contains(slot))
    }

    pub(crate) fn is_key_hidden(&self, key: &[u8]) -> bool {
        self.has_slots() && self.is_slot_hidden(hash_slot(key))
    }
}

impl Db<'_> {
    /// The keys that [`Keyspace::keys_in_slot`] counts.
    pub fn entries_in_slot(&self, slot: u16) -> impl Iterator<Item = &Entry> {
        self.keyspace.table_of_slot(self.index(), slot).into_iter().flat_map(Table::iter)
    }

    /// Those of [`entries`](Self::entries) that are in a slot.
    pub fn shown_entries_in_slot(&self, slot: u16) -> impl Iterator<Item = &Entry> {
        let is_shown = !self.keyspace.is_slot_hidden(slot);
        self.entries_in_slot(slot).take_while(move |_| is_shown).filter(|entry| !self.keyspace.is_expired(entry))
    }
}
