//! Atomic moves that succeed.

use rustix::process::Signal;

use crate::fixtures::*;
use crate::support::cluster::Cluster;
use crate::support::data::Data;
use crate::support::eventually;
use crate::support::workload::Workload;

#[test]
fn clients_see_only_moved_and_lose_no_write() {
    let cluster = Cluster::start(2, 1, &PATIENT);
    check(&cluster, 0, "DEBUG POPULATE 2000 {b} -> OK");
    let counter = Counter::start(&cluster.nodes[0], "b");
    for (source, target) in [(0, 1), (1, 0), (0, 1)] {
        check(&cluster, source, &format!("CLUSTER MIGRATESLOTS SLOTSRANGE 3000 3400 9 9 NODE <{target}> -> OK"));
        await_move(&cluster.nodes[source], "success");
        counter.await_progress();
    }
    check(&cluster, 1, &format!("GET b -> \"{}\" \n DBSIZE -> 2001", counter.stop()));
    assert_eq!(latest_move(&cluster.nodes[1])["slot_ranges"], "9-9 3000-3400");
    for (node, keys) in [(0, 0), (2, 0), (3, 2001)] {
        await_number(&cluster.nodes[node], "CLUSTER COUNTKEYSINSLOT 3300", keys);
    }
    cluster.await_agreement();
}

/// The target's frozen replica holds the handover back, so that the second lot of writes has to follow the snapshot.
#[test]
fn every_kind_of_value_and_of_write_arrives_and_the_handover_waits_for_the_targets_replica() {
    let flags = ["--cluster-databases", "16", "--cluster-allow-replica-migration", "no", "--repl-timeout", "600"];
    let mut cluster = Cluster::start(1, 0, &[&PATIENT[..], &flags].concat());
    let (target, replica) = (cluster.add_node(), cluster.add_node());
    cluster.replicate(replica, target);
    cluster.await_agreement();
    let mut workload = Workload::new(9);
    (workload.has_field_deadlines, workload.left_out) = (true, vec!["FLUSHDB", "FLUSHALL"]);
    workload.run(&cluster.nodes[0], 30);
    cluster.nodes[replica].signal(Signal::STOP);
    check(&cluster, 0, "BF.ADD filter x -> 1 \n CLUSTER MIGRATESLOTS SLOTSRANGE 0 16383 NODE <1> -> OK");
    await_move(&cluster.nodes[0], "replicating");
    workload.run(&cluster.nodes[0], 30);
    check(&cluster, target, "DBSIZE -> 0 \n KEYS * -> [] \n BF.EXISTS filter x -> -MOVED...");
    check(&cluster, 0, "BF.EXISTS filter x -> 1 \n DEL filter -> 1");
    let data = Data::of(&cluster.nodes[0]);

    cluster.nodes[replica].signal(Signal::CONT);
    await_move(&cluster.nodes[0], "success");
    data.assert_is_in(&cluster.nodes[target], "on the target");
    cluster.await_agreement();
    check(&cluster, replica, "CLUSTER FAILOVER -> OK");
    await_reply(&cluster.nodes[replica], "ROLE", "master");
    cluster.await_agreement();
    data.assert_is_in(&cluster.nodes[replica], "on its replica");
}

#[test]
fn a_large_key_arrives_in_small_requests() {
    let cluster = Cluster::start(2, 0, &PATIENT);
    check(&cluster, 0, "EVAL \"for n = 1, 50000 do redis.call('HSET', KEYS[1], n, n) end return 1\" 1 b -> 1");
    check(&cluster, 1, "CONFIG SET commandlog-request-larger-than 10000 -> OK");
    check(&cluster, 0, "CLUSTER MIGRATESLOTS SLOTSRANGE 3300 3300 NODE <1> -> OK");
    await_move(&cluster.nodes[0], "success");
    check(&cluster, 1, "HLEN b -> 50000 \n COMMANDLOG LEN large-request -> 0");
}

#[test]
fn blocked_clients_and_subscribers_of_the_slots_are_told() {
    let cluster = Cluster::start(2, 0, &PATIENT);
    let [mut blocked, mut other, mut listener] = [(); 3].map(|()| cluster.client(0));
    blocked.send("BLPOP b 0");
    other.send("BLPOP c 0");
    listener.check(r#"SSUBSCRIBE b -> ["ssubscribe", "b", 1]"#);
    cluster.client(0).await_info("blocked_clients", 2);
    check(&cluster, 0, r#"CLUSTER MIGRATESLOTS "SLOTSRANGE\x00" 3300 3300 NODE <1> -> OK"#);
    blocked.expect(&spelled(&cluster, "-MOVED 3300 <@1>"));
    listener.expect(r#"["sunsubscribe", "b", 0]"#);
    check(&cluster, 0, "RPUSH c x -> 1");
    other.expect(r#"["c", "x"]"#);
}

#[test]
fn moves_in_both_directions_at_once_all_end() {
    let cluster = Cluster::start(2, 0, &PATIENT);
    let counters = [Counter::start(&cluster.nodes[0], "b"), Counter::start(&cluster.nodes[1], "a")];
    for (source, slot) in [(0, SLOT_OF_B), (1, SLOT_OF_A)] {
        let groups = (slot - 10..slot + 10).map(|slot| format!("SLOTSRANGE {slot} {slot} NODE <{}>", 1 - source));
        check(&cluster, source, &format!("CLUSTER MIGRATESLOTS {} -> OK", groups.collect::<Vec<_>>().join(" ")));
    }
    let successes =
        |node| cluster.client(node).call("CLUSTER GETSLOTMIGRATIONS").to_string().matches("success").count();
    eventually("all have succeeded", || [0, 1].map(successes) == [40, 40]);
    let [b, a] = counters.map(Counter::stop);
    check(&cluster, 1, &format!("GET b -> \"{b}\""));
    check(&cluster, 0, &format!("GET a -> \"{a}\""));
}

#[test]
fn the_source_needs_one_right_on_the_target_and_gets_no_more_by_it() {
    let cluster = Cluster::start(2, 0, &[&PATIENT[..], &["--masteruser", "mover", "--masterauth", "secret"]].concat());
    let order = "SET b 1 -> OK \n CLUSTER MIGRATESLOTS SLOTSRANGE 3300 3300 NODE <1> -> OK";
    check(&cluster, 1, "ACL SETUSER mover on >secret -> OK");
    check(&cluster, 0, order);
    assert!(await_move(&cluster.nodes[0], "failed").contains("NOPERM"));
    check(&cluster, 1, "ACL SETUSER mover +cluster|importslots -> OK");
    check(&cluster, 0, order);
    await_move(&cluster.nodes[0], "success");
    for request in ["GET b", "SET b 2", "FLUSHALL", "CONFIG GET *", "SORT {k12912}list GET * STORE {k12912}out"] {
        let begin = "AUTH mover secret -> OK \n CLUSTER IMPORTSLOTS BEGIN <0> <0> <1> 5 -> OK";
        check(&cluster, 1, &format!("{begin} \n {request} -> -ERR ... \n"));
    }
    check(&cluster, 1, "GET b -> \"1\"");
}

#[test]
fn a_move_that_makes_no_sense_is_refused() {
    check(
        &Cluster::start(2, 1, &PATIENT),
        0,
        "
        CLUSTER MIGRATESLOTS SLOTSRANGE 8000 9000 NODE <1>      -> -ERR Slots are not served by this node.
        CLUSTER MIGRATESLOTS SLOTSRANGE 1 2 NODE <0>            -> -ERR Slots are already served by the target node.
        CLUSTER MIGRATESLOTS SLOTSRANGE 1 2 NODE <3>            -> -ERR Target node is not a master
        CLUSTER MIGRATESLOTS SLOTSRANGE 1 2 NODE nobody         -> -ERR Unknown node name: nobody
        CLUSTER MIGRATESLOTS SLOTSRANGE 1 2 2 3 NODE <1>        -> -ERR Slot 2 specified multiple times
        CLUSTER MIGRATESLOTS SLOTSRANGE 1 2 NODE <1> SLOTSRANGE -> -ERR syntax error
        CLUSTER CANCELSLOTMIGRATIONS                            -> -ERR No migrations ongoing
        CLUSTER GETSLOTMIGRATIONS                               -> []
        ",
    );
}
