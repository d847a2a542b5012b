//! LZF, the compression of long strings in RDB files and of the inner nodes of lists.
//!
//! ```text
//! 000LLLLL + bytes              L + 1 literal bytes
//! LLLDDDDD DDDDDDDD             repeat L + 2 bytes from D + 1 bytes back, where L is 1 to 6
//! 111DDDDD LLLLLLLL DDDDDDDD    repeat L + 9 bytes from D + 1 bytes back
//! ```
//!
//! A repeat may overlap the bytes it produces. There is no header, so the original length is stored elsewhere.

use std::{error, fmt};

const MAX_LITERAL_BYTES: usize = 32;
const MAX_SHORT_REPEAT_BYTES: usize = 8;
const MAX_REPEAT_BYTES: usize = 264;
const MAX_DISTANCE_BYTES: usize = 8192;

/// Less than this does not pay for storing the original length and for decompressing.
const MIN_SAVING_BYTES: usize = 8;

/// The shortest repeat looked for. One of three bytes usually saves no more than the literal header it causes.
const PROBE_BYTES: usize = 4;

/// A claimed length above this is checked against the input before it is allocated.
const MAX_UNCHECKED_BYTES: usize = 128 * 1024;

/// The input is not LZF, or is not of the stated length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Corrupt;

impl fmt::Display for Corrupt {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("invalid LZF data")
    }
}

impl error::Error for Corrupt {}

/// Compresses `input`, if that saves at least 8 bytes. The result has spare capacity, so shrink it to keep it.
pub fn compress(input: &[u8]) -> Option<Vec<u8>> {
    // The table is cleared on every call, so its size follows the input's.
    match input.len() {
        ..=MIN_SAVING_BYTES => None,
        length if length <= 256 => compress_with::<256>(input),
        length if length <= 2048 => compress_with::<2048>(input),
        _ => compress_with::<8192>(input),
    }
}

fn compress_with<const SLOTS: usize>(input: &[u8]) -> Option<Vec<u8>> {
    // Where each probe was last seen. Sixteen bits span the window, and a stale position fails the comparison.
    let mut last_seen = [0u16; SLOTS];
    let slot = |probe: u32| (probe.wrapping_mul(0x9E37_79B1) >> (32 - SLOTS.ilog2())) as usize;
    let probe_at = |position: usize| input.get(position..)?.first_chunk().copied().map(u32::from_le_bytes);

    let mut output = Vec::with_capacity(input.len() + input.len().div_ceil(MAX_LITERAL_BYTES));
    let (mut written, mut position) = (0, 1);
    while let Some(probe) = probe_at(position) {
        let seen = std::mem::replace(&mut last_seen[slot(probe)], position as u16);
        let distance = usize::from((position as u16).wrapping_sub(seen));
        if !(1..=MAX_DISTANCE_BYTES).contains(&distance) || probe_at(position - distance) != Some(probe) {
            // Stride faster through data that is not repeating, but never so fast as to miss a change in it.
            position += 1 + ((position - written) / 64).min(16);
            continue;
        }
        let ahead = &input[position..input.len().min(position + MAX_REPEAT_BYTES)];
        let length = PROBE_BYTES + common_prefix(&ahead[PROBE_BYTES..], &input[position - distance + PROBE_BYTES..]);
        write_literals(&mut output, &input[written..position]);
        write_repeat(&mut output, distance, length);
        position += length;
        written = position;
    }
    if output.len() + (input.len() - written) + MIN_SAVING_BYTES > input.len() {
        return None;
    }
    write_literals(&mut output, &input[written..]);
    (output.len() + MIN_SAVING_BYTES <= input.len()).then_some(output)
}

#[inline]
fn common_prefix(left: &[u8], right: &[u8]) -> usize {
    let mut length = 0;
    for (&left, &right) in left.as_chunks().0.iter().zip(right.as_chunks().0) {
        match u64::from_le_bytes(left) ^ u64::from_le_bytes(right) {
            0 => length += 8,
            difference => return length + difference.trailing_zeros() as usize / 8,
        }
    }
    length + left[length..].iter().zip(&right[length..]).take_while(|(left, right)| left == right).count()
}

#[inline]
fn write_literals(output: &mut Vec<u8>, bytes: &[u8]) {
    for run in bytes.chunks(MAX_LITERAL_BYTES) {
        output.push(run.len() as u8 - 1);
        output.extend_from_slice(run);
    }
}

#[inline]
fn write_repeat(output: &mut Vec<u8>, distance: usize, length: usize) {
    let [high, low] = (distance as u16 - 1).to_be_bytes();
    if length <= MAX_SHORT_REPEAT_BYTES {
        output.extend_from_slice(&[(length as u8 - 2) << 5 | high, low]);
    } else {
        output.extend_from_slice(&[0xE0 | high, (length - 9) as u8, low]);
    }
}

/// Expands `input`, which must give exactly `length` bytes. Neither needs to be trusted.
pub fn decompress(mut input: &[u8], length: usize) -> Result<Vec<u8>, Corrupt> {
    if length > MAX_UNCHECKED_BYTES && measure(input)? != length {
        return Err(Corrupt);
    }
    let mut output = vec![0; length];
    let mut written = 0;
    while !input.is_empty() {
        let (token, rest) = Token::read(input, written)?;
        let end = written + token.length();
        if end > length {
            return Err(Corrupt);
        }
        match token {
            Token::Literal { .. } => copy_literal(&input[1..], &mut output[written..], end - written),
            Token::Repeat { distance, .. } => copy_repeat(&mut output, written - distance, written, end),
        }
        (input, written) = (rest, end);
    }
    if written == length { Ok(output) } else { Err(Corrupt) }
}

/// The length that `input` expands to.
fn measure(mut input: &[u8]) -> Result<usize, Corrupt> {
    let mut length = 0;
    while !input.is_empty() {
        let (token, rest) = Token::read(input, length)?;
        (input, length) = (rest, length + token.length());
    }
    Ok(length)
}

#[derive(Clone, Copy)]
enum Token {
    Literal { length: usize },
    Repeat { length: usize, distance: usize },
}

impl Token {
    /// The first token of `input` and what follows it, when `written` bytes have been produced.
    #[inline]
    fn read(input: &[u8], written: usize) -> Result<(Self, &[u8]), Corrupt> {
        let (first, length, low, rest) = match *input {
            [first @ ..0x20, ref rest @ ..] => {
                let length = usize::from(first) + 1;
                return Ok((Self::Literal { length }, rest.get(length..).ok_or(Corrupt)?));
            }
            [first @ ..0xE0, low, ref rest @ ..] => (first, usize::from(first >> 5) + 2, low, rest),
            [first, extra, low, ref rest @ ..] => (first, usize::from(extra) + 9, low, rest),
            _ => return Err(Corrupt),
        };
        let distance = usize::from(u16::from_be_bytes([first & 0x1F, low])) + 1;
        if distance <= written { Ok((Self::Repeat { length, distance }, rest)) } else { Err(Corrupt) }
    }

    #[inline]
    fn length(self) -> usize {
        let (Self::Literal { length } | Self::Repeat { length, .. }) = self;
        length
    }
}

/// Copying a fixed size needs no call to memcpy, and the next token overwrites the excess.
const BLOCK_BYTES: usize = MAX_LITERAL_BYTES;

#[inline]
fn copy_literal(input: &[u8], output: &mut [u8], length: usize) {
    match (input.first_chunk::<BLOCK_BYTES>(), output.first_chunk_mut()) {
        (Some(from), Some(to)) => *to = *from,
        _ => output[..length].copy_from_slice(&input[..length]),
    }
}

#[inline]
fn copy_repeat(output: &mut [u8], source: usize, mut written: usize, end: usize) {
    if end - written <= BLOCK_BYTES.min(written - source) && written + BLOCK_BYTES <= output.len() {
        return output.copy_within(source..source + BLOCK_BYTES, written);
    }
    // Where the repeat overlaps itself, each pass doubles what can be copied.
    while written < end {
        let length = (end - written).min(written - source);
        output.copy_within(source..source + length, written);
        written += length;
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::{Index, select};

    use super::*;

    fn noise(seed: u64, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        fastrand::Rng::with_seed(seed).fill(&mut bytes);
        bytes
    }

    #[test]
    fn reads_each_kind_of_token() {
        assert_eq!(decompress(b"", 0).unwrap(), b"");
        assert_eq!(decompress(b"\x02abc\x20\x02", 6).unwrap(), b"abcabc");
        assert_eq!(decompress(b"\x01ab\xC0\x01\x00!", 11).unwrap(), b"ababababab!");
        assert_eq!(decompress(b"\x00a\xE0\xFF\x00", 265).unwrap(), [b'a'; 265]);
    }

    #[test]
    fn refuses_what_is_cut_short_or_reaches_before_the_start() {
        for (input, length) in [(&b"\x02ab"[..], 3), (b"\x00a\x20", 4), (b"\x00a\xE0\x00", 10), (b"\x00a\x20\x01", 4)] {
            assert_eq!(decompress(input, length), Err(Corrupt), "{}", input.escape_ascii());
        }
    }

    #[test]
    fn refuses_a_wrong_length_without_allocating_it() {
        for length in [0, 5, 7, 1 << 46, usize::MAX] {
            assert_eq!(decompress(b"\x02abc\x20\x02", length), Err(Corrupt), "{length}");
        }
    }

    #[test]
    fn compresses_only_to_save_eight_bytes() {
        assert_eq!(compress(&[b'a'; 12]), None);
        assert_eq!(compress(&[b'a'; 13]).unwrap(), b"\x00a\xE0\x03\x00");
        assert_eq!(compress(&noise(1, 10_000)), None);
    }

    #[test]
    fn repeats_reach_to_the_edge_of_the_window_and_no_further() {
        let compressed_bytes = |distance: usize| {
            let input = [noise(1, 50), vec![0; distance - 50], noise(1, 50)].concat();
            let compressed = compress(&input).unwrap();
            assert!(decompress(&compressed, input.len()).unwrap() == input);
            compressed.len()
        };
        assert!(compressed_bytes(MAX_DISTANCE_BYTES) + 40 < compressed_bytes(MAX_DISTANCE_BYTES + 1));
    }

    #[test]
    fn keeps_finding_repeats_after_positions_wrap() {
        let records = (0..30_000).flat_map(|number| format!("{{\"user\":{number},\"active\":true}}").into_bytes());
        let input: Vec<u8> = noise(1, 70_000).into_iter().chain(records).collect();
        let compressed = compress(&input).unwrap();
        assert!(compressed.len() < input.len() / 3, "{} of {}", compressed.len(), input.len());
        assert!(decompress(&compressed, input.len()).unwrap() == input);
    }

    /// Noise and repeats, with lengths and distances around the limits of each token.
    fn compressible() -> impl Strategy<Value = Vec<u8>> {
        let size = || (select(&[1, 3, 8, 32, 264, 8192]), 0..=1usize).prop_map(|(size, nudge)| size + nudge);
        vec((any::<u64>(), size(), size(), size()), 0..6).prop_map(|pieces| {
            let mut bytes = Vec::new();
            for (seed, noise_bytes, distance, repeat_bytes) in pieces {
                bytes.extend(noise(seed, noise_bytes.min(300)));
                let distance = distance.min(bytes.len());
                (0..repeat_bytes).for_each(|_| bytes.push(bytes[bytes.len() - distance]));
            }
            // Enough saving to outweigh the noise.
            bytes.splice(0..0, [0; 100]);
            bytes
        })
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(512))]

        #[test]
        fn decompressing_undoes_compressing(input in compressible()) {
            let compressed = compress(&input).unwrap();
            prop_assert!(decompress(&compressed, input.len()).unwrap() == input);
        }

        #[test]
        fn damage_gives_an_error_or_the_stated_length(input in compressible(), at: Index, byte: u8) {
            let mut compressed = compress(&input).unwrap();
            let at = at.index(compressed.len());
            prop_assert_eq!(decompress(&compressed[..at], input.len()), Err(Corrupt));
            compressed[at] = byte;
            let length = decompress(&compressed, input.len()).ok().map(|output| output.len());
            prop_assert_eq!(length, measure(&compressed).ok().filter(|&length| length == input.len()));
        }
    }
}
