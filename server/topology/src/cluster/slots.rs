//! A set of hash slots: a bit for each, lowest first, as the bus carries it.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::Malformed;

pub const SLOT_COUNT: usize = 16_384;
const WORD_BITS: usize = u64::BITS as usize;

/// Below [`SLOT_COUNT`].
pub type Slot = u16;

/// As text it is ranges and single slots between spaces: `0-99 200`.
#[derive(Clone, PartialEq, Eq)]
pub struct Slots {
    len: usize,
    words: Box<[u64; SLOT_COUNT / WORD_BITS]>,
}

impl Default for Slots {
    fn default() -> Self {
        Self { len: 0, words: Box::new([0; _]) }
    }
}

impl Slots {
    pub const BYTES: usize = SLOT_COUNT / 8;

    pub fn all() -> Self {
        Self::from_words(|_| u64::MAX)
    }

    pub fn from_bytes(bytes: &[u8; Self::BYTES]) -> Self {
        let (words, _) = bytes.as_chunks();
        Self::from_words(|index| u64::from_le_bytes(words[index]))
    }

    fn from_words(word: impl Fn(usize) -> u64) -> Self {
        let words: Box<[u64; _]> = Box::new(std::array::from_fn(word));
        Self { len: words.iter().map(|word| word.count_ones() as usize).sum(), words }
    }

    pub fn write_bytes(&self, output: &mut Vec<u8>) {
        self.words.iter().for_each(|word| output.extend_from_slice(&word.to_le_bytes()));
    }

    #[inline]
    pub fn contains(&self, slot: Slot) -> bool {
        self.words[usize::from(slot) / WORD_BITS] & bit(slot) != 0
    }

    /// Returns whether it was absent.
    pub fn insert(&mut self, slot: Slot) -> bool {
        let is_new = !self.contains(slot);
        self.words[usize::from(slot) / WORD_BITS] |= bit(slot);
        self.len += usize::from(is_new);
        is_new
    }

    pub fn remove(&mut self, slot: Slot) {
        self.len -= usize::from(self.contains(slot));
        self.words[usize::from(slot) / WORD_BITS] &= !bit(slot);
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        !self.is_empty() && self.words.iter().zip(other.words.iter()).any(|(ours, theirs)| ours & theirs != 0)
    }

    pub fn union(&self, other: &Self) -> Self {
        self.combined(other, |ours, theirs| ours | theirs)
    }

    pub fn intersection(&self, other: &Self) -> Self {
        self.combined(other, |ours, theirs| ours & theirs)
    }

    pub fn without(&self, other: &Self) -> Self {
        self.combined(other, |ours, theirs| ours & !theirs)
    }

    fn combined(&self, other: &Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        Self::from_words(|index| combine(self.words[index], other.words[index]))
    }

    pub fn iter(&self) -> impl Iterator<Item = Slot> {
        self.words.iter().enumerate().flat_map(|(index, &word)| {
            let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
            rests
                .take_while(|&rest| rest != 0)
                .map(move |rest| (index * WORD_BITS) as Slot + rest.trailing_zeros() as Slot)
        })
    }

    pub fn ranges(&self) -> impl Iterator<Item = RangeInclusive<Slot>> {
        let mut end = 0;
        std::iter::from_fn(move || {
            let first = self.find(end, true)?;
            end = self.find(first, false).unwrap_or(SLOT_COUNT);
            Some(first as Slot..=(end - 1) as Slot)
        })
    }

    /// The first from `start` on that is in the set, or that is not.
    fn find(&self, start: usize, is_member: bool) -> Option<usize> {
        (start / WORD_BITS..self.words.len()).find_map(|index| {
            let word = if is_member { self.words[index] } else { !self.words[index] };
            let rest = word & (u64::MAX << start.saturating_sub(index * WORD_BITS));
            (rest != 0).then(|| index * WORD_BITS + rest.trailing_zeros() as usize)
        })
    }
}

#[inline]
fn bit(slot: Slot) -> u64 {
    1 << (usize::from(slot) % WORD_BITS)
}

impl FromIterator<Slot> for Slots {
    fn from_iter<I: IntoIterator<Item = Slot>>(slots: I) -> Self {
        let mut set = Self::default();
        slots.into_iter().for_each(|slot| _ = set.insert(slot));
        set
    }
}

impl fmt::Display for Slots {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        for (index, range) in self.ranges().enumerate() {
            write!(output, "{}{}", if index == 0 { "" } else { " " }, range.start())?;
            if range.start() != range.end() {
                write!(output, "-{}", range.end())?;
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Slots {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        write!(output, "[{self}]")
    }
}

impl FromStr for Slots {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let slot = |digits: &str| digits.parse().ok().filter(|&slot| usize::from(slot) < SLOT_COUNT).ok_or(Malformed);
        let mut set = Self::default();
        for range in text.split_ascii_whitespace() {
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            let range: RangeInclusive<Slot> = slot(first)?..=slot(last)?;
            if range.is_empty() {
                return Err(Malformed);
            }
            range.for_each(|slot| _ = set.insert(slot));
        }
        Ok(set)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_survives_as_text_and_as_bytes() {
        let slots: Slots = "16383  0-2 63-64 9".parse().unwrap();
        assert_eq!((slots.to_string().as_str(), slots.len()), ("0-2 9 63-64 16383", 7));
        let mut bytes = Vec::new();
        slots.write_bytes(&mut bytes);
        assert_eq!((&bytes[..2], bytes[2047]), (&[0b111, 0b10][..], 0x80));
        assert_eq!(Slots::from_bytes(bytes[..].try_into().unwrap()), slots);
        assert!(["16384", "5-4", "1-", "x"].iter().all(|text| text.parse::<Slots>().is_err()));
    }
}
