//! The name of a node, or of a shard.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use crate::Malformed;

/// Forty letters, drawn once and kept for life.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct NodeId([u8; Self::BYTES]);

impl NodeId {
    pub const BYTES: usize = 40;

    pub fn draw(random: &mut fastrand::Rng) -> Self {
        Self(std::array::from_fn(|_| random.digit(16) as u8))
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Malformed> {
        let letters: [u8; Self::BYTES] = bytes.try_into().map_err(|_| Malformed)?;
        letters.iter().all(u8::is_ascii_alphanumeric).then_some(Self(letters)).ok_or(Malformed)
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).expect("the letters are ASCII")
    }
}

/// By their letters. Every frame looks up many ids, and the first eight nearly always decide.
impl Ord for NodeId {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let start = |id: &Self| u64::from_be_bytes(id.0.as_chunks().0[0]);
        start(self).cmp(&start(other)).then_with(|| self.0.cmp(&other.0))
    }
}

impl PartialOrd for NodeId {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl FromStr for NodeId {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        Self::from_bytes(text.as_bytes())
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        output.pad(self.as_str())
    }
}

impl fmt::Debug for NodeId {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        write!(output, "{self:.8}")
    }
}
