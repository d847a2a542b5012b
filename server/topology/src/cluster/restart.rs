//! A primary that restarts before anyone has noticed may have less than its replicas, which would then copy that.
//!
//! It waits to hear what each has, until that one is suspected, and hands over if any has more.

use super::{Cluster, Node};

/// A replica that is not keelkv ignores an invitation, so a restarted primary does not insist for ever.
const MOST_YIELDS: u32 = 3;

impl Cluster {
    pub(super) fn doubt_data(&mut self) {
        let has_rivals = self.me.is_voter() && self.successors().next().is_some();
        self.standing.yields_left = if has_rivals && self.settings.yields_after_restart { MOST_YIELDS + 1 } else { 0 };
    }

    /// Until this is settled, it serves neither clients nor replicas.
    pub fn may_be_behind(&self) -> bool {
        self.standing.yields_left > 0
    }

    pub(super) fn review_data(&mut self) {
        let is_busy = self.facts.is_loading || self.switchover.is_some() || self.offer.is_some();
        if !self.may_be_behind() || is_busy || !self.is_view_current() {
            return;
        }
        let idle = self.successors().filter(|node| node.contact.pinged_ms.is_none());
        idle.map(|node| node.id).collect::<Vec<_>>().into_iter().for_each(|id| self.ping(id));
        if self.successors().any(|node| node.contact.answered_offset.is_none()) {
            return;
        }
        let has_more = |node: &&Node| node.contact.answered_offset > Some(self.facts.offset);
        let Some(best) = self.successors().filter(has_more).max_by_key(|node| node.contact.answered_offset) else {
            self.standing.yields_left = 0;
            return;
        };
        let (id, takes_invitations) = (best.id, best.contact.takes_invitations);
        if self.is_linked(best) {
            self.standing.yields_left -= u32::from(!takes_invitations);
            if self.may_be_behind() {
                self.warn("This primary has restarted with less than a replica has".to_owned());
                self.invite(id);
            }
        }
    }
}
