//! Building a hash whose fields may have deadlines.

use std::mem;

use keelkv_encodings::{Element, Item, Record, Table};

use super::{Duplicate, Entry, KeyBuilder, Large, Packed};
use crate::value::triples;
use crate::{Field, PackedLimits};

pub struct TimedHashBuilder<'a>(KeyBuilder<'a>);

impl<'a> KeyBuilder<'a> {
    pub fn timed_hash(self) -> TimedHashBuilder<'a> {
        TimedHashBuilder(self.cleared())
    }
}

impl TimedHashBuilder<'_> {
    pub fn push(&mut self, name: Element, value: Element, deadline_ms: Option<u64>) {
        self.0.scratch.records.push(Record::with_deadline(&name.text(), &value.text(), deadline_ms));
    }

    pub fn finish(self) -> Result<Entry, Duplicate> {
        let (records, limits) = (mem::take(&mut self.0.scratch.records), self.0.limits.hash);
        let is_small = records.len() <= limits.entries
            && records.iter().all(|record| limits.admits(0, record.key().len().max(record.value().len())))
            && records.iter().map(Record::memory_bytes).sum::<usize>() <= PackedLimits::MOST_BYTES;
        let names = records.iter().map(|record| Element::Bytes(record.key()));
        if is_small && self.0.scratch.fingerprints.are_distinct(names) {
            let has_deadlines = records.iter().any(Item::has_deadline);
            let kind = if has_deadlines { Packed::HashTriples } else { Packed::Hash };
            return Ok(self.0.packed(kind, &triples::pack(records.iter().map(Field::of_record), has_deadlines)));
        }
        Ok(self.0.large(Large::Hash(Table::from_distinct(records).ok_or(Duplicate)?)))
    }
}
