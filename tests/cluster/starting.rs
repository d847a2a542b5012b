//! Starting and restarting: the cluster's file, addresses that have changed, and what cannot be combined.

use std::fs;

use crate::fixtures::*;
use crate::support::cluster::Cluster;
use crate::support::{Folder, Server};

const ON: [&str; 2] = ["--cluster-enabled", "yes"];

#[test]
fn a_whole_cluster_restarts_as_it_was() {
    let mut cluster = Cluster::start(2, 1, &[&PATIENT[..], &["--appendonly", "yes"]].concat());
    check(&cluster, 0, "SET b 1 -> OK \n CLUSTER SETSLOT 7 MIGRATING <1> -> OK");
    let view = cluster.view(0);
    cluster.nodes.iter_mut().for_each(Server::kill);
    cluster.nodes.iter_mut().rev().for_each(Server::restart_in_place);
    cluster.await_agreement();
    assert_eq!(cluster.view(3), view);
    check(&cluster, 0, "INCR b -> 2 \n WAIT 1 0 -> 1");
    await_reply(&cluster.nodes[0], "CLUSTER NODES", &spelled(&cluster, "[7->-<1>]"));
}

/// Each node's address for the others is wrong, and nothing listens there.
#[test]
fn nodes_whose_addresses_have_all_changed_find_each_other_by_name() {
    let flags = [&PATIENT[..], &["--cluster-announce-hostname", "localhost", "--appendonly", "yes"]].concat();
    let mut cluster = Cluster::start(2, 1, &flags);
    cluster.nodes.iter_mut().for_each(Server::kill);
    for node in &mut cluster.nodes {
        let record = fs::read_to_string(node.path("nodes.conf")).unwrap();
        fs::write(node.path("nodes.conf"), record.replace("127.0.0.1", "127.0.0.9")).unwrap();
        node.restart_in_place();
    }
    cluster.await_agreement();
    check(&cluster, 0, "GET a -> -MOVED 15495 <@1> \n SET b 1 -> OK \n WAIT 1 0 -> 1");
}

#[test]
fn a_replica_never_copies_a_stranger_at_its_primarys_address() {
    let mut cluster = Cluster::start(1, 1, &PATIENT);
    check(&cluster, 0, "SET b 1 -> OK \n WAIT 1 0 -> 1");
    cluster.nodes[0].kill();
    fs::remove_file(cluster.nodes[0].path("nodes.conf")).unwrap();
    cluster.nodes[0].restart_in_place();
    check(&cluster, 0, "CLUSTER ADDSLOTSRANGE 0 16383 -> OK");
    await_reply(&cluster.nodes[0], "SET other 1", "OK");
    await_reply(&cluster.nodes[1], "CLUSTER NODES", "noaddr");
    assert_eq!(cluster.client(0).info("sync_full").number(), 0);
    check(&cluster, 1, r#"KEYS * -> ["b"]"#);
}

#[test]
fn a_rewritten_configuration_does_not_make_a_replica_of_the_old_kind() {
    let mut cluster = Cluster::start(1, 0, &PATIENT);
    cluster.nodes.push(Server::start_in(&Folder::with_files([("own.conf", "cluster-enabled yes")]), &["own.conf"]));
    check(&cluster, 1, &format!("CLUSTER MEET 127.0.0.1 {} -> OK", cluster.nodes[0].port));
    cluster.replicate(1, 0);
    check(&cluster, 1, "CONFIG REWRITE -> OK");
    cluster.nodes[1].restart_in_place();
    cluster.await_agreement();
    await_reply(&cluster.nodes[1], "ROLE", "slave");
}

#[test]
fn a_plain_servers_file_gives_a_new_node_the_slots_of_its_keys() {
    let mut server = Server::start(&[]);
    server.client().check("MSET a 1 b 2 -> OK \n SAVE -> OK");
    server.restart_with(&ON);
    await_reply(&server, "CLUSTER NODES", &format!(" {SLOT_OF_B} {SLOT_OF_A}"));
}

#[test]
fn a_damaged_file_or_one_in_use_stops_start_up_and_is_left_alone() {
    let server = Server::start(&ON);
    assert!(Server::refusal_in(&server.folder, &ON).contains("nodes.conf: another node is using it"));
    let folder = Folder::with_files([("nodes.conf", "half a line")]);
    assert!(Server::refusal_in(&folder, &ON).contains("nodes.conf: line 1: it has too few fields"));
    assert_eq!(fs::read_to_string(folder.path("nodes.conf")).unwrap(), "half a line");
}

#[test]
fn a_node_that_cannot_write_its_file_exits_or_goes_on_as_told() {
    for (behaviour, exits) in [("sync", true), ("best-effort", false)] {
        let mut server = Server::start(&[&ON[..], &["--cluster-config-save-behavior", behaviour]].concat());
        server.client().check("CLUSTER SAVECONFIG -> OK");
        fs::create_dir(server.path("nodes.conf.new")).unwrap();
        let mut client = server.client();
        client.send("CLUSTER ADDSLOTS 1");
        server.await_log("Cannot write the cluster's file");
        if exits {
            assert_eq!((client.read().text().as_str(), server.wait().code()), ("(closed)", Some(1)));
        } else {
            client.expect("OK");
            client.check("CLUSTER SAVECONFIG -> -ERR error saving the cluster node config...");
        }
    }
}

#[test]
fn what_cluster_mode_cannot_do_stops_start_up() {
    for (flags, cause) in [
        (&["--durability", "quorum"][..], "durability: quorum durability needs Sentinel"),
        (&["--replicaof", "127.0.0.1", "1"], "replicaof directive not allowed in cluster mode"),
        (&["--port", "60000"], "55535 or less"),
        (&["--tls-cluster", "yes"], "tls-cluster: it needs tls-port"),
    ] {
        let refusal = Server::refusal(&[&ON[..], flags].concat());
        assert!(refusal.contains(cause), "{refusal}");
    }
}
