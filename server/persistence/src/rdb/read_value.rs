//! Building a key from a value in any of RDB's encodings.

use keelkv_encodings::{Element, parse_double};
use keelkv_keyspace::{Duplicate, Entry, KeyBuilder};

use super::input::{Input, Stored};
use super::source::Source;
use super::stream_value::read_stream;
use super::value_type::*;
use super::{Cause, compact, module, timed_hash};

pub(super) type Built = Result<Entry, Cause>;

/// A collection may be empty.
#[inline]
pub(super) fn read_value(input: &mut Input<impl Source>, value_type: u8, key: KeyBuilder) -> Built {
    let most = input.most_elements;
    match value_type {
        STRING => Ok(match input.string()? {
            Stored::Integer(number) => key.integer(number),
            Stored::Bytes(bytes) => key.string(bytes),
        }),
        LIST | LIST_ZIPLIST | LIST_OF_ZIPLISTS | LIST_OF_LISTPACKS => read_list(input, value_type, key),
        SET => read_set(input, key),
        HASH => read_hash(input, key),
        SORTED_SET | SORTED_SET_TEXT_SCORES => read_sorted_set(input, value_type, key),
        SET_INTSET => unpack_intset(&input.text()?, most, key),
        SET_LISTPACK => unpack_set(&input.text()?, most, key),
        HASH_ZIPMAP | HASH_ZIPLIST | HASH_LISTPACK => unpack_hash(&input.text()?, value_type, most, key),
        SORTED_SET_ZIPLIST | SORTED_SET_LISTPACK => unpack_sorted_set(&input.text()?, value_type, most, key),
        MODULE => module::read_value(input, key),
        EARLY_MODULE => Err(module::refuse(input)),
        STREAM | STREAM_2 | STREAM_3 => Ok(key.stream(read_stream(input, value_type)?)),
        EARLY_TIMED_HASH..=TIMED_HASH_LISTPACK => timed_hash::read(input, value_type, key),
        _ => Err(Cause::UnknownType(value_type)),
    }
}

fn read_list(input: &mut Input<impl Source>, value_type: u8, key: KeyBuilder) -> Built {
    const ONE_ELEMENT: u64 = 1;
    const LISTPACK: u64 = 2;
    let (mut list, most) = (key.list(), input.most_elements);
    let nodes = if value_type == LIST_ZIPLIST { 1 } else { input.length()? };
    for _ in 0..nodes {
        let holds_one = match value_type {
            LIST_OF_LISTPACKS => match input.length()? {
                container @ (ONE_ELEMENT | LISTPACK) => container == ONE_ELEMENT,
                _ => return Err(Cause::Damaged("a list's node")),
            },
            _ => value_type == LIST,
        };
        if holds_one {
            list.push(input.string()?.element());
            continue;
        }
        let bytes = input.text()?;
        if value_type != LIST_OF_LISTPACKS || !compact::listpack_entries(&bytes).is_some_and(|node| list.adopt(node)) {
            elements(&bytes, value_type, most)?.into_iter().for_each(|element| list.push(element));
        }
    }
    Ok(list.finish())
}

fn read_set(input: &mut Input<impl Source>, key: KeyBuilder) -> Built {
    let mut set = key.set();
    for count in 0..input.length()? {
        admit(count as usize, input.most_elements)?;
        set.push(input.string()?.element());
    }
    distinct(set.finish())
}

fn read_hash(input: &mut Input<impl Source>, key: KeyBuilder) -> Built {
    let (mut hash, mut field) = (key.hash(), Vec::new());
    for count in 0..input.length()? {
        admit(count as usize, input.most_elements)?;
        input.string_into(&mut field)?;
        hash.push(Element::Bytes(&field), input.string()?.element());
    }
    distinct(hash.finish())
}

fn read_sorted_set(input: &mut Input<impl Source>, value_type: u8, key: KeyBuilder) -> Built {
    let (mut set, mut member) = (key.sorted_set(), Vec::new());
    for count in 0..input.length()? {
        admit(count as usize, input.most_elements)?;
        input.string_into(&mut member)?;
        let score =
            if value_type == SORTED_SET { Some(f64::from_le_bytes(input.array()?)) } else { text_score(input)? };
        set.push(Element::Bytes(&member), valid_score(score)?);
    }
    distinct(set.finish())
}

fn text_score(input: &mut Input<impl Source>) -> Result<Option<f64>, Cause> {
    Ok(match input.byte()? {
        253 => None,
        254 => Some(f64::INFINITY),
        255 => Some(f64::NEG_INFINITY),
        length => parse_double(&input.bytes(length.into())?),
    })
}

fn unpack_intset(bytes: &[u8], most: usize, key: KeyBuilder) -> Built {
    admit(compact::intset_count(bytes).unwrap_or(0), most)?;
    let mut set = key.set();
    compact::intset(bytes, |member| set.push(Element::Integer(member))).ok_or(Cause::Damaged("an intset"))?;
    distinct(set.finish())
}

fn unpack_set(bytes: &[u8], most: usize, mut key: KeyBuilder) -> Built {
    if let Some(entry) = compact::listpack_entries(bytes).and_then(|entries| key.adopt_set(entries)) {
        return Ok(entry);
    }
    let mut set = key.set();
    elements(bytes, SET_LISTPACK, most)?.into_iter().for_each(|member| set.push(member));
    distinct(set.finish())
}

fn unpack_hash(bytes: &[u8], value_type: u8, most: usize, mut key: KeyBuilder) -> Built {
    if value_type == HASH_LISTPACK
        && let Some(entry) = compact::listpack_entries(bytes).and_then(|entries| key.adopt_hash(entries))
    {
        return Ok(entry);
    }
    let mut hash = key.hash();
    pairs(&elements(bytes, value_type, most)?)?.iter().for_each(|&[field, value]| hash.push(field, value));
    distinct(hash.finish())
}

fn unpack_sorted_set(bytes: &[u8], value_type: u8, most: usize, mut key: KeyBuilder) -> Built {
    if value_type == SORTED_SET_LISTPACK
        && let Some(entry) = compact::listpack_entries(bytes).and_then(|entries| key.adopt_sorted_set(entries))
    {
        return Ok(entry);
    }
    let mut set = key.sorted_set();
    for &[member, score] in pairs(&elements(bytes, value_type, most)?)? {
        set.push(member, valid_score(parse_double(&score.text()))?);
    }
    distinct(set.finish())
}

pub(super) fn admit(count: usize, most: usize) -> Result<(), Cause> {
    if count <= most { Ok(()) } else { Err(Cause::TooLarge) }
}

pub(super) fn elements(bytes: &[u8], value_type: u8, most: usize) -> Result<Vec<Element<'_>>, Cause> {
    let (elements, name) = match value_type {
        HASH_ZIPMAP => (compact::zipmap(bytes, most), "a zipmap"),
        LIST_ZIPLIST | LIST_OF_ZIPLISTS | HASH_ZIPLIST | SORTED_SET_ZIPLIST => {
            (compact::ziplist(bytes, most), "a ziplist")
        }
        _ => (compact::listpack(bytes, most), "a listpack"),
    };
    let elements = elements.ok_or(Cause::Damaged(name))?;
    admit(elements.len(), most).map(|()| elements)
}

fn pairs<T>(elements: &[T]) -> Result<&[[T; 2]], Cause> {
    match elements.as_chunks() {
        (pairs, []) => Ok(pairs),
        _ => Err(Cause::Damaged("a collection of pairs, which has half of one,")),
    }
}

#[inline]
fn valid_score(score: Option<f64>) -> Result<f64, Cause> {
    match score {
        Some(score) if !score.is_nan() => Ok(score),
        _ => Err(Cause::Damaged("a score")),
    }
}

pub(super) fn distinct(built: Result<Entry, Duplicate>) -> Built {
    built.map_err(|Duplicate| Cause::Damaged("a collection, which has a member twice,"))
}
