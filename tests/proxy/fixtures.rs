//! A cluster with a proxy, ways to move its slots, and clients that notice a write that is lost, repeated or late.

use std::env;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;

use keelkv_encodings::hash_slot;

use crate::support::cluster::Cluster;
use crate::support::{Client, KEELKV, Server, eventually};

pub struct Site {
    pub cluster: Cluster,
    pub proxy: Server,
}

pub fn start_cluster(primaries: usize, replicas_each: usize, flags: &[&str]) -> Cluster {
    let flags = [&["--cluster-allow-replica-migration", "no"], flags].concat();
    Cluster::start_program(env::var_os("KEELKV_NODES").unwrap_or(KEELKV.into()), primaries, replicas_each, &flags)
}

pub fn start_proxy(seed: &Server, flags: &[&str]) -> Server {
    Server::start_admin(&[&["--proxy", "--proxy-seed", &format!("localhost:{}", seed.port)], flags].concat())
}

impl Site {
    pub fn start(primaries: usize, replicas_each: usize) -> Self {
        Self::start_with(primaries, replicas_each, &[], &[])
    }

    pub fn start_with(primaries: usize, replicas_each: usize, node_flags: &[&str], proxy_flags: &[&str]) -> Self {
        let cluster = start_cluster(primaries, replicas_each, node_flags);
        Self { proxy: start_proxy(&cluster.nodes[0], proxy_flags), cluster }
    }

    pub fn client(&self) -> Client {
        self.proxy.client()
    }

    pub fn figure(&self, field: &str) -> i64 {
        self.client().info(field).number()
    }

    pub fn on_every_node(&self, conversation: &str) {
        self.cluster.running().for_each(|node| self.cluster.client(node).check(conversation));
    }

    /// Returns once every replica of `key`'s primary has what that has.
    pub fn await_copy(&self, key: &str, replica: usize) {
        let (mut primary, mut replica) =
            (self.cluster.client(self.cluster.owner_of(key)), self.cluster.client(replica));
        let offset = primary.info("master_repl_offset").number();
        eventually("the replica catches up", || replica.info("master_repl_offset").number() >= offset);
    }

    /// The key-by-key move of `key`'s slot, with no key moved yet.
    pub fn begin_move(&self, key: &str, target: usize) -> Move<'_> {
        let (cluster, slot, source) = (&self.cluster, hash_slot(key.as_bytes()), self.cluster.owner_of(key));
        cluster.client(target).check(&format!("CLUSTER SETSLOT {slot} IMPORTING {} -> OK", cluster.id(source)));
        cluster.client(source).check(&format!("CLUSTER SETSLOT {slot} MIGRATING {} -> OK", cluster.id(target)));
        Move { cluster, slot, source, target }
    }

    /// Runs `disturb` while clients pipeline increments of `keys`, and checks each reply.
    pub fn under_writes(&self, keys: &[String], disturb: impl FnOnce(&dyn Fn())) {
        const CLIENTS: u64 = 3;
        const DEPTH: i64 = 8;
        let (is_over, rounds) = (AtomicBool::new(false), [const { AtomicU64::new(0) }; CLIENTS as usize]);
        let write = |name: usize| {
            let (mut client, mut count) = (self.client(), 0);
            while !is_over.load(Relaxed) {
                let requests = (0..DEPTH).flat_map(|_| keys.iter().map(|key| format!("INCR {{{key}}}{name}")));
                for replies in client.pipeline(requests).chunks(keys.len()) {
                    count += 1;
                    replies.iter().for_each(|reply| assert_eq!(reply.number(), count));
                }
                rounds[name].fetch_add(1, Relaxed);
            }
        };
        thread::scope(|scope| {
            let writers: Vec<_> = (0..rounds.len()).map(|name| scope.spawn(move || write(name))).collect();
            let await_progress = || {
                for (rounds, writer) in rounds.iter().zip(&writers) {
                    let wanted = rounds.load(Relaxed) + 2;
                    eventually("writes go on", || rounds.load(Relaxed) >= wanted || writer.is_finished());
                }
            };
            let _stop = Stop(&is_over);
            await_progress();
            disturb(&await_progress);
            await_progress();
        });
    }
}

/// Ends the writers even if the test fails.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

pub struct Move<'a> {
    cluster: &'a Cluster,
    slot: u16,
    source: usize,
    target: usize,
}

impl Move<'_> {
    pub fn carry(&self, key: &str) {
        let port = self.cluster.nodes[self.target].port;
        self.cluster.client(self.source).check(&format!("MIGRATE 127.0.0.1 {port} {key} 0 60000 -> OK"));
    }

    pub fn finish(self) {
        let keys = self.cluster.client(self.source).call(&format!("CLUSTER GETKEYSINSLOT {} 1000", self.slot)).texts();
        keys.iter().for_each(|key| self.carry(key));
        let order = format!("CLUSTER SETSLOT {} NODE {} -> OK", self.slot, self.cluster.id(self.target));
        [self.target, self.source].into_iter().for_each(|node| self.cluster.client(node).check(&order));
        self.cluster.await_agreement();
    }
}

/// Every key that a whole walk gives. `between` is called after each step.
pub fn scan(client: &mut Client, options: &str, mut between: impl FnMut()) -> Vec<String> {
    let (mut keys, mut cursor) = (Vec::new(), 0);
    loop {
        let reply = client.call(&format!("SCAN {cursor} {options}"));
        keys.extend(reply.items()[1].texts());
        cursor = reply.items()[0].number();
        assert!(cursor < 1 << 53);
        if cursor == 0 {
            keys.sort();
            return keys;
        }
        between();
    }
}
