//! Meeting, forgetting and resetting, and what a stranger can do to the bus.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::fixtures::*;
use crate::support::cluster::Cluster;
use crate::support::{PATIENCE, Server, eventually};

#[test]
fn one_introduction_reaches_every_node_and_so_does_one_forgetting() {
    let mut cluster = Cluster::start(2, 0, &PATIENT);
    cluster.nodes.push(Server::start(&[&PATIENT[..], &["--cluster-enabled", "yes"]].concat()));
    check(&cluster, 2, &format!("CLUSTER MEET 127.0.0.1 {} -> OK", cluster.nodes[0].port));
    cluster.await_agreement();

    check(&cluster, 0, "CLUSTER FORGET <2> -> OK");
    await_reply(&cluster.nodes[1], "CLUSTER INFO", "cluster_known_nodes:2");
    let id = cluster.id(2);
    check(&cluster, 2, "CLUSTER RESET HARD -> OK \n CLUSTER SLOTS -> []");
    assert_ne!(cluster.id(2), id);
}

#[test]
fn an_order_that_would_do_harm_is_refused() {
    let cluster = Cluster::start(2, 1, &PATIENT);
    check(
        &cluster,
        0,
        "
        SET b 1                                -> OK
        CLUSTER MEET nowhere 1                 -> -ERR Invalid node address specified: nowhere:1
        CLUSTER MEET 127.0.0.1 60000           -> -ERR Invalid node address specified: 127.0.0.1:60000
        CLUSTER FORGET <0>                     -> -ERR I tried hard but I can't forget myself...
        CLUSTER FORGET nobody                  -> -ERR Unknown node nobody
        CLUSTER REPLICATE <1>                  -> -ERR To set a master the node must be empty and without assigned slots.
        CLUSTER RESET                          -> -ERR CLUSTER RESET can't be called with master nodes containing keys
        CLUSTER FLUSHSLOTS                     -> -ERR DB must be empty to perform CLUSTER FLUSHSLOTS.
        CLUSTER FAILOVER                       -> -ERR You should send CLUSTER FAILOVER to a replica
        CLUSTER ADDSLOTS 9000                  -> -ERR Slot 9000 is already busy
        CLUSTER DELSLOTSRANGE 1 5 5 9          -> -ERR Slot 5 specified multiple times
        CLUSTER SET-CONFIG-EPOCH 9             -> -ERR The user can assign a config epoch only when...
        CLUSTER SETSLOT 1 MIGRATING <3>        -> -ERR Target node is not a master
        CLUSTER SETSLOT 9000 MIGRATING <1>     -> -ERR I'm not the owner of hash slot 9000
        CLUSTER COUNT-FAILURE-REPORTS <1>      -> 0
        ",
    );
    check(
        &cluster,
        2,
        "
        CLUSTER FORGET <0>                     -> -ERR Can't forget my master!
        CLUSTER REPLICATE <3>                  -> -ERR I can only replicate a master, not a replica.
        CLUSTER SETSLOT 1 STABLE               -> -ERR Please use SETSLOT only with masters.
        ",
    );
}

#[test]
fn a_replica_changes_shards_and_then_leaves_with_no_keys() {
    let cluster = Cluster::start(2, 1, &PATIENT);
    check(&cluster, 0, "SET b 1 -> OK \n WAIT 1 0 -> 1");
    check(&cluster, 1, "SET a 1 -> OK");
    check(&cluster, 2, "CLUSTER REPLICATE <1> -> OK");
    await_reply(&cluster.nodes[2], "KEYS *", r#"["a"]"#);
    assert_eq!(cluster.client(2).call("CLUSTER MYSHARDID"), cluster.client(1).call("CLUSTER MYSHARDID"));
    check(&cluster, 2, "CLUSTER REPLICATE NO ONE -> OK \n DBSIZE -> 0 \n GET a -> -MOVED 15495 <@1>");
    cluster.await_agreement();
}

#[test]
fn a_spare_replica_goes_to_a_primary_that_has_lost_its_own() {
    let mut cluster = Cluster::start(2, 1, &[]);
    let spare = cluster.add_node();
    cluster.replicate(spare, 0);
    cluster.await_agreement();
    cluster.nodes[3].kill();
    let id = cluster.id(1);
    let adopted =
        || cluster.view(0).into_iter().filter(|member| member.is_well && member.primary.as_ref() == Some(&id));
    let gone = cluster.nodes[3].port;
    eventually("the orphan has a replica", || adopted().any(|member| member.port != gone));
    cluster.await_agreement();
    assert_eq!(adopted().filter(|member| member.port != gone).count(), 1);
}

#[test]
fn the_bus_closes_a_connection_that_sends_no_frame_or_too_long_a_one() {
    let server = lone_node(&PATIENT);
    let short_ping = [&b"RCmb"[..], &20u32.to_be_bytes(), &[0, 1], &[0; 10]].concat();
    for bytes in [b"PING\r\nPING\r\n".to_vec(), [&b"RCmb"[..], &[0x7f; 12]].concat(), short_ping] {
        let mut socket = TcpStream::connect(("127.0.0.1", server.port + 10_000)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.write_all(&bytes).unwrap();
        assert_eq!(socket.read(&mut [0]).unwrap(), 0);
    }
    server.client().check("SET b 1 -> OK");
}
