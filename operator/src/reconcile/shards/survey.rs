//! What has been seen of the shards and their cluster, and what follows from it. Nothing here does I/O.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use k8s_openapi::api::apps::v1::Deployment;
use keelkv_topology::cluster::Slots;

use crate::cluster::Live;
use crate::instance::{Component, Instance, Place, shard_of};
use crate::reconcile::survey::{Pod, Survey};
use crate::resource::LEAST_SHARDS;
use crate::servers::{Entry, Export, ExportState, Map, Node, Report};

#[derive(Default)]
pub struct Shards {
    /// How many the spec asks for.
    pub wanted: u32,
    /// Of each that has a StatefulSet or pods.
    pub surveys: BTreeMap<u32, Survey>,
    /// The member whose map stands for the cluster.
    pub witness: Option<Place>,
    pub map: Map,
    pub proxies: Option<Proxies>,
}

pub struct Proxies {
    pub wanted: i32,
    pub available: i32,
    /// All are as the Deployment would make them now.
    pub are_current: bool,
}

/// A member's to be taken for its shard's primary, the weakest first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Title {
    None,
    Empty,
    HasReplicas,
    HasKeys,
    SilentOwner,
    Owner,
}

impl Proxies {
    fn new(deployment: Deployment) -> Self {
        let (wanted, status) = (deployment.spec.and_then(|spec| spec.replicas), deployment.status.unwrap_or_default());
        Self {
            wanted: wanted.unwrap_or(0),
            available: status.available_replicas.unwrap_or(0),
            are_current: status.observed_generation == deployment.metadata.generation
                && [status.replicas, status.updated_replicas] == [wanted; 2],
        }
    }
}

impl Shards {
    /// `None` for an instance without. It goes by what exists, and only then by the spec.
    pub fn find(instance: &Instance, live: &Live, wanted: u32) -> Option<Self> {
        live.any_members(instance).map_or(wanted > 0, |set| shard_of(&set).is_some()).then(|| {
            let shards: BTreeSet<_> = live.shards(instance).chain(live.pods.iter().filter_map(shard_of)).collect();
            Self {
                wanted,
                surveys: shards
                    .into_iter()
                    .map(|shard| (shard, Survey::new(&instance.in_shard(shard), live)))
                    .collect(),
                proxies: live.proxy(instance).map(Proxies::new),
                ..Self::default()
            }
        })
    }

    /// Of each member that there is, or should be.
    pub fn places(&self) -> impl Iterator<Item = Place> {
        self.surveys.keys().flat_map(|&shard| self.places_in(shard))
    }

    pub fn places_in(&self, shard: u32) -> impl Iterator<Item = Place> {
        let ordinals = self.surveys.get(&shard).into_iter().flat_map(|survey| survey.members.keys());
        ordinals.map(move |&ordinal| Place { shard, ordinal })
    }

    pub fn pod(&self, place: Place) -> Option<&Pod> {
        self.surveys.get(&place.shard)?.pod(Component::Member, place.ordinal)
    }

    pub fn report(&self, place: Place) -> Option<&Report> {
        self.surveys.get(&place.shard)?.report(place.ordinal)
    }

    pub fn report_mut(&mut self, place: Place) -> Option<&mut Report> {
        self.surveys.get_mut(&place.shard)?.members.get_mut(&place.ordinal)?.answer.as_mut().ok()
    }

    pub fn node(&self, place: Place) -> Option<&Node> {
        self.report(place)?.node.as_ref()
    }

    pub fn nodes(&self) -> impl Iterator<Item = (Place, &Node)> {
        self.places().filter_map(|place| Some((place, self.node(place)?)))
    }

    /// `None` unless it answers, and the cluster knows it.
    pub fn entry(&self, place: Place) -> Option<&Entry> {
        self.map.get(&self.node(place)?.id)
    }

    pub fn primary(&self, shard: u32) -> Place {
        Place { shard, ordinal: self.surveys.get(&shard).map_or(0, |survey| survey.route.ordinal) }
    }

    /// The nodes that have slots, with their ids.
    pub fn owners(&self) -> impl Iterator<Item = (&String, &Entry)> {
        self.map.iter().filter(|(_, entry)| !entry.slots.is_empty())
    }

    pub fn has_slots(&self, place: Place) -> bool {
        self.entry(place).is_some_and(|entry| !entry.slots.is_empty())
    }

    /// By shard. There is a set for each that has any, or a StatefulSet, or is wanted.
    pub fn slots(&self) -> Vec<Slots> {
        let mut all = vec![Slots::default(); self.count() as usize];
        for (place, slots) in self.owners().filter_map(|(_, entry)| Some((entry.place?, &entry.slots))) {
            all[place.shard as usize] = all[place.shard as usize].union(slots);
        }
        all
    }

    fn count(&self) -> u32 {
        let sets = self.surveys.iter().filter(|(_, survey)| survey.size > 0).map(|(&shard, _)| shard);
        let owners = self.owners().filter_map(|(_, entry)| Some(entry.place?.shard));
        sets.chain(owners).map(|shard| shard + 1).fold(self.wanted, u32::max)
    }

    /// How many members each shard is to have for now. They come down by steps, and whoever has slots gets a pod: it
    /// may be on a volume that an earlier, larger instance has left.
    pub fn sizes(&self, replicas: u32) -> Vec<u32> {
        let size = |shard| self.surveys.get(&shard).map_or(0, |survey| survey.size).max(replicas);
        let mut sizes: Vec<_> = (0..self.count()).map(size).collect();
        for Place { shard, ordinal } in self.owners().filter_map(|(_, entry)| entry.place) {
            sizes[shard as usize] = sizes[shard as usize].max(ordinal + 1);
        }
        sizes
    }

    /// The move from a shard that is running, or else its latest.
    pub fn export(&self, shard: u32) -> Option<&Export> {
        self.node(self.primary(shard))?.export.as_ref()
    }

    pub fn is_moving(&self, shard: u32) -> bool {
        self.export(shard).is_some_and(|export| export.state == ExportState::Running)
    }

    /// The best of each of three shards. A member that is back from an old volume may know more nodes than any other
    /// does, but it is a replica, or of a shard that can be removed, or from another cluster and so cut off.
    pub fn candidates(&self) -> Vec<Place> {
        let most = self.nodes().map(|(_, node)| node.assigned_count).max();
        let rank = |&(place, node): &(Place, &Node)| {
            (place.shard < LEAST_SHARDS, self.is_primary(place), node.is_serving, node.known_count, Reverse(place))
        };
        let mut informed: Vec<_> = self.nodes().filter(|(_, node)| Some(node.assigned_count) == most).collect();
        informed.sort_by_key(|candidate| Reverse(rank(candidate)));
        let mut shards = BTreeSet::new();
        let places = informed.into_iter().map(|(place, _)| place).filter(|place| shards.insert(place.shard));
        places.take(LEAST_SHARDS as usize).collect()
    }

    pub fn is_primary(&self, place: Place) -> bool {
        self.report(place).is_some_and(|report| !report.is_replica)
    }

    /// Takes the candidate's map that has most of the members, and finds each shard's primary by it.
    pub fn adopt(&mut self, maps: Vec<(Place, Map)>) {
        let rank = |(place, map): &(Place, Map)| {
            let member_count = self.nodes().filter(|(_, node)| map.contains_key(&node.id)).count();
            (place.shard < LEAST_SHARDS, self.is_primary(*place), member_count, Reverse(*place))
        };
        let Some((witness, mut map)) = maps.into_iter().max_by_key(rank) else { return };
        for (place, node) in self.nodes() {
            map.entry(node.id.clone()).and_modify(|entry| entry.place = Some(place));
        }
        (self.witness, self.map) = (Some(witness), map);
        for place in self.places().collect::<Vec<_>>() {
            // One that the cluster does not know could not be elected.
            let is_in_sync = self.entry(place).is_some() && self.report(place).is_some_and(is_linked);
            let follows = self.source(place).filter(|_| is_in_sync);
            if let Some(report) = self.report_mut(place) {
                report.follows = follows.map(|source| source.ordinal);
            }
        }
        let owners: BTreeSet<_> = self.owners().filter_map(|(_, entry)| entry.place).collect();
        let title = |place| match self.report(place).filter(|report| report.is_replica || report.node.is_some()) {
            None if owners.contains(&place) => Title::SilentOwner,
            Some(report) if !report.is_replica => match self.has_slots(place) {
                true => Title::Owner,
                false if report.has_keys => Title::HasKeys,
                false if !report.replicas.is_empty() => Title::HasReplicas,
                false => Title::Empty,
            },
            _ => Title::None,
        };
        let primary = |&shard| self.places_in(shard).max_by_key(|&place| (title(place), Reverse(place)));
        for Place { shard, ordinal } in self.surveys.keys().filter_map(primary).collect::<Vec<_>>() {
            self.surveys.entry(shard).and_modify(|survey| survey.route.ordinal = ordinal);
        }
    }

    /// The member of its own shard whose address a replica dials.
    pub fn source(&self, place: Place) -> Option<Place> {
        let report = self.report(place)?;
        let host = report.upstream.as_ref()?.address.rsplit_once(':')?.0;
        let is_at = |&other: &Place| self.pod(other).is_some_and(|pod| pod.address.as_deref() == Some(host));
        report.follows.map(|ordinal| Place { ordinal, ..place }).or_else(|| self.places_in(place.shard).find(is_at))
    }

    /// For each pod that answers and has another. One that has neither slots nor a primary is in no Service.
    pub fn new_role_labels(&self) -> Vec<(Place, Option<&'static str>)> {
        let role = |place| match self.report(place) {
            Some(report) if report.is_replica => Some("replica"),
            _ => self.has_slots(place).then_some("primary"),
        };
        let roles = self.nodes().filter(|_| self.witness.is_some()).map(|(place, _)| (place, role(place)));
        let is_new =
            |place, role| self.pod(place).is_some_and(|it| !it.is_terminating && it.role_label.as_deref() != role);
        roles.filter(|&(place, role)| is_new(place, role)).collect()
    }
}

fn is_linked(report: &Report) -> bool {
    report.upstream.as_ref().is_some_and(|upstream| upstream.is_up)
}
