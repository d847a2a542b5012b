//! Which state of each shard a restore takes.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use jiff::{SignedDuration, Timestamp};
use keelkv_topology::cluster::Slots;

use super::allotment::{Misfit, allot};
use super::{Part, Shard, Verdict};
use crate::catalog::LIVELY;
use crate::choice::Target;

/// In a search for one that fits.
const MOST_TRIED_MOMENTS: usize = 2000;
const MOST_TRIED_BACKUPS: usize = 100;
const MOST_ABSENCES_SHOWN: usize = 3;

/// A shard that has no such state, and why. It does no harm if the others have all the slots, as before it was added.
type Absence<'a> = (&'a Shard, String);

/// An error names the slots and the shards, and what could be restored.
pub fn judge<'a>(shards: &'a [Shard], target: &Target) -> Result<Verdict<'a>, String> {
    let subject = match target {
        Target { backup: Some(name), .. } if !shards.iter().any(|shard| shard.has_backup(name)) => {
            return Err(format!("no shard has a whole backup {name}{}", advise(shards, None)));
        }
        Target { time: Some(time), .. } => format!("at {time}"),
        Target { backup: Some(name), .. } => format!("in the backup {name}"),
        Target { .. } => return newest(shards),
    };
    let (parts, absences) = parts_for(shards, target);
    allot(parts).map_err(|misfit| format!("{subject}, {}{}", explain(&misfit, absences), advise(shards, target.time)))
}

fn parts_for<'a>(shards: &'a [Shard], target: &Target) -> (Vec<Part<'a>>, Vec<Absence<'a>>) {
    let (mut parts, mut absences) = (Vec::new(), Vec::new());
    for shard in shards {
        // One that has been added since that backup goes on from another.
        let backup = target.backup.clone().filter(|name| target.time.is_none() || shard.has_backup(name));
        match shard.part(&Target { time: target.time, backup }) {
            Ok(part) => parts.push(part),
            Err(cause) => absences.push((shard, cause)),
        }
    }
    (parts, absences)
}

/// One moment for all is better than one for each, unless it is older than each of those.
fn newest(shards: &[Shard]) -> Result<Verdict<'_>, String> {
    let (mut ends, absences) = parts_for(shards, &Target::default());
    let end_of = |part: &Part| ends.iter().find(|end| end.shard.name == part.shard.name).map(|end| end.route.time);
    // It never stands in for a newer one that cannot be reached, or that lacks a shard.
    let common = newest_moment(shards, Timestamp::MAX).filter(|verdict| {
        let earliest_end = verdict.owners().map(end_of).min().flatten();
        earliest_end.is_some_and(|end| end.duration_since(verdict.time()) <= LIVELY)
    });
    let furthest = ends.iter().map(|end| end.route.time).max().unwrap_or_default();
    drop_outdated_slots(&mut ends);
    let mut verdict = match (common, allot(ends)) {
        (Some(common), Ok(each)) if common.time() < each.time() => each,
        (Some(verdict), _) | (None, Ok(verdict)) => verdict,
        (None, Err(misfit)) => {
            return Err(format!("in the newest state, {}{}", explain(&misfit, absences), advise(shards, None)));
        }
    };
    let time = verdict.time();
    if furthest.duration_since(time) > LIVELY {
        verdict.warnings.push(format!("some shard's backups end about {time}, and another's reach {furthest}"));
    }
    Ok(verdict)
}

/// The last state of a shard that has been drained must not fill in for a slot's later owners.
fn drop_outdated_slots(ends: &mut [Part]) {
    let claims = ends.iter().flat_map(|end| end.shard.claims().into_iter().filter(|&(time, _)| time <= end.route.time));
    let mut claims: Vec<_> = claims.collect();
    claims.sort_by_key(|&(time, _)| time);
    ends.sort_by_key(|end| Reverse(end.route.time));
    let mut claimed_later = Slots::default();
    for end in ends {
        // Between states that are about as new, clocks may mislead, and epochs decide.
        while let Some((_, claim)) = claims.pop_if(|(time, _)| time.duration_since(end.route.time) > LIVELY) {
            claimed_later = claimed_later.union(&claim.slots());
        }
        end.slots = end.slots.without(&claimed_later);
    }
}

/// A span of moments that fit ends where a log does, or just before a claim changes.
fn newest_moment(shards: &[Shard], limit: Timestamp) -> Option<Verdict<'_>> {
    let windows = shards.iter().flat_map(|shard| shard.catalog.windows()).filter(|window| window.from < window.to);
    let changes = shards.iter().flat_map(|shard| &shard.changes);
    let before_changes = changes.filter_map(|change| change.time.checked_sub(SignedDuration::from_micros(1)).ok());
    let moments: BTreeSet<_> = windows.map(|window| window.to).chain(before_changes).collect();
    let mut tried = moments.range(..=limit).rev().take(MOST_TRIED_MOMENTS);
    tried.find_map(|&time| allot(parts_for(shards, &Target { time: Some(time), backup: None }).0).ok())
}

fn newest_backup(shards: &[Shard], limit: Timestamp) -> Option<&str> {
    let mut manifests: Vec<_> =
        shards.iter().flat_map(|it| &it.catalog.manifests).filter(|it| it.time <= limit).collect();
    manifests.sort_by_key(|manifest| Reverse(manifest.time));
    let mut seen = BTreeSet::new();
    let names = manifests.into_iter().map(|manifest| manifest.name.as_str()).filter(|&name| seen.insert(name));
    let fits =
        |name: &&str| allot(parts_for(shards, &Target { time: None, backup: Some((*name).to_owned()) }).0).is_ok();
    names.take(MOST_TRIED_BACKUPS).find(fits)
}

fn explain(misfit: &Misfit, mut absences: Vec<Absence>) -> String {
    // Those that were removed long ago are the least likely to matter.
    absences
        .sort_by_cached_key(|(shard, _)| Reverse(shard.catalog.windows().last().map_or(Timestamp::MAX, |it| it.to)));
    let shown = absences.iter().take(if misfit.has_unowned { MOST_ABSENCES_SHOWN } else { 0 });
    shown.fold(misfit.describe(), |text, (shard, cause)| format!("{text}. For the shard {}, {cause}", shard.name))
}

/// Sentences, each after a full stop.
fn advise(shards: &[Shard], before: Option<Timestamp>) -> String {
    let (limit, kind) = before.map_or((Timestamp::MAX, "newest"), |time| (time, "nearest earlier"));
    let moment = newest_moment(shards, limit).map(|it| format!(". The {kind} moment that fits is {}", it.time()));
    let backup = newest_backup(shards, limit).map(|name| format!(". The {kind} backup that fits is {name}"));
    moment.into_iter().chain(backup).collect()
}
