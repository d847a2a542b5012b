//! Which node has which slot, as far as the proxy knows.

use std::collections::HashMap;
use std::fmt;
use std::time::Instant;

use keelkv_encodings::HASH_SLOTS;
use sha2::{Digest, Sha256};
use slab::Slab;

use crate::errand::Route;
use crate::link::LinkKey;

pub type NodeKey = usize;

const MOST_NODES: usize = 16_384;
const NOBODY: u16 = u16::MAX;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Address {
    pub host: String,
    pub port: u16,
}

impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}:{}", self.host, self.port)
    }
}

#[derive(Default)]
pub struct Node {
    pub address: Address,
    is_seed: bool,
    /// The latest survey has it as a primary with slots, or as a replica of one.
    pub is_listed: bool,
    /// When it was last listed, if it ever has been and is no longer.
    pub gone_since: Option<Instant>,
    pub gate: Option<LinkKey>,
    /// Its links, and the threads that are dialing it.
    pub users: usize,
    pub dialing: usize,
    /// Of the latest dial, if that has failed.
    pub failed_at: Option<Instant>,
}

/// What a survey says of some slots.
pub struct Range {
    pub slots: std::ops::RangeInclusive<usize>,
    pub primary: Address,
    pub replicas: Vec<Address>,
}

pub struct Shards {
    /// In order. A shard is known by its first slot, which finds it after a failover too.
    pub first_slots: Vec<u16>,
    pub served_slots: usize,
    /// The same in every proxy that knows the same owners.
    pub fingerprint: u64,
}

pub struct Layout {
    pub nodes: Slab<Node>,
    /// Rises whenever a slot has another owner.
    pub version: u64,
    /// For what any node can answer.
    pub favourite: Option<NodeKey>,
    keys: HashMap<Address, NodeKey>,
    owners: Vec<u16>,
    /// Worked out when it is first needed.
    shards: Option<Shards>,
}

impl Layout {
    pub fn new(seeds: &[(String, u16)]) -> Self {
        let mut layout = Self {
            nodes: Slab::new(),
            version: 0,
            favourite: None,
            keys: HashMap::new(),
            owners: vec![NOBODY; HASH_SLOTS],
            shards: None,
        };
        for (host, port) in seeds {
            if let Some(node) = layout.meet(&Address { host: host.clone(), port: *port }) {
                layout.nodes[node].is_seed = true;
            }
        }
        layout
    }

    #[inline]
    pub fn node_for(&self, route: Route) -> Option<NodeKey> {
        match route {
            Route::Slot(slot) => Some(self.owners[usize::from(slot)]).filter(|&node| node != NOBODY).map(usize::from),
            Route::AnyNode => self.favourite,
        }
    }

    pub fn find(&self, address: &Address) -> Option<NodeKey> {
        self.keys.get(address).copied()
    }

    /// `None` if it is new, and one too many.
    pub fn meet(&mut self, address: &Address) -> Option<NodeKey> {
        if self.nodes.len() < MOST_NODES && !self.keys.contains_key(address) {
            self.keys.insert(address.clone(), self.nodes.insert(Node { address: address.clone(), ..Node::default() }));
        }
        self.find(address)
    }

    pub fn assign(&mut self, slot: u16, node: NodeKey) {
        if std::mem::replace(&mut self.owners[usize::from(slot)], node as u16) != node as u16 {
            (self.version, self.shards) = (self.version + 1, None);
        }
    }

    pub fn adopt(&mut self, ranges: &[Range], now: Instant) {
        for (_, node) in &mut self.nodes {
            if std::mem::take(&mut node.is_listed) {
                node.gone_since = Some(now);
            }
        }
        let mut owners = vec![NOBODY; HASH_SLOTS];
        for range in ranges {
            range.replicas.iter().for_each(|replica| _ = self.list(replica));
            owners[range.slots.clone()].fill(self.list(&range.primary).map_or(NOBODY, |node| node as u16));
        }
        if owners != self.owners {
            (self.owners, self.version, self.shards) = (owners, self.version + 1, None);
        }
        if self.favourite.is_none_or(|node| !self.owners.contains(&(node as u16))) {
            self.change_favourite();
        }
        // Every owner is listed at this point, so no slot is left with a node that has been forgotten.
        self.nodes.retain(|_, node| node.is_listed || node.is_seed || node.users > 0);
        self.keys.retain(|_, &mut node| self.nodes.contains(node));
    }

    fn list(&mut self, address: &Address) -> Option<NodeKey> {
        let key = self.meet(address)?;
        (self.nodes[key].is_listed, self.nodes[key].gone_since) = (true, None);
        Some(key)
    }

    /// To the next primary.
    pub fn change_favourite(&mut self) {
        let primaries = self.owners.iter().filter(|&&node| node != NOBODY).map(|&node| usize::from(node));
        self.favourite = primaries.min_by_key(|&node| (Some(node) <= self.favourite, node));
    }

    /// The next that may know the layout.
    pub fn informant_after(&self, last: Option<NodeKey>) -> Option<NodeKey> {
        let informants = self.nodes.iter().filter(|(_, node)| node.is_listed || node.is_seed).map(|(key, _)| key);
        informants.min_by_key(|&node| (Some(node) <= last, node))
    }

    pub fn shards(&mut self) -> &Shards {
        self.shards.get_or_insert_with(|| {
            let (mut first_slots, mut digest, mut slot, mut served_slots) = (Vec::new(), Sha256::new(), 0, 0);
            let mut is_seen = vec![false; self.nodes.capacity()];
            for run in self.owners.chunk_by(|one, next| one == next) {
                if let Some(node) = self.nodes.get(run[0].into()) {
                    digest.update(format!("{slot} {} {} ", run.len(), node.address));
                    served_slots += run.len();
                    if !std::mem::replace(&mut is_seen[usize::from(run[0])], true) {
                        first_slots.push(slot as u16);
                    }
                }
                slot += run.len();
            }
            let fingerprint = digest.finalize().iter().take(8).fold(0, |number, &byte| number << 8 | u64::from(byte));
            Shards { first_slots, served_slots, fingerprint }
        })
    }
}
