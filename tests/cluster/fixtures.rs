//! What the tests of a cluster share. With two primaries, `{b}` is the first's and `{a}` the second's.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64};
use std::thread::{self, JoinHandle};

use crate::support::cluster::Cluster;
use crate::support::{Client, Reply, Server, eventually};

pub const SLOT_OF_A: u16 = 15495;
pub const SLOT_OF_B: u16 = 3300;

/// No node is suspected, however long a test freezes it or the machine stalls.
pub const PATIENT: [&str; 4] = ["--cluster-node-timeout", "600000", "--cluster-ping-interval", "200"];

/// A conversation in which `<1>` stands for a node's id, and `<@1>` for its address.
#[track_caller]
pub fn check(cluster: &Cluster, node: usize, conversation: &str) {
    cluster.client(node).check(&spelled(cluster, conversation));
}

pub fn spelled(cluster: &Cluster, text: &str) -> String {
    (0..cluster.nodes.len()).fold(text.to_owned(), |text, node| {
        let text = text.replace(&format!("<@{node}>"), &format!("127.0.0.1:{}", cluster.nodes[node].port));
        if text.contains(&format!("<{node}>")) { text.replace(&format!("<{node}>"), &cluster.id(node)) } else { text }
    })
}

#[track_caller]
pub fn await_reply(server: &Server, request: &str, part: &str) {
    eventually(&format!("{request} gives {part}"), || server.client().call(request).to_string().contains(part));
}

#[track_caller]
pub fn await_number(server: &Server, request: &str, number: i64) {
    eventually(&format!("{request} gives {number}"), || server.client().call(request).text() == number.to_string());
}

/// A node that has every slot.
pub fn lone_node(flags: &[&str]) -> Server {
    Cluster::start(1, 0, flags).nodes.remove(0)
}

/// The fields of a node's latest move.
pub fn latest_move(server: &Server) -> BTreeMap<String, String> {
    let moves = server.client().call("CLUSTER GETSLOTMIGRATIONS");
    let fields = moves.items().first().map(Reply::texts).unwrap_or_default();
    fields.chunks(2).map(|pair| (pair[0].clone(), pair[1].clone())).collect()
}

/// Returns the move's message.
#[track_caller]
pub fn await_move(server: &Server, state: &str) -> String {
    let mut fields = BTreeMap::new();
    eventually(&format!("the move's state is {state}"), || {
        fields = latest_move(server);
        fields.get("state").is_some_and(|now| [state, "success", "failed", "cancelled"].contains(&now.as_str()))
    });
    assert_eq!(fields["state"], state, "{fields:?}");
    fields["message"].clone()
}

/// A client that increments one key as fast as it can, follows `MOVED`, and takes no other error.
pub struct Counter {
    count: Arc<AtomicI64>,
    must_stop: Arc<AtomicBool>,
    thread: JoinHandle<()>,
}

impl Counter {
    pub fn start(server: &Server, key: &str) -> Self {
        let (count, must_stop) = (Arc::<AtomicI64>::default(), Arc::<AtomicBool>::default());
        let (mut client, request, shared) =
            (server.client(), format!("INCR {key}"), (count.clone(), must_stop.clone()));
        let thread = thread::spawn(move || {
            while !shared.1.load(Relaxed) {
                let reply = client.call(&request).text();
                match reply.strip_prefix("-MOVED ").and_then(|rest| rest.split_once(' ')) {
                    Some((_, address)) => client = Client::new(std::net::TcpStream::connect(address).unwrap()),
                    None => assert_eq!(reply, (shared.0.fetch_add(1, Relaxed) + 1).to_string()),
                }
            }
        });
        let counter = Self { count, must_stop, thread };
        counter.await_progress();
        counter
    }

    pub fn await_progress(&self) {
        let start = self.count.load(Relaxed);
        eventually("the counter goes on", || self.thread.is_finished() || self.count.load(Relaxed) > start + 20);
    }

    /// Returns its last value. Each that it was given was one more than the one before.
    pub fn stop(self) -> i64 {
        self.await_progress();
        self.must_stop.store(true, Relaxed);
        self.thread.join().unwrap();
        self.count.load(Relaxed)
    }
}
