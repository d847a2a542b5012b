//! Moving a slot key by key, as `redis-cli --cluster` does.

use crate::fixtures::*;
use crate::support::cluster::Cluster;

fn half_moved(cluster: &Cluster) {
    check(cluster, 1, "CLUSTER SETSLOT 3300 IMPORTING <0> -> OK");
    let migrate = format!("MIGRATE 127.0.0.1 {} {{b}}gone 0 60000", cluster.nodes[1].port);
    check(
        cluster,
        0,
        &format!("MSET {{b}}gone 1 {{b}}left 2 -> OK \n CLUSTER SETSLOT 3300 MIGRATING <1> -> OK \n {migrate} -> OK"),
    );
}

#[test]
fn each_key_is_served_where_it_is() {
    let cluster = Cluster::start(2, 0, &PATIENT);
    half_moved(&cluster);
    check(
        &cluster,
        0,
        r#"
        GET {b}left                     -> "2"
        GET {b}gone                     -> -ASK 3300 <@1>
        MGET {b}left {b}gone            -> -TRYAGAIN Multiple keys request during rehashing of slot
        CLUSTER SETSLOT 3300 NODE <1>   -> -ERR Can't assign hashslot 3300 to a different node while I still hold keys...
        CLUSTER MIGRATESLOTS SLOTSRANGE 3300 3300 NODE <1>  -> -ERR Some slots are being manually migrated.
        DEL {b}left                     -> 1
        "#,
    );
    check(
        &cluster,
        1,
        r#"
        GET {b}gone                     -> -MOVED 3300 <@0>
        ASKING                          -> OK
        GET {b}gone                     -> "1"
        GET {b}gone                     -> -MOVED 3300 <@0>
        ASKING                          -> OK
        MGET {b}gone {b}left            -> -TRYAGAIN Multiple keys request during rehashing of slot
        CLUSTER SETSLOT 3300 NODE <1>   -> OK
        GET {b}gone                     -> "1"
        "#,
    );
    cluster.await_agreement();
    check(&cluster, 0, "GET {b}gone -> -MOVED 3300 <@1>");
}

#[test]
fn a_half_moved_slot_outlasts_a_failover_at_each_end() {
    let cluster = Cluster::start(2, 1, &PATIENT);
    half_moved(&cluster);
    for replica in [2, 3] {
        check(&cluster, replica, "CLUSTER FAILOVER -> OK");
        await_reply(&cluster.nodes[replica], "ROLE", "master");
        cluster.await_agreement();
    }
    check(&cluster, 2, "GET {b}left -> \"2\" \n GET {b}gone -> -ASK 3300 <@3>");
    check(&cluster, 3, "ASKING -> OK \n GET {b}gone -> \"1\"");
}

#[test]
fn a_slot_that_is_taken_by_force_leaves_no_keys_behind() {
    let cluster = Cluster::start(2, 1, &PATIENT);
    check(&cluster, 0, "SET b 1 -> OK \n SET c 1 -> OK \n WAIT 1 0 -> 1");
    check(&cluster, 1, "CLUSTER SETSLOT 3300 IMPORTING <0> -> OK \n CLUSTER SETSLOT 3300 NODE <1> -> OK");
    for node in [0, 2] {
        await_number(&cluster.nodes[node], "CLUSTER COUNTKEYSINSLOT 3300", 0);
        check(&cluster, node, r#"KEYS * -> ["c"]"#);
    }
}

#[test]
fn keys_that_may_be_the_only_copy_outlast_a_restart_hidden_and_those_of_a_lost_slot_do_not() {
    let mut cluster = Cluster::start(2, 0, &PATIENT);
    half_moved(&cluster);
    check(&cluster, 1, "CLUSTER SETSLOT 3300 STABLE -> OK \n SET a 1 -> OK \n SAVE -> OK");
    check(&cluster, 1, "CLUSTER MIGRATESLOTS SLOTSRANGE 15495 15495 NODE <0> -> OK");
    await_move(&cluster.nodes[1], "success");
    cluster.nodes[1].restart_in_place();
    await_number(&cluster.nodes[1], "CLUSTER COUNTKEYSINSLOT 15495", 0);
    check(
        &cluster,
        1,
        r#"
        DBSIZE                          -> 0
        CLUSTER GETKEYSINSLOT 3300 9    -> ["{b}gone"]
        CLUSTER FLUSHSLOT 3300          -> OK
        CLUSTER COUNTKEYSINSLOT 3300    -> 0
        "#,
    );
}
