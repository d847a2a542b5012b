//! One database's keys: finding, writing and removing them.

use keelkv_encodings::{Cursor, Item, KeyHash, Slot, Table};

use crate::access::Usage;
use crate::value::{Edit, Packed, scan_table};
use crate::{Entry, Freeing, Happening, Keyspace, Popularity, Value, ValueType, WrongType};

/// A keyspace with one database selected.
pub struct Db<'a> {
    pub keyspace: &'a mut Keyspace,
    index: usize,
}

/// What a write does to a key's deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NewDeadline {
    Keep,
    Never,
    AtMs(u64),
}

impl NewDeadline {
    #[inline]
    pub(crate) fn replacing(self, old_ms: Option<u64>) -> Option<u64> {
        match self {
            Self::Keep => old_ms,
            Self::Never => None,
            Self::AtMs(deadline_ms) => Some(deadline_ms),
        }
    }
}

impl Keyspace {
    #[inline]
    pub fn db(&mut self, index: usize) -> Db<'_> {
        Db { keyspace: self, index }
    }
}

impl Db<'_> {
    pub fn index(&self) -> usize {
        self.index
    }

    #[inline]
    pub fn now_ms(&self) -> u64 {
        self.keyspace.now_ms
    }

    /// Whether a key that is given this deadline should go at once.
    #[inline]
    pub fn has_come(&self, deadline_ms: u64) -> bool {
        deadline_ms <= self.now_ms() && self.keyspace.obeys_deadlines
    }

    /// Counts keys that are past their deadline but not yet removed.
    pub fn key_count(&self) -> usize {
        self.table().len()
    }

    #[inline]
    pub(crate) fn table(&self) -> &Table<Entry> {
        &self.keyspace.databases[self.index].table
    }

    #[inline]
    pub(crate) fn table_mut(&mut self) -> &mut Table<Entry> {
        &mut self.keyspace.databases[self.index].table
    }

    /// Finds a key, removing it first if it is past its deadline.
    #[inline]
    pub(crate) fn find(&mut self, key: &[u8]) -> Result<Slot, KeyHash> {
        let slot = self.table().find(key)?;
        if self.keyspace.is_expired(self.table().at(slot)) {
            if !self.keyspace.keeps_expired {
                self.remove_expired(slot);
            }
            return Err(self.table().hash(key));
        }
        Ok(slot)
    }

    #[cold]
    fn remove_expired(&mut self, slot: Slot) {
        if self.keyspace.is_past_deadline(self.table().at(slot)) {
            self.expire(slot)
        } else {
            self.expire_every_field(slot)
        }
    }

    #[cold]
    fn expire(&mut self, slot: Slot) {
        let entry = self.table_mut().remove_at(slot);
        self.keyspace.expired(self.index, entry);
    }

    #[inline]
    fn find_counted(&mut self, key: &[u8]) -> Option<Slot> {
        let slot = self.find(key).ok();
        if slot.is_some() {
            self.keyspace.stats.hits += 1;
        } else {
            self.keyspace.stats.misses += 1;
            self.keyspace.news().record(Happening::MISSED, self.index, key);
        }
        slot
    }

    /// Comes before any change to an entry that stays in its table.
    #[inline]
    pub(crate) fn prepare_write(&mut self, slot: Slot) {
        self.save_at_if_due(slot);
        self.mark_used(slot);
    }

    #[inline]
    fn mark_used(&mut self, slot: Slot) {
        let keyspace = &mut *self.keyspace;
        let entry = keyspace.databases[self.index].table.at_mut(slot);
        entry.set_access(Usage::new(&keyspace.settings, keyspace.now_ms).after_use(entry.access()));
    }

    /// A key's value, for a command that reads it: counts a hit or a miss, and a use.
    #[inline]
    pub fn read(&mut self, key: &[u8]) -> Option<Value<'_>> {
        let slot = self.find_counted(key)?;
        if self.keyspace.counts_reads_as_use {
            self.mark_used(slot);
        }
        Some(Value::of(self.table().at(slot)))
    }

    /// Counts a use of a key, even for a client whose reads do not. Returns whether it exists.
    pub fn touch(&mut self, key: &[u8]) -> bool {
        self.find_counted(key).inspect(|&slot| self.mark_used(slot)).is_some()
    }

    /// A key, for a command about the key itself: counts a hit or a miss, but no use.
    #[inline]
    pub fn inspect(&mut self, key: &[u8]) -> Option<&Entry> {
        self.find_counted(key).map(|slot| self.table().at(slot))
    }

    /// A key, for a command that is about to write it: counts nothing.
    #[inline]
    pub fn entry(&mut self, key: &[u8]) -> Option<&Entry> {
        self.find(key).ok().map(|slot| self.table().at(slot))
    }

    /// A key's value, with no effect at all, so that a command can hold several at once.
    #[inline]
    pub fn peek(&self, key: &[u8]) -> Option<Value<'_>> {
        self.peek_stored(key).filter(|entry| !self.keyspace.is_expired(entry)).map(Value::of)
    }

    /// A key as it is stored, even past its deadline.
    pub fn peek_stored(&self, key: &[u8]) -> Option<&Entry> {
        self.table().get(key)
    }

    /// Finds a key, and readies its value to be edited if that is a `value_type`.
    #[inline]
    pub(crate) fn find_to_edit(&mut self, key: &[u8], value_type: ValueType) -> Result<Slot, KeyHash> {
        let slot = self.find(key)?;
        self.prepare_write(slot);
        self.unshare(slot, value_type);
        Ok(slot)
    }

    /// Lets `change` edit a key's value, which starts as `empty` if there is none. A collection left empty is removed.
    #[inline]
    pub(crate) fn edit<R>(
        &mut self,
        key: &[u8],
        empty: Packed,
        change: impl FnOnce(Edit) -> R,
    ) -> Result<R, WrongType> {
        let found = self.find_to_edit(key, empty.value_type());
        let mut fresh = None;
        let keyspace = &mut *self.keyspace;
        let entry = match found {
            Ok(slot) => keyspace.databases[self.index].table.at_mut(slot),
            Err(_) => fresh.insert(empty.new_entry(key)),
        };
        if Value::of(entry).value_type() != empty.value_type() {
            return Err(WrongType);
        }
        let mut changes = 0;
        let limits = &keyspace.settings.encodings;
        let result = change(Edit { entry, limits, is_new: found.is_err(), changes: &mut changes });
        if changes > 0 {
            match (found, Value::of(entry).is_empty_collection(), fresh) {
                (Ok(slot), true, _) => drop(self.table_mut().remove_at(slot)),
                (Err(hash), false, Some(entry)) => self.add(hash, entry),
                _ => {}
            }
            self.changed(key, changes);
        }
        Ok(result)
    }

    /// Makes a key outside the database, to [`put`](Self::put) there once its sources are no longer borrowed.
    pub(crate) fn build(&self, key: &[u8], empty: Packed, fill: impl FnOnce(Edit)) -> Entry {
        let mut entry = empty.new_entry(key);
        fill(Edit { entry: &mut entry, limits: &self.keyspace.settings.encodings, is_new: true, changes: &mut 0 });
        entry
    }

    #[inline]
    pub(crate) fn add(&mut self, hash: KeyHash, mut entry: Entry) {
        entry.set_access(Usage::new(&self.keyspace.settings, self.now_ms()).of_new_key());
        self.keyspace.news().record(Happening::CREATED, self.index, entry.key());
        self.insert(hash, entry);
    }

    #[inline]
    fn insert(&mut self, hash: KeyHash, mut entry: Entry) {
        entry.set_epoch(self.keyspace.epoch);
        self.table_mut().insert(hash, entry);
    }

    /// Stores a new key in place of any that has its name. An empty collection only removes that one.
    pub fn put(&mut self, entry: Entry) {
        self.put_used(entry, None);
    }

    /// As [`put`](Self::put), for a key that has been in use elsewhere.
    pub fn put_used(&mut self, mut entry: Entry, popularity: Option<Popularity>) {
        entry.set_access(self.access_for(popularity));
        self.put_back(entry);
    }

    /// Sizes an empty database for the keys of a file. [`release_spare_room`](Self::release_spare_room) must follow.
    pub fn expect_keys(&mut self, count: usize) {
        if self.table().is_empty() && self.keyspace.databases[self.index].walk.is_none() {
            *self.table_mut() = Table::with_room_for(count);
        }
    }

    pub fn release_spare_room(&mut self) {
        self.table_mut().release_spare_room();
    }

    /// Adds a key from a file, which counts as no change. Gives it back if its name is taken.
    #[inline]
    pub fn load(&mut self, mut entry: Entry, popularity: Option<Popularity>) -> Result<(), Entry> {
        let Err(hash) = self.table().find(entry.key()) else { return Err(entry) };
        entry.set_access(self.access_for(popularity));
        self.changed(entry.key(), 0);
        self.schedule(&mut entry);
        self.insert(hash, entry);
        Ok(())
    }

    #[inline]
    fn access_for(&self, popularity: Option<Popularity>) -> u32 {
        let usage = Usage::new(&self.keyspace.settings, self.now_ms());
        popularity.and_then(|popularity| usage.of(popularity)).unwrap_or_else(|| usage.of_new_key())
    }

    /// As [`put`](Self::put), for a key that was [taken](Self::take) and keeps its history of use.
    pub fn put_back(&mut self, mut entry: Entry) {
        let existed = self.remove(entry.key(), self.keyspace.settings.free_replaced);
        if !Value::of(&entry).is_empty_collection() {
            if !existed {
                self.keyspace.news().record(Happening::CREATED, self.index, entry.key());
            }
            self.changed(entry.key(), 1);
            self.schedule(&mut entry);
            self.insert(self.table().hash(entry.key()), entry);
        }
    }

    #[inline]
    pub fn take(&mut self, key: &[u8]) -> Option<Entry> {
        let slot = self.find(key).ok()?;
        self.save_at_if_due(slot);
        self.unschedule_at(slot);
        self.changed(key, 1);
        Some(self.table_mut().remove_at(slot))
    }

    /// Returns whether the key existed.
    #[inline]
    pub fn remove(&mut self, key: &[u8], freeing: Freeing) -> bool {
        self.take(key).map(|entry| self.keyspace.dispose_of(entry, freeing)).is_some()
    }

    /// Gives a key a deadline. One that has already come removes the key.
    pub fn set_deadline(&mut self, key: &[u8], deadline_ms: u64) {
        match self.find(key) {
            Ok(slot) if self.has_come(deadline_ms) => {
                self.keyspace.changes += 1;
                self.expire(slot);
            }
            Ok(slot) => self.change_deadline(key, slot, Some(deadline_ms)),
            Err(_) => {}
        }
    }

    /// Takes a key's deadline away, and returns whether it had one.
    pub fn persist(&mut self, key: &[u8]) -> bool {
        let slot = self.find(key).ok().filter(|&slot| self.table().at(slot).has_deadline());
        slot.map(|slot| self.change_deadline(key, slot, None)).is_some()
    }

    fn change_deadline(&mut self, key: &[u8], slot: Slot, deadline_ms: Option<u64>) {
        self.prepare_write(slot);
        self.table_mut().update(slot, |entry| entry.set_deadline_ms(deadline_ms));
        self.changed(key, 1);
    }

    #[inline]
    pub(crate) fn changed(&mut self, key: &[u8], changes: u64) {
        self.keyspace.changes += changes;
        self.keyspace.observers.key_changed(self.index, key);
        if let Some(keys) = &mut self.keyspace.own_writes {
            keys.push((self.index, key.into()));
        }
    }

    /// Every key that is not past its deadline.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.table().iter().filter(|entry| !self.keyspace.is_expired(entry))
    }

    /// Gives `take` where a walk goes on, and its next `count` keys or so. Those past their deadline are removed.
    pub fn scan<R>(
        &mut self,
        cursor: Cursor,
        count: usize,
        only: Option<ValueType>,
        take: impl FnOnce(Cursor, Vec<&Entry>) -> R,
    ) -> R {
        let (next, mut entries) = scan_table(self.table(), cursor, count);
        entries.retain(|entry| only.is_none_or(|wanted| Value::of(entry).value_type() == wanted));
        let expired = entries.extract_if(.., |entry| self.keyspace.is_expired(entry));
        let expired: Vec<Vec<u8>> = expired.map(|entry| entry.key().to_vec()).collect();
        let taken = take(next, entries);
        expired.iter().for_each(|key| _ = self.find(key));
        taken
    }

    pub fn random_key(&mut self) -> Option<&[u8]> {
        loop {
            let slot = self.table().random()?;
            // Every key may be past its deadline.
            if !self.keyspace.is_expired(self.table().at(slot)) || self.keyspace.keeps_expired {
                return Some(self.table().at(slot).key());
            }
            self.remove_expired(slot);
        }
    }
}
