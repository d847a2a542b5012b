use crate::fixtures::*;
use crate::support::{Folder, Server, eventually};

#[test]
fn every_kind_of_value_comes_back() {
    let mut server = Server::start(&["--dbfilename", "other.rdb"]);
    fill(&mut server.client());
    server.client().check("SAVE -> OK");
    assert_eq!(server.folder.names(), ["other.rdb"]);
    assert_survives_a_kill(&mut server);
    assert_info(&mut server.client(), "rdb_last_load_keys_loaded:32 rdb_changes_since_last_save:0");
}

#[test]
fn save_makes_only_its_own_client_wait() {
    let server = Server::start(&[]);
    let (mut saver, mut second_saver, mut other) = (server.client(), server.client(), server.client());
    other.check("SET k before -> OK");
    other.hold_snapshots();
    saver.send_bytes(b"SAVE\r\nSET after-saving 1\r\n");
    other.await_info("rdb_bgsave_in_progress", 1);
    other.check("SET k meanwhile -> OK \n EXISTS after-saving -> 0");
    assert!(!server.path(RDB).exists());

    // The running save is too old for a client that asks now.
    second_saver.send("SAVE");
    other.finish_snapshots();
    saver.expect("OK");
    saver.expect("OK");
    second_saver.expect("OK");
    load_saved(&server).client().check("GET k -> \"meanwhile\"");
}

#[test]
fn bgsave_holds_the_data_as_it_was_at_the_command() {
    let server = Server::start(&[]);
    let mut client = server.client();
    fill(&mut client);
    let before = digest(&server);
    let requests = ["BGSAVE", "SET new 1", "DEL long", "INCR number", "LPOP list:700", "PERSIST fleeting"];
    assert_eq!(client.pipeline(requests.map(String::from))[0].text(), "Background saving started");
    client.await_snapshots();
    assert_eq!(digest(&load_saved(&server)), before);
    assert_info(&mut client, "rdb_changes_since_last_save:5");
}

#[test]
fn bgsave_in_a_transaction_begins_after_all_of_it() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check(
        "
        MULTI    -> OK
        SAVE     -> -ERR Command...
        DISCARD  -> OK
        MULTI    -> OK
        INCR n   -> QUEUED
        BGSAVE   -> QUEUED
        INCR n   -> QUEUED
        EXEC     -> [1, Background saving scheduled, 2]
        INCR n   -> 3
        ",
    );
    client.await_snapshots();
    load_saved(&server).client().check("GET n -> \"2\"");
}

#[test]
fn a_cancelled_save_leaves_the_last_file() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("SET k old -> OK \n SAVE -> OK \n SET k new -> OK");
    let files = server.folder.files();
    client.hold_snapshots();
    client.check("BGSAVE -> Background saving started");
    eventually("the save has a file", || !temporary_files(&server.folder).is_empty());
    client.check(
        "
        BGSAVE           -> -ERR Background save already in progress
        BGSAVE SCHEDULE  -> -ERR Background save already in progress
        SAVE             -> -ERR Background save already in progress
        BGSAVE SOON      -> -ERR syntax error
        BGSAVE CANCEL    -> Background saving cancelled
        BGSAVE CANCEL    -> -ERR Background saving is currently not in progress or scheduled
        ",
    );
    server.await_log("Background saving was cancelled");
    assert_eq!(server.folder.files(), files);
    assert_info(&mut client, "rdb_last_bgsave_status:ok rdb_saves:1 rdb_changes_since_last_save:1");
}

#[test]
fn a_scheduled_save_follows_a_rewrite() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.hold_snapshots();
    client.check(
        "
        SET k old        -> OK
        BGREWRITEAOF     -> Background append only file rewriting started
        BGSAVE           -> -ERR Another child process is active...
        BGSAVE SCHEDULE  -> Background saving scheduled
        BGSAVE CANCEL    -> Scheduled background saving cancelled
        BGSAVE SCHEDULE  -> Background saving scheduled
        SET k new        -> OK
        ",
    );
    client.finish_snapshots();
    assert_info(&mut client, "rdb_saves:1 aof_rewrites:1");
    load_saved(&server).client().check("GET k -> \"new\"");
}

#[test]
fn a_rule_saves_once_both_its_time_and_its_changes_are_reached() {
    let server = Server::start(&["--save", "3600 1 1 3"]);
    let mut client = server.client();
    let started_at = client.call("LASTSAVE").number();
    client.check("INCR n -> 1 \n INCR n -> 2");
    client.let_pass_ms(1200);
    assert_info(&mut client, "rdb_saves:0 rdb_bgsave_in_progress:0 rdb_changes_since_last_save:2");
    client.check(&format!("LASTSAVE -> {started_at} \n INCR n -> 3"));
    client.await_info("rdb_saves", 1);
    let saved_at = client.call("LASTSAVE").number();
    assert!(started_at < saved_at && saved_at <= client.call("TIME").items()[0].number());
    assert_info(&mut client, &format!("rdb_last_save_time:{saved_at} rdb_changes_since_last_save:0"));
    load_saved(&server).client().check("GET n -> \"3\"");
}

#[test]
fn info_follows_a_save() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("DEBUG POPULATE 100 -> OK");
    assert_info(&mut client, "rdb_bgsave_in_progress:0 rdb_last_bgsave_time_sec:-1 rdb_current_bgsave_time_sec:-1");
    client.hold_snapshots();
    client.check("BGSAVE -> Background saving started");
    assert_info(&mut client, "rdb_bgsave_in_progress:1 current_save_keys_total:100 current_save_keys_processed:0");
    assert!(client.info("rdb_current_bgsave_time_sec").number() >= 0);
    eventually("the keys are copied", || client.info("current_cow_size").number() > 0);
    client.finish_snapshots();
    assert_info(&mut client, "rdb_saves:1 rdb_last_bgsave_status:ok rdb_current_bgsave_time_sec:-1");
    assert!(client.info("rdb_last_bgsave_time_sec").number() >= 0);
    client.await_info("current_cow_size", 0);
    client.check("CONFIG RESETSTAT -> OK");
    assert_info(&mut client, "rdb_saves:0");
}

#[test]
fn flushall_cancels_a_save_and_with_rules_empties_the_file() {
    for (rules, keys) in [("3600 1", 0), ("", 1)] {
        let mut server = Server::start(&["--save", rules]);
        let mut client = server.client();
        client.check("SET first 1 -> OK \n SAVE -> OK \n SET second 2 -> OK");
        client.hold_snapshots();
        client.check("BGSAVE -> Background saving started \n FLUSHALL -> OK");
        assert_info(&mut client, "rdb_bgsave_in_progress:0");
        server.restart();
        server.client().check(&format!("DBSIZE -> {keys}"));
    }
}

#[test]
fn a_failed_save_stops_writes_if_there_are_rules_and_that_is_asked_for() {
    let server = Server::start(&[]);
    let mut client = server.client();
    obstruct_saves(&server);
    client.check("SET k v -> OK \n BGSAVE -> Background saving started");
    client.await_snapshots();
    assert_info(&mut client, "rdb_last_bgsave_status:err rdb_changes_since_last_save:1");
    assert_contains(&server.log(), "Is a directory");
    client.check(
        r#"
        SET k w                                             -> -MISCONF...
        DEL k                                               -> -MISCONF...
        GET k                                               -> "v"
        CONFIG SET stop-writes-on-bgsave-error no           -> OK
        INCR n                                              -> 1
        CONFIG SET stop-writes-on-bgsave-error yes save ""  -> OK
        INCR n                                              -> 2
        MULTI                                               -> OK
        INCR n                                              -> QUEUED
        "#,
    );
    let mut admin = server.client();
    admin.check("SAVE -> -ERR Cannot save... \n CONFIG SET save \"3600 1\" -> OK");
    client.check("EXEC -> -EXECABORT Transaction discarded because of: MISCONF...");
    unobstruct_saves(&server);
    admin.call("BGSAVE");
    admin.await_snapshots();
    client.check("INCR n -> 3");
}

#[test]
fn debug_reload_replaces_or_merges_as_told() {
    let server = Server::start(&[]);
    let mut client = server.client();
    fill(&mut client);
    let before = digest(&server);
    client.check("DEBUG RELOAD NOSAVE -> -ERR...");
    assert_eq!(digest(&server), before, "a missing file costs no data");
    client.check("DEBUG RELOAD -> OK");
    assert_eq!(digest(&server), before);
    client.check("SET unsaved 1 -> OK \n DEBUG RELOAD NOSAVE -> OK");
    assert_eq!(digest(&server), before);
    client.check(
        r#"
        MSET unsaved 1 number 1            -> OK
        DEBUG RELOAD NOSAVE NOFLUSH        -> -ERR Cannot load...
        DEBUG RELOAD NOSAVE NOFLUSH MERGE  -> OK
        MGET unsaved number                -> ["1", "-70"]
        DEBUG RELOAD QUICKLY               -> -ERR DEBUG RELOAD only supports...
        "#,
    );
}

#[test]
fn deadlines_stay_as_they_were_and_keys_past_theirs_are_not_loaded() {
    let mut server = Server::start(&[]);
    let mut client = server.client();
    client.check("SET lasting v EX 5000 -> OK \n DEBUG SET-ACTIVE-EXPIRE 0 -> OK \n SET brief v PX 20 -> OK");
    let deadline = client.call("PEXPIRETIME lasting");
    client.let_pass_ms(20);
    client.check("SAVE -> OK");
    server.restart();
    assert_info(&mut server.client(), "rdb_last_load_keys_loaded:1 rdb_last_load_keys_expired:1");
    server.client().check(&format!("DBSIZE -> 1 \n PEXPIRETIME lasting -> {deadline}"));
}

#[test]
fn eviction_remembers_which_keys_are_used() {
    for (policy, option, expected) in [("allkeys-lru", "IDLETIME", 5000..5100), ("allkeys-lfu", "FREQ", 198..201)] {
        let mut server = Server::start(&["--maxmemory-policy", policy]);
        let mut client = server.client();
        client.check("SET model v -> OK");
        let payload = client.call("DUMP model");
        let given = if option == "FREQ" { 200 } else { 5000 };
        client.check(&format!("RESTORE k 0 {payload} {option} {given} -> OK \n SAVE -> OK"));
        server.restart();
        let [marked, plain] = ["k", "model"].map(|key| server.client().call(&format!("OBJECT {option} {key}")));
        assert!(expected.contains(&marked.number()) && plain.number() < 100, "{option}: {marked} and {plain}");
    }
}

#[test]
fn compression_and_the_checksum_can_be_turned_off() {
    let text = "compressible ".repeat(100);
    for (compression, checksum) in [("yes", "no"), ("no", "yes")] {
        let server = Server::start(&["--rdbcompression", compression, "--rdbchecksum", checksum]);
        server.client().check(&format!("SET k \"{text}\" -> OK \n SAVE -> OK"));
        let file = server.folder.read(RDB);
        assert_eq!(String::from_utf8_lossy(&file).contains(&text), compression == "no");
        assert_eq!(file.ends_with(&[0; 8]), checksum == "no");
        assert_eq!(digest(&load_saved(&server)), digest(&server));
    }
}

#[test]
fn what_a_killed_snapshot_leaves_is_removed_at_the_next_start() {
    for command in ["BGSAVE", "BGREWRITEAOF"] {
        let folder = Folder::with_files([("temp-1-notes", "not the server's")]);
        let mut server = Server::start_in(&folder, AOF_ON);
        let mut client = server.client();
        client.hold_snapshots();
        client.check(&format!("SET k v -> OK \n {command} -> Background..."));
        let is_snapshot = |name: &String| name.ends_with(RDB) || name.ends_with("base");
        eventually("the snapshot has a file", || temporary_files(&folder).iter().any(is_snapshot));
        assert_survives_a_kill(&mut server);
        assert_eq!(temporary_files(&folder), ["temp-1-notes"]);
    }
}
