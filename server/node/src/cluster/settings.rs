//! From the `cluster-*` directives to the state machine's settings.

use keelkv_topology::cluster::{Address, Settings};

use crate::host::Node;

impl Node {
    pub(super) fn cluster_settings(&self) -> Settings {
        let config = &self.config;
        let announced = |port, own| if port == 0 { own } else { port };
        let (timeout_ms, factor) = (config.cluster_node_timeout, u64::from(config.cluster_replica_validity_factor));
        Settings {
            address: Address {
                ip: config.cluster_announce_ip.clone(),
                hostname: config.cluster_announce_hostname.clone(),
                tcp_port: announced(config.cluster_announce_port, config.port),
                tls_port: announced(config.cluster_announce_tls_port, config.tls_port),
                bus_port: announced(config.cluster_announce_bus_port, self.listeners.bus_port),
            },
            name: config.cluster_announce_human_nodename.clone(),
            uses_tls: config.tls_cluster,
            node_timeout_ms: timeout_ms.into(),
            ping_period_ms: Some(config.cluster_ping_interval.into()).filter(|&period_ms| period_ms > 0),
            switchover_timeout_ms: config.cluster_manual_failover_timeout.into(),
            forgetting_ms: u64::from(config.cluster_blacklist_ttl) * 1000,
            requires_full_coverage: config.cluster_require_full_coverage,
            may_fail_over: !config.cluster_replica_no_failover,
            most_data_age_ms: (factor > 0)
                .then(|| u64::from(config.repl_ping_replica_period) * 1000 + u64::from(timeout_ms) * factor),
            may_change_shard: config.cluster_allow_replica_migration,
            migration_barrier: config.cluster_migration_barrier as usize,
            yields_after_restart: config.replica_refuse_empty_primary,
        }
    }

    pub fn reconfigure_cluster(&mut self) {
        let settings = self.cluster_settings();
        self.observe_cluster().into_iter().for_each(|cluster| cluster.machine.configure(settings.clone()));
    }
}
