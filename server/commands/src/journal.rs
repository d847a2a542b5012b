//! One reader's copy of the effects, encoded as requests.

use keelkv_resp::ReplyWriter;

use crate::prelude::*;

/// A buffer that a large write has grown past this is not kept.
const MOST_KEPT_BYTES: usize = 1 << 20;

/// The part that has not been consumed.
#[derive(Default)]
pub struct Journal {
    /// Whether this server's own effects go to it.
    pub is_on: bool,
    /// The one that was last selected.
    pub database: usize,
    has_selected: bool,
    buffer: ReplyWriter,
    consumed_bytes: u64,
    /// What one request has done so far, which must be repeated wholly or not at all.
    unit_start: usize,
    unit_commands: usize,
}

impl Journal {
    /// Between requests these are whole commands and transactions.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.buffer.bytes()
    }

    /// How many bytes it has had in all.
    #[inline]
    pub fn offset(&self) -> u64 {
        self.consumed_bytes + self.bytes().len() as u64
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
        self.has_selected = false;
    }

    /// Drops what it has, and goes on from another server's offset.
    pub fn restart_at(&mut self, offset: u64, database: usize) {
        *self = Self { is_on: self.is_on, database, consumed_bytes: offset, ..Self::default() };
    }

    /// For between requests.
    #[inline]
    pub fn append(&mut self, bytes: &[u8]) {
        self.buffer.buffer().extend_from_slice(bytes);
    }

    /// A command that needs no database. For between requests.
    #[inline]
    pub fn encode(&mut self, words: &[&[u8]]) {
        self.buffer.begin_array(words.len());
        words.iter().for_each(|word| self.buffer.bulk(word));
    }

    #[inline]
    pub(crate) fn add(&mut self, database: usize, words: &[Bytes]) {
        if self.unit_commands == 0 {
            self.unit_start = self.bytes().len();
        }
        if !self.has_selected || self.database != database {
            (self.has_selected, self.database) = (true, database);
            self.encode(&[b"SELECT", itoa::Buffer::new().format(database).as_bytes()]);
        }
        self.encode(words);
        self.unit_commands += 1;
    }

    #[inline]
    pub(crate) fn end_unit(&mut self) {
        if std::mem::take(&mut self.unit_commands) > 1 {
            self.buffer.buffer().splice(self.unit_start..self.unit_start, *b"*1\r\n$5\r\nMULTI\r\n");
            self.encode(&[b"EXEC"]);
        }
    }

    pub(crate) fn abandon_unit(&mut self) {
        if std::mem::take(&mut self.unit_commands) > 0 {
            self.buffer.buffer().truncate(self.unit_start);
            self.begin_anew();
        }
    }
}
