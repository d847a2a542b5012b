//! What a node must remember about its own data, which may be older than its record after a restart.

use super::{Cluster, Slots};

#[derive(Clone, Debug, Default)]
pub(super) struct Holdings {
    /// The slots that this primary has lost, or has begun to import and has not taken. Any key of theirs here is stale.
    pub leftovers: Slots,
    /// This replica has changed shards, and has not synchronised since.
    pub is_other_shards: bool,
}

impl Cluster {
    pub fn leftovers(&self) -> &Slots {
        &self.holdings.leftovers
    }

    pub fn note_leftovers(&mut self, slots: &Slots) {
        self.holdings.leftovers = self.holdings.leftovers.union(slots);
        self.note_change();
    }

    pub fn has_other_shards_data(&self) -> bool {
        self.holdings.is_other_shards && !self.me.is_primary()
    }

    /// This replica has its primary's data. After a snapshot, its primary says afresh which slots are moving.
    pub fn note_synchronised(&mut self, is_from_snapshot: bool) {
        if is_from_snapshot {
            self.passages.clear();
        }
        self.holdings = Holdings::default();
        self.note_change();
    }
}
