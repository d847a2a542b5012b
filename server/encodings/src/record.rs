//! A member of a large hash, set or sorted set: a key and a value in one allocation.
//!
//! ```text
//! | key length: 1 | value length: 1 |                | key | value |   both under 255 bytes
//! | 255           | key length: 4 | value length: 4  | key | value |   otherwise
//! ```
//!
//! A set's members have an empty value, and a sorted set's hold their score.

use std::ops::Range;
use std::ptr::{self, NonNull};

use crate::block::Block;
use crate::prefetch::prefetch;
use crate::{Item, size_class};

const LONG: u8 = u8::MAX;
const SHORT_HEADER_BYTES: usize = 2;
const LONG_HEADER_BYTES: usize = 9;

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
            let mut replacement = Self::new(self.key(), value);
            replacement.set_tag(self.tag());
            *self = replacement;
        }
    }

    pub fn memory_bytes(&self) -> usize {
        size_class(self.ranges().1.end)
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
}

impl Clone for Record {
    fn clone(&self) -> Self {
        Self::new(self.key(), self.value())
    }
}

impl Drop for Record {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the value ends the block.
        unsafe { self.0.free(self.ranges().1.end) }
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
                record.set_value(&value);
                assert_eq!((record.key(), record.value(), record.tag()), (&key[..], &value[..], 0xbeef));
            }
        }
    }
}
