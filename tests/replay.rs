//! Sends random writes to keelkv, and starts another server on a copy of its files, which must hold the same.
//!
//! ```sh
//! cargo test --test replay
//! KEELKV_PEER=valkey-server cargo test --test replay -- --ignored
//! ```
//!
//! `KEELKV_SEEDS=100` runs longer. A seed fixes the requests, but not when keys expire or which are evicted.

mod support;

use std::ffi::OsStr;
use std::fs;

use support::data::Data;
use support::random::seed_count;
use support::workload::Workload;
use support::{Client, Folder, KEELKV, Server};

const ROUNDS_A_SEED: usize = 5;
const BURSTS_A_ROUND: usize = 10;

#[test]
fn the_files_hold_what_the_server_holds() {
    (0..seed_count(6)).for_each(|seed| run_seed(seed, KEELKV.as_ref()));
}

#[test]
#[ignore = "needs a Valkey or Redis server, named by KEELKV_PEER"]
fn a_peer_loads_the_same_from_them() {
    let peer = std::env::var_os("KEELKV_PEER").expect("KEELKV_PEER names a server binary");
    (0..seed_count(6)).for_each(|seed| run_seed(seed, &peer));
}

fn run_seed(seed: u64, reader: &OsStr) {
    let mut workload = Workload::new(seed);
    let (server, evicts) = (start(&mut workload), seed % 3 == 2);
    let mut client = server.client();
    workload.has_field_deadlines = true;
    if reader.to_string_lossy().ends_with("valkey-server") {
        client.check("CONFIG SET rdb-field-deadlines-format valkey -> OK");
    }
    let mut data = Data::of(&server);
    for round in 0..ROUNDS_A_SEED {
        let context = format!("seed {seed}, round {round}");
        // A rewrite would mend what had been logged wrongly, so most rounds have none.
        let has_rewrites = workload.random.u8(..3) == 0;
        workload.extras = if has_rewrites { vec!["BGREWRITEAOF", "BGREWRITEAOF", "BGSAVE"] } else { Vec::new() };
        client.check("BGSAVE -> Background saving started");
        if evicts {
            crowd(&mut client, round);
        }
        workload.run(&server, BURSTS_A_ROUND);
        client.check("CONFIG SET maxmemory 0 -> OK");
        client.await_snapshots();
        assert!(!client.call("INFO persistence").text().contains("status:err"), "{context}");

        // There is none if `FLUSHALL` cancelled the save.
        if !has_rewrites && server.path("dump.rdb").exists() {
            let loaded = start_on_copy(reader, &server, "no");
            data.assert_is_in(&loaded, &format!("{context}, the save at its start"));
        }
        _ = fs::remove_file(server.path("dump.rdb"));
        let replayed = start_on_copy(reader, &server, "yes");
        data = Data::of(&server);
        data.assert_is_in(&replayed, &context);
    }
    assert_eq!(client.info("evicted_keys").number() > 0, evicts, "seed {seed}");
}

/// The reader has the default settings, so it gives the same data other encodings.
fn start(workload: &mut Workload) -> Server {
    let mut choose = |choices: &[&'static str]| *workload.random.choice(choices).unwrap();
    let entries = choose(&["1", "4", "128"]);
    let settings = [
        ["--save", ""],
        ["--appendonly", "yes"],
        ["--appendfsync", choose(&["no", "everysec", "always"])],
        ["--aof-use-rdb-preamble", choose(&["yes", "no"])],
        ["--aof-timestamp-enabled", choose(&["yes", "no"])],
        ["--lazyfree-lazy-expire", choose(&["yes", "no"])],
        ["--maxmemory-policy", choose(&["allkeys-lru", "allkeys-lfu", "allkeys-random"])],
        // So that writes meet keys which a snapshot has yet to reach.
        ["--rdb-key-save-delay", "100"],
        ["--hash-max-listpack-entries", entries],
        ["--set-max-intset-entries", entries],
        ["--set-max-listpack-entries", entries],
        ["--zset-max-listpack-entries", entries],
        ["--list-max-listpack-size", entries],
        ["--stream-node-max-entries", entries],
    ];
    Server::start(settings.as_flattened())
}

/// Leaves no room, and enough small keys that evicting them goes on for the whole round.
fn crowd(client: &mut Client, round: usize) {
    let filler = "f".repeat(500);
    client.pipeline((0..300).map(|index| format!("SET filler:{round}:{index} {filler}")));
    let limit_bytes = client.counted_bytes() - 1000;
    client.check(&format!("CONFIG SET maxmemory {limit_bytes} -> OK"));
}

fn start_on_copy(program: &OsStr, source: &Server, appendonly: &str) -> Server {
    // A cancelled save's file may go at any moment.
    let names = source.folder.names().into_iter().filter(|name| !name.starts_with("temp-"));
    let copy = Folder::with_files(names.map(|name| (name.clone(), source.folder.read(&name))));
    Server::start_program_in(&copy, program, &["--save", "", "--hz", "500", "--appendonly", appendonly])
}
