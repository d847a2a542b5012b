use crate::support::{Server, check};

#[test]
fn deadlines_are_set_read_and_removed() {
    check(
        "
        EXPIRE k 100               -> 0
        TTL k                      -> -2
        SET k v                    -> OK
        PTTL k                     -> -1
        EXPIREAT k 9000000000      -> 1
        PEXPIRETIME k              -> 9000000000000
        PEXPIREAT k 9000000001234  -> 1
        EXPIRETIME k               -> 9000000001
        PERSIST k                  -> 1
        PERSIST k                  -> 0
        EXPIRETIME k               -> -1
        ",
    );
}

#[test]
fn every_relative_time_counts_from_now_in_its_own_unit() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let in_seconds = ["EXPIRE k 5000", "SET k v EX 5000", "SETEX k 5000 v", "GETEX k EX 5000"];
    let in_milliseconds = ["PEXPIRE k 5000000", "SET k v PX 5000000", "PSETEX k 5000000 v", "GETEX k PX 5000000"];
    for request in in_seconds.into_iter().chain(in_milliseconds) {
        client.check("SET k v -> OK");
        client.call(request);
        assert!((4000..=5000).contains(&client.call("TTL k").number()), "{request}");
        assert!((4_000_000..=5_000_000).contains(&client.call("PTTL k").number()), "{request}");
    }
}

#[test]
fn conditions_treat_no_deadline_as_the_latest_of_all() {
    check(
        "
        SET k v                      -> OK
        EXPIREAT k 9000000005 XX     -> 0
        EXPIREAT k 9000000005 GT     -> 0
        EXPIREAT k 9000000005 LT     -> 1
        EXPIREAT k 9000000009 NX     -> 0
        EXPIREAT k 9000000005 GT     -> 0
        EXPIREAT k 9000000005 LT     -> 0
        EXPIREAT k 9000000006 XX GT  -> 1
        EXPIRETIME k                 -> 9000000006
        PERSIST k                    -> 1
        EXPIRE k 1000 NX             -> 1
        EXPIRE k 1 NX GT             -> -ERR NX and XX, GT or LT options at the same time are not compatible
        EXPIRE k 1 GT LT             -> -ERR GT and LT options at the same time are not compatible
        EXPIRE k 1 soon              -> -ERR Unsupported option soon
        ",
    );
}

#[test]
fn a_time_in_the_past_deletes_and_an_impossible_one_is_refused() {
    check(
        r#"
        MSET a 1 b 2 c 3 d 4               -> OK
        EXPIRE a 9223372036854775807       -> -ERR invalid expire time in 'expire' command
        PEXPIRE a 9223372036854775807      -> -ERR invalid expire time in 'pexpire' command
        SET a v EX 0                       -> -ERR invalid expire time in 'set' command
        SETEX a -1 v                       -> -ERR invalid expire time in 'setex' command
        GETEX a PX 0                       -> -ERR invalid expire time in 'getex' command
        GETEX a EX 1 PERSIST               -> -ERR syntax error
        EXPIRE a 1.5                       -> -ERR value is not an integer or out of range
        EXPIRE a 0                         -> 1
        PEXPIREAT b -5                     -> 1
        GETEX c EXAT 1                     -> "3"
        SET d v PXAT 1                     -> OK
        EXISTS a b c d                     -> 0
        "#,
    );
}

#[test]
fn changing_a_value_keeps_its_deadline_and_replacing_it_does_not() {
    check(
        r#"
        SET k 1 PXAT 9000000000000  -> OK
        INCR k                      -> 2
        INCRBYFLOAT k 0.5           -> "2.5"
        SETRANGE k 500 x            -> 501
        APPEND k y                  -> 502
        SET k v KEEPTTL             -> OK
        GETEX k                     -> "v"
        EXPIRETIME k                -> 9000000000
        GETSET k w                  -> "v"
        TTL k                       -> -1
        GETEX k PXAT 9000000000000  -> "w"
        EXPIRETIME k                -> 9000000000
        GETEX k PERSIST             -> "w"
        TTL k                       -> -1
        "#,
    );
}

#[test]
fn a_key_that_is_due_is_gone_to_every_command_before_any_sweep() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("DEBUG SET-ACTIVE-EXPIRE 0 -> OK");
    for conversation in [
        "GET k -> nil",
        "TTL k -> -2",
        "DEL k -> 0",
        "PERSIST k -> 0",
        "EXPIRE k 100 -> 0",
        "MOVE k 1 -> 0",
        "RENAME k other -> -ERR no such key",
        "KEYS * -> []",
        r#"SCAN 0 -> ["0", []]"#,
        "RANDOMKEY -> nil",
        "INCR k -> 1 \n TTL k -> -1",
        "SET k v KEEPTTL -> OK \n TTL k -> -1",
        "RPUSH k a -> 1",
    ] {
        client.check("SET k 5 PX 1 -> OK");
        client.let_pass_ms(1);
        client.check(conversation);
    }
}

#[test]
fn no_key_expires_unasked_while_cron_is_paused() {
    let server = Server::start(&["--hz", "500"]);
    let mut client = server.client();
    client.check("DEBUG PAUSE-CRON 1 -> OK \n SET k v PX 10 -> OK");
    client.let_pass_ms(50);
    assert_eq!(client.info("expired_keys").number(), 0);
    client.check("DEBUG PAUSE-CRON 0 -> OK");
    client.await_info("expired_keys", 1);
}

#[test]
fn keys_that_a_walk_finds_expired_are_logged_as_a_transaction_only_inside_one() {
    let server = Server::start(&["--appendonly", "yes", "--appendfsync", "always"]);
    let mut client = server.client();
    client.check("DEBUG SET-ACTIVE-EXPIRE 0 -> OK");
    for (conversation, deletions, transactions) in [
        (r#"SCAN 0 COUNT 1000 -> ["0", []]"#, 2, 0),
        ("RANDOMKEY -> nil", 4, 0),
        ("MULTI -> OK \n RANDOMKEY -> QUEUED \n EXEC -> [nil]", 6, 1),
        (r#"EVAL "return redis.call('RANDOMKEY')" 0 -> nil"#, 8, 2),
    ] {
        client.check("SET a 1 PX 1 -> OK \n SET b 1 PX 1 -> OK");
        client.let_pass_ms(1);
        client.check(conversation);
        let log = std::fs::read_to_string(server.path("appendonlydir/appendonly.aof.1.incr.aof")).unwrap();
        assert_eq!(["UNLINK", "MULTI"].map(|name| log.matches(name).count()), [deletions, transactions], "{log}");
    }
}
