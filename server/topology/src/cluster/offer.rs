//! The handover that ends an atomic move, once the target has every key.
//!
//! The source offers the slots at a stated epoch, and serves them no more. The target takes them only at that epoch,
//! and only for a limited time. A source that gets no answer learns the outcome from the bus: a claim if there was
//! one, or else a word from the target after its time is up. If the target has failed, the source outbids it.

use super::{Cluster, NodeId, Slots};

pub(super) struct Offer {
    slots: Slots,
    target: NodeId,
    epoch: u64,
    lapses_ms: u64,
    has_lapsed: bool,
}

/// The source's part.
impl Cluster {
    /// Returns the epoch, unless this is no time to give slots away. The target must not take them after `life_ms`.
    pub fn offer(&mut self, slots: Slots, target: NodeId, least_epoch: u64, life_ms: u64) -> Option<u64> {
        if !self.is_fit_to_move_slots() || !slots.without(&self.me.slots).is_empty() {
            return None;
        }
        let epoch = least_epoch.max(self.current_epoch + 1);
        self.offer = Some(Offer { slots, target, epoch, lapses_ms: self.now_ms + life_ms, has_lapsed: false });
        Some(epoch)
    }

    /// The slots that may or may not be this node's.
    #[inline]
    pub fn offered(&self) -> Option<&Slots> {
        self.offer.as_ref().map(|offer| &offer.slots)
    }

    pub fn handle_answer_to_offer(&mut self, is_taken: bool) {
        if let Some(Offer { slots, target, epoch, .. }) = self.offer.take().filter(|_| is_taken) {
            self.hear_update(target, epoch, &slots);
            self.hear_claim(target, &slots);
            self.must_announce = true;
        }
        self.version += 1;
    }

    pub(super) fn review_offer(&mut self) {
        let Some(offer) = &mut self.offer else { return };
        if !offer.slots.overlaps(&self.me.slots) {
            return self.handle_answer_to_offer(false);
        } else if self.now_ms < offer.lapses_ms {
            return;
        }
        let (target, epoch) = (offer.target, offer.epoch);
        if !std::mem::replace(&mut offer.has_lapsed, true) {
            // Only an answer to a later ping will do, so not one on the present link.
            self.doubt_view();
            self.redial(target, 0);
            return;
        }
        let Some(node) = self.peers.get(&target) else { return self.outbid(epoch) };
        if !self.is_view_current() {
            // Whoever has heard a claim says so in answer to this node's pings.
        } else if !node.contact.is_unheard && node.is_primary() {
            self.handle_answer_to_offer(false);
        } else if node.has_failed() || !node.is_primary() {
            self.outbid(epoch);
        }
    }

    fn outbid(&mut self, epoch: u64) {
        self.warn("The target of a move has failed during the handover, so this node keeps the slots".to_owned());
        (self.offer, self.current_epoch) = (None, self.current_epoch.max(epoch));
        self.raise_epoch();
    }
}

/// The target's part.
impl Cluster {
    /// Returns whether it has them now. If not, the source may offer again, above [`Self::current_epoch`].
    pub fn take_offer(&mut self, slots: &Slots, source: NodeId, epoch: u64) -> bool {
        let is_sources = self.peers.get(&source).is_some_and(|node| slots.without(&node.slots).is_empty());
        if !is_sources || !self.is_fit_to_move_slots() || epoch <= self.current_epoch {
            return false;
        }
        self.current_epoch = epoch - 1;
        self.raise_epoch();
        self.assign(slots, Some(self.me.id));
        true
    }

    fn is_fit_to_move_slots(&self) -> bool {
        self.me.is_primary()
            && self.offer.is_none()
            && self.switchover.is_none()
            && self.is_view_current()
            && !self.may_be_behind()
    }
}
