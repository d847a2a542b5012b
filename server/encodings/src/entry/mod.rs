//! A key with its metadata and, when that is small, its value, in one allocation.
//!
//! ```text
//! | kind: 4 bits, value length: 4 bits | access: 3 | key length: 1 or 5 | key
//!     | deadline: 0 or 8 | value length: 0, 1 or 5 | value |
//! ```
//!
//! A value of up to 14 bytes has its length in the first byte. A longer one, like the key, has a byte of length, or
//! 255 and four bytes. The key comes first because every lookup compares it. Whether there is a deadline is a flag in
//! the pointer, so a walk over a table can skip the keys that have none without loading them. So is a snapshot's epoch.
//!
//! A large value is boxed: its address stands in the value's place. The box is a [`Shared`], so that another thread can
//! save the value while this one reads it.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::ptr;

use crate::block::Block;
use crate::prefetch::{CACHE_LINE_BYTES, prefetch};
use crate::{Buffer, Item, Shared, size_class};

const HEAD_BYTES: usize = 4;
const DEADLINE_BYTES: usize = 8;
const HAS_DEADLINE: usize = 1;
const EPOCH: usize = 2;
const MARKED: usize = 4;
const BOXED_KIND: u8 = 15;
const LENGTH_FOLLOWS: u8 = 15;
const WIDE_LENGTH: u8 = u8::MAX;

pub struct Entry<T> {
    block: Block,
    boxed: PhantomData<Shared<T>>,
}

/// An entry's value.
pub enum Payload<'a, T> {
    /// Bytes, which the entry's owner reads according to `kind`, a number below 15.
    Packed {
        kind: u8,
        bytes: &'a [u8],
    },
    Boxed(&'a T),
}

impl<T> Entry<T> {
    #[inline]
    pub fn packed(key: &[u8], kind: u8, bytes: &[u8], deadline_ms: Option<u64>) -> Self {
        assert!(kind < BOXED_KIND);
        Self::assemble(key, kind, bytes, deadline_ms)
    }

    pub fn boxed(key: &[u8], value: Shared<T>, deadline_ms: Option<u64>) -> Self {
        Self::assemble(key, BOXED_KIND, &Shared::into_raw(value).expose_provenance().to_ne_bytes(), deadline_ms)
    }

    #[inline]
    fn assemble(key: &[u8], kind: u8, value: &[u8], deadline_ms: Option<u64>) -> Self {
        let deadline = deadline_ms.map(u64::to_le_bytes);
        let (short_length, value_length) = Length::of_value(value.len());
        let mut block = Block::concat([
            &[kind << 4 | short_length, 0, 0, 0],
            Length::new(key.len()).bytes(),
            key,
            deadline.as_ref().map_or(&[], |bytes| bytes),
            value_length.bytes(),
            value,
        ]);
        block.set_flag(HAS_DEADLINE, deadline.is_some());
        Self { block, boxed: PhantomData }
    }

    #[inline]
    pub fn payload(&self) -> Payload<'_, T> {
        match self.kind() {
            // SAFETY: the entry owns the box.
            BOXED_KIND => Payload::Boxed(unsafe { &*self.box_address() }),
            kind => Payload::Packed { kind, bytes: self.value_bytes() },
        }
    }

    /// Panics if the large value [is shared](Self::is_shared).
    #[inline]
    pub fn boxed_mut(&mut self) -> Option<&mut T> {
        assert!(!self.is_shared(), "a shared value is never changed");
        // SAFETY: the entry holds the only reference to the box.
        self.is_boxed().then(|| unsafe { &mut *self.box_address() })
    }

    /// Another reference to the large value, if there is one.
    pub fn share(&self) -> Option<Shared<T>> {
        self.borrow_box().map(|value| Shared::clone(&value))
    }

    #[inline]
    pub fn is_shared(&self) -> bool {
        self.borrow_box().is_some_and(|value| !value.is_unique())
    }

    #[inline]
    fn borrow_box(&self) -> Option<ManuallyDrop<Shared<T>>> {
        // SAFETY: the address is from `into_raw`, and the entry's own reference is not given up.
        self.is_boxed().then(|| ManuallyDrop::new(unsafe { Shared::from_raw(self.box_address()) }))
    }

    /// Takes the large value, if there is one, and leaves an empty value of kind 0.
    #[inline]
    pub fn take_boxed(&mut self) -> Option<Shared<T>> {
        self.is_boxed().then(|| {
            let address = self.box_address();
            self.set_kind(0);
            self.splice(0..size_of::<usize>(), 0);
            // SAFETY: the entry owned the box, and no longer refers to it.
            unsafe { Shared::from_raw(address) }
        })
    }

    /// Replaces the value, in place if it fits.
    #[inline]
    pub fn set_packed(&mut self, kind: u8, bytes: &[u8]) {
        assert!(kind < BOXED_KIND);
        self.set_value(kind, bytes);
    }

    pub fn set_boxed(&mut self, value: Shared<T>) {
        self.set_value(BOXED_KIND, &Shared::into_raw(value).expose_provenance().to_ne_bytes());
    }

    #[inline]
    fn set_value(&mut self, kind: u8, bytes: &[u8]) {
        drop(self.take_boxed());
        self.splice(0..self.value_range().len(), bytes.len()).copy_from_slice(bytes);
        self.set_kind(kind);
    }

    /// The same value, deadline and access under another name.
    pub fn renamed(mut self, key: &[u8]) -> Self {
        let mut renamed = Self::assemble(key, self.kind(), self.value_bytes(), self.deadline_ms());
        renamed.set_access(self.access());
        // The box, if any, now belongs to the new entry.
        self.set_kind(0);
        renamed
    }

    /// In a table, call this through [`Table::update`](crate::Table::update), which keeps track of deadlines.
    #[inline]
    pub fn set_deadline_ms(&mut self, deadline_ms: Option<u64>) {
        let field = self.deadline_range();
        let length = if deadline_ms.is_some() { DEADLINE_BYTES } else { 0 };
        // SAFETY: the field is in the block, and is resized to hold what is then written to it.
        unsafe {
            self.block.splice(self.value_range().end, field.clone(), length);
            if let Some(deadline_ms) = deadline_ms {
                self.block.get_mut(field.start..field.start + length).copy_from_slice(&deadline_ms.to_le_bytes());
            }
        }
        self.block.set_flag(HAS_DEADLINE, deadline_ms.is_some());
    }

    /// 24 bits for the eviction policy.
    #[inline]
    pub fn access(&self) -> u32 {
        u32::from_le_bytes(*self.head()) >> 8
    }

    #[inline]
    pub fn set_access(&mut self, access: u32) {
        let head = self.head_mut();
        *head = (access << 8 | u32::from(head[0])).to_le_bytes();
    }

    /// One bit for snapshots. It is in the pointer, so reading it loads nothing.
    #[inline]
    pub fn epoch(&self) -> bool {
        self.block.has_flag(EPOCH)
    }

    #[inline]
    pub fn set_epoch(&mut self, epoch: bool) {
        self.block.set_flag(EPOCH, epoch);
    }

    /// Another such bit, for a hash whose fields have deadlines.
    #[inline]
    pub fn is_marked(&self) -> bool {
        self.block.has_flag(MARKED)
    }

    #[inline]
    pub fn set_marked(&mut self, is_marked: bool) {
        self.block.set_flag(MARKED, is_marked);
    }

    /// The size of the entry's own allocation.
    pub fn memory_bytes(&self) -> usize {
        size_class(self.value_range().end)
    }

    #[inline]
    fn head(&self) -> &[u8; HEAD_BYTES] {
        // SAFETY: every entry starts with a head.
        unsafe { &*self.block.address().cast() }
    }

    #[inline]
    fn head_mut(&mut self) -> &mut [u8; HEAD_BYTES] {
        // SAFETY: every entry starts with a head.
        unsafe { &mut *self.block.address().cast() }
    }

    #[inline]
    fn kind(&self) -> u8 {
        self.head()[0] >> 4
    }

    #[inline]
    fn set_kind(&mut self, kind: u8) {
        self.head_mut()[0] = kind << 4 | self.head()[0] & 0xf;
    }

    #[inline]
    fn is_boxed(&self) -> bool {
        self.kind() == BOXED_KIND
    }

    #[inline]
    fn box_address(&self) -> *mut T {
        let bytes = self.value_bytes().try_into().expect("a boxed value is an address");
        ptr::with_exposed_provenance_mut(usize::from_ne_bytes(bytes))
    }

    #[inline]
    fn value_bytes(&self) -> &[u8] {
        // SAFETY: the range comes from the entry's own lengths.
        unsafe { self.block.get(self.value_range()) }
    }

    #[inline]
    fn key_range(&self) -> Range<usize> {
        // SAFETY: the key's length follows the head.
        unsafe { self.range_after_length(HEAD_BYTES) }
    }

    #[inline]
    fn deadline_range(&self) -> Range<usize> {
        let start = self.key_range().end;
        start..start + if self.has_deadline() { DEADLINE_BYTES } else { 0 }
    }

    #[inline]
    fn value_range(&self) -> Range<usize> {
        let start = self.deadline_range().end;
        match self.head()[0] & 0xf {
            // SAFETY: the head says that a length follows the deadline.
            LENGTH_FOLLOWS => unsafe { self.range_after_length(start) },
            length => start..start + usize::from(length),
        }
    }

    /// # Safety
    /// A [`Length`] is stored at `offset`.
    #[inline]
    unsafe fn range_after_length(&self, offset: usize) -> Range<usize> {
        // SAFETY: by the caller's promise.
        unsafe {
            match self.block.address().add(offset).read() {
                WIDE_LENGTH => {
                    let length = u32::from_le_bytes(self.block.address().add(offset + 1).cast::<[u8; 4]>().read());
                    offset + 5..offset + 5 + length as usize
                }
                length => offset + 1..offset + 1 + usize::from(length),
            }
        }
    }
}

/// The bytes of a packed value. Each method that writes panics on a boxed one.
impl<T> Buffer for Entry<T> {
    #[inline]
    fn bytes(&self) -> &[u8] {
        self.value_bytes()
    }

    #[inline]
    fn bytes_mut(&mut self) -> &mut [u8] {
        assert!(!self.is_boxed());
        // SAFETY: the range comes from the entry's own lengths.
        unsafe { self.block.get_mut(self.value_range()) }
    }

    #[inline]
    fn splice(&mut self, range: Range<usize>, length: usize) -> &mut [u8] {
        let value = self.value_range();
        assert!(!self.is_boxed() && range.start <= range.end && range.end <= value.len());
        if length != range.len() {
            let value_length = (value.len() - range.len()).strict_add(length);
            let (short_length, field) = Length::of_value(value_length);
            let field_start = self.deadline_range().end;
            // SAFETY: both ranges were checked or come from the entry, and the lengths are rewritten to match.
            unsafe {
                self.block.splice(value.end, value.start + range.start..value.start + range.end, length);
                self.block.splice(value.start + value_length, field_start..value.start, field.bytes().len());
                self.block.get_mut(field_start..field_start + field.bytes().len()).copy_from_slice(field.bytes());
            }
            self.head_mut()[0] = self.kind() << 4 | short_length;
        }
        &mut self.bytes_mut()[range.start..range.start + length]
    }
}

impl<T> Item for Entry<T> {
    #[inline]
    fn key(&self) -> &[u8] {
        // SAFETY: the range comes from the entry's own lengths.
        unsafe { self.block.get(self.key_range()) }
    }

    #[inline]
    fn tag(&self) -> u16 {
        self.block.tag()
    }

    #[inline]
    fn set_tag(&mut self, tag: u16) {
        self.block.set_tag(tag);
    }

    #[inline]
    fn prefetch(&self) {
        // Entries are not aligned to cache lines, so even a small one may end in the next.
        prefetch(self.block.address());
        prefetch(self.block.address().wrapping_add(CACHE_LINE_BYTES / 2));
    }

    #[inline]
    fn prefetch_rest(&self) {
        crate::prefetch_slice(self.value_bytes());
    }

    #[inline]
    fn has_deadline(&self) -> bool {
        self.block.has_flag(HAS_DEADLINE)
    }

    #[inline]
    fn deadline_ms(&self) -> Option<u64> {
        self.has_deadline().then(|| {
            // SAFETY: the flag says that the field is there.
            u64::from_le_bytes(unsafe { self.block.address().add(self.key_range().end).cast::<[u8; 8]>().read() })
        })
    }
}

impl<T> Drop for Entry<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the entry owns its box and its block, which the value ends.
        unsafe {
            if self.is_boxed() {
                drop(Shared::from_raw(self.box_address()));
            }
            self.block.free(self.value_range().end);
        }
    }
}

/// A length as it is stored.
struct Length {
    bytes: [u8; 5],
    width: usize,
}

impl Length {
    #[inline]
    fn new(length: usize) -> Self {
        let [a, b, c, d] = u32::try_from(length).expect("keys and packed values are under 4 GB").to_le_bytes();
        if length < usize::from(WIDE_LENGTH) {
            Self { bytes: [a, 0, 0, 0, 0], width: 1 }
        } else {
            Self { bytes: [WIDE_LENGTH, a, b, c, d], width: 5 }
        }
    }

    /// The four bits for the head, and the field before the value.
    #[inline]
    fn of_value(length: usize) -> (u8, Self) {
        if length < usize::from(LENGTH_FOLLOWS) {
            (length as u8, Self { bytes: [0; 5], width: 0 })
        } else {
            (LENGTH_FOLLOWS, Self::new(length))
        }
    }

    #[inline]
    fn bytes(&self) -> &[u8] {
        &self.bytes[..self.width]
    }
}

#[cfg(test)]
mod tests;
