//! Writing a snapshot's keys in either format.

use std::io::{self, Write};
use std::sync::Arc;

use keelkv_keyspace::{DatabaseSummary, SavedKey};

use crate::{aof, rdb};

#[derive(Clone, Copy, Debug)]
pub enum Format {
    Rdb(rdb::WriteOptions),
    /// The commands that would make the keys again: an AOF's base without the RDB preamble.
    Commands {
        has_timestamp: bool,
    },
}

/// What is known when a snapshot begins.
pub struct Header {
    pub redis_version: &'static str,
    pub keelkv_version: &'static str,
    pub unix_seconds: u64,
    pub used_memory_bytes: usize,
    pub is_aof_base: bool,
    /// More names and values, for an RDB file's start.
    pub properties: Vec<(&'static str, String)>,
    pub databases: Vec<DatabaseSummary>,
    /// The text of each library of functions.
    pub libraries: Vec<Arc<[u8]>>,
}

pub enum SnapshotWriter<W: Write> {
    Rdb(Box<rdb::FileWriter<W>>),
    Commands(aof::BaseWriter<W>),
}

impl<W: Write> SnapshotWriter<W> {
    /// `sink` need not be buffered.
    pub fn new(sink: W, format: Format, header: &Header) -> Self {
        match format {
            Format::Rdb(options) => Self::Rdb(Box::new(rdb::FileWriter::new(sink, options, header))),
            Format::Commands { has_timestamp } => {
                let mut writer = aof::BaseWriter::new(sink, has_timestamp.then_some(header.unix_seconds));
                header.libraries.iter().for_each(|source| writer.write_library(source));
                Self::Commands(writer)
            }
        }
    }

    /// Keys may come in any order, from any database.
    #[inline]
    pub fn write(&mut self, key: SavedKey) -> io::Result<()> {
        match self {
            Self::Rdb(writer) => writer.write(key),
            Self::Commands(writer) => writer.write(key),
        }
    }

    pub fn finish(self) -> io::Result<()> {
        match self {
            Self::Rdb(writer) => writer.finish(),
            Self::Commands(writer) => writer.finish(),
        }
    }
}
