//! The stream of effects: the commands that would repeat every change, exactly, on a copy of the data.
//!
//! A write that changed anything stands for itself, unless its result depends on the time, on chance or on waiting.
//! Then its handler gives [other words](Call::log_as). A key that expires or is evicted becomes a deletion.

use keelkv_keyspace::{Freeing, Keyspace, Removal};
use keelkv_resp::ReplyWriter;

use crate::prelude::*;

/// A buffer that a large write has grown past this is not kept.
const MOST_KEPT_BYTES: usize = 1 << 20;

/// The part of the stream that has not been consumed.
#[derive(Default)]
pub struct Effects {
    buffer: ReplyWriter,
    consumed_bytes: u64,
    database: Option<usize>,
    /// What one request has done so far, which must be repeated wholly or not at all.
    unit_start: usize,
    unit_commands: usize,
    writes: u64,
}

impl Effects {
    /// Between requests these are whole commands and transactions.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.buffer.bytes()
    }

    /// How many bytes the stream has had in all.
    #[inline]
    pub fn offset(&self) -> u64 {
        self.consumed_bytes + self.bytes().len() as u64
    }

    /// How many of its commands have come from clients, and not from expiry or eviction.
    #[inline]
    pub fn writes(&self) -> u64 {
        self.writes
    }

    #[inline]
    pub fn memory_bytes(&self) -> usize {
        self.buffer.capacity()
    }

    /// Drops the [bytes](Self::bytes).
    pub fn consume(&mut self) {
        self.consume_to(self.offset());
    }

    pub fn consume_to(&mut self, offset: u64) {
        self.buffer.buffer().drain(..(offset - self.consumed_bytes) as usize);
        self.consumed_bytes = offset;
        self.buffer.buffer().shrink_to(MOST_KEPT_BYTES);
    }

    /// Makes what comes next select its database, for a reader that starts there.
    pub fn begin_anew(&mut self) {
        self.database = None;
    }

    #[inline]
    fn add(&mut self, database: usize, words: &[Bytes]) {
        if self.unit_commands == 0 {
            self.unit_start = self.bytes().len();
        }
        if self.database.replace(database) != Some(database) {
            self.encode(&[b"SELECT", itoa::Buffer::new().format(database).as_bytes()]);
        }
        self.encode(words);
        self.unit_commands += 1;
    }

    #[inline]
    fn encode(&mut self, words: &[Bytes]) {
        self.buffer.begin_array(words.len());
        words.iter().for_each(|word| self.buffer.bulk(word));
    }

    #[inline]
    pub(crate) fn end_unit(&mut self) {
        if std::mem::take(&mut self.unit_commands) > 1 {
            self.buffer.buffer().splice(self.unit_start..self.unit_start, *b"*1\r\n$5\r\nMULTI\r\n");
            self.encode(&[b"EXEC"]);
        }
    }

    /// Takes back what the present request has done so far.
    pub(crate) fn abandon_unit(&mut self) {
        if std::mem::take(&mut self.unit_commands) > 0 {
            self.buffer.buffer().truncate(self.unit_start);
            self.begin_anew();
        }
    }

    /// For keys that have gone between requests.
    pub(crate) fn add_removals(&mut self, keyspace: &mut Keyspace) {
        self.add_removals_then(keyspace, Self::end_unit);
    }

    fn add_removals_then(&mut self, keyspace: &mut Keyspace, after_each: fn(&mut Self)) {
        let name = deletion(keyspace.settings.free_expired);
        for Removal { database, key, fields } in keyspace.take_removals() {
            if fields.is_empty() {
                self.add(database, &[name, &key]);
            } else {
                self.add(
                    database,
                    &[&b"HDEL"[..], &key].into_iter().chain(fields.iter().map(|field| &**field)).collect::<Vec<_>>(),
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
            effects.add(self.db.index(), words);
            effects.writes += 1;
            self.is_logged = true;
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
