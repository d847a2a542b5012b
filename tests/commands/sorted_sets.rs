use std::collections::BTreeSet;

use crate::support::{Client, Reply, Server, check, eventually};

#[track_caller]
fn check_in_either_encoding(conversation: &str) {
    for entries in ["128", "0"] {
        Server::start(&["--zset-max-listpack-entries", entries]).client().check(conversation);
    }
}

#[test]
fn members_are_added_ranked_and_removed() {
    check_in_either_encoding(
        r#"
        ZADD z 2 b 1.5 9 1.5 10 inf top 7 b -> 4
        TYPE z                     -> zset
        ZRANGE z 0 -1 WITHSCORES   -> ["10", "1.5", "9", "1.5", "b", "7", "top", "inf"]
        ZINCRBY z -7.25 b          -> "-0.25"
        ZINCRBY z 1e30 new         -> "1e+30"
        ZCARD z                    -> 5
        ZSCORE z 9                 -> "1.5"
        ZMSCORE z none top         -> [nil, "inf"]
        ZRANK z b                  -> 0
        ZREVRANK z 10 WITHSCORE    -> [3, "1.5"]
        ZRANK z none               -> nil
        ZRANK z none WITHSCORE     -> nil[]
        ZRANK z b WITHSCORES       -> -ERR syntax error
        ZRANK z b WITHSCORE x      -> -ERR wrong number of arguments for 'zrank' command
        COPY z copy                -> 1
        ZREM z b 9 none 10 top new -> 5
        EXISTS z                   -> 0
        SORT copy BY nosort DESC   -> ["top", "new", "9", "10", "b"]
        SORT copy ALPHA LIMIT 1 2  -> ["9", "b"]
        "#,
    );
}

#[test]
fn options_decide_which_scores_are_set() {
    check_in_either_encoding(
        r#"
        ZADD z XX 1 a              -> 0
        EXISTS z                   -> 0
        ZADD z 5 a 5 b             -> 2
        ZADD z nx 1 a 5 c          -> 1
        ZADD z XX CH 5 a 6 b 1 d   -> 1
        ZADD z GT CH 4 a 7 b 0 e   -> 2
        ZADD z LT XX 4 a 8 b 0 f   -> 0
        ZRANGE z 0 -1 WITHSCORES   -> ["e", "0", "a", "4", "c", "5", "b", "7"]
        ZADD z INCR 0 a            -> "4"
        ZADD z GT INCR 0 a         -> nil
        ZADD z LT INCR -1 a        -> "3"
        ZADD z NX INCR 1 a         -> nil
        ZADD z XX INCR 1 none      -> nil
        ZADD z inf a               -> 0
        ZINCRBY z -inf a           -> -ERR resulting score is not a number (NaN)
        ZSCORE z a                 -> "inf"
        "#,
    );
}

#[test]
fn a_faulty_add_changes_nothing() {
    check(
        r#"
        ZADD z 1 a nan b           -> -ERR value is not a valid float
        ZADD z 1 a 2               -> -ERR syntax error
        ZADD z NX CH               -> -ERR syntax error
        ZADD z NX XX 1 a           -> -ERR XX and NX options at the same time are not compatible
        ZADD z GT LT 1 a           -> -ERR GT, LT, and/or NX options at the same time are not compatible
        ZADD z INCR 1 a 2 b        -> -ERR INCR option supports a single increment-element pair
        EXISTS z                   -> 0
        SET text t                 -> OK
        ZADD text x a              -> -ERR value is not a valid float
        ZADD text 1 a              -> -WRONGTYPE ...
        "#,
    );
}

#[test]
fn a_long_member_or_one_too_many_makes_a_tree() {
    Server::start(&["--zset-max-ziplist-entries", "2", "--zset-max-ziplist-value", "3"]).client().check(
        r#"
        ZADD many 1 a 2 abc        -> 2
        ZADD many 0.123456 abc     -> 0
        OBJECT ENCODING many       -> "listpack"
        ZADD many 3 c              -> 1
        OBJECT ENCODING many       -> "skiplist"
        ZRANGESTORE few many 0 1   -> 2
        OBJECT ENCODING few        -> "listpack"
        ZADD long 1 abcd           -> 1
        OBJECT ENCODING long       -> "skiplist"
        "#,
    );
}

#[test]
fn ranges_by_rank_count_from_either_end() {
    check_in_either_encoding(
        r#"
        ZADD z 1 a 2 b 3 c 4 d 5 e -> 5
        ZRANGE z -2 99             -> ["d", "e"]
        ZRANGE z 3 1               -> []
        ZRANGE z -9223372036854775808 9223372036854775807 -> ["a", "b", "c", "d", "e"]
        ZRANGE z 1 2 REV           -> ["d", "c"]
        ZREVRANGE z -1 -1 WITHSCORES -> ["a", "1"]
        ZREMRANGEBYRANK z 1 -3     -> 2
        ZREMRANGEBYRANK z 3 9      -> 0
        ZRANGE z 0 -1              -> ["a", "d", "e"]
        ZREMRANGEBYRANK z 0 -1     -> 3
        EXISTS z                   -> 0
        "#,
    );
}

#[test]
fn ranges_by_score_include_or_exclude_their_bounds() {
    check_in_either_encoding(
        r#"
        ZADD z -inf low 0 a 2 b 2 c 3.5 d inf high -> 6
        ZCOUNT z -inf +inf                   -> 6
        ZCOUNT z (-inf (inf                  -> 4
        ZCOUNT z -0 1e999                    -> 5
        ZCOUNT z 3 2                         -> 0
        ZRANGEBYSCORE z (0 3.5               -> ["b", "c", "d"]
        ZRANGEBYSCORE z (2 2                 -> []
        ZRANGEBYSCORE z 0 9 LIMIT 1 2        -> ["b", "c"]
        ZRANGEBYSCORE z 0 9 LIMIT 3 -5       -> ["d"]
        ZRANGEBYSCORE z 0 9 LIMIT -1 2       -> []
        ZRANGEBYSCORE z 0 9 LIMIT 9223372036854775807 9223372036854775807 -> []
        ZREVRANGEBYSCORE z (3.5 0 WITHSCORES -> ["c", "2", "b", "2", "a", "0"]
        ZRANGE z inf 0 BYSCORE REV LIMIT 1 2 -> ["d", "c"]
        ZREMRANGEBYSCORE z 2 (inf            -> 3
        ZRANGE z 0 -1                        -> ["low", "a", "high"]
        "#,
    );
}

#[test]
fn ranges_by_member_compare_bytes() {
    check_in_either_encoding(
        r#"
        ZADD z 0 "" 0 10 0 9 0 a 0 ab 0 b    -> 6
        ZLEXCOUNT z - +                      -> 6
        ZLEXCOUNT z ( +                      -> 5
        ZLEXCOUNT z + -                      -> 0
        ZRANGEBYLEX z [1 (a                  -> ["10", "9"]
        ZREVRANGEBYLEX z [ab (9              -> ["ab", "a"]
        ZRANGE z + - BYLEX REV LIMIT 4 9     -> ["10", ""]
        ZREMRANGEBYLEX z (10 [ab             -> 3
        ZRANGE z - + BYLEX                   -> ["", "10", "b"]
        "#,
    );
}

#[test]
fn a_faulty_range_is_refused_before_the_key_is_read() {
    check(
        r#"
        SET text t                           -> OK
        ZRANGE text 0 1.5                    -> -ERR value is not an integer or out of range
        ZCOUNT text 0 nan                    -> -ERR min or max is not a float
        ZLEXCOUNT text a +                   -> -ERR min or max not valid string range item
        ZRANGE text 0 1 LIMIT 0 1            -> -ERR syntax error, LIMIT is only supported in combination with ...
        ZRANGEBYLEX text - + WITHSCORES      -> -ERR syntax error, WITHSCORES not supported in combination with BYLEX
        ZRANGE text 0 1 BYSCORE BYLEX        -> -ERR syntax error
        ZRANGEBYSCORE text 0 1 REV           -> -ERR syntax error
        ZRANGESTORE to text 0 1 WITHSCORES   -> -ERR syntax error
        ZRANGE text 0 1                      -> -WRONGTYPE ...
        "#,
    );
}

#[test]
fn a_stored_range_replaces_its_destination() {
    check_in_either_encoding(
        r#"
        ZADD z 1 a 2 b 3 c                   -> 3
        SET to text EX 100                   -> OK
        ZRANGESTORE to z 9 0 BYSCORE REV LIMIT 0 2 -> 2
        ZRANGE to 0 -1 WITHSCORES            -> ["b", "2", "c", "3"]
        TTL to                               -> -1
        ZRANGESTORE z z 0 0                  -> 1
        ZRANGE z 0 -1                        -> ["a"]
        ZRANGESTORE to none 0 -1             -> 0
        EXISTS to                            -> 0
        "#,
    );
}

#[test]
fn pops_take_from_the_first_key_that_has_members() {
    check_in_either_encoding(
        r#"
        ZADD z 1 a 2 b 3 c 4 d 5 e 6 f 7 g 8 h 9 i -> 9
        ZPOPMIN z                  -> ["a", "1"]
        ZPOPMAX z 2                -> ["i", "9", "h", "8"]
        ZPOPMIN z 0                -> []
        ZPOPMIN z -1               -> -ERR value is out of range, must be positive
        ZPOPMIN z 1 1              -> -ERR syntax error
        BZPOPMIN none z 0          -> ["z", "b", "2"]
        BZPOPMAX z 0               -> ["z", "g", "7"]
        ZMPOP 2 none z MAX         -> ["z", [["f", "6"]]]
        BZMPOP 0 1 z MIN COUNT 9223372036854775807 -> ["z", [["c", "3"], ["d", "4"], ["e", "5"]]]
        EXISTS z                   -> 0
        ZPOPMAX z                  -> []
        ZMPOP 1 z MIN              -> nil[]
        ZMPOP 1 z LEFT             -> -ERR syntax error
        BZPOPMIN z 0.01            -> nil[]
        BZMPOP -1 1 z MIN          -> -ERR timeout is negative
        SET text t                 -> OK
        BZPOPMIN z text 0          -> -WRONGTYPE ...
        "#,
    );
}

#[test]
fn blocked_clients_are_served_in_turn() {
    let server = Server::start(&[]);
    let (mut writer, mut waiters) = (server.client(), Vec::new());
    for request in ["BZPOPMAX other z 0", "BZMPOP 0 1 z MIN COUNT 5"] {
        let mut waiter = server.client();
        waiter.send(request);
        waiters.push(waiter);
        eventually("the client blocks", || writer.info("blocked_clients").number() == waiters.len() as i64);
    }
    writer.check("ZADD z 1 a 2 b 3 c -> 3");
    assert_eq!(waiters[0].read().to_string(), r#"["z", "c", "3"]"#);
    assert_eq!(waiters[1].read().to_string(), r#"["z", [["a", "1"], ["b", "2"]]]"#);
}

#[test]
fn sorted_and_plain_sets_combine() {
    check_in_either_encoding(
        r#"
        ZADD x 1 a 2 b 3 7                   -> 3
        ZADD y 10 b 20 7 30 d                -> 3
        SADD numbers 7 8                     -> 2
        ZUNION 3 x y none WITHSCORES         -> ["a", "1", "b", "12", "7", "23", "d", "30"]
        ZUNION 2 x numbers AGGREGATE MIN     -> ["7", "8", "a", "b"]
        ZINTER 2 x y WEIGHTS 10 -1 AGGREGATE max WITHSCORES -> ["b", "20", "7", "30"]
        ZINTER 3 x y numbers WITHSCORES      -> ["7", "24"]
        ZINTER 2 x none                      -> []
        ZDIFF 2 y x WITHSCORES               -> ["d", "30"]
        ZINTERCARD 2 x y LIMIT 0             -> 2
        ZINTERCARD 2 x y LIMIT 1             -> 1
        ZUNIONSTORE all 3 x y numbers        -> 5
        ZINTERSTORE x 2 x numbers WEIGHTS 1 0.5 -> 1
        ZSCORE x 7                           -> "3.5"
        ZDIFF 3 all x y                      -> ["8", "a"]
        ZDIFFSTORE all 2 all all             -> 0
        EXISTS all                           -> 0
        "#,
    );
}

#[test]
fn combining_infinities_never_gives_nan() {
    check(
        r#"
        ZADD up inf m                        -> 1
        ZADD down -inf m                     -> 1
        ZUNION 2 up down WITHSCORES          -> ["m", "0"]
        ZUNION 1 up WEIGHTS 0 WITHSCORES     -> ["m", "0"]
        ZINTER 2 up down WEIGHTS 1 0 WITHSCORES -> ["m", "0"]
        ZINTER 2 up down WEIGHTS 1 0 AGGREGATE MIN WITHSCORES -> ["m", "inf"]
        "#,
    );
}

#[test]
fn a_faulty_combination_is_refused() {
    check(
        r#"
        ZUNION 0 x                           -> -ERR at least 1 input key is needed for 'zunion' command
        ZINTER 9223372036854775807 x         -> -ERR syntax error
        ZUNION 2 x y WEIGHTS 1               -> -ERR syntax error
        ZUNION 1 x WEIGHTS nan               -> -ERR weight value is not a float
        ZUNION 1 x AGGREGATE MEAN            -> -ERR syntax error
        ZDIFF 1 x WEIGHTS 1                  -> -ERR syntax error
        ZUNIONSTORE to 1 x WITHSCORES        -> -ERR syntax error
        ZINTERCARD 1 x LIMIT -1              -> -ERR LIMIT can't be negative
        SET text t                           -> OK
        ZINTER 2 x text nonsense             -> -WRONGTYPE ...
        "#,
    );
}

#[test]
fn random_members_repeat_only_for_a_negative_count() {
    check_in_either_encoding(
        r#"
        ZRANDMEMBER z                        -> nil
        ZRANDMEMBER z -3                     -> []
        ZADD z 1 a                           -> 1
        ZRANDMEMBER z                        -> "a"
        ZRANDMEMBER z -2 WITHSCORES          -> ["a", "1", "a", "1"]
        ZADD z 2 b                           -> 1
        ZRANDMEMBER z 9223372036854775807    ~> ["a", "b"]
        ZRANDMEMBER z -9223372036854775807 WITHSCORES -> -ERR value is out of range
        "#,
    );
}

#[test]
fn resp3_has_doubles_and_pairs() {
    check(
        r#"
        HELLO 3                    -> %[...
        ZADD z 1.5 a 2 b 3 c 4 d   -> 4
        ZSCORE z a                 -> ,1.5
        ZRANK z b WITHSCORE        -> [1, ,2]
        ZRANGE z 0 1 WITHSCORES    -> [["a", ,1.5], ["b", ,2]]
        ZSCAN z 0 MATCH a          -> ["0", ["a", "1.5"]]
        ZPOPMIN z                  -> ["a", ,1.5]
        ZPOPMIN z 1                -> [["b", ,2]]
        BZPOPMAX z 0               -> ["z", "d", ,4]
        ZUNION 1 z WITHSCORES      -> [["c", ,3]]
        ZRANDMEMBER z 1 WITHSCORES -> [["c", ,3]]
        "#,
    );
}

/// Members `m0`, `m1` and so on, each scoring its number, added out of order.
fn fill(client: &mut Client, count: usize) {
    client.pipeline((0..count).map(|index| format!("ZADD z {0} m{0}", index * 7919 % count)));
}

#[test]
fn a_large_set_keeps_its_ranks() {
    let server = Server::start(&[]);
    let mut client = server.client();
    fill(&mut client, 10_000);
    client.check(
        r#"
        ZRANK z m7777                        -> 7777
        ZREMRANGEBYSCORE z 100 (9000         -> 8900
        ZRANGE z 99 100                      -> ["m99", "m9000"]
        ZINCRBY z 9500.5 m0                  -> "9500.5"
        ZREVRANK z m0                        -> 499
        ZRANGEBYSCORE z 50 inf LIMIT 550 3   -> ["m9500", "m0", "m9501"]
        "#,
    );
}

#[test]
fn a_scan_meets_every_member() {
    let server = Server::start(&[]);
    let mut client = server.client();
    fill(&mut client, 1000);
    let (mut cursor, mut seen) = (0, BTreeSet::new());
    loop {
        let reply = client.call(&format!("ZSCAN z {cursor} COUNT 50 NOSCORES"));
        cursor = reply.items()[0].number();
        seen.extend(reply.items()[1].items().iter().map(Reply::text));
        if cursor == 0 {
            break;
        }
    }
    assert_eq!(seen, (0..1000).map(|number| format!("m{number}")).collect());
}

#[test]
fn a_large_result_keeps_the_sign_of_a_zero() {
    check(
        r#"
        CONFIG SET zset-max-listpack-entries 1   -> OK
        ZADD a -1 x 2 y                          -> 2
        ZUNIONSTORE b 1 a WEIGHTS 0              -> 2
        ZSCORE b x                               -> "-0"
        "#,
    );
}
