//! What `INFO` says of replication.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use keelkv_commands::{Fields, InfoValue, Section};
use keelkv_topology::history::ReplicationId;

use super::Counts;
use super::handover::Step;
use super::replicas::{Replica, Stage};
use super::upstream::{Link, Objection, Upstream};
use crate::host::Node;
use crate::transfer;

pub fn describe(node: &Node, section: Section, fields: &mut Fields) {
    let replication = &node.replication;
    match section {
        Section::Replication => {
            fields.add("role", if replication.is_replica() { "slave" } else { "master" });
            replication.upstream.iter().for_each(|upstream| primary(node, upstream, fields));
            replicas(node, fields);
            stream(node, fields);
            quorum(node, fields);
            node.unconfirmed_data().inspect(|data| fields.add("unconfirmed_data", data.name()));
        }
        Section::Server => {
            if let Some(left) = node.stopping_time_left() {
                fields.add("shutdown_in_milliseconds", left.as_millis() as u64);
            }
        }
        Section::Stats => {
            let Counts { full_syncs, partial_syncs, refused_partial_syncs, sent_bytes, received_bytes } =
                replication.counts;
            fields.add("sync_full", full_syncs);
            fields.add("sync_partial_ok", partial_syncs);
            fields.add("sync_partial_err", refused_partial_syncs);
            fields.add("total_net_repl_input_bytes", received_bytes);
            fields.add("total_net_repl_output_bytes", sent_bytes);
        }
        Section::Memory => {
            let backlog_bytes = replication.backlog.as_ref().map_or(0, |backlog| backlog.memory_bytes());
            let (total_bytes, excess_bytes) =
                (backlog_bytes + transfer::memory_bytes(), node.replication_excess_bytes());
            fields.add("mem_replication_backlog", total_bytes.saturating_sub(excess_bytes));
            fields.add("mem_clients_slaves", excess_bytes);
            fields.add("mem_total_replication_buffers", total_bytes);
        }
        _ => {}
    }
}

impl Node {
    /// Whether a snapshot is being loaded while the old data is served.
    pub fn is_loading_beside(&self) -> bool {
        let link = self.replication.upstream.as_ref().map(|upstream| &upstream.link);
        matches!(link, Some(Link::Fetching(fetching)) if fetching.staging.as_ref().is_some_and(|staging| !staging.is_alone))
    }
}

fn primary(node: &Node, upstream: &Upstream, fields: &mut Fields) {
    let (seconds_since, offset) =
        (|then: Instant| (node.clock.turn - then).as_secs() as i64, node.effects.stream.offset());
    let client = if let Link::Up(stream) = &upstream.link { node.clients.all.get(stream.key) } else { None };
    fields.add("master_host", upstream.host.as_str());
    fields.add("master_port", upstream.port);
    fields.add("master_link_status", if upstream.is_connected() { "up" } else { "down" });
    fields.add("master_last_io_seconds_ago", client.map_or(-1, |client| seconds_since(client.read_at)));
    fields.add("master_sync_in_progress", upstream.is_synchronising());
    fields.add("slave_read_repl_offset", offset + client.map_or(0, |client| client.input.unread_bytes() as u64));
    fields.add("slave_repl_offset", offset);
    if let Link::Fetching(fetching) = &upstream.link
        && fetching.staging.is_some()
    {
        let progress = &fetching.fetch.progress;
        let (total_bytes, read_bytes) = (progress.total_bytes.load(Relaxed), progress.received_bytes.load(Relaxed));
        fields.add("master_sync_total_bytes", total_bytes);
        fields.add("master_sync_read_bytes", read_bytes);
        fields.add("master_sync_left_bytes", total_bytes.saturating_sub(read_bytes));
        fields.add(
            "master_sync_perc",
            if total_bytes == 0 { 0.0 } else { 100.0 * read_bytes as f64 / total_bytes as f64 },
        );
        fields.add("master_sync_last_io_seconds_ago", seconds_since(fetching.heard_at));
    }
    if !upstream.is_connected() {
        fields.add("master_link_down_since_seconds", upstream.down_since.map_or(-1, seconds_since));
    }
    fields.add("master_restarted_empty", upstream.objection == Some(Objection::RestartedEmpty));
    fields.add("slave_priority", node.config.replica_priority);
    fields.add("slave_read_only", node.config.replica_read_only);
    fields.add("replica_announced", node.config.replica_announced);
}

fn replicas(node: &Node, fields: &mut Fields) {
    let (replicas, charter) = (&node.replication.replicas, node.replication.quorum.member.charter());
    fields.add("connected_slaves", replicas.len());
    if let Some(count) = node.good_replica_count() {
        fields.add("min_slaves_good_slaves", count);
        fields.add("enough_replicas", !node.lacks_replicas());
    }
    for (index, replica @ Replica { host, wishes, stage, applied_offset, member, .. }) in replicas.iter().enumerate() {
        let state = match stage {
            Stage::Waiting { .. } => "wait_bgsave",
            Stage::Snapshot { transfer, .. } if transfer.length.get().is_none() => "wait_bgsave",
            Stage::Snapshot { .. } | Stage::Loading => "send_bulk",
            Stage::Online => "online",
        };
        let lag_seconds = if replica.is_online() { (node.clock.turn - replica.heard_at).as_secs() } else { 0 };
        let figures = [
            ("ip", host.as_str().into()),
            ("port", wishes.port.into()),
            ("state", state.into()),
            ("offset", (*applied_offset).into()),
            ("lag", lag_seconds.into()),
        ];
        let vote = charter.is_on().then(|| ("voter", member.is_some_and(|id| charter.voters.contains(&id)).into()));
        fields.add(format!("slave{index}"), InfoValue::group(figures.into_iter().chain(vote)));
    }
    let state = match node.replication.handover.as_ref().map(|handover| handover.step) {
        None => "no-failover",
        Some(Step::CatchingUp) => "waiting-for-sync",
        Some(Step::Reaching | Step::Asked) => "failover-in-progress",
    };
    fields.add("master_failover_state", state);
}

fn stream(node: &Node, fields: &mut Fields) {
    let (history, backlog, end) =
        (node.replication.history, node.replication.backlog.as_ref(), node.effects.stream.offset());
    fields.add("master_replid", history.id.to_string());
    fields.add("master_replid2", history.parent.map_or(ReplicationId::NONE, |(id, _)| id).to_string());
    fields.add("master_repl_offset", end);
    fields.add("second_repl_offset", history.parent.map_or(-1, |(_, offset)| offset as i64 + 1));
    fields.add("repl_backlog_active", backlog.is_some());
    fields.add("repl_backlog_size", node.config.repl_backlog_size);
    fields.add("repl_backlog_first_byte_offset", backlog.map_or(0, |backlog| backlog.start() + 1));
    fields.add("repl_backlog_histlen", backlog.map_or(0, |backlog| end - backlog.start()));
    fields.add("repl_backlog_spooled_bytes", backlog.map_or(0, |backlog| backlog.spooled_bytes()));
}

fn quorum(node: &Node, fields: &mut Fields) {
    let (quorum, standing) = (&node.replication.quorum, node.standing());
    fields.add("durability", if quorum.is_on() { "quorum" } else { "async" });
    if quorum.is_on() {
        let state = match node.replication.is_replica() {
            _ if !standing.is_intact => "recovering",
            true if standing.is_voter() && standing.charter.is_established() => "voter",
            true => "learner",
            false if quorum.is_deposed() => "unelected",
            false if quorum.has_quorum() => "leading",
            false => "no-quorum",
        };
        fields.add("quorum_state", state);
        fields.add("quorum_epoch", standing.charter.epoch);
        fields.add("quorum_voters", standing.charter.voters.len());
        fields.add("quorum_committed_offset", quorum.committed_offset);
    }
    if standing.charter.group != 0 {
        fields.add("quorum_standing", standing.to_string());
    }
}
