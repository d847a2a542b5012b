//! From directives to the settings that the other crates take.

use keelkv_commands::{ClusterSettings, LogLimits, Settings, Shutdown};
use keelkv_encodings::stream::NodeLimits;
use keelkv_encodings::{BloomPlan, QuicklistLimits};
use keelkv_keyspace::{EncodingLimits, Freeing, PackedLimits};

use keelkv_config::{ClientMemoryLimit, Config, Permission};

/// A lower limit on all clients would disconnect the one that came to raise it.
const LEAST_CLIENT_BYTES: u64 = 128 << 10;

/// What all clients' buffers may take together.
pub fn client_memory_limit_bytes(config: &Config) -> usize {
    let bytes = match config.maxmemory_clients {
        ClientMemoryLimit::Bytes(bytes) => bytes,
        ClientMemoryLimit::Percent(percent) => config.maxmemory / 100 * u64::from(percent),
    };
    if bytes == 0 { usize::MAX } else { bytes.max(LEAST_CLIENT_BYTES) as usize }
}

pub fn for_commands(config: &Config) -> Settings {
    Settings {
        keyspace: for_keyspace(config),
        cluster: ClusterSettings {
            is_enabled: config.cluster_enabled,
            serves_reads_when_down: config.cluster_allow_reads_when_down,
            serves_channels_when_down: config.cluster_allow_pubsubshard_when_down,
            endpoint_kind: config.cluster_preferred_endpoint_type,
        },
        password: config.password().map(Vec::from),
        has_acl_file: !config.aclfile.is_empty(),
        availability_zone: config.availability_zone.clone(),
        closes_misdirected_writers: config.replica_close_on_write,
        new_users_have_all_channels: config.acl_pubsub_default,
        acl_log_entries: config.acllog_max_len as usize,
        is_in_import_mode: config.import_mode,
        maxmemory_bytes: Some(config.maxmemory as usize).filter(|&bytes| bytes > 0),
        bulk_bytes: config.proto_max_bulk_len as usize,
        hyperloglog_sparse_bytes: config.hll_sparse_max_bytes as usize,
        dump_dialect: config.rdb_field_deadlines_format,
        bloom: BloomPlan {
            error_rate: config.bf_error_rate,
            capacity: config.bf_initial_size,
            expansion: Some(config.bf_expansion_factor).filter(|&factor| factor > 0),
        },
        command_logs: [
            LogLimits::new(config.slowlog_log_slower_than, config.slowlog_max_len),
            LogLimits::new(config.commandlog_request_larger_than, config.commandlog_large_request_max_len),
            LogLimits::new(config.commandlog_reply_larger_than, config.commandlog_large_reply_max_len),
        ],
        spike_from_us: match config.latency_monitor_threshold {
            0 => u64::MAX,
            threshold_ms => threshold_ms.saturating_mul(1000),
        },
        tracks_latency: config.latency_tracking,
        latency_percentiles: config.latency_tracking_info_percentiles.clone(),
        events: config.notify_keyspace_events,
        tracked_keys: config.tracking_table_max_keys as usize,
        busy_from_us: config.busy_reply_threshold.checked_mul(1000).filter(|&from_us| from_us > 0).unwrap_or(u64::MAX),
        lua_memory_bytes: lua_memory_bytes(config),
        free_deleted: freeing(config.lazyfree_lazy_user_del),
        free_flushed: freeing(config.lazyfree_lazy_user_flush),
        allows_remote_debug: allows(config.enable_debug_command, false),
        allows_local_debug: allows(config.enable_debug_command, true),
    }
}

fn lua_memory_bytes(config: &Config) -> usize {
    const LEAST_BYTES: u64 = 1 << 20;
    const MOST_DERIVED_BYTES: u64 = 1 << 30;
    let bytes = match (config.lua_memory_limit, config.maxmemory) {
        (0, 0) => MOST_DERIVED_BYTES,
        (0, maxmemory) => (maxmemory / 8).clamp(64 << 20, MOST_DERIVED_BYTES),
        (bytes, _) => bytes.max(LEAST_BYTES),
    };
    bytes as usize
}

fn for_keyspace(config: &Config) -> keelkv_keyspace::Settings {
    let packed = |entries: u64, bytes: u64| PackedLimits { entries: entries as usize, value_bytes: bytes as usize };
    keelkv_keyspace::Settings {
        encodings: EncodingLimits {
            hash: packed(config.hash_max_listpack_entries, config.hash_max_listpack_value),
            set: packed(config.set_max_listpack_entries, config.set_max_listpack_value),
            sorted_set: packed(config.zset_max_listpack_entries, config.zset_max_listpack_value),
            intset_entries: config.set_max_intset_entries as usize,
            list: QuicklistLimits {
                max_listpack_size: config.list_max_listpack_size,
                compress_depth: config.list_compress_depth,
            },
            stream: NodeLimits {
                bytes: config.stream_node_max_bytes as usize,
                entries: config.stream_node_max_entries as usize,
            },
        },
        policy: config.maxmemory_policy,
        eviction_samples: config.maxmemory_samples as usize,
        lfu_log_factor: config.lfu_log_factor,
        lfu_decay_minutes: config.lfu_decay_time,
        free_evicted: freeing(config.lazyfree_lazy_eviction),
        free_expired: freeing(config.lazyfree_lazy_expire),
        free_replaced: freeing(config.lazyfree_lazy_server_del),
    }
}

/// `options` is the value of `shutdown-on-sigterm` or `shutdown-on-sigint`.
pub fn shutdown(options: &str) -> Shutdown {
    let has = |option| has_option(options, option);
    Shutdown {
        saves: (has("save") || has("nosave")).then(|| has("save")),
        is_forced: has("force"),
        is_immediate: has("now"),
    }
}

pub fn has_option(options: &str, option: &str) -> bool {
    options.split(' ').any(|word| word.eq_ignore_ascii_case(option))
}

pub fn allows(permission: Permission, is_local: bool) -> bool {
    permission == Permission::Yes || (permission == Permission::Local && is_local)
}

fn freeing(is_lazy: bool) -> Freeing {
    if is_lazy { Freeing::Lazy } else { Freeing::Now }
}
