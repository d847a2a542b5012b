use crate::support::{Server, check};

#[test]
fn bits_count_from_the_top_of_the_first_byte() {
    check(
        r#"
        SETBIT k 1 1            -> 0
        SETBIT k 1 1            -> 1
        SETBIT k 23 0           -> 0
        GET k                   -> "@\x00\x00"
        GETBIT k 1              -> 1
        GETBIT k 4294967295     -> 0
        GETBIT none 0           -> 0
        SET n 12 EX 1000        -> OK
        GETBIT n 2              -> 1
        SETBIT n 15 1           -> 0
        INCR n                  -> 14
        PERSIST n               -> 1
        SETBIT k 4294967296 1   -> -ERR bit offset is not an integer or out of range
        GETBIT k -1             -> -ERR bit offset is not an integer or out of range
        SETBIT k #1 1           -> -ERR bit offset is not an integer or out of range
        SETBIT new 0 2          -> -ERR bit is not an integer or out of range
        EXISTS new              -> 0
        "#,
    );
}

#[test]
fn a_bitmap_keeps_its_bits_as_it_outgrows_its_key() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.pipeline((1..=100).map(|step| format!("SETBIT k {} 1", step * 1001)));
    client.check(
        "
        BITCOUNT k        -> 100
        STRLEN k          -> 12513
        BITPOS k 1 4000   -> 32032
        BITOP NOT not k   -> 12513
        BITPOS not 0 9000 -> 72072
        ",
    );
}

#[test]
fn bitcount_takes_a_range_of_bytes_or_bits() {
    check(
        r#"
        SET k "\xff\x0f\x01"       -> OK
        BITCOUNT k                 -> 13
        BITCOUNT k 1               -> 5
        BITCOUNT k 1 1 byte        -> 4
        BITCOUNT k -2 100          -> 5
        BITCOUNT k 5 13 BIT        -> 5
        BITCOUNT k -1 -1 BIT       -> 1
        BITCOUNT k 2 1             -> 0
        BITCOUNT k -9 -8           -> 8
        BITCOUNT k -8 -9           -> 0
        BITCOUNT k -9223372036854775808 9223372036854775807 BIT -> 13
        BITCOUNT none 0 -1         -> 0
        BITCOUNT k 0 1 WORD        -> -ERR syntax error
        BITCOUNT k 0 1 BIT BIT     -> -ERR syntax error
        BITCOUNT k 0 x             -> -ERR value is not an integer or out of range
        "#,
    );
}

#[test]
fn bitpos_finds_a_zero_past_the_string_only_when_it_has_no_end() {
    check(
        r#"
        MSET k "\x00\x3f\xff" empty ""  -> OK
        BITPOS k 1                      -> 10
        BITPOS k 0 1                    -> 8
        BITPOS k 0 2                    -> 24
        BITPOS k 0 2 -1                 -> -1
        BITPOS k 0 3                    -> -1
        BITPOS k 1 3 9 BIT              -> -1
        BITPOS k 1 13 -1 BIT            -> 13
        BITPOS none 0 5                 -> 0
        BITPOS none 1                   -> -1
        BITPOS empty 0                  -> -1
        BITPOS k 2                      -> -ERR The bit argument must be 1 or 0.
        "#,
    );
}

#[test]
fn bitop_pads_shorter_sources_and_replaces_its_destination() {
    check(
        r#"
        MSET a "\x0f" b "\x3c\xf0" n 1  -> OK
        RPUSH d x                       -> 1
        EXPIRE d 1000                   -> 1
        BITOP AND d b a                 -> 2
        TTL d                           -> -1
        GET d                           -> "\x0c\x00"
        BITOP or d a none b             -> 2
        GET d                           -> "?\xf0"
        BITOP XOR d d a n               -> 2
        GET d                           -> "\x01\xf0"
        BITOP NOT d d                   -> 2
        GET d                           -> "\xfe\x0f"
        BITOP AND d none                -> 0
        EXISTS d                        -> 0
        BITOP NOT d a b                 -> -ERR BITOP NOT must be called with a single source key.
        BITOP NAND d a b                -> -ERR syntax error
        "#,
    );
}

#[test]
fn bitfield_wraps_saturates_or_fails() {
    check(
        r#"
        BITFIELD k GET u8 0                                          -> [0]
        BITFIELD k                                                   -> []
        EXISTS k                                                     -> 0
        BITFIELD k SET u8 #1 200 GET i8 8 GET u4 6 GET i64 12        -> [0, -56, 3, -9223372036854775808]
        BITFIELD k INCRBY u8 8 60 OVERFLOW SAT INCRBY u8 8 -9        -> [4, 0]
        BITFIELD k OVERFLOW SAT SET u8 8 -1 SET i8 0 -999            -> [0, 0]
        BITFIELD k OVERFLOW FAIL INCRBY i8 0 -1 INCRBY i8 0 255      -> [nil, 127]
        GET k                                                        -> "\x7f\xff"
        BITFIELD w SET i64 3 9223372036854775807 INCRBY i64 3 1      -> [0, -9223372036854775808]
        BITFIELD w OVERFLOW SAT INCRBY i64 3 -9223372036854775808    -> [-9223372036854775808]
        BITFIELD f OVERFLOW SAT SET i8 0 -9223372036854775681 GET i8 0 -> [0, 127]
        BITFIELD f OVERFLOW SAT SET i8 0 -9223372036854775680 GET i8 0 -> [127, -128]
        BITFIELD_RO k GET u16 0                                      -> [32767]
        "#,
    );
}

#[test]
fn bitfield_checks_every_step_before_it_runs_any() {
    check(
        "
        BITFIELD k SET u8 0 1 GET u64 0                   -> -ERR Invalid bitfield type...
        BITFIELD k SET u8 0 1 GET u8                      -> -ERR syntax error
        BITFIELD k SET u8 0 1 OVERFLOW NEVER              -> -ERR Invalid OVERFLOW type specified
        BITFIELD k SET u8 0 1 INCRBY u8 0 x               -> -ERR value is not an integer or out of range
        BITFIELD k SET i64 #9223372036854775807 1         -> -ERR bit offset is not an integer or out of range
        BITFIELD k SET u8 4294967295 1                    -> -ERR string exceeds maximum allowed size...
        BITFIELD_RO k SET u8 0 1                          -> -ERR BITFIELD_RO only supports the GET subcommand
        EXISTS k                                          -> 0
        ",
    );
}

#[test]
fn only_a_real_change_counts_as_one() {
    let server = Server::start(&[]);
    let mut client = server.client();
    for (request, changes) in [
        ("SETBIT k 3 0", 1),
        ("SETBIT k 3 0", 0),
        ("SETBIT k 30 1", 1),
        ("BITFIELD k SET u2 0 0 INCRBY u2 0 4", 0),
        ("BITFIELD k SET u2 0 1 SET u2 2 1", 2),
        ("BITFIELD k OVERFLOW FAIL SET u2 100 4", 1),
    ] {
        let before = client.info("rdb_changes_since_last_save").number();
        client.call(request);
        assert_eq!(client.info("rdb_changes_since_last_save").number() - before, changes, "{request}");
    }
}

#[test]
fn bitfield_needs_only_the_rights_that_its_steps_use() {
    check(
        r#"
        COMMAND GETKEYSANDFLAGS BITFIELD k OVERFLOW SAT GET u8 0   -> [["k", [RO, access]]]
        COMMAND GETKEYSANDFLAGS BITFIELD k GET u8 0 SET u8 0 1     -> [["k", [RW, access, update]]]
        "#,
    );
}

#[test]
fn other_types_are_refused() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("RPUSH l a -> 1");
    let readers = ["GETBIT l 0", "BITCOUNT l", "BITPOS l 1", "BITFIELD_RO l", "BITOP OR d none l"];
    for request in readers.into_iter().chain(["SETBIT l 0 1", "BITFIELD l SET u8 0 1"]) {
        client.check(&format!("{request} -> -WRONGTYPE Operation against a key holding the wrong kind of value"));
    }
}
