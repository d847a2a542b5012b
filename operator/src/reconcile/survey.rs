//! What has been seen of an instance's pods and servers, and what follows from it. Nothing here does I/O.

use std::collections::BTreeMap;

use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1 as core;
use kube::ResourceExt;

use crate::cluster::Live;
use crate::instance::{Component, Instance, ROLE_LABEL, SENTINEL_QUORUM, SENTINELS};
use crate::routing::Route;
use crate::servers::{Listing, Report, View};

/// A replica acknowledges every second.
const MOST_SILENT_SECONDS: u64 = 5;

#[derive(Clone, Debug, Default)]
pub struct Pod {
    pub uid: String,
    pub node: Option<String>,
    /// Once it is running.
    pub address: Option<String>,
    pub is_ready: bool,
    pub is_terminating: bool,
    /// Its StatefulSet would make it differently now.
    pub is_outdated: bool,
    pub role_label: Option<String>,
    /// Why it is not running, in Kubernetes's words.
    pub trouble: Option<String>,
    /// The last line of its server's log, if that has ended before.
    pub last_words: Option<String>,
}

/// A place in a StatefulSet.
#[derive(Clone, Debug)]
pub struct Seat<Answer> {
    pub pod: Option<Pod>,
    /// What its server has said, or why it has not.
    pub answer: Result<Answer, String>,
}

#[derive(Clone, Debug, Default)]
pub struct Survey {
    /// If it is of one shard.
    pub shard: Option<u32>,
    pub route: Route,
    /// How many members the StatefulSet asks for.
    pub size: u32,
    /// By ordinal. There is one for each pod that exists or should.
    pub members: BTreeMap<u32, Seat<Report>>,
    pub sentinels: BTreeMap<u32, Seat<View>>,
    pub has_sentinel_volumes: bool,
    /// Kubernetes has seen the latest StatefulSets, so `is_outdated` can be trusted.
    pub is_current: bool,
}

impl Pod {
    fn new(pod: &core::Pod, set: Option<&StatefulSet>) -> Self {
        let status = pod.status.clone().unwrap_or_default();
        let condition = |kind: &str| status.conditions.iter().flatten().find(|condition| condition.type_ == kind);
        let container = status.container_statuses.iter().flatten().find(|container| container.name == "keelkv");
        let waiting = container.and_then(|container| container.state.as_ref()?.waiting.as_ref());
        let ending = container.and_then(|container| container.last_state.as_ref()?.terminated.as_ref());
        let last_words =
            ending.and_then(|it| it.message.as_deref().and_then(|log| log.lines().last()).or(it.reason.as_deref()));
        let unscheduled = condition("PodScheduled").and_then(|condition| condition.message.clone());
        let latest = set.and_then(|set| set.status.as_ref()?.update_revision.as_ref());
        Self {
            uid: pod.uid().unwrap_or_default(),
            node: pod.spec.as_ref().and_then(|spec| spec.node_name.clone()),
            address: status.pod_ip.clone(),
            is_ready: condition("Ready").is_some_and(|condition| condition.status == "True"),
            is_terminating: pod.metadata.deletion_timestamp.is_some(),
            is_outdated: latest.is_some_and(|latest| pod.labels().get("controller-revision-hash") != Some(latest)),
            role_label: pod.labels().get(ROLE_LABEL).cloned(),
            last_words: last_words.map(str::to_owned),
            trouble: unscheduled.or(waiting.and_then(|it| it.reason.as_deref()).map(|reason| match last_words {
                Some(words) => format!("{reason}, after: {words}"),
                None => reason.to_owned(),
            })),
        }
    }
}

impl<Answer> Seat<Answer> {
    fn all(instance: &Instance, live: &Live, component: Component) -> BTreeMap<u32, Self> {
        let set = live.stateful_set(instance, component);
        let seat = |pod| Self { pod, answer: Err("it has no address".to_owned()) };
        let pods = live.pods.iter().filter_map(|pod| {
            Some((instance.ordinal(component, &pod.name_any())?, seat(Some(Pod::new(pod, set.as_ref())))))
        });
        (0..size_of(set.as_ref())).map(|ordinal| (ordinal, seat(None))).chain(pods).collect()
    }

    pub fn has_pod(&self, test: impl FnOnce(&Pod) -> bool) -> bool {
        self.pod.as_ref().is_some_and(test)
    }

    /// Its answer, or what is wrong with its pod.
    pub fn check(&self) -> Result<&Answer, String> {
        match (&self.pod, &self.answer) {
            (None, _) => Err("has no pod".to_owned()),
            (Some(pod), _) if pod.is_terminating => Err("is stopping".to_owned()),
            (Some(Pod { trouble: Some(trouble), .. }), Err(_)) => Err(format!("is not running: {trouble}")),
            (_, Err(cause)) => Err(format!("does not answer: {cause}")),
            (_, Ok(answer)) => Ok(answer),
        }
    }

    fn check_ready(&self) -> Result<(), String> {
        self.has_pod(|pod| pod.is_ready).then_some(()).ok_or_else(|| "has not passed its readiness probe".to_owned())
    }
}

fn size_of(set: Option<&StatefulSet>) -> u32 {
    set.and_then(|set| set.spec.as_ref()?.replicas?.try_into().ok()).unwrap_or(0)
}

impl Survey {
    /// No server has been asked yet.
    pub fn new(instance: &Instance, live: &Live) -> Self {
        let sets = [Component::Member, Component::Sentinel].map(|component| live.stateful_set(instance, component));
        let is_seen =
            |set: &StatefulSet| set.status.as_ref().is_some_and(|it| it.observed_generation == set.metadata.generation);
        let [has_member_volumes, has_sentinel_volumes] =
            [Component::Member, Component::Sentinel].map(|component| live.claims_of(component).next().is_some());
        // As in `best_route`, where an earlier resource has left a lone member's volume.
        let first = Route { ordinal: 0, epoch: (has_member_volumes && !has_sentinel_volumes).into() };
        Self {
            shard: instance.shard,
            route: live.primary_service(instance).and_then(|service| Route::of(instance, &service)).unwrap_or(first),
            size: size_of(sets[0].as_ref()),
            members: Seat::all(instance, live, Component::Member),
            sentinels: Seat::all(instance, live, Component::Sentinel),
            has_sentinel_volumes,
            is_current: sets[0].is_some() && sets.iter().flatten().all(is_seen),
        }
    }

    pub fn member(&self, ordinal: u32) -> Option<&Seat<Report>> {
        self.members.get(&ordinal)
    }

    pub fn pod(&self, component: Component, ordinal: u32) -> Option<&Pod> {
        match component {
            Component::Member => self.member(ordinal)?.pod.as_ref(),
            Component::Sentinel => self.sentinels.get(&ordinal)?.pod.as_ref(),
            Component::Proxy => None,
        }
    }

    pub fn report(&self, ordinal: u32) -> Option<&Report> {
        self.member(ordinal)?.answer.as_ref().ok()
    }

    pub fn view(&self, ordinal: u32) -> Option<&View> {
        self.sentinels.get(&ordinal)?.answer.as_ref().ok()
    }

    /// As the primary lists it.
    pub fn listing(&self, ordinal: u32) -> Option<&Listing> {
        self.report(self.route.ordinal)?.replicas.get(&ordinal)
    }

    pub fn has_member_without_backups(&self) -> bool {
        self.members.values().any(|seat| seat.answer.as_ref().is_ok_and(|report| report.lacks_backups))
    }

    pub fn synchronised_count(&self) -> usize {
        self.report(self.route.ordinal).map_or(0, |primary| primary.replicas.len())
    }

    /// Any other has no clients, and starts from the latest files or is seen to when it is back.
    pub fn has_reached_all_ready_pods(&self) -> bool {
        fn is_missed<Answer>(seat: &Seat<Answer>) -> bool {
            seat.has_pod(|pod| pod.is_ready && !pod.is_terminating) && seat.answer.is_err()
        }
        !self.members.values().any(is_missed) && !self.sentinels.values().any(is_missed)
    }

    /// It has one member, and no Sentinel to know that this one has the data.
    pub fn is_lone(&self) -> bool {
        self.size == 1 && self.sentinels.is_empty()
    }

    /// Where the Service should lead.
    pub fn best_route(&self) -> Route {
        if self.is_lone() {
            // Epoch 0 would tell later Sentinels that there is no data to lose.
            return Route { ordinal: 0, epoch: self.route.epoch.max(self.report(0).is_some().into()) };
        }
        let named: Vec<_> = self.sentinels.keys().filter_map(|&ordinal| self.view(ordinal)?.route).collect();
        // One of them had stored the Service's epoch before that was read. If all are behind, they have lost their state.
        let have_begun_anew = named.len() == SENTINELS as usize && named.iter().all(|route| *route == named[0]);
        let newest = named.iter().max_by_key(|route| route.epoch);
        newest.copied().filter(|newest| newest.epoch > self.route.epoch || have_begun_anew).unwrap_or(self.route)
    }

    /// Why the Service leads to no primary that takes writes: a condition's reason, and what that pod does.
    pub fn check_primary(&self) -> Result<(), (&'static str, String)> {
        let down = |cause| ("PrimaryDown", cause);
        let seat = self.member(self.route.ordinal).ok_or_else(|| down("has no pod".to_owned()))?;
        match seat.check().map_err(down)? {
            Report { is_replica: true, .. } => Err(("SwitchingOver", "has become a replica".to_owned())),
            Report { obstacle: Some((reason, cause)), .. } => Err((reason, (*cause).to_owned())),
            _ => seat.check_ready().map_err(down),
        }
    }

    /// What is wrong with each pod that does not answer, besides the primary's.
    pub fn absences(&self, instance: &Instance) -> Vec<String> {
        let members = self.members.iter().filter(|&(&ordinal, _)| ordinal != self.route.ordinal);
        let members = members.map(|(&it, seat)| (instance.pod(Component::Member, it), seat.check().err()));
        let sentinels =
            self.sentinels.iter().map(|(&it, seat)| (instance.pod(Component::Sentinel, it), seat.check().err()));
        sentinels.chain(members).filter_map(|(pod, cause)| Some(format!("{pod} {}", cause?))).collect()
    }

    /// What it does, unless it is the primary and takes writes, or is in sync with that.
    pub fn check_member(&self, ordinal: u32) -> Result<(), String> {
        if ordinal == self.route.ordinal {
            return self.check_primary().map_err(|(_, cause)| cause);
        }
        let seat = self.member(ordinal).ok_or("has no pod")?;
        let follows = seat.check()?.follows == Some(self.route.ordinal);
        let is_quorum = self.report(self.route.ordinal).is_some_and(|primary| primary.voters.is_some());
        match self.listing(ordinal).filter(|listing| follows && listing.lag_seconds <= MOST_SILENT_SECONDS) {
            None => Err("is not in sync with the primary".to_owned()),
            Some(listing) if is_quorum && !listing.is_voter => Err("is not a voter yet".to_owned()),
            Some(_) => seat.check_ready(),
        }
    }

    /// What it does, unless it could take part in a failover.
    pub fn check_sentinel(&self, ordinal: u32) -> Result<(), String> {
        let seat = self.sentinels.get(&ordinal).ok_or("has no pod")?;
        let view = seat.check()?;
        let mut replicas =
            (0..self.size).filter(|&member| member != self.route.ordinal && self.listing(member).is_some());
        if view.route != Some(self.route) || !view.is_at_rest {
            Err("does not agree with the others yet".to_owned())
        } else if replicas.any(|member| !view.linked_replicas.contains(&member)) {
            Err("has not seen every replica yet".to_owned())
        } else {
            seat.check_ready()
        }
    }

    /// Whether most Sentinels could take part in a failover, without this one.
    pub fn has_sentinels_besides(&self, spared: Option<u32>) -> bool {
        let others = (0..SENTINELS).filter(|&ordinal| Some(ordinal) != spared);
        others.filter(|&ordinal| self.check_sentinel(ordinal).is_ok()).count() >= SENTINEL_QUORUM as usize
    }

    /// Whether writes could still commit without this member.
    pub fn has_voters_besides(&self, spared: u32) -> bool {
        let Some(primary) = self.report(self.route.ordinal) else { return false };
        let is_live = |it: &Listing| it.is_voter && it.lag_seconds <= MOST_SILENT_SECONDS;
        let live = 1 + primary.replicas.iter().filter(|&(&ordinal, it)| ordinal != spared && is_live(it)).count();
        primary.voters.is_none_or(|voters| live > voters / 2)
    }

    /// Every member that answers has lost its files, so Sentinel waits for one that does not answer.
    pub fn awaits_missing_data(&self) -> bool {
        let (answering, silent): (Vec<_>, Vec<_>) =
            self.members.keys().partition(|&&ordinal| self.report(ordinal).is_some());
        let lacks_files = |&&ordinal: &&u32| self.report(ordinal).is_some_and(|report| report.lacks_files);
        self.route.epoch > 0 && !answering.is_empty() && !silent.is_empty() && answering.iter().all(lacks_files)
    }
}
