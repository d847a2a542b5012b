//! One connection to a node, and the errands that are on it.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::time::Instant;

use keelkv_resp::Skimmer;

use crate::client::ClientKey;
use crate::errand::Errand;
use crate::layout::NodeKey;
use crate::logins::LoginKey;
use crate::wire::{Wire, trim};

pub type LinkKey = usize;

const ASKING: &[u8] = b"*1\r\n$6\r\nASKING\r\n";
/// A gate is often a stranger to its node, which then holds only a few replies for it.
const MOST_CHECKS_AT_ONCE: usize = 12;
const MOST_IDLE_BUFFER_BYTES: usize = 256 * 1024;
const MOST_GATHERED_BYTES: usize = 32 * 1024;
const MOST_BYTES_A_TURN: usize = 4 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    Shared,
    Gate,
    Survey,
    Leased(ClientKey),
    /// It becomes a spare once it has dropped its watches.
    Unwatching,
    Spare,
    Subscriber(ClientKey),
}

/// Why a link is closed.
pub enum Doom {
    Unneeded,
    Failed(String),
    /// The node's error about its credentials.
    Rejected(String),
}

pub struct Link {
    /// Unlike its key, it is never reused.
    pub id: u64,
    pub node: NodeKey,
    pub login: LoginKey,
    pub used_as: Use,
    /// Once it has logged in.
    pub wire: Option<Wire>,
    pub doom: Option<Doom>,

    pub errands: VecDeque<Errand>,
    /// Theirs, from `answered_bytes` on.
    requests: Vec<u8>,
    answered_bytes: usize,
    sent_bytes: usize,

    /// Only part of a reply.
    pub input: Vec<u8>,
    pub skimmer: Skimmer,
    /// How many of the first errand's requests have been answered, and the first error among their replies.
    pub replies_seen: u32,
    pub early_error: Option<Vec<u8>>,

    /// When it last gave a sign of life, or began to owe one.
    pub heard_at: Instant,
    /// When it last had an errand that was not for its own upkeep.
    pub used_at: Instant,
    pub is_queued_to_read: bool,
    pub is_queued_to_write: bool,
    /// What it has not written waits for the node's replies, or for this time.
    pub held_until: Option<Instant>,
}

impl Link {
    pub fn new(id: u64, node: NodeKey, login: LoginKey, used_as: Use, now: Instant) -> Self {
        Self {
            id,
            node,
            login,
            used_as,
            wire: None,
            doom: None,
            errands: VecDeque::new(),
            requests: Vec::new(),
            answered_bytes: 0,
            sent_bytes: 0,
            input: Vec::new(),
            skimmer: Skimmer::default(),
            replies_seen: 0,
            early_error: None,
            heard_at: now,
            used_at: now,
            is_queued_to_read: false,
            is_queued_to_write: false,
            held_until: None,
        }
    }

    #[inline]
    pub fn push(&mut self, errand: Errand, requests: &[u8]) {
        if errand.is_asking {
            self.requests.extend_from_slice(ASKING);
        }
        self.requests.extend_from_slice(requests);
        self.errands.push_back(errand);
    }

    /// The first errand, and where its [requests](Self::requests) are until the link is next [tidied](Self::tidy).
    #[inline]
    pub fn pop(&mut self) -> Option<(Errand, Range<usize>)> {
        let errand = self.errands.pop_front()?;
        let start = self.answered_bytes + if errand.is_asking { ASKING.len() } else { 0 };
        (self.answered_bytes, self.replies_seen) = (start + errand.bytes, 0);
        Some((errand, start..self.answered_bytes))
    }

    pub fn requests(&self, range: Range<usize>) -> &[u8] {
        &self.requests[range]
    }

    /// Whether the node may have had the last byte of the errand that was last popped. If not, that cannot have run.
    #[inline]
    pub fn has_sent_popped(&self) -> bool {
        self.sent_bytes >= self.answered_bytes
    }

    pub fn tidy(&mut self) {
        if self.has_sent_popped() && self.answered_bytes >= self.requests.len() - self.answered_bytes {
            self.requests.drain(..self.answered_bytes);
            (self.sent_bytes, self.answered_bytes) = (self.sent_bytes - self.answered_bytes, 0);
            trim(&mut self.requests, MOST_IDLE_BUFFER_BYTES);
        }
        trim(&mut self.input, 0);
    }

    pub fn has_unsent(&self) -> bool {
        self.sent_bytes < self.requests.len()
    }

    /// While its node is at work on earlier requests, a few more are not worth a write, or the node's read.
    pub fn may_gather(&self) -> bool {
        self.used_as == Use::Shared
            && (1..MOST_GATHERED_BYTES).contains(&(self.requests.len() - self.sent_bytes))
            && self.errands.front().is_some_and(|first| self.sent_bytes >= self.answered_bytes + first.bytes)
    }

    /// Returns whether it has more to write, and room for it.
    pub fn write(&mut self, now: Instant) -> io::Result<bool> {
        let Some(wire) = self.wire.as_mut().filter(|wire| !wire.is_full && self.doom.is_none()) else {
            return Ok(false);
        };
        let end = match self.used_as {
            Use::Gate => {
                self.errands.iter().take(MOST_CHECKS_AT_ONCE).fold(self.answered_bytes, |end, check| end + check.bytes)
            }
            _ => self.requests.len(),
        };
        let share_end = end.min(self.sent_bytes + MOST_BYTES_A_TURN);
        // A node that is taking a large request is not silent.
        if self.errands.front().is_some_and(|first| self.sent_bytes < self.answered_bytes + first.bytes) {
            self.heard_at = now;
        }
        loop {
            self.sent_bytes += wire.write(&self.requests[self.sent_bytes..share_end])?;
            if wire.is_full || self.sent_bytes == share_end {
                return Ok(!wire.is_full && self.sent_bytes < end);
            }
        }
    }
}
