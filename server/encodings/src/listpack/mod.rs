//! A sequence of strings and integers packed into one run of bytes: every small hash, set, sorted set and list.
//!
//! ```text
//! count (4 bytes, little-endian) | entry | entry | ...
//! ```
//!
//! The [entries](entry) are Redis's, so they move to and from an RDB file in one copy. Redis's total size and
//! terminator are left out, because the storage knows its own length. The count is twice as wide as Redis's, so it
//! never saturates and never has to be found by walking.
//!
//! A listpack is a view over storage, since a small collection lives inside its key's allocation. Positions in it are
//! byte offsets, and a write invalidates those after it.

pub(crate) mod entry;
mod writer;

#[cfg(test)]
mod tests;

use std::ops::Range;

use self::entry::{Entry, Needle};
pub use self::writer::ListpackWriter;
pub(crate) use self::writer::read_canonical;
use crate::{Buffer, Element};

const COUNT_BYTES: usize = 4;

/// What storage must hold to be a listpack with no elements.
pub const EMPTY_LISTPACK: &[u8] = &[0; COUNT_BYTES];

/// Reads from a `&[u8]`, or writes to a [`Buffer`].
#[derive(Clone, Copy, Debug)]
pub struct Listpack<B>(B);

impl<B> Listpack<B> {
    /// Wraps storage that already holds a listpack. Other bytes can cause a panic, so check untrusted ones first.
    #[inline]
    pub fn new(storage: B) -> Self {
        Self(storage)
    }

    #[inline]
    pub fn into_inner(self) -> B {
        self.0
    }
}

impl Default for Listpack<Vec<u8>> {
    fn default() -> Self {
        Self(EMPTY_LISTPACK.to_vec())
    }
}

impl<'a> Listpack<&'a [u8]> {
    /// How much storing `element` adds to a listpack.
    #[inline]
    pub fn encoded_bytes(element: Element) -> usize {
        Entry::new(element).total_bytes()
    }

    #[inline]
    pub fn len(self) -> usize {
        u32::from_le_bytes(entry::array(self.0, 0)) as usize
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.start() == self.end()
    }

    #[inline]
    pub fn as_bytes(self) -> &'a [u8] {
        self.0
    }

    /// The offset of the first element.
    #[inline]
    pub fn start(self) -> usize {
        COUNT_BYTES
    }

    /// The offset past the last element.
    #[inline]
    pub fn end(self) -> usize {
        self.0.len()
    }

    /// The element at `offset`, and the offset of the next.
    #[inline]
    pub fn read(self, offset: usize) -> (Element<'a>, usize) {
        entry::read(self.0, offset)
    }

    #[inline]
    pub fn next(self, offset: usize) -> usize {
        entry::next(self.0, offset)
    }

    #[inline]
    pub fn previous(self, offset: usize) -> usize {
        debug_assert!(offset > self.start());
        entry::previous(self.0, offset)
    }

    /// The offset of element `index`, walking from the nearer end. The length gives [`Self::end`].
    #[inline]
    pub fn offset_of(self, index: usize) -> usize {
        let from_end = self.len().checked_sub(index).expect("the index is at most the length");
        if index <= from_end { self.forward(self.start(), index) } else { self.backward(self.end(), from_end) }
    }

    #[inline]
    pub fn get(self, index: usize) -> Option<Element<'a>> {
        (index < self.len()).then(|| self.read(self.offset_of(index)).0)
    }

    #[inline]
    pub fn iter(self) -> ListpackIter<'a> {
        ListpackIter { listpack: self, offsets: self.start()..self.end(), remaining: self.len() }
    }

    /// The elements at `indexes`, which must lie within the listpack.
    pub fn range(self, indexes: Range<usize>) -> ListpackIter<'a> {
        let (start, remaining) = (self.offset_of(indexes.start), indexes.len());
        let after = self.len().checked_sub(indexes.end).expect("the range ends within the listpack");
        let end = if remaining <= after { self.forward(start, remaining) } else { self.backward(self.end(), after) };
        ListpackIter { listpack: self, offsets: start..end, remaining }
    }

    /// The elements two at a time, as a hash or a sorted set stores them.
    #[inline]
    pub fn pairs(self) -> ListpackPairs<'a> {
        self.iter().pairs()
    }

    /// The offset of the first element whose text is `needle`.
    pub fn find(self, needle: &[u8]) -> Option<usize> {
        self.find_every::<1>(needle)
    }

    /// Like [`Self::find`], but looks only at the first element of each pair.
    pub fn find_key(self, needle: &[u8]) -> Option<usize> {
        self.find_every::<2>(needle)
    }

    /// Like [`Self::find`], but looks only at the first of every `STRIDE` elements.
    #[inline]
    pub fn find_every<const STRIDE: usize>(self, needle: &[u8]) -> Option<usize> {
        let needle = Needle::new(needle);
        let mut offset = self.start();
        while offset < self.end() {
            if needle.is_at(self.0, offset) {
                return Some(offset);
            }
            for _ in 0..STRIDE {
                if offset < self.end() {
                    offset = self.next(offset);
                }
            }
        }
        None
    }

    #[inline]
    fn forward(self, offset: usize, count: usize) -> usize {
        (0..count).fold(offset, |offset, _| self.next(offset))
    }

    #[inline]
    fn backward(self, offset: usize, count: usize) -> usize {
        (0..count).fold(offset, |offset, _| self.previous(offset))
    }
}

/// Every write stores text that spells an integer as that integer, which is what lets a search compare bytes.
impl<B: Buffer> Listpack<B> {
    #[inline]
    pub fn view(&self) -> Listpack<&[u8]> {
        Listpack(self.0.bytes())
    }

    /// Puts `elements` before the one at `offset`.
    #[inline]
    pub fn insert(&mut self, offset: usize, elements: &[Element]) {
        let added_bytes = elements.iter().copied().map(Listpack::encoded_bytes).sum();
        let mut gap = self.0.splice(offset..offset, added_bytes);
        for &element in elements {
            gap = Entry::new(element).write(gap);
        }
        self.set_len(self.view().len() + elements.len());
    }

    #[inline]
    pub fn push(&mut self, elements: &[Element]) {
        self.insert(self.view().end(), elements);
    }

    /// Adds all of `other` at the end, without decoding it.
    pub fn append(&mut self, other: Listpack<&[u8]>) {
        let (end, entries) = (self.view().end(), &other.0[COUNT_BYTES..]);
        self.0.splice(end..end, entries.len()).copy_from_slice(entries);
        self.set_len(self.view().len() + other.len());
    }

    #[inline]
    pub fn replace(&mut self, offset: usize, element: Element) {
        let (old, new) = (offset..self.view().next(offset), Entry::new(element));
        let gap = match new.total_bytes() {
            same if same == old.len() => &mut self.0.bytes_mut()[old],
            other => self.0.splice(old, other),
        };
        new.write(gap);
    }

    /// Removes `count` elements, starting with the one at `offset`.
    #[inline]
    pub fn remove(&mut self, offset: usize, count: usize) {
        self.0.splice(offset..self.view().forward(offset, count), 0);
        self.set_len(self.view().len() - count);
    }

    /// Asks `keep` about each element, first to last, and removes those it refuses.
    pub fn retain(&mut self, mut keep: impl FnMut(Element) -> bool) {
        let bytes = self.0.bytes_mut();
        let (mut offset, mut kept_end, mut kept) = (COUNT_BYTES, COUNT_BYTES, 0);
        while offset < bytes.len() {
            let (element, next) = entry::read(bytes, offset);
            if keep(element) {
                if kept_end < offset {
                    bytes.copy_within(offset..next, kept_end);
                }
                kept_end += next - offset;
                kept += 1;
            }
            offset = next;
        }
        self.0.splice(kept_end..offset, 0);
        self.set_len(kept);
    }

    #[inline]
    fn set_len(&mut self, count: usize) {
        let count = u32::try_from(count).expect("a listpack has fewer than 2^32 elements");
        self.0.bytes_mut()[..COUNT_BYTES].copy_from_slice(&count.to_le_bytes());
    }
}

#[derive(Clone, Debug)]
pub struct ListpackIter<'a> {
    listpack: Listpack<&'a [u8]>,
    offsets: Range<usize>,
    remaining: usize,
}

impl<'a> ListpackIter<'a> {
    /// The remaining elements, two at a time.
    #[inline]
    pub fn pairs(self) -> ListpackPairs<'a> {
        debug_assert!(self.remaining.is_multiple_of(2));
        ListpackPairs(self)
    }
}

impl<'a> Iterator for ListpackIter<'a> {
    type Item = Element<'a>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.remaining = self.remaining.checked_sub(1)?;
        let (element, next) = self.listpack.read(self.offsets.start);
        self.offsets.start = next;
        Some(element)
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl DoubleEndedIterator for ListpackIter<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.remaining = self.remaining.checked_sub(1)?;
        self.offsets.end = self.listpack.previous(self.offsets.end);
        Some(self.listpack.read(self.offsets.end).0)
    }
}

impl ExactSizeIterator for ListpackIter<'_> {}

#[derive(Clone, Debug)]
pub struct ListpackPairs<'a>(ListpackIter<'a>);

impl<'a> Iterator for ListpackPairs<'a> {
    type Item = (Element<'a>, Element<'a>);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        Some((self.0.next()?, self.0.next()?))
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.0.len() / 2, Some(self.0.len() / 2))
    }
}

impl DoubleEndedIterator for ListpackPairs<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        let second = self.0.next_back()?;
        Some((self.0.next_back()?, second))
    }
}

impl ExactSizeIterator for ListpackPairs<'_> {}
