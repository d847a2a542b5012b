use crate::support::{Server, check};

#[test]
fn fields_are_set_read_and_removed_in_either_encoding() {
    for (entries, encoding) in [("512", "listpack"), ("0", "hashtable")] {
        Server::start(&["--hash-max-listpack-entries", entries]).client().check(&format!(
            r#"
            HSET h a 1 b two a 3    -> 2
            OBJECT ENCODING h       -> "{encoding}"
            HSET h a 1 b            -> -ERR wrong number of arguments for 'hset' command
            HMSET h c ""            -> OK
            HSETNX h c x            -> 0
            HMGET h a c none        -> ["3", "", nil]
            HSTRLEN h b             -> 3
            HEXISTS h two           -> 0
            HKEYS h                 ~> ["a", "b", "c"]
            HVALS h                 ~> ["", "3", "two"]
            HRANDFIELD h 5          ~> ["a", "b", "c"]
            HSCAN h 0 MATCH b       -> ["0", ["b", "two"]]
            HDEL h a c none         -> 2
            HGETALL h               -> ["b", "two"]
            HRANDFIELD h -2 WITHVALUES -> ["b", "two", "b", "two"]
            HDEL h b                -> 1
            EXISTS h                -> 0
            HLEN h                  -> 0
            "#
        ));
    }
}

#[test]
fn counters_refuse_what_they_cannot_hold() {
    check(
        r#"
        HSET h n 9223372036854775807 word w -> 2
        HINCRBY h n 1            -> -ERR increment or decrement would overflow
        HINCRBY h n -7           -> 9223372036854775800
        HINCRBY h word 1         -> -ERR hash value is not an integer
        HINCRBYFLOAT h word 1    -> -ERR hash value is not a float
        HINCRBYFLOAT h f 0.1     -> "0.1"
        HINCRBYFLOAT h f 0.2     -> "0.3"
        HINCRBYFLOAT new f inf   -> -ERR value is NaN or Infinity
        EXISTS new               -> 0
        "#,
    );
}

#[test]
fn a_long_value_or_one_field_too_many_makes_a_table() {
    Server::start(&["--hash-max-ziplist-entries", "2", "--hash-max-ziplist-value", "3"]).client().check(
        r#"
        HSET many a 1 b 2 b abc  -> 2
        OBJECT ENCODING many     -> "listpack"
        HSET many c 3            -> 1
        OBJECT ENCODING many     -> "hashtable"
        HSET long a abcd         -> 1
        OBJECT ENCODING long     -> "hashtable"
        "#,
    );
}

#[test]
fn resp3_has_maps_and_pairs() {
    check(
        r#"
        HELLO 3                      -> %["server", "redis", "version", "7.2.4", "proto", 3, ...
        HSET h f v                   -> 1
        HGETALL h                    -> %["f", "v"]
        HRANDFIELD h 1 WITHVALUES    -> [["f", "v"]]
        "#,
    );
}
