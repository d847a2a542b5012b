//! The stream of effects: the commands that would repeat every change, exactly, on a copy of the data.
//!
//! A write that changed anything stands for itself, unless its result depends on the time, on chance or on waiting.
//! Then its handler gives [other words](Call::log_as). A key that expires or is evicted becomes a deletion.

use keelkv_encodings::hash_slot;
use keelkv_keyspace::{Freeing, Keyspace, Removal};
use keelkv_topology::cluster::Slots;

use crate::Journal;
use crate::prelude::*;

#[derive(Default)]
pub struct Effects {
    /// For the AOF.
    pub log: Journal,
    /// For replicas. It has messages too, and on a replica it is the primary's own, byte for byte.
    pub stream: Journal,
    /// Where the stream's last change to the data ends.
    pub changed_offset: u64,
    /// While slots are moving to another node.
    pub export: Option<Box<Export>>,
    pub(crate) readers: Readers,
    has_unit_changed_data: bool,
    writes: u64,
}

/// The effects on some slots.
pub struct Export {
    slots: Slots,
    pub journal: Journal,
}

impl Export {
    #[cold]
    fn add(&mut self, database: usize, words: &[Bytes]) {
        let key = Command::find(words).and_then(|command| command.routing_keys(words).next());
        if key.is_some_and(|key| self.slots.contains(hash_slot(key))) {
            self.journal.add(database, words);
        }
    }
}

/// Those that a script has not left out.
#[derive(Clone, Copy)]
pub(crate) struct Readers {
    pub log: bool,
    pub stream: bool,
}

impl Default for Readers {
    fn default() -> Self {
        Self { log: true, stream: true }
    }
}

impl Effects {
    /// How many of its commands have come from clients, and not from expiry or eviction.
    #[inline]
    pub fn writes(&self) -> u64 {
        self.writes
    }

    #[inline]
    pub fn memory_bytes(&self) -> usize {
        self.log.memory_bytes() + self.stream.memory_bytes()
    }

    pub fn begin_export(&mut self, slots: Slots) {
        self.export = Some(Box::new(Export { slots, journal: Journal::default() }));
    }

    #[inline]
    fn add(&mut self, database: usize, words: &[Bytes], readers: Readers) {
        if self.log.is_on && readers.log {
            self.log.add(database, words);
        }
        if self.stream.is_on && readers.stream {
            self.stream.add(database, words);
            self.has_unit_changed_data = true;
        }
        if let Some(export) = &mut self.export {
            export.add(database, words);
        }
    }

    #[inline]
    pub(crate) fn end_unit(&mut self) {
        self.log.end_unit();
        self.stream.end_unit();
        self.export.iter_mut().for_each(|export| export.journal.end_unit());
        if std::mem::take(&mut self.has_unit_changed_data) {
            self.changed_offset = self.stream.offset();
        }
    }

    /// Takes back what the present request has done so far.
    pub(crate) fn abandon_unit(&mut self) {
        self.log.abandon_unit();
        self.stream.abandon_unit();
        self.export.iter_mut().for_each(|export| export.journal.abandon_unit());
    }

    /// For keys that have gone between requests.
    pub(crate) fn add_removals(&mut self, keyspace: &mut Keyspace) {
        self.add_removals_then(keyspace, Self::end_unit);
    }

    fn add_removals_then(&mut self, keyspace: &mut Keyspace, after_each: fn(&mut Self)) {
        let name = deletion(keyspace.settings.free_expired);
        for Removal { database, key, fields } in keyspace.take_removals() {
            if fields.is_empty() {
                self.add(database, &[name, &key], Readers::default());
            } else {
                self.add(
                    database,
                    &[&b"HDEL"[..], &key].into_iter().chain(fields.iter().map(|field| &**field)).collect::<Vec<_>>(),
                    Readers::default(),
                );
            }
            after_each(self);
        }
    }
}

fn deletion(freeing: Freeing) -> Bytes<'static> {
    if freeing == Freeing::Lazy { b"UNLINK" } else { b"DEL" }
}

impl Call<'_> {
    /// Whether anything reads the stream, for a handler that would have to gather its words.
    #[inline]
    pub fn is_logging(&self) -> bool {
        self.db.keyspace.reports_removals
    }

    /// Puts a command in the stream, in place of the request.
    #[inline]
    pub fn log_as(&mut self, words: &[Bytes]) {
        if self.is_logging() {
            self.log_removals();
            let effects = self.host.effects();
            effects.add(self.db.index(), words, effects.readers);
            effects.writes += 1;
            self.is_logged = true;
        }
    }

    /// For a request that changes nothing, but that replicas are to run too.
    #[inline]
    pub fn pass_on(&mut self) {
        self.pass_on_as(self.words);
    }

    #[inline]
    pub fn pass_on_as(&mut self, words: &[Bytes]) {
        if self.is_logging()
            && let effects = self.host.effects()
            && effects.stream.is_on
            && effects.readers.stream
        {
            effects.stream.add(self.db.index(), words);
        }
    }

    /// As [`log_as`](Self::log_as), with a number after the words.
    #[inline]
    pub fn log_with_number(&mut self, words: &[Bytes], number: impl itoa::Integer) {
        if self.is_logging() {
            self.log_as(&[words, &[itoa::Buffer::new().format(number).as_bytes()]].concat());
        }
    }

    /// Logs what has expired under the command, which comes before the command's own effect.
    #[inline]
    pub fn log_removals(&mut self) {
        if self.db.keyspace.has_removals() {
            self.host.effects().add_removals_then(self.db.keyspace, |_| {});
        }
    }

    /// Likewise, for a read that meets keys by chance. They have nothing to do with each other, and may be of several
    /// slots, so they make no transaction unless the command is in one.
    pub fn log_removals_apart(&mut self) {
        if self.may_wait && self.db.keyspace.has_removals() {
            self.host.effects().add_removals(self.db.keyspace);
        }
    }

    /// Gives a key a deadline, which may remove it, and logs that.
    pub fn set_deadline(&mut self, key: &[u8], deadline_ms: u64) {
        let changes = self.db.keyspace.changes();
        self.db.set_deadline(key, deadline_ms);
        if self.db.has_come(deadline_ms) {
            // It is announced as expired.
            self.announced_changes = self.db.keyspace.changes();
        }
        self.notify(Events::GENERIC, "expire", key);
        if !self.is_logging() || self.db.keyspace.changes() == changes {
            return;
        }
        if self.db.has_come(deadline_ms) {
            // The deletion is among the removals.
            self.is_logged = true;
            self.host.effects().writes += 1;
        } else {
            self.log_with_number(&[b"PEXPIREAT", key], deadline_ms);
        }
    }

    /// Removes a key in place of what the request asked for, and logs that.
    pub fn discard_instead(&mut self, key: &[u8]) {
        if self.discard(key) {
            self.log_as(&[deletion(self.db.keyspace.settings.free_replaced), key]);
            self.notify(Events::GENERIC, "del", key);
        }
    }
}
