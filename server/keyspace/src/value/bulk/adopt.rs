//! Taking a listpack as it is, after one pass to check it.
//!
//! Each method gives `None` for one that is damaged, unusual or over this server's thresholds. The caller then takes it
//! apart, and so learns which.

use keelkv_encodings::{Element, parse_double};

use super::{Entry, KeyBuilder, Packed, admits};
use crate::PackedLimits;
use crate::value::sorted_set::pack_score;

/// What is said to be a listpack's entries, without its header and terminator.
#[derive(Clone, Copy)]
pub struct Entries<'a> {
    pub bytes: &'a [u8],
    pub count: usize,
}

impl KeyBuilder<'_> {
    pub fn adopt_hash(&mut self, entries: Entries) -> Option<Entry> {
        let limits = self.limits.hash;
        self.adopt::<2>(entries, limits, |_, value| admits(limits, 0, value))
            .then(|| self.packed(Packed::Hash, &self.scratch.listpack))
    }

    pub fn adopt_set(&mut self, entries: Entries) -> Option<Entry> {
        let mut has_text = false;
        let is_adopted = self.adopt::<1>(entries, self.limits.set, |member, _| {
            has_text |= matches!(member, Element::Bytes(_));
            true
        });
        // Integers alone belong in an intset.
        (is_adopted && has_text).then(|| self.packed(Packed::Set, &self.scratch.listpack))
    }

    pub fn adopt_sorted_set(&mut self, entries: Entries) -> Option<Entry> {
        let mut previous: Option<(f64, Element)> = None;
        let is_adopted = self.adopt::<2>(entries, self.limits.sorted_set, |member, score| {
            let Some(score) = well_packed_score(score) else { return false };
            previous.replace((score, member)).is_none_or(|(other_score, other)| {
                other_score < score || (other_score == score && *other.text() < *member.text())
            })
        });
        is_adopted.then(|| self.packed(Packed::SortedSet, &self.scratch.listpack))
    }

    /// Copies distinct members of `STRIDE` elements each, if `accepts` agrees to the first and last element of each.
    #[inline]
    fn adopt<'e, const STRIDE: usize>(
        &mut self,
        Entries { bytes, count }: Entries<'e>,
        limits: PackedLimits,
        mut accepts: impl FnMut(Element<'e>, Element<'e>) -> bool,
    ) -> bool {
        let is_possible = count.is_multiple_of(STRIDE) && count <= bytes.len() / 2;
        if !is_possible || count / STRIDE > limits.entries || bytes.len() > PackedLimits::MOST_BYTES {
            return false;
        }
        let (listpack, fingerprints) = (&mut self.scratch.listpack, &mut self.scratch.fingerprints);
        listpack.clear();
        fingerprints.reset(count / STRIDE);
        let mut waiting = None;
        listpack.adopt(bytes, count, |element| match waiting.take() {
            Some(member) => accepts(member, element),
            None if !admits(limits, 0, element) || !fingerprints.insert(element) => false,
            None if STRIDE == 1 => accepts(element, element),
            None => waiting.replace(element).is_none(),
        })
    }
}

/// The score, if it is stored as an integer just when this server would store it so. Its digits may be another
/// server's choice: they are only ever parsed, and printing them again would cost more than the rest of the check.
#[inline]
fn well_packed_score(stored: Element) -> Option<f64> {
    const MOST_TEXT_BYTES: usize = "-1.2345678901234567e-308".len();
    match stored {
        Element::Integer(whole) => {
            let mut is_same = false;
            pack_score(whole as f64, |packed| is_same = packed == stored);
            is_same.then_some(whole as f64)
        }
        Element::Bytes(text) if text.len() > MOST_TEXT_BYTES => None,
        Element::Bytes(text) => parse_double(text).filter(|&score| score as i64 as f64 != score),
    }
}
