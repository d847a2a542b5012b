//! Writing a snapshot file, one key at a time.

use std::collections::BTreeMap;
use std::io::{self, Write};

use keelkv_encodings::Element;
use keelkv_keyspace::{DatabaseSummary, Popularity, SavedKey, Value};

use super::file::opcode::*;
use super::libraries::write_library;
use super::output::Output;
use super::write_value::{type_of, write_value};
use super::{Dialect, Version, WRITTEN_VERSION, timed_hash};
use crate::Header;

#[derive(Clone, Copy, Debug)]
pub struct WriteOptions {
    pub compresses: bool,
    pub has_checksum: bool,
    /// Used only if the data has field deadlines.
    pub dialect: Dialect,
}

pub struct FileWriter<W> {
    out: Output<W>,
    has_checksum: bool,
    /// `None` for version 11.
    dialect: Option<Dialect>,
    database: Option<usize>,
    /// Keys that writes save out of turn make the file go back and forth between databases. Each is sized once.
    unsized_databases: BTreeMap<usize, DatabaseSummary>,
}

impl<W: Write> FileWriter<W> {
    pub fn new(sink: W, options: WriteOptions, header: &Header) -> Self {
        let mut out = Output::new(sink, options.compresses);
        let has_field_deadlines = header.databases.iter().any(|database| database.keys_with_field_deadlines > 0);
        let dialect = has_field_deadlines.then_some(options.dialect);
        let magic = match dialect.map_or(Version::Redis(WRITTEN_VERSION), Dialect::version) {
            Version::Redis(number) => format!("REDIS{number:04}"),
            Version::Valkey(number) => format!("VALKEY{number:03}"),
        };
        out.bytes(magic.as_bytes());
        let own = [
            ("redis-ver", Element::Bytes(header.redis_version.as_bytes())),
            ("keelkv-ver", Element::Bytes(header.keelkv_version.as_bytes())),
            ("redis-bits", Element::Integer(usize::BITS.into())),
            ("ctime", Element::Integer(header.unix_seconds as i64)),
            ("used-mem", Element::Integer(header.used_memory_bytes as i64)),
            ("aof-base", Element::Integer(header.is_aof_base.into())),
        ];
        let more = header.properties.iter().map(|(name, value)| (*name, Element::parse(value.as_bytes())));
        for (name, value) in own.into_iter().chain(more) {
            out.byte(PROPERTY);
            out.string(name.as_bytes());
            out.element(value);
        }
        header.libraries.iter().for_each(|source| write_library(&mut out, source));
        let unsized_databases = header.databases.iter().map(|&summary| (summary.index, summary)).collect();
        Self { out, has_checksum: options.has_checksum, dialect, database: None, unsized_databases }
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
        if let Value::Hash(hash) = saved.value
            && hash.has_deadlines()
        {
            let dialect = self.dialect.ok_or_else(|| io::Error::other("the header counted no field deadlines"))?;
            out.byte(timed_hash::type_in(dialect));
            out.element(Element::Bytes(saved.key));
            // Commands that follow in an AOF may need a field that has expired by now.
            timed_hash::write(out, hash.at(0), dialect);
            return out.check();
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
