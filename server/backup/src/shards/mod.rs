//! Which shard of a cluster has each slot in a restore.
//!
//! Every shard's restore works that out alone, so it follows from what is stored and nothing else. Only `finding` does I/O.

mod allotment;
mod choice;
pub mod finding;
#[cfg(test)]
mod tests;

use jiff::Timestamp;
use keelkv_topology::cluster::Slots;

use crate::catalog::Catalog;
use crate::choice::{Route, Target};
use crate::claims::Claim;

const MOST_SHOWN: usize = 8;

/// What is stored of one.
#[derive(Clone, Default)]
pub struct Shard {
    pub name: String,
    pub catalog: Catalog,
    /// By their offsets.
    pub changes: Vec<StoredChange>,
    /// No other's log is taken.
    pub run_id: Option<String>,
}

#[derive(Clone)]
pub struct StoredChange {
    pub run_id: String,
    pub offset: u64,
    pub time: Timestamp,
    /// Or why its record cannot be read.
    pub claim: Result<Claim, String>,
}

/// One shard's state, in a restore of all.
pub struct Part<'a> {
    pub shard: &'a Shard,
    pub route: Route<'a>,
    pub claim: &'a Claim,
    /// Those of its claim that it keeps.
    pub slots: Slots,
}

/// Each slot is in one of its parts.
pub struct Verdict<'a> {
    pub parts: Vec<Part<'a>>,
    pub warnings: Vec<String>,
}

impl Shard {
    fn part(&self, target: &Target) -> Result<Part<'_>, String> {
        let route = self.catalog.route(target, self.run_id.as_deref())?;
        let passed = route.legs.iter().flat_map(|leg| {
            self.changes.iter().filter(|it| leg.start < it.offset && it.offset <= leg.end && it.run_id == leg.run.id)
        });
        let claim = match passed.take_while(|change| change.time <= route.time).last() {
            Some(change) => change.claim.as_ref()?,
            None => route.manifest.claim.as_ref().ok_or_else(|| format!("{} has no slots", route.manifest.name))?,
        };
        Ok(Part { shard: self, route, claim, slots: claim.slots() })
    }

    fn has_backup(&self, name: &str) -> bool {
        self.catalog.manifests.iter().any(|manifest| manifest.name == name)
    }

    /// All that it is known to have claimed, oldest first.
    fn claims(&self) -> Vec<(Timestamp, &Claim)> {
        let of_backups = self.catalog.manifests.iter().filter_map(|it| Some((it.time, it.claim.as_ref()?)));
        let of_log = self.changes.iter().filter_map(|it| Some((it.time, it.claim.as_ref().ok()?)));
        let mut claims: Vec<_> = of_backups.chain(of_log).collect();
        claims.sort_by_key(|&(time, _)| time);
        claims
    }
}

impl<'a> Verdict<'a> {
    pub fn part_of(&self, name: &str) -> Option<&Part<'a>> {
        self.parts.iter().find(|part| part.shard.name == name)
    }

    pub fn owners(&self) -> impl Iterator<Item = &Part<'a>> {
        self.parts.iter().filter(|part| !part.slots.is_empty())
    }

    /// The earliest of its owners' moments.
    pub fn time(&self) -> Timestamp {
        self.owners().map(|part| part.route.time).min().expect("the slots have owners")
    }

    /// Whether any shard has claimed, since then, a slot that is now another's.
    fn has_moves_since(&self, shards: &[Shard], since: Timestamp) -> bool {
        shards.iter().any(|shard| {
            let (claims, kept) = (shard.claims(), self.part_of(&shard.name).map(|part| part.slots.clone()));
            let was_going_on = shard.catalog.windows().last().is_some_and(|window| window.to >= since);
            let first = claims.partition_point(|&(time, _)| time <= since).saturating_sub(was_going_on.into());
            let kept = kept.unwrap_or_default();
            claims[first..].iter().any(|(_, claim)| !claim.slots().without(&kept).is_empty())
        })
    }
}

/// The first few, so that an error stays short.
fn abridge(items: impl IntoIterator<Item = String>, separator: &str) -> String {
    let mut items: Vec<_> = items.into_iter().collect();
    if items.len() > MOST_SHOWN {
        let more = items.drain(MOST_SHOWN..).count();
        items.push(format!("and {more} more"));
    }
    items.join(separator)
}
