//! What a member does when Sentinel manages it: waiting for a role, noticing that it is alone, and handing over to stop.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use keelkv_commands::{Handover, Shutdown};
use keelkv_topology::sentinel::Unconfirmed;

use super::handover::Step;
use crate::event_loop::EventLoop;
use crate::host::Node;

const UNCONFIRMED: &str =
    "MASTERDOWN This server has started, and waits for Sentinel to give it a role and current data.";
/// Counting Sentinels looks at every client.
const COUNT_PERIOD: Duration = Duration::from_secs(1);
const LONGEST_CATCH_UP: Duration = Duration::from_secs(5);
/// A Sentinel that finds the old primary gone waits for `down-after-milliseconds` before it looks for the new one.
const NOTICE_TIME: Duration = Duration::from_secs(3);

pub struct Managed {
    /// With `await-sentinel`, until it has been promoted or has synchronised.
    pub is_unconfirmed: bool,
    /// `None` until enough Sentinels have first been in touch.
    has_sentinels: Option<bool>,
    counted_at: Instant,
    parting: Option<Parting>,
}

/// A shutdown that waits for a handover.
struct Parting {
    how: Shutdown,
    /// Set once the handover has ended.
    leaves_at: Option<Instant>,
    began_at: Instant,
}

impl Managed {
    pub fn new(awaits_sentinel: bool) -> Self {
        Self { is_unconfirmed: awaits_sentinel, has_sentinels: None, counted_at: Instant::now(), parting: None }
    }
}

impl Node {
    /// It is neither a replica nor a primary yet.
    #[inline]
    pub(super) fn awaits_role(&self) -> bool {
        self.replication.managed.is_unconfirmed && !self.replication.is_replica()
    }

    pub(super) fn unconfirmed_refusal(&self) -> Option<&'static str> {
        self.replication.managed.is_unconfirmed.then_some(UNCONFIRMED)
    }

    pub(super) fn unconfirmed_data(&self) -> Option<Unconfirmed> {
        let keeps_files = self.config.appendonly || !self.config.save.is_empty();
        match self.replication.managed.is_unconfirmed {
            _ if self.storage.lacks_data && self.config.await_sentinel => Some(Unconfirmed::Missing),
            false => None,
            true if self.storage.is_reading_files() => Some(Unconfirmed::Loading),
            true if self.replication.has_begun_empty && keeps_files => Some(Unconfirmed::Missing),
            true => Some(Unconfirmed::Kept),
        }
    }

    /// A quorum group has stricter rules of its own.
    pub(super) fn follow_await_sentinel(&mut self) {
        if self.replication.is_quorum_on() || (self.replication.is_replica() && !self.config.await_sentinel) {
            self.replication.managed.is_unconfirmed = false;
        } else if self.awaits_role() && !self.config.await_sentinel {
            self.become_primary();
        }
    }

    /// Whether `min-sentinels-to-write` lets it take writes with too few replicas.
    pub(super) fn is_vouched_for(&self) -> bool {
        self.config.min_sentinels_to_write > 0 && self.replication.managed.has_sentinels != Some(false)
    }

    pub(super) fn count_sentinels(&mut self) {
        let (now, managed) = (self.clock.turn, &mut self.replication.managed);
        let least = self.config.min_sentinels_to_write as usize;
        if least == 0 {
            managed.has_sentinels = None;
        } else if now - managed.counted_at >= COUNT_PERIOD {
            let most_silence = Duration::from_secs(self.config.min_replicas_max_lag.into());
            let heard = self.clients.all.iter().filter(|(_, client)| now - client.read_at <= most_silence);
            let names = heard.filter_map(|(_, client)| Some(client.conversation.as_ref()?.session.name()));
            let ids: BTreeSet<_> =
                names.filter_map(|name| name.strip_prefix("sentinel-")?.strip_suffix("-cmd")).collect();
            managed.has_sentinels = (ids.len() >= least).then_some(true).or(managed.has_sentinels.and(Some(false)));
            managed.counted_at = now;
        }
    }

    /// Returns whether the shutdown is to wait for a handover.
    pub fn begin_parting(&mut self, how: Shutdown) -> bool {
        if self.replication.managed.parting.is_some() {
            return true;
        }
        if let Some(cluster) = keelkv_commands::ClusterHost::change_cluster(self) {
            let is_handing_over = cluster.hand_over() && self.replication.has_stream();
            self.replication.managed.parting =
                is_handing_over.then_some(Parting { how, leaves_at: None, began_at: self.clock.turn });
            return is_handing_over;
        }
        let timeout = LONGEST_CATCH_UP.min(Duration::from_secs(self.config.shutdown_timeout.into()));
        _ = self.order_handover(Handover {
            target: None,
            timeout_ms: Some(timeout.as_millis() as u64),
            is_forced: false,
        });
        let Some(handover) = &mut self.replication.handover else { return false };
        // With a witness it ends by closing every client, which also makes each Sentinel look again at once.
        handover.witness.get_or_insert_with(|| Box::new(drop));
        self.replication.managed.parting = Some(Parting { how, leaves_at: None, began_at: self.clock.turn });
        true
    }

    /// `REPLICAOF` shows that Sentinel knows of the successor.
    pub(super) fn note_order_while_parting(&mut self) {
        if let Some(parting) = &mut self.replication.managed.parting {
            parting.leaves_at = Some(self.clock.turn);
        }
    }
}

impl EventLoop {
    pub(super) fn advance_parting(&mut self) {
        let (now, replication) = (self.node.clock.turn, &mut self.node.replication);
        let is_replica = replication.is_replica();
        let is_switching = self.node.cluster.as_ref().is_some_and(|cluster| cluster.machine.has_switchover());
        let Some(Parting { how, leaves_at, began_at }) = &mut replication.managed.parting else { return };
        match &replication.handover {
            Some(handover) if handover.step == Step::CatchingUp && replication.replicas.is_empty() => {
                self.node.give_up_handover("no replica is left");
            }
            None if is_switching && (now - *began_at).as_secs() < self.node.config.shutdown_timeout.into() => {}
            None if !is_replica || *leaves_at.get_or_insert(now + NOTICE_TIME) <= now => {
                let how = *how;
                replication.managed.parting = None;
                self.shut_down(how);
            }
            _ => {}
        }
    }
}
