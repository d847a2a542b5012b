//! Putting what has been read into the keyspace.

use std::io;

use keelkv_commands::{Caller, Command, Session};
use keelkv_encodings::Item;
use keelkv_keyspace::{Keyspace, Upcoming};
use keelkv_persistence::aof::{Commands, Record};
use keelkv_persistence::rdb::StoredKey;
use keelkv_persistence::{Kind, Piece};
use keelkv_resp::{ReplyWriter, quote};

use super::load::{Load, LoadFigures};
use crate::check::check_commands;
use crate::event_loop::EventLoop;

/// As many keys as a core can be loading at once.
const PREFETCHED: usize = 32;

/// The client that an AOF's commands seem to come from.
pub struct Replayer {
    session: Session,
    reply: ReplyWriter,
}

impl Replayer {
    pub fn new() -> Self {
        Self { session: Session::for_replay(), reply: ReplyWriter::default() }
    }
}

impl EventLoop {
    /// The piece ends at `offset` in its file.
    pub(super) fn apply(&mut self, load: &mut Load, piece: Piece, offset: u64) -> io::Result<()> {
        let applied = match piece {
            Piece::File => {
                load.replayer = Replayer::new();
                Ok(())
            }
            Piece::Version(_) => Ok(()),
            Piece::Size { database, keys } => {
                self.expect_keys(load, database, keys);
                Ok(())
            }
            Piece::Properties(properties) => {
                if self.node.storage.is_starting_up {
                    self.node.replication.bookmarks.read_properties(&properties);
                }
                Ok(())
            }
            Piece::Keys(keys) => {
                // Later commands, of an AOF or of a primary, may still need the key or give it more time.
                let (node, replaces) = (&mut self.node, load.how.replaces_keys);
                let has_sequel = load.kind == Kind::Aof
                    || node.config.replicaof.is_some()
                    || node.replication.bookmarks.has_loaded_place();
                let placing = Placing { drops_expired: !has_sequel, replaces };
                add_keys(&mut self.engine.keyspace, keys, placing, &mut node.storage.last_load)
                    .map_err(|cause| format!("before byte {offset}: {cause}"))
            }
            Piece::Library(source) => self.engine.load_library(&mut self.node, &source, load.how.replaces_keys),
            Piece::Commands(commands) => {
                load.release_spare_room(&mut self.engine.keyspace);
                self.replay(&mut load.replayer, &commands)
            }
            Piece::Unfinished(commands) => check_commands(&commands, |_| {}),
        };
        self.engine.clear_away(&mut self.node);
        applied.and_then(|()| self.stay_in_container(load.kind)).map_err(io::Error::other)
    }

    /// A table that never has to split fills twice as fast.
    fn expect_keys(&mut self, load: &mut Load, database: u64, keys: u64) {
        load.believable_keys = match load.believable_keys.checked_sub(keys) {
            Some(rest) if database < self.engine.keyspace.database_count() as u64 => rest,
            _ => return,
        };
        self.engine.keyspace.db(database as usize).expect_keys(keys as usize);
        load.sized_databases.push(database as usize);
    }

    fn replay(&mut self, Replayer { session, reply }: &mut Replayer, commands: &Commands) -> Result<(), String> {
        let (mut words, mut requests, mut upcoming) = (Vec::new(), Vec::new(), Vec::new());
        let bookmarks = &mut self.node.replication.bookmarks;
        commands.for_each(&mut words, |record, offset, words| match record {
            Record::Annotation(text) => bookmarks.read_annotation(text),
            Record::Command(count) => {
                bookmarks.read_command();
                let range = words.len() - count..words.len();
                requests.push((Command::find_logged(&words[range.clone()]), range, offset));
            }
        });
        for group in requests.chunks(PREFETCHED) {
            upcoming.clear();
            for (command, range, _) in group {
                let words = &words[range.clone()];
                command
                    .iter()
                    .for_each(|command| command.list_upcoming(words, session.database, 2 * PREFETCHED, &mut upcoming));
            }
            self.engine.keyspace.prefetch(&upcoming);
            for (command, range, offset) in group {
                let mut caller = Caller { session, reply, host: &mut self.node };
                let replayed =
                    command.clone().and_then(|command| self.engine.replay(&mut caller, command, &words[range.clone()]));
                match replayed {
                    Err(cause) if command.is_ok() && self.node.config.aof_skip_failed_commands => {
                        self.node.log.warning(format_args!("Skipping the AOF's command at byte {offset}: {cause}"));
                    }
                    Err(cause) if command.is_ok() => {
                        return Err(format!("at byte {offset}: {cause}. With aof-skip-failed-commands it is skipped"));
                    }
                    replayed => replayed.map_err(|cause| format!("at byte {offset}: {cause}"))?,
                }
            }
        }
        Ok(())
    }

    /// Being killed halfway would say nothing of the cause. An AOF's later commands may need any key, so none can go.
    fn stay_in_container(&mut self, kind: Kind) -> Result<(), String> {
        while self.node.is_near_container_limit() {
            if kind == Kind::Aof || !self.engine.keyspace.evict_one() {
                return Err("the data does not fit in the cgroup's memory limit".to_owned());
            }
            self.engine.clear_away(&mut self.node);
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub struct Placing {
    pub drops_expired: bool,
    pub replaces: bool,
}

pub fn add_keys(
    keyspace: &mut Keyspace,
    keys: Vec<StoredKey>,
    placing: Placing,
    figures: &mut LoadFigures,
) -> Result<(), String> {
    let databases = keyspace.database_count();
    if let Some(StoredKey { database, .. }) = keys.iter().find(|key| key.database >= databases as u64) {
        return Err(format!("it has keys in database {database}, and 'databases' is only {databases}"));
    }
    let mut keys = keys.into_iter();
    while keys.len() > 0 {
        let coming = keys.as_slice().iter().take(PREFETCHED);
        let upcoming =
            coming.map(|key| Upcoming { database: key.database as usize, key: key.entry.key(), member: None });
        keyspace.prefetch(&upcoming.collect::<Vec<_>>());
        for StoredKey { database, entry, popularity } in keys.by_ref().take(PREFETCHED) {
            if placing.drops_expired && entry.deadline_ms().is_some_and(|deadline_ms| deadline_ms < keyspace.now_ms) {
                figures.expired_keys += 1;
                continue;
            }
            let mut db = keyspace.db(database as usize);
            match db.load(entry, popularity) {
                Ok(()) => {}
                Err(entry) if placing.replaces => db.put_used(entry, popularity),
                Err(entry) => {
                    let name = quote(&entry.key()[..entry.key().len().min(128)]);
                    return Err(format!("the key {name} is in database {database} already"));
                }
            }
            figures.loaded_keys += 1;
        }
    }
    Ok(())
}
