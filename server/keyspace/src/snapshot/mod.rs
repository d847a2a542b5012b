//! A snapshot without a fork: every key as it was at one moment, gathered while writes go on.
//!
//! Beginning one flips the epoch, so that every entry is unsaved and each new one is born saved. A cursor then walks the
//! tables, and any write saves its own key first. Saving copies a packed value into a [`Batch`] and shares a boxed one.
//! Encoding, compression and writing are left to the thread that takes the batches.
//!
//! In cluster mode each slot has an epoch of its own, so a snapshot can be of some slots and leave the others alone.

mod batch;
mod gauge;
mod queue;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::mem;
use std::ops::ControlFlow;

pub use batch::{Batch, SavedKey};
use gauge::Charge;
pub use gauge::Gauge;
use keelkv_encodings::{Cursor, HASH_SLOTS, Item, Payload, Shared};
use queue::Queue;

use crate::access::Usage;
use crate::garbage::{SAMPLES, estimated_bytes};
use crate::tables::{Place, SlotSet};
use crate::{Database, Db, Entry, Freeing, Keyspace, Large, Value, ValueType};

pub(crate) struct Snapshot {
    saver: Saver,
    /// Those that it is of, if the keyspace has slots.
    slots: SlotSet,
    /// No database before this one has keys to save.
    next_database: usize,
    /// Databases that were flushed before the walk had finished them.
    flushed: Vec<(Database, Charge)>,
    /// Values that have left the keyspace while a batch has them.
    retained: VecDeque<(Shared<Large>, Charge)>,
    has_walked: bool,
    memory: Gauge,
}

/// One database's part in a snapshot. It stays with the keys when databases are swapped.
#[derive(Clone, Copy)]
pub(crate) struct Walk {
    index_at_start: usize,
    cursor: Cursor,
}

struct Saver {
    queue: Queue,
    /// The walk still goes on, or the next flip would make the entries that it had not reached look saved.
    is_aborted: bool,
}

impl Saver {
    /// Returns whether that filled a batch.
    #[inline]
    fn save(&mut self, walk: Walk, entry: &mut Entry, usage: &Usage) -> bool {
        entry.set_epoch(!entry.epoch());
        !self.is_aborted && self.queue.push(walk.index_at_start, entry, usage.worth_saving(entry.access()))
    }

    /// Saves a segment or less of a database.
    fn walk(&mut self, database: &mut Database, slots: &SlotSet, usage: &Usage) {
        let Some(walk) = database.walk else { return };
        let next = database.tables.walk_unsaved(slots, walk.cursor, |entry| {
            if self.save(walk, entry, usage) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        database.walk = next.map(|cursor| Walk { cursor, ..walk });
    }
}

impl Snapshot {
    pub fn is_aborted(&self) -> bool {
        self.saver.is_aborted
    }

    pub fn look_again_from(&mut self, database: usize) {
        self.next_database = self.next_database.min(database);
    }

    pub fn adopt(&mut self, database: Database) {
        let charge = self.memory.charge(estimated_bytes(&database.tables));
        self.flushed.push((database, charge));
    }

    pub fn retain(&mut self, value: Shared<Large>) {
        let charge = self.memory.charge(value.memory_bytes(SAMPLES));
        self.retained.push_back((value, charge));
    }
}

impl Keyspace {
    /// Whether a snapshot has keys to save, or a batch of its that has not been dropped. Only one runs at a time.
    #[inline]
    pub fn has_snapshot(&self) -> bool {
        self.snapshot.is_some()
    }

    /// Batches that wait to be written may take about `budget_bytes`, if writes that [must wait](Db::must_wait) do.
    pub fn begin_snapshot(&mut self, budget_bytes: usize) {
        let slots = if self.has_slots() { HASH_SLOTS as u16 } else { 0 };
        self.begin((0..slots).collect(), budget_bytes);
    }

    /// Likewise, for the keys of some slots alone, hidden or not. The keyspace must have slots.
    pub fn begin_snapshot_of(&mut self, slots: impl Iterator<Item = u16>, budget_bytes: usize) {
        assert!(self.has_slots());
        self.begin(slots.collect(), budget_bytes);
    }

    fn begin(&mut self, slots: SlotSet, budget_bytes: usize) {
        assert!(!self.has_snapshot());
        for (index, database) in self.databases.iter_mut().enumerate().filter(|(_, it)| !it.tables.is_empty()) {
            database.tables.flip_epoch(&slots);
            database.walk = Some(Walk { index_at_start: index, cursor: Cursor::START });
        }
        let queue = Queue::new(budget_bytes, self.snapshot_memory.clone());
        self.snapshot = Some(Box::new(Snapshot {
            saver: Saver { queue, is_aborted: false },
            slots,
            next_database: 0,
            flushed: Vec::new(),
            retained: VecDeque::new(),
            has_walked: false,
            memory: self.snapshot_memory.clone(),
        }));
    }

    /// Gives no more batches. The snapshot ends after some more steps.
    pub fn abort_snapshot(&mut self) {
        let Some(snapshot) = &mut self.snapshot else { return };
        snapshot.saver.is_aborted = true;
        snapshot.saver.queue.clear();
        for (database, _) in mem::take(&mut snapshot.flushed) {
            self.dispose_of_database(database, Freeing::Lazy);
        }
    }

    /// Does some tens of microseconds of the snapshot. Returns false if no more can be done until a batch is dropped.
    pub fn snapshot_step(&mut self) -> bool {
        let Some(mut snapshot) = self.snapshot.take() else { return false };
        let is_drained = snapshot.has_walked && snapshot.saver.queue.is_drained();
        while let Some((value, _)) = snapshot.retained.pop_front_if(|(value, _)| is_drained || value.is_unique()) {
            self.dispose_of_value(value, Freeing::Lazy);
        }
        let can_walk = !snapshot.has_walked && (snapshot.is_aborted() || snapshot.saver.queue.has_room_for_walk());
        if can_walk {
            self.walk(&mut snapshot);
        }
        self.snapshot = (!is_drained).then_some(snapshot);
        can_walk
    }

    fn walk(&mut self, snapshot: &mut Snapshot) {
        let (saver, usage) = (&mut snapshot.saver, Usage::new(&self.settings, self.now_ms));
        // Flushed databases go first, since finishing one frees it.
        if let Some((database, _)) = snapshot.flushed.last_mut() {
            saver.walk(database, &snapshot.slots, &usage);
            if let Some((database, _)) = snapshot.flushed.pop_if(|(database, _)| database.walk.is_none()) {
                self.dispose_of_database(database, Freeing::Lazy);
            }
        } else if let Some(index) =
            (snapshot.next_database..self.databases.len()).find(|&index| self.databases[index].walk.is_some())
        {
            snapshot.next_database = index;
            saver.walk(&mut self.databases[index], &snapshot.slots, &usage);
        } else {
            snapshot.has_walked = true;
            if !saver.is_aborted {
                saver.queue.close(true);
            }
        }
    }

    pub fn take_batch(&mut self) -> Option<Batch> {
        self.snapshot.as_mut()?.saver.queue.pop()
    }

    /// The memory that only a snapshot needs: its copies, and what has been removed since it began.
    pub fn snapshot_memory(&self) -> &Gauge {
        &self.snapshot_memory
    }

    /// How much of [that](Self::snapshot_memory) is over the budget.
    pub fn snapshot_excess_bytes(&self) -> usize {
        let budget_bytes = self.snapshot.as_ref().map_or(0, |snapshot| snapshot.saver.queue.budget_bytes);
        self.snapshot_memory.bytes().saturating_sub(budget_bytes)
    }

    /// Every key as it is now, for a save that holds everything else up.
    pub fn all_keys(&self) -> impl Iterator<Item = SavedKey<'_>> {
        self.databases.iter().enumerate().flat_map(move |(index, database)| {
            database.tables.iter().map(move |entry| SavedKey {
                database: index,
                key: entry.key(),
                deadline_ms: entry.deadline_ms(),
                popularity: Usage::new(&self.settings, self.now_ms).worth_saving(entry.access()),
                value: Value::of(entry),
            })
        })
    }

    /// For an entry that has just been taken out of `database`.
    pub(crate) fn save_if_due(&mut self, database: usize, entry: &mut Entry) {
        if self.has_snapshot() && self.databases[database].tables.was_unsaved(entry) {
            let usage = Usage::new(&self.settings, self.now_ms);
            save_ahead_of_walk(self.snapshot.as_deref_mut(), self.databases[database].walk, entry, &usage);
        }
    }
}

fn save_ahead_of_walk(snapshot: Option<&mut Snapshot>, walk: Option<Walk>, entry: &mut Entry, usage: &Usage) {
    let (snapshot, walk) =
        snapshot.zip(walk).expect("an unsaved entry is in a database that a snapshot has not finished");
    snapshot.saver.save(walk, entry, usage);
}

impl Db<'_> {
    /// Whether a write to `key` should wait for a batch to be dropped: because the queue is full, or because it
    /// `edits_value` and a batch has that. One that does not wait is still correct, but takes memory and time.
    pub fn must_wait(&mut self, key: &[u8], edits_value: bool) -> bool {
        let (Some(snapshot), Ok(place)) = (&self.keyspace.snapshot, self.tables().find(key)) else { return false };
        let (saver, entry) = (&snapshot.saver, self.tables().at(place));
        let is_due = self.tables().is_unsaved_at(place) && !saver.is_aborted;
        if is_due && saver.queue.is_full() {
            return true;
        }
        let is_too_large_to_copy = edits_value
            && (is_due || entry.is_shared())
            && matches!(entry.payload(), Payload::Boxed(large) if large.memory_bytes(SAMPLES) >= saver.queue.batch_bytes());
        if is_too_large_to_copy {
            self.save_at_if_due(place);
        }
        is_too_large_to_copy
    }

    #[inline(always)]
    pub(crate) fn save_at_if_due(&mut self, place: Place) {
        if self.keyspace.has_snapshot() {
            self.save_at_if_unsaved(place);
        }
    }

    #[cold]
    fn save_at_if_unsaved(&mut self, place: Place) {
        if !self.tables().is_unsaved_at(place) {
            return;
        }
        let index = self.index();
        let Keyspace { databases, snapshot, settings, now_ms, .. } = &mut *self.keyspace;
        let Database { walk, tables, .. } = &mut databases[index];
        save_ahead_of_walk(snapshot.as_deref_mut(), *walk, tables.at_mut(place), &Usage::new(settings, *now_ms));
    }

    /// Gives an entry its own copy of a value of this type that a batch has.
    #[inline]
    pub(crate) fn unshare(&mut self, place: Place, value_type: ValueType) {
        let entry = self.tables_mut().at_mut(place);
        if entry.is_shared()
            && Value::of(entry).value_type() == value_type
            && let Some(shared) = entry.take_boxed()
        {
            entry.set_boxed(Shared::new(Large::clone(&shared)));
            self.keyspace.dispose_of_value(shared, Freeing::Lazy);
        }
    }
}
