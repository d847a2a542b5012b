//! Loading a primary's snapshot.
//!
//! It goes into a second keyspace, while the old data is still served. That is dropped early only if both would not fit.

use std::io;
use std::time::Instant;

use keelkv_keyspace::{Freeing, Keyspace};
use keelkv_persistence::{Piece, StagedFile};
use keelkv_topology::history::{History, ReplicationId};

use super::bookmark::Bookmark;
use super::upstream::Objection;
use crate::event_loop::EventLoop;
use crate::host::Node;
use crate::storage::{LoadFigures, Placing, add_keys};
use crate::tape::Tape;
use crate::{cgroup, process};
use keelkv_config::SnapshotLoading;

pub const RESTARTED_EMPTY: &str = "it seems to have restarted with no data. REPLICAOF copies it regardless";

pub struct Staging {
    id: ReplicationId,
    offset: u64,
    keyspace: Keyspace,
    libraries: Vec<Vec<u8>>,
    bookmark: Option<Bookmark>,
    /// What the two keyspaces may take together.
    most_bytes: usize,
    /// The old data has gone, or there was none.
    pub is_alone: bool,
    has_dropped_data: bool,
    figures: LoadFigures,
    began_at: Instant,
}

impl Node {
    pub(super) fn begin_staging(&mut self, old: &Keyspace, id: ReplicationId, offset: u64) {
        self.log.notice(format_args!("Full resync from master: {id}:{offset}"));
        let room_bytes =
            cgroup::memory_limit_bytes().map_or(process::system_memory_bytes(), |bytes| bytes as usize) / 2;
        let limit_bytes = Some(self.config.maxmemory as usize).filter(|&bytes| bytes > 0);
        let staging = Staging {
            id,
            offset,
            keyspace: Keyspace::like(old),
            libraries: Vec::new(),
            bookmark: None,
            most_bytes: limit_bytes.unwrap_or(room_bytes),
            is_alone: false,
            has_dropped_data: false,
            figures: LoadFigures::default(),
            began_at: self.clock.turn,
        };
        self.fetching().into_iter().next().expect("a report comes from a fetch").staging = Some(staging);
        self.storage.is_due = true;
    }

    fn staging(&mut self) -> Option<&mut Staging> {
        self.fetching()?.staging.as_mut()
    }

    /// The old data takes memory until the other thread has freed it.
    pub(super) fn must_free_before_loading(&mut self) -> bool {
        self.lazy_free.pending_bytes() > 0 && self.staging().is_some_and(|staging| staging.has_dropped_data)
    }

    pub(super) fn abandon_staging(&mut self, mut staging: Staging) {
        self.report_staging(staging.began_at, false);
        (0..staging.keyspace.database_count()).for_each(|index| staging.keyspace.flush(index, Freeing::Lazy));
        keelkv_commands::Host::free_garbage(self, &mut staging.keyspace);
        // With its old data gone it has none to serve, and none that may replace what is on disk.
        if !self.storage.lacks_data {
            self.storage.set_loading_from_primary(false);
        }
    }
}

impl EventLoop {
    pub(super) fn stage(&mut self, piece: Piece) -> io::Result<()> {
        let Some(staging) = self.node.staging() else { return Ok(()) };
        let has_keys = matches!(&piece, Piece::Keys(keys) if !keys.is_empty());
        match piece {
            Piece::Properties(properties) => staging.bookmark = Bookmark::among(&properties),
            Piece::Library(source) => staging.libraries.push(source),
            Piece::Keys(keys) => {
                let placing = Placing { drops_expired: false, replaces: false };
                add_keys(&mut staging.keyspace, keys, placing, &mut staging.figures).map_err(io::Error::other)?;
            }
            _ => {}
        }
        // Not for a snapshot with no key, which may yet be refused.
        if !has_keys {
            return Ok(());
        }
        let (is_alone, most_bytes) = (staging.is_alone, staging.most_bytes);
        let is_crowded = self.node.data_bytes() > most_bytes || self.node.is_near_container_limit();
        let is_empty = self.engine.keyspace.is_empty();
        if !is_alone && (is_empty || is_crowded || self.node.config.repl_diskless_load == SnapshotLoading::InPlaceOfOld)
        {
            self.clear_for_staging(is_empty);
        } else if is_alone && self.node.is_near_container_limit() {
            return Err(io::Error::other("its data does not fit in the cgroup's memory limit"));
        }
        Ok(())
    }

    fn clear_for_staging(&mut self, is_empty: bool) {
        let (node, keyspace) = (&mut self.node, &mut self.engine.keyspace);
        let Some(staging) = node.staging() else { return };
        (staging.is_alone, staging.has_dropped_data) = (true, !is_empty);
        let offset = staging.offset;
        node.storage.set_loading_from_primary(true);
        if is_empty {
            return;
        }
        node.log.notice("Flushing old data, to make room for the primary's");
        node.leave_history(keyspace);
        node.storage.lacks_data = true;
        node.replication.quorum.member.drop_data(offset);
        (0..keyspace.database_count()).for_each(|index| keyspace.flush(index, Freeing::Lazy));
        self.engine.clear_away(&mut self.node);
    }

    /// Returns whether the snapshot is now this server's data.
    pub(super) fn adopt_staging(&mut self, file: Option<StagedFile>) -> io::Result<bool> {
        let Some(fetching) = self.node.fetching() else { return Ok(false) };
        let (Some(staging), told) = (fetching.staging.take(), fetching.history) else { return Ok(false) };
        let Staging { id, offset, keyspace: staged, libraries, bookmark, figures, began_at, .. } = staging;
        let (node, keyspace) = (&mut self.node, &mut self.engine.keyspace);
        if node.would_be_wiped(keyspace, &told.unwrap_or(History::new(id)), staged.is_empty()) {
            node.report_staging(began_at, false);
            node.object(Objection::RestartedEmpty, RESTARTED_EMPTY);
            node.replication.upstream.iter_mut().for_each(|upstream| upstream.awaits_order = told.is_none());
            return Ok(false);
        }
        node.leave_history(keyspace);
        keyspace.replace_with(staged, if node.config.replica_lazy_flush { Freeing::Lazy } else { Freeing::Now });
        let (database, charter) = bookmark.map(|bookmark| (bookmark.database, bookmark.charter)).unwrap_or_default();
        node.effects.stream.restart_at(offset, database.min(keyspace.database_count() - 1));
        node.effects.changed_offset = offset;
        (node.replication.history, node.replication.backlog) = (History::new(id), Some(Tape::starting_at(offset)));
        node.adopt_charter(charter);
        node.note_synchronised(true);
        node.adopt_snapshot(keyspace, file, figures);
        self.engine.flush_libraries();
        let loaded = libraries.iter().try_for_each(|source| self.engine.load_library(&mut self.node, source, false));
        self.engine.clear_away(&mut self.node);
        self.node.report_staging(began_at, loaded.is_ok());
        if let Err(cause) = loaded {
            self.node.replication.backlog = None;
            self.node.replication.quorum.member.drop_data(u64::MAX);
            return Err(io::Error::other(cause));
        }
        self.node
            .log
            .notice(format_args!("MASTER <-> REPLICA sync: Finished with success, with {} keys", figures.loaded_keys));
        Ok(true)
    }
}

impl Node {
    /// The data is about to stop being what the stream so far has made.
    fn leave_history(&mut self, keyspace: &mut Keyspace) {
        self.drop_replicas_if(|_| true);
        self.cancel_snapshots(keyspace);
        self.forget_unshipped();
        self.abandon_uncommitted();
        self.effects.stream.consume();
        let replication = &mut self.replication;
        (replication.backlog, replication.synced_offset, replication.syncing) = (None, 0, None);
        replication.generation += 1;
        replication.quorum.forget_commits();
    }
}
