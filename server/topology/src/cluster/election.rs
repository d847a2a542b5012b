//! A replica's election by the voters. Each votes once an epoch, so an epoch has one winner.

use std::collections::BTreeSet;

use super::message::{Body, Header, Kind};
use super::{Cluster, LinkId, NodeId};

/// For news of the failure to reach every voter. Each place in line waits twice as long again.
const LONGEST_DELAY_MS: u64 = 500;
const LEAST_DELAY_MS: u64 = 100;
/// How long votes are waited for. Also how long a voter leaves a winner to say so, before it backs a sibling.
const ROUND_MS: u64 = 2000;

pub(super) struct Election {
    /// When it was called, plus chance.
    base_ms: u64,
    /// Its epoch and its end, once votes have been asked for.
    round: Option<(u64, u64)>,
    votes: BTreeSet<NodeId>,
    /// Why this replica cannot stand, as last logged.
    hindrance: Option<&'static str>,
}

/// The replica's part.
impl Cluster {
    pub(super) fn review_election(&mut self) {
        let is_ordered = self.is_promotion_ordered();
        let has_vacancy = self.primary().is_some_and(|primary| primary.has_failed() && primary.is_voter());
        let may_stand = is_ordered || (has_vacancy && self.settings.may_fail_over);
        if !may_stand {
            self.election = None;
            return;
        }
        let (now_ms, delay_ms) =
            (self.now_ms, (self.settings.node_timeout_ms / 30).clamp(LEAST_DELAY_MS, LONGEST_DELAY_MS));
        self.election.take_if(|election| election.round.is_some_and(|(_, ends_ms)| now_ms >= ends_ms));
        let (hindrance, (rank, shard_rank)) = (self.hindrance(is_ordered), self.ranks());
        let mut election = self.election.take().unwrap_or_else(|| {
            // Its siblings learn its offset, to know their own places.
            self.send_heartbeat(self.links_to(|node| node.primary == self.me.primary), Kind::Pong);
            let base_ms = now_ms + delay_ms + self.random.u64(..delay_ms);
            Election { base_ms, round: None, votes: BTreeSet::new(), hindrance: None }
        });
        if let Some(cause) = hindrance.filter(|_| election.hindrance != hindrance) {
            self.warn(format!("Currently unable to failover: {cause}"));
        }
        election.hindrance = hindrance;
        let is_due = is_ordered || now_ms >= election.base_ms + (2 * rank + shard_rank) * delay_ms;
        if election.round.is_none() && hindrance.is_none() && is_due {
            self.current_epoch += 1;
            election.round = Some((self.current_epoch, now_ms + ROUND_MS));
            self.notice(format!(
                "Start of election for epoch {} (rank #{rank}, offset {})",
                self.current_epoch, self.me.offset
            ));
            self.send(self.links_to(|node| node.is_primary()), Body::VoteRequest);
            self.note_change();
        }
        self.election = Some(election);
    }

    fn hindrance(&self, is_ordered: bool) -> Option<&'static str> {
        // It took a time-out to notice the failure, and that much silence says nothing against the data.
        let age_ms = self.facts.silence_ms.saturating_sub(self.settings.node_timeout_ms);
        match self.settings.most_data_age_ms {
            _ if !self.is_stored() => Some("this replica cannot store its configuration"),
            _ if is_ordered => None,
            _ if self.facts.is_loading => Some("this replica is loading its data"),
            Some(_) if self.facts.offset == 0 => Some("this replica has no copy of its primary's data"),
            Some(most_ms) if age_ms > most_ms => Some(
                "Disconnected from primary for longer than allowed. \
                 Please check the 'cluster-replica-validity-factor' configuration option",
            ),
            _ => None,
        }
    }

    /// Its place among its siblings, by who has most, and its shard's among those that need an election.
    fn ranks(&self) -> (u64, u64) {
        let siblings = self.peers.values().filter(|node| node.primary == self.me.primary && !node.declines_promotion);
        let ahead = siblings.filter(|node| !node.has_failed() && (node.offset, self.me.id) > (self.me.offset, node.id));
        let vacant = self.voters().filter(|node| node.has_failed() && node.shard < self.me.shard);
        (ahead.count() as u64, vacant.count() as u64)
    }

    pub(super) fn count_vote(&mut self, header: &Header) {
        let (majority, is_voter) = (self.majority(), self.peers[&header.sender].is_voter());
        let lead_epoch = self.lead().config_epoch;
        let Some(Election { round: Some((epoch, ends_ms)), votes, .. }) = &mut self.election else { return };
        if is_voter && header.current_epoch >= *epoch && self.now_ms < *ends_ms {
            votes.insert(header.sender);
        }
        // Its primary may have raised its own epoch meanwhile.
        if votes.len() >= majority && *epoch > lead_epoch {
            let epoch = *epoch;
            self.notice(format!("Failover election won: I'm the new primary, with epoch {epoch}"));
            self.succeed(epoch);
        }
    }

    pub(super) fn succeed(&mut self, epoch: u64) {
        let slots = self.claim_of(self.lead());
        (self.me.primary, self.me.config_epoch, self.holdings.is_other_shards) = (None, epoch, false);
        self.assign(&slots, Some(self.me.id));
        self.end_role();
    }
}

/// The voter's part.
impl Cluster {
    pub(super) fn consider_vote(&mut self, link: LinkId, header: &Header) {
        let Some(primary) = header.primary.filter(|_| self.me.is_voter()) else { return };
        let candidate = self.peers[&header.sender].to_string();
        if let Some(objection) = self.objection(header, primary) {
            self.warn(format!("Failover auth denied to {candidate} for epoch {}: {objection}", header.current_epoch));
            return self.correct(link, header);
        }
        let last_vote = Some((header.sender, self.now_ms));
        self.node_mut(primary).into_iter().for_each(|node| node.last_vote = last_vote);
        self.last_vote_epoch = self.current_epoch;
        self.notice(format!("Failover auth granted to {candidate} for epoch {}", self.current_epoch));
        self.send([link], Body::Vote);
        self.note_change();
    }

    fn objection(&self, header: &Header, primary: NodeId) -> Option<&'static str> {
        let Some(primary) = self.node(primary) else { return Some("its primary is unknown") };
        let backs_sibling =
            primary.last_vote.is_some_and(|(id, at_ms)| id != header.sender && self.now_ms - at_ms < ROUND_MS);
        let mut later = self.voters().filter(|node| node.config_epoch > header.config_epoch);
        if header.current_epoch < self.current_epoch {
            Some("that epoch is past")
        } else if self.last_vote_epoch == self.current_epoch {
            Some("already voted for that epoch")
        } else if !header.is_ordered && !primary.has_failed() {
            Some("its primary is up")
        } else if !header.is_ordered && backs_sibling {
            Some("another replica of its primary has just had the vote")
        } else if later.any(|node| node.id == primary.id || node.slots.overlaps(&header.slots)) {
            Some("it has not heard of a later claim to slots")
        } else {
            None
        }
    }
}
