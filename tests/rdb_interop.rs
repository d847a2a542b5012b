//! RDB data that goes to and from real servers.
//!
//! ```sh
//! KEELKV_PEERS=valkey-server:redis-server KEELKV_RDB_SAMPLES=folder cargo test --test rdb_interop -- --ignored
//! ```

mod support;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use keelkv_encodings::Item;
use keelkv_keyspace::{Keyspace, Settings, Value};
use keelkv_persistence::rdb::{self, FileReader, StoredKey};
use support::{Client, KEELKV, Reply, Server};

fn peers() -> Vec<PathBuf> {
    std::env::split_paths(&std::env::var_os("KEELKV_PEERS").expect("KEELKV_PEERS lists server binaries")).collect()
}

/// Every type, at sizes and with elements on both sides of each change of encoding.
fn fill(client: &mut Client) {
    let edges = [0i64, 12, 127, 4095, 32_767, 8_388_607, 2_147_483_647, i64::MAX - 1];
    let numbers: Vec<String> =
        edges.iter().flat_map(|edge| [*edge, edge + 1, -edge - 2]).map(|n| n.to_string()).collect();
    let words = [1, 63, 64, 4095, 4096, 16_377, 16_378, 16_379].map(|length| "w".repeat(length));
    let many: Vec<String> = (0..2000).map(|number| format!("member:{number}")).collect();
    client.check("CONFIG SET list-max-listpack-size -5 hash-max-listpack-value 20000 list-compress-depth 1 -> OK");
    for (name, elements) in [("numbers", &numbers[..]), ("words", &words), ("few", &many[..3]), ("many", &many)] {
        let requests = elements.iter().enumerate().flat_map(|(index, element)| {
            [
                format!("RPUSH list:{name} {element}"),
                format!("SADD set:{name} {element}"),
                format!("HSET hash:{name} {element} {element}"),
                format!("ZADD zset:{name} {index}.25 {element}"),
                format!("SET string:{name}:{} {element}", index % 30),
            ]
        });
        assert!(client.pipeline(requests).iter().all(|reply| !reply.text().starts_with('-')));
    }
}

fn restore(client: &mut Client, key: &[u8], deadline_ms: u64, payload: &[u8]) {
    client.send_words(&[b"RESTORE", key, deadline_ms.to_string().as_bytes(), payload, b"ABSTTL"]);
    client.expect("OK");
}

fn copy_keys(from: &mut Client, to: &mut Client) {
    to.check("FLUSHALL -> OK");
    for key in from.call("KEYS *").texts() {
        let Reply::Bulk(payload) = from.call(&format!("DUMP {key}")) else { panic!("{key} has no payload") };
        restore(to, key.as_bytes(), 0, &payload);
    }
    assert_eq!(to.call("DEBUG DIGEST"), from.call("DEBUG DIGEST"));
}

/// The digest of a new keelkv that has been given every key in a file.
fn digest_of_file(path: &Path) -> Reply {
    let server = Server::start(&[]);
    let (mut client, mut keyspace) = (server.client(), Keyspace::new(1, Settings::default()));
    let mut reader = FileReader::open(File::open(path).unwrap()).unwrap();
    while let Some(StoredKey { database, entry, .. }) = reader.next_key(&keyspace.db(0)).unwrap() {
        client.check(&format!("SELECT {database} -> OK"));
        restore(&mut client, entry.key(), entry.deadline_ms().unwrap_or(0), &rdb::dump(Value::of(&entry)));
    }
    client.call("DEBUG DIGEST")
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn payloads_go_both_ways_and_a_peers_file_reads_the_same() {
    for program in peers() {
        let (ours, theirs) = (Server::start(&[]), Server::start_program(&program, &["--save", ""]));
        let (mut keelkv, mut peer) = (ours.client(), theirs.client());
        fill(&mut peer);
        copy_keys(&mut peer, &mut keelkv);
        peer.check("SELECT 5 -> OK\n SET later v PXAT 9000000000000 -> OK\n SAVE -> OK\n SELECT 0 -> OK");
        assert_eq!(digest_of_file(&theirs.path("dump.rdb")), peer.call("DEBUG DIGEST"), "{program:?}");
        // Redis 7.0 reads nothing newer than version 10.
        if !peer.info("redis_version").text().starts_with("7.0.") {
            copy_keys(&mut keelkv, &mut peer);
        }
    }
}

#[test]
#[ignore = "needs a folder of RDB files, named by KEELKV_RDB_SAMPLES, and KEELKV_PEERS"]
fn old_files_hold_what_a_peer_loads_from_them() {
    let folder =
        fs::canonicalize(std::env::var_os("KEELKV_RDB_SAMPLES").expect("KEELKV_RDB_SAMPLES names a folder")).unwrap();
    let names = fs::read_dir(&folder).unwrap().map(|file| file.unwrap().file_name().into_string().unwrap());
    let names: Vec<String> = names.filter(|name| name.ends_with(".rdb")).collect();
    assert!(!names.is_empty());
    for name in names {
        let checked = Command::new(KEELKV).arg("--check").arg(folder.join(&name)).output().unwrap();
        let complaint = String::from_utf8_lossy(&checked.stderr);
        if let Some(missing) = ["module", "stream"].into_iter().find(|feature| name.contains(feature)) {
            let cause = complaint.split_once("it holds").map_or("", |(_, cause)| cause);
            assert!(!checked.status.success() && cause.contains(missing), "{name}: {complaint}");
            continue;
        }
        assert!(checked.status.success(), "{complaint}");
        let peer = Server::start_program(
            &peers()[0],
            &["--save", "", "--dir", folder.to_str().unwrap(), "--dbfilename", &name],
        );
        assert_eq!(digest_of_file(&folder.join(&name)), peer.client().call("DEBUG DIGEST"), "{name}");
    }
}
