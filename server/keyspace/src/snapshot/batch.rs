//! Saved keys on their way to the thread that writes them.

use keelkv_encodings::{Item, Payload, Shared, size_class};

use super::gauge::{Charge, Gauge};
use crate::{Entry, Large, Popularity, Value};

/// Keys as they were when a snapshot began. Dropping it makes room for more, and lets its large values be changed.
pub struct Batch {
    records: Vec<Record>,
    /// Each record's key and then its packed value, end to end.
    bytes: Vec<u8>,
    /// The snapshot is complete with this one.
    pub is_last: bool,
    // After the records, so that a gauge falls only once their values are no longer shared.
    memory: Charge,
    pub(super) weight: Charge,
}

struct Record {
    database: u32,
    key_length: u32,
    deadline_ms: Option<u64>,
    popularity: Option<Popularity>,
    value: Held,
}

enum Held {
    Copied { kind: u8, length: u32 },
    Shared(Shared<Large>),
}

#[derive(Clone, Copy)]
pub struct SavedKey<'a> {
    pub database: usize,
    pub key: &'a [u8],
    pub deadline_ms: Option<u64>,
    /// Only under a policy that evicts by it.
    pub popularity: Option<Popularity>,
    pub value: Value<'a>,
}

impl Batch {
    pub(super) fn new(memory: &Gauge, queue: &Gauge) -> Self {
        // An empty batch weighs something too, so that an empty queue means that the last has been written.
        let (memory, weight) = (memory.charge(0), queue.charge(1));
        Self { records: Vec::new(), bytes: Vec::new(), is_last: false, memory, weight }
    }

    pub(super) fn copied_bytes(&self) -> usize {
        self.bytes.len() + size_of_val(&*self.records)
    }

    #[inline]
    pub(super) fn push(&mut self, database: usize, entry: &Entry, popularity: Option<Popularity>) {
        let key = entry.key();
        self.bytes.extend_from_slice(key);
        let value = match entry.payload() {
            Payload::Packed { kind, bytes } => {
                self.bytes.extend_from_slice(bytes);
                Held::Copied { kind, length: bytes.len() as u32 }
            }
            Payload::Boxed(_) => Held::Shared(entry.share().expect("the value is boxed")),
        };
        let (database, key_length, deadline_ms) = (database as u32, key.len() as u32, entry.deadline_ms());
        self.records.push(Record { database, key_length, deadline_ms, popularity, value });
        let record_bytes = self.records.capacity() * size_of::<Record>();
        self.memory.raise_to(size_class(self.bytes.capacity()) + size_class(record_bytes));
    }

    pub fn keys(&self) -> impl ExactSizeIterator<Item = SavedKey<'_>> {
        let mut rest = &*self.bytes;
        let mut take = move |length: u32| rest.split_off(..length as usize).expect("the lengths add up");
        self.records.iter().map(move |record| SavedKey {
            database: record.database as usize,
            key: take(record.key_length),
            deadline_ms: record.deadline_ms,
            popularity: record.popularity,
            value: Value::of_payload(match &record.value {
                &Held::Copied { kind, length } => Payload::Packed { kind, bytes: take(length) },
                Held::Shared(large) => Payload::Boxed(large),
            }),
        })
    }
}
