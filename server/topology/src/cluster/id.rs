//! The name of a node, or of a shard.

use std::fmt;
use std::str::FromStr;

use crate::Malformed;

/// Forty letters, drawn once and kept for life.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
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
