//! A page of one key's value.

use keelkv_encodings::stream::{StreamId, StreamLog};
use keelkv_encodings::{Cursor, DoubleText, End};

use super::{KeyFacts, Refusal, Visit};
use crate::prelude::*;

/// About the most that a page holds. The fewer its items, the more it shows of each.
const PAGE_BYTES: usize = 1 << 20;

/// The start of some bytes, and how many there are in all.
pub struct Excerpt {
    pub bytes: Vec<u8>,
    pub length: usize,
}

impl Excerpt {
    pub fn of(bytes: &[u8], most_bytes: usize) -> Self {
        Self { bytes: bytes[..bytes.len().min(most_bytes)].to_vec(), length: bytes.len() }
    }
}

pub struct StreamRecord {
    pub id: String,
    /// The first of them, if there are more than a page holds.
    pub fields: Vec<[Excerpt; 2]>,
    pub field_count: usize,
}

pub enum Contents {
    String(Excerpt),
    /// Of a list or a set.
    Members(Vec<Excerpt>),
    Hash(Vec<[Excerpt; 2]>),
    SortedSet(Vec<(Excerpt, String)>),
    Stream(Vec<StreamRecord>),
    Bloom {
        capacity: u64,
        items: u64,
        layers: usize,
    },
}

pub struct Page<'a> {
    pub facts: KeyFacts<'a>,
    pub encoding: &'static str,
    pub contents: Contents,
    /// For the next page, or `0` at the end.
    pub cursor: String,
}

/// Requests that would show all of a value of this type. The right to any one of them is enough.
fn readers<'k>(value_type: ValueType, key: &'k [u8]) -> Vec<Vec<Bytes<'k>>> {
    let request = |name: &'static str, rest: &[&'static str]| {
        [name.as_bytes(), key].into_iter().chain(rest.iter().map(|word| word.as_bytes())).collect()
    };
    match value_type {
        ValueType::String => vec![request("get", &[])],
        ValueType::Bloom => vec![request("bf.info", &[])],
        ValueType::List => vec![request("lrange", &["0", "-1"])],
        ValueType::Hash => vec![request("hgetall", &[]), request("hscan", &["0"])],
        ValueType::Set => vec![request("smembers", &[]), request("sscan", &["0"])],
        ValueType::SortedSet => vec![request("zrange", &["0", "-1"]), request("zscan", &["0"])],
        ValueType::Stream => vec![request("xrange", &["-", "+"])],
    }
}

impl Visit<'_> {
    /// About `count` items from `cursor` on. `None` if there is no such key.
    pub fn read(
        &mut self,
        database: usize,
        key: &[u8],
        cursor: &str,
        count: usize,
    ) -> Result<Option<Page<'_>>, Refusal> {
        self.select(database)?;
        // A user who can read it as no type at all learns neither whether it exists nor what it is.
        self.permit_any(ValueType::ALL.iter().flat_map(|&value_type| readers(value_type, key)).collect())?;
        if let Some(entry) = self.engine.keyspace.look_at(database, key) {
            self.permit_any(readers(Value::of(entry).value_type(), key))?;
        }
        let keyspace = &self.engine.keyspace;
        let Some(entry) = keyspace.look_at(database, key) else { return Ok(None) };
        let value = Value::of(entry);
        let (contents, cursor) = page(value, cursor, count, keyspace.now_ms)
            .ok_or_else(|| Refusal::invalid("cursor", "The cursor is not one that a page of this key has given"))?;
        let facts = KeyFacts { length: Some(super::keys::length(value)), ..self.rights().describe(keyspace, entry) };
        Ok(Some(Page { facts, encoding: value.encoding(), contents, cursor }))
    }

    fn permit_any(&mut self, requests: Vec<Vec<Bytes>>) -> Result<(), Refusal> {
        self.permit(requests.iter().find(|words| self.rights().allow(words)).unwrap_or(&requests[0])).map(drop)
    }
}

/// `None` if the cursor is not valid.
fn page(value: Value, cursor: &str, count: usize, now_ms: u64) -> Option<(Contents, String)> {
    let excerpt = |element: Element| Excerpt::of(&element.text(), PAGE_BYTES / count);
    let position = cursor.parse::<u64>().ok();
    // The items from the cursor on, of so many, and where the next page starts.
    let span = |length: usize, count: usize| {
        let start = length.min(position? as usize);
        let end = length.min(start + count);
        Some((start..end, if end == length { 0 } else { end as u64 }))
    };
    let (contents, next) = match value {
        Value::Stream(stream) => return stream_page(&stream.log, cursor, count, excerpt),
        Value::String(string) => {
            let element = string.element();
            let (text, (range, next)) = (element.text(), span(element.text().len(), PAGE_BYTES)?);
            (Contents::String(Excerpt::of(&text[range], PAGE_BYTES)), next)
        }
        Value::Bloom(bloom) => {
            (Contents::Bloom { capacity: bloom.capacity(), items: bloom.items(), layers: bloom.layers().len() }, 0)
        }
        Value::List(list) => {
            let ((range, next), mut members) = (span(list.len(), count)?, Vec::new());
            list.for_each(range, End::Front, |element| members.push(excerpt(element)));
            (Contents::Members(members), next)
        }
        Value::SortedSet(set) => {
            let (range, next) = span(set.len(), count)?;
            let text = |score| String::from_utf8_lossy(&DoubleText::new(score)).into_owned();
            let members = set.range(range, End::Front).map(|(member, score)| (excerpt(member), text(score)));
            (Contents::SortedSet(members.collect()), next)
        }
        Value::Set(set) => {
            let (next, members) = set.scan(Cursor::new(position?), count);
            (Contents::Members(members.into_iter().map(excerpt).collect()), next.number())
        }
        Value::Hash(hash) => {
            let (next, pairs) = hash.at(now_ms).scan(Cursor::new(position?), count);
            let pairs = pairs.into_iter().map(|(field, value)| [excerpt(field), excerpt(value)]);
            (Contents::Hash(pairs.collect()), next.number())
        }
    };
    Some((contents, next.to_string()))
}

/// Each field counts as an item.
fn stream_page(
    log: &StreamLog,
    cursor: &str,
    count: usize,
    excerpt: impl Fn(Element) -> Excerpt,
) -> Option<(Contents, String)> {
    let (ms, sequence) = cursor.split_once('-').unwrap_or((cursor, "0"));
    let first = StreamId { ms: ms.parse().ok()?, sequence: sequence.parse().ok()? };
    let (mut records, mut items) = (Vec::new(), 0);
    for entry in log.range(first..=StreamId::MAX, End::Front) {
        let (id, field_count) = (String::from_utf8_lossy(&entry.id.text()).into_owned(), entry.field_count());
        if items >= count {
            return Some((Contents::Stream(records), id));
        }
        let fields = entry.fields().take(count).map(|pair| pair.map(&excerpt)).collect();
        records.push(StreamRecord { id, fields, field_count });
        items += field_count;
    }
    Some((Contents::Stream(records), "0".to_owned()))
}
