mod collections;
mod modules;
mod stream_values;
mod streams;
mod timed_hashes;

use keelkv_encodings::testing::seeded;
use keelkv_encodings::{Element, End, Item};
use keelkv_keyspace::{Entry, Keyspace, Settings, Value};
use proptest::prelude::*;

use super::payload::seal;
use super::*;

fn keyspace() -> Keyspace {
    Keyspace::new(1, Settings::default())
}

fn stored_string(bytes: &[u8]) -> Vec<u8> {
    [&[prefix::LENGTH_32], &(bytes.len() as u32).to_be_bytes()[..], bytes].concat()
}

/// A value's elements as text: in order if it has one, and sorted if not.
fn contents(entry: &Entry) -> String {
    let text = |element: Element| element.text().escape_ascii().to_string();
    let mut elements = Vec::new();
    match Value::of(entry) {
        Value::String(string) => elements.push(text(string.element())),
        Value::Bloom(bloom) => elements.push(format!("{bloom:?}")),
        Value::List(list) => list.for_each(0..list.len(), End::Front, |element| elements.push(text(element))),
        Value::SortedSet(set) => elements.extend(set.iter().map(|(member, score)| format!("{}={score}", text(member)))),
        Value::Hash(hash) => elements.extend(hash.iter().map(|(field, value)| text(field) + "=" + &text(value))),
        Value::Set(set) => elements.extend(set.iter().map(text)),
        Value::Stream(stream) => {
            elements.extend(stream.log.iter().flat_map(|entry| entry.fields()).flatten().map(text))
        }
    }
    if matches!(Value::of(entry), Value::Hash(_) | Value::Set(_)) {
        elements.sort();
    }
    format!("{} {}", Value::of(entry).value_type().name(), elements.join(" "))
}

fn restored(payload: &[u8]) -> String {
    let built = Payload::verify(payload).unwrap().build(b"k", &keyspace().db(0), 1 << 20);
    built.map_or_else(|cause| cause.to_string(), |entry| contents(&entry))
}

/// A type and a value in each compact or old encoding, and what it holds.
const SAMPLES: &[(&[u8], &str)] = &[
    (b"\x03\x02\x01a\x031.5\x01b\xfe", "zset a=1.5 b=inf"),
    (b"\x09\x0a\x01\x01f\x02\x02hi??\xff", "hash f=hi"),
    (b"\x0a\x18\x18\0\0\0\0\0\0\0\x04\0\0\x01a\x03\xf3\x02\xfe\xfe\x03\xf0\0\0\x80\xff", "list a 2 -2 -8388608"),
    (b"\x0b\x0c\x02\0\0\0\x02\0\0\0\xff\xff\x07\0", "set -1 7"),
    (b"\x0e\x01\x0f\x0f\0\0\0\0\0\0\0\x01\0\0\x40\x01z\xff", "list z"),
    (b"\x10\x0d\x0d\0\0\0\x02\0\x81f\x02\xdf\xff\x02\xff", "hash f=-1"),
    (b"\x11\x0c\x0c\0\0\0\x02\0\x81m\x02\x05\x01\xff", "zset m=5"),
    (b"\x12\x02\x01\x03big\x02\x0b\x0b\0\0\0\x01\0\xf1\0\x80\x03\xff", "list big -32768"),
    (b"\x14\x0b\x0b\0\0\0\x01\0\x81m\0\x82\xff", "set m"),
];

#[test]
fn reads_each_encoding() {
    SAMPLES.iter().for_each(|(body, expected)| assert_eq!(restored(&seal(body.to_vec())), *expected));
}

#[test]
fn says_why_a_value_is_refused() {
    let cases: &[(&[u8], &str)] = &[
        (b"\x01\x81\xff\xff\xff\xff\xff\xff\xff\xff", "the data ends too soon"),
        (b"\x00\x80\x7f\xff\xff\xffabc", "the data ends too soon"),
        (b"\x00\xc3\x01\x80\x7f\xff\xff\xff\0", "it expands to more than may be held"),
        (b"\x02\x02\x011\xc0\x01", "a collection, which has a member twice, is damaged"),
        (b"\x05\x01\x01m\0\0\0\0\0\0\xf8\x7f", "a score is damaged"),
        (b"\x02\x00", "the payload is damaged"),
        (b"\x00\x01ab", "the payload is damaged"),
        (b"\x63", "type or opcode 99 is unknown"),
    ];
    cases.iter().for_each(|(body, cause)| assert_eq!(restored(&seal(body.to_vec())), *cause));
}

#[test]
fn a_small_payload_cannot_make_millions_of_members() {
    let entries = [1, 1].repeat(1_000_000);
    let listpack = [&(entries.len() as u32 + 7).to_le_bytes()[..], &[0xFF, 0xFF], &entries, &[0xFF]].concat();
    let intset = [&2u32.to_le_bytes()[..], &1_000_000u32.to_le_bytes(), &entries].concat();
    for (value_type, packed) in [(20, &listpack), (16, &listpack), (17, &listpack), (11, &intset)] {
        let mut out = output::Output::new(vec![value_type], true);
        out.string(packed);
        assert_eq!(restored(&seal(out.finish().unwrap().0)), "it expands to more than may be held");
    }
}

fn read_file(file: &[u8]) -> Result<Vec<String>, String> {
    let (mut reader, mut keys) = (FileReader::open(file).map_err(|error| error.to_string())?, Vec::new());
    while let Some(StoredKey { database, entry, .. }) =
        reader.next_key(&keyspace().db(0)).map_err(|error| error.to_string())?
    {
        keys.push(format!("{database} {} {:?} {}", entry.key().escape_ascii(), entry.deadline_ms(), contents(&entry)));
    }
    Ok(keys)
}

#[test]
fn a_file_is_read_whole_or_refused() {
    let mut file =
        b"VALKEY080\xfa\x01a\x01b\xfe\x03\xfd\x02\0\0\0\0\x01k\x01v\xf9\x05\x02\x01e\0\0\x01n\xc0\x07\xff".to_vec();
    let mut checksum = new_checksum();
    checksum.update(&file);
    file.extend(checksum.finalize().to_le_bytes());
    assert_eq!(read_file(&file).unwrap(), ["3 k Some(2000) string v", "3 n None string 7"]);
    for index in 0..file.len() {
        assert!(read_file(&file[..index]).is_err(), "cut at {index}");
        let mut damaged = file.clone();
        damaged[index] ^= 0x10;
        assert!(read_file(&damaged).is_err(), "damaged at {index}");
    }
    assert_eq!(read_file(b"REDIS0013\xff").unwrap_err(), "at byte 9: RDB version 13 is unknown to this release");
}

#[test]
fn a_cluster_node_s_file_is_read_unless_it_is_importing_slots() {
    let read = |start: &[u8]| read_file(&[start, b"\0\x01k\x01v\xff", &[0; 8]].concat());
    assert_eq!(read(b"REDIS0012\xf4\x5d\xcd\x01\0").unwrap(), ["0 k None string v"]);
    assert_eq!(read(b"VALKEY080\xfa\x09slot-info\x0a7629,1,0,0").unwrap(), ["0 k None string v"]);
    assert!(read(b"VALKEY080\xf3").unwrap_err().contains("while importing slots"));
    assert!(read(b"REDIS0012\xf3").unwrap_err().contains("opcode 243 is unknown"));
}

fn random_entry(keyspace: &mut Keyspace) -> Entry {
    let word = |_| match fastrand::u8(..4) {
        0 => (fastrand::i64(..) >> fastrand::u8(..64)).to_string().into_bytes(),
        1 => vec![b'x'; fastrand::usize(..100)],
        _ => (0..1 << fastrand::u8(..9)).map(|_| fastrand::u8(..)).collect(),
    };
    let words: Vec<Vec<u8>> = (0..1 << fastrand::u8(..9)).map(word).collect();
    let (db, all) = (keyspace.db(0), || words.iter());
    match fastrand::u8(..5) {
        0 => db.build_string(b"k", &words.concat()),
        1 => db.build_list(b"k", |list| all().for_each(|word| list.push(End::Back, word))),
        2 => db.build_set(b"k", |set| all().for_each(|word| _ = set.insert(Element::Bytes(word)))),
        3 => db.build_hash(b"k", |hash| all().zip(all().rev()).for_each(|(field, value)| _ = hash.set(field, value))),
        _ => {
            db.build_sorted_set_with(b"k", |set| all().for_each(|word| _ = set.update(word, |_| Some(fastrand::f64()))))
        }
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn what_is_dumped_is_restored(seed: u64) {
        fastrand::seed(seed);
        let entry = random_entry(&mut keyspace());
        prop_assert_eq!(restored(&dump(Value::of(&entry))), contents(&entry));
    }

    /// The checksum is made to match, as a hostile client's would.
    #[test]
    fn a_damaged_payload_is_refused_or_gives_a_sound_value(seed: u64) {
        fastrand::seed(seed);
        let dumped = dump(Value::of(&random_entry(&mut keyspace())));
        for body in SAMPLES.iter().map(|sample| sample.0).chain([&dumped[..dumped.len() - 10]]) {
            let mut body = body.to_vec();
            for _ in 0..fastrand::u8(1..3) {
                let index = fastrand::usize(..body.len());
                body[index] = fastrand::u8(..);
            }
            if let Ok(entry) = Payload::verify(&seal(body)).unwrap().build(b"k", &keyspace().db(0), 1 << 20) {
                prop_assert_eq!(restored(&dump(Value::of(&entry))), contents(&entry));
            }
        }
    }
}
