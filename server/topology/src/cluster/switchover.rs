//! A planned failover. The primary holds writes, and the replica stands for election once it has them all.

use super::message::{Body, Header, Kind};
use super::{Cluster, LinkId, Node, NodeId};

/// A replica that is not keelkv ignores an invitation, so a restarted primary does not insist for ever.
const MOST_YIELDS: u32 = 3;

#[derive(Clone, Copy)]
pub(super) struct Switchover {
    ends_ms: u64,
    step: Step,
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    /// The primary has asked a replica to begin one.
    Inviting,
    Pausing {
        successor: NodeId,
    },
    /// The replica waits to hear where its primary's stream ends, and then to get there.
    CatchingUp {
        end_offset: Option<u64>,
    },
    Standing,
}

impl Cluster {
    fn step(&self) -> Option<Step> {
        self.switchover.map(|switchover| switchover.step)
    }

    fn begin_step(&mut self, step: Step, timeouts: u64) {
        self.switchover =
            Some(Switchover { ends_ms: self.now_ms + timeouts * self.settings.switchover_timeout_ms, step });
        self.version += 1;
    }

    pub fn has_switchover(&self) -> bool {
        self.switchover.is_some()
    }

    /// Whether this primary must take no writes, and add nothing to its stream.
    pub fn is_pausing(&self) -> bool {
        matches!(self.step(), Some(Step::Pausing { .. }))
    }

    pub(super) fn is_promotion_ordered(&self) -> bool {
        self.step() == Some(Step::Standing)
    }

    pub(super) fn review_switchover(&mut self) {
        let Some(switchover) = &mut self.switchover else { return };
        if self.now_ms >= switchover.ends_ms {
            (self.switchover, self.election) = (None, None);
            self.version += 1;
            self.warn("Manual failover timed out".to_owned());
        } else if let Step::CatchingUp { end_offset: Some(end_offset) } = switchover.step
            && self.facts.offset >= end_offset.max(1)
        {
            (switchover.step, self.election) = (Step::Standing, None);
            self.notice("All primary replication stream processed, manual failover can start".to_owned());
            self.review_election();
        }
    }

    /// With `is_forced` the primary is not asked, and may lose its last writes.
    pub(super) fn ask_to_succeed(&mut self, is_forced: bool) {
        let Some(primary) = self.me.primary else { return };
        self.election = None;
        if is_forced {
            self.begin_step(Step::Standing, 1);
            self.review_election();
        } else {
            self.begin_step(Step::CatchingUp { end_offset: None }, 1);
            self.send_to(primary, Body::Switchover);
        }
    }

    pub(super) fn hear_switchover(&mut self, link: LinkId, sender: NodeId) {
        if self.me.primary == Some(sender) && self.switchover.is_none() {
            self.notice("The primary has asked this replica to take its place".to_owned());
            self.ask_to_succeed(false);
        } else if self.peers[&sender].primary == Some(self.me.id) && self.me.is_primary() && !self.facts.is_loading {
            self.notice(format!("Manual failover requested by replica {}", self.peers[&sender]));
            // For twice as long as the replica tries, so that one that wins at the last moment has every write.
            self.begin_step(Step::Pausing { successor: sender }, 2);
            self.send_heartbeat([link], Kind::Pong);
        }
    }

    pub(super) fn hear_pause(&mut self, header: &Header) {
        if let Some(Switchover { step: Step::CatchingUp { end_offset }, .. }) = &mut self.switchover
            && header.is_paused
            && self.me.primary == Some(header.sender)
        {
            *end_offset = Some(header.offset);
            self.review_switchover();
        }
    }

    fn successors(&self) -> impl Iterator<Item = &Node> {
        self.replicas_of(self.me.id).filter(|node| node.is_sound() && !node.declines_promotion)
    }

    /// Asks the replica that has most to take this primary's place. Returns whether a switchover is under way.
    pub fn hand_over(&mut self) -> bool {
        let ready = self.successors().filter(|node| node.offset > 0 && self.is_linked(node));
        if let Some(id) = ready.max_by_key(|node| node.offset).map(|node| node.id).filter(|_| self.switchover.is_none())
        {
            self.notice(format!("Asking replica {} to take this primary's place", self.peers[&id]));
            self.begin_step(Step::Inviting, 1);
            self.send_to(id, Body::Switchover);
        }
        self.me.is_primary() && self.switchover.is_some()
    }
}

/// A primary that restarts before anyone has noticed may have less than its replicas, which would then copy that.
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
        if !self.may_be_behind() || self.facts.is_loading || self.switchover.is_some() || !self.is_view_current() {
            return;
        }
        if self.successors().any(|node| node.offset > self.facts.offset) {
            self.standing.yields_left -= 1;
            if self.may_be_behind() {
                self.warn("This primary has restarted with less than a replica has".to_owned());
                self.hand_over();
            }
        } else if self.successors().all(|node| !node.contact.is_unheard) {
            self.standing.yields_left = 0;
        }
    }
}
