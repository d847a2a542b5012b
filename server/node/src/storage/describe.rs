//! The persistence section of `INFO`.

use std::time::Duration;

use keelkv_commands::{Fields, Purpose};
use keelkv_keyspace::Keyspace;

use super::append::State;
use super::snapshot::Job;
use crate::host::Node;

pub fn describe(node: &Node, keyspace: &Keyspace, fields: &mut Fields) {
    let job = node.storage.job.as_ref().filter(|job| !job.is_cancelled());
    let (written_keys, total_keys) = job.map_or((0, 0), |job| (job.written_keys(), job.total_keys));
    fields.add("loading", node.storage.is_loading);
    fields.add("async_loading", node.is_loading_beside());
    // Dashboards know the memory that a save costs, and its progress, under the names that a fork gave them.
    fields.add("current_cow_size", node.storage.snapshot_memory.bytes());
    fields.add("current_fork_perc", 100.0 * written_keys as f64 / total_keys.max(1) as f64);
    fields.add("current_save_keys_processed", written_keys);
    fields.add("current_save_keys_total", total_keys);
    fields.add("snapshot_parked_clients", node.clients.parked.len());
    rdb(node, keyspace, job.filter(|job| matches!(job.purpose, Purpose::Save | Purpose::Sync)), fields);
    aof(node, keyspace, job.filter(|job| job.purpose == Purpose::Rewrite), fields);
    node.storage.restored.iter().for_each(|restored| restored.describe(fields));
    if node.storage.is_loading {
        loading(node, fields);
    }
}

fn rdb(node: &Node, keyspace: &Keyspace, job: Option<&Job>, fields: &mut Fields) {
    let (saves, load) = (&node.storage.saves, &node.storage.last_load);
    fields.add("rdb_changes_since_last_save", keyspace.changes() - saves.changes);
    fields.add("rdb_bgsave_in_progress", job.is_some() || saves.is_ordered);
    fields.add("rdb_last_save_time", saves.last_unix_seconds);
    fields.add("rdb_last_bgsave_status", status(saves.failed_at.is_none()));
    fields.add("rdb_last_bgsave_time_sec", seconds(saves.last_duration));
    fields.add("rdb_current_bgsave_time_sec", seconds(job.map(|job| job.began_at.elapsed())));
    fields.add("rdb_saves", saves.count);
    fields.add("rdb_last_load_keys_expired", load.expired_keys);
    fields.add("rdb_last_load_keys_loaded", load.loaded_keys);
}

fn aof(node: &Node, keyspace: &Keyspace, job: Option<&Job>, fields: &mut Fields) {
    let (rewrites, appender) = (&node.storage.rewrites, &node.storage.appender);
    let is_waiting = job.is_none() && (rewrites.is_ordered || (node.config.appendonly && !node.is_appending()));
    // It waits only for a cancelled snapshot to be cleared away, and its client has been told that it has started.
    let is_imminent =
        is_waiting && node.storage.live_job().is_none() && (node.storage.job.is_some() || keyspace.has_snapshot());
    fields.add("aof_enabled", node.config.appendonly);
    fields.add("aof_rewrite_in_progress", job.is_some() || is_imminent);
    fields.add("aof_rewrite_scheduled", is_waiting && !is_imminent && !node.storage.is_loading);
    fields.add("aof_last_rewrite_time_sec", seconds(rewrites.last_duration));
    fields.add("aof_current_rewrite_time_sec", seconds(job.map(|job| job.began_at.elapsed())));
    fields.add("aof_last_bgrewrite_status", status(rewrites.failures == 0));
    fields.add("aof_rewrites", rewrites.count);
    fields.add("aof_rewrites_consecutive_failures", rewrites.failures);
    fields.add("aof_last_write_status", status(appender.failure.is_none()));
    if appender.state != State::Off {
        fields.add("aof_starting", appender.state == State::Starting);
        fields.add("aof_current_size", appender.size_bytes());
        fields.add("aof_base_size", rewrites.base_bytes);
        fields.add("aof_pending_rewrite", is_waiting);
        fields.add("aof_buffer_length", node.effects.log.bytes().len());
        fields.add("aof_pending_bio_fsync", appender.pending_syncs);
        fields.add("aof_delayed_fsync", appender.slow_syncs);
    }
}

fn loading(node: &Node, fields: &mut Fields) {
    let load = &node.storage.last_load;
    let elapsed = load.began_at.elapsed();
    let remaining_share = load.total_bytes.saturating_sub(load.loaded_bytes) as f64 / load.loaded_bytes.max(1) as f64;
    fields.add("loading_start_time", node.clock.unix_seconds().saturating_sub(elapsed.as_secs()));
    fields.add("loading_total_bytes", load.total_bytes);
    fields.add("loading_loaded_bytes", load.loaded_bytes);
    fields.add("loading_loaded_perc", load.percent());
    fields.add("loading_eta_seconds", (elapsed.as_secs_f64() * remaining_share).ceil() as u64);
}

fn status(is_ok: bool) -> &'static str {
    if is_ok { "ok" } else { "err" }
}

fn seconds(duration: Option<Duration>) -> i64 {
    duration.map_or(-1, |duration| duration.as_secs() as i64)
}
