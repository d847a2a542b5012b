//! What a cluster's node is told: its directives, and how things stand with its data.

use super::Address;

#[derive(Clone, Debug)]
pub struct Settings {
    /// What it announces. With no IP address, others go by where its connections come from.
    pub address: Address,
    /// For people.
    pub name: String,
    /// Whether the bus is encrypted, which makes the TLS port the main one.
    pub uses_tls: bool,
    pub node_timeout_ms: u64,
    /// `None` is half of the time-out.
    pub ping_period_ms: Option<u64>,
    pub switchover_timeout_ms: u64,
    pub forgetting_ms: u64,
    pub requires_full_coverage: bool,
    pub may_fail_over: bool,
    /// A replica that had not heard its primary for longer, when that failed, does not stand for election.
    pub most_data_age_ms: Option<u64>,
    pub may_change_shard: bool,
    /// How many replicas a primary keeps when one leaves it for a primary with none.
    pub migration_barrier: usize,
    /// Whether a primary that restarts with less than a replica has hands over to that.
    pub yields_after_restart: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            address: Address::default(),
            name: String::new(),
            uses_tls: false,
            node_timeout_ms: 15_000,
            ping_period_ms: None,
            switchover_timeout_ms: 5000,
            forgetting_ms: 60_000,
            requires_full_coverage: true,
            may_fail_over: true,
            most_data_age_ms: Some(160_000),
            may_change_shard: true,
            migration_barrier: 1,
            yields_after_restart: true,
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Facts {
    /// How much of its shard's stream it has. 0 while it has no whole copy of the data.
    pub offset: u64,
    /// How long a replica has not heard its primary's stream.
    pub silence_ms: u64,
    pub is_loading: bool,
}
