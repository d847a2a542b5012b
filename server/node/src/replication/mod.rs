//! Replication: feeding replicas, following a primary, and changing between the two.
//!
//! `keelkv_topology` has the rules. This gives them sockets, files and the time. A replica, and the primary, are clients
//! like any other once their stream has begun.

mod bookmark;
mod copies;
mod describe;
mod feeding;
mod fetching;
mod handover;
mod managed;
mod orders;
mod quorum;
mod replicas;
mod report;
mod roles;
mod staging;
mod upstream;

use std::time::{Duration, Instant};

pub use bookmark::{Bookmarks, NO_PLACE};
use copies::CopyWaiter;
pub use describe::describe;
use handover::{Handover, Stopping};
use keelkv_commands::Condition;
use keelkv_topology::history::{History, ReplicationId};
use managed::Managed;
pub use quorum::PLEDGE_FILE;
use quorum::Quorum;
use replicas::Replica;
use upstream::Upstream;

use crate::event_loop::EventLoop;
use crate::holding::Reach;
use crate::host::Node;
use crate::process;
use crate::tape::Tape;

const READ_ONLY: &str = "READONLY You can't write against a read only replica.";
const TOO_FEW_REPLICAS: &str = "NOREPLICAS Not enough good replicas to write.";
const STALE: &str = "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.";

pub struct Replication {
    history: History,
    /// The end of the stream, and whatever else a replica has still to be sent. `None` until there is a replica, or a
    /// primary, to have a stream for.
    backlog: Option<Tape>,
    replicas: Vec<Replica>,
    /// While this server is a replica.
    upstream: Option<Upstream>,
    /// `REPLICAOF` has run, in the request that is ending.
    has_order: bool,
    /// Its changes of role. A replica that was told one thing of this server must not be served by another.
    generation: u64,
    /// It has started with no data, and has copied none since.
    has_begun_empty: bool,
    managed: Managed,
    quorum: Quorum,
    /// The epoch that it was last fenced with, and when that first happened.
    fenced_at: Option<(u64, Instant)>,
    handover: Option<Handover>,
    stopping: Option<Stopping>,
    copy_waiters: Vec<CopyWaiter>,
    wants_acknowledgements: bool,
    /// How much of the stream is synced to the AOF, and the next part that will be.
    synced_offset: u64,
    syncing: Option<Reach>,
    pub bookmarks: Bookmarks,
    pinged_at: Instant,
    /// When there was last a replica.
    needed_at: Instant,
    /// Some replica's socket would take more at once.
    pub has_more_to_feed: bool,
    pub counts: Counts,
}

#[derive(Default)]
pub struct Counts {
    full_syncs: u64,
    partial_syncs: u64,
    refused_partial_syncs: u64,
    sent_bytes: u64,
    received_bytes: u64,
}

impl Counts {
    pub fn syncs(&self) -> u64 {
        self.full_syncs + self.partial_syncs
    }
}

impl Replication {
    pub fn new(awaits_sentinel: bool) -> Self {
        Self {
            history: History::new(new_id()),
            backlog: None,
            replicas: Vec::new(),
            upstream: None,
            has_order: false,
            generation: 0,
            has_begun_empty: false,
            managed: Managed::new(awaits_sentinel),
            quorum: Quorum::new(),
            fenced_at: None,
            handover: None,
            stopping: None,
            copy_waiters: Vec::new(),
            wants_acknowledgements: false,
            synced_offset: 0,
            syncing: None,
            bookmarks: Bookmarks::default(),
            pinged_at: Instant::now(),
            needed_at: Instant::now(),
            has_more_to_feed: false,
            counts: Counts::default(),
        }
    }

    #[inline]
    pub fn has_stream(&self) -> bool {
        self.backlog.is_some()
    }

    #[inline]
    pub fn is_replica(&self) -> bool {
        self.upstream.is_some()
    }

    #[inline]
    pub fn is_quorum_on(&self) -> bool {
        self.quorum.is_on()
    }

    pub fn has_lost_primary(&self) -> bool {
        self.upstream.as_ref().is_some_and(|upstream| !upstream.is_connected())
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    pub fn backlog(&self) -> Option<&Tape> {
        self.backlog.as_ref()
    }

    pub fn online_replica_count(&self) -> usize {
        self.replicas.iter().filter(|replica| replica.is_online()).count()
    }

    /// Whether a node of the cluster has applied the stream up to `offset`. Redis's replicas give no id, only a port.
    pub fn is_held_by(&self, node: &keelkv_topology::cluster::Node, offset: u64) -> bool {
        let is_at_address = |replica: &Replica| {
            replica.host == node.address.ip
                && [node.address.tcp_port, node.address.tls_port].contains(&replica.wishes.port)
        };
        let mut holders =
            self.replicas.iter().filter(|replica| replica.is_online() && replica.applied_offset >= offset);
        holders.any(|replica| replica.wishes.node.map_or_else(|| is_at_address(replica), |id| id == node.id))
    }

    pub fn ask_for_acknowledgements(&mut self) {
        self.wants_acknowledgements |= !self.replicas.is_empty();
    }

    pub fn objects_to_primary(&self) -> bool {
        self.upstream.as_ref().is_some_and(|upstream| upstream.objection.is_some())
    }

    pub fn replica_count(&self) -> usize {
        self.replicas.len()
    }

    pub fn waiting_client_count(&self) -> usize {
        self.copy_waiters.len() + self.stopping.as_ref().map_or(0, |stopping| stopping.clients.len())
    }

    #[inline]
    pub fn next_deadline(&self) -> Option<Instant> {
        self.copy_waiters.iter().filter_map(|waiter| waiter.deadline).min()
    }

    /// Whether a turn has nothing to do here.
    #[inline]
    fn is_dormant(&self) -> bool {
        self.backlog.is_none() && self.upstream.is_none() && self.copy_waiters.is_empty() && self.stopping.is_none()
    }
}

fn new_id() -> ReplicationId {
    ReplicationId::from_random(process::random_bytes())
}

impl Node {
    /// Whether this server may add to the stream. A primary under quorum durability may only while it leads.
    pub fn writes_stream(&self) -> bool {
        !self.replication.is_replica() && !self.replication.quorum.is_deposed() && !self.awaits_role()
    }

    fn replication_timeout(&self) -> Duration {
        Duration::from_secs(self.config.repl_timeout.into())
    }

    /// Adds what follows from this server's role to what follows from its disk.
    pub fn replication_condition(&mut self, disk: Condition) -> Condition {
        let (replication, config) = (&self.replication, &self.config);
        self.effects.stream.is_on = replication.has_stream() && self.writes_stream() && !disk.is_loading;
        let is_stale = replication.has_lost_primary();
        let is_passive = !self.writes_stream();
        Condition {
            logs_effects: disk.logs_effects || self.effects.stream.is_on || self.effects.export.is_some(),
            held_slots: self.held_slots().cloned(),
            write_refusal: disk.write_refusal.or_else(|| self.write_refusal().map(str::to_owned)),
            read_refusal: self
                .quorum_read_refusal()
                .or(self.unconfirmed_refusal())
                .or((is_stale && !config.replica_serve_stale_data).then_some(STALE)),
            is_passive,
            ignores_maxmemory: is_passive && (config.replica_ignore_maxmemory || replication.quorum.is_on()),
            pause_reason: self.pause_reason(),
            ..disk
        }
    }

    fn write_refusal(&self) -> Option<&'static str> {
        let (replication, config) = (&self.replication, &self.config);
        if replication.is_replica() {
            // A write of its own would outlive its promotion.
            return (config.replica_read_only || replication.quorum.is_on()).then_some(READ_ONLY);
        }
        self.quorum_write_refusal().or(self.unconfirmed_refusal()).or(self.lacks_replicas().then_some(TOO_FEW_REPLICAS))
    }

    fn lacks_replicas(&self) -> bool {
        let least = self.config.min_replicas_to_write as usize;
        !self.is_vouched_for() && self.good_replica_count().is_some_and(|count| count < least)
    }

    /// Whether the data is what it should be, as far as this server can know. Losing its primary does not change that.
    #[inline]
    pub fn has_current_data(&self) -> bool {
        match &self.replication.upstream {
            Some(upstream) => upstream.has_synchronised && !upstream.is_synchronising(),
            None => self.writes_stream(),
        }
    }

    /// How much of the stream its data has, unless it has no whole copy. A replica's is never 0, which would say so.
    pub fn offset_of_data(&self) -> Option<u64> {
        let (offset, storage) = (self.effects.stream.offset(), &self.storage);
        match &self.replication.upstream {
            _ if storage.is_loading() || storage.lacks_data => None,
            Some(upstream) if upstream.is_synchronising() || self.replication.has_begun_empty && offset == 0 => None,
            Some(_) => Some(offset.max(1)),
            None => Some(offset),
        }
    }

    /// How long a replica has not heard its primary.
    pub fn primary_silence(&self) -> Duration {
        let heard_at = self.replication.upstream.as_ref().map(|upstream| match &upstream.link {
            upstream::Link::Up(stream) => self.clients.all[stream.key].read_at,
            _ => upstream.down_since.unwrap_or(self.started_at),
        });
        heard_at.map_or(Duration::ZERO, |heard_at| self.clock.turn - heard_at)
    }

    pub fn backlog_bytes(&self) -> usize {
        let held_bytes = self.replication.backlog.as_ref().map_or(0, Tape::memory_bytes);
        held_bytes.min(self.config.repl_backlog_size as usize)
    }

    /// What replication holds beyond `repl-backlog-size`. It has its own bounds, and must never cause a key's eviction.
    #[inline]
    pub fn replication_excess_bytes(&self) -> usize {
        let Some(backlog) = &self.replication.backlog else { return 0 };
        backlog.memory_bytes().saturating_sub(self.config.repl_backlog_size as usize)
    }

    /// A client has gone.
    pub fn forget_link(&mut self, id: u64) {
        self.remove_replica(id);
        if self.replication.upstream.as_ref().is_some_and(|upstream| upstream.client_id() == Some(id)) {
            self.lose_upstream("Connection with master lost");
        }
    }
}

impl EventLoop {
    /// Call once a turn, before its effects go to the AOF.
    #[inline]
    pub fn extend_stream(&mut self) {
        // What has been saved at a shutdown is the end of the stream.
        if !self.node.replication.is_dormant() && !self.node.is_shutting_down {
            self.hear_upstream();
            self.stamp_stream();
            self.node.track_sync();
            self.node.keep_quorum();
            self.node.advance_handover();
            self.node.ping_replicas();
            self.node.bookmark_aof(false);
            self.node.track_sync();
        }
    }

    /// Call once a turn, after that and before replies are written.
    #[inline]
    pub fn share_stream(&mut self) {
        if !self.node.replication.is_dormant() {
            // Nothing may be sent that rests on a promise which is not on disk.
            if self.node.keep_pledge().is_ok() {
                self.node.acknowledge_upstream();
                self.node.feed_replicas();
            }
            self.node.trim_backlog();
            self.answer_copy_waiters();
            self.advance_parting();
            self.advance_shutdown();
        }
    }

    pub fn tend_replication(&mut self) {
        self.node.count_sentinels();
        self.node.time_out_replicas();
        self.node.release_unneeded_backlog();
        self.node.tend_upstream(&self.engine.keyspace);
    }
}
