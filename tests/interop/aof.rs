//! AOF folders.

use crate::support::data::Data;
use crate::support::random::seed_count;
use crate::support::{Folder, Server};
use crate::{Program, directions, every_write, fill_databases, peers, usual_workload};

/// A folder that servers take turns to run on. Each must find what the one before it left.
struct Relay {
    folder: Folder,
    rdb_preamble: &'static str,
    left: Option<Data>,
    turns: Vec<String>,
}

impl Relay {
    fn new(rdb_preamble: &'static str) -> Self {
        Self { folder: Folder::new(), rdb_preamble, left: None, turns: Vec::new() }
    }

    #[track_caller]
    fn turn(&mut self, program: &Program, work: impl FnOnce(&Server)) {
        self.turns.push(program.name.clone());
        // valkey-check-aof 9.1 takes Valkey's own base, which starts with `VALKEY`, for commands, and rejects it.
        if self.left.is_some() && !self.folder.files().values().any(|file| file.starts_with(b"VALKEY")) {
            program.check_file("aof", &self.folder.path("appendonlydir/appendonly.aof.manifest"));
        }
        let flags = [
            ["--appendonly", "yes"],
            ["--aof-use-rdb-preamble", self.rdb_preamble],
            ["--aof-timestamp-enabled", "yes"],
            // Neither may pass over what it cannot read.
            ["--aof-load-truncated", "no"],
        ];
        let mut server = program.start(&self.folder, flags.as_flattened());
        if let Some(data) = &self.left {
            data.assert_is_in(&server, &format!("{}, preamble {}", self.turns.join(" then "), self.rdb_preamble));
        }
        // A peer logs a command that fails in a replay, and goes on.
        assert!(!server.log().contains("CRITICAL"));
        work(&server);
        self.left = Some(Data::of(&server));
        server.client().check("SHUTDOWN -> (closed)");
        assert!(server.wait().success());
    }
}

fn write_at_random(program: &Program, server: &Server, seed: u64, bursts: usize) {
    usual_workload(program, seed).run(server, bursts);
}

/// With writes both during the rewrite and after it.
fn rewrite(program: &Program, server: &Server, seed: u64) {
    let mut client = server.client();
    client.check(
        "CONFIG SET rdb-key-save-delay 100 -> OK\n BGREWRITEAOF -> Background append only file rewriting started",
    );
    write_at_random(program, server, seed, 3);
    client.await_snapshots();
    client.check("SELECT 3 -> OK\n SET rewritten v -> OK");
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn every_write_command_replays_in_the_other_server() {
    for (writer, reader) in directions() {
        let mut relay = Relay::new("yes");
        relay.turn(&writer, every_write::run);
        let increment = relay.folder.read("appendonlydir/appendonly.aof.1.incr.aof");
        assert!(increment.starts_with(b"#TS:"), "{} wrote no timestamp", writer.name);
        relay.turn(&reader, |_| ());
    }
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn random_writes_replay_in_the_other_server() {
    for (writer, reader) in directions() {
        for seed in 0..seed_count(2) {
            let mut relay = Relay::new("yes");
            relay.turns.push(format!("seed {seed}"));
            relay.turn(&writer, |server| write_at_random(&writer, server, seed, 50));
            relay.turn(&reader, |_| ());
        }
    }
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn each_server_appends_to_and_rewrites_the_others_folder() {
    for (first, second) in directions() {
        for (rdb_preamble, base) in [("yes", ".base.rdb"), ("no", ".base.aof")] {
            let mut relay = Relay::new(rdb_preamble);
            let returning = if first.reads_ours() { &first } else { &second };
            relay.turn(&first, |server| {
                fill_databases(server);
                rewrite(&first, server, 1);
            });
            assert!(relay.folder.names().iter().any(|name| name.ends_with(base)), "{:?}", relay.folder.names());
            relay.turn(&second, |server| write_at_random(&second, server, 2, 3));
            relay.turn(returning, |server| write_at_random(returning, server, 3, 3));
            relay.turn(&second, |server| rewrite(&second, server, 4));
            relay.turn(returning, |_| ());
            // A manifest, a base and an increment: the rewrite has removed the other server's files.
            assert_eq!(relay.folder.names().len(), 3, "{:?}", relay.folder.names());
        }
    }
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn a_peer_stores_the_same_list_from_a_sort_with_ties() {
    for peer in peers().iter().filter(|peer| peer.reads_ours()) {
        let mut relay = Relay::new("yes");
        relay.turn(&Program::keelkv(), |server| {
            server.client().check(
                "
                RPUSH list c a b                      -> 3
                SET sorted old EX 100000              -> OK
                SORT list BY no:* ALPHA STORE sorted  -> 3
                ",
            );
        });
        relay.turn(peer, |_| ());
    }
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn a_sort_that_only_some_peers_accept_replays() {
    for peer in peers() {
        let mut relay = Relay::new("yes");
        let requests = [r#"RPUSH list "2\x00x" "\x00b" 1 -1"#, "SORT list STORE sorted"].map(str::to_owned);
        relay.turn(&peer, |server| _ = server.client().pipeline(requests));
        relay.turn(&Program::keelkv(), |_| ());
    }
}
