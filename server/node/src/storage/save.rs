//! The RDB file: when to save it, and what follows if that fails.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{io, mem};

use keelkv_commands::{Purpose, Recipient};
use keelkv_keyspace::Keyspace;

use super::writer::{Destination, Order};
use crate::clock::Clock;
use crate::host::Node;

const RETRY_DELAY: Duration = Duration::from_secs(5);

const REFUSAL: &str = "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk. \
    Commands that may modify the data set are disabled, because this instance is configured to report errors during \
    writes if RDB snapshotting fails (stop-writes-on-bgsave-error option). Please check the Redis logs for details about \
    the RDB error.";

pub struct Saves {
    pub is_ordered: bool,
    /// `FLUSHALL` has run, in the request that is ending.
    pub follows_flush: bool,
    /// Clients in `SAVE`: those that the present snapshot is for, and those that wait for the next.
    present_clients: Vec<Recipient>,
    next_clients: Vec<Recipient>,
    /// The keyspace's count of changes at the moment that the file holds.
    pub changes: u64,
    last_at: Instant,
    pub last_unix_seconds: u64,
    pub last_duration: Option<Duration>,
    /// Unless one has succeeded since.
    pub failed_at: Option<Instant>,
    pub count: u64,
}

impl Saves {
    pub fn new() -> Self {
        Self {
            is_ordered: false,
            follows_flush: false,
            present_clients: Vec::new(),
            next_clients: Vec::new(),
            changes: 0,
            last_at: Instant::now(),
            last_unix_seconds: Clock::new().unix_seconds(),
            last_duration: None,
            failed_at: None,
            count: 0,
        }
    }

    pub fn is_asked_for(&self) -> bool {
        self.is_ordered || !self.next_clients.is_empty()
    }
}

impl Node {
    pub(super) fn rdb_path(&self) -> PathBuf {
        Path::new(&self.config.dir).join(&self.config.dbfilename)
    }

    pub(super) fn save_refusal(&self) -> Option<String> {
        self.has_stopped_writes().then(|| REFUSAL.to_owned())
    }

    fn has_stopped_writes(&self) -> bool {
        self.storage.saves.failed_at.is_some()
            && self.config.stop_writes_on_bgsave_error
            && !self.config.save.is_empty()
    }

    pub(super) fn is_saving_in_background(&self) -> bool {
        self.storage.live_job() == Some(Purpose::Save) && self.storage.saves.present_clients.is_empty()
    }

    /// By a `save` rule, or because only a save can let writes go on.
    pub(super) fn is_save_due(&self, keyspace: &Keyspace) -> bool {
        let saves = &self.storage.saves;
        let (age, changes) = (saves.last_at.elapsed(), keyspace.changes() - saves.changes);
        let is_met = |(seconds, least_changes)| age >= Duration::from_secs(seconds) && changes >= least_changes;
        saves.failed_at.is_none_or(|failed_at| failed_at.elapsed() >= RETRY_DELAY)
            && (self.has_stopped_writes() || self.config.save_rules().any(is_met))
    }

    /// `SAVE` makes only its own client wait.
    pub(super) fn save_for(&mut self, client: Recipient) -> io::Result<()> {
        if self.is_saving_in_background() {
            return Err(io::Error::other("Background save already in progress"));
        }
        self.storage.saves.next_clients.push(client);
        Ok(())
    }

    pub(super) fn begin_save(&mut self, keyspace: &Keyspace) -> Order {
        let saves = &mut self.storage.saves;
        (saves.is_ordered, saves.present_clients) = (false, mem::take(&mut saves.next_clients));
        self.log.notice(format_args!("Background saving started, with {} changes", keyspace.changes() - saves.changes));
        self.rdb_order(keyspace)
    }

    fn rdb_order(&self, keyspace: &Keyspace) -> Order {
        let (folder, name) = (self.config.dir.clone().into(), self.config.dbfilename.clone());
        Order {
            destination: Destination::Rdb { disk: self.storage.disk.clone(), folder, name },
            format: self.rdb_format(),
            header: self.snapshot_header(keyspace, Purpose::Save),
            syncs_as_it_grows: self.config.rdb_save_incremental_fsync,
        }
    }

    /// `outcome` is `None` if it was cancelled.
    pub(super) fn end_save(&mut self, outcome: Option<io::Result<u64>>, changes: u64, duration: Duration) {
        let clients = mem::take(&mut self.storage.saves.present_clients);
        let Some(outcome) = outcome else {
            self.storage.saves.next_clients.extend(clients);
            self.report_snapshot(Purpose::Save, None, duration);
            return self.log.notice("Background saving was cancelled");
        };
        self.storage.saves.last_duration = Some(duration);
        let answer = self.record_save(outcome, changes, duration).map_err(|error| error.to_string());
        if answer.is_ok() {
            self.log.notice("Background saving terminated with success");
        }
        self.storage.answers.extend(clients.into_iter().map(|client| (client, answer.clone())));
    }

    /// Saves on this thread, while every client waits.
    pub(super) fn save_now(&mut self, keyspace: &mut Keyspace) -> io::Result<()> {
        self.stop_snapshot(keyspace, Purpose::Save);
        let began_at = Instant::now();
        let outcome = self.rdb_order(keyspace).write_keys(keyspace.all_keys());
        self.record_save(outcome, keyspace.changes(), began_at.elapsed())
    }

    pub(super) fn save_after_flush(&mut self, keyspace: &mut Keyspace) {
        if mem::take(&mut self.storage.saves.follows_flush) && !self.config.save.is_empty() {
            // A failure is logged and retried like any other.
            _ = self.save_now(keyspace);
        }
    }

    fn record_save(&mut self, outcome: io::Result<u64>, changes: u64, duration: Duration) -> io::Result<()> {
        self.report_snapshot(Purpose::Save, Some(&outcome), duration);
        let saves = &mut self.storage.saves;
        saves.failed_at = outcome.is_err().then(Instant::now);
        self.storage.is_due = true;
        match outcome {
            Ok(bytes) => {
                (saves.changes, saves.last_at, saves.last_unix_seconds) =
                    (changes, Instant::now(), self.clock.unix_seconds());
                saves.count += 1;
                self.end_restore();
                self.log
                    .notice(format_args!("DB saved on disk: {bytes} bytes in {:.3} seconds", duration.as_secs_f64()));
                Ok(())
            }
            Err(error) => {
                let error = io::Error::new(error.kind(), format!("Cannot save {}: {error}", self.rdb_path().display()));
                let consequence =
                    if self.has_stopped_writes() { ". Writes are refused until a save succeeds" } else { "" };
                self.log.warning(format_args!("{error}{consequence}"));
                Err(error)
            }
        }
    }
}
