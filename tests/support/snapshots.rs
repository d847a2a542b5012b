//! Steering a server's snapshots.

use super::{Client, eventually};

impl Client {
    /// Snapshots that begin from now on stop before their first key.
    pub fn hold_snapshots(&mut self) {
        self.check("CONFIG SET rdb-key-save-delay 2000000000 -> OK");
    }

    /// Lets them go on, and waits for their end.
    pub fn finish_snapshots(&mut self) {
        self.check("CONFIG SET rdb-key-save-delay 0 -> OK");
        self.await_snapshots();
    }

    pub fn await_snapshots(&mut self) {
        eventually("snapshots end", || shows_no_snapshot(&self.call("INFO persistence").text()));
    }
}

/// Whether none runs or is scheduled.
pub fn shows_no_snapshot(info: &str) -> bool {
    ["rdb_bgsave_in_progress:0", "aof_rewrite_in_progress:0", "aof_rewrite_scheduled:0"]
        .iter()
        .all(|field| info.contains(field))
}
