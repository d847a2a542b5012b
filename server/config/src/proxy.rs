//! A proxy's configuration: where its cluster is, and what it must not be given.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::Config;
use super::structured::{is_host_name, require, words};
use super::syntax::{Cause, GB, Syntax};

const MOST_SEEDS: usize = 1024;
pub const NODES_DECIDE: &str = "a proxy has no users or rules of its own: give this to the cluster's nodes";

/// The value of `proxy-seed`.
pub struct Seeds;

impl Syntax for Seeds {
    type Value = Vec<(String, u16)>;

    fn parse(&self, text: &[u8], _: &Self::Value) -> Result<Self::Value, Cause> {
        let seeds = words(text)?;
        require(seeds.len() <= MOST_SEEDS, "there are too many seeds")?;
        let seeds: Option<_> = seeds.into_iter().map(seed).collect();
        seeds.ok_or("each must be HOST:PORT, with an IPv6 address in brackets".into())
    }

    fn format(&self, seeds: &Self::Value) -> Vec<u8> {
        let spell = |(host, port): &(String, u16)| match host.contains(':') {
            true => format!("[{host}]:{port}"),
            false => format!("{host}:{port}"),
        };
        seeds.iter().map(spell).collect::<Vec<_>>().join(" ").into()
    }

    fn describe(&self) -> String {
        format!("up to {MOST_SEEDS} of `HOST:PORT`")
    }

    fn takes_list(&self) -> bool {
        true
    }
}

fn seed(text: &str) -> Option<(String, u16)> {
    let (host, port) = text.rsplit_once(':')?;
    let host = match host.strip_prefix('[') {
        Some(rest) => rest.strip_suffix(']').filter(|address| address.parse::<Ipv6Addr>().is_ok()),
        None => Some(host).filter(|host| host.parse::<Ipv4Addr>().is_ok() || is_host_name(host)),
    };
    Some((host?.to_owned(), port.parse().ok().filter(|&port| port != 0)?))
}

impl Config {
    pub fn is_proxy(&self) -> bool {
        self.ledger.is_proxy
    }

    /// A proxy cannot stop reading a connection that clients share, so it has to limit what it holds for each.
    pub(super) fn begin_as_proxy(&mut self) {
        (self.ledger.is_proxy, self.client_output_buffer_limit.normal.hard_bytes) = (true, GB);
    }

    pub(super) fn check_as_proxy(&self) -> Result<(), Cause> {
        if !self.is_proxy() {
            return require(self.proxy_seed.is_empty(), "only a proxy takes 'proxy-seed': add --proxy");
        }
        require(self.sentinel().is_none(), "--proxy and --sentinel cannot be combined")?;
        require(!self.cluster_enabled, "a proxy is not a node of its cluster: leave out 'cluster-enabled'")?;
        require(!self.proxy_seed.is_empty(), "a proxy needs --proxy-seed HOST:PORT, a node of its cluster")?;
        match [("requirepass", &self.requirepass[..]), ("aclfile", self.aclfile.as_bytes())] {
            [(name, [_, ..]), _] | [_, (name, [_, ..])] => Err(format!("'{name}': {NODES_DECIDE}").into()),
            _ => Ok(()),
        }
    }
}
