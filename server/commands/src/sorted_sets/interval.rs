//! The three ways to name a run of members, and the ranks that each comes to.

use std::ops::Range;

use keelkv_keyspace::SortedSet;

use crate::arguments::index_range;
use crate::prelude::*;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum By {
    Rank,
    Score,
    Member,
}

#[derive(Clone, Copy)]
pub enum Interval<'a> {
    /// Inclusive. A negative rank counts from the end.
    Ranks(i64, i64),
    Scores(Cut<f64>, Cut<f64>),
    Members(Cut<Bytes<'a>>, Cut<Bytes<'a>>),
}

/// A place between two members. An inclusive minimum and an exclusive maximum are both just below their value.
#[derive(Clone, Copy)]
pub enum Cut<T> {
    BelowAll,
    Below(T),
    Above(T),
    AboveAll,
}

impl<'a> Interval<'a> {
    #[inline]
    pub fn parse(by: By, min: Bytes<'a>, max: Bytes<'a>) -> Outcome<Self> {
        match by {
            By::Rank => Arguments(&[min, max]).take().map(|(start, stop)| Self::Ranks(start, stop)),
            By::Score => match (score_cut(min, Cut::Below, Cut::Above), score_cut(max, Cut::Above, Cut::Below)) {
                (Some(min), Some(max)) => Ok(Self::Scores(min, max)),
                _ => Err(error!("min or max is not a float")),
            },
            By::Member => match (member_cut(min, Cut::Below, Cut::Above), member_cut(max, Cut::Above, Cut::Below)) {
                (Some(min), Some(max)) => Ok(Self::Members(min, max)),
                _ => Err(error!("min or max not valid string range item")),
            },
        }
    }

    #[inline]
    pub fn ranks_in(self, set: SortedSet) -> Range<usize> {
        let (start, end) = match self {
            Self::Ranks(start, stop) => return index_range(start, stop, set.len()),
            Self::Scores(min, max) => (min.rank_in(set), max.rank_in(set)),
            Self::Members(min, max) => (min.rank_in(set), max.rank_in(set)),
        };
        start..end.max(start)
    }
}

impl Cut<f64> {
    #[inline]
    fn rank_in(self, set: SortedSet) -> usize {
        match self {
            Self::BelowAll | Self::Below(f64::NEG_INFINITY) => 0,
            Self::AboveAll | Self::Above(f64::INFINITY) => set.len(),
            Self::Below(bound) => set.partition_by_score(|score| score < bound),
            Self::Above(bound) => set.partition_by_score(|score| score <= bound),
        }
    }
}

impl Cut<Bytes<'_>> {
    #[inline]
    fn rank_in(self, set: SortedSet) -> usize {
        match self {
            Self::BelowAll => 0,
            Self::AboveAll => set.len(),
            Self::Below(bound) => set.partition_by_member(|member| member < bound),
            Self::Above(bound) => set.partition_by_member(|member| member <= bound),
        }
    }
}

type Side<T> = fn(T) -> Cut<T>;

/// `score` or `(score`. Unlike a score to be stored, it may be empty, for zero, or beyond what a double can hold.
#[inline]
fn score_cut(text: &[u8], inclusive: Side<f64>, exclusive: Side<f64>) -> Option<Cut<f64>> {
    let (side, number) = text.strip_prefix(b"(").map_or((inclusive, text), |number| (exclusive, number));
    let bound: f64 = if number.is_empty() { 0.0 } else { str::from_utf8(number).ok()?.parse().ok()? };
    (!bound.is_nan()).then(|| side(bound))
}

/// `-`, `+`, `[member` or `(member`
#[inline]
fn member_cut<'a>(text: Bytes<'a>, inclusive: Side<Bytes<'a>>, exclusive: Side<Bytes<'a>>) -> Option<Cut<Bytes<'a>>> {
    match text {
        b"-" => Some(Cut::BelowAll),
        b"+" => Some(Cut::AboveAll),
        [b'[', member @ ..] => Some(inclusive(member)),
        [b'(', member @ ..] => Some(exclusive(member)),
        _ => None,
    }
}
