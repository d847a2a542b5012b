//! Which snapshot and which log a restore takes. Nothing here does I/O.

use jiff::{SignedDuration, Timestamp};

use crate::catalog::{Catalog, Leg, Lineage};
use crate::records::Manifest;

/// A run that has shipped this lately is taken to be going on.
pub const LIVELY: SignedDuration = SignedDuration::from_secs(60);
const MOST_WINDOWS_SHOWN: usize = 10;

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
}

impl<'a> Route<'a> {
    fn alone(manifest: &'a Manifest) -> Self {
        Self { manifest, legs: Vec::new(), time: manifest.time }
    }

    fn along(lineage: &Lineage<'a>, manifest: &'a Manifest, time: Timestamp) -> Option<Self> {
        Some(Self { manifest, legs: lineage.legs_after(manifest)?, time })
    }
}

impl Catalog {
    /// An error has the cause, and what could be restored.
    pub(crate) fn route(&self, Target { time, backup }: &Target) -> Result<Route<'_>, String> {
        let named = backup.as_ref().map(|name| {
            self.manifests.iter().find(|it| it.name == *name).ok_or_else(|| format!("there is no whole backup {name}"))
        });
        let route = named.transpose().and_then(|named| match (*time, named) {
            (Some(time), _) => self.route_to(time, named).ok_or_else(|| match named {
                Some(manifest) => format!("no log leads from {}, of {}, to {time}", manifest.name, manifest.time),
                None => format!("{time} is outside the window"),
            }),
            (None, Some(manifest)) => Ok(Route::alone(manifest)),
            (None, None) => self.route_to_newest(),
        });
        route.map_err(|cause| {
            let faults = self.faults.iter().rev().take(3).map(|fault| fault.cause.clone());
            [cause].into_iter().chain(faults).chain([self.describe_windows()]).collect::<Vec<_>>().join(". ")
        })
    }

    /// Where a primary that was cut off has gone on beside its successor, it takes the one that was in charge then.
    pub(crate) fn route_to(&self, time: Timestamp, named: Option<&Manifest>) -> Option<Route<'_>> {
        let may_start = |manifest: &&Manifest| manifest.time <= time && named.is_none_or(|it| it == *manifest);
        let routes = self.lineages().filter(|lineage| lineage.time >= time).filter_map(|lineage| {
            let (route, age) = (self.bases(&lineage).rfind(may_start)?, time.duration_since(lineage.run().began_at));
            Some(((age.is_negative(), age.abs()), Route::along(&lineage, route, time)?))
        });
        let route = routes.min_by_key(|(rank, _)| *rank).map(|(_, route)| route);
        route.or_else(|| self.manifests.iter().filter(may_start).find(|it| it.time == time).map(Route::alone))
    }

    /// It never gives an older state in place of one that cannot be reached.
    fn route_to_newest(&self) -> Result<Route<'_>, String> {
        let newest = self.manifests.last().ok_or("there is no whole backup")?;
        let end = self.lineages().map(|lineage| lineage.time).max().unwrap_or_default();
        let lively =
            self.lineages().filter(|it| end.duration_since(it.time) <= LIVELY && it.time > Timestamp::UNIX_EPOCH);
        let route = match lively.max_by_key(|lineage| (lineage.run().began_at, lineage.time)) {
            Some(lineage) if lineage.time > newest.time || lineage.has(newest) => {
                let route =
                    self.bases(&lineage).next_back().and_then(|base| Route::along(&lineage, base, lineage.time));
                route.ok_or_else(|| describe_gap(&lineage))?
            }
            _ => Route::alone(newest),
        };
        match self.faults.iter().any(|fault| fault.time > route.time) {
            true => Err("the newest state cannot be reached, so choose a time or a backup".to_owned()),
            false => Ok(route),
        }
    }

    pub(crate) fn describe_windows(&self) -> String {
        let windows = self.windows();
        let (older, newest) = windows.split_at(windows.len().saturating_sub(MOST_WINDOWS_SHOWN));
        let older = older.first().map(|first| format!("{} earlier ones from {} on", older.len(), first.from));
        let shown: Vec<_> = older.into_iter().chain(newest.iter().map(ToString::to_string)).collect();
        if shown.is_empty() {
            "Nothing can be restored".to_owned()
        } else {
            format!("The window is {}", shown.join("; "))
        }
    }
}

fn describe_gap(lineage: &Lineage) -> String {
    let Leg { run, start, .. } = lineage.legs[lineage.legs.len() - 1];
    let cause = match &run.follows {
        _ if start > run.start => format!("a segment of log/{} that ends at {start} is missing", run.id),
        Some(earlier) => format!("a segment of log/{earlier} that reaches {start} is missing"),
        None => format!("log/{} begins after a gap, and has no snapshot", run.id),
    };
    format!("the newest state, of {}, cannot be reached: {cause}. Choose an earlier time", lineage.time)
}
