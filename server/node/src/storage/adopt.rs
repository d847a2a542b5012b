//! When the data is replaced by a primary's, so are the files.

use std::time::Instant;

use keelkv_commands::Purpose;
use keelkv_keyspace::Keyspace;
use keelkv_persistence::StagedFile;

use super::append::State;
use super::{LoadFigures, Storage};
use crate::host::Node;

impl Storage {
    pub fn set_loading_from_primary(&mut self, is_loading: bool) {
        if self.is_reading_files() {
            return;
        }
        if is_loading && !self.is_loading {
            self.last_load = LoadFigures { began_at: Instant::now(), ..LoadFigures::default() };
        }
        (self.is_loading, self.is_due) = (is_loading, true);
    }
}

impl Node {
    /// They would be of data that is about to go, and would keep it in memory.
    pub fn cancel_snapshots(&mut self, keyspace: &mut Keyspace) {
        // Or it could finish after the new file has been put in its place.
        self.stop_snapshot(keyspace, Purpose::Save);
        [Purpose::Rewrite, Purpose::Sync, Purpose::Backup, Purpose::Export]
            .into_iter()
            .for_each(|purpose| self.cancel_snapshot(keyspace, purpose));
        keyspace.abort_snapshot();
    }

    /// The keyspace has been replaced. `file` is what it was loaded from, and is synced.
    pub fn adopt_snapshot(&mut self, keyspace: &mut Keyspace, file: Option<StagedFile>, figures: LoadFigures) {
        self.storage.lacks_data = false;
        self.storage.set_loading_from_primary(false);
        self.storage.last_load = figures;
        let is_wanted = !self.config.rdb_del_sync_files || !self.config.save.is_empty() || self.config.appendonly;
        match file.filter(|_| is_wanted).map(|file| file.rename(&self.rdb_path())) {
            Some(Ok(())) => self.storage.saves.changes = keyspace.changes(),
            Some(Err(error)) => self.log.warning(format_args!("Cannot keep the primary's snapshot: {error}")),
            None => {}
        }
        if self.storage.appender.state != State::Off {
            self.restart_aof(keyspace);
        }
    }
}
