//! Building a table whose size is known, so that it never has to split.

use super::{Cursor, Item, KeyHash, MOST_DEPTH, Segment, Table};

/// Far enough below the 1,771 items of a full segment that chance does not fill one.
const MOST_ITEMS_A_SEGMENT: usize = 1600;

/// How many items' cache misses overlap.
const BATCH_ITEMS: usize = 16;

impl<T: Item> Table<T> {
    /// `None` if two of `items` have the same key.
    pub fn from_distinct(items: Vec<T>) -> Option<Self> {
        let (mut table, mut items) = (Self::with_room_for(items.len()), items.into_iter());
        while items.len() > 0 {
            let mut hashes = [KeyHash::default(); BATCH_ITEMS];
            for (hash, item) in hashes.iter_mut().zip(items.as_slice()) {
                *hash = table.hash(item.key());
                table.prefetch_slots(*hash);
            }
            for (hash, item) in hashes.into_iter().zip(&mut items) {
                let (segment, tag) = table.place(hash.0);
                if table.segments[segment].tagged(tag).any(|(_, other)| other.key() == item.key()) {
                    return None;
                }
                table.insert(hash, item);
            }
        }
        Some(table)
    }

    /// If far fewer items come, call [`release_spare_room`](Self::release_spare_room) before choosing any at random.
    pub fn with_room_for(items: usize) -> Self {
        let depth = items.div_ceil(MOST_ITEMS_A_SEGMENT).next_power_of_two().ilog2().min(MOST_DEPTH);
        let segments = (0..1 << depth).map(|prefix| Segment::new(prefix, depth, items >> depth)).collect();
        let mut table = Self { directory: (0..1 << depth).collect(), segments, depth, ..Self::default() };
        table.note_length(0);
        table
    }

    pub fn release_spare_room(&mut self) {
        let mut cursor = Some(Cursor::START);
        while let Some(here) = cursor {
            self.release_room(self.place(here.hash()).0);
            cursor =
                Some(self.segments[self.place(here.hash()).0].cursor_after()).filter(|&next| next != Cursor::START);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Record;

    fn records(numbers: impl Iterator<Item = u32>) -> Vec<Record> {
        numbers.map(|number| Record::new(&number.to_le_bytes(), b"")).collect()
    }

    #[test]
    fn holds_every_item_and_then_grows_and_shrinks() {
        for count in [0, 1, 16, 17, 1600, 1601, 7000] {
            let mut table = Table::from_distinct(records(0..count)).unwrap();
            assert_eq!((table.len(), table.iter().count()), (count as usize, count as usize));
            for record in records(count..3 * count) {
                table.insert(table.find(record.key()).unwrap_err(), record);
            }
            assert!((0..3 * count).all(|number| table.remove(&number.to_le_bytes()).is_some()));
        }
    }

    #[test]
    fn gives_back_the_room_for_items_that_never_came() {
        let mut table = Table::with_room_for(1_000_000);
        records(0..100).into_iter().for_each(|record| _ = table.insert(table.hash(record.key()), record));
        table.release_spare_room();
        assert!(table.memory_bytes() < 8000, "{}", table.memory_bytes());
        assert!((0..100u32).all(|number| table.get(&number.to_le_bytes()).is_some()));
    }

    #[test]
    fn refuses_a_key_that_comes_twice() {
        for repeated in [0, 2500, 4999] {
            assert!(Table::from_distinct(records((0..5000).chain([repeated]))).is_none());
        }
    }
}
