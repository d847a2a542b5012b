//! Writing a value: a small one as it is packed, and any other element by element.

use std::io::Write;

use keelkv_encodings::{End, Listpack};
use keelkv_keyspace::{Hash, List, Set, SortedSet, Value};

use super::module::write_bloom;
use super::output::Output;
use super::stream_value::write_stream;
use super::value_type::*;

/// Redis and Valkey disagree on how a listpack ends an entry of this size.
const AMBIGUOUS_ENTRY_BYTES: usize = 16_383;

#[inline]
pub(super) fn type_of(value: Value) -> u8 {
    match (short_listpack(value).is_some(), value) {
        (_, Value::String(_)) => STRING,
        (_, Value::Bloom(_)) => MODULE,
        (_, Value::Set(Set::Intset(_))) => SET_INTSET,
        (_, Value::Stream(_)) => STREAM_3,
        (true, Value::List(_)) => LIST_OF_LISTPACKS,
        (true, Value::Hash(_)) => HASH_LISTPACK,
        (true, Value::Set(_)) => SET_LISTPACK,
        (true, Value::SortedSet(_)) => SORTED_SET_LISTPACK,
        (false, Value::List(_)) => LIST,
        (false, Value::Hash(_)) => HASH,
        (false, Value::Set(_)) => SET,
        (false, Value::SortedSet(_)) => SORTED_SET,
    }
}

/// One that every server can take as it is.
#[inline]
fn short_listpack(value: Value<'_>) -> Option<Listpack<&[u8]>> {
    match value {
        Value::List(List::Listpack(listpack))
        | Value::Hash(Hash::Listpack(listpack))
        | Value::Set(Set::Listpack(listpack))
        | Value::SortedSet(SortedSet::Listpack(listpack)) => {
            Some(listpack).filter(|listpack| listpack.as_bytes().len() < AMBIGUOUS_ENTRY_BYTES)
        }
        _ => None,
    }
}

pub(super) fn write_value(out: &mut Output<impl Write>, value: Value) {
    if let Some(listpack) = short_listpack(value) {
        if let Value::List(_) = value {
            const ONE_NODE_THAT_IS_A_LISTPACK: [u8; 2] = [1, 2];
            out.bytes(&ONE_NODE_THAT_IS_A_LISTPACK);
        }
        let entries = &listpack.as_bytes()[listpack.start()..];
        let (total_bytes, count) = ((4 + 2 + entries.len() + 1) as u32, listpack.len() as u16);
        return out.string(&[&total_bytes.to_le_bytes()[..], &count.to_le_bytes(), entries, &[0xFF]].concat());
    }
    match value {
        Value::String(string) => out.element(string.element()),
        Value::Stream(stream) => write_stream(out, stream),
        Value::Bloom(bloom) => write_bloom(out, bloom),
        Value::List(list) => {
            out.length(list.len());
            list.for_each(0..list.len(), End::Front, |element| out.element(element));
        }
        Value::Hash(hash) => {
            out.length(hash.len());
            hash.iter().flat_map(<[_; 2]>::from).for_each(|element| out.element(element));
        }
        Value::Set(Set::Intset(intset)) => {
            let (width, integers) = intset.as_bytes().split_at(1);
            out.string(&[width, &[0; 3], &(intset.len() as u32).to_le_bytes(), integers].concat());
        }
        Value::Set(set) => {
            out.length(set.len());
            set.iter().for_each(|member| out.element(member));
        }
        Value::SortedSet(set) => {
            out.length(set.len());
            // Highest first, so that a skiplist that loads it always inserts at its head.
            for (member, score) in set.range(0..set.len(), End::Back) {
                out.element(member);
                out.bytes(&score.to_le_bytes());
            }
        }
    }
}
