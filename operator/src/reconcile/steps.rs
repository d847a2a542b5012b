//! The one disruptive thing to do next, if any. Nothing here does I/O.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use super::survey::{Seat, Survey};
use crate::instance::{Component, Instance};

/// A replica that is further behind would keep writes waiting in a switchover.
const MOST_LAG_BYTES: u64 = 16 << 20;

#[derive(Debug, PartialEq)]
pub enum Step {
    /// The pods are those that the spec asks for.
    Rest,
    /// For what.
    Wait(String),
    Restart(Component, u32),
    SwitchOver {
        to: u32,
        because: &'static str,
    },
    /// The member with the highest ordinal.
    RemoveMember,
    RemoveSentinels,
    /// Their files would name a primary of long ago, and its old data would replace the lone member's.
    RemoveSentinelVolumes,
}

/// How many members to ask for now. It comes down one at a time, by `Step::RemoveMember`.
pub fn size(survey: &Survey, wanted_size: u32) -> u32 {
    // New Sentinels must find the member that has the data, and know of no other primary.
    let is_held = survey.is_lone() && (survey.has_sentinel_volumes || survey.report(0).is_none());
    if is_held { 1 } else { wanted_size.max(survey.size) }
}

/// For a condition, while there is a step to take.
pub fn reason(survey: &Survey, wanted_size: u32) -> &'static str {
    match survey.size.cmp(&wanted_size) {
        Ordering::Less => "ScalingUp",
        Ordering::Equal => "Rolling",
        Ordering::Greater => "ScalingDown",
    }
}

/// `is_tuned` is whether the servers' settings suit the present number of members.
pub fn next(instance: &Instance, survey: &Survey, wanted_size: u32, is_tuned: bool) -> Step {
    let planner = Planner { instance, survey };
    let step = match survey.members.keys().find(|&&ordinal| ordinal >= survey.size) {
        _ if !survey.is_current => Err("Kubernetes to see the StatefulSets".to_owned()),
        _ if let Some(ordinal) = stuck(&survey.members, wanted_size) => Ok(Step::Restart(Component::Member, ordinal)),
        _ if let Some(ordinal) = stuck(&survey.sentinels, u32::MAX) => Ok(Step::Restart(Component::Sentinel, ordinal)),
        Some(&leaving) => Err(format!("{} to stop", instance.pod(Component::Member, leaving))),
        None if survey.is_lone() && survey.has_sentinel_volumes && survey.report(0).is_some() => {
            Ok(Step::RemoveSentinelVolumes)
        }
        None if survey.size < wanted_size => planner.require_members([0]).and(Err("the new members".to_owned())),
        None if survey.size > wanted_size => planner.shrink(wanted_size, is_tuned),
        None if survey.size == 1 && !survey.sentinels.is_empty() => {
            planner.require_tuned_primary(is_tuned).map(|()| Step::RemoveSentinels)
        }
        None => planner.roll(),
    };
    step.unwrap_or_else(Step::Wait)
}

/// An outdated pod that is down anyway, as after a bad image has been corrected. While one that is up to date is down
/// too, the latest spec may be the bad one, and no more pods are given to it.
pub fn stuck<Answer>(seats: &BTreeMap<u32, Seat<Answer>>, staying: u32) -> Option<u32> {
    let down = || seats.range(..staying).filter(|(_, seat)| seat.answer.is_err() && !seat.has_pod(|pod| pod.is_ready));
    let is_stuck = |seat: &Seat<Answer>| seat.has_pod(|pod| pod.is_outdated && !pod.is_terminating);
    down().next_back().filter(|_| down().all(|(_, seat)| is_stuck(seat))).map(|(&ordinal, _)| ordinal)
}

/// An error is what to wait for.
pub fn require_members(
    instance: &Instance,
    survey: &Survey,
    ordinals: impl IntoIterator<Item = u32>,
) -> Result<(), String> {
    ordinals.into_iter().try_for_each(|ordinal| {
        let is_behind = survey.listing(ordinal).is_some_and(|listing| listing.lag_bytes > MOST_LAG_BYTES);
        let checked = if is_behind { Err("is catching up".to_owned()) } else { survey.check_member(ordinal) };
        checked.map_err(|cause| {
            format!("{}, which {cause}", instance.in_shard(survey.shard).pod(Component::Member, ordinal))
        })
    })
}

struct Planner<'a> {
    instance: &'a Instance,
    survey: &'a Survey,
}

/// An error is what to wait for.
impl Planner<'_> {
    fn shrink(&self, wanted_size: u32, is_tuned: bool) -> Result<Step, String> {
        let (survey, leaving) = (self.survey, self.survey.size - 1);
        if survey.route.ordinal >= wanted_size {
            return self.switch_over(wanted_size, "it is about to be removed");
        }
        self.require_tuned_primary(is_tuned)?;
        if survey.check_member(leaving).is_ok() {
            self.require_members(0..wanted_size)?;
        }
        self.require_voters_besides(leaving).map(|()| Step::RemoveMember)
    }

    /// Replicas, then the primary once it has become one, then Sentinels.
    fn roll(&self) -> Result<Step, String> {
        let (survey, primary) = (self.survey, self.survey.route.ordinal);
        let members = outdated(&survey.members).max_by_key(|&it| (it != primary, survey.check_member(it).is_err(), it));
        let sentinel = outdated(&survey.sentinels).max_by_key(|&it| (survey.check_sentinel(it).is_err(), it));
        let step = match (members, sentinel) {
            (None, None) => return Ok(Step::Rest),
            (Some(only), _) if survey.size == 1 => Step::Restart(Component::Member, only),
            (Some(member), _) if member == primary => {
                self.require_members(0..survey.size)?;
                self.switch_over(survey.size, "it is about to be restarted")?
            }
            (Some(replica), _) => {
                self.require_members((0..survey.size).filter(|&other| other != replica))?;
                self.require_voters_besides(replica)?;
                Step::Restart(Component::Member, replica)
            }
            (None, Some(sentinel)) => {
                self.require_members(0..survey.size)?;
                self.require_sentinels_besides(Some(sentinel))?;
                Step::Restart(Component::Sentinel, sentinel)
            }
        };
        match step {
            Step::Restart(component, ordinal) if self.is_stopping(component, ordinal) => {
                Err(format!("{} to stop", self.instance.pod(component, ordinal)))
            }
            step => Ok(step),
        }
    }

    fn is_stopping(&self, component: Component, ordinal: u32) -> bool {
        self.survey.pod(component, ordinal).is_some_and(|pod| pod.is_terminating)
    }

    /// To the lowest of the first `among` members that can take over.
    fn switch_over(&self, among: u32, because: &'static str) -> Result<Step, String> {
        let primary = self.survey.route.ordinal;
        self.require_members([primary])?;
        self.require_sentinels_besides(None)?;
        let mut candidates = (0..among).filter(|&ordinal| ordinal != primary);
        let to = candidates.find(|&ordinal| self.require_members([ordinal]).is_ok());
        to.map(|to| Step::SwitchOver { to, because }).ok_or_else(|| "a replica that can take over".to_owned())
    }

    fn require_members(&self, ordinals: impl IntoIterator<Item = u32>) -> Result<(), String> {
        require_members(self.instance, self.survey, ordinals)
    }

    fn require_tuned_primary(&self, is_tuned: bool) -> Result<(), String> {
        self.require_members([self.survey.route.ordinal])?;
        is_tuned.then_some(()).ok_or_else(|| "every server to have its settings".to_owned())
    }

    fn require_voters_besides(&self, spared: u32) -> Result<(), String> {
        self.survey.has_voters_besides(spared).then_some(()).ok_or_else(|| "enough other voters".to_owned())
    }

    fn require_sentinels_besides(&self, spared: Option<u32>) -> Result<(), String> {
        let (survey, pod) = (self.survey, |ordinal| self.instance.pod(Component::Sentinel, ordinal));
        let mut others = survey.sentinels.keys().filter(|&&ordinal| Some(ordinal) != spared);
        let fault =
            others.find_map(|&it| survey.check_sentinel(it).err().map(|cause| format!("{}, which {cause}", pod(it))));
        if survey.shard.is_some() || survey.has_sentinels_besides(spared) {
            Ok(())
        } else {
            Err(fault.unwrap_or_else(|| "the Sentinels".to_owned()))
        }
    }
}

fn outdated<Answer>(seats: &BTreeMap<u32, Seat<Answer>>) -> impl Iterator<Item = u32> {
    seats.iter().filter(|(_, seat)| seat.has_pod(|pod| pod.is_outdated)).map(|(&ordinal, _)| ordinal)
}
