//! A set of hash slots, which takes no memory while it has never had one.

const WORD_BITS: usize = u64::BITS as usize;

#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct SlotSet(Vec<u64>);

impl SlotSet {
    #[inline]
    pub fn contains(&self, slot: u16) -> bool {
        let slot = usize::from(slot);
        self.0.get(slot / WORD_BITS).is_some_and(|word| word >> (slot % WORD_BITS) & 1 == 1)
    }

    /// Adds those of `other` that it lacks, and drops those that it has.
    pub fn toggle(&mut self, other: &Self) {
        self.0.resize(self.0.len().max(other.0.len()), 0);
        self.0.iter_mut().zip(&other.0).for_each(|(word, other)| *word ^= other);
    }

    /// In order.
    pub fn starting_at(&self, first: u16) -> impl Iterator<Item = u16> {
        let words = self.0.iter().enumerate().skip(usize::from(first) / WORD_BITS).filter(|(_, word)| **word != 0);
        let slots = words.flat_map(move |(index, _)| (index * WORD_BITS).max(first.into())..(index + 1) * WORD_BITS);
        slots.map(|slot| slot as u16).filter(|&slot| self.contains(slot))
    }
}

impl FromIterator<u16> for SlotSet {
    fn from_iter<I: IntoIterator<Item = u16>>(slots: I) -> Self {
        let mut words = Vec::new();
        for slot in slots.into_iter().map(usize::from) {
            words.resize(words.len().max(slot / WORD_BITS + 1), 0);
            words[slot / WORD_BITS] |= 1 << (slot % WORD_BITS);
        }
        Self(words)
    }
}
