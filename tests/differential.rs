//! Sends the same random commands to keelkv and to a real server, and compares the replies.
//!
//! ```sh
//! KEELKV_PEER=valkey-server cargo test --test differential -- --ignored
//! ```
//!
//! `KEELKV_SEEDS=500` runs longer.

mod support;

use fastrand::Rng;
use support::random::{self, TYPES, expand};
use support::{Client, Reply, Server};

const ROUNDS_A_SEED: usize = 20;
const COMMANDS_A_ROUND: usize = 300;

/// Their replies follow the order of a hash table.
const UNORDERED: &[&str] = &["KEYS", "HGETALL", "HKEYS", "HVALS", "SMEMBERS", "SINTER", "SUNION", "SDIFF"];

/// Leaves out what the two may rightly differ in.
fn comparable(request: &str, reply: Reply) -> String {
    let reply =
        if UNORDERED.iter().any(|name| request.starts_with(&format!("{name} "))) { reply.sorted() } else { reply };
    // Redis 7.2 wrote "must between", and its successors have mended that.
    let text = reply.to_string().replace("must be between", "must between");
    // Valkey names the member.
    if text.starts_with("-ERR member ") { "-ERR could not decode requested zset member".to_owned() } else { text }
}

fn compare(clients: &mut [Client; 2], request: &str, history: &mut Vec<String>) {
    clients.iter_mut().for_each(|client| client.send(request));
    let [ours, theirs] = clients.each_mut().map(|client| comparable(request, client.read()));
    history.push(format!("{request} -> {ours}"));
    assert!(ours == theirs, "{}\nbut the peer gave {theirs}", history[history.len().saturating_sub(15)..].join("\n"));
    // Before it meets the damage the peer may have changed registers, where keelkv changes nothing.
    if ours.starts_with("-INVALIDOBJ") && (request.starts_with("PFADD") || request.starts_with("PFMERGE")) {
        compare(clients, &format!("DEL {}", request.split(' ').nth(1).unwrap()), history);
    }
}

#[test]
#[ignore = "needs a Valkey or Redis server, named by KEELKV_PEER"]
fn random_commands_get_the_same_replies() {
    let peer = std::env::var_os("KEELKV_PEER").expect("KEELKV_PEER names a server binary");
    let servers = [Server::start(&[]), Server::start_program(peer, &["--save", ""])];
    for seed in 0..random::seed_count(6) {
        let (mut random, mut history) = (Rng::with_seed(seed), vec![format!("seed {seed}")]);
        let mut clients = servers.each_ref().map(Server::client);
        let entries = ["1", "4", "128"][seed as usize % 3];
        for client in &mut clients {
            client.call(&format!("HELLO {}", 2 + seed % 2));
            client.check(&format!("CONFIG SET hll-sparse-max-bytes {entries}0 -> OK"));
            for limit in [
                "hash-max-listpack-entries",
                "set-max-intset-entries",
                "set-max-listpack-entries",
                "zset-max-listpack-entries",
                "list-max-listpack-size",
                "stream-node-max-entries",
            ] {
                client.check(&format!("CONFIG SET {limit} {entries} -> OK"));
            }
        }
        for _ in 0..ROUNDS_A_SEED {
            compare(&mut clients, "FLUSHALL", &mut history);
            run_round(&mut clients, &mut random, &mut history);
            compare(&mut clients, "DEBUG DIGEST", &mut history);
        }
    }
}

#[test]
#[ignore = "needs Valkey 9, named by KEELKV_PEER"]
fn so_do_those_for_field_deadlines() {
    let peer = std::env::var_os("KEELKV_PEER").expect("KEELKV_PEER names a server binary");
    let servers = [Server::start(&[]), Server::start_program(peer, &["--save", ""])];
    for seed in 0..random::seed_count(6) {
        let (mut random, mut history) = (Rng::with_seed(seed), vec![format!("seed {seed}")]);
        let mut clients = servers.each_ref().map(Server::client);
        let setting = format!("CONFIG SET hash-max-listpack-entries {}", ["1", "4", "128"][seed as usize % 3]);
        ["FLUSHALL", &setting].iter().for_each(|request| compare(&mut clients, request, &mut history));
        for _ in 0..5 * COMMANDS_A_ROUND {
            let request = random::request(random::FIELD_DEADLINES, &mut random);
            if request != "MULTI " {
                compare(&mut clients, &request, &mut history);
            }
        }
    }
}

fn run_round(clients: &mut [Client; 2], random: &mut Rng, history: &mut Vec<String>) {
    let usual = random.choice(TYPES).unwrap();
    for _ in 0..COMMANDS_A_ROUND {
        let request = random::request(usual, random);
        compare(clients, &request, history);
        if request == "MULTI " {
            for template in ["RPUSH key text", "BLPOP|BZPOPMIN {key} 0", "BRPOPLPUSH key key 0", "INCR key [x]", "EXEC"]
            {
                compare(clients, &expand(template, random), history);
            }
        }
    }
}
