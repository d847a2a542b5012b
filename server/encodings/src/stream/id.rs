//! An entry's id, and its spelling.

use std::ops::Deref;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct StreamId {
    pub ms: u64,
    pub sequence: u64,
}

impl StreamId {
    /// No entry has this one.
    pub const ZERO: Self = Self { ms: 0, sequence: 0 };
    pub const MAX: Self = Self { ms: u64::MAX, sequence: u64::MAX };

    #[inline]
    pub fn next(self) -> Option<Self> {
        u128::from(self).checked_add(1).map(Self::from)
    }

    pub fn previous(self) -> Option<Self> {
        u128::from(self).checked_sub(1).map(Self::from)
    }

    /// `ms-sequence`
    #[inline]
    pub fn text(self) -> IdText {
        let (mut bytes, mut digits) = ([b'-'; MOST_TEXT_BYTES], itoa::Buffer::new());
        let ms = digits.format(self.ms).as_bytes();
        bytes[..ms.len()].copy_from_slice(ms);
        let start = ms.len() + 1;
        let sequence = digits.format(self.sequence).as_bytes();
        bytes[start..][..sequence.len()].copy_from_slice(sequence);
        IdText { bytes, length: (start + sequence.len()) as u8 }
    }
}

impl From<u128> for StreamId {
    #[inline]
    fn from(number: u128) -> Self {
        Self { ms: (number >> 64) as u64, sequence: number as u64 }
    }
}

impl From<StreamId> for u128 {
    #[inline]
    fn from(id: StreamId) -> Self {
        Self::from(id.ms) << 64 | Self::from(id.sequence)
    }
}

const MOST_TEXT_BYTES: usize = 20 + 1 + 20;

#[derive(Clone, Copy, Debug)]
pub struct IdText {
    bytes: [u8; MOST_TEXT_BYTES],
    length: u8,
}

impl Deref for IdText {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..usize::from(self.length)]
    }
}
