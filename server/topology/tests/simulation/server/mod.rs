//! A model of the server, which drives `Member` and `History` as `server/node/src/replication` does.
//!
//! Its functions have the names of the ones that they stand for. Every record is one byte of the stream.

mod disk;
mod handover;
mod orders;
mod quorum;
mod replicas;
mod upstream;

use std::collections::VecDeque;

pub use disk::{Disk, Image, Storage};
use handover::Handover;
use keelkv_topology::history::{History, ReplicationId};
use keelkv_topology::quorum::{Charter, Member, Standing};
use replicas::{Caller, Replica};
use upstream::Upstream;

use crate::network::{Host, Message, Socket};
use crate::world::Outside;

pub const TICK_MS: u64 = 100;
const PING_PERIOD_MS: u64 = 1000;
const REPLICATION_TIMEOUT_MS: u64 = 4000;

#[derive(Clone)]
pub enum Record {
    Write(u64),
    Charter(Charter),
    Commit(u64),
    Ping,
    GetAck,
}

#[derive(Clone, Copy)]
pub struct Config {
    pub primary: Option<Host>,
    /// 0 for `durability async`.
    pub wanted_voters: usize,
    pub backlog_records: usize,
    /// It drops its data before a snapshot has loaded.
    pub loads_in_place: bool,
    /// A voter obeys `REPLICAOF NO ONE`, as it would have to if Sentinel did not fence.
    pub is_unguarded: bool,
}

pub struct Server {
    host: Host,
    run_id: String,
    pub config: Config,
    pub disk: Disk,
    pub member: Member,
    /// The write at each offset, or 0 for any other record.
    pub data: Vec<u64>,
    history: History,
    backlog: Option<VecDeque<Record>>,
    has_begun_empty: bool,
    knows_history: bool,
    lacks_data: bool,
    generation: u64,
    upstream: Option<Upstream>,
    callers: Vec<Caller>,
    replicas: Vec<Replica>,
    subscribers: Vec<Socket>,
    handover: Option<Handover>,
    commits: quorum::Commits,
    /// Where the last write ends.
    changed_offset: u64,
    /// The offsets of writes whose clients wait.
    held_replies: VecDeque<u64>,
    wants_acknowledgements: bool,
    pinged_ms: u64,
}

fn new_id(outside: &mut Outside) -> ReplicationId {
    ReplicationId::from_random(std::array::from_fn(|_| outside.random.u8(..)))
}

impl Server {
    pub fn start(host: Host, disk: Disk, outside: &mut Outside) -> Self {
        let mut server = Self {
            host,
            run_id: outside.draw().to_string(),
            config: disk.config,
            disk,
            member: Member::new(outside.draw()),
            data: Vec::new(),
            history: History::new(new_id(outside)),
            backlog: None,
            has_begun_empty: true,
            knows_history: false,
            lacks_data: false,
            generation: 0,
            upstream: None,
            callers: Vec::new(),
            replicas: Vec::new(),
            subscribers: Vec::new(),
            handover: None,
            commits: Default::default(),
            changed_offset: 0,
            held_replies: VecDeque::new(),
            wants_acknowledgements: false,
            pinged_ms: 0,
        };
        server.resume_replication(outside);
        server
    }

    pub fn offset(&self) -> u64 {
        self.data.len() as u64
    }

    pub fn standing(&self) -> Standing {
        self.member.standing(self.offset())
    }

    pub fn is_replica(&self) -> bool {
        self.upstream.is_some()
    }

    pub fn is_paused(&self) -> bool {
        self.handover.is_some()
    }

    pub fn writes(&self) -> impl Iterator<Item = u64> {
        self.data.iter().copied().filter(|&write| write != 0)
    }

    fn is_on(&self) -> bool {
        self.member.charter().is_on()
    }

    fn is_deposed(&self) -> bool {
        self.is_on() && self.member.lead().is_none()
    }

    fn writes_stream(&self) -> bool {
        !self.is_replica() && !self.is_deposed()
    }

    /// Returns whether the write has run.
    pub fn write(&mut self, write: u64, outside: &mut Outside) -> bool {
        self.follow_durability(outside);
        let may_run = self.writes_stream() && !self.is_paused() && (!self.is_on() || self.has_quorum(outside));
        if may_run {
            self.append(Record::Write(write));
            self.held_replies.push_back(self.offset());
            self.turn(outside);
        }
        may_run
    }

    fn append(&mut self, record: Record) {
        self.data.push(if let Record::Write(write) = record { write } else { 0 });
        if matches!(record, Record::Write(_)) {
            self.changed_offset = self.offset();
        }
        self.backlog.iter_mut().for_each(|backlog| backlog.push_back(record.clone()));
    }

    pub fn receive(&mut self, socket: Socket, message: Message, outside: &mut Outside) {
        match message {
            message if self.upstream_socket() == Some(socket) => self.hear_upstream(message, outside),
            Message::Request(request) => self.answer(socket, request, outside),
            Message::Introduction(standing) => self.greet(socket, standing, outside),
            Message::Psync { place, hands_over } => self.take_on_replica(socket, place, hands_over, outside),
            Message::Acknowledgement { applied, held } => self.hear_replica(socket, applied, held, outside),
            _ => {
                self.subscribers.retain(|&subscriber| subscriber != socket);
                self.drop_replicas_if(|replica| replica.socket == socket, outside);
            }
        }
    }

    pub fn turn(&mut self, outside: &mut Outside) {
        self.follow_durability(outside);
        self.tend_upstream(outside);
        self.track_sync(outside);
        self.keep_quorum(outside);
        self.advance_handover(outside);
        self.ping_replicas(outside);
        self.track_sync(outside);
        self.keep_pledge();
        self.acknowledge_upstream(outside);
        self.feed_replicas(outside);
        self.release_replies(outside);
    }

    fn ping_replicas(&mut self, outside: &Outside) {
        let is_streaming = self.backlog.is_some() && self.writes_stream();
        if is_streaming && !self.is_paused() && outside.now_ms() - self.pinged_ms >= PING_PERIOD_MS {
            self.pinged_ms = outside.now_ms();
            self.append(Record::Ping);
        }
        if std::mem::take(&mut self.wants_acknowledgements) && is_streaming {
            self.append(Record::GetAck);
        }
    }

    fn become_replica(&mut self, primary: Host, is_ordered: bool, outside: &mut Outside) {
        outside.note(self.host, format_args!("follows {primary}"));
        self.config.primary = Some(primary);
        if !self.is_replica() {
            self.step_down(outside);
        }
        self.cut_link(0, outside);
        self.upstream = Some(Upstream::new(primary, is_ordered));
        self.generation += 1;
    }

    fn become_primary(&mut self, outside: &mut Outside) {
        outside.note(self.host, format_args!("is a primary: {}", self.standing()));
        self.cut_link(0, outside);
        (self.config.primary, self.upstream, self.lacks_data) = (None, None, false);
        if self.backlog.is_some() {
            self.history.branch(new_id(outside), self.offset());
        }
        self.drop_replicas_if(|_| true, outside);
        self.generation += 1;
    }

    fn begin_stream(&mut self, outside: &mut Outside) {
        if self.backlog.is_none() {
            (self.history, self.backlog) = (History::new(new_id(outside)), Some(VecDeque::new()));
        }
    }
}
