//! A replica that is online.

use crate::servers::{await_field, await_same, follow, replica_of};
use crate::support::workload::Workload;
use crate::support::{Server, eventually, random};

#[test]
fn random_writes_reach_a_replica_and_its_own_replica() {
    for seed in 0..random::seed_count(3) {
        let (primary, mut workload) = (Server::start(&[]), Workload::new(seed));
        workload.run(&primary, 5);
        let first = replica_of(&primary, &["--appendonly", "yes"]);
        workload.run(&primary, 5);
        let second = replica_of(&first, &["--repl-diskless-load", "swapdb"]);
        workload.run(&primary, 20);
        await_same(&primary, &first);
        await_same(&first, &second);
        assert!(!first.log().contains("has failed here"), "seed {seed}");
    }
}

#[test]
fn a_replica_says_what_it_is_and_refuses_writes() {
    let primary = Server::start(&[]);
    let replica = replica_of(&primary, &[]);
    let (primary_port, replica_port) = (primary.port, replica.port);
    replica.client().check(&format!(
        r#"
        SET k v                                 -> -READONLY You can't write against a read only replica.
        EVAL "return redis.call('DEL', 'k')" 0  -> -READONLY You can't write against a read only replica...
        GET k                                   -> nil
        WAIT 1 0                                -> -ERR WAIT cannot be used with replica instances...
        ROLE                                    -> ["slave", "127.0.0.1", {primary_port}, "connected", ...
        REPLICAOF 127.0.0.1 {primary_port}      -> OK Already connected to specified master
        REPLICAOF "a b" 1                       -> -ERR Invalid master host
        REPLICAOF a 70000                       -> -ERR Invalid master port
        CONFIG SET replica-read-only no         -> OK
        SET k v                                 -> OK
        "#
    ));
    assert!(replica.log().lines().last().unwrap().starts_with(&format!("{}:S ", replica.process_id())));
    assert!(replica.client().call("HELLO").texts().contains(&"replica".to_owned()));
    assert!(replica.client().call("CLIENT LIST TYPE master").text().contains("flags=M"));
    let role = primary.client().call("ROLE");
    assert_eq!(role.items()[2].items()[0].texts()[..2], ["127.0.0.1".to_owned(), replica_port.to_string()]);
}

#[test]
fn only_the_primary_removes_a_key_that_has_expired() {
    let primary = Server::start(&[]);
    let replica = replica_of(&primary, &[]);
    let mut writer = primary.client();
    writer.check("DEBUG SET-ACTIVE-EXPIRE 0 -> OK\nSET k v PX 1 -> OK");
    await_same(&primary, &replica);
    let mut reader = replica.client();
    reader.let_pass_ms(250);
    reader.check("GET k -> nil\nTTL k -> -2\nKEYS * -> []\nDBSIZE -> 1");
    writer.check("GET k -> nil");
    await_same(&primary, &replica);
    reader.check("DBSIZE -> 0");
}

#[test]
fn a_writable_replica_expires_the_keys_that_were_written_on_it_and_no_others() {
    let primary = Server::start(&[]);
    let replica = replica_of(&primary, &["--replica-read-only", "no"]);
    let (mut writer, mut client) = (primary.client(), replica.client());
    client.check("DEBUG SET-ACTIVE-EXPIRE 0 -> OK\nSET taken v PX 1 -> OK");
    writer.check("DEBUG SET-ACTIVE-EXPIRE 0 -> OK\nSET theirs v PX 1 -> OK\nSET taken v -> OK\nWAIT 1 0 -> 1");
    client.check(
        "
        MULTI                      -> OK
        SET own v PX 1             -> QUEUED
        COPY own copied DB 1       -> QUEUED
        SET kept v PX 1            -> QUEUED
        PERSIST kept               -> QUEUED
        EXEC                       -> [OK, 1, OK, 1]
        DEBUG SET-ACTIVE-EXPIRE 1  -> OK
        ",
    );
    client.await_info("expired_keys", 2);
    client.check("DBSIZE -> 3\nEXISTS taken kept -> 2\nSELECT 1 -> OK\nDBSIZE -> 0");
}

#[test]
fn a_transaction_with_a_script_that_says_it_writes_is_refused_whole() {
    let (server, primary) = (Server::start(&[]), Server::start(&[]));
    let mut client = server.client();
    client.check("MULTI -> OK\nEVAL \"#!lua\\nreturn 1\" 0 -> QUEUED");
    follow(&server, &primary);
    client.check("EXEC -> -EXECABORT Transaction discarded because of: READONLY...");
}

#[test]
fn a_command_that_fails_on_the_replica_is_logged_and_the_stream_goes_on() {
    let primary = Server::start(&[]);
    let replica = replica_of(&primary, &[]);
    primary.client().check("DEBUG REPLICATE NOVELTY k -> OK\nSET k v -> OK");
    await_same(&primary, &replica);
    assert!(replica.log().contains("== CRITICAL == The primary's command 'novelty' has failed here"));
}

#[test]
fn a_busy_script_sees_a_replica_go() {
    let primary = Server::start(&["--busy-reply-threshold", "1"]);
    let (mut replica, mut client) = (replica_of(&primary, &[]), primary.client());
    client.send(r#"EVAL "repeat until redis.call('INFO', 'replication'):find('connected_slaves:0')" 0"#);
    primary.await_log("Slow script");
    replica.kill();
    client.expect("nil");
}

#[test]
fn a_payload_that_only_one_peer_reads_is_passed_on_as_commands() {
    let primary = Server::start(&[]);
    let (replica, mut client) = (replica_of(&primary, &[]), primary.client());
    client.check("HSET h a 1 b 2 -> 2\nHPEXPIREAT h 9000000000000 FIELDS 1 b -> [1]\nSET copy v -> OK");
    let payload = client.call("DUMP h");
    client.check(&format!("RESTORE copy 9100000000000 {payload} REPLACE ABSTTL -> OK"));
    await_same(&primary, &replica);
    let mut reader = replica.client();
    reader.check("HPEXPIRETIME copy FIELDS 2 a b -> [-1, 9000000000000]\nPEXPIRETIME copy -> 9100000000000");
    assert!(!reader.call("INFO commandstats").text().contains("restore"));
}

#[test]
fn what_only_a_redis_primary_would_send_is_run() {
    let primary = Server::start(&[]);
    let replica = replica_of(&primary, &[]);
    primary.client().check(
        r#"
        XADD s 1-1 a b                              -> "1-1"
        DEBUG REPLICATE XTRIM s MAXLEN = 0 LIMIT 5  -> OK
        RPUSH l "1\x00x"                            -> 1
        DEBUG REPLICATE SORT l STORE sorted         -> OK
        WAIT 1 0                                    -> 1
        "#,
    );
    replica.client().check("XLEN s -> 0\nLLEN sorted -> 1");
}

#[test]
fn messages_functions_and_chosen_effects_are_passed_on() {
    let primary = Server::start(&[]);
    primary.client().call(r##"FUNCTION LOAD "#!lua name=l\nredis.register_function{function_name='f', callback=function() return 7 end, flags={'no-writes'}}""##);
    let replica = replica_of(&primary, &[]);
    let mut subscriber = replica.client();
    subscriber.call("SUBSCRIBE news");
    primary.client().check(
        r#"
        EVAL "redis.set_repl(redis.REPL_AOF) redis.call('SET', 'a', 1) redis.set_repl(redis.REPL_ALL) redis.call('SET', 'b', 1)" 0 -> nil
        PUBLISH news hello -> 0
        "#,
    );
    subscriber.expect(r#"["message", "news", "hello"]"#);
    replica.client().check("MGET a b -> [nil, \"1\"]\nFCALL f 0 -> 7");
}

#[test]
fn a_primary_can_ask_for_a_user_and_is_found_by_name() {
    let primary =
        Server::start(&["--requirepass", "other", "--user", "copier", "on", ">secret", "+psync", "+replconf", "+ping"]);
    primary.client().check("AUTH other -> OK\nSET k v -> OK");
    let replica = Server::start(&["--replicaof", "localhost", &primary.port.to_string(), "--masterauth", "wrong"]);
    replica.await_log("Unable to AUTH to MASTER");
    replica.client().check("CONFIG SET masteruser copier masterauth secret -> OK");
    await_field(&replica, "master_link_status", "up");
    replica.client().check(r#"GET k -> "v""#);
    assert!(!replica.log().contains("wrong") && !replica.log().contains("secret"));
}

#[test]
fn stale_data_can_be_refused() {
    let mut primary = Server::start(&[]);
    let replica = replica_of(&primary, &["--replica-serve-stale-data", "no"]);
    primary.kill();
    await_field(&replica, "master_link_status", "down");
    replica.client().check("GET k -> -MASTERDOWN Link with MASTER is down...\nREPLICAOF NO ONE -> OK\nSET k v -> OK");
}

#[test]
fn a_primary_that_hears_from_too_few_replicas_stops_taking_writes() {
    let primary = Server::start(&["--min-replicas-to-write", "1", "--min-replicas-max-lag", "2"]);
    let mut client = primary.client();
    client.check("SET k v -> -NOREPLICAS Not enough good replicas to write.\nGET k -> nil");
    let replica = replica_of(&primary, &[]);
    eventually("it takes writes", || client.call("SET k v").text() == "OK");
    replica.signal(rustix::process::Signal::STOP);
    eventually("it refuses them", || client.call("SET k v").text().starts_with("-NOREPLICAS"));
}

#[test]
fn blocked_clients_are_released_when_their_server_becomes_a_replica() {
    let (server, primary) = (Server::start(&[]), Server::start(&[]));
    let (mut popper, mut waiter) = (server.client(), server.client());
    popper.send("BLPOP list 0");
    waiter.send("WAIT 1 0");
    server.client().await_info("blocked_clients", 2);
    follow(&server, &primary);
    [popper, waiter].iter_mut().for_each(|client| client.expect("-UNBLOCKED force unblock from blocking operation..."));
}
