//! A buffer with room at both ends, so that working at the front of a list costs no more than at the back.
//!
//! ```text
//! spare | bytes in use | spare
//! ```
//!
//! A splice moves whichever side of it is shorter. At the front of a listpack that is the four bytes of its count.

use std::ops::Range;

use crate::{Buffer, size_class};

const MIN_GROWN_BYTES: usize = 128;

/// The largest node of many elements. Anything larger is one element, and will not be added to.
const MAX_DOUBLED_BYTES: usize = 64 * 1024;

#[derive(Clone, Debug)]
pub struct SlackBuffer {
    storage: Box<[u8]>,
    used: Range<usize>,
}

impl SlackBuffer {
    /// A copy of `bytes`, with room for at least `spare_bytes` after it.
    pub fn new(bytes: &[u8], spare_bytes: usize) -> Self {
        let capacity = size_class(bytes.len() + spare_bytes);
        let mut storage = Vec::with_capacity(capacity);
        storage.extend_from_slice(bytes);
        storage.resize(capacity, 0);
        Self { storage: storage.into(), used: 0..bytes.len() }
    }

    pub fn capacity(&self) -> usize {
        self.storage.len()
    }

    /// Gives up whatever room the allocator can take back.
    pub fn trim(&mut self) {
        if self.capacity() > size_class(self.used.len()) {
            *self = Self::new(self.bytes(), 0);
        }
    }

    /// Puts `head` at `start` and `tail` just before `end`, within the present storage.
    #[inline]
    fn slide(&mut self, head: Range<usize>, tail: Range<usize>, Range { start, end }: Range<usize>) {
        let (head_move, tail_move) = ((start, head), (end - tail.len(), tail));
        // In this order neither lands on the other before it has moved.
        let moves = if start <= self.used.start { [head_move, tail_move] } else { [tail_move, head_move] };
        for (destination, source) in moves {
            if destination != source.start && !source.is_empty() {
                self.storage.copy_within(source, destination);
            }
        }
        self.used = start..end;
    }

    /// Lays out `total_bytes` afresh, in new storage if the present one is too small or mostly unused.
    #[cold]
    fn rearrange(&mut self, head: Range<usize>, tail: Range<usize>, total_bytes: usize) {
        let capacity = match total_bytes {
            _ if self.suits(total_bytes) => self.capacity(),
            ..=MAX_DOUBLED_BYTES => total_bytes.next_power_of_two().max(MIN_GROWN_BYTES),
            _ => size_class(total_bytes),
        };
        // Most of the room goes to the end being worked on. The rest keeps alternating pushes from moving every time.
        let spare_bytes = capacity - total_bytes;
        let start = if head.len() <= tail.len() { spare_bytes - spare_bytes / 4 } else { spare_bytes / 4 };
        let end = start + total_bytes;
        if capacity == self.capacity() {
            return self.slide(head, tail, start..end);
        }
        let mut storage = vec![0; capacity].into_boxed_slice();
        storage[start..start + head.len()].copy_from_slice(&self.storage[head]);
        storage[end - tail.len()..end].copy_from_slice(&self.storage[tail]);
        *self = Self { storage, used: start..end };
    }

    #[inline]
    fn suits(&self, total_bytes: usize) -> bool {
        total_bytes <= self.capacity() && self.capacity() <= 4 * total_bytes.max(MIN_GROWN_BYTES)
    }
}

impl Buffer for SlackBuffer {
    #[inline]
    fn bytes(&self) -> &[u8] {
        &self.storage[self.used.clone()]
    }

    #[inline]
    fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.storage[self.used.clone()]
    }

    #[inline]
    fn splice(&mut self, range: Range<usize>, length: usize) -> &mut [u8] {
        let Range { start, end } = self.used;
        let (head, tail) = (start..start + range.start, start + range.end..end);
        let total_bytes = head.len() + length + tail.len();
        let new_start = if head.len() <= tail.len() { end.checked_sub(total_bytes) } else { Some(start) };
        match new_start {
            Some(start) if start + total_bytes <= self.capacity() && self.suits(total_bytes) => {
                self.slide(head, tail, start..start + total_bytes);
            }
            _ => self.rearrange(head, tail, total_bytes),
        }
        &mut self.bytes_mut()[range.start..range.start + length]
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::Index;

    use super::*;

    #[test]
    fn pushes_at_either_end_rarely_move_the_rest() {
        for at_front in [[true, true], [false, false], [true, false]] {
            let mut buffer = SlackBuffer::new(&[], 0);
            let mut moves = 0;
            for at_front in at_front.into_iter().cycle().take(2048) {
                let before = buffer.bytes().as_ptr_range();
                let offset = if at_front { 0 } else { buffer.bytes().len() };
                buffer.splice(offset..offset, 4);
                let after = buffer.bytes().as_ptr_range();
                moves += usize::from(before.start != after.start && before.end != after.end);
            }
            assert!(moves < 2048 / 20, "{moves} moves with {at_front:?}");
            assert_eq!(buffer.capacity(), 8192);
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(128))]

        #[test]
        fn splices_match_a_vector(steps in vec((any::<[Index; 2]>(), prop_oneof![0..40usize, 0..2000usize]), 1..40)) {
            let (mut buffer, mut model) = (SlackBuffer::new(&[], 0), Vec::new());
            let mut random = fastrand::Rng::with_seed(1);
            for (bounds, length) in steps {
                let [one, other] = bounds.map(|bound| bound.index(model.len() + 1));
                let range = one.min(other)..one.max(other);
                let gap = buffer.splice(range.clone(), length);
                random.fill(gap);
                model.splice(range, gap.iter().copied());
                prop_assert!(buffer.bytes() == model);
                prop_assert!(buffer.capacity() <= 512.max(4 * model.len()));
            }
        }
    }
}
