//! RDB: the format of snapshot files, and of what `DUMP` gives and `RESTORE` takes.
//!
//! ```text
//! file      | REDIS0011 or VALKEY080 | records, each led by an opcode or a value's type | 255 | CRC-64 |
//! payload   | type | value | version: 2 | CRC-64 |
//! ```
//!
//! Nothing that is read is trusted. A length allocates nothing until its bytes arrive, and every compact encoding is
//! checked whole, and built again unless it is just as this server would have made it.

mod compact;
mod file;
mod input;
mod libraries;
mod module;
mod output;
mod payload;
mod read_value;
mod source;
mod stream_value;
mod timed_hash;
mod write_file;
mod write_value;

#[cfg(test)]
mod tests;

use std::{fmt, io};

use crc_fast::{CrcAlgorithm, Digest};
pub use file::{FileReader, StoredKey};
pub use libraries::dump_libraries;
pub use payload::{Payload, dump, dump_timed_hash};
pub use write_file::{FileWriter, WriteOptions};

/// What every current Redis and Valkey loads.
const WRITTEN_VERSION: u16 = 11;

/// Whose numbering a file follows. Above version 11 the two give some types and opcodes different meanings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    Redis(u16),
    Valkey(u16),
}

/// Whose format holds hash field deadlines, which version 11 cannot. Neither server loads the other's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    #[default]
    Redis,
    Valkey,
}

impl Dialect {
    pub const NAMES: [(&str, Self); 2] = [("redis", Self::Redis), ("valkey", Self::Valkey)];

    fn version(self) -> Version {
        match self {
            Self::Redis => Version::Redis(12),
            Self::Valkey => Version::Valkey(80),
        }
    }
}

impl Version {
    pub const MAGIC_BYTES: u64 = 6;

    /// Whether a file that starts with these bytes is RDB.
    pub fn is_magic(start: &[u8]) -> bool {
        start.starts_with(b"REDIS") || start.starts_with(b"VALKEY")
    }

    fn number(self) -> u16 {
        let (Self::Redis(number) | Self::Valkey(number)) = self;
        number
    }

    fn dialect(self) -> Dialect {
        if matches!(self, Self::Valkey(_)) { Dialect::Valkey } else { Dialect::Redis }
    }

    fn is_known(self) -> bool {
        matches!(self, Self::Redis(1..=12) | Self::Valkey(80))
    }
}

impl fmt::Display for Version {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Redis(number) => write!(out, "version {number}"),
            Self::Valkey(number) => write!(out, "Valkey's version {number}"),
        }
    }
}

/// The byte before a value.
mod value_type {
    pub const STRING: u8 = 0;
    pub const LIST: u8 = 1;
    pub const SET: u8 = 2;
    pub const SORTED_SET_TEXT_SCORES: u8 = 3;
    pub const HASH: u8 = 4;
    pub const SORTED_SET: u8 = 5;
    pub const EARLY_MODULE: u8 = 6;
    pub const MODULE: u8 = 7;
    pub const HASH_ZIPMAP: u8 = 9;
    pub const LIST_ZIPLIST: u8 = 10;
    pub const SET_INTSET: u8 = 11;
    pub const SORTED_SET_ZIPLIST: u8 = 12;
    pub const HASH_ZIPLIST: u8 = 13;
    pub const LIST_OF_ZIPLISTS: u8 = 14;
    pub const STREAM: u8 = 15;
    pub const HASH_LISTPACK: u8 = 16;
    pub const SORTED_SET_LISTPACK: u8 = 17;
    pub const LIST_OF_LISTPACKS: u8 = 18;
    pub const STREAM_2: u8 = 19;
    pub const SET_LISTPACK: u8 = 20;
    pub const STREAM_3: u8 = 21;
    pub const VALKEY_TIMED_HASH: u8 = 22;
    pub const EARLY_TIMED_HASH: u8 = 22;
    pub const EARLY_TIMED_HASH_LISTPACK: u8 = 23;
    pub const TIMED_HASH: u8 = 24;
    pub const TIMED_HASH_LISTPACK: u8 = 25;
}

/// The first byte of a length, or of a string that is not stored as it is.
mod prefix {
    pub const LENGTH_14: u8 = 0x40;
    pub const LENGTH_32: u8 = 0x80;
    pub const LENGTH_64: u8 = 0x81;
    pub const INTEGER_8: u8 = 0xC0;
    pub const INTEGER_16: u8 = 0xC1;
    pub const INTEGER_32: u8 = 0xC2;
    pub const LZF: u8 = 0xC3;
}

fn new_checksum() -> Digest {
    Digest::new(CrcAlgorithm::Crc64Redis)
}

#[derive(Debug, thiserror::Error)]
#[error("at byte {offset}: {cause}")]
pub struct ReadError {
    /// How much had been read when the fault showed.
    pub offset: u64,
    pub cause: Cause,
}

#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error("{0}")]
    Io(io::Error),
    #[error("the data ends too soon")]
    Truncated,
    #[error("this is not an RDB file")]
    NotRdb,
    #[error("RDB version {0} is unknown to this release")]
    UnknownVersion(u16),
    #[error("type or opcode {0} is unknown")]
    UnknownType(u8),
    #[error("it holds {0}, which this release does not have")]
    Unsupported(&'static str),
    #[error("it holds data of the module {0}, which keelkv does not have")]
    Module(String),
    #[error("Valkey saved it while importing slots: save it again once the move has ended or been cancelled")]
    UnfinishedImport,
    #[error("{0} is damaged")]
    Damaged(&'static str),
    #[error("the checksum does not match the data")]
    Checksum,
    #[error("it expands to more than may be held")]
    TooLarge,
}
