//! What an element does to the registers.

use super::INDEX_BITS;

/// The format fixes it.
const SEED: u64 = 0xadc8_3b19;

/// The register at `index` is to be at least `value`.
#[derive(Clone, Copy, Debug)]
pub struct Observation {
    pub index: usize,
    pub value: u8,
}

impl Observation {
    pub const MOST_VALUE: u32 = u64::BITS - INDEX_BITS + 1;

    /// The hash's low bits choose the register, and the place of the lowest one among the others is the value.
    #[inline]
    pub fn of(element: &[u8]) -> Self {
        let hash = crate::murmur::murmur_hash_64a(element, SEED);
        let value = ((hash >> INDEX_BITS).trailing_zeros() + 1).min(Self::MOST_VALUE);
        Self { index: (hash % (1 << INDEX_BITS)) as usize, value: value as u8 }
    }
}
