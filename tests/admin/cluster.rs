//! `/v1/cluster`, the cluster's metrics, and what the other routes say in cluster mode.

use keelkv_encodings::hash_slot;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::fixtures::*;
use crate::support::cluster::Cluster;
use crate::support::{Server, eventually};

/// So long that a frozen node is not suspected.
const PATIENT: [&str; 2] = ["--cluster-node-timeout", "600000"];

fn form(primaries: usize, replicas_each: usize, flags: &[&str]) -> Cluster {
    Cluster::start(primaries, replicas_each, &[&["--admin-port", Server::ADMIN_PORT], flags].concat())
}

#[track_caller]
fn await_cluster(server: &Server, pointer: &str, wanted: Value) -> Value {
    await_answer(server, "/v1/cluster", pointer, wanted)
}

#[test]
fn outside_cluster_mode_there_is_none() {
    let (server, _) = start(&[]);
    assert_refused(server.get("/v1/cluster"), 404, "not in cluster mode");
    assert!(!server.get("/metrics").body.contains("cluster_state"));
}

#[test]
fn a_new_node_is_down_and_alone() {
    let (server, mut client) = start(&["--cluster-enabled", "yes", "--cluster-announce-hostname", "one.example"]);
    let (answer, id) = (server.get("/v1/cluster").ok(), client.call("CLUSTER MYID").text());
    let member = json!({
        "id": id, "name": null, "ip": null, "hostname": "one.example", "port": server.port, "tls_port": null,
        "role": "primary", "health": "online", "epoch": 0, "offset": 0,
    });
    let shard = client.call("CLUSTER MYSHARDID").text();
    assert_eq!(answer["shards"], json!([{"id": shard, "slots": [], "nodes": [member]}]));
    assert_eq!(answer["slots"], json!({"online": 0, "suspected": 0, "failed": 0, "unassigned": 16384}));
    assert!(answer["outage"].as_str().unwrap().contains("not served"));
    assert_eq!(answer["node"]["keys"], json!({"total": 0, "ranges": []}));
    assert_metrics(&server, &["redis_cluster_enabled 1", "redis_cluster_state 0", "redis_cluster_known_nodes 1"]);
}

#[test]
fn every_node_gives_all_the_shards_and_only_its_own_keys() {
    let cluster = form(2, 1, &["--maxmemory", "100mb"]);
    assert_eq!(["b", "c"].map(|tag| hash_slot(tag.as_bytes())), [3300, 7365]);
    cluster.client(0).check("MSET {b}1 v {b}2 v -> OK \n SET c v -> OK \n WAIT 1 0 -> 1");
    let shards = [(0, 0, 8191), (1, 8192, 16383)];
    for (node, keys) in [(0, 3), (1, 0), (2, 3), (3, 0)] {
        let answer = cluster.nodes[node].get("/v1/cluster").ok();
        assert_eq!((&answer["outage"], number(&answer["slots"]["online"])), (&Value::Null, 16384));
        assert_eq!(items(&answer["shards"]).len(), 2);
        for (primary, first, last) in shards {
            let shard = &answer["shards"][primary];
            assert_eq!(shard["slots"], json!([{"first": first, "last": last}]));
            assert_eq!(column(&shard["nodes"], "id"), json!([cluster.id(primary), cluster.id(primary + 2)]));
            assert_eq!(column(&shard["nodes"], "role"), json!(["primary", "replica"]));
            assert_eq!(shard["nodes"][0]["port"], cluster.nodes[primary].port);
        }
        let own = &answer["node"];
        assert_eq!((&own["id"], number(&own["keys"]["total"])), (&json!(cluster.id(node)), keys));
        assert_eq!(own["keys"]["ranges"][0]["first"], shards[node % 2].1);
        assert!((1..number(&own["memory"]["maxmemory_bytes"])).contains(&number(&own["memory"]["used_bytes"])));
    }
    let ranges = &cluster.nodes[0].get("/v1/cluster").ok()["node"]["keys"]["ranges"];
    assert_eq!(column(ranges, "keys"), json!([0, 0, 0, 2, 0, 0, 0, 1]));
    assert_eq!(ranges[3], json!({"first": 3072, "last": 4095, "keys": 2}));
    assert_metrics(
        &cluster.nodes[1],
        &[
            "redis_cluster_state 1",
            "redis_cluster_slots_assigned 16384",
            "redis_cluster_slots_ok 16384",
            "redis_cluster_known_nodes 4",
            "redis_cluster_size 2",
            "redis_cluster_my_epoch 2",
        ],
    );
    assert!(cluster.nodes[1].get("/metrics").body.contains("\nredis_cluster_messages_sent_total "));
}

#[test]
fn a_dead_primary_shows_in_the_slots_and_the_state() {
    let mut cluster = form(3, 0, &[]);
    cluster.nodes[2].kill();
    let answer = await_cluster(&cluster.nodes[0], "/shards/2/nodes/0/health", json!("failed"));
    assert_eq!(answer["slots"], json!({"online": 10922, "suspected": 0, "failed": 5462, "unassigned": 0}));
    eventually("it is down", || cluster.nodes[0].get("/v1/cluster").ok()["outage"].is_string());
    assert_metrics(&cluster.nodes[0], &["redis_cluster_state 0", "redis_cluster_slots_fail 5462"]);
    // The last has nobody to agree with.
    cluster.nodes[1].kill();
    await_cluster(&cluster.nodes[0], "/slots/suspected", json!(5461));
}

#[test]
fn moves_show_while_they_last_and_when_they_have_ended() {
    let cluster = form(2, 0, &PATIENT);
    let ([source, target], mut client) = ([0, 1].map(|node| &cluster.nodes[node]), cluster.client(0));
    let (from, to) = (cluster.id(0), cluster.id(1));
    let order = format!("CLUSTER MIGRATESLOTS SLOTSRANGE 3000 3999 NODE {to} -> OK");
    client.check("SET b v -> OK");
    target.signal(Signal::STOP);
    client.check(&order);
    let waiting = &await_cluster(source, "/moves/0/state", json!("connecting"))["moves"][0];
    assert_eq!((&waiting["has_ended"], &waiting["slots"]), (&json!(false), &json!([{"first": 3000, "last": 3999}])));
    assert_metrics(source, &[r#"keelkv_cluster_moves{direction="export",state="connecting"} 1"#]);
    client.check("CLUSTER CANCELSLOTMIGRATIONS -> OK");
    assert!(await_cluster(source, "/moves/0/state", json!("cancelled"))["moves"][0]["error"].is_string());
    target.signal(Signal::CONT);

    client.check(&order.replace("3000 3999", "3200 3400"));
    let export = &await_cluster(source, "/moves/0/state", json!("success"))["moves"][0];
    assert_eq!([&export["direction"], &export["source"], &export["target"]], ["export", &from, &to]);
    assert!(number(&export["sent_bytes"]) > 0 && export["error"].is_null());
    let answer = await_cluster(target, "/node/keys/ranges/0", json!({"first": 3200, "last": 3400, "keys": 1}));
    assert!(items(&answer["moves"]).iter().any(|it| it["name"] == export["name"] && it["direction"] == "import"));
    assert_metrics(
        source,
        &[
            r#"keelkv_cluster_moves{direction="export",state="connecting"} 0"#,
            r#"keelkv_cluster_moves{direction="export",state="cancelled"} 1"#,
            r#"keelkv_cluster_moves{direction="export",state="success"} 1"#,
        ],
    );
}

#[test]
fn a_key_that_arrives_ahead_of_its_slot_is_in_no_range() {
    let cluster = form(2, 0, &[]);
    let (from, to) = (cluster.id(0), cluster.id(1));
    cluster.client(1).check(&format!("CLUSTER SETSLOT 3300 IMPORTING {from} -> OK \n ASKING -> OK \n SET b v -> OK"));
    cluster.client(0).check(&format!("CLUSTER SETSLOT 3300 MIGRATING {to} -> OK"));
    let [source, target] = [0, 1].map(|node| cluster.nodes[node].get("/v1/cluster").ok());
    assert_eq!(source["open_slots"], json!([{"slot": 3300, "direction": "export", "partner": to}]));
    assert_eq!(target["open_slots"], json!([{"slot": 3300, "direction": "import", "partner": from}]));
    let keys = &target["node"]["keys"];
    assert_eq!((number(&keys["total"]), column(&keys["ranges"], "keys")), (1, json!(vec![0; 8])));
    assert_metrics(&cluster.nodes[0], &["keelkv_cluster_open_slots 1"]);
}

#[test]
fn keys_memory_and_moves_each_need_their_own_right() {
    let cluster = form(1, 0, &["--cluster-databases", "2"]);
    let (server, mut client) = (&cluster.nodes[0], cluster.client(0));
    client.check("SELECT 1 -> OK \n SET k v -> OK");
    client.check("ACL SETUSER u on >secret +cluster|info +cluster|nodes +cluster|shards -> OK");
    let get = |path| server.request("GET", path).user("u", "secret").send();
    let parts = ["/node/keys", "/node/memory", "/moves"];
    for (given, right) in ["cluster|countkeysinslot", "memory|stats", "cluster|getslotmigrations"].iter().enumerate() {
        let answer = get("/v1/cluster").ok();
        assert_eq!(parts.map(|part| answer.pointer(part).unwrap().is_null()), [0, 1, 2].map(|part| part >= given));
        client.check(&format!("ACL SETUSER u +{right} -> OK"));
    }
    assert_eq!(get("/v1/cluster").ok()["moves"], json!([]));
    client.check("ACL LOG -> []");
    get("/v1/cluster?db=1").problem(403);
    let total = |path| number(&server.get(path).ok()["node"]["keys"]["total"]);
    assert_eq!([total("/v1/cluster"), total("/v1/cluster?db=1")], [0, 1]);
    assert_eq!(server.get("/v1/cluster?db=2").problem(400)["field"], "db");
}

#[test]
fn a_switchover_is_the_replicas_to_begin() {
    let cluster = form(1, 1, &PATIENT);
    let [primary, replica] = [0, 1].map(|node| &cluster.nodes[node]);
    assert_refused(primary.request("POST", "/v1/switchover").send(), 409, "send it CLUSTER FAILOVER");
    assert_eq!(await_replication(primary, "/role", json!("primary"))["is_clustered"], true);
    cluster.client(0).check("SET k v -> OK \n WAIT 1 0 -> 1");
    cluster.client(1).check("CONFIG SET cluster-manual-failover-timeout 600000 -> OK");
    primary.signal(Signal::STOP);
    cluster.client(1).check("CLUSTER FAILOVER -> OK");
    assert_eq!(replica.get("/v1/replication").ok()["is_switching_over"], true);
    primary.signal(Signal::CONT);
    assert_eq!(await_replication(replica, "/role", json!("primary"))["is_switching_over"], false);
}
