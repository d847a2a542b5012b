//! Which writes wait for a snapshot, and what they cost it.

use crate::fixtures::*;
use crate::support::{Client, Reply, Server, eventually};

const MB: i64 = 1 << 20;

fn add_large_list(client: &mut Client, key: &str) {
    client.check(&format!("RPUSH {key}{} -> 4000", format!(" {}", "e".repeat(100)).repeat(4000)));
}

/// Returns the digest that the file must have.
fn begin_held_save(client: &mut Client) -> Reply {
    client.hold_snapshots();
    let digest = client.call("DEBUG DIGEST");
    client.check("BGSAVE -> Background saving started");
    digest
}

#[test]
fn editing_a_large_value_parks_only_that_client() {
    let server = Server::start(&[]);
    let (mut editor, mut transactor, mut other) = (server.client(), server.client(), server.client());
    other.check("RPUSH small a -> 1 \n SELECT 1 -> OK");
    add_large_list(&mut other, "large");
    let before = begin_held_save(&mut other);

    editor.check("SELECT 1 -> OK");
    editor.send_bytes(b"RPUSH large x\r\nINCR behind\r\n");
    other.await_info("snapshot_parked_clients", 1);
    transactor.check("MULTI -> OK \n RPUSH small b -> QUEUED \n SELECT 1 -> QUEUED \n RPUSH large y -> QUEUED");
    transactor.send("EXEC");
    other.await_info("snapshot_parked_clients", 2);
    other.check("LLEN large -> 4000 \n EXISTS behind -> 0 \n SELECT 0 -> OK \n RPUSH small c -> 2");

    other.finish_snapshots();
    editor.expect("4001");
    editor.expect("1");
    transactor.expect("[3, OK, 4002]");
    assert_eq!(digest(&load_saved(&server)), before);
}

#[test]
fn bitfield_waits_for_a_large_bitmap_and_pfcount_does_not_wait() {
    let server = Server::start(&[]);
    let (mut editor, mut other) = (server.client(), server.client());
    other.check("SETBIT large 8000000 1 -> 0 \n PFADD counter a b -> 1 \n PFDEBUG TODENSE counter -> 1");
    let before = begin_held_save(&mut other);
    editor.send("BITFIELD large INCRBY u8 0 5");
    other.await_info("snapshot_parked_clients", 1);
    other.check("PFCOUNT counter -> 2");
    other.finish_snapshots();
    editor.expect("[5]");
    assert_eq!(digest(&load_saved(&server)), before);
}

#[test]
fn a_parked_client_goes_on_when_the_save_is_cancelled_and_can_be_killed() {
    let server = Server::start(&[]);
    let (mut kept, mut killed, mut other) = (server.client(), server.client(), server.client());
    add_large_list(&mut other, "large");
    begin_held_save(&mut other);
    let id = killed.call("CLIENT ID");
    killed.send("RPUSH large never");
    kept.send("RPUSH large x");
    other.await_info("snapshot_parked_clients", 2);
    other.check(&format!("CLIENT KILL ID {id} -> 1"));
    killed.expect("(closed)");
    other.check("BGSAVE CANCEL -> Background saving cancelled");
    kept.expect("4001");
    other.check("LLEN large -> 4001");
}

#[test]
fn a_script_waits_for_a_large_value_that_it_declares_and_copies_one_that_it_does_not() {
    let server = Server::start(&[]);
    let (mut declarer, mut other) = (server.client(), server.client());
    ["declared", "undeclared"].iter().for_each(|key| add_large_list(&mut other, key));
    let before = begin_held_save(&mut other);
    declarer.send(r#"EVAL "return redis.call('RPUSH', KEYS[1], 'x')" 1 declared"#);
    other.await_info("snapshot_parked_clients", 1);
    other.check(r#"EVAL "return redis.call('RPUSH', 'undeclared', 'x')" 0 -> 4001"#);
    other.finish_snapshots();
    declarer.expect("4001");
    assert_eq!(digest(&load_saved(&server)), before);
}

#[test]
fn a_blocked_move_waits_for_its_large_destination() {
    let server = Server::start(&[]);
    let (mut mover, mut other) = (server.client(), server.client());
    add_large_list(&mut other, "large");
    mover.send("BLMOVE source large LEFT RIGHT 0");
    other.await_info("blocked_clients", 1);
    let before = begin_held_save(&mut other);
    other.check("RPUSH source x -> 1 \n LLEN source -> 1 \n LLEN large -> 4000");
    other.finish_snapshots();
    mover.expect("\"x\"");
    other.check("LLEN source -> 0 \n LINDEX large -1 -> \"x\"");
    assert_eq!(digest(&load_saved(&server)), before);
}

#[test]
fn replacing_deleting_renaming_or_expiring_a_large_value_does_not_wait() {
    let server = Server::start(&[]);
    let mut client = server.client();
    ["a", "b", "c", "d", "e", "f"].iter().for_each(|key| add_large_list(&mut client, key));
    let before = begin_held_save(&mut client);
    client.check(
        "
        SET a small      -> OK
        DEL b            -> 1
        RENAME c moved   -> OK
        EXPIRE d 1000    -> 1
        PERSIST d        -> 1
        UNLINK e         -> 1
        MOVE f 3         -> 1
        RPUSH b anew     -> 1
        ",
    );
    assert_info(&mut client, "rdb_bgsave_in_progress:1");
    client.finish_snapshots();
    assert_eq!(digest(&load_saved(&server)), before);
}

#[test]
fn a_slow_save_parks_writes_to_unsaved_keys_at_its_budget() {
    // The budget is a 64th of this, and the data eight times the budget.
    let server = Server::start(&["--maxmemory", "64mb"]);
    let (mut writer, mut other) = (server.client(), server.client());
    other.check("DEBUG POPULATE 16000 key 500 -> OK");
    let (before, used_bytes) = (begin_held_save(&mut other), other.info("used_memory").number());
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for first in (0..16_000).step_by(500) {
                let replies = writer.pipeline((first..first + 500).map(|n| format!("SETRANGE key:{n} 0 new")));
                assert!(replies.iter().all(|reply| reply.number() == 500));
            }
        });
        other.await_info("snapshot_parked_clients", 1);
        let held_bytes = other.info("current_cow_size").number();
        let grown_bytes = other.info("used_memory").number() - used_bytes;
        other.check("SET newcomer v -> OK \n STRLEN key:15999 -> 500");
        other.finish_snapshots();
        assert!((MB / 2..2 * MB).contains(&held_bytes) && grown_bytes < 3 * MB, "{held_bytes}, {grown_bytes}");
    });
    assert_eq!(digest(&load_saved(&server)), before);
}

#[test]
fn a_save_at_maxmemory_evicts_nothing() {
    for command in ["BGSAVE", "BGREWRITEAOF"] {
        let server = Server::start(&["--maxmemory-policy", "allkeys-lru"]);
        let mut client = server.client();
        client.check("DEBUG POPULATE 16000 key 500 -> OK");
        client.hold_snapshots();
        // Far less room than the snapshot takes.
        let limit_bytes = client.counted_bytes() + 16_000;
        client.check(&format!("CONFIG SET maxmemory {limit_bytes} -> OK \n {command} -> Background..."));
        eventually("keys are copied", || client.info("current_cow_size").number() > 100_000);
        client.check("SETRANGE key:0 0 new -> 500");
        client.finish_snapshots();
        client.check("SETRANGE key:1 0 new -> 500 \n DBSIZE -> 16000");
        assert_info(&mut client, "evicted_keys:0");
    }
}

#[test]
fn flushed_and_swapped_databases_are_saved_as_they_were() {
    // With this budget, the walk stops early in the first database.
    let server = Server::start(&["--maxmemory", "64mb"]);
    let mut client = server.client();
    for database in 0..4 {
        client.check(&format!("SELECT {database} -> OK \n DEBUG POPULATE 3000 in{database} 200 -> OK"));
    }
    let before = begin_held_save(&mut client);
    client.check(
        "
        FLUSHDB           -> OK
        SET in3:0 anew    -> OK
        SWAPDB 0 2        -> OK
        SWAPDB 1 7        -> OK
        SELECT 2          -> OK
        DEL in0:1 in0:2   -> 2
        FLUSHDB ASYNC     -> OK
        SELECT 7          -> OK
        MOVE in1:5 0      -> 1
        ",
    );
    let after = digest(&server);
    client.finish_snapshots();
    assert_eq!(digest(&load_saved(&server)), before);
    client.check("SAVE -> OK");
    assert_eq!(digest(&load_saved(&server)), after);
}
