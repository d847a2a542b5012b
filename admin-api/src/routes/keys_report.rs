//! `/v1/keys-report`

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use axum::Json;
use axum::http::StatusCode;
use keelkv_commands::admin::{KeyFacts, Popularity};
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;
use utoipa::{IntoParams, ToSchema};

use super::keys::{KEYS_A_SLICE, Key, filter, type_names};
use crate::bytes::Bytes;
use crate::guest::Guest;
use crate::parameters::{Query, within};
use crate::problem::{Outcome, Problem};

/// Keys with any further prefix count as `other`.
const MOST_PREFIXES: usize = 10_000;
/// A separator is looked for only this far into a name.
const MOST_PREFIX_BYTES: usize = 128;

/// Each takes a share of the loop.
static REPORTS: Semaphore = Semaphore::const_new(2);

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Wanted {
    /// The database.
    #[serde(default)]
    #[param(default = 0)]
    db: usize,
    /// A pattern for the keys' names.
    #[param(max_length = 1024)]
    r#match: Option<String>,
    /// As `TYPE` says it.
    #[param(schema_with = type_names)]
    r#type: Option<String>,
    /// How many keys and prefixes to list.
    #[param(minimum = 1, maximum = 100, default = 20)]
    top: Option<usize>,
    /// Any of these characters ends a part of a name.
    #[param(min_length = 1, max_length = 8, pattern = r"^[\x00-\x7f]+$", default = ":")]
    separators: Option<String>,
    /// How many parts make a prefix.
    #[param(minimum = 1, maximum = 8, default = 1)]
    depth: Option<usize>,
    /// When to stop and report on the keys so far. They are a fair sample.
    #[param(minimum = 1, maximum = 600, default = 20)]
    seconds: Option<u64>,
}

#[derive(Serialize, ToSchema)]
pub struct KeysReport {
    /// Whether every key has been looked at.
    is_complete: bool,
    examined_keys: usize,
    /// How many keys the database has.
    total_keys: usize,
    /// Of the keys that match, and that the user may read and measure.
    counted: Usage,
    /// By memory.
    biggest: Vec<Key>,
    /// By frequency under an LFU policy, and otherwise by how lately they were used.
    hottest: Vec<Key>,
    /// Those with the most memory. The empty prefix is of names with no separator.
    prefixes: Vec<Prefix>,
    /// The keys of all other prefixes.
    other: Usage,
    types: BTreeMap<&'static str, Usage>,
}

#[derive(Clone, Copy, Default, Serialize, ToSchema)]
pub struct Usage {
    keys: usize,
    memory_bytes: usize,
}

#[derive(Serialize, ToSchema)]
pub struct Prefix {
    prefix: Bytes,
    #[serde(flatten)]
    usage: Usage,
}

impl Usage {
    fn add(&mut self, more: Self) {
        (self.keys, self.memory_bytes) = (self.keys + more.keys, self.memory_bytes + more.memory_bytes);
    }
}

/// The highest so far, highest first.
#[derive(Default)]
struct Ranking(Vec<(u64, Key)>);

impl Ranking {
    fn offer(&mut self, score: u64, places: usize, key: impl FnOnce() -> Key) {
        let place = self.0.partition_point(|(ranked, _)| *ranked >= score);
        if place < places {
            self.0.insert(place, (score, key()));
            self.0.truncate(places);
        }
    }

    fn into_keys(self) -> Vec<Key> {
        self.0.into_iter().map(|(_, key)| key).collect()
    }
}

/// It travels to the loop with each slice, so that no key is copied unless it ranks.
#[derive(Default)]
struct Tally {
    database: usize,
    top: usize,
    separators: Vec<u8>,
    depth: usize,
    biggest: Ranking,
    hottest: Ranking,
    prefixes: HashMap<Vec<u8>, Usage>,
    other: Usage,
    types: BTreeMap<&'static str, Usage>,
}

impl Tally {
    fn count(&mut self, facts: KeyFacts) {
        let Some(memory_bytes) = facts.memory_bytes else { return };
        let (usage, key) = (Usage { keys: 1, memory_bytes }, || Key::new(&facts, self.database));
        self.biggest.offer(memory_bytes as u64, self.top, key);
        match facts.popularity {
            Some(Popularity::Frequency(frequency)) => self.hottest.offer(frequency.into(), self.top, key),
            Some(Popularity::IdleSeconds(seconds)) => self.hottest.offer((u32::MAX - seconds).into(), self.top, key),
            None => {}
        }
        self.types.entry(facts.value_type.name()).or_default().add(usage);
        let (prefix, has_room) = (self.prefix_of(facts.key), self.prefixes.len() < MOST_PREFIXES);
        match self.prefixes.get_mut(prefix) {
            Some(known) => known.add(usage),
            None if has_room => _ = self.prefixes.insert(prefix.to_vec(), usage),
            None => self.other.add(usage),
        }
    }

    /// With its last separator.
    fn prefix_of<'k>(&self, key: &'k [u8]) -> &'k [u8] {
        let ends = (1..=key.len().min(MOST_PREFIX_BYTES)).filter(|&end| self.separators.contains(&key[end - 1]));
        &key[..ends.take(self.depth).last().unwrap_or(0)]
    }

    fn into_report(mut self, is_complete: bool, examined_keys: usize, total_keys: usize) -> KeysReport {
        let (mut prefixes, mut counted) = (Vec::from_iter(self.prefixes), Usage::default());
        prefixes.sort_unstable_by_key(|(_, usage)| Reverse(usage.memory_bytes));
        prefixes.drain(self.top.min(prefixes.len())..).for_each(|(_, usage)| self.other.add(usage));
        self.types.values().for_each(|&usage| counted.add(usage));
        KeysReport {
            is_complete,
            examined_keys,
            total_keys,
            counted,
            biggest: self.biggest.into_keys(),
            hottest: self.hottest.into_keys(),
            prefixes: prefixes
                .iter()
                .map(|(prefix, usage)| Prefix { prefix: prefix[..].into(), usage: *usage })
                .collect(),
            other: self.other,
            types: self.types,
        }
    }
}

/// The biggest and hottest keys, and memory by prefix
///
/// Stands for `SCAN` and `MEMORY USAGE`, and counts only the keys that the user's patterns let it read.
#[utoipa::path(get, path = "/v1/keys-report", params(Wanted), responses(
    (status = OK, description = "The report.", body = KeysReport),
    (status = TOO_MANY_REQUESTS, description = "Two reports are being made already."),
))]
pub async fn report_keys(guest: Guest, Query(wanted): Query<Wanted>) -> Outcome<Json<KeysReport>> {
    let (database, filter) = (wanted.db, filter(wanted.db, wanted.r#match, wanted.r#type)?);
    let time = Duration::from_secs(within("seconds", wanted.seconds.unwrap_or(20), 1..=600)?);
    let mut tally = Box::new(Tally {
        database,
        top: within("top", wanted.top.unwrap_or(20), 1..=100)?,
        separators: separators(wanted.separators)?,
        depth: within("depth", wanted.depth.unwrap_or(1), 1..=8)?,
        ..Tally::default()
    });
    guest.ask(move |visit| visit.permit_measuring(database)).await?;
    let _turn = REPORTS
        .try_acquire()
        .map_err(|_| Problem::new(StatusCode::TOO_MANY_REQUESTS, "Two reports are being made already"))?;
    let (deadline, mut cursor, mut examined_keys) = (Instant::now() + time, 0, 0);
    loop {
        let filter = filter.clone();
        let slice = guest.ask(move |visit| {
            visit.scan(&filter, cursor, KEYS_A_SLICE, |facts| tally.count(facts)).map(|progress| (tally, progress))
        });
        let progress;
        (tally, progress) = slice.await?;
        (cursor, examined_keys) = (progress.cursor, examined_keys + progress.examined_keys);
        if cursor == 0 || Instant::now() >= deadline {
            return Ok(Json(tally.into_report(cursor == 0, examined_keys, progress.database_keys)));
        }
    }
}

fn separators(given: Option<String>) -> Outcome<Vec<u8>> {
    match given.unwrap_or_else(|| ":".to_owned()) {
        letters if letters.is_ascii() && (1..=8).contains(&letters.len()) => Ok(letters.into_bytes()),
        _ => Err(Problem::invalid("separators", "separators must be from 1 to 8 ASCII characters")),
    }
}
