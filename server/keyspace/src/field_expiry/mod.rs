//! Removing hash fields that are past their deadline.
//!
//! Each database has a schedule: the keys that have field deadlines, in order of when each should next be looked at. A
//! key on it is marked, so no other key pays for a lookup there. Readers only [hide](crate::LiveHash) expired fields,
//! since a snapshot may share the hash. The sweep removes them, and so does a write that names them.

use keelkv_encodings::Item;

use crate::tables::Place;
use crate::value::{DeadlineEdits, remove_some_due};
use crate::{Db, Entry, Happening, Hash, Keyspace, Removal, Value, ValueType};

/// How long a hash is left alone when a snapshot has it and it is too large to copy.
const RETRY_MS: u64 = 50;
/// Likewise when its slot is hidden, as many may be for a long time.
const HIDDEN_RETRY_MS: u64 = 1000;

/// About how many fields can be removed in the time that it takes to find and reschedule a key.
const WORK_A_KEY: usize = 8;

fn hash_in(entry: &Entry) -> Option<Hash<'_>> {
    Hash::of(Some(Value::of(entry))).ok()
}

impl Keyspace {
    /// The time by which fields' deadlines are judged.
    #[inline]
    pub fn field_time_ms(&self) -> u64 {
        if self.obeys_deadlines { self.now_ms } else { 0 }
    }

    #[cold]
    pub(crate) fn has_only_expired_fields(&self, entry: &Entry) -> bool {
        hash_in(entry).is_some_and(|hash| hash.at(self.field_time_ms()).is_empty())
    }

    /// For an entry that is leaving `database`.
    #[inline]
    pub(crate) fn unschedule(&mut self, database: usize, entry: &mut Entry) {
        if entry.is_marked() {
            entry.set_marked(false);
            self.databases[database].field_schedule.remove(entry.key());
        }
    }

    fn fields_expired(&mut self, database: usize, key: &[u8], fields: Vec<Box<[u8]>>) {
        if fields.is_empty() {
            return;
        }
        self.stats.expired_fields += fields.len() as u64;
        self.news().record(Happening::FIELDS_EXPIRED, database, key);
        self.observers.key_changed(database, key);
        if self.reports_removals {
            self.removals.push(Removal { database, key: key.into(), fields });
        }
    }
}

impl Db<'_> {
    pub fn has_field_deadlines(&self) -> bool {
        !self.keyspace.databases[self.index()].field_schedule.is_empty()
    }

    /// For an entry that is coming into the database with its value.
    #[inline]
    pub(crate) fn schedule(&mut self, entry: &mut Entry) {
        if let Some(earliest_ms) = hash_in(entry).and_then(Hash::earliest_deadline_ms) {
            entry.set_marked(true);
            self.look_again_at(entry.key(), earliest_ms);
        }
    }

    /// For an entry that is about to get another value.
    #[inline]
    pub(crate) fn unschedule_at(&mut self, place: Place) {
        let index = self.index();
        let database = &mut self.keyspace.databases[index];
        let entry = database.tables.at_mut(place);
        if entry.is_marked() {
            entry.set_marked(false);
            database.field_schedule.remove(entry.key());
        }
    }

    /// A time too far off to be exact as a double never comes.
    fn look_again_at(&mut self, key: &[u8], time_ms: u64) {
        let index = self.index();
        self.keyspace.databases[index].field_schedule.insert(key, time_ms as f64);
    }

    /// Follows an edit of a hash that has or had deadlines.
    #[cold]
    pub(crate) fn settle_deadlines(&mut self, key: &[u8], edits: DeadlineEdits) {
        let index = self.index();
        self.keyspace.fields_expired(index, key, edits.expired);
        if self.mark_if_timed(key) {
            // A deadline that has moved later only makes the sweep look in vain, once.
            let earliest = edits.earliest_given_ms as f64;
            let sooner = |time: Option<f64>| time.is_none_or(|time| earliest < time).then_some(earliest);
            self.keyspace.databases[index].field_schedule.update(key, sooner);
        }
    }

    /// Returns whether the key still has field deadlines, and takes it off the schedule if not.
    fn mark_if_timed(&mut self, key: &[u8]) -> bool {
        let index = self.index();
        let database = &mut self.keyspace.databases[index];
        let is_timed = database.tables.find(key).is_ok_and(|place| {
            let entry = database.tables.at_mut(place);
            crate::value::drop_unused_deadlines(entry);
            entry.set_marked(hash_in(entry).is_some_and(Hash::has_deadlines));
            entry.is_marked()
        });
        if !is_timed {
            database.field_schedule.remove(key);
        }
        is_timed
    }

    /// Removes a hash that has no live field. It goes whole, so that a large one can be freed on another thread.
    pub(crate) fn expire_every_field(&mut self, place: Place) {
        let (index, entry) = (self.index(), self.tables_mut().remove_at(place));
        self.keyspace.stats.expired_fields += hash_in(&entry).map_or(0, Hash::len) as u64;
        for happening in [Happening::FIELDS_EXPIRED, Happening::EMPTIED] {
            self.keyspace.news().record(happening, index, entry.key());
        }
        self.keyspace.removed(index, entry, self.keyspace.settings.free_expired);
    }

    /// Removes some due fields of one hash: a segment's at most. Returns how much work that was, or `None` if none is due.
    pub(crate) fn expire_some_fields(&mut self) -> Option<usize> {
        let (index, now_ms) = (self.index(), self.keyspace.field_time_ms());
        let schedule = &self.keyspace.databases[index].field_schedule;
        let (key, _) = schedule.range(0..schedule.len().min(1)).next().filter(|&(_, time)| time < now_ms as f64)?;
        let key = &key.to_vec();
        if self.keyspace.is_key_hidden(key) {
            self.look_again_at(key, now_ms + HIDDEN_RETRY_MS);
            return Some(WORK_A_KEY);
        }
        if self.must_wait(key, true) {
            self.look_again_at(key, now_ms + RETRY_MS);
            return Some(WORK_A_KEY);
        }
        let place = self.tables().find(key).expect("a scheduled key exists");
        self.save_at_if_due(place);
        self.unshare(place, ValueType::Hash);
        let mut expired = Vec::new();
        let loaded = remove_some_due(self.tables_mut().at_mut(place), now_ms, &mut expired);
        let hash = hash_in(self.tables().at(place)).expect("a scheduled key is a hash");
        let (earliest_ms, is_empty) = (hash.earliest_deadline_ms(), hash.is_empty());
        self.keyspace.fields_expired(index, key, expired);
        if is_empty {
            self.tables_mut().remove_at(place);
            self.keyspace.news().record(Happening::EMPTIED, index, key);
        }
        if let (true, Some(earliest_ms)) = (self.mark_if_timed(key), earliest_ms) {
            self.look_again_at(key, earliest_ms);
        }
        Some(WORK_A_KEY + loaded)
    }
}

#[cfg(test)]
mod tests;
