//! Who cares when a key changes: transactions that watch it, and blocked clients that wait for it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use ahash::AHashMap;
use keelkv_encodings::size_class;

use crate::{Db, Happening, Keyspace, News};

/// A blocked client's place in line. Lower tickets are served first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(pub u64);

/// One client's watch on one key. Give it back with [`Keyspace::unwatch`].
#[derive(Debug)]
#[must_use]
pub struct Watch {
    database: usize,
    key: Box<[u8]>,
    version: u64,
    memory_bytes: usize,
}

#[derive(Default)]
struct Interest {
    watches: usize,
    version: u64,
    waiters: BTreeSet<Ticket>,
    is_queued: bool,
}

#[derive(Default)]
pub(crate) struct Observers {
    /// By database. Empty when nobody watches or waits, which is all that a write then has to check.
    interests: BTreeMap<usize, AHashMap<Box<[u8]>, Interest>>,
    /// Keys that have changed while clients wait for them.
    ready: VecDeque<(usize, Box<[u8]>)>,
    pub news: News,
}

impl Watch {
    /// The memory that starting this watch took.
    pub fn memory_bytes(&self) -> usize {
        self.memory_bytes
    }
}

impl Interest {
    /// The memory of a key's record, which whoever is first to take an interest answers for.
    fn bytes_if_new(&self, key: &[u8]) -> usize {
        let is_new = self.watches == 0 && self.waiters.is_empty();
        // A map that has just doubled is seven sixteenths full.
        if is_new { size_of::<(Box<[u8]>, Self)>() * 16 / 7 + size_class(key.len()) } else { 0 }
    }

    fn signal(&mut self, database: usize, key: &[u8], ready: &mut VecDeque<(usize, Box<[u8]>)>) {
        self.version += 1;
        if !self.waiters.is_empty() && !self.is_queued {
            self.is_queued = true;
            ready.push_back((database, key.into()));
        }
    }
}

impl Observers {
    #[inline]
    pub fn key_changed(&mut self, database: usize, key: &[u8]) {
        self.news.record(Happening::CHANGED, database, key);
        if !self.interests.is_empty()
            && let Some(interest) = self.interests.get_mut(&database).and_then(|keys| keys.get_mut(key))
        {
            interest.signal(database, key, &mut self.ready);
        }
    }

    pub fn keys_changed(&mut self, database: usize, has_changed: impl Fn(&[u8]) -> bool) {
        for (key, interest) in self.interests.get_mut(&database).into_iter().flatten() {
            if has_changed(key) {
                interest.signal(database, key, &mut self.ready);
            }
        }
    }

    pub fn watched_keys(&self, database: usize) -> Vec<Box<[u8]>> {
        let interests = self.interests.get(&database).into_iter().flatten();
        interests.filter(|(_, interest)| interest.watches > 0).map(|(key, _)| key.clone()).collect()
    }

    fn get(&self, database: usize, key: &[u8]) -> Option<&Interest> {
        self.interests.get(&database)?.get(key)
    }

    /// Changes the interest in a key, keeping a record only while there is some.
    fn update<R>(&mut self, database: usize, key: &[u8], change: impl FnOnce(&mut Interest) -> R) -> R {
        let keys = self.interests.entry(database).or_default();
        let interest = keys.entry(key.into()).or_default();
        let result = change(interest);
        if interest.watches == 0 && interest.waiters.is_empty() {
            keys.remove(key);
            if keys.is_empty() {
                self.interests.remove(&database);
            } else if keys.len() < keys.capacity() / 8 {
                keys.shrink_to_fit();
            }
        }
        result
    }

    fn all(&self) -> impl Iterator<Item = &Interest> {
        self.interests.values().flat_map(|keys| keys.values())
    }
}

impl Db<'_> {
    pub fn watch(&mut self, key: &[u8]) -> Watch {
        // A key that is already past its deadline goes now, so that its removal does not count as a change.
        _ = self.find(key);
        let database = self.index();
        self.keyspace.observers.update(database, key, |interest| {
            let memory_bytes = interest.bytes_if_new(key) + size_class(key.len());
            interest.watches += 1;
            Watch { database, key: key.into(), version: interest.version, memory_bytes }
        })
    }
}

impl Keyspace {
    /// Whether the key has been written, removed or has expired since the watch began.
    pub fn has_changed(&mut self, watch: &Watch) -> bool {
        _ = self.db(watch.database).find(&watch.key);
        self.observers.get(watch.database, &watch.key).is_none_or(|interest| interest.version != watch.version)
    }

    pub fn unwatch(&mut self, watch: Watch) {
        self.observers.update(watch.database, &watch.key, |interest| interest.watches -= 1);
    }

    /// Returns the memory that the place in line takes.
    pub fn start_waiting(&mut self, database: usize, key: &[u8], ticket: Ticket) -> usize {
        const SHORTEST_LINE_BYTES: usize = 112;
        self.observers.update(database, key, |interest| {
            let line_bytes = if interest.waiters.is_empty() { SHORTEST_LINE_BYTES } else { 2 * size_of::<Ticket>() };
            let memory_bytes = interest.bytes_if_new(key) + line_bytes;
            interest.waiters.insert(ticket);
            memory_bytes
        })
    }

    pub fn stop_waiting(&mut self, database: usize, key: &[u8], ticket: Ticket) {
        self.observers.update(database, key, |interest| interest.waiters.remove(&ticket));
    }

    /// A database and a key in it that has changed while clients wait for it.
    #[inline]
    pub fn take_ready_key(&mut self) -> Option<(usize, Box<[u8]>)> {
        let (database, key) = self.observers.ready.pop_front()?;
        self.observers.update(database, &key, |interest| interest.is_queued = false);
        Some((database, key))
    }

    /// The first client in line for a key whose ticket is `from` or later.
    pub fn next_waiter(&self, database: usize, key: &[u8], from: Ticket) -> Option<Ticket> {
        self.observers.get(database, key)?.waiters.range(from..).next().copied()
    }

    pub fn watched_key_count(&self) -> usize {
        self.observers.all().filter(|interest| interest.watches > 0).count()
    }

    pub fn awaited_key_count(&self) -> usize {
        self.observers.all().filter(|interest| !interest.waiters.is_empty()).count()
    }
}
