//! Which stream of writes a server's data has come from, and whether another server's is part of the same.
//!
//! An offset here is a count of the stream's bytes. On the wire, `PSYNC` names the next byte, which is one more.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::Malformed;

/// Forty letters, which every promotion draws afresh.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ReplicationId([u8; 40]);

impl ReplicationId {
    /// What `INFO` shows in place of none.
    pub const NONE: Self = Self([b'0'; 40]);

    pub fn is(&self, text: &str) -> bool {
        self.0 == text.as_bytes()
    }

    pub fn from_random(bytes: [u8; 20]) -> Self {
        Self(std::array::from_fn(|index| b"0123456789abcdef"[usize::from(bytes[index / 2] >> (index % 2 * 4) & 0xF)]))
    }
}

impl FromStr for ReplicationId {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let letters: [u8; 40] = text.as_bytes().try_into().map_err(|_| Malformed)?;
        letters.iter().all(u8::is_ascii_alphanumeric).then_some(Self(letters)).ok_or(Malformed)
    }
}

impl fmt::Display for ReplicationId {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}", self.0.escape_ascii())
    }
}

impl fmt::Debug for ReplicationId {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct History {
    pub id: ReplicationId,
    /// The stream that this one has branched from, and the offset at which it did.
    pub parent: Option<(ReplicationId, u64)>,
}

/// Why a replica needs all of the data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Gap {
    #[error("Replication ID mismatch")]
    Unrelated,
    #[error("it has writes that this server has not")]
    Ahead,
    #[error("the backlog no longer has what it lacks")]
    Behind,
}

impl History {
    pub fn new(id: ReplicationId) -> Self {
        Self { id, parent: None }
    }

    /// What comes after `offset` is known by another id.
    pub fn branch(&mut self, id: ReplicationId, offset: u64) {
        *self = Self { id, parent: Some((self.id, offset)) };
    }

    /// Whether a replica that has the stream `id` up to `offset` needs only what follows in `backlog`.
    pub fn continues(&self, id: ReplicationId, offset: u64, backlog: RangeInclusive<u64>) -> Result<(), Gap> {
        let shared_end = match self.parent {
            _ if id == self.id => *backlog.end(),
            Some((parent, branched_at)) if id == parent => branched_at,
            _ => return Err(Gap::Unrelated),
        };
        match offset {
            _ if offset > shared_end => Err(Gap::Ahead),
            _ if offset < *backlog.start() => Err(Gap::Behind),
            _ => Ok(()),
        }
    }

    /// Whether a primary that offers the stream `offered`, and has begun it with no data, has lost what this server has.
    ///
    /// One that has been emptied on purpose is still on the same stream.
    pub fn would_be_wiped_by(&self, offered: &History, has_begun_empty: bool) -> bool {
        let ids = |history: &History| [Some(history.id), history.parent.map(|(id, _)| id)].into_iter().flatten();
        has_begun_empty && !ids(self).any(|own| ids(offered).any(|other| other == own))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_branch_continues_its_parent_only_up_to_where_they_part() {
        let [old, new, other] = [1, 2, 3].map(|byte| ReplicationId::from_random([byte; 20]));
        let mut history = History::new(old);
        history.branch(new, 50);
        for (id, offset, expected) in [
            (new, 100, Ok(())),
            (new, 101, Err(Gap::Ahead)),
            (old, 50, Ok(())),
            (old, 51, Err(Gap::Ahead)),
            (old, 10, Ok(())),
            (old, 9, Err(Gap::Behind)),
            (other, 50, Err(Gap::Unrelated)),
        ] {
            assert_eq!(history.continues(id, offset, 10..=100), expected, "{id} {offset}");
        }
        assert!(!History::new(old).would_be_wiped_by(&history, true));
        assert!(!History::new(other).would_be_wiped_by(&history, false));
        assert!(History::new(other).would_be_wiped_by(&history, true));
    }
}
