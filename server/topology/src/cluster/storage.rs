//! What a node may say and do while its record cannot be stored.
//!
//! It goes on serving what it had. It gives no vote and seeks no slots, since a restart would make it forget them.

use super::{Action, Cluster, Kind, Node, Slots, wire};

const RETRY_PERIOD_MS: u64 = 1000;

pub(super) struct Storage {
    /// This node's own claim, as the disk has it.
    config_epoch: u64,
    slots: Slots,
    /// When the last store failed, if it did.
    failed_ms: Option<u64>,
}

impl Storage {
    pub fn holding(me: &Node) -> Self {
        Self { config_epoch: me.config_epoch, slots: me.slots.clone(), failed_ms: None }
    }
}

impl Cluster {
    /// Whether the last store succeeded. An offer, and word that one is taken, are sent only if so.
    pub fn is_stored(&self) -> bool {
        self.storage.failed_ms.is_none()
    }

    pub(super) fn note_store(&mut self, is_stored: bool) {
        if !is_stored {
            self.storage.failed_ms = Some(self.now_ms);
            let is_vote = |frame: &[u8]| wire::kind_of(frame) == Some(Kind::Vote);
            self.actions.retain(|action| !matches!(action, Action::Send(_, frame) if is_vote(frame)));
            return self.review_standing();
        }
        let was_silent = self.has_unstored_claim();
        self.storage = Storage::holding(&self.me);
        if was_silent {
            self.review_standing();
            self.announce();
        }
    }

    /// Others would hold it to a claim that it might forget, so it says nothing and serves nothing.
    pub(super) fn has_unstored_claim(&self) -> bool {
        let Storage { config_epoch, slots, failed_ms } = &self.storage;
        failed_ms.is_some()
            && self.me.is_primary()
            && (self.me.config_epoch > *config_epoch || !self.me.slots.without(slots).is_empty())
    }

    pub(super) fn retry_store(&mut self) {
        self.is_unstored |= self.storage.failed_ms.is_some_and(|failed_ms| self.now_ms - failed_ms >= RETRY_PERIOD_MS);
    }
}
