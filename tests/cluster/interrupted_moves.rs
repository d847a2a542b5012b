//! Atomic moves that are cut short. The source stays the owner, and the target keeps nothing.

use rustix::process::Signal;

use crate::fixtures::*;
use crate::support::cluster::Cluster;
use crate::support::eventually;

const ORDER: &str = "CLUSTER MIGRATESLOTS SLOTSRANGE 3300 3300 NODE <1> -> OK";

/// Every key is on the target. The move cannot end while the target's replica, node 3, is frozen.
fn stuck_move() -> Cluster {
    let cluster = Cluster::start(2, 1, &[&PATIENT[..], &["--repl-timeout", "600", "--appendonly", "yes"]].concat());
    check(&cluster, 0, "DEBUG POPULATE 500 {b} -> OK");
    cluster.nodes[3].signal(Signal::STOP);
    check(&cluster, 0, ORDER);
    await_number(&cluster.nodes[1], "CLUSTER COUNTKEYSINSLOT 3300", 500);
    cluster
}

/// A key is removed meanwhile, so the move would bring it back if it met what the first try had left.
#[track_caller]
fn check_second_try(cluster: &Cluster, source: usize) {
    cluster.nodes[3].signal(Signal::CONT);
    cluster.await_agreement();
    check(cluster, 1, &format!("DBSIZE -> 0 \n GET {{b}}:1 -> -MOVED 3300 <@{source}>"));
    check(cluster, source, &format!("DEL {{b}}:1 -> 1 \n {ORDER}"));
    await_move(&cluster.nodes[source], "success");
    check(cluster, 1, "DBSIZE -> 499 \n WAIT 1 0 -> 1");
    check(cluster, 3, "CLUSTER COUNTKEYSINSLOT 3300 -> 499");
}

#[test]
fn by_an_order() {
    let cluster = stuck_move();
    check(&cluster, 0, "CLUSTER SETSLOT 3300 MIGRATING <1> -> -ERR Slot 3300 is being migrated already...");
    check(&cluster, 1, "ACL SETUSER other -> OK \n ACL DELUSER other -> 1");
    check(&cluster, 0, "CLUSTER CANCELSLOTMIGRATIONS -> OK");
    await_move(&cluster.nodes[0], "cancelled");
    await_number(&cluster.nodes[1], "CLUSTER COUNTKEYSINSLOT 3300", 0);
    check_second_try(&cluster, 0);
}

#[test]
fn by_the_targets_crash() {
    let mut cluster = stuck_move();
    cluster.nodes[1].restart_in_place();
    await_move(&cluster.nodes[0], "failed");
    await_number(&cluster.nodes[1], "CLUSTER COUNTKEYSINSLOT 3300", 0);
    check_second_try(&cluster, 0);
}

#[test]
fn by_the_sources_crash() {
    let mut cluster = stuck_move();
    cluster.nodes[0].restart_in_place();
    await_move(&cluster.nodes[1], "failed");
    check_second_try(&cluster, 0);
}

#[test]
fn by_a_switchover_of_the_source() {
    let cluster = stuck_move();
    check(&cluster, 2, "CLUSTER FAILOVER -> OK");
    await_move(&cluster.nodes[0], "failed");
    await_reply(&cluster.nodes[2], "ROLE", "master");
    check_second_try(&cluster, 2);
}

#[test]
fn by_a_flush_of_the_target() {
    let cluster = stuck_move();
    check(&cluster, 1, "FLUSHALL -> OK");
    await_move(&cluster.nodes[0], "failed");
    check_second_try(&cluster, 0);
}

#[test]
fn by_a_target_with_no_room() {
    let cluster = Cluster::start(2, 1, &PATIENT);
    let limit = cluster.client(1).counted_bytes() + (2 << 20);
    check(&cluster, 1, &format!("CONFIG SET maxmemory {limit} -> OK"));
    check(&cluster, 0, &format!("DEBUG POPULATE 500 {{b}} 10000 -> OK \n {ORDER}"));
    await_move(&cluster.nodes[0], "failed");
    assert!(await_move(&cluster.nodes[1], "failed").contains("OOM"));
    check(&cluster, 1, "CONFIG SET maxmemory 0 -> OK");
    check_second_try(&cluster, 0);
}

/// Whether so short a hold is enough is left to chance. No write is lost either way.
#[test]
fn by_a_handover_that_takes_too_long() {
    let cluster = Cluster::start(2, 1, &PATIENT);
    check(&cluster, 0, "DEBUG POPULATE 499 {b} -> OK \n CONFIG SET cluster-slot-migration-write-pause-timeout 1 -> OK");
    let counter = Counter::start(&cluster.nodes[0], "b");
    check(&cluster, 0, ORDER);
    eventually("the move ends", || ["success", "failed"].contains(&latest_move(&cluster.nodes[0])["state"].as_str()));
    let count = counter.stop();
    cluster.await_agreement();
    check(&cluster, cluster.owner_of("b"), &format!("GET b -> \"{count}\" \n DBSIZE -> 500"));
}
