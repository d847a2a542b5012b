//! Where a request for a slot belongs.

use std::collections::BTreeMap;

use super::{Cluster, Node, NodeId, Slot};

/// A slot that is moving key by key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Passage {
    To(NodeId),
    From(NodeId),
}

impl Passage {
    pub fn partner(self) -> NodeId {
        let (Self::To(id) | Self::From(id)) = self;
        id
    }
}

#[derive(Clone, Copy)]
pub enum Route<'a> {
    Here,
    /// Keys that are not here are at this node.
    Leaving(&'a Node),
    /// It is this node's, but a client that it has sent may use the keys that are here.
    Arriving(&'a Node),
    /// It belongs to this node, of which this one is a replica.
    Copied(&'a Node),
    Elsewhere(&'a Node),
    Nowhere,
}

impl Cluster {
    #[inline]
    pub fn route(&self, slot: Slot) -> Route<'_> {
        if self.passages.is_empty() && self.me.slots.contains(slot) { Route::Here } else { self.find_route(slot) }
    }

    fn find_route(&self, slot: Slot) -> Route<'_> {
        if let Some(primary) = self.primary().filter(|primary| primary.slots.contains(slot)) {
            return Route::Copied(primary);
        }
        let Some(owner) = self.owner(slot) else { return Route::Nowhere };
        match (self.passages.get(&slot).filter(|_| self.me.is_primary()), owner.id == self.me.id) {
            (Some(Passage::To(id)), true) => self.peers.get(id).map_or(Route::Here, Route::Leaving),
            (_, true) => Route::Here,
            (Some(Passage::From(_)), false) => Route::Arriving(owner),
            (_, false) => Route::Elsewhere(owner),
        }
    }

    pub fn passages(&self) -> &BTreeMap<Slot, Passage> {
        &self.passages
    }
}
