//! A place in a walk, as a number below 2^53.
//!
//! ```text
//! | hash slot: 14 bits | hash: 39 bits |
//! ```
//!
//! A table reads and gives only the hash. The slot is for a walk over one table for each hash slot.

use super::HASH_BITS;
use crate::HASH_SLOTS;

/// A walk starts and ends at [`Cursor::START`], and meets every item that stays in its table meanwhile, whatever else is
/// added or removed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cursor(u64);

impl Cursor {
    pub const START: Self = Self(0);

    pub fn new(number: u64) -> Self {
        Self(number % ((HASH_SLOTS as u64) << HASH_BITS))
    }

    pub fn number(self) -> u64 {
        self.0
    }

    pub(super) fn at_hash(hash: u64) -> Self {
        Self(hash % (1 << HASH_BITS))
    }

    pub(super) fn hash(self) -> u64 {
        self.0 % (1 << HASH_BITS)
    }

    pub fn hash_slot(self) -> u16 {
        (self.0 >> HASH_BITS) as u16
    }

    /// The same hash, in the table of `slot`.
    pub fn in_slot(self, slot: u16) -> Self {
        Self::new(u64::from(slot) << HASH_BITS | self.hash())
    }

    /// Skips to the start of `slot`, unless it is there or further already.
    pub fn no_earlier_than(self, slot: u16) -> Self {
        Self(self.0.max(Self::START.in_slot(slot).0))
    }

    /// For what the table of `slot` has answered: its end is the start of the next slot, or after the last, the end.
    pub fn across_slots(self, slot: u16) -> Self {
        self.in_slot(slot + u16::from(self == Self::START))
    }
}
