//! `keelkv --check`: reads a file to its end, holding one key at a time, and says what is in it.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::Path;

use keelkv_encodings::Item;
use keelkv_keyspace::{Keyspace, Settings, Value};
use keelkv_persistence::rdb::{FileReader, StoredKey, Version};

use crate::Error;

#[derive(Default)]
struct Census {
    by_type: BTreeMap<&'static str, u64>,
    with_deadline: u64,
}

/// The report on a file that is whole.
pub fn check(path: &Path) -> Result<String, Error> {
    take_census(path).map_err(Error::trying_to(format!("read {}", path.display())))
}

fn take_census(path: &Path) -> io::Result<String> {
    let mut reader = FileReader::open(File::open(path)?).map_err(io::Error::other)?;
    let (mut keyspace, mut databases) = (Keyspace::new(1, Settings::default()), BTreeMap::<u64, Census>::new());
    while let Some(StoredKey { database, entry, .. }) = reader.next_key(&keyspace.db(0)).map_err(io::Error::other)? {
        let census = databases.entry(database).or_default();
        *census.by_type.entry(Value::of(&entry).value_type().name()).or_default() += 1;
        census.with_deadline += u64::from(entry.has_deadline());
    }
    let mut report = match reader.version() {
        Version::Redis(number) => format!("{} is a whole RDB file, of version {number}", path.display()),
        Version::Valkey(number) => format!("{} is a whole RDB file, of Valkey's version {number}", path.display()),
    };
    for (index, Census { by_type, with_deadline }) in databases {
        let types: String = by_type.iter().map(|(name, count)| format!(",{name}={count}")).collect();
        report += &format!("\ndb{index}:keys={},expires={with_deadline}{types}", by_type.values().sum::<u64>());
    }
    Ok(report)
}
