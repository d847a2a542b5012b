//! Reading a snapshot file, one key at a time.

use std::io::Read;

use keelkv_encodings::parse_integer;
use keelkv_keyspace::{Db, Entry, Popularity, Scratch, Value};

use self::opcode::*;
use super::input::Input;
use super::read_value::read_value;
use super::source::{Source, Stream};
use super::{Cause, Dialect, ReadError, Version, module};

/// The byte before a record that is not a key.
pub(super) mod opcode {
    pub const VALKEY_SLOT_IMPORT: u8 = 243;
    pub const SLOT_SIZES: u8 = 244;
    pub const FUNCTION_LIBRARY: u8 = 245;
    pub const EARLY_FUNCTION: u8 = 246;
    pub const MODULE_STATE: u8 = 247;
    pub const IDLE_SECONDS: u8 = 248;
    pub const FREQUENCY: u8 = 249;
    pub const PROPERTY: u8 = 250;
    pub const TABLE_SIZES: u8 = 251;
    pub const DEADLINE_MS: u8 = 252;
    pub const DEADLINE_SECONDS: u8 = 253;
    pub const SELECT: u8 = 254;
    pub const END: u8 = 255;
}

/// Others are passed over.
const MOST_PROPERTIES: usize = 64;
const MOST_PROPERTY_BYTES: usize = 1024;

pub struct FileReader<R> {
    input: Input<Stream<R>>,
    version: Version,
    database: u64,
    stated_keys: Option<u64>,
    libraries: Vec<Vec<u8>>,
    properties: Vec<[String; 2]>,
    key: Vec<u8>,
    scratch: Scratch,
}

pub struct StoredKey {
    pub database: u64,
    /// With its deadline, even one that has passed.
    pub entry: Entry,
    /// Saved only under a policy that evicts by it.
    pub popularity: Option<Popularity>,
}

impl<R: Read> FileReader<R> {
    /// Reads the header. `source` need not be buffered.
    pub fn open(source: R) -> Result<Self, ReadError> {
        let mut input = Input::new(Stream::new(source), u64::MAX);
        let version = read_version(&mut input).map_err(|cause| ReadError { offset: input.source.offset(), cause })?;
        input.dialect = version.dialect();
        Ok(Self {
            input,
            version,
            database: 0,
            stated_keys: None,
            libraries: Vec::new(),
            properties: Vec::new(),
            key: Vec::new(),
            scratch: Scratch::default(),
        })
    }

    pub fn version(&self) -> Version {
        self.version
    }

    /// How many bytes have been consumed, which is fewer than have been read from the source.
    pub fn offset(&self) -> u64 {
        self.input.source.offset()
    }

    /// How many keys the last key's database has, if the file has just said. It may not be true.
    pub fn take_stated_keys(&mut self) -> Option<u64> {
        self.stated_keys.take()
    }

    /// The text of each library of functions that has been passed since the last call.
    pub fn take_libraries(&mut self) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.libraries)
    }

    /// Likewise, the names and values that the file gives of itself.
    pub fn take_properties(&mut self) -> Vec<[String; 2]> {
        std::mem::take(&mut self.properties)
    }

    /// What has not been consumed. After the last key that is what follows the file, such as an AOF's commands.
    pub fn into_rest(self) -> impl Read {
        self.input.source.into_rest()
    }

    /// `None` once the file has ended and its checksum has matched. `db` only lends its thresholds.
    pub fn next_key(&mut self, db: &Db) -> Result<Option<StoredKey>, ReadError> {
        self.read_key(db).map_err(|cause| ReadError { offset: self.offset(), cause })
    }

    fn read_key(&mut self, db: &Db) -> Result<Option<StoredKey>, Cause> {
        let (input, mut deadline_ms, mut popularity) = (&mut self.input, None, None);
        loop {
            match input.byte()? {
                END => return self.verify_checksum().map(|()| None),
                SELECT => (self.database, self.stated_keys) = (input.length()?, None),
                DEADLINE_MS => deadline_ms = Some(i64::from_le_bytes(input.array()?)),
                DEADLINE_SECONDS => deadline_ms = Some(1000 * i64::from(i32::from_le_bytes(input.array()?))),
                PROPERTY => {
                    let mut short_text = || {
                        let text = input.text()?;
                        Ok::<_, Cause>(
                            (text.len() <= MOST_PROPERTY_BYTES).then(|| String::from_utf8_lossy(&text).into()),
                        )
                    };
                    let pair = short_text()?.zip(short_text()?).filter(|_| self.properties.len() < MOST_PROPERTIES);
                    self.properties.extend(pair.map(<[String; 2]>::from));
                }
                TABLE_SIZES => (self.stated_keys, _) = (Some(input.length()?), input.length()?),
                SLOT_SIZES => _ = (input.length()?, input.length()?, input.length()?),
                IDLE_SECONDS => {
                    popularity = Some(Popularity::IdleSeconds(input.length()?.try_into().unwrap_or(u32::MAX)))
                }
                FREQUENCY => popularity = Some(Popularity::Frequency(input.byte()?)),
                FUNCTION_LIBRARY => self.libraries.push(input.text()?.into_owned()),
                EARLY_FUNCTION => return Err(Cause::Unsupported("a function from a preview of Redis 7.0")),
                // The keys of those slots would pass for the node's own.
                VALKEY_SLOT_IMPORT if input.dialect == Dialect::Valkey => return Err(Cause::UnfinishedImport),
                MODULE_STATE => module::skip_empty_state(input)?,
                opcode @ 128.. => return Err(Cause::UnknownType(opcode)),
                value_type => {
                    input.string_into(&mut self.key)?;
                    let deadline_ms = deadline_ms.take().map(|deadline_ms| deadline_ms.max(0) as u64);
                    let entry = read_value(input, value_type, db.build_key(&self.key, deadline_ms, &mut self.scratch))?;
                    // Old releases could save an empty collection, which is no key.
                    if !Value::of(&entry).is_empty_collection() {
                        return Ok(Some(StoredKey { database: self.database, entry, popularity }));
                    }
                    popularity = None;
                }
            }
        }
    }

    fn verify_checksum(&mut self) -> Result<(), Cause> {
        if matches!(self.version, Version::Redis(..5)) {
            return Ok(());
        }
        let computed = self.input.source.checksum();
        // `rdbchecksum no` writes zero.
        if [0, computed].contains(&u64::from_le_bytes(self.input.array()?)) { Ok(()) } else { Err(Cause::Checksum) }
    }
}

fn read_version(input: &mut Input<impl Source>) -> Result<Version, Cause> {
    let header: [u8; 9] = input.array()?;
    let number = |digits: &[u8]| {
        let zeros = digits.iter().take_while(|&&digit| digit == b'0').count();
        parse_integer(&digits[zeros..]).and_then(|number| u16::try_from(number).ok()).ok_or(Cause::NotRdb)
    };
    let version = match (header.strip_prefix(b"REDIS"), header.strip_prefix(b"VALKEY")) {
        (Some(digits), _) => Version::Redis(number(digits)?),
        (_, Some(digits)) => Version::Valkey(number(digits)?),
        _ => return Err(Cause::NotRdb),
    };
    if version.is_known() { Ok(version) } else { Err(Cause::UnknownVersion(version.number())) }
}
