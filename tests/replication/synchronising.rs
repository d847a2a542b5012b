//! How a replica comes to have the data.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use rustix::process::Signal;

use crate::servers::{await_field, await_same, follow, replica_of, syncs};
use crate::support::{Server, eventually};

fn write_megabytes(server: &Server, megabytes: usize) {
    let mut client = server.client();
    for round in 0..megabytes {
        client.pipeline((0..10).map(|index| format!("SET key:{index} {}", format!("{round:010}").repeat(10_000))));
    }
}

#[test]
fn every_way_of_sending_and_loading_gives_the_same_data() {
    for is_diskless in ["yes", "no"] {
        let primary = Server::start(&["--repl-diskless-sync", is_diskless, "--rdbcompression", "no"]);
        primary.client().check("DEBUG POPULATE 5000 key 1000 -> OK\nHSET h f v -> 1\nHEXPIRE h 9999 FIELDS 1 f -> [1]");
        for loading in ["disabled", "on-empty-db", "swapdb", "flush-before-load"] {
            let replica = Server::start(&["--repl-diskless-load", loading, "--save", ""]);
            replica.client().check("SET old 1 -> OK");
            follow(&replica, &primary);
            await_same(&primary, &replica);
            assert_eq!(replica.folder.names() == ["dump.rdb"], matches!(loading, "disabled" | "on-empty-db"));
        }
    }
}

#[test]
fn a_replica_that_comes_back_gets_only_what_it_lacks_if_the_backlog_has_that() {
    let primary = Server::start(&["--repl-backlog-size", "2mb"]);
    let replica = replica_of(&primary, &[]);
    primary.client().check("SELECT 3 -> OK\nSET k 1 -> OK");
    for (megabytes, expected) in [(0, (1, 1)), (1, (1, 2)), (3, (2, 2))] {
        await_same(&primary, &replica);
        replica.signal(Signal::STOP);
        primary.client().check("CLIENT KILL TYPE replica -> 1\nSELECT 3 -> OK\nINCR k -> ...");
        write_megabytes(&primary, megabytes);
        replica.signal(Signal::CONT);
        await_same(&primary, &replica);
        assert_eq!(syncs(&primary), expected);
    }
}

#[test]
fn after_a_promotion_the_others_go_on_from_where_they_are() {
    let old = Server::start(&[]);
    let (new, other) = (replica_of(&old, &[]), replica_of(&old, &[]));
    old.client().check("SET a 1 -> OK\nWAIT 2 0 -> 2\nCLIENT PAUSE 100000 WRITE -> OK");
    [&new, &other].into_iter().for_each(|replica| await_same(&old, replica));
    new.client().check("REPLICAOF NO ONE -> OK\nSET b 2 -> OK");
    follow(&other, &new);
    follow(&old, &new);
    old.client().check("CLIENT UNPAUSE -> OK");
    [&old, &other].into_iter().for_each(|replica| await_same(&new, replica));
    assert_eq!(syncs(&new), (0, 2));
}

#[test]
fn writes_during_a_slow_synchronisation_wait_in_a_file_and_it_never_starts_again() {
    let primary = Server::start(&["--repl-backlog-size", "1mb", "--client-output-buffer-limit", "replica 2mb 1mb 1"]);
    let mut client = primary.client();
    client.check("DEBUG POPULATE 20000 key 1000 -> OK\nCONFIG SET rdbcompression no -> OK");
    client.hold_snapshots();
    let replica = Server::start(&["--replicaof", "127.0.0.1", &primary.port.to_string()]);
    await_field(&replica, "master_sync_in_progress", "1");
    replica.signal(Signal::STOP);
    client.check("CONFIG SET rdb-key-save-delay 0 -> OK");
    write_megabytes(&primary, 60);
    assert!(client.info("repl_backlog_spooled_bytes").number() > 30 << 20);
    assert!(client.info("mem_total_replication_buffers").number() < 24 << 20);
    replica.signal(Signal::CONT);
    await_same(&primary, &replica);
    assert_eq!((syncs(&primary), client.info("repl_backlog_spooled_bytes").number()), ((1, 0), 0));
}

#[test]
fn a_replica_that_takes_no_more_of_its_snapshot_does_not_stop_writes() {
    let primary = Server::start(&["--maxmemory", "128mb", "--rdbcompression", "no"]);
    let mut client = primary.client();
    client.check("DEBUG POPULATE 50000 key 1000 -> OK");
    let mut stuck = primary.client();
    stuck.check("REPLCONF capa eof -> OK");
    stuck.send("PSYNC ? -1");
    await_field(&primary, "rdb_bgsave_in_progress", "1");
    let replies = client.pipeline((0..50_000).map(|index| format!("APPEND key:{index} x")));
    assert!(replies.iter().all(|reply| reply.number() == 1001));
    client.await_info("connected_slaves", 1);
}

#[test]
fn a_replica_that_lags_by_more_than_its_limit_is_dropped() {
    let primary = Server::start(&["--repl-backlog-size", "1mb", "--client-output-buffer-limit", "replica 2mb 0 0"]);
    let replica = replica_of(&primary, &[]);
    primary.client().check("SET k v -> OK\nWAIT 1 0 -> 1");
    replica.signal(Signal::STOP);
    write_megabytes(&primary, 40);
    primary.await_log("it lags by more than client-output-buffer-limit");
    replica.signal(Signal::CONT);
    await_same(&primary, &replica);
}

#[test]
fn old_data_is_served_until_the_new_has_loaded_unless_both_would_not_fit() {
    let primary = Server::start(&[]);
    primary.client().check("DEBUG POPULATE 20000 new 1000 -> OK");
    for (limit, is_kept) in [("100mb", true), ("30mb", false)] {
        let replica = Server::start(&["--maxmemory", limit, "--key-load-delay", "20"]);
        let mut client = replica.client();
        client.check("DEBUG POPULATE 20000 old 1000 -> OK");
        follow(&replica, &primary);
        let mut has_lacked_both = false;
        eventually("the new data is there", || {
            let reply = client.call("EXISTS old:1 new:1 new:1").text();
            has_lacked_both |= reply.starts_with("-LOADING");
            assert!(matches!(&reply[..1], "1" | "2" | "-"), "{reply}");
            reply == "2"
        });
        assert_eq!(replica.log().contains("Flushing old data"), !is_kept);
        assert!(!(is_kept && has_lacked_both));
        assert_eq!(client.info("used_memory_peak").number() > 38 << 20, is_kept);
    }
}

#[test]
fn a_snapshot_that_is_cut_short_or_damaged_leaves_the_old_data() {
    let source = Server::start(&[]);
    source.client().check("DEBUG POPULATE 3000 -> OK\nSAVE -> OK");
    let whole = source.folder.read("dump.rdb");
    let damaged = [&whole[..whole.len() - 1], &[!whole[whole.len() - 1]]].concat();
    for (payload, loading) in [(&whole[..whole.len() / 2], "swapdb"), (&damaged, "disabled"), (b"REDIS0099", "flushdb")]
    {
        let (listener, replica) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), Server::start(&["--repl-diskless-load", loading]));
        replica
            .client()
            .check(&format!("SET old 1 -> OK\nREPLICAOF 127.0.0.1 {} -> OK", listener.local_addr().unwrap().port()));
        let mut socket = listener.accept().unwrap().0;
        let names = BufReader::new(socket.try_clone().unwrap()).lines().map(Result::unwrap);
        for _ in names.take_while(|name| name != "PSYNC").filter(|name| name == "PING" || name == "REPLCONF") {
            socket.write_all(b"+OK\r\n").unwrap();
        }
        write!(socket, "+FULLRESYNC {} 0\r\n${}\r\n", "a".repeat(40), whole.len()).unwrap();
        socket.write_all(payload).unwrap();
        socket.shutdown(std::net::Shutdown::Write).unwrap();
        replica.await_log("Cannot synchronise with the primary");
        replica.client().check("KEYS * -> [\"old\"]");
    }
}
