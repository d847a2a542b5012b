//! Following a peer, and being followed by one.

use std::process::Command;

use crate::support::data::Data;
use crate::support::random::seed_count;
use crate::support::replication::{await_field, syncs};
use crate::support::workload::Workload;
use crate::support::{Folder, Server, eventually};
use crate::{Program, directions, fill_databases, peers, usual_workload};

/// A peer would wait for more replicas.
const AT_ONCE: [&str; 2] = ["--repl-diskless-sync-delay", "0"];
/// For the primary and for the replica.
const WAYS_OF_SENDING: [[&str; 2]; 2] = [["yes", "swapdb"], ["no", "disabled"]];

fn start_primary(program: &Program, flags: &[&str]) -> Server {
    program.start(&Folder::new(), &[&AT_ONCE, flags].concat())
}

fn start_replica(program: &Program, primary: &Server, flags: &[&str]) -> Server {
    start_primary(program, &[&["--replicaof", "127.0.0.1", &primary.port.to_string()], flags].concat())
}

#[track_caller]
fn await_same(primary: &Server, replica: &Server, context: &str) {
    let data = Data::of(primary);
    let (mut ahead, mut behind) = (primary.client(), replica.client());
    await_field(replica, "master_link_status", "up");
    let offset = ahead.info("master_repl_offset").number();
    eventually(&format!("{context}: it catches up"), || {
        behind.info("master_replid") == ahead.info("master_replid")
            && behind.info("master_repl_offset").number() >= offset
    });
    data.assert_is_in(replica, context);
    // Each logs a command from its primary that fails, and goes on.
    assert!(!replica.log().contains("CRITICAL"), "{context}");
}

fn workload_between(writer: &Program, reader: &Program, seed: u64) -> Workload {
    let mut workload = usual_workload(writer, seed);
    workload.has_field_deadlines = writer.reads_ours() && reader.reads_ours();
    if writer.name.starts_with("valkey") {
        // Its `COPY` leaves out expired fields and does not say so, so even its own replicas then differ from it.
        workload.left_out.extend(["HPEXPIRE ", " PX "]);
    }
    if reader.name.starts_with("redis") {
        // Taken as seconds, the deadlines are past the last that Redis allows a field.
        workload.left_out.extend(["HEXPIREAT ", " EXAT "]);
    }
    workload
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn a_replica_has_the_same_data_after_a_full_and_a_partial_synchronisation() {
    for (writer, reader) in directions() {
        for (seed, [diskless, loading]) in (0..seed_count(2)).zip(WAYS_OF_SENDING.into_iter().cycle()) {
            let context = format!("from {} to {}, seed {seed}", writer.name, reader.name);
            let primary = start_primary(&writer, &["--repl-diskless-sync", diskless, "--repl-backlog-size", "10mb"]);
            let mut workload = workload_between(&writer, &reader, seed);
            fill_databases(&primary);
            workload.run(&primary, 20);
            let replica = start_replica(&reader, &primary, &["--repl-diskless-load", loading]);
            workload.run(&primary, 30);
            await_same(&primary, &replica, &context);

            // The stream goes on in a database that it does not name again.
            let mut client = primary.client();
            client.check("SELECT 3 -> OK\nINCR n -> 1\nWAIT 1 0 -> 1\nCLIENT KILL TYPE replica -> 1\nINCR n -> 2");
            workload.run(&primary, 20);
            await_same(&primary, &replica, &context);
            assert_eq!(syncs(&primary), (1, 1), "{context}");
        }
    }
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn a_peer_and_keelkv_change_places_with_no_second_snapshot() {
    for peer in peers() {
        let old = start_primary(&peer, &[]);
        let new = start_replica(&Program::keelkv(), &old, &[]);
        old.client().check("SELECT 2 -> OK\nINCR n -> 1");
        for (count, (from, to)) in (2..).zip([(&old, &new), (&new, &old)]) {
            await_same(from, to, &peer.name);
            eventually("it is online", || from.client().call("INFO replication").text().contains("state=online"));
            from.client().check("FAILOVER -> OK");
            await_field(from, "master_link_status", "up");
            to.client().check(&format!("SELECT 2 -> OK\nINCR n -> {count}\nWAIT 1 0 -> 1"));
        }
        await_same(&old, &new, &peer.name);
        assert_eq!([syncs(&old), syncs(&new)], [(1, 1), (0, 1)], "{}", peer.name);
    }
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn a_peer_follows_a_primary_under_quorum_durability_and_has_no_vote() {
    let keelkv = Program::keelkv();
    for peer in peers().into_iter().filter(Program::reads_ours) {
        let primary = start_primary(&keelkv, &["--durability", "quorum"]);
        let follower = start_replica(&peer, &primary, &[]);
        let voter = start_replica(&keelkv, &primary, &[]);
        [&follower, &voter].into_iter().for_each(|replica| await_field(replica, "master_link_status", "up"));
        primary.client().check("SET k v -> -NOREPLICAS...");
        let _last_voter = start_replica(&keelkv, &primary, &[]);
        await_field(&primary, "quorum_state", "leading");
        workload_between(&keelkv, &peer, 0).run(&primary, 30);
        await_same(&primary, &follower, &peer.name);
        // A snapshot now names the voters.
        await_same(&primary, &start_replica(&peer, &primary, &[]), &peer.name);
        await_field(&primary, "quorum_voters", "3");
    }
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn a_replica_keeps_its_data_when_a_peer_restarts_empty() {
    for peer in peers() {
        let mut primary = start_primary(&peer, &[]);
        let (port, replica) = (primary.port, start_replica(&Program::keelkv(), &primary, &[]));
        primary.client().check("SET k v -> OK");
        await_same(&primary, &replica, &peer.name);
        primary.restart_with(&[&AT_ONCE[..], &["--save", "", "--port", &port.to_string()]].concat());
        primary.port = port;
        await_field(&replica, "master_restarted_empty", "1");

        // Its clients go on writing, and then its snapshot is no longer empty.
        primary.client().check("SET later v -> OK");
        let (served, _) = syncs(&primary);
        replica.client().let_pass_ms(1500);
        assert_eq!(syncs(&primary).0, served, "{}: it is made to save again and again", peer.name);
        replica.client().check(&format!("KEYS * -> [\"k\"]\nREPLICAOF 127.0.0.1 {port} -> OK"));
        await_same(&primary, &replica, &peer.name);
    }
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn a_peers_sentinel_fails_keelkv_over() {
    let keelkv = Program::keelkv();
    for peer in peers().into_iter().filter(|peer| peer.name.starts_with("valkey")) {
        let mut primary = start_primary(&keelkv, &[]);
        let [heir, other] =
            ["1", "2"].map(|priority| start_replica(&keelkv, &primary, &["--replica-priority", priority]));
        primary.client().check("SET k 1 -> OK\nWAIT 2 0 -> 2");
        let port = primary.port;
        let orders = format!("sentinel monitor main 127.0.0.1 {port} 1\nsentinel down-after-milliseconds main 2000\n");
        let folder = Folder::with_files([("sentinel.conf", orders)]);
        let sentinel = Server::start_program_until("+monitor", &folder, &peer.path, &["sentinel.conf", "--sentinel"]);
        let mut asker = sentinel.client();
        eventually("it has heard from both replicas", || {
            let replicas = asker.call("SENTINEL REPLICAS main");
            replicas.items().iter().filter(|replica| replica.texts().contains(&"ok".to_owned())).count() == 2
        });

        primary.kill();
        sentinel.await_log("+switch-master");
        asker.check(&format!(r#"SENTINEL GET-MASTER-ADDR-BY-NAME main -> ["127.0.0.1", "{}"]"#, heir.port));
        heir.client().check("INCR k -> 2");
        await_same(&heir, &other, &peer.name);
        assert_eq!(syncs(&heir), (0, 1));

        primary.restart_with(&["--port", &port.to_string()]);
        primary.port = port;
        // Sentinel closes the connections of a server that it demotes.
        primary.await_log("Finished with success");
        await_same(&heir, &primary, &peer.name);
    }
}

#[test]
#[ignore = "needs Valkey or Redis servers, listed in KEELKV_PEERS"]
fn our_sentinel_switches_a_peer_over_and_fails_it_over() {
    for peer in peers() {
        let first = start_primary(&peer, &[]);
        let [mut second, third] = ["1", "2"].map(|rank| start_replica(&peer, &first, &["--replica-priority", rank]));
        first.client().check("SET k 1 -> OK\nWAIT 2 0 -> 2");
        let port = first.port;
        let orders = format!("sentinel monitor main 127.0.0.1 {port} 1\nsentinel down-after-milliseconds main 2000\n");
        let sentinel = Server::start_in(&Folder::with_files([("s.conf", orders)]), &["s.conf", "--sentinel"]);
        let mut asker = sentinel.client();
        asker.check("SENTINEL DEBUG tilt-period 100 -> OK");
        let mut await_primary = |primary: &Server, replicas: usize| {
            eventually(&format!("{} has a primary with {replicas} replicas", peer.name), || {
                asker.call("SENTINEL GET-MASTER-ADDR-BY-NAME main").texts()[1] == primary.port.to_string()
                    && asker.call("SENTINEL REPLICAS main").to_string().matches(r#""ok""#).count() >= replicas
                    && primary.client().call("INFO replication").text().matches("state=online").count() == replicas
            });
        };
        await_primary(&first, 2);
        sentinel.client().check("SENTINEL FAILOVER main -> OK");
        sentinel.await_log("+failover-end");
        await_primary(&second, 2);
        second.client().check("INCR k -> 2\nWAIT 2 0 -> 2");

        second.kill();
        await_primary(&third, 1);
        third.client().check("INCR k -> 3");
        await_same(&third, &first, &peer.name);
    }
}

#[test]
#[ignore = "needs redis-cli on PATH, and the servers in KEELKV_PEERS"]
fn redis_cli_fetches_a_snapshot() {
    for [diskless, _] in WAYS_OF_SENDING {
        let (primary, folder) = (start_primary(&Program::keelkv(), &["--repl-diskless-sync", diskless]), Folder::new());
        fill_databases(&primary);
        let mut command = Command::new("redis-cli");
        let output = command.args(["-p", &primary.port.to_string(), "--rdb"]).arg(folder.path("dump.rdb")).output();
        assert!(output.as_ref().is_ok_and(|output| output.status.success()), "{output:?}");
        let data = Data::of(&primary);
        for reader in peers().into_iter().filter(Program::reads_ours).chain([Program::keelkv()]) {
            data.assert_is_in(&reader.start(&folder, &[]), &reader.name);
        }
        await_field(&primary, "connected_slaves", "0");
    }
}
