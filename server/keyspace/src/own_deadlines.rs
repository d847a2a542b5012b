//! Deadlines that a replica's own clients have set. Its primary knows nothing of them, and will send no deletion.

use keelkv_encodings::Item;

use crate::Keyspace;

const KEYS_A_STEP: usize = 64;

impl Keyspace {
    /// Call before a client's write, on a replica.
    pub fn begin_own_write(&mut self) {
        self.own_writes = Some(Vec::new());
    }

    pub fn end_own_write(&mut self) {
        for (index, key) in self.own_writes.take().into_iter().flatten() {
            let database = &mut self.databases[index];
            match database.tables.get(&key).and_then(|entry| entry.deadline_ms()) {
                Some(deadline_ms) => database.own_deadlines.insert(&key, deadline_ms as f64),
                None => database.own_deadlines.remove(&key),
            };
        }
    }

    /// How many such deadlines have yet to come.
    pub fn own_deadline_count(&self) -> usize {
        self.databases.iter().map(|database| database.own_deadlines.len()).sum()
    }

    /// As [`expire_step`](Self::expire_step), for those keys alone.
    pub fn expire_own_step(&mut self) -> bool {
        (0..KEYS_A_STEP).any(|_| !(0..self.databases.len()).any(|index| self.expire_first_own(index)))
    }

    /// Returns whether one was due.
    fn expire_first_own(&mut self, index: usize) -> bool {
        let database = &mut self.databases[index];
        let first = database.own_deadlines.range(0..database.own_deadlines.len().min(1)).next();
        let Some((key, time_ms)) = first.filter(|&(_, time_ms)| time_ms < self.now_ms as f64) else { return false };
        // With any other deadline, the primary has written it since.
        let place = database.tables.find(key).ok();
        let place = place.filter(|&place| database.tables.at(place).deadline_ms() == Some(time_ms as u64));
        database.own_deadlines.remove_range(0..1);
        if let Some(place) = place {
            let entry = database.tables.remove_at(place);
            self.expired(index, entry);
        }
        true
    }
}
