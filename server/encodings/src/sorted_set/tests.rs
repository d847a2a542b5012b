use proptest::prelude::*;

use super::*;
use crate::fix_hash_key;

/// A set beside what it should hold, in order.
#[derive(Default)]
struct Checked {
    set: SortedSet,
    model: Vec<(f64, Vec<u8>)>,
}

impl Checked {
    fn take_from_model(&mut self, member: &[u8]) -> Option<f64> {
        let rank = self.model.iter().position(|(_, other)| other == member)?;
        Some(self.model.remove(rank).0)
    }

    fn insert(&mut self, member: Vec<u8>, score: f64) {
        assert_eq!(self.set.insert(&member, score), self.take_from_model(&member));
        let entry = (score, member);
        self.model.insert(self.model.partition_point(|other| *other < entry), entry);
    }

    fn random_ranks(&self, most: usize) -> Range<usize> {
        let start = fastrand::usize(..=self.model.len());
        start..self.model.len().min(start + fastrand::usize(..=most))
    }

    fn change_at_random(&mut self, members: u32, scores: i32, percent_inserts: u8) {
        let member = match fastrand::u32(..members) {
            0 => Vec::new(),
            number if number % 50 == 0 => format!("{number:0300}").into_bytes(),
            number => number.to_string().into_bytes(),
        };
        if fastrand::u8(..100) < percent_inserts {
            self.insert(member, random_score(scores));
        } else if fastrand::u8(..100) > 0 {
            assert_eq!(self.set.remove(&member), self.take_from_model(&member));
        } else {
            let ranks = self.random_ranks(150);
            self.set.remove_range(ranks.clone());
            self.model.drain(ranks);
        }
    }

    fn verify(&self, scores: i32) {
        let expected = |ranks: Range<usize>| self.model[ranks].iter().map(|(score, member)| (&member[..], *score));
        assert!(self.set.range(0..self.set.len()).eq(expected(0..self.model.len())));
        let ranks = self.random_ranks(200);
        assert!(self.set.range(ranks.clone()).rev().eq(expected(ranks).rev()));
        for (rank, (score, member)) in self.model.iter().enumerate() {
            assert_eq!((self.set.rank(member), self.set.score(member)), (Some((rank, *score)), Some(*score)));
        }
        let bound = random_score(scores);
        let below = self.model.partition_point(|(score, _)| *score < bound);
        assert_eq!(self.set.partition_by_score(|score| score < bound), below);
        let drawn = self.set.random().map(|(member, score)| self.model.contains(&(score, member.to_vec())));
        assert_eq!(drawn, self.model.first().map(|_| true));
    }
}

fn random_score(scores: i32) -> f64 {
    match fastrand::u8(..40) {
        0 => fastrand::choice([f64::NEG_INFINITY, -0.0, 0.0, f64::INFINITY]).unwrap(),
        _ => f64::from(fastrand::i32(..).rem_euclid(scores) - scores / 2) / 4.0,
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(16))]

    #[test]
    fn behaves_like_a_sorted_array(
        seed: u64,
        members in prop_oneof![1..100u32, 100..2500u32],
        scores in prop_oneof![1..4, 4..100_000],
    ) {
        fix_hash_key();
        fastrand::seed(seed);
        let mut checked = Checked::default();
        for percent_inserts in [100, 60, 5, 90, 0] {
            (0..2 * members).for_each(|_| checked.change_at_random(members, scores, percent_inserts));
            checked.verify(scores);
            // A copy that pointed into the original would now read freed records.
            checked.set = checked.set.clone();
        }
    }
}

#[test]
fn equal_scores_are_ordered_and_searched_by_bytes() {
    let member = |number: usize| format!("{number:05}").into_bytes();
    let mut set = SortedSet::default();
    for number in (0..20_000).map(|index| index * 7919 % 20_000) {
        set.insert(&member(number), if number % 2 == 0 { 0.0 } else { -0.0 });
    }
    for number in (0..20_000).step_by(3) {
        assert_eq!(set.partition_by_member(|other| *other < *member(number)), number - number / 3);
        assert_eq!(set.remove(&member(number)), Some(0.0));
    }
}

#[test]
fn a_declined_update_changes_nothing() {
    let mut set = SortedSet::default();
    set.insert(b"present", 1.0);
    assert_eq!((set.update(b"present", |_| None), set.update(b"absent", |_| None)), (Some(1.0), None));
    assert!(set.range(0..set.len()).eq([(&b"present"[..], 1.0)]));
}

#[test]
fn can_be_freed_on_another_thread() {
    let mut set = SortedSet::default();
    set.insert(b"member", 1.0);
    assert_eq!(std::thread::spawn(move || set.rank(b"member")).join().unwrap(), Some((0, 1.0)));
}
