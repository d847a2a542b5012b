//! Reading a snapshot file, one key at a time.

use std::io::Read;

use keelkv_encodings::parse_integer;
use keelkv_keyspace::{Db, Entry, Value};

use super::input::Input;
use super::read_value::read_value;
use super::{Cause, ReadError, Version};

const SLOT_SIZES: u8 = 244;
const FUNCTION_LIBRARY: u8 = 245;
const EARLY_FUNCTION: u8 = 246;
const MODULE_STATE: u8 = 247;
const IDLE_SECONDS: u8 = 248;
const FREQUENCY: u8 = 249;
const PROPERTY: u8 = 250;
const TABLE_SIZES: u8 = 251;
const DEADLINE_MS: u8 = 252;
const DEADLINE_SECONDS: u8 = 253;
const SELECT: u8 = 254;
const END: u8 = 255;

pub struct FileReader<R> {
    input: Input<R>,
    version: Version,
    database: u64,
}

pub struct StoredKey {
    pub database: u64,
    /// With its deadline, even one that has passed.
    pub entry: Entry,
}

impl<R: Read> FileReader<R> {
    /// Reads the header. `source` should be buffered.
    pub fn open(source: R) -> Result<Self, ReadError> {
        let mut input = Input::new(source, u64::MAX);
        let version = read_version(&mut input).map_err(|cause| input.here(cause))?;
        Ok(Self { input, version, database: 0 })
    }

    pub fn version(&self) -> Version {
        self.version
    }

    /// `None` once the file has ended and its checksum has matched. `db` only lends its thresholds.
    pub fn next_key(&mut self, db: &Db) -> Result<Option<StoredKey>, ReadError> {
        self.read_key(db).map_err(|cause| self.input.here(cause))
    }

    fn read_key(&mut self, db: &Db) -> Result<Option<StoredKey>, Cause> {
        let (input, mut deadline_ms) = (&mut self.input, None);
        loop {
            match input.byte()? {
                END => return self.verify_checksum().map(|()| None),
                SELECT => self.database = input.length()?,
                DEADLINE_MS => deadline_ms = Some(i64::from_le_bytes(input.array()?)),
                DEADLINE_SECONDS => deadline_ms = Some(1000 * i64::from(i32::from_le_bytes(input.array()?))),
                PROPERTY => _ = (input.string()?, input.string()?),
                TABLE_SIZES => _ = (input.length()?, input.length()?),
                SLOT_SIZES => _ = (input.length()?, input.length()?, input.length()?),
                IDLE_SECONDS => _ = input.length()?,
                FREQUENCY => _ = input.byte()?,
                FUNCTION_LIBRARY | EARLY_FUNCTION => return Err(Cause::Unsupported("a library of functions")),
                MODULE_STATE => return Err(input.refuse_module()),
                opcode @ 128.. => return Err(Cause::UnknownType(opcode)),
                value_type => {
                    let key = input.string()?;
                    let mut entry = read_value(input, value_type, &key, db)?;
                    entry.set_deadline_ms(deadline_ms.take().map(|deadline_ms| deadline_ms.max(0) as u64));
                    // Old releases could save an empty collection, which is no key.
                    if !Value::of(&entry).is_empty_collection() {
                        return Ok(Some(StoredKey { database: self.database, entry }));
                    }
                }
            }
        }
    }

    fn verify_checksum(&mut self) -> Result<(), Cause> {
        if matches!(self.version, Version::Redis(..5)) {
            return Ok(());
        }
        let computed = self.input.checksum();
        // `rdbchecksum no` writes zero.
        if [0, computed].contains(&u64::from_le_bytes(self.input.array()?)) { Ok(()) } else { Err(Cause::Checksum) }
    }
}

fn read_version(input: &mut Input<impl Read>) -> Result<Version, Cause> {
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
    let (Version::Redis(number) | Version::Valkey(number)) = version;
    if version.is_known() { Ok(version) } else { Err(Cause::UnknownVersion(number)) }
}
