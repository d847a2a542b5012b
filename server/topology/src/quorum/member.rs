//! One server's part: whom it may follow, what it has promised, and whether it leads.

use super::charter::MOST_ENDED_GROUPS;
use super::{Charter, Keeping, Lead, MemberId, Pledge, Standing};

/// A forced recovery goes this far ahead, past any election that has failed without this member hearing of it.
const FORCED_EPOCHS: u64 = 1000;

#[derive(Clone, Debug)]
pub struct Member {
    pledge: Pledge,
    integrity: Integrity,
    lead: Option<Lead>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Integrity {
    Intact,
    /// It may lack writes that it has said it holds.
    Lost,
    /// It will have them again once its stream reaches this offset.
    RegainedAt(u64),
}

/// What a member's data says of itself after a restart.
pub struct Stored {
    pub charter: Charter,
    pub offset: u64,
    pub is_from_log: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Objection {
    #[error(
        "this member has writes that were acknowledged under quorum durability, and that server is not of its group"
    )]
    Foreign,
    #[error("this member is fenced with the later epoch {0}")]
    Superseded(u64),
    #[error("that server lacks writes that this member has")]
    Behind,
    #[error("that server has not been elected")]
    Unelected,
    #[error("this member has not been fenced with that epoch")]
    Unfenced,
    #[error("this member may have lost writes, and has not synchronised since")]
    NotIntact,
    #[error("this member has left its group, and must first introduce itself under its new id")]
    Renamed,
}

/// Starting and stopping.
impl Member {
    /// One that has promised nothing.
    pub fn new(id: MemberId) -> Self {
        Self { pledge: Pledge { member: id, ..Pledge::default() }, integrity: Integrity::Intact, lead: None }
    }

    /// It never leads at once, even if it did before: replicas may have writes that it had not stored.
    pub fn restarted(mut pledge: Pledge, stored: Option<Stored>) -> Self {
        let kept = stored.filter(|stored| {
            stored.charter.group == pledge.charter.group
                && match pledge.keeping {
                    Keeping::Nowhere => false,
                    Keeping::InLog => stored.is_from_log,
                    Keeping::UpTo(offset) => stored.offset == offset && stored.charter == pledge.charter,
                }
        });
        let integrity = if kept.is_some() || !pledge.charter.is_on() { Integrity::Intact } else { Integrity::Lost };
        if let Some(stored) = kept {
            pledge.charter = stored.charter;
        }
        if pledge.keeping != Keeping::InLog || integrity == Integrity::Lost {
            pledge.keeping = Keeping::Nowhere;
        }
        Self { pledge, integrity, lead: None }
    }

    /// Forgets every promise. To its group it is dead from here on.
    pub fn leave(&mut self, new_id: MemberId) {
        let ended = std::mem::take(&mut self.pledge.charter.ended);
        *self = Self::new(new_id);
        self.pledge.charter.ended = ended;
    }

    pub fn set_keeping(&mut self, keeping: Keeping) {
        self.pledge.keeping = if self.is_intact() { keeping } else { Keeping::Nowhere };
    }
}

/// Asking.
impl Member {
    pub fn pledge(&self) -> &Pledge {
        &self.pledge
    }

    #[inline]
    pub fn charter(&self) -> &Charter {
        &self.pledge.charter
    }

    pub fn is_intact(&self) -> bool {
        self.integrity == Integrity::Intact
    }

    pub fn is_voter(&self) -> bool {
        self.charter().voters.contains(&self.pledge.member)
    }

    #[inline]
    pub fn lead(&self) -> Option<&Lead> {
        self.lead.as_ref()
    }

    pub fn lead_mut(&mut self) -> Option<&mut Lead> {
        self.lead.as_mut()
    }

    pub fn standing(&self, offset: u64) -> Standing {
        let Pledge { member, fence, charter, .. } = self.pledge.clone();
        Standing { member, fence, offset, is_intact: self.is_intact(), is_leading: self.lead.is_some(), charter }
    }

    /// Whether it may tell its primary what it holds.
    pub fn may_acknowledge(&self) -> bool {
        self.is_intact() && self.charter().is_on()
    }

    /// Whether a write could commit, going by who has been heard from since `since_ms`.
    pub fn has_quorum(&self, since_ms: u64) -> bool {
        let charter = self.charter();
        charter.is_established() && self.lead.as_ref().is_some_and(|lead| lead.has_live_majority(charter, since_ms))
    }
}

/// Following.
impl Member {
    /// Call before taking any data from a server. `upstream` is `None` if that knows nothing of quorum durability.
    ///
    /// `is_ordered` is whether someone has just asked for it by name. That is enough for a member that is no voter,
    /// unless it would help to establish a second group, as a primary that has restarted empty tries to.
    pub fn follow(
        &mut self,
        upstream: Option<&Standing>,
        own_offset: u64,
        is_ordered: bool,
        new_id: MemberId,
    ) -> Result<(), Objection> {
        let (charter, may_leave) = (self.charter(), is_ordered && !self.is_voter());
        let Some(upstream) = upstream.filter(|upstream| upstream.charter.group == charter.group) else {
            let offered = upstream.map(|upstream| &upstream.charter);
            let is_forming = offered.is_some_and(|offered| offered.is_on() && !offered.is_established());
            let has_ended = offered.is_some_and(|offered| offered.succeeds(charter));
            return match charter.is_on() {
                false => Ok(()),
                true if charter.is_established() && !has_ended && (is_forming || !may_leave) => Err(Objection::Foreign),
                true => self.leave_to_follow(new_id),
            };
        };
        match self.objection_to(upstream, own_offset) {
            Some(_) if may_leave => return self.leave_to_follow(new_id),
            Some(objection) => return Err(objection),
            None if upstream.is_leading => {
                self.raise_fence(upstream.charter.epoch);
                if !self.is_intact() {
                    self.integrity = Integrity::RegainedAt(upstream.offset);
                }
            }
            None => {}
        }
        Ok(())
    }

    /// The server has been told the old id. It would enrol that, and no election would ever find it.
    fn leave_to_follow(&mut self, new_id: MemberId) -> Result<(), Objection> {
        self.leave(new_id);
        Err(Objection::Renamed)
    }

    fn objection_to(&self, upstream: &Standing, own_offset: u64) -> Option<Objection> {
        let (fence, is_on) = (self.pledge.fence, upstream.charter.is_on());
        let own_position = (self.charter().epoch, if self.is_intact() { own_offset } else { 0 });
        if is_on && upstream.charter.epoch < fence {
            Some(Objection::Superseded(fence))
        } else if upstream.is_leading || !self.charter().is_on() {
            None
        } else if is_on && (self.is_voter() || !upstream.is_intact) {
            Some(Objection::Unelected)
        } else {
            (upstream.position() < own_position).then_some(Objection::Behind)
        }
    }

    /// A charter has come in the stream, or with a snapshot.
    pub fn adopt(&mut self, mut charter: Charter) {
        // Stale data is catching up. The end of an earlier group must not free it from its promises to this one.
        if self.charter().is_on() && self.charter().succeeds(&charter) {
            return;
        }
        if charter.group == 0 {
            charter.ended = std::mem::take(&mut self.pledge.charter.ended);
        }
        if charter.group != self.charter().group {
            (self.pledge.fence, self.pledge.elector) = (0, 0);
        }
        if !charter.is_on() {
            self.integrity = Integrity::Intact;
        }
        self.raise_fence(charter.epoch);
        self.pledge.charter = charter;
    }

    /// It holds the stream of the server that it follows up to `offset`: on disk, if that is what it acknowledges.
    pub fn reach(&mut self, offset: u64) {
        if matches!(self.integrity, Integrity::RegainedAt(needed) if offset >= needed) {
            self.integrity = Integrity::Intact;
        }
    }

    /// It has dropped its data to make room for a snapshot, which ends no earlier than `offset`.
    pub fn drop_data(&mut self, offset: u64) {
        if self.is_intact() && self.charter().is_on() {
            (self.integrity, self.pledge.keeping) = (Integrity::RegainedAt(offset), Keeping::Nowhere);
        }
    }

    /// Its link to the server that it followed has ended.
    pub fn lose_upstream(&mut self) {
        if !self.is_intact() {
            self.integrity = Integrity::Lost;
        }
    }

    fn raise_fence(&mut self, epoch: u64) {
        if epoch > self.pledge.fence {
            (self.pledge.fence, self.pledge.elector) = (epoch, 0);
        }
    }
}

/// Elections.
impl Member {
    /// If it succeeds, the member must take nothing more from the server that it has been following.
    pub fn fence(&mut self, epoch: u64, elector: u64) -> Result<(), Objection> {
        let Pledge { fence, elector: earlier, charter, .. } = &self.pledge;
        let is_repeated = epoch == *fence && elector == *earlier && charter.epoch < epoch;
        if charter.group == 0 {
            return Err(Objection::Unfenced);
        } else if epoch <= *fence && !is_repeated {
            return Err(Objection::Superseded(*fence));
        }
        (self.pledge.fence, self.pledge.elector, self.lead) = (epoch, elector, None);
        Ok(())
    }

    pub fn promote(&mut self, epoch: u64, elector: u64, now_ms: u64) -> Result<(), Objection> {
        let Pledge { fence, elector: fenced_by, charter, .. } = &self.pledge;
        if (epoch, elector) != (*fence, *fenced_by) || charter.epoch >= epoch {
            return Err(Objection::Unfenced);
        }
        self.begin_to_lead(epoch, now_ms)
    }

    /// The primary, which has stopped for good with this member holding its whole stream, passes its epoch on.
    pub fn take_over(&mut self, from: &Standing, own_offset: u64, now_ms: u64) -> Result<(), Objection> {
        let epoch = self.charter().epoch;
        if from.charter != *self.charter() || from.offset != own_offset {
            return Err(Objection::Unelected);
        } else if self.pledge.fence > epoch {
            return Err(Objection::Superseded(self.pledge.fence));
        }
        self.begin_to_lead(epoch, now_ms)
    }

    fn begin_to_lead(&mut self, epoch: u64, now_ms: u64) -> Result<(), Objection> {
        if !self.is_intact() {
            return Err(Objection::NotIntact);
        }
        self.pledge.charter.epoch = epoch;
        self.lead = self.charter().is_on().then(|| Lead::new(self.pledge.member, now_ms));
        Ok(())
    }

    /// A person accepts that writes which this member lacks are lost. It leads, and enrols voters afresh.
    pub fn force(&mut self, now_ms: u64) {
        self.raise_fence(self.pledge.fence + FORCED_EPOCHS);
        let Pledge { member, fence, charter, .. } = &mut self.pledge;
        (charter.epoch, charter.voters) = (*fence, vec![*member]);
        (self.integrity, self.lead) = (Integrity::Intact, Some(Lead::new(*member, now_ms)));
    }

    /// Only an election, or a successor's handing back, makes it lead again.
    pub fn step_down(&mut self) {
        self.lead = None;
    }
}

/// Leading.
impl Member {
    /// A primary turns quorum durability on.
    pub fn found(&mut self, group: u64, wanted: usize, now_ms: u64) {
        let earlier = std::iter::once(&self.charter().group).chain(&self.charter().ended);
        let ended = earlier.copied().filter(|&group| group != 0).take(MOST_ENDED_GROUPS).collect();
        self.adopt(Charter { group, epoch: 0, wanted, voters: vec![self.pledge.member], ended });
        (self.integrity, self.lead) = (Integrity::Intact, Some(Lead::new(self.pledge.member, now_ms)));
    }

    /// A replica has introduced itself, which may show that this member must not lead.
    pub fn meet(&mut self, replica: &Standing) {
        let own = &self.pledge.charter;
        let is_superseded = match replica.charter.group == own.group {
            true => replica.fence > own.epoch,
            false if own.succeeds(&replica.charter) => false,
            false => replica.is_voter() && replica.charter.is_established() && !own.is_established(),
        };
        match &mut self.lead {
            _ if is_superseded => self.lead = None,
            Some(lead) if replica.charter != *own => lead.restate(),
            _ => {}
        }
    }

    /// Works out what is committed, given how much of the stream this member holds itself.
    pub fn commit(&mut self, own_held_offset: u64) {
        if let Some(lead) = &mut self.lead {
            lead.commit(&self.pledge.charter, own_held_offset);
        }
    }

    /// If a charter is due, gives it to `append`, which returns the offset at which it ends in the stream.
    ///
    /// `wanted` is how many voters there are to be, or 0 to turn quorum durability off.
    pub fn govern(&mut self, wanted: usize, now_ms: u64, append: impl FnOnce(&Charter) -> u64) {
        let Some(lead) = &mut self.lead else { return };
        if let Some(charter) = lead.next_charter(&self.pledge.charter, wanted, now_ms) {
            lead.note_charter(append(&charter));
            self.lead.take_if(|_| !charter.is_on());
            self.pledge.charter = charter;
        }
    }
}
