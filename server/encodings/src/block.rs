//! An allocation behind a single word, which also carries a table's hash tag and its owner's flags.
//!
//! ```text
//! 63       48 47                           3 2     0
//! | hash tag | address, aligned to 8 bytes  | flags |
//! ```
//!
//! A block does not store its length. Its owner derives that from the first bytes, and passes it to every call.

use std::alloc::{self, Layout};
use std::num::NonZero;
use std::ops::Range;
use std::ptr::{self, NonNull};
use std::slice;

use crate::size_class;

const ALIGNMENT: usize = 8;
const TAG_SHIFT: u32 = 48;
const ADDRESS_MASK: usize = (1 << TAG_SHIFT) - ALIGNMENT;

const _: () = assert!(usize::BITS == 64, "keelkv needs a 64-bit target");

#[repr(transparent)]
pub(crate) struct Block(NonNull<u8>);

// SAFETY: a block owns plain bytes, as a `Box<[u8]>` does.
unsafe impl Send for Block {}
// SAFETY: as above; nothing is written through a shared reference.
unsafe impl Sync for Block {}

impl Block {
    /// A block of `parts`, end to end. They must not all be empty.
    #[inline]
    pub fn concat<const N: usize>(parts: [&[u8]; N]) -> Self {
        let length: usize = parts.iter().map(|part| part.len()).sum();
        assert!(length > 0);
        // SAFETY: the size is not zero.
        let start = checked(unsafe { alloc::alloc(layout(length)) }, length);
        let mut offset = 0;
        for part in parts {
            // SAFETY: the new allocation holds all the parts and overlaps none.
            unsafe { ptr::copy_nonoverlapping(part.as_ptr(), start.as_ptr().add(offset), part.len()) };
            offset += part.len();
        }
        Self(start)
    }

    #[inline]
    pub fn address(&self) -> *mut u8 {
        self.0.as_ptr().map_addr(|word| word & ADDRESS_MASK)
    }

    #[inline]
    pub fn tag(&self) -> u16 {
        (self.0.addr().get() >> TAG_SHIFT) as u16
    }

    #[inline]
    pub fn set_tag(&mut self, tag: u16) {
        self.set_spare_bits(usize::MAX << TAG_SHIFT, usize::from(tag) << TAG_SHIFT);
    }

    /// `flag` is 1, 2 or 4.
    #[inline]
    pub fn has_flag(&self, flag: usize) -> bool {
        self.0.addr().get() & flag != 0
    }

    #[inline]
    pub fn set_flag(&mut self, flag: usize, is_set: bool) {
        self.set_spare_bits(flag, if is_set { flag } else { 0 });
    }

    #[inline]
    fn set_spare_bits(&mut self, mask: usize, bits: usize) {
        assert!((mask | bits) & ADDRESS_MASK == 0);
        // SAFETY: the address bits are kept, and they are not all zero.
        self.0 = self.0.map_addr(|word| unsafe { NonZero::new_unchecked(word.get() & !mask | bits) });
    }

    /// # Safety
    /// `range` lies within the block.
    #[inline]
    pub unsafe fn get(&self, range: Range<usize>) -> &[u8] {
        // SAFETY: by the caller's promise; every byte of a block is initialised.
        unsafe { slice::from_raw_parts(self.address().add(range.start), range.end - range.start) }
    }

    /// # Safety
    /// `range` lies within the block.
    #[inline]
    pub unsafe fn get_mut(&mut self, range: Range<usize>) -> &mut [u8] {
        // SAFETY: as in `get`.
        unsafe { slice::from_raw_parts_mut(self.address().add(range.start), range.end - range.start) }
    }

    /// Replaces `range` with `length` bytes of unspecified content. Only a change of size class reallocates.
    ///
    /// # Safety
    /// `total` is the block's length, `range` lies within it, and the block does not become empty.
    #[inline]
    pub unsafe fn splice(&mut self, total: usize, range: Range<usize>, length: usize) {
        if length == range.len() {
            return;
        }
        let new_total = total - range.len() + length;
        // SAFETY: the block grows before its tail moves up and shrinks after it moves down, so each copy is in bounds.
        unsafe {
            if new_total > total {
                self.resize(total, new_total);
                ptr::write_bytes(self.address().add(total), 0, new_total - total);
            }
            ptr::copy(self.address().add(range.end), self.address().add(range.start + length), total - range.end);
            if new_total < total {
                self.resize(total, new_total);
            }
        }
    }

    #[inline]
    unsafe fn resize(&mut self, total: usize, new_total: usize) {
        if size_class(total) != size_class(new_total) {
            let spare_bits = self.0.addr().get() & !ADDRESS_MASK;
            // SAFETY: the allocation was made with this layout, and the new size is a valid one.
            let moved = unsafe { alloc::realloc(self.address(), layout(total), layout(new_total).size()) };
            self.0 = checked(moved, new_total).map_addr(|address| address | spare_bits);
        }
    }

    /// # Safety
    /// `total` is the block's length, and the block is not used again.
    #[inline]
    pub unsafe fn free(&mut self, total: usize) {
        // SAFETY: the allocation was made with this layout.
        unsafe { alloc::dealloc(self.address(), layout(total)) }
    }
}

#[inline]
fn layout(length: usize) -> Layout {
    Layout::from_size_align(size_class(length), ALIGNMENT).expect("no value is near the size of the address space")
}

#[inline]
fn checked(address: *mut u8, length: usize) -> NonNull<u8> {
    // Kernels hand out addresses above 48 bits only to a process that asks for them.
    assert!(address.addr() & !ADDRESS_MASK == 0, "the allocator returned an address that leaves no room for a tag");
    NonNull::new(address).unwrap_or_else(|| alloc::handle_alloc_error(layout(length)))
}
