//! Making a cluster, and telling whether it has settled.

use std::collections::BTreeSet;

use keelkv_topology::cluster::{NodeId, SLOT_COUNT, Slot, Slots};

use super::ledger::UNSETTLED;
use super::outside::ip;
use super::server::{BUS_PORT, PORT};
use super::world::{Layout, World};
use crate::network::Host;

impl Layout {
    /// From the end of the last fault, until the cluster has settled.
    pub fn recovery_ms(&self) -> u64 {
        3 * self.node_timeout_ms + 3 * self.switchover_timeout_ms + 5000
    }

    fn first_slots(&self, shard: usize) -> Slots {
        (shard * SLOT_COUNT / self.shards..(shard + 1) * SLOT_COUNT / self.shards).map(|slot| slot as Slot).collect()
    }
}

fn lone_record(host: Host, ids: &[NodeId]) -> String {
    format!("{} :0@0 myself,master - 0 0 0 connected", ids[host])
}

impl World {
    /// By `ADDSLOTS`, `MEET` and `REPLICATE`. Every epoch is 0 at first.
    pub fn formed_by_commands(layout: Layout, seed: u64, is_traced: bool) -> Self {
        let mut world = Self::new(layout, seed, is_traced, lone_record);
        for host in 0..layout.members {
            if host < layout.shards {
                world.order(host, "ADDSLOTS", |cluster| cluster.add_slots(&layout.first_slots(host)));
            }
            let other = world.outside.random.usize(..host.max(1));
            world.meet(host, other);
        }
        let knows_all = |world: &Self, host: Host| {
            world.servers[host].cluster.nodes().filter(|node| node.is_member()).count() == layout.members
        };
        world.run_until(layout.recovery_ms(), |world| world.members().all(|host| knows_all(world, host)));
        (layout.shards..layout.members).for_each(|host| world.replicate(host, host % layout.shards));
        world.settle();
        world
    }

    /// From files, which is much less work for a large one.
    pub fn formed_from_files(layout: Layout, seed: u64, is_traced: bool) -> Self {
        let slots: Vec<_> = (0..layout.shards).map(|shard| layout.first_slots(shard).to_string()).collect();
        let record = |me: Host, ids: &[NodeId]| {
            let line = |host: Host| {
                let start = format!("{} {}:{PORT} {}", ids[host], ip(host), if host == me { "myself," } else { "" });
                match slots.get(host) {
                    Some(slots) => format!("{start}master - 0 0 {} connected {slots}\n", host + 1),
                    None => format!("{start}slave {} 0 0 0 connected\n", ids[host % layout.shards]),
                }
            };
            if me < layout.members { (0..layout.members).map(line).collect() } else { lone_record(me, ids) }
        };
        let mut world = Self::new(layout, seed, is_traced, record);
        world.settle();
        world
    }

    pub fn meet(&mut self, host: Host, other: Host) {
        let ip = self.outside.ips[other];
        self.order(host, &format!("MEET {other}"), |cluster| cluster.meet(ip, PORT, BUS_PORT));
    }

    /// Returns how long it took.
    pub fn settle(&mut self) -> Option<u64> {
        let taken_ms = self.run_until(self.layout.recovery_ms(), |world| world.unrest().is_none());
        self.demand_calm();
        taken_ms
    }

    pub fn demand_calm(&mut self) {
        if let Some(unrest) = self.unrest() {
            for host in self.members().collect::<Vec<_>>().into_iter().take(16) {
                self.outside.note(host, format_args!("has\n{}", self.servers[host].cluster.record()));
            }
            self.outside.ledger.fail(format!("{UNSETTLED}: {unrest}"));
        }
    }

    /// The first thing that keeps the cluster from being whole and of one mind.
    pub fn unrest(&self) -> Option<String> {
        let own = self.members().find_map(|host| Some(format!("{host} {}", self.own_unrest(host)?)));
        own.or_else(|| self.disorder()).or_else(|| self.members().find_map(|host| self.disagreement(host)))
    }

    fn own_unrest(&self, host: Host) -> Option<String> {
        let (server, cluster) = (&self.servers[host], &self.servers[host].cluster);
        let primary = cluster.me().primary.map(|id| self.outside.host_of(id));
        let follows = |primary: Host| {
            let node = self.servers[primary].cluster.me();
            node.is_primary()
                && node.shard == cluster.me().shard
                && server.data.source == Some((primary, self.outside.lives[primary]))
        };
        if !self.is_active(host) || server.is_loading(&self.outside) || !cluster.is_stored() {
            Some("is not running well".to_owned())
        } else if let Some(outage) = cluster.outage() {
            Some(format!("has an outage: {outage:?}"))
        } else if cluster.has_switchover() || cluster.offered().is_some() || cluster.may_be_behind() {
            Some("is handing over".to_owned())
        } else {
            primary.filter(|&primary| !follows(primary)).map(|primary| format!("does not follow {primary}"))
        }
    }

    /// In what the primaries say of themselves.
    fn disorder(&self) -> Option<String> {
        let (mut shards, mut epochs, mut owned) = (BTreeSet::new(), BTreeSet::new(), Slots::default());
        for (host, me) in self.members().map(|host| (host, self.servers[host].cluster.me())) {
            if me.is_primary() && (!shards.insert(me.shard) || !epochs.insert(me.config_epoch)) {
                return Some(format!("{host} has the shard or the epoch of another primary"));
            } else if me.slots.overlaps(&owned) {
                return Some(format!("{host} claims {}, as another does", me.slots.intersection(&owned)));
            }
            owned = owned.union(&me.slots);
        }
        (owned.len() < SLOT_COUNT).then(|| format!("nobody claims {}", Slots::all().without(&owned)))
    }

    fn disagreement(&self, host: Host) -> Option<String> {
        let cluster = &self.servers[host].cluster;
        let is_known_rightly = |&other: &Host| {
            let truth = self.servers[other].cluster.me();
            cluster.node(truth.id).is_some_and(|node| {
                (node.primary, node.shard, &node.slots) == (truth.primary, truth.shard, &truth.slots)
                    && (!truth.is_primary() || node.config_epoch == truth.config_epoch)
                    && node.is_sound()
                    && cluster.is_linked(node)
                    && node.address.ip.parse() == Ok(self.outside.ips[other])
            })
        };
        match self.members().find(|other| !is_known_rightly(other)) {
            Some(other) => Some(format!("{host} is wrong about {other}")),
            None => (cluster.nodes().count() > self.members().count()).then(|| format!("{host} knows too many nodes")),
        }
    }
}
