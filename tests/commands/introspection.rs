use crate::support::{Server, check, eventually};

#[test]
fn command_describes_commands_and_finds_their_keys() {
    check(
        r#"
        COMMAND INFO get               -> [["get", 2, [readonly, fast], 1, 1, 1, [@read, @string, @fast], ...
        COMMAND INFO mset              -> [["mset", -3, [write, denyoom], 1, -1, 2, [@write, @string, @slow], ...
        COMMAND INFO config|get        -> [["config|get", -3, [admin, noscript, loading, stale], 0, 0, 0, ...
        COMMAND INFO none              -> [nil]
        COMMAND LIST FILTERBY PATTERN getr*     -> ["getrange"]
        COMMAND LIST FILTERBY ACLCAT transaction ~> ["discard", "exec", "multi", "unwatch", "watch"]
        COMMAND LIST FILTERBY MODULE none       -> []
        COMMAND GETKEYS MSET a 1 b 2            -> ["a", "b"]
        COMMAND GETKEYS BLPOP a b 0             -> ["a", "b"]
        COMMAND GETKEYS LMPOP 2 a b LEFT        -> ["a", "b"]
        COMMAND GETKEYS SORT a BY w STORE b     -> ["a", "b"]
        COMMAND GETKEYSANDFLAGS RENAME a b      -> [["a", [RW, access, delete]], ["b", [OW, update]]]
        COMMAND GETKEYS PING a                  -> -ERR The command has no key arguments
        COMMAND GETKEYS FETCH a                 -> -ERR Invalid command specified
        COMMAND GETKEYS GET a b                 -> -ERR Invalid number of arguments specified for command
        "#,
    );
}

#[test]
fn every_listed_command_is_counted_and_every_family_has_help() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let names = client.call("COMMAND LIST").texts();
    let count = names.iter().filter(|name| !name.contains('|')).count();
    client.check(&format!("COMMAND COUNT -> {count}"));
    assert_eq!(client.call("COMMAND").items().len(), count);
    for (family, subcommand) in names.iter().filter_map(|name| name.split_once('|')) {
        let help = client.call(&format!("{family} HELP")).texts();
        assert!(help.iter().any(|line| line.starts_with(&subcommand.to_uppercase())), "{family} {subcommand}");
    }
}

#[test]
fn config_changes_all_the_directives_given_or_none() {
    check(
        r#"
        CONFIG SET MAXMEMORY 1gb timeout 900     -> OK
        CONFIG GET maxmemory                     -> ["maxmemory", "1073741824"]
        CONFIG SET timeout 800 maxmemory lots    -> -ERR CONFIG SET failed (possibly related to argument 'maxmemory')...
        CONFIG SET timeout 800 databases 2       -> -ERR CONFIG SET failed (possibly related to argument 'databases')...
        CONFIG SET timeout 800 timeout 700       -> -ERR CONFIG SET failed (possibly related to argument 'timeout')...
        CONFIG SET timeout 800 colour red        -> -ERR Unknown option or number of arguments for CONFIG SET - 'colour'
        CONFIG SET dir .                         -> -ERR CONFIG SET failed (possibly related to argument 'dir')...
        CONFIG GET TIMEOU? timeout colour        -> ["timeout", "900"]
        CONFIG SET hash-max-ziplist-entries 7    -> OK
        CONFIG GET hash-max-listpack-entries     -> ["hash-max-listpack-entries", "7"]
        CONFIG REWRITE                           -> -ERR The server is running without a config file
        "#,
    );
}

#[test]
fn info_gives_the_sections_asked_for() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let mut titles = |request| -> Vec<String> {
        client.call(request).text().lines().filter_map(|line| line.strip_prefix("# ")).map(str::to_owned).collect()
    };
    assert_eq!(titles("INFO cpu SERVER none"), ["Server", "CPU"]);
    let (usual, mut extra) = (titles("INFO"), titles("INFO everything"));
    extra.retain(|title| !usual.contains(title));
    assert!(extra.contains(&"Commandstats".to_owned()) && usual.contains(&"Keyspace".to_owned()));
    assert_eq!(client.info("process_id").number(), i64::from(server.process_id()));
    assert_eq!(client.info("tcp_port").number(), i64::from(server.port));
}

#[test]
fn info_counts_what_happens_until_it_is_reset() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.pipeline(["SET a 1", "SET b 2 EX 1000", "MGET a b c", "LPUSH a x", "LPUSH"].map(str::to_owned));
    let counters = [("keyspace_hits", 2), ("keyspace_misses", 1), ("total_error_replies", 2)];
    counters.into_iter().for_each(|(field, count)| assert_eq!(client.info(field).number(), count, "{field}"));
    assert_eq!(client.info("errorstat_WRONGTYPE").text(), "count=1");
    assert!(client.info("db0").text().starts_with("keys=2,expires=1,"));
    let lpush = client.info("cmdstat_lpush").text();
    assert!(lpush.starts_with("calls=1,") && lpush.ends_with(",rejected_calls=1,failed_calls=1"), "{lpush}");

    client.check("CONFIG RESETSTAT -> OK");
    counters.into_iter().for_each(|(field, _)| assert_eq!(client.info(field).number(), 0, "{field}"));
}

#[test]
fn the_slow_log_keeps_the_newest_slow_commands() {
    let server = Server::start(&["--slowlog-log-slower-than", "3600000000", "--slowlog-max-len", "2"]);
    let mut client = server.client();
    client.check(
        "
        CLIENT SETNAME worker                     -> OK
        SLOWLOG LEN                               -> 0
        CONFIG SET slowlog-log-slower-than 0      -> OK
        PING                                      -> PONG
        DEBUG SLEEP 0.02                          -> OK
        ",
    );
    let entries = client.call("SLOWLOG GET -1");
    let [newest, _] = entries.items() else { panic!("{entries}") };
    let [_id, _time, duration_us, words, address, name] = newest.items() else { panic!("{newest}") };
    assert!(duration_us.number() >= 19_000);
    assert_eq!(words.texts(), ["DEBUG", "SLEEP", "0.02"]);
    assert_eq!([address.text(), name.text()], [client.socket().local_addr().unwrap().to_string(), "worker".to_owned()]);
    client.check(
        "
        SLOWLOG GET -2                            -> -ERR count should be greater than or equal to -1
        CONFIG SET slowlog-log-slower-than -1     -> OK
        SLOWLOG RESET                             -> OK
        SLOWLOG GET                               -> []
        ",
    );
}

#[test]
fn the_slow_log_shortens_long_requests() {
    let server = Server::start(&["--slowlog-log-slower-than", "0"]);
    let mut client = server.client();
    client.check(&format!("DEL {} {} -> 0", "x".repeat(130), "k ".repeat(38)));
    let words = client.call("SLOWLOG GET 1").items()[0].items()[3].texts();
    assert_eq!(words[1], format!("{}... (2 more bytes)", "x".repeat(128)));
    assert_eq!(words[31..], ["... (9 more arguments)"]);
}

#[test]
fn passwords_reach_neither_the_slow_log_nor_the_log() {
    let server = Server::start(&["--slowlog-log-slower-than", "0", "--loglevel", "debug"]);
    let mut client = server.client();
    let requests = [
        "CONFIG SET timeout 0 requirepass hunter2",
        "CONFIG SET colour red MASTERAUTH hunter2",
        "AUTH hunter2",
        "AUTH default hunter2 extra",
        "HELLO 2 SETNAME auth AUTH default hunter2",
        "HELLO 9 AUTH default hunter2",
        "HELLO AUTH default hunter2",
    ];
    client.pipeline(requests.into_iter().chain(["MULTI"]).chain(requests).chain(["EXEC"]).map(str::to_owned));
    let slow_log = client.call("SLOWLOG GET -1").to_string();
    assert!(slow_log.contains(r#""requirepass", "(redacted)""#) && !slow_log.contains("hunter2"), "{slow_log}");
    assert!(!server.log().contains("hunter2"));
}

#[test]
fn object_gives_idle_time_or_frequency_as_the_policy_allows() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("SET k v -> OK");
    // Asking is no use of the key, or this would never end.
    eventually("the key grows idle", || client.call("OBJECT IDLETIME k").number() > 0);
    client.check(
        "
        OBJECT REFCOUNT k                         -> 1
        OBJECT ENCODING none                      -> nil
        OBJECT FREQ k                             -> -ERR An LFU maxmemory policy is not selected...
        CONFIG SET maxmemory-policy volatile-lfu  -> OK
        OBJECT IDLETIME k                         -> -ERR An LFU maxmemory policy is selected...
        ",
    );
}

#[test]
fn memory_usage_agrees_with_the_allocator() {
    let server = Server::start(&[]);
    let mut client = server.client();
    for add in ["APPEND k", "RPUSH k", "SADD k", "HSET k {}"] {
        let before = client.counted_bytes();
        client.pipeline((0..10_000).map(|number| format!("{} {number:0100}", add.replace("{}", &number.to_string()))));
        let (grown, usage) = (client.counted_bytes() - before, client.call("MEMORY USAGE k SAMPLES 0").number());
        assert!((usage - grown).abs() < grown / 4, "{add}: {usage} against {grown}");
        client.check("FLUSHALL SYNC -> OK");
    }
}

#[test]
fn memory_reports_on_the_whole_server() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check(
        r#"
        MSET a 1 b 2                -> OK
        MEMORY USAGE none           -> nil
        MEMORY USAGE a SAMPLES -1   -> -ERR syntax error
        MEMORY PURGE                -> OK
        MEMORY DOCTOR               -> "Nothing is unusual...
        MEMORY MALLOC-STATS         -> "___ Begin jemalloc statistics...
        "#,
    );
    assert!(client.call("MEMORY STATS").to_string().contains(r#""keys.count", 2,"#));
}

#[test]
fn debug_arranges_and_shows_things_only_where_it_is_enabled() {
    let server = Server::start(&[]);
    server.client().check(
        r#"
        SET key:1 mine            -> OK
        DEBUG POPULATE 2          -> OK
        DEBUG POPULATE 1 short 3  -> OK
        MGET key:0 key:1 short:0  -> ["value:0", "mine", "val"]
        DEBUG OBJECT key:0        -> Value at:...
        DEBUG OBJECT none         -> -ERR no such key
        DEBUG ERROR "ODD thing"   -> -ODD thing
        DEBUG LOG "one\ntwo"      -> OK
        DEBUG PROTOCOL MAP        -> [0, 0, 1, 1, 2, 0]
        HELLO 3                   -> %[...
        DEBUG PROTOCOL MAP        -> %[0, #f, 1, #t, 2, #f]
        DEBUG PROTOCOL DOUBLE     -> ,3.141
        DEBUG FETCH               -> -ERR unknown subcommand...
        "#,
    );
    assert!(server.log().contains(r"DEBUG LOG: one\ntwo"));
    Server::start(&["--enable-debug-command", "no"])
        .client()
        .check("DEBUG SLEEP 0 -> -ERR DEBUG command not allowed...");
}

#[test]
fn command_docs_describes_arguments_as_a_tree() {
    let server = Server::start(&[]);
    let docs = server.client().call("COMMAND DOCS HSET nosuch client|id").to_string();
    let hset = concat!(
        r#"["hset", ["summary", "Store fields, and count those that are new.", "group", "hash", "arguments", ["#,
        r#"["name", "key", "type", "key"], ["name", "field-value", "type", "block", "flags", [multiple], "arguments", ["#,
        r#"["name", "field", "type", "string"], ["name", "value", "type", "string"]]]]], "#,
    );
    assert_eq!(
        docs,
        hset.to_owned() + r#""client|id", ["summary", "Give this connection's id.", "group", "connection"]]"#
    );
}
