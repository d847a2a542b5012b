//! What the commands remember of one client.

use std::collections::BTreeMap;

use keelkv_keyspace::Watch;

use crate::Command;
use crate::transactions::Transaction;

/// Where a client connects from.
#[derive(Clone, Debug)]
pub struct Peer {
    pub address: String,
    pub local_address: String,
    /// Over loopback or a Unix socket.
    pub is_local: bool,
    pub is_unix: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ReplyMode {
    On,
    Off,
    SkipNext,
    SkipThis,
}

pub struct Session {
    pub id: u64,
    pub peer: Peer,
    pub database: usize,
    /// The connection is to close once its replies are written.
    pub is_closing: bool,
    /// Spared when clients' buffers are over `maxmemory-clients`.
    pub is_never_evicted: bool,
    pub(crate) is_authenticated: bool,
    pub(crate) reads_count_as_use: bool,
    pub(crate) reply_mode: ReplyMode,
    pub(crate) name: String,
    pub(crate) library_name: String,
    pub(crate) library_version: String,
    pub(crate) last_command: Option<&'static Command>,
    pub(crate) commands_run: u64,
    pub(crate) transaction: Option<Transaction>,
    /// By database and key.
    pub(crate) watches: BTreeMap<(usize, Box<[u8]>), Watch>,
    pub(crate) watched_bytes: usize,
}

impl Session {
    pub(crate) fn new(id: u64, peer: Peer, is_authenticated: bool) -> Self {
        Self {
            id,
            peer,
            database: 0,
            is_closing: false,
            is_never_evicted: false,
            is_authenticated,
            reads_count_as_use: true,
            reply_mode: ReplyMode::On,
            name: String::new(),
            library_name: String::new(),
            library_version: String::new(),
            last_command: None,
            commands_run: 0,
            transaction: None,
            watches: BTreeMap::new(),
            watched_bytes: 0,
        }
    }

    /// For the commands of a log.
    pub fn for_replay() -> Self {
        Self::new(
            0,
            Peer { address: String::new(), local_address: String::new(), is_local: true, is_unix: false },
            true,
        )
    }

    /// The memory of commands queued by `MULTI`.
    #[inline]
    pub fn queued_bytes(&self) -> usize {
        self.transaction.as_ref().map_or(0, Transaction::memory_bytes)
    }

    /// The memory that the client has made the server hold here.
    #[inline]
    pub fn memory_bytes(&self) -> usize {
        let names = [&self.name, &self.library_name, &self.library_version];
        size_of::<Self>()
            + self.queued_bytes()
            + self.watched_bytes
            + names.iter().map(|name| name.len()).sum::<usize>()
    }
}
