//! Every connection: which have work, what memory they hold, and their coming and going.

use std::fmt::Display;
use std::io::{self, Write};
use std::mem;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use keelkv_commands::{Engine, Peer, Session};
use mio::unix::SourceFd;
use mio::{Interest, Token};
use slab::Slab;
use socket2::Socket;

use crate::client::{Client, Conversation};
use crate::event_loop::EventLoop;
use crate::host::Node;
use crate::listeners::Accepted;
use crate::output::Written;
use crate::tls::Channel;

/// More wait for the next turn, so that a storm of connections does not starve those already made.
const MOST_ACCEPTS_A_TURN: usize = 64;

/// Room for one turn's replies to a client that has never authenticated.
const MOST_STRANGER_OUTPUT_BYTES: usize = 4 * 1024;

const PROTECTED_MODE_REFUSAL: &str = "-DENIED keelkv is running in protected mode because protected mode is enabled \
    and no password is set for the default user. In this mode connections are only accepted from the loopback \
    interface. To connect from other computers, set a password with 'requirepass', or turn the protection off with \
    'protected-mode no' if the network is trusted. Either works in the configuration file, as a flag, or through \
    CONFIG SET from the loopback interface.\r\n";

/// A client's place in [`Clients`], and its token in the poll. It is reused, unlike the client's id.
pub type ClientKey = usize;

#[derive(Default)]
pub struct Clients {
    pub all: Slab<Client>,
    pub to_run: Vec<ClientKey>,
    pub to_write: Vec<ClientKey>,
    /// Those whose replies are held.
    pub held: Vec<ClientKey>,
    pub with_held_pushes: Vec<ClientKey>,
    /// Those that are parked for a snapshot.
    pub parked: Vec<ClientKey>,
    /// Those that are parked for `CLIENT PAUSE`.
    pub paused: Vec<ClientKey>,
    dropped: Vec<ClientKey>,
    /// Clients' buffers and queued commands. This memory has its own limit, and hardly counts against `maxmemory`.
    pub memory_bytes: usize,
    last_id: u64,
    /// Clients from this id on have connected since the loop began to run this turn's requests.
    pub first_newcomer_id: u64,
}

impl Clients {
    #[inline]
    pub fn note_turn(&mut self) {
        self.first_newcomer_id = self.last_id + 1;
    }

    #[inline]
    pub fn queue_to_run(&mut self, key: ClientKey) {
        if !mem::replace(&mut self.all[key].is_queued_to_run, true) {
            self.to_run.push(key);
        }
    }

    #[inline]
    pub fn queue_to_write(&mut self, key: ClientKey) {
        if !mem::replace(&mut self.all[key].is_queued_to_write, true) {
            self.to_write.push(key);
        }
    }

    /// Gives a turn to a client that has been paused. That was no idling of its own, for `timeout` to count.
    pub fn resume(&mut self, key: ClientKey, now: Instant) {
        self.all[key].active_at = now;
        self.queue_to_run(key);
    }

    pub fn find(&self, id: u64) -> Option<ClientKey> {
        self.live().find(|(_, client)| client.id == id).map(|(key, _)| key)
    }

    pub fn live(&self) -> impl Iterator<Item = (ClientKey, &Client)> {
        self.all.iter().filter(|(_, client)| !client.is_dropped)
    }

    pub fn live_count(&self) -> usize {
        self.all.len() - self.dropped.len()
    }

    /// Brings the count of a client's memory up to date.
    #[inline]
    pub fn recount(&mut self, key: ClientKey) {
        let client = &self.all[key];
        if let Some(conversation) = &client.conversation {
            self.set_memory(key, client.measure(conversation));
        }
    }

    #[inline]
    pub fn set_memory(&mut self, key: ClientKey, bytes: usize) {
        self.memory_bytes = self.memory_bytes + bytes - mem::replace(&mut self.all[key].memory_bytes, bytes);
    }
}

impl Node {
    /// Ends a connection without writing what is left of its replies.
    pub fn drop_client(&mut self, key: ClientKey) {
        if !mem::replace(&mut self.clients.all[key].is_dropped, true) {
            self.clients.dropped.push(key);
        }
    }

    /// Drops a client for a reason that an operator should hear of.
    pub fn expel(&mut self, key: ClientKey, reason: impl Display) {
        let client = &mut self.clients.all[key];
        let (id, address) = (client.id, &client.conversation().session.peer.address);
        self.log.warning(format_args!("Closing client id={id} addr={address}: {reason}"));
        self.drop_client(key);
    }

    /// Takes back a conversation that was lent to the engine, and sees to what its commands wrote.
    #[inline]
    pub fn return_conversation(&mut self, key: ClientKey, mut conversation: Box<Conversation>) {
        self.write_late_pushes(key, &mut conversation);
        let has_overflowed = conversation.reply.has_overflowed();
        self.clients.all[key].conversation = Some(conversation);
        self.clients.recount(key);
        self.clients.queue_to_write(key);
        if has_overflowed {
            self.stats.output_limit_disconnections += 1;
            self.expel(
                key,
                "its unsent replies are over client-output-buffer-limit, maxmemory-clients or a built-in limit",
            );
        }
    }

    /// Sets how much more may be written for a client, which is at most `most_bytes` in all, before it is over a limit.
    #[inline]
    pub fn limit_output(&self, key: ClientKey, Conversation { session, reply }: &mut Conversation, most_bytes: usize) {
        let own_limit = match self.output_limit(session).hard_bytes {
            0 => most_bytes,
            hard_bytes => most_bytes.min(hard_bytes as usize),
        };
        let shared_limit = if session.is_never_evicted { usize::MAX } else { self.client_memory_limit_bytes };
        reply.limit_bytes = own_limit.min(shared_limit).saturating_sub(self.clients.all[key].backlog_bytes());
    }

    /// Drops a client whose unsent replies have been over the soft limit for too long.
    pub fn check_soft_limit(&mut self, key: ClientKey) {
        let Some(conversation) = &self.clients.all[key].conversation else { return };
        let (limit, client) = (self.output_limit(&conversation.session), &mut self.clients.all[key]);
        if limit.soft_bytes == 0 || (client.unsent_bytes() as u64) < limit.soft_bytes {
            client.over_soft_limit_since = None;
        } else if self.clock.turn - *client.over_soft_limit_since.get_or_insert(self.clock.turn)
            > Duration::from_secs(limit.soft_seconds)
        {
            self.stats.output_limit_disconnections += 1;
            self.expel(key, "its replies have stayed over the soft client-output-buffer-limit");
        }
    }

    /// While clients hold more than `maxmemory-clients`, drops the one that holds most.
    #[inline]
    pub fn evict_clients(&mut self) {
        if self.clients.memory_bytes <= self.client_memory_limit_bytes {
            return;
        }
        let may_go = |client: &Client| client.conversation.as_ref().is_some_and(|held| !held.session.is_never_evicted);
        let mut held_bytes: usize = self.clients.live().map(|(_, client)| client.memory_bytes).sum();
        let evictable = self.clients.live().filter(|(_, client)| may_go(client));
        let mut largest_last: Vec<_> = evictable.map(|(key, client)| (client.memory_bytes, key)).collect();
        largest_last.sort_unstable();
        while let Some((bytes, key)) = largest_last.pop().filter(|_| held_bytes > self.client_memory_limit_bytes) {
            self.stats.evicted_clients += 1;
            self.expel(key, format_args!("it holds {bytes} bytes, and clients are over maxmemory-clients"));
            held_bytes -= bytes;
        }
    }

    /// One write for each client that has replies.
    pub fn write_replies(&mut self) {
        let mut keys = mem::take(&mut self.clients.to_write);
        keys.retain(|&key| {
            let has_more = self.write(key).unwrap_or_else(|error| {
                self.log.verbose(format_args!("Cannot write to client id={}: {error}", self.clients.all[key].id));
                self.drop_client(key);
                false
            });
            self.clients.all[key].is_queued_to_write = has_more;
            has_more
        });
        self.clients.to_write = keys;
    }

    /// Returns whether the socket would take more than this turn's share.
    #[inline]
    fn write(&mut self, key: ClientKey) -> io::Result<bool> {
        if self.hold_if_unsettled(key) {
            return Ok(false);
        }
        let client = &mut self.clients.all[key];
        let Some(conversation) = client.conversation.as_mut().filter(|_| !client.is_dropped) else { return Ok(false) };
        let (bytes, written) = match &mut client.tls {
            None => client.output.write(&client.socket, conversation.reply.buffer())?,
            Some(channel) => client.output.write_encrypted(channel, &client.socket, conversation.reply.buffer())?,
        };
        client.bytes_sent += bytes as u64;
        self.stats.bytes_sent += bytes as u64;
        if bytes > 0 {
            self.stats.writes += 1;
            client.active_at = self.clock.turn;
        }
        let is_full = written == Written::SocketFull;
        if mem::replace(&mut client.awaits_room, is_full) != is_full {
            let interest = if is_full { Interest::READABLE | Interest::WRITABLE } else { Interest::READABLE };
            self.poll.registry().reregister(&mut SourceFd(&client.socket.as_raw_fd()), Token(key), interest)?;
        }
        if written == Written::All && conversation.session.is_closing {
            self.drop_client(key);
        } else {
            self.check_soft_limit(key);
        }
        self.clients.recount(key);
        Ok(written == Written::Share)
    }
}

impl Node {
    /// Sets how much a client's next command may write before the client is over a limit.
    #[inline]
    pub fn limit_reply(&self, engine: &Engine, key: ClientKey, conversation: &mut Conversation) {
        let is_stranger = engine.is_stranger(&conversation.session);
        let most_bytes = if is_stranger { MOST_STRANGER_OUTPUT_BYTES } else { usize::MAX };
        self.limit_output(key, conversation, most_bytes);
    }

    /// Returns whether more connections may be waiting.
    pub fn accept_clients(&mut self, engine: &Engine) -> io::Result<bool> {
        for _ in 0..MOST_ACCEPTS_A_TURN {
            match self.listeners.accept(&self.config) {
                Ok(Some(Accepted { socket, peer, is_tls: false })) => self.admit(engine, socket, peer, None)?,
                Ok(Some(Accepted { socket, peer, is_tls: true })) => self.begin_handshake(socket, peer)?,
                Ok(None) => return Ok(false),
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(true)
    }

    pub fn is_protected_from(&self, engine: &Engine, peer: &Peer) -> bool {
        self.config.protected_mode && !peer.is_local && engine.default_takes_any_password()
    }

    pub fn admit(
        &mut self,
        engine: &Engine,
        mut socket: Socket,
        peer: Peer,
        tls: Option<Box<Channel>>,
    ) -> io::Result<()> {
        let is_protected = self.is_protected_from(engine, &peer);
        let Node { config, clients, stats, .. } = self;
        let refusal = if clients.live_count() >= config.maxclients as usize {
            Some("-ERR max number of clients reached\r\n")
        } else {
            is_protected.then_some(PROTECTED_MODE_REFUSAL)
        };
        if let Some(refusal) = refusal {
            stats.rejected_connections += 1;
            // A new socket has room for this, and if the peer has gone there is nobody to tell.
            match tls {
                None => _ = socket.write(refusal.as_bytes()),
                Some(mut channel) => {
                    _ = channel.send(&socket, refusal.as_bytes());
                    channel.close(&socket);
                }
            }
            return Ok(());
        }
        self.log.verbose(format_args!("Accepted {}", peer.address));
        self.stats.connections += 1;
        self.add_client(socket, tls, |id| engine.open_session(id, peer))?;
        self.limit_handshakes();
        Ok(())
    }

    pub fn add_client(
        &mut self,
        socket: Socket,
        tls: Option<Box<Channel>>,
        open_session: impl FnOnce(u64) -> Session,
    ) -> io::Result<ClientKey> {
        let (key, clients) = (self.clients.all.vacant_key(), &mut self.clients);
        self.poll.registry().register(&mut SourceFd(&socket.as_raw_fd()), Token(key), Interest::READABLE)?;
        clients.last_id += 1;
        let mut session = open_session(clients.last_id);
        session.handle = key;
        // Requests may have come with the end of a handshake, and no event would tell of them.
        let is_readable = tls.is_some();
        clients.all.insert(Client { tls, is_readable, ..Client::new(socket, session, self.clock.turn) });
        clients.recount(key);
        if is_readable {
            clients.queue_to_run(key);
        }
        Ok(key)
    }

    /// Removes the dropped clients from an id on, none of which may be waiting for a key. Closing a socket also takes
    /// it out of the poll.
    pub fn remove_dropped(&mut self, engine: &mut Engine, first_id: u64) {
        let Clients { all, dropped, .. } = &mut self.clients;
        let keys: Vec<_> = dropped.extract_if(.., |key| all[*key].id >= first_id).collect();
        for key in keys {
            self.clients.set_memory(key, 0);
            let mut client = self.clients.all.remove(key);
            if let Some(channel) = &mut client.tls {
                channel.close(&client.socket);
            }
            engine.close_session(&mut client.conversation().session);
            self.forget_link(client.id);
        }
        let Clients { all, to_run, to_write, held, with_held_pushes, parked, paused, .. } = &mut self.clients;
        [to_run, to_write, held, with_held_pushes, parked, paused]
            .into_iter()
            .for_each(|keys| keys.retain(|&key| all.contains(key)));
    }
}

impl EventLoop {
    #[inline]
    pub fn remove_dropped_clients(&mut self) {
        if self.node.clients.dropped.is_empty() {
            return;
        }
        self.node.clients.dropped.clone().into_iter().for_each(|key| _ = self.stop_waiting(key));
        self.node.remove_dropped(&mut self.engine, 0);
    }
}
