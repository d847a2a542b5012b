//! Writing a value in RDB's plain encodings, which every server reads and then packs by its own thresholds.

use keelkv_encodings::{Element, End, lzf};
use keelkv_keyspace::Value;

use super::prefix::*;
use super::value_type::*;

/// LZF gains nothing on a string this short.
const MOST_UNCOMPRESSED_BYTES: usize = 20;

pub(super) fn type_of(value: Value) -> u8 {
    match value {
        Value::String(_) => STRING,
        Value::List(_) => LIST,
        Value::Hash(_) => HASH,
        Value::Set(_) => SET,
        Value::SortedSet(_) => SORTED_SET,
    }
}

pub(super) fn write_value(out: &mut Vec<u8>, value: Value) {
    match value {
        Value::String(string) => write_string(out, string.element()),
        Value::List(list) => {
            write_length(out, list.len());
            list.for_each(0..list.len(), End::Front, |element| write_string(out, element));
        }
        Value::Hash(hash) => {
            write_length(out, hash.len());
            hash.iter().flat_map(<[_; 2]>::from).for_each(|element| write_string(out, element));
        }
        Value::Set(set) => {
            write_length(out, set.len());
            set.iter().for_each(|member| write_string(out, member));
        }
        Value::SortedSet(set) => {
            write_length(out, set.len());
            // Highest first, so that a skiplist that loads it always inserts at its head.
            for (member, score) in set.range(0..set.len(), End::Back) {
                write_string(out, member);
                out.extend(score.to_le_bytes());
            }
        }
    }
}

fn write_length(out: &mut Vec<u8>, length: usize) {
    match length {
        ..0x40 => out.push(length as u8),
        0x40..0x4000 => out.extend([LENGTH_14 | (length >> 8) as u8, length as u8]),
        0x4000..=0xFFFF_FFFF => out.extend([LENGTH_32].into_iter().chain((length as u32).to_be_bytes())),
        _ => out.extend([LENGTH_64].into_iter().chain(length.to_be_bytes())),
    }
}

fn write_string(out: &mut Vec<u8>, element: Element) {
    if let Some(number) = element.integer().and_then(|number| i32::try_from(number).ok()) {
        let (prefix, width) = match number {
            -0x80..0x80 => (INTEGER_8, 1),
            -0x8000..0x8000 => (INTEGER_16, 2),
            _ => (INTEGER_32, 4),
        };
        out.push(prefix);
        return out.extend(&number.to_le_bytes()[..width]);
    }
    let text = element.text();
    match (text.len() > MOST_UNCOMPRESSED_BYTES).then(|| lzf::compress(&text)).flatten() {
        Some(compressed) => {
            out.push(LZF);
            write_length(out, compressed.len());
            write_length(out, text.len());
            out.extend(compressed);
        }
        None => {
            write_length(out, text.len());
            out.extend(&*text);
        }
    }
}
