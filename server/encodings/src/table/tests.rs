use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;

use super::*;
use crate::Entry;

/// A table beside what it should hold: each key's number and deadline.
struct Checked {
    table: Table<Entry<()>>,
    model: BTreeMap<u32, Option<u64>>,
}

fn number(entry: &Entry<()>) -> u32 {
    u32::from_le_bytes(entry.key().try_into().unwrap())
}

impl Checked {
    fn new(seed: u64) -> Self {
        fix_hash_key();
        fastrand::seed(seed);
        Self { table: Table::default(), model: BTreeMap::new() }
    }

    fn set(&mut self, key: u32, deadline: Option<u64>) {
        let found = self.table.find(&key.to_le_bytes());
        assert_eq!(found.is_ok(), self.model.insert(key, deadline).is_some());
        match found {
            Ok(slot) => self.table.update(slot, |entry| entry.set_deadline_ms(deadline)),
            Err(hash) => _ = self.table.insert(hash, Entry::packed(&key.to_le_bytes(), 0, b"", deadline)),
        }
    }

    fn remove(&mut self, key: u32) {
        assert_eq!(self.table.remove(&key.to_le_bytes()).map(|entry| entry.deadline_ms()), self.model.remove(&key));
    }

    /// Sets or removes `count` random keys below `keys`.
    fn churn(&mut self, count: usize, keys: u32, percent_sets: u8) {
        for _ in 0..count {
            let key = fastrand::u32(..keys);
            if fastrand::u8(..100) < percent_sets {
                self.set(key, fastrand::bool().then(|| fastrand::u64(..1000)));
            } else {
                self.remove(key);
            }
        }
    }

    /// Returns how many items were loaded.
    fn expire(&mut self, now_ms: u64) -> usize {
        let (mut cursor, mut loaded) = (Cursor::START, 0);
        loop {
            let step = self.table.remove_due(cursor, now_ms, |entry| {
                assert!(self.model.remove(&number(&entry)).unwrap().unwrap() < now_ms);
            });
            (cursor, loaded) = (step.0, loaded + step.1);
            if cursor == Cursor::START {
                assert!(self.model.values().flatten().all(|&deadline| deadline >= now_ms));
                return loaded;
            }
        }
    }

    fn scan_all(&self, among: Among) -> Vec<u32> {
        let mut keys = Vec::new();
        assert_eq!(self.table.scan(Cursor::START, among, usize::MAX, |entry| keys.push(number(entry))), Cursor::START);
        keys
    }

    fn verify(&self) {
        let held: BTreeMap<_, _> = self.table.iter().map(|entry| (number(entry), entry.deadline_ms())).collect();
        assert_eq!(held, self.model);
        assert_eq!(self.table.len(), self.model.len());
        assert!(self.model.keys().all(|key| self.table.get(&key.to_le_bytes()).is_some()));
        let deadlines: Vec<u64> = self.model.values().flatten().copied().collect();
        assert_eq!(self.table.deadlines(), deadlines.len());
        assert_eq!(self.scan_all(Among::WithDeadline).len(), deadlines.len());
        assert_eq!(self.table.mean_deadline_ms(), deadlines.iter().sum::<u64>().checked_div(deadlines.len() as u64));
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(12))]

    #[test]
    fn behaves_like_a_map(seed: u64, keys in prop_oneof![1..50u32, 50..20_000u32]) {
        let mut checked = Checked::new(seed);
        for percent_sets in [95, 50, 0, 70, 2, 0] {
            checked.churn(3 * keys as usize, keys, percent_sets);
            checked.verify();
            checked.expire(fastrand::u64(..1200));
            checked.verify();
        }
    }

    #[test]
    fn a_scan_meets_every_lasting_key_across_resizes(seed: u64, lasting in 1..400u32, count in 1..200usize) {
        let mut checked = Checked::new(seed);
        let lasting: BTreeSet<u32> = (u32::MAX - lasting..u32::MAX).collect();
        lasting.iter().for_each(|&key| checked.set(key, None));
        let (mut cursor, mut seen) = (Cursor::START, BTreeSet::new());
        for step in 0.. {
            cursor = checked.table.scan(cursor, Among::All, count, |entry| _ = seen.insert(number(entry)));
            if cursor == Cursor::START {
                break;
            }
            match step % 16 {
                0 | 1 => checked.churn(3000, 10_000, 100),
                3 => (0..10_000).for_each(|key| checked.remove(key)),
                _ => {}
            }
        }
        prop_assert!(seen.is_superset(&lasting));
    }
}

#[test]
fn removing_in_hash_order_crowds_nothing_out() {
    let mut checked = Checked::new(1);
    (0..20_000).for_each(|key| checked.set(key, None));
    for (removed, key) in checked.scan_all(Among::All).into_iter().enumerate() {
        checked.remove(key);
        if removed % 2500 == 0 || removed > 19_900 {
            checked.verify();
            assert_eq!(checked.table.random().is_some(), !checked.model.is_empty());
        }
    }
}

#[test]
fn memory_follows_the_number_of_items() {
    let mut checked = Checked::new(1);
    for key in 1..=100_000 {
        checked.set(key, None);
        assert!(key % 1000 != 0 || checked.table.memory_bytes() < 12 * key as usize, "at {key} keys");
    }
    (1..=100_000).for_each(|key| checked.remove(key));
    assert!(checked.table.memory_bytes() < 512);
}

#[test]
fn finding_a_few_due_keys_loads_few_others() {
    let mut checked = Checked::new(1);
    (0..100_000).for_each(|key| checked.set(key, Some(if key < 10 { 5 } else { 1_000_000 })));
    assert!(checked.expire(6) < 1000);
    assert_eq!(checked.table.len(), 99_990);
    assert_eq!(checked.expire(7), 0);
}

#[test]
fn random_choice_is_uniform() {
    let mut checked = Checked::new(1);
    let (keys, draws_a_key) = (3600, 100);
    (0..keys).for_each(|key| checked.set(key, None));
    let mut counts = vec![0.0; keys as usize];
    for _ in 0..keys * draws_a_key {
        counts[number(checked.table.at(checked.table.random().unwrap())) as usize] += 1.0;
    }
    let expected = f64::from(draws_a_key);
    let chi_squared: f64 = counts.iter().map(|count| (count - expected).powi(2) / expected).sum();
    assert!(chi_squared < 1.1 * f64::from(keys), "{chi_squared}");
}
