use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;

use super::*;
use crate::testing::{WITH_SLOTS, WITHOUT_SLOTS, key, keyspace, seeded};
use crate::{EvictionPolicy, Happening, NewDeadline, Upcoming};

/// The slot that most of the tests' keys are in.
fn crowded() -> u16 {
    hash_slot(b"key")
}

fn filled(keys: usize, deadline: NewDeadline) -> Keyspace {
    let mut keyspace = keyspace(WITH_SLOTS);
    (0..keys).for_each(|number| keyspace.db(0).set_string(&key(number), b"v", deadline));
    keyspace
}

fn names<'a>(entries: impl IntoIterator<Item = &'a Entry>) -> BTreeSet<Vec<u8>> {
    entries.into_iter().map(|entry| entry.key().to_vec()).collect()
}

fn scanned(keyspace: &mut Keyspace, slot: Option<u16>, mut meanwhile: impl FnMut(&mut Keyspace)) -> BTreeSet<Vec<u8>> {
    let (mut seen, mut cursor) = (BTreeSet::new(), 0);
    loop {
        keyspace.db(0).scan_in(slot, Cursor::new(cursor), fastrand::usize(1..40), None, |next, entries| {
            assert!(entries.len() < 45 && next.number() < 1 << 53);
            assert!(entries.iter().all(|entry| seen.insert(entry.key().to_vec())));
            cursor = next.number();
        });
        if cursor == 0 {
            return seen;
        }
        meanwhile(keyspace);
    }
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn counts_and_listings_follow_a_map(seed: u64) {
        let mut keyspace = keyspace(seed & !1);
        let (mut model, mut hidden) = (BTreeMap::<Vec<u8>, Option<u64>>::new(), 3);
        for _ in 0..40 {
            let is_shown = |name: &[u8]| hash_slot(name) % 3 != hidden;
            let (now_ms, first) = (keyspace.now_ms, fastrand::usize(..3000));
            let some = (first..first + fastrand::usize(..1500)).map(key);
            match fastrand::u8(..16) {
                0..6 => for name in some {
                    let deadline_ms = fastrand::bool().then(|| now_ms + fastrand::u64(1..30));
                    keyspace.db(0).set_string(&name, b"v", deadline_ms.map_or(NewDeadline::Never, NewDeadline::AtMs));
                    model.insert(name, deadline_ms);
                },
                6..8 => for name in some {
                    keyspace.db(0).remove(&name, Freeing::Now);
                    model.remove(&name);
                },
                8..11 => {
                    keyspace.now_ms += 10;
                    while !keyspace.expire_step() {}
                    model.retain(|name, deadline_ms| !is_shown(name) || deadline_ms.is_none_or(|it| it >= now_ms + 10));
                }
                11 => {
                    keyspace.flush(0, Freeing::Now);
                    model.clear();
                }
                _ => {
                    hidden = fastrand::u16(..4);
                    keyspace.hide_slots(|slot| slot % 3 == hidden);
                    while !keyspace.expire_step() {}
                    model.retain(|name, it| hash_slot(name) % 3 == hidden || it.is_none_or(|it| it >= now_ms));
                }
            }
            let shown: BTreeSet<_> = model.keys().filter(|name| hash_slot(name) % 3 != hidden).cloned().collect();
            let deadlines: Vec<u64> = model.values().flatten().copied().collect();
            let mean_ms = deadlines.iter().sum::<u64>().checked_div(deadlines.len() as u64).unwrap_or(0);
            let all = keyspace.summaries().next().map(|it| (it.keys, it.keys_with_deadline, it.mean_ttl_ms));
            prop_assert_eq!(all.unwrap_or_default(), (model.len(), deadlines.len(), mean_ms.saturating_sub(keyspace.now_ms)));
            let timed = shown.iter().filter(|name| model[*name].is_some()).count();
            let summary = keyspace.shown_summaries().next().map(|it| (it.keys, it.keys_with_deadline));
            prop_assert_eq!(summary.unwrap_or_default(), (shown.len(), timed));
            prop_assert_eq!(&scanned(&mut keyspace, None, |_| ()), &shown);

            let slot = hash_slot(&key(first));
            let in_slot: BTreeSet<_> = model.keys().filter(|name| hash_slot(name) == slot).cloned().collect();
            prop_assert_eq!(keyspace.keys_in_slot(0, slot), in_slot.len());
            prop_assert_eq!(scanned(&mut keyspace, Some(slot), |_| ()), &in_slot & &shown);
            let mut db = keyspace.db(0);
            prop_assert_eq!(names(db.shown_entries_in_slot(slot)), &in_slot & &shown);
            prop_assert_eq!(names(db.entries_in_slot(slot)), in_slot);
            prop_assert_eq!((db.key_count(), &names(db.entries())), (shown.len(), &shown));
            prop_assert!(db.random_key().map_or(shown.is_empty(), |name| shown.contains(name)));
            prop_assert!(model.keys().all(|name| db.peek_stored(name).is_some()));
        }
    }
}

#[test]
fn a_scan_meets_every_key_that_stays_while_tables_come_and_go() {
    let mut keyspace = filled(3000, NewDeadline::Never);
    let ends = [0, HASH_SLOTS as u16 - 1]
        .map(|slot| (0..).map(|it| format!("{it}")).find(|it| hash_slot(it.as_bytes()) == slot));
    ends.iter().flatten().for_each(|name| keyspace.db(0).set_string(name.as_bytes(), b"v", NewDeadline::Never));
    let staying = names(keyspace.db(0).entries());
    let seen = scanned(&mut keyspace, None, |keyspace| {
        for name in (3000 + fastrand::usize(..4000)..).take(100).map(key) {
            if !keyspace.db(0).remove(&name, Freeing::Now) {
                keyspace.db(0).set_string(&name, b"v", NewDeadline::Never);
            }
        }
    });
    assert!(seen.is_superset(&staying));
}

#[test]
fn a_slot_gives_back_its_table_with_its_last_key() {
    let mut keyspace = filled(1, NewDeadline::Never);
    let one_key_bytes = keyspace.table_bytes(0);
    (1..5000).for_each(|number| keyspace.db(0).set_string(&key(number), b"v", NewDeadline::AtMs(5)));
    keyspace.prefetch(&[0, 1].map(|database| Upcoming { database, key: b"key:1", member: None }));
    assert!(keyspace.table_bytes(0) > one_key_bytes + 100_000 && keyspace.table_bytes(1) < 1000);
    keyspace.now_ms = 6;
    while !keyspace.expire_step() {}
    assert!(keyspace.table_bytes(0) < one_key_bytes + 1000);
}

#[test]
fn a_sweep_passes_over_slots_with_nothing_due() {
    let mut keyspace = filled(40_000, NewDeadline::AtMs(1000));
    keyspace.db(0).set_deadline(&key(0), 5);
    keyspace.now_ms = 6;
    assert!(keyspace.expire_step());
    assert_eq!(keyspace.stats.expired_keys, 1);
}

#[test]
fn random_keys_and_evictions_are_fair_to_uneven_slots() {
    let mut keyspace = filled(8000, NewDeadline::AtMs(1 << 40));
    let in_crowd = (0..4000).filter(|_| hash_slot(keyspace.db(0).random_key().unwrap()) == crowded()).count();
    assert!((2850..3150).contains(&in_crowd), "{in_crowd}");
    for policy in [EvictionPolicy::AllKeysRandom, EvictionPolicy::VolatileRandom] {
        let before = keyspace.keys_in_slot(0, crowded());
        keyspace.settings.policy = policy;
        assert!((0..1000).all(|_| keyspace.evict_one()));
        assert!((680..820).contains(&(before - keyspace.keys_in_slot(0, crowded()))));
    }
}

#[test]
fn a_large_slot_that_is_in_use_loses_few_keys_while_others_are_idle() {
    let mut keyspace = filled(8000, NewDeadline::Never);
    (keyspace.settings.policy, keyspace.settings.eviction_samples) = (EvictionPolicy::AllKeysLru, 10);
    keyspace.now_ms = 10_000;
    let busy = names(keyspace.db(0).entries_in_slot(crowded()));
    assert!(busy.iter().all(|name| keyspace.db(0).touch(name)));
    assert!((0..500).all(|_| keyspace.evict_one()));
    assert!(keyspace.keys_in_slot(0, crowded()) > busy.len() - 10);
}

#[test]
fn hidden_keys_are_not_evicted_even_from_the_pool() {
    for (_, policy) in &EvictionPolicy::NAMES[..7] {
        let mut keyspace = filled(400, NewDeadline::AtMs(1 << 40));
        keyspace.settings.policy = *policy;
        assert!((0..20).all(|_| keyspace.evict_one()));
        let hidden_keys = keyspace.keys_in_slot(0, crowded());
        keyspace.hide_slots(|slot| slot == crowded());
        while keyspace.evict_one() {}
        assert_eq!((keyspace.db(0).key_count(), keyspace.keys_in_slot(0, crowded())), (0, hidden_keys));
        assert!(!keyspace.is_empty());
    }
}

#[test]
fn hidden_fields_are_swept_only_once_they_are_shown() {
    let mut keyspace = keyspace(WITH_SLOTS);
    keyspace.db(0).edit_hash(b"h", |hash| hash.set_until(b"f", b"v", NewDeadline::AtMs(5))).unwrap();
    for (now_ms, is_hidden) in [(6, true), (5000, false)] {
        keyspace.hide_slots(|_| is_hidden);
        keyspace.now_ms = now_ms;
        while !keyspace.expire_step() {}
        assert_eq!(keyspace.is_empty(), !is_hidden);
    }
}

#[test]
fn slots_stay_hidden_when_keys_are_replaced_swapped_or_postponed() {
    let mut keyspace = keyspace(WITH_SLOTS);
    keyspace.hide_slots(|slot| slot == crowded());
    let mut staged = Keyspace::like(&keyspace);
    staged.db(0).expect_keys(2);
    [&b"key"[..], b"other"].iter().for_each(|name| staged.db(0).set_string(name, b"v", NewDeadline::AtMs(5)));
    keyspace.replace_with(staged, Freeing::Now);
    keyspace.swap(0, 2);
    keyspace.postpone_deadlines(10);
    assert_eq!((keyspace.db(2).key_count(), keyspace.all_keys().count()), (1, 2));
    assert!(keyspace.all_keys().all(|saved| saved.deadline_ms == Some(15)));
}

#[test]
fn a_slot_is_removed_in_steps_from_every_database() {
    let mut keyspace = filled(4000, NewDeadline::AtMs(1000));
    let fill =
        |hash: &mut crate::HashMut| (0..500).for_each(|it| _ = hash.set_until(&key(it), b"v", NewDeadline::AtMs(9)));
    keyspace.db(2).edit_hash(b"{key}large", fill).unwrap();
    let (watch, expected) = (keyspace.db(2).watch(b"{key}large"), keyspace.keys_in_slot(0, crowded()) + 1);
    (keyspace.reports_removals, keyspace.news().wanted) = (true, !Happening::CHANGED);
    keyspace.hide_slots(|slot| slot == crowded());

    let steps = [0, 1000, 1000, 5000, 1].map(|most_keys| keyspace.remove_from_slot(crowded(), most_keys));
    assert_eq!(steps, [0, 1000, 1000, expected - 2000, 0]);
    assert_eq!(keyspace.take_removals().filter(|removal| hash_slot(&removal.key) == crowded()).count(), expected);
    assert_eq!(keyspace.all_keys().count(), 4001 - expected);
    assert!(keyspace.has_changed(&watch) && keyspace.take_garbage().is_some() && !keyspace.db(2).has_field_deadlines());
    assert!(keyspace.news().is_empty() && keyspace.stats.evicted_keys + keyspace.stats.expired_keys == 0);
}

#[test]
fn without_slots_nothing_is_in_one_or_hidden() {
    let mut keyspace = keyspace(WITHOUT_SLOTS);
    keyspace.db(0).set_string(b"key", b"v", NewDeadline::Never);
    keyspace.hide_slots(|_| true);
    assert!(!Keyspace::like(&keyspace).has_slots());
    assert_eq!((keyspace.keys_in_slot(0, crowded()), keyspace.remove_from_slot(crowded(), 1)), (0, 0));
    assert_eq!(scanned(&mut keyspace, Some(1), |_| ()).len(), 1);
}
