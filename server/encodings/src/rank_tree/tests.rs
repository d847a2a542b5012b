use proptest::prelude::*;

use super::*;

/// A tree beside the sorted items it should hold.
#[derive(Default)]
struct Checked<const WIDTH: usize> {
    tree: RankTree<u32, WIDTH>,
    model: Vec<u32>,
}

impl<const WIDTH: usize> Checked<WIDTH> {
    fn insert(&mut self, item: u32) {
        if let Err(rank) = self.model.binary_search(&item) {
            self.model.insert(rank, item);
            self.tree.insert(item);
        }
    }

    fn replace(&mut self, old: u32, new: u32) {
        if let Err(rank) = self.model.binary_search(&new) {
            self.model.insert(rank, new);
            self.model.retain(|&item| item != old);
            self.tree.replace(&old, new);
        }
    }

    fn remove_range(&mut self, ranks: Range<usize>) {
        let mut removed = Vec::new();
        self.tree.remove_range(ranks.clone(), |run| removed.extend_from_slice(run));
        assert_eq!(removed, self.model.drain(ranks).as_slice());
    }

    fn random_ranks(&self, most: usize) -> Range<usize> {
        let start = fastrand::usize(..=self.model.len());
        start..self.model.len().min(start + fastrand::usize(..=most))
    }

    fn change_at_random(&mut self, percent_inserts: u8) {
        const MIDDLE: u32 = 1 << 30;
        let anywhere = MIDDLE + fastrand::u32(..100_000);
        let (Some(&least), Some(&greatest)) = (self.model.first(), self.model.last()) else {
            return self.insert(anywhere);
        };
        let rank = fastrand::usize(..self.model.len());
        let nearby = self.model[rank] + fastrand::u32(..200) - 100;
        let new = fastrand::choice([anywhere, nearby, least - 50, greatest + 50]).unwrap();
        match fastrand::u8(..20) {
            0..6 => self.replace(self.model[rank], new),
            _ if fastrand::u8(..100) < percent_inserts => self.insert(new),
            6 => self.remove_range(self.random_ranks(2 * WIDTH)),
            7..10 => self.remove_range(0..1),
            10..13 => self.remove_range(self.model.len() - 1..self.model.len()),
            _ => self.tree.remove(&self.model.remove(rank)),
        }
    }

    /// Returns how many levels of branches the tree has.
    fn verify(&self) -> usize {
        let mut leaves = Vec::new();
        let levels = self.tree.root.verify(&mut leaves);
        assert_eq!((self.tree.len, &leaves.concat()), (self.model.len(), &self.model));
        assert!(leaves.iter().skip(1).rev().skip(1).all(|leaf| leaf.len() >= WIDTH / 4));

        let ranks = self.random_ranks(5 * WIDTH);
        let (mut runs, mut front, mut back) = (self.tree.runs(ranks.clone()), Vec::new(), Vec::new());
        while let Some(run) = runs.next_back() {
            back.insert(0, run);
            front.extend(runs.by_ref().take(fastrand::usize(..3)));
        }
        assert_eq!([front, back].concat().concat(), self.model[ranks.clone()]);
        for rank in ranks {
            assert_eq!(self.tree.partition_point(|&item| item < self.model[rank]), rank);
            assert_eq!(self.tree.partition_point(|&item| item <= self.model[rank]), rank + 1);
        }
        levels
    }

    /// Grows, churns and empties a tree. Returns the most levels of branches it had.
    fn exercise(seed: u64, changes: usize, verify_every: usize) -> usize {
        fastrand::seed(seed);
        let (mut checked, mut most_levels) = (Self::default(), 0);
        for percent_inserts in [100, 70, 90, 0] {
            for change in 0..changes {
                checked.change_at_random(percent_inserts);
                if change % verify_every == 0 {
                    most_levels = most_levels.max(checked.verify());
                }
            }
            checked.remove_range(checked.random_ranks(changes / 4));
            checked.verify();
        }
        checked.remove_range(0..checked.model.len());
        assert_eq!(checked.verify(), 0);
        most_levels
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(8))]

    #[test]
    fn every_change_leaves_a_sound_tree(seed: u64) {
        prop_assert!(Checked::<8>::exercise(seed, 600, 1) >= 2);
    }

    #[test]
    fn a_deep_tree_behaves_like_a_sorted_array(seed: u64) {
        prop_assert!(Checked::<8>::exercise(seed, 6000, 100) >= 4);
    }

    #[test]
    fn a_wide_tree_behaves_like_a_sorted_array(seed: u64) {
        prop_assert!(Checked::<64>::exercise(seed, 8000, 200) >= 2);
    }
}

#[test]
fn memory_stays_near_the_items_own() {
    const COUNT: u64 = 100_000;
    let tree_of = |item: fn(u64) -> u64| {
        let mut tree = RankTree::<(u64, u64)>::default();
        (0..COUNT).for_each(|index| tree.insert((item(index), index)));
        tree
    };
    let bytes_an_item = |tree: &RankTree<_>| tree.memory_bytes() as f64 / tree.len as f64;
    fastrand::seed(1);
    assert!(bytes_an_item(&tree_of(|index| index)) < 17.0);
    assert!(bytes_an_item(&tree_of(|index| COUNT - index)) < 17.2);

    let mut tree = tree_of(|_| fastrand::u64(..));
    assert!(bytes_an_item(&tree) < 19.0);
    let random_item = |tree: &RankTree<_>| tree.runs(fastrand::usize(..tree.len)..tree.len).next().unwrap()[0];
    for index in 0..3 * COUNT {
        tree.replace(&random_item(&tree), (fastrand::u64(..), index));
    }
    assert!(bytes_an_item(&tree) < 21.0);
    while tree.len > 10_000 {
        tree.remove(&random_item(&tree));
    }
    assert!(bytes_an_item(&tree) < 24.0);
}
