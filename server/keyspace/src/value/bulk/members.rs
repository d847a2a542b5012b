//! Building a hash, a set or a sorted set from members in any order.
//!
//! They gather in a listpack while they fit one, and as records after that. Duplicates are looked for at the end.

use std::mem;

use keelkv_encodings::{Element, Intset, SortedSet, Table};

use super::{Entry, KeyBuilder, Large, Packed, Scratch, admits};
use crate::PackedLimits;
use crate::value::record;
use crate::value::sorted_set::pack_score;

const NO_VALUE: Element = Element::Bytes(b"");

/// A field or member came twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Duplicate;

pub struct HashBuilder<'a>(KeyBuilder<'a>);

pub struct SetBuilder<'a>(KeyBuilder<'a>);

pub struct SortedSetBuilder<'a>(KeyBuilder<'a>);

impl<'a> KeyBuilder<'a> {
    pub fn hash(self) -> HashBuilder<'a> {
        HashBuilder(self.cleared())
    }

    pub fn set(self) -> SetBuilder<'a> {
        SetBuilder(self.cleared())
    }

    pub fn sorted_set(self) -> SortedSetBuilder<'a> {
        SortedSetBuilder(self.cleared())
    }
}

impl Scratch {
    /// Whether the collection stays in its listpack with one more member, of which the listpack has `elements`.
    #[inline]
    fn has_room(&self, limits: PackedLimits, elements: &[Element]) -> bool {
        let listpack = self.listpack.view();
        self.records.is_empty()
            && listpack.len() / elements.len() < limits.entries
            && elements.iter().all(|&element| admits(limits, listpack.as_bytes().len(), element))
    }
}

impl HashBuilder<'_> {
    #[inline]
    pub fn push(&mut self, field: Element, value: Element) {
        if self.0.scratch.has_room(self.0.limits.hash, &[field, value]) {
            self.0.scratch.listpack.push(field);
            self.0.scratch.listpack.push(value);
        } else {
            self.leave_listpack();
            self.0.scratch.records.push(record(field, value));
        }
    }

    pub fn finish(mut self) -> Result<Entry, Duplicate> {
        let Scratch { listpack, fingerprints, records, .. } = &mut *self.0.scratch;
        if records.is_empty() && fingerprints.are_distinct(listpack.view().pairs().map(|(field, _)| field)) {
            return Ok(self.0.packed(Packed::Hash, &self.0.scratch.listpack));
        }
        self.leave_listpack();
        let table = Table::from_distinct(mem::take(&mut self.0.scratch.records)).ok_or(Duplicate)?;
        Ok(self.0.large(Large::Hash(table)))
    }

    #[inline]
    fn leave_listpack(&mut self) {
        let Scratch { listpack, records, .. } = &mut *self.0.scratch;
        if records.is_empty() {
            records.extend(listpack.view().pairs().map(|(field, value)| record(field, value)));
        }
    }
}

impl SetBuilder<'_> {
    #[inline]
    pub fn push(&mut self, member: Element) {
        let Scratch { listpack, records, integers, .. } = &mut *self.0.scratch;
        let most_integers = self.0.limits.intset_entries.min(PackedLimits::MOST_BYTES / size_of::<i64>());
        let is_intset = most_integers > 0 && records.is_empty() && listpack.view().is_empty();
        match is_intset.then(|| member.integer()) {
            None => self.push_text(member),
            Some(Some(number)) if integers.len() < most_integers => integers.push(number),
            Some(Some(number)) => {
                records.extend(
                    integers.drain(..).chain([number]).map(|number| record(Element::Integer(number), NO_VALUE)),
                );
            }
            Some(None) => self.leave_intset(member),
        }
    }

    pub fn finish(mut self) -> Result<Entry, Duplicate> {
        let Scratch { listpack, fingerprints, records, .. } = &mut *self.0.scratch;
        if records.is_empty() && listpack.view().is_empty() {
            return self.finish_intset();
        }
        if records.is_empty() && fingerprints.are_distinct(listpack.view().iter()) {
            return Ok(self.0.packed(Packed::Set, &self.0.scratch.listpack));
        }
        self.leave_listpack();
        let table = Table::from_distinct(mem::take(&mut self.0.scratch.records)).ok_or(Duplicate)?;
        Ok(self.0.large(Large::Set(table)))
    }

    fn finish_intset(self) -> Result<Entry, Duplicate> {
        let Scratch { integers, intset, .. } = self.0.scratch;
        integers.sort_unstable();
        if !integers.is_sorted_by(|left, right| left < right) {
            return Err(Duplicate);
        }
        let bytes = Intset::from_ascending(integers, intset).as_bytes();
        Ok(Entry::packed(self.0.key, Packed::Intset as u8, bytes, self.0.deadline_ms))
    }

    #[inline]
    fn push_text(&mut self, member: Element) {
        if self.0.scratch.has_room(self.0.limits.set, &[member]) {
            self.0.scratch.listpack.push(member);
        } else {
            self.leave_listpack();
            self.0.scratch.records.push(record(member, NO_VALUE));
        }
    }

    fn leave_intset(&mut self, first_text: Element) {
        self.0.scratch.integers.sort_unstable();
        for index in 0..self.0.scratch.integers.len() {
            self.push_text(Element::Integer(self.0.scratch.integers[index]));
        }
        self.push_text(first_text);
    }

    #[inline]
    fn leave_listpack(&mut self) {
        let Scratch { listpack, records, .. } = &mut *self.0.scratch;
        if records.is_empty() {
            records.extend(listpack.view().iter().map(|member| record(member, NO_VALUE)));
        }
    }
}

impl SortedSetBuilder<'_> {
    /// `score` must not be NaN.
    #[inline]
    pub fn push(&mut self, member: Element, score: f64) {
        assert!(!score.is_nan(), "NaN has no place in the order");
        if self.0.scratch.has_room(self.0.limits.sorted_set, &[member]) {
            let Scratch { listpack, scores, .. } = &mut *self.0.scratch;
            scores.push((score, listpack.view().end()));
            listpack.push(member);
        } else {
            self.leave_listpack();
            self.0.scratch.records.push(SortedSet::record(&member.text(), score));
        }
    }

    pub fn finish(mut self) -> Result<Entry, Duplicate> {
        let Scratch { listpack, fingerprints, records, .. } = &mut *self.0.scratch;
        if records.is_empty() && fingerprints.are_distinct(listpack.view().iter()) {
            self.sort();
            if self.0.scratch.sorted.view().as_bytes().len() <= PackedLimits::MOST_BYTES {
                return Ok(self.0.packed(Packed::SortedSet, &self.0.scratch.sorted));
            }
        }
        self.leave_listpack();
        let set = SortedSet::from_distinct(mem::take(&mut self.0.scratch.records)).ok_or(Duplicate)?;
        Ok(self.0.large(Large::SortedSet(set)))
    }

    fn sort(&mut self) {
        let Scratch { listpack, scores, sorted, .. } = &mut *self.0.scratch;
        let member = |offset| listpack.view().read(offset).0;
        scores.sort_unstable_by(|left, right| {
            let by_score = left.0.partial_cmp(&right.0).expect("no score is NaN");
            by_score.then_with(|| member(left.1).text().cmp(&member(right.1).text()))
        });
        sorted.clear();
        for &(score, offset) in &*scores {
            sorted.push(member(offset));
            pack_score(score, |score| sorted.push(score));
        }
    }

    #[inline]
    fn leave_listpack(&mut self) {
        let Scratch { listpack, records, scores, .. } = &mut *self.0.scratch;
        if records.is_empty() {
            let member = |offset| listpack.view().read(offset).0;
            records.extend(scores.iter().map(|&(score, offset)| SortedSet::record(&member(offset).text(), score)));
        }
    }
}
