//! One connection.

use std::time::Instant;

use keelkv_commands::Session;
use keelkv_encodings::size_class;
use keelkv_resp::{Progress, ReplyWriter};
use socket2::Socket;

use crate::blocking::Waiter;
use crate::held_pushes::HeldPushes;
use crate::holding::Hold;
use crate::output::Output;
use crate::pushing::LatePushes;
use crate::tls::Channel;

pub struct Client {
    pub id: u64,
    pub socket: Socket,
    pub tls: Option<Box<Channel>>,
    /// Lent to the engine while the client's commands run.
    pub conversation: Option<Box<Conversation>>,
    pub input: Input,
    /// The capacity of the input's buffer, which still counts while a batch has it.
    pub input_memory_bytes: usize,
    pub output: Output,
    pub waiter: Option<Box<Waiter>>,
    pub hold: Hold,
    pub held_pushes: Option<Box<HeldPushes>>,
    pub late_pushes: LatePushes,
    pub is_parked: bool,
    /// Its requests share a batch with no other client's, which could not be answered if a script became busy.
    pub runs_scripts: bool,

    /// The socket may have bytes to read. Events come only on change, so this stays set until a read falls short.
    pub is_readable: bool,
    /// The peer has closed its side, and no further event will say so.
    pub has_hung_up: bool,
    /// The socket is full, and is being polled for room.
    pub awaits_room: bool,
    pub is_queued_to_run: bool,
    pub is_queued_to_write: bool,
    /// It is gone as far as anyone can tell, and will be removed before the loop sleeps.
    pub is_dropped: bool,

    pub connected_at: Instant,
    pub active_at: Instant,
    pub read_at: Instant,
    pub over_soft_limit_since: Option<Instant>,
    /// Its share of [`Clients::memory_bytes`](crate::clients::Clients::memory_bytes).
    pub memory_bytes: usize,
    pub bytes_received: u64,
    pub bytes_sent: u64,
}

/// The part of a client that its commands work on.
pub struct Conversation {
    pub session: Session,
    pub reply: ReplyWriter,
}

/// Bytes that have been read but not run. Usually there are none: whole requests run from a buffer that all share.
#[derive(Default)]
pub struct Input {
    pub bytes: Vec<u8>,
    pub start: usize,
    /// How much of the first request is known to be there, if it is unfinished.
    pub progress: Progress,
    /// There may be whole requests, which must run before more is read.
    pub has_backlog: bool,
}

impl Input {
    pub fn unread_bytes(&self) -> usize {
        self.bytes.len() - self.start
    }
}

impl Client {
    pub fn new(socket: Socket, session: Session, now: Instant) -> Self {
        Self {
            id: session.id,
            socket,
            tls: None,
            conversation: Some(Box::new(Conversation { session, reply: ReplyWriter::default() })),
            input: Input::default(),
            input_memory_bytes: 0,
            output: Output::default(),
            waiter: None,
            hold: Hold::default(),
            held_pushes: None,
            late_pushes: LatePushes::default(),
            is_parked: false,
            runs_scripts: false,
            is_readable: false,
            has_hung_up: false,
            awaits_room: false,
            is_queued_to_run: false,
            is_queued_to_write: false,
            is_dropped: false,
            connected_at: now,
            active_at: now,
            read_at: now,
            over_soft_limit_since: None,
            memory_bytes: 0,
            bytes_received: 0,
            bytes_sent: 0,
        }
    }

    /// For when none of its commands is running.
    #[inline]
    pub fn conversation(&mut self) -> &mut Conversation {
        self.conversation.as_mut().expect("the client's commands are not running")
    }

    /// Whether it may neither be read nor run anything.
    #[inline]
    pub fn is_paused(&self) -> bool {
        self.is_parked || self.hold.is_held
    }

    /// What is unsent outside its conversation.
    #[inline]
    pub fn backlog_bytes(&self) -> usize {
        self.output.unsent_bytes() + self.held_pushes.as_ref().map_or(0, |held| held.unsent_bytes)
    }

    pub fn unsent_bytes(&self) -> usize {
        self.backlog_bytes() + self.conversation.as_ref().map_or(0, |held| held.reply.bytes().len())
    }

    /// Everything that it makes the server hold, given its conversation, wherever that is.
    #[inline]
    pub fn measure(&self, conversation: &Conversation) -> usize {
        size_of::<Self>()
            + size_class(self.input_memory_bytes)
            + self.output.memory_bytes()
            + self.tls.as_ref().map_or(0, |channel| channel.memory_bytes())
            + self.hold.memory_bytes()
            + self.held_pushes.as_ref().map_or(0, |held| held.memory_bytes())
            + self.waiter.as_ref().map_or(0, |waiter| waiter.memory_bytes)
            + conversation.session.memory_bytes()
            + size_class(conversation.reply.capacity())
    }
}
