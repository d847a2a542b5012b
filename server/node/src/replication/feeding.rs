//! Sending replicas their snapshots and the stream, from one backlog that all share.
//!
//! What a slow replica has yet to be sent moves to a file. So one that needs an hour to load a snapshot finds that
//! hour's writes waiting, and costs no memory.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{io, mem};

use super::replicas::{Replica, Stage};
use crate::host::Node;
use crate::tape::Tape;

/// For each replica, each turn, or twice what the turn has added if that is more.
const LEAST_SHARE_BYTES: usize = 256 << 10;
/// Beyond `repl-backlog-size`, so that a burst does not go to disk.
const MOST_SLACK_BYTES: u64 = 16 << 20;
/// A replica that is waiting for its snapshot hears an empty line this often.
const KEEPALIVE_PERIOD: Duration = Duration::from_secs(1);

impl Node {
    pub(super) fn ping_replicas(&mut self) {
        // A replica that is to catch up needs an end that stands still.
        let may_ping = self.effects.stream.is_on && self.pause_reason().is_none();
        let (replication, period) =
            (&mut self.replication, Duration::from_secs(self.config.repl_ping_replica_period.into()));
        if replication.replicas.is_empty() {
            replication.pinged_at = self.clock.turn;
        } else if may_ping && self.clock.turn - replication.pinged_at >= period {
            replication.pinged_at = self.clock.turn;
            self.effects.stream.encode(&[b"PING"]);
        }
        if mem::take(&mut replication.wants_acknowledgements) && self.effects.stream.is_on {
            self.effects.stream.encode(&[b"REPLCONF", b"GETACK", b"*"]);
        }
    }

    /// Returns how many bytes that was.
    fn move_stream_to_backlog(&mut self) -> usize {
        let bytes = self.effects.stream.bytes().len();
        if let Some(backlog) = &mut self.replication.backlog {
            backlog.append(self.effects.stream.bytes());
        }
        self.effects.stream.consume();
        bytes
    }

    pub(super) fn feed_replicas(&mut self) {
        let share_bytes = LEAST_SHARE_BYTES.max(2 * self.move_stream_to_backlog()).min(MOST_SLACK_BYTES as usize);
        if let Some(transfer) = self.unfinished_transfer().filter(|_| !self.clients.parked.is_empty()) {
            transfer.must_hurry.store(true, Relaxed);
        }
        self.replication.has_more_to_feed = false;
        for index in (0..self.replication.replicas.len()).rev() {
            match self.feed(index, share_bytes) {
                Ok(bytes) => self.replication.counts.sent_bytes += bytes as u64,
                Err(error) => self.expel_replica(index, format_args!("cannot read what it is to be sent: {error}")),
            }
        }
        self.release_sent_snapshots();
    }

    /// Only when its socket has taken all of the last share, so that a backlog stays on the tape.
    fn feed(&mut self, index: usize, share_bytes: usize) -> io::Result<usize> {
        let (Some(backlog), replica) = (&self.replication.backlog, &mut self.replication.replicas[index]) else {
            return Ok(0);
        };
        let client = &mut self.clients.all[replica.key];
        let (has_unsent, is_idle) = (client.unsent_bytes() > 0, self.clock.turn - client.active_at >= KEEPALIVE_PERIOD);
        let Some(conversation) = client.conversation.as_mut().filter(|_| !has_unsent && !client.awaits_room) else {
            // Its socket may take the rest in this turn, and no event would tell of that.
            self.replication.has_more_to_feed |= client.is_queued_to_write;
            return Ok(0);
        };
        let (output, was_online) = (conversation.reply.buffer(), replica.is_online());
        output.extend_from_slice(mem::take(&mut replica.preamble).as_bytes());
        let has_more = replica.fill(output, backlog, share_bytes)?;
        let is_waiting = matches!(replica.stage, Stage::Waiting { .. } | Stage::Snapshot { sent_bytes: None, .. });
        if is_waiting && is_idle && output.is_empty() {
            output.push(b'\n');
        }
        let bytes = output.len();
        if bytes > 0 && !was_online {
            replica.heard_at = self.clock.turn;
        }
        if !was_online && replica.is_online() {
            self.log.notice(format_args!("Synchronization with replica {} succeeded", replica.name()));
            replica.report_full_sync(&self.admin, true);
            self.storage.is_due = true;
        }
        conversation.session.is_closing |=
            replica.wishes.wants_only_snapshot && matches!(replica.stage, Stage::Loading | Stage::Online);
        self.replication.has_more_to_feed |= has_more;
        if bytes > 0 {
            self.clients.queue_to_write(replica.key);
        }
        Ok(bytes)
    }

    fn release_sent_snapshots(&self) {
        let transfers = || {
            self.replication.replicas.iter().filter_map(|replica| match &replica.stage {
                Stage::Snapshot { transfer, sent_bytes } => Some((transfer, sent_bytes.unwrap_or(0))),
                _ => None,
            })
        };
        for (transfer, _) in transfers() {
            let shared = transfers().filter(|(other, _)| Arc::ptr_eq(other, transfer));
            let least_sent = shared.map(|(_, sent_bytes)| sent_bytes).min().unwrap_or(0);
            transfer.try_with(|tape| tape.release_before(least_sent));
        }
    }

    pub fn backlog_slack_bytes(&self) -> u64 {
        let share = Some(self.config.maxmemory / 32).filter(|_| self.config.maxmemory > 0);
        share.map_or(MOST_SLACK_BYTES, |bytes| bytes.clamp(1 << 20, MOST_SLACK_BYTES))
    }

    pub(super) fn trim_backlog(&mut self) {
        self.move_stream_to_backlog();
        self.expel_laggards();
        self.limit_unshipped();
        let size = self.config.repl_backlog_size;
        let most_bytes = size.saturating_add(self.backlog_slack_bytes());
        loop {
            let needs = self.replication.replicas.iter().enumerate();
            let needs = needs.filter_map(|(index, replica)| Some((replica.needed_offset()?, Some(index))));
            // With no index, it is the backup's log.
            let slowest = needs.chain(self.backups.needed_offset.map(|offset| (offset, None))).min();
            let Some(backlog) = &mut self.replication.backlog else { return };
            backlog
                .release_before(backlog.end().saturating_sub(size).min(slowest.map_or(u64::MAX, |(offset, _)| offset)));
            let Some((_, index)) = slowest.filter(|_| backlog.memory_bytes() as u64 > most_bytes) else { return };
            let place = self.spool_place();
            let Some(backlog) = &mut self.replication.backlog else { return };
            let Err(error) = backlog.spill_down_to(most_bytes as usize, &place) else { return };
            let Some(index) = index else {
                self.give_up_unshipped(format_args!("it cannot wait in a file: {error}"));
                continue;
            };
            // With no disk to be had, memory serves as far as it would for any client.
            let hard_bytes = Some(self.config.client_output_buffer_limit.replica.hard_bytes).filter(|&bytes| bytes > 0);
            let spare_bytes = hard_bytes.map_or(usize::MAX, |bytes| bytes as usize).min(self.client_memory_limit_bytes);
            if backlog.memory_bytes().saturating_sub(size as usize) <= spare_bytes {
                return;
            }
            self.stats.output_limit_disconnections += 1;
            self.expel_replica(
                index,
                format_args!("what it has yet to be sent fits neither in memory nor in a file: {error}"),
            );
        }
    }

    /// By `client-output-buffer-limit`, which never counts what the backlog would keep anyway.
    fn expel_laggards(&mut self) {
        let (limit, end) = (self.config.client_output_buffer_limit.replica, self.effects.stream.offset());
        for index in (0..self.replication.replicas.len()).rev() {
            let replica = &mut self.replication.replicas[index];
            let lag_bytes = end - replica.sent_offset;
            replica.has_caught_up |= replica.is_online() && lag_bytes == 0 && replica.applied_offset > 0;
            let is_over =
                |bytes: u64| replica.has_caught_up && bytes > 0 && lag_bytes > bytes.max(self.config.repl_backlog_size);
            let (is_over_hard, is_over_soft) = (is_over(limit.hard_bytes), is_over(limit.soft_bytes));
            replica.over_soft_limit_since =
                is_over_soft.then(|| replica.over_soft_limit_since.unwrap_or(self.clock.turn));
            let soft_time = Duration::from_secs(limit.soft_seconds);
            if is_over_hard || replica.over_soft_limit_since.is_some_and(|since| self.clock.turn - since > soft_time) {
                self.stats.output_limit_disconnections += 1;
                self.expel_replica(index, "it lags by more than client-output-buffer-limit");
            }
        }
    }
}

impl Replica {
    /// Returns whether there is more for it already.
    fn fill(&mut self, output: &mut Vec<u8>, backlog: &Tape, most_bytes: usize) -> io::Result<bool> {
        let (transfer, sent_bytes) = match &mut self.stage {
            Stage::Snapshot { transfer, sent_bytes } => (&**transfer, sent_bytes),
            Stage::Online if !self.wishes.wants_only_snapshot => {
                self.sent_offset += backlog.read(self.sent_offset, most_bytes, output)? as u64;
                return Ok(self.sent_offset < backlog.end());
            }
            _ => return Ok(false),
        };
        let sent_bytes = match (sent_bytes, &transfer.end_mark, transfer.length.get()) {
            (Some(sent_bytes), ..) => sent_bytes,
            (None, None, None) => return Ok(false),
            (sent_bytes, end_mark, length) => {
                let extent =
                    end_mark.as_ref().map_or_else(|| length.unwrap_or(&0).to_string(), |mark| format!("EOF:{mark}"));
                output.extend_from_slice(format!("${extent}\r\n").as_bytes());
                sent_bytes.insert(0)
            }
        };
        let count = transfer.try_with(|tape| tape.read(*sent_bytes, most_bytes, output)).transpose()?.unwrap_or(0);
        *sent_bytes += count as u64;
        if transfer.length.get() != Some(sent_bytes) {
            return Ok(count > 0);
        }
        output.extend(transfer.end_mark.iter().flat_map(|mark| mark.bytes()));
        self.stage = if transfer.end_mark.is_some() && !self.is_mute { Stage::Loading } else { Stage::Online };
        Ok(true)
    }
}
