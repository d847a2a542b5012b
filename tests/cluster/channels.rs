//! Publishing across a cluster.

use crate::fixtures::*;
use crate::support::cluster::Cluster;

#[test]
fn a_message_reaches_each_node_once_and_a_sharded_one_its_own_shard() {
    let cluster = Cluster::start(2, 1, &PATIENT);
    let mut listeners: Vec<_> = (0..4).map(|node| cluster.client(node)).collect();
    listeners.iter_mut().for_each(|listener| listener.check(r#"SUBSCRIBE news -> ["subscribe", "news", 1]"#));
    listeners[2].check(r#"SSUBSCRIBE b -> ["ssubscribe", "b", 1]"#);
    listeners[1].check(&spelled(&cluster, "SSUBSCRIBE b -> -MOVED 3300 <@0>"));
    check(&cluster, 0, "PUBLISH news first -> 1 \n SPUBLISH b own -> 0 \n PUBLISH news last -> 1");
    for (node, listener) in listeners.iter_mut().enumerate() {
        listener.expect(r#"["message", "news", "first"]"#);
        if node == 2 {
            listener.expect(r#"["smessage", "b", "own"]"#);
        }
        listener.expect(r#"["message", "news", "last"]"#);
    }
}

#[test]
fn a_link_that_holds_too_much_is_closed_and_made_again() {
    let cluster = Cluster::start(2, 0, &[&PATIENT[..], &["--cluster-link-sendbuf-limit", "64kb"]].concat());
    let mut listener = cluster.client(1);
    listener.check(r#"SUBSCRIBE news -> ["subscribe", "news", 1]"#);
    check(&cluster, 0, &format!("PUBLISH news {} -> 0", "x".repeat(100_000)));
    await_reply(&cluster.nodes[0], "CLUSTER INFO", "total_cluster_links_buffer_limit_exceeded:1");
    await_reply(&cluster.nodes[0], "CLUSTER LINKS", r#""direction", "to""#);
    check(&cluster, 0, "PUBLISH news small -> 0");
    listener.expect(r#"["message", "news", "small"]"#);
}
