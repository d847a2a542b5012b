//! The one disruptive thing to do next to an instance with shards, if any. Nothing here does I/O.

use jiff::{SignedDuration, Timestamp};
use keelkv_topology::cluster::Slots;

use super::Shards;
use super::balance::{Balance, Memory, Move};
use crate::instance::{Component, Instance, Place};
use crate::reconcile::steps::{self as members, require_members};
use crate::reconcile::survey::Survey;
use crate::servers::ExportState;

/// A move that has failed has cost a snapshot, and may well fail again. The delay doubles each time.
const RETRY_DELAY: SignedDuration = SignedDuration::from_secs(5);
const MOST_DOUBLINGS: u32 = 6;

#[derive(Debug, PartialEq)]
pub enum Step {
    Rest,
    /// Each of these two has a condition's reason and message.
    Wait(&'static str, String),
    Refuse(&'static str, String),
    InShard(&'static str, u32, members::Step),
    Assign(Vec<(u32, Slots)>),
    Move(Vec<Move>),
    RemoveShard(u32),
}

pub struct Planner<'a> {
    pub instance: &'a Instance,
    pub shards: &'a Shards,
    /// For each shard.
    pub replicas: u32,
    pub is_tuned: bool,
    /// Its members are still apart, and each is taking its own slots.
    pub is_restoring: bool,
    pub now: Timestamp,
}

fn wait(reason: &'static str) -> impl Fn(String) -> Step {
    move |what| Step::Wait(reason, format!("Waiting for {what}"))
}

impl Shards {
    pub fn balance(&self) -> Balance {
        Balance { slots: self.slots(), wanted: self.wanted }
    }
}

/// Each stage gives an error, which is the step, until it has nothing left to do.
impl Planner<'_> {
    pub fn next(&self) -> Step {
        let balance = self.shards.balance();
        let stages = || {
            self.replace_stuck_pods()?;
            if self.is_restoring {
                return Ok(());
            }
            self.refuse_strangers()?;
            self.assign(&balance)?;
            self.await_moves(&balance)?;
            self.remove_drained(&balance)?;
            // Before any move, since the new pods may have the room for it.
            self.roll()?;
            self.reshard(&balance)?;
            self.spread_primaries()?;
            self.await_proxies()
        };
        stages().err().unwrap_or(Step::Rest)
    }

    /// Nothing waits for the pods of a shard that has been removed.
    fn surveys(&self) -> impl Iterator<Item = (u32, &Survey)> {
        self.shards.surveys.iter().map(|(&shard, survey)| (shard, survey)).filter(|(_, survey)| survey.size > 0)
    }

    fn name(&self, shard: u32) -> String {
        self.instance.in_shard(shard).set(Component::Member)
    }

    fn require_in_sync(&self, shards: impl IntoIterator<Item = u32>) -> Result<(), String> {
        shards.into_iter().try_for_each(|shard| {
            let survey = self.shards.surveys.get(&shard).ok_or_else(|| self.name(shard))?;
            require_members(self.instance, survey, survey.members.keys().copied())
        })
    }

    /// As within one shard, no more pods get the latest spec while one that has it is down.
    fn replace_stuck_pods(&self) -> Result<(), Step> {
        let is_down =
            |place| self.shards.report(place).is_none() && self.shards.pod(place).is_none_or(|it| !it.is_ready);
        let is_new = |place: Place| self.shards.pod(place).is_none_or(|pod| !pod.is_outdated || pod.is_terminating);
        let stuck = self.surveys().find_map(|(shard, it)| Some((shard, members::stuck(&it.members, self.replicas)?)));
        let mut places = self.surveys().flat_map(|(shard, _)| self.shards.places_in(shard));
        match stuck.filter(|_| !places.any(|it| it.ordinal < self.replicas && is_down(it) && is_new(it))) {
            Some((shard, it)) => Err(Step::InShard("Rolling", shard, members::Step::Restart(Component::Member, it))),
            None => Ok(()),
        }
    }

    fn refuse_strangers(&self) -> Result<(), Step> {
        let rival = self.shards.places().find(|&place| self.shards.is_rival(place));
        let message = match (rival, self.shards.owners().find(|(_, entry)| entry.place.is_none())) {
            (Some(place), _) => format!(
                "{} has a volume from another cluster, and claims slots that have an owner in this one. It is kept \
                 apart. To give up its data, delete its claim and its pod",
                self.instance.pod_at(place)
            ),
            (_, Some((id, entry))) => {
                format!("The node {id} has {} slots, and is no member of this instance", entry.slots.len())
            }
            (None, None) => return Ok(()),
        };
        Err(Step::Refuse("ForeignData", message))
    }

    /// A slot has no owner only if every member says so, and each knows all the others.
    fn assign(&self, balance: &Balance) -> Result<(), Step> {
        let (shards, assignments) = (self.shards, balance.assignments());
        if assignments.is_empty() {
            return Ok(());
        }
        // The empty pod in its place would get some, and pass for the primary.
        if let Some(place) = shards.owners().find(|(id, entry)| shards.is_gone(id, entry)).and_then(|(_, it)| it.place)
        {
            return Err(wait("Forming")(format!("{} to have a primary", self.name(place.shard))));
        }
        let assigned_count: usize = balance.slots.iter().map(Slots::len).sum();
        let agreement = shards.places().try_for_each(|place| {
            let seat = shards.surveys[&place.shard].member(place.ordinal).expect("each place is a seat");
            let agrees = |known, assigned| known == shards.map.len() && assigned == assigned_count;
            let cause = match seat.check().map(|report| &report.node) {
                Err(cause) => cause,
                Ok(Some(it)) if shards.entry(place).is_some() && agrees(it.known_count, it.assigned_count) => {
                    return Ok(());
                }
                Ok(Some(_)) => "has yet to meet the others".to_owned(),
                Ok(None) => "is loading its data".to_owned(),
            };
            Err(format!("{}, which {cause}", self.instance.pod_at(place)))
        });
        agreement.map_err(wait("Forming"))?;
        Err(Step::Assign(assignments))
    }

    fn await_moves(&self, balance: &Balance) -> Result<(), Step> {
        match self.surveys().filter(|&(shard, _)| self.shards.is_moving(shard)).count() {
            0 => Ok(()),
            _ => Err(Step::Wait("Resharding", progress(balance))),
        }
    }

    /// The last shard first, once it has shown that it holds nothing.
    fn remove_drained(&self, balance: &Balance) -> Result<(), Step> {
        let Some((shard, _)) = self.surveys().last().filter(|&(shard, _)| shard >= self.shards.wanted) else {
            return Ok(());
        };
        if !balance.slots[shard as usize].is_empty() {
            return Ok(());
        }
        // Its slots are all elsewhere, so one that never ran, or runs no more, has nothing that is needed.
        let has_keys = |&place: &Place| self.shards.report(place).is_some_and(|report| report.has_keys);
        match self.shards.places_in(shard).find(has_keys) {
            Some(place) => Err(wait("Resharding")(format!("{}, which still has keys", self.instance.pod_at(place)))),
            None => Err(Step::RemoveShard(shard)),
        }
    }

    /// One shard at a time, and each only while every pod that has the latest spec is well.
    fn roll(&self) -> Result<(), Step> {
        let step = |shard, survey| members::next(&self.instance.in_shard(shard), survey, self.replicas, self.is_tuned);
        let mut steps = self.surveys().map(|(shard, survey)| (shard, survey, step(shard, survey)));
        let Some((shard, survey, step)) = steps.find(|(.., step)| *step != members::Step::Rest) else { return Ok(()) };
        let reason = members::reason(survey, self.replicas);
        for (_, other) in self.surveys().filter(|&(other, _)| other != shard && reason == "Rolling") {
            let current =
                other.members.iter().filter(|(_, seat)| !seat.has_pod(|it| it.is_outdated && !it.is_terminating));
            require_members(self.instance, other, current.map(|(&ordinal, _)| ordinal)).map_err(wait(reason))?;
        }
        Err(Step::InShard(reason, shard, step))
    }

    fn reshard(&self, balance: &Balance) -> Result<(), Step> {
        let (shards, moves) = (self.shards, balance.moves());
        if moves.is_empty() {
            return Ok(());
        }
        let all = || 0..balance.slots.len() as u32;
        // One that does not answer may have a move under way.
        let primaries = self.surveys().try_for_each(|(_, it)| require_members(self.instance, it, [it.route.ordinal]));
        primaries
            .and_then(|()| self.require_in_sync(moves.iter().flat_map(|it| [it.from, it.to])))
            .map_err(wait("Resharding"))?;
        let memory = |shard| {
            let report = shards.report(shards.primary(shard))?;
            let data_bytes =
                if report.has_keys { report.counted_bytes.saturating_sub(report.startup_bytes) } else { 0 };
            Some(Memory { used_bytes: report.counted_bytes, data_bytes, limit_bytes: report.maxmemory_bytes })
        };
        let memory: Vec<_> = all().map(|shard| memory(shard).unwrap_or_default()).collect();
        if let Some((shard, bytes)) = balance.overflow(&memory) {
            let (name, limit) = (self.name(shard), memory[shard as usize].limit_bytes >> 20);
            // A coarse figure, so that ordinary traffic does not change the message.
            let percent = bytes.saturating_mul(10).div_ceil(memory[shard as usize].limit_bytes) * 10;
            let message = format!(
                "spec.shards: the data would not fit in {} shards. {name} would use up to {percent}% of its maxmemory of \
                 {limit} MiB, and may use 90%. Raise spec.resources, delete keys, or put spec.shards back",
                shards.wanted
            );
            return Err(Step::Refuse("WouldNotFit", message));
        }
        for Move { from, .. } in &moves {
            let failure_count = shards.node(shards.primary(*from)).map_or(0, |node| node.failure_count);
            let delay = RETRY_DELAY * (1 << failure_count.saturating_sub(1).min(MOST_DOUBLINGS));
            if let Some(export) = shards.export(*from).filter(|it| self.now.duration_since(it.updated_at).abs() < delay)
                && let ExportState::Failed(cause) = &export.state
            {
                let message = format!("A move from {} has failed, and will be tried again: {cause}", self.name(*from));
                return Err(Step::Refuse("MoveFailing", message));
            }
        }
        Err(Step::Move(moves))
    }

    fn spread_primaries(&self) -> Result<(), Step> {
        let is_well = || self.require_in_sync(self.surveys().map(|(shard, _)| shard)).is_ok();
        let Some(Place { shard, ordinal }) = self.shards.relief().filter(|_| is_well()) else { return Ok(()) };
        let because = "its node has too many primaries";
        Err(Step::InShard("SwitchingOver", shard, members::Step::SwitchOver { to: ordinal, because }))
    }

    fn await_proxies(&self) -> Result<(), Step> {
        match &self.shards.proxies {
            Some(proxies) if !proxies.are_current => Err(wait("Rolling")(self.instance.set(Component::Proxy))),
            _ => Ok(()),
        }
    }
}

pub fn progress(balance: &Balance) -> String {
    format!("{} slots have yet to move", balance.slots_to_move())
}
