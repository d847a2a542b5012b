//! What an element does to the registers.

use super::INDEX_BITS;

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
        let hash = murmur_64a(element);
        let value = ((hash >> INDEX_BITS).trailing_zeros() + 1).min(Self::MOST_VALUE);
        Self { index: (hash % (1 << INDEX_BITS)) as usize, value: value as u8 }
    }
}

/// Austin Appleby's MurmurHash64A, with the seed that the format fixes.
#[inline]
fn murmur_64a(bytes: &[u8]) -> u64 {
    const SEED: u64 = 0xadc8_3b19;
    let multiply = |number: u64| number.wrapping_mul(0xc6a4_a793_5bd1_e995);
    let fold_down = |number: u64| number ^ number >> 47;
    let (words, rest) = bytes.as_chunks();
    let mixed = words.iter().map(|&word| multiply(fold_down(multiply(u64::from_le_bytes(word)))));
    let mut hash = mixed.fold(SEED ^ multiply(bytes.len() as u64), |hash, word| multiply(hash ^ word));
    if !rest.is_empty() {
        hash = multiply(hash ^ rest.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)));
    }
    fold_down(multiply(fold_down(hash)))
}
