//! Corners that applications lean on, and that have broken them on other servers.

use crate::support::{Client, Server, check};

const YEAR_SECONDS: i64 = 365 * 86_400;

/// Every way to give a key or a field a deadline: relative or absolute (`@`), in seconds or milliseconds.
const KEY_DEADLINES: [&str; 21] = [
    "EXPIRE k <s> -> 1",
    "PEXPIRE k <ms> -> 1",
    "EXPIREAT k <@s> -> 1",
    "PEXPIREAT k <@ms> -> 1",
    "SETEX k <s> v -> OK",
    "PSETEX k <ms> v -> OK",
    "SET k v EX <s> -> OK",
    "SET k v PX <ms> -> OK",
    "SET k v EXAT <@s> -> OK",
    "SET k v PXAT <@ms> -> OK",
    "GETEX k EX <s> -> \"v\"",
    "GETEX k PX <ms> -> \"v\"",
    "GETEX k EXAT <@s> -> \"v\"",
    "GETEX k PXAT <@ms> -> \"v\"",
    "MSETEX 1 k v EX <s> -> 1",
    "MSETEX 1 k v PX <ms> -> 1",
    "MSETEX 1 k v EXAT <@s> -> 1",
    "MSETEX 1 k v PXAT <@ms> -> 1",
    "RESTORE k <ms> <payload> REPLACE -> OK",
    "RESTORE k <@ms> <payload> REPLACE ABSTTL -> OK",
    "EVAL \"return redis.call('PEXPIRE', 'k', <s> * 1000)\" 0 -> 1",
];
const FIELD_DEADLINES: [&str; 12] = [
    "HEXPIRE h <s> FIELDS 1 f -> [1]",
    "HPEXPIRE h <ms> FIELDS 1 f -> [1]",
    "HEXPIREAT h <@s> FIELDS 1 f -> [1]",
    "HPEXPIREAT h <@ms> FIELDS 1 f -> [1]",
    "HSETEX h EX <s> FIELDS 1 f v -> 1",
    "HSETEX h PX <ms> FIELDS 1 f v -> 1",
    "HSETEX h EXAT <@s> FIELDS 1 f v -> 1",
    "HSETEX h PXAT <@ms> FIELDS 1 f v -> 1",
    "HGETEX h EX <s> FIELDS 1 f -> [\"v\"]",
    "HGETEX h PX <ms> FIELDS 1 f -> [\"v\"]",
    "HGETEX h EXAT <@s> FIELDS 1 f -> [\"v\"]",
    "HGETEX h PXAT <@ms> FIELDS 1 f -> [\"v\"]",
];

/// The spans pass 32 bits of milliseconds, then of signed seconds, then of unsigned ones.
fn check_distant_deadlines(exchanges: &[&str], read_deadline_seconds: impl Fn(&mut Client) -> i64) {
    let server = Server::start(&[]);
    let mut client = server.client();
    let now_seconds = |client: &mut Client| client.call("TIME").items()[0].number();
    for span_seconds in [5, 100, 1000].map(|years| years * YEAR_SECONDS) {
        for exchange in exchanges {
            client.check("FLUSHALL -> OK\n SET k v -> OK\n HSET h f v -> 1");
            let earliest_seconds = now_seconds(&mut client) + span_seconds;
            let exchange = exchange
                .replace("<s>", &span_seconds.to_string())
                .replace("<ms>", &format!("{span_seconds}000"))
                .replace("<@s>", &earliest_seconds.to_string())
                .replace("<@ms>", &format!("{earliest_seconds}000"))
                .replace("<payload>", &client.call("DUMP k").to_string());
            client.check(&exchange);
            let latest_seconds = now_seconds(&mut client) + span_seconds + 1;
            let deadline_seconds = read_deadline_seconds(&mut client);
            assert!((earliest_seconds..=latest_seconds).contains(&deadline_seconds), "{exchange}: {deadline_seconds}");
        }
    }
}

#[test]
fn a_key_may_have_a_deadline_years_away() {
    check_distant_deadlines(&KEY_DEADLINES, |client| client.call("EXPIRETIME k").number());
}

#[test]
fn a_field_may_have_a_deadline_years_away() {
    check_distant_deadlines(&FIELD_DEADLINES, |client| client.call("HEXPIRETIME h FIELDS 1 f").items()[0].number());
}

#[test]
fn a_plain_info_has_what_frameworks_read() {
    let server = Server::start(&["--maxmemory", "1gb", "--maxmemory-policy", "volatile-lru"]);
    let info = server.client().call("INFO").text();
    let value = |field: &str| {
        let value = info.split("\r\n").find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        value.unwrap_or_else(|| panic!("INFO has no {field}"))
    };
    for (field, expected) in [
        ("redis_version", "7.2.4"),
        ("redis_mode", "standalone"),
        ("role", "master"),
        ("cluster_enabled", "0"),
        ("loading", "0"),
        ("aof_enabled", "0"),
        ("maxmemory", "1073741824"),
        ("maxmemory_human", "1.00G"),
        ("maxmemory_policy", "volatile-lru"),
        ("connected_clients", "1"),
        ("blocked_clients", "0"),
        ("connected_slaves", "0"),
        ("uptime_in_days", "0"),
        ("tcp_port", &server.port.to_string()),
        ("process_id", &server.process_id().to_string()),
    ] {
        assert_eq!(value(field), expected, "{field}");
    }
    for field in ["uptime_in_seconds", "used_memory", "used_memory_peak", "total_system_memory", "rdb_last_save_time"] {
        assert!(value(field).parse::<u64>().is_ok(), "{field}");
    }
    for field in ["used_memory_human", "used_memory_peak_human"] {
        assert!(value(field).ends_with(['K', 'M']), "{field}");
    }
}

#[test]
fn config_get_answers_for_what_frameworks_ask_about() {
    check(
        r#"
        CONFIG GET databases               -> ["databases", "16"]
        CONFIG GET maxmemory-policy        -> ["maxmemory-policy", "noeviction"]
        CONFIG GET notify-keyspace-events  -> ["notify-keyspace-events", ""]
        CONFIG GET timeout                 -> ["timeout", "0"]
        CONFIG GET appendonly              -> ["appendonly", "no"]
        CONFIG GET save                    -> ["save", "3600 1 300 100 60 10000"]
        CONFIG GET cluster-enabled         -> ["cluster-enabled", "no"]
        CONFIG GET slave-read-only         -> ["slave-read-only", "yes"]
        CONFIG GET replica-read-only       -> ["replica-read-only", "yes"]
        CONFIG GET lua-time-limit          -> ["lua-time-limit", "5000"]
        CONFIG GET proto-max-bulk-len      -> ["proto-max-bulk-len", "536870912"]
        CONFIG GET no-such-directive       -> []
        CONFIG SET maxmemory 1gb           -> OK
        CONFIG GET maxmemory               -> ["maxmemory", "1073741824"]
        HELLO 3                            -> %[...
        CONFIG GET databases               -> %["databases", "16"]
        "#,
    );
}

#[test]
fn hello_has_every_field_in_either_protocol() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let id = client.call("CLIENT ID");
    for (protocol, kind) in [(2, ""), (3, "%")] {
        let start = format!(r#""server", "redis", "version", "7.2.4", "proto", {protocol}, "id", {id}"#);
        let end = r#""mode", "standalone", "role", "master", "modules", []"#;
        client.check(&format!("HELLO {protocol} -> {kind}[{start}, {end}]"));
    }
}

#[test]
fn in_resp3_every_kind_of_subscription_speaks_in_pushes() {
    let server = Server::start(&[]);
    let (mut publisher, mut subscriber) = (server.client(), server.client());
    subscriber.call("HELLO 3");
    for (kind, publish, message) in [
        ("", "PUBLISH", r#">["message", "a", "text"]"#),
        ("p", "PUBLISH", r#">["pmessage", "a", "a", "text"]"#),
        ("s", "SPUBLISH", r#">["smessage", "a", "text"]"#),
    ] {
        subscriber.check(&format!(r#"{kind}subscribe a b -> >["{kind}subscribe", "a", 1]"#));
        subscriber.expect(&format!(r#">["{kind}subscribe", "b", 2]"#));
        publisher.check(&format!("{publish} a text -> 1"));
        subscriber.expect(message);
        subscriber.check(&format!(
            r#"
            PING                 -> PONG
            GET none             -> nil
            {kind}unsubscribe a  -> >["{kind}unsubscribe", "a", 1]
            {kind}unsubscribe    -> >["{kind}unsubscribe", "b", 0]
            {kind}unsubscribe    -> >["{kind}unsubscribe", nil, 0]
            "#
        ));
    }
}

#[test]
fn every_way_to_run_a_script_works_in_a_transaction_on_undeclared_keys_and_drops_fractions() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let body = "return redis.call('GET', 'undeclared') + 0.22";
    let sha = client.call(&format!(r#"SCRIPT LOAD "{body}""#)).text();
    let function = format!("{{function_name='f', callback=function() {body} end, flags={{'no-writes'}}}}");
    client.check(&format!(
        r##"
        FUNCTION LOAD "#!lua name=library\nredis.register_function{function}" -> "library"
        MULTI                 -> OK
        SET undeclared 34343  -> QUEUED
        EVAL "{body}" 0       -> QUEUED
        EVAL_RO "{body}" 0    -> QUEUED
        EVALSHA {sha} 0       -> QUEUED
        EVALSHA_RO {sha} 0    -> QUEUED
        FCALL f 0             -> QUEUED
        FCALL_RO f 0          -> QUEUED
        EXEC                  -> [OK, 34343, 34343, 34343, 34343, 34343, 34343]
        "##
    ));
}
