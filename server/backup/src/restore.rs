//! Finding what a restore needs, and reading it.

use std::io::{self, Read};
use std::ops::Range;

use jiff::Timestamp;
use keelkv_topology::cluster::Slots;

use crate::catalog::{Catalog, LIVELY, Leg};
use crate::choice::{Route, Target};
use crate::client::Location;
use crate::download::{Chunk, Download};
use crate::locating::{Found, find_series, split_off_run, split_off_shard};
use crate::records::{Manifest, Segment};
use crate::series::{Series, folder_of, snapshot_of};
use crate::shards::finding::{self, Share};
use crate::store::Store;

const SNAPSHOT_CHUNK_BYTES: u64 = 2 << 20;

/// The kind of server that restores.
#[derive(Clone, Copy, PartialEq)]
pub enum Taker<'a> {
    Standalone,
    /// A cluster node that is to have every slot.
    WholeCluster,
    Shard(&'a str),
}

pub struct Restore {
    /// `None` for a shard that did not exist then.
    pub source: Option<Source>,
    /// The moment that it leads to.
    pub time: Timestamp,
    /// What else could be restored, as a sentence.
    pub windows: String,
    /// What is wrong in the series, but not in the way.
    pub warnings: Vec<String>,
    /// For a cluster node.
    pub share: Option<Share>,
}

/// A snapshot, and the log that goes on from it.
pub struct Source {
    pub series: Series,
    pub manifest: Manifest,
    /// No later write is wanted.
    pub until: Option<Timestamp>,
    /// By the id of each run.
    log: Vec<(String, Vec<Excerpt>)>,
}

/// A segment, and the offsets that are wanted of it.
type Excerpt = (Segment, Range<u64>);

impl Restore {
    /// `location` is that of a series, of one of its runs, or of a store that has only one series.
    pub fn plan(location: Location, target: &Target, taker: Taker) -> io::Result<Self> {
        let (url, run_id) = split_off_run(&location.url);
        let (url, run) = match (taker, split_off_shard(url), run_id) {
            (Taker::Shard(_), Some((url, shard)), Some(id)) => (url, Some((shard, id))),
            _ => (url, None),
        };
        let found = find_series(Store::new(Location { url: url.to_owned(), ..location.clone() }), target)?;
        let (Found { series, shards, has_own_backups }, refuse) = (&found, |cause| Err(io::Error::other(cause)));
        // An instance that has become a cluster has its newest state in the shards.
        let is_unsharded =
            shards.is_empty() || (*has_own_backups && (target.time.is_some() || target.backup.is_some()));
        let mut restore = match taker {
            Taker::Shard(_) if shards.is_empty() => refuse(format!(
                "{} has no shards. Give the URL of a cluster's series, or leave out restore-shard to take all of the slots",
                series.url()
            )),
            Taker::Shard(name)
                if let Some(unknown) = found.first_unknown([name].into_iter().chain(run.map(|it| it.0))) =>
            {
                refuse(format!("there is no shard {unknown}. The shards are: {}", shards.join(", ")))
            }
            Taker::Shard(name) => finding::plan(series, shards, name, run, target),
            _ if is_unsharded => Self::plan_unsharded(series, run_id, target, taker),
            _ => refuse(format!(
                "{} has a cluster's backups. Start a node for each shard, with cluster-enabled yes and its name as \
                 restore-shard. The shards are: {}",
                series.url(),
                shards.join(", ")
            )),
        }?;
        if restore.time.duration_since(Timestamp::now()) > LIVELY {
            restore.warnings.push(format!("{} has not come yet, so a clock is or was wrong", restore.time));
        }
        Ok(restore)
    }

    fn plan_unsharded(series: &Series, run_id: Option<&str>, target: &Target, taker: Taker) -> io::Result<Self> {
        let catalog = series.read_catalog(&Catalog::default())?;
        let route = catalog.route(target, run_id).map_err(io::Error::other)?;
        let (mut warnings, takes_slots) = (catalog.warnings_for(&route), taker == Taker::WholeCluster);
        if route.manifest.claim.is_some() {
            if takes_slots {
                return Err(io::Error::other("that is one shard's folder. Give its series' URL, and restore-shard"));
            }
            warnings.push("it has only one shard of a cluster, with any keys that were on their way in or out".into());
        }
        let share = takes_slots.then(|| Share { slots: Slots::all(), claim: None, owners: Vec::new() });
        let source = Some(Source::along(series.clone(), &route, target.time)?);
        Ok(Self { source, time: route.time, windows: catalog.describe_windows(), warnings, share })
    }
}

impl Source {
    pub(crate) fn along(series: Series, route: &Route, until: Option<Timestamp>) -> io::Result<Self> {
        let mut log = Vec::new();
        for leg in &route.legs {
            let mut segments = segments_of(&series, leg)?;
            let last = segments.iter().position(|(segment, _)| until.is_some_and(|time| segment.time >= time));
            segments.truncate(last.map_or(usize::MAX, |index| index + 1));
            log.push((leg.run.id.clone(), segments));
            if last.is_some() {
                break;
            }
        }
        Ok(Self { series, manifest: route.manifest.clone(), until, log })
    }

    /// An RDB file. Damage shows before its last bytes are given.
    pub fn snapshot(&self) -> impl Read + use<> {
        let (snapshot, length) = (&self.manifest.snapshot, self.manifest.snapshot.bytes);
        let (name, checksum) = (snapshot_of(&snapshot.file), u64::from_str_radix(&snapshot.checksum, 16));
        let checksum = checksum.unwrap_or_default();
        let chunks = (0..length).step_by(SNAPSHOT_CHUNK_BYTES as usize).map(move |start| {
            let end = length.min(start + SNAPSHOT_CHUNK_BYTES);
            let (checksum, wanted) = ((end == length).then_some(checksum), 0..(end - start) as usize);
            Chunk { name: name.clone(), range: start..end, checksum, wanted, last_good_time: None }
        });
        Download::new(&self.series.store, chunks)
    }

    /// The stream from the snapshot on. It may go past [`until`](Self::until), and end within a command. Nothing of a
    /// damaged segment is given.
    pub fn log(&self) -> impl Read + use<> {
        let excerpts =
            self.log.clone().into_iter().flat_map(|(id, all)| all.into_iter().map(move |it| (id.clone(), it)));
        let chunks = excerpts.scan(self.manifest.time, |reached, (run_id, (segment, wanted))| {
            Some(Chunk {
                name: format!("{}/{segment}", folder_of(&run_id)),
                range: 0..segment.end - segment.start,
                checksum: Some(segment.checksum),
                wanted: (wanted.start - segment.start) as usize..(wanted.end - segment.start) as usize,
                last_good_time: Some(std::mem::replace(reached, segment.time.max(*reached))),
            })
        });
        Download::new(&self.series.store, chunks)
    }

    pub fn log_bytes(&self) -> u64 {
        self.log.iter().flat_map(|(_, segments)| segments).map(|(_, wanted)| wanted.end - wanted.start).sum()
    }
}

fn segments_of(series: &Series, leg: &Leg) -> io::Result<Vec<Excerpt>> {
    let (mut all, mut chosen, mut offset) = (Vec::new(), Vec::new(), leg.start);
    series.list_segments(&leg.run.id, Some(leg.start.saturating_sub(Series::MOST_SEGMENT_BYTES)), |segment| {
        all.push(segment)
    })?;
    all.sort();
    for segment in all {
        if offset < leg.end && (segment.start..segment.end).contains(&offset) {
            chosen.push((segment, offset..segment.end.min(leg.end)));
            offset = segment.end;
        }
    }
    let cause = || format!("the segment of {} at {offset} is missing", series.store.url_of(&folder_of(&leg.run.id)));
    if offset >= leg.end { Ok(chosen) } else { Err(io::Error::other(cause())) }
}
