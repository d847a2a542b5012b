//! Keeping the data on disk, and bringing it back.
//!
//! The loop decides everything and appends to the AOF. Three kinds of thread do what would stall it: one writes a
//! snapshot, one syncs the AOF, and one reads files at start-up. They answer with [`Event`]s.

mod adopt;
mod append;
mod apply;
mod describe;
mod load;
mod report;
mod restore;
mod rewrite;
mod save;
mod shutdown;
mod snapshot;
mod syncer;
#[cfg(test)]
mod tests;
mod writer;

use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::{Arc, mpsc};

use append::{Appender, State};
pub use apply::{Placing, add_keys};
pub use describe::describe;
use keelkv_commands::{CancelledSave, Condition, Purpose, Recipient, Shutdown, Task};
use keelkv_keyspace::{Gauge, Keyspace};
use keelkv_persistence::aof::Increment;
use keelkv_persistence::{Disk, StagedFile, about};
use load::Load;
pub use load::LoadFigures;
use mio::Waker;
use restore::Restored;
use rewrite::Rewrites;
use save::Saves;
use snapshot::Job;

use crate::event_loop::EventLoop;
use crate::host::Node;

const MOST_SMALL_FILE_BYTES: u64 = 4096;

pub struct Storage {
    disk: Arc<dyn Disk>,
    notifier: Notifier,
    events: mpsc::Receiver<Event>,
    /// Something has happened that [`EventLoop::review_storage`] must look at.
    pub is_due: bool,
    /// The data is not all there, or at start-up is not yet in the AOF that has been asked for.
    is_loading: bool,
    is_starting_up: bool,
    /// It has dropped its data for a primary's, which has not all come. What is on disk is better than nothing.
    pub lacks_data: bool,
    /// Why the server must end without saving.
    pub failure: Option<crate::Error>,
    load: Option<Load>,
    last_load: LoadFigures,
    restored: Option<Restored>,
    job: Option<Job>,
    snapshot_memory: Gauge,
    saves: Saves,
    rewrites: Rewrites,
    appender: Appender,
    /// For clients whose task has ended.
    answers: Vec<(Recipient, Result<(), String>)>,
}

enum Event {
    IncrementOpened(Increment),
    /// With the size of the file.
    SnapshotEnded(io::Result<u64>),
    /// With the offset in the stream of effects that it was asked for at.
    Synced(u64, io::Result<()>),
}

#[derive(Clone)]
struct Notifier {
    events: mpsc::Sender<Event>,
    waker: Arc<Waker>,
}

impl Notifier {
    fn notify(&self, event: Event) {
        // The loop may have ended.
        _ = self.events.send(event);
        self.wake();
    }

    fn wake(&self) {
        // If this fails, the next tick finds the work.
        _ = self.waker.wake();
    }
}

impl Storage {
    pub fn new(disk: Arc<dyn Disk>, waker: Arc<Waker>, keyspace: &Keyspace) -> io::Result<Self> {
        let (sender, events) = mpsc::channel();
        let notifier = Notifier { events: sender, waker };
        Ok(Self {
            appender: Appender::new(notifier.clone())?,
            disk,
            notifier,
            events,
            is_due: true,
            is_loading: true,
            is_starting_up: true,
            lacks_data: false,
            failure: None,
            load: None,
            last_load: LoadFigures::default(),
            restored: None,
            job: None,
            snapshot_memory: keyspace.snapshot_memory().clone(),
            saves: Saves::new(),
            rewrites: Rewrites::default(),
            answers: Vec::new(),
        })
    }

    pub fn is_loading(&self) -> bool {
        self.is_loading
    }

    pub fn is_reading_files(&self) -> bool {
        self.is_starting_up || self.load.is_some()
    }

    /// Replaces a small file in `folder`, and syncs that, on this thread.
    pub fn write_small_file(&self, folder: &str, name: &str, text: &str) -> io::Result<()> {
        let mut file = StagedFile::create(&self.disk, folder.as_ref(), name)?;
        file.write_all(text.as_bytes()).and_then(|()| file.commit(folder.as_ref(), name))
    }

    /// `None` if there is none.
    pub fn read_small_file(&self, folder: &str, name: &str) -> io::Result<Option<String>> {
        let (path, mut text) = (Path::new(folder).join(name), String::new());
        if self.disk.length(&path)?.is_none() {
            return Ok(None);
        }
        self.disk.open(&path)?.take(MOST_SMALL_FILE_BYTES).read_to_string(&mut text).map_err(about(&path))?;
        Ok(Some(text.trim_start_matches('\u{feff}').to_owned()))
    }

    pub fn disk(&self) -> Arc<dyn Disk> {
        Arc::clone(&self.disk)
    }

    pub fn waker(&self) -> Arc<Waker> {
        Arc::clone(&self.notifier.waker)
    }

    /// For a client whose task has ended.
    pub fn answer(&mut self, client: Recipient, outcome: Result<(), String>) {
        self.answers.push((client, outcome));
        self.is_due = true;
    }

    /// Whether the AOF's folder is in use, or is about to be.
    pub fn has_aof(&self) -> bool {
        self.appender.state != State::Off || self.live_job() == Some(Purpose::Rewrite)
    }

    /// What snapshots hold. It must never cause a key's eviction.
    #[inline]
    pub fn memory_bytes(&self) -> usize {
        self.snapshot_memory.bytes() + if self.job.is_some() { snapshot::JOB_BYTES } else { 0 }
    }

    pub fn reset_stats(&mut self) {
        (self.saves.count, self.rewrites.count, self.appender.slow_syncs) = (0, 0, 0);
    }

    /// How much of the present snapshot has been encoded.
    pub fn snapshot_percent(&self) -> u8 {
        self.job.as_ref().map_or(100, |job| (100 * job.written_keys() / job.total_keys.max(1)) as u8)
    }

    fn live_job(&self) -> Option<Purpose> {
        self.job.as_ref().filter(|job| !job.is_cancelled()).map(|job| job.purpose)
    }
}

impl Node {
    fn handle_storage_events(&mut self, keyspace: &mut Keyspace) {
        while let Ok(event) = self.storage.events.try_recv() {
            match event {
                Event::IncrementOpened(increment) => self.switch_increment(increment),
                Event::SnapshotEnded(outcome) => self.end_snapshot(keyspace, outcome),
                Event::Synced(offset, outcome) => self.end_sync(keyspace, offset, outcome),
            }
        }
    }
}

impl EventLoop {
    /// Acts on orders, directives and events. Call it between requests, so that a snapshot has whole transactions.
    #[inline]
    pub fn review_storage(&mut self) {
        if self.node.storage.is_due {
            self.review_storage_now();
        }
    }

    fn review_storage_now(&mut self) {
        self.node.handle_storage_events(&mut self.engine.keyspace);
        self.review_role();
        let Self { node, engine, .. } = self;
        let (keyspace, is_whole) = (&mut engine.keyspace, !node.storage.is_loading || node.storage.is_starting_up);
        if node.is_appending() {
            node.end_restore();
        }
        node.review_backups();
        if is_whole && node.storage.load.is_none() && node.storage.failure.is_none() && !node.is_shutting_down {
            node.follow_appendonly(keyspace);
            node.watch_aof_files(keyspace);
            node.save_after_flush(keyspace);
            node.begin_due_snapshot(keyspace);
        }
        node.effects.log.is_on = node.storage.appender.takes_effects() && !node.storage.is_loading;
        engine.set_condition(node.replication_condition(Condition {
            is_loading: node.storage.is_loading,
            logs_effects: node.effects.log.is_on,
            write_refusal: node.storage.appender.refusal().or_else(|| node.save_refusal()),
            ..Condition::default()
        }));
        let mut answers = std::mem::take(&mut self.node.storage.answers);
        answers.retain(|(client, outcome)| !self.end_task(*client, outcome));
        (self.node.storage.is_due, self.node.storage.answers) = (!answers.is_empty(), answers);
    }

    pub fn begin_task(&mut self, client: Recipient, task: Task) {
        let keyspace = &mut self.engine.keyspace;
        let begun = match task {
            Task::Save => self.node.save_for(client),
            Task::LoadRdb(how) => self.node.reload_rdb(keyspace, client, how),
            Task::LoadAof => self.node.reload_aof(keyspace, client),
            Task::Shutdown(how) => return self.node.begin_stopping(how, Some(client)),
            Task::AwaitCopies { wanted, timeout_ms } => return self.node.await_copies(client, wanted, timeout_ms),
        };
        self.node.storage.answers.extend(begun.err().map(|error| (client, Err(error.to_string()))));
        self.node.storage.is_due = true;
    }

    /// Does a slice of a load or a snapshot. Returns whether there is more to do at once.
    #[inline]
    pub fn storage_slice(&mut self) -> bool {
        let is_loading = self.node.storage.load.is_some() && self.load_slice();
        let is_saving = self.engine.keyspace.has_snapshot() && self.snapshot_slice();
        self.review_storage();
        is_loading || is_saving
    }
}

impl keelkv_commands::Storage for Node {
    fn snapshot_in_progress(&self) -> Option<Purpose> {
        let storage = &self.storage;
        let ordered = [(storage.rewrites.is_ordered, Purpose::Rewrite), (storage.saves.is_ordered, Purpose::Save)];
        let ordered = ordered.into_iter().find_map(|(is_ordered, purpose)| is_ordered.then_some(purpose));
        storage
            .live_job()
            .filter(|&purpose| matches!(purpose, Purpose::Save | Purpose::Rewrite))
            .or(ordered)
            .or(storage.live_job())
    }

    fn order_snapshot(&mut self, purpose: Purpose) {
        match purpose {
            Purpose::Save => self.storage.saves.is_ordered = true,
            Purpose::Rewrite => self.storage.rewrites.is_ordered = true,
            Purpose::Sync | Purpose::Backup | Purpose::Export => {}
        }
        self.storage.is_due = true;
    }

    fn cancel_save(&mut self, keyspace: &mut Keyspace) -> Option<CancelledSave> {
        if self.is_saving_in_background() {
            self.cancel_snapshot(keyspace, Purpose::Save);
            return Some(CancelledSave::Running);
        }
        std::mem::take(&mut self.storage.saves.is_ordered).then_some(CancelledSave::Scheduled)
    }

    fn last_save_unix_seconds(&self) -> u64 {
        self.storage.saves.last_unix_seconds
    }

    fn forget_saved_data(&mut self, keyspace: &mut Keyspace) {
        if !self.storage.is_loading {
            self.cancel_snapshot(keyspace, Purpose::Save);
            self.storage.saves.follows_flush = true;
            self.storage.is_due = true;
        }
    }

    fn shut_down(&mut self, keyspace: &mut Keyspace, how: Shutdown) -> bool {
        self.log.notice("A client asked for a shutdown");
        self.try_to_shut_down(keyspace, how)
    }
}
