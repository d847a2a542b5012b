//! Making the cluster's nodes those of the pods: meeting, replicating and forgetting. Nothing here does I/O.
//!
//! No order takes data from the only node that has it, and each is harmless if it is given twice.

use std::collections::BTreeSet;

use keelkv_topology::cluster::SLOT_COUNT;

use super::Shards;
use crate::instance::Place;
use crate::servers::Entry;

#[derive(Debug, PartialEq)]
pub enum Order {
    /// The member is to meet the witness.
    Meet(Place),
    /// The member is to follow its shard's primary.
    Replicate(Place),
    /// Every member is to forget the node with this id.
    Forget(String),
}

impl Shards {
    pub fn orders(&self) -> Vec<Order> {
        let staying = || self.nodes().map(|(place, _)| place).filter(|&place| self.is_staying(place));
        let meetings = staying().filter(|&place| self.should_meet(place)).map(Order::Meet);
        let replications = staying().filter(|&place| self.should_replicate(place)).map(Order::Replicate);
        meetings.chain(replications).chain(self.departed().into_iter().map(Order::Forget)).collect()
    }

    fn is_staying(&self, place: Place) -> bool {
        place.ordinal < self.surveys[&place.shard].size && self.pod(place).is_some_and(|pod| !pod.is_terminating)
    }

    fn should_meet(&self, place: Place) -> bool {
        let Some(node) = self.node(place).filter(|_| self.witness.is_some_and(|it| it != place)) else { return false };
        match self.entry(place) {
            Some(_) => node.known_count == 1,
            None => node.map.is_some() && !self.is_rival(place),
        }
    }

    /// It is from another cluster, and it or its primary has slots that have an owner here. If they met, one of the two
    /// would drop its keys.
    pub fn is_rival(&self, place: Place) -> bool {
        let Some(node) = self.node(place).filter(|_| self.entry(place).is_none()) else { return false };
        let Some(map) = &node.map else { return false };
        let head = map.get(&node.id).and_then(|own| own.primary.as_ref()).unwrap_or(&node.id);
        // A replica that was removed from this cluster may remember a primary that has been replaced since.
        let is_returning = *head != node.id && map.keys().any(|id| self.map.contains_key(id));
        let claim = map.get(head).filter(|_| !is_returning);
        claim.is_some_and(|claim| self.owners().any(|(_, owner)| !owner.slots.intersection(&claim.slots).is_empty()))
    }

    fn should_replicate(&self, place: Place) -> bool {
        let primary = self.primary(place.shard);
        let (Some(report), Some(entry)) = (self.report(place), self.entry(place)) else { return false };
        let is_followable = self.entry(primary).is_some() && self.is_primary(primary);
        if place == primary || !is_followable {
            return false;
        } else if !report.is_replica {
            return !report.has_keys && entry.slots.is_empty();
        }
        // Within a shard, the cluster sees to whom replicas follow. The map may not show a new replica yet.
        let followed = entry.primary.as_ref().and_then(|id| self.map.get(id).filter(|it| !self.is_gone(id, it)));
        let is_at_home = self.source(place).is_some_and(|source| source == primary && report.follows.is_some())
            || followed.is_some_and(|it| it.place.is_some_and(|it| it.shard == place.shard))
            || entry.primary.is_none();
        let is_heir = followed.is_none() && self.owners().any(|(id, _)| entry.primary.as_ref() == Some(id));
        !is_at_home && (!report.has_keys || (self.has_slots(primary) && !is_heir))
    }

    /// Its pod has been removed, or has come back as another node.
    pub fn is_gone(&self, id: &str, entry: &Entry) -> bool {
        match entry.place {
            Some(place) if let Some(node) = self.node(place) => node.id != id,
            // On a dead node, a pod that has been removed stays listed.
            Some(place) => self
                .surveys
                .get(&place.shard)
                .is_none_or(|it| it.member(place.ordinal).is_none() || (place.ordinal >= it.size && entry.is_failing)),
            None => entry.is_failing,
        }
    }

    /// For each shard whose slots are with a node that is gone, or silent to the cluster too, the replica that has most of its stream.
    pub fn heirs(&self) -> Vec<Place> {
        let is_away = |&(id, entry): &(&String, &Entry)| {
            self.is_gone(id, entry) || (entry.is_failing && entry.place.is_some_and(|it| self.node(it).is_none()))
        };
        let away = self.owners().filter(is_away).filter_map(|(_, entry)| entry.place);
        let progress =
            |place| self.report(place).and_then(|it| Some((it.has_keys, it.upstream.as_ref()?.offset, place)));
        away.filter_map(|owner| Some(self.places_in(owner.shard).filter_map(progress).max()?.2)).collect()
    }

    /// A node that has slots is forgotten only once every member of its shard has shown that it has no key of them.
    fn departed(&self) -> BTreeSet<String> {
        let is_lost = |entry: &Entry| {
            let is_empty = |place| self.node(place).is_some() && self.report(place).is_some_and(|it| !it.has_keys);
            entry.place.is_some_and(|place| self.node(place).is_some() && self.places_in(place.shard).all(is_empty))
        };
        let known =
            self.map.iter().filter(|(id, entry)| self.is_gone(id, entry) && (entry.slots.is_empty() || is_lost(entry)));
        // A member that was away when the others forgot one.
        let is_whole = self.owners().map(|(_, entry)| entry.slots.len()).sum::<usize>() == SLOT_COUNT;
        let joined = self.nodes().filter(|&(place, _)| is_whole && self.entry(place).is_some());
        let remembered = joined.flat_map(|(_, node)| node.map.iter().flatten());
        let remembered = remembered.filter(|&(id, entry)| !self.map.contains_key(id) && self.is_gone(id, entry));
        let ids = known.chain(remembered).map(|(id, _)| id);
        ids.filter(|&id| self.nodes().all(|(_, node)| node.id != *id)).cloned().collect()
    }
}
