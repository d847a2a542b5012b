//! Stopping without losing data.

use std::io;
use std::time::Instant;

use keelkv_commands::{Purpose, Shutdown};
use keelkv_keyspace::Keyspace;

use super::append::State;
use super::writer::Sequel;
use crate::admin::Readiness;
use crate::host::Node;

impl Node {
    /// Returns whether the loop is to end.
    pub fn try_to_shut_down(&mut self, keyspace: &mut Keyspace, how: Shutdown) -> bool {
        self.admin.announce(Readiness::Stopping);
        self.log_replicas_left_behind();
        self.stamp_last_moment();
        self.stop_snapshot(keyspace, Purpose::Save);
        self.stop_snapshot(keyspace, Purpose::Rewrite);
        self.storage.is_due = true;
        let mut is_stored = false;
        // Part of the data must never replace all of it.
        let is_safe = self.storage.is_loading || {
            self.bookmark_aof(true);
            let appended = self.finish_aof(keyspace);
            let appended =
                appended.inspect_err(|error| self.log.warning(format_args!("Cannot finish the AOF: {error}")));
            let saves = how.saves.unwrap_or(!self.config.save.is_empty()) && self.sentinel.is_none();
            let is_saved = !saves || self.save_now(keyspace).is_ok();
            is_stored = appended.is_ok() && is_saved && (saves || self.config.appendonly);
            appended.is_ok() && is_saved
        };
        match (is_safe, how.is_forced) {
            (true, _) => {}
            (false, true) => self.log.warning("Exiting though some data is not on disk, as FORCE asks"),
            (false, false) => {
                self.log.warning("Some data is not on disk, so the server goes on. SHUTDOWN FORCE exits regardless")
            }
        }
        if is_stored {
            self.pledge_saved_data();
        }
        if is_safe || how.is_forced {
            self.stop_serving();
        }
        self.is_shutting_down
    }

    /// For when memory holds half of a script's writes: the AOF gets what came before, and no snapshot is taken.
    pub fn shut_down_without_data(&mut self, keyspace: &mut Keyspace) {
        self.stop_snapshot(keyspace, Purpose::Save);
        self.stop_snapshot(keyspace, Purpose::Rewrite);
        if self.is_appending() {
            self.write_effects(keyspace);
            self.sync_now(keyspace);
        }
        self.stop_serving();
    }

    /// The listeners close first, so that a client that reconnects at once is refused, and not accepted and dropped.
    fn stop_serving(&mut self) {
        self.listeners.close();
        self.log.notice("Now ready to exit, bye bye");
        self.is_shutting_down = true;
    }

    fn finish_aof(&mut self, keyspace: &mut Keyspace) -> io::Result<()> {
        self.check_aof_files(keyspace);
        if self.is_appending() {
            self.write_effects(keyspace);
            self.sync_now(keyspace);
        }
        let appender = &self.storage.appender;
        if appender.state == State::Off || (appender.state == State::On && appender.failure.is_none()) {
            return Ok(());
        }
        let began_at = Instant::now();
        let written = self.aof_order(keyspace, Sequel::Nowhere).write_keys(keyspace.all_keys());
        self.report_snapshot(Purpose::Rewrite, Some(&written), began_at.elapsed());
        // The shutdown may yet be refused.
        if self.is_appending() && (written.is_ok() || self.has_lost_increment()) {
            self.restart_aof(keyspace);
        }
        written.map(drop)
    }
}
