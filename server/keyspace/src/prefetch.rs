//! Loading what a batch of commands will need before the first of them runs.
//!
//! A lookup is a chain of dependent cache misses: slot, entry, and for a large collection its slot and record. Taking
//! one step for every key before the next step for any lets those misses overlap.

use keelkv_encodings::{Item, KeyHash, Payload, Record, Table, hash_slot, prefetch_slice};

use crate::{Entry, Keyspace};

/// About as many loads as a core keeps in flight.
const KEYS_AT_ONCE: usize = 32;

/// A key that a command is about to use.
#[derive(Clone, Copy, Debug)]
pub struct Upcoming<'a> {
    pub database: usize,
    pub key: &'a [u8],
    /// The field or member that it will look up in the key's value.
    pub member: Option<&'a [u8]>,
}

impl Keyspace {
    pub fn prefetch(&self, upcoming: &[Upcoming]) {
        for group in upcoming.chunks(KEYS_AT_ONCE) {
            if self.has_slots() {
                self.prefetch_by_slot(group);
            } else {
                prefetch_keys(group, group.iter().map(|upcoming| self.databases[upcoming.database].tables.whole()));
            }
        }
    }

    /// There are too many slots for their tables' own fields to stay in the cache, so those take two steps more.
    #[inline(never)]
    fn prefetch_by_slot(&self, group: &[Upcoming]) {
        let mut tables = [None; KEYS_AT_ONCE];
        for (upcoming, table) in group.iter().zip(&mut tables) {
            let found = self.databases[upcoming.database].tables.table(hash_slot(upcoming.key));
            found.prefetch_fields();
            *table = Some(found);
        }
        let tables = tables.iter().map_while(|table| *table);
        tables.clone().for_each(Table::prefetch_directory);
        prefetch_keys(group, tables);
    }
}

#[inline]
fn prefetch_keys<'a>(group: &[Upcoming], tables: impl Iterator<Item = &'a Table<Entry>> + Clone) {
    let mut hashes = [KeyHash::default(); KEYS_AT_ONCE];
    for ((table, upcoming), hash) in tables.clone().zip(group).zip(&mut hashes) {
        *hash = table.hash(upcoming.key);
        table.prefetch_slots(*hash);
    }

    let mut entries = [None; KEYS_AT_ONCE];
    for ((table, hash), entry) in tables.zip(hashes).zip(&mut entries) {
        *entry = table.guess(hash).inspect(|entry| entry.prefetch());
    }

    let mut members = [None; KEYS_AT_ONCE];
    for ((entry, upcoming), member) in entries.iter().zip(group).zip(&mut members) {
        *member = entry.and_then(|entry| prefetch_value(entry, upcoming.member));
    }

    members.iter().flatten().filter_map(|(table, hash)| table.guess(*hash)).for_each(Item::prefetch);
}

/// Returns where `member` will be looked up, if that is in a table.
#[inline(always)]
fn prefetch_value<'a>(entry: &'a Entry, member: Option<&[u8]>) -> Option<(&'a Table<Record>, KeyHash)> {
    match entry.payload() {
        Payload::Packed { bytes, .. } => {
            prefetch_slice(bytes);
            None
        }
        Payload::Boxed(large) => {
            let (member, table) = (member?, large.members()?);
            let hash = table.hash(member);
            table.prefetch_slots(hash);
            Some((table, hash))
        }
    }
}
