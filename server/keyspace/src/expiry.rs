//! Active expiry: a sweep that removes the keys that are due, however few they are.
//!
//! Each segment of a table knows its earliest deadline, so the sweep passes over the others without loading a key. So
//! does each slot, and each run of slots.

use std::mem;

use keelkv_encodings::{Cursor, Item};

use crate::{Entry, Happening, Keyspace};

/// A step ends after about this many keys loaded or segments passed: some tens of microseconds.
const WORK_A_STEP: usize = 256;

#[derive(Default)]
pub(crate) struct Sweep {
    database: usize,
    cursor: Cursor,
    due: Vec<Entry>,
    /// Fields have a pass of their own, so that neither kind of backlog holds the other up.
    database_for_fields: usize,
}

impl Keyspace {
    /// Does a little of the sweep. Returns whether that ended a pass over every database.
    pub fn expire_step(&mut self) -> bool {
        let mut sweep = mem::take(&mut self.sweep);
        let mut work = 0;
        while work < WORK_A_STEP && sweep.database < self.databases.len() {
            let tables = &mut self.databases[sweep.database].tables;
            let (next, loaded) = tables.remove_due(sweep.cursor, self.now_ms, &mut sweep.due);
            sweep.due.drain(..).for_each(|entry| self.expired(sweep.database, entry));
            sweep.cursor = next;
            sweep.database += usize::from(next == Cursor::START);
            work += 1 + loaded;
        }
        work = 0;
        while work < WORK_A_STEP && sweep.database_for_fields < self.databases.len() {
            let done = self.db(sweep.database_for_fields).expire_some_fields();
            sweep.database_for_fields += usize::from(done.is_none());
            work += done.unwrap_or(1);
        }
        let is_done = sweep.database.min(sweep.database_for_fields) == self.databases.len();
        self.sweep = if is_done { Sweep::default() } else { sweep };
        is_done
    }

    /// Accounts for a key that has been taken out of its table because of its deadline.
    pub(crate) fn expired(&mut self, database: usize, entry: Entry) {
        self.stats.expired_keys += 1;
        self.news().record(Happening::EXPIRED, database, entry.key());
        self.removed(database, entry, self.settings.free_expired);
    }
}

#[cfg(test)]
mod tests {
    use crate::NewDeadline;
    use crate::testing::{BOTH_MODES, key, keyspace};

    #[test]
    fn one_pass_removes_exactly_the_keys_that_are_due() {
        for mut keyspace in BOTH_MODES.map(keyspace) {
            for number in 0..30_000 {
                let deadline = [NewDeadline::Never, NewDeadline::AtMs(1_000_000)][number % 2];
                let deadline = if number % 1000 == 0 { NewDeadline::AtMs(50) } else { deadline };
                keyspace.db(number % 3).set_string(&key(number), b"v", deadline);
            }
            for (now_ms, keys) in [(50, 30_000), (51, 29_970), (1_000_001, 14_970)] {
                keyspace.now_ms = now_ms;
                while !keyspace.expire_step() {}
                assert_eq!(keyspace.summaries().map(|summary| summary.keys).sum::<usize>(), keys);
                assert_eq!(keyspace.stats.expired_keys as usize, 30_000 - keys);
            }
        }
    }

    #[test]
    fn a_step_removes_at_most_a_segment_or_two() {
        for mut keyspace in BOTH_MODES.map(keyspace) {
            (0..50_000).for_each(|number| keyspace.db(0).set_string(&key(number), b"v", NewDeadline::AtMs(5)));
            keyspace.now_ms = 6;
            assert!(!keyspace.expire_step());
            assert!((1..2500).contains(&keyspace.stats.expired_keys));
        }
    }
}
