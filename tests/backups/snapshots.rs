//! Taking a backup, and listing them.

use std::fs;

use serde_json::json;

use crate::servers::replica_of;
use crate::stores::{Store, assert_says, await_end, back_up, complete_names, listing};
use crate::support::data::Data;
use crate::support::workload::Workload;
use crate::support::{Folder, Server, eventually};

on_each_store!(a_backup_is_a_plain_rdb_file_of_one_moment, a_large_snapshot_goes_in_parts);

fn a_backup_is_a_plain_rdb_file_of_one_moment(store: Store) {
    let server = store.server(&["--save", ""]);
    let mut client = server.client();
    client.check("MSET a 1 b 2 -> OK\nFUNCTION LOAD \"#!lua name=l\\nredis.register_function('f', function() return 7 end)\" -> \"l\"");
    client.hold_snapshots();
    let response = server.request("POST", "/v1/backups").send();
    assert_eq!((response.status, &response.json()["state"]), (202, &json!("running")));
    server.await_log("has begun, with 2 keys");
    client.check("SET a later -> OK\nDEL b -> 1\nSET c 3 -> OK");
    assert_eq!(store.objects(".json").len(), 0);
    client.finish_snapshots();

    let backup = await_end(&server, response.json()["name"].as_str().unwrap());
    let file = fs::read(&store.objects(".rdb")[0]).unwrap();
    assert_eq!(
        (&backup["state"], &backup["keys"], &backup["bytes"]),
        (&json!("complete"), &json!(2), &json!(file.len()))
    );
    assert!(backup["location"].as_str().unwrap().starts_with(&store.url));
    assert_eq!(listing(&server)["windows"], json!([{"from": backup["time"], "to": backup["time"]}]));
    assert_eq!(server.folder.names(), ["backup.series"]);
    for copy in [store.restore(&[]), Server::start_in(&Folder::with_files([("dump.rdb", file)]), &[])] {
        copy.client().check("MGET a b c -> [\"1\", \"2\", nil]\nFCALL f 0 -> 7");
    }
}

fn a_large_snapshot_goes_in_parts(store: Store) {
    let server = store.server(&["--rdbcompression", "no"]);
    server.client().check("DEBUG POPULATE 17000 key 1000 -> OK");
    assert!(back_up(&server, "large")["bytes"].as_u64() > Some(15 << 20));
    assert_eq!(store.restore(&[]).client().call("DEBUG DIGEST"), server.client().call("DEBUG DIGEST"));
}

#[test]
fn every_kind_of_value_comes_back_from_a_replicas_backup() {
    let store = Store::folder();
    let primary = store.server(&[]);
    Workload::new(1).run(&primary, 20);
    let replica = replica_of(&primary, &store.flags("--backup-url", &[]));
    eventually("it takes the primary's series", || listing(&replica)["location"] == listing(&primary)["location"]);
    let data = Data::of(&primary);
    crate::servers::await_same(&primary, &replica);
    back_up(&replica, "copy");
    data.assert_is_in(&store.restore(&[]), "restored");
}

#[test]
fn a_name_is_backed_up_once_whoever_is_asked_and_across_restarts() {
    let store = Store::folder();
    let [mut server, other] = [(); 2].map(|()| store.server(&["--backup-series", "shared"]));
    assert_eq!(complete_names(&other), [""; 0]);
    let first = back_up(&server, "nightly");
    server.client().check("SET k v -> OK");
    assert_eq!([back_up(&server, "nightly"), back_up(&other, "nightly")], [first.clone(), first.clone()]);
    server.restart();
    assert_eq!(listing(&server)["backups"], json!([first]));
    assert_eq!(store.objects(".rdb").len(), 1);
}

#[test]
fn backups_wait_their_turn_among_other_snapshots_and_up_to_a_limit() {
    let store = Store::folder();
    let server = store.server(&[]);
    let mut client = server.client();
    client.check("SET k v -> OK");
    client.hold_snapshots();
    client.check("BGSAVE -> Background saving started");
    (0..16).for_each(|index| _ = client.call(&format!("BACKUP CREATE b{index}")).items());
    client.check("BACKUP CREATE -> -ERR 16 backups are waiting already\nBGREWRITEAOF -> Background...");
    client.finish_snapshots();
    eventually("all are complete", || complete_names(&server).len() == 16);
    client.await_info("aof_rewrites", 1);
    assert_says(&server.get("/metrics").body, &["keelkv_backups_completed_total 16", "keelkv_backup_store_ok 1"]);
}

#[test]
fn what_cannot_be_backed_up_is_refused() {
    let store = Store::folder();
    let without = Server::start_admin(&[]);
    assert_eq!(without.request("POST", "/v1/backups").send().problem(409)["detail"], "No backup-url is set");
    assert_eq!(listing(&without)["backups"], json!([]));
    store
        .server(&["--await-sentinel", "yes"])
        .client()
        .check("BACKUP CREATE -> -ERR Cannot back up: this server is...");

    let server = store.server(&[]);
    for name in ["", "../up", ".hidden", "a b", "a\nb", &"n".repeat(129)] {
        assert_eq!(
            server.request("POST", "/v1/backups").json(&json!({"name": name})).send().problem(400)["field"],
            "name"
        );
    }
    server.client().check(
        "BACKUP CREATE a/b -> -ERR Invalid name...\nBACKUP LIST a b -> -ERR syntax error\nBACKUP LIST none -> []",
    );
    server.client().check("ACL SETUSER app on >secret ~* +@all -@admin -> OK");
    for method in ["GET", "POST"] {
        server.request(method, "/v1/backups").user("app", "secret").send().problem(403);
    }
}

#[test]
fn directives_are_checked_and_keys_are_never_shown() {
    let server = Server::start(&[]);
    let mut client = server.client();
    for (change, cause) in [
        ("backup-url file:///tmp/anywhere", "can't set protected config"),
        ("backup-url /var/backups", "must begin with file://"),
        ("backup-url s3://key:secret@bucket", "must name a bucket"),
        ("backup-url s3://bucket/a/../b", "path has"),
        ("backup-url gs://bucket/a?b", "has '?'"),
        ("backup-endpoint localhost:9000", "must be https://HOST"),
        ("backup-series log", "cannot be named"),
        ("backup-continuous yes", "it needs backup-url"),
        (r#"backup-credentials '{"AWS_ENDPOINT_URL":"x"}'"#, "each name must be one of"),
        (r#"backup-credentials '{"AWS_REGION":"a\nb"}'"#, "has white space"),
        ("restore-from s3://bucket", "immutable"),
    ] {
        assert_says(&client.call(&format!("CONFIG SET {change}")).to_string(), &[cause]);
    }
    client.check(r#"CONFIG SET backup-credentials '{"AWS_SECRET_ACCESS_KEY":"hunter2\r\n"}' -> OK"#);
    let shown = client.call("CONFIG GET backup-credentials").texts();
    assert!(shown[1].starts_with("sha256:") && !shown[1].contains("hunter2"));
}

#[test]
fn a_shutdown_leaves_no_part_of_an_upload() {
    let store = Store::folder();
    let mut server = store.server(&["--rdbcompression", "no", "--save", "", "--rdb-key-save-delay", "100"]);
    server.client().check("DEBUG POPULATE 100000 key 1000 -> OK");
    server.client().call("BACKUP CREATE");
    eventually("a part is stored", || !store.objects("").is_empty());
    server.stop();
    assert!(store.objects("").is_empty());
}

#[test]
fn a_server_that_is_loading_does_not_seem_to_have_no_backups() {
    let store = Store::folder();
    let mut server = store.server(&[]);
    server.client().check("DEBUG POPULATE 1000 -> OK");
    server.stop();
    let loading = Server::start_loading(&server.folder, &store.flags("--backup-url", &["--key-load-delay", "60000"]));
    loading.get("/v1/backups").problem(503);
}
