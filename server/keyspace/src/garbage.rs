//! Lazy freeing: values that would take long to free are set aside for another thread to drop.

use keelkv_encodings::Table;

use crate::value::sampled_bytes;
use crate::{Entry, Keyspace, Large, Value};

/// A value of this many allocations or fewer costs less to free than to hand over.
const MOST_FREED_AT_ONCE: usize = 64;
const SAMPLES: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Freeing {
    Now,
    Lazy,
}

/// Removed data. Dropping it frees it.
pub struct Garbage {
    pub keys: usize,
    pub estimated_bytes: usize,
    _data: Box<dyn Send>,
}

impl Keyspace {
    /// What has been removed since the last call and is still to be freed.
    #[inline]
    pub fn take_garbage(&mut self) -> Option<Garbage> {
        self.garbage.pop()
    }

    #[inline]
    pub(crate) fn dispose_of(&mut self, mut entry: Entry, freeing: Freeing) {
        if let Some(value) = entry.take_boxed() {
            self.dispose_of_value(value, freeing);
        }
    }

    pub(crate) fn dispose_of_value(&mut self, value: Box<Large>, freeing: Freeing) {
        if freeing == Freeing::Lazy && value.allocations() > MOST_FREED_AT_ONCE {
            self.garbage.push(Garbage { keys: 1, estimated_bytes: value.memory_bytes(SAMPLES), _data: value });
        }
    }

    pub(crate) fn dispose_of_table(&mut self, table: Table<Entry>, freeing: Freeing) {
        if freeing == Freeing::Lazy {
            let entry_bytes = sampled_bytes(&table, SAMPLES, |entry| Value::memory_bytes(entry, SAMPLES));
            let estimated_bytes = table.memory_bytes() + entry_bytes;
            self.garbage.push(Garbage { keys: table.len(), estimated_bytes, _data: Box::new(table) });
        }
    }
}
