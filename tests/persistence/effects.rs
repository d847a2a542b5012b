//! What each write puts in the AOF.

use keelkv_resp::{Limits, Parsed, Progress, parse_request, quote};

use crate::fixtures::*;
use crate::support::{Client, Server};

/// A server, and how much of its increment has been looked at.
struct Watched {
    server: Server,
    client: Client,
    seen_bytes: usize,
}

impl Watched {
    fn start(flags: &[&str]) -> Self {
        let server = Server::start(&aof_on_with(flags));
        let mut watched = Self { client: server.client(), server, seen_bytes: 0 };
        watched.check("SET first 1 => SELECT 0; SET first 1 \n DEL first => same");
        watched
    }

    /// The commands logged since the last look, with `; ` between them.
    fn news(&mut self) -> String {
        let (file, mut commands) = (self.server.folder.read(INCREMENT), Vec::new());
        let limits = Limits { bulk_bytes: 1 << 20, is_authenticated: true };
        let spell = |word: &&[u8]| {
            if word.iter().all(u8::is_ascii_graphic) { word.escape_ascii().to_string() } else { quote(word) }
        };
        while self.seen_bytes < file.len() {
            let mut words = Vec::new();
            let parsed = parse_request(&file[self.seen_bytes..], Progress::default(), limits, &mut words);
            let Ok(Parsed::Array { length }) = parsed else { panic!("no command at byte {}", self.seen_bytes) };
            commands.push(words.iter().map(spell).collect::<Vec<_>>().join(" "));
            self.seen_bytes += length;
        }
        commands.join("; ")
    }

    /// Runs lines of `requests => effects`. The effects may be `same` or `nothing`, and `DEADLINE` is that of `k`.
    #[track_caller]
    fn check(&mut self, lines: &str) {
        for line in lines.lines().map(str::trim).filter(|line| !line.is_empty()) {
            let (requests, effects) = line.split_once(" => ").unwrap();
            let replies = self.client.pipeline(requests.trim().split("; ").map(String::from));
            let expected = match effects {
                "same" => requests.trim().to_owned(),
                "nothing" => String::new(),
                _ if effects.contains("DEADLINE") => {
                    effects.replace("DEADLINE", &self.client.call("PEXPIRETIME k").text())
                }
                _ => effects.to_owned(),
            };
            assert_eq!(self.news(), expected, "{requests} gave {replies:?}");
            let is_mistyped = |text: String| text.starts_with("-ERR") && !text.contains("not an integer");
            assert!(!replies.iter().any(|reply| is_mistyped(reply.text())), "{requests} gave {replies:?}");
        }
    }
}

#[track_caller]
fn check(lines: &str) {
    let mut watched = Watched::start(&[]);
    watched.check(lines);
    assert_survives_a_kill(&mut watched.server);
}

#[test]
fn streams_are_logged_with_their_ids_exact_trims_and_deliveries() {
    check(
        "
        CONFIG SET stream-node-max-entries 2       => nothing
        XADD x 1-* a 1; XADD x MAXLEN 5 1-* a 2    => XADD x 1-0 a 1; XADD x 1-1 a 2
        XADD x MAXLEN ~ 1 LIMIT 9 2 a 3            => XADD x MAXLEN = 1 2-0 a 3
        XADD x 3-0 a 4; XADD x 4-0 a 5             => same
        XTRIM x MINID ~ 3                          => nothing
        XTRIM x MINID ~ 4                          => XTRIM x MAXLEN = 1
        XGROUP CREATE x g 0                        => same
        XAUTOCLAIM x g c 0 -                       => XGROUP CREATECONSUMER x g c
        XREADGROUP GROUP g c NOACK STREAMS x >     => XGROUP SETID x g 4-0 ENTRIESREAD 5
        XREADGROUP GROUP g c STREAMS x >           => nothing
        XCLAIM x g c 0 4 FORCE TIME 7              => XCLAIM x g c 0 4-0 TIME 7 RETRYCOUNT 2 FORCE JUSTID
        XDEL x 4; XCLAIM x g c 0 4                 => XDEL x 4; XACK x g 4-0
        ",
    );
}

#[test]
fn a_script_is_logged_as_its_writes() {
    // Not replayed, since its last write is left out on purpose.
    Watched::start(&[]).check(
        r#"
        EVAL "return redis.call('GET', 'k')" 0 => nothing
        EVAL "redis.call('SETEX', 'k', 100, 'v')" 0 => SET k v PXAT DEADLINE
        EVAL "redis.call('INCR', 'a') redis.call('INCR', 'b') redis.call('LPOP', 'a')" 0 => MULTI; INCR a; INCR b; EXEC
        MULTI; INCR a; EVAL "redis.call('INCR', 'b')" 0; EXEC => MULTI; INCR a; INCR b; EXEC
        EVAL "redis.call('INCR', 'a') redis.set_repl(redis.REPL_NONE) redis.call('INCR', 'b')" 0 => INCR a
        "#,
    );
}

#[test]
fn deadlines_are_absolute() {
    check(
        "
        SET k v EX 100             => SET k v PXAT DEADLINE
        SET k v PX 200000 XX GET   => SET k v PXAT DEADLINE
        SET k v EXAT 9999999999    => SET k v PXAT 9999999999000
        SETEX k 300 v              => SET k v PXAT DEADLINE
        PSETEX k 400000 v          => SET k v PXAT DEADLINE
        SET k w KEEPTTL            => same
        EXPIRE k 500               => PEXPIREAT k DEADLINE
        PEXPIRE k 600000 GT        => PEXPIREAT k DEADLINE
        EXPIREAT k 9999999999      => PEXPIREAT k 9999999999000
        PERSIST k                  => same
        GETEX k EX 700             => PEXPIREAT k DEADLINE
        GETEX k PERSIST            => PERSIST k
        GETEX k PX 800000          => PEXPIREAT k DEADLINE
        ",
    );
}

#[test]
fn a_rate_limit_is_logged_as_its_string() {
    let mut watched = Watched::start(&[]);
    watched.client.check("CL.THROTTLE k 0 1 1000 -> [0, 1, 0, -1, 1000]");
    let [value, deadline] = ["GET k", "PEXPIRETIME k"].map(|request| watched.client.call(request).text());
    assert_eq!(watched.news(), format!("SET k {value} PXAT {deadline}"));
    watched.check("CL.THROTTLE k 0 1 1000; CL.THROTTLE k 0 1 1000 0 => nothing");
    assert_survives_a_kill(&mut watched.server);
}

#[test]
fn a_deadline_in_the_past_is_a_deletion() {
    check(
        "
        MSET a 1 b 2 c 3 d 4  => same
        EXPIRE a -1           => UNLINK a
        PEXPIREAT b 1         => UNLINK b
        GETEX c EXAT 1        => UNLINK c
        SET d v PXAT 1        => UNLINK d
        SET e v PXAT 1        => nothing
        ",
    );
}

#[test]
fn strings_and_floats_are_logged_by_their_results() {
    check(
        "
        GETSET k 1               => SET k 1
        SET k 2 GET              => SET k 2
        GETDEL k                 => DEL k
        SET k 1.5 NX EX 100      => SET k 1.5 PXAT DEADLINE
        INCRBYFLOAT k 0.25       => SET k 1.75 KEEPTTL
        HINCRBYFLOAT h f 1e2     => HSET h f 100
        HINCRBYFLOAT h f -0.5    => HSET h f 99.5
        INCRBY n 5; APPEND n 0   => same
        ",
    );
}

#[test]
fn bits_and_estimates_are_logged_when_they_change() {
    check(
        "
        SETBIT b 7 1; PFADD p x y z       => same
        SETBIT b 7 1; PFADD p x           => nothing
        BITFIELD b GET u8 0 SET u1 7 1    => nothing
        PFCOUNT p                         => same
        PFCOUNT p; PFDEBUG ENCODING p     => nothing
        PFDEBUG TODENSE p                 => same
        ",
    );
}

#[test]
fn a_stored_search_for_places_is_logged_by_its_result() {
    check(
        "
        GEOADD g 0 0 a 9 9 b                => same
        GEORADIUS g 0 0 1 km                => nothing
        GEORADIUS g 0 0 1 km STORE d        => MULTI; DEL d; ZADD d 3377699720527872 a; EXEC
        GEORADIUS g 5 5 1 km STORE d        => UNLINK d
        GEORADIUS g 5 5 1 km STORE d        => nothing
        ",
    );
}

#[test]
fn spop_names_what_it_took() {
    let mut watched = Watched::start(&[]);
    watched.check("SADD s a b c d e f => same");
    let one = watched.client.call("SPOP s").text();
    assert_eq!(watched.news(), format!("SREM s {one}"));
    let two = watched.client.call("SPOP s 2").texts();
    assert_eq!(watched.news(), format!("SREM s {}", two.join(" ")));
    watched.check("SPOP s 0 => nothing \n SPOP s 3 => UNLINK s");
}

#[test]
fn pops_and_moves_name_the_key_they_used_and_never_block() {
    check(
        "
        RPUSH l a b c d e f g h i          => same
        BLPOP none l 0                     => LPOP l
        BRPOP none l 0                     => RPOP l
        BLMOVE l m LEFT RIGHT 0            => LMOVE l m LEFT RIGHT
        BRPOPLPUSH l m 0                   => RPOPLPUSH l m
        LMPOP 2 none l LEFT COUNT 2        => LPOP l 2
        BLMPOP 0 2 none l RIGHT COUNT 50   => RPOP l 3
        ZADD z 1 a 2 b 3 c 4 d 5 e 6 f     => same
        BZPOPMIN none z 0                  => ZPOPMIN z
        BZPOPMAX none z 0                  => ZPOPMAX z
        ZMPOP 2 none z MIN                 => ZPOPMIN z 1
        BZMPOP 0 2 none z MAX COUNT 50     => ZPOPMAX z 3
        BLPOP none 0.001                   => nothing
        ",
    );
}

#[test]
fn a_woken_client_is_logged_after_the_write_that_woke_it() {
    for (request, write, effects) in [
        ("BLPOP k 0", "RPUSH k a b", "LPOP k"),
        ("BLMOVE k to RIGHT LEFT 0", "RPUSH k a b", "LMOVE k to RIGHT LEFT"),
        ("BZPOPMAX k 0", "MULTI; ZADD k 1 a; ZADD k 2 b; EXEC", "ZPOPMAX k"),
    ] {
        let mut watched = Watched::start(&[]);
        let mut waiter = watched.server.client();
        waiter.send(request);
        watched.client.await_info("blocked_clients", 1);
        watched.check(&format!("{write} => {write}; {effects}"));
        assert_survives_a_kill(&mut watched.server);
    }
}

#[test]
fn restore_has_an_absolute_deadline() {
    let mut watched = Watched::start(&[]);
    watched.check("SET model v => same");
    let payload = watched.client.call("DUMP model");
    watched.check(&format!(
        "
        RESTORE k 0 {payload}                             => same
        RESTORE k 100000 {payload} REPLACE                => RESTORE k DEADLINE {payload} REPLACE ABSTTL
        RESTORE k 9999999999000 {payload} ABSTTL REPLACE  => same
        RESTORE model 1 {payload} ABSTTL REPLACE          => UNLINK model
        RESTORE model 1 {payload} ABSTTL                  => nothing
        "
    ));
    assert_survives_a_kill(&mut watched.server);
}

#[test]
fn writes_that_change_nothing_are_not_logged() {
    check(
        "
        SET k v; SADD s a; ZADD z 1 a; RPUSH l a; HSET h f v   => same
        GET k; GETEX k; GETEX k PERSIST; PERSIST k; SORT l ALPHA => nothing
        SET k w NX; SET none w XX; SETNX k w; MSETNX k w x y   => nothing
        DEL none; UNLINK none; GETDEL none; EXPIRE none 5      => nothing
        EXPIRE k 5 XX; RENAMENX k s; COPY k s; MOVE none 1     => nothing
        SADD s a; SREM s b; SPOP none; SMOVE s t b             => nothing
        ZADD z 1 a; ZADD z NX 2 a; ZREM z b; ZPOPMIN none      => nothing
        ZREMRANGEBYSCORE z 5 6; SINTERSTORE to s none          => nothing
        LPOP none; LPUSHX none a; LREM l 0 b; LPOP l 0         => nothing
        LINSERT l BEFORE b c; HDEL h g; HSETNX h f w           => nothing
        INCR k; LPUSH k a                                      => nothing
        SELECT 1; FLUSHDB                                      => same
        ",
    );
}

#[test]
fn several_effects_of_one_request_are_a_transaction() {
    check(
        "
        MULTI; SET a 1; GET a; SETEX k 100 v; EXEC   => MULTI; SET a 1; SET k v PXAT DEADLINE; EXEC
        MULTI; GET a; INCR a; DEL none; EXEC         => INCR a
        MULTI; GET a; EXEC                           => nothing
        MULTI; INCR a; DISCARD                       => nothing
        MULTI; INCR a; INCR k; INCR b; EXEC          => MULTI; INCR a; INCR b; EXEC
        WATCH a; INCR a; MULTI; INCR b; EXEC         => INCR a
        MULTI; BLPOP none 0; EXEC                    => nothing
        ",
    );
}

#[test]
fn select_is_logged_when_a_write_needs_it() {
    check(
        "
        SELECT 3; GET a; SELECT 0; SET a 0              => SET a 0
        SELECT 5; SET a 5; SET b 5                      => same
        MULTI; INCR a; SELECT 6; INCR a; EXEC; INCR a   => same
        MOVE a 7; SWAPDB 7 0                            => same
        ",
    );
}

#[test]
fn expiry_is_a_deletion_before_whatever_found_it() {
    let mut watched = Watched::start(&[]);
    watched.client.check("DEBUG SET-ACTIVE-EXPIRE 0 -> OK");
    watched.client.pipeline(["read", "written", "eager", "forgotten"].map(|key| format!("SET {key} 5 PX 10")));
    watched.client.let_pass_ms(10);
    watched.news();
    watched.check(
        "
        GET read                                       => UNLINK read
        INCR written                                   => MULTI; UNLINK written; INCR written; EXEC
        CONFIG SET lazyfree-lazy-expire no; GET eager  => DEL eager
        ",
    );
    watched.client.check("SELECT 4 -> OK \n DEBUG SET-ACTIVE-EXPIRE 1 -> OK");
    watched.client.await_info("expired_keys", 4);
    assert_eq!(watched.news(), "DEL forgotten");
    assert_survives_a_kill(&mut watched.server);
}

#[test]
fn eviction_is_a_deletion() {
    let mut watched = Watched::start(&["--maxmemory-policy", "volatile-random"]);
    watched.check("SELECT 2; SET k v PXAT 9999999999000; SELECT 0; SET kept v => same");
    watched.client.check("CONFIG SET maxmemory 1 -> OK");
    watched.client.await_info("evicted_keys", 1);
    watched.check("SET refused v => SELECT 2; UNLINK k");
    assert_survives_a_kill(&mut watched.server);
}

#[test]
fn conditional_writes_are_logged_as_plain_ones() {
    check(
        "
        SET k 1; SET k 2 IFEQ 1                     => SET k 1; SET k 2
        SET k 3 IFEQ 1; DELIFEQ k 1                 => nothing
        DELIFEQ k 2                                 => DEL k
        MSETEX 2 j 1 k 2 NX EX 1000                 => MULTI; SET j 1 PXAT DEADLINE; SET k 2 PXAT DEADLINE; EXEC
        HSETEX h FNX KEEPTTL FIELDS 2 a 1 b 2       => HSET h a 1 b 2
        HGETDEL h FIELDS 2 a none                   => HDEL h a
        ",
    );
}

#[test]
fn field_deadlines_are_absolute_and_expiry_is_hdel() {
    let mut watched = Watched::start(&[]);
    watched.check(
        "
        HSETEX h NX EXAT 9000000000 FIELDS 2 a 1 b 2  => HSETEX h PXAT 9000000000000 FIELDS 2 a 1 b 2
        HEXPIREAT h 8000000000 LT FIELDS 2 a none     => HPEXPIREAT h 8000000000000 FIELDS 1 a
        HEXPIRE h 5 NX FIELDS 1 a                     => nothing
        HINCRBYFLOAT h a 0.5                          => HSETEX h KEEPTTL FIELDS 1 a 1.5
        HGETEX h PERSIST FIELDS 2 a a                 => HPERSIST h FIELDS 1 a
        HEXPIRE h 0 FIELDS 1 b                        => HDEL h b
        ",
    );
    watched.client.check("HSETEX h PX 1 FIELDS 1 c 3 -> 1");
    watched.client.await_info("expired_fields", 2);
    assert!(watched.news().ends_with("FIELDS 1 c 3; HDEL h c"));
    assert_survives_a_kill(&mut watched.server);
}
