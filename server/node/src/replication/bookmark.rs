//! Where in the stream the data on disk is, so that a restart can go on from there.
//!
//! An RDB file has it among its properties, under Redis's names. An AOF has it in annotations, which Redis passes over.

use std::io;

use keelkv_keyspace::Keyspace;
use keelkv_topology::history::{History, ReplicationId};
use keelkv_topology::quorum::{Charter, Stored};

use crate::host::Node;
use crate::tape::Tape;

const PROPERTIES: [&str; 4] = ["repl-id", "repl-offset", "repl-stream-db", "keelkv-charter"];
/// `#REPL:id offset database charter`, and `#REPL-AT:offset database` while the rest is the same.
const WHOLE: &str = "REPL:";
const PLACE: &str = "REPL-AT:";
/// It makes any earlier one void.
pub const NO_PLACE: &str = "#REPL:\r\n";

#[derive(Clone)]
pub struct Bookmark {
    id: ReplicationId,
    offset: u64,
    pub database: usize,
    pub charter: Charter,
}

impl Bookmark {
    pub fn among(properties: &[[String; 2]]) -> Option<Self> {
        let find = |name| properties.iter().find(|[known, _]| known == name).map_or("", |[_, value]| value.as_str());
        Self::parse(PROPERTIES.map(find))
    }

    fn parse([id, offset, database, charter]: [&str; 4]) -> Option<Self> {
        Some(Self {
            id: id.parse().ok()?,
            offset: offset.parse::<i64>().ok()?.try_into().ok()?,
            database: database.parse().unwrap_or(0),
            charter: charter.parse().unwrap_or_default(),
        })
    }
}

#[derive(Default)]
pub struct Bookmarks {
    /// The last in the files that were loaded at start-up.
    loaded: Option<Bookmark>,
    /// No command came after that.
    is_exact: bool,
    /// What the AOF's present file was last told, and where that ended in the log.
    noted: Option<(ReplicationId, Charter, u64)>,
}

impl Bookmarks {
    pub fn read_properties(&mut self, properties: &[[String; 2]]) {
        (self.loaded, self.is_exact) = (Bookmark::among(properties), true);
    }

    pub fn read_annotation(&mut self, text: &[u8]) {
        let text = String::from_utf8_lossy(text);
        if let Some(whole) = text.strip_prefix(WHOLE) {
            self.loaded = whole.split(' ').collect::<Vec<_>>().first_chunk().copied().and_then(Bookmark::parse);
            self.is_exact = true;
        } else if let (Some(place), Some(loaded)) = (text.strip_prefix(PLACE), &mut self.loaded) {
            let place =
                place.split_once(' ').and_then(|(offset, database)| offset.parse().ok().zip(database.parse().ok()));
            self.is_exact = place.inspect(|&place| (loaded.offset, loaded.database) = place).is_some();
        }
    }

    #[inline]
    pub fn read_command(&mut self) {
        self.is_exact = false;
    }

    /// Replicas may go on from the loaded data, so even a key that has expired must leave it by the stream.
    pub fn has_loaded_place(&self) -> bool {
        self.loaded.is_some()
    }

    pub(super) fn knows_history(&self, has_stream: bool) -> bool {
        has_stream || self.loaded.is_some()
    }

    /// Whether a restart from the log up to `log_offset` would know as much as quorum durability needs.
    pub(super) fn is_current(&self, log_offset: u64, charter: &Charter) -> bool {
        !charter.is_on() || self.noted.as_ref().is_some_and(|(_, noted, end)| noted == charter && *end == log_offset)
    }

    /// The AOF has a new file.
    pub fn begin_anew(&mut self) {
        self.noted = None;
    }
}

impl Node {
    pub fn bookmark_properties(&self) -> Vec<(&'static str, String)> {
        let (stream, charter) = (&self.effects.stream, self.replication.quorum.member.charter());
        let values =
            [self.replication.history.id.to_string(), stream.offset().to_string(), stream.database.to_string()];
        let values = values.into_iter().chain((charter.group != 0).then(|| charter.to_string()));
        PROPERTIES.into_iter().zip(values).filter(|_| self.replication.has_stream()).collect()
    }

    /// Under quorum durability it follows each turn's writes. Otherwise it is exact only if it `is_last`.
    pub fn bookmark_aof(&mut self, is_last: bool) {
        let (effects, replication) = (&mut self.effects, &mut self.replication);
        if !effects.log.is_on || !replication.has_stream() {
            return;
        }
        let (id, charter, stream) = (replication.history.id, replication.quorum.member.charter(), &effects.stream);
        let (offset, database) = (stream.offset(), stream.database);
        match &mut replication.bookmarks.noted {
            Some((noted_id, noted_charter, end)) if (*noted_id, &*noted_charter) == (id, charter) => {
                if is_last || (charter.is_on() && *end != effects.log.offset()) {
                    effects.log.append(format!("#{PLACE}{offset} {database}\r\n").as_bytes());
                    *end = effects.log.offset();
                }
            }
            noted => {
                effects.log.append(format!("#{WHOLE}{id} {offset} {database} {charter}\r\n").as_bytes());
                *noted = Some((id, charter.clone(), effects.log.offset()));
            }
        }
    }

    /// Call once the files have been loaded at start-up.
    pub fn resume_replication(&mut self, keyspace: &Keyspace, is_from_log: bool) -> io::Result<()> {
        let replication = &mut self.replication;
        let loaded = replication.bookmarks.loaded.clone().filter(|loaded| loaded.database < keyspace.database_count());
        replication.has_begun_empty = keyspace.is_empty() && loaded.is_none();
        if let Some(Bookmark { id, offset, database, .. }) = loaded {
            replication.history = History::new(id);
            self.effects.stream.restart_at(offset, database);
            self.effects.changed_offset = offset;
            // With writes after its bookmark, the data is at no known place in any stream.
            replication.backlog = replication.bookmarks.is_exact.then(|| Tape::starting_at(offset));
        }
        self.restart_member(loaded.map(|Bookmark { offset, charter, .. }| Stored { charter, offset, is_from_log }))?;
        match self.config.replicaof.clone() {
            Some((host, port)) => self.become_replica(host, port, false),
            None if self.replication.has_stream() && self.writes_stream() => self.branch_history(),
            None => {}
        }
        Ok(())
    }
}
