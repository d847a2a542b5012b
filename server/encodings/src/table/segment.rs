//! The items whose hashes share a prefix, in one array sorted by the next 16 bits of the hash: their tag.
//!
//! An item's home slot is proportional to its tag, and it sits there or a little to the right, with no gap between.
//! So a lookup reads one cache line, sometimes two, and stops at the first larger tag; and the array can be resized to
//! any length from the tags alone, without loading an item.

use std::mem;
use std::ops::Range;

use super::{Item, TAG_BITS};
use crate::prefetch::{CACHE_LINE_BYTES, prefetch};
use crate::size_class;

/// A full segment of this many slots (16 KB) splits in place of growing.
const MOST_SLOTS: usize = 2048;
const FEWEST_SLOTS: usize = 4;
const SLOT_BYTES: usize = 8;

/// Deadlines are summarised for this many equal ranges of tags, so finding one due key loads a few dozen others.
const ZONES: usize = 32;
const TAGS_A_ZONE: usize = (1 << TAG_BITS) / ZONES;

pub(super) struct Segment<T> {
    pub slots: Box<[Option<T>]>,
    /// For each zone, a time before which none of its items is due. Present once an item has had a deadline.
    zone_deadlines_ms: Option<Box<[u64; ZONES]>>,
    earliest_deadline_ms: u64,
    /// Slots that are some tag's home. The rest take what overflows the last of them.
    homes: u32,
    pub len: u32,
    pub deadlines: u32,
    pub prefix: u32,
    /// The length of `prefix`, in bits.
    pub depth: u32,
}

impl<T: Item> Segment<T> {
    pub fn new(prefix: u32, depth: u32, room_for: usize) -> Self {
        let mut segment = Self {
            slots: Box::default(),
            zone_deadlines_ms: None,
            earliest_deadline_ms: u64::MAX,
            homes: 0,
            len: 0,
            deadlines: 0,
            prefix,
            depth,
        };
        segment.resize(room_for);
        segment
    }

    #[inline]
    fn home(&self, tag: u16) -> usize {
        (usize::from(tag) * self.homes as usize) >> TAG_BITS
    }

    /// The slot where the items with `tag` start, or would.
    #[inline]
    pub fn seek(&self, tag: u16) -> usize {
        let mut index = self.home(tag);
        while matches!(self.slots.get(index), Some(Some(item)) if item.tag() < tag) {
            index += 1;
        }
        index
    }

    /// The slots and items that have `tag`.
    #[inline]
    pub fn tagged(&self, tag: u16) -> impl Iterator<Item = (usize, &T)> {
        (self.seek(tag)..).map_while(move |index| match self.slots.get(index) {
            Some(Some(item)) if item.tag() == tag => Some((index, item)),
            _ => None,
        })
    }

    #[inline]
    pub fn prefetch(&self, tag: u16) {
        let home = self.slots.as_ptr().wrapping_add(self.home(tag));
        prefetch(home);
        prefetch(home.wrapping_byte_add(CACHE_LINE_BYTES - SLOT_BYTES));
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.len as usize >= most_items(self.homes as usize)
    }

    pub fn is_largest(&self) -> bool {
        self.homes as usize >= homes_in(MOST_SLOTS)
    }

    /// Adds an item that has its tag, and returns its slot.
    #[inline]
    pub fn insert(&mut self, item: T) -> usize {
        let index = self.seek(item.tag());
        self.count_deadline(item.tag(), item.deadline_ms());
        self.len += 1;
        let mut carried = Some(item);
        for slot in &mut self.slots[index..] {
            carried = mem::replace(slot, carried);
            if carried.is_none() {
                return index;
            }
        }
        self.put(self.slots.len(), carried);
        index
    }

    #[inline]
    pub fn remove(&mut self, mut index: usize) -> T {
        let item = self.slots[index].take().expect("the slot holds an item");
        while matches!(self.slots.get(index + 1), Some(Some(next)) if self.home(next.tag()) <= index) {
            self.slots.swap(index, index + 1);
            index += 1;
        }
        self.len -= 1;
        self.deadlines -= u32::from(item.has_deadline());
        item
    }

    /// Fills a slot, lengthening the array when crowded tags have run past its end.
    #[inline]
    fn put(&mut self, index: usize, item: Option<T>) {
        if index == self.slots.len() {
            let mut slots = mem::take(&mut self.slots).into_vec();
            slots.resize_with(next_length(index), || None);
            self.slots = slots.into_boxed_slice();
        }
        self.slots[index] = item;
    }

    #[inline]
    pub fn count_deadline(&mut self, tag: u16, deadline_ms: Option<u64>) {
        let Some(deadline_ms) = deadline_ms else { return };
        let zones = self.zone_deadlines_ms.get_or_insert_with(|| Box::new([u64::MAX; ZONES]));
        let zone = &mut zones[usize::from(tag) / TAGS_A_ZONE];
        *zone = deadline_ms.min(*zone);
        self.earliest_deadline_ms = deadline_ms.min(self.earliest_deadline_ms);
        self.deadlines += 1;
    }

    /// Moves to the shortest array that holds more than `items`.
    pub fn resize(&mut self, items: usize) {
        let mut length = FEWEST_SLOTS;
        while most_items(homes_in(length)) <= items {
            length = next_length(length);
        }
        let old = mem::replace(&mut self.slots, (0..length).map(|_| None).collect());
        self.homes = homes_in(length) as u32;
        let mut free = 0;
        for item in old.into_iter().flatten() {
            let index = free.max(self.home(item.tag()));
            self.put(index, Some(item));
            free = index + 1;
        }
    }

    #[inline]
    pub fn shrink_if_sparse(&mut self) {
        let len = self.len as usize;
        if len < self.homes as usize / 4 {
            self.resize(len + len / 2);
        }
    }

    /// Empties the segment in tag order, loading the items a little ahead for a caller that reads each.
    pub fn into_items(self) -> impl Iterator<Item = T> {
        const AHEAD: usize = 16;
        let mut slots = self.slots;
        (0..slots.len()).filter_map(move |index| {
            if let Some(Some(coming)) = slots.get(index + AHEAD) {
                coming.prefetch();
            }
            slots[index].take()
        })
    }

    /// Hands over every item whose deadline is before `now_ms`, and returns how many items it had to load.
    pub fn remove_due(&mut self, now_ms: u64, mut removed: impl FnMut(T)) -> usize {
        let Some(mut zones) = self.zone_deadlines_ms.take_if(|_| self.earliest_deadline_ms < now_ms) else { return 0 };
        let mut loaded = 0;
        for (zone, earliest_ms) in zones.iter_mut().enumerate().filter(|(_, earliest_ms)| **earliest_ms < now_ms) {
            let Range { start, end } = self.slots_of_zone(zone);
            let candidates = self.slots[start..end].iter().flatten().filter(|item| item.has_deadline());
            loaded += candidates.map(Item::prefetch).count();
            *earliest_ms = u64::MAX;
            // Backwards, since a removal moves the items on its right.
            for index in (start..end).rev() {
                match self.slots[index].as_ref().and_then(Item::deadline_ms) {
                    Some(deadline_ms) if deadline_ms < now_ms => removed(self.remove(index)),
                    Some(deadline_ms) => *earliest_ms = deadline_ms.min(*earliest_ms),
                    None => {}
                }
            }
        }
        self.earliest_deadline_ms = zones.iter().copied().fold(u64::MAX, u64::min);
        self.zone_deadlines_ms = (self.deadlines > 0).then_some(zones);
        loaded
    }

    /// A time before which none of its items is due.
    #[inline]
    pub fn earliest_deadline_ms(&self) -> Option<u64> {
        (self.deadlines > 0).then_some(self.earliest_deadline_ms)
    }

    pub fn count_due(&self, now_ms: u64) -> usize {
        let Some(zones) = self.zone_deadlines_ms.as_ref().filter(|_| self.earliest_deadline_ms < now_ms) else {
            return 0;
        };
        let slots =
            (0..ZONES).filter(|&zone| zones[zone] < now_ms).flat_map(|zone| &self.slots[self.slots_of_zone(zone)]);
        slots.flatten().filter_map(Item::deadline_ms).filter(|&deadline_ms| deadline_ms < now_ms).count()
    }

    fn slots_of_zone(&self, zone: usize) -> Range<usize> {
        let end = u16::try_from((zone + 1) * TAGS_A_ZONE).map_or(self.slots.len(), |tag| self.seek(tag));
        self.seek((zone * TAGS_A_ZONE) as u16)..end
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.slots) + self.zone_deadlines_ms.as_deref().map_or(0, size_of_val)
    }
}

/// Arrays come in the allocator's size classes, so they grow by a seventh to a quarter and stay about 80% full.
fn next_length(slots: usize) -> usize {
    size_class((slots + 1) * SLOT_BYTES) / SLOT_BYTES
}

fn homes_in(slots: usize) -> usize {
    slots - (slots / 8).clamp(1, 24)
}

/// Past seven eighths, runs of displaced items grow long.
#[inline]
fn most_items(homes: usize) -> usize {
    homes - homes / 8
}
