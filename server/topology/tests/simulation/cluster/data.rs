//! A node's data, and its copying by replicas, which lag by a tick and a round trip.

use std::collections::BTreeMap;

use keelkv_topology::cluster::{NodeId, Slot};

use super::ledger::COPIED_LOSS;
use super::outside::{Message, Outside};
use super::server::Server;
use crate::network::{Host, Socket};

#[derive(Clone, Default)]
pub struct Data {
    pub offset: u64,
    /// Each slot's last write.
    pub writes: BTreeMap<Slot, u64>,
    /// The primary that it is a copy of, and which life of that.
    pub source: Option<(Host, u64)>,
    shard: Option<NodeId>,
}

pub struct Transfer {
    data: Data,
    restart: Option<Restart>,
}

/// Of a primary that has been one since it restarted.
#[derive(Clone)]
pub struct Restart {
    offset: u64,
    /// The replicas that it knew and did not suspect, when it began to serve.
    protected: Option<Vec<NodeId>>,
}

impl Restart {
    pub fn new(offset: u64) -> Self {
        Self { offset, protected: None }
    }
}

pub struct Upstream {
    pub heard_ms: u64,
    primary: Option<NodeId>,
    socket: Option<Socket>,
    is_waiting: bool,
}

impl Upstream {
    pub fn new(now_ms: u64) -> Self {
        Self { heard_ms: now_ms, primary: None, socket: None, is_waiting: false }
    }
}

/// The primary's part.
impl Server {
    pub fn write(&mut self, slot: Slot, outside: &mut Outside) {
        let write = outside.random.u64(..);
        // Writes differ in size, so two streams seldom end at one offset.
        self.data.offset += outside.random.u64(1000..100_000);
        let before = self.data.writes.insert(slot, write);
        outside.ledger.note_write(self.host, slot, before, write);
    }

    pub fn feed(&mut self, socket: Socket, offset: u64, outside: &mut Outside) {
        if !self.cluster.me().is_primary() || self.cluster.may_be_behind() || self.is_loading(outside) {
            return outside.network.close(socket);
        }
        self.replicas.insert(outside.network.peer(socket), offset);
        self.data.offset = self.data.offset.max(1);
        let data = Data { source: Some((self.host, outside.lives[self.host])), ..self.data.clone() };
        outside.network.send(socket, Message::Copy(Transfer { data, restart: self.restart.clone() }));
    }
}

/// The replica's part.
impl Server {
    /// Takes up the role that the cluster gives.
    pub fn follow(&mut self, outside: &mut Outside) {
        let me = self.cluster.me();
        if self.data.shard.replace(me.shard).is_some_and(|shard| shard != me.shard)
            && me.primary.is_some()
            && me.primary != self.upstream.primary
        {
            self.data = Data { shard: Some(me.shard), ..Data::default() };
        }
        if std::mem::replace(&mut self.upstream.primary, me.primary) != me.primary {
            self.upstream.socket.take().into_iter().for_each(|socket| outside.network.close(socket));
            (self.restart, self.moves, self.replicas) = Default::default();
            self.data.source.take_if(|_| me.is_primary());
        }
        if let Some(Restart { protected: protected @ None, .. }) = &mut self.restart
            && !self.cluster.may_be_behind()
        {
            *protected = Some(self.cluster.replicas_of(me.id).filter(|it| it.is_sound()).map(|it| it.id).collect());
        }
    }

    pub fn fetch(&mut self, outside: &mut Outside) {
        let Some(primary) = self.upstream.primary.filter(|_| !self.is_loading(outside)) else { return };
        let Upstream { socket, is_waiting, .. } = &mut self.upstream;
        if socket.is_none_or(|socket| !outside.network.is_open(socket)) {
            (*socket, *is_waiting) = (Some(outside.network.shake_hands(self.host, outside.host_of(primary))), false);
        }
        if let Some(socket) = socket.filter(|_| !std::mem::replace(is_waiting, true)) {
            outside.network.send(socket, Message::Fetch(self.data.offset));
        }
    }

    pub fn copy(&mut self, socket: Socket, Transfer { data, restart }: Transfer, outside: &mut Outside) {
        let (host, life) = data.source.expect("a copy has a source");
        if self.upstream.socket != Some(socket) || outside.lives[host] != life {
            return;
        }
        if let Some(Restart { offset, protected: Some(protected) }) = restart
            && self.data.source.is_some_and(|source| source.0 == host && source.1 < life)
            && self.data.offset > offset
            && protected.contains(&self.cluster.me().id)
        {
            outside.ledger.fail(format!("{COPIED_LOSS}: {} had {}, and {host} {offset}", self.host, self.data.offset));
        }
        self.data = Data { shard: self.data.shard, ..data };
        (self.upstream.heard_ms, self.upstream.is_waiting) = (outside.now_ms(), false);
    }
}
