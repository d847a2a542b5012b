//! A small set of integers, as a sorted array that is no wider than its members have needed.
//!
//! ```text
//! width (1 byte: 2, 4 or 8) | integer | integer | ...     little-endian, ascending
//! ```
//!
//! The integers are laid out as in an RDB file. Redis spends eight bytes on the width and the count; here the count
//! follows from the storage's length. A set widens when a member needs it and never narrows again, so that one large
//! member coming and going does not rewrite the rest each time.
//!
//! Like a listpack, an intset is a view over storage.

mod bulk;

use std::slice::ChunksExact;

use crate::Buffer;

const HEADER_BYTES: usize = 1;

/// What storage must hold to be an intset with no members.
pub const EMPTY_INTSET: &[u8] = &[2];

/// Reads from a `&[u8]`, or writes to a [`Buffer`].
#[derive(Clone, Copy, Debug)]
pub struct Intset<B>(B);

impl<B> Intset<B> {
    /// Wraps storage that already holds an intset. Other bytes can cause a panic, so check untrusted ones first.
    #[inline]
    pub fn new(storage: B) -> Self {
        Self(storage)
    }

    #[inline]
    pub fn into_inner(self) -> B {
        self.0
    }
}

impl Default for Intset<Vec<u8>> {
    fn default() -> Self {
        Self(EMPTY_INTSET.to_vec())
    }
}

impl<'a> Intset<&'a [u8]> {
    #[inline]
    pub fn len(self) -> usize {
        self.members().len() >> self.width().trailing_zeros()
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.members().is_empty()
    }

    #[inline]
    pub fn as_bytes(self) -> &'a [u8] {
        self.0
    }

    #[inline]
    pub fn contains(self, number: i64) -> bool {
        self.search(number).is_ok()
    }

    /// The member with `index` smaller ones before it, which must exist.
    #[inline]
    pub fn get(self, index: usize) -> i64 {
        decode(&self.members()[index * self.width()..][..self.width()])
    }

    #[inline]
    pub fn iter(self) -> IntsetIter<'a> {
        IntsetIter(self.members().chunks_exact(self.width()))
    }

    #[inline]
    fn width(self) -> usize {
        self.0[0].into()
    }

    #[inline]
    fn members(self) -> &'a [u8] {
        &self.0[HEADER_BYTES..]
    }

    /// The index that `number` has, or else the one it would have.
    fn search(self, number: i64) -> Result<usize, usize> {
        fn search_as<const WIDTH: usize>(members: &[u8], number: i64) -> Result<usize, usize> {
            members.as_chunks::<WIDTH>().0.binary_search_by_key(&number, |member| decode(member))
        }
        match self.width() {
            2 => search_as::<2>(self.members(), number),
            4 => search_as::<4>(self.members(), number),
            _ => search_as::<8>(self.members(), number),
        }
    }
}

impl<B: Buffer> Intset<B> {
    #[inline]
    pub fn view(&self) -> Intset<&[u8]> {
        Intset(self.0.bytes())
    }

    /// Adds `number`, and tells whether it is new.
    pub fn insert(&mut self, number: i64) -> bool {
        let Err(index) = self.view().search(number) else { return false };
        let width = self.view().width().max(width_of(number));
        if width > self.view().width() {
            self.widen(width);
        }
        let offset = HEADER_BYTES + index * width;
        encode(number, self.0.splice(offset..offset, width));
        true
    }

    /// Removes `number`, and tells whether it was there.
    pub fn remove(&mut self, number: i64) -> bool {
        let Ok(index) = self.view().search(number) else { return false };
        let width = self.view().width();
        let offset = HEADER_BYTES + index * width;
        self.0.splice(offset..offset + width, 0);
        true
    }

    #[cold]
    fn widen(&mut self, width: usize) {
        let (count, old_width, end) = (self.view().len(), self.view().width(), self.0.bytes().len());
        self.0.splice(end..end, count * (width - old_width));
        let (header, members) = self.0.bytes_mut().split_at_mut(HEADER_BYTES);
        header[0] = width as u8;
        // Last first, so that no member is overwritten before it has moved.
        for index in (0..count).rev() {
            let number = decode(&members[index * old_width..][..old_width]);
            encode(number, &mut members[index * width..][..width]);
        }
    }
}

#[inline]
fn width_of(number: i64) -> usize {
    match number {
        -0x8000..0x8000 => 2,
        -0x8000_0000..0x8000_0000 => 4,
        _ => 8,
    }
}

#[inline]
fn encode(number: i64, member: &mut [u8]) {
    member.copy_from_slice(&number.to_le_bytes()[..member.len()]);
}

#[inline]
fn decode(member: &[u8]) -> i64 {
    match *member {
        [a, b] => i16::from_le_bytes([a, b]).into(),
        [a, b, c, d] => i32::from_le_bytes([a, b, c, d]).into(),
        _ => i64::from_le_bytes(member.try_into().expect("an intset's width is 2, 4 or 8")),
    }
}

/// The members in ascending order.
#[derive(Clone, Debug)]
pub struct IntsetIter<'a>(ChunksExact<'a, u8>);

impl Iterator for IntsetIter<'_> {
    type Item = i64;

    #[inline]
    fn next(&mut self) -> Option<i64> {
        self.0.next().map(decode)
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl DoubleEndedIterator for IntsetIter<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<i64> {
        self.0.next_back().map(decode)
    }
}

impl ExactSizeIterator for IntsetIter<'_> {}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;

    #[test]
    fn widens_only_when_a_member_needs_it() {
        let limits = [(i64::from(i16::MIN), 2, 4), (i64::from(i32::MIN), 4, 8)];
        for (lowest, width, wider) in limits {
            for (number, width) in [(lowest, width), (!lowest, width), (lowest - 1, wider), (-lowest, wider)] {
                let mut set = Intset::default();
                set.insert(number);
                assert_eq!(set.view().width(), width, "{number}");
            }
        }
    }

    #[test]
    fn members_are_ascending_and_little_endian() {
        let mut set = Intset::default();
        set.insert(0x0102);
        set.insert(-2);
        assert_eq!(set.view().as_bytes(), b"\x02\xFE\xFF\x02\x01");
        set.insert(0x01_0000);
        assert_eq!(set.view().as_bytes(), b"\x04\xFE\xFF\xFF\xFF\x02\x01\x00\x00\x00\x00\x01\x00");
    }

    /// Mostly small, so that a set has members by the time it widens.
    fn number() -> impl Strategy<Value = i64> {
        let near_a_limit = (select(&[15, 16, 31, 32, 63]), select(&[-1i128, 1]), -1..=1i128)
            .prop_map(|(bits, sign, nudge)| ((sign << bits) + nudge) as i64);
        prop_oneof![5 => -10..10i64, 1 => near_a_limit]
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn matches_an_ordered_set(steps in vec((prop::bool::weighted(0.7), number()), 1..80)) {
            let (mut set, mut model) = (Intset::default(), BTreeSet::new());
            for (inserts, number) in steps {
                prop_assert_eq!(set.view().contains(number), model.contains(&number));
                if inserts {
                    prop_assert_eq!(set.insert(number), model.insert(number));
                } else {
                    prop_assert_eq!(set.remove(number), model.remove(&number));
                }
                let view = set.view();
                prop_assert_eq!((view.iter().len(), view.is_empty()), (model.len(), model.is_empty()));
                prop_assert!(view.iter().eq(model.iter().copied()));
                prop_assert!(view.iter().rev().eq(model.iter().rev().copied()));
                prop_assert!((0..view.len()).map(|index| view.get(index)).eq(model.iter().copied()));
            }
        }
    }
}
