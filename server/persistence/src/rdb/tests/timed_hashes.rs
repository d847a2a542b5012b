use keelkv_keyspace::{Hash, NewDeadline};

use super::*;
use crate::rdb::payload::seal_as;

fn fields_of(hash: Hash) -> String {
    let text = |element: Element| element.text().escape_ascii().to_string();
    let mut fields: Vec<_> = hash
        .fields()
        .map(|field| format!("{}={} {:?}", text(field.name), text(field.value), field.deadline_ms))
        .collect();
    fields.sort();
    fields.join(", ")
}

fn restored_fields(payload: &[u8]) -> String {
    let built = Payload::verify(payload).unwrap().build(b"k", &keyspace().db(0), 1 << 20);
    built.map_or_else(
        |cause| cause.to_string(),
        |entry| Hash::of(Some(Value::of(&entry))).map_or_else(|_| String::new(), fields_of),
    )
}

#[test]
fn the_version_says_what_a_type_means() {
    let both = "a=x Some(9), b=y None";
    let listpack = b"\x17\x17\0\0\0\x06\0\x81a\x02\x81x\x02\x09\x01\x81b\x02\x81y\x02\0\x01\xff";
    let cases: &[(u16, &[&[u8]], &str)] = &[
        (12, &[b"\x16\x02\x09\x01a\x01x\0\x01b\x01y"], both),
        (12, &[b"\x17", listpack], both),
        (12, &[b"\x18\x07\0\0\0\0\0\0\0\x02\x03\x01a\x01x\0\x01b\x01y"], both),
        (12, &[b"\x19\x09\0\0\0\0\0\0\0", listpack], both),
        (80, &[b"\x16\x02\x01a\x01x\x09\0\0\0\0\0\0\0\x01b\x01y", &[0xff; 8]], both),
        (80, &[b"\x17", listpack], "type or opcode 23 is unknown"),
        (80, &[b"\x16\x01\x01a\x01x\xfe", &[0xff; 7]], "a field's deadline is damaged"),
        (12, &[b"\x18", &[0xff; 8], b"\x01\x03\x01a\x01x"], "a field's deadline is damaged"),
        (12, &[b"\x17\x0a\x0a\0\0\0\x01\0\x81a\x02\xff"], "a hash, which has part of a field, is damaged"),
        (12, &[b"\x16\x02\x09\x01a\x01x\0\x01a\x01y"], "a collection, which has a member twice, is damaged"),
    ];
    for (version, parts, expected) in cases {
        assert_eq!(restored_fields(&seal_as(parts.concat(), *version)), *expected);
    }
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn what_is_dumped_is_restored_and_damage_never_panics(seed: u64, count in 1..600u32) {
        fastrand::seed(seed);
        let entry = keyspace().db(0).build_hash(b"k", |hash| {
            for number in 0..count {
                let deadline = [NewDeadline::AtMs(fastrand::u64(1..=i64::MAX as u64)), NewDeadline::Never][number as usize % 2];
                hash.set_until(number.to_string().as_bytes(), b"v", deadline);
            }
        });
        let hash = Hash::of(Some(Value::of(&entry))).unwrap();
        for (_, dialect) in Dialect::NAMES {
            let payload = dump_timed_hash(hash.at(0), dialect);
            prop_assert_eq!(restored_fields(&payload), fields_of(hash));
            let mut body = payload[..payload.len() - 10].to_vec();
            let place = fastrand::usize(1..body.len());
            body[place] = fastrand::u8(..);
            restored_fields(&seal_as(body, dialect.version().number()));
        }
    }
}
