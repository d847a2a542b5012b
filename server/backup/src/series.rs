//! One instance's backups in a store: writing records, reading the catalog, and pruning.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read};

use jiff::{SignedDuration, Timestamp};
use serde::de::DeserializeOwned;

use crate::buffer::{Buffer, checksum_of};
use crate::catalog::{Catalog, Fault, Track};
use crate::claims::{Change, Changes, ChangesName};
use crate::client::Location;
use crate::records::{Manifest, Run, Segment, Snapshot, hexadecimal, new_id, seal, unseal};
use crate::retention::{Kept, Retention};
use crate::shards::StoredChange;
use crate::store::Store;
use crate::upload::upload;

pub const BACKUPS: &str = "backups";
pub const SNAPSHOTS: &str = "snapshots";
pub const LOG: &str = "log";
pub const SHARDS: &str = "shards";
const SLOTS: &str = "slots";
const RUN_RECORD: &str = "run.json";
const MOST_RECORD_BYTES: u64 = 1 << 20;
/// A snapshot that has had no manifest for this long never will.
const ORPHAN_AGE: SignedDuration = SignedDuration::from_hours(24);

#[derive(Clone)]
pub struct Series {
    pub(crate) store: Store,
}

pub fn folder_of(run_id: &str) -> String {
    format!("{LOG}/{run_id}")
}

pub fn manifest_of(name: &str) -> String {
    format!("{BACKUPS}/{name}.json")
}

pub fn snapshot_of(file: &str) -> String {
    format!("{SNAPSHOTS}/{file}")
}

impl Series {
    pub const MOST_SEGMENT_BYTES: u64 = 8 << 20;

    pub fn new(location: Location, name: &str) -> Self {
        Self { store: Store::new(location).within(name) }
    }

    /// A shard's backups are laid out as a series of their own.
    pub fn shard(&self, name: &str) -> Self {
        Self { store: self.store.within(SHARDS).within(name) }
    }

    pub(crate) fn folder_of_shard(name: &str) -> String {
        format!("/{SHARDS}/{name}")
    }

    pub fn url(&self) -> &str {
        self.store.url()
    }

    pub fn url_of(&self, snapshot: &Snapshot) -> String {
        self.store.url_of(&snapshot_of(&snapshot.file))
    }

    /// One that has lost its snapshot is none, and may be taken again.
    pub fn find_backup(&self, name: &str) -> io::Result<Option<Manifest>> {
        let series = Self { store: self.store.patient() };
        let found: Option<Manifest> = series.read_record(&manifest_of(name))?.transpose().map_err(io::Error::other)?;
        let Some(manifest) = found else { return Ok(None) };
        let bytes = series.store.size(&snapshot_of(&manifest.snapshot.file))?;
        Ok((bytes == Some(manifest.snapshot.bytes)).then_some(manifest))
    }

    /// It is no backup until [`finish_backup`](Self::finish_backup). `expected_bytes` need only be about right.
    pub fn write_snapshot(&self, rdb: impl Read, expected_bytes: u64) -> io::Result<Snapshot> {
        let file = format!("{}.rdb", new_id(Timestamp::now()));
        let (bytes, checksum) = upload(&self.store.patient(), &snapshot_of(&file), rdb, expected_bytes)?;
        Ok(Snapshot { file, bytes, checksum: hexadecimal(checksum) })
    }

    pub fn finish_backup(&self, manifest: &Manifest) -> io::Result<()> {
        self.store.patient().write(&manifest_of(&manifest.name), seal(manifest).into())
    }

    pub fn begin_run(&self, run: &Run) -> io::Result<()> {
        self.store.write(&format!("{}/{RUN_RECORD}", folder_of(&run.id)), seal(run).into())
    }

    /// Every write up to `time` is in these bytes, or before `start`. After a failure, the same must be written again.
    pub fn write_segment(&self, run_id: &str, start: u64, bytes: Buffer, time: Timestamp) -> io::Result<()> {
        let (end, checksum) = (start + bytes.as_ref().len() as u64, checksum_of(bytes.as_ref()));
        let name = format!("{}/{}", folder_of(run_id), Segment { start, end, time, checksum });
        self.store.write(&name, bytes.into_payload())
    }

    /// Call before writing the segment that they end in. After a failure, the same must be written again.
    pub fn write_changes(&self, run_id: &str, mut changes: Vec<Change>) -> io::Result<()> {
        while !changes.is_empty() {
            let mut bytes = 0;
            let count = changes.iter().take_while(|change| {
                bytes += change.bytes() as u64;
                bytes < MOST_RECORD_BYTES / 2
            });
            let count = count.count().max(1);
            let name = ChangesName { run_id: run_id.to_owned(), end: changes[count - 1].offset, time: changes[0].time };
            let record = Changes { changes: changes.drain(..count).collect() };
            self.store.write(&format!("{SLOTS}/{name}"), seal(&record).into())?;
        }
        Ok(())
    }

    /// By their offsets.
    pub(crate) fn read_changes(&self) -> io::Result<Vec<StoredChange>> {
        let (mut names, mut all) = (Vec::new(), Vec::new());
        self.store.list(SLOTS, None, |record| names.extend(ChangesName::parse(&record.name)))?;
        for name in names {
            let stored = |offset, time, claim| StoredChange { run_id: name.run_id.clone(), offset, time, claim };
            match self.read_record(&format!("{SLOTS}/{name}"))? {
                Some(Ok(Changes { changes })) => {
                    all.extend(changes.into_iter().map(|it| stored(it.offset, it.time, Ok(it.claim))))
                }
                Some(Err(cause)) => all.push(stored(name.end, name.time, Err(cause))),
                None => {}
            }
        }
        all.sort_by_key(|change| change.offset);
        Ok(all)
    }

    /// Records and segments that are `known` are not read or listed again.
    pub fn read_catalog(&self, known: &Catalog) -> io::Result<Catalog> {
        let mut catalog = Catalog::default();
        self.read_backups(known, &mut catalog)?;
        for id in self.store.folders(LOG)? {
            self.read_run(&id, known, &mut catalog)?;
        }
        catalog.manifests.sort_by_key(|manifest| manifest.time);
        catalog.tracks.sort_by_key(|track| track.run.began_at);
        catalog.faults.sort_by_key(|fault| fault.time);
        Ok(catalog)
    }

    fn read_backups(&self, known: &Catalog, catalog: &mut Catalog) -> io::Result<()> {
        let (mut records, mut sizes) = (Vec::new(), BTreeMap::new());
        // In this order, since a snapshot is written before its manifest.
        self.store.list(BACKUPS, None, |record| records.push(record))?;
        self.store.list(SNAPSHOTS, None, |snapshot| _ = sizes.insert(snapshot.name, snapshot.bytes))?;
        let fits = |manifest: &Manifest| sizes.get(&manifest.snapshot.file) == Some(&manifest.snapshot.bytes);
        let known: BTreeMap<_, _> = known.manifests.iter().filter(|it| fits(it)).map(|it| (&*it.name, it)).collect();
        for record in &records {
            let Some(name) = record.name.strip_suffix(".json") else { continue };
            let read = match known.get(name) {
                Some(&manifest) => Some(Ok(manifest.clone())),
                None => self.read_record::<Manifest>(&manifest_of(name))?,
            };
            match read {
                Some(Ok(manifest)) if fits(&manifest) => {
                    catalog.manifests.push(Manifest { name: name.into(), ..manifest })
                }
                Some(Ok(Manifest { snapshot, time, .. })) => {
                    let state = sizes.get(&snapshot.file).map_or("is missing".to_owned(), |bytes| {
                        format!("is damaged: it has {bytes} bytes in place of {}", snapshot.bytes)
                    });
                    let cause = format!("{}, of the backup {name}, {state}", self.url_of(&snapshot));
                    catalog.faults.push(Fault { cause, time });
                }
                Some(Err(cause)) => catalog.faults.push(Fault { cause, time: record.written_at }),
                None => {}
            }
        }
        Ok(())
    }

    fn read_run(&self, id: &str, known: &Catalog, catalog: &mut Catalog) -> io::Result<()> {
        let name = format!("{}/{RUN_RECORD}", folder_of(id));
        let read = match known.track(id) {
            Some(track) => Some(Ok(track.clone())),
            None => {
                self.read_record::<Run>(&name)?.map(|read| read.map(|run| Track::new(Run { id: id.into(), ..run })))
            }
        };
        match read.unwrap_or_else(|| Err(format!("{} is missing", self.store.url_of(&name)))) {
            Ok(mut track) => {
                let known_end = known.track(id).map(|track| track.last().end);
                self.list_segments(id, known_end, |segment| track.add(segment))?;
                catalog.tracks.push(track);
            }
            Err(cause) => {
                let mut latest = None;
                self.list_segments(id, None, |segment| latest = latest.max(Some(segment.time)))?;
                catalog.faults.extend(latest.map(|time| Fault { cause, time }));
            }
        }
        Ok(())
    }

    /// Those that start at `offset` or later. One of the wrong size is as good as missing.
    pub(crate) fn list_segments(
        &self,
        id: &str,
        offset: Option<u64>,
        mut visit: impl FnMut(Segment),
    ) -> io::Result<()> {
        self.store.list(&folder_of(id), offset.map(Segment::name_before).as_deref(), |object| {
            Segment::parse(&object.name)
                .filter(|it| it.end - it.start == object.bytes)
                .into_iter()
                .for_each(&mut visit);
        })
    }

    /// The inner error is for an object that is there but is no such record.
    fn read_record<R: DeserializeOwned>(&self, name: &str) -> io::Result<Option<Result<R, String>>> {
        let bytes = self.store.read(name, MOST_RECORD_BYTES)?;
        Ok(bytes.map(|bytes| unseal(&bytes).map_err(|state| format!("{} {state}", self.store.url_of(name)))))
    }

    /// Deletes in an order that leaves every remaining backup whole, and returns the names of those that have gone.
    ///
    /// It deletes nothing while there is a fault, since it cannot know what that needs, or stands in for.
    pub fn prune(&self, catalog: &Catalog, retention: Retention) -> io::Result<Vec<String>> {
        if !retention.is_on() || !catalog.faults.is_empty() {
            return Ok(Vec::new());
        }
        let now = Timestamp::now();
        let kept = retention.apply(catalog, now);
        let (staying, going): (Vec<_>, Vec<_>) =
            catalog.manifests.iter().partition(|it| kept.backups.contains(&*it.name));
        self.store.delete(BACKUPS, going.iter().map(|manifest| format!("{}.json", manifest.name)).collect())?;

        let [needed, unneeded] =
            [&staying, &going].map(|it| BTreeSet::from_iter(it.iter().map(|it| &it.snapshot.file)));
        let mut files = Vec::new();
        self.store.list(SNAPSHOTS, None, |file| {
            let is_orphan = file.name.ends_with(".rdb") && now.duration_since(file.written_at) > ORPHAN_AGE;
            if !needed.contains(&file.name) && (is_orphan || unneeded.contains(&file.name)) {
                files.push(file.name);
            }
        })?;
        self.store.delete(SNAPSHOTS, files)?;

        for track in &catalog.tracks {
            let (run, mut names) = (&track.run, Vec::new());
            self.list_segments(&run.id, None, |it| names.extend((!kept.has_segment(run, it)).then(|| it.to_string())))?;
            self.store.delete(&folder_of(&run.id), names)?;
            if !kept.has_run(run, track.last()) {
                self.store.delete(&folder_of(&run.id), vec![RUN_RECORD.to_owned()])?;
            }
        }
        if catalog.manifests.iter().any(|manifest| manifest.claim.is_some()) {
            self.prune_changes(&kept)?;
        }
        Ok(going.into_iter().map(|manifest| manifest.name.clone()).collect())
    }

    fn prune_changes(&self, kept: &Kept) -> io::Result<()> {
        let mut names = Vec::new();
        self.store.list(SLOTS, None, |record| {
            // Its name has only the time of the first.
            let is_kept = |name: ChangesName| kept.has_log(&name.run_id, name.end, name.time.max(record.written_at));
            if !ChangesName::parse(&record.name).is_none_or(is_kept) {
                names.push(record.name);
            }
        })?;
        self.store.delete(SLOTS, names)
    }
}
