//! [Templates](crate::support::random) that only these tests use.

pub const TRANSACTION: &[&str] =
    &["RPUSH key text", "BLPOP|BZPOPMIN {key} 0", "BRPOPLPUSH key key 0", "INCR key [x]", "EXEC"];

// A lexical range is defined only among equal scores, so `l0` and `l1` have no others. A sum has two terms, since the
// order of more would show in its last digit.
const SORTED_SETS: &[&str] = &[
    "ZADD l0|l1 {0 text}",
    "ZLEXCOUNT|ZLEXCOUNT|ZREMRANGEBYLEX l0|l1 lexical lexical|x",
    "ZRANGEBYLEX|ZREVRANGEBYLEX l0|l1 lexical lexical [LIMIT count index]",
    "ZRANGE l0|l1 lexical lexical BYLEX [REV] [LIMIT count index] [WITHSCORES]",
    "ZRANGESTORE l0|key l1 lexical lexical BYLEX [REV] [LIMIT count index]",
    "ZRANGESTORE key key bound bound BYSCORE [REV] [LIMIT count index]",
    "ZUNIONSTORE|ZINTERSTORE key 2 key key [WEIGHTS float float] [AGGREGATE SUM|MIN|MAX]",
    "ZUNION|ZINTER 2 key key [WEIGHTS float float] [AGGREGATE SUM|MIN|MAX] [WITHSCORES]",
    "SADD key {text}",
];

const STREAMS: &[&str] = &[
    "XINFO STREAM key",
    "XINFO STREAM key FULL [COUNT index]",
    "XINFO CONSUMERS key g|g|h",
    "XPENDING key g|g|h [IDLE 0|999999] -|-|edge +|+|edge index [c|d]",
];

const PLACES: &[&str] = &[
    "GEOSEARCH key BYPOLYGON 3 region region region ASC|DESC [COUNT count] [WITHDIST] [WITHCOORD]",
    "GEOSEARCH key BYPOLYGON 5|5|5|4|6 region region region region region",
    "GEOSEARCHSTORE key key BYPOLYGON 4 region region region region [COUNT count]",
];

/// More commands for one of the types.
pub fn further(usual: &[&str]) -> &'static [&'static str] {
    match usual[0].split(' ').next() {
        Some("ZADD") => SORTED_SETS,
        Some("XADD") => STREAMS,
        Some("GEOADD") => PLACES,
        _ => &[],
    }
}

/// For each type, writes to the first argument. Members come singly, since Valkey converts for those it is offered.
pub const GROWING_AND_SHRINKING: [&[&str]; 4] = [
    &["LPUSH|RPUSH key {text}", "LPOP|RPOP key [count]", "LTRIM key near near"],
    &["HSET|HSET|HSETNX key text text", "HDEL key {text}", "HINCRBY key count integer", "COPY key key REPLACE"],
    &["SADD key text", "SADD key count", "SADD key count", "SREM key {text}", "COPY key key REPLACE"],
    &["ZADD|ZINCRBY key count text", "ZPOPMIN key [count]", "ZUNIONSTORE|ZINTERSTORE|ZDIFFSTORE key keys"],
];
