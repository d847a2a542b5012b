//! Sorted sets: a listpack of member, score pairs in order, or a table of records with a tree that ranks them.
//!
//! Every kind of range comes down to ranks: a caller finds those with the `partition` methods, then reads or removes
//! what lies between.

use std::ops::Range;

use either::Either;
use keelkv_encodings::{
    Buffer, Cursor, DoubleText, EMPTY_LISTPACK, Element, End, Listpack, Shared, SortedSet as LargeSortedSet,
    parse_double,
};

use super::{Edit, Entry, Large, Packed, Value, WrongType, scan_table};
use crate::Db;

#[derive(Clone, Copy)]
pub enum SortedSet<'a> {
    Listpack(Listpack<&'a [u8]>),
    Tree(&'a LargeSortedSet),
}

/// A member and its score, which is never NaN.
pub type Scored<'a> = (Element<'a>, f64);

impl<'a> SortedSet<'a> {
    /// A missing key reads as an empty sorted set.
    #[inline]
    pub fn of(value: Option<Value<'a>>) -> Result<Self, WrongType> {
        match value {
            Some(Value::SortedSet(set)) => Ok(set),
            Some(_) => Err(WrongType),
            None => Ok(Self::Listpack(Listpack::new(EMPTY_LISTPACK))),
        }
    }

    #[inline]
    pub fn len(self) -> usize {
        match self {
            Self::Listpack(listpack) => listpack.len() / 2,
            Self::Tree(tree) => tree.len(),
        }
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn score(self, member: &[u8]) -> Option<f64> {
        match self {
            Self::Listpack(listpack) => listpack.find_key(member).map(|offset| score_of_pair(listpack, offset)),
            Self::Tree(tree) => tree.score(member),
        }
    }

    /// How many members come before `member`, and its score.
    pub fn rank(self, member: &[u8]) -> Option<(usize, f64)> {
        match self {
            Self::Listpack(listpack) => {
                let wanted = Element::parse(member);
                let (rank, (_, score)) = listpack.pairs().enumerate().find(|(_, (member, _))| *member == wanted)?;
                Some((rank, unpack_score(score)))
            }
            Self::Tree(tree) => tree.rank(member),
        }
    }

    /// How many members have a score that satisfies `is_before`, which holds for the lowest scores and no others.
    #[inline]
    pub fn partition_by_score(self, is_before: impl Fn(f64) -> bool) -> usize {
        match self {
            Self::Listpack(listpack) => listpack.pairs().take_while(|pair| is_before(unpack_score(pair.1))).count(),
            Self::Tree(tree) => tree.partition_by_score(is_before),
        }
    }

    /// The same for the members' bytes. It means something only where all scores are equal.
    #[inline]
    pub fn partition_by_member(self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        match self {
            Self::Listpack(listpack) => listpack.pairs().take_while(|pair| is_before(&pair.0.text())).count(),
            Self::Tree(tree) => tree.partition_by_member(is_before),
        }
    }

    /// The members at `ranks`, which must lie within the set, starting with the one nearest to `from`.
    #[inline]
    pub fn range(self, ranks: Range<usize>, from: End) -> impl ExactSizeIterator<Item = Scored<'a>> {
        let mut members = match self {
            Self::Listpack(listpack) => {
                Either::Left(listpack.range(2 * ranks.start..2 * ranks.end).pairs().map(unpack_pair))
            }
            Self::Tree(tree) => Either::Right(tree.range(ranks.clone()).map(scored)),
        };
        ranks.map(move |_| {
            let member = if from == End::Front { members.next() } else { members.next_back() };
            member.expect("every rank has a member")
        })
    }

    /// Every member, from the lowest score up.
    #[inline]
    pub fn iter(self) -> impl ExactSizeIterator<Item = Scored<'a>> {
        self.range(0..self.len(), End::Front)
    }

    pub fn random(self) -> Option<Scored<'a>> {
        match self {
            Self::Listpack(listpack) => listpack.pairs().nth(fastrand::choice(0..self.len())?).map(unpack_pair),
            Self::Tree(tree) => tree.random().map(scored),
        }
    }

    /// The next `count` or so members of a walk, and where it goes on. A small sorted set comes whole.
    pub fn scan(self, cursor: Cursor, count: usize) -> (Cursor, Vec<Scored<'a>>) {
        let Self::Tree(tree) = self else { return (Cursor::START, self.iter().collect()) };
        let (next, records) = scan_table(tree.table(), cursor, count);
        (next, records.into_iter().map(LargeSortedSet::read).map(scored).collect())
    }
}

#[inline]
fn scored((member, score): (&[u8], f64)) -> Scored<'_> {
    (Element::Bytes(member), score)
}

/// Gives `store` a score as Redis's listpacks hold it: whole numbers as integers, so with one zero, and others as text.
#[inline]
pub(super) fn pack_score(score: f64, store: impl FnOnce(Element)) {
    const LARGEST_INTEGER: u64 = 1 << 62;
    match score as i64 {
        whole if whole as f64 == score && whole.unsigned_abs() <= LARGEST_INTEGER => store(Element::Integer(whole)),
        _ => store(Element::Bytes(&DoubleText::new(score))),
    }
}

#[inline]
fn unpack_score(score: Element) -> f64 {
    match score {
        Element::Integer(whole) => whole as f64,
        Element::Bytes(text) => parse_double(text).expect("every second element is a score"),
    }
}

#[inline]
fn unpack_pair<'a>((member, score): (Element<'a>, Element)) -> Scored<'a> {
    (member, unpack_score(score))
}

#[inline]
fn score_of_pair(listpack: Listpack<&[u8]>, offset: usize) -> f64 {
    unpack_score(listpack.read(listpack.next(offset)).0)
}

/// The offset at which a pair belongs. The search starts from the end, where scores that are times arrive.
#[inline]
fn place_of_pair(listpack: Listpack<&[u8]>, member: &[u8], score: f64) -> usize {
    let mut place = listpack.end();
    while place > listpack.start() {
        let score_offset = listpack.previous(place);
        let (offset, other_score) = (listpack.previous(score_offset), unpack_score(listpack.read(score_offset).0));
        if other_score < score || (other_score == score && *listpack.read(offset).0.text() < *member) {
            break;
        }
        place = offset;
    }
    place
}

pub struct SortedSetMut<'a>(Edit<'a>);

impl SortedSetMut<'_> {
    #[inline]
    pub fn view(&self) -> SortedSet<'_> {
        SortedSet::of(Some(Value::of(self.0.entry))).expect("the type was checked")
    }

    /// Leaves the listpack at once if `count` members that are about to come would outgrow it by themselves.
    #[inline]
    pub fn expect_members(&mut self, count: usize) {
        if count > self.0.limits.sorted_set.entries {
            self.tree();
        }
    }

    /// Shows `decide` the member's score, if it has one, and sets the score that `decide` answers with, if any. That
    /// must not be NaN. Returns the score from before.
    #[inline]
    pub fn update(&mut self, member: &[u8], decide: impl FnOnce(Option<f64>) -> Option<f64>) -> Option<f64> {
        let mut has_changed = false;
        let decide = |before| decide(before).filter(|&score| before != Some(score)).inspect(|_| has_changed = true);
        let before = match self.view() {
            SortedSet::Tree(_) => self.tree().update(member, decide),
            SortedSet::Listpack(listpack) => {
                let found = listpack.find_key(member);
                let before = found.map(|offset| score_of_pair(listpack, offset));
                match (decide(before), found) {
                    (Some(score), Some(offset)) => self.move_packed(offset, member, score),
                    (Some(score), None) => self.add(member, score),
                    (None, _) => {}
                }
                before
            }
        };
        self.0.count_if(has_changed);
        before
    }

    /// Adds a member that is not there.
    #[inline]
    fn add(&mut self, member: &[u8], score: f64) {
        let limits = self.0.limits.sorted_set;
        match self.view() {
            SortedSet::Listpack(listpack)
                if listpack.len() / 2 < limits.entries && limits.admits(self.0.entry.bytes().len(), member.len()) =>
            {
                self.insert_packed(place_of_pair(listpack, member, score), member, score);
            }
            _ => _ = self.tree().insert(member, score),
        }
    }

    #[inline]
    fn insert_packed(&mut self, offset: usize, member: &[u8], score: f64) {
        pack_score(score, |score| self.0.listpack().insert(offset, &[Element::Bytes(member), score]));
    }

    /// Gives the pair at `offset` a new score, and the place that goes with it.
    fn move_packed(&mut self, offset: usize, member: &[u8], score: f64) {
        let listpack = Listpack::new(self.0.entry.bytes());
        let score_offset = listpack.next(offset);
        let (end, place) = (listpack.next(score_offset), place_of_pair(listpack, member, score));
        if place == offset || place == end {
            pack_score(score, |score| self.0.listpack().replace(score_offset, score));
        } else {
            self.0.listpack().remove(offset, 2);
            self.insert_packed(if place < offset { place } else { place - (end - offset) }, member, score);
        }
    }

    /// Returns whether the member was there.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        let existed = match self.view() {
            SortedSet::Listpack(listpack) => {
                listpack.find_key(member).map(|at| self.0.listpack().remove(at, 2)).is_some()
            }
            SortedSet::Tree(_) => self.tree().remove(member).is_some(),
        };
        self.0.count_if(existed)
    }

    /// Removes the members at `ranks`, which must lie within the set.
    pub fn remove_range(&mut self, ranks: Range<usize>) {
        *self.0.changes += ranks.len() as u64;
        match self.view() {
            SortedSet::Listpack(listpack) => {
                let offset = listpack.offset_of(2 * ranks.start);
                self.0.listpack().remove(offset, 2 * ranks.len());
            }
            SortedSet::Tree(_) => self.tree().remove_range(ranks),
        }
    }

    /// The table and its tree, converting a listpack to them first.
    #[inline]
    fn tree(&mut self) -> &mut LargeSortedSet {
        if let packed @ SortedSet::Listpack(_) = self.view() {
            let mut tree = LargeSortedSet::default();
            packed.iter().for_each(|(member, score)| _ = tree.insert(&member.text(), score));
            self.0.entry.set_boxed(Shared::new(Large::SortedSet(tree)));
        }
        let Some(Large::SortedSet(tree)) = self.0.entry.boxed_mut() else { unreachable!("it is a tree now") };
        tree
    }
}

impl Db<'_> {
    #[inline]
    pub fn sorted_set(&mut self, key: &[u8]) -> Result<SortedSet<'_>, WrongType> {
        SortedSet::of(self.read(key))
    }

    #[inline]
    pub fn edit_sorted_set<R>(
        &mut self,
        key: &[u8],
        change: impl FnOnce(&mut SortedSetMut) -> R,
    ) -> Result<R, WrongType> {
        self.edit(key, Packed::SortedSet, |edit| change(&mut SortedSetMut(edit)))
    }

    /// A sorted set to [`put`](Self::put) under `key`. The members must be distinct, and are quickest in order.
    pub fn build_sorted_set<'m>(&self, key: &[u8], members: impl IntoIterator<Item = Scored<'m>>) -> Entry {
        self.build_sorted_set_with(key, |set| {
            let members = members.into_iter();
            // Or the first would pass through a listpack, which has no negative zero.
            set.expect_members(members.size_hint().0);
            members.for_each(|(member, score)| set.add(&member.text(), score))
        })
    }

    pub fn build_sorted_set_with(&self, key: &[u8], fill: impl FnOnce(&mut SortedSetMut)) -> Entry {
        self.build(key, Packed::SortedSet, |edit| fill(&mut SortedSetMut(edit)))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{keyspace, seeded, word};

    fn random_score() -> f64 {
        let unusual = [f64::NEG_INFINITY, -0.0, 1e-9, 1e18, 9e18, f64::INFINITY];
        if fastrand::u8(..8) == 0 { fastrand::choice(unusual).unwrap() } else { f64::from(fastrand::i8(-4..4)) / 2.0 }
    }

    /// Makes one change to both, where `model` is the scores and members in order.
    fn change_at_random(set: &mut SortedSetMut, model: &mut Vec<(f64, Vec<u8>)>, member: Vec<u8>) {
        let rank = model.iter().position(|(_, other)| *other == member);
        match fastrand::u8(..12) {
            0 => {
                let start = fastrand::usize(..=model.len());
                let ranks = start..model.len().min(start + fastrand::usize(..4));
                set.remove_range(ranks.clone());
                model.drain(ranks);
            }
            1..4 => assert_eq!(set.remove(&member), rank.map(|rank| model.remove(rank)).is_some()),
            _ => {
                let new = (random_score(), member);
                assert_eq!(set.update(&new.1, |_| Some(new.0)), rank.map(|rank| model.remove(rank).0));
                model.insert(model.partition_point(|other| *other < new), new);
            }
        }
    }

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn behaves_like_a_sorted_array(seed: u64, kinds in prop_oneof![1..12usize, 12..60usize]) {
            let mut keyspace = keyspace(seed);
            let mut db = keyspace.db(0);
            let mut model = Vec::new();
            for _ in 0..200 {
                let (before, changes) = (model.clone(), db.keyspace.changes());
                db.edit_sorted_set(b"k", |set| change_at_random(set, &mut model, word(kinds))).unwrap();
                prop_assert_eq!(db.keyspace.changes() > changes, model != before);
                prop_assert_eq!(db.entry(b"k").is_some(), !model.is_empty());

                let set = db.sorted_set(b"k").unwrap();
                let (member, bound) = (word(kinds), random_score());
                let found = model.iter().position(|(_, other)| *other == member).map(|rank| (rank, model[rank].0));
                prop_assert_eq!((set.rank(&member), set.score(&member)), (found, found.map(|(_, score)| score)));
                let below = model.partition_point(|(score, _)| *score < bound);
                prop_assert_eq!(set.partition_by_score(|score| score < bound), below);
                let expected = || model.iter().map(|(score, member)| (Element::Bytes(member), *score));
                prop_assert!(set.iter().eq(expected()));
                prop_assert!(set.range(below..set.len(), End::Back).eq(expected().skip(below).rev()));
            }
        }
    }

    #[test]
    fn packs_scores_as_redis_does() {
        let mut keyspace = keyspace(1);
        let scores = [f64::NEG_INFINITY, -0.0, 0.1, 3.0, 4e18, 5e18];
        let entry = keyspace.db(0).build_sorted_set(b"k", (0..).map(Element::Integer).zip(scores));
        let Value::SortedSet(SortedSet::Listpack(listpack)) = Value::of(&entry) else { panic!("it is not packed") };
        let texts: Vec<_> = listpack.pairs().map(|(_, score)| String::from_utf8(score.to_vec()).unwrap()).collect();
        assert_eq!(texts, ["-inf", "0", "0.1", "3", "4000000000000000000", "5e+18"]);
    }

    #[test]
    fn leaves_the_listpack_past_either_limit() {
        let mut keyspace = keyspace(1);
        let db = keyspace.db(0);
        let encoding = |count: i64, length: usize| {
            let long = vec![b'm'; length];
            let members = (1..count).map(Element::Integer).chain([Element::Bytes(&long)]);
            Value::of(&db.build_sorted_set(b"k", members.map(|member| (member, 1.0)))).encoding()
        };
        assert_eq!([encoding(8, 30), encoding(9, 30), encoding(8, 31)], ["listpack", "skiplist", "skiplist"]);
    }
}
