//! Finding what a restore needs, and reading it.

use std::io::{self, Read};
use std::ops::Range;

use jiff::Timestamp;

use crate::catalog::{Catalog, LIVELY, Leg};
use crate::choice::Target;
use crate::client::Location;
use crate::download::{Chunk, Download};
use crate::records::{Manifest, Segment, is_id};
use crate::series::{BACKUPS, Series, folder_of, manifest_of, snapshot_of};
use crate::store::Store;

const SNAPSHOT_CHUNK_BYTES: u64 = 2 << 20;
const MOST_SERIES_SHOWN: usize = 10;

pub struct Restore {
    pub series: Series,
    pub manifest: Manifest,
    /// The moment that it leads to.
    pub time: Timestamp,
    /// What else could be restored, as a sentence.
    pub windows: String,
    /// What is wrong in the series, but not in the way.
    pub warnings: Vec<String>,
    /// By the id of each run.
    log: Vec<(String, Vec<Excerpt>)>,
}

/// A segment, and the offsets that are wanted of it.
type Excerpt = (Segment, Range<u64>);

impl Restore {
    /// `location` is that of a series, of one of its runs, or of a store that has only one series.
    pub fn plan(mut location: Location, target: &Target) -> io::Result<Self> {
        let url = location.url.trim_end_matches('/').to_owned();
        let run = url.rsplit_once("/log/").filter(|(_, id)| is_id(id));
        if let Some((series_url, _)) = run {
            location.url = series_url.to_owned();
        }
        let series = find_series(Store::new(location), target)?;
        let catalog = series.read_catalog(&Catalog::default())?;
        let route = catalog.route(target, run.map(|(_, id)| id)).map_err(io::Error::other)?;
        let mut log = Vec::new();
        for leg in &route.legs {
            let mut segments = segments_of(&series, leg)?;
            let last = segments.iter().position(|(segment, _)| target.time.is_some_and(|time| segment.time >= time));
            segments.truncate(last.map_or(usize::MAX, |index| index + 1));
            log.push((leg.run.id.clone(), segments));
            if last.is_some() {
                break;
            }
        }
        let faults = catalog.faults.iter().map(|fault| fault.cause.clone());
        let forks =
            route.rivals.iter().map(|id| format!("another primary wrote log/{id} meanwhile, and has not lasted"));
        let is_ahead = route.time.duration_since(Timestamp::now()) > LIVELY;
        let clock = is_ahead.then(|| format!("{} has not come yet, so a clock is or was wrong", route.time));
        let warnings = faults.chain(forks).chain(clock).collect();
        let (manifest, time, windows) = (route.manifest.clone(), route.time, catalog.describe_windows());
        Ok(Self { series, manifest, time, windows, warnings, log })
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

    /// The stream from the snapshot on. It may go past [`time`](Self::time), and end within a command. Nothing of a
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

fn find_series(store: Store, target: &Target) -> io::Result<Series> {
    let is_series = |folders: &[String]| folders.iter().any(|folder| folder == BACKUPS);
    let folders = store.folders("")?;
    if is_series(&folders) {
        return Ok(Series { store });
    }
    let mut found = Vec::new();
    for series in folders.iter().map(|folder| Series { store: store.within(folder) }) {
        found.extend(is_series(&series.store.folders("")?).then_some(series));
    }
    if let Some(name) = target.backup.as_ref().filter(|_| found.len() > 1) {
        let has_it = |series: &Series| series.store.size(&manifest_of(name)).map(|size| size.is_some());
        let verdicts = found.iter().map(has_it).collect::<io::Result<Vec<_>>>()?;
        if verdicts.contains(&true) {
            found = found.into_iter().zip(verdicts).filter_map(|(series, has_it)| has_it.then_some(series)).collect();
        }
    }
    match found.len() {
        0 => Err(io::Error::other(
            "no backups are there. The URL must be a backup-url, or that and a series' name, and not a snapshot's own",
        )),
        1 => Ok(found.remove(0)),
        count => {
            let describe = |it: &Series| {
                Ok(format!("{} ({})", it.url(), it.read_catalog(&Catalog::default())?.describe_windows()))
            };
            let choices = found.iter().rev().take(MOST_SERIES_SHOWN).map(describe).collect::<io::Result<Vec<_>>>()?;
            Err(io::Error::other(format!(
                "{count} instances have backups there. Give one's URL: {}",
                choices.join(", ")
            )))
        }
    }
}
