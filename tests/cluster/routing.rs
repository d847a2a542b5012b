//! Which requests a node serves, and what it says to the rest.

use crate::fixtures::*;
use crate::support::cluster::Cluster;

#[test]
fn a_node_serves_its_own_slots_and_names_the_owner_of_others() {
    check(
        &Cluster::start(2, 0, &PATIENT),
        0,
        r#"
        CLUSTER KEYSLOT x{b}y              -> 3300
        MSET {b}1 x {b}2 y                 -> OK
        GET a                              -> -MOVED 15495 <@1>
        MGET b c                           -> -CROSSSLOT Keys in request don't hash to the same slot
        CLUSTER COUNTKEYSINSLOT 3300       -> 2
        CLUSTER GETKEYSINSLOT 3300 5       ~> ["{b}1", "{b}2"]
        CLUSTER GETKEYSINSLOT 3300 -1      -> -ERR Invalid slot or number of keys
        CLUSTER COUNTKEYSINSLOT 16384      -> -ERR Invalid slot
        KEYS {b}*                          ~> ["{b}1", "{b}2"]
        KEYS {[b]}2                        -> ["{b}2"]
        SCAN 0 MATCH {b}1* COUNT 100       -> ["0", ["{b}1"]]
        SELECT 1                           -> -ERR SELECT is not allowed in cluster mode
        SWAPDB 0 0                         -> -ERR SWAPDB is not allowed in cluster mode
        REPLICAOF 127.0.0.1 1              -> -ERR REPLICAOF not allowed in cluster mode.
        FAILOVER                           -> -ERR FAILOVER not allowed in cluster mode...
        SORT {b}list BY weight*            -> -ERR BY option of SORT denied in Cluster mode...
        SORT {b}list GET {c}*              -> -ERR GET option of SORT denied in Cluster mode...
        SORT {b}list BY {b}* GET # GET {b}*  -> []
        CONFIG SET durability quorum       -> -ERR CONFIG SET failed (possibly related to argument 'durability')...
        "#,
    );
}

#[test]
fn outside_cluster_mode_its_commands_say_so() {
    crate::support::check(
        "
        CLUSTER INFO         -> -ERR This instance has cluster support disabled
        CLUSTER KEYSLOT a    -> -ERR This instance has cluster support disabled
        CLUSTER ADDSLOTS 1   -> -ERR This instance has cluster support disabled
        ASKING               -> -ERR This instance has cluster support disabled
        ",
    );
}

#[test]
fn a_transaction_keeps_to_one_slot() {
    check(
        &Cluster::start(2, 0, &PATIENT),
        0,
        "
        MULTI        -> OK
        SET b 1      -> QUEUED
        SET c 1      -> QUEUED
        EXEC         -> -CROSSSLOT Keys in request don't hash to the same slot
        MULTI        -> OK
        SET b 1      -> QUEUED
        SET a 1      -> -MOVED 15495 <@1>
        EXEC         -> -EXECABORT Transaction discarded because of previous errors.
        DBSIZE       -> 0
        ",
    );
}

#[test]
fn a_script_keeps_to_this_node_and_with_a_header_to_one_slot() {
    check(
        &Cluster::start(2, 0, &PATIENT),
        0,
        r##"
        EVAL "return 1" 1 a                                                    -> -MOVED 15495 <@1>
        EVAL "return redis.call('GET', 'a')" 0                                 -> -ERR Script attempted to access a non local key...
        EVAL "return redis.call('INCR', 'c')" 1 b                              -> 1
        EVAL "#!lua\nreturn redis.call('INCR', 'c')" 1 b                       -> -ERR Script attempted to access keys that do not hash...
        EVAL "#!lua flags=allow-cross-slot-keys\nreturn redis.call('INCR', 'c')" 1 b  -> 2
        EVAL "#!lua flags=no-cluster\nreturn 1" 0                              -> -ERR Can not run script on cluster...
        "##,
    );
}

#[test]
fn a_replica_answers_reads_only_after_readonly() {
    let cluster = Cluster::start(1, 1, &PATIENT);
    check(&cluster, 0, "SET b 1 -> OK \n WAIT 1 0 -> 1");
    check(
        &cluster,
        1,
        r##"
        GET b                               -> -MOVED 3300 <@0>
        READONLY                            -> OK
        GET b                               -> "1"
        SET b 2                             -> -MOVED 3300 <@0>
        EVAL "#!lua\nreturn 1" 1 b          -> -MOVED 3300 <@0>
        FLUSHALL                            -> -READONLY...
        READWRITE                           -> OK
        GET b                               -> -MOVED 3300 <@0>
        "##,
    );
}

#[test]
fn a_slot_with_no_owner_takes_the_cluster_down_unless_directives_say_otherwise() {
    lone_node(&[]).client().check(
        r#"
        SET b 1                                       -> OK
        CLUSTER DELSLOTS 15495                        -> OK
        GET a                                         -> -CLUSTERDOWN Hash slot not served
        GET b                                         -> -CLUSTERDOWN The cluster is down
        SPUBLISH b hello                              -> 0
        CONFIG SET cluster-allow-reads-when-down yes  -> OK
        GET b                                         -> "1"
        SET b 2                                       -> -CLUSTERDOWN The cluster is down and only accepts read commands
        CONFIG SET cluster-require-full-coverage no   -> OK
        SET b 2                                       -> OK
        "#,
    );
}

#[test]
fn clients_are_told_of_nodes_by_address_or_by_name() {
    let cluster = Cluster::start(2, 0, &PATIENT);
    check(&cluster, 1, "CONFIG SET cluster-announce-hostname localhost cluster-announce-port 7 -> OK");
    await_reply(&cluster.nodes[0], "CLUSTER NODES", ",localhost ");
    let port = cluster.nodes[0].port;
    check(
        &cluster,
        0,
        &format!(
            r#"
            CLUSTER SLOTS  -> [[0, 8191, ["127.0.0.1", {port}, "<0>", []]], [8192, 16383, ["127.0.0.1", 7, "<1>", ["hostname", "localhost"]]]]
            CONFIG SET cluster-preferred-endpoint-type hostname          -> OK
            GET a                                                        -> -MOVED 15495 localhost:7
            CONFIG SET cluster-preferred-endpoint-type unknown-endpoint  -> OK
            GET a                                                        -> -MOVED 15495 :7
            "#
        ),
    );
}
