use super::*;

/// The entries `5-0 f a` and `6-0 f 7`, with the second's value spelt as `last_value`.
fn node(last_value: &[u8]) -> Vec<u8> {
    let start = b"\x02\x01\0\x01\x01\x01\x81f\x02\0\x01\x02\x01\0\x01\0\x01\x81a\x02\x04\x01\x02\x01\x01\x01\0\x01";
    let elements = [start, last_value, b"\x04\x01\xff"].concat();
    let listpack = [&(elements.len() as u32 + 6).to_le_bytes()[..], &[15, 0], &elements].concat();
    [stored_string(&raw_id(5)), stored_string(&listpack)].concat()
}

fn raw_id(ms: u64) -> [u8; 16] {
    (u128::from(ms) << 64).to_be_bytes()
}

/// A stream of those, and a group that has `pending` ids and a consumer with `owned` ones.
fn stream(value_type: u8, nodes: &[Vec<u8>], length: u8, last_ms: u8, pending: &[u64], owned: &[u64]) -> Vec<u8> {
    let since = |first_type, bytes: &[u8]| if value_type >= first_type { bytes.to_vec() } else { Vec::new() };
    let time = 1000u64.to_le_bytes();
    let body = [
        vec![value_type, nodes.len() as u8],
        nodes.concat(),
        vec![length, last_ms, 0],
        since(19, &[5, 0, 0, 0, length]),
        vec![1, 1, b'g', 6, 0],
        since(19, &[2]),
        vec![pending.len() as u8],
        pending.iter().flat_map(|&ms| [&raw_id(ms)[..], &time, &[1]].concat()).collect(),
        [&[1, 1, b'c'][..], &time].concat(),
        since(21, &time),
        vec![owned.len() as u8],
        owned.iter().flat_map(|&ms| raw_id(ms)).collect(),
    ];
    body.concat()
}

fn dumped_again(body: Vec<u8>) -> Option<Vec<u8>> {
    let entry = Payload::verify(&seal(body)).unwrap().build(b"k", &keyspace().db(0), 1 << 20).ok()?;
    Some(dump(Value::of(&entry)))
}

#[test]
fn each_version_and_spelling_gives_the_same_stream() {
    let body = |value_type, seven: &[u8]| stream(value_type, &[node(seven)], 2, 6, &[5, 6], &[5, 6]);
    let newest = dumped_again(body(21, b"\x07\x01")).unwrap();
    assert_eq!((newest[0], restored(&newest).as_str()), (21, "stream f a f 7"));
    for older in [body(15, b"\x07\x01"), body(19, b"\x07\x01"), body(21, b"\x817\x02")] {
        assert_eq!(dumped_again(older).as_ref(), Some(&newest));
    }
}

#[test]
fn a_stream_that_contradicts_itself_is_refused() {
    let (one, two) = ([node(b"\x07\x01")], [node(b"\x07\x01"), node(b"\x07\x01")]);
    let cases = [
        (stream(21, &[node(b"")], 2, 6, &[], &[]), "a stream's node"),
        (stream(21, &two, 4, 6, &[], &[]), "the order of a stream's nodes"),
        (stream(21, &one, 3, 6, &[], &[]), "a stream's length"),
        (stream(21, &one, 2, 5, &[], &[]), "a stream's last id or count of additions"),
        (stream(21, &one, 2, 6, &[5], &[]), "a consumer group's list of pending entries"),
        (stream(21, &one, 2, 6, &[5], &[5, 5]), "a consumer group's list of pending entries"),
        (stream(21, &one, 2, 6, &[5, 5], &[5]), "a consumer group's list of pending entries"),
    ];
    cases.into_iter().for_each(|(body, part)| assert_eq!(restored(&seal(body)), format!("{part} is damaged")));
}

#[test]
fn any_changed_bit_is_refused_or_gives_a_stream_that_can_be_saved_and_loaded() {
    let whole = stream(21, &[node(b"\x07\x01")], 2, 6, &[5, 6], &[5, 6]);
    for bit in 8..8 * whole.len() {
        let mut body = whole.clone();
        body[bit / 8] ^= 1 << (bit % 8);
        if let Some(payload) = dumped_again(body) {
            assert_eq!(dumped_again(payload[..payload.len() - 10].to_vec()), Some(payload), "bit {bit}");
        }
    }
}
