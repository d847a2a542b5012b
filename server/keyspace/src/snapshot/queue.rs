//! The loop's end of the queue of saved keys.

use std::collections::VecDeque;
use std::mem;

use keelkv_encodings::Payload;

use super::batch::Batch;
use super::gauge::Gauge;
use crate::garbage::SAMPLES;
use crate::{Entry, Popularity};

/// The walk fills this share of the budget, and leaves the rest for keys that writes save out of turn.
const WALK_SHARE: usize = 8;
const BATCHES_A_WALK_SHARE: usize = 4;
const MOST_BATCH_BYTES: usize = 128 << 10;

pub(super) struct Queue {
    pub budget_bytes: usize,
    open: Batch,
    /// What the open batch's shared values weigh.
    open_shared_bytes: usize,
    ready: VecDeque<Batch>,
    /// Of every batch that has not been dropped, wherever it is.
    weight: Gauge,
    memory: Gauge,
}

impl Queue {
    pub fn new(budget_bytes: usize, memory: Gauge) -> Self {
        let weight = Gauge::default();
        let open = Batch::new(&memory, &weight);
        Self { budget_bytes, open, open_shared_bytes: 0, ready: VecDeque::new(), weight, memory }
    }

    /// A shared value of this size is a batch by itself, and is too large to copy for a write.
    pub fn batch_bytes(&self) -> usize {
        (self.budget_bytes / WALK_SHARE / BATCHES_A_WALK_SHARE).min(MOST_BATCH_BYTES)
    }

    pub fn has_room_for_walk(&self) -> bool {
        self.weight.bytes() < self.budget_bytes / WALK_SHARE
    }

    pub fn is_full(&self) -> bool {
        self.weight.bytes() >= self.budget_bytes
    }

    /// Whether every batch but the open one has been dropped.
    pub fn is_drained(&self) -> bool {
        self.weight.bytes() <= 1
    }

    /// Returns whether that filled a batch.
    #[inline]
    pub fn push(&mut self, database: usize, entry: &Entry, popularity: Option<Popularity>) -> bool {
        self.open.push(database, entry, popularity);
        if let Payload::Boxed(large) = entry.payload() {
            // However large, one value only stops the walk. Writes to other keys go on behind it.
            self.open_shared_bytes += large.memory_bytes(SAMPLES).min(self.budget_bytes / WALK_SHARE);
        }
        let is_filled = self.open.copied_bytes() + self.open_shared_bytes >= self.batch_bytes();
        if is_filled {
            self.close(false);
        }
        is_filled
    }

    pub fn close(&mut self, is_last: bool) {
        let mut batch = mem::replace(&mut self.open, Batch::new(&self.memory, &self.weight));
        batch.weight.raise_to(batch.copied_bytes() + mem::take(&mut self.open_shared_bytes));
        batch.is_last = is_last;
        self.ready.push_back(batch);
    }

    pub fn pop(&mut self) -> Option<Batch> {
        self.ready.pop_front()
    }

    pub fn clear(&mut self) {
        self.close(false);
        self.ready.clear();
    }
}
