//! Walking the keys that a user may read. Looking counts as no use of a key, and as no hit or miss.

use keelkv_encodings::Cursor;
use keelkv_keyspace::{Entry, Keyspace, Popularity};

use super::{Refusal, Visit, known, under_own_name};
use crate::acl::Account;
use crate::databases::Selection;
use crate::prelude::*;
use crate::{CommandNames, glob, memory};

/// Each `Option` is `None` unless the user may run the command that gives it.
pub struct KeyFacts<'a> {
    pub key: &'a [u8],
    pub value_type: ValueType,
    /// As `PTTL` gives it.
    pub ttl_ms: Option<i64>,
    /// As `MEMORY USAGE` gives it.
    pub memory_bytes: Option<usize>,
    /// A string's bytes, or a collection's members. It goes with the memory.
    pub length: Option<u64>,
    /// As `OBJECT FREQ` or `OBJECT IDLETIME` gives it.
    pub popularity: Option<Popularity>,
}

#[derive(Clone, Default)]
pub struct KeyFilter {
    pub database: usize,
    pub pattern: Option<Vec<u8>>,
    pub value_type: Option<ValueType>,
}

pub struct Progress {
    /// 0 at the end.
    pub cursor: u64,
    /// Whether or not they passed the filter.
    pub examined_keys: usize,
    pub database_keys: usize,
}

/// Asks what a user may do, and leaves no trace.
pub(super) struct Rights<'a> {
    account: &'a Account,
    names: &'a CommandNames,
    selection: Selection,
}

impl Rights<'_> {
    pub fn allow(&self, words: &[Bytes]) -> bool {
        under_own_name(self.names, words).is_some_and(|command| {
            self.account.is_unrestricted() || self.account.denial(command, words, self.selection).is_none()
        })
    }

    pub fn describe<'k>(&self, keyspace: &Keyspace, entry: &'k Entry) -> KeyFacts<'k> {
        let (key, value, popularity) = (entry.key(), Value::of(entry), keyspace.popularity(entry));
        let subcommand: Bytes = if matches!(popularity, Popularity::Frequency(_)) { b"freq" } else { b"idletime" };
        let ttl_ms = entry.deadline_ms().map_or(-1, |deadline_ms| deadline_ms.saturating_sub(keyspace.now_ms) as i64);
        let sees_size = self.allow(&[b"memory", b"usage", key]);
        KeyFacts {
            key,
            value_type: value.value_type(),
            ttl_ms: self.allow(&[b"pttl", key]).then_some(ttl_ms),
            memory_bytes: sees_size.then(|| memory::key_bytes(entry, memory::USUAL_SAMPLES)),
            length: sees_size.then(|| length(value)),
            popularity: self.allow(&[b"object", subcommand, key]).then_some(popularity),
        }
    }
}

pub(super) fn length(value: Value) -> u64 {
    match value {
        Value::String(string) => string.element().text().len() as u64,
        Value::Bloom(bloom) => bloom.items(),
        Value::List(list) => list.len() as u64,
        Value::Hash(hash) => hash.len() as u64,
        Value::Set(set) => set.len() as u64,
        Value::SortedSet(set) => set.len() as u64,
        Value::Stream(stream) => stream.log.len(),
    }
}

impl Visit<'_> {
    pub(super) fn rights(&self) -> Rights<'_> {
        let server = &self.engine.server;
        Rights { account: &self.session.account, names: &server.names, selection: server.selection(&self.session) }
    }

    /// `SELECT`, which database 0 does not need.
    pub(super) fn select(&mut self, database: usize) -> Result<(), Refusal> {
        if database != 0 {
            self.permit(&[b"select", database.to_string().as_bytes()])?;
        }
        let count = self.engine.server.database_count;
        if database >= count {
            return Err(Refusal::invalid("db", format!("db must be from 0 to {}", count - 1)));
        }
        self.session.database = database;
        Ok(())
    }

    /// Fails unless the user may run `MEMORY USAGE` on some key.
    pub fn permit_measuring(&mut self, database: usize) -> Result<(), Refusal> {
        self.select(database)?;
        let words: &[Bytes] = &[b"memory", b"usage", b""];
        let denial = self.session.account.denial(known(words), words, self.rights().selection);
        let is_on = under_own_name(&self.engine.server.names, words).is_some();
        if is_on && denial.is_some_and(|denial| denial.reason == crate::acl::Reason::Key) {
            return Ok(());
        }
        self.permit(words).map(drop)
    }

    /// `SCAN`, for about `count` keys. Unlike that, it passes over those that the user's patterns do not let it read.
    pub fn scan(
        &mut self,
        filter: &KeyFilter,
        cursor: u64,
        count: usize,
        mut take: impl FnMut(KeyFacts),
    ) -> Result<Progress, Refusal> {
        self.select(filter.database)?;
        self.permit(&[b"scan", b"0"])?;
        let (keyspace, rights) = (&self.engine.keyspace, self.rights());
        let (next, entries) = keyspace.look_through(filter.database, Cursor::new(cursor), count);
        let is_wanted = |entry: &&&Entry| {
            filter.value_type.is_none_or(|wanted| Value::of(entry).value_type() == wanted)
                && filter.pattern.as_ref().is_none_or(|pattern| glob::matches(pattern, entry.key()))
                && rights.account.reads_key(entry.key(), filter.database)
        };
        entries.iter().filter(is_wanted).for_each(|entry| take(rights.describe(keyspace, entry)));
        let examined_keys = entries.len();
        let database_keys = self.engine.keyspace.db(filter.database).key_count();
        Ok(Progress { cursor: next.number(), examined_keys, database_keys })
    }
}
