//! A member of a large hash, set or sorted set: a key and a value in one allocation.
//!
//! ```text
//! | key length: 1 | value length: 1 |                | key | value |   both under 255 bytes
//! | 255           | key length: 4 | value length: 4  | key | value |   otherwise
//! ```
//!
//! A set's members have an empty value, and a sorted set's hold their score. A hash's field may have eight bytes of
//! deadline after its value, which a flag in the pointer tells of.

use std::ops::Range;
use std::ptr::{self, NonNull};

use crate::block::Block;
use crate::prefetch::prefetch;
use crate::{Item, size_class};

const LONG: u8 = u8::MAX;
const SHORT_HEADER_BYTES: usize = 2;
const LONG_HEADER_BYTES: usize = 9;
const DEADLINE_BYTES: usize = 8;
const HAS_DEADLINE: usize = 1;

#[repr(transparent)]
pub struct Record(Block);

impl Record {
    #[inline]
    pub fn new(key: &[u8], value: &[u8]) -> Self {
        if key.len().max(value.len()) < usize::from(LONG) {
            return Self(Block::concat([&[key.len() as u8, value.len() as u8], key, value]));
        }
        let length = |bytes: &[u8]| u32::try_from(bytes.len()).expect("arguments are under 4 GB").to_le_bytes();
        Self(Block::concat([&[LONG], &length(key), &length(value), key, value]))
    }

    #[inline]
    pub fn with_deadline(key: &[u8], value: &[u8], deadline_ms: Option<u64>) -> Self {
        let mut record = Self::new(key, value);
        if deadline_ms.is_some() {
            record.set_deadline_ms(deadline_ms);
        }
        record
    }

    /// In a table, call this through [`Table::update`](crate::Table::update), which keeps track of deadlines.
    pub fn set_deadline_ms(&mut self, deadline_ms: Option<u64>) {
        let (start, total) = (self.ranges().1.end, self.total_bytes());
        let bytes = deadline_ms.map(u64::to_le_bytes);
        let bytes = bytes.as_ref().map_or(&[][..], |bytes| bytes);
        // SAFETY: the deadline ends the block, which is resized to hold what is then written to it.
        unsafe {
            self.0.splice(total, start..total, bytes.len());
            self.0.get_mut(start..start + bytes.len()).copy_from_slice(bytes);
        }
        self.0.set_flag(HAS_DEADLINE, deadline_ms.is_some());
    }

    #[inline]
    pub fn value(&self) -> &[u8] {
        // SAFETY: the range comes from the header.
        unsafe { self.0.get(self.ranges().1) }
    }

    /// Stays at the same address when `value` is as long as the present one.
    #[inline]
    pub fn set_value(&mut self, value: &[u8]) {
        let range = self.ranges().1;
        if range.len() == value.len() {
            // SAFETY: the range comes from the header.
            unsafe { self.0.get_mut(range) }.copy_from_slice(value);
        } else {
            let mut replacement = Self::with_deadline(self.key(), value, self.deadline_ms());
            replacement.set_tag(self.tag());
            *self = replacement;
        }
    }

    pub fn memory_bytes(&self) -> usize {
        size_class(self.total_bytes())
    }

    #[inline]
    fn total_bytes(&self) -> usize {
        self.ranges().1.end + if self.has_deadline() { DEADLINE_BYTES } else { 0 }
    }

    #[inline]
    pub(crate) fn pointer(&self) -> RecordPointer {
        RecordPointer(NonNull::new(self.0.address()).expect("a record is allocated"))
    }

    /// Where the key and the value are.
    #[inline]
    fn ranges(&self) -> (Range<usize>, Range<usize>) {
        // SAFETY: every record has the short header's bytes, and the long header's if its first byte says so.
        let (start, key_length, value_length) = unsafe {
            match *self.0.get(0..SHORT_HEADER_BYTES) {
                [key_length, value_length] if key_length != LONG => {
                    (SHORT_HEADER_BYTES, usize::from(key_length), usize::from(value_length))
                }
                _ => {
                    let (lengths, _) = self.0.get(1..LONG_HEADER_BYTES).as_chunks();
                    let length = |index: usize| u32::from_le_bytes(lengths[index]) as usize;
                    (LONG_HEADER_BYTES, length(0), length(1))
                }
            }
        };
        (start..start + key_length, start + key_length..start + key_length + value_length)
    }
}

impl Item for Record {
    #[inline]
    fn key(&self) -> &[u8] {
        // SAFETY: the range comes from the header.
        unsafe { self.0.get(self.ranges().0) }
    }

    #[inline]
    fn tag(&self) -> u16 {
        self.0.tag()
    }

    #[inline]
    fn set_tag(&mut self, tag: u16) {
        self.0.set_tag(tag);
    }

    #[inline]
    fn prefetch(&self) {
        prefetch(self.0.address());
    }

    #[inline]
    fn has_deadline(&self) -> bool {
        self.0.has_flag(HAS_DEADLINE)
    }

    #[inline]
    fn deadline_ms(&self) -> Option<u64> {
        self.has_deadline().then(|| {
            // SAFETY: the flag says that a deadline follows the value.
            u64::from_le_bytes(unsafe { self.0.address().add(self.ranges().1.end).cast::<[u8; 8]>().read() })
        })
    }
}

impl Clone for Record {
    fn clone(&self) -> Self {
        Self::with_deadline(self.key(), self.value(), self.deadline_ms())
    }
}

impl Drop for Record {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: that is the block's length.
        unsafe { self.0.free(self.total_bytes()) }
    }
}

/// Points to a record that something else owns. It stays good while the [`Record`] moves from slot to slot.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub(crate) struct RecordPointer(NonNull<u8>);

// SAFETY: it gives only a shared reference to a record, which is `Sync`.
unsafe impl Send for RecordPointer {}
// SAFETY: as above.
unsafe impl Sync for RecordPointer {}

impl RecordPointer {
    /// # Safety
    /// The record has not been dropped or given a value of another length, and is not changed while it is borrowed.
    #[inline]
    pub unsafe fn get(&self) -> &Record {
        // SAFETY: a record is this same word with a tag, and a reference never frees it.
        unsafe { &*ptr::from_ref(self).cast() }
    }

    #[inline]
    pub fn prefetch(self) {
        prefetch(self.0.as_ptr());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holds_any_lengths_and_keeps_its_tag() {
        let lengths = [0, 1, 254, 255, 256, 70_000];
        for key in lengths.map(|length| vec![b'k'; length]) {
            let mut record = Record::new(&key, b"");
            record.set_tag(0xbeef);
            for value in lengths.into_iter().flat_map(|length| [vec![b'v'; length], vec![b'w'; length]]) {
                let deadline_ms = (value.len() % 2 == 0).then_some(u64::MAX - value.len() as u64);
                record.set_deadline_ms(deadline_ms);
                record.set_value(&value);
                assert_eq!(record.clone().deadline_ms(), deadline_ms);
                assert_eq!((record.key(), record.value(), record.tag()), (&key[..], &value[..], 0xbeef));
            }
        }
    }
}
