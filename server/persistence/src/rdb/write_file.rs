//! Writing a snapshot file, one key at a time.

use std::collections::BTreeMap;
use std::io::{self, Write};

use keelkv_encodings::Element;
use keelkv_keyspace::{DatabaseSummary, Popularity, SavedKey};

use super::WRITTEN_VERSION;
use super::file::opcode::*;
use super::output::Output;
use super::write_value::{type_of, write_value};
use crate::Header;

#[derive(Clone, Copy, Debug)]
pub struct WriteOptions {
    pub compresses: bool,
    pub has_checksum: bool,
}

pub struct FileWriter<W> {
    out: Output<W>,
    has_checksum: bool,
    database: Option<usize>,
    /// Keys that writes save out of turn make the file go back and forth between databases. Each is sized once.
    unsized_databases: BTreeMap<usize, DatabaseSummary>,
}

impl<W: Write> FileWriter<W> {
    pub fn new(sink: W, options: WriteOptions, header: &Header) -> Self {
        let mut out = Output::new(sink, options.compresses);
        out.bytes(format!("REDIS{WRITTEN_VERSION:04}").as_bytes());
        for (name, value) in [
            ("redis-ver", Element::Bytes(header.redis_version.as_bytes())),
            ("keelkv-ver", Element::Bytes(header.keelkv_version.as_bytes())),
            ("redis-bits", Element::Integer(usize::BITS.into())),
            ("ctime", Element::Integer(header.unix_seconds as i64)),
            ("used-mem", Element::Integer(header.used_memory_bytes as i64)),
            ("aof-base", Element::Integer(header.is_aof_base.into())),
        ] {
            out.byte(PROPERTY);
            out.string(name.as_bytes());
            out.element(value);
        }
        let unsized_databases = header.databases.iter().map(|&summary| (summary.index, summary)).collect();
        Self { out, has_checksum: options.has_checksum, database: None, unsized_databases }
    }

    pub fn write(&mut self, saved: SavedKey) -> io::Result<()> {
        if self.database.replace(saved.database) != Some(saved.database) {
            self.select(saved.database);
        }
        let out = &mut self.out;
        if let Some(deadline_ms) = saved.deadline_ms {
            out.byte(DEADLINE_MS);
            out.bytes(&deadline_ms.to_le_bytes());
        }
        match saved.popularity {
            Some(Popularity::IdleSeconds(seconds)) => {
                out.byte(IDLE_SECONDS);
                out.length(seconds as usize);
            }
            Some(Popularity::Frequency(frequency)) => out.bytes(&[FREQUENCY, frequency]),
            None => {}
        }
        out.byte(type_of(saved.value));
        out.element(Element::Bytes(saved.key));
        write_value(out, saved.value);
        out.check()
    }

    fn select(&mut self, database: usize) {
        self.out.byte(SELECT);
        self.out.length(database);
        if let Some(summary) = self.unsized_databases.remove(&database) {
            self.out.byte(TABLE_SIZES);
            self.out.length(summary.keys);
            self.out.length(summary.keys_with_deadline);
        }
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.out.byte(END);
        let (mut sink, checksum) = self.out.finish()?;
        sink.write_all(&if self.has_checksum { checksum } else { 0 }.to_le_bytes())
    }
}
