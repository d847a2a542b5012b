//! A restore and the files in `dir`.

use crate::servers::await_field;
use crate::stores::{Store, assert_says, back_up};
use crate::support::{Folder, Server};

const AOF: &[&str] = &["--appendonly", "yes"];

on_each_store!(restored_data_outlives_a_crash_whether_or_not_the_aof_is_on);

fn with_a_backup(store: Store) -> Store {
    let server = store.server(&[]);
    server.client().check("SET k restored -> OK");
    back_up(&server, "only");
    store
}

fn restored_data_outlives_a_crash_whether_or_not_the_aof_is_on(store: Store) {
    let store = with_a_backup(store);
    for flags in [&[][..], AOF] {
        let mut server = store.restore(flags);
        server.client().check("GET k -> \"restored\"");
        await_field(&server, "restore_state", "done");
        server.restart_with(flags);
        server.client().check("GET k -> \"restored\"");
        assert!(!server.path("restore.state").exists());
    }
}

#[test]
fn existing_data_is_never_overwritten() {
    let store = with_a_backup(Store::folder());
    for (flags, file) in [(&[][..], "dump.rdb"), (&["--appendonly", "yes", "--save", ""], "appendonly.aof")] {
        let mut server = Server::start(flags);
        server.client().check("SET k own -> OK");
        server.stop();
        let files = server.folder.files();
        for flags in [&[][..], AOF, &["--restore-once", "first"]] {
            assert_says(
                &Server::refusal_in(&server.folder, &store.flags("--restore-from", flags)),
                &["would overwrite", file],
            );
        }
        assert_eq!(server.folder.files(), files);
    }
}

#[test]
fn a_crash_before_the_first_save_does_not_lead_to_an_empty_server() {
    let store = with_a_backup(Store::folder());
    let mut server = store.restore(&["--rdb-key-save-delay", "2000000000"]);
    await_field(&server, "restore_state", "saving");
    server.kill();
    assert_says(&Server::refusal_in(&server.folder, &[]), &["a restore ended before its data was saved"]);
    server.restart_with(&store.flags("--restore-from", &[]));
    server.client().check("GET k -> \"restored\"");
}

#[test]
fn a_named_restore_happens_once() {
    let store = with_a_backup(Store::folder());
    for (flags, after_restart) in [(AOF, "\"newer\""), (&["--save", ""], "nil")] {
        let mut server = store.restore(&[flags, &["--restore-once", "first"]].concat());
        server.client().check("GET k -> \"restored\"\nSET k newer -> OK");
        server.restart();
        server.client().check(&format!("GET k -> {after_restart}"));
        await_field(&server, "restore_state", "done");
    }
}

#[test]
fn a_rewritten_configuration_does_not_restore_again() {
    let store = with_a_backup(Store::folder());
    let folder = Folder::with_files([("keelkv.conf", format!("restore-from {}\nappendonly yes\n", store.url))]);
    let mut server = Server::start_in(&folder, &["keelkv.conf", "--restore-backup", "only"]);
    server.client().check("SET k newer -> OK\nCONFIG REWRITE -> OK");
    server.restart_with(&["keelkv.conf"]);
    server.client().check("GET k -> \"newer\"");
}

#[test]
fn half_an_order_to_restore_starts_nothing() {
    for (flags, cause) in [
        (&["--restore-from", ""][..], "restore-from: it is empty"),
        (&["--restore-time", "2026-01-01T00:00:00Z"], "restore-time: it needs restore-from"),
        (&["--restore-from", "file:///none", "--restore-time", "2026-01-01 00:00"], "a time with its offset"),
        (&["--restore-from", "file:///none", "--restore-time", ""], "restore-time: it is empty"),
        (&["--restore-from", "file:///none", "--replicaof", "127.0.0.1", "1"], "a replica would replace"),
    ] {
        assert_says(&Server::refusal(flags), &[cause]);
    }
}

#[test]
fn progress_is_shown() {
    let store = Store::folder();
    let server = store.server(&[]);
    server.client().check("DEBUG POPULATE 20000 -> OK");
    back_up(&server, "slow");
    let restoring =
        Server::start_loading(&Folder::new(), &store.flags("--restore-from", &["--key-load-delay", "1000"]));
    restoring.await_log("% of ");
    restoring.client().check("GET k -> -LOADING...");
    assert_says(
        &restoring.client().call("INFO persistence").text(),
        &["restore_state:loading", "loading_loaded_perc:"],
    );
    assert_eq!(restoring.get("/readyz").status, 503);
}

/// `format-1` was written by a server, and must never be changed: it stands for what users have stored.
#[test]
fn the_first_format_is_read() {
    let url = concat!("file://", env!("CARGO_MANIFEST_DIR"), "/tests/backups/format-1");
    for (flags, value) in [
        (&["--restore-backup", "manual"][..], "first"),
        (&["--restore-time", "2026-12-24T21:22:45.5Z"], "second"),
        (&[], "third"),
    ] {
        let server = Server::start(&[&["--restore-from", url], flags].concat());
        server.client().check(&format!("SELECT 1 -> OK\nGET k -> \"{value}\""));
    }
}
