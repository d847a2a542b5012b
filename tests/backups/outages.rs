//! A store that is slow, or away.

use std::fs;

use jiff::Timestamp;
use rustix::process::Signal;

use crate::servers::await_field;
use crate::stores::{Store, assert_says, await_end, await_shipped, back_up, complete_names, listing};
use crate::support::{Client, Server, eventually};

const KEYS: usize = 40_000;

fn overwrite_all(client: &mut Client, letter: &str) {
    let value = letter.repeat(1000);
    for start in (0..KEYS).step_by(1000) {
        let replies = client.pipeline((start..start + 1000).map(|index| format!("SET key:{index} {value}")));
        assert!(replies.iter().all(|reply| reply.to_string() == "OK"));
    }
}

/// Returns while its backup `large` has sent a part, and has most of its keys still to save.
fn in_mid_upload(store: &Store, flags: &[&str]) -> Server {
    let server = store.server(&[&["--rdbcompression", "no", "--maxmemory", "128mb", "--save", ""], flags].concat());
    let mut client = server.client();
    client.check("SET marker small -> OK");
    back_up(&server, "small");
    overwrite_all(&mut client, "a");
    client.check("CONFIG SET rdb-key-save-delay 100 -> OK");
    client.call("BACKUP CREATE large");
    let has_part = |entry: fs::DirEntry| entry.file_name().to_string_lossy().contains(".part-");
    eventually("a part is stored", || fs::read_dir(store.root.root()).unwrap().flatten().any(has_part));
    server
}

#[test]
#[ignore = "needs s3s-fs"]
fn a_store_that_stops_in_mid_upload_fails_the_backup_and_leaves_the_last_one_whole() {
    let mut store = Store::s3();
    let server = in_mid_upload(&store, &[]);
    store.stop();
    server.client().check("CONFIG SET rdb-key-save-delay 0 -> OK");
    overwrite_all(&mut server.client(), "b");
    assert_says(
        await_end(&server, "large")["error"].as_str().unwrap(),
        &["cannot write s3://bucket/kept/", "Connection refused"],
    );
    assert_says(&server.get("/metrics").body, &["keelkv_backups_failed_total 1", "keelkv_backup_last_ok 0"]);
    store.start();
    store.restore(&[]).client().check("KEYS * -> [\"marker\"]");
    back_up(&server, "large");
    store.restore(&[]).client().check(&format!("DBSIZE -> {}", KEYS + 1));
}

#[test]
#[ignore = "needs s3s-fs"]
fn a_frozen_store_holds_up_no_write_and_the_backup_goes_on_afterwards() {
    let store = Store::s3();
    let server = in_mid_upload(&store, &[]);
    let (mut client, digest) = (server.client(), server.client().call("DEBUG DIGEST"));
    store.signal(Signal::STOP);
    client.check("CONFIG SET rdb-key-save-delay 0 -> OK");
    overwrite_all(&mut client, "b");
    client.check("SAVE -> OK");
    assert_eq!(listing(&server)["backups"][0]["state"], "running");
    assert!(client.info("mem_not_counted_for_evict").number() < 24 << 20);
    store.signal(Signal::CONT);
    assert_eq!(await_end(&server, "large")["state"], "complete");
    assert_eq!(store.restore(&[]).client().call("DEBUG DIGEST"), digest);
}

#[test]
#[ignore = "needs s3s-fs"]
fn at_the_spools_limit_it_is_the_backup_that_gives_way() {
    let store = Store::s3();
    let server = in_mid_upload(&store, &["--backup-spool-limit", "1mb"]);
    store.signal(Signal::STOP);
    server.client().check("CONFIG SET rdb-key-save-delay 0 -> OK");
    overwrite_all(&mut server.client(), "b");
    assert_says(await_end(&server, "large")["error"].as_str().unwrap(), &["the store is too slow"]);
    store.signal(Signal::CONT);
    assert_eq!(complete_names(&server), ["small"]);
}

/// A file in place of the folder makes every request fail.
fn while_away(store: &Store, work: impl FnOnce()) {
    let (folder, aside) = (store.root.path("bucket"), store.root.path("aside"));
    fs::rename(&folder, &aside).unwrap();
    fs::write(&folder, "").unwrap();
    work();
    fs::remove_file(&folder).unwrap();
    fs::rename(&aside, &folder).unwrap();
}

const SMALL: &[&str] = &["--maxmemory", "128mb", "--repl-backlog-size", "1mb"];

#[test]
fn the_log_waits_in_a_file_for_a_store_that_is_away_and_has_no_gap() {
    let store = Store::folder();
    let server = store.shipping_server(SMALL);
    let (mut client, mut meanwhile) = (server.client(), Timestamp::now());
    await_shipped(&server);
    while_away(&store, || {
        overwrite_all(&mut client, "a");
        meanwhile = Timestamp::now();
        client.check("FLUSHALL -> OK");
        await_field(&server, "backup_store_status", "err");
        assert!(client.info("backup_log_lag_bytes").number() > 40_000_000);
        eventually("it is not in memory", || client.info("used_memory").number() < 20 << 20);
        assert_says(&server.get("/metrics").body, &["keelkv_backup_store_ok 0"]);
    });
    await_shipped(&server);
    assert_eq!((complete_names(&server).len(), client.info("backup_log_gaps").number()), (1, 0));
    store.restore_to(meanwhile).client().check(&format!("DBSIZE -> {KEYS}"));
}

#[test]
fn past_the_spools_limit_the_log_is_dropped_and_begins_again_with_a_snapshot() {
    let store = Store::folder();
    let server = store.shipping_server(&[SMALL, &["--backup-spool-limit", "4mb"]].concat());
    let (mut client, mut meanwhile) = (server.client(), Timestamp::now());
    await_shipped(&server);
    while_away(&store, || {
        overwrite_all(&mut client, "a");
        meanwhile = Timestamp::now();
        server.await_log("it is over backup-spool-limit");
        assert_eq!(client.info("backup_log_lag_bytes").number(), 0);
    });
    await_shipped(&server);
    assert_eq!((complete_names(&server).len(), client.info("backup_log_gaps").number()), (2, 1));
    assert_says(&store.refusal(&["--restore-time", &meanwhile.to_string()]), &["outside the window"]);
    store.restore(&[]).client().check(&format!("DBSIZE -> {KEYS}"));
}

#[test]
#[ignore = "needs s3s-fs"]
fn a_backup_that_is_asked_for_while_the_store_restarts_waits_for_it() {
    let mut store = Store::s3();
    store.stop();
    let server = store.server(&[]);
    server.client().call("BACKUP CREATE patient");
    eventually("the store has been tried", || server.client().info("backup_store_errors").number() >= 3);
    store.start();
    assert_eq!(await_end(&server, "patient")["state"], "complete");
}
