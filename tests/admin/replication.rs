//! Both roles, switchovers, and what may be read under quorum durability.

use std::io::Read;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::fixtures::*;
use crate::support::http::Response;
use crate::support::{Server, eventually};

const KEY_ROUTES: [&str; 4] = ["/v1/keys", "/v1/keys/k", "/v1/keys/missing", "/v1/keys-report"];

/// The first is the primary.
fn group(flags: &[&str]) -> [Server; 3] {
    let primary = Server::start_admin(&[flags, &["--durability", "quorum"]].concat());
    let (second, third) = (replica_of(&primary, flags), replica_of(&primary, flags));
    await_replication(&primary, "/quorum/state", json!("leading"));
    [&second, &third].into_iter().for_each(|member| _ = await_replication(member, "/quorum/state", json!("voter")));
    [primary, second, third]
}

fn address(server: &Server) -> Value {
    json!({"host": "127.0.0.1", "port": server.port})
}

fn switch_over(server: &Server, order: Value) -> Response {
    server.request("POST", "/v1/switchover").json(&order).send()
}

fn await_calls(server: &Server, command: &str, count: usize) {
    let line = format!("cmdstat_{command}:calls={count},");
    eventually(&line, || server.client().call("INFO commandstats").text().contains(&line));
}

#[test]
fn a_lone_server_is_a_primary_with_nobody_to_switch_to() {
    let (server, mut client) = start(&[]);
    let history = json!({"id": client.info("master_replid").text(), "former_id": null, "former_offset": null});
    let expected = json!({
        "role": "primary", "durability": "async", "quorum": null, "offset": 0, "history": history, "backlog": null,
        "primary": null, "replicas": [], "is_switching_over": false, "is_clustered": false,
    });
    assert_eq!(server.get("/v1/replication").ok(), expected);
    assert_refused(server.request("POST", "/v1/switchover").send(), 409, "requires connected replicas");
}

#[test]
fn each_end_shows_the_link_and_its_lag() {
    let (mut primary, mut client) = start(&["--repl-ping-replica-period", "3600"]);
    let replica = replica_of(&primary, &[]);
    client.check("SET k v -> OK \n WAIT 1 0 -> 1");
    let (ours, theirs) =
        (await_replication(&primary, "/replicas/0/lag_bytes", json!(0)), replica.get("/v1/replication").ok());
    assert_eq!([&theirs["role"], &theirs["primary"]["port"]], [&json!("replica"), &json!(primary.port)]);
    assert_eq!([&theirs["history"], &theirs["offset"]], [&ours["history"], &ours["offset"]]);
    assert_eq!(ours["backlog"]["held_bytes"], ours["offset"]);

    replica.signal(Signal::STOP);
    client.check("SET k w -> OK");
    let mut shown = Value::Null;
    eventually("it is silent", || {
        shown = primary.get("/v1/replication").ok()["replicas"][0].take();
        number(&shown["lag_seconds"].take()) > 0
    });
    let expected = json!({
        "host": "127.0.0.1", "port": replica.port, "state": "online", "offset": ours["offset"], "lag_bytes": 27,
        "lag_seconds": null, "is_voter": false,
    });
    assert_eq!(shown, expected);
    let lag = format!(r#"keelkv_replica_lag_bytes{{slave_ip="127.0.0.1",slave_port="{}"}} 27"#, replica.port);
    assert_metrics(&primary, &[&lag, r#"keelkv_durability_info{mode="async"} 1"#]);

    replica.signal(Signal::CONT);
    primary.kill();
    assert!(await_replication(&replica, "/primary/state", json!("down"))["primary"]["down_seconds"].is_u64());
    let link = format!(r#"redis_master_link_up{{master_host="127.0.0.1",master_port="{}"}} 0"#, primary.port);
    assert_metrics(&replica, &[&link, "keelkv_primary_restarted_empty 0"]);
}

#[test]
fn the_backlog_is_not_counted_as_data() {
    let (primary, mut client) = start(&[]);
    let _replica = replica_of(&primary, &[]);
    client.pipeline((0..400).map(|_| format!("SET k {}", "v".repeat(10_000))));
    client.check("WAIT 1 0 -> 1");
    let parts = &primary.get("/v1/memory").ok()["parts"];
    assert!(number(&parts["backlog_bytes"]) >= 4_000_000 && number(&parts["dataset_bytes"]) < 2_000_000, "{parts}");
}

#[test]
fn a_replica_is_ready_once_it_has_synchronised_and_stays_so_without_its_primary() {
    let (mut primary, mut client) = start(&[]);
    client.check("DEBUG POPULATE 100000 -> OK");
    let port = primary.port.to_string();
    let slow = Server::start_admin(&["--replicaof", "127.0.0.1", &port, "--key-load-delay", "1000"]);
    slow.get("/readyz").problem(503);
    eventually("some of the snapshot has come", || {
        slow.get("/v1/replication").ok()["primary"]["synchronisation"]["received_bytes"].as_u64() > Some(0)
    });
    slow.get("/readyz").problem(503);
    let copying = &primary.get("/v1/replication").ok()["replicas"][0];
    assert_eq!([&copying["state"], &copying["lag_bytes"]], [&json!("synchronising"), &Value::Null]);
    drop(slow);

    client.check("FLUSHALL -> OK \n SET k v -> OK");
    let replica = replica_of(&primary, &[]);
    eventually("it is ready", || replica.get("/readyz").status == 200);
    primary.kill();
    await_replication(&replica, "/primary/state", json!("down"));
    replica.get("/readyz").ok();
    assert_eq!(replica.get("/v1/keys/k").ok()["value"], "v");
    replica.client().check("CONFIG SET replica-serve-stale-data no -> OK");
    KEY_ROUTES.into_iter().for_each(|path| assert_refused(replica.get(path), 503, "Link with MASTER is down"));
}

#[test]
fn a_switchover_names_the_new_primary_and_closes_the_old_ones_clients() {
    let (old, mut client) = start(&[]);
    let (bystander, new) = (replica_of(&old, &[]), replica_of(&old, &[]));
    client.check("SET k v -> OK");
    let former_id = client.info("master_replid").text();
    assert_eq!(switch_over(&old, json!({"target": address(&new)})).ok(), json!({"primary": address(&new)}));
    assert_eq!(client.socket().read(&mut [0]).unwrap(), 0);
    assert_eq!(old.get("/v1/replication").ok()["primary"]["port"], new.port);
    assert_eq!(new.get("/v1/replication").ok()["history"]["former_id"], former_id);
    new.client().check("APPEND k w -> 2");
    eventually("the write reaches all", || bystander.client().call("GET k").text() == "vw");
    assert_refused(switch_over(&old, json!({})), 409, "server is a replica");
    assert_eq!(new.request("POST", "/v1/switchover").send().ok(), json!({"primary": address(&old)}));
}

#[test]
fn a_write_that_has_waited_for_it_gets_no_readonly() {
    let (old, mut writer) = start(&[]);
    let new = replica_of(&old, &[]);
    new.signal(Signal::STOP);
    let waiting = old.request("POST", "/v1/switchover").json(&json!({"timeout_ms": 60_000})).begin();
    await_replication(&old, "/is_switching_over", json!(true));
    writer.send("SET k v");
    old.client().await_info("blocked_clients", 1);
    new.signal(Signal::CONT);
    Response::read(&waiting).unwrap().ok();
    assert_eq!(writer.socket().read(&mut [0]).unwrap(), 0);
    new.client().check("GET k -> nil");
}

#[test]
fn one_that_fails_says_why_and_closes_nobody() {
    let (primary, mut client) = start(&[]);
    let replica = replica_of(&primary, &[]);
    assert_refused(switch_over(&primary, json!({"target": address(&primary)})), 409, "is not a replica");
    assert_eq!(switch_over(&primary, json!({"timeout_ms": 0})).problem(400)["field"], "timeout_ms");
    assert_refused(switch_over(&primary, json!({"force": true})), 400, "force");
    replica.signal(Signal::STOP);
    assert_refused(switch_over(&primary, json!({"timeout_ms": 20})), 409, "never caught up");

    let waiting = primary.request("POST", "/v1/switchover").json(&json!({"timeout_ms": 60_000})).begin();
    await_replication(&primary, "/is_switching_over", json!(true));
    assert_refused(switch_over(&primary, json!({})), 409, "already in progress");
    client.check("FAILOVER ABORT -> OK \n SET k v -> OK");
    assert_refused(Response::read(&waiting).unwrap(), 409, "manually aborted");
}

#[test]
fn a_group_shows_its_voters_and_can_switch_over() {
    let [old, new, _third] = group(&[]);
    let shown = old.get("/v1/replication").ok();
    assert_eq!([&shown["durability"], &shown["quorum"]["voters"]], [&json!("quorum"), &json!(3)]);
    assert_eq!(column(&shown["replicas"], "is_voter"), json!([true, true]));
    let vote = format!(r#"keelkv_replica_is_voter{{slave_ip="127.0.0.1",slave_port="{}"}} 1"#, new.port);
    assert_metrics(&old, &[&vote, r#"keelkv_quorum_state{state="leading"} 1"#, "keelkv_quorum_voters 3"]);
    old.client().check("SET k v -> OK");
    switch_over(&old, json!({"target": address(&new)})).ok();
    await_replication(&new, "/quorum/state", json!("leading"));
    assert_eq!([&old, &new].map(|member| member.get("/v1/keys/k").ok()["value"].take()), ["v", "v"]);
}

#[test]
fn a_read_waits_for_the_commit_of_what_it_could_show() {
    let [primary, second, third] = group(&["--durability-timeout", "60000"]);
    [&second, &third].into_iter().for_each(|member| member.signal(Signal::STOP));
    let mut writer = primary.client();
    writer.send("SET k new");
    await_calls(&primary, "set", 1);
    let reading = primary.request("GET", "/v1/keys/k").begin();
    // Errands run in order, so the read has been made by the time that these have.
    (0..5).for_each(|_| _ = primary.get("/v1/replication").ok());
    reading.set_nonblocking(true).unwrap();
    assert!(reading.peek(&mut [0]).is_err(), "it has answered before the commit");
    reading.set_nonblocking(false).unwrap();
    second.signal(Signal::CONT);
    assert_eq!(Response::read(&reading).unwrap().ok()["value"], "new");
}

#[test]
fn a_write_that_is_never_committed_is_never_shown() {
    let [primary, second, third] = group(&[]);
    let mut writer = primary.client();
    [&second, &third].into_iter().for_each(|member| member.signal(Signal::STOP));
    writer.send("SET k new");
    await_calls(&primary, "set", 1);
    KEY_ROUTES.into_iter().for_each(|path| assert_refused(primary.get(path), 503, "not known to be committed"));
    assert_metrics(&primary, &[r#"keelkv_quorum_state{state="no-quorum"} 1"#]);
    primary.get("/v1/memory").ok();
}

#[test]
fn an_unelected_member_is_not_ready_and_shows_no_key() {
    let [primary, _second, _third] = group(&[]);
    primary.get("/readyz").ok();
    primary.client().check("SET k v -> OK \n QUORUM FENCE 1 e -> \"...");
    eventually("it is not ready", || primary.get("/readyz").status == 503);
    assert_refused(primary.get("/readyz"), 503, "elected");
    KEY_ROUTES.into_iter().for_each(|path| _ = primary.get(path).problem(503));
    primary.client().check("QUORUM PROMOTE 1 e -> OK");
    eventually("it is ready", || primary.get("/readyz").status == 200);
    eventually("it shows its keys", || primary.get("/v1/keys/k").status == 200);
}
