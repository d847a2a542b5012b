//! Runs of equal registers. Each length and value is stored less one.
//!
//! ```text
//! 00llllll             1 to 64 zeros
//! 01llllll llllllll    1 to 16,384 zeros
//! 1vvvvvll             1 to 4 registers with a value from 1 to 32
//! ```

use std::ops::Range;

use super::{HEADER_BYTES, Invalid, Observation, REGISTERS};

/// With every register in a two-byte run of its own.
pub const MOST_BYTES: usize = 2 * REGISTERS;

const MOST_VALUE: u8 = 32;
const MOST_SHORT_ZEROS: usize = 64;
const MOST_VALUES_A_RUN: usize = 4;

#[derive(Clone, Copy)]
struct Run {
    value: u8,
    length: usize,
}

impl Run {
    /// The run at `offset`, if there is a whole one, and where the next starts.
    #[inline]
    fn read(bytes: &[u8], offset: usize) -> Option<(Self, usize)> {
        let (value, less_one, size) = match *bytes.get(offset)? {
            first @ ..0x40 => (0, usize::from(first), 1),
            first @ 0x40..0x80 => (0, usize::from(first - 0x40) << 8 | usize::from(*bytes.get(offset + 1)?), 2),
            first => ((first - 0x80) / 4 + 1, usize::from(first % 4), 1),
        };
        Some((Self { value, length: less_one + 1 }, offset + size))
    }

    /// A run of no length has no bytes.
    fn encoded(self) -> impl Iterator<Item = u8> + Clone {
        let [high, low] = (self.length.saturating_sub(1) as u16).to_be_bytes();
        let (bytes, size) = match (self.value, self.length) {
            (_, 0) => ([0, 0], 0),
            (0, ..=MOST_SHORT_ZEROS) => ([low, 0], 1),
            (0, _) => ([0x40 + high, low], 2),
            (value, _) => ([0x80 + (value - 1) * 4 + low, 0], 1),
        };
        bytes.into_iter().take(size)
    }
}

/// Each whole run from `offset` on, and the bytes that it takes.
#[inline]
fn runs(bytes: &[u8], mut offset: usize) -> impl Iterator<Item = (Run, Range<usize>)> {
    std::iter::from_fn(move || {
        let (run, next) = Run::read(bytes, offset)?;
        Some((run, std::mem::replace(&mut offset, next)..next))
    })
}

/// Shows `see` each run's registers and their value.
#[inline]
pub fn visit(body: &[u8], mut see: impl FnMut(Range<usize>, u8)) -> Result<(), Invalid> {
    let (mut registers, mut read_bytes) = (0..0, 0);
    for (run, place) in runs(body, 0) {
        (registers, read_bytes) = (registers.end..registers.end + run.length, place.end);
        if registers.end > REGISTERS {
            return Err(Invalid::Damaged);
        }
        see(registers.clone(), run.value);
    }
    if (registers.end, read_bytes) == (REGISTERS, body.len()) { Ok(()) } else { Err(Invalid::Damaged) }
}

pub fn describe(body: &[u8]) -> String {
    let described = runs(body, 0).map(|(Run { value, length }, place)| match (value, place.len()) {
        (0, 1) => format!("z:{length}"),
        (0, _) => format!("Z:{length}"),
        _ => format!("v:{value},{length}"),
    });
    described.collect::<Vec<_>>().join(" ")
}

pub enum Raise {
    Needless,
    Done,
    /// Nothing has changed.
    DoesNotFit,
}

/// Splits the run that has the register. `bytes` and `most_bytes` include the header.
pub fn raise(bytes: &mut Vec<u8>, observation: Observation, most_bytes: usize) -> Result<Raise, Invalid> {
    let Observation { index, value } = observation;
    if value > MOST_VALUE {
        return Ok(Raise::DoesNotFit);
    }
    let (mut before, mut previous_offset) = (index, HEADER_BYTES);
    let found = runs(bytes, HEADER_BYTES).find(|(run, place)| {
        let has_register = before < run.length;
        if !has_register {
            (before, previous_offset) = (before - run.length, place.start);
        }
        has_register
    });
    let (run, place) = found.ok_or(Invalid::Damaged)?;
    if run.value >= value {
        return Ok(Raise::Needless);
    }
    let parts =
        [Run { length: before, ..run }, Run { value, length: 1 }, Run { length: run.length - before - 1, ..run }];
    let encoded = parts.into_iter().flat_map(Run::encoded);
    let growth = encoded.clone().count().saturating_sub(place.len());
    if growth > 0 && bytes.len() + growth > most_bytes {
        return Ok(Raise::DoesNotFit);
    }
    bytes.splice(place, encoded);
    join_neighbours(bytes, previous_offset);
    Ok(Raise::Done)
}

/// Joins runs of one value. It looks as far as Redis does, so that the bytes are the same.
fn join_neighbours(bytes: &mut Vec<u8>, mut offset: usize) {
    const TRIES: usize = 5;
    for _ in 0..TRIES {
        let Some((left, middle)) = Run::read(bytes, offset) else { return };
        let Some((right, end)) = Run::read(bytes, middle) else { return };
        let length = left.length + right.length;
        if left.value > 0 && left.value == right.value && length <= MOST_VALUES_A_RUN {
            bytes.splice(offset..end, Run { length, ..left }.encoded());
        } else {
            offset = middle;
        }
    }
}
