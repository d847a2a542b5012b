//! Time, and connections that behave as TCP's do: each is in order until it breaks, and none keeps step with another.

use std::collections::BTreeMap;

use keelkv_topology::history::{History, ReplicationId};
use keelkv_topology::quorum::Standing;
use keelkv_topology::sentinel::{Address, Hello, Reply, Request};

use crate::server::{Image, Record};

/// The servers come first, and then the Sentinels.
pub type Host = usize;
pub const MOST_HOSTS: usize = 12;

pub fn address(host: Host) -> Address {
    Address::new("h", 100 + host as u16)
}

pub fn host_at(address: &Address) -> Host {
    usize::from(address.port) - 100
}

/// One end of a connection. The other is its number with the last bit turned over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Socket(usize);

/// What a network's connections carry.
pub trait Cargo {
    /// The last thing that comes on one.
    const CLOSED: Self;
}

impl Cargo for Message {
    const CLOSED: Self = Self::Closed;
}

pub enum Message {
    Request(Request),
    Reply(Reply),
    Published(Hello),
    Introduction(Standing),
    Greeting { standing: Standing, history: History, has_begun_empty: bool },
    Psync { place: Option<(ReplicationId, u64)>, hands_over: bool },
    Refusal,
    Continue(ReplicationId),
    FullResync { offset: u64 },
    Snapshot(Image),
    Records(Vec<Record>),
    Acknowledgement { applied: u64, held: Option<u64> },
    Closed,
}

pub enum Event<M = Message> {
    /// With the life of the process that has asked for it.
    Tick(u64),
    Arrival(Socket, Box<M>),
}

struct End {
    host: Host,
    is_open: bool,
    /// When the last thing that was sent to it arrives.
    due_ms: u64,
    is_broken: bool,
}

pub struct Network<M = Message> {
    pub now_ms: u64,
    pub most_delay_ms: u64,
    /// Of a thousand messages, how many break their connection, and how many are held up for long.
    pub mishaps: u32,
    random: fastrand::Rng,
    events: BTreeMap<(u64, u64), (Host, Event<M>)>,
    scheduled: u64,
    ends: Vec<End>,
    cut_until_ms: Vec<Vec<u64>>,
}

impl<M: Cargo> Network<M> {
    pub fn new(hosts: usize, random: fastrand::Rng) -> Self {
        let (events, ends, cut_until_ms) = (BTreeMap::new(), Vec::new(), vec![vec![0; hosts]; hosts]);
        Self { now_ms: 0, most_delay_ms: 3, mishaps: 0, random, events, scheduled: 0, ends, cut_until_ms }
    }

    pub fn schedule(&mut self, at_ms: u64, host: Host, event: Event<M>) {
        self.scheduled += 1;
        self.events.insert((at_ms, self.scheduled), (host, event));
    }

    pub fn next_event(&mut self, until_ms: u64) -> Option<(Host, Event<M>)> {
        let next = self.events.first_entry().filter(|next| next.key().0 <= until_ms);
        self.now_ms = next.as_ref().map_or(until_ms, |next| next.key().0);
        next.map(|next| next.remove())
    }

    pub fn connect(&mut self, from: Host, to: Host) -> Socket {
        self.ends.extend([from, to].map(|host| End { host, is_open: true, due_ms: 0, is_broken: false }));
        Socket(self.ends.len() - 2)
    }

    /// Carries nothing until a handshake could have gone both ways.
    pub fn shake_hands(&mut self, from: Host, to: Host) -> Socket {
        let socket = self.connect(from, to);
        self.ends[socket.0 ^ 1].due_ms = self.cut_until_ms[to][from];
        socket
    }

    /// Delays what is sent on it next.
    pub fn hold_up(&mut self, socket: Socket, for_ms: u64) {
        let end = &mut self.ends[socket.0 ^ 1];
        end.due_ms = end.due_ms.max(self.now_ms + for_ms);
    }

    pub fn is_open_at_peer(&self, socket: Socket) -> bool {
        self.ends[socket.0 ^ 1].is_open
    }

    pub fn peer(&self, socket: Socket) -> Host {
        self.ends[socket.0 ^ 1].host
    }

    pub fn is_open(&self, socket: Socket) -> bool {
        self.ends[socket.0].is_open
    }

    pub fn send(&mut self, socket: Socket, message: M) {
        if !self.is_open(socket) || self.ends[socket.0].is_broken {
            return;
        }
        if self.random.u32(..1000) < self.mishaps {
            for end in [socket.0, socket.0 ^ 1] {
                self.ends[end].is_broken = true;
                self.carry(Socket(end), M::CLOSED);
            }
        } else {
            self.carry(socket, message);
        }
    }

    fn carry(&mut self, socket: Socket, message: M) {
        let (from, to) = (self.ends[socket.0].host, self.peer(socket));
        let most_delay_ms = if self.random.u32(..1000) < self.mishaps { 2000 } else { self.most_delay_ms };
        let due_ms = self.now_ms.max(self.cut_until_ms[from][to]) + self.random.u64(1..=most_delay_ms);
        let end = &mut self.ends[socket.0 ^ 1];
        end.due_ms = end.due_ms.max(due_ms);
        let due_ms = end.due_ms;
        self.schedule(due_ms, to, Event::Arrival(Socket(socket.0 ^ 1), Box::new(message)));
    }

    /// What has been sent already may still arrive.
    pub fn close(&mut self, socket: Socket) {
        if std::mem::take(&mut self.ends[socket.0].is_open) && self.ends[socket.0 ^ 1].is_open {
            self.carry(socket, M::CLOSED);
        }
    }

    pub fn close_all(&mut self, host: Host) {
        for end in 0..self.ends.len() {
            if self.ends[end].host == host {
                self.close(Socket(end));
            }
        }
    }

    /// In one direction.
    pub fn cut(&mut self, from: Host, to: Host, for_ms: u64) {
        self.cut_until_ms[from][to] = self.cut_until_ms[from][to].max(self.now_ms + for_ms);
    }

    pub fn isolate(&mut self, host: Host, for_ms: u64) {
        for other in 0..self.cut_until_ms.len() {
            self.cut(host, other, for_ms);
            self.cut(other, host, for_ms);
        }
    }
}
