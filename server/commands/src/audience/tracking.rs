//! Client-side caching: telling clients when keys that they may have cached change.
//!
//! Keys are tracked by name, whatever their database. A client either has each key that it reads remembered until that
//! next changes, or is told of every change to keys with its prefixes.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::ops::Bound;
use std::rc::Rc;

use ahash::AHashMap;
use keelkv_encodings::size_class;

use super::prefixes::{self, Prefix, Prefixes};
use super::push::{Kind, Push, Recipient};
use crate::prelude::*;
use crate::{Host, Session, Settings};

/// Keys forgotten at a time when the table is over its limit, as after that has been lowered.
const MOST_FORGOTTEN_AT_ONCE: usize = 256;

/// The table counts against `maxmemory`, and even a missing key's name can be huge. So it has only a share of that.
const SHARES_OF_MEMORY: usize = 10;
const LEAST_LIMIT_BYTES: usize = 1 << 20;
const MOST_LIMIT_BYTES: usize = 1 << 30;

type Key = Box<[u8]>;

/// The name, a place in a tree, and a set of its readers.
fn remembered_bytes(key: &[u8]) -> usize {
    size_class(key.len()) + 200
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TrackingMode {
    EveryRead,
    /// Only the request after `CLIENT CACHING YES`.
    OptIn,
    /// All but the request after `CLIENT CACHING NO`.
    OptOut,
    Broadcast,
}

pub(super) struct Tracker {
    client: Recipient,
    pub redirection: Option<Recipient>,
    pub has_lost_redirection: bool,
    pub skips_own_writes: bool,
    /// In order.
    pub prefixes: Vec<Prefix>,
}

#[derive(Default)]
pub(crate) struct Tracking {
    /// 0 is no limit.
    most_keys: usize,
    /// For the keys, and as much again for the prefixes.
    pub(super) most_bytes: usize,
    /// By client id.
    pub(super) trackers: AHashMap<u64, Tracker>,
    /// Who has read each key. That may name clients that no longer track.
    readers: BTreeMap<Key, BTreeSet<u64>>,
    reader_count: usize,
    key_bytes: usize,
    /// Forgetting goes round the table, so that it favours no key.
    last_forgotten: Key,
    pub(super) prefixes: Prefixes,
    /// By prefix, the keys that the present request has changed, each with its writer if it has only one.
    broadcasts: BTreeMap<Prefix, BTreeMap<Key, Option<u64>>>,
    has_lost_all_keys: bool,
}

impl Tracking {
    pub fn obey(&mut self, settings: &Settings) {
        let share_bytes = settings.maxmemory_bytes.unwrap_or(usize::MAX) / SHARES_OF_MEMORY;
        (self.most_keys, self.most_bytes) =
            (settings.tracked_keys, share_bytes.clamp(LEAST_LIMIT_BYTES, MOST_LIMIT_BYTES));
    }

    #[inline]
    pub fn is_in_use(&self) -> bool {
        !self.trackers.is_empty()
    }

    /// Clients, keys, their readers, and prefixes.
    pub fn counts(&self) -> [usize; 4] {
        [self.trackers.len(), self.readers.len(), self.reader_count, self.prefixes.len()]
    }

    pub fn prefix_table_bytes(&self) -> usize {
        self.prefixes.memory_bytes
    }

    pub(super) fn start(&mut self, session: &mut Session, mode: TrackingMode, prefixes: &[Bytes]) -> &mut Tracker {
        session.tracking = Some(mode);
        let tracker = self.trackers.entry(session.id).or_insert_with(|| Tracker {
            client: session.recipient(),
            redirection: None,
            has_lost_redirection: false,
            skips_own_writes: false,
            prefixes: Vec::new(),
        });
        self.prefixes.add(session.id, prefixes, &mut tracker.prefixes);
        session.prefix_bytes = prefixes::client_bytes(&tracker.prefixes);
        tracker
    }

    pub fn stop(&mut self, session: &mut Session) {
        (session.tracking, session.has_caching_choice, session.prefix_bytes) = (None, false, 0);
        let Some(tracker) = self.trackers.remove(&session.id) else { return };
        self.prefixes.remove(session.id, tracker.prefixes);
        if self.trackers.is_empty() {
            *self = Self { most_keys: self.most_keys, most_bytes: self.most_bytes, ..Self::default() };
        }
    }

    fn remember(&mut self, key: &[u8], id: u64) {
        let readers = match self.readers.get_mut(key) {
            Some(readers) => readers,
            None => {
                self.key_bytes += remembered_bytes(key);
                self.readers.entry(key.into()).or_default()
            }
        };
        if !readers.insert(id) {
            return;
        }
        self.reader_count += 1;
        // Otherwise a key that never changes would keep the id of every client that ever read it.
        if readers.len() > 2 * self.trackers.len() {
            self.reader_count -= readers.extract_if(.., |id| !self.trackers.contains_key(id)).count();
        }
    }

    pub fn invalidate(&mut self, key: &[u8], writer: Option<u64>, host: &mut dyn Host) {
        for prefix in self.prefixes.of_key(key) {
            let only_writer = self.broadcasts.entry(Rc::clone(prefix)).or_default().entry(key.into()).or_insert(writer);
            *only_writer = only_writer.filter(|&earlier| Some(earlier) == writer);
        }
        self.forget_key(key, writer, host);
    }

    fn forget_key(&mut self, key: &[u8], writer: Option<u64>, host: &mut dyn Host) {
        let Some((key, readers)) = self.readers.remove_entry(key) else { return };
        self.reader_count -= readers.len();
        self.key_bytes -= remembered_bytes(&key);
        let push = Rc::new(Push(Kind::Invalidation(Some(vec![key]))));
        for id in readers {
            // One that has prefixes has changed its mode since it read the key.
            let is_interested = |tracker: &&mut Tracker| tracker.prefixes.is_empty() && !tracker.skips(writer);
            self.trackers.get_mut(&id).filter(is_interested).into_iter().for_each(|tracker| tracker.send(&push, host));
        }
    }

    /// Clients are told once, when the request ends, however many databases it flushes.
    pub fn invalidate_all(&mut self) {
        self.has_lost_all_keys = self.is_in_use();
    }

    /// Sends what has gathered during a request.
    pub fn finish(&mut self, host: &mut dyn Host) {
        if mem::take(&mut self.has_lost_all_keys) {
            (self.readers, self.reader_count, self.key_bytes) = (BTreeMap::new(), 0, 0);
            let push = Rc::new(Push(Kind::Invalidation(None)));
            self.trackers.values_mut().for_each(|tracker| tracker.send(&push, host));
        }
        for (prefix, keys) in mem::take(&mut self.broadcasts) {
            let to_all = Rc::new(Push(Kind::Invalidation(Some(keys.keys().cloned().collect()))));
            for id in self.prefixes.listeners(&prefix) {
                let Some(tracker) = self.trackers.get_mut(id) else { continue };
                if !keys.values().any(|&writer| tracker.skips(writer)) {
                    tracker.send(&to_all, host);
                    continue;
                }
                let of_others: Vec<_> =
                    keys.iter().filter(|key| !tracker.skips(*key.1)).map(|key| key.0.clone()).collect();
                if !of_others.is_empty() {
                    tracker.send(&Rc::new(Push(Kind::Invalidation(Some(of_others)))), host);
                }
            }
        }
        self.keep_to_limit(host, MOST_FORGOTTEN_AT_ONCE);
    }

    fn keep_to_limit(&mut self, host: &mut dyn Host, most_forgotten: usize) {
        for _ in 0..most_forgotten {
            if !(1..self.readers.len()).contains(&self.most_keys) && self.key_bytes <= self.most_bytes {
                return;
            }
            self.forget_next(host);
        }
    }

    fn forget_next(&mut self, host: &mut dyn Host) {
        let later = self.readers.range::<Key, _>((Bound::Excluded(&self.last_forgotten), Bound::Unbounded));
        let Some(key) = later.chain(&self.readers).next().map(|(key, _)| key.clone()) else { return };
        self.forget_key(&key, None, host);
        self.last_forgotten = key;
    }
}

impl Tracker {
    fn skips(&self, writer: Option<u64>) -> bool {
        self.skips_own_writes && writer == Some(self.client.id)
    }

    fn send(&mut self, push: &Rc<Push>, host: &mut dyn Host) {
        if !host.push(self.redirection.unwrap_or(self.client), push)
            && let Some(redirection) = self.redirection
        {
            self.has_lost_redirection = true;
            host.push(self.client, &Rc::new(Push(Kind::BrokenRedirection(redirection.id))));
        }
    }
}

impl Call<'_> {
    /// For a client that tracks, once its command has run.
    #[cold]
    pub fn track_read_keys(&mut self, mode: TrackingMode) {
        let is_tracked = match mode {
            TrackingMode::EveryRead => true,
            TrackingMode::OptIn => self.session.has_caching_choice,
            TrackingMode::OptOut => !self.session.has_caching_choice,
            TrackingMode::Broadcast => false,
        };
        // A script's own commands say which keys it reads.
        if !is_tracked
            || !self.command.flags.contains(Flags::READONLY)
            || self.command.categories.contains(Categories::SCRIPTING)
        {
            return;
        }
        let (tracking, mut count) = (&mut self.server.audience.tracking, 0);
        // Just after the limit is lowered, a read only keeps the table from growing.
        let most_bytes = tracking.most_bytes.max(tracking.key_bytes);
        for position in self.command.key_specs.iter().filter_map(|spec| spec.keys.positions(self.words)).flatten() {
            tracking.remember(self.words[position], self.session.id);
            count += 1;
        }
        tracking.keep_to_limit(self.host, count);
        while tracking.key_bytes > most_bytes {
            tracking.forget_next(self.host);
        }
    }
}
