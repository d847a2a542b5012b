//! What the commands remember of one client.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::rc::Rc;

use keelkv_keyspace::Watch;
use keelkv_topology::cluster::Slots;

use crate::acl::Account;
use crate::audience::{Subscriptions, TrackingMode};
use crate::transactions::Transaction;
use crate::{Command, Recipient, Wishes};

/// Where a client connects from.
#[derive(Clone, Debug, Default)]
pub struct Peer {
    pub address: String,
    pub local_address: String,
    /// Over loopback or a Unix socket.
    pub is_local: bool,
    pub is_unix: bool,
    pub is_tls: bool,
}

impl Peer {
    /// Its address with no port or brackets.
    pub fn ip(&self) -> Option<&str> {
        let (host, _) = self.address.rsplit_once(':').filter(|_| !self.is_unix)?;
        Some(host.trim_matches(['[', ']']))
    }
}

impl Peer {
    pub fn over_tcp(address: SocketAddr, local_address: SocketAddr) -> Self {
        let is_local = address.ip().to_canonical().is_loopback();
        Self {
            address: address.to_string(),
            local_address: local_address.to_string(),
            is_local,
            is_unix: false,
            is_tls: false,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ReplyMode {
    On,
    Off,
    SkipNext,
    SkipThis,
}

/// Who is at the other end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    Client,
    Replica,
    Primary,
}

pub struct Session {
    pub id: u64,
    /// The host's name for the client.
    pub handle: usize,
    pub peer: Peer,
    pub link: Link,
    pub database: usize,
    /// The connection is to close once its replies are written.
    pub is_closing: bool,
    /// Spared when clients' buffers are over `maxmemory-clients`.
    pub is_never_evicted: bool,
    /// What it has said with `REPLCONF`.
    pub(crate) wishes: Option<Box<Wishes>>,
    pub(crate) account: Rc<Account>,
    pub(crate) is_authenticated: bool,
    /// At any time: `RESET` does not undo it.
    pub(crate) has_authenticated: bool,
    pub(crate) reads_count_as_use: bool,
    /// It has said so with `CLIENT IMPORT-SOURCE`.
    pub(crate) is_import_source: bool,
    pub(crate) reply_mode: ReplyMode,
    pub(crate) name: String,
    pub(crate) library_name: String,
    pub(crate) library_version: String,
    /// It has said so with `CLIENT CAPA`.
    pub(crate) follows_redirects: bool,
    /// Likewise, with `READONLY`.
    pub(crate) accepts_replica_reads: bool,
    /// `ASKING` has let its next request use a slot that is arriving.
    pub(crate) is_asking: bool,
    /// It is the source of an atomic move of these slots.
    pub(crate) import: Option<Box<Slots>>,
    pub(crate) last_command: Option<&'static Command>,
    pub(crate) commands_run: u64,
    pub(crate) transaction: Option<Transaction>,
    /// By database and key.
    pub(crate) watches: BTreeMap<(usize, Box<[u8]>), Watch>,
    pub(crate) watched_bytes: usize,
    /// Its last request is blocked, and will run again.
    pub(crate) is_waiting: bool,
    pub(crate) subscriptions: Subscriptions,
    pub(crate) is_monitor: bool,
    pub(crate) tracking: Option<TrackingMode>,
    /// `CLIENT CACHING` has made an exception of the next request.
    pub(crate) has_caching_choice: bool,
    pub(crate) prefix_bytes: usize,
}

impl Session {
    /// The id of one that is no client's.
    pub(crate) const UNCONNECTED_ID: u64 = 0;

    pub(crate) fn new(id: u64, peer: Peer, account: Rc<Account>, is_authenticated: bool) -> Self {
        Self {
            id,
            handle: 0,
            peer,
            link: Link::Client,
            wishes: None,
            database: 0,
            is_closing: false,
            is_never_evicted: false,
            account,
            is_authenticated,
            has_authenticated: is_authenticated,
            reads_count_as_use: true,
            is_import_source: false,
            reply_mode: ReplyMode::On,
            name: String::new(),
            library_name: String::new(),
            library_version: String::new(),
            follows_redirects: false,
            accepts_replica_reads: false,
            is_asking: false,
            import: None,
            last_command: None,
            commands_run: 0,
            transaction: None,
            watches: BTreeMap::new(),
            watched_bytes: 0,
            is_waiting: false,
            subscriptions: Subscriptions::default(),
            is_monitor: false,
            tracking: None,
            has_caching_choice: false,
            prefix_bytes: 0,
        }
    }

    /// For the commands of a log.
    pub fn for_replay() -> Self {
        Self::new(
            Self::UNCONNECTED_ID,
            Peer {
                address: String::new(),
                local_address: String::new(),
                is_local: true,
                is_unix: false,
                is_tls: false,
            },
            Account::unlisted(),
            true,
        )
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    #[inline]
    pub fn is_subscriber(&self) -> bool {
        !self.subscriptions.is_empty()
    }

    pub fn is_watching(&self) -> bool {
        !self.watches.is_empty()
    }

    /// Whether its requests have succeeded on another server, whose limits they need not share.
    #[inline]
    pub(crate) fn is_copying(&self) -> bool {
        self.link == Link::Primary || self.import.is_some()
    }

    /// Whether it has reason to stay silent for long.
    pub fn is_listening(&self) -> bool {
        self.is_subscriber() || self.is_monitor || self.link != Link::Client
    }

    #[inline]
    pub fn commands_run(&self) -> u64 {
        self.commands_run
    }

    #[inline]
    pub fn is_in_transaction(&self) -> bool {
        self.transaction.is_some()
    }

    pub(crate) fn recipient(&self) -> Recipient {
        Recipient { id: self.id, handle: self.handle }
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
            + self.subscriptions.memory_bytes
            + self.prefix_bytes
            + names.iter().map(|name| name.len()).sum::<usize>()
    }
}
