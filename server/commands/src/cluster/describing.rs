//! The subcommands that say how the cluster is.

use std::collections::BTreeMap;

use keelkv_resp::ReplyWriter;
use keelkv_topology::cluster::{Cluster, Health, Kind, Node, NodeId, Traffic};

use super::view;
use crate::engine::Server;
use crate::error::excerpt;
use crate::prelude::*;
use crate::{EndpointKind, Fields};

pub fn subcommands() -> Vec<Command> {
    let open = |name, handler| command(name, 2, handler).flags(LOADING | STALE);
    let of_node = |name, handler| command(name, 3, handler).flags(ADMIN | LOADING | STALE);
    vec![
        open("cluster|info", info).help("", "Give the cluster's state, as this node sees it."),
        open("cluster|myid", |call| call.reply.send(view(call.host)?.me().id.as_str()))
            .help("", "Give this node's id."),
        open("cluster|myshardid", |call| call.reply.send(view(call.host)?.me().shard.as_str()))
            .help("", "Give the id of this node's shard."),
        open("cluster|nodes", nodes).help("", "Give a line for each node."),
        open("cluster|slots", slots).help("", "Give each range of slots, with the nodes that serve it."),
        open("cluster|shards", shards).help("", "Give each shard, with its slots and its nodes."),
        open("cluster|links", links).help("", "Give this node's connections on the bus."),
        of_node("cluster|replicas", replicas).help("<node-id>", "Give a line for each replica of a primary."),
        of_node("cluster|slaves", replicas).help("<node-id>", "The same as REPLICAS."),
        of_node("cluster|count-failure-reports", failure_reports)
            .help("<node-id>", "Count the primaries that suspect a node."),
    ]
}

pub(super) fn member<'a>(cluster: &'a Cluster, name: &[u8]) -> Outcome<&'a Node> {
    cluster.member(name).ok_or_else(|| error!("Unknown node {}", excerpt(name)))
}

/// `CLUSTER INFO`
fn info(call: &mut Call) -> Outcome {
    type Test = fn(&Node) -> bool;
    let (cluster, mut fields) = (view(call.host)?, Fields::default());
    let slots_where =
        |holds: Test| cluster.voters().filter(|node| holds(node)).map(|node| node.slots.len()).sum::<usize>();
    let troubles: [(_, Test); 2] = [("pfail", |node| node.health == Health::Suspected), ("fail", Node::has_failed)];
    fields.add("cluster_state", if cluster.outage().is_none() { "ok" } else { "fail" });
    fields.add("cluster_slots_assigned", slots_where(|_| true));
    fields.add("cluster_slots_ok", slots_where(Node::is_sound));
    troubles.into_iter().for_each(|(name, holds)| fields.add(format!("cluster_slots_{name}"), slots_where(holds)));
    for (name, holds) in troubles {
        fields.add(format!("cluster_nodes_{name}"), cluster.nodes().filter(|node| holds(node)).count());
        fields.add(format!("cluster_voting_nodes_{name}"), cluster.voters().filter(|node| holds(node)).count());
    }
    fields.add("cluster_known_nodes", cluster.nodes().count());
    fields.add("cluster_size", cluster.voters().count());
    fields.add("cluster_current_epoch", cluster.current_epoch());
    fields.add("cluster_my_epoch", cluster.lead().config_epoch);
    let (sent, received) = cluster.traffic();
    describe_traffic("sent", sent, &mut fields);
    describe_traffic("received", received, &mut fields);
    fields.add("total_cluster_links_buffer_limit_exceeded", call.host.overflowed_links());
    call.reply.send(Verbatim(&fields.to_string()))
}

fn describe_traffic(way: &str, Traffic { frames, bytes }: &Traffic, fields: &mut Fields) {
    for (name, kind) in Kind::NAMES.into_iter().filter(|&(_, kind)| frames[kind as usize] > 0) {
        fields.add(format!("cluster_stats_messages_{name}_{way}"), frames[kind as usize]);
    }
    fields.add(format!("cluster_stats_messages_{way}"), frames.iter().sum::<u64>());
    fields.add(format!("cluster_stats_bytes_{way}"), bytes.iter().sum::<u64>());
    fields.add(
        format!("cluster_stats_pubsub_bytes_{way}"),
        bytes[Kind::Publish as usize] + bytes[Kind::ShardPublish as usize],
    );
    fields.add(format!("cluster_stats_module_bytes_{way}"), bytes[Kind::Module as usize]);
}

/// `CLUSTER NODES`
fn nodes(call: &mut Call) -> Outcome {
    let cluster = view(call.host)?;
    let lines: String = cluster.nodes().map(|node| cluster.describe(node, call.session.peer.is_tls) + "\n").collect();
    call.reply.send(Verbatim(&lines))
}

/// `CLUSTER REPLICAS node-id`
fn replicas(call: &mut Call) -> Outcome {
    let cluster = view(call.host)?;
    let primary = member(cluster, call.args.bytes()?)?;
    if !primary.is_primary() {
        return Err(error!("The specified node is not a master"));
    }
    let lines = cluster.replicas_of(primary.id).map(|node| cluster.describe(node, call.session.peer.is_tls));
    call.reply.send_array(lines.collect::<Vec<_>>())
}

/// `CLUSTER COUNT-FAILURE-REPORTS node-id`
fn failure_reports(call: &mut Call) -> Outcome {
    let cluster = view(call.host)?;
    call.reply.send(cluster.accuser_count(member(cluster, call.args.bytes()?)?))
}

/// The members, by `key`, and in the same order on every node.
fn grouped(cluster: &Cluster, key: impl Fn(&Node) -> NodeId) -> BTreeMap<NodeId, Vec<&Node>> {
    let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
    cluster.nodes().filter(|node| node.is_member()).for_each(|node| groups.entry(key(node)).or_default().push(node));
    groups.values_mut().for_each(|nodes| nodes.sort_by_key(|node| (!node.is_voter(), !node.is_primary(), node.id)));
    groups
}

/// A client should not be sent to a replica that has no data yet.
fn health(node: &Node) -> &'static str {
    match node.has_failed() {
        true => "fail",
        false if !node.is_primary() && node.offset == 0 => "loading",
        false => "online",
    }
}

/// `CLUSTER SLOTS`
fn slots(call: &mut Call) -> Outcome {
    let cluster = view(call.host)?;
    let mut families = grouped(cluster, |node| node.primary.unwrap_or(node.id));
    families.values_mut().for_each(|nodes| nodes.retain(|node| node.is_primary() || health(node) == "online"));
    let mut ranges: Vec<_> =
        cluster.voters().flat_map(|node| node.slots.ranges().map(|range| (range, node.id))).collect();
    ranges.sort_by_key(|(range, _)| *range.start());
    call.reply.begin_array(ranges.len());
    for (range, owner) in ranges {
        let nodes = &families[&owner];
        call.reply.put((ArrayOf(2 + nodes.len()), (i64::from(*range.start()), i64::from(*range.end()))));
        nodes.iter().for_each(|node| put_slot_server(call.reply, call.server, node, call.session.peer.is_tls));
    }
    Ok(())
}

fn put_slot_server(reply: &mut ReplyWriter, server: &Server, node: &Node, is_tls: bool) {
    reply.put(((ArrayOf(4), server.endpoint(node)), (i64::from(node.address.port(is_tls)), node.id.as_str())));
    let names =
        [(EndpointKind::Ip, "ip", &node.address.ip), (EndpointKind::Hostname, "hostname", &node.address.hostname)];
    let others =
        names.iter().filter(|(kind, _, value)| *kind != server.settings.cluster.endpoint_kind && !value.is_empty());
    reply.begin_map(others.clone().count());
    others.for_each(|&(_, name, value)| reply.put((name, value.as_str())));
}

/// `CLUSTER SHARDS`
fn shards(call: &mut Call) -> Outcome {
    let shards = grouped(view(call.host)?, |node| node.shard);
    call.reply.begin_array(shards.len());
    for (id, nodes) in shards {
        let ranges = nodes.iter().flat_map(|node| node.slots.ranges());
        call.reply.begin_map(3);
        call.reply.put("slots");
        call.reply
            .put_array(ranges.flat_map(|range| [*range.start(), *range.end()].map(i64::from)).collect::<Vec<_>>());
        call.reply.put(("nodes", ArrayOf(nodes.len())));
        nodes.iter().for_each(|node| put_shard_member(call.reply, call.server, node));
        call.reply.put(("id", id.as_str()));
    }
    Ok(())
}

fn put_shard_member(reply: &mut ReplyWriter, server: &Server, node: &Node) {
    let address = &node.address;
    let ports = [("port", address.tcp_port), ("tls-port", address.tls_port)].into_iter().filter(|&(_, port)| port != 0);
    reply.begin_map(6 + ports.clone().count() + usize::from(!address.hostname.is_empty()));
    reply.put(("id", node.id.as_str()));
    ports.for_each(|(name, port)| reply.put((name, i64::from(port))));
    reply.put((("ip", address.ip.as_str()), ("endpoint", server.endpoint(node).unwrap_or_default())));
    if !address.hostname.is_empty() {
        reply.put(("hostname", address.hostname.as_str()));
    }
    reply.put(("role", if node.is_primary() { "master" } else { "replica" }));
    reply.put((("replication-offset", node.offset), ("health", health(node))));
}

/// `CLUSTER LINKS`
fn links(call: &mut Call) -> Outcome {
    let links: Vec<_> = view(call.host)?.links().filter_map(|(id, link)| Some((id, link, link.node?))).collect();
    call.reply.begin_array(links.len());
    for (id, link, node) in links {
        let unsent_bytes = call.host.unsent_bus_bytes(id);
        call.reply.begin_map(6);
        call.reply.put((("direction", if link.is_outgoing { "to" } else { "from" }), ("node", node.as_str())));
        call.reply.put((("create-time", link.created_ms), ("events", if unsent_bytes > 0 { "rw" } else { "r" })));
        call.reply.put((("send-buffer-allocated", unsent_bytes), ("send-buffer-used", unsent_bytes)));
    }
    Ok(())
}
