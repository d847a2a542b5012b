//! Clusters of keelkv and its peers, and Valkey's tool for running one.

use std::process::{Command, Stdio};
use std::thread;

use keelkv_encodings::hash_slot;

use crate::support::cluster::Cluster;
use crate::support::{Client, Folder, Server, eventually};
use crate::{Program, directions, peers};

const FLAGS: [&str; 6] =
    ["--cluster-enabled", "yes", "--cluster-node-timeout", "3000", "--repl-diskless-sync-delay", "0"];
const KEYS: usize = 3000;

fn start_node(program: &Program, folder: &Folder, flags: &[&str]) -> Server {
    Server::start_program_in(folder, &program.path, &[&FLAGS, &["--save", ""][..], flags].concat())
}

/// All at once, since each mostly waits for time-outs.
fn in_each_direction(test: impl Fn(&Program, &Program) + Sync) {
    thread::scope(|scope| {
        for (one, other) in directions() {
            let (test, named) = (&test, thread::Builder::new().name(format!("from {} to {}", one.name, other.name)));
            named.spawn_scoped(scope, move || test(&one, &other)).unwrap();
        }
    });
}

/// A request for each key, sent to every node. Gives the replies of the one that does not redirect it.
fn ask_owners(nodes: &[&Server], request: impl Fn(usize) -> String) -> Vec<String> {
    let mut replies = vec![Vec::new(); KEYS];
    for node in nodes {
        let given = node.client().pipeline((0..KEYS).map(&request)).into_iter().map(|reply| reply.text());
        given.enumerate().filter(|(_, reply)| !reply.starts_with("-MOVED")).for_each(|(key, it)| replies[key].push(it));
    }
    replies.into_iter().map(|of_key| of_key.join(" and ")).collect()
}

fn write_keys(nodes: &[&Server]) {
    assert_eq!(ask_owners(nodes, |key| format!("SET key:{key} {key} EX 9000")), ["OK"; KEYS]);
}

#[track_caller]
fn assert_keys_are_served(nodes: &[&Server]) {
    let values = ask_owners(nodes, |key| format!("GET key:{key}"));
    values.iter().enumerate().for_each(|(key, value)| assert_eq!(*value, key.to_string()));
}

fn has_line(server: &Server, request: &str, line: &str) -> bool {
    server.client().call(request).text().lines().any(|shown| shown == line)
}

/// `valkey-cli --cluster ...`, which is beside the first of the peers. Gives what it prints.
#[track_caller]
fn manage(words: &str) -> String {
    let tool = peers().remove(0).path.with_file_name("valkey-cli");
    let mut command = Command::new(&tool);
    command.arg("--cluster").args(words.split(' ')).arg("--cluster-yes").stdin(Stdio::null());
    let output = command.output().unwrap_or_else(|error| panic!("{}: {error}", tool.display()));
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success() && !printed.contains("[ERR]"), "{words}:\n{printed}");
    printed
}

#[test]
#[ignore = "needs Valkey first in KEELKV_PEERS, with valkey-cli beside it"]
fn valkey_cli_creates_checks_reshards_and_rebalances() {
    let servers: Vec<_> = (0..6).map(|_| start_node(&Program::keelkv(), &Folder::new(), &[])).collect();
    let nodes: Vec<_> = servers.iter().collect();
    let addresses: Vec<_> = nodes.iter().map(|node| format!("127.0.0.1:{}", node.port)).collect();
    let (seed, id) = (&addresses[0], |node: usize| nodes[node].client().call("CLUSTER MYID").text());
    // The tool goes no further unless the nodes agree.
    let await_slots = |wanted: [usize; 3]| {
        let counts = |node: &Server| [0, 1, 2].map(|owner| slot_count(node, &id(owner)));
        let is_up = |node| has_line(node, "CLUSTER INFO", "cluster_state:ok");
        eventually(&format!("the slots are {wanted:?}"), || nodes.iter().all(|it| counts(it) == wanted && is_up(it)));
    };
    let check = || {
        let report = manage(&format!("check {seed}"));
        for line in [&format!("{KEYS} keys in 3 primaries"), "All nodes agree", "All 16384 slots covered"] {
            assert!(report.contains(&format!("[OK] {line}")), "{report}");
        }
        assert_keys_are_served(&nodes);
    };

    manage(&format!("create {} --cluster-replicas 1", addresses.join(" ")));
    await_slots([5461, 5462, 5461]);
    write_keys(&nodes);
    check();
    manage(&format!("reshard {seed} --cluster-from {} --cluster-to {} --cluster-slots 20", id(0), id(1)));
    await_slots([5441, 5482, 5461]);
    let moved = (0..KEYS).filter(|key| hash_slot(format!("key:{key}").as_bytes()) < 20).count() as i64;
    let counts = nodes[1].client().pipeline((0..20).map(|slot| format!("CLUSTER COUNTKEYSINSLOT {slot}")));
    assert!(moved > 0 && moved == counts.iter().map(|count| count.number()).sum::<i64>());
    check();
    manage(&format!("rebalance {seed} --cluster-threshold 0.1"));
    await_slots([5462, 5461, 5461]);
    check();
    let copies = || nodes[3..].iter().map(|replica| replica.client().call("DBSIZE").number()).sum::<i64>();
    eventually("the replicas have each key once", || copies() == KEYS as i64);
}

/// How many slots `node` takes `id` to own.
fn slot_count(node: &Server, id: &str) -> usize {
    let ranges = node.client().call("CLUSTER SLOTS");
    let own = ranges.items().iter().map(|range| range.items()).filter(|range| range[2].items()[2].text() == id);
    own.map(|range| (range[1].number() - range[0].number() + 1) as usize).sum()
}

/// Three primaries of `host` with keys, and then a node of `guest` that is the first one's replica.
fn join(host: &Program, guest: &Program) -> Cluster {
    let mut cluster = Cluster::start_program(&host.path, 3, 0, &[]);
    write_keys(&Vec::from_iter(&cluster.nodes));
    cluster.nodes.push(start_node(guest, &Folder::new(), &[]));
    cluster.client(3).check(&format!("CLUSTER MEET 127.0.0.1 {} -> OK", cluster.nodes[0].port));
    cluster.replicate(3, 0);
    cluster.await_agreement();
    await_copy(&cluster, 0, 3);
    cluster
}

/// Writes once more, so that the stream is tried as well as the snapshot.
#[track_caller]
fn await_copy(cluster: &Cluster, primary: usize, replica: usize) {
    let mut client = cluster.client(primary);
    assert!(client.call(&format!("INCR {}", cluster.key_on(primary, "count:"))).number() > 0);
    client.check("WAIT 1 0 -> 1");
    assert_eq!(cluster.client(replica).call("DEBUG DIGEST"), client.call("DEBUG DIGEST"));
}

#[track_caller]
fn await_lead(cluster: &Cluster, node: usize) {
    eventually("it has taken over", || cluster.owner_of_slot(0) == node);
    cluster.await_agreement();
    assert_keys_are_served(&Vec::from_iter(cluster.running().map(|node| &cluster.nodes[node])));
}

/// A message is dropped on a link that has yet to carry a ping from a known node, as new links may not have.
#[track_caller]
fn publish_until_heard(mut publisher: Client, request: &str, subscriber: &Client) {
    let socket = subscriber.socket();
    socket.set_nonblocking(true).unwrap();
    eventually(&format!("{request} is heard"), || {
        publisher.check(&format!("{request} -> 0"));
        socket.peek(&mut [0]).is_ok()
    });
    socket.set_nonblocking(false).unwrap();
}

/// A shard's channel goes from its primary to its replica, and any other between them and another shard.
#[track_caller]
fn assert_messages_pass(cluster: &Cluster, primary: usize, replica: usize) {
    let channel = cluster.key_on(primary, "channel:");
    let mut subscriber = cluster.client(replica);
    subscriber.check(&format!(r#"SSUBSCRIBE {channel} -> ["ssubscribe", "{channel}", 1]"#));
    publish_until_heard(cluster.client(primary), &format!("SPUBLISH {channel} near"), &subscriber);
    subscriber.expect(&format!(r#"["smessage", "{channel}", "near"]"#));
    for (from, to) in [(1, replica), (replica, 1)] {
        let (mut subscriber, channel) = (cluster.client(to), format!("news:{from}"));
        subscriber.check(&format!(r#"SUBSCRIBE {channel} -> ["subscribe", "{channel}", 1]"#));
        publish_until_heard(cluster.client(from), &format!("PUBLISH {channel} far"), &subscriber);
        subscriber.expect(&format!(r#"["message", "{channel}", "far"]"#));
    }
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn a_guest_gets_the_data_and_messages_and_takes_over_when_it_is_told_to() {
    in_each_direction(|host, guest| {
        let cluster = join(host, guest);
        assert_messages_pass(&cluster, 0, 3);
        cluster.client(3).check("CLUSTER FAILOVER -> OK");
        eventually("it has taken over", || cluster.owner_of_slot(0) == 3);
        // The old primary may need a snapshot, to follow the new one.
        if host.reads_ours() {
            await_lead(&cluster, 3);
            await_copy(&cluster, 3, 0);
            assert_messages_pass(&cluster, 3, 0);
        }
    });
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn a_guest_takes_over_when_its_primary_dies() {
    in_each_direction(|host, guest| {
        let mut cluster = join(host, guest);
        cluster.nodes[0].kill();
        await_lead(&cluster, 3);
        assert_eq!(cluster.client(3).call(&format!("INCR {}", cluster.key_on(3, "count:"))).number(), 2);
    });
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn a_node_starts_from_the_file_that_another_wrote() {
    in_each_direction(|writer, reader| {
        let mut cluster = Cluster::start_program(&writer.path, 2, 1, &["--cluster-announce-hostname", "localhost"]);
        let passage = format!("[7->-{}]", cluster.id(1));
        cluster.client(0).check(&format!("CLUSTER SETSLOT 7 MIGRATING {} -> OK", cluster.id(1)));
        let (ids, view) = ([0, 1, 2, 3].map(|node| cluster.id(node)), cluster.view(0));
        (0..4).for_each(|node| cluster.client(node).check("CLUSTER SAVECONFIG -> OK"));
        cluster.nodes.iter_mut().for_each(Server::kill);

        // A primary and a replica change programs, and the other two come back as they were.
        for (node, program) in [reader, writer, writer, reader].into_iter().enumerate() {
            let (folder, port) = (cluster.nodes[node].folder.clone(), cluster.nodes[node].port);
            let flags = ["--port", &port.to_string(), "--cluster-announce-hostname", "localhost"];
            cluster.nodes[node] = start_node(program, &folder, &flags);
            cluster.nodes[node].port = port;
            assert_eq!(cluster.id(node), ids[node]);
        }
        assert!(cluster.client(0).call("CLUSTER NODES").text().contains(&passage));
        cluster.client(0).check("CLUSTER SETSLOT 7 STABLE -> OK");
        if writer.reads_ours() {
            cluster.await_agreement();
        }
        eventually("the view is as it was", || cluster.view(0) == view && cluster.view(3) == view);
    });
}
