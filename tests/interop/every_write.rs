//! A history in which every write command has an effect that lasts.

use crate::support::{Reply, Server};

/// `PAYLOAD` stands for a list, as the server dumps it, and `LIBRARIES` for its dump of `LIBRARY`.
const HISTORY: &str = "
    SET gone v; FLUSHALL; SELECT 9; SET gone v; FLUSHDB; SET swapped v; SWAPDB 9 10; SELECT 0
    SET s1 v; SET s2 v NX GET EX 100000; SET s2 w XX KEEPTTL; SET s3 v PX 100000000; SET s4 v EXAT 9000000000
    SET s5 v; SET s5 w PXAT 1; SETEX s6 100000 v; PSETEX s7 100000000 v; SETNX s8 v; GETSET s8 w
    MSET m1 1 m2 2 m3 3 m4 4 m5 5 m6 6 m7 7; MSETNX m8 8 m9 9; APPEND m1 0; SETRANGE m2 5 x; GETDEL m3; DEL m4; UNLINK m5
    INCR n; INCRBY n 70; DECR n; DECRBY n 5; EXPIRE n 100000; INCRBYFLOAT n 0.1
    MSET g1 v g2 v g3 v; GETEX g1 EX 100000; GETEX g2 PXAT 1; GETEX g3 PX 100000000; GETEX g3 PERSIST
    MSET e1 v e2 v e3 v e4 v e5 v; PEXPIRE e1 100000000 NX; EXPIREAT e2 9000000000; PEXPIREAT e3 9000000000001
    EXPIRE e3 100000 LT; EXPIRE e4 -1; EXPIRE e5 100000; PERSIST e5
    RENAME m6 renamed; RENAMENX e1 e6; COPY e2 copied DB 4; COPY e2 m7 REPLACE; MOVE s3 5
    RPUSH l a b c d e f g h i j k l m n o p q r s t; LPUSH l z; LPUSHX l y; RPUSHX l u; LINSERT l AFTER j jj; LSET l 12 set
    LREM l 1 k; LTRIM l 1 -2; LPOP l; RPOP l 2; LMPOP 2 none l LEFT COUNT 2; LMOVE l l2 LEFT RIGHT; RPOPLPUSH l l2
    BLPOP none l 0; BRPOP l 0; BLMOVE l l2 RIGHT LEFT 0; BRPOPLPUSH l l2 0; BLMPOP 0 2 none l RIGHT COUNT 2
    SORT l ALPHA DESC STORE sorted
    HSET h a 1 b 2 c 3; HMSET h d 4; HSETNX h e 5; HINCRBY h a 10; HDEL h c; HINCRBYFLOAT h b 0.1
    SADD t a b c d e f g h i j; SREM t a; SMOVE t t2 b; SADD t2 c d; SINTERSTORE t3 t t2; SUNIONSTORE t4 t t2
    SDIFFSTORE t5 t t2; SPOP t; SPOP t 2; SPOP t4 8; SADD t6 1 2; SPOP t6 5
    ZADD z 1 a 2 b 3 c 4 d 5 e 6 f 7 g 8 h 9 i 10 j 11 k 12 l 13 m 14 n 15 o 16 p; ZADD z GT INCR 0.5 h; ZINCRBY z 0.25 g
    ZADD z2 0 g 0 h 0 x 0 y; ZUNIONSTORE z3 2 z z2 WEIGHTS 2 1; ZINTERSTORE z4 2 z z2; ZDIFFSTORE z5 2 z z2; ZRANGESTORE z6 z 1 3
    ZREM z a; ZPOPMIN z; ZPOPMAX z 2; ZMPOP 2 none z MIN COUNT 2; BZPOPMIN z 0; BZPOPMAX none z 0; BZMPOP 0 1 z MAX COUNT 2
    ZREMRANGEBYRANK z 0 0; ZREMRANGEBYSCORE z 11 11; ZREMRANGEBYLEX z2 [x +
    XADD x 1 a 1; XADD x 2-* a 2; XADD x 3 b 3; XADD x 4 a 4; XADD x 5 a 5; XADD x MAXLEN ~ 9 * a 6; XADD x MINID 2 * a 7
    XGROUP CREATE x g 0; XGROUP CREATE x gone $; XGROUP DESTROY x gone; XGROUP CREATE x2 g $ MKSTREAM; XGROUP SETID x2 g 7
    XREADGROUP GROUP g c1 COUNT 4 STREAMS x >; XACK x g 2; XCLAIM x g c2 0 3; XDEL x 5; XAUTOCLAIM x g c3 0 4
    XGROUP CREATECONSUMER x g c4; XGROUP DELCONSUMER x g c2; XTRIM x MAXLEN 3; XSETID x2 9 ENTRIESADDED 5 MAXDELETEDID 8
    SET b1 xyz; SETBIT b1 9 0; BITFIELD b2 SET u12 3 1000 INCRBY i5 #4 -3; BITOP XOR b3 b1 b2; SET b4 v; BITOP NOT b4 b3
    PFADD p1 a b c; PFCOUNT p1; PFADD p2 c d; PFDEBUG TODENSE p2; PFMERGE p3 p1 p2; PFMERGE p4 p1
    GEOADD y 10 50 a 10.1 50 b 11 51 c; GEORADIUS y 10 50 20 km STORE y2; GEORADIUSBYMEMBER y c 900 km COUNT 2 STORE y3
    GEOSEARCHSTORE y4 y FROMLONLAT 10.5 50.5 BYBOX 200 200 km STOREDIST
    RESTORE r1 0 PAYLOAD; RESTORE r2 100000000 PAYLOAD IDLETIME 50; RESTORE m8 9000000000000 PAYLOAD ABSTTL REPLACE
    RESTORE m9 1 PAYLOAD ABSTTL REPLACE
    MULTI; INCR counted; SELECT 2; RPUSH queued a b c; BLPOP queued 0; SADD popped a b c; SPOP popped; SELECT 0; EXEC
    FUNCTION FLUSH; FUNCTION LOAD LIBRARY; FUNCTION DELETE lib; FUNCTION RESTORE LIBRARIES; FCALL push 1 pushed; EVAL SCRIPT 0
    SET touched 5 PX 1; SET untouched v PX 1
";

/// A line is run only by a server that has its first command. Redis 7.0 has none of these, and 8.0 only the hashes'.
const RECENT: &str = "
    MSETEX 2 n1 a n2 b NX EX 100000; MSETEX 1 n1 c KEEPTTL; SET n1 d IFEQ c; DELIFEQ n2 b
    HSETEX f EX 100000 FIELDS 4 a 1 b 2 c 3 d 4; HSETEX f FNX FIELDS 4 e 5 f 6 g 7 h 8; HSETEX f KEEPTTL FIELDS 1 a 9
    HGETDEL f FIELDS 1 b; HPERSIST f FIELDS 1 c; HINCRBYFLOAT f d 0.1; HGETEX f PX 100000000 FIELDS 1 e
    HEXPIRE f 200000 GT FIELDS 2 a c; HPEXPIRE f 0 FIELDS 1 f; HEXPIREAT f 9000000000 FIELDS 1 g
    HPEXPIREAT f 9000000000001 NX FIELDS 2 g h
";

const LIBRARY: &str =
    r##""#!lua name=lib\nredis.register_function('push', function(keys) redis.call('RPUSH', keys[1], 'a') end)""##;
const SCRIPT: &str = r#""redis.call('SET', 'drawn', math.random()) redis.call('EXPIRE', 'drawn', 100000)""#;

/// What a client waits with, and the write that serves it.
const WAITS: &[(&str, &str)] = &[
    ("BLPOP w1 0", "RPUSH w1 a b"),
    ("BLMOVE w2 w3 LEFT RIGHT 0", "RPUSH w2 a b"),
    ("BLMPOP 0 1 w4 RIGHT COUNT 2", "RPUSH w4 a b c"),
    ("BZPOPMIN w5 0", "ZADD w5 1 a 2 b"),
    ("BZMPOP 0 1 w6 MAX COUNT 2", "ZADD w6 1 a 2 b 3 c"),
    ("XREADGROUP GROUP g c BLOCK 0 STREAMS x2 >", "XADD x2 * a 1"),
];

fn requests() -> impl Iterator<Item = &'static str> {
    HISTORY.split([';', '\n']).map(str::trim).filter(|request| !request.is_empty())
}

fn command_of(request: &str) -> &str {
    request.split(' ').next().unwrap()
}

/// Whether a request is to the command or subcommand of this name.
fn is_to(request: &str, name: &str) -> bool {
    command_of(request).eq_ignore_ascii_case(name)
        || command_of(&request.replacen(' ', "|", 1)).eq_ignore_ascii_case(name)
}

/// Replaces the server's data.
pub fn run(server: &Server) {
    let (mut client, mut waiter) = (server.client(), server.client());
    client.call("RPUSH dumped a 1 b");
    let payload = client.call("DUMP dumped").to_string();
    client.call(&format!("FUNCTION LOAD {LIBRARY}"));
    let libraries = client.call("FUNCTION DUMP").to_string();
    for request in requests() {
        let request = request.replace("LIBRARY", LIBRARY).replace("SCRIPT", SCRIPT).replace("LIBRARIES", &libraries);
        let reply = client.call(&request.replace("PAYLOAD", &payload));
        assert!(!matches!(&reply, Reply::Line(text) if text.starts_with('-') || text == "0"), "{request}: {reply}");
    }
    for line in RECENT.lines().map(str::trim).filter(|line| !line.is_empty()) {
        if client.call(&format!("COMMAND INFO {}", command_of(line))).text() != "[nil]" {
            for request in line.split("; ") {
                let reply = client.call(request).text();
                assert!(!reply.starts_with('-') && reply != "0", "{request}: {reply}");
            }
        }
    }
    client.let_pass_ms(1);
    client.check("INCR touched -> 1");
    for (wait, write) in WAITS {
        waiter.send(wait);
        client.await_info("blocked_clients", 1);
        client.call(write);
        assert!(!waiter.read().text().starts_with('-'), "{wait}");
    }
}

#[test]
fn the_history_has_every_write_command() {
    let mut names = Server::start(&[]).client().call("COMMAND LIST FILTERBY ACLCAT write").texts();
    names.retain(|name| !requests().any(|request| is_to(request, name)));
    // The peers have these only from modules. `bloom.rs` covers the first, and the other is logged as a `SET`.
    names.retain(|name| !name.starts_with("bf.") && name != "cl.throttle");
    // It needs a second server, and is logged as removals.
    names.retain(|name| name != "migrate");
    // They are for a cluster's slots, and `tests/cluster` covers them.
    names.retain(|name| name != "restore-asking" && name != "cluster|flushslot");
    names
        .retain(|name| !RECENT.split([';', '\n']).any(|request| command_of(request.trim()).eq_ignore_ascii_case(name)));
    assert!(names.is_empty(), "{names:?}");
}
