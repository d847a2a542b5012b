use std::collections::{BTreeMap, VecDeque};

use keelkv_encodings::{Element, End, hash_slot};
use proptest::prelude::*;

use super::*;
use crate::testing::{WITH_SLOTS, key, keyspace, seeded, word};
use crate::{EvictionPolicy, NewDeadline};

/// By database and key: the deadline, the type and the elements.
type Contents = BTreeMap<(usize, Vec<u8>), (Option<u64>, ValueType, Vec<Vec<u8>>)>;

fn record(contents: &mut Contents, saved: SavedKey) {
    let mut elements = Vec::new();
    match saved.value {
        Value::String(string) => elements.push(string.element().to_vec()),
        Value::Bloom(bloom) => elements.extend(bloom.chunks().map(|(_, chunk)| chunk.to_vec())),
        Value::List(list) => list.for_each(0..list.len(), End::Front, |element| elements.push(element.to_vec())),
        Value::Hash(hash) => {
            elements.extend(hash.iter().map(|(field, value)| [field.to_vec(), value.to_vec()].concat()))
        }
        Value::Set(set) => elements.extend(set.iter().map(Element::to_vec)),
        Value::Stream(stream) => elements.extend(stream.log.iter().map(|entry| entry.id.text().to_vec())),
        Value::SortedSet(set) => {
            elements.extend(set.iter().map(|(member, score)| [member.to_vec(), score.to_le_bytes().into()].concat()));
        }
    }
    if matches!(saved.value, Value::Hash(_) | Value::Set(_)) {
        elements.sort();
    }
    let value = (saved.deadline_ms, saved.value.value_type(), elements);
    assert!(contents.insert((saved.database, saved.key.to_vec()), value).is_none(), "a key was saved twice");
}

fn contents(keyspace: &Keyspace) -> Contents {
    let mut contents = Contents::new();
    keyspace.all_keys().for_each(|saved| record(&mut contents, saved));
    contents
}

fn edit_at_random(db: &mut Db, number: usize) {
    let (name, adds) = (key(number), fastrand::u8(..4) > 0);
    let words: Vec<_> = (0..if fastrand::u8(..8) == 0 { 200 } else { 2 }).map(|_| word(1000)).collect();
    for word in &words {
        _ = match (number % 5, adds) {
            (0, _) => db.edit_string(&name, |string| _ = string.write_at(fastrand::usize(..6000), word)),
            (1, true) => db.edit_list(&name, |list| list.push(End::Back, word)),
            (1, false) => db.edit_list(&name, |list| _ = list.pop(End::Front, |_| ())),
            (2, true) => db.edit_hash(&name, |hash| _ = hash.set(word, &words[0])),
            (2, false) => db.edit_hash(&name, |hash| _ = hash.remove(word)),
            (3, true) => db.edit_set(&name, |set| _ = set.insert(Element::Bytes(word))),
            (3, false) => db.edit_set(&name, |set| _ = set.pop()),
            (_, true) => db.edit_sorted_set(&name, |set| _ = set.update(word, |_| Some(fastrand::f64()))),
            (_, false) => db.edit_sorted_set(&name, |set| _ = set.remove(word)),
        };
    }
}

fn write_at_random(keyspace: &mut Keyspace) {
    let (index, other_index) = (fastrand::usize(..3), fastrand::usize(..3));
    let (number, other) = (fastrand::usize(..40), key(fastrand::usize(..40)));
    let (name, freeing) = (key(number), fastrand::choice([Freeing::Now, Freeing::Lazy]).unwrap());
    let deadline_ms = keyspace.now_ms + fastrand::u64(..50);
    // Enough keys to split segments, and then to merge them.
    let crowd = (100 + fastrand::usize(..3000)..).take(fastrand::usize(..3000)).map(key);
    let mut db = keyspace.db(index);
    match fastrand::u8(..100) {
        0 => keyspace.flush(index, freeing),
        1 if fastrand::bool() => (0..3).for_each(|index| keyspace.flush(index, freeing)),
        1..4 => keyspace.swap(index, other_index),
        4..6 => crowd.for_each(|name| db.set_string(&name, &word(100), NewDeadline::Never)),
        6 => crowd.for_each(|name| db.set_string(&name, b"", NewDeadline::AtMs(deadline_ms))),
        7..9 => crowd.for_each(|name| _ = db.remove(&name, freeing)),
        9..14 => _ = db.take(&name).map(|entry| keyspace.db(other_index).put_back(entry.renamed(&other))),
        14..16 => _ = db.entry(&name).map(|entry| Value::copy(entry, &other)).map(|copy| db.put(copy)),
        16..20 => _ = db.remove(&name, freeing),
        20..24 => db.set_string(&name, &word(100), NewDeadline::Keep),
        24..29 => db.set_deadline(&name, deadline_ms),
        29..31 => _ = db.persist(&name),
        31..35 => keyspace.now_ms += 10,
        35..39 => _ = keyspace.expire_step(),
        39..43 => _ = keyspace.evict_one(),
        43..45 => _ = db.random_key(),
        45 => _ = keyspace.remove_from_slot(hash_slot(&name), fastrand::usize(..300)),
        46 => keyspace.hide_slots(|slot| usize::from(slot) % 5 == number % 8),
        47..55 => _ = db.must_wait(&name, true),
        _ => edit_at_random(&mut db, number),
    }
    while keyspace.take_garbage().is_some() {}
}

/// Runs a snapshot among writes, with a writer that lags. Returns what it saved, unless it was aborted.
fn save_among_writes(keyspace: &mut Keyspace, slots: Option<&[u16]>, may_abort: bool) -> Option<Contents> {
    let budget_bytes = fastrand::choice([16 << 10, 256 << 10]).unwrap();
    match slots {
        Some(slots) => keyspace.begin_snapshot_of(slots.iter().copied(), budget_bytes),
        None => keyspace.begin_snapshot(budget_bytes),
    }
    let (mut saved, mut in_flight, mut is_whole) = (Contents::new(), VecDeque::new(), false);
    while keyspace.has_snapshot() {
        match fastrand::u8(..200) {
            0 if may_abort => {
                keyspace.abort_snapshot();
                in_flight.clear();
            }
            // Each slot takes a step.
            1..20 if keyspace.has_slots() => (0..50).for_each(|_| _ = keyspace.snapshot_step()),
            0..50 => write_at_random(keyspace),
            50..130 => _ = keyspace.snapshot_step(),
            _ => {
                in_flight.extend(std::iter::from_fn(|| keyspace.take_batch()));
                for batch in in_flight.drain(..fastrand::usize(..=in_flight.len())) {
                    assert!(!is_whole, "a batch followed the last");
                    batch.keys().for_each(|key| record(&mut saved, key));
                    is_whole = batch.is_last;
                }
            }
        }
    }
    assert_eq!(keyspace.snapshot_memory().bytes(), 0);
    is_whole.then_some(saved)
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn a_snapshot_holds_the_data_as_it_was_when_it_began(seed: u64) {
        let mut keyspace = keyspace(seed);
        keyspace.settings.policy = EvictionPolicy::AllKeysLru;
        for _ in 0..4 {
            (0..150).for_each(|_| write_at_random(&mut keyspace));
            let (mut expected, may_abort) = (contents(&keyspace), fastrand::bool());
            let some_slots = || (0..12).map(|_| hash_slot(&key(fastrand::usize(..40)))).collect::<Vec<_>>();
            let slots = (keyspace.has_slots() && fastrand::bool()).then(some_slots);
            expected.retain(|(_, key), _| slots.as_ref().is_none_or(|slots| slots.contains(&hash_slot(key))));
            match save_among_writes(&mut keyspace, slots.as_deref(), may_abort) {
                Some(saved) => prop_assert!(saved == expected),
                None => prop_assert!(may_abort),
            }
        }
    }
}

#[test]
fn only_a_write_that_edits_a_large_value_waits_for_it() {
    let mut keyspace = keyspace(1);
    keyspace.db(0).set_string(b"large", &[1; 1 << 20], NewDeadline::Never);
    keyspace.db(0).set_string(b"medium", &[1; 5000], NewDeadline::Never);
    keyspace.begin_snapshot(1 << 20);
    let mut db = keyspace.db(0);
    assert!(!db.must_wait(b"large", false) && !db.must_wait(b"medium", true) && !db.must_wait(b"new", true));
    assert!(db.must_wait(b"large", true));
    let batch = db.keyspace.take_batch();
    assert!(db.must_wait(b"large", true) && db.keyspace.snapshot_memory().bytes() < 1000);
    drop(batch);
    assert!(!db.must_wait(b"large", true));
}

#[test]
fn writes_to_unsaved_keys_wait_once_the_queue_is_at_its_budget() {
    const BUDGET_BYTES: usize = 256 << 10;
    let mut keyspace = keyspace(1);
    let mut db = keyspace.db(0);
    (0..10_000).for_each(|number| db.set_string(&key(number), &[1; 100], NewDeadline::Never));
    db.keyspace.begin_snapshot(BUDGET_BYTES);
    while db.keyspace.snapshot_step() {}
    assert!(db.keyspace.snapshot_memory().bytes() < BUDGET_BYTES / 4);
    let first_to_wait = (0..10_000).find(|&number| {
        let must_wait = db.must_wait(&key(number), false);
        if !must_wait {
            db.set_string(&key(number), b"", NewDeadline::Never);
        }
        must_wait
    });
    assert!(first_to_wait.is_some_and(|number| number > 1000));
    assert!(!db.must_wait(&key(0), true));
    assert!((BUDGET_BYTES..2 * BUDGET_BYTES).contains(&db.keyspace.snapshot_memory().bytes()));
}

#[test]
fn a_snapshot_of_one_slot_neither_walks_nor_holds_up_the_others() {
    let mut keyspace = keyspace(WITH_SLOTS);
    (0..20_000).for_each(|number| keyspace.db(0).set_string(&key(number), b"v", NewDeadline::Never));
    for name in [b"{moved}a", b"{other}a"] {
        keyspace.db(0).set_string(name, &[1; 1 << 20], NewDeadline::Never);
    }
    let slot = hash_slot(b"moved");
    keyspace.begin_snapshot_of([slot].into_iter(), 1 << 20);
    assert!(!keyspace.db(0).must_wait(b"{other}a", true) && keyspace.db(0).must_wait(b"{moved}a", true));
    (0..20_000).for_each(|number| keyspace.db(0).set_string(&key(number), b"w", NewDeadline::Never));
    let mut saved = Contents::new();
    for _ in 0..5 {
        keyspace.snapshot_step();
        keyspace.take_batch().inspect(|batch| batch.keys().for_each(|key| record(&mut saved, key)));
    }
    assert!(!keyspace.has_snapshot());
    assert_eq!(saved.len(), keyspace.keys_in_slot(0, slot));
}
