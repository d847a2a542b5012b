//! One client, and the order of its replies.

use std::collections::VecDeque;
use std::mem;
use std::ops::Range;
use std::time::Instant;

use keelkv_commands::Peer;
use keelkv_node::plumbing::Output;
use keelkv_resp::{Progress, Protocol, ReplyWriter};

use crate::answering::Task;
use crate::link::LinkKey;
use crate::logins::LoginKey;
use crate::retry::Recovery;
use crate::subscriptions::Subscriptions;
use crate::transactions::{Transaction, Watch};
use crate::wire::Wire;

/// A client's place in the proxy's slab, and its token in the poll. It is reused, unlike the client's id.
pub type ClientKey = usize;

/// Of requests under way. It grows by one with each reply, so a client of large values finds its limit early.
const FIRST_WINDOW: usize = 32;
const WIDEST_WINDOW: usize = 1024;
/// The window narrows so that as many replies of the latest size would take no more.
const WINDOW_REPLY_BYTES: usize = 8 << 20;
/// With so many bytes of requests under way, or of replies unsent, the next request waits.
const PAUSE_BYTES: usize = 1 << 20;
const MOST_STASH_BYTES: usize = 16 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Handshake,
    /// No node has said yet whether it needs a password.
    Unchecked,
    Stranger,
    Admitted(LoginKey),
}

pub enum Place {
    /// A node's reply will be passed on as it is.
    Awaited,
    Task(Box<Task>),
    /// It waits for earlier places.
    Ready(Vec<u8>),
    /// Likewise, in the client's stash.
    Stashed(Range<usize>),
}

#[derive(Default)]
pub struct Names {
    pub own: String,
    pub library: String,
    pub library_version: String,
}

pub struct Client {
    pub id: u64,
    pub wire: Wire,
    pub peer: Peer,
    pub stage: Stage,
    pub names: Names,
    pub connected_at: Instant,
    pub active_at: Instant,

    /// Only what could not be dispatched as it was read.
    pub input: Vec<u8>,
    pub dispatched_bytes: usize,
    pub progress: Progress,
    /// Its input has no whole request.
    pub is_starved: bool,
    /// No more is read, and it is closed once all has been answered.
    pub is_ending: bool,
    /// Nor is any more dispatched.
    pub is_dismissed: bool,
    pub is_dropped: bool,

    pub places: VecDeque<Place>,
    /// The number of the first place.
    pub first_turn: u64,
    /// Of the places that are ready, and of tasks' parts.
    pub early_bytes: usize,
    /// Most replies of a pipeline come before their turn, and this spares each an allocation.
    pub stash: Vec<u8>,
    /// Errands on links.
    pub under_way: usize,
    pub under_way_bytes: usize,
    window: usize,
    /// Nothing is dispatched until there are no places.
    pub waits_for_all: bool,
    pub is_blocked: bool,
    /// The version by which the errands under way were routed.
    pub layout_version: u64,
    /// The number of the survey that its next request waits for.
    pub awaited_survey: Option<u64>,
    pub recovery: Option<Box<Recovery>>,

    pub transaction: Option<Box<Transaction>>,
    /// A node has said that its user may open a transaction.
    pub may_transact: bool,
    pub watch: Option<Watch>,
    pub subscriptions: Option<Box<Subscriptions>>,
    /// Those that it has leased, or subscribed on.
    pub own_links: Vec<LinkKey>,

    pub reply: ReplyWriter,
    pub output: Output,
    /// Replies are held for a moment until this turn is the first, so that a pipeline's go in one write.
    pub batch_end: u64,
    pub held_until: Option<Instant>,
    pub over_soft_limit_since: Option<Instant>,
    pub is_queued_to_run: bool,
    pub is_queued_to_write: bool,
}

impl Client {
    pub fn new(id: u64, wire: Wire, peer: Peer, now: Instant) -> Self {
        Self {
            id,
            stage: if wire.tls.is_some() { Stage::Handshake } else { Stage::Unchecked },
            wire,
            peer,
            names: Names::default(),
            connected_at: now,
            active_at: now,
            input: Vec::new(),
            dispatched_bytes: 0,
            progress: Progress::default(),
            is_starved: true,
            is_ending: false,
            is_dismissed: false,
            is_dropped: false,
            places: VecDeque::new(),
            first_turn: 0,
            early_bytes: 0,
            stash: Vec::new(),
            under_way: 0,
            under_way_bytes: 0,
            window: FIRST_WINDOW,
            waits_for_all: false,
            is_blocked: false,
            layout_version: 0,
            awaited_survey: None,
            recovery: None,
            transaction: None,
            may_transact: false,
            watch: None,
            subscriptions: None,
            own_links: Vec::new(),
            reply: ReplyWriter::default(),
            output: Output::default(),
            batch_end: 0,
            held_until: None,
            over_soft_limit_since: None,
            is_queued_to_run: false,
            is_queued_to_write: false,
        }
    }

    #[inline]
    pub fn login(&self) -> Option<LoginKey> {
        if let Stage::Admitted(login) = self.stage { Some(login) } else { None }
    }

    #[inline]
    pub fn protocol(&self) -> Protocol {
        self.reply.protocol
    }

    #[inline]
    pub fn next_turn(&self) -> u64 {
        self.first_turn + self.places.len() as u64
    }

    #[inline]
    pub fn unsent_bytes(&self) -> usize {
        self.reply.bytes().len() + self.output.unsent_bytes()
    }

    pub fn memory_bytes(&self) -> usize {
        let buffers =
            self.input.capacity() + self.stash.capacity() + self.reply.capacity() + self.output.memory_bytes();
        let places = self.places.capacity() * size_of::<Place>() + self.early_bytes + self.under_way_bytes;
        size_of::<Self>()
            + buffers
            + places
            + self.wire.tls.as_ref().map_or(0, |channel| channel.memory_bytes())
            + self.recovery.as_ref().map_or(0, |recovery| recovery.memory_bytes())
            + self.transaction.as_ref().map_or(0, |transaction| transaction.memory_bytes())
            + self.subscriptions.as_ref().map_or(0, |subscriptions| subscriptions.memory_bytes)
    }

    /// Whether another request may be dispatched. If the layout has changed, it could overtake one that is yet to be
    /// redirected.
    #[inline]
    pub fn has_room(&mut self, layout_version: u64) -> bool {
        if self.places.is_empty() {
            (self.waits_for_all, self.is_blocked, self.layout_version) = (false, false, layout_version);
        }
        !(self.waits_for_all || self.is_dismissed)
            && self.layout_version == layout_version
            && self.recovery.is_none()
            && self.places.len() < self.window
            && self.under_way_bytes < PAUSE_BYTES
            && self.unsent_bytes() + self.early_bytes < PAUSE_BYTES
    }

    /// For a request that no other may pass. If earlier ones are under way, it is dispatched again after them.
    pub fn is_alone(&mut self) -> bool {
        self.waits_for_all = true;
        self.places.is_empty()
    }

    /// It gets the replies that it is owed, and is then closed.
    pub fn dismiss(&mut self) {
        (self.is_ending, self.is_dismissed) = (true, true);
    }

    /// Returns its turn.
    #[inline]
    pub fn take_place(&mut self, place: Place) -> u64 {
        self.places.push_back(place);
        self.next_turn() - 1
    }

    #[inline]
    pub fn place(&mut self, turn: u64) -> &mut Place {
        &mut self.places[(turn - self.first_turn) as usize]
    }

    /// Answers the latest request from the proxy itself.
    pub fn say(&mut self, write: impl FnOnce(&mut ReplyWriter)) {
        if self.places.is_empty() {
            return write(&mut self.reply);
        }
        let reply = self.compose(write);
        self.early_bytes += reply.len();
        self.places.push_back(Place::Ready(reply));
    }

    pub fn compose(&self, write: impl FnOnce(&mut ReplyWriter)) -> Vec<u8> {
        let mut writer = ReplyWriter::default();
        writer.protocol = self.protocol();
        write(&mut writer);
        mem::take(writer.buffer())
    }

    #[inline]
    pub fn fill(&mut self, turn: u64, reply: &[u8]) {
        self.window = (self.window + 1).min(WIDEST_WINDOW);
        if reply.len() > WINDOW_REPLY_BYTES / WIDEST_WINDOW {
            self.window = self.window.min(WINDOW_REPLY_BYTES / reply.len()).max(1);
        }
        if turn != self.first_turn {
            self.early_bytes += reply.len();
            let range = self.stash.len()..self.stash.len() + reply.len();
            *self.place(turn) = if range.end <= MOST_STASH_BYTES {
                self.stash.extend_from_slice(reply);
                Place::Stashed(range)
            } else {
                Place::Ready(reply.to_vec())
            };
            return;
        }
        self.reply.buffer().extend_from_slice(reply);
        loop {
            self.output.take_if_large(self.reply.buffer());
            self.places.pop_front();
            self.first_turn += 1;
            let reply = match self.places.front() {
                Some(Place::Ready(reply)) => reply,
                Some(Place::Stashed(range)) => &self.stash[range.clone()],
                _ => break,
            };
            self.early_bytes -= reply.len();
            self.reply.buffer().extend_from_slice(reply);
        }
        if self.early_bytes == 0 {
            self.stash.clear();
        }
    }
}
