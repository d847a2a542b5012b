//! `/v1/keys`

use std::time::{Duration, Instant};

use axum::Json;
use base64::prelude::{BASE64_URL_SAFE, Engine};
use keelkv_commands::admin::{Excerpt, KeyFacts, KeyFilter, Popularity, ValueType};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use serde::{Deserialize, Serialize};
use utoipa::openapi::{ObjectBuilder, Type};
use utoipa::{IntoParams, ToSchema};

use crate::bytes::Bytes;
use crate::guest::Guest;
use crate::parameters::{Query, pattern, within};
use crate::problem::{Outcome, Problem};

/// The most that the loop looks at between two turns.
pub const KEYS_A_SLICE: usize = 256;
/// A search that has not filled its page by then gives what it has.
const PAGE_TIME: Duration = Duration::from_secs(1);
/// A longer name is cut, and has no address.
const MOST_NAME_BYTES: usize = 2048;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b':');

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Wanted {
    /// The database.
    #[serde(default)]
    #[param(default = 0)]
    db: usize,
    /// A pattern for the keys' names.
    #[param(max_length = 1024, example = "user:*")]
    r#match: Option<String>,
    /// As `TYPE` says it.
    #[param(schema_with = type_names)]
    r#type: Option<String>,
    /// What the last page gave.
    #[serde(default)]
    #[param(value_type = String, pattern = "^[0-9]{1,20}$", example = "0")]
    cursor: u64,
    /// About how many keys to give.
    #[param(minimum = 1, maximum = 1000, default = 100)]
    count: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct Keys {
    /// In no order. There may be none although more follow.
    keys: Vec<Key>,
    /// For the next page, or `0` at the end.
    #[schema(pattern = "^[0-9]+$")]
    cursor: String,
    /// How many keys the database has.
    total: usize,
}

/// A figure is left out unless the user may run the command that gives it.
#[derive(Serialize, ToSchema)]
pub struct Key {
    key: Bytes,
    /// Where its value is. A name of over 2,048 bytes has none.
    #[schema(required)]
    href: Option<String>,
    /// As `TYPE` says it.
    #[schema(schema_with = type_names)]
    r#type: &'static str,
    /// As `PTTL` gives it: -1 for no deadline.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    ttl_ms: Option<i64>,
    /// As `MEMORY USAGE` gives it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    memory_bytes: Option<usize>,
    /// A string's bytes, or a collection's members.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    length: Option<u64>,
    /// As `OBJECT FREQ` gives it, under an LFU policy.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    frequency: Option<u8>,
    /// As `OBJECT IDLETIME` gives it, under any other.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    idle_seconds: Option<u32>,
}

impl Key {
    pub fn new(facts: &KeyFacts, database: usize) -> Self {
        let (frequency, idle_seconds) = match facts.popularity {
            Some(Popularity::Frequency(frequency)) => (Some(frequency), None),
            Some(Popularity::IdleSeconds(seconds)) => (None, Some(seconds)),
            None => (None, None),
        };
        Self {
            key: Excerpt::of(facts.key, MOST_NAME_BYTES).into(),
            href: (facts.key.len() <= MOST_NAME_BYTES).then(|| href(facts.key, database)),
            r#type: facts.value_type.name(),
            ttl_ms: facts.ttl_ms,
            memory_bytes: facts.memory_bytes,
            length: facts.length,
            frequency,
            idle_seconds,
        }
    }
}

pub fn type_names() -> ObjectBuilder {
    ObjectBuilder::new().schema_type(Type::String).enum_values(Some(ValueType::ALL.iter().map(|known| known.name())))
}

fn href(key: &[u8], database: usize) -> String {
    match key {
        // No spelling of these survives as a segment of a path.
        b"" => format!("/v1/keys/=?db={database}&encoding=base64"),
        b"." | b".." => format!("/v1/keys/{}?db={database}&encoding=base64", BASE64_URL_SAFE.encode(key)),
        _ => format!("/v1/keys/{}?db={database}", percent_encode(key, ESCAPED)),
    }
}

pub fn filter(database: usize, matching: Option<String>, type_name: Option<String>) -> Outcome<KeyFilter> {
    let named = |name: String| {
        ValueType::ALL.iter().copied().find(|known| known.name().eq_ignore_ascii_case(&name)).ok_or_else(|| {
            let names: Vec<_> = ValueType::ALL.iter().map(|known| known.name()).collect();
            Problem::invalid("type", format!("type must be one of {}", names.join(", ")))
        })
    };
    let value_type = type_name.filter(|name| !name.is_empty()).map(named).transpose()?;
    Ok(KeyFilter { database, pattern: pattern(matching)?, value_type })
}

/// A page of keys
///
/// Stands for `SCAN`, and gives only the keys that the user's patterns let it read.
#[utoipa::path(get, path = "/v1/keys", params(Wanted), responses((status = OK, description = "A page.", body = Keys)))]
pub async fn list_keys(guest: Guest, Query(wanted): Query<Wanted>) -> Outcome<Json<Keys>> {
    let count = within("count", wanted.count.unwrap_or(100), 1..=1000)?;
    let (filter, deadline) = (filter(wanted.db, wanted.r#match, wanted.r#type)?, Instant::now() + PAGE_TIME);
    let (mut keys, mut cursor) = (Vec::new(), wanted.cursor);
    loop {
        let (filter, slice) = (filter.clone(), KEYS_A_SLICE.min(count - keys.len()));
        let step = guest.ask(move |visit| {
            let mut found = Vec::new();
            let progress = visit.scan(&filter, cursor, slice, |facts| found.push(Key::new(&facts, filter.database)))?;
            Ok((found, progress))
        });
        let (found, progress) = step.await?;
        keys.extend(found);
        cursor = progress.cursor;
        // The last few would take many small slices to find.
        if cursor == 0 || keys.len() >= count - count / 4 || Instant::now() >= deadline {
            return Ok(Json(Keys { keys, cursor: cursor.to_string(), total: progress.database_keys }));
        }
    }
}
