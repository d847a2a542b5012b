//! Bytes read as bits. Bit 0 is the highest bit of the first byte, so a field of several bits is big-endian.

use std::ops::Range;

/// How many of `bits`, which must lie within `bytes`, are set.
pub fn count_ones(bytes: &[u8], bits: Range<usize>) -> usize {
    if bits.is_empty() {
        return 0;
    }
    let span = &bytes[bits.start / 8..bits.end.div_ceil(8)];
    let before = span[0] & !(0xff >> (bits.start % 8));
    let after = span[span.len() - 1] & (0x7f >> ((bits.end - 1) % 8));
    count_with_best_instructions(span) - (before.count_ones() + after.count_ones()) as usize
}

/// The oldest x86-64, which the build assumes, has no instruction that counts bits.
fn count_with_best_instructions(bytes: &[u8]) -> usize {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("popcnt") {
        #[target_feature(enable = "avx2,popcnt")]
        fn count_with_avx2(bytes: &[u8]) -> usize {
            count_by_words(bytes)
        }
        // SAFETY: the processor has both features.
        return unsafe { count_with_avx2(bytes) };
    }
    count_by_words(bytes)
}

#[inline(always)]
fn count_by_words(bytes: &[u8]) -> usize {
    let (words, rest) = bytes.as_chunks();
    let in_words: usize = words.iter().map(|&word| u64::from_ne_bytes(word).count_ones() as usize).sum();
    in_words + rest.iter().map(|byte| byte.count_ones() as usize).sum::<usize>()
}

/// The first of `bits`, which must lie within `bytes`, that is `wanted`.
pub fn find(bytes: &[u8], bits: Range<usize>, wanted: bool) -> Option<usize> {
    if bits.is_empty() {
        return None;
    }
    let unwanted = if wanted { 0 } else { 0xff };
    let mut index = bits.start / 8;
    let mut matches = (bytes[index] ^ unwanted) & (0xff >> (bits.start % 8));
    if matches == 0 {
        index += 1 + first_other_than(&bytes[index + 1..bits.end.div_ceil(8)], unwanted)?;
        matches = bytes[index] ^ unwanted;
    }
    Some(8 * index + matches.leading_zeros() as usize).filter(|&position| position < bits.end)
}

fn first_other_than(bytes: &[u8], unwanted: u8) -> Option<usize> {
    const BLOCK_BYTES: usize = 32;
    let blocks = bytes.as_chunks::<BLOCK_BYTES>().0.iter();
    let skipped = BLOCK_BYTES * blocks.take_while(|&&block| block == [unwanted; BLOCK_BYTES]).count();
    Some(skipped + bytes[skipped..].iter().position(|&byte| byte != unwanted)?)
}

/// The number in `bits`, of which there are 1 to 64. Those past the end of `bytes` are zero.
#[inline]
pub fn read_field(bytes: &[u8], bits: Range<usize>) -> u64 {
    let (window, bits_after) = window(bytes, &bits);
    (window >> bits_after) as u64 & (u64::MAX >> (64 - bits.len()))
}

/// Puts the low bits of `number` in `bits`, of which there are 1 to 64, all within `bytes`.
#[inline]
pub fn write_field(bytes: &mut [u8], bits: Range<usize>, number: u64) {
    let (window, bits_after) = window(bytes, &bits);
    let mask = u128::from(u64::MAX >> (64 - bits.len())) << bits_after;
    let window = (window & !mask) | ((u128::from(number) << bits_after) & mask);
    for (index, byte) in bytes[bits.start / 8..bits.end.div_ceil(8)].iter_mut().rev().enumerate() {
        *byte = (window >> (8 * index)) as u8;
    }
}

/// The bytes that `bits` touch, as one number, and how many of its bits come after them.
#[inline]
fn window(bytes: &[u8], bits: &Range<usize>) -> (u128, usize) {
    let touched = (bits.start / 8..bits.end.div_ceil(8)).map(|index| bytes.get(index).copied().unwrap_or(0));
    (touched.fold(0, |window, byte| window << 8 | u128::from(byte)), bits.end.next_multiple_of(8) - bits.end)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn bits_of(bytes: &[u8]) -> Vec<bool> {
        bytes.iter().flat_map(|byte| (0..8).rev().map(move |place| byte >> place & 1 == 1)).collect()
    }

    /// Long runs of equal bytes, so that a search has blocks to skip.
    fn runs() -> impl Strategy<Value = Vec<u8>> {
        let run = (prop_oneof![Just(0), Just(0xff), any::<u8>()], 1..80usize);
        proptest::collection::vec(run.prop_map(|(byte, length)| vec![byte; length]), 1..5).prop_map(|all| all.concat())
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(512))]

        #[test]
        fn counts_and_finds_as_in_an_array_of_bits(bytes in runs(), start: usize, length: usize, wanted: bool) {
            let model = bits_of(&bytes);
            let start = start % model.len();
            let bits = start..start + length % (model.len() - start + 1);
            prop_assert_eq!(count_ones(&bytes, bits.clone()), bits.clone().filter(|&bit| model[bit]).count());
            prop_assert_eq!(find(&bytes, bits.clone(), wanted), bits.clone().find(|&bit| model[bit] == wanted));
        }

        #[test]
        fn a_field_changes_its_own_bits_only(mut bytes: [u8; 12], start in 0..32usize, width in 1..=64usize, new: u64) {
            let mut model = bits_of(&bytes);
            (0..width).for_each(|place| model[start + width - 1 - place] = new >> place & 1 == 1);
            write_field(&mut bytes, start..start + width, new);
            prop_assert_eq!(bits_of(&bytes), model);
            prop_assert_eq!(read_field(&bytes, start..start + width), new << (64 - width) >> (64 - width));
        }
    }
}
