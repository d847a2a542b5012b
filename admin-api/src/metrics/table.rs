//! Each metric, and the field of `INFO` that it comes from. One whose field is absent is left out.
//!
//! Those under `redis_` have the names, labels, units and types that `redis_exporter` gives, even where it calls a
//! count a gauge. `figures::derive` adds the few fields that `INFO` lacks.

use Label::{Field, Group, Suffix};

use super::Kind;

pub const METRICS: &[Metric] = &[
    // Server
    presence("redis_version", "redis_up", "Always 1. Prometheus's own `up` says whether the server answers."),
    presence("redis_version", "redis_instance_info", "What the server is.").labelled(INSTANCE),
    presence("keelkv_version", "keelkv_build_info", "The version of keelkv.").labelled(BUILD),
    gauge("start_time", "redis_start_time_seconds", "When the server started, in Unix time."),
    gauge("uptime_in_seconds", "redis_uptime_in_seconds", "Time since the server started."),
    gauge("process_id", "redis_process_id", "The process's id."),
    gauge("io_threads_active", "redis_io_threads_active", "Whether I/O threads are in use."),
    gauge("cluster_enabled", "redis_cluster_enabled", "Whether the server is in a cluster."),
    counter("used_cpu_sys", "redis_cpu_sys_seconds_total", "CPU time in the kernel."),
    counter("used_cpu_user", "redis_cpu_user_seconds_total", "CPU time outside the kernel."),
    counter("used_cpu_sys_children", "redis_cpu_sys_children_seconds_total", "Always 0: nothing forks."),
    counter("used_cpu_user_children", "redis_cpu_user_children_seconds_total", "Always 0: nothing forks."),
    // Clients
    gauge("connected_clients", "redis_connected_clients", "Clients that are connected."),
    gauge("maxclients", "redis_max_clients", "The limit on clients."),
    gauge("maxclients", "redis_config_maxclients", "The limit on clients."),
    gauge("blocked_clients", "redis_blocked_clients", "Clients that are blocked or paused."),
    gauge("cluster_connections", "redis_cluster_connections", "Links on the cluster bus."),
    gauge("tracking_clients", "redis_tracking_clients", "Clients that track keys."),
    gauge("pubsub_clients", "redis_pubsub_clients", "Clients that subscribe."),
    gauge("watching_clients", "redis_watching_clients", "Clients that watch keys."),
    gauge("clients_in_timeout_table", "redis_clients_in_timeout_table", "Blocked clients that have a time-out."),
    gauge("total_watched_keys", "redis_total_watched_keys", "Keys that are watched."),
    gauge("total_blocking_keys", "redis_total_blocking_keys", "Keys that clients wait for."),
    gauge("total_blocking_keys_on_nokey", "redis_total_blocking_keys_on_nokey", "Keys whose removal ends a wait."),
    gauge("client_recent_max_input_buffer", "redis_client_recent_max_input_buffer_bytes", "The largest input."),
    gauge("client_recent_max_output_buffer", "redis_client_recent_max_output_buffer_bytes", "The largest output."),
    counter("total_connections_received", "redis_connections_received_total", "Connections accepted."),
    counter("rejected_connections", "redis_rejected_connections_total", "Connections turned away."),
    counter("evicted_clients", "redis_evicted_clients_total", "Clients closed by maxmemory-clients."),
    counter(
        "client_query_buffer_limit_disconnections",
        "redis_client_query_buffer_limit_disconnections_total",
        "Clients closed for too much input.",
    ),
    counter(
        "client_output_buffer_limit_disconnections",
        "redis_client_output_buffer_limit_disconnections_total",
        "Clients closed for too much output.",
    ),
    counter("tls_handshake_failures", "keelkv_tls_handshake_failures_total", "TLS handshakes that failed."),
    counter("total_net_input_bytes", "redis_net_input_bytes_total", "Bytes received."),
    counter("total_net_output_bytes", "redis_net_output_bytes_total", "Bytes sent."),
    counter("total_reads_processed", "redis_total_reads_processed", "Reads from sockets."),
    counter("total_writes_processed", "redis_total_writes_processed", "Writes to sockets."),
    counter("acl_access_denied_auth", "redis_acl_access_denied_auth_total", "Failures to authenticate."),
    counter("acl_access_denied_cmd", "redis_acl_access_denied_cmd_total", "Requests denied for their command."),
    counter("acl_access_denied_key", "redis_acl_access_denied_key_total", "Requests denied for a key."),
    counter("acl_access_denied_channel", "redis_acl_access_denied_channel_total", "Requests denied for a channel."),
    counter("acl_access_denied_db", "keelkv_acl_access_denied_db_total", "Requests denied for a database."),
    gauge("pubsub_channels", "redis_pubsub_channels", "Channels that have subscribers."),
    gauge("pubsub_patterns", "redis_pubsub_patterns", "Patterns that have subscribers."),
    gauge("pubsubshard_channels", "redis_pubsubshard_channels", "Shard channels that have subscribers."),
    gauge("tracking_total_keys", "redis_tracking_total_keys", "Keys that are tracked."),
    gauge("tracking_total_items", "redis_tracking_total_items", "Pairs of a tracked key and its reader."),
    gauge("tracking_total_prefixes", "redis_tracking_total_prefixes", "Prefixes that are tracked."),
    // Memory
    gauge("used_memory", "redis_memory_used_bytes", "Memory allocated."),
    gauge("used_memory_rss", "redis_memory_used_rss_bytes", "Resident memory."),
    gauge("used_memory_peak", "redis_memory_used_peak_bytes", "The most memory ever allocated."),
    gauge("used_memory_overhead", "redis_memory_used_overhead_bytes", "Memory that is not data."),
    gauge("used_memory_startup", "redis_memory_used_startup_bytes", "Memory allocated at start-up."),
    gauge("used_memory_dataset", "redis_memory_used_dataset_bytes", "Memory that is data."),
    gauge("used_memory_lua", "redis_memory_used_lua_bytes", "Memory of EVAL's interpreter."),
    gauge("used_memory_vm_eval", "redis_memory_used_vm_eval_bytes", "Memory of EVAL's interpreter."),
    gauge("used_memory_vm_functions", "redis_memory_used_vm_functions_bytes", "Memory of functions' interpreter."),
    gauge("used_memory_vm_total", "redis_memory_used_vm_total", "Bytes of both interpreters."),
    gauge("used_memory_scripts_eval", "redis_memory_used_scripts_eval_bytes", "Memory of cached scripts."),
    gauge("used_memory_functions", "redis_memory_used_functions_bytes", "Memory of functions."),
    gauge("used_memory_scripts", "redis_memory_used_scripts_bytes", "Memory of scripts and functions."),
    gauge("maxmemory", "redis_memory_max_bytes", "The limit on memory, or 0."),
    gauge("maxmemory", "redis_config_maxmemory", "The limit on memory, or 0."),
    gauge("total_system_memory", "redis_total_system_memory_bytes", "The machine's memory."),
    gauge("allocator_allocated", "redis_allocator_allocated_bytes", "Memory that the allocator has given out."),
    gauge("allocator_active", "redis_allocator_active_bytes", "The allocator's pages in use."),
    gauge("allocator_resident", "redis_allocator_resident_bytes", "The allocator's resident pages."),
    gauge("allocator_frag_ratio", "redis_allocator_frag_ratio", "Active memory over allocated."),
    gauge("allocator_frag_bytes", "redis_allocator_frag_bytes", "Active memory less allocated."),
    gauge("allocator_rss_ratio", "redis_allocator_rss_ratio", "The allocator's resident memory over active."),
    gauge("allocator_rss_bytes", "redis_allocator_rss_bytes", "The allocator's resident memory less active."),
    gauge("mem_fragmentation_ratio", "redis_mem_fragmentation_ratio", "Resident memory over used."),
    gauge("mem_fragmentation_bytes", "redis_mem_fragmentation_bytes", "Resident memory less used."),
    gauge("mem_clients_normal", "redis_mem_clients_normal", "Bytes that clients hold."),
    gauge("mem_aof_buffer", "redis_mem_aof_buffer_bytes", "Memory of the AOF's buffer."),
    gauge("mem_not_counted_for_evict", "redis_mem_not_counted_for_eviction_bytes", "Memory outside maxmemory."),
    gauge(
        "mem_container_penalty",
        "keelkv_container_penalty_bytes",
        "What nearing the cgroup's limit adds to counted memory.",
    ),
    gauge("lazyfree_pending_objects", "redis_lazyfree_pending_objects", "Values that wait to be freed."),
    gauge("lazyfreed_objects", "redis_lazyfreed_objects", "Values freed on the other thread."),
    gauge("number_of_cached_scripts", "redis_number_of_cached_scripts", "Scripts in the cache."),
    gauge("number_of_functions", "redis_number_of_functions", "Functions that are loaded."),
    gauge("number_of_libraries", "redis_number_of_libraries", "Libraries that are loaded."),
    counter("evicted_scripts", "redis_evicted_scripts_total", "Scripts dropped from the cache."),
    // Keys
    gauge("keys", "redis_db_keys", "Keys in a database.").of_each(DATABASE),
    gauge("expires", "redis_db_keys_expiring", "Keys that have a deadline.").of_each(DATABASE),
    gauge("avg_ttl", "redis_db_avg_ttl_seconds", "The mean time to those deadlines.").of_each(DATABASE).over(1e3),
    gauge("keys_with_volatile_items", "keelkv_db_hashes_expiring", "Hashes with field deadlines.").of_each(DATABASE),
    counter("keyspace_hits", "redis_keyspace_hits_total", "Reads that found their key."),
    counter("keyspace_misses", "redis_keyspace_misses_total", "Reads that did not find their key."),
    counter("expired_keys", "redis_expired_keys_total", "Keys that have expired."),
    counter("expired_fields", "redis_expired_subkeys_total", "Fields of hashes that have expired."),
    counter("evicted_keys", "redis_evicted_keys_total", "Keys evicted by maxmemory."),
    // Commands
    counter("total_commands_processed", "redis_commands_processed_total", "Calls of all commands."),
    counter("calls", "redis_commands_total", "Calls of a command.").of_each(COMMAND),
    counter("usec", "redis_commands_duration_seconds_total", "Time in a command.").of_each(COMMAND).over(1e6),
    counter("rejected_calls", "redis_commands_rejected_calls_total", "Calls refused before they ran.").of_each(COMMAND),
    counter("failed_calls", "redis_commands_failed_calls_total", "Calls that ran and failed.").of_each(COMMAND),
    counter("total_error_replies", "redis_total_error_replies", "Errors sent."),
    counter("count", "redis_errors_total", "Errors sent, by code.").of_each(ERROR),
    gauge("slowlog_length", "redis_slowlog_length", "Entries in the slow log."),
    gauge("slowlog_last_id", "redis_slowlog_last_id", "The id of the slow log's newest entry."),
    gauge("slowlog_last_usec", "redis_last_slow_execution_duration_seconds", "That entry's duration.").over(1e6),
    gauge("time", "redis_latency_spike_last", "When an event last spiked, in Unix time.").of_each(SPIKE),
    gauge("latest_ms", "redis_latency_spike_duration_seconds", "That spike's duration.").of_each(SPIKE).over(1e3),
    // The loop
    counter("eventloop_cycles", "redis_eventloop_cycles_total", "Turns of the loop."),
    counter("eventloop_duration_sum", "redis_eventloop_duration_sum_usec_total", "Time in turns."),
    counter("eventloop_duration_cmd_sum", "redis_eventloop_duration_cmd_sum_usec_total", "Time in commands."),
    gauge("instantaneous_eventloop_cycles_per_sec", "redis_instantaneous_eventloop_cycles_per_sec", "Turns a second."),
    gauge("instantaneous_eventloop_duration_usec", "redis_instantaneous_eventloop_duration_usec", "A recent turn."),
    counter("eventloop_stalls", "keelkv_loop_stalls_total", "Turns of 10 ms or more."),
    gauge("eventloop_duration_max", "keelkv_loop_longest_turn_seconds", "The longest turn.").over(1e6),
    counter("eventloop_duration_aof_sum", "keelkv_loop_aof_seconds_total", "Time in writing the AOF.").over(1e6),
    counter("eventloop_duration_cron_sum", "keelkv_loop_cron_seconds_total", "Time in background work.").over(1e6),
    // Persistence
    gauge("loading", "redis_loading_dump_file", "Whether data is loading."),
    gauge("async_loading", "redis_async_loading", "Whether old data is served while new data loads."),
    gauge("loading_total_bytes", "keelkv_loading_total_bytes", "The size of the files that are loading."),
    gauge("loading_loaded_bytes", "keelkv_loading_loaded_bytes", "How much of them has loaded."),
    gauge("rdb_last_load_keys_loaded", "redis_rdb_last_load_loaded_keys", "Keys that the last load added."),
    gauge("rdb_last_load_keys_expired", "redis_rdb_last_load_expired_keys", "Keys that it found expired."),
    gauge("rdb_changes_since_last_save", "redis_rdb_changes_since_last_save", "Changes that the RDB file lacks."),
    gauge("rdb_bgsave_in_progress", "redis_rdb_bgsave_in_progress", "Whether a save is running."),
    gauge("rdb_last_save_time", "redis_rdb_last_save_timestamp_seconds", "When a save last succeeded."),
    gauge("rdb_last_bgsave_status", "redis_rdb_last_bgsave_status", "Whether the last save succeeded."),
    gauge("rdb_last_bgsave_time_sec", "redis_rdb_last_bgsave_duration_sec", "The last save's duration, or -1."),
    gauge("rdb_current_bgsave_time_sec", "redis_rdb_current_bgsave_duration_sec", "This save's duration, or -1."),
    gauge("rdb_saves", "redis_rdb_saves_total", "Saves that have succeeded."),
    gauge("current_cow_size", "keelkv_snapshot_memory_bytes", "Memory that the running snapshot holds."),
    gauge("current_fork_perc", "keelkv_snapshot_progress_ratio", "How much of it is written.").over(100.0),
    gauge("snapshot_parked_clients", "keelkv_snapshot_parked_clients", "Clients that wait for a value to be saved."),
    gauge("aof_enabled", "redis_aof_enabled", "Whether the AOF is on."),
    gauge("aof_rewrite_in_progress", "redis_aof_rewrite_in_progress", "Whether a rewrite is running."),
    gauge("aof_rewrite_scheduled", "redis_aof_rewrite_scheduled", "Whether a rewrite waits to start."),
    gauge("aof_pending_rewrite", "redis_aof_pending_rewrite", "Whether a rewrite waits to start."),
    gauge("aof_last_rewrite_time_sec", "redis_aof_last_rewrite_duration_sec", "The last rewrite's duration, or -1."),
    gauge("aof_current_rewrite_time_sec", "redis_aof_current_rewrite_duration_sec", "This rewrite's duration, or -1."),
    gauge("aof_last_bgrewrite_status", "redis_aof_last_bgrewrite_status", "Whether the last rewrite succeeded."),
    gauge("aof_last_write_status", "redis_aof_last_write_status", "Whether the last append succeeded."),
    gauge("aof_current_size", "redis_aof_current_size_bytes", "The AOF's size."),
    gauge("aof_base_size", "redis_aof_base_size_bytes", "Its size after the last rewrite or load."),
    gauge("aof_buffer_length", "redis_aof_buffer_length", "Bytes that wait to be appended."),
    gauge("aof_pending_bio_fsync", "redis_aof_pending_bio_fsync", "Syncs that have not ended."),
    gauge("aof_delayed_fsync", "redis_aof_delayed_fsync", "Syncs that were slow."),
    counter("aof_rewrites", "keelkv_aof_rewrites_total", "Rewrites that have succeeded."),
    gauge("aof_rewrites_consecutive_failures", "keelkv_aof_rewrite_failures", "Rewrites that have failed in a row."),
    // Backups
    gauge("backup_enabled", "keelkv_backup_enabled", "Whether there is a backup-url."),
    gauge("backup_store_status", "keelkv_backup_store_ok", "Whether the store works, and nothing in it is damaged."),
    counter("backup_store_errors", "keelkv_backup_store_errors_total", "Work on the store that has failed."),
    gauge("backups_running", "keelkv_backups_running", "Backups that are running or waiting."),
    counter("backups_completed", "keelkv_backups_completed_total", "Backups that this server has taken."),
    counter("backups_failed", "keelkv_backups_failed_total", "Backups of this server that have failed."),
    gauge("backups_stored", "keelkv_backups_stored", "Whole backups in the series."),
    gauge("backup_last_status", "keelkv_backup_last_ok", "Whether this server's last backup has not failed."),
    gauge("backup_last_time", "keelkv_backup_last_timestamp_seconds", "The moment of the series' newest backup."),
    gauge("backup_last_bytes", "keelkv_backup_last_size_bytes", "Its size."),
    gauge("backup_log_has_snapshot", "keelkv_backup_log_has_snapshot", "Whether the shipped log can be restored."),
    gauge("backup_log_lag_seconds", "keelkv_backup_log_lag_seconds", "How far the stored log is behind."),
    gauge("backup_log_lag_bytes", "keelkv_backup_log_lag_bytes", "The log that waits to be shipped."),
    counter("backup_log_shipped_bytes", "keelkv_backup_log_shipped_bytes_total", "The log that has been shipped."),
    counter("backup_log_gaps", "keelkv_backup_log_gaps_total", "Times that the log has begun again after a gap."),
    // Replication
    gauge("connected_slaves", "redis_connected_slaves", "Replicas that are connected."),
    gauge("offset", "redis_connected_slave_offset_bytes", "What a replica has acknowledged.").of_each(REPLICA),
    gauge("lag", "redis_connected_slave_lag_seconds", "Time since it did.").of_each(REPLICA),
    gauge("lag_bytes", "keelkv_replica_lag_bytes", "What an online replica has not acknowledged.").of_each(ONLINE),
    gauge("voter", "keelkv_replica_is_voter", "Whether a replica votes.").of_each(VOTER),
    gauge("min_slaves_good_slaves", "keelkv_good_replicas", "Replicas that count for min-replicas-to-write."),
    presence("master_failover_state", "keelkv_handover_state", "How far a switchover has come.").labelled(HANDOVER),
    gauge("master_repl_offset", "redis_master_repl_offset", "The offset of the replication stream."),
    gauge("second_repl_offset", "redis_second_repl_offset", "The offset up to which the former id holds."),
    gauge("repl_backlog_active", "redis_repl_backlog_is_active", "Whether there is a backlog."),
    gauge("repl_backlog_size", "redis_replication_backlog_bytes", "The limit on the backlog."),
    gauge("repl_backlog_first_byte_offset", "redis_repl_backlog_first_byte_offset", "Where the backlog starts."),
    gauge("repl_backlog_histlen", "redis_repl_backlog_history_bytes", "What the backlog holds."),
    gauge("repl_backlog_spooled_bytes", "keelkv_backlog_spooled_bytes", "The part of that which is in a file."),
    gauge("mem_total_replication_buffers", "redis_mem_total_replication_buffers_bytes", "Memory of replication."),
    gauge("mem_clients_slaves", "redis_mem_clients_slaves", "Bytes that replicas hold."),
    gauge("mem_replication_backlog", "redis_mem_replication_backlog_bytes", "Memory of the backlog."),
    gauge("sync_full", "redis_replica_resyncs_full", "Full synchronisations."),
    gauge("sync_partial_ok", "redis_replica_partial_resync_accepted", "Partial synchronisations granted."),
    gauge("sync_partial_err", "redis_replica_partial_resync_denied", "Partial synchronisations refused."),
    counter("total_net_repl_input_bytes", "redis_net_repl_input_bytes_total", "Bytes received from a primary."),
    counter("total_net_repl_output_bytes", "redis_net_repl_output_bytes_total", "Bytes sent to replicas."),
    presence("master_host", "redis_slave_info", "The primary that this replica follows.").labelled(FOLLOWER),
    gauge("master_link_status", "redis_master_link_up", "Whether the link to the primary is up.").labelled(PRIMARY),
    gauge("master_last_io_seconds_ago", "redis_master_last_io_seconds_ago", "Time since it spoke.").labelled(PRIMARY),
    gauge("master_sync_in_progress", "redis_master_sync_in_progress", "Whether a copy is coming.").labelled(PRIMARY),
    gauge("slave_repl_offset", "redis_slave_repl_offset", "What this replica has applied.").labelled(PRIMARY),
    gauge("slave_priority", "redis_slave_priority", "This replica's priority in a failover."),
    gauge("slave_expires_tracked_keys", "redis_slave_expires_tracked_keys", "A writable replica's own deadlines."),
    gauge("master_link_down_since_seconds", "keelkv_primary_link_down_seconds", "Time since it was up, or -1."),
    gauge("master_sync_read_bytes", "keelkv_sync_received_bytes", "How much of the primary's snapshot has come."),
    gauge("master_sync_total_bytes", "keelkv_sync_size_bytes", "That snapshot's size, or 0 if it is not known."),
    gauge("master_restarted_empty", "keelkv_primary_restarted_empty", "Whether an emptied primary is being refused."),
    // Quorum durability
    presence("durability", "keelkv_durability_info", "The mode that is in force.").labelled(DURABILITY),
    presence("quorum_state", "keelkv_quorum_state", "This member's state.").labelled(QUORUM),
    gauge("quorum_epoch", "keelkv_quorum_epoch", "The epoch, which each election raises."),
    gauge("quorum_voters", "keelkv_quorum_voters", "Members that vote, with the primary."),
    gauge("quorum_committed_offset", "keelkv_quorum_committed_offset", "How much of the stream a majority holds."),
    // Sentinel
    gauge("sentinel_masters", "redis_sentinel_masters", "Primaries that this Sentinel watches."),
    gauge("sentinel_tilt", "redis_sentinel_tilt", "Whether it has stopped acting after a stall."),
    gauge("sentinel_running_scripts", "redis_sentinel_running_scripts", "Scripts that are running."),
    gauge("sentinel_scripts_queue_length", "redis_sentinel_scripts_queue_length", "Those, and any that wait."),
    gauge("sentinel_current_epoch", "keelkv_sentinel_epoch", "It rises with each election."),
    gauge("status", "redis_sentinel_master_status", "Whether a primary is up.").of_each(WATCHED),
    gauge("slaves", "redis_sentinel_master_slaves", "Its known replicas.").of_each(WATCHED),
    gauge("sentinels", "redis_sentinel_master_sentinels", "The known Sentinels that watch it.").of_each(WATCHED),
];

const INSTANCE: Labels = &[
    same("maxmemory_policy"),
    same("os"),
    same("process_id"),
    same("redis_build_id"),
    same("redis_mode"),
    same("redis_version"),
    same("role"),
    same("run_id"),
    same("tcp_port"),
];
const BUILD: Labels = &[("version", Field("keelkv_version"))];
const PRIMARY: Labels = &[same("master_host"), same("master_port")];
const FOLLOWER: Labels = &[same("master_host"), same("master_port"), ("read_only", Field("slave_read_only"))];
const HANDOVER: Labels = &[("state", Field("master_failover_state"))];
const DURABILITY: Labels = &[("mode", Field("durability"))];
const QUORUM: Labels = &[("state", Field("quorum_state"))];
const ADDRESS: Labels = &[("slave_ip", Field("ip")), ("slave_port", Field("port"))];

const DATABASE: Groups = ("db", &[("db", Group)]);
const COMMAND: Groups = ("cmdstat_", &[("cmd", Suffix)]);
const ERROR: Groups = ("errorstat_", &[("err", Suffix)]);
const SPIKE: Groups = ("spike_", &[("event_name", Suffix)]);
const REPLICA: Groups =
    ("slave", &[("slave_ip", Field("ip")), ("slave_port", Field("port")), ("slave_state", Field("state"))]);
const ONLINE: Groups = ("online", ADDRESS);
const VOTER: Groups = ("slave", ADDRESS);
const WATCHED: Groups = ("master", &[("master_name", Field("name")), ("master_address", Field("address"))]);

type Labels = &'static [(&'static str, Label)];
/// Fields such as `db0:keys=1,expires=0`, by how their names start.
type Groups = (&'static str, Labels);

/// Where a label's text comes from.
#[derive(Clone, Copy)]
pub enum Label {
    /// A field beside the metric's own.
    Field(&'static str),
    /// The group's name.
    Group,
    /// The group's name, less its prefix.
    Suffix,
}

pub struct Metric {
    pub field: &'static str,
    pub name: &'static str,
    pub help: &'static str,
    pub kind: Kind,
    pub labels: Labels,
    /// The field is in each group whose name starts so, and each gives a series.
    pub group_prefix: Option<&'static str>,
    pub divisor: f64,
    /// It is 1, whatever the field says.
    pub is_presence: bool,
}

const fn gauge(field: &'static str, name: &'static str, help: &'static str) -> Metric {
    Metric { field, name, help, kind: Kind::Gauge, labels: &[], group_prefix: None, divisor: 1.0, is_presence: false }
}

const fn counter(field: &'static str, name: &'static str, help: &'static str) -> Metric {
    Metric { kind: Kind::Counter, ..gauge(field, name, help) }
}

const fn presence(field: &'static str, name: &'static str, help: &'static str) -> Metric {
    Metric { is_presence: true, ..gauge(field, name, help) }
}

const fn same(name: &'static str) -> (&'static str, Label) {
    (name, Field(name))
}

impl Metric {
    const fn labelled(self, labels: Labels) -> Self {
        Self { labels, ..self }
    }

    const fn of_each(self, (prefix, labels): Groups) -> Self {
        Self { group_prefix: Some(prefix), labels, ..self }
    }

    const fn over(self, divisor: f64) -> Self {
        Self { divisor, ..self }
    }
}
