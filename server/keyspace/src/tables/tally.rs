//! What each slot holds, summed over runs of 32 slots, of 1,024 and of all.
//!
//! So the next slot that has keys or something due, or the slot of the nth key, is found without loading a table.

use keelkv_encodings::{Among, HASH_SLOTS, Table};

use crate::Entry;

const FAN_OUT_BITS: usize = 5;
const LEVELS: usize = 4;

#[derive(Clone, Copy)]
pub(super) struct Figures {
    pub keys: usize,
    pub deadlines: usize,
    /// A time before which no key is due.
    pub earliest_ms: u64,
}

impl Default for Figures {
    fn default() -> Self {
        Self { keys: 0, deadlines: 0, earliest_ms: u64::MAX }
    }
}

impl Figures {
    pub fn of(table: &Table<Entry>) -> Self {
        let earliest_ms = table.earliest_deadline_ms().unwrap_or(u64::MAX);
        Self { keys: table.len(), deadlines: table.deadlines(), earliest_ms }
    }

    #[inline]
    pub fn of_key(deadline_ms: Option<u64>) -> Self {
        Self { keys: 1, deadlines: deadline_ms.is_some().into(), earliest_ms: deadline_ms.unwrap_or(u64::MAX) }
    }

    #[inline]
    pub fn count(&self, among: Among) -> usize {
        if among == Among::All { self.keys } else { self.deadlines }
    }

    #[inline]
    pub fn plus(self, other: &Self) -> Self {
        Self {
            keys: self.keys + other.keys,
            deadlines: self.deadlines + other.deadlines,
            earliest_ms: self.earliest_ms.min(other.earliest_ms),
        }
    }

    #[inline]
    pub fn minus(self, other: &Self) -> Self {
        Self { keys: self.keys - other.keys, deadlines: self.deadlines - other.deadlines, ..self }
    }
}

/// Single slots first. The default has no room, and only answers that there is nothing.
#[derive(Default)]
pub(super) struct Tally([Box<[Figures]>; LEVELS]);

impl Tally {
    pub fn new() -> Self {
        Self(std::array::from_fn(|level| vec![Figures::default(); run_of(HASH_SLOTS - 1, level) + 1].into()))
    }

    pub fn total(&self) -> Figures {
        self.0[LEVELS - 1].first().copied().unwrap_or_default()
    }

    /// Makes one change to a slot and to each run that it is in.
    #[inline]
    pub fn change(&mut self, slot: u16, change: impl Fn(Figures) -> Figures) {
        for (level, runs) in self.0.iter_mut().enumerate() {
            let figures = &mut runs[run_of(slot.into(), level)];
            *figures = change(*figures);
        }
    }

    /// The one way in which an earliest time moves later.
    pub fn set(&mut self, slot: u16, mut figures: Figures) {
        for (level, runs) in self.0.iter_mut().enumerate() {
            runs[run_of(slot.into(), level)] = figures;
            let siblings = runs[run_of(slot.into(), level + 1) << FAN_OUT_BITS..].iter().take(1 << FAN_OUT_BITS);
            figures = siblings.fold(Figures::default(), Figures::plus);
        }
    }

    /// The first slot from `first` on that `is_wanted`, which must also hold for any run that has such a slot.
    pub fn next(&self, first: u16, is_wanted: impl Fn(&Figures) -> bool) -> Option<u16> {
        let mut slot = usize::from(first);
        while slot < self.0[0].len() {
            match (0..LEVELS).rfind(|&level| !is_wanted(&self.0[level][run_of(slot, level)])) {
                Some(level) => slot = (run_of(slot, level) + 1) << (level * FAN_OUT_BITS),
                None => return Some(slot as u16),
            }
        }
        None
    }

    /// A slot, each as likely as its share of the keys.
    pub fn random(&self, among: Among) -> Option<u16> {
        let (mut rank, mut run) = (fastrand::choice(0..self.total().count(among))?, 0);
        for runs in self.0.iter().rev() {
            run <<= FAN_OUT_BITS;
            while let Some(rest) = rank.checked_sub(runs[run].count(among)) {
                (rank, run) = (rest, run + 1);
            }
        }
        Some(run as u16)
    }

    pub fn memory_bytes(&self) -> usize {
        self.0.iter().map(|runs| size_of_val(&**runs)).sum()
    }
}

#[inline]
fn run_of(slot: usize, level: usize) -> usize {
    slot >> (level * FAN_OUT_BITS)
}
