//! The status of an instance with shards. Nothing here does I/O.

use keelkv_topology::cluster::{SLOT_COUNT, Slots};
use sha2::{Digest, Sha256};

use super::Shards;
use super::balance::Balance;
use crate::conditions::Verdict;
use crate::instance::{Component, Instance};
use crate::reconcile::Outcome;
use crate::reconcile::status::{self, Findings};
use crate::resource::{ShardStatus, Status};
use crate::servers::Entry;

pub fn describe(
    instance: &Instance,
    generation: Option<i64>,
    old: &Status,
    shards: &Shards,
    outcome: &Outcome,
) -> Status {
    let balance = shards.balance();
    let members = shards.surveys.values().flat_map(|survey| status::faults(instance, survey));
    let proxies = shards.proxies.iter().filter(|it| it.available < it.wanted);
    let proxies = proxies.map(|it| format!("{} of the {} proxies are available", it.available, it.wanted));
    let starting = |(reason, message)| (if old.bootstrapped_at.is_none() { "Starting" } else { reason }, message);
    let findings = Findings {
        surveys: shards.surveys.values().collect(),
        available: availability(instance, shards, &balance, old).map_err(starting),
        faults: members.chain(proxies).collect(),
        spread: (!shards.surveys.is_empty()).then(|| shards.spread(instance)),
    };
    let describe = |&shard: &u32| ShardStatus {
        name: instance.in_shard(shard).set(Component::Member),
        primary: instance.pod_at(shards.primary(shard)),
        slots: balance.slots.get(shard as usize).map_or(0, Slots::len) as u32,
        moving: shards.export(shard).filter(|_| shards.is_moving(shard)).map(|export| export.slots.clone()),
    };
    let status = status::conclude(instance, generation, old, findings, outcome);
    if shards.witness.is_none() {
        return Status {
            shards: old.shards.clone(),
            slots_to_move: old.slots_to_move,
            slots_digest: old.slots_digest.clone(),
            ..status
        };
    }
    Status {
        shards: shards.surveys.keys().map(describe).collect(),
        slots_to_move: (shards.wanted > 0).then(|| balance.slots_to_move() as u32),
        slots_digest: Some(format!("{:.12x}", Sha256::digest(format!("{:?}", balance.slots)))),
        ..status
    }
}

/// Only the shards that have slots count, so one that is being added or removed is no outage.
fn availability(instance: &Instance, shards: &Shards, balance: &Balance, old: &Status) -> Verdict {
    let has_slots = |shard: u32| balance.slots.get(shard as usize).is_some_and(|slots| !slots.is_empty());
    for (&shard, survey) in shards.surveys.iter().filter(|&(&shard, _)| has_slots(shard) || shards.witness.is_none()) {
        let instance = &instance.in_shard(shard);
        let is_replaced = |(id, entry): (&String, &Entry)| {
            entry.place.is_some_and(|place| place.shard == shard) && shards.is_gone(id, entry)
        };
        if shards.owners().any(is_replaced) {
            let message = format!(
                "The primary of {} has lost its data, and no replica has taken over. If none can win an election, use the \
                 annotation keelkv.dev/switchover=force",
                instance.set(Component::Member)
            );
            return Err((
                "PrimaryDown",
                [message].into_iter().chain(survey.absences(instance)).collect::<Vec<_>>().join("; "),
            ));
        }
        status::availability(instance, survey, old)?;
    }
    let served = shards.surveys.keys().filter_map(|&shard| balance.slots.get(shard as usize));
    match SLOT_COUNT.saturating_sub(served.map(Slots::len).sum()) {
        0 if shards.proxies.as_ref().is_some_and(|it| it.available == 0) => {
            Err(("ProxyDown", format!("No pod of {} is available", instance.set(Component::Proxy))))
        }
        0 => Ok(("Serving", "Every slot has a primary that takes writes".to_owned())),
        count => {
            let absences = shards.surveys.values().flat_map(|survey| status::faults(instance, survey));
            let causes: Vec<_> = [format!("{count} slots are in no shard")].into_iter().chain(absences).collect();
            Err(("Forming", causes.join("; ")))
        }
    }
}
