//! The hash table: a directory of small segments, ordered by hash.
//!
//! ```text
//! hash:  | prefix: the segment's depth | tag: 16 bits | unused |      39 bits in all
//! directory[first bits of the hash] -> segment -> slots of | tag | pointer |, eight to a cache line, sorted by tag
//! ```
//!
//! A segment grows and shrinks alone, splits in two when it is full at 16 KB, and merges with its sibling when both are
//! nearly empty. So there is never a second table, and no step moves more than one segment's items.
//!
//! Because items are in hash order at every size, a hash is a [`Cursor`] that survives any resize.

mod bulk;
mod cursor;
mod resize;
mod segment;
mod walk;

use std::hash::{BuildHasher, Hasher};
use std::sync::OnceLock;

pub use cursor::Cursor;
use segment::Segment;
pub use walk::{Among, TableIter};

use crate::prefetch::prefetch;

const TAG_BITS: u32 = u16::BITS;
/// Enough for ten billion items, and leaves 14 bits of a cursor for a slot number below JavaScript's 2^53.
const HASH_BITS: u32 = 39;
const MOST_DEPTH: u32 = HASH_BITS - TAG_BITS;
/// Siblings merge at this many items between them, far below the 1,771 at which the result would split.
const MERGE_AT_ITEMS: u32 = 512;

/// What a [`Table`] holds: one word, which keeps a tag for the table and points to the rest.
pub trait Item {
    fn key(&self) -> &[u8];

    fn tag(&self) -> u16;

    fn set_tag(&mut self, tag: u16);

    /// Starts loading what the word points to.
    fn prefetch(&self);

    /// Starts loading all of it, once its start has loaded.
    fn prefetch_rest(&self) {}

    /// Answers from the word alone.
    fn has_deadline(&self) -> bool {
        false
    }

    fn deadline_ms(&self) -> Option<u64> {
        None
    }
}

static HASHER: OnceLock<ahash::RandomState> = OnceLock::new();

/// Makes hashing repeatable, for seeded tests. It has no effect once anything has been hashed.
pub fn fix_hash_key() {
    HASHER.get_or_init(|| ahash::RandomState::with_seeds(1, 2, 3, 4));
}

/// A key's hash in one table.
#[derive(Clone, Copy, Debug, Default)]
pub struct KeyHash(u64);

/// Where an item is, until the table next gains or loses one.
#[derive(Clone, Copy, Debug)]
pub struct Slot {
    segment: usize,
    index: usize,
}

pub struct Table<T> {
    /// Has 2^`depth` indexes into `segments`. A shallower segment is named by several neighbours.
    directory: Vec<u32>,
    segments: Vec<Segment<T>>,
    depth: u32,
    /// No segment has more slots than this.
    longest_segment: u32,
    /// Gives each table its own order. Otherwise filling one from a walk over another would crowd one end of it.
    multiplier: u64,
    len: usize,
    deadlines: usize,
    deadline_sum_ms: u128,
}

impl<T: Item> Default for Table<T> {
    fn default() -> Self {
        Self::with_capacity(0)
    }
}

impl<T: Item> Table<T> {
    /// A table that takes `items` without resizing, or as many as one segment should.
    pub fn with_capacity(items: usize) -> Self {
        Self {
            directory: vec![0],
            segments: vec![Segment::new(0, 0, items.min(MERGE_AT_ITEMS as usize))],
            depth: 0,
            longest_segment: 0,
            multiplier: fastrand::u64(..) | 1,
            len: 0,
            deadlines: 0,
            deadline_sum_ms: 0,
        }
    }

    /// An empty table in which each key has the hash that it has in `other`.
    pub fn hashing_like(other: &Self) -> Self {
        Self { multiplier: other.multiplier, ..Self::default() }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// How many items have a deadline.
    pub fn deadlines(&self) -> usize {
        self.deadlines
    }

    pub fn mean_deadline_ms(&self) -> Option<u64> {
        self.deadline_sum_ms.checked_div(self.deadlines as u128).map(|mean| mean as u64)
    }

    /// The table's own memory, without its items'.
    pub fn memory_bytes(&self) -> usize {
        self.directory.capacity() * size_of::<u32>()
            + self.segments.capacity() * size_of::<Segment<T>>()
            + self.segments.iter().map(Segment::memory_bytes).sum::<usize>()
    }

    #[inline]
    pub fn hash(&self, key: &[u8]) -> KeyHash {
        // The hash is keyed at random, because clients choose the keys.
        let mut hasher = HASHER.get_or_init(ahash::RandomState::new).build_hasher();
        hasher.write(key);
        KeyHash(hasher.finish().wrapping_mul(self.multiplier) >> (u64::BITS - HASH_BITS))
    }

    /// The index of the segment that covers `hash`, and the hash's tag there.
    #[inline]
    fn place(&self, hash: u64) -> (usize, u16) {
        let index = self.directory[(hash >> (HASH_BITS - self.depth)) as usize] as usize;
        (index, tag_at(hash, self.segments[index].depth))
    }

    /// The slot that holds `key`, or else the hash to [`insert`](Self::insert) it with.
    #[inline]
    pub fn find(&self, key: &[u8]) -> Result<Slot, KeyHash> {
        let hash = self.hash(key);
        let (segment, tag) = self.place(hash.0);
        let found = self.segments[segment].tagged(tag).find(|(_, item)| item.key() == key);
        found.map(|(index, _)| Slot { segment, index }).ok_or(hash)
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&T> {
        self.find(key).ok().map(|slot| self.at(slot))
    }

    #[inline]
    pub fn at(&self, slot: Slot) -> &T {
        self.segments[slot.segment].slots[slot.index].as_ref().expect("the slot holds an item")
    }

    /// For changes that keep the item's key, tag and deadline.
    #[inline]
    pub fn at_mut(&mut self, slot: Slot) -> &mut T {
        self.segments[slot.segment].slots[slot.index].as_mut().expect("the slot holds an item")
    }

    /// Changes an item's deadline, or replaces the item with another of the same key.
    #[inline]
    pub fn update<R>(&mut self, slot: Slot, change: impl FnOnce(&mut T) -> R) -> R {
        let item = self.at_mut(slot);
        let (tag, before_ms) = (item.tag(), item.deadline_ms());
        let result = change(item);
        item.set_tag(tag);
        let after_ms = item.deadline_ms();
        if after_ms != before_ms {
            let segment = &mut self.segments[slot.segment];
            segment.deadlines -= u32::from(before_ms.is_some());
            segment.count_deadline(tag, after_ms);
            self.recount_deadline(before_ms, after_ms);
        }
        result
    }

    /// Adds an item whose key is not in the table and has `hash`.
    #[inline]
    pub fn insert(&mut self, hash: KeyHash, mut item: T) -> Slot {
        let (mut segment, mut tag) = self.place(hash.0);
        if self.segments[segment].is_full() {
            self.make_room(segment);
            (segment, tag) = self.place(hash.0);
        }
        item.set_tag(tag);
        self.len += 1;
        self.recount_deadline(None, item.deadline_ms());
        let index = self.segments[segment].insert(item);
        self.note_length(segment);
        Slot { segment, index }
    }

    #[inline]
    pub fn remove(&mut self, key: &[u8]) -> Option<T> {
        self.find(key).ok().map(|slot| self.remove_at(slot))
    }

    #[inline]
    pub fn remove_at(&mut self, slot: Slot) -> T {
        let item = self.segments[slot.segment].remove(slot.index);
        self.len -= 1;
        self.recount_deadline(item.deadline_ms(), None);
        self.release_room(slot.segment);
        item
    }

    #[inline]
    fn recount_deadline(&mut self, before_ms: Option<u64>, after_ms: Option<u64>) {
        self.deadlines = self.deadlines + usize::from(after_ms.is_some()) - usize::from(before_ms.is_some());
        self.deadline_sum_ms += u128::from(after_ms.unwrap_or(0));
        self.deadline_sum_ms -= u128::from(before_ms.unwrap_or(0));
    }

    #[inline]
    fn note_length(&mut self, segment: usize) {
        self.longest_segment = self.longest_segment.max(self.segments[segment].slots.len() as u32);
    }

    /// For a table that is one of thousands, and so is not in the cache itself.
    #[inline]
    pub fn prefetch_fields(&self) {
        prefetch(&raw const self.directory);
        prefetch(&raw const self.segments);
        prefetch(&raw const self.multiplier);
        prefetch(&raw const self.depth);
    }

    /// The step after that. Such a table seldom has many segments.
    #[inline]
    pub fn prefetch_directory(&self) {
        prefetch(self.directory.as_ptr());
        prefetch(self.segments.as_ptr());
        prefetch(self.segments.as_ptr().wrapping_add(1).wrapping_byte_sub(1));
    }

    /// The first step of a prefetch: starts loading the slots where `hash` belongs.
    #[inline]
    pub fn prefetch_slots(&self, hash: KeyHash) {
        let (segment, tag) = self.place(hash.0);
        self.segments[segment].prefetch(tag);
    }

    /// The item that probably has `hash`, judging by tags alone: for the later steps of a prefetch.
    #[inline]
    pub fn guess(&self, hash: KeyHash) -> Option<&T> {
        let (segment, tag) = self.place(hash.0);
        self.segments[segment].tagged(tag).next().map(|(_, item)| item)
    }
}

#[inline]
fn tag_at(hash: u64, depth: u32) -> u16 {
    (hash >> (MOST_DEPTH - depth)) as u16
}

#[cfg(test)]
mod tests;
