//! `WAIT` and `WAITAOF`, and how much of the stream is on this server's own disk.

use std::mem;
use std::time::{Duration, Instant};

use keelkv_commands::{Copies, Recipient, Unblocking};

use super::replicas::Replica;
use crate::clients::ClientKey;
use crate::event_loop::EventLoop;
use crate::holding::Reach;
use crate::host::Node;

pub struct CopyWaiter {
    client: Recipient,
    wanted: Copies,
    pub deadline: Option<Instant>,
    pub interruption: Option<Unblocking>,
}

impl Node {
    /// The AOF and the stream count their bytes apart, so this notes where both are and waits for the AOF to be synced.
    pub(super) fn track_sync(&mut self) {
        let synced_offset = self.synced_log_offset();
        let (now, replication) = (
            Reach { logged: self.effects.log.offset(), streamed: self.effects.stream.offset() },
            &mut self.replication,
        );
        let Some(synced_offset) = synced_offset else {
            // The AOF's first base will have this much, though under `appendfsync no` nothing after it is synced.
            let is_starting = self.effects.log.is_on && !replication.quorum.is_on();
            return replication.syncing = is_starting.then(|| replication.syncing.unwrap_or(now));
        };
        if let Some(reach) = replication.syncing.take_if(|reach| reach.logged <= synced_offset) {
            replication.synced_offset = reach.streamed;
        }
        // Only a place that the AOF has a bookmark for is of use after a restart.
        match replication.bookmarks.is_current(now.logged, replication.quorum.member.charter()) {
            true if now.logged <= synced_offset => replication.synced_offset = now.streamed,
            true => _ = replication.syncing.get_or_insert(now),
            false => {}
        }
    }

    /// `None` unless the AOF has all of the data.
    pub(super) fn synced_stream_offset(&self) -> Option<u64> {
        self.synced_log_offset().map(|_| self.replication.synced_offset)
    }

    pub(super) fn count_copies(&self, key: ClientKey, wanted: Copies) -> Copies {
        let Reach { logged, streamed } = self.clients.all[key].hold.last_write;
        let has_copy = |replica: &&Replica| match wanted.local {
            None => replica.is_online() && !replica.is_mute && replica.applied_offset >= streamed,
            Some(_) => replica.is_online() && replica.synced_offset.is_some_and(|offset| offset >= streamed),
        };
        Copies {
            local: wanted.local.map(|_| self.synced_log_offset().is_some_and(|offset| offset >= logged)),
            replicas: self.replication.replicas.iter().filter(has_copy).count() as i64,
        }
    }

    pub fn await_copies(&mut self, client: Recipient, wanted: Copies, timeout_ms: Option<u64>) {
        let deadline = timeout_ms.and_then(|ms| Instant::now().checked_add(Duration::from_millis(ms)));
        self.replication.copy_waiters.push(CopyWaiter { client, wanted, deadline, interruption: None });
        self.replication.wants_acknowledgements |= wanted.replicas > 0 && self.pause_reason().is_none();
    }

    /// Returns whether the client was waiting.
    pub fn interrupt_copy_waiter(&mut self, id: u64, how: Unblocking) -> bool {
        let waiter = self.replication.copy_waiters.iter_mut().find(|waiter| waiter.client.id == id);
        waiter.map(|waiter| waiter.interruption = Some(how)).is_some()
    }
}

impl EventLoop {
    pub(super) fn answer_copy_waiters(&mut self) {
        let mut waiters = mem::take(&mut self.node.replication.copy_waiters);
        waiters.retain(|waiter| !self.answer_if_due(waiter));
        self.node.replication.copy_waiters = waiters;
    }

    /// Returns whether it waits no more.
    fn answer_if_due(&mut self, &CopyWaiter { client, wanted, deadline, interruption }: &CopyWaiter) -> bool {
        let (node, key) = (&mut self.node, client.handle);
        match node.clients.all.get(key).filter(|found| found.id == client.id) {
            None => return true,
            Some(found) if found.has_hung_up => {
                node.drop_client(key);
                return true;
            }
            Some(_) => {}
        }
        let (held, lacks_aof) = (node.count_copies(key, wanted), wanted.local == Some(true) && !node.config.appendonly);
        let is_late = deadline.is_some_and(|deadline| deadline <= node.clock.turn);
        if !wanted.are_among(held) && !is_late && !lacks_aof && interruption.is_none() {
            return false;
        }
        node.clients.all[key].is_parked = false;
        let mut conversation = node.lend_conversation(key);
        let (session, reply) = (&mut conversation.session, &mut conversation.reply);
        match interruption {
            Some(how @ (Unblocking::Interrupted | Unblocking::Demoted)) => self.engine.end_wait(session, reply, how),
            _ if lacks_aof => self.engine.end_task(session, reply, Err(NO_AOF)),
            _ => self.engine.end_wait_for_replicas(session, reply, wanted, held),
        }
        node.return_conversation(key, conversation);
        node.clients.resume(key, node.clock.turn);
        true
    }
}

pub const NO_AOF: &str = "WAITAOF cannot be used when numlocal is set but appendonly is disabled.";
