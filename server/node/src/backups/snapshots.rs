//! Taking backups, one at a time: a snapshot goes to the store as it is encoded, and its manifest follows.

use std::fmt::Display;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use keelkv_backup::{Claim, Manifest, Place, new_id};
use keelkv_commands::admin::Detail::{Number, Text};
use keelkv_commands::admin::Work;
use keelkv_commands::{BackupFacts, BackupState, SeriesFacts, VERSION};
use keelkv_keyspace::Keyspace;

use super::job::Job;
use super::{Backups, describe};
use crate::host::Node;
use crate::tape::SpoolPlace;
use crate::transfer::{Transfer, TransferSource};

const MOST_RUNNING: usize = 16;
const MOST_REMEMBERED_FAILURES: usize = 32;
const LONGEST_WAIT_FOR_COMMIT: Duration = Duration::from_secs(60);
const NO_CURRENT_DATA: &str = "this server is loading, or is neither a primary nor in sync with one";
const ANOTHER_SHARD: &str = "this replica's backup-shard is not its primary's";

pub struct Attempt {
    name: String,
    asked_at: Timestamp,
    began_at: Instant,
    follows_gap: bool,
    stage: Stage,
}

enum Stage {
    Queued,
    /// For a backup of that name. It also spares a snapshot when the store is away.
    Looking(Job<Option<Manifest>>),
    /// For the snapshot that runs now to end.
    Waiting,
    Uploading(Upload),
}

struct Upload {
    transfer: Hold,
    job: Job<Manifest>,
    /// It must not end before the writes in it are committed.
    changed_offset: u64,
    /// With its length.
    encoded_at: Option<(Instant, u64)>,
}

/// Letting go of it ends the upload.
struct Hold(Arc<Transfer>);

impl Drop for Hold {
    fn drop(&mut self) {
        self.0.is_abandoned.store(true, Relaxed);
    }
}

impl Backups {
    fn upload(&self) -> Option<&Upload> {
        if let Stage::Uploading(upload) = &self.running.front()?.stage { Some(upload) } else { None }
    }

    pub fn is_encoding(&self) -> bool {
        self.upload().is_some_and(|upload| upload.encoded_at.is_none())
    }
}

impl Node {
    pub(super) fn queue_backup(&mut self, name: String, follows_gap: bool) {
        self.backups.failed.retain(|failed| failed.name != name);
        let attempt =
            Attempt { name, asked_at: self.now(), began_at: self.clock.turn, follows_gap, stage: Stage::Queued };
        self.backups.running.push_back(attempt);
        self.storage.is_due = true;
        _ = self.storage.waker().wake();
    }

    /// A backup of stale data would be taken for the newest, and push good ones out.
    fn backup_obstacle(&self) -> Option<&'static str> {
        match self.has_current_data() && !self.storage.is_loading() && !self.replication.has_lost_primary() {
            true => self.follows_another_shard().then_some(ANOTHER_SHARD),
            false => Some(NO_CURRENT_DATA),
        }
    }

    pub(super) fn advance_backup(&mut self) {
        let Some(attempt) = self.backups.running.front() else { return };
        let next = match &attempt.stage {
            Stage::Queued => {
                let name = attempt.name.clone();
                self.start_job(move |series| series.find_backup(&name)).map(Stage::Looking)
            }
            Stage::Looking(job) => match job.outcome() {
                Some(Ok(Some(manifest))) => return self.complete_backup(manifest),
                Some(Ok(None)) => Some(Stage::Waiting),
                Some(Err(error)) => return self.fail_for_store(&error),
                None => None,
            },
            Stage::Waiting if let Some(cause) = self.backup_obstacle() => return self.fail_backup(cause),
            Stage::Waiting => None,
            Stage::Uploading(upload) => match (upload.job.outcome(), upload.encoded_at) {
                (Some(Ok(manifest)), _) => return self.complete_backup(manifest),
                (Some(Err(error)), _) => return self.fail_for_store(&error),
                (None, Some((at, length))) if upload.transfer.0.length.get().is_none() => {
                    if self.committed_offset() >= upload.changed_offset {
                        _ = upload.transfer.0.length.set(length);
                    } else if self.clock.turn - at > LONGEST_WAIT_FOR_COMMIT {
                        return self.fail_backup("it has writes that have not been committed");
                    }
                    None
                }
                (None, _) => None,
            },
        };
        if let (Some(attempt), Some(stage)) = (self.backups.running.front_mut(), next) {
            attempt.stage = stage;
        }
    }

    /// Call when a snapshot can begin. If this gives a transfer, one must.
    pub fn begin_due_upload(&mut self, keyspace: &Keyspace) -> Option<Arc<Transfer>> {
        let attempt = self
            .backups
            .running
            .front()
            .filter(|it| matches!(it.stage, Stage::Waiting) && self.backup_obstacle().is_none())?;
        let (name, follows_gap, stream) = (attempt.name.clone(), attempt.follows_gap, &self.effects.stream);
        // A replica's own writes are in no stream.
        let is_placed =
            self.replication.has_stream() && (self.config.replica_read_only || !self.replication.is_replica());
        let place =
            is_placed.then(|| Place { stream: self.replication.history().id.to_string(), offset: stream.offset() });
        let (time, database) = (self.now().max(self.backups.stamps.latest), stream.database);
        let (keys, expected_bytes) = (keyspace.summaries().map(|it| it.keys as u64).sum(), self.data_bytes() as u64);
        let spool = SpoolPlace {
            folder: self.config.dir.clone(),
            most_bytes: self.config.backup_spool_limit,
            spares_half: true,
        };
        let transfer = Transfer::for_store(spool, self.storage.waker());
        self.log.notice(format_args!("The backup {name} has begun, with {keys} keys"));
        let (source, claim) = (TransferSource(Arc::clone(&transfer)), self.claim_for_snapshot());
        if claim.as_ref().is_some_and(Claim::is_migrating) {
            self.log.warning(format_args!(
                "The backup {name} has slots that are moving key by key, so a restore of its moment will be refused"
            ));
        }
        let job = self.start_job(move |series| {
            let snapshot = series.write_snapshot(source, expected_bytes)?;
            let (finished_at, keelkv_version) = (Timestamp::now(), VERSION.to_owned());
            let manifest = Manifest {
                name,
                time,
                finished_at,
                keelkv_version,
                keys,
                snapshot,
                place,
                database,
                follows_gap,
                claim,
            };
            series.finish_backup(&manifest).map(|()| manifest)
        })?;
        let (changed_offset, attempt) = (self.effects.changed_offset, self.backups.running.front_mut()?);
        attempt.asked_at = time;
        attempt.stage =
            Stage::Uploading(Upload { transfer: Hold(Arc::clone(&transfer)), job, changed_offset, encoded_at: None });
        Some(transfer)
    }

    /// `outcome` is `None` if it was cancelled.
    pub fn end_encoding(&mut self, outcome: Option<io::Result<u64>>) {
        let Some(Attempt { stage: Stage::Uploading(upload), .. }) = self.backups.running.front_mut() else { return };
        match outcome {
            Some(Ok(length)) => upload.encoded_at = Some((self.clock.turn, length)),
            Some(Err(error)) => self.fail_backup(error),
            None => self.fail_backup("it was cancelled"),
        }
    }

    /// Until the next tick, what the store is not ready for goes to a file.
    pub fn hurry_backup(&self) {
        self.backups.upload().iter().for_each(|upload| upload.transfer.0.must_hurry.store(true, Relaxed));
    }

    pub fn relax_backup(&self) {
        self.backups.upload().iter().for_each(|upload| upload.transfer.0.must_hurry.store(false, Relaxed));
    }

    /// Call while a client or a replica waits for a backup's snapshot to move on.
    pub fn make_way_for_clients(&mut self) {
        self.hurry_backup();
        if self.backups.is_encoding() && self.backups.upload().is_some_and(|it| it.transfer.0.is_full.load(Relaxed)) {
            self.fail_backup(
                "the store is too slow: others had to wait, and no more could go to a file. See backup-spool-limit",
            );
        }
    }

    pub(super) fn abandon_upload(&mut self) -> Option<Job<Manifest>> {
        if let Stage::Uploading(upload) = self.backups.running.pop_front()?.stage { Some(upload.job) } else { None }
    }

    pub(super) fn fail_unconfirmed_backup(&mut self) {
        if self.backups.upload().is_some_and(|upload| upload.transfer.0.length.get().is_none()) {
            self.fail_backup("this server's data has been replaced by its primary's");
        }
    }

    fn fail_for_store(&mut self, error: &io::Error) {
        self.backups.counts.store_errors += 1;
        self.fail_backup(error);
    }

    pub(super) fn fail_backup(&mut self, cause: impl Display) {
        let Some(Attempt { name, asked_at, began_at, .. }) = self.backups.running.pop_front() else { return };
        self.log.warning(format_args!("The backup {name} has failed: {cause}"));
        let work = Work::ended("backup.snapshot", began_at.elapsed(), &[("keelkv.outcome", Text("failed"))]);
        self.admin.report(&Work { failure: Some(io::ErrorKind::Other), ..work });
        let backups = &mut self.backups;
        backups.failed.truncate(MOST_REMEMBERED_FAILURES - 1);
        backups.failed.push_front(BackupFacts {
            name,
            time: asked_at,
            state: BackupState::Failed { cause: cause.to_string() },
        });
        backups.last_failure =
            Some((self.clock.turn, backups.last_failure.map_or(0, |(_, earlier)| earlier.saturating_add(1))));
        backups.counts.failed += 1;
        self.storage.is_due = true;
    }

    fn complete_backup(&mut self, manifest: Manifest) {
        let Some(Attempt { began_at, stage, .. }) = self.backups.running.pop_front() else { return };
        if matches!(stage, Stage::Uploading(_)) {
            let (bytes, duration) = (manifest.snapshot.bytes, began_at.elapsed());
            self.log.notice(format_args!("The backup {} is complete: {bytes} bytes in {duration:.3?}", manifest.name));
            let details = [("keelkv.outcome", Text("ok")), ("file.size", Number(bytes))];
            self.admin.report(&Work::ended("backup.snapshot", duration, &details));
            self.backups.counts.completed += 1;
            self.backups.last_failure = None;
        }
        self.backups.tail.iter_mut().for_each(|tail| tail.doubt_bases());
        if let Some(destination) = &mut self.backups.destination {
            destination.listing.add(manifest);
        }
    }
}

impl keelkv_commands::Backups for Node {
    fn order_backup(&mut self, name: Option<&str>) -> Result<BackupFacts, String> {
        self.follow_destination();
        let name = name.map_or_else(|| new_id(self.now()), str::to_owned);
        let find = |node: &Self| node.backups().find(|backup| backup.name == name);
        match find(self) {
            _ if self.config.backup_url.is_empty() => return Err("No backup-url is set".to_owned()),
            Some(known) if !matches!(known.state, BackupState::Failed { .. }) => return Ok(known),
            _ if let Some(cause) = self.backup_obstacle() => return Err(format!("Cannot back up: {cause}")),
            _ if self.backups.running.len() >= MOST_RUNNING => {
                return Err(format!("{MOST_RUNNING} backups are waiting already"));
            }
            _ => self.queue_backup(name.clone(), false),
        }
        Ok(find(self).expect("it has been queued"))
    }

    fn backups(&self) -> Box<dyn Iterator<Item = BackupFacts> + '_> {
        let running = self.backups.running.iter().rev().map(|attempt| {
            let percent = match &attempt.stage {
                Stage::Uploading(Upload { encoded_at: None, .. }) => self.storage.snapshot_percent(),
                Stage::Uploading(_) => 100,
                _ => 0,
            };
            BackupFacts { name: attempt.name.clone(), time: attempt.asked_at, state: BackupState::Running { percent } }
        });
        let complete = self.backups.destination.iter().flat_map(|destination| {
            destination.listing.catalog.manifests.iter().rev().map(
                |Manifest { name, time, finished_at, keys, snapshot, .. }| {
                    let (bytes, location) = (snapshot.bytes, destination.series.url_of(snapshot));
                    let state = BackupState::Complete { finished_at: *finished_at, keys: *keys, bytes, location };
                    BackupFacts { name: name.clone(), time: *time, state }
                },
            )
        });
        let (mut complete, mut failed) = (complete.peekable(), self.backups.failed.iter().cloned().peekable());
        Box::new(running.chain(std::iter::from_fn(move || {
            failed
                .next_if(|failed| complete.peek().is_none_or(|other| other.time < failed.time))
                .or_else(|| complete.next())
        })))
    }

    fn note_flush(&self) {
        self.log_moment_before_flush();
    }

    fn backup_series(&self) -> Option<SeriesFacts> {
        describe::series(self)
    }
}
