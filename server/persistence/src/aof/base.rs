//! A snapshot as commands, for `aof-use-rdb-preamble no`.

use std::io::{self, Write};

use keelkv_encodings::{Bloom, DoubleText, Element, End};
use keelkv_keyspace::{SavedKey, Value};
use keelkv_resp::ReplyWriter;

use super::stream_commands::build_stream;

const ITEMS_A_COMMAND: usize = 64;
const BLOCK_BYTES: usize = 256 << 10;

pub struct BaseWriter<W> {
    sink: W,
    block: ReplyWriter,
    database: Option<usize>,
    /// After an error it writes no more.
    error: Option<io::Error>,
}

/// The commands that add a collection's items.
struct Additions<'a> {
    name: &'static str,
    key: &'a [u8],
    total: usize,
    written: usize,
}

impl<W: Write> BaseWriter<W> {
    pub fn new(sink: W, unix_seconds: Option<u64>) -> Self {
        let mut block = ReplyWriter::default();
        block.buffer().extend(unix_seconds.map(super::timestamp).unwrap_or_default().bytes());
        Self { sink, block, database: None, error: None }
    }

    pub fn write(&mut self, saved: SavedKey) -> io::Result<()> {
        if self.database.replace(saved.database) != Some(saved.database) {
            self.command(&[b"SELECT", saved.database.to_string().as_bytes()]);
        }
        let additions = |name, total| Additions { name, key: saved.key, total, written: 0 };
        match saved.value {
            Value::String(string) => self.command(&[b"SET", saved.key, &string.element().text()]),
            Value::Bloom(bloom) => {
                for (cursor, data) in [(Bloom::FIRST_CURSOR, &bloom.header()[..])].into_iter().chain(bloom.chunks()) {
                    self.command(&[b"BF.LOADCHUNK", saved.key, cursor.to_string().as_bytes(), data]);
                }
            }
            Value::List(list) => {
                let mut additions = additions("RPUSH", list.len());
                list.for_each(0..list.len(), End::Front, |element| self.add(&mut additions, &[element]));
            }
            Value::Hash(hash) => {
                let mut additions = additions("HMSET", hash.len());
                hash.iter().for_each(|(field, value)| self.add(&mut additions, &[field, value]));
                for field in hash.has_deadlines().then(|| hash.fields()).into_iter().flatten() {
                    if let Some(time) = field.deadline_ms.map(|deadline_ms| deadline_ms.to_string()) {
                        self.command(&[b"HPEXPIREAT", saved.key, time.as_bytes(), b"FIELDS", b"1", &field.name.text()]);
                    }
                }
            }
            Value::Stream(stream) => build_stream(saved.key, stream, |words| self.command(words)),
            Value::Set(set) => {
                let mut additions = additions("SADD", set.len());
                set.iter().for_each(|member| self.add(&mut additions, &[member]));
            }
            Value::SortedSet(set) => {
                let mut additions = additions("ZADD", set.len());
                for (member, score) in set.iter() {
                    self.add(&mut additions, &[Element::Bytes(&DoubleText::new(score)), member]);
                }
            }
        }
        if let Some(deadline_ms) = saved.deadline_ms {
            self.command(&[b"PEXPIREAT", saved.key, deadline_ms.to_string().as_bytes()]);
        }
        self.error.take().map_or(Ok(()), Err)
    }

    /// An error shows in what comes next.
    pub fn write_library(&mut self, source: &[u8]) {
        self.command(&[b"FUNCTION", b"LOAD", source]);
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.error.take().map_or(Ok(()), Err)?;
        self.sink.write_all(self.block.bytes())
    }

    fn command(&mut self, words: &[&[u8]]) {
        self.block.begin_array(words.len());
        words.iter().for_each(|word| self.word(word));
    }

    fn add(&mut self, additions: &mut Additions, item: &[Element]) {
        if additions.written.is_multiple_of(ITEMS_A_COMMAND) {
            self.block.begin_array(2 + item.len() * ITEMS_A_COMMAND.min(additions.total - additions.written));
            self.word(additions.name.as_bytes());
            self.word(additions.key);
        }
        item.iter().for_each(|element| self.word(&element.text()));
        additions.written += 1;
    }

    fn word(&mut self, word: &[u8]) {
        if self.block.bytes().len() + word.len() < BLOCK_BYTES {
            return self.block.bulk(word);
        }
        // The word may be huge, so it is not copied.
        self.block.buffer().extend(format!("${}\r\n", word.len()).bytes());
        if self.error.is_none() {
            self.error = self.sink.write_all(self.block.bytes()).and_then(|()| self.sink.write_all(word)).err();
        }
        self.block.buffer().clear();
        self.block.buffer().extend(b"\r\n");
    }
}
