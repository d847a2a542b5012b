//! Becoming a replica, and becoming a primary.

use std::mem;

use keelkv_commands::Unblocking;

use super::new_id;
use super::upstream::Upstream;
use crate::event_loop::EventLoop;
use crate::host::Node;

impl Node {
    pub(super) fn become_replica(&mut self, host: String, port: u16, is_ordered: bool) {
        self.log.notice(format_args!("Connecting to MASTER {host}:{port}"));
        self.config.set_primary(Some((host.clone(), port)));
        // A change of primary does not make its data any older.
        let has_synchronised = self.replication.upstream.as_ref().is_some_and(|earlier| earlier.has_synchronised);
        if !self.replication.is_replica() {
            self.step_down();
            // A handover may yet be given up.
            if self.replication.handover.is_none() {
                self.release_blocked_clients();
            }
        }
        self.cut_link(self.clock.turn);
        let mut upstream = Upstream::new(host, port, is_ordered, self.clock.turn);
        upstream.has_synchronised = has_synchronised;
        self.replication.upstream = Some(upstream);
        self.note_new_role();
    }

    /// As the cluster has decided.
    pub fn take_role(&mut self, primary: Option<(String, u16)>, is_ordered: bool) {
        let Some((host, port)) = primary else { return self.become_primary() };
        let was_ordered = self.replication.upstream.as_ref().is_some_and(|upstream| upstream.is_ordered);
        // A change of primary does not make its data any newer.
        let down_since = self.clock.turn - self.primary_silence();
        self.become_replica(host, port, is_ordered || was_ordered);
        self.replication.upstream.iter_mut().for_each(|upstream| upstream.down_since = Some(down_since));
    }

    pub(super) fn release_blocked_clients(&mut self) {
        // In a cluster they are redirected.
        if self.cluster.is_none() {
            self.waiters.interrupt_all(Unblocking::Demoted);
        }
        self.replication.copy_waiters.iter_mut().for_each(|waiter| waiter.interruption = Some(Unblocking::Demoted));
    }

    pub(super) fn become_primary(&mut self) {
        self.cut_link(self.clock.turn);
        self.config.set_primary(None);
        self.replication.managed.is_unconfirmed = false;
        if self.replication.upstream.take().is_some() {
            self.log.notice("MASTER MODE enabled");
        }
        if self.replication.has_stream() {
            self.branch_history();
        }
        // They must learn the new id, and can then go on from where they are.
        self.drop_replicas_if(|_| true);
        self.replication.needed_at = self.clock.turn;
        self.note_new_role();
    }

    pub(super) fn branch_history(&mut self) {
        self.replication.history.branch(new_id(), self.effects.stream.offset());
        self.effects.stream.begin_anew();
    }

    pub(super) fn note_new_role(&mut self) {
        self.log.follow(&self.config);
        self.replication.generation += 1;
        self.effects.stream.is_on = false;
        self.storage.is_due = true;
    }
}

impl EventLoop {
    /// Acts on `REPLICAOF`, and on directives. Call it between requests.
    pub fn review_role(&mut self) {
        if self.node.storage.is_reading_files() {
            return;
        }
        self.follow_cluster();
        let (node, keyspace) = (&mut self.node, &mut self.engine.keyspace);
        if mem::take(&mut node.replication.has_order) {
            match node.config.replicaof.clone() {
                Some((host, port)) => node.become_replica(host, port, true),
                None if node.replication.is_replica() || node.awaits_role() => {
                    node.leave_group();
                    node.become_primary();
                }
                None => {}
            }
        }
        if node.storage.lacks_data && !node.replication.is_replica() {
            node.log.warning("This server is a primary with no data: it had dropped its own to load a snapshot");
            node.adopt_snapshot(keyspace, None, Default::default());
        }
        node.follow_await_sentinel();
        node.follow_durability();
    }
}
