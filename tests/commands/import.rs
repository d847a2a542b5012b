use crate::support::replication::await_field;
use crate::support::{Client, Server, eventually};

/// With its source, and another client.
fn importing(flags: &[&str]) -> (Server, Client, Client) {
    let server = Server::start(&[&["--import-mode", "yes"], flags].concat());
    let (mut source, other) = (server.client(), server.client());
    source.check("CLIENT IMPORT-SOURCE ON -> OK");
    (server, source, other)
}

#[test]
fn only_the_source_sees_what_is_past_its_deadline() {
    let (_server, mut source, mut other) = importing(&[]);
    source.check("SET k 1 PXAT 1 -> OK \n HSET h a 1 b 2 -> 2 \n HEXPIREAT h 0 FIELDS 1 a -> [1]");
    other.check(
        r#"
        GET k                                  -> nil
        TTL k                                  -> -2
        SCAN 0 COUNT 1000                      -> ["0", ["h"]]
        EVAL "return redis.call('GET', 'k')" 0 -> nil
        HKEYS h                                -> ["b"]
        DBSIZE                                 -> 2
        "#,
    );
    source.check(
        r#"
        TTL k                                   -> 0
        INCR k                                  -> 2
        EVAL "return redis.call('INCR', 'k')" 0 -> 3
        PERSIST k                               -> 1
        HPERSIST h FIELDS 1 a                   -> [1]
        "#,
    );
    other.check("GET k -> \"3\" \n HGET h a -> \"1\"");
}

#[test]
fn another_clients_write_starts_from_nothing() {
    let (_server, mut source, mut other) = importing(&[]);
    source.check("SET k 5 PXAT 1 -> OK");
    other.check("INCR k -> 1 \n TTL k -> -1 \n EXPIREAT k -1 -> 1 \n EXISTS k -> 0 \n DBSIZE -> 1");
}

#[test]
fn keys_expire_once_the_import_is_over() {
    let (_server, mut source, mut other) = importing(&["--hz", "500"]);
    source.check("SET k v PXAT 1 -> OK \n HSETEX h PXAT 1 FIELDS 1 a 1 -> 1");
    other.let_pass_ms(50);
    other.check("DBSIZE -> 2 \n CONFIG SET import-mode no -> OK");
    source.check("GET k -> nil");
    eventually("the hash expires", || other.call("DBSIZE").number() == 0);
}

#[test]
fn a_full_server_refuses_writes_and_evicts_nothing() {
    let (_server, mut source, mut other) = importing(&["--maxmemory-policy", "allkeys-random"]);
    source.check("SET k v -> OK \n CONFIG SET maxmemory 1 -> OK \n SET more v -> -OOM... \n DBSIZE -> 1");
    other.check("CONFIG SET import-mode no -> OK");
    other.await_info("evicted_keys", 1);
}

#[test]
fn a_replica_and_the_log_keep_what_the_source_revives() {
    let (mut server, mut source, _) = importing(&["--appendonly", "yes", "--repl-diskless-sync-delay", "0"]);
    let replica = Server::start(&["--replicaof", "127.0.0.1", &server.port.to_string()]);
    await_field(&replica, "master_link_status", "up");
    source.check("SET k 1 -> OK \n EXPIREAT k 0 -> 1 \n INCR k -> 2 \n PERSIST k -> 1 \n WAIT 1 0 -> 1");
    replica.client().check("GET k -> \"2\"");
    server.restart();
    server.client().check("GET k -> \"2\"");
}

#[test]
fn a_client_is_a_source_only_in_import_mode_and_until_it_resets() {
    let (_server, mut source, mut other) = importing(&[]);
    assert!(source.call("CLIENT INFO").text().contains(" flags=I "));
    source.check("SET k v PXAT 1 -> OK \n RESET -> RESET \n GET k -> nil");
    other.check(
        "
        CLIENT LIST FLAGS I         -> \"\"
        CLIENT IMPORT-SOURCE maybe  -> -ERR syntax error
        CONFIG SET import-mode no   -> OK
        CLIENT IMPORT-SOURCE ON     -> -ERR Server is not in import mode
        CLIENT IMPORT-SOURCE OFF    -> OK
        ",
    );
}
