//! Random requests, many of them wrong, on a few keys.
//!
//! In a template, a word in lower case is drawn by `draw`, `[...]` is optional, `{...}` repeats, and `a|b` is a choice.

use fastrand::Rng;

/// A deadline is this near at most, or else more than a day away.
pub const SOON_MS: i64 = 10;

/// Each type's commands whose replies depend on neither time nor chance.
pub const TYPES: [&[&str]; 9] = [STRINGS, BITMAPS, HYPERLOGLOGS, PLACES, LISTS, HASHES, SETS, SORTED_SETS, STREAMS];

const ANY_TYPE: &[&str] = &[
    "TYPE|PERSIST|EXPIRETIME|PEXPIRETIME key",
    "EXPIREAT|PEXPIREAT key deadline [NX|XX] [GT|LT]",
    "RENAME|RENAMENX key key",
    "COPY key key [DB database] [REPLACE]",
    "MOVE key database",
    "SELECT database",
    "SWAPDB database database",
    "KEYS pattern",
    "DBSIZE",
    "EVAL script 1 key text",
    "MULTI",
];

const STRINGS: &[&str] = &[
    "SET key text [NX|XX] [GET] [KEEPTTL]",
    "SET key text EXAT|PXAT deadline",
    "SET key count IFEQ count [GET] [KEEPTTL]",
    "DELIFEQ key count",
    "MSETEX 2|2|2|1 key text key text [NX|XX] [KEEPTTL] [PXAT 9000000000000]",
    "GET|STRLEN|GETDEL|INCR|DECR key",
    "GETEX key [PERSIST]",
    "GETSET|SETNX|APPEND key text",
    "MSET|MSETNX {key text}",
    "MGET|DEL|UNLINK|EXISTS|TOUCH {key}",
    "INCRBY|DECRBY key integer",
    "INCRBYFLOAT key float",
    "GETRANGE key index index",
    "SETRANGE key count text",
    "LCS key key [LEN|IDX] [WITHMATCHLEN] [MINMATCHLEN count]",
];

const BITMAPS: &[&str] = &[
    "SET key text",
    "GET key",
    "SETBIT|SETBIT|SETBIT key offset 0|1|1|2",
    "GETBIT key offset",
    "BITCOUNT key [index index]",
    "BITCOUNT key offset|index offset|index BIT|BYTE",
    "BITPOS key 0|1 [index] [index]",
    "BITPOS key 0|1|2 offset|index offset|index BIT|BYTE",
    "BITOP AND|OR|XOR|NOT key {key}",
    "BITOP NOT key key",
    "BITFIELD|BITFIELD_RO key {GET field_type offset|#1|#3}",
    "BITFIELD key {OVERFLOW WRAP|SAT|FAIL SET|INCRBY field_type offset|#1|#3 amount}",
    "BITFIELD key INCRBY field_type offset integer [GET field_type offset] [SET field_type offset integer]",
];

const HYPERLOGLOGS: &[&str] = &[
    "PFADD key [text]",
    "PFADD key {later}",
    "PFCOUNT|PFCOUNT|GET key",
    "PFCOUNT|PFMERGE {key}",
    "PFDEBUG ENCODING|DECODE|DECODE|TODENSE key",
];

// Redis orders places that are equally far in its own way once there are more than six.
const PLACES: &[&str] = &[
    "GEOADD key {position place}",
    "GEOADD key [NX|XX] [CH] {position place}",
    "GEOPOS|GEOHASH key {place}",
    "GEODIST key place place [unit]",
    "GEORADIUS|GEORADIUS_RO key position length unit [ASC|DESC] [COUNT count] [ANY] [WITHDIST] [WITHHASH]",
    "GEORADIUSBYMEMBER|GEORADIUSBYMEMBER_RO key place length km|mi [WITHCOORD] [COUNT count]",
    "GEORADIUS key position length unit [COUNT count] STORE|STOREDIST key",
    "GEOSEARCH key FROMLONLAT position BYBOX length length unit [ASC|DESC] [WITHCOORD] [WITHDIST]",
    "GEOSEARCH key FROMMEMBER place BYRADIUS length unit [COUNT count ANY]",
    "GEOSEARCHSTORE key key FROMMEMBER place BYBOX length length unit [DESC] [COUNT count] [STOREDIST]",
];

const LISTS: &[&str] = &[
    "LPUSH|RPUSH|LPUSH|RPUSH|LPUSHX|RPUSHX key {text}",
    "LPOP|RPOP key [index]",
    "LMPOP keys LEFT|RIGHT [COUNT count]",
    "LMOVE key key LEFT|RIGHT LEFT|RIGHT",
    "RPOPLPUSH key key",
    "LINSERT key BEFORE|AFTER text text",
    "LSET key near text",
    "LREM key index text",
    "LRANGE|LRANGE|LTRIM key index index",
    "LINDEX key near",
    "LLEN key",
    "LPOS key text [RANK index] [COUNT count] [MAXLEN count]",
    "SORT|SORT_RO key ALPHA [DESC] [LIMIT index index] [GET #] [GET k*]",
    "SORT key [BY k*] [DESC] [STORE key]",
];

const HASHES: &[&str] = &[
    "HSET|HMSET key {text text}",
    "HSETNX key text text",
    r#"HSET key a|"" b|"""#,
    "HINCRBY key text integer",
    "HINCRBYFLOAT key text float",
    "HDEL|HMGET key {text}",
    "HGETDEL key FIELDS 2 text text",
    "HGET|HEXISTS|HSTRLEN key text",
    "HLEN|HGETALL|HKEYS|HVALS key",
];

/// These are not in [`TYPES`], since servers' files and digests differ for data that has field deadlines.
pub const FIELD_DEADLINES: &[&str] = &[
    "HSET key {count text}",
    "HSETEX key [NX|XX] [FNX|FXX] [KEEPTTL] FIELDS 1 count text",
    "HSETEX key [FNX|FXX] EXAT|PXAT deadline FIELDS 2 count text count text",
    "HEXPIREAT|HPEXPIREAT key deadline [NX|XX] [GT|LT] FIELDS 3 count count count",
    "HGETEX key [EXAT|PXAT deadline] [PERSIST] FIELDS 2 count count",
    "HPERSIST|HGETDEL|HEXPIRETIME|HPEXPIRETIME key FIELDS 2 count count",
    "HPEXPIRETIME key FIELDS 10 0 1 2 3 4 5 6 7 8 9",
    "HINCRBY|HINCRBYFLOAT|HSETNX key count count",
    "HLEN|HGETALL key",
];

const SETS: &[&str] = &[
    "SADD|SADD|SADD|SREM|SMISMEMBER key {text}",
    "SMOVE key key text",
    "SISMEMBER key text",
    "SCARD|SMEMBERS key",
    "SINTER|SUNION|SDIFF {key}",
    "SINTERSTORE|SUNIONSTORE|SDIFFSTORE key {key}",
    "SINTERCARD keys [LIMIT count]",
];

const SORTED_SETS: &[&str] = &[
    "ZADD key {float text}",
    "ZADD key [NX|XX] [GT|LT] [CH] [INCR] {float text}",
    "ZINCRBY key float text",
    "ZREM|ZMSCORE key {text}",
    "ZSCORE key text",
    "ZRANK|ZREVRANK key text [WITHSCORE]",
    "ZCARD key",
    "ZCOUNT|ZREMRANGEBYSCORE key bound bound",
    "ZRANGE|ZREVRANGE key index index [WITHSCORES]",
    "ZRANGE key bound bound BYSCORE [REV] [LIMIT count index] [WITHSCORES]",
    "ZRANGEBYSCORE|ZREVRANGEBYSCORE key bound bound [WITHSCORES] [LIMIT count index]",
    "ZRANGESTORE key key index index [REV]",
    "ZREMRANGEBYRANK key index index",
    "ZPOPMIN|ZPOPMAX key [count]",
    "ZMPOP keys MIN|MAX [COUNT count]",
    "ZUNION|ZINTER keys AGGREGATE MIN|MAX [WITHSCORES]",
    "ZDIFF keys [WITHSCORES]",
    "ZDIFFSTORE key keys",
    "ZINTERCARD keys [LIMIT count]",
];

const STREAMS: &[&str] = &[
    "XADD key id {text text}",
    "XADD key next a text",
    "XADD key next a|b text",
    "XADD key [NOMKSTREAM] MAXLEN [=] count next a text",
    "XTRIM key MAXLEN index [LIMIT count]",
    "XTRIM key MINID id",
    "XDEL key {id}",
    "XLEN key",
    "XRANGE key -|-|edge +|edge [COUNT index]",
    "XREVRANGE key +|+|edge -|edge [COUNT index]",
    "XREAD [COUNT index] STREAMS key key id|$ id",
    "XSETID key id [ENTRIESADDED index] [MAXDELETEDID id]",
    "XGROUP CREATE key g|g|h 0|id|$ [MKSTREAM] [ENTRIESREAD index]",
    "XGROUP SETID key g 0|id|$ [ENTRIESREAD index]",
    "XGROUP CREATECONSUMER|DELCONSUMER key g c|d",
    "XGROUP DESTROY key h",
    "XREADGROUP GROUP g|g|h c|d [COUNT count] [NOACK] STREAMS key >",
    "XREADGROUP GROUP g c|d [COUNT count] STREAMS key key >|0 >|id",
    "XACK key g {id}",
    "XCLAIM key g c|d 0|999999 {id} [RETRYCOUNT index] [FORCE] [JUSTID] [LASTID id]",
    "XAUTOCLAIM key g c|d 0|999999 -|edge [COUNT count] [JUSTID]",
    "XPENDING key g",
    "XINFO GROUPS key",
];

/// Mostly a command of the `usual` type, or nearly every reply would be `WRONGTYPE`.
pub fn request(usual: &[&str], random: &mut Rng) -> String {
    let templates = match random.u8(..30) {
        0 => random.choice(TYPES).unwrap(),
        1..5 => ANY_TYPE,
        _ => usual,
    };
    expand(random.choice(templates).unwrap(), random)
}

/// How many seeds a test runs: `KEELKV_SEEDS`, or its `usual` number.
pub fn seed_count(usual: u64) -> u64 {
    std::env::var("KEELKV_SEEDS").map_or(usual, |seeds| seeds.parse().unwrap())
}

fn draw(kind: &str, random: &mut Rng) -> String {
    let edge_integers = "9223372036854775807 -9223372036854775807 9223372036854775808 4294967296 01 1.0 x";
    let choices = match kind {
        "key" => return format!("k{}", random.u8(..5)),
        "keys" => {
            let keys: Vec<String> = (0..random.u8(1..4)).map(|_| draw("key", random)).collect();
            return format!("{} {}", keys.len(), keys.join(" "));
        }
        "text" if random.u8(..30) == 0 => return "y".repeat(random.usize(40..90)),
        "text" if random.u8(..3) == 0 => r#"a b ab ba abc -1 -0 1.5 70000 5000000000 "\xff""#,
        "text" | "count" => return random.u8(..10).to_string(),
        // Valkey cuts the index of a small list to 32 bits, so `LSET` and `LINDEX` get only `near` ones.
        "index" | "integer" if random.u8(..15) == 0 => edge_integers,
        "index" | "integer" | "near" => return random.i8(-8..8).to_string(),
        "float" => "0 1 2 3 -1 0.1 0.25 -2.5 1e3 1e-5 1.5e20 123456.789 inf -inf x",
        "offset" => return random.i16(-2..200).to_string(),
        "field_type" => "u1 i1 u4 i5 u8 i8 u13 i32 u63 i63 i64 u64",
        "amount" => "0 1 -1 7 -9 100 255 -129 5000000000 4611686018427387904 -4611686018427387905 9223372036854775807",
        "place" => return format!("p{}", random.u8(..6)),
        "position" => return draw_position(random),
        "region" => return format!("{} {}", 12.0 * random.f64() - 6.0, 58.0 + 12.0 * random.f64()),
        "length" => "0 1 30 100 300 700 2000 5000 12000 50000",
        "unit" => "km km km km mi mi m ft yd",
        "bound" => "0 1 (1 2.5 (3 -inf +inf (-inf x",
        "deadline" => "1 9000000000000 9000000000500 9100000000000",
        "soon" => return random.i64(-1..=SOON_MS).to_string(),
        "later" => return random.u32(100_000_000..200_000_000).to_string(),
        "lexical" => "- + [1 (3 [7 [a (b",
        "id" | "edge" if random.u8(..30) == 0 => "x 1- 1-x 01-01 18446744073709551615 18446744073709551616",
        "edge" if random.bool() => return format!("({}", draw("id", random)),
        "id" | "edge" => "0 0-1 1 1-1 1-2 2 2-1 2-2 2-3 3 3-1",
        "next" => "1-* 2-* 2-* 3-*",
        "script" => {
            "return(redis.pcall([[GET]],KEYS[1])) return(redis.pcall([[RPUSH]],KEYS[1],ARGV[1],0.5)) \
             return{KEYS,ARGV,tonumber(ARGV[1])} return(cjson.encode(ARGV)) return(cmsgpack.pack(tonumber(ARGV[1]),KEYS))"
        }
        "database" => "0 0 0 1 16",
        "pattern" => r"* k? k[0-4] k[^1]* *1 k\1",
        choices if choices.contains('|') => {
            return draw(random.choice(choices.split('|').collect::<Vec<_>>()).unwrap(), random);
        }
        word => return word.to_owned(),
    };
    random.choice(choices.split(' ').collect::<Vec<_>>()).unwrap().to_owned()
}

/// Mostly in one region, so that searches find something, and sometimes at or past the edge of the map.
fn draw_position(random: &mut Rng) -> String {
    let (longitude, latitude) = (2.0 * random.f64() - 1.0, 2.0 * random.f64() - 1.0);
    match random.u8(..10) {
        0 => expand("180|-180|179.9|0|181 85.05112878|-85.05112878|84|0|0", random),
        1..4 => format!("{} {}", 180.0 * longitude, 85.0 * latitude),
        _ => format!("{} {}", 4.0 * longitude, 64.0 + 4.0 * latitude),
    }
}

pub fn expand(template: &str, random: &mut Rng) -> String {
    let Some(start) = template.find(['[', '{']) else {
        return template.split_whitespace().map(|word| draw(word, random) + " ").collect();
    };
    let end = template.find([']', '}']).unwrap();
    let times = if template[start..].starts_with('[') { 0..2 } else { 1..6 };
    let middle: String = (0..random.u8(times)).map(|_| expand(&template[start + 1..end], random)).collect();
    expand(&template[..start], random) + &middle + &expand(&template[end + 1..], random)
}
