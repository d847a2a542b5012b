//! Rewriting the AOF, which is also how it is turned on.

use std::io;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use keelkv_commands::Purpose;
use keelkv_keyspace::Keyspace;
use keelkv_persistence::Format;
use keelkv_persistence::aof::{Folder, Increment, Location};

use super::append::State;
use super::writer::{Destination, Order, Sequel};
use crate::host::Node;

const WATCH_PERIOD: Duration = Duration::from_secs(1);
const FIRST_RETRY_DELAY: Duration = Duration::from_secs(5);
const LONGEST_RETRY_DELAY: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub struct Rewrites {
    pub is_ordered: bool,
    /// The AOF's size after the last rewrite or load, which growth is measured from.
    pub base_bytes: u64,
    pub last_duration: Option<Duration>,
    pub count: u64,
    /// Since the last that succeeded.
    pub failures: u32,
    retry_at: Option<Instant>,
    /// The present rewrite is in place of effects that cannot be appended, up to this offset.
    replaced_offset: Option<u64>,
}

impl Node {
    pub(super) fn aof_location(&self) -> Location {
        Location {
            disk: self.storage.disk.clone(),
            parent: self.config.dir.clone().into(),
            folder_name: self.config.appenddirname.clone(),
            name: self.config.appendfilename.clone(),
        }
    }

    pub(super) fn follow_appendonly(&mut self, keyspace: &mut Keyspace) {
        match (self.config.appendonly, self.storage.appender.state) {
            (true, State::Off) => {
                // One that began with the AOF off has nowhere to put the writes since.
                self.cancel_snapshot(keyspace, Purpose::Rewrite);
                self.storage.appender.state = State::Starting;
                self.storage.rewrites.retry_at = None;
            }
            (false, State::Starting | State::On) => {
                self.stop_snapshot(keyspace, Purpose::Rewrite);
                self.write_effects(keyspace);
                self.storage.appender.begin_sync(None);
                self.close_increment(State::Off);
                (self.storage.appender.failure, self.storage.rewrites.is_ordered) = (None, false);
                self.log.notice("The AOF is off");
                self.end_first_rewrite(Ok(()));
            }
            _ => {}
        }
    }

    /// For when the files no longer lead to the data.
    pub(super) fn restart_aof(&mut self, keyspace: &mut Keyspace) {
        self.cancel_snapshot(keyspace, Purpose::Rewrite);
        self.close_increment(State::Starting);
        (self.storage.rewrites.retry_at, self.storage.rewrites.replaced_offset) = (None, None);
    }

    /// Appending to a file that has been removed succeeds, and keeps nothing.
    pub(super) fn watch_aof_files(&mut self, keyspace: &mut Keyspace) {
        if self.clock.turn < self.storage.appender.files_seen_at + WATCH_PERIOD {
            return;
        }
        self.storage.appender.files_seen_at = self.clock.turn;
        let Some(increment) = &self.storage.appender.increment else { return };
        let stamp = self.aof_location().stamp(increment);
        if stamp.is_some() && stamp == self.storage.appender.listing_stamp {
            return;
        }
        match self.is_increment_listed() {
            Some(true) => self.storage.appender.listing_stamp = stamp,
            _ => self.check_aof_files(keyspace),
        }
    }

    pub(super) fn check_aof_files(&mut self, keyspace: &mut Keyspace) {
        let is_rewriting = self.storage.job.as_ref().is_some_and(|job| job.purpose == Purpose::Rewrite);
        if self.is_appending() && !is_rewriting && self.has_lost_increment() {
            self.refuse_writes(&lost_files(), self.settled_offset());
            self.restart_aof(keyspace);
        }
    }

    /// Being unable to look, as with no descriptor to spare, is no sign of it.
    pub(super) fn has_lost_increment(&self) -> bool {
        self.is_increment_listed() == Some(false)
    }

    fn is_increment_listed(&self) -> Option<bool> {
        let increment = self.storage.appender.increment.as_ref()?;
        Some(Folder::read(self.aof_location()).ok()?.lists(increment))
    }

    pub(super) fn is_rewrite_due(&self) -> bool {
        let (rewrites, appender) = (&self.storage.rewrites, &self.storage.appender);
        let is_needed = match (appender.state, u64::from(self.config.auto_aof_rewrite_percentage)) {
            (State::Starting, _) => true,
            // A base may fit where the increment cannot grow.
            (State::On, _) if let Some(failure) = &appender.failure => failure.since.elapsed() >= FIRST_RETRY_DELAY,
            (State::Off, _) | (State::On, 0) => false,
            (State::On, percent) => {
                let least_bytes = rewrites.base_bytes.saturating_mul(100 + percent) / 100;
                appender.size_bytes() > self.config.auto_aof_rewrite_min_size && appender.size_bytes() >= least_bytes
            }
        };
        rewrites.is_ordered || (is_needed && rewrites.retry_at.is_none_or(|at| at <= Instant::now()))
    }

    pub(super) fn begin_rewrite(&mut self, keyspace: &mut Keyspace) -> Order {
        let is_written = self.write_effects(keyspace);
        self.storage.rewrites.is_ordered = false;
        self.storage.rewrites.replaced_offset = (!is_written).then(|| self.effects.log.offset());
        self.effects.log.begin_anew();
        self.replication.bookmarks.begin_anew();
        let appender = &mut self.storage.appender;
        appender.is_switching = appender.state != State::Off;
        let sequel = match appender.increment {
            // Writes are refused, so few effects gather. If this fails, they can all still go to the old increment.
            Some(_) if !is_written => Sequel::Nowhere,
            Some(_) => {
                let (tell, is_synced) = mpsc::channel();
                appender.begin_sync(Some(tell));
                Sequel::NextIncrement { is_synced }
            }
            None if appender.is_switching => Sequel::FirstIncrement,
            None => Sequel::Nowhere,
        };
        self.log.notice("Background append only file rewriting started");
        self.aof_order(keyspace, sequel)
    }

    pub(super) fn aof_order(&self, keyspace: &Keyspace, sequel: Sequel) -> Order {
        let commands = Format::Commands { has_timestamp: self.config.aof_timestamp_enabled };
        let (location, keeps_history) = (self.aof_location(), self.config.aof_disable_auto_gc);
        let own_increment = self.storage.appender.increment.as_ref().map(|increment| increment.name().to_owned());
        Order {
            destination: Destination::Aof { location, own_increment, sequel, keeps_history },
            format: if self.config.aof_use_rdb_preamble { self.rdb_format() } else { commands },
            header: self.snapshot_header(keyspace, Purpose::Rewrite),
            syncs_as_it_grows: self.config.aof_rewrite_incremental_fsync,
        }
    }

    pub(super) fn switch_increment(&mut self, increment: Increment) {
        if !self.storage.appender.is_switching {
            return;
        }
        if increment.is_staged && self.is_appending() {
            self.refuse_writes(&lost_files(), self.settled_offset());
            self.storage.appender.state = State::Starting;
        }
        self.use_increment(increment);
    }

    /// `outcome` is `None` if it was cancelled.
    pub(super) fn end_rewrite(&mut self, outcome: Option<io::Result<u64>>, duration: Duration) {
        self.report_snapshot(Purpose::Rewrite, outcome.as_ref(), duration);
        let (rewrites, appender) = (&mut self.storage.rewrites, &mut self.storage.appender);
        appender.is_switching = false;
        let replaced_offset = rewrites.replaced_offset.take().filter(|_| appender.state == State::On);
        let has_succeeded = matches!(outcome, Some(Ok(_)));
        match outcome {
            Some(Ok(bytes)) => {
                appender.earlier_bytes = bytes;
                *rewrites = Rewrites {
                    is_ordered: rewrites.is_ordered,
                    base_bytes: appender.size_bytes(),
                    last_duration: Some(duration),
                    count: rewrites.count + 1,
                    ..Rewrites::default()
                };
                let seconds = duration.as_secs_f64();
                self.log.notice(format_args!(
                    "Background AOF rewrite finished successfully: {bytes} bytes in {seconds:.3} seconds"
                ));
                // One that began with the AOF off has been cancelled if that changed.
                if appender.state == State::Starting {
                    appender.state = State::On;
                    self.allow_writes();
                    self.end_first_rewrite(Ok(()));
                }
            }
            Some(Err(error)) => {
                rewrites.last_duration = Some(duration);
                self.fail_rewrite(&error);
                self.end_first_rewrite(Err(error));
            }
            None => {
                self.log.notice("Background AOF rewrite was cancelled");
                if appender.state == State::Starting {
                    self.close_increment(State::Starting);
                }
            }
        }
        // One that was cancelled, or failed at its last step, may have replaced the manifest all the same.
        match replaced_offset {
            Some(offset) if has_succeeded => self.append_to_new_base(offset),
            Some(_) if self.has_lost_increment() => self.close_increment(State::Starting),
            _ => {}
        }
    }

    fn append_to_new_base(&mut self, offset: u64) {
        self.skip_effects_to(offset);
        match self.resume_aof() {
            Ok(()) => self.allow_writes(),
            Err(_) => self.close_increment(State::Starting),
        }
    }

    /// With the AOF on and none to load, start-up waits for one to be written.
    fn end_first_rewrite(&mut self, outcome: io::Result<()>) {
        if self.storage.is_starting_up {
            self.end_start_up(outcome);
        }
    }

    /// For when the increment that the rewrite's base needs cannot be written.
    pub(super) fn abandon_starting_rewrite(&mut self, keyspace: &mut Keyspace, error: &io::Error) {
        if self.storage.appender.increment.is_some() {
            self.cancel_snapshot(keyspace, Purpose::Rewrite);
            self.fail_rewrite(error);
        }
    }

    fn fail_rewrite(&mut self, error: &io::Error) {
        self.log.warning(format_args!("Cannot rewrite the AOF: {error}"));
        let (rewrites, is_starting) = (&mut self.storage.rewrites, self.storage.appender.state == State::Starting);
        // Each try leaves an increment more, and may fill the disk for a while.
        let doublings = if is_starting { 0 } else { rewrites.failures.min(16) };
        rewrites.retry_at = Some(Instant::now() + LONGEST_RETRY_DELAY.min(FIRST_RETRY_DELAY * (1 << doublings)));
        rewrites.failures += 1;
        if is_starting {
            self.close_increment(State::Starting);
        }
    }
}

fn lost_files() -> io::Error {
    io::Error::other("its files have been removed or replaced")
}
