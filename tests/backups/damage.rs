//! A restore gives the data, or says what is wrong.

use std::fs;
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use crate::servers::await_field;
use crate::stores::{KEYS, Store, assert_says, await_end, await_shipped, back_up, listing};
use crate::support::{Server, eventually};

on_each_store!(each_damaged_or_missing_object_is_named, an_empty_store_starts_nothing);

/// Returns a moment when `n` was 1. It is 3 in the end, and each step is in a segment of its own.
fn write_history(store: &Store) -> Timestamp {
    let mut server = store.shipping_server(&[]);
    let times = [(); 3].map(|()| (server.client().call("INCR n"), await_shipped(&server)).1);
    server.kill();
    times[0]
}

fn while_changed(path: &Path, change: impl FnOnce(Vec<u8>) -> Option<Vec<u8>>, check: impl FnOnce()) {
    let original = fs::read(path).unwrap();
    match change(original.clone()) {
        Some(changed) => fs::write(path, changed).unwrap(),
        None => fs::remove_file(path).unwrap(),
    }
    check();
    fs::write(path, original).unwrap();
}

/// A digit of some text, so that the object still parses.
fn alter_after(text: &'static str) -> impl FnOnce(Vec<u8>) -> Option<Vec<u8>> {
    move |mut bytes| {
        let at = bytes.windows(text.len()).position(|window| window == text.as_bytes()).unwrap() + text.len();
        bytes[at] ^= 1;
        Some(bytes)
    }
}

fn name_of(path: &Path) -> &str {
    path.file_name().unwrap().to_str().unwrap()
}

fn each_damaged_or_missing_object_is_named(store: Store) {
    let early = write_history(&store);
    let only = |ending: &str, folder: &str| -> PathBuf {
        store.objects(ending).into_iter().find(|path| path.to_str().unwrap().contains(folder)).unwrap()
    };
    let (snapshot, manifest, run) = (only(".rdb", ""), only(".json", "/backups/"), only("run.json", ""));
    let has_write = |path: &PathBuf| String::from_utf8_lossy(&fs::read(path).unwrap()).contains("INCR");
    let segment = store.objects(".resp").into_iter().filter(has_write).nth(1).unwrap();
    let says = |path: &Path, words: &str| assert_says(&store.refusal(&[]), &[name_of(path), words]);
    let cut = |bytes: Vec<u8>| Some(bytes[..bytes.len() / 2].to_vec());

    while_changed(&snapshot, alter_after("7.2."), || {
        says(&snapshot, "is damaged: its checksum does not match. The window is 20")
    });
    while_changed(&snapshot, cut, || says(&snapshot, "is damaged: it has"));
    while_changed(&snapshot, |_| None, || says(&snapshot, "is missing"));
    while_changed(&manifest, alter_after("\"offset\": "), || says(&manifest, "is damaged: its checksum"));
    while_changed(&manifest, cut, || says(&manifest, "is damaged"));
    while_changed(&manifest, |_| Some(br#"{"version": 2}"#.to_vec()), || says(&manifest, "needs a later keelkv"));
    while_changed(
        &manifest,
        |_| None,
        || assert!(["no whole backup", "no backups"].iter().any(|it| store.refusal(&[]).contains(it))),
    );
    while_changed(&run, alter_after("\"start\": "), || says(&run, "is damaged"));
    while_changed(&run, |_| None, || says(&run, "is missing"));
    while_changed(&segment, alter_after("INCR\r\n$1\r\n"), || says(&segment, "is damaged: its checksum"));
    while_changed(&segment, alter_after("INCR\r\n$1\r\n"), || {
        let refusal = store.refusal(&["--appendonly", "yes"]);
        let advised = refusal.split_once("before it is ").unwrap().1.split_once(". ").unwrap().0;
        store.restore_to(advised.parse().unwrap()).client().check("GET n -> \"1\"");
    });
    while_changed(&segment, cut, || assert_says(&store.refusal(&[]), &["is missing or cut short"]));
    while_changed(
        &segment,
        |_| None,
        || {
            assert_says(&store.refusal(&[]), &["the newest state", "is missing", "The window is 20"]);
            store.restore_to(early).client().check("GET n -> \"1\"");
        },
    );
    let as_an_editor_saves =
        |bytes| Some(format!("\u{feff}{}", String::from_utf8(bytes).unwrap().replace('\n', "\r\n")).into());
    while_changed(&manifest, as_an_editor_saves, || store.restore(&[]).client().check("GET n -> \"3\""));
}

fn an_empty_store_starts_nothing(store: Store) {
    assert_says(&store.refusal(&[]), &[&store.url, "no backups are there"]);
}

#[test]
fn an_older_backup_never_stands_in_for_a_damaged_newer_one() {
    let store = Store::folder();
    let server = store.server(&[]);
    for name in ["older", "newer"] {
        server.client().check(&format!("SET k {name} -> OK"));
        back_up(&server, name);
    }
    fs::write(&store.objects("newer.json")[0], "").unwrap();
    assert_says(&store.refusal(&[]), &["the newest state cannot be reached", "newer.json is damaged"]);
    assert_says(
        &store.refusal(&["--restore-backup", "other"]),
        &["there is no whole backup other. The newest are: older"],
    );
    store.restore(&["--restore-backup", "older"]).client().check("GET k -> \"older\"");
}

#[test]
fn a_log_whose_store_has_been_emptied_begins_again() {
    let store = Store::folder();
    let server = store.shipping_server(&[]);
    server.client().check("SET k v -> OK");
    await_shipped(&server);
    fs::rename(store.root.path("bucket"), store.root.path("elsewhere")).unwrap();
    // Any change of keys has it look at the store, and not only in half a minute.
    server.client().check("CONFIG SET backup-credentials '' -> OK");
    server.await_log("cannot go on");
    eventually("there is a new snapshot", || server.client().info("backups_completed").number() == 2);
    await_shipped(&server);
    store.restore(&[]).client().check("GET k -> \"v\"");
}

#[test]
#[ignore = "needs s3s-fs"]
fn wrong_keys_are_named_and_can_be_mended_with_no_restart() {
    let store = Store::s3();
    let wrong = ["--backup-credentials", r#"{"AWS_ACCESS_KEY_ID":"tester","AWS_SECRET_ACCESS_KEY":"wrong"}"#];
    let server = store.server(&wrong);
    server.client().call("BACKUP CREATE first");
    assert_says(await_end(&server, "first")["error"].as_str().unwrap(), &["refuses the credentials"]);
    await_field(&server, "backup_store_status", "err");
    server.client().check(&format!("CONFIG SET backup-credentials '{}' -> OK", KEYS));
    back_up(&server, "first");
    await_field(&server, "backup_store_status", "ok");
    assert_says(&store.refusal(&wrong), &["refuses the credentials: SignatureDoesNotMatch"]);

    let variables = [
        ("AWS_ACCESS_KEY_ID", "tester"),
        ("AWS_SECRET_ACCESS_KEY", "right/secret+"),
        ("AWS_ENDPOINT_URL", &store.endpoint),
    ];
    Server::start_admin_with(&variables, &["--restore-from", &store.url]).await_log("from the backup first");
}

#[test]
fn a_backup_that_has_lost_its_snapshot_is_taken_again() {
    let store = Store::folder();
    let mut server = store.server(&[]);
    back_up(&server, "nightly");
    fs::remove_file(&store.objects(".rdb")[0]).unwrap();
    server.restart();
    assert_says(listing(&server)["error"].as_str().unwrap(), &["is missing"]);
    back_up(&server, "nightly");
    store.restore(&[]);
}

#[test]
fn a_setting_that_could_be_in_no_request_is_an_error_and_no_crash() {
    let keys = [("AWS_ACCESS_KEY_ID", "a"), ("AWS_SECRET_ACCESS_KEY", "b"), ("AZURE_STORAGE_ACCOUNT_KEY", "Yg==")];
    for (url, endpoint, variable, blamed) in [
        ("s3://b", "http://127.0.0.1:90000", ("OTHER", ""), "AWS_ENDPOINT_URL_S3"),
        ("s3://b", "http://127.0.0.256", ("OTHER", ""), "AWS_ENDPOINT_URL_S3"),
        ("az://b", "http://[::1", ("AZURE_STORAGE_ACCOUNT_NAME", "a"), "AZURE_ENDPOINT"),
        ("s3://b", "http://127.0.0.1:1", ("AWS_REGION", "<region>"), "AWS_REGION"),
        ("s3://b", "http://127.0.0.1:1", ("AWS_SESSION_TOKEN", "a\nb"), "AWS_SESSION_TOKEN"),
    ] {
        let server = Server::start_admin_with(
            &[&keys[..], &[variable]].concat(),
            &["--backup-url", url, "--backup-endpoint", endpoint],
        );
        assert_says(listing(&server)["error"].as_str().unwrap(), &[&format!("the value for {blamed} is no valid")]);
    }
}
