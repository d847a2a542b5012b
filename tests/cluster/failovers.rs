//! Changes of primary, planned and not.

use rustix::process::Signal;

use crate::fixtures::*;
use crate::support::cluster::Cluster;
use crate::support::eventually;
use crate::support::replication::syncs;

#[test]
fn a_replica_replaces_a_dead_primary_which_comes_back_as_its_replica() {
    let mut cluster = Cluster::start(3, 1, &[]);
    check(&cluster, 0, "SET b 1 -> OK \n WAIT 1 0 -> 1");
    cluster.nodes[0].kill();
    await_number(&cluster.nodes[3], "INCR b", 2);
    cluster.nodes[0].restart_in_place();
    cluster.await_agreement();
    check(&cluster, 3, "INCRBY b 0 -> 2 \n WAIT 1 0 -> 1");
    check(&cluster, 0, "GET b -> -MOVED 3300 <@3> \n READONLY -> OK \n GET b -> \"2\"");
}

#[test]
fn a_primary_that_was_frozen_takes_no_write_when_it_wakes() {
    let cluster = Cluster::start(3, 1, &[]);
    let mut client = cluster.client(0);
    client.check("SET b 1 -> OK \n WAIT 1 0 -> 1");
    cluster.nodes[0].signal(Signal::STOP);
    await_reply(&cluster.nodes[3], "ROLE", "master");
    client.send("SET b lost");
    cluster.nodes[0].signal(Signal::CONT);
    let reply = client.read().text();
    assert!(reply.starts_with("-CLUSTERDOWN") || reply.starts_with("-MOVED"), "{reply}");
}

#[test]
fn a_primary_that_is_cut_off_stops_and_releases_its_blocked_clients() {
    let cluster = Cluster::start(3, 0, &[]);
    let mut blocked = cluster.client(0);
    blocked.send("BLPOP b 0");
    cluster.client(0).await_info("blocked_clients", 1);
    check(
        &cluster,
        0,
        "CONFIG SET cluster-require-full-coverage no -> OK \n DEBUG DROP-CLUSTER-PACKET-FILTER -2 -> OK",
    );
    blocked.expect("-CLUSTERDOWN The cluster is down");
    check(&cluster, 0, "DEBUG DROP-CLUSTER-PACKET-FILTER -1 -> OK");
    await_reply(&cluster.nodes[0], "SET b 1", "OK");
}

#[test]
fn a_switchover_loses_no_write_and_needs_no_second_snapshot() {
    let cluster = Cluster::start(1, 1, &PATIENT);
    let (counter, mut blocked) = (Counter::start(&cluster.nodes[0], "b"), cluster.client(0));
    blocked.send("BLPOP {b}list 0");
    cluster.client(0).await_info("blocked_clients", 1);
    for node in [1, 0, 1] {
        check(&cluster, node, "CLUSTER FAILOVER -> OK");
        await_reply(&cluster.nodes[node], "ROLE", "master");
        cluster.await_agreement();
        counter.await_progress();
    }
    check(&cluster, 1, &format!("GET b -> \"{}\"", counter.stop()));
    blocked.expect(&spelled(&cluster, "-MOVED 3300 <@1>"));
    assert_eq!(syncs(&cluster.nodes[1]).0, 0);
}

#[test]
fn a_switchover_that_gets_no_votes_lets_writes_go_on() {
    let cluster = Cluster::start(1, 1, &[&PATIENT[..], &["--cluster-manual-failover-timeout", "300"]].concat());
    let counter = Counter::start(&cluster.nodes[0], "b");
    check(&cluster, 1, "DEBUG DROP-CLUSTER-PACKET-FILTER 6 -> OK \n CLUSTER FAILOVER -> OK");
    cluster.nodes[0].await_log("Manual failover timed out");
    check(&cluster, 0, &format!("GET b -> \"{}\"", counter.stop()));
}

#[test]
fn a_primary_hands_over_before_it_obeys_sigterm() {
    let mut cluster = Cluster::start(1, 1, &[&PATIENT[..], &["--shutdown-on-sigterm", "failover"]].concat());
    let counter = Counter::start(&cluster.nodes[0], "b");
    cluster.nodes[0].stop();
    check(&cluster, 1, &format!("GET b -> \"{}\"", counter.stop()));
}

#[test]
fn with_most_primaries_gone_only_a_takeover_promotes() {
    let mut cluster = Cluster::start(1, 1, &[]);
    check(&cluster, 0, "SET b 1 -> OK \n WAIT 1 0 -> 1");
    cluster.nodes[0].kill();
    await_reply(&cluster.nodes[1], "CLUSTER INFO", "cluster_state:fail");
    check(&cluster, 1, "CLUSTER FAILOVER FORCE -> OK \n INCR b -> -CLUSTERDOWN... \n CLUSTER FAILOVER TAKEOVER -> OK");
    await_number(&cluster.nodes[1], "INCR b", 2);
}

#[test]
fn a_primary_that_restarts_empty_before_anyone_notices_yields_to_its_replica() {
    let mut cluster = Cluster::start(2, 1, &PATIENT);
    check(&cluster, 0, "SET b 1 -> OK \n WAIT 1 0 -> 1");
    cluster.nodes[0].restart_in_place();
    let mut client = cluster.client(0);
    eventually("it redirects", || {
        let reply = client.call("GET b").text();
        assert!(reply.starts_with('-'), "it has served {reply}");
        reply.starts_with("-MOVED")
    });
    cluster.await_agreement();
    check(&cluster, 2, "GET b -> \"1\"");
    check(&cluster, 0, "DBSIZE -> 1");
}

#[test]
fn a_primary_that_stands_still_among_its_requests_does_not_acknowledge_their_writes() {
    let cluster = Cluster::start(2, 1, &["--cluster-node-timeout", "2000"]);
    let mut client = cluster.client(0);
    client.send_bytes(b"DEBUG SLEEP 2.5\r\nSET b doubtful\r\n");
    client.expect("(closed)");
}

#[test]
fn a_replica_that_restarts_with_another_shards_data_says_that_it_has_none() {
    let mut cluster = Cluster::start(2, 1, &PATIENT);
    check(&cluster, 0, "SET b 1 -> OK \n WAIT 1 0 -> 1");
    check(&cluster, 1, "ACL SETUSER default -psync -> OK");
    check(&cluster, 2, "SAVE -> OK \n CLUSTER REPLICATE <1> -> OK");
    cluster.nodes[2].restart_in_place();
    await_reply(&cluster.nodes[2], "CLUSTER SHARDS", r#""replication-offset", 0, "health", "loading""#);
    let shards = cluster.client(2).call("CLUSTER SHARDS").to_string();
    let (_, own) = shards.split_once(&cluster.id(2)).unwrap();
    assert!(own.split_once(r#""health", "#).unwrap().1.starts_with(r#""loading""#), "{shards}");
    check(&cluster, 1, "ACL SETUSER default +psync -> OK");
    cluster.await_agreement();
    check(&cluster, 2, "CLUSTER COUNTKEYSINSLOT 3300 -> 0");
}
