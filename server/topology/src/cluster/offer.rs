//! The handover that ends an atomic move, once the target has every key.
//!
//! The source offers the slots at a stated epoch, and serves them no more. The target takes them only at that epoch,
//! and only for a limited time. A source that gets no answer learns the outcome from the bus: a claim if there was
//! one, or else by an inquiry after the target's time is up. The offer is in the record, so it outlasts a restart.

use std::fmt;
use std::str::FromStr;

use super::inquiry::{Finding, Inquiry};
use super::{Cluster, MOST_EPOCH, NodeId, Slots};
use crate::Malformed;

/// As text it is one word: `target,epoch,life,0-99,200`.
#[derive(Clone, Debug)]
pub(super) struct Offer {
    slots: Slots,
    target: NodeId,
    epoch: u64,
    life_ms: u64,
    made_ms: u64,
    inquiry: Option<Inquiry>,
}

impl Offer {
    pub fn renewed(self, now_ms: u64) -> Self {
        Self { made_ms: now_ms, ..self }
    }
}

impl fmt::Display for Offer {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        write!(output, "{},{},{},{}", self.target, self.epoch, self.life_ms, self.slots.to_string().replace(' ', ","))
    }
}

impl FromStr for Offer {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let [target, epoch, life_ms, slots] = text.splitn(4, ',').collect::<Vec<_>>()[..] else {
            return Err(Malformed);
        };
        let number = |digits: &str| digits.parse().ok().filter(|&number| number <= i64::MAX as u64).ok_or(Malformed);
        let (slots, target) = (slots.replace(',', " ").parse()?, target.parse()?);
        Ok(Self { slots, target, epoch: number(epoch)?, life_ms: number(life_ms)?, made_ms: 0, inquiry: None })
    }
}

/// The source's part.
impl Cluster {
    /// Returns the epoch, unless this is no time to give slots away. The target must not take them after `life_ms`.
    pub fn offer(&mut self, slots: Slots, target: NodeId, least_epoch: u64, life_ms: u64) -> Option<u64> {
        if !self.is_fit_to_move_slots() || !slots.without(&self.me.slots).is_empty() || least_epoch > MOST_EPOCH {
            return None;
        }
        let epoch = least_epoch.max(self.current_epoch + 1);
        self.offer = Some(Offer { slots, target, epoch, life_ms, made_ms: self.now_ms, inquiry: None });
        self.note_change();
        Some(epoch)
    }

    /// The slots that may or may not be this node's.
    #[inline]
    pub fn offered(&self) -> Option<&Slots> {
        self.offer.as_ref().map(|offer| &offer.slots)
    }

    /// For one that was refused or never sent, or whose slots have gone.
    pub fn withdraw_offer(&mut self) {
        if self.offer.take().is_some() {
            self.note_change();
        }
    }

    /// The slots go only once the bus has the target's claim. Were it to fail before that, nobody would know of its epoch,
    /// and this node would have the only copy.
    pub fn expect_claim(&mut self) {
        if let Some(target) = self.offer.as_ref().map(|offer| offer.target) {
            self.ping(target);
        }
    }

    pub(super) fn review_offer(&mut self) {
        let Some(&Offer { ref slots, target, epoch, life_ms, made_ms, inquiry }) = self.offer.as_ref() else { return };
        let finding = match inquiry {
            _ if !slots.overlaps(&self.me.slots) => Finding::NotTaken,
            _ if self.now_ms - made_ms < life_ms => return,
            None => Finding::Pending(self.inquire(target)),
            Some(inquiry) => self.pursue(inquiry),
        };
        match finding {
            Finding::Pending(inquiry) => self.offer.iter_mut().for_each(|offer| offer.inquiry = Some(inquiry)),
            Finding::NotTaken => self.withdraw_offer(),
            Finding::Unknown => {
                self.warn(
                    "The target of a move has failed during the handover, so this node keeps the slots".to_owned(),
                );
                (self.offer, self.current_epoch) = (None, self.current_epoch.max(epoch));
                self.raise_epoch();
            }
        }
    }
}

/// The target's part.
impl Cluster {
    /// Returns whether it has them now. If not, the source may offer again, above [`Self::current_epoch`].
    pub fn take_offer(&mut self, slots: &Slots, source: NodeId, epoch: u64) -> bool {
        let is_sources = self.peers.get(&source).is_some_and(|node| slots.without(&node.slots).is_empty());
        if !is_sources || !self.is_fit_to_move_slots() || epoch <= self.current_epoch || epoch > MOST_EPOCH {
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
            && self.is_stored()
            && self.is_view_current()
            && !self.may_be_behind()
    }
}
