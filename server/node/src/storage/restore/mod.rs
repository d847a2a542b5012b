//! Starting from a backup. It loads as an AOF does, with no deadline applied, and is then saved like any other data.

mod copy;
mod reading;
mod slots;

use std::io;
use std::path::Path;

use copy::{AofCopy, Feed};
use jiff::Timestamp;
use keelkv_backup::{Claim, Location, Restore, Share, Source, Taker, Target};
use keelkv_commands::Fields;
use keelkv_config::{Config, RestoredDeadlines};
use keelkv_keyspace::{Keyspace, Settings};
use keelkv_persistence::aof::Folder;
use keelkv_persistence::{Kind, about};

use super::Storage;
use super::load::Take;
use crate::Error;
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
    aof: Option<AofCopy>,
    /// In cluster mode.
    share: Option<Share>,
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
        if let Some(share) = self.share.as_ref().filter(|share| !share.owners.is_empty()) {
            fields.add("restore_shards", share.owners.join(","));
        }
    }
}

impl Storage {
    pub(super) fn is_restoring(&self) -> bool {
        self.restored.as_ref().is_some_and(|restored| restored.state == State::Loading)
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
        let restored = Restored {
            state: State::Done,
            url: asked.restore_from.clone(),
            time: Timestamp::UNIX_EPOCH,
            windows: String::new(),
            shifts_deadlines: asked.restore_deadlines == RestoredDeadlines::Shift,
            name: asked.restore_once.clone(),
            aof: None,
            share: None,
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
            None => plan(&asked).and_then(|restore| self.check_own_slots(restore.share.as_ref()).map(|()| restore)),
        };
        match planned {
            Ok(Restore { source, time, windows, warnings, share }) => {
                warnings.iter().for_each(|it| self.log.warning(format_args!("The restore goes on, though {it}")));
                // Shifted deadlines are in no stored byte.
                let is_copied =
                    asked.appendonly && asked.aof_use_rdb_preamble && !restored.shifts_deadlines && source.is_some();
                let (aof, feed) = is_copied.then(|| AofCopy::begin(self.aof_location())).transpose()?.unzip();
                let claim = share.as_ref().and_then(|share| share.claim.clone());
                self.storage.restored = Some(Restored { state: State::Loading, time, windows, aof, share, ..restored });
                self.begin_restoring_load(source, time, claim, keyspace.settings.clone(), feed.unwrap_or_default())?;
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
        source: Option<Source>,
        time: Timestamp,
        claim: Option<Claim>,
        settings: Settings,
        copy: Feed,
    ) -> io::Result<()> {
        let Some(source) = source else {
            self.log.notice(format_args!("Restoring {time}, when the other shards had all of the slots"));
            return self.begin_reading(Kind::Aof, Vec::new(), Vec::new(), |_| Ok(None)).map(drop);
        };
        let Source { series, manifest, .. } = &source;
        self.log.notice(format_args!("Restoring {time}, from the backup {} of {}", manifest.name, manifest.time));
        let paths = vec![series.url_of(&manifest.snapshot).into(), format!("{}/log", series.url()).into()];
        let lengths = vec![manifest.snapshot.bytes, source.log_bytes()];
        let read = move |take: Take| reading::read(&source, claim.as_ref(), settings, copy, take).map(|()| None);
        self.begin_reading(Kind::Aof, paths, lengths, read).map(drop)
    }

    /// The load must have been dropped, or its thread could be waiting for the loop.
    pub(super) fn end_restoring_load(&mut self, keyspace: &mut Keyspace, outcome: io::Result<()>) {
        self.report_load(Kind::Rdb, outcome.as_ref().err());
        let Some(restored) = &mut self.storage.restored else { return };
        let (action, mut aof) = (format!("restore from {}", restored.url), restored.aof.take());
        if let Err(error) = outcome {
            aof.into_iter().for_each(AofCopy::discard);
            let limits = match &restored.share {
                Some(share) if share.claim.is_none() => " A cluster node has no SWAPDB, and only cluster-databases.",
                _ => "",
            };
            let cause = io::Error::other(format!("{error}.{limits} {}", restored.windows));
            return self.storage.failure = Some(Error::trying_to(action)(cause));
        }
        let slots = restored.share.as_ref().map(|share| share.slots.clone());
        if let Some(dropped @ 1..) = slots.as_ref().map(|slots| slots::drop_other_keys(keyspace, slots)) {
            self.log.notice(format_args!("Dropped {dropped} keys of slots that were not this shard's"));
            aof.take().into_iter().for_each(AofCopy::discard);
        }
        if restored.shifts_deadlines {
            keyspace.postpone_deadlines(Timestamp::now().duration_since(restored.time).as_millis().max(0) as u64);
        }
        let keys: usize = keyspace.summaries().map(|database| database.keys).sum();
        let seconds = self.storage.last_load.began_at.elapsed().as_secs_f64();
        self.log.notice(format_args!("Restored {}: {keys} keys in {seconds:.3} seconds", restored.time));
        let keeps_files = self.config.appendonly || !self.config.save.is_empty();
        // No crash may leave the slots claimed and nothing to say that the data is missing, or the restore done and no slots.
        let saving = if keeps_files { self.record_restore(State::Saving) } else { Ok(()) };
        let claimed = saving.and_then(|()| self.take_slots(slots.as_ref()));
        if let Err(error) = claimed.and_then(|()| if keeps_files { Ok(()) } else { self.record_restore(State::Done) }) {
            aof.into_iter().for_each(AofCopy::discard);
            return self.storage.failure = Some(Error::trying_to(action)(error));
        }
        (self.storage.saves.is_ordered, self.storage.is_due) = (keeps_files && !self.config.appendonly, true);
        let copied = aof.map(|aof| aof.finish(self.rdb_format()));
        if let Some(Err(error)) = &copied {
            self.log.warning(format_args!("Cannot keep what was restored as an AOF: {error}"));
        }
        // With no copy, any AOF is written from memory before anything is served.
        self.end_first_load(keyspace, if matches!(copied, Some(Ok(()))) { Kind::Aof } else { Kind::Rdb });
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
    let taker = match config.restore_shard.as_str() {
        _ if !config.cluster_enabled => Taker::Standalone,
        "" => Taker::WholeCluster,
        name => Taker::Shard(name),
    };
    Restore::plan(location, &Target { time: config.restore_time, backup }, taker)
}
