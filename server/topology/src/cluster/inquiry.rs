//! Finding out whether a node has taken the slots that it was offered, once its time to take them is up.
//!
//! Whoever knows of a later claim than a ping makes says so ahead of its answer. So a primary that still has the slots
//! after the partner's answer may serve them again. If the partner is silent, most of the voters must answer instead.

use super::{Cluster, Node, NodeId};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Inquiry {
    pub partner: NodeId,
    since_ms: u64,
    has_asked_voters: bool,
}

pub(super) enum Finding {
    Pending(Inquiry),
    NotTaken,
    /// It may have taken them where no majority can hear it, and must be outbid.
    Unknown,
}

impl Cluster {
    pub(super) fn inquire(&mut self, partner: NodeId) -> Inquiry {
        self.ask_afresh(partner);
        Inquiry { partner, since_ms: self.now_ms, has_asked_voters: false }
    }

    pub(super) fn pursue(&mut self, mut inquiry: Inquiry) -> Finding {
        let partner = self.peers.get(&inquiry.partner);
        if partner.is_some_and(|node| !node.contact.owes_answer) {
            return Finding::NotTaken;
        }
        if inquiry.has_asked_voters {
            let answers = self.voters().filter(|node| !node.contact.owes_answer).count();
            if answers >= self.majority() && self.is_view_current() {
                return Finding::Unknown;
            }
        // By then a primary in a minority has stopped serving.
        } else if partner.is_none_or(Node::has_failed) || self.now_ms - inquiry.since_ms > 2 * self.patience_ms() {
            inquiry.has_asked_voters = true;
            self.voters().map(|node| node.id).collect::<Vec<_>>().into_iter().for_each(|id| self.ask_afresh(id));
        }
        Finding::Pending(inquiry)
    }

    /// On a new link, since an answer on the present one may be to an earlier ping.
    fn ask_afresh(&mut self, id: NodeId) {
        self.peers.entry(id).and_modify(|node| node.contact.owes_answer = true);
        self.redial(id, 0);
    }
}
