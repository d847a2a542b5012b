//! Following a primary: when to try, whether to take its data, and applying its stream.

use std::fmt::Display;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{io, mem};

use keelkv_commands::{Command, Session};
use keelkv_keyspace::Keyspace;
use keelkv_topology::cluster::NodeId;
use keelkv_topology::history::{History, ReplicationId};
use keelkv_topology::quorum::Standing;

use super::fetching::{Fetch, Plan, Report};
use super::staging::Staging;
use crate::clients::ClientKey;
use crate::event_loop::EventLoop;
use crate::host::Node;
use crate::outgoing::Line;
use crate::process;
use keelkv_config::SnapshotLoading;

/// A try that hangs for longer would miss the moment at which the network heals.
const CONNECT_TIME: Duration = Duration::from_secs(3);
const FIRST_RETRY_DELAY: Duration = Duration::from_millis(50);
const LONGEST_RETRY_DELAY: Duration = Duration::from_secs(1);
const ACKNOWLEDGEMENT_PERIOD: Duration = Duration::from_secs(1);
/// How long a snapshot's pieces may hold the loop before it polls again.
const SLICE: Duration = Duration::from_millis(1);
/// It says that this replica reads Valkey 9's format for field deadlines.
const VALKEY_VERSION: &str = "9.0.0";

pub struct Upstream {
    pub host: String,
    pub port: u16,
    pub link: Link,
    /// Someone has asked for this primary, and it has not been reached since.
    pub is_ordered: bool,
    pub has_synchronised: bool,
    /// Why this server will not take the primary's data.
    pub objection: Option<Objection>,
    /// Any other server would have to save all its data to be judged again, and would not look empty for long.
    pub awaits_order: bool,
    /// `None` if it has never been up.
    pub down_since: Option<Instant>,
    retry_delay: Duration,
    /// So that a failure that repeats is logged once.
    last_failure: String,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Objection {
    RestartedEmpty,
    Quorum,
}

pub enum Link {
    Down { retry_at: Instant },
    Fetching(Box<Fetching>),
    Up(Stream),
}

pub struct Fetching {
    pub fetch: Fetch,
    pub is_connected: bool,
    pub staging: Option<Staging>,
    /// The primary's, if it has said.
    pub history: Option<History>,
    pub is_keelkv: bool,
    pub heard_at: Instant,
    signs: u64,
}

pub struct Stream {
    pub key: ClientKey,
    id: u64,
    /// The start of a transaction, which is no part of this server's stream until it has run.
    unfinished: Vec<u8>,
    is_keelkv: bool,
    must_acknowledge: bool,
    acknowledged_at: Instant,
    /// What the primary was last told is synced, and held.
    told: (Option<u64>, Option<u64>),
}

impl Upstream {
    pub fn new(host: String, port: u16, is_ordered: bool, now: Instant) -> Self {
        Self {
            host,
            port,
            link: Link::Down { retry_at: now },
            is_ordered,
            has_synchronised: false,
            objection: None,
            awaits_order: false,
            down_since: None,
            retry_delay: FIRST_RETRY_DELAY,
            last_failure: String::new(),
        }
    }

    pub fn is_connected(&self) -> bool {
        matches!(self.link, Link::Up(_))
    }

    pub fn is_synchronising(&self) -> bool {
        matches!(&self.link, Link::Fetching(fetching) if fetching.staging.is_some())
    }

    pub fn client_id(&self) -> Option<u64> {
        if let Link::Up(stream) = &self.link { Some(stream.id) } else { None }
    }
}

impl Node {
    pub(super) fn fetching(&mut self) -> Option<&mut Fetching> {
        if let Link::Fetching(fetching) = &mut self.replication.upstream.as_mut()?.link { Some(fetching) } else { None }
    }

    fn stream_from_primary(&mut self) -> Option<&mut Stream> {
        if let Link::Up(stream) = &mut self.replication.upstream.as_mut()?.link { Some(stream) } else { None }
    }

    pub(super) fn tend_upstream(&mut self, keyspace: &Keyspace) {
        let (now, timeout) = (self.clock.turn, self.replication_timeout());
        let Some(upstream) = &mut self.replication.upstream else { return };
        let heard_at = match &mut upstream.link {
            Link::Down { .. } => return self.reach_for_primary(keyspace),
            Link::Fetching(fetching) => {
                let signs = fetching.fetch.progress.signs.load(Relaxed);
                if mem::replace(&mut fetching.signs, signs) != signs {
                    fetching.heard_at = now;
                }
                fetching.heard_at
            }
            Link::Up(stream) if self.clients.all[stream.key].is_paused() => now,
            Link::Up(stream) => self.clients.all[stream.key].read_at,
        };
        if now - heard_at > timeout {
            self.lose_upstream(format_args!("Timeout connecting to the MASTER: it has said nothing for {timeout:?}"));
        }
    }

    fn reach_for_primary(&mut self, keyspace: &Keyspace) {
        let (Some(upstream), config) = (&self.replication.upstream, &self.config) else { return };
        if !matches!(upstream.link, Link::Down { retry_at } if retry_at <= self.clock.turn)
            || self.storage.is_reading_files()
            || !self.may_reach_for_primary()
            || (upstream.awaits_order && config.replica_refuse_empty_primary)
        {
            return;
        }
        let is_stored = match config.repl_diskless_load {
            SnapshotLoading::FromDisk => true,
            SnapshotLoading::FromDiskUnlessEmpty => !keyspace.is_empty(),
            SnapshotLoading::BesideOld | SnapshotLoading::InPlaceOfOld => false,
        };
        let user = Some(config.masteruser.as_bytes()).filter(|name| !name.is_empty() && !config.masterauth.is_empty());
        let password = Some(&config.masterauth[..]).filter(|password| !password.is_empty());
        let fetch = Fetch::begin(Plan {
            dialer: self.dialer(CONNECT_TIME),
            host: upstream.host.clone(),
            port: upstream.port,
            credentials: user.into_iter().chain(password).map(<[u8]>::to_vec).collect(),
            wishes: self.wishes(),
            standing: self.standing().to_string(),
            // Each try has its own name, since the last one's thread may not have ended.
            store: is_stored.then(|| {
                (
                    self.storage.disk(),
                    config.dir.clone().into(),
                    format!("sync{}-{}", self.stats.turns, config.dbfilename),
                )
            }),
            settings: keyspace.settings.clone(),
            key_delay: Duration::from_micros(config.key_load_delay.into()),
            waker: self.storage.waker(),
        });
        match (fetch, &mut self.replication.upstream) {
            (Ok(fetch), Some(upstream)) => {
                let (heard_at, staging, history) = (self.clock.turn, None, None);
                let fetching =
                    Fetching { fetch, is_connected: false, staging, history, is_keelkv: false, heard_at, signs: 0 };
                upstream.link = Link::Fetching(Box::new(fetching));
            }
            (Err(error), _) => self.lose_upstream(format_args!("Cannot start a thread to reach the primary: {error}")),
            _ => {}
        }
    }

    fn wishes(&self) -> Vec<Vec<String>> {
        let config = &self.config;
        let own_port = if config.tls_replication && config.tls_port != 0 { config.tls_port } else { config.port };
        let port = if config.replica_announce_port == 0 { own_port } else { config.replica_announce_port }.to_string();
        let node = self.cluster_node_id();
        let wishes = [
            Some(vec!["listening-port", &port]),
            (!config.replica_announce_ip.is_empty()).then(|| vec!["ip-address", &config.replica_announce_ip]),
            Some(vec!["capa", "eof", "capa", "psync2"]),
            (config.replica_priority > 0).then(|| vec!["capa", "voter"]),
            Some(vec!["version", VALKEY_VERSION]),
            node.as_ref().map(|id| vec!["set-cluster-node-id", id.as_str()]),
        ];
        wishes.into_iter().flatten().map(|words| words.into_iter().map(str::to_owned).collect()).collect()
    }

    /// Ends the link, whatever state it is in. Another try follows.
    pub(super) fn lose_upstream(&mut self, cause: impl Display) {
        let (Some(upstream), cause) = (&mut self.replication.upstream, cause.to_string()) else { return };
        let delay = if upstream.is_connected() { Duration::ZERO } else { upstream.retry_delay };
        upstream.retry_delay = LONGEST_RETRY_DELAY.min(2 * upstream.retry_delay);
        if upstream.last_failure != cause {
            self.log.warning(format_args!("{cause} ({}:{})", upstream.host, upstream.port));
            upstream.last_failure = cause;
        }
        self.cut_link(self.clock.turn + delay);
    }

    pub(super) fn cut_link(&mut self, retry_at: Instant) {
        let Some(upstream) = &mut self.replication.upstream else { return };
        match mem::replace(&mut upstream.link, Link::Down { retry_at }) {
            Link::Down { .. } => {}
            Link::Fetching(fetching) => fetching.staging.into_iter().for_each(|staging| self.abandon_staging(staging)),
            Link::Up(stream) => {
                upstream.down_since = Some(self.clock.turn);
                if self.clients.all.get(stream.key).is_some_and(|client| client.id == stream.id) {
                    self.drop_client(stream.key);
                }
            }
        }
        self.replication.quorum.member.lose_upstream();
        self.storage.is_due = true;
    }

    pub(super) fn object(&mut self, objection: Objection, cause: impl Display) {
        self.lose_upstream(format_args!("Keeping this replica's data, and not copying the primary: {cause}"));
        self.replication.upstream.iter_mut().for_each(|upstream| upstream.objection = Some(objection));
    }

    /// Whether the primary seems to have lost data that this server has.
    pub(super) fn would_be_wiped(&self, keyspace: &Keyspace, offered: &History, has_begun_empty: bool) -> bool {
        let replication = &self.replication;
        self.config.replica_refuse_empty_primary
            && replication.upstream.as_ref().is_some_and(|upstream| !upstream.is_ordered)
            && replication.bookmarks.knows_history(replication.has_stream())
            && !keyspace.is_empty()
            && replication.history.would_be_wiped_by(offered, has_begun_empty)
    }

    /// The arguments of `PSYNC`, unless this server is not to take the primary's data.
    fn judge_greeting(&mut self, keyspace: &Keyspace, text: Option<&str>) -> Option<Vec<String>> {
        let greeting = text.and_then(Greeting::parse);
        let (offset, is_ordered) = (self.effects.stream.offset(), self.replication.upstream.as_ref()?.is_ordered);
        if greeting.as_ref().is_some_and(|told| self.is_wrong_primary(told.node)) {
            self.lose_upstream("The server at the primary's address is another");
            return None;
        }
        let hands_over = self.note_asking_successor();
        if greeting.as_ref().is_some_and(|told| self.would_be_wiped(keyspace, &told.history, told.has_begun_empty)) {
            self.object(Objection::RestartedEmpty, super::staging::RESTARTED_EMPTY);
            return None;
        }
        let (member, standing) = (&mut self.replication.quorum.member, greeting.as_ref().map(|told| &told.standing));
        if !hands_over && let Err(objection) = member.follow(standing, offset, is_ordered, process::random_number()) {
            self.object(Objection::Quorum, objection);
            return None;
        }
        let fetching = self.fetching()?;
        (fetching.is_keelkv, fetching.history) = (greeting.is_some(), greeting.map(|told| told.history));
        let (id, next_byte) = match self.replication.has_stream() {
            true => (self.replication.history.id.to_string(), (offset + 1).to_string()),
            false => ("?".to_owned(), "-1".to_owned()),
        };
        Some([id, next_byte].into_iter().chain(hands_over.then(|| "FAILOVER".to_owned())).collect())
    }

    /// What a keelkv answers a replica's introduction with.
    pub(super) fn greeting(&self) -> String {
        let History { id, parent } = self.replication.history;
        let parent = parent.map_or(ReplicationId::NONE, |(id, _)| id);
        let node = self.cluster_node_id().map(|node| format!(" {node}")).unwrap_or_default();
        format!("{} {id} {parent} {}{node}", self.standing(), u8::from(self.replication.has_begun_empty))
    }

    /// Call when a request from the primary has run, before anything else looks at the data.
    #[inline]
    pub fn note_applied(&mut self, session: &Session, command: Option<&Command>, words: &[&[u8]], bytes: &[u8]) {
        let Some(Upstream { link: Link::Up(stream), .. }) = &mut self.replication.upstream else { return };
        self.replication.counts.received_bytes += bytes.len() as u64;
        if session.is_in_transaction() {
            return stream.unfinished.extend_from_slice(bytes);
        }
        let (own, was_transaction) = (&mut self.effects.stream, !stream.unfinished.is_empty());
        own.append(&mem::take(&mut stream.unfinished));
        own.append(bytes);
        own.database = session.database;
        match (command.map(|command| command.name), words) {
            (Some("replconf"), _) => stream.must_acknowledge = true,
            (Some("ping"), [_, note]) => {
                self.hear_quorum_note(note);
                self.hear_backup_note(note);
            }
            _ if was_transaction || command.is_some_and(Command::may_show_data) => {
                self.effects.changed_offset = own.offset()
            }
            _ => {}
        }
    }

    pub(super) fn acknowledge_upstream(&mut self) {
        let (now, applied) = (self.clock.turn, self.effects.stream.offset());
        let (synced, held, awaited) =
            (self.synced_stream_offset(), self.offset_to_acknowledge(), self.awaited_offset());
        let period = held.map_or(ACKNOWLEDGEMENT_PERIOD, |_| self.quorum_heartbeat_period());
        let Some(stream) = self.stream_from_primary() else { return };
        let (told_synced, told_held) = stream.told;
        let has_news =
            (synced > told_synced && told_synced < Some(awaited)) || (held > told_held && told_held < Some(awaited));
        if !mem::take(&mut stream.must_acknowledge) && !has_news && now - stream.acknowledged_at < period {
            return;
        }
        (stream.acknowledged_at, stream.told) = (now, (synced, held));
        let (key, held) = (stream.key, held.filter(|_| stream.is_keelkv));
        let offsets = [("ACK", Some(applied)), ("FACK", synced), ("HELD", held)];
        let offsets: Vec<_> = offsets.into_iter().filter_map(|(name, offset)| Some((name, offset?))).collect();
        let Some(conversation) = &mut self.clients.all[key].conversation else { return };
        conversation.reply.begin_array(1 + 2 * offsets.len());
        conversation.reply.bulk(b"REPLCONF");
        for (name, offset) in offsets {
            conversation.reply.bulk(name.as_bytes());
            conversation.reply.bulk(offset.to_string().as_bytes());
        }
        self.clients.queue_to_write(key);
    }

    pub(super) fn acknowledge_at_once(&mut self) {
        self.stream_from_primary().into_iter().for_each(|stream| stream.must_acknowledge = true);
    }
}

struct Greeting {
    standing: Standing,
    history: History,
    has_begun_empty: bool,
    /// In a cluster.
    node: Option<NodeId>,
}

impl Greeting {
    fn parse(text: &str) -> Option<Self> {
        let [standing, id, parent, has_begun_empty, ..] = text.split(' ').collect::<Vec<_>>()[..] else { return None };
        let parent = Some(parent.parse().ok()?).filter(|&id| id != ReplicationId::NONE).map(|id| (id, 0));
        let history = History { id: id.parse().ok()?, parent };
        let node = text.split(' ').nth(4).and_then(|id| id.parse().ok());
        Some(Self { standing: standing.parse().ok()?, history, has_begun_empty: has_begun_empty == "1", node })
    }
}

impl EventLoop {
    pub(super) fn hear_upstream(&mut self) {
        if !self.node.replication.is_replica() {
            return;
        }
        self.node.reach_for_primary(&self.engine.keyspace);
        let deadline = Instant::now() + SLICE;
        while !self.node.must_free_before_loading()
            && let Some(report) = self.node.fetching().and_then(|fetching| fetching.fetch.reports.try_recv().ok())
        {
            if let Err(error) = self.obey(report) {
                self.node.lose_upstream(format_args!("Cannot synchronise with the primary: {error}"));
            }
            if Instant::now() >= deadline {
                // The rest will be found in the next turn.
                _ = self.node.storage.waker().wake();
                break;
            }
        }
        self.review_storage();
        self.serve_waiters();
    }

    fn obey(&mut self, report: Report) -> io::Result<()> {
        let node = &mut self.node;
        match report {
            Report::Connected => node.fetching().into_iter().for_each(|fetching| fetching.is_connected = true),
            Report::Greeted(text, verdict) => {
                node.judge_greeting(&self.engine.keyspace, text.as_deref())
                    .inspect(|arguments| _ = verdict.send(arguments.clone()));
            }
            Report::Continues(id, line) => {
                if !node.replication.has_stream() {
                    return Err(io::Error::other("it has offered to go on with a stream that was not asked for"));
                }
                if let Some(id) = id.filter(|&id| id != node.replication.history.id) {
                    node.replication.history.branch(id, node.effects.stream.offset());
                    // They must learn the new id too.
                    node.drop_replicas_if(|_| true);
                }
                node.log.notice("Successful partial resynchronization with master");
                self.begin_to_apply(line)?;
            }
            Report::Snapshot { id, offset } => node.begin_staging(&self.engine.keyspace, id, offset),
            Report::Piece(piece) => self.stage(piece)?,
            Report::Loaded(line, file) => {
                if self.adopt_staging(file)? {
                    self.begin_to_apply(line)?;
                }
            }
            Report::Failed(error, is_refusal) => {
                node.note_successor_failed(is_refusal, &error);
                return Err(error);
            }
        }
        Ok(())
    }

    fn begin_to_apply(&mut self, line: Line) -> io::Result<()> {
        let (node, (socket, tls, peer)) = (&mut self.node, line.stop_blocking()?);
        let database = node.effects.stream.database;
        let key = node.add_client(socket, tls, |id| self.engine.open_primary_session(id, peer, database))?;
        let (id, is_keelkv) = (node.clients.all[key].id, node.fetching().is_some_and(|fetching| fetching.is_keelkv));
        node.clients.all[key].is_readable = true;
        node.clients.queue_to_run(key);
        let Some(upstream) = node.replication.upstream.take() else { return Ok(()) };
        let (unfinished, acknowledged_at) = (Vec::new(), node.clock.turn);
        let stream =
            Stream { key, id, unfinished, is_keelkv, must_acknowledge: true, acknowledged_at, told: (None, None) };
        let fresh = Upstream::new(upstream.host, upstream.port, false, node.clock.turn);
        node.replication.upstream = Some(Upstream { link: Link::Up(stream), has_synchronised: true, ..fresh });
        (node.replication.has_begun_empty, node.replication.managed.is_unconfirmed) = (false, false);
        // This primary may not stamp its writes. It will say so if it does.
        node.backups.needed_offset = None;
        node.end_handover();
        node.note_synchronised(false);
        node.storage.is_due = true;
        Ok(())
    }
}
