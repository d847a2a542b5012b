//! What a plain client sends, on a cluster at rest.

use std::net::Shutdown;
use std::thread;

use crate::fixtures::{Site, scan};

#[test]
fn a_request_goes_to_its_keys_node() {
    let site = Site::start(3, 0);
    site.client().check(
        r#"
        SET a 1                -> OK
        RPUSH b x y            -> 2
        LRANGE b 0 -1          -> ["x", "y"]
        GET b                  -> -WRONGTYPE...
        RENAME a {a}2          -> OK
        OBJECT ENCODING {a}2   -> "int"
        XADD c 1-1 f v         -> "1-1"
        XREAD STREAMS c 0      -> [["c", [["1-1", ["f", "v"]]]]]
        XREAD STREAMS c d 0    -> -ERR Unbalanced...
        RENAME b c             -> -CROSSSLOT...
        MSETNX b 1 c 2         -> -CROSSSLOT...
        "#,
    );
    site.cluster.client(site.cluster.owner_of("a")).check(r#"GET {a}2 -> "1""#);
    assert_eq!(site.figure("proxy_redirects"), 0);
}

#[test]
fn pipelines_keep_their_order_and_share_links() {
    let site = Site::start(3, 0);
    let converse = |name: usize| {
        let requests =
            (0..3000).flat_map(|n| [format!("SET {name}:{n} {n}"), format!("ECHO {n}"), format!("INCR {name}:{n}")]);
        let replies = site.client().pipeline(requests);
        for (replies, n) in replies.chunks(3).zip(0..) {
            assert_eq!((replies[0].text(), replies[1].number(), replies[2].number()), ("OK".into(), n, n + 1));
        }
    };
    thread::scope(|scope| (0..8).for_each(|name| _ = scope.spawn(move || converse(name))));
    let mut clients: Vec<_> = (0..20).map(|_| site.client()).collect();
    clients.iter_mut().for_each(|client| client.check("EXISTS a b c -> 0"));
    assert!(site.figure("proxy_links") < 10);
}

#[test]
fn requests_for_many_keys_are_split() {
    let site = Site::start(3, 0);
    let mut client = site.client();
    client.check(
        r#"
        MSET a 1 b 2 c 3 {a}x 4 a 5 -> OK
        MGET c none a {a}x b a      -> ["3", nil, "5", "4", "2", "5"]
        EXISTS a b a none           -> 3
        TOUCH a b none              -> 2
        DEL a b a none              -> 2
        UNLINK c {a}x               -> 2
        MSET a 1 b                  -> -ERR wrong number of arguments for 'mset' command
        MSET a 1 b 2 c              -> -ERR wrong number of arguments for 'mset' command
        DBSIZE                      -> 0
        "#,
    );
    let numbers: Vec<_> = (0..5000).map(|n| n.to_string()).collect();
    client.check(&format!("MSET {} -> OK", numbers.iter().map(|n| format!("{n} {n} ")).collect::<String>()));
    assert_eq!(client.call(&format!("MGET {}", numbers.join(" "))).texts(), numbers);
}

#[test]
fn the_whole_keyspace_is_every_shard() {
    let site = Site::start(3, 0);
    let mut client = site.client();
    let keys: Vec<_> = (100..400).map(|n| format!("k{n}")).collect();
    client.pipeline(keys.iter().map(|key| format!("SET {key} v")));
    assert_eq!(scan(&mut client, "COUNT 7", || {}), keys);
    assert_eq!(scan(&mut client, "MATCH k2* TYPE string", || {}), keys[100..200]);
    assert_eq!(client.call("KEYS *").sorted().texts(), keys);
    assert!(keys.contains(&client.call("RANDOMKEY").text()));
    client.check(
        "
        DBSIZE         -> 300
        SCAN x         -> -ERR invalid cursor
        SCAN 0 COUNT 0 -> -ERR syntax error
        FLUSHALL NOW   -> -ERR syntax error
        FLUSHALL       -> OK
        RANDOMKEY      -> nil
        ",
    );
    site.on_every_node("DBSIZE -> 0");
}

#[test]
fn scripts_and_functions_are_loaded_on_every_shard() {
    let site = Site::start(3, 0);
    let mut client = site.client();
    let sha = client.call(r#"SCRIPT LOAD "return redis.call('INCR', KEYS[1])""#).text();
    client.check(r##"FUNCTION LOAD "#!lua name=l\nredis.register_function('f', function(k) return k[1] end)" -> "l""##);
    for key in (0..3).map(|node| site.cluster.key_on(node, "k")) {
        client.check(&format!("EVALSHA {sha} 1 {key} -> 1\nFCALL f 1 {key} -> \"{key}\""));
    }
    client.check(&format!("SCRIPT EXISTS {sha} none -> [1, 0]"));
    site.cluster.client(1).check("SCRIPT FLUSH -> OK");
    client.check(&format!(
        r#"
        SCRIPT EXISTS {sha}     -> [0]
        EVAL "return 7" 0       -> 7
        EVAL "return 7" 2 a b   -> -CROSSSLOT...
        SCRIPT KILL             -> -NOTBUSY...
        FUNCTION DELETE l       -> OK
        FUNCTION LIST           -> []
        "#
    ));
}

#[test]
fn a_slow_script_can_be_killed() {
    let site = Site::start_with(2, 0, &["--busy-reply-threshold", "10"], &[]);
    let (mut runner, mut killer) = (site.client(), site.client());
    killer.check("SCRIPT KILL -> -NOTBUSY...");
    runner.send(&format!(r#"EVAL "while true do end" 1 {}"#, site.cluster.key_on(1, "k")));
    crate::support::eventually("the script is killed", || killer.call("SCRIPT KILL").text() == "OK");
    runner.expect("-ERR Script killed...");
}

#[test]
fn what_clients_send_on_connecting_is_answered() {
    let site = Site::start(2, 0);
    let mut client = site.client();
    client.check(
        r#"
        CLIENT SETINFO lib-name tester -> OK
        CLIENT SETNAME me              -> OK
        CLIENT SETNAME "m e"           -> -ERR Client names cannot contain spaces...
        CLIENT GETNAME                 -> "me"
        SELECT 0                       -> OK
        SELECT 1                       -> -ERR DB index is out of range...
        PING                           -> PONG
        COMMAND GETKEYS SET k v        -> ["k"]
        CLUSTER SLOTS                  -> -ERR This instance has cluster support disabled
        HELLO 4                        -> -NOPROTO...
        HSET h f v                     -> 1
        HELLO 3                        -> %["server", "redis", "version", "7.2.4", "proto", 3, ...
        HGETALL h                      -> %["f", "v"]
        "#,
    );
    site.client().check(r#"HGETALL h -> ["f", "v"]"#);
    assert!(client.call("CLIENT INFO").text().contains("resp=3 lib-name=tester"));
    for (field, value) in [("redis_mode", "standalone"), ("loading", "0"), ("maxmemory_policy", "noeviction")] {
        assert_eq!(client.info(field).text(), value);
    }
    client.check(
        r#"
        RESET          -> RESET
        CLIENT GETNAME -> nil
        HGETALL h      -> ["f", "v"]
        QUIT           -> OK
        PING           -> (closed)
        "#,
    );
}

#[test]
fn what_it_cannot_do_is_refused_with_the_reason() {
    let site = Site::start(1, 0);
    site.client().check(
        "
        CONFIG SET maxmemory 1  -> -ERR the proxy does not support 'config|set': send it to a node
        SHUTDOWN                -> -ERR the proxy does not support 'shutdown'...
        WAIT 1 0                -> -ERR the proxy does not support 'wait'...
        CLIENT TRACKING on      -> -ERR the proxy does not support 'client|tracking'...
        MIGRATE h 1 k 0 0       -> -ERR the proxy does not support 'migrate'...
        SUBSCRIBE __keyevent@0__:del -> -ERR the proxy does not support keyspace notifications...
        NONSENSE                -> -ERR unknown command 'NONSENSE'
        CLIENT NONSENSE         -> -ERR unknown subcommand 'NONSENSE'. Try CLIENT HELP.
        GET                     -> -ERR wrong number of arguments for 'get' command
        PING                    -> PONG
        ",
    );
}

#[test]
fn requests_may_be_typed_trickled_or_followed_by_the_end() {
    let site = Site::start(2, 0);
    let mut client = site.client();
    b"SET a \"x y\"\r\n\r\n*2\r\n$3\r\nGET\r\n$1\r\na\r\n".iter().for_each(|&byte| client.send_bytes(&[byte]));
    client.send_bytes(b"GET b\r\nGET unfinish");
    client.socket().shutdown(Shutdown::Write).unwrap();
    ["OK", r#""x y""#, "nil", "(closed)"].into_iter().for_each(|reply| client.expect(reply));

    let mut client = site.client();
    client.send_bytes(b"GET a\r\n*1\r\nnonsense\r\nDEL a\r\n");
    [r#""x y""#, "-ERR Protocol error: expected '$'...", "(closed)"].into_iter().for_each(|reply| client.expect(reply));
    let mut client = site.client();
    client.send_bytes(b"POST / HTTP/1.1\r\nDEL a\r\n");
    client.expect("(closed)");
    site.client().check("EXISTS a -> 1");
}
