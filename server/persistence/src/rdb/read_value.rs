//! Building a key from a value in any of RDB's encodings.

use keelkv_encodings::{Element, End, parse_double};
use keelkv_keyspace::{Db, Entry, HashMut, ListMut, SetMut, SortedSetMut};

use super::input::Input;
use super::source::Source;
use super::value_type::*;
use super::{Cause, compact};

type Outcome = Result<(), Cause>;

/// The key is not put in `db`, which only lends its thresholds. A collection may be empty.
pub(super) fn read_value(input: &mut Input<impl Source>, value_type: u8, key: &[u8], db: &Db) -> Result<Entry, Cause> {
    let mut outcome = Ok(());
    let entry = match value_type {
        STRING => db.build_string(key, &input.string()?),
        LIST | LIST_ZIPLIST | LIST_OF_ZIPLISTS | LIST_OF_LISTPACKS => {
            db.build_list(key, |list| outcome = fill_list(input, value_type, list))
        }
        SET | SET_INTSET | SET_LISTPACK => db.build_set(key, |set| outcome = fill_set(input, value_type, set)),
        HASH | HASH_ZIPMAP | HASH_ZIPLIST | HASH_LISTPACK => {
            db.build_hash(key, |hash| outcome = fill_hash(input, value_type, hash))
        }
        SORTED_SET | SORTED_SET_TEXT_SCORES | SORTED_SET_ZIPLIST | SORTED_SET_LISTPACK => {
            db.build_sorted_set_with(key, |set| outcome = fill_sorted_set(input, value_type, set))
        }
        EARLY_MODULE | MODULE => return Err(input.refuse_module()),
        STREAM | STREAM_2 | STREAM_3 => return Err(Cause::Unsupported("a stream")),
        _ if HASHES_WITH_DEADLINES.contains(&value_type) => return Err(Cause::Unsupported("hash field deadlines")),
        _ => return Err(Cause::UnknownType(value_type)),
    };
    outcome.map(|()| entry)
}

fn fill_list(input: &mut Input<impl Source>, value_type: u8, list: &mut ListMut) -> Outcome {
    const ONE_ELEMENT: u64 = 1;
    const LISTPACK: u64 = 2;
    let nodes = if value_type == LIST_ZIPLIST { 1 } else { input.length()? };
    for _ in 0..nodes {
        let holds_one = match value_type {
            LIST_OF_LISTPACKS => match input.length()? {
                container @ (ONE_ELEMENT | LISTPACK) => container == ONE_ELEMENT,
                _ => return Err(Cause::Damaged("a list's node")),
            },
            _ => value_type == LIST,
        };
        let bytes = input.string()?;
        if holds_one {
            list.push(End::Back, &bytes);
        } else {
            unpack(value_type, &bytes)?.into_iter().for_each(|element| list.push(End::Back, &element.text()));
        }
    }
    Ok(())
}

fn fill_set(input: &mut Input<impl Source>, value_type: u8, set: &mut SetMut) -> Outcome {
    let mut add = |member: Element| distinct(set.insert(member));
    match value_type {
        SET => (0..input.length()?).try_for_each(|_| add(Element::Bytes(&input.string()?))),
        _ => unpack(value_type, &input.string()?)?.into_iter().try_for_each(add),
    }
}

fn fill_hash(input: &mut Input<impl Source>, value_type: u8, hash: &mut HashMut) -> Outcome {
    let mut add = |field: &[u8], value: &[u8]| distinct(hash.set(field, value));
    match value_type {
        HASH => (0..input.length()?).try_for_each(|_| add(&input.string()?, &input.string()?)),
        _ => unpack_pairs(value_type, &input.string()?, add),
    }
}

fn fill_sorted_set(input: &mut Input<impl Source>, value_type: u8, set: &mut SortedSetMut) -> Outcome {
    let mut add = |member: &[u8], score: Option<f64>| {
        let score = score.filter(|score| !score.is_nan()).ok_or(Cause::Damaged("a score"))?;
        distinct(set.update(member, |_| Some(score)).is_none())
    };
    match value_type {
        SORTED_SET => {
            (0..input.length()?).try_for_each(|_| add(&input.string()?, Some(f64::from_le_bytes(input.array()?))))
        }
        SORTED_SET_TEXT_SCORES => (0..input.length()?).try_for_each(|_| add(&input.string()?, text_score(input)?)),
        _ => unpack_pairs(value_type, &input.string()?, |member, score| add(member, parse_double(score))),
    }
}

fn text_score(input: &mut Input<impl Source>) -> Result<Option<f64>, Cause> {
    Ok(match input.byte()? {
        253 => None,
        254 => Some(f64::INFINITY),
        255 => Some(f64::NEG_INFINITY),
        length => parse_double(&input.bytes(length.into())?),
    })
}

fn distinct(is_new: bool) -> Outcome {
    if is_new { Ok(()) } else { Err(Cause::Damaged("a collection, which has a member twice,")) }
}

fn unpack(value_type: u8, bytes: &[u8]) -> Result<Vec<Element<'_>>, Cause> {
    let (elements, name) = match value_type {
        HASH_ZIPMAP => (compact::zipmap(bytes), "a zipmap"),
        SET_INTSET => (compact::intset(bytes), "an intset"),
        LIST_ZIPLIST | LIST_OF_ZIPLISTS | HASH_ZIPLIST | SORTED_SET_ZIPLIST => (compact::ziplist(bytes), "a ziplist"),
        _ => (compact::listpack(bytes), "a listpack"),
    };
    elements.ok_or(Cause::Damaged(name))
}

fn unpack_pairs(value_type: u8, bytes: &[u8], mut add: impl FnMut(&[u8], &[u8]) -> Outcome) -> Outcome {
    match unpack(value_type, bytes)?.as_chunks() {
        (pairs, []) => pairs.iter().try_for_each(|[first, second]| add(&first.text(), &second.text())),
        _ => Err(Cause::Damaged("a collection of pairs, which has half of one,")),
    }
}
