//! Which nodes have failed, and whether this one may serve.

use super::message::{Body, Header, Kind, OwnMarks};
use super::{Cluster, Health, Node, NodeId, SLOT_COUNT};

/// A shorter halt is never taken for a stall, whatever the node time-out is.
const LEAST_STALL_MS: u64 = 2000;
/// Once a primary is back in touch, it waits this long for news of a successor.
const REJOIN_DELAY_MS: u64 = 500;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Outage {
    #[error(
        "At least one hash slot is not served by any available node. Please check the 'cluster-require-full-coverage' configuration"
    )]
    Uncovered,
    #[error("I am part of a minority partition")]
    Minority,
    #[error("This primary is finding out whether it has been replaced")]
    Rejoining,
    #[error("This primary cannot store its claim to its slots")]
    Unstored,
}

pub(super) struct Standing {
    outage: Option<Outage>,
    is_in_minority: bool,
    serves_from_ms: u64,
    observed_ms: u64,
    pub has_been_reached: bool,
    /// How many more times a restarted primary will try to hand over to a replica that has more.
    pub yields_left: u32,
}

impl Standing {
    pub fn new(now_ms: u64) -> Self {
        let (outage, observed_ms) = (Some(Outage::Uncovered), now_ms);
        Self { outage, is_in_minority: true, serves_from_ms: 0, observed_ms, has_been_reached: false, yields_left: 0 }
    }
}

/// Other nodes.
impl Cluster {
    pub(super) fn suspect_silent_peers(&mut self) {
        let (now_ms, timeout_ms) = (self.now_ms, self.settings.node_timeout_ms);
        let (report_life_ms, mut suspects) = (2 * self.patience_ms(), Vec::new());
        for node in self.peers.values_mut().filter(|node| node.is_member()) {
            node.accusers.retain(|_, said_ms| now_ms - *said_ms <= report_life_ms);
            // A busy link may be slow to bring an answer, but whatever it brings is a sign of life.
            let silent_since_ms = node.contact.pinged_ms.map(|pinged_ms| pinged_ms.max(node.contact.heard_ms));
            if node.is_sound() && silent_since_ms.is_some_and(|since_ms| now_ms - since_ms > timeout_ms) {
                node.health = Health::Suspected;
                suspects.push((node.id, node.shard));
            }
        }
        // The rest of its shard hears from every voter at once. Gossip alone would take half a time-out more.
        if self.me.is_voter() && !suspects.is_empty() {
            let links = self.links_to(|node| node.is_sound() && suspects.iter().any(|suspect| suspect.1 == node.shard));
            self.send_heartbeat(links, Kind::Pong);
        }
        suspects.into_iter().for_each(|(id, _)| self.convict_if_agreed(id));
    }

    pub(super) fn hear_opinion(&mut self, sender: NodeId, id: NodeId, is_accused: bool) {
        let is_voter = self.peers.get(&sender).is_some_and(Node::is_voter);
        let Some(node) = self.peers.get_mut(&id) else { return };
        if is_accused && is_voter {
            node.accusers.insert(sender, self.now_ms);
            self.convict_if_agreed(id);
        } else {
            node.accusers.remove(&sender);
        }
    }

    pub fn accuser_count(&self, node: &Node) -> usize {
        node.accusers.keys().filter(|id| self.peers.get(id).is_some_and(Node::is_voter)).count()
    }

    fn convict_if_agreed(&mut self, id: NodeId) {
        let node = &self.peers[&id];
        if node.health == Health::Suspected
            && self.accuser_count(node) + usize::from(self.me.is_voter()) >= self.majority()
        {
            self.notice(format!("Marking node {node} as failing (quorum reached)"));
            self.send(self.links_to(|_| true), Body::Fail(id));
            self.set_health(id, Health::Failed { since_ms: self.now_ms });
        }
    }

    pub(super) fn hear_failure(&mut self, sender: NodeId, id: NodeId) {
        if let Some(node) = self.peers.get(&id).filter(|node| !node.has_failed()) {
            self.notice(format!("FAIL message received from {} about {node}", self.peers[&sender]));
            self.set_health(id, Health::Failed { since_ms: self.now_ms });
        }
    }

    pub(super) fn note_answer(&mut self, header: &Header) {
        let (id, now_ms, patience_ms) = (header.sender, self.now_ms, self.patience_ms());
        let Some(node) = self.peers.get_mut(&id) else { return };
        let contact = &mut node.contact;
        (contact.pinged_ms, contact.answered_ms, contact.is_unheard, contact.failed_dials) = (None, now_ms, false, 0);
        contact.owes_answer = false;
        contact.answered_offset = (!header.own_marks.contains(OwnMarks::LOADING)).then_some(header.offset);
        contact.takes_invitations = header.own_marks.contains(OwnMarks::TAKES_INVITATIONS);
        match node.health {
            Health::Sound | Health::Suspected => node.health = Health::Sound,
            // Its replicas get time to finish their election.
            Health::Failed { since_ms } if node.is_voter() && now_ms - since_ms <= 2 * patience_ms => {}
            Health::Failed { .. } => {
                let text = format!("Clear FAIL state for node {node}: it is reachable again");
                self.notice(text);
                self.set_health(id, Health::Sound);
            }
        }
    }

    fn set_health(&mut self, id: NodeId, health: Health) {
        self.peers.entry(id).and_modify(|node| node.health = health);
        self.note_minor_change();
        self.review_standing();
    }
}

/// This node.
impl Cluster {
    /// Why it serves no keys.
    #[inline]
    pub fn outage(&self) -> Option<Outage> {
        self.standing.outage
    }

    /// Whether it would have heard by now if it had been replaced.
    pub(super) fn is_view_current(&self) -> bool {
        !self.standing.is_in_minority && self.now_ms >= self.standing.serves_from_ms
    }

    /// Counts every other node as out of reach until it answers again.
    pub(super) fn doubt_view(&mut self) {
        for node in self.peers.values_mut() {
            (node.contact.is_unheard, node.contact.answered_ms) = (true, 0);
            node.contact.pinged_ms = node.contact.pinged_ms.and(Some(self.now_ms));
        }
        // An answer that is on its way may be from before.
        self.links_to(|node| node.contact.pinged_ms.is_some()).into_iter().for_each(|link| self.close(link));
    }

    /// After a freeze the silence was this node's own, and it may have been replaced meanwhile.
    pub(super) fn notice_stall(&mut self) {
        let gap_ms = self.now_ms - std::mem::replace(&mut self.standing.observed_ms, self.now_ms);
        if gap_ms > self.settings.node_timeout_ms.max(LEAST_STALL_MS) {
            self.warn(format!("This node has stood still for {gap_ms} ms"));
            self.doubt_view();
            self.review_standing();
        }
    }

    pub(super) fn review_standing(&mut self) {
        let reachable = self.voters().filter(|node| node.is_sound() && !node.contact.is_unheard).count();
        let served: usize = self.voters().filter(|node| !node.has_failed()).map(|node| node.slots.len()).sum();
        self.standing.is_in_minority = reachable < self.majority();
        if self.standing.is_in_minority && self.me.is_voter() {
            self.standing.serves_from_ms = self.now_ms + REJOIN_DELAY_MS;
        }
        let outage = if self.has_unstored_claim() {
            Some(Outage::Unstored)
        } else if self.standing.is_in_minority && self.voters().next().is_some() {
            Some(Outage::Minority)
        } else if served == 0 || (self.settings.requires_full_coverage && served < SLOT_COUNT) {
            Some(Outage::Uncovered)
        } else {
            (self.me.is_voter() && (!self.is_view_current() || self.may_be_behind())).then_some(Outage::Rejoining)
        };
        if std::mem::replace(&mut self.standing.outage, outage) != outage {
            self.version += 1;
            match outage {
                Some(outage) => self.warn(format!("Cluster state changed: fail. {outage}")),
                None => self.notice("Cluster state changed: ok".to_owned()),
            }
        }
    }
}
