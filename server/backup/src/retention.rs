//! What must be kept. Nothing here does I/O.

use std::collections::{BTreeMap, BTreeSet};

use jiff::{SignedDuration, Timestamp};

use crate::catalog::{Catalog, LIVELY, Stretch};
use crate::records::{Run, Segment};

/// A backup is kept if either rule wants it. A rule that is 0 wants none, but with both at 0 all are kept.
#[derive(Clone, Copy, Debug, Default)]
pub struct Retention {
    pub count: usize,
    pub age: SignedDuration,
}

pub struct Kept<'a> {
    pub backups: BTreeSet<&'a str>,
    /// By run, the first offset that a kept backup needs.
    needed_from: BTreeMap<&'a str, u64>,
    /// The time of the oldest. Later log stays, since a backup that is still running may need it.
    horizon: Timestamp,
}

impl Retention {
    pub fn is_on(self) -> bool {
        self.count > 0 || self.age.is_positive()
    }

    pub(crate) fn apply(self, catalog: &Catalog, now: Timestamp) -> Kept<'_> {
        let cutoff = self.age.is_positive().then(|| now.checked_sub(self.age).unwrap_or(Timestamp::MIN));
        // Or a server that keeps restarting empty would push out all that was good.
        let mut counted = catalog.manifests.iter().rev().filter(|manifest| !manifest.follows_gap);
        let oldest_counted = match self.count {
            0 => catalog.manifests.last(),
            count => counted.nth(count - 1),
        };
        let since =
            oldest_counted.map_or(Timestamp::MIN, |manifest| manifest.time).min(cutoff.unwrap_or(Timestamp::MAX));
        let mut kept: Vec<_> = catalog.manifests.iter().filter(|manifest| manifest.time >= since).collect();
        let mut lineages: Vec<_> = catalog.lineages().collect();
        if let Some(cutoff) = cutoff {
            let reaching = lineages.iter().filter(|lineage| lineage.time >= cutoff);
            kept.extend(reaching.filter_map(|lineage| catalog.bases(lineage).rfind(|base| base.time <= cutoff)));
        }

        // A snapshot may be ahead of what has been shipped, so each run is taken to go on for ever.
        lineages.extend(catalog.tracks.iter().map(|it| catalog.lineage(it, Stretch { end: u64::MAX, ..it.last() })));
        // Two primaries may share a series by mistake, and neither may take the other's last base.
        let open_ends = &lineages[lineages.len() - catalog.tracks.len()..];
        for lineage in open_ends.iter().filter(|lineage| now.duration_since(lineage.time) <= LIVELY) {
            kept.extend(catalog.bases(lineage).next_back());
        }

        let mut needed_from = BTreeMap::new();
        for leg in lineages.iter().flat_map(|lineage| kept.iter().filter_map(|it| lineage.legs_after(it)).flatten()) {
            let shipped_end = catalog.track(&leg.run.id).map_or(0, |track| track.last().end);
            let offset = needed_from.entry(leg.run.id.as_str()).or_insert(shipped_end);
            *offset = leg.start.min(*offset);
        }
        let horizon = kept.iter().map(|manifest| manifest.time).min().unwrap_or(Timestamp::MIN);
        Kept { backups: kept.iter().map(|manifest| manifest.name.as_str()).collect(), needed_from, horizon }
    }
}

impl Kept<'_> {
    pub fn has_segment(&self, run: &Run, segment: Segment) -> bool {
        self.has_log(&run.id, segment.end, segment.time)
    }

    /// Whether what a run has up to `end`, which is nothing later than `time`, may be needed.
    pub fn has_log(&self, run_id: &str, end: u64, time: Timestamp) -> bool {
        time >= self.horizon || self.needed_from.get(run_id).is_some_and(|&from| end >= from)
    }

    /// `last` is what it has shipped last.
    pub fn has_run(&self, run: &Run, last: Stretch) -> bool {
        run.began_at.max(last.time) >= self.horizon || self.needed_from.contains_key(run.id.as_str())
    }
}
