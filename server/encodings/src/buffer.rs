//! Storage for the packed encodings, which live either inside a key's own allocation or in a vector.

use std::ops::Range;

use crate::size_class;

/// Bytes that can grow and shrink at any position.
pub trait Buffer {
    fn bytes(&self) -> &[u8];

    fn bytes_mut(&mut self) -> &mut [u8];

    /// Replaces `range` with `length` bytes of unspecified content, and returns them for the caller to fill.
    fn splice(&mut self, range: Range<usize>, length: usize) -> &mut [u8];
}

impl Buffer for Vec<u8> {
    #[inline]
    fn bytes(&self) -> &[u8] {
        self
    }

    #[inline]
    fn bytes_mut(&mut self) -> &mut [u8] {
        self
    }

    fn splice(&mut self, range: Range<usize>, length: usize) -> &mut [u8] {
        let old_total = self.len();
        let new_total = old_total - range.len() + length;
        if new_total > self.capacity() {
            self.reserve_exact(size_class(new_total) - old_total);
        }
        self.resize(old_total.max(new_total), 0);
        self.copy_within(range.end..old_total, range.start + length);
        self.truncate(new_total);
        if new_total < self.capacity() / 2 {
            self.shrink_to(size_class(new_total));
        }
        &mut self[range.start..range.start + length]
    }
}

impl<B: Buffer> Buffer for &mut B {
    #[inline]
    fn bytes(&self) -> &[u8] {
        (**self).bytes()
    }

    #[inline]
    fn bytes_mut(&mut self) -> &mut [u8] {
        (**self).bytes_mut()
    }

    #[inline]
    fn splice(&mut self, range: Range<usize>, length: usize) -> &mut [u8] {
        (**self).splice(range, length)
    }
}
