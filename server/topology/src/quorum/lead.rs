//! A primary's view of its epoch: what is committed, and who is to vote.

use super::{Charter, MOST_VOTERS, MemberId};

/// A voter that has been silent for this long is replaced, if there is a replica to take its place.
const REPLACEMENT_DELAY_MS: u64 = 5000;

#[derive(Clone, Debug)]
pub struct Lead {
    own_id: MemberId,
    began_ms: u64,
    /// Where this primary's first charter ends. Holding what came before does not commit it, until that is held too.
    opening_offset: Option<u64>,
    /// Where its latest ends.
    charter_offset: u64,
    must_restate: bool,
    committed_offset: u64,
    followers: Vec<Follower>,
}

#[derive(Clone, Debug)]
struct Follower {
    id: MemberId,
    held_offset: u64,
    /// `None` while it is not connected, or holds nothing.
    heard_ms: Option<u64>,
    /// The last time that there was one.
    last_heard_ms: u64,
    may_vote: bool,
}

impl Lead {
    pub(super) fn new(own_id: MemberId, now_ms: u64) -> Self {
        Self {
            own_id,
            began_ms: now_ms,
            opening_offset: None,
            charter_offset: 0,
            must_restate: true,
            committed_offset: 0,
            followers: Vec::new(),
        }
    }

    /// For a replica that would not otherwise learn the charter.
    pub(super) fn restate(&mut self) {
        self.must_restate = true;
    }

    /// A replica holds the stream up to `held_offset`. `may_vote` is whether it is willing to be enrolled.
    pub fn hear(&mut self, id: MemberId, held_offset: u64, may_vote: bool, now_ms: u64) {
        let follower = Follower { id, held_offset, heard_ms: Some(now_ms), last_heard_ms: now_ms, may_vote };
        match self.followers.iter_mut().find(|known| known.id == id) {
            Some(known) => *known = follower,
            None => self.followers.push(follower),
        }
    }

    /// Its connection has ended.
    pub fn lose(&mut self, id: MemberId) {
        self.followers.iter_mut().filter(|follower| follower.id == id).for_each(|follower| follower.heard_ms = None);
    }

    pub fn committed_offset(&self) -> u64 {
        self.committed_offset
    }

    fn follower(&self, id: MemberId) -> Option<&Follower> {
        self.followers.iter().find(|follower| follower.id == id)
    }

    pub(super) fn commit(&mut self, charter: &Charter, own_held_offset: u64) {
        let mut held = [0; MOST_VOTERS + 1];
        for (offset, &voter) in held.iter_mut().zip(&charter.voters) {
            let theirs = || self.follower(voter).map_or(0, |follower| follower.held_offset);
            *offset = if voter == self.own_id { own_held_offset } else { theirs() };
        }
        let held = &mut held[..charter.voters.len()];
        held.sort_unstable();
        let by_most = held[held.len() - charter.majority()];
        if self.opening_offset.is_some_and(|opening_offset| by_most >= opening_offset) {
            self.committed_offset = self.committed_offset.max(by_most);
        }
    }

    /// Whether a member has been heard from since `since_ms`, and is still connected.
    pub fn is_live(&self, id: MemberId, since_ms: u64) -> bool {
        id == self.own_id || self.follower(id).and_then(|follower| follower.heard_ms).is_some_and(|ms| ms >= since_ms)
    }

    pub(super) fn has_live_majority(&self, charter: &Charter, since_ms: u64) -> bool {
        charter.voters.iter().filter(|&&voter| self.is_live(voter, since_ms)).count() >= charter.majority()
    }

    /// The charter that should go into the stream now. Each differs by one voter at most, from one that is committed.
    pub(super) fn next_charter(&mut self, charter: &Charter, wanted: usize, now_ms: u64) -> Option<Charter> {
        if self.must_restate {
            return Some(charter.clone());
        }
        if self.committed_offset < self.charter_offset {
            return None;
        }
        // Turning it off takes two steps, so that a member that has seen the second knows that every later primary will.
        match (charter.wanted, wanted) {
            (0, 0) => return Some(Charter { voters: Vec::new(), ..charter.clone() }),
            (stated, wanted) if stated != wanted => return Some(Charter { wanted, ..charter.clone() }),
            _ => {}
        }
        self.followers.retain(|follower| follower.heard_ms.is_some() || charter.voters.contains(&follower.id));
        let since_ms = now_ms.saturating_sub(REPLACEMENT_DELAY_MS);
        let silent_since_ms = |voter: MemberId| self.follower(voter).map_or(self.began_ms, |known| known.last_heard_ms);
        let others = charter.voters.iter().copied().filter(|&voter| voter != self.own_id);
        let mut voters = charter.voters.clone();
        if voters.len() > wanted {
            let quietest = others.min_by_key(|&voter| (self.is_live(voter, since_ms), silent_since_ms(voter)))?;
            voters.retain(|&voter| voter != quietest);
        } else if !voters.contains(&self.own_id) {
            voters.push(self.own_id);
        } else if voters.len() < wanted || others.map(silent_since_ms).any(|ms| ms < since_ms) {
            let is_ready = |follower: &&Follower| {
                follower.may_vote && follower.held_offset >= self.charter_offset && self.is_live(follower.id, since_ms)
            };
            voters.push(self.followers.iter().filter(is_ready).find(|follower| !voters.contains(&follower.id))?.id);
        } else {
            return None;
        }
        Some(Charter { voters, ..charter.clone() }).filter(|next| self.has_live_majority(next, since_ms))
    }

    pub(super) fn note_charter(&mut self, end_offset: u64) {
        self.opening_offset.get_or_insert(end_offset);
        (self.charter_offset, self.must_restate) = (end_offset, false);
    }
}
