//! Saves, rewrites and loads, as traces show them.

use std::io;
use std::time::Duration;

use keelkv_commands::Purpose;
use keelkv_commands::admin::Detail::{Number, Text};
use keelkv_commands::admin::Work;
use keelkv_persistence::Kind;

use crate::host::Node;

impl Node {
    /// `outcome` has the file's size, and is `None` if it was cancelled.
    pub(super) fn report_snapshot(&self, purpose: Purpose, outcome: Option<&io::Result<u64>>, duration: Duration) {
        let name = if purpose == Purpose::Save { "rdb.save" } else { "aof.rewrite" };
        let details: &[_] = match outcome {
            Some(&Ok(bytes)) => &[("keelkv.outcome", Text("ok")), ("file.size", Number(bytes))],
            Some(Err(_)) => &[("keelkv.outcome", Text("failed"))],
            None => &[("keelkv.outcome", Text("cancelled"))],
        };
        let error = outcome.and_then(|outcome| outcome.as_ref().err());
        self.admin.report(&Work::ended(name, duration, details).failed_by(error));
    }

    pub(super) fn report_load(&self, kind: Kind, error: Option<&io::Error>) {
        let (name, load) = (if kind == Kind::Aof { "aof.load" } else { "rdb.load" }, &self.storage.last_load);
        let outcome = if error.is_none() { "ok" } else { "failed" };
        let details = [("keelkv.outcome", Text(outcome)), ("file.size", Number(load.total_bytes))];
        self.admin.report(&Work::ended(name, load.began_at.elapsed(), &details).failed_by(error));
    }
}
