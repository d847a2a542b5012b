//! Who cares when a key changes: transactions that watch it, and blocked clients that wait for it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use ahash::AHashMap;
use keelkv_encodings::size_class;

use crate::{Db, Keyspace};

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
}

impl Watch {
    /// The most memory that a watch on `key` allocates.
    pub fn most_bytes(key: &[u8]) -> usize {
        Interest::most_bytes(key) + size_class(key.len())
    }
}

impl Ticket {
    /// The most memory that a place in line for `key` allocates.
    pub fn most_bytes(key: &[u8]) -> usize {
        const SMALLEST_LINE_BYTES: usize = 112;
        Interest::most_bytes(key) + SMALLEST_LINE_BYTES
    }
}

impl Interest {
    /// A map that has just doubled is seven sixteenths full.
    fn most_bytes(key: &[u8]) -> usize {
        size_of::<(Box<[u8]>, Self)>() * 16 / 7 + size_class(key.len())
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
        let version = self.keyspace.observers.update(database, key, |interest| {
            interest.watches += 1;
            interest.version
        });
        Watch { database, key: key.into(), version }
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

    pub fn start_waiting(&mut self, database: usize, key: &[u8], ticket: Ticket) {
        self.observers.update(database, key, |interest| interest.waiters.insert(ticket));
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
