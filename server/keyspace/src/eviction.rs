//! Choosing a key to evict.
//!
//! Each eviction examines a few more keys of every database and keeps the best candidates so far in a pool. The
//! samples follow a cursor round the table: since hash order is random, that is sampling without replacement, which
//! misses no cold key and reads neighbouring slots.
//!
//! The order of hash slots is not random: one may hold a million keys that are all in use. So in cluster mode each sample
//! draws its own slot, by its share of the keys, and follows that slot's cursor.

use keelkv_encodings::{Among, Cursor, Item};

use crate::{Entry, EvictionPolicy, Happening, Keyspace, Popularity};

const POOL_CANDIDATES: usize = 16;

#[derive(Default)]
pub(crate) struct Evictor {
    /// Sorted, with the best last.
    pool: Vec<Candidate>,
    cursors: Vec<Cursor>,
    /// The policy that the pool's scores are for.
    policy: EvictionPolicy,
}

struct Candidate {
    score: u64,
    database: usize,
    key: Box<[u8]>,
}

impl Evictor {
    fn offer(&mut self, score: u64, database: usize, key: &[u8]) {
        let is_full = self.pool.len() == POOL_CANDIDATES;
        if is_full && score <= self.pool[0].score {
            return;
        }
        if is_full {
            self.pool.remove(0);
        }
        let place = self.pool.partition_point(|candidate| candidate.score < score);
        self.pool.insert(place, Candidate { score, database, key: key.into() });
    }
}

impl Keyspace {
    /// Removes the key that the policy can best spare. Returns false if it can spare none.
    pub fn evict_one(&mut self) -> bool {
        let Some((database, key)) = self.choose_victim() else { return false };
        let entry = self.databases[database].tables.remove(&key).expect("the victim was just seen");
        self.stats.evicted_keys += 1;
        self.news().record(Happening::EVICTED, database, &key);
        self.removed(database, entry, self.settings.free_evicted);
        true
    }

    fn choose_victim(&mut self) -> Option<(usize, Box<[u8]>)> {
        match self.settings.policy {
            EvictionPolicy::NoEviction => None,
            EvictionPolicy::AllKeysRandom | EvictionPolicy::VolatileRandom => self.choose_at_random(),
            _ => {
                let mut evictor = std::mem::take(&mut self.evictor);
                let victim = self.choose_from_pool(&mut evictor);
                self.evictor = evictor;
                victim.map(|victim| (victim.database, victim.key))
            }
        }
    }

    fn among(&self) -> Among {
        if self.settings.policy.is_volatile() { Among::WithDeadline } else { Among::All }
    }

    fn evictable_keys(&self, database: usize) -> usize {
        self.databases[database].tables.count_shown(self.among())
    }

    fn choose_at_random(&self) -> Option<(usize, Box<[u8]>)> {
        let total: usize = (0..self.databases.len()).map(|database| self.evictable_keys(database)).sum();
        let mut rank = fastrand::choice(0..total)?;
        let database = (0..).find(|&database| {
            let keys = self.evictable_keys(database);
            rank.checked_sub(keys).inspect(|&rest| rank = rest).is_none()
        })?;
        self.databases[database].tables.sample(self.among()).map(|entry| (database, entry.key().into()))
    }

    fn choose_from_pool(&self, evictor: &mut Evictor) -> Option<Candidate> {
        if evictor.policy != self.settings.policy || evictor.cursors.is_empty() {
            let cursors = vec![Cursor::START; self.databases.len()];
            *evictor = Evictor { pool: Vec::new(), cursors, policy: self.settings.policy };
        }
        while self.sample_into(evictor) {
            while let Some(candidate) = evictor.pool.pop() {
                // A candidate may have been used, removed, hidden or made permanent since it was sampled.
                let entry = self.databases[candidate.database].tables.get(&candidate.key);
                let entry = entry.filter(|entry| !self.is_key_hidden(entry.key()));
                let is_evictable = |entry: &&Entry| self.among() == Among::All || entry.has_deadline();
                if entry.filter(is_evictable).is_some_and(|entry| self.score(entry) >= candidate.score) {
                    return Some(candidate);
                }
            }
        }
        None
    }

    /// Returns whether any key can be evicted.
    fn sample_into(&self, evictor: &mut Evictor) -> bool {
        let mut is_any = false;
        for database in (0..self.databases.len()).filter(|&database| self.evictable_keys(database) > 0) {
            if self.has_slots() {
                self.sample_slots_into(evictor, database);
            } else {
                self.sample_table_into(evictor, database);
            }
            is_any = true;
        }
        is_any
    }

    fn sample_table_into(&self, evictor: &mut Evictor, database: usize) {
        let table = self.databases[database].tables.whole();
        let (among, count) = (self.among(), self.settings.eviction_samples);
        let next = table.scan(evictor.cursors[database], among, count, |entry| {
            evictor.offer(self.score(entry), database, entry.key());
        });
        // The next samples load while this eviction and its command run.
        table.scan(next, among, count, Item::prefetch);
        evictor.cursors[database] = next;
    }

    fn sample_slots_into(&self, evictor: &mut Evictor, database: usize) {
        let draws = std::iter::from_fn(|| self.databases[database].tables.sample(self.among()));
        // Each loads while the next is drawn.
        let mut samples =
            draws.take(self.settings.eviction_samples.max(1)).inspect(|entry| entry.prefetch()).peekable();
        while let (Some(entry), _) = (samples.next(), samples.peek()) {
            evictor.offer(self.score(entry), database, entry.key());
        }
    }

    /// Higher for a key that is better to evict.
    fn score(&self, entry: &Entry) -> u64 {
        if self.settings.policy == EvictionPolicy::VolatileTtl {
            return u64::MAX - entry.deadline_ms().unwrap_or(u64::MAX);
        }
        match self.popularity(entry) {
            Popularity::IdleSeconds(seconds) => seconds.into(),
            Popularity::Frequency(frequency) => (u8::MAX - frequency).into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::NewDeadline;
    use crate::testing::{BOTH_MODES, key, keyspace};

    /// 4,000 keys in two databases. The even ones have deadlines, in order. The upper half has been used since.
    fn filled(policy: EvictionPolicy, mode: u64) -> Keyspace {
        let mut keyspace = keyspace(mode);
        keyspace.settings.policy = policy;
        for number in 0..4000 {
            let deadline =
                if number % 2 == 0 { NewDeadline::AtMs(1 << 40 | number as u64) } else { NewDeadline::Never };
            keyspace.db(number / 2 % 2).set_string(&key(number), b"v", deadline);
        }
        keyspace.now_ms = 10_000;
        (2000..4000).for_each(|number| assert!(keyspace.db(number / 2 % 2).touch(&key(number))));
        keyspace
    }

    fn evicted(keyspace: &mut Keyspace) -> Vec<usize> {
        (0..4000).filter(|&number| keyspace.db(number / 2 % 2).peek(&key(number)).is_none()).collect()
    }

    #[test]
    fn each_policy_evicts_the_keys_it_is_named_for() {
        for ((name, policy), mode) in EvictionPolicy::NAMES[..7].iter().flat_map(|it| BOTH_MODES.map(|mode| (it, mode)))
        {
            let mut keyspace = filled(*policy, mode);
            assert!((0..600).all(|_| keyspace.evict_one()));
            let evicted = evicted(&mut keyspace);
            let cold = evicted.iter().filter(|&&number| number < 2000).count();
            let expected_cold = if name.ends_with("random") { 240..=360 } else { 590..=600 };
            assert!(expected_cold.contains(&cold), "{name}: {cold}");
            assert_eq!(evicted.iter().all(|number| number % 2 == 0), policy.is_volatile(), "{name}");
        }
    }

    #[test]
    fn eviction_stops_when_the_policy_allows_no_more() {
        for ((name, policy), mode) in EvictionPolicy::NAMES.into_iter().flat_map(|it| BOTH_MODES.map(|mode| (it, mode)))
        {
            let mut keyspace = filled(policy, mode);
            while keyspace.evict_one() {}
            let expected =
                [("volatile", 2000), ("allkeys", 4000), ("no", 0)].into_iter().find(|case| name.starts_with(case.0));
            assert_eq!(Some(keyspace.stats.evicted_keys), expected.map(|case| case.1), "{name}");
        }
    }
}
