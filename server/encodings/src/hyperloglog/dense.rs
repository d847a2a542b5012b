//! Every register, four to each three bytes. Those read as one little-endian number, with the first register lowest.

use super::{Observation, REGISTERS};

pub const BYTES: usize = REGISTERS / 4 * 3;

#[inline]
pub fn groups(body: &[u8]) -> impl Iterator<Item = [u8; 4]> {
    body.as_chunks().0.iter().map(|&group| unpack(group))
}

#[inline]
fn unpack([low, middle, high]: [u8; 3]) -> [u8; 4] {
    let number = u32::from_le_bytes([low, middle, high, 0]);
    [0, 6, 12, 18].map(|shift| (number >> shift) as u8 % 64)
}

#[inline]
pub fn pack(values: [u8; 4]) -> [u8; 3] {
    let [low, middle, high, _] = values.iter().rfold(0, |number, &value| number << 6 | u32::from(value)).to_le_bytes();
    [low, middle, high]
}

/// Returns whether the register was lower.
#[inline]
pub fn raise(body: &mut [u8], Observation { index, value }: Observation) -> bool {
    let group = &mut body.as_chunks_mut().0[index / 4];
    let mut values = unpack(*group);
    let was_lower = values[index % 4] < value;
    if was_lower {
        values[index % 4] = value;
        *group = pack(values);
    }
    was_lower
}
