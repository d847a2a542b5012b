//! Sends the same random commands to keelkv and to a real server, and compares the replies.
//!
//! ```sh
//! KEELKV_PEER=valkey-server cargo test --test differential -- --ignored
//! ```
//!
//! `KEELKV_SEEDS=500` runs longer.

mod support;

use fastrand::Rng;
use support::{Client, Reply, Server};

const ROUNDS_A_SEED: usize = 20;
const COMMANDS_A_ROUND: usize = 300;

// In a template, a word in lower case is drawn by `draw`, `[...]` is optional, `{...}` repeats, and `a|b` is a choice.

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
    "MULTI",
];

const STRINGS: &[&str] = &[
    "SET key text [NX|XX] [GET] [KEEPTTL]",
    "SET key text EXAT|PXAT deadline",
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
    "HGET|HEXISTS|HSTRLEN key text",
    "HLEN|HGETALL|HKEYS|HVALS key",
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

/// Their replies follow the order of a hash table.
const UNORDERED: &[&str] = &["KEYS", "HGETALL", "HKEYS", "HVALS", "SMEMBERS", "SINTER", "SUNION", "SDIFF"];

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
        "bound" => "0 1 (1 2.5 (3 -inf +inf (-inf x",
        "deadline" => "1 9000000000000 9000000000500 9100000000000",
        "database" => "0 0 0 1 16",
        "pattern" => r"* k? k[0-4] k[^1]* *1 k\1",
        choices => return random.choice(choices.split('|').collect::<Vec<_>>()).unwrap().to_owned(),
    };
    random.choice(choices.split(' ').collect::<Vec<_>>()).unwrap().to_owned()
}

fn expand(template: &str, random: &mut Rng) -> String {
    let Some(start) = template.find(['[', '{']) else {
        return template.split_whitespace().map(|word| draw(word, random) + " ").collect();
    };
    let end = template.find([']', '}']).unwrap();
    let times = if template[start..].starts_with('[') { 0..2 } else { 1..6 };
    let middle: String = (0..random.u8(times)).map(|_| expand(&template[start + 1..end], random)).collect();
    expand(&template[..start], random) + &middle + &expand(&template[end + 1..], random)
}

/// Leaves out what the two may rightly differ in.
fn comparable(request: &str, reply: Reply) -> String {
    let reply =
        if UNORDERED.iter().any(|name| request.starts_with(&format!("{name} "))) { reply.sorted() } else { reply };
    // Redis 7.2 wrote "must between", and its successors have mended that.
    reply.to_string().replace("must be between", "must between")
}

fn compare(clients: &mut [Client; 2], request: &str, history: &mut Vec<String>) {
    clients.iter_mut().for_each(|client| client.send(request));
    let [ours, theirs] = clients.each_mut().map(|client| comparable(request, client.read()));
    history.push(format!("{request} -> {ours}"));
    assert!(ours == theirs, "{}\nbut the peer gave {theirs}", history[history.len().saturating_sub(15)..].join("\n"));
}

#[test]
#[ignore = "needs a Valkey or Redis server, named by KEELKV_PEER"]
fn random_commands_get_the_same_replies() {
    let peer = std::env::var_os("KEELKV_PEER").expect("KEELKV_PEER names a server binary");
    let servers = [Server::start(&[]), Server::start_program(peer, &["--save", ""])];
    for seed in 0..std::env::var("KEELKV_SEEDS").map_or(6, |seeds| seeds.parse().unwrap()) {
        let (mut random, mut history) = (Rng::with_seed(seed), vec![format!("seed {seed}")]);
        let mut clients = servers.each_ref().map(Server::client);
        let entries = ["1", "4", "128"][seed as usize % 3];
        for client in &mut clients {
            client.call(&format!("HELLO {}", 2 + seed % 2));
            for limit in [
                "hash-max-listpack-entries",
                "set-max-intset-entries",
                "set-max-listpack-entries",
                "zset-max-listpack-entries",
                "list-max-listpack-size",
            ] {
                client.check(&format!("CONFIG SET {limit} {entries} -> OK"));
            }
        }
        for _ in 0..ROUNDS_A_SEED {
            compare(&mut clients, "FLUSHALL", &mut history);
            run_round(&mut clients, &mut random, &mut history);
            compare(&mut clients, "DEBUG DIGEST", &mut history);
        }
    }
}

/// Mostly commands of one type, or nearly every reply would be `WRONGTYPE`.
fn run_round(clients: &mut [Client; 2], random: &mut Rng, history: &mut Vec<String>) {
    let types = [STRINGS, LISTS, HASHES, SETS, SORTED_SETS];
    let usual = random.choice(types).unwrap();
    for _ in 0..COMMANDS_A_ROUND {
        let templates = match random.u8(..30) {
            0 => random.choice(types).unwrap(),
            1..5 => ANY_TYPE,
            _ => usual,
        };
        let request = expand(random.choice(templates).unwrap(), random);
        compare(clients, &request, history);
        if request == "MULTI " {
            for template in ["RPUSH key text", "BLPOP|BZPOPMIN {key} 0", "BRPOPLPUSH key key 0", "INCR key [x]", "EXEC"]
            {
                compare(clients, &expand(template, random), history);
            }
        }
    }
}
