use std::collections::BTreeMap;

use proptest::prelude::*;

use crate::testing::{key, keyspace, seeded, word};
use crate::{Freeing, Keyspace, NewDeadline, Value};

type Fields = BTreeMap<Vec<u8>, (Vec<u8>, Option<u64>)>;

fn live_fields(keyspace: &mut Keyspace, key: &[u8]) -> Fields {
    let mut db = keyspace.db(0);
    let hash = db.hash(key).unwrap();
    let fields: Fields =
        hash.fields().map(|field| (field.name.to_vec(), (field.value.to_vec(), field.deadline_ms))).collect();
    assert_eq!((hash.len(), hash.iter().len()), (fields.len(), fields.len()));
    assert!(hash.random().map_or(fields.is_empty(), |(name, _)| fields.contains_key(&name.to_vec())));
    assert_eq!(db.entry(key).is_some(), !fields.is_empty());
    fields
}

fn fill(keyspace: &mut Keyspace, count: usize, deadline: impl Fn(usize) -> NewDeadline) {
    for number in 0..count {
        keyspace.db(0).edit_hash(b"h", |hash| hash.set_until(&key(number), b"v", deadline(number))).unwrap();
    }
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn behaves_like_a_map_that_drops_fields_on_time(seed: u64, kinds in 1..40usize) {
        let mut keyspace = keyspace(seed);
        let mut models = [Fields::new(), Fields::new()];
        for now_ms in 1..300 {
            keyspace.now_ms = now_ms;
            for model in &mut models {
                model.retain(|_, (_, deadline_ms)| deadline_ms.is_none_or(|deadline_ms| deadline_ms >= now_ms));
            }
            let (which, name, value) = (fastrand::usize(..2), word(kinds), word(kinds));
            let (mut db, model, later_ms) = (keyspace.db(0), &mut models[which], now_ms + fastrand::u64(..40));
            let deadline = fastrand::choice([NewDeadline::Keep, NewDeadline::Never, NewDeadline::AtMs(later_ms)]).unwrap();
            let deadline_ms = deadline.replacing(model.get(&name).and_then(|field| field.1));
            match fastrand::u8(..40) {
                0 => {
                    db.set_string(&key(which), b"v", NewDeadline::Never);
                    db.remove(&key(which), Freeing::Now);
                    model.clear();
                }
                1 => {
                    if let Some(entry) = db.take(&key(which)) {
                        db.put_back(entry.renamed(&key(1 - which)));
                        models[1 - which] = std::mem::take(&mut models[which]);
                    }
                }
                2..5 => {
                    while !keyspace.expire_step() {}
                    let timed = models.iter().filter(|model| model.values().any(|field| field.1.is_some())).count();
                    prop_assert_eq!(keyspace.summaries().map(|db| db.keys_with_field_deadlines).sum::<usize>(), timed);
                    for (which, model) in models.iter().enumerate() {
                        let db = keyspace.db(0);
                        let stored = crate::Hash::of(db.peek_stored(&key(which)).map(Value::of)).unwrap();
                        prop_assert_eq!(stored.len(), model.len());
                    }
                }
                5..12 => {
                    prop_assert_eq!(db.edit_hash(&key(which), |hash| hash.remove(&name)), Ok(model.remove(&name).is_some()));
                }
                12..22 => {
                    db.edit_hash(&key(which), |hash| hash.set_deadline(&name, deadline_ms)).unwrap();
                    model.entry(name).and_modify(|field| field.1 = deadline_ms);
                }
                _ => {
                    let is_new = db.edit_hash(&key(which), |hash| hash.set_until(&name, &value, deadline));
                    prop_assert_eq!(is_new, Ok(model.insert(name, (value, deadline_ms)).is_none()));
                }
            }
            prop_assert_eq!(&live_fields(&mut keyspace, &key(which)), &models[which]);
        }
    }
}

#[test]
fn a_large_hash_loses_a_segment_or_two_a_step() {
    let mut keyspace = keyspace(1);
    fill(&mut keyspace, 20_000, |number| if number == 0 { NewDeadline::Never } else { NewDeadline::AtMs(5) });
    keyspace.now_ms = 6;
    assert!(!keyspace.expire_step());
    assert!((1..2500).contains(&keyspace.stats.expired_fields));
    assert_eq!(live_fields(&mut keyspace, b"h").len(), 1);
    while !keyspace.expire_step() {}
    assert_eq!(keyspace.stats.expired_fields, 19_999);
    assert!(!keyspace.db(0).has_field_deadlines());
}

#[test]
fn nothing_expires_during_a_replay() {
    let mut keyspace = keyspace(1);
    fill(&mut keyspace, 3, |_| NewDeadline::AtMs(5));
    (keyspace.now_ms, keyspace.obeys_deadlines) = (6, false);
    while !keyspace.expire_step() {}
    assert_eq!(live_fields(&mut keyspace, b"h").len(), 3);
}

#[test]
fn a_snapshot_keeps_the_fields_that_it_began_with() {
    for (count, is_copied) in [(4, true), (40, true), (5000, false)] {
        let mut keyspace = keyspace(1);
        fill(&mut keyspace, count, |number| [NewDeadline::Never, NewDeadline::AtMs(5)][number % 2]);
        keyspace.begin_snapshot(1 << 20);
        keyspace.now_ms = 6;
        while !keyspace.expire_step() {}
        assert_eq!(keyspace.stats.expired_fields > 0, is_copied);
        assert_eq!(live_fields(&mut keyspace, b"h").len(), count / 2);

        let mut saved = Vec::new();
        while keyspace.has_snapshot() {
            keyspace.snapshot_step();
            if let Some(batch) = keyspace.take_batch() {
                saved.extend(batch.keys().map(|key| crate::Hash::of(Some(key.value)).unwrap().len()));
            }
        }
        assert_eq!(saved, [count]);
        keyspace.now_ms = 1000;
        while !keyspace.expire_step() {}
        assert_eq!(keyspace.stats.expired_fields as usize, count / 2);
    }
}
