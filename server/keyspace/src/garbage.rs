//! Lazy freeing: values that would take long to free are set aside for another thread to drop.

use keelkv_encodings::Shared;

use crate::tables::Tables;
use crate::{Database, Entry, Keyspace, Large, Value};

/// A value of this many allocations or fewer costs less to free than to hand over.
const MOST_FREED_AT_ONCE: usize = 64;
pub(crate) const SAMPLES: usize = 16;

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

    pub(crate) fn dispose_of_value(&mut self, value: Shared<Large>, freeing: Freeing) {
        match &mut self.snapshot {
            Some(snapshot) if !value.is_unique() => snapshot.retain(value),
            _ if freeing == Freeing::Lazy && value.allocations() > MOST_FREED_AT_ONCE => {
                let estimated_bytes = value.memory_bytes(SAMPLES);
                self.garbage.push(Garbage { keys: 1, estimated_bytes, _data: Box::new(value) });
            }
            _ => {}
        }
    }

    pub(crate) fn dispose_of_database(&mut self, database: Database, freeing: Freeing) {
        match &mut self.snapshot {
            Some(snapshot) if database.walk.is_some() && !snapshot.is_aborted() => snapshot.adopt(database),
            _ if freeing == Freeing::Lazy => {
                let (keys, estimated_bytes) = (database.tables.len(), estimated_bytes(&database.tables));
                self.garbage.push(Garbage { keys, estimated_bytes, _data: Box::new(database) });
            }
            _ => {}
        }
    }
}

pub(crate) fn estimated_bytes(tables: &Tables) -> usize {
    // The first keys of one table are a fair sample, but those of the first slot are not.
    let drawn = std::iter::from_fn(|| tables.random().map(|place| tables.at(place)));
    let samples = drawn.take(if tables.has_slots() { SAMPLES } else { 0 }).chain(tables.iter()).take(SAMPLES);
    let (count, bytes) =
        samples.fold((0, 0), |(count, bytes), entry| (count + 1, bytes + Value::memory_bytes(entry, SAMPLES)));
    tables.memory_bytes() + (bytes as u128 * tables.len() as u128).checked_div(count).unwrap_or(0) as usize
}
