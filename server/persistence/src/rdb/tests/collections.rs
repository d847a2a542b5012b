//! Collections that are built in bulk, against the same ones built by commands' editors.

use keelkv_encodings::{Buffer, DoubleText, Listpack, QuicklistLimits};
use keelkv_keyspace::{Db, List, PackedLimits, Set, SortedSetMut};

use super::*;
use crate::rdb::value_type::*;

type Word = Vec<u8>;

const TWICE: &str = "a collection, which has a member twice, is damaged";

/// One whose thresholds lie among the sizes that the tests make.
fn random_keyspace() -> Keyspace {
    let mut settings = Settings::default();
    let entries = fastrand::choice([0, 4, 12, 128]).unwrap();
    let packed = PackedLimits { entries, value_bytes: fastrand::choice([5, 64, 200]).unwrap() };
    let limits = &mut settings.encodings;
    [limits.hash, limits.set, limits.sorted_set] = [packed; 3];
    limits.intset_entries = fastrand::choice([0, entries, 512]).unwrap();
    let max_listpack_size = fastrand::choice([0, 3, 12, -1]).unwrap();
    limits.list = QuicklistLimits { max_listpack_size, compress_depth: fastrand::u32(..3) };
    Keyspace::new(1, settings)
}

/// They are distinct.
fn random_words() -> Vec<Word> {
    let kinds = fastrand::choice([2, 6, 22]).unwrap();
    let word = |_| match fastrand::u8(..kinds) {
        0 => fastrand::i8(..).to_string().into_bytes(),
        1 => (fastrand::i64(..) >> fastrand::u8(..64)).to_string().into_bytes(),
        2..20 => (0..fastrand::usize(..5)).map(|_| fastrand::choice(*b"-01ab").unwrap()).collect(),
        _ => vec![b'x'; fastrand::usize(60..70) << fastrand::u8(..2)],
    };
    let mut words: Vec<Word> = (0..fastrand::usize(1..20)).map(word).collect();
    words.sort();
    words.dedup();
    fastrand::shuffle(&mut words);
    words
}

fn random_score() -> f64 {
    let unusual = [f64::NEG_INFINITY, -0.0, 1e-9, 0.1, 4e18, 9e18, f64::INFINITY];
    if fastrand::bool() { fastrand::choice(unusual).unwrap() } else { f64::from(fastrand::i8(-4..4)) / 2.0 }
}

/// Now and then an element is stored as text where it could be an integer, or the count is left unstated.
fn stored_listpack(words: &[Word]) -> Vec<u8> {
    let (mut entries, is_unusual) = (Vec::new(), fastrand::u8(..4) == 0);
    for word in words {
        if is_unusual && word.len() < 64 && fastrand::bool() {
            entries.extend([&[0x80 | word.len() as u8], &word[..], &[word.len() as u8 + 1]].concat());
        } else {
            let mut listpack = Listpack::default();
            listpack.push(&[Element::Bytes(word)]);
            entries.extend(&listpack.into_inner()[4..]);
        }
    }
    let count = if fastrand::u8(..16) == 0 { u16::MAX } else { words.len() as u16 };
    stored_string(&[&(entries.len() as u32 + 7).to_le_bytes()[..], &count.to_le_bytes(), &entries, &[0xFF]].concat())
}

fn counted(value_type: u8, items: impl ExactSizeIterator<Item = Vec<u8>>) -> Vec<u8> {
    [value_type, items.len() as u8].into_iter().chain(items.flatten()).collect()
}

fn typed(value_type: u8, bytes: Vec<u8>) -> Vec<u8> {
    [vec![value_type], bytes].concat()
}

fn list_bodies(words: &[Word]) -> Vec<Vec<u8>> {
    let node = |words: &[Word]| match words {
        [only] if fastrand::bool() => typed(1, stored_string(only)),
        _ => typed(2, stored_listpack(words)),
    };
    let mut nodes: Vec<_> = words.chunks(fastrand::usize(1..=words.len())).map(node).collect();
    nodes.insert(fastrand::usize(..=nodes.len()), node(&[]));
    vec![counted(LIST, words.iter().map(|word| stored_string(word))), counted(LIST_OF_LISTPACKS, nodes.into_iter())]
}

fn set_bodies(words: &[Word]) -> Vec<Vec<u8>> {
    let mut bodies =
        vec![counted(SET, words.iter().map(|word| stored_string(word))), typed(SET_LISTPACK, stored_listpack(words))];
    if let Some(numbers) = words.iter().map(|word| Element::Bytes(word).integer()).collect::<Option<Vec<_>>>() {
        let header = [8, numbers.len() as u32].into_iter().flat_map(u32::to_le_bytes);
        let intset: Vec<u8> = header.chain(numbers.into_iter().flat_map(i64::to_le_bytes)).collect();
        bodies.push(typed(SET_INTSET, stored_string(&intset)));
    }
    bodies
}

fn hash_bodies(pairs: &[[Word; 2]]) -> Vec<Vec<u8>> {
    let plain = pairs.iter().map(|[field, value]| [stored_string(field), stored_string(value)].concat());
    vec![counted(HASH, plain), typed(HASH_LISTPACK, stored_listpack(pairs.as_flattened()))]
}

fn sorted_set_bodies(members: &[(f64, Word)]) -> Vec<Vec<u8>> {
    let plain = members.iter().map(|(score, member)| [stored_string(member), score.to_le_bytes().to_vec()].concat());
    let words: Vec<_> =
        members.iter().flat_map(|(score, member)| [member.clone(), DoubleText::new(*score).to_vec()]).collect();
    vec![counted(SORTED_SET, plain), typed(SORTED_SET_LISTPACK, stored_listpack(&words))]
}

/// A collection in each encoding, and as the editors build it. With `repeats`, one member is stored twice.
fn random_collection(db: &Db, repeats: bool) -> (Vec<Vec<u8>>, Entry) {
    let mut words = random_words();
    if repeats {
        words.insert(fastrand::usize(..=words.len()), fastrand::choice(&words).unwrap().clone());
    }
    match fastrand::u8(u8::from(repeats)..4) {
        0 => {
            (list_bodies(&words), db.build_list(b"k", |list| words.iter().for_each(|word| list.push(End::Back, word))))
        }
        1 => (
            set_bodies(&words),
            db.build_set(b"k", |set| words.iter().for_each(|word| _ = set.insert(Element::Bytes(word)))),
        ),
        2 => {
            let pairs: Vec<_> = words.into_iter().zip(random_words().into_iter().cycle()).map(<[_; 2]>::from).collect();
            (
                hash_bodies(&pairs),
                db.build_hash(b"k", |hash| pairs.iter().for_each(|[field, value]| _ = hash.set(field, value))),
            )
        }
        _ => {
            let mut members: Vec<_> = words.into_iter().map(|word| (random_score(), word)).collect();
            if fastrand::u8(..4) > 0 {
                members.sort_by(|left, right| left.partial_cmp(right).unwrap());
            }
            let add_all = |set: &mut SortedSetMut| {
                members.iter().for_each(|(score, member)| _ = set.update(member, |_| Some(*score)))
            };
            (sorted_set_bodies(&members), db.build_sorted_set_with(b"k", add_all))
        }
    }
}

fn build(body: &[u8], db: &Db) -> Result<Entry, String> {
    Payload::verify(&seal(body.to_vec())).unwrap().build(b"k", db, 1 << 20).map_err(|cause| cause.to_string())
}

/// The same value, as the editors build it.
fn rebuilt(entry: &Entry, db: &Db) -> Entry {
    match Value::of(entry) {
        Value::String(string) => db.build_string(b"k", &string.element().text()),
        Value::Stream(_) => Value::copy(entry, b"k"),
        Value::Bloom(_) => Value::copy(entry, b"k"),
        Value::List(old) => db.build_list(b"k", |list| {
            old.for_each(0..old.len(), End::Front, |element| list.push(End::Back, &element.text()))
        }),
        Value::Set(old) => {
            db.build_set(b"k", |set| old.iter().for_each(|member| assert!(set.insert(member) && old.contains(member))))
        }
        Value::Hash(old) => db.build_hash(b"k", |hash| {
            for (field, value) in old.iter() {
                assert!(hash.set(&field.text(), &value.text()) && old.at(0).get(&field.text()) == Some(value));
            }
        }),
        Value::SortedSet(old) => db.build_sorted_set_with(b"k", |set| {
            for (rank, (member, score)) in old.iter().enumerate() {
                assert_eq!(
                    (set.update(&member.text(), |_| Some(score)), old.rank(&member.text())),
                    (None, Some((rank, score)))
                );
            }
        }),
    }
}

fn assert_alike(entry: &Entry, model: &Entry) {
    match (Value::of(entry), Value::of(model)) {
        // Not as text, since a listpack keeps one zero and a tree two.
        (Value::SortedSet(set), Value::SortedSet(model)) => assert!(set.iter().eq(model.iter())),
        _ => assert_eq!(contents(entry), contents(model)),
    }
    // Damage to its type can give a hash field deadlines, which the model does not keep.
    let encoding = Value::of(entry).encoding().replace("listpackex", "listpack");
    assert_eq!(encoding, Value::of(model).encoding(), "{}", contents(entry));
    if matches!(Value::of(entry), Value::List(List::Listpack(_)) | Value::Set(Set::Intset(_))) {
        assert_eq!(entry.bytes(), model.bytes());
    }
}

#[test]
fn a_listpack_that_is_unusual_is_mended_or_refused() {
    let restored = |value_type, words: &str| {
        let words: Vec<Word> = words.split(' ').map(Word::from).collect();
        restored(&seal(typed(value_type, stored_listpack(&words))))
    };
    assert_eq!(restored(SORTED_SET_LISTPACK, "b 1 a 1 c -0"), "zset c=0 a=1 b=1");
    assert_eq!(restored(SORTED_SET_LISTPACK, "9 1 10 1"), "zset 10=1 9=1");
    assert_eq!(restored(SORTED_SET_LISTPACK, "a 0.10000000000000001 b 2.0"), "zset a=0.1 b=2");
    assert_eq!(
        restored(SORTED_SET_LISTPACK, "b 9007199254740992 a 9007199254740993"),
        "zset a=9007199254740992 b=9007199254740992"
    );
    assert_eq!(restored(SORTED_SET_LISTPACK, "a 1 b 2 a 3"), TWICE);
    assert_eq!(restored(SORTED_SET_LISTPACK, "a nan"), "a score is damaged");
    assert_eq!(restored(SORTED_SET_LISTPACK, "a 1x"), "a score is damaged");
    assert_eq!(restored(HASH_LISTPACK, "a b b a"), "hash a=b b=a");
    assert_eq!(restored(HASH_LISTPACK, "a b c"), "a collection of pairs, which has half of one, is damaged");
}

#[test]
fn an_element_too_large_for_a_node_keeps_its_place() {
    let words = [b"a".to_vec(), vec![b'x'; 9000], b"b".to_vec()];
    for body in list_bodies(&words) {
        assert_eq!(restored(&seal(body)), format!("list a {} b", "x".repeat(9000)));
    }
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn every_encoding_gives_what_the_editors_would(seed: u64) {
        fastrand::seed(seed);
        let mut keyspace = random_keyspace();
        let db = keyspace.db(0);
        let (bodies, model) = random_collection(&db, false);
        for entry in bodies.iter().map(|body| build(body, &db).unwrap()) {
            assert_alike(&entry, &model);
            assert_alike(&entry, &rebuilt(&entry, &db));
        }
    }

    #[test]
    fn a_member_that_comes_twice_is_refused(seed: u64) {
        fastrand::seed(seed);
        let mut keyspace = random_keyspace();
        let db = keyspace.db(0);
        for body in random_collection(&db, true).0 {
            assert_eq!(build(&body, &db).err().as_deref(), Some(TWICE));
        }
    }

    #[test]
    fn a_damaged_collection_is_refused_or_sound(seed: u64) {
        fastrand::seed(seed);
        let mut keyspace = random_keyspace();
        let db = keyspace.db(0);
        for body in random_collection(&db, false).0.iter().cycle().take(30) {
            let (mut body, index) = (body.clone(), fastrand::usize(..body.len()));
            body[index] = if fastrand::bool() { fastrand::u8(..) } else { body[index] ^ 1 << fastrand::u8(..8) };
            if let Ok(entry) = build(&body, &db) {
                assert_alike(&entry, &rebuilt(&entry, &db));
            }
        }
    }
}
