//! Files, whatever pieces they arrive in.

use std::borrow::Cow;
use std::io::{self, ErrorKind, Read};

use keelkv_keyspace::Popularity;

use super::*;
use crate::rdb::file::opcode;
use crate::rdb::source::{BLOCK_BYTES, Source, Stream};

/// Gives up to `most_bytes` at a time, and is often interrupted.
struct Trickle<'a> {
    rest: &'a [u8],
    most_bytes: usize,
}

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if fastrand::u8(..4) == 0 {
            return Err(ErrorKind::Interrupted.into());
        }
        let length = fastrand::usize(1..=self.most_bytes).min(buffer.len());
        self.rest.read(&mut buffer[..length])
    }
}

struct Broken;

impl Read for Broken {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::Error::other("the disk is broken"))
    }
}

fn file_of(records: &[u8]) -> Vec<u8> {
    let mut file = [b"REDIS0011", records, &[opcode::END]].concat();
    let mut checksum = new_checksum();
    checksum.update(&file);
    file.extend(checksum.finalize().to_le_bytes());
    file
}

fn string_record(key: &[u8], value: &[u8]) -> Vec<u8> {
    [vec![value_type::STRING], stored_string(key), stored_string(value)].concat()
}

fn noise(length: usize) -> Vec<u8> {
    (0..length).map(|_| fastrand::alphabetic() as u8).collect()
}

#[test]
fn popularity_and_deadline_belong_to_the_next_key_only() {
    let (key, empty_set) = (&string_record(b"k", b"v")[..], b"\x02\x01e\0");
    let (idle, ageless, frequent) = (b"\xf8\x41\x00", b"\xf8\x81\0\0\0\x01\0\0\0\0", b"\xf9\xff");
    let deadline = b"\xfc\x07\0\0\0\0\0\0\0";
    let records = [idle, key, key, ageless, key, deadline, frequent, key, deadline, frequent, empty_set, key];
    let file = file_of(&records.concat());
    let mut reader = FileReader::open(&file[..]).unwrap();
    let keys = std::iter::from_fn(|| reader.next_key(&keyspace().db(0)).unwrap());
    let expected = [
        (Some(Popularity::IdleSeconds(256)), None),
        (None, None),
        (Some(Popularity::IdleSeconds(u32::MAX)), None),
        (Some(Popularity::Frequency(255)), Some(7)),
        (None, None),
    ];
    assert_eq!(keys.map(|key| (key.popularity, key.entry.deadline_ms())).collect::<Vec<_>>(), expected);
}

#[test]
fn a_block_may_end_at_any_byte_of_a_record() {
    let record = b"\xfc\x07\0\0\0\0\0\0\0\x04\x03key\x01\x05field\xc2\0\0\0\x01";
    let framing_bytes = "REDIS0011".len() + string_record(b"filler", b"").len();
    for bytes_in_block in 0..record.len() + 10 {
        let filler = string_record(b"filler", &vec![b'x'; BLOCK_BYTES - framing_bytes - bytes_in_block]);
        let keys = read_file(&file_of(&[filler, record.to_vec()].concat())).unwrap();
        assert_eq!(keys[1], "0 key Some(7) hash field=16777216");
    }
}

#[test]
fn a_large_string_is_read_into_a_vector_of_its_size() {
    for length in [BLOCK_BYTES + 1, 4 * BLOCK_BYTES + 1, 40 * BLOCK_BYTES + 3] {
        let bytes = noise(length + 2);
        let mut stream = Stream::new(&bytes[..]);
        stream.array::<1>().unwrap();
        let Ok(Cow::Owned(read)) = stream.bytes(length) else { panic!("it is not read whole") };
        assert!(read == bytes[1..=length] && read.capacity() == length);
    }
}

#[test]
fn a_large_string_that_is_cut_short_or_changed_is_refused() {
    let mut file = file_of(&string_record(b"k", &noise(3 * BLOCK_BYTES)));
    let cut_at = 2 * BLOCK_BYTES;
    assert_eq!(read_file(&file[..cut_at]).unwrap_err(), format!("at byte {cut_at}: the data ends too soon"));
    file[cut_at] ^= 1;
    assert!(read_file(&file).unwrap_err().ends_with("the checksum does not match the data"));
    let boast = read_file(b"REDIS0011\0\x01k\x80\x7f\xff\xff\xffabc");
    assert_eq!(boast.unwrap_err(), "at byte 20: the data ends too soon");
}

#[test]
fn a_failing_source_is_reported_and_none_is_read_past_the_end() {
    let file = file_of(&string_record(b"k", &noise(2 * BLOCK_BYTES)));
    let count_keys = |length: usize| {
        let mut reader = FileReader::open(file[..length].chain(Broken))?;
        std::iter::from_fn(|| reader.next_key(&keyspace().db(0)).transpose())
            .try_fold(0, |count, key| key.map(|_| count + 1))
    };
    for length in [3, 11, BLOCK_BYTES + 100, file.len() - 1] {
        assert!(matches!(count_keys(length), Err(ReadError { cause: Cause::Io(_), .. })));
    }
    assert_eq!(count_keys(file.len()).unwrap(), 1);
}

#[test]
fn what_follows_a_file_without_a_checksum_is_kept() {
    let mut reader = FileReader::open(&b"REDIS0004\xff*1\r\n"[..]).unwrap();
    assert!(reader.next_key(&keyspace().db(0)).unwrap().is_none());
    assert_eq!(io::read_to_string(reader.into_rest()).unwrap(), "*1\r\n");
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn a_file_reads_the_same_in_any_pieces(seed: u64, most_bytes in prop_oneof![1..8usize, 8..3 * BLOCK_BYTES]) {
        fastrand::seed(seed);
        let (mut keyspace, mut records, mut expected) = (keyspace(), Vec::new(), Vec::new());
        for _ in 0..12 {
            let length = fastrand::choice([0, 4001, BLOCK_BYTES, BLOCK_BYTES + 1]).unwrap();
            let entry = if length == 0 { random_entry(&mut keyspace) } else { keyspace.db(0).build_string(b"k", &noise(length)) };
            let (key, payload) = (noise(fastrand::usize(..300)), dump(Value::of(&entry)));
            records.extend([&payload[..1], &stored_string(&key), &payload[1..payload.len() - 10]].concat());
            expected.push((key, contents(&entry), ("REDIS0011".len() + records.len()) as u64));
        }
        let (file, commands) = (file_of(&records), noise(fastrand::usize(..2 * BLOCK_BYTES)));
        let both = [&file[..], &commands].concat();
        let mut reader = FileReader::open(Trickle { rest: &both, most_bytes }).unwrap();
        for expected in expected {
            let entry = reader.next_key(&keyspace.db(0)).unwrap().unwrap().entry;
            prop_assert!((entry.key().to_vec(), contents(&entry), reader.offset()) == expected);
        }
        prop_assert!(reader.next_key(&keyspace.db(0)).unwrap().is_none());
        prop_assert_eq!(reader.offset(), file.len() as u64);
        let mut rest = Vec::new();
        reader.into_rest().read_to_end(&mut rest).unwrap();
        prop_assert!(rest == commands);
    }
}
