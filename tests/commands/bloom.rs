use std::ops::Range;

use crate::support::data::Data;
use crate::support::{Client, Server, check};

/// Sends `command` with each of the numbers as an item, and counts the replies of 1.
fn count_ones(client: &mut Client, command: &str, numbers: Range<usize>) -> usize {
    let items: Vec<String> = numbers.map(|number| format!("item:{number}")).collect();
    let replies = items.chunks(1000).map(|items| client.call(&format!("{command} {}", items.join(" "))));
    replies.flat_map(|reply| reply.texts()).filter(|answer| answer == "1").count()
}

#[test]
fn items_are_added_and_found() {
    check(
        r#"
        BF.EXISTS f a          -> 0
        BF.CARD f              -> 0
        BF.INFO f              -> -ERR not found
        BF.ADD f a             -> 1
        BF.ADD f a             -> 0
        BF.MADD f a b "" b     -> [0, 1, 1, 0]
        BF.MEXISTS f a c ""    -> [1, 0, 1]
        BF.CARD f              -> 3
        BF.INFO f              -> [Capacity, 100, Size, 240, Number of filters, 1, Number of items inserted, 3, Expansion rate, 2]
        BF.INFO f size         -> [240]
        BF.INFO f colour       -> -Invalid information value
        BF.DEBUG f             -> ["size:3", "bytes:144 bits:1152 hashes:8 hashwidth:64 capacity:100 size:3 ratio:0.005"]
        HELLO 3                -> %[...
        BF.MADD f a d          -> [#f, #t]
        BF.EXISTS f d          -> #t
        BF.INFO f ITEMS        -> %[Number of items inserted, 4]
        "#,
    );
}

#[test]
fn the_bits_are_those_that_redisbloom_sets() {
    check(
        r#"
        BF.INSERT f CAPACITY 4 ITEMS a eightchr "a longer item, with a tail" -> [1, 1, 1]
        BF.SCANDUMP f 1 -> [9, "\x03L\x01\x88\x01\x18\x01("]
        "#,
    );
}

#[test]
fn a_full_filter_grows_unless_told_not_to() {
    check(
        "
        BF.RESERVE f 0.0001 2 EXPANSION 3               -> OK
        BF.RESERVE f 0.0001 2                           -> -ERR item exists
        BF.MADD f a b c                                 -> [1, 1, 1]
        BF.INFO f CAPACITY                              -> [8]
        BF.INSERT g NOCREATE ITEMS a                    -> -ERR not found
        BF.INSERT g CAPACITY 2 NONSCALING ITEMS a b c a -> [1, 1, -ERR non scaling filter is full]
        BF.ADD g c                                      -> -ERR non scaling filter is full
        BF.ADD g a                                      -> 0
        BF.INFO g EXPANSION                             -> [nil]
        ",
    );
}

#[test]
fn bad_arguments_make_no_filter() {
    check(
        "
        BF.RESERVE f 1 10                            -> -ERR (0 < error rate range < 1)...
        BF.RESERVE f nan 10                          -> -ERR bad error rate
        BF.RESERVE f 0.1 0                           -> -ERR (capacity should be larger than 0)
        BF.RESERVE f 0.1 10 EXPANSION 4294967296     -> -ERR bad expansion
        BF.RESERVE f 0.1 10 NONSCALING EXPANSION 2   -> -Nonscaling filters cannot expand
        BF.RESERVE f 0.1 9223372036854775807         -> -ERR could not create filter
        BF.RESERVE f 0.01 2000000000                 -> -ERR could not create filter
        BF.RESERVE f 5e-324 1                        -> -ERR could not create filter
        BF.INSERT f CAPACITY 0 ITEMS a               -> -Bad argument received
        BF.INSERT f CAPACITY 5 ITEMS                 -> -ERR wrong number of arguments for 'bf.insert' command
        BF.INSERT f SIZE 5 ITEMS a                   -> -Unknown argument received
        BF.LOADCHUNK f 1 header                      -> -ERR received bad data
        BF.LOADCHUNK f 9 bits                        -> -ERR not found
        DBSIZE                                       -> 0
        ",
    );
}

#[test]
fn a_filter_is_a_key_like_any_other() {
    check(
        r#"
        SET s v                -> OK
        BF.ADD s a             -> -WRONGTYPE...
        BF.EXISTS s a          -> 0
        BF.RESERVE f 0.01 1000000 -> OK
        GET f                  -> -WRONGTYPE...
        TYPE f                 -> MBbloom--
        SCAN 0 TYPE MBbloom--  -> ["0", ["f"]]
        MEMORY USAGE f         -> 157...
        EXPIREAT f 9000000000  -> 1
        COPY f g               -> 1
        BF.ADD f a             -> 1
        EXPIRETIME f           -> 9000000000
        BF.EXISTS g a          -> 0
        UNLINK f g             -> 2
        "#,
    );
}

#[test]
fn the_rate_of_false_positives_is_within_the_one_asked_for() {
    const PROBES: usize = 100_000;
    let server = Server::start(&[]);
    let mut client = server.client();
    for (rate, capacity, items, layers) in [(0.01, 10_000, 10_000, 1), (0.01, 100, 25_000, 8), (0.001, 2000, 14_000, 3)]
    {
        client.check(&format!("FLUSHALL -> OK\n BF.RESERVE f {rate} {capacity} -> OK"));
        count_ones(&mut client, "BF.MADD f", 0..items);
        client.check(&format!("BF.INFO f FILTERS -> [{layers}]"));
        assert_eq!(count_ones(&mut client, "BF.MEXISTS f", 0..items), items);
        let measured = count_ones(&mut client, "BF.MEXISTS f", items..items + PROBES) as f64 / PROBES as f64;
        println!("{measured} for {rate}, with {layers} layers");
        assert!(rate / 4.0 < measured && measured <= rate, "{measured} for {rate}, with {layers} layers");
    }
}

#[test]
fn a_filter_moves_in_chunks_or_as_a_payload() {
    let server = Server::start(&[]);
    let mut client = server.client();
    count_ones(&mut client, "BF.MADD f", 0..500);
    let mut cursor = 0;
    while let [next, data] = client.call(&format!("BF.SCANDUMP f {cursor}")).items()
        && next.number() != 0
    {
        cursor = next.number();
        client.check(&format!("BF.LOADCHUNK chunked {cursor} {data} -> OK"));
    }
    let (payload, digest) = (client.call("DUMP f"), client.call("DEBUG DIGEST-VALUE f"));
    client.check(&format!(
        "
        RESTORE restored 0 {payload}             -> OK
        DEBUG DIGEST-VALUE restored              -> {digest}
        DEBUG DIGEST-VALUE chunked               -> {digest}
        BF.LOADCHUNK f 146 xx                    -> -ERR invalid chunk - Too big for current filter
        BF.LOADCHUNK f 9223372036854775807 x     -> -ERR invalid offset - no link found
        BF.LOADCHUNK f -9223372036854775808 x    -> -ERR received bad data
        BF.SCANDUMP f -9223372036854775808       -> [0, \"\"]
        BF.LOADCHUNK f 3 xx                      -> OK
        "
    ));
    assert_ne!(client.call("DEBUG DIGEST-VALUE f"), digest);
}

#[test]
fn a_short_request_cannot_take_more_than_maxmemory_spares() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("BF.RESERVE big 0.01 20000000 -> OK");
    let header = client.call("BF.SCANDUMP big 0").items()[1].clone();
    client.check(&format!(
        "
        FLUSHALL SYNC                                       -> OK
        CONFIG SET maxmemory 20mb                           -> OK
        BF.RESERVE f 0.01 20000000                          -> -OOM...
        BF.INSERT f CAPACITY 20000000 ITEMS a               -> -OOM...
        BF.LOADCHUNK f 1 {header}                           -> -OOM...
        BF.INSERT f CAPACITY 1 EXPANSION 20000000 ITEMS a b -> [1, -OOM...
        BF.ADD f b                                          -> -OOM...
        "
    ));
}

#[test]
fn filters_survive_a_restart_with_other_defaults() {
    for rdb_preamble in ["yes", "no"] {
        let mut server = Server::start(&["--appendonly", "yes", "--aof-use-rdb-preamble", rdb_preamble]);
        let mut client = server.client();
        count_ones(&mut client, "BF.MADD rewritten", 0..500);
        client.check("EXPIRE rewritten 100000 -> 1\n BGREWRITEAOF -> Background...");
        client.await_snapshots();
        client.check(
            "
            CONFIG SET bf-error-rate 1 -> -ERR...
            CONFIG SET bf-error-rate 1e-7 bf-initial-size 2 bf-expansion-factor 5 maxmemory 20mb -> OK
            BF.MADD added a b c                               -> [1, 1, 1]
            BF.INFO added CAPACITY                            -> [12]
            BF.RESERVE reserved 0.1 10                        -> OK
            BF.INSERT new EXPANSION 20000000 ITEMS a b c      -> [1, 1, -OOM...
            BF.RESERVE old 0.001 1 EXPANSION 20000000         -> OK
            BF.MADD old a b                                   -> [1, -OOM...
            CONFIG SET bf-expansion-factor 0                  -> OK
            BF.MADD fixed a b c                               -> [1, 1, -ERR non scaling filter is full]
            BF.ADD rewritten more                             -> 1
            ",
        );
        let data = Data::of(&server);
        server.restart();
        data.assert_is_in(&server, &format!("preamble {rdb_preamble}"));
    }
}
