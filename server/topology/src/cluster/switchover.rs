//! A planned failover. The primary holds writes, and the replica stands for election once it has them all.

use super::inquiry::{Finding, Inquiry};
use super::message::{Body, Header, Kind};
use super::{Cluster, Link, LinkId, Node, NodeId};

#[derive(Clone, Copy)]
pub(super) struct Switchover {
    ends_ms: u64,
    step: Step,
    /// When the replica first heard of its primary's pause.
    paused_ms: Option<u64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    /// The primary has asked a replica to begin one.
    Inviting,
    Pausing {
        successor: NodeId,
    },
    /// The replica's time is up, but it may have won.
    Inquiring(Inquiry),
    /// The replica waits to hear where its primary's stream ends, and then to get there.
    CatchingUp {
        end_offset: Option<u64>,
        is_primary_down: bool,
    },
    Standing,
}

impl Cluster {
    fn step(&self) -> Option<Step> {
        self.switchover.map(|switchover| switchover.step)
    }

    fn begin_step(&mut self, step: Step, timeouts: u64) {
        let ends_ms = self.now_ms.saturating_add(self.settings.switchover_timeout_ms.saturating_mul(timeouts));
        self.switchover = Some(Switchover { ends_ms, step, paused_ms: None });
        self.version += 1;
    }

    pub fn has_switchover(&self) -> bool {
        self.switchover.is_some()
    }

    /// Whether this primary must take no writes, and add nothing to its stream.
    pub fn is_pausing(&self) -> bool {
        matches!(self.step(), Some(Step::Pausing { .. } | Step::Inquiring(_)))
    }

    /// The replica that may count on the pause.
    pub(super) fn awaited_successor(&self) -> Option<NodeId> {
        if let Step::Pausing { successor } = self.step()? { Some(successor) } else { None }
    }

    pub(super) fn is_promotion_ordered(&self) -> bool {
        self.step() == Some(Step::Standing)
    }

    fn go_on_to(&mut self, step: Step) {
        self.switchover.iter_mut().for_each(|switchover| switchover.step = step);
    }

    fn give_up(&mut self, cause: &str) {
        (self.switchover, self.election) = (None, None);
        self.version += 1;
        self.warn(format!("Manual failover {cause}"));
    }

    pub(super) fn review_switchover(&mut self) {
        let Some(Switchover { ends_ms, step, .. }) = self.switchover else { return };
        match step {
            Step::Pausing { successor } if self.now_ms >= ends_ms => {
                // Its ping must not say that the pause goes on.
                self.switchover = None;
                let inquiry = self.inquire(successor);
                self.begin_step(Step::Inquiring(inquiry), 0);
            }
            Step::Inquiring(inquiry) => match self.pursue(inquiry) {
                Finding::Pending(inquiry) => self.go_on_to(Step::Inquiring(inquiry)),
                Finding::NotTaken => self.give_up("timed out"),
                Finding::Unknown => {
                    self.give_up("timed out, and the replica does not answer");
                    self.raise_epoch();
                }
            },
            _ if self.now_ms >= ends_ms => self.give_up("timed out"),
            Step::CatchingUp { end_offset: Some(offset), is_primary_down } if self.has_all(offset, is_primary_down) => {
                self.go_on_to(Step::Standing);
                self.election = None;
                self.notice("All primary replication stream processed, manual failover can start".to_owned());
                self.review_election();
            }
            _ => {}
        }
    }

    /// A greater offset may be in an earlier primary's stream. It counts if this replica has heard the present one's,
    /// or if that has restarted and serves none.
    fn has_all(&self, end_offset: u64, is_primary_down: bool) -> bool {
        let has_heard_stream = self.facts.silence_ms < self.now_ms - self.followed_ms;
        self.facts.offset >= end_offset.max(1)
            && (self.facts.offset == end_offset || has_heard_stream || is_primary_down)
    }

    /// With `is_forced` the primary is not asked, and may lose its last writes.
    pub(super) fn ask_to_succeed(&mut self, is_forced: bool) {
        let Some(primary) = self.me.primary else { return };
        self.election = None;
        if is_forced {
            self.begin_step(Step::Standing, 1);
            self.review_election();
        } else {
            self.begin_step(Step::CatchingUp { end_offset: None, is_primary_down: false }, 1);
            self.send_to(primary, Body::Switchover);
        }
    }

    pub(super) fn hear_switchover(&mut self, link: LinkId, sender: NodeId) {
        if self.me.primary == Some(sender) && self.switchover.is_none() {
            self.notice("The primary has asked this replica to take its place".to_owned());
            self.ask_to_succeed(false);
        } else if self.peers[&sender].primary == Some(self.me.id) && self.may_pause_for(sender) {
            self.notice(format!("Manual failover requested by replica {}", self.peers[&sender]));
            // For twice as long as the replica tries, so that one that wins at the last moment has every write.
            self.begin_step(Step::Pausing { successor: sender }, 2);
            self.send_heartbeat([link], Kind::Pong);
        }
    }

    /// Not while another node may be taking its slots.
    fn may_pause_for(&self, id: NodeId) -> bool {
        let is_free = match self.step() {
            Some(Step::Pausing { successor }) => successor == id,
            Some(Step::Inquiring(inquiry)) => inquiry.partner == id,
            _ => true,
        };
        is_free && self.me.is_primary() && self.offer.is_none() && !self.facts.is_loading
    }

    pub(super) fn hear_pause(&mut self, link: Link, header: &Header) {
        let Some(switchover) = self.switchover.as_mut().filter(|_| self.me.primary == Some(header.sender)) else {
            return;
        };
        if !header.is_paused {
            // On an older link, this may be from before the pause.
            if switchover.paused_ms.is_some_and(|paused_ms| link.created_ms >= paused_ms) {
                self.give_up("abandoned: the primary no longer holds its writes");
            }
        } else if matches!(switchover.step, Step::CatchingUp { .. }) {
            switchover.paused_ms.get_or_insert(self.now_ms);
            switchover.step = Step::CatchingUp { end_offset: Some(header.offset), is_primary_down: header.is_down };
            self.review_switchover();
        }
    }

    pub(super) fn successors(&self) -> impl Iterator<Item = &Node> {
        self.replicas_of(self.me.id).filter(|node| node.is_sound() && !node.declines_promotion)
    }

    /// Asks the replica that has most to take this primary's place. Returns whether a switchover is under way.
    pub fn hand_over(&mut self) -> bool {
        let ready = self.successors().filter(|node| node.offset > 0 && self.is_linked(node));
        let is_free = self.switchover.is_none() && self.offer.is_none();
        if let Some(id) = ready.max_by_key(|node| node.offset).map(|node| node.id).filter(|_| is_free) {
            self.invite(id);
        }
        self.me.is_primary() && self.switchover.is_some()
    }

    pub(super) fn invite(&mut self, id: NodeId) {
        self.notice(format!("Asking replica {} to take this primary's place", self.peers[&id]));
        self.begin_step(Step::Inviting, 1);
        self.send_to(id, Body::Switchover);
    }
}
