//! The directives that commands obey.

use keelkv_encodings::BloomPlan;
use keelkv_keyspace::Freeing;
use keelkv_persistence::rdb::Dialect;

use crate::{Events, LogLimits};

#[derive(Clone)]
pub struct Settings {
    pub keyspace: keelkv_keyspace::Settings,
    pub cluster: ClusterSettings,
    pub password: Option<Vec<u8>>,
    pub has_acl_file: bool,
    /// Empty if none is given.
    pub availability_zone: String,
    pub closes_misdirected_writers: bool,
    pub new_users_have_all_channels: bool,
    pub acl_log_entries: usize,
    pub is_in_import_mode: bool,
    pub maxmemory_bytes: Option<usize>,
    /// The longest string, and the longest argument.
    pub bulk_bytes: usize,
    /// The longest HyperLogLog that stays sparse.
    pub hyperloglog_sparse_bytes: usize,
    /// For a hash with field deadlines.
    pub dump_dialect: Dialect,
    /// For what the command that makes a filter leaves unsaid.
    pub bloom: BloomPlan,
    /// For slow commands, large requests and large replies.
    pub command_logs: [LogLimits; 3],
    /// `u64::MAX` while the latency monitor is off.
    pub spike_from_us: u64,
    pub tracks_latency: bool,
    pub latency_percentiles: Vec<f64>,
    pub events: Events,
    /// The most keys whose readers are remembered. 0 is no limit.
    pub tracked_keys: usize,
    /// How long a script runs before other clients are told that it is busy.
    pub busy_from_us: u64,
    /// For each interpreter.
    pub lua_memory_bytes: usize,
    /// For `DEL`.
    pub free_deleted: Freeing,
    /// For `FLUSHDB` and `FLUSHALL` with no option.
    pub free_flushed: Freeing,
    pub allows_remote_debug: bool,
    pub allows_local_debug: bool,
}

#[derive(Clone, Copy)]
pub struct ClusterSettings {
    pub is_enabled: bool,
    pub serves_reads_when_down: bool,
    pub serves_channels_when_down: bool,
    pub endpoint_kind: EndpointKind,
}

/// What clients are told to reach a node by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum EndpointKind {
    #[default]
    Ip,
    Hostname,
    /// They use the host that they have reached this node at.
    Unknown,
}

impl EndpointKind {
    pub const NAMES: [(&str, Self); 3] =
        [("ip", Self::Ip), ("hostname", Self::Hostname), ("unknown-endpoint", Self::Unknown)];
}
