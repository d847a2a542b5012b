//! HyperLogLog: an estimate of how many distinct elements there have been, from 16,384 registers of six bits.
//!
//! ```text
//! | "HYLL" | 0 dense, 1 sparse | unused 3 | last estimate 8, little-endian, top bit set if stale | registers |
//! ```
//!
//! Clients can read and write these bytes as a string, so they are Redis's after any history, and are never trusted.

mod dense;
mod element;
mod estimate;
mod self_test;
mod sparse;
#[cfg(test)]
mod tests;

use std::ops::Range;

use self::element::Observation;
use self::estimate::{Histogram, estimate};
pub use self::self_test::self_test;

const INDEX_BITS: u32 = 14;
const REGISTERS: usize = 1 << INDEX_BITS;

const MAGIC: &[u8] = b"HYLL";
const ENCODING_AT: usize = 4;
const DENSE: u8 = 0;
const SPARSE: u8 = 1;
const ESTIMATE_AT: Range<usize> = 8..16;
const STALE: u64 = 1 << 63;
const HEADER_BYTES: usize = 16;

/// Nothing has been added to it.
pub const EMPTY: &[u8] = b"HYLL\x01\0\0\0\0\0\0\0\0\0\0\0\x7f\xff";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Invalid {
    /// The header is missing or wrong.
    OtherString,
    /// The sparse registers do not come to 16,384.
    Damaged,
}

pub struct HyperLogLog<B>(B);

impl<B: AsRef<[u8]>> HyperLogLog<B> {
    /// Checks the header and the length. Damage in the registers shows when they are read.
    pub fn new(bytes: B) -> Result<Self, Invalid> {
        let (header, body) = bytes.as_ref().split_at_checked(HEADER_BYTES).ok_or(Invalid::OtherString)?;
        match (header.starts_with(MAGIC), header[ENCODING_AT]) {
            (true, DENSE) if body.len() == dense::BYTES => Ok(Self(bytes)),
            (true, SPARSE) if body.len() <= sparse::MOST_BYTES => Ok(Self(bytes)),
            (true, SPARSE) => Err(Invalid::Damaged),
            _ => Err(Invalid::OtherString),
        }
    }

    pub fn into_bytes(self) -> B {
        self.0
    }

    pub fn copy(&self) -> HyperLogLog<Vec<u8>> {
        HyperLogLog(self.0.as_ref().to_vec())
    }

    pub fn is_dense(&self) -> bool {
        self.0.as_ref()[ENCODING_AT] == DENSE
    }

    fn body(&self) -> &[u8] {
        &self.0.as_ref()[HEADER_BYTES..]
    }

    fn estimate_field(&self) -> u64 {
        u64::from_le_bytes(self.0.as_ref()[ESTIMATE_AT].try_into().expect("the field has eight bytes"))
    }

    /// The last estimate, unless a register has changed since.
    pub fn remembered_estimate(&self) -> Option<u64> {
        Some(self.estimate_field()).filter(|field| field & STALE == 0)
    }

    pub fn estimate(&self) -> Result<u64, Invalid> {
        let mut histogram: Histogram = [0; _];
        if self.is_dense() {
            dense::groups(self.body()).flatten().for_each(|value| histogram[usize::from(value)] += 1);
        } else {
            sparse::visit(self.body(), |run, value| histogram[usize::from(value)] += run.len() as u32)?;
        }
        Ok(estimate(&histogram))
    }

    /// The sparse encoding's runs, as `PFDEBUG DECODE` shows them. `None` if it is dense.
    pub fn describe_runs(&self) -> Option<String> {
        (!self.is_dense()).then(|| sparse::describe(self.body()))
    }
}

impl<B: AsRef<[u8]> + AsMut<[u8]>> HyperLogLog<B> {
    pub fn remember_estimate(&mut self, estimate: u64) {
        self.0.as_mut()[ESTIMATE_AT].copy_from_slice(&estimate.to_le_bytes());
    }

    pub fn forget_estimate(&mut self) {
        self.remember_estimate(self.estimate_field() | STALE);
    }

    /// As [`add`](HyperLogLog::add), for one that is dense and so keeps its length.
    pub fn add_in_place(&mut self, element: &[u8]) -> bool {
        assert!(self.is_dense());
        self.raise_dense(Observation::of(element))
    }

    fn raise_dense(&mut self, observation: Observation) -> bool {
        let has_risen = dense::raise(&mut self.0.as_mut()[HEADER_BYTES..], observation);
        if has_risen {
            self.forget_estimate();
        }
        has_risen
    }
}

impl HyperLogLog<Vec<u8>> {
    /// Returns whether a register rose. It turns dense sooner than grow past `most_sparse_bytes`.
    pub fn add(&mut self, element: &[u8], most_sparse_bytes: usize) -> Result<bool, Invalid> {
        self.raise(Observation::of(element), most_sparse_bytes)
    }

    fn raise(&mut self, observation: Observation, most_sparse_bytes: usize) -> Result<bool, Invalid> {
        if !self.is_dense() {
            match sparse::raise(&mut self.0, observation, most_sparse_bytes)? {
                sparse::Raise::Needless => return Ok(false),
                sparse::Raise::Done => {
                    self.forget_estimate();
                    return Ok(true);
                }
                sparse::Raise::DoesNotFit => self.make_dense()?,
            }
        }
        Ok(self.raise_dense(observation))
    }

    pub fn make_dense(&mut self) -> Result<(), Invalid> {
        let mut union = Union::default();
        union.include(self)?;
        self.set_dense(&union);
        Ok(())
    }

    /// Takes the registers of a union that includes it. It stays sparse only if all of those were, and it fits.
    pub fn grow_to(&mut self, union: &Union, most_sparse_bytes: usize) -> Result<(), Invalid> {
        if union.has_dense_part {
            self.set_dense(union);
        } else {
            for (index, &value) in union.registers.iter().enumerate().filter(|&(_, &value)| value > 0) {
                self.raise(Observation { index, value }, most_sparse_bytes)?;
            }
        }
        self.forget_estimate();
        Ok(())
    }

    fn set_dense(&mut self, union: &Union) {
        let mut bytes = Vec::with_capacity(HEADER_BYTES + dense::BYTES);
        bytes.extend_from_slice(&self.0[..HEADER_BYTES]);
        bytes[ENCODING_AT] = DENSE;
        bytes.extend(union.registers.as_chunks().0.iter().flat_map(|&group| dense::pack(group)));
        self.0 = bytes;
    }
}

/// Each register's greatest value among several HyperLogLogs, a byte each.
pub struct Union {
    registers: [u8; REGISTERS],
    has_dense_part: bool,
}

impl Default for Union {
    fn default() -> Self {
        Self { registers: [0; REGISTERS], has_dense_part: false }
    }
}

impl Union {
    pub fn include(&mut self, part: &HyperLogLog<impl AsRef<[u8]>>) -> Result<(), Invalid> {
        if !part.is_dense() {
            return sparse::visit(part.body(), |run, value| {
                if value > 0 {
                    self.registers[run].iter_mut().for_each(|register| *register = value.max(*register));
                }
            });
        }
        self.has_dense_part = true;
        for (ours, theirs) in self.registers.as_chunks_mut::<4>().0.iter_mut().zip(dense::groups(part.body())) {
            *ours = std::array::from_fn(|index| ours[index].max(theirs[index]));
        }
        Ok(())
    }

    pub fn registers(&self) -> &[u8] {
        &self.registers
    }

    pub fn estimate(&self) -> u64 {
        let mut histogram: Histogram = [0; _];
        self.registers.iter().for_each(|&value| histogram[usize::from(value)] += 1);
        estimate(&histogram)
    }
}
