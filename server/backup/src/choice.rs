//! Which snapshot and which log a restore takes. Nothing here does I/O.

use jiff::{SignedDuration, Timestamp};

use crate::catalog::{Catalog, Leg, Lineage};
use crate::records::Manifest;

/// Of two primaries that have written side by side, one must go on this much longer to be taken for the true one.
const CLEAR_LEAD: SignedDuration = SignedDuration::from_secs(10);
const MOST_SHOWN: usize = 10;

/// With neither, it is the newest state.
#[derive(Clone, Debug, Default)]
pub struct Target {
    pub time: Option<Timestamp>,
    /// The snapshot to start from. With no time, no log is replayed.
    pub backup: Option<String>,
}

pub struct Route<'a> {
    pub manifest: &'a Manifest,
    /// Oldest first.
    pub legs: Vec<Leg<'a>>,
    /// The moment that it leads to.
    pub time: Timestamp,
    /// The other runs that were going on then.
    pub rivals: Vec<&'a str>,
}

impl<'a> Route<'a> {
    fn alone(manifest: &'a Manifest) -> Self {
        Self { manifest, legs: Vec::new(), time: manifest.time, rivals: Vec::new() }
    }

    fn along(lineage: &Lineage<'a>, manifest: &'a Manifest, time: Timestamp) -> Option<Self> {
        Some(Self { manifest, legs: lineage.legs_after(manifest)?, time, rivals: Vec::new() })
    }
}

impl Catalog {
    /// With `run`, no other's log is taken. An error has the cause, and what could be restored.
    pub(crate) fn route(&self, Target { time, backup }: &Target, run: Option<&str>) -> Result<Route<'_>, String> {
        let lineages: Vec<_> =
            self.lineages().filter(|it| it.has_time() && run.is_none_or(|id| it.run().id == id)).collect();
        let named = backup.as_ref().map(|name| {
            self.manifests.iter().find(|it| it.name == *name).ok_or_else(|| {
                let names: Vec<_> = self.manifests.iter().rev().take(MOST_SHOWN).map(|it| it.name.as_str()).collect();
                format!("there is no whole backup {name}. The newest are: {}", names.join(", "))
            })
        });
        let route = named.transpose().and_then(|named| match (*time, named, run) {
            (_, _, Some(id)) if lineages.is_empty() => Err(format!("there is no log/{id}")),
            (Some(time), ..) => self.route_to(&lineages, time, named),
            (None, Some(manifest), _) => Ok(Route::alone(manifest)),
            (None, None, _) => self.route_to_newest(&lineages, run.is_some()),
        });
        route.map_err(|cause| {
            let faults = self.faults.iter().rev().take(3).map(|fault| fault.cause.clone());
            [cause].into_iter().chain(faults).chain([self.describe_windows()]).collect::<Vec<_>>().join(". ")
        })
    }

    fn route_to<'a>(
        &'a self,
        lineages: &[Lineage<'a>],
        time: Timestamp,
        named: Option<&Manifest>,
    ) -> Result<Route<'a>, String> {
        let may_start = |manifest: &&Manifest| manifest.time <= time && named.is_none_or(|it| it == *manifest);
        let route = |lineage: &Lineage<'a>| Route::along(lineage, self.bases(lineage).rfind(may_start)?, time);
        let covering = lineages.iter().filter(|lineage| lineage.time >= time && route(lineage).is_some());
        let (in_charge, later): (Vec<_>, Vec<_>) = covering.partition(|lineage| lineage.run().began_at <= time);
        let found = match survivor(&in_charge, lineages, time, &self.folder)? {
            Some(lineage) => route(lineage).map(|route| Route { rivals: others(&in_charge, lineage), ..route }),
            // Between one primary and the next, or in what the next has shipped for it.
            None => later.first().and_then(|lineage| route(lineage)),
        };
        let alone = || self.manifests.iter().filter(may_start).find(|it| it.time == time).map(Route::alone);
        found.or_else(alone).ok_or_else(|| match named {
            Some(manifest) => format!("no log leads from {}, of {}, to {time}", manifest.name, manifest.time),
            None => format!("{time} is outside the window"),
        })
    }

    /// It never gives an older state in place of one that cannot be reached.
    fn route_to_newest<'a>(&'a self, lineages: &[Lineage<'a>], is_run_chosen: bool) -> Result<Route<'a>, String> {
        let newest = self.manifests.last().ok_or("there is no whole backup")?;
        let route = match lineages.iter().max_by_key(|lineage| lineage.time) {
            Some(last) if is_run_chosen || last.time > newest.time || last.has(newest) => {
                let beside: Vec<_> =
                    lineages.iter().filter(|it| it.run() == last.run() || it.time > last.run().began_at).collect();
                survivor(&beside, lineages, last.time, &self.folder)?;
                let route = self.bases(last).next_back().and_then(|base| Route::along(last, base, last.time));
                Route { rivals: others(&beside, last), ..route.ok_or_else(|| describe_gap(last))? }
            }
            _ => Route::alone(newest),
        };
        match self.faults.iter().any(|fault| fault.time > route.time) && !is_run_chosen {
            true => Err("the newest state cannot be reached, so choose a time or a backup".to_owned()),
            false => Ok(route),
        }
    }

    /// What is wrong, but not in the way.
    pub(crate) fn warnings_for(&self, route: &Route) -> Vec<String> {
        let faults = self.faults.iter().map(|fault| fault.cause.clone());
        let forks =
            route.rivals.iter().map(|id| format!("another primary wrote log/{id} meanwhile, and has not lasted"));
        faults.chain(forks).collect()
    }

    pub(crate) fn describe_windows(&self) -> String {
        let windows = self.windows();
        let (older, newest) = windows.split_at(windows.len().saturating_sub(MOST_SHOWN));
        let older = older.first().map(|first| format!("{} earlier ones from {} on", older.len(), first.from));
        let shown: Vec<_> = older.into_iter().chain(newest.iter().map(ToString::to_string)).collect();
        if shown.is_empty() {
            "Nothing can be restored".to_owned()
        } else {
            format!("The window is {}", shown.join(", and "))
        }
    }
}

/// Of histories that were going on at `time`, the one that has lasted longest, by its own run or by those after it.
///
/// A primary that has been replaced ends when it learns of that. If none has clearly ended, only a person knows.
fn survivor<'a, 'b>(
    rivals: &[&'b Lineage<'a>],
    all: &[Lineage],
    time: Timestamp,
    folder: &str,
) -> Result<Option<&'b Lineage<'a>>, String> {
    let reach = |rival: &Lineage| {
        let goes_on =
            |it: &&Lineage| it.legs.windows(2).any(|pair| pair[1].run == rival.run() && pair[0].run.began_at > time);
        all.iter().filter(goes_on).map(|lineage| lineage.time).fold(rival.time, Timestamp::max)
    };
    let Some(&best) = rivals.iter().max_by_key(|rival| reach(rival)) else { return Ok(None) };
    match rivals.iter().find(|it| it.run() != best.run() && reach(best).duration_since(reach(it)) < CLEAR_LEAD) {
        None => Ok(Some(best)),
        Some(other) => {
            let [one, other] = [best, other]
                .map(|it| format!("{folder}/log/{} (from {} to {})", it.run().id, it.run().began_at, it.time));
            Err(format!(
                "the history has forked: two primaries have written side by side. To choose, add {one} or {other} to the series' URL"
            ))
        }
    }
}

fn others<'a>(lineages: &[&Lineage<'a>], chosen: &Lineage) -> Vec<&'a str> {
    lineages.iter().map(|lineage| lineage.run()).filter(|&run| run != chosen.run()).map(|run| run.id.as_str()).collect()
}

fn describe_gap(lineage: &Lineage) -> String {
    let Leg { run, start, .. } = lineage.legs[lineage.legs.len() - 1];
    let cause = match &run.follows {
        _ if start > run.start => format!("a segment of log/{} that ends at {start} is missing or cut short", run.id),
        Some(earlier) => format!("a segment of log/{earlier} that reaches {start} is missing or cut short"),
        None => format!("log/{} begins after a gap, and has no snapshot", run.id),
    };
    format!("the newest state, of {}, cannot be reached: {cause}. Choose an earlier time", lineage.time)
}
