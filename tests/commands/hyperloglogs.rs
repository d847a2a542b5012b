use std::ops::Range;

use crate::support::{Client, Server, check};

fn add(client: &mut Client, key: &str, numbers: Range<u32>) {
    let elements: String = numbers.map(|number| format!(" element:{number}")).collect();
    client.check(&format!("PFADD {key}{elements} -> 1"));
}

#[test]
fn pfadd_says_whether_anything_changed() {
    check(
        "
        PFCOUNT k            -> 0
        PFADD k              -> 1
        PFADD k              -> 0
        EXPIRE k 1000        -> 1
        PFADD k a b c a      -> 1
        PFADD k b            -> 0
        PFCOUNT k            -> 3
        PFDEBUG TODENSE k    -> 1
        PFDEBUG TODENSE k    -> 0
        PFADD k c            -> 0
        PFADD k d            -> 1
        PFCOUNT k            -> 4
        PERSIST k            -> 1
        ",
    );
}

/// The expected bytes and estimates here and below are Valkey's.
#[test]
fn the_string_holds_the_registers_and_the_last_estimate() {
    check(
        r#"
        PFADD k a b c      -> 1
        GET k              -> "HYLL\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x80`\xf3\x80P\xb1\x84K\xfb\x80BZ"
        PFCOUNT k          -> 3
        GETRANGE k 8 15    -> "\x03\x00\x00\x00\x00\x00\x00\x00"
        PFDEBUG DECODE k   -> "Z:8436 v:1,1 Z:4274 v:2,1 Z:3068 v:1,1 Z:603"
        PFADD k d          -> 1
        GETRANGE k 8 15    -> "\x03\x00\x00\x00\x00\x00\x00\x80"
        "#,
    );
}

#[test]
fn it_turns_dense_past_the_limit_and_merges_either_way() {
    let server = Server::start(&[]);
    let mut client = server.client();
    add(&mut client, "small", 0..1000);
    add(&mut client, "large", 500..20_000);
    client.check(
        "
        PFDEBUG ENCODING small                -> sparse
        PFDEBUG ENCODING large                -> dense
        PFDEBUG DECODE large                  -> -ERR HLL encoding is not sparse
        PFCOUNT small                         -> 997
        PFCOUNT large                         -> 19461
        PFCOUNT small none large              -> 19986
        PFMERGE copy small none               -> OK
        PFDEBUG ENCODING copy                 -> sparse
        PFMERGE copy large                    -> OK
        STRLEN copy                           -> 12304
        PFCOUNT copy                          -> 19986
        PFMERGE empty                         -> OK
        STRLEN empty                          -> 18
        CONFIG SET hll-sparse-max-bytes 20    -> OK
        PFADD empty a                         -> 1
        PFDEBUG ENCODING empty                -> dense
        ",
    );
    let registers = client.call("PFDEBUG GETREG empty");
    assert_eq!(registers.items().len(), 16_384);
    assert_eq!(registers.items().iter().filter(|value| value.number() > 0).count(), 1);
}

#[test]
fn other_strings_and_damaged_ones_are_refused_and_left_alone() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let header = |encoding| format!(r"HYLL\x0{encoding}{}\x80", r"\x00".repeat(10));
    let (other, damaged) = ("-WRONGTYPE Key is not a valid HyperLogLog string value.", "-INVALIDOBJ Corrupted HLL...");
    for (value, error) in [
        ("12".to_owned(), other),
        ("HYLL".to_owned(), other),
        (header(2) + r"\x7f\xff", other),
        (header(0) + r"\x7f\xff", other),
        (header(1), damaged),
        (header(1) + r"\x7f", damaged),
        // These runs reach the register of `a`, and not that of `b`.
        (header(1) + r"\x77\xff", damaged),
        (header(1) + &r"\x7f\xff".repeat(20_000), damaged),
    ] {
        client.check(&format!(r#"SET k "{value}" -> OK"#));
        let before = client.call("GET k");
        for request in ["PFADD k a b", "PFCOUNT k", "PFCOUNT none k", "PFMERGE new k", "PFMERGE k", "PFDEBUG GETREG k"]
        {
            client.check(&format!("{request} -> {error}"));
        }
        assert_eq!(client.call("GET k"), before);
    }
    client.check(
        "
        EXISTS new              -> 0
        RPUSH l a               -> 1
        PFADD l a               -> -WRONGTYPE Operation against a key holding the wrong kind of value
        PFDEBUG ENCODING none   -> -ERR The specified key does not exist
        PFADD good              -> 1
        PFDEBUG mend good       -> -ERR Unknown PFDEBUG subcommand 'mend'
        PFDEBUG SIMD ON         -> disabled
        PFDEBUG SIMD good       -> -ERR Argument must be ON or OFF
        ",
    );
}

#[test]
fn the_self_test_passes() {
    check("PFSELFTEST -> OK");
}
