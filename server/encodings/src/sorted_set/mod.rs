//! A large sorted set: a hash table to find a member by name, and a [counted B+tree](crate::rank_tree) to find it by
//! score or rank.
//!
//! ```text
//! table slot: | tag | pointer | ---owns---> record: | lengths: 2 | member | score: 8 |
//! tree leaf:  | score | pointer | ... ------^
//! ```
//!
//! A member's bytes are stored once. The tree has its own copy of the score, so a search reads records only to order
//! members whose scores are equal.
//!
//! The tree's pointers are sound because of one rule, kept in this file: a record is in the table, unmoved, for as
//! long as the tree has an item for it.

mod bulk;

#[cfg(test)]
mod tests;

use std::cmp::Ordering;
use std::ops::Range;

use crate::prefetch::prefetch_all;
use crate::rank_tree::RankTree;
use crate::record::RecordPointer;
use crate::{Item, Record, Table};

/// Members are in order of score, then of bytes. The two zeros are one score, and NaN is none.
#[derive(Default)]
pub struct SortedSet {
    table: Table<Record>,
    tree: RankTree<Ranked>,
}

impl SortedSet {
    #[inline]
    pub fn len(&self) -> usize {
        self.table.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.table.is_empty()
    }

    /// The members in hash order. [`Self::read`] gives a record's meaning.
    #[inline]
    pub fn table(&self) -> &Table<Record> {
        &self.table
    }

    /// The member and the score in a record of [`Self::table`].
    #[inline]
    pub fn read(record: &Record) -> (&[u8], f64) {
        (record.key(), score_in(record))
    }

    /// The memory of the table and the tree, without the records'.
    pub fn memory_bytes(&self) -> usize {
        self.table.memory_bytes() + self.tree.memory_bytes()
    }

    #[inline]
    pub fn score(&self, member: &[u8]) -> Option<f64> {
        self.table.get(member).map(score_in)
    }

    /// How many members come before `member`, and its score.
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        let item = Ranked::of(self.table.get(member)?);
        Some((self.tree.partition_point(|other| *other < item), item.score))
    }

    /// How many members have a score that satisfies `is_before`, which holds for the lowest scores and no others.
    #[inline]
    pub fn partition_by_score(&self, is_before: impl Fn(f64) -> bool) -> usize {
        self.tree.partition_point(|item| is_before(item.score))
    }

    /// The same for the members' bytes. It means something only where all scores are equal.
    #[inline]
    pub fn partition_by_member(&self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        self.tree.partition_point(|item| is_before(item.member()))
    }

    /// The members and scores at `ranks`, which must lie within the set.
    #[inline]
    pub fn range(&self, ranks: Range<usize>) -> impl DoubleEndedIterator<Item = (&[u8], f64)> {
        self.tree.runs(ranks).inspect(|run| prefetch_records(run)).flatten().map(|item| (item.member(), item.score))
    }

    /// A member and its score, each as likely as any other.
    pub fn random(&self) -> Option<(&[u8], f64)> {
        self.table.random().map(|slot| Self::read(self.table.at(slot)))
    }

    /// Sets a member's score, and returns the one it had.
    pub fn insert(&mut self, member: &[u8], score: f64) -> Option<f64> {
        self.update(member, |_| Some(score))
    }

    /// Shows `decide` the member's score, if it has one, and sets the score that `decide` answers with, if any. Returns
    /// the score from before.
    #[inline]
    pub fn update(&mut self, member: &[u8], decide: impl FnOnce(Option<f64>) -> Option<f64>) -> Option<f64> {
        let found = self.table.find(member);
        let before = found.ok().map(|slot| score_in(self.table.at(slot)));
        let Some(score) = decide(before).filter(|&score| before != Some(score)) else { return before };
        assert!(!score.is_nan(), "NaN has no place in the order");
        match found {
            Ok(slot) => {
                let record = self.table.at_mut(slot);
                let old = Ranked::of(record);
                // A value of the same length leaves the record where it is.
                record.set_value(&score.to_ne_bytes());
                self.tree.replace(&old, Ranked { score, ..old });
            }
            Err(hash) => {
                let slot = self.table.insert(hash, Record::new(member, &score.to_ne_bytes()));
                self.tree.insert(Ranked::of(self.table.at(slot)));
            }
        }
        before
    }

    /// Returns the score that the member had.
    pub fn remove(&mut self, member: &[u8]) -> Option<f64> {
        let slot = self.table.find(member).ok()?;
        let item = Ranked::of(self.table.at(slot));
        self.tree.remove(&item);
        self.table.remove_at(slot);
        Some(item.score)
    }

    /// Removes the members at `ranks`, which must lie within the set.
    pub fn remove_range(&mut self, ranks: Range<usize>) {
        self.tree.remove_range(ranks, |run| {
            prefetch_records(run);
            run.iter().for_each(|item| self.table.prefetch_slots(self.table.hash(item.member())));
            for item in run {
                let slot = self.table.find(item.member()).expect("every member in the tree is in the table");
                self.table.remove_at(slot);
            }
        });
    }
}

impl Clone for SortedSet {
    fn clone(&self) -> Self {
        let mut copy = Self::default();
        for (member, score) in self.range(0..self.len()) {
            copy.insert(member, score);
        }
        copy
    }
}

#[inline]
fn score_in(record: &Record) -> f64 {
    f64::from_ne_bytes(record.value().try_into().expect("a sorted set's records hold a score"))
}

#[inline]
fn prefetch_records(run: &[Ranked]) {
    prefetch_all(run);
    run.iter().for_each(|item| item.record.prefetch());
}

/// A member's item in the tree.
#[derive(Clone, Copy, PartialEq)]
struct Ranked {
    score: f64,
    record: RecordPointer,
}

impl Ranked {
    #[inline]
    fn of(record: &Record) -> Self {
        Self { score: score_in(record), record: record.pointer() }
    }

    #[inline]
    fn member(&self) -> &[u8] {
        // SAFETY: an item is made only from a record in the table, and the tree keeps no copy of one it has removed.
        unsafe { self.record.get() }.key()
    }
}

impl Eq for Ranked {}

impl Ord for Ranked {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        if self.score == other.score {
            self.member().cmp(other.member())
        } else if self.score < other.score {
            Ordering::Less
        } else {
            Ordering::Greater
        }
    }
}

impl PartialOrd for Ranked {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
