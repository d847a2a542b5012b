//! Scripts and functions, on their way to disk and back.

use crate::fixtures::*;
use crate::support::{Folder, Server, eventually};

const LIBRARY: &str = r##""#!lua name=lib\nredis.register_function('f', function() return 7 end)""##;

#[test]
fn libraries_come_back_from_each_kind_of_file() {
    for (flags, request) in [
        (&["--appendonly", "no"][..], "SAVE"),
        (&["--appendonly", "yes"], "PING"),
        (&["--appendonly", "yes"], "BGREWRITEAOF"),
        (&["--appendonly", "yes", "--aof-use-rdb-preamble", "no"], "BGREWRITEAOF"),
    ] {
        let mut server = Server::start(flags);
        let mut client = server.client();
        client.check(&format!("FUNCTION LOAD {LIBRARY} -> \"lib\""));
        client.call(request);
        client.await_snapshots();
        server.restart();
        server.client().check("FCALL f 0 -> 7 \n DEBUG RELOAD -> OK \n FCALL f 0 -> 7");
    }
}

#[test]
fn scripts_that_an_old_server_logged_whole_are_replayed() {
    let mut log = keelkv_resp::ReplyWriter::default();
    for words in [
        &["EVAL", "redis.call('SET', KEYS[1], math.random(1000000))", "1", "drawn"][..],
        &["EVAL", "redis.call('INCR', 'n') error('after a write')", "0"],
        &["SCRIPT", "LOAD", "return 1"],
        &["EVALSHA", "e0e1f9fabfc9d4800c877a703b823ac0578ff8db", "0"],
    ] {
        log.begin_array(words.len());
        words.iter().for_each(|word| log.bulk(word.as_bytes()));
    }
    let server = Server::start_in(&Folder::with_files([("appendonly.aof", log.bytes())]), &aof_on_with(&[]));
    server.client().check(r#"MGET drawn n -> ["170829", "1"]"#);
}

#[test]
fn a_shutdown_in_the_middle_of_a_script_keeps_none_of_its_transaction() {
    let mut server = Server::start(&aof_on_with(&["--busy-reply-threshold", "1"]));
    let (mut runner, mut other) = (server.client(), server.client());
    runner.check(
        r#"
        SET before 1                                               -> OK
        MULTI                                                      -> OK
        SET first 1                                                -> QUEUED
        EVAL "redis.call('SET', 'half', 1) while true do end" 0    -> QUEUED
        SET last 1                                                 -> QUEUED
        "#,
    );
    runner.send("EXEC");
    eventually("the server is busy", || other.call("PING").text().starts_with("-BUSY"));
    other.check("SCRIPT KILL -> -UNKILLABLE ... \n SHUTDOWN NOSAVE -> (closed)");
    runner.expect("(closed)");
    assert_eq!(server.wait().code(), Some(0));
    server.restart();
    server.client().check(r#"KEYS * -> ["before"]"#);
}
