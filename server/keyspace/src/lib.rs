//! Databases, values, expiry, eviction and snapshots.
//!
//! This crate knows nothing of commands, the protocol or clients' sockets, and reads no clock: it is told the time.
//! Every write to a key goes through [`Db`], which is where watchers, waiters and a snapshot hear of it.

#![forbid(unsafe_code)]

mod access;
mod db;
mod eviction;
mod expiry;
mod field_expiry;
mod garbage;
mod libraries;
mod news;
mod observers;
mod own_deadlines;
mod policy;
mod prefetch;
mod settings;
mod shifting;
mod slots;
mod snapshot;
mod tables;
mod value;

#[cfg(test)]
mod testing;

use std::collections::BTreeMap;
use std::sync::Arc;

use keelkv_encodings::{Among, Cursor, Item};

pub use access::Popularity;
pub use db::{Db, NewDeadline};
use eviction::Evictor;
use expiry::Sweep;
pub use garbage::{Freeing, Garbage};
pub use news::{Happening, News, NewsItem};
use observers::Observers;
pub use observers::{Ticket, Watch};
pub use policy::EvictionPolicy;
pub use prefetch::Upcoming;
pub use settings::{EncodingLimits, PackedLimits, Settings};
pub use snapshot::{Batch, Gauge, SavedKey};
use snapshot::{Snapshot, Walk};
use tables::{SlotSet, Tables};
pub use value::*;

pub struct Keyspace {
    pub settings: Settings,
    pub stats: Stats,
    /// Unix time. It stands still during a command, so that no key expires halfway through one.
    pub now_ms: u64,
    /// Whether reading a key counts as a use of it, for eviction.
    pub counts_reads_as_use: bool,
    /// False while a log is replayed: its own deletions say when each key went.
    pub obeys_deadlines: bool,
    /// A key that is past its deadline is hidden but not removed. Nothing may be written meanwhile.
    pub keeps_expired: bool,
    /// A deadline that has already come is stored like any other, and removes nothing.
    pub stores_past_deadlines: bool,
    /// Whether to keep [removals](Self::take_removals).
    pub reports_removals: bool,
    databases: Vec<Database>,
    libraries: BTreeMap<String, Arc<[u8]>>,
    removals: Vec<Removal>,
    /// The keys that a replica's client is changing, with their databases.
    own_writes: Option<Vec<(usize, Box<[u8]>)>>,
    /// `None` unless keys are kept by slot.
    hidden_slots: Option<SlotSet>,
    snapshot: Option<Box<Snapshot>>,
    snapshot_memory: Gauge,
    observers: Observers,
    changes: u64,
    garbage: Vec<Garbage>,
    sweep: Sweep,
    evictor: Evictor,
}

#[derive(Default)]
struct Database {
    tables: Tables,
    /// The keys that have field deadlines, by when the sweep should next look at each.
    field_schedule: keelkv_encodings::SortedSet,
    /// The keys that a replica's clients have left with a deadline, by that.
    own_deadlines: keelkv_encodings::SortedSet,
    /// While a snapshot has still to save some of it.
    walk: Option<Walk>,
}

impl Database {
    fn new(hidden_slots: Option<&SlotSet>) -> Self {
        Self { tables: hidden_slots.map_or_else(Tables::default, Tables::with_slots), ..Self::default() }
    }
}

/// A key that has expired, been evicted or gone with its slot, or some of its fields.
pub struct Removal {
    pub database: usize,
    pub key: Box<[u8]>,
    /// None if the whole key has gone.
    pub fields: Vec<Box<[u8]>>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Stats {
    pub hits: u64,
    pub misses: u64,
    pub expired_keys: u64,
    pub expired_fields: u64,
    pub evicted_keys: u64,
}

/// What `INFO` and `MEMORY STATS` say of one database.
#[derive(Clone, Copy, Debug)]
pub struct DatabaseSummary {
    pub index: usize,
    pub keys: usize,
    pub keys_with_deadline: usize,
    pub keys_with_field_deadlines: usize,
    pub mean_ttl_ms: u64,
}

impl Keyspace {
    pub fn new(databases: usize, settings: Settings) -> Self {
        Self::empty(databases, settings, None)
    }

    /// For cluster mode: each database has a table for each hash slot.
    pub fn with_slots(databases: usize, settings: Settings) -> Self {
        Self::empty(databases, settings, Some(SlotSet::default()))
    }

    /// An empty one that can [replace](Self::replace_with) `other`. It hides no slot.
    pub fn like(other: &Self) -> Self {
        Self::empty(other.database_count(), other.settings.clone(), other.has_slots().then(SlotSet::default))
    }

    fn empty(databases: usize, settings: Settings, hidden_slots: Option<SlotSet>) -> Self {
        Self {
            settings,
            stats: Stats::default(),
            now_ms: 0,
            counts_reads_as_use: true,
            obeys_deadlines: true,
            keeps_expired: false,
            stores_past_deadlines: false,
            reports_removals: false,
            databases: (0..databases).map(|_| Database::new(hidden_slots.as_ref())).collect(),
            libraries: BTreeMap::new(),
            removals: Vec::new(),
            own_writes: None,
            hidden_slots,
            snapshot: None,
            snapshot_memory: Gauge::default(),
            observers: Observers::default(),
            changes: 0,
            garbage: Vec::new(),
            sweep: Sweep::default(),
            evictor: Evictor::default(),
        }
    }

    #[inline]
    pub fn has_slots(&self) -> bool {
        self.hidden_slots.is_some()
    }

    pub fn database_count(&self) -> usize {
        self.databases.len()
    }

    /// How many keys and elements have been written or removed since the start.
    pub fn changes(&self) -> u64 {
        self.changes
    }

    #[inline]
    pub fn news(&mut self) -> &mut News {
        &mut self.observers.news
    }

    #[inline]
    pub fn has_removals(&self) -> bool {
        !self.removals.is_empty()
    }

    /// The keys that have gone since the last call with no command to account for them, oldest first.
    pub fn take_removals(&mut self) -> impl Iterator<Item = Removal> {
        self.removals.drain(..)
    }

    /// Accounts for a key that has been taken out of its table, but not by a command.
    fn removed(&mut self, database: usize, mut entry: Entry, freeing: Freeing) {
        self.save_if_due(database, &mut entry);
        self.unschedule(database, &mut entry);
        self.observers.key_changed(database, entry.key());
        if self.reports_removals {
            self.removals.push(Removal { database, key: entry.key().into(), fields: Vec::new() });
        }
        self.dispose_of(entry, freeing);
    }

    #[inline]
    fn is_expired(&self, entry: &Entry) -> bool {
        self.is_past_deadline(entry) || (entry.is_marked() && self.has_only_expired_fields(entry))
    }

    #[inline]
    fn is_past_deadline(&self, entry: &Entry) -> bool {
        entry.deadline_ms().is_some_and(|deadline_ms| deadline_ms < self.now_ms && self.obeys_deadlines)
    }

    /// The databases that hold keys, hidden or not.
    pub fn summaries(&self) -> impl Iterator<Item = DatabaseSummary> {
        self.databases.iter().enumerate().filter(|(_, database)| !database.tables.is_empty()).map(
            |(index, database)| DatabaseSummary {
                index,
                keys: database.tables.len(),
                keys_with_deadline: database.tables.count(Among::WithDeadline),
                keys_with_field_deadlines: database.field_schedule.len(),
                mean_ttl_ms: database.tables.mean_deadline_ms().unwrap_or(0).saturating_sub(self.now_ms),
            },
        )
    }

    /// Likewise, but hidden keys are left out of `keys` and `keys_with_deadline`.
    pub fn shown_summaries(&self) -> impl Iterator<Item = DatabaseSummary> {
        let shown = self.summaries().map(|summary| {
            let tables = &self.databases[summary.index].tables;
            let [keys, keys_with_deadline] = [Among::All, Among::WithDeadline].map(|among| tables.count_shown(among));
            DatabaseSummary { keys, keys_with_deadline, ..summary }
        });
        shown.filter(|summary| summary.keys > 0)
    }

    /// A key that is not past its deadline, with no effect at all.
    pub fn look_at(&self, index: usize, key: &[u8]) -> Option<&Entry> {
        self.databases[index].tables.get(key).filter(|entry| !self.is_expired(entry))
    }

    /// Likewise, where a walk goes on and its next `count` keys or so.
    pub fn look_through(&self, index: usize, cursor: Cursor, count: usize) -> (Cursor, Vec<&Entry>) {
        let (next, mut entries) = self.databases[index].tables.scan(cursor, count);
        entries.retain(|entry| !self.is_expired(entry));
        (next, entries)
    }

    /// The memory of a database's tables, without their keys and values.
    pub fn table_bytes(&self, index: usize) -> usize {
        self.databases[index].tables.memory_bytes()
    }

    /// Removes every key of one database.
    pub fn flush(&mut self, index: usize, freeing: Freeing) {
        self.news().record(Happening::REPLACED, index, b"");
        if self.databases[index].tables.is_empty() {
            return;
        }
        let old = std::mem::replace(&mut self.databases[index], Database::new(self.hidden_slots.as_ref()));
        self.observers.keys_changed(index, |key| old.tables.get(key).is_some());
        self.changes += old.tables.len() as u64;
        self.dispose_of_database(old, freeing);
    }

    /// Drops every key, and takes those of a keyspace that is [like](Self::like) it and has had no snapshot.
    ///
    /// Any snapshot of this one must have been aborted. The same slots stay hidden.
    pub fn replace_with(&mut self, other: Self, freeing: Freeing) {
        assert!(self.snapshot.as_ref().is_none_or(|snapshot| snapshot.is_aborted()));
        assert_eq!(self.has_slots(), other.has_slots());
        for (index, mut database) in other.databases.into_iter().enumerate() {
            self.flush(index, freeing);
            self.observers.keys_changed(index, |key| database.tables.get(key).is_some());
            self.changes += database.tables.len() as u64;
            self.hidden_slots.iter().for_each(|hidden| database.tables.hide(hidden));
            self.databases[index] = database;
        }
    }

    pub fn is_empty(&self) -> bool {
        self.summaries().next().is_none()
    }

    /// Exchanges two databases' keys. Clients that watch or wait for a key stay with their database's number.
    pub fn swap(&mut self, first: usize, second: usize) {
        self.changes += 1;
        if first == second {
            return;
        }
        // A watched key that is past its deadline goes first, or its removal would count as a change in its new database.
        for key in [first, second].map(|index| self.observers.watched_keys(index)).concat() {
            [first, second].into_iter().for_each(|index| _ = self.db(index).find(&key));
        }
        self.databases.swap(first, second);
        self.news().record(Happening::REPLACED, first, b"");
        if let Some(snapshot) = &mut self.snapshot {
            snapshot.look_again_from(first.min(second));
        }
        let is_in_either =
            |key: &[u8]| [first, second].iter().any(|&index| self.databases[index].tables.get(key).is_some());
        [first, second].into_iter().for_each(|index| self.observers.keys_changed(index, is_in_either));
    }
}
