//! Proving that a listpack's members are distinct, without comparing them.

use std::hash::{BuildHasher, Hasher};

use keelkv_encodings::Element;

const VACANT: u64 = 0;

/// A set of keyed 64-bit hashes. Members whose hashes differ are distinct; the others have to be compared.
#[derive(Default)]
pub(super) struct Fingerprints {
    hasher: ahash::RandomState,
    slots: Vec<u64>,
}

impl Fingerprints {
    /// Forgets everything, and makes room for `count` members. No more may be inserted.
    #[inline]
    pub fn reset(&mut self, count: usize) {
        // Mostly vacant, so that the first probe is nearly always the last.
        self.slots.clear();
        self.slots.resize((4 * count).next_power_of_two(), VACANT);
    }

    /// Returns whether `member`, as a listpack gives it, is certainly new.
    #[inline(always)]
    pub fn insert(&mut self, member: Element) -> bool {
        let mut hasher = self.hasher.build_hasher();
        match member {
            Element::Bytes(bytes) => hasher.write(bytes),
            Element::Integer(number) => hasher.write_i64(number),
        }
        let hash = hasher.finish();
        let (fingerprint, mask) = (hash | 1 << 63, self.slots.len() - 1);
        let mut index = hash as usize & mask;
        while self.slots[index] != VACANT {
            if self.slots[index] == fingerprint {
                return false;
            }
            index = (index + 1) & mask;
        }
        self.slots[index] = fingerprint;
        true
    }

    pub fn are_distinct<'a>(&mut self, mut members: impl ExactSizeIterator<Item = Element<'a>>) -> bool {
        self.reset(members.len());
        members.all(|member| self.insert(member))
    }
}
