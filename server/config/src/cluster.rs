//! The syntaxes of the directives for cluster mode, and what that mode cannot be combined with.

use keelkv_topology::cluster::{BUS_PORT_OFFSET, wire};

use super::structured::{Checked, require};
use super::{Config, Durability};

pub const HOSTNAME: Checked = Checked::word("a host name", |name| {
    require(name[0].len() < 256, "Hostnames must be less than 256 characters")?;
    let is_plain = name[0].bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte));
    require(is_plain, "Hostnames may only contain alphanumeric characters, hyphens or dots")
});

pub const ANNOUNCED_IP: Checked = Checked::word("an IP address", |address| {
    require(
        address[0].len() < wire::IP_BYTES,
        "it must be less than 46 characters: a name belongs in cluster-announce-hostname",
    )?;
    require(wire::is_plain(address[0]), "it must be an IP address")
});

pub const NODE_NAME: Checked = Checked::word("a word of up to 255 letters, without `,`, `=`, `@` or quotes", |name| {
    require(wire::is_plain(name[0]), "Announced human node name contained an invalid character, or is over 255 bytes")
});

pub const CLUSTER_FILE: Checked =
    Checked::word("a path", |path| require(!path[0].is_empty(), "argument can't be empty"));

impl Config {
    /// 0 outside cluster mode, and `None` if there can be none.
    pub fn bus_port(&self) -> Option<u16> {
        match (self.cluster_port, if self.tls_cluster { self.tls_port } else { self.port }) {
            _ if !self.cluster_enabled => Some(0),
            (0, own) => own.checked_add(BUS_PORT_OFFSET),
            (given, _) => Some(given),
        }
    }

    pub fn encrypts_bus(&self) -> bool {
        self.cluster_enabled && self.tls_cluster
    }

    pub fn database_count(&self) -> usize {
        (if self.cluster_enabled { self.cluster_databases } else { self.databases }) as usize
    }

    /// A directive that cannot be obeyed in cluster mode, and why.
    pub fn check_cluster(&self) -> Result<(), (&'static str, &'static str)> {
        let faults = [
            ("cluster-enabled", self.sentinel().is_some(), "a Sentinel cannot be a node of a cluster"),
            (
                "durability",
                self.durability == Durability::Quorum,
                "quorum durability needs Sentinel, and cannot be had in cluster mode",
            ),
            ("await-sentinel", self.await_sentinel, "a cluster has no Sentinel"),
            ("import-mode", self.import_mode, "it is not supported in cluster mode"),
            ("tls-cluster", self.tls_cluster && self.tls_port == 0, "it needs tls-port"),
            ("tls-cluster", !self.tls_cluster && self.port == 0, "a node with no plain port needs it"),
        ];
        let fault = faults.into_iter().find(|&(_, is_there, _)| is_there && self.cluster_enabled);
        fault.map_or(Ok(()), |(name, _, cause)| Err((name, cause)))
    }

    /// Likewise, for what only matters at a start.
    pub fn check_cluster_at_start(&self) -> Result<(), (&'static str, &'static str)> {
        match self.bus_port() {
            None => Err((
                "port",
                "the cluster's bus is 10,000 above it, so it must be 55535 or less unless cluster-port is set",
            )),
            _ if self.cluster_enabled && self.replicaof.is_some() => {
                Err(("replicaof", "replicaof directive not allowed in cluster mode"))
            }
            _ => self.check_cluster(),
        }
    }
}
