//! Austin Appleby's MurmurHash64A, which stored formats fix. It has no key, so it is not for tables.

const MULTIPLIER: u64 = 0xC6A4_A793_5BD1_E995;

#[inline]
pub(crate) fn murmur_hash_64a(bytes: &[u8], seed: u64) -> u64 {
    let fold = |word: u64| word ^ word >> 47;
    let absorb = |hash: u64, word: u64| (hash ^ word).wrapping_mul(MULTIPLIER);
    let (words, tail) = bytes.as_chunks();
    let mut hash = seed ^ (bytes.len() as u64).wrapping_mul(MULTIPLIER);
    for &word in words {
        hash = absorb(hash, fold(u64::from_le_bytes(word).wrapping_mul(MULTIPLIER)).wrapping_mul(MULTIPLIER));
    }
    if !tail.is_empty() {
        hash = absorb(hash, tail.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)));
    }
    fold(fold(hash).wrapping_mul(MULTIPLIER))
}
