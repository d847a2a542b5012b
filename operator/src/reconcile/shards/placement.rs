//! Which of Kubernetes's nodes have the primaries. A failover needs most of those to be left. Nothing here does I/O.

use std::collections::BTreeMap;

use super::Shards;
use crate::conditions::Verdict;
use crate::instance::{Component, Instance, Place};

impl Shards {
    fn host(&self, place: Place) -> Option<&str> {
        self.pod(place)?.node.as_deref()
    }

    fn voters(&self) -> impl Iterator<Item = Place> {
        self.surveys.keys().map(|&shard| self.primary(shard)).filter(|&place| self.has_slots(place))
    }

    fn voter_counts(&self) -> BTreeMap<&str, usize> {
        let mut counts = BTreeMap::new();
        self.voters().filter_map(|place| self.host(place)).for_each(|host| *counts.entry(host).or_default() += 1);
        counts
    }

    /// A node that has half the primaries or more, with how many.
    fn crowded_host(&self) -> Option<(&str, usize)> {
        let total = self.voters().count();
        self.voter_counts().into_iter().max_by_key(|&(_, count)| count).filter(|&(_, count)| count * 2 >= total)
    }

    /// A replica whose taking over would leave a crowded node less so, without crowding its own as much.
    pub fn relief(&self) -> Option<Place> {
        let ((crowded, count), counts) = (self.crowded_host()?, self.voter_counts());
        let primaries = self.voters().filter(|&place| self.host(place) == Some(crowded));
        let replicas = primaries.flat_map(|primary| self.places_in(primary.shard));
        let loads = replicas.filter_map(|place| Some((counts.get(self.host(place)?).copied().unwrap_or(0), place)));
        loads.filter(|&(load, _)| load + 1 < count).min().map(|(_, place)| place)
    }

    pub fn spread(&self, instance: &Instance) -> Verdict {
        let shared_host = |&shard: &u32| {
            let host = self.host(self.primary(shard))?;
            self.places_in(shard).all(|place| self.host(place) == Some(host)).then_some((shard, host))
        };
        if self.surveys.values().any(|survey| survey.size == 1) {
            Err(("OneMember", "There is nothing to fail over to".to_owned()))
        } else if let Some((shard, host)) = self.surveys.keys().find_map(shared_host) {
            Err((
                "SharedNode",
                format!("{host} has every member of {}", instance.in_shard(shard).set(Component::Member)),
            ))
        } else if let Some((host, count)) = self.crowded_host() {
            let total = self.voters().count();
            Err(("SharedNode", format!("{host} has {count} of the {total} primaries, so losing it may stop writes")))
        } else {
            Ok(("Spread", "No node has a whole shard, or half of the primaries".to_owned()))
        }
    }
}
