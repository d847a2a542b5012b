use keelkv_encodings::{Bloom, BloomPlan};
use keelkv_keyspace::Scratch;

use super::*;

/// `MBbloomCF`, RedisBloom's cuckoo filter.
const OTHER_MODULE: &[u8] = b"\x81\x30\x16\xe5\xa2\x89\x82\x14\x04";
const REFUSAL: &str = "it holds data of the module MBbloomCF, which keelkv does not have";

/// Without its version and checksum.
fn dumped_filter() -> (Entry, Vec<u8>) {
    let mut bloom = Bloom::new(BloomPlan { error_rate: 0.01, capacity: 4, expansion: Some(2) }, 100).unwrap();
    (0..20).for_each(|item| _ = bloom.insert(&[item], &mut 100).unwrap());
    let entry = keyspace().db(0).build_key(b"k", None, &mut Scratch::default()).bloom(bloom);
    let dumped = dump(Value::of(&entry));
    (entry, dumped[..dumped.len() - 10].to_vec())
}

#[test]
fn a_filter_is_restored_whole_or_refused() {
    let (entry, body) = dumped_filter();
    assert_eq!(restored(&seal(body.clone())), contents(&entry));
    for index in 1..body.len() {
        assert_eq!(restored(&seal(body[..index].to_vec())), "the data ends too soon");
        for byte in [0, 1, 0x3F, 0x7F, 0xFF] {
            let mut damaged = body.clone();
            damaged[index] = byte;
            if let Ok(entry) = Payload::verify(&seal(damaged)).unwrap().build(b"k", &keyspace().db(0), 1 << 20) {
                let Value::Bloom(bloom) = Value::of(&entry) else { panic!("it has changed its type") };
                _ = bloom.clone().insert(b"new", &mut 1000);
                assert_eq!(restored(&dump(Value::of(&entry))), contents(&entry));
            }
        }
    }
}

#[test]
fn a_filter_from_before_the_expansion_was_stored_doubles() {
    const VERSION_AT: usize = 9;
    const EXPANSION_AT: usize = 16;
    let (entry, mut body) = dumped_filter();
    body[VERSION_AT] = 3;
    body.drain(EXPANSION_AT..EXPANSION_AT + 2);
    assert_eq!(restored(&seal(body)), contents(&entry));
}

#[test]
fn another_modules_value_is_refused_by_name() {
    assert_eq!(restored(&seal([b"\x07", OTHER_MODULE, b"\0"].concat())), REFUSAL);
}

#[test]
fn a_modules_own_state_is_refused_unless_it_is_empty() {
    let with_state = |fields: &[u8]| {
        read_file(&[b"REDIS0011\xf7", OTHER_MODULE, b"\x02\x01", fields, b"\0\0\x01k\x01v\xff", &[0; 8]].concat())
    };
    for nothing in [&b""[..], b"\x02\0", b"\x02\0\x01\0"] {
        assert_eq!(with_state(nothing).unwrap(), ["0 k None string v"]);
    }
    for something in [&b"\x02\x01"[..], b"\x02\0\x05\x01x"] {
        assert!(with_state(something).unwrap_err().ends_with(REFUSAL));
    }
}
