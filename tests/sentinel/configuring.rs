//! Starting a Sentinel, its commands, and its file.

use std::fs;

use crate::deployment::{field, sentinel};
use crate::support::{Folder, KEELKV, Server, check};

#[test]
fn it_has_only_a_sentinels_commands_and_touches_no_data() {
    let folder = Folder::with_files([("dump.rdb", "damaged")]);
    let mut sentinel =
        Server::start_in(&folder, &["--appendonly", "yes", "--sentinel", "--admin-port", Server::ADMIN_PORT]);
    sentinel.client().check(
        r#"
        ROLE                 -> ["sentinel", []]
        GET k                -> -ERR unknown command 'GET'...
        CONFIG GET port      -> -ERR unknown command 'CONFIG'...
        PUBLISH +sdown lie   -> -ERR Only HELLO messages are accepted by Sentinel instances.
        INFO keyspace        -> ""
        SENTINEL MASTER none -> -ERR No such master with that name
        SENTINEL GET-MASTER-ADDR-BY-NAME none -> nil[]
        "#,
    );
    assert!(sentinel.client().call("HELLO").to_string().contains(r#""mode", "sentinel""#));
    assert!(sentinel.log().contains(":X ") && sentinel.log().contains("With no configuration file"));
    assert_eq!(sentinel.get("/readyz").status, 200);
    assert!(sentinel.get("/metrics").body.contains("\nredis_sentinel_masters 0"));
    sentinel.client().check("SHUTDOWN SAVE -> (closed)");
    assert!(sentinel.wait().success());
    assert_eq!((folder.names(), folder.read("dump.rdb")), (vec!["dump.rdb".to_owned()], b"damaged".to_vec()));
    check("SENTINEL MASTERS -> -ERR unknown command 'SENTINEL'...");
}

#[test]
fn the_flag_may_come_before_the_file_and_a_name_can_stand_for_it() {
    let folder = Folder::with_files([("s.conf", "sentinel myid abc")]);
    std::os::unix::fs::symlink(KEELKV, folder.path("redis-sentinel")).unwrap();
    Server::start_in(&folder, &["--sentinel", "s.conf"]).client().check(r#"SENTINEL MYID -> "abc""#);
    let linked = Server::start_program_in(&folder, folder.path("redis-sentinel"), &["s.conf"]);
    linked.client().check(r#"SENTINEL MYID -> "abc""#);
    assert!(Server::refusal_in(&folder, &["s.conf"]).contains("only a Sentinel takes this: add --sentinel"));
}

#[test]
fn a_bad_line_stops_it_and_says_why() {
    for (line, cause) in [
        ("sentinel monitor main 127.0.0.1 0 1", "Invalid port number"),
        ("sentinel monitor main 127.0.0.1 1 0", "Quorum must be 1 or greater"),
        ("sentinel auth-pass other secret", "No such master with specified name"),
        ("sentinel announce-port x", "invalid value for 'announce-port'"),
        ("sentinel nonsense 1", "Unrecognized sentinel configuration statement"),
        ("replicaof 127.0.0.1 1", "a Sentinel cannot be a replica"),
    ] {
        let refusal = Server::refusal_in(&Folder::with_files([("s.conf", line)]), &["s.conf", "--sentinel"]);
        assert!(refusal.contains(cause) && !refusal.contains("secret"), "{refusal}");
    }
}

#[test]
fn changes_and_votes_are_in_the_file_before_they_are_answered() {
    let server = Server::start(&[]);
    let start = "# Mine\nsentinel parallel-syncs main 3\n";
    let mut sentinel = sentinel(&format!("{start}sentinel monitor main 127.0.0.1 {} 2\n", server.port));
    let ask = |candidate| format!("SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 {} 7 {candidate}", server.port);
    sentinel.client().check(&format!(
        r#"
        SENTINEL SET main quorum 4 auth-pass "a \" b"  -> OK
        SENTINEL SET main quorum 5 parallel-syncs 0    -> -ERR Invalid argument '0' for SENTINEL SET 'parallel-syncs'
        SENTINEL SET main auth-pass "a\nport 1"        -> -ERR Invalid argument at index 4...
        SENTINEL SET main notification-script /bin/sh  -> -ERR Reconfiguration of scripts path is denied...
        SENTINEL MONITOR main 127.0.0.1 1 1            -> -ERR Duplicate master name.
        SENTINEL MONITOR a,b 127.0.0.1 1 1             -> -ERR Invalid name...
        SENTINEL MONITOR other localhost 1 1           -> -ERR Invalid IP address or hostname specified...
        {} -> [0, "first", 7]
        "#,
        ask("first")
    ));
    sentinel.restart();
    assert!(sentinel.folder.read("s.conf").starts_with(start.as_bytes()));
    assert_eq!([field(&sentinel, "quorum"), field(&sentinel, "parallel-syncs")], ["4", "3"]);
    sentinel.client().check(&format!("{} -> [0, \"*\", 0]\nSENTINEL REMOVE main -> OK", ask("second")));
    sentinel.restart();
    sentinel.client().check("SENTINEL MASTERS -> []");
}

#[test]
fn it_gives_no_vote_while_it_cannot_write_its_file() {
    let server = Server::start(&[]);
    let sentinel = sentinel(&format!("sentinel monitor main 127.0.0.1 {} 2", server.port));
    fs::remove_file(sentinel.path("s.conf")).unwrap();
    fs::create_dir(sentinel.path("s.conf")).unwrap();
    let (mut client, ask) =
        (sentinel.client(), format!("SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 {} 7 a", server.port));
    client.check(&format!("{ask} -> [0, \"*\", 0]\nSENTINEL FLUSHCONFIG -> -ERR Failed to save config file..."));
    fs::remove_dir(sentinel.path("s.conf")).unwrap();
    client.check(&format!("SENTINEL FLUSHCONFIG -> OK\n{ask} -> [0, \"a\", 7]"));
}
