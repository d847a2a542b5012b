//! Connections to `tls-port` that are not clients yet. They are limited in time, size and number.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Display;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};
use std::{io, mem};

use keelkv_commands::{Engine, Peer};
use mio::unix::SourceFd;
use mio::{Interest, Token};
use socket2::Socket;

use super::Channel;
use crate::host::Node;

/// Far above any client's key, and far below the loop's own tokens.
const FIRST_TOKEN: usize = usize::MAX / 2;
/// Signatures are slow, and a storm of connections must not stall those already made.
const SLICE: Duration = Duration::from_micros(500);
/// Beyond `maxclients`, so that a client too many can be told so.
const SPARE_CONNECTIONS: usize = 8;

#[derive(Default)]
pub struct Handshakes {
    /// Tokens are never reused, so the first is the oldest.
    all: BTreeMap<Token, Handshake>,
    ready: VecDeque<Token>,
    begun: usize,
}

struct Handshake {
    socket: Socket,
    peer: Peer,
    channel: Box<Channel>,
    began_at: Instant,
    is_ready: bool,
    /// Its share of all clients' memory.
    memory_bytes: usize,
}

impl Handshakes {
    #[inline]
    pub fn has_work(&self) -> bool {
        !self.ready.is_empty()
    }

    /// For when there are no events to go by.
    pub fn note_all(&mut self) {
        self.all.keys().copied().collect::<Vec<_>>().into_iter().for_each(|token| self.note(token));
    }

    /// Takes an event for a token that is no client's.
    pub fn note(&mut self, token: Token) {
        if self.all.get_mut(&token).is_some_and(|handshake| !mem::replace(&mut handshake.is_ready, true)) {
            self.ready.push_back(token);
        }
    }
}

impl Node {
    pub fn begin_handshake(&mut self, socket: Socket, peer: Peer) -> io::Result<()> {
        let Some(credentials) = &self.listeners.credentials else { return Ok(()) };
        let (channel, token) = (Channel::new(credentials.current())?, Token(FIRST_TOKEN + self.handshakes.begun));
        self.handshakes.begun += 1;
        let interest = Interest::READABLE | Interest::WRITABLE;
        self.poll.registry().register(&mut SourceFd(&socket.as_raw_fd()), token, interest)?;
        let began_at = self.clock.turn;
        self.keep_handshake(token, Handshake { socket, peer, channel, began_at, is_ready: false, memory_bytes: 0 });
        Ok(())
    }

    fn keep_handshake(&mut self, token: Token, mut handshake: Handshake) {
        handshake.memory_bytes = size_of::<Handshake>() + handshake.channel.memory_bytes();
        self.clients.memory_bytes += handshake.memory_bytes;
        self.handshakes.all.insert(token, handshake);
        self.limit_handshakes();
    }

    fn take_handshake(&mut self, token: Token) -> Option<Handshake> {
        let handshake = self.handshakes.all.remove(&token)?;
        self.clients.memory_bytes -= handshake.memory_bytes;
        Some(Handshake { is_ready: false, ..handshake })
    }

    /// Ends those that are late. The oldest also give way when room is short, so that none can keep a client out.
    pub fn limit_handshakes(&mut self) {
        while let Some((&token, oldest)) = self.handshakes.all.first_key_value() {
            let count = self.handshakes.all.len();
            let cause = if self.clock.turn - oldest.began_at > Duration::from_secs(self.config.tls_handshake_timeout) {
                "it is not over after tls-handshake-timeout"
            } else if self.clients.live_count() + count > self.config.maxclients as usize + SPARE_CONNECTIONS {
                "connections are over maxclients"
            } else if self.clients.memory_bytes > self.client_memory_limit_bytes && count > SPARE_CONNECTIONS {
                "clients are over maxmemory-clients"
            } else {
                return;
            };
            if let Some(handshake) = self.take_handshake(token) {
                self.fail_handshake(handshake, cause);
            }
        }
    }

    fn fail_handshake(&mut self, mut handshake: Handshake, cause: impl Display) {
        self.stats.failed_handshakes += 1;
        self.log.verbose(format_args!("The TLS handshake with {} has failed: {cause}", handshake.peer.address));
        handshake.channel.close(&handshake.socket);
    }

    /// Advances the handshakes whose sockets are ready, for a slice of time.
    #[inline(never)]
    pub fn shake_hands(&mut self, engine: &Engine) {
        let deadline = Instant::now() + SLICE;
        while let Some(token) = self.handshakes.ready.pop_front() {
            let Some(mut handshake) = self.take_handshake(token) else { continue };
            match handshake.channel.shake_hands(&handshake.socket) {
                Ok(false) => self.keep_handshake(token, handshake),
                Ok(true) => {
                    if let Err(error) = self.admit_encrypted(engine, handshake) {
                        self.log.warning(format_args!("Cannot accept a connection: {error}"));
                    }
                }
                Err(error) => self.fail_handshake(handshake, error),
            }
            if Instant::now() >= deadline {
                return;
            }
        }
    }

    fn admit_encrypted(
        &mut self,
        engine: &Engine,
        Handshake { socket, peer, channel, .. }: Handshake,
    ) -> io::Result<()> {
        self.poll.registry().deregister(&mut SourceFd(&socket.as_raw_fd()))?;
        self.admit(engine, socket, peer, Some(channel))
    }
}
