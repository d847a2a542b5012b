//! Loading: a thread reads the files and builds keys, and the loop adds them and replays commands between requests.

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use keelkv_commands::{Purpose, Recipient, Reload};
use keelkv_keyspace::{Freeing, Keyspace};
use keelkv_persistence::aof::Folder;
use keelkv_persistence::{Kind, Piece, TornTail, about, read_files, remove_abandoned};

use super::append::State;
use super::apply::Replayer;
use crate::event_loop::EventLoop;
use crate::host::Node;
use crate::{Error, process};

/// So that the tables which a damaged file asks for are no larger than the file.
const LEAST_BYTES_A_KEY: u64 = 10;
const QUEUED_PIECES: usize = 16;
const SLICE: Duration = Duration::from_millis(1);
/// Clients wait through a load this short, and are not told `-LOADING`.
const BRIEF: Duration = Duration::from_millis(250);
const PROGRESS_PERIOD: Duration = Duration::from_secs(2);

pub struct Load {
    pub kind: Kind,
    pub how: Reload,
    paths: Vec<PathBuf>,
    lengths: Vec<u64>,
    messages: mpsc::Receiver<Message>,
    /// `None` at start-up.
    client: Option<Recipient>,
    pub replayer: Replayer,
    /// How many more keys the files may say that they have, and be believed.
    pub believable_keys: u64,
    pub sized_databases: Vec<usize>,
    has_flushed: bool,
    reported_at: Instant,
}

/// Is given each piece, with its file's index and how much of that has been read.
pub type Take<'a> = &'a mut dyn FnMut(Piece, usize, u64) -> io::Result<()>;

enum Message {
    /// With its file's index, and how much of that has been read.
    Piece(Piece, usize, u64),
    End(io::Result<Option<TornTail>>),
}

/// Of the present load, or the last.
#[derive(Clone, Copy)]
pub struct LoadFigures {
    pub began_at: Instant,
    pub total_bytes: u64,
    pub loaded_bytes: u64,
    pub loaded_keys: u64,
    pub expired_keys: u64,
}

impl Default for LoadFigures {
    fn default() -> Self {
        Self { began_at: Instant::now(), total_bytes: 0, loaded_bytes: 0, loaded_keys: 0, expired_keys: 0 }
    }
}

impl LoadFigures {
    pub fn percent(&self) -> f64 {
        100.0 * self.loaded_bytes as f64 / self.total_bytes.max(1) as f64
    }
}

impl Load {
    pub fn release_spare_room(&mut self, keyspace: &mut Keyspace) {
        self.sized_databases.drain(..).for_each(|index| keyspace.db(index).release_spare_room());
    }
}

impl Node {
    /// Until when clients are left waiting, in the hope that the load is over by then.
    #[inline]
    pub fn brief_load_deadline(&self) -> Option<Instant> {
        let deadline = self.storage.is_loading.then(|| self.storage.last_load.began_at + BRIEF);
        deadline.filter(|&deadline| self.clock.turn < deadline)
    }

    /// The AOF if it is on and there is one, and otherwise the RDB file.
    pub fn begin_first_load(&mut self, keyspace: &mut Keyspace) -> io::Result<()> {
        if self.sentinel.is_some() {
            self.storage.is_starting_up = false;
            self.begin_serving();
            return Ok(());
        }
        if self.begin_restore_if_asked(keyspace)? {
            return Ok(());
        }
        let parts = if self.config.appendonly { Folder::read(self.aof_location())?.parts()? } else { Vec::new() };
        self.warn_of_unloaded_data(!parts.is_empty());
        if !parts.is_empty() {
            return self.begin_load(keyspace, Kind::Aof, parts, Reload::default(), None);
        }
        if self.storage.disk.length(&self.rdb_path())?.is_some() {
            return self.begin_load(keyspace, Kind::Rdb, vec![self.rdb_path()], Reload::default(), None);
        }
        self.end_first_load(keyspace, Kind::Rdb);
        Ok(())
    }

    pub fn has_aof_to_load(&self) -> bool {
        let parts = || Folder::read(self.aof_location()).and_then(|folder| folder.parts());
        self.config.appendonly && parts().is_ok_and(|parts| !parts.is_empty())
    }

    /// Both follow Redis's rule, and both usually mean that `appendonly` is not what it was.
    fn warn_of_unloaded_data(&self, loads_aof: bool) {
        let changed_at = |path: &PathBuf| path.metadata().and_then(|metadata| metadata.modified()).ok();
        let parts = Folder::read(self.aof_location()).and_then(|folder| folder.parts()).unwrap_or_default();
        let (aof_at, rdb_at) = (parts.iter().filter_map(changed_at).max(), changed_at(&self.rdb_path()));
        if !loads_aof && aof_at > rdb_at {
            self.log
                .warning("There is an AOF that is newer than any RDB file. It is not loaded, since appendonly is no");
        } else if loads_aof && rdb_at > aof_at {
            self.log
                .notice("The RDB file was saved after the AOF's last write. It is not loaded, since appendonly is yes");
        }
    }

    pub(super) fn reload_rdb(&mut self, keyspace: &mut Keyspace, client: Recipient, how: Reload) -> io::Result<()> {
        if how.saves_first {
            self.save_now(keyspace)?;
        }
        self.begin_load(keyspace, Kind::Rdb, vec![self.rdb_path()], how, Some(client))
    }

    pub(super) fn reload_aof(&mut self, keyspace: &mut Keyspace, client: Recipient) -> io::Result<()> {
        self.stop_snapshot(keyspace, Purpose::Rewrite);
        if self.storage.appender.state == State::Starting || !self.write_effects(keyspace) {
            return Err(io::Error::other("the AOF does not hold all of the data yet"));
        }
        let parts = Folder::read(self.aof_location())?.parts()?;
        self.begin_load(keyspace, Kind::Aof, parts, Reload { flushes_first: true, ..Reload::default() }, Some(client))
    }

    fn begin_load(
        &mut self,
        keyspace: &Keyspace,
        kind: Kind,
        paths: Vec<PathBuf>,
        how: Reload,
        client: Option<Recipient>,
    ) -> io::Result<()> {
        let disk = self.storage.disk.clone();
        // A missing file is found before any other has taken minutes to load.
        let length = |path: &PathBuf| disk.open(path).and_then(|_| disk.length(path)).map(Option::unwrap_or_default);
        let lengths = paths.iter().map(length).collect::<io::Result<Vec<_>>>()?;
        let (to_read, settings) = (paths.clone(), keyspace.settings.clone());
        let read = move |take: Take| read_files(&*disk, &to_read, kind, settings, take);
        let load = self.begin_reading(kind, paths, lengths, read)?;
        (load.how, load.client) = (how, client);
        Ok(())
    }

    /// `read` runs on another thread. `paths` only name what it reads.
    pub(super) fn begin_reading(
        &mut self,
        kind: Kind,
        paths: Vec<PathBuf>,
        lengths: Vec<u64>,
        read: impl FnOnce(Take) -> io::Result<Option<TornTail>> + Send + 'static,
    ) -> io::Result<&mut Load> {
        let ((sender, messages), notifier) = (mpsc::sync_channel(QUEUED_PIECES), self.storage.notifier.clone());
        let key_delay = Duration::from_micros(self.config.key_load_delay.into());
        thread::Builder::new().name("load".to_owned()).spawn(move || {
            let send = |message| {
                let sent = sender.send(message).map_err(|_| io::Error::other("the load was abandoned"));
                notifier.wake();
                sent
            };
            let outcome = read(&mut |piece, index, offset| {
                if let Piece::Keys(keys) = &piece {
                    thread::sleep(key_delay * keys.len() as u32);
                }
                send(Message::Piece(piece, index, offset))
            });
            _ = send(Message::End(outcome));
        })?;
        for (path, length) in paths.iter().zip(&lengths) {
            self.log.notice(format_args!("Loading {}: {length} bytes", path.display()));
        }
        self.storage.last_load = LoadFigures { total_bytes: lengths.iter().sum(), ..LoadFigures::default() };
        let believable_keys = self.storage.last_load.total_bytes / LEAST_BYTES_A_KEY;
        let (replayer, reported_at) = (Replayer::new(), Instant::now());
        (self.storage.is_loading, self.storage.is_due) = (true, true);
        Ok(self.storage.load.insert(Load {
            kind,
            how: Reload::default(),
            paths,
            lengths,
            messages,
            client: None,
            replayer,
            believable_keys,
            sized_databases: Vec::new(),
            has_flushed: false,
            reported_at,
        }))
    }

    fn drop_torn_tail(&self, torn: &TornTail, length: u64) -> io::Result<()> {
        let TornTail { path, offset } = torn;
        if !self.config.aof_load_truncated {
            return Err(about(path)(io::Error::other(format!(
                "at byte {offset}: Unexpected end of file reading the append only file. Cut the unfinished command with \
                 'keelkv --check FILE --fix', or set aof-load-truncated yes"
            ))));
        }
        // Claiming it fails if another server is still writing it.
        drop(self.storage.disk.claim(path)?);
        let kept = match torn.keep(&self.storage.disk) {
            Ok(copy) => format!("They are kept in {}", copy.display()),
            Err(error) => format!("They could not be kept: {error}"),
        };
        torn.cut(&*self.storage.disk)?;
        self.log.warning(format_args!(
            "{} was truncated in the middle of a command or transaction. Dropped its last {} bytes, from byte {offset}. {kept}",
            path.display(),
            length.saturating_sub(*offset)
        ));
        Ok(())
    }

    pub(super) fn end_first_load(&mut self, keyspace: &Keyspace, kind: Kind) {
        if let Err(error) = self.resume_replication(keyspace, kind == Kind::Aof) {
            return self.storage.failure = Some(Error::trying_to("start")(error));
        }
        match kind {
            Kind::Aof => {
                let resumed = self.resume_aof();
                self.end_start_up(resumed);
            }
            // The rewrite that turns it on ends the start-up.
            Kind::Rdb if self.config.appendonly => {}
            Kind::Rdb => self.end_start_up(Ok(())),
        }
    }

    pub(super) fn resume_aof(&mut self) -> io::Result<()> {
        let mut folder = Folder::read(self.aof_location())?;
        let increment = folder.resume()?;
        if !self.config.aof_disable_auto_gc {
            folder.remove_history().unwrap_or_else(|error| self.log.warning(format_args!("Cannot remove {error}")));
        }
        let ((base_bytes, increment_bytes), length) = (folder.sizes()?, increment.length());
        self.use_increment(increment);
        self.storage.appender.earlier_bytes = (base_bytes + increment_bytes).saturating_sub(length);
        self.storage.appender.state = State::On;
        self.storage.rewrites.base_bytes = base_bytes;
        Ok(())
    }

    /// `aof` says whether the AOF could be opened or created, if it is on.
    pub(super) fn end_start_up(&mut self, aof: io::Result<()>) {
        self.storage.is_starting_up = false;
        let is_full =
            |kind| matches!(kind, ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge);
        match aof {
            Ok(()) => {}
            Err(error) if is_full(error.kind()) => self.refuse_writes(&error, 0),
            Err(error) => return self.storage.failure = Some(Error::trying_to("start")(error)),
        }
        let is_rdb = |purpose: &str| {
            let name = &self.config.dbfilename;
            purpose == name
                || (purpose.starts_with("sync") && purpose.split_once('-').is_some_and(|(_, rest)| rest == name))
        };
        let of_rdb = remove_abandoned(&*self.storage.disk, self.config.dir.as_ref(), is_rdb);
        let of_aof = Folder::read(self.aof_location()).and_then(|folder| folder.remove_abandoned());
        for removed in [of_rdb, of_aof] {
            match removed {
                Ok(paths) => paths
                    .iter()
                    .for_each(|path| self.log.notice(format_args!("Removed {}, left by a crash", path.display()))),
                Err(error) => self.log.warning(format_args!("Cannot remove temporary files: {error}")),
            }
        }
        self.begin_serving();
    }

    fn begin_serving(&mut self) {
        (self.storage.is_loading, self.storage.is_due) = (false, true);
        self.announce_readiness();
        self.log.notice("Ready to accept connections");
        process::tell_supervisor(&self.config, "READY=1", &self.log);
    }
}

impl EventLoop {
    /// Returns whether there is more to do at once.
    pub(super) fn load_slice(&mut self) -> bool {
        let Some(mut load) = self.node.storage.load.take() else { return false };
        let (deadline, mut has_more) = (Instant::now() + SLICE, true);
        self.engine.set_time(self.node.clock.now_us());
        while has_more && Instant::now() < deadline {
            let ended = match load.messages.try_recv() {
                Ok(Message::Piece(piece, index, offset)) => {
                    self.node.storage.last_load.loaded_bytes = load.lengths[..index].iter().sum::<u64>() + offset;
                    self.flush_if_asked(&mut load);
                    self.apply(&mut load, piece, offset).map_err(about(&load.paths[index])).err().map(Err)
                }
                Ok(Message::End(outcome)) => Some(outcome),
                Err(_) => {
                    has_more = false;
                    None
                }
            };
            if let Some(outcome) = ended {
                self.end_load(load, outcome);
                return false;
            }
        }
        if load.reported_at.elapsed() >= PROGRESS_PERIOD {
            let figures = self.node.storage.last_load;
            self.node.log.notice(format_args!("Loading: {:.0}% of {} bytes", figures.percent(), figures.total_bytes));
            load.reported_at = Instant::now();
        }
        self.node.storage.load = Some(load);
        has_more
    }

    /// Not before the file has opened, and its version is known.
    fn flush_if_asked(&mut self, load: &mut Load) {
        if load.how.flushes_first && !std::mem::replace(&mut load.has_flushed, true) {
            let keyspace = &mut self.engine.keyspace;
            (0..keyspace.database_count()).for_each(|index| keyspace.flush(index, Freeing::Now));
            self.engine.flush_libraries();
        }
    }

    fn end_load(&mut self, mut load: Load, outcome: io::Result<Option<TornTail>>) {
        load.release_spare_room(&mut self.engine.keyspace);
        if self.node.storage.is_restoring() {
            drop(load);
            return self.node.end_restoring_load(&mut self.engine.keyspace, outcome.map(drop));
        }
        let outcome = outcome.and_then(|torn| {
            self.flush_if_asked(&mut load);
            let length = |torn: &TornTail| {
                load.paths.iter().position(|path| *path == torn.path).map_or(0, |at| load.lengths[at])
            };
            torn.map_or(Ok(()), |torn| self.node.drop_torn_tail(&torn, length(&torn)))
        });
        let (node, keyspace) = (&mut self.node, &self.engine.keyspace);
        node.report_load(load.kind, outcome.as_ref().err());
        if outcome.is_ok() {
            let source = if load.kind == Kind::Aof { "append only file" } else { "disk" };
            let keys: usize = keyspace.summaries().map(|database| database.keys).sum();
            let seconds = node.storage.last_load.began_at.elapsed().as_secs_f64();
            node.log.notice(format_args!("DB loaded from {source}: {keys} keys in {seconds:.3} seconds"));
            node.storage.saves.changes = keyspace.changes();
        }
        node.storage.is_due = true;
        match (load.client, outcome) {
            (None, Ok(())) => node.end_first_load(keyspace, load.kind),
            (None, Err(error)) => node.storage.failure = Some(Error::trying_to("start")(error)),
            // The next save would replace the files with the part that has loaded.
            (_, Err(error)) if load.has_flushed => node.storage.failure = Some(Error::trying_to("reload")(error)),
            (Some(client), outcome) => {
                let outcome = outcome.map_err(|error| format!("Cannot load {error}"));
                node.storage.answers.push((client, outcome.inspect_err(|cause| node.log.warning(cause))));
                node.storage.is_loading = false;
                if load.kind == Kind::Rdb && !(load.how.saves_first && load.how.flushes_first) && node.is_appending() {
                    node.restart_aof(&mut self.engine.keyspace);
                }
                self.review_storage();
                self.serve_waiters();
            }
        }
    }
}
