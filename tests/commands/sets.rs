use crate::support::{Server, check};

/// Starts from the sets `a`, which holds `1 2 3`, and `b`, which holds `2 3 4`.
#[track_caller]
fn check_in_each_encoding(conversation: &str) {
    for (intset, listpack, encoding) in [("512", "128", "intset"), ("0", "128", "listpack"), ("0", "0", "hashtable")] {
        let server = Server::start(&["--set-max-intset-entries", intset, "--set-max-listpack-entries", listpack]);
        server.client().check(&format!(
            r#"
            SADD a 3 1 2 1     -> 3
            SADD b 2 3 4       -> 3
            OBJECT ENCODING a  -> "{encoding}"
            {conversation}
            "#
        ));
    }
}

#[test]
fn members_are_added_found_moved_and_removed() {
    check_in_each_encoding(
        r#"
        SISMEMBER a 1         -> 1
        SMISMEMBER a 01 x 3   -> [0, 0, 1]
        SSCAN a 0 MATCH 2     -> ["0", ["2"]]
        SMOVE a b 9           -> 0
        SMOVE a a 1           -> 1
        SET s v               -> OK
        SMOVE a s 1           -> -WRONGTYPE...
        SMOVE a b 1           -> 1
        SMOVE a b 2           -> 1
        SMEMBERS b            ~> ["1", "2", "3", "4"]
        SCARD a               -> 1
        SREM a 3 x            -> 1
        EXISTS a              -> 0
        "#,
    );
}

#[test]
fn sets_combine_and_a_missing_key_is_an_empty_one() {
    check_in_each_encoding(
        r#"
        SINTER a b                 ~> ["2", "3"]
        SINTER a none              -> []
        SUNION a none b            ~> ["1", "2", "3", "4"]
        SDIFF a none b             -> ["1"]
        SDIFF a a                  -> []
        SINTERCARD 2 a b           -> 2
        SINTERCARD 2 a b LIMIT 1   -> 1
        SINTERCARD 2 a b LIMIT -1  -> -ERR LIMIT can't be negative
        SINTERCARD 3 a b           -> -ERR Number of keys can't be greater than number of args
        SINTERCARD 0 a             -> -ERR numkeys should be greater than 0
        SET s v EX 1000            -> OK
        SINTER none s              -> -WRONGTYPE...
        SUNIONSTORE s a b          -> 4
        TTL s                      -> -1
        SDIFFSTORE s s a           -> 1
        SMEMBERS s                 -> ["4"]
        SINTERSTORE s s a          -> 0
        EXISTS s                   -> 0
        "#,
    );
}

#[test]
fn random_members_repeat_only_for_a_negative_count() {
    check_in_each_encoding(
        r#"
        SRANDMEMBER a 9    ~> ["1", "2", "3"]
        SRANDMEMBER a 0    -> []
        SPOP a -1          -> -ERR value is out of range, must be positive
        SPOP a 9           ~> ["1", "2", "3"]
        SPOP a             -> nil
        SRANDMEMBER a -1   -> []
        SREM b 2 3         -> 2
        SRANDMEMBER b      -> "4"
        SRANDMEMBER b -3   -> ["4", "4", "4"]
        SPOP b             -> "4"
        EXISTS a b         -> 0
        "#,
    );
}

#[test]
fn popping_in_parts_gives_each_member_once() {
    let server = Server::start(&[]);
    let mut client = server.client();
    for (prefix, size) in [("", 100), ("m", 100), ("m", 2000)] {
        let mut members: Vec<_> = (0..size).map(|number| format!("{prefix}{number}")).collect();
        client.check(&format!("SADD s {} -> {size}", members.join(" ")));
        let parts = client.pipeline([1, 9, size - 20, 10].map(|count| format!("SPOP s {count}")));
        let mut popped: Vec<_> = parts.iter().flat_map(|part| part.texts()).collect();
        popped.sort();
        members.sort();
        assert_eq!(popped, members);
    }
}

#[test]
fn a_set_takes_the_smallest_encoding_that_its_limits_allow() {
    check(
        r#"
        CONFIG SET set-max-intset-entries 4 set-max-listpack-entries 3 set-max-listpack-value 2 -> OK
        SADD numbers 1 -70000 5000000000 4  -> 4
        OBJECT ENCODING numbers             -> "intset"
        SMEMBERS numbers                    -> ["-70000", "1", "4", "5000000000"]
        SADD numbers 5                      -> 1
        OBJECT ENCODING numbers             -> "hashtable"
        SADD mixed 1 2                      -> 2
        SADD mixed ab                       -> 1
        OBJECT ENCODING mixed               -> "listpack"
        SADD mixed c                        -> 1
        OBJECT ENCODING mixed               -> "hashtable"
        SADD long abc                       -> 1
        OBJECT ENCODING long                -> "hashtable"
        SINTER numbers mixed                -> ["1"]
        "#,
    );
}

#[test]
fn resp3_has_a_type_for_sets() {
    check(
        r#"
        HELLO 3          -> %[...
        SADD s a         -> 1
        SMEMBERS s       -> ~["a"]
        SUNION s none    -> ~["a"]
        SRANDMEMBER s 1  -> ["a"]
        SPOP s 1         -> ~["a"]
        "#,
    );
}
