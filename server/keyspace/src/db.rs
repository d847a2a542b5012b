//! One database's keys: finding, writing and removing them.

use keelkv_encodings::{Among, Cursor, Item};

use crate::access::Usage;
use crate::tables::{Place, Tables, Vacancy};
use crate::value::{Edit, Packed};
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
        deadline_ms <= self.now_ms() && self.keyspace.obeys_deadlines && !self.keyspace.stores_past_deadlines
    }

    /// Counts keys that are past their deadline but not yet removed, and none that is hidden.
    pub fn key_count(&self) -> usize {
        self.tables().count_shown(Among::All)
    }

    #[inline]
    pub(crate) fn tables(&self) -> &Tables {
        &self.keyspace.databases[self.index].tables
    }

    #[inline]
    pub(crate) fn tables_mut(&mut self) -> &mut Tables {
        &mut self.keyspace.databases[self.index].tables
    }

    /// Finds a key, removing it first if it is past its deadline.
    #[inline]
    pub(crate) fn find(&mut self, key: &[u8]) -> Result<Place, Vacancy> {
        let (place, entry) = self.tables().find_entry(key)?;
        if self.keyspace.is_expired(entry) {
            if !self.keyspace.keeps_expired {
                self.remove_expired(place);
            }
            return Err(self.tables().vacancy(key));
        }
        Ok(place)
    }

    #[cold]
    fn remove_expired(&mut self, place: Place) {
        if self.keyspace.is_past_deadline(self.tables().at(place)) {
            self.expire(place)
        } else {
            self.expire_every_field(place)
        }
    }

    #[cold]
    fn expire(&mut self, place: Place) {
        let entry = self.tables_mut().remove_at(place);
        self.keyspace.expired(self.index, entry);
    }

    #[inline]
    fn find_counted(&mut self, key: &[u8]) -> Option<Place> {
        let place = self.find(key).ok();
        if place.is_some() {
            self.keyspace.stats.hits += 1;
        } else {
            self.keyspace.stats.misses += 1;
            self.keyspace.news().record(Happening::MISSED, self.index, key);
        }
        place
    }

    /// Comes before any change to an entry that stays in its table.
    #[inline]
    pub(crate) fn prepare_write(&mut self, place: Place) {
        self.save_at_if_due(place);
        self.mark_used(place);
    }

    #[inline]
    fn mark_used(&mut self, place: Place) -> &Entry {
        let keyspace = &mut *self.keyspace;
        let entry = keyspace.databases[self.index].tables.at_mut(place);
        entry.set_access(Usage::new(&keyspace.settings, keyspace.now_ms).after_use(entry.access()));
        entry
    }

    /// A key's value, for a command that reads it: counts a hit or a miss, and a use.
    #[inline]
    pub fn read(&mut self, key: &[u8]) -> Option<Value<'_>> {
        let place = self.find_counted(key)?;
        Some(Value::of(if self.keyspace.counts_reads_as_use { self.mark_used(place) } else { self.tables().at(place) }))
    }

    /// Counts a use of a key, even for a client whose reads do not. Returns whether it exists.
    pub fn touch(&mut self, key: &[u8]) -> bool {
        self.find_counted(key).inspect(|&place| _ = self.mark_used(place)).is_some()
    }

    /// A key, for a command about the key itself: counts a hit or a miss, but no use.
    #[inline]
    pub fn inspect(&mut self, key: &[u8]) -> Option<&Entry> {
        self.find_counted(key).map(|place| self.tables().at(place))
    }

    /// A key, for a command that is about to write it: counts nothing.
    #[inline]
    pub fn entry(&mut self, key: &[u8]) -> Option<&Entry> {
        self.find(key).ok().map(|place| self.tables().at(place))
    }

    /// A key's value, with no effect at all, so that a command can hold several at once.
    #[inline]
    pub fn peek(&self, key: &[u8]) -> Option<Value<'_>> {
        self.peek_stored(key).filter(|entry| !self.keyspace.is_expired(entry)).map(Value::of)
    }

    /// A key as it is stored, even past its deadline.
    pub fn peek_stored(&self, key: &[u8]) -> Option<&Entry> {
        self.tables().get(key)
    }

    /// Finds a key, and readies its value to be edited if that is a `value_type`.
    #[inline]
    pub(crate) fn find_to_edit(&mut self, key: &[u8], value_type: ValueType) -> Result<Place, Vacancy> {
        let place = self.find(key)?;
        self.prepare_write(place);
        self.unshare(place, value_type);
        Ok(place)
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
            Ok(place) => keyspace.databases[self.index].tables.at_mut(place),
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
                (Ok(place), true, _) => drop(self.tables_mut().remove_at(place)),
                (Err(vacancy), false, Some(entry)) => self.add(vacancy, entry),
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
    pub(crate) fn add(&mut self, vacancy: Vacancy, mut entry: Entry) {
        entry.set_access(Usage::new(&self.keyspace.settings, self.now_ms()).of_new_key());
        self.keyspace.news().record(Happening::CREATED, self.index, entry.key());
        self.tables_mut().insert(vacancy, entry);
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
        if self.keyspace.databases[self.index].walk.is_none() {
            self.tables_mut().expect_keys(count);
        }
    }

    pub fn release_spare_room(&mut self) {
        self.tables_mut().release_spare_room();
    }

    /// Adds a key from a file, which counts as no change. Gives it back if its name is taken.
    #[inline]
    pub fn load(&mut self, mut entry: Entry, popularity: Option<Popularity>) -> Result<(), Entry> {
        let Err(vacancy) = self.tables().find(entry.key()) else { return Err(entry) };
        entry.set_access(self.access_for(popularity));
        self.changed(entry.key(), 0);
        self.schedule(&mut entry);
        self.tables_mut().insert(vacancy, entry);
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
            let vacancy = self.tables().vacancy(entry.key());
            self.tables_mut().insert(vacancy, entry);
        }
    }

    #[inline]
    pub fn take(&mut self, key: &[u8]) -> Option<Entry> {
        let place = self.find(key).ok()?;
        self.save_at_if_due(place);
        self.unschedule_at(place);
        self.changed(key, 1);
        Some(self.tables_mut().remove_at(place))
    }

    /// Returns whether the key existed.
    #[inline]
    pub fn remove(&mut self, key: &[u8], freeing: Freeing) -> bool {
        self.take(key).map(|entry| self.keyspace.dispose_of(entry, freeing)).is_some()
    }

    /// Gives a key a deadline. One that has already come removes the key.
    pub fn set_deadline(&mut self, key: &[u8], deadline_ms: u64) {
        match self.find(key) {
            Ok(place) if self.has_come(deadline_ms) => {
                self.keyspace.changes += 1;
                self.expire(place);
            }
            Ok(place) => self.change_deadline(key, place, Some(deadline_ms)),
            Err(_) => {}
        }
    }

    /// Takes a key's deadline away, and returns whether it had one.
    pub fn persist(&mut self, key: &[u8]) -> bool {
        let place = self.find(key).ok().filter(|&place| self.tables().at(place).has_deadline());
        place.map(|place| self.change_deadline(key, place, None)).is_some()
    }

    fn change_deadline(&mut self, key: &[u8], place: Place, deadline_ms: Option<u64>) {
        self.prepare_write(place);
        self.tables_mut().update(place, |entry| entry.set_deadline_ms(deadline_ms));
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

    /// Every key that is neither past its deadline nor hidden.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.tables()
            .iter_where(|slot| !self.keyspace.is_slot_hidden(slot))
            .filter(|entry| !self.keyspace.is_expired(entry))
    }

    /// Gives `take` where a walk goes on, and its next `count` keys or so. Those past their deadline are removed.
    pub fn scan<R>(
        &mut self,
        cursor: Cursor,
        count: usize,
        only: Option<ValueType>,
        take: impl FnOnce(Cursor, Vec<&Entry>) -> R,
    ) -> R {
        self.scan_in(None, cursor, count, only, take)
    }

    /// As [`scan`](Self::scan), but passes over every slot except `slot`, if there is one and the keyspace has slots.
    pub fn scan_in<R>(
        &mut self,
        slot: Option<u16>,
        cursor: Cursor,
        count: usize,
        only: Option<ValueType>,
        take: impl FnOnce(Cursor, Vec<&Entry>) -> R,
    ) -> R {
        let (next, mut entries) = match slot {
            Some(slot) => self.tables().scan_slot(slot, cursor, count),
            None => self.tables().scan(cursor, count),
        };
        entries.retain(|entry| only.is_none_or(|wanted| Value::of(entry).value_type() == wanted));
        let expired = entries.extract_if(.., |entry| self.keyspace.is_expired(entry));
        let expired: Vec<Vec<u8>> = expired.map(|entry| entry.key().to_vec()).collect();
        let taken = take(next, entries);
        expired.iter().for_each(|key| _ = self.find(key));
        taken
    }

    pub fn random_key(&mut self) -> Option<&[u8]> {
        loop {
            let place = self.tables().random()?;
            // Every key may be past its deadline.
            if !self.keyspace.is_expired(self.tables().at(place)) || self.keyspace.keeps_expired {
                return Some(self.tables().at(place).key());
            }
            self.remove_expired(place);
        }
    }
}
