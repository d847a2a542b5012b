use crate::support::{Server, check};

#[test]
fn set_obeys_its_conditions_and_can_return_the_old_value() {
    check(
        r#"
        SET k a XX             -> nil
        SET k a nx             -> OK
        SET k b NX             -> nil
        SET k b NX GET         -> "a"
        SET k c GET XX         -> "a"
        GETSET k "\x00\r\n"    -> "c"
        SETNX k d              -> 0
        GETDEL k               -> "\x00\r\n"
        GETDEL k               -> nil
        SETNX k d              -> 1
        SET "" ""              -> OK
        GET ""                 -> ""
        SET k v NX XX          -> -ERR syntax error
        SET k v EX 1 PX 1      -> -ERR syntax error
        SET k v EX 1 KEEPTTL   -> -ERR syntax error
        SET k v EX             -> -ERR syntax error
        GET k                  -> "d"
        "#,
    );
}

#[test]
fn several_keys_are_set_together_or_not_at_all() {
    check(
        r#"
        MSET a 1 b 2 a 3   -> OK
        MSET a 1 b         -> -ERR wrong number of arguments for 'mset' command
        MSETNX c 4 b 5     -> 0
        MGET a b c         -> ["3", "2", nil]
        MSETNX c 4 d 5     -> 1
        MGET c d           -> ["4", "5"]
        "#,
    );
}

#[test]
fn only_a_plain_set_replaces_a_value_of_another_type() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("RPUSH l a -> 1");
    let readers = ["GET l", "GETEX l", "STRLEN l", "GETRANGE l 0 1"];
    let writers =
        ["SET l v GET", "GETSET l v", "GETDEL l", "APPEND l v", "SETRANGE l 0 v", "INCR l", "INCRBYFLOAT l 1"];
    for request in readers.into_iter().chain(writers) {
        client.check(&format!("{request} -> -WRONGTYPE Operation against a key holding the wrong kind of value"));
    }
    client.check(
        "
        MGET l   -> [nil]
        SET l v  -> OK
        TYPE l   -> string
        ",
    );
}

#[test]
fn counters_hold_exactly_the_64_bit_integers() {
    check(
        r#"
        INCR n                         -> 1
        DECRBY n 11                    -> -10
        DECR n                         -> -11
        INCRBY n -9223372036854775797  -> -9223372036854775808
        DECR n                         -> -ERR increment or decrement would overflow
        DECRBY m -9223372036854775808  -> -ERR decrement would overflow
        INCRBY n 1.0                   -> -ERR value is not an integer or out of range
        GET n                          -> "-9223372036854775808"
        MSET zero 01 space " 1"        -> OK
        INCR zero                      -> -ERR value is not an integer or out of range
        INCR space                     -> -ERR value is not an integer or out of range
        APPEND text 4                  -> 1
        APPEND text 1                  -> 2
        INCR text                      -> 42
        "#,
    );
}

#[test]
fn float_counters_print_without_noise_or_exponents() {
    check(
        r#"
        INCRBYFLOAT f 0.1    -> "0.1"
        INCRBYFLOAT f 0.2    -> "0.3"
        INCRBYFLOAT g 2e3    -> "2000"
        INCR g               -> 2001
        INCRBYFLOAT g inf    -> -ERR increment would produce NaN or Infinity
        INCRBYFLOAT g nan    -> -ERR value is not a valid float
        SET word w           -> OK
        INCRBYFLOAT word 1   -> -ERR value is not a valid float
        "#,
    );
}

#[test]
fn ranges_are_read_and_written_in_every_encoding() {
    let server = Server::start(&[]);
    for (value, encoding) in [("12345".to_owned(), "int"), ("12x45".to_owned(), "embstr"), ("12345".repeat(9), "raw")] {
        let length = value.len();
        server.client().check(&format!(
            r#"
            SET k {value}           -> OK
            OBJECT ENCODING k       -> "{encoding}"
            STRLEN k                -> {length}
            GETRANGE k -100 1       -> "12"
            SUBSTR k -2 100         -> "45"
            GETRANGE k 3 2          -> ""
            SETRANGE k 1 ab         -> {length}
            GETRANGE k 0 4          -> "1ab45"
            SET k {value}           -> OK
            APPEND k !              -> {}
            GET k                   -> "{value}!"
            OBJECT ENCODING k       -> "raw"
            "#,
            length + 1
        ));
    }
}

#[test]
fn a_string_is_an_int_only_if_it_prints_the_same_and_embedded_up_to_44_bytes() {
    let server = Server::start(&[]);
    let (longest, too_long) = ("x".repeat(44), "x".repeat(45));
    let integers = [("-9223372036854775808", "int"), ("9223372036854775808", "embstr"), ("-0", "embstr")];
    for (value, encoding) in integers.into_iter().chain([(&*longest, "embstr"), (&*too_long, "raw")]) {
        server.client().check(&format!(
            r#"
            SET k {value}      -> OK
            OBJECT ENCODING k  -> "{encoding}"
            GET k              -> "{value}"
            "#
        ));
    }
}

#[test]
fn a_string_is_padded_with_zeros_up_to_the_longest_allowed() {
    Server::start(&["--proto-max-bulk-len", "1mb"]).client().check(
        r#"
        SETRANGE k 9 ""        -> 0
        EXISTS k               -> 0
        SETRANGE k 2 a         -> 3
        GET k                  -> "\x00\x00a"
        SETRANGE k -1 a        -> -ERR offset is out of range
        SETRANGE k 1048575 z   -> 1048576
        SETRANGE k 1048576 z   -> -ERR string exceeds maximum allowed size (proto-max-bulk-len)
        APPEND k z             -> -ERR string exceeds maximum allowed size (proto-max-bulk-len)
        GETRANGE k -2 -1       -> "\x00z"
        "#,
    );
}

#[test]
fn lcs_gives_the_subsequence_its_length_or_its_places() {
    check(
        r#"
        MSET a keel-boat b xkeelyyoat            -> OK
        LCS a b                                  -> "keeloat"
        LCS a b LEN                              -> 7
        LCS a b IDX                              -> ["matches", [[[6, 8], [7, 9]], [[0, 3], [1, 4]]], "len", 7]
        LCS a b IDX MINMATCHLEN 4 WITHMATCHLEN   -> ["matches", [[[0, 3], [1, 4], 4]], "len", 7]
        LCS a none                               -> ""
        LCS a b LEN IDX                          -> -ERR If you want both the length and indexes, please just use IDX.
        SADD s m                                 -> 1
        LCS a s                                  -> -ERR The specified keys must contain string values
        "#,
    );
}

#[test]
fn a_string_is_replaced_or_removed_only_if_it_is_as_expected() {
    check(
        r#"
        SET k 1 IFEQ 0             -> nil
        SET k 1                    -> OK
        SET k 2 IFEQ 01            -> nil
        SET k 2 IFEQ 1 EX 100      -> OK
        SET k 3 GET IFEQ 1         -> "2"
        SET k 3 IFEQ 2 XX          -> -ERR syntax error
        TTL k                      -> 100
        DELIFEQ k 3                -> 0
        DELIFEQ k 2                -> 1
        DELIFEQ k 2                -> 0
        RPUSH k a                  -> 1
        SET k 1 IFEQ a             -> -WRONGTYPE...
        DELIFEQ k a                -> -WRONGTYPE...
        "#,
    );
}

#[test]
fn msetex_sets_all_the_keys_or_none() {
    check(
        r#"
        MSETEX 2 a 1 b 2 NX EX 100       -> 1
        MSETEX 2 b 3 c 4 NX              -> 0
        MSETEX 2 b 3 c 4 XX              -> 0
        MSETEX 2 b 3 c 4 KEEPTTL         -> 1
        MGET a b c                       -> ["1", "3", "4"]
        TTL b                            -> 100
        MSETEX 2 a 1 d 1 PXAT 1          -> 1
        EXISTS a d                       -> 0
        MSETEX 0 a 1                     -> -ERR invalid numkeys value or out of range
        MSETEX 2 a 1 b                   -> -ERR syntax error
        MSETEX 1 a 1 EX 0                -> -ERR invalid expire time in 'msetex' command
        COMMAND GETKEYS MSETEX 2 a 1 b 2 EX 5 -> ["a", "b"]
        "#,
    );
}
