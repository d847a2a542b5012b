//! Which writes wait for a snapshot. They wait before they start, so no client sees half of one.

use crate::databases::Selection;
use crate::prelude::*;
use crate::{Caller, Engine};

impl Engine {
    #[cold]
    pub(crate) fn must_wait_for_snapshot(&mut self, caller: &Caller, command: &Command, words: &[Bytes]) -> bool {
        let mut selection = Selection { current: caller.session.database, count: self.server.database_count };
        let queued = match &caller.session.transaction {
            _ if !self.server.admits(caller.session) => return false,
            None => return self.write_must_wait(caller, selection.current, command, words),
            Some(transaction) if command.name == "exec" && !transaction.has_failed => &transaction.queued,
            Some(_) => return false,
        };
        queued.iter().any(|(command, request)| {
            let words = request.words();
            selection.follow(command, &words);
            self.write_must_wait(caller, selection.current, command, &words)
        })
    }

    fn write_must_wait(&mut self, caller: &Caller, database: usize, command: &Command, words: &[Bytes]) -> bool {
        // A script may write any key that it declares.
        if !command.flags.contains(Flags::WRITE) && !command.runs_script() {
            return false;
        }
        // What is evicted or flushed is not freed until it is saved, so the room that it makes is not there yet.
        let excess_bytes = self.keyspace.snapshot_excess_bytes();
        if command.flags.contains(DENYOOM)
            && excess_bytes > 0
            && self
                .server
                .settings
                .maxmemory_bytes
                .is_some_and(|limit| caller.host.counted_bytes() + excess_bytes > limit)
        {
            return true;
        }
        let mut db = self.keyspace.db(database);
        command.key_specs.iter().filter(|spec| !spec.flags.contains(RO)).any(|spec| {
            // `SET`, `RENAME`, `EXPIRE` and their kin leave the value itself as it is.
            let edits_value = spec.flags.contains(RW)
                && !(spec.flags.contains(VARIABLE_FLAGS) && command.categories.contains(Categories::STRING))
                && !command.categories.contains(Categories::KEYSPACE);
            spec.keys.positions(words).into_iter().flatten().any(|position| db.must_wait(words[position], edits_value))
        })
    }
}
