//! The status that follows from what has been seen and done. Nothing here does I/O.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::survey::{Seat, Survey};
use super::{Outcome, Wait};
use crate::conditions::{Verdict, condition, to_the_second};
use crate::instance::{Component, Instance, Part, selector};
use crate::resource::{MemberStatus, Role, Status};

const LAG_STEP_BYTES: u64 = 1 << 20;
const LEAST_LAG_SECONDS: u64 = 3;

pub fn describe(
    instance: &Instance,
    generation: Option<i64>,
    old: &Status,
    survey: &Survey,
    outcome: &Outcome,
) -> Status {
    let has_begun = !survey.members.is_empty();
    let findings = Findings {
        surveys: vec![survey],
        available: availability(instance, survey, old),
        faults: faults(instance, survey),
        spread: has_begun.then(|| spread(survey)),
    };
    Status {
        primary: has_begun.then(|| instance.pod(Component::Member, survey.route.ordinal)),
        epoch: has_begun.then_some(survey.route.epoch as i64),
        ..conclude(instance, generation, old, findings, outcome)
    }
}

pub struct Findings<'a> {
    pub surveys: Vec<&'a Survey>,
    pub available: Verdict,
    /// What keeps it from being ready, even if it is available and has nothing to change.
    pub faults: Vec<String>,
    pub spread: Option<Verdict>,
}

/// The part that is the same with shards and without.
pub fn conclude(
    instance: &Instance,
    generation: Option<i64>,
    old: &Status,
    findings: Findings,
    outcome: &Outcome,
) -> Status {
    let available = match outcome {
        Outcome::Bootstrapping { reason, message, .. } => Err((*reason, message.clone())),
        _ => findings.available,
    };
    let verdicts = [
        ("Ready", Some(readiness(&findings.faults, outcome, &available))),
        ("Available", Some(available.clone())),
        ("Progressing", Some(progress(outcome))),
        ("Accepted", acceptance(outcome)),
        ("Spread", findings.spread),
    ];
    let conditions = verdicts.into_iter().filter_map(|(kind, verdict)| {
        let Some(verdict) = verdict else { return old.condition(kind).cloned() };
        Some(condition(kind, verdict, generation, &old.conditions))
    });
    let seats = || findings.surveys.iter().flat_map(|&survey| survey.members.iter().map(move |seat| (survey, seat)));
    let members: Vec<_> = seats().map(|(survey, (&ordinal, _))| member(instance, survey, ordinal)).collect();
    Status {
        observed_generation: generation,
        replicas: seats().filter(|(_, (_, seat))| seat.pod.is_some()).count() as u32,
        ready_replicas: members.iter().filter(|member| member.ready).count() as u32,
        selector: Some(selector(&instance.labels_of(Component::Member))),
        bootstrapped_at: old.bootstrapped_at.clone().or(available.is_ok().then(|| to_the_second(Timestamp::now()))),
        conditions: conditions.collect(),
        members,
        backup: old.backup.clone(),
        bootstrap: old.bootstrap.clone(),
        ..Status::default()
    }
}

fn member(instance: &Instance, survey: &Survey, ordinal: u32) -> MemberStatus {
    let listing = survey.listing(ordinal);
    MemberStatus {
        name: instance.in_shard(survey.shard).pod(Component::Member, ordinal),
        role: match survey.report(ordinal) {
            Some(report) if report.is_replica => Role::Replica,
            Some(_) if ordinal == survey.route.ordinal => Role::Primary,
            _ => Role::Unknown,
        },
        ready: survey.check_member(ordinal).is_ok(),
        lag_bytes: listing.map(|it| (it.lag_bytes - it.lag_bytes % LAG_STEP_BYTES) as i64),
        lag_seconds: listing.map(|it| if it.lag_seconds < LEAST_LAG_SECONDS { 0 } else { it.lag_seconds as i64 }),
    }
}

pub fn availability(instance: &Instance, survey: &Survey, old: &Status) -> Verdict {
    let primary = instance.pod(Component::Member, survey.route.ordinal);
    let Err((reason, cause)) = survey.check_primary() else {
        return Ok(("Serving", format!("{primary} takes writes")));
    };
    if survey.awaits_missing_data() {
        let message = "The members that answer have empty volumes, and one that may have the data does not answer. \
                       Bring it back, or give up its data with the annotation keelkv.dev/switchover=force";
        return Err(("DataMissing", message.to_owned()));
    }
    if cause.contains("WRONGPASS") {
        let message = format!(
            "{primary} rejects the operator's password, and may be serving. If {} and {} have both been deleted, \
             delete all the instance's pods together",
            instance.part(Part::Internal),
            instance.part(Part::Config)
        );
        return Err(("PasswordRejected", message));
    }
    let causes: Vec<_> = [format!("{primary} {cause}")].into_iter().chain(survey.absences(instance)).collect();
    Err((if old.bootstrapped_at.is_none() { "Starting" } else { reason }, causes.join("; ")))
}

fn readiness(faults: &[String], outcome: &Outcome, available: &Verdict) -> Verdict {
    match (outcome, available) {
        (Outcome::Refused(refusal), _) => return Err((refusal.reason, refusal.message.clone())),
        // What keeps it from starting says more.
        (Outcome::Hindered(..), Err(("Starting", _))) | (_, Ok(_)) => {}
        (_, Err(outage)) => return Err(outage.clone()),
    }
    match outcome {
        Outcome::Working(reason, message) | Outcome::Hindered(reason, message) => {
            return Err((reason, message.clone()));
        }
        Outcome::Paused { has_new_spec: true } => {
            return Err(("Paused", "The spec has changed, and is not in effect".to_owned()));
        }
        _ => {}
    }
    if faults.is_empty() {
        Ok(("Ready", "Every member is in sync".to_owned()))
    } else {
        Err(("Degraded", faults.join("; ")))
    }
}

pub fn faults(instance: &Instance, survey: &Survey) -> Vec<String> {
    let fault = |component, ordinal, checked: Result<(), String>| {
        Some(format!("{} {}", instance.in_shard(survey.shard).pod(component, ordinal), checked.err()?))
    };
    let members = survey.members.keys().filter_map(|&it| fault(Component::Member, it, survey.check_member(it)));
    let sentinels = survey.sentinels.keys().filter_map(|&it| fault(Component::Sentinel, it, survey.check_sentinel(it)));
    members.chain(sentinels).collect()
}

fn progress(outcome: &Outcome) -> Verdict {
    match outcome {
        Outcome::Working(reason, message)
        | Outcome::Bootstrapping { reason, message, wait: Wait::Briefly | Wait::ForOrder } => {
            Ok((reason, message.clone()))
        }
        Outcome::Hindered(reason, message) | Outcome::Bootstrapping { reason, message, .. } => {
            Err((reason, message.clone()))
        }
        Outcome::Refused(refusal) => Err((refusal.reason, "The instance stays as it was".to_owned())),
        Outcome::Paused { .. } => Err(("Paused", "The annotation keelkv.dev/paused is set".to_owned())),
        Outcome::Settled => Err(("Settled", "The operator has nothing to change".to_owned())),
    }
}

/// `None` if the spec has not been looked at.
fn acceptance(outcome: &Outcome) -> Option<Verdict> {
    match outcome {
        Outcome::Paused { .. } => None,
        Outcome::Refused(refusal) => Some(Err((refusal.reason, refusal.message.clone()))),
        _ => Some(Ok(("Accepted", "The spec is valid".to_owned()))),
    }
}

/// Placement is only a preference, and a local volume keeps a pod where it has once been put.
fn spread(survey: &Survey) -> Verdict {
    match crowding(&survey.sentinels, "Sentinels").or(crowding(&survey.members, "members")) {
        _ if survey.size == 1 => Err(("OneMember", "There is nothing to fail over to".to_owned())),
        Some(message) => Err(("SharedNode", message)),
        None => Ok(("Spread", "No node has most of the members or of the Sentinels".to_owned())),
    }
}

fn crowding<Answer>(seats: &BTreeMap<u32, Seat<Answer>>, kind: &str) -> Option<String> {
    let nodes = || seats.values().filter_map(|seat| seat.pod.as_ref()?.node.as_ref());
    let mut counts = nodes().map(|node| (node, nodes().filter(|&other| other == node).count()));
    let (node, count) = counts.find(|(_, count)| count * 2 > seats.len())?;
    Some(format!("{node} has {count} of the {} {kind}, so losing it may stop writes", seats.len()))
}
