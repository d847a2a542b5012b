//! Hashes whose fields have deadlines, which Redis and Valkey each store in their own way.
//!
//! ```text
//! Redis 24    | earliest deadline: 8 | count | then for each: 0, or 1 + its deadline - the earliest | field | value |
//! Redis 25    | earliest deadline: 8 | a listpack of: field, value, deadline or 0 |
//! Valkey 22   | count | then for each: field | value | deadline or -1: 8 |
//! ```
//!
//! Redis's release candidates wrote 24 and 25 as 22 and 23, with no earliest deadline and each deadline whole.

use std::io::Write;

use keelkv_encodings::Element;
use keelkv_keyspace::{KeyBuilder, LiveHash};

use super::input::Input;
use super::output::Output;
use super::read_value::{Built, admit, distinct, elements};
use super::source::Source;
use super::value_type::*;
use super::{Cause, Dialect};

const BAD_DEADLINE: Cause = Cause::Damaged("a field's deadline");

pub(super) fn read(input: &mut Input<impl Source>, value_type: u8, key: KeyBuilder) -> Built {
    match (input.dialect, value_type) {
        (Dialect::Valkey, VALKEY_TIMED_HASH) => read_valkey(input, key),
        (Dialect::Redis, EARLY_TIMED_HASH) => read_redis(input, 1, key),
        (Dialect::Redis, TIMED_HASH) => {
            let earliest_ms = u64::from_le_bytes(input.array()?);
            read_redis(input, earliest_ms, key)
        }
        (Dialect::Redis, EARLY_TIMED_HASH_LISTPACK) => unpack(input, key),
        (Dialect::Redis, TIMED_HASH_LISTPACK) => input.array::<8>().and_then(|_| unpack(input, key)),
        _ => Err(Cause::UnknownType(value_type)),
    }
}

fn read_redis(input: &mut Input<impl Source>, earliest_ms: u64, key: KeyBuilder) -> Built {
    let (mut hash, mut name) = (key.timed_hash(), Vec::new());
    for count in 0..input.length()? {
        admit(count as usize, input.most_elements)?;
        let deadline_ms = input.length()?.checked_sub(1).map(|after_ms| earliest_ms.saturating_add(after_ms));
        if deadline_ms.is_some_and(|deadline_ms| deadline_ms > i64::MAX as u64) {
            return Err(BAD_DEADLINE);
        }
        input.string_into(&mut name)?;
        hash.push(Element::Bytes(&name), input.string()?.element(), deadline_ms);
    }
    distinct(hash.finish())
}

fn unpack(input: &mut Input<impl Source>, key: KeyBuilder) -> Built {
    let (mut hash, most) = (key.timed_hash(), input.most_elements);
    let bytes = input.text()?;
    let elements = elements(&bytes, TIMED_HASH_LISTPACK, most)?;
    let (triples, []) = elements.as_chunks() else { return Err(Cause::Damaged("a hash, which has part of a field,")) };
    for &[name, value, deadline] in triples {
        let deadline_ms = deadline.integer().and_then(|number| u64::try_from(number).ok()).ok_or(BAD_DEADLINE)?;
        hash.push(name, value, (deadline_ms > 0).then_some(deadline_ms));
    }
    distinct(hash.finish())
}

fn read_valkey(input: &mut Input<impl Source>, key: KeyBuilder) -> Built {
    let (mut hash, mut name, mut value) = (key.timed_hash(), Vec::new(), Vec::new());
    for count in 0..input.length()? {
        admit(count as usize, input.most_elements)?;
        input.string_into(&mut name)?;
        input.string_into(&mut value)?;
        let deadline_ms = match i64::from_le_bytes(input.array()?) {
            ..-1 => return Err(BAD_DEADLINE),
            number => u64::try_from(number).ok(),
        };
        hash.push(Element::Bytes(&name), Element::Bytes(&value), deadline_ms);
    }
    distinct(hash.finish())
}

pub(super) fn type_in(dialect: Dialect) -> u8 {
    match dialect {
        Dialect::Redis => TIMED_HASH,
        Dialect::Valkey => VALKEY_TIMED_HASH,
    }
}

/// Redis chooses the encoding as it loads, so its one type serves for any size.
pub(super) fn write(out: &mut Output<impl Write>, hash: LiveHash, dialect: Dialect) {
    let mut earliest_ms = 0;
    if dialect == Dialect::Redis {
        earliest_ms = hash.fields().filter_map(|field| field.deadline_ms).min().unwrap_or(0);
        out.bytes(&earliest_ms.to_le_bytes());
    }
    out.length(hash.len());
    for field in hash.fields() {
        if dialect == Dialect::Redis {
            out.length(field.deadline_ms.map_or(0, |deadline_ms| (deadline_ms - earliest_ms + 1) as usize));
        }
        out.element(field.name);
        out.element(field.value);
        if dialect == Dialect::Valkey {
            out.bytes(&field.deadline_ms.map_or(-1, |deadline_ms| deadline_ms as i64).to_le_bytes());
        }
    }
}
