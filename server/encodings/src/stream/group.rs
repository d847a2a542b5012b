//! A consumer group: how far it has read, and which consumer has each entry that is not yet acknowledged.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::{MOST_COUNTED, StreamId, StreamLog, estimated_sum, tree_bytes, tree_nodes};
use crate::{End, size_class};

type Name = Arc<[u8]>;

#[derive(Clone, Debug)]
pub struct Group {
    last_id: StreamId,
    entries_read: Option<u64>,
    /// Each of these is also among the pending ids of the consumer that it names, and of no other.
    pending: BTreeMap<StreamId, (Name, Delivery)>,
    consumers: BTreeMap<Name, Consumer>,
    changes: u64,
}

/// When an entry was last handed out, and how often it has been.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delivery {
    pub time_ms: u64,
    pub count: u64,
}

impl Delivery {
    #[must_use]
    pub fn repeated_at(self, time_ms: u64) -> Self {
        Self { time_ms, count: MOST_COUNTED.min(self.count + 1) }
    }

    pub fn idle_ms(self, now_ms: u64) -> u64 {
        now_ms.saturating_sub(self.time_ms)
    }
}

#[derive(Clone, Debug)]
pub struct Consumer {
    name: Name,
    /// When it last asked for entries.
    pub seen_ms: u64,
    /// When it last got some.
    pub active_ms: Option<u64>,
    pending: BTreeSet<StreamId>,
}

impl Consumer {
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    pub fn pending(&self) -> &BTreeSet<StreamId> {
        &self.pending
    }
}

impl Group {
    pub fn new(last_id: StreamId, entries_read: Option<u64>) -> Self {
        Self { last_id, entries_read, pending: BTreeMap::new(), consumers: BTreeMap::new(), changes: 0 }
    }

    /// Rises with every change, other than to a consumer's times.
    pub fn changes(&self) -> u64 {
        self.changes
    }

    /// Entries above this are new to the group.
    pub fn last_id(&self) -> StreamId {
        self.last_id
    }

    /// How many entries had been added by the time of the last id, if that is known.
    pub fn entries_read(&self) -> Option<u64> {
        self.entries_read
    }

    /// How many entries it has yet to read, if that can be told without counting. A wrong `entries_read` that a
    /// client has given can make it negative.
    pub fn lag(&self, log: &StreamLog) -> Option<i64> {
        let added = log.counters().entries_added;
        let counted = self.entries_read.filter(|_| added > 0 && !log.has_gaps_from(self.last_id));
        counted.or_else(|| log.added_up_to(self.last_id)).map(|read| added as i64 - read as i64)
    }

    pub fn move_to(&mut self, last_id: StreamId, entries_read: Option<u64>) {
        (self.last_id, self.entries_read) = (last_id, entries_read);
        self.changes += 1;
    }

    /// Moves on to `id`, which is the next entry in `log`.
    pub fn advance(&mut self, log: &StreamLog, id: StreamId) {
        let has_missed_none = self.last_id >= log.edge_id(End::Front) && !log.has_gaps_from(self.last_id);
        let counted = self.entries_read.filter(|_| has_missed_none).map(|read| MOST_COUNTED.min(read + 1));
        self.move_to(id, counted.or_else(|| log.added_up_to(id)));
    }

    /// In order of name.
    pub fn consumers(&self) -> impl ExactSizeIterator<Item = &Consumer> {
        self.consumers.values()
    }

    pub fn consumer(&self, name: &[u8]) -> Option<&Consumer> {
        self.consumers.get(name)
    }

    /// Notes that a consumer has been seen, and returns whether it is new.
    pub fn meet(&mut self, name: &[u8], now_ms: u64) -> bool {
        if let Some(consumer) = self.consumers.get_mut(name) {
            consumer.seen_ms = now_ms;
            return false;
        }
        let consumer = Consumer { name: name.into(), seen_ms: now_ms, active_ms: None, pending: BTreeSet::new() };
        self.consumers.insert(consumer.name.clone(), consumer);
        self.changes += 1;
        true
    }

    pub fn mark_active(&mut self, name: &[u8], now_ms: u64) {
        if let Some(consumer) = self.consumers.get_mut(name) {
            consumer.active_ms = Some(now_ms);
        }
    }

    /// Its pending entries go with it. Returns how many it had.
    pub fn remove_consumer(&mut self, name: &[u8]) -> usize {
        let Some(consumer) = self.consumers.remove(name) else { return 0 };
        consumer.pending.iter().for_each(|id| _ = self.pending.remove(id));
        self.changes += 1;
        consumer.pending.len()
    }

    pub fn pending_count(&self) -> usize {
        self.pending.len()
    }

    /// The pending entries from `id` on, each with its consumer's name.
    pub fn pending_from(&self, id: StreamId) -> impl DoubleEndedIterator<Item = (StreamId, &[u8], Delivery)> {
        self.pending.range(id..).map(|(&id, (name, delivery))| (id, &**name, *delivery))
    }

    /// The same, of one of its consumers.
    pub fn pending_of<'a>(
        &'a self,
        consumer: &'a Consumer,
        from: StreamId,
    ) -> impl Iterator<Item = (StreamId, &'a [u8], Delivery)> {
        consumer.pending.range(from..).map(|&id| (id, consumer.name(), self.pending[&id].1))
    }

    pub fn delivery(&self, id: StreamId) -> Option<Delivery> {
        self.pending.get(&id).map(|(_, delivery)| *delivery)
    }

    /// Makes an entry pending for a consumer that the group has [met](Self::meet), and for no other.
    pub fn assign(&mut self, id: StreamId, name: &[u8], delivery: Delivery) {
        let consumer = self.consumers.get_mut(name).expect("the consumer has been met");
        let is_new_to_it = consumer.pending.insert(id);
        if let Some((former, _)) = self.pending.insert(id, (consumer.name.clone(), delivery))
            && is_new_to_it
        {
            self.take_from(&former, id);
        }
        self.changes += 1;
    }

    /// Returns whether the entry was pending.
    pub fn acknowledge(&mut self, id: StreamId) -> bool {
        let Some((name, _)) = self.pending.remove(&id) else { return false };
        self.take_from(&name, id);
        self.changes += 1;
        true
    }

    fn take_from(&mut self, name: &[u8], id: StreamId) {
        self.consumers.get_mut(name).expect("a pending entry has a consumer").pending.remove(&id);
    }

    pub(super) fn allocations(&self) -> usize {
        1 + self.consumers.len() + 2 * tree_nodes(self.pending.len())
    }

    pub(super) fn memory_bytes(&self, samples: usize) -> usize {
        let names = self.consumers.keys().map(|name| size_class(2 * size_of::<usize>() + name.len()));
        tree_bytes::<(StreamId, Name, Delivery)>(self.pending.len())
            + tree_bytes::<StreamId>(self.pending.len())
            + tree_bytes::<(Name, Consumer)>(self.consumers.len())
            + estimated_sum(names, samples)
    }
}
