//! Starting from a backup. It loads as an AOF does, with no deadline applied, and is then saved like any other data.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use keelkv_backup::{Location, Restore, Target};
use keelkv_commands::Fields;
use keelkv_config::{Config, RestoredDeadlines};
use keelkv_keyspace::{Keyspace, Settings};
use keelkv_persistence::aof::{CommandReader, Commands, Folder, Record};
use keelkv_persistence::{Kind, Piece, about, read_snapshot};

use super::load::Take;
use crate::Error;
use crate::backups::read_stamp;
use crate::host::Node;
use crate::replication::PLEDGE_FILE;

/// `saving` while restored data is served but is not on disk, or `done`. Then comes the name from `restore-once`.
const STATE_FILE: &str = "restore.state";

pub struct Restored {
    state: State,
    url: String,
    time: Timestamp,
    windows: String,
    shifts_deadlines: bool,
    /// From `restore-once`.
    name: String,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Loading,
    Saving,
    Done,
}

impl State {
    fn name(self) -> &'static str {
        ["loading", "saving", "done"][self as usize]
    }
}

impl Restored {
    pub fn describe(&self, fields: &mut Fields) {
        fields.add("restore_state", self.state.name());
        if self.time > Timestamp::UNIX_EPOCH {
            fields.add("restore_time", self.time.to_string());
        }
    }
}

impl Node {
    /// Returns whether it has begun, or failed to. If not, the files are to be loaded as usual.
    pub(super) fn begin_restore_if_asked(&mut self, keyspace: &Keyspace) -> io::Result<bool> {
        let asked = self.config.clone();
        self.config.forget_restore();
        let text = self.storage.read_small_file(&asked.dir, STATE_FILE)?.unwrap_or_default();
        let mut words = text.split_whitespace();
        let (is_unsaved, earlier_name) = (words.next() == Some(State::Saving.name()), words.next());
        if asked.restore_from.is_empty() {
            let cause = "a restore ended before its data was saved. Restore again, or delete this file to start empty";
            return match is_unsaved && self.find_data()?.is_none() {
                true => Err(about(&Path::new(&asked.dir).join(STATE_FILE))(io::Error::other(cause))),
                false => Ok(false),
            };
        }
        let mut restored = Restored {
            state: State::Done,
            url: asked.restore_from.clone(),
            time: Timestamp::UNIX_EPOCH,
            windows: String::new(),
            shifts_deadlines: asked.restore_deadlines == RestoredDeadlines::Shift,
            name: asked.restore_once.clone(),
        };
        let data = self.find_data()?;
        if earlier_name == Some(&asked.restore_once) && (data.is_some() || !is_unsaved) {
            self.log.notice("The restore that restore-once names has been done here, and is not repeated");
            self.storage.restored = Some(restored);
            return Ok(false);
        }
        self.log.notice(format_args!("Looking for backups in {}", asked.restore_from));
        let planned = match data {
            Some(path) => {
                Err(io::Error::other(format!("that would overwrite {path}. Move it away, or choose an empty dir")))
            }
            None if asked.replicaof.is_some() => Err(io::Error::other("a replica would replace what it has restored")),
            None => plan(&asked),
        };
        match planned {
            Ok(restore) => {
                (restored.state, restored.time, restored.windows) =
                    (State::Loading, restore.time, restore.windows.clone());
                self.storage.restored = Some(restored);
                self.begin_restoring_load(restore, asked.restore_time, keyspace.settings.clone())?;
            }
            Err(error) => {
                self.storage.failure = Some(Error::trying_to(format!("restore from {}", restored.url))(error))
            }
        }
        Ok(true)
    }

    /// Whatever `appendonly` is: a later start could load either.
    fn find_data(&self) -> io::Result<Option<String>> {
        let aof = Folder::read(self.aof_location())?.parts()?;
        for path in aof.into_iter().chain([self.rdb_path(), Path::new(&self.config.dir).join(PLEDGE_FILE)]) {
            if self.storage.disk.length(&path)?.is_some() {
                return Ok(Some(path.display().to_string()));
            }
        }
        Ok(None)
    }

    fn begin_restoring_load(
        &mut self,
        restore: Restore,
        until: Option<Timestamp>,
        settings: Settings,
    ) -> io::Result<()> {
        let Restore { series, manifest, time, warnings, .. } = &restore;
        warnings.iter().for_each(|warning| self.log.warning(format_args!("The restore goes on, though {warning}")));
        self.log.notice(format_args!("Restoring {time}, from the backup {} of {}", manifest.name, manifest.time));
        let snapshot_path = PathBuf::from(series.url_of(&manifest.snapshot));
        let paths = vec![snapshot_path.clone(), format!("{}/log", series.url()).into()];
        let lengths = vec![manifest.snapshot.bytes, restore.log_bytes()];
        let read = move |take: Take| {
            read_snapshot(restore.snapshot(), settings, |piece, offset| take(piece, 0, offset))
                .map_err(about(&snapshot_path))?;
            let database = restore.manifest.database.to_string();
            let select = format!("*2\r\n$6\r\nSELECT\r\n${}\r\n{database}\r\n", database.len());
            read_log(select.as_bytes().chain(restore.log()), until.unwrap_or(Timestamp::MAX), take).map(|()| None)
        };
        self.begin_reading(Kind::Aof, paths, lengths, read)?.replayer.reads_stream = true;
        Ok(())
    }

    pub(super) fn end_restoring_load(&mut self, keyspace: &mut Keyspace, outcome: io::Result<()>) {
        self.report_load(Kind::Rdb, outcome.as_ref().err());
        let Some(restored) = &mut self.storage.restored else { return };
        let action = format!("restore from {}", restored.url);
        if let Err(error) = outcome {
            let cause = io::Error::other(format!("{error}. {}", restored.windows));
            return self.storage.failure = Some(Error::trying_to(action)(cause));
        }
        if restored.shifts_deadlines {
            keyspace.postpone_deadlines(Timestamp::now().duration_since(restored.time).as_millis().max(0) as u64);
        }
        let keys: usize = keyspace.summaries().map(|database| database.keys).sum();
        let seconds = self.storage.last_load.began_at.elapsed().as_secs_f64();
        self.log.notice(format_args!("Restored {}: {keys} keys in {seconds:.3} seconds", restored.time));
        let keeps_files = self.config.appendonly || !self.config.save.is_empty();
        if let Err(error) = self.record_restore(if keeps_files { State::Saving } else { State::Done }) {
            return self.storage.failure = Some(Error::trying_to(action)(error));
        }
        // An AOF is written before anything is served.
        (self.storage.saves.is_ordered, self.storage.is_due) = (keeps_files && !self.config.appendonly, true);
        self.end_first_load(keyspace, Kind::Rdb);
    }

    /// Call when all of the data is on disk.
    #[inline]
    pub(super) fn end_restore(&mut self) {
        if self.storage.restored.as_ref().is_some_and(|restored| restored.state == State::Saving)
            && let Err(error) = self.record_restore(State::Done)
        {
            self.log.warning(format_args!("Cannot record that the restore is done: {error}"));
        }
    }

    fn record_restore(&mut self, state: State) -> io::Result<()> {
        let Some(restored) = &mut self.storage.restored else { return Ok(()) };
        let (text, is_needed) =
            (format!("{} {}\n", state.name(), restored.name), state == State::Saving || !restored.name.is_empty());
        let (path, was_written) = (Path::new(&self.config.dir).join(STATE_FILE), restored.state == State::Saving);
        restored.state = state;
        match (is_needed, was_written) {
            (true, _) => self.storage.write_small_file(&self.config.dir, STATE_FILE, &text),
            (false, true) => self.storage.disk.remove(&path),
            (false, false) => Ok(()),
        }
    }
}

fn plan(config: &Config) -> io::Result<Restore> {
    let (has_endpoint, has_credentials) = (config.is_set("restore-endpoint"), config.is_set("restore-credentials"));
    let endpoint = if has_endpoint { &config.restore_endpoint } else { &config.backup_endpoint };
    let credentials = if has_credentials { &config.restore_credentials } else { &config.backup_credentials };
    let location =
        Location { url: config.restore_from.clone(), endpoint: endpoint.clone(), credentials: credentials.clone() };
    let backup = Some(config.restore_backup.clone()).filter(|name| !name.is_empty());
    Restore::plan(location, &Target { time: config.restore_time, backup })
}

/// A stamp follows the writes that it dates, so each waits here until one has come that is not too late.
fn read_log(log: impl Read, until: Timestamp, take: Take) -> io::Result<()> {
    let (mut reader, mut undated) = (CommandReader::new(log, 0), Vec::<Commands>::new());
    while let Some(mut commands) = reader.next_commands()? {
        let (mut dated_end, mut is_past) = (None, false);
        commands.for_each(&mut Vec::new(), |record, offset, words| {
            if let (Record::Command(_), [b"PING", note]) = (record, &words[..])
                && let Some(time) = read_stamp(note)
            {
                is_past |= time > until;
                dated_end = if is_past { dated_end } else { Some(offset) };
            }
            words.clear();
        });
        if let Some(offset) = dated_end {
            let rest = commands.split_off(offset);
            undated.drain(..).chain([commands]).try_for_each(|dated| take(Piece::Commands(dated), 1, offset))?;
            commands = rest;
        }
        if is_past {
            break;
        }
        undated.push(commands);
    }
    Ok(())
}
