//! Bringing replication and clients into line with the cluster's view.

use keelkv_config::Config;
use keelkv_topology::cluster::{Cluster, NodeId, Passage, Slots};

use super::Membership;
use crate::event_loop::EventLoop;
use crate::host::Node;

/// What has been acted on.
pub struct Following {
    role_version: Option<u64>,
    clients_version: u64,
    primary: Option<NodeId>,

    /// Its shard's slots, when subscriptions were last looked at.
    slots: Slots,
    online_replicas: usize,
    /// `CLUSTER REPLICATE` has run, in the request that is ending.
    pub has_order: bool,
}

impl Following {
    pub fn new(machine: &Cluster) -> Self {
        let (primary, slots) = (machine.me().primary, machine.lead().slots.clone());
        Self { role_version: None, clients_version: 0, primary, slots, online_replicas: 0, has_order: false }
    }
}

/// What this node's shard has, for backups.
pub struct Ownership {
    pub shard_id: String,
    pub epoch: u64,
    pub slots: Slots,
    /// Those of them that are leaving key by key.
    pub migrating: Slots,
    pub is_importing: bool,
}

impl Membership {
    pub(super) fn is_ahead_of_role(&self) -> bool {
        self.following.role_version != Some(self.machine.version())
    }
}

pub(super) fn address_of_primary(machine: &Cluster, config: &Config) -> Option<(String, u16)> {
    let address = machine.primary().map(|primary| &primary.address).filter(|address| !address.ip.is_empty());
    let place = address.map(|address| (address.ip.clone(), address.port(config.tls_replication)));
    machine.me().primary.map(|_| place.unwrap_or(("?".to_owned(), 0)))
}

/// What the rest of the node asks.
impl Node {
    pub fn ownership(&self) -> Option<Ownership> {
        let Membership { machine, moves, .. } = self.cluster.as_deref()?;
        let passages = || machine.passages().iter().filter(|_| machine.me().is_primary());
        Some(Ownership {
            shard_id: machine.me().shard.to_string(),
            epoch: machine.lead().config_epoch,
            slots: machine.lead().slots.clone(),
            migrating: passages()
                .filter(|(_, passage)| matches!(passage, Passage::To(_)))
                .map(|(&slot, _)| slot)
                .collect(),
            is_importing: !moves.imports.is_empty()
                || passages().any(|(_, passage)| matches!(passage, Passage::From(_))),
        })
    }

    /// It changes whenever the [ownership](Self::ownership) may have.
    #[inline]
    pub fn ownership_version(&self) -> u64 {
        self.cluster.as_ref().map_or(0, |cluster| cluster.machine.version() + cluster.moves.version)
    }

    pub fn cluster_node_id(&self) -> Option<NodeId> {
        self.cluster.as_ref().map(|cluster| cluster.machine.me().id)
    }

    /// An address may have passed to another node, whose data would replace this replica's. So the bus finds it first.
    pub fn may_reach_for_primary(&self) -> bool {
        let is_found =
            |machine: &Cluster| machine.primary().is_some_and(|node| node.is_primary() && machine.is_linked(node));
        self.cluster.as_ref().is_none_or(|cluster| is_found(&cluster.machine))
    }

    /// Whether a server that has given this id, or none, is not the primary that the cluster names.
    pub fn is_wrong_primary(&self, id: Option<NodeId>) -> bool {
        self.cluster.as_ref().is_some_and(|cluster| id.is_none() || cluster.machine.me().primary != id)
    }

    /// This replica has its primary's data, and follows its stream.
    pub fn note_synchronised(&mut self, is_from_snapshot: bool) {
        self.cluster.iter_mut().for_each(|cluster| cluster.machine.note_synchronised(is_from_snapshot));
    }

    /// Tells a replica that has just come of the slots that are moving key by key.
    pub(super) fn restate_passages(&mut self) {
        let (count, may_write) =
            (self.replication.online_replica_count(), self.effects.stream.is_on && self.pause_reason().is_none());
        let Some(cluster) = self.cluster.as_deref_mut().filter(|_| may_write) else { return };
        if count > std::mem::replace(&mut cluster.following.online_replicas, count) {
            for (slot, passage) in cluster.machine.passages() {
                let way = if matches!(passage, Passage::To(_)) { "MIGRATING" } else { "IMPORTING" };
                self.effects.stream.encode(
                    &["CLUSTER", "SETSLOT", &slot.to_string(), way, passage.partner().as_str()].map(str::as_bytes),
                );
            }
        }
    }
}

impl EventLoop {
    /// Call between requests, once the files have been loaded.
    pub fn follow_cluster(&mut self) {
        self.obey_cluster();
        let node = &mut self.node;
        let Some(Membership { machine, following, .. }) = node.cluster.as_deref_mut() else { return };
        let is_first = following.role_version.replace(machine.version()).is_none();
        let (me, wanted) = (machine.me(), address_of_primary(machine, &node.config));
        let is_new = std::mem::replace(&mut following.primary, me.primary) != me.primary;
        let has_order = std::mem::take(&mut following.has_order);
        let is_ordered = is_new
            || (is_first && machine.has_other_shards_data())
            || (has_order && node.replication.objects_to_primary());
        let is_new_primary = me.is_primary() && (is_new || is_first);
        if is_ordered || wanted != node.config.replicaof {
            node.take_role(wanted, is_ordered);
        }
        if is_new_primary {
            node.look_for_strays(&self.engine.keyspace, is_first);
        }
        node.hide_foreign_slots(&mut self.engine.keyspace);
    }

    /// Clients that wait for what can no longer happen here are told so.
    pub(super) fn redirect_clients(&mut self) {
        let Some(Membership { machine, following, .. }) = self.node.cluster.as_deref_mut() else { return };
        if std::mem::replace(&mut following.clients_version, machine.version()) == machine.version() {
            return;
        }
        let slots = machine.lead().slots.clone();
        let has_lost_slots = !std::mem::replace(&mut following.slots, slots.clone()).without(&slots).is_empty();
        let keys: Vec<_> = self.node.clients.live().map(|(key, _)| key).collect();
        for key in keys {
            let client = &self.node.clients.all[key];
            let Some(session) = client.conversation.as_ref().map(|held| &held.session) else { continue };
            let awaited = client.waiter.as_ref().and_then(|waiter| waiter.first_key());
            let detour = awaited.and_then(|awaited| self.engine.detour_of_waiter(session, awaited, &self.node));
            if has_lost_slots && session.is_subscriber() {
                let mut held = self.node.lend_conversation(key);
                if let Some(cluster) = &self.node.cluster {
                    self.engine.end_lost_subscriptions(&mut held.session, &mut held.reply, &cluster.machine);
                }
                self.node.return_conversation(key, held);
            }
            if let Some(error) = detour {
                self.redirect_waiter(key, error);
            }
        }
    }
}
