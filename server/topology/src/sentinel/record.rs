//! What a Sentinel is told, and what it keeps across a restart.

use super::Address;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Record {
    /// 40 hexadecimal digits.
    pub id: String,
    pub epoch: u64,
    pub watches: Vec<WatchRecord>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct WatchRecord {
    pub name: String,
    pub primary: Address,
    pub rules: Rules,
    /// The epoch in which `primary` was chosen.
    pub config_epoch: u64,
    /// The last in which this Sentinel has voted.
    pub vote_epoch: u64,
    pub replicas: Vec<Address>,
    /// The other Sentinels, each with its id.
    pub peers: Vec<(Address, String)>,
    /// The servers that last said that quorum durability is on.
    pub quorum_members: Vec<Address>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rules {
    /// How many Sentinels must find the primary down.
    pub quorum: u64,
    pub down_after_ms: u64,
    pub failover_timeout_ms: u64,
    pub parallel_syncs: u64,
    /// How long a restarted primary may load for. 0 is for ever.
    pub reboot_down_after_ms: u64,
}

impl Default for Rules {
    fn default() -> Self {
        Timing::default().rules(2)
    }
}

/// The periods that `SENTINEL DEBUG` sets. The first four are the longest: a Sentinel asks sooner when it matters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timing {
    pub info_period_ms: u64,
    pub ping_period_ms: u64,
    pub ask_period_ms: u64,
    pub publish_period_ms: u64,
    pub default_down_after_ms: u64,
    pub default_failover_timeout_ms: u64,
    pub tilt_trigger_ms: u64,
    pub tilt_period_ms: u64,
    pub repoint_timeout_ms: u64,
    /// A connection that only seems stuck is kept for at least this long.
    pub least_link_life_ms: u64,
    pub election_timeout_ms: u64,
    pub script_runtime_ms: u64,
    pub script_retry_delay_ms: u64,
}

impl Default for Timing {
    fn default() -> Self {
        Self {
            info_period_ms: 10_000,
            ping_period_ms: 1000,
            ask_period_ms: 1000,
            publish_period_ms: 2000,
            default_down_after_ms: 30_000,
            default_failover_timeout_ms: 180_000,
            tilt_trigger_ms: 2000,
            tilt_period_ms: 30_000,
            repoint_timeout_ms: 10_000,
            least_link_life_ms: 2000,
            election_timeout_ms: 10_000,
            script_runtime_ms: 60_000,
            script_retry_delay_ms: 30_000,
        }
    }
}

impl Timing {
    /// Those of a primary that has just been named.
    pub fn rules(&self, quorum: u64) -> Rules {
        Rules {
            quorum,
            down_after_ms: self.default_down_after_ms,
            failover_timeout_ms: self.default_failover_timeout_ms,
            parallel_syncs: 1,
            reboot_down_after_ms: 0,
        }
    }
}
