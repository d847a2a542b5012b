//! A client of each server, which are sent the same requests.

use fastrand::Rng;

use crate::comparable::comparable;
use crate::listener::Listener;
use crate::support::{Client, Server, random};

const SHOWN_REQUESTS: usize = 15;

const ENTRY_LIMITS: [&str; 6] = [
    "hash-max-listpack-entries",
    "set-max-intset-entries",
    "set-max-listpack-entries",
    "zset-max-listpack-entries",
    "list-max-listpack-size",
    "stream-node-max-entries",
];

/// In each array, keelkv's comes first.
pub struct Pair<'a> {
    pub random: Rng,
    seed: u64,
    servers: &'a [Server; 2],
    clients: [Client; 2],
    listeners: Vec<(Listener, [Client; 2])>,
    history: Vec<String>,
}

/// The seeds take turns with the protocols, and with the sizes at which encodings change.
pub fn for_each_seed(run: impl Fn(&mut Pair)) {
    let peer = std::env::var_os("KEELKV_PEER").expect("KEELKV_PEER names a server binary");
    let servers = &[Server::start(&[]), Server::start_program(peer, &["--save", ""])];
    for seed in 0..random::seed_count(6) {
        let (random, clients) = (Rng::with_seed(seed), servers.each_ref().map(|server| connect(server, seed)));
        let mut pair = Pair { random, seed, servers, clients, listeners: Vec::new(), history: Vec::new() };
        let entries = ["1", "4", "128"][seed as usize % 3];
        pair.compare("FLUSHALL");
        pair.compare(&format!("CONFIG SET hll-sparse-max-bytes {entries}0"));
        for limit in ENTRY_LIMITS {
            pair.clients.iter_mut().for_each(|client| client.check(&format!("CONFIG SET {limit} {entries} -> OK")));
        }
        run(&mut pair);
    }
}

fn connect(server: &Server, seed: u64) -> Client {
    let mut client = server.client();
    client.call(&format!("HELLO {}", 2 + seed % 2));
    client
}

impl Pair<'_> {
    pub fn draw(&mut self, templates: &[&str]) -> String {
        random::expand(self.random.choice(templates).unwrap(), &mut self.random)
    }

    /// From now on, what each request pushes to other clients is compared too.
    pub fn add_listeners(&mut self) {
        for kind in Listener::ALL {
            let mut listeners = self.servers.each_ref().map(|server| connect(server, self.seed));
            listeners.iter_mut().zip(&mut self.clients).for_each(|(listener, client)| kind.start(listener, client));
            self.listeners.push((kind, listeners));
        }
    }

    pub fn compare(&mut self, request: &str) {
        self.clients.iter_mut().for_each(|client| client.send(request));
        let [ours, theirs] = self.clients.each_mut().map(|client| comparable(request, client.read()));
        self.history.push(format!("{request} -> {ours}"));
        assert!(ours == theirs, "{}\nbut the peer gave {theirs}", self.story());
        self.compare_pushes(request);
        // Before it meets the damage the peer may have changed registers, where keelkv changes nothing.
        if ours.starts_with("-INVALIDOBJ") && (request.starts_with("PFADD") || request.starts_with("PFMERGE")) {
            self.compare(&format!("DEL {}", request.split(' ').nth(1).unwrap()));
        }
    }

    fn compare_pushes(&mut self, request: &str) {
        self.listeners.iter_mut().flat_map(|(_, clients)| clients).for_each(|client| client.send("PING"));
        let read = |(kind, clients): &mut (Listener, [Client; 2])| {
            (*kind, clients.each_mut().map(|client| kind.read_pushes(client, request)))
        };
        for (kind, [ours, theirs]) in self.listeners.iter_mut().map(read).collect::<Vec<_>>() {
            if !kind.may_differ(request) {
                let (ours, theirs) = (ours.join("\n"), theirs.join("\n"));
                assert!(ours == theirs, "{}\n{kind:?}:\n{ours}\nbut the peer pushed:\n{theirs}", self.story());
            } else if kind == Listener::Invalidations && ours != theirs {
                // Both track the same keys again.
                self.compare("EXISTS k0 k1 k2 k3 k4 l0 l1");
            }
        }
    }

    fn story(&self) -> String {
        format!("seed {}\n{}", self.seed, self.history[self.history.len().saturating_sub(SHOWN_REQUESTS)..].join("\n"))
    }
}
