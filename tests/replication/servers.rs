//! Primaries and their replicas.

use crate::support::{Client, Server, eventually};

pub fn follow(replica: &Server, primary: &Server) {
    replica.client().check(&format!("REPLICAOF 127.0.0.1 {} -> OK", primary.port));
}

/// Returns once it is online.
pub fn replica_of(primary: &Server, flags: &[&str]) -> Server {
    let replica = Server::start(&[&["--replicaof", "127.0.0.1", &primary.port.to_string()], flags].concat());
    await_same(primary, &replica);
    replica
}

#[track_caller]
pub fn await_field(server: &Server, field: &str, value: &str) {
    let mut client = server.client();
    let line = format!("{field}:{value}");
    eventually(&line, || client.call("INFO").text().lines().any(|shown| shown == line));
}

/// Waits until the replica has all that the primary has now, and checks that nothing differs.
#[track_caller]
pub fn await_same(primary: &Server, replica: &Server) {
    await_field(replica, "master_link_status", "up");
    let mut clients = [primary.client(), replica.client()];
    let online = format!("port={},state=online", replica.port);
    eventually("the primary lists it", || clients[0].call("INFO replication").text().contains(&online));
    let state = |client: &mut Client| {
        let replies = client.pipeline(["MULTI", "INFO replication", "DEBUG DIGEST", "EXEC"].map(str::to_owned));
        let [info, digest] = replies[3].items() else { panic!("{}", replies[3]) };
        let place: Vec<_> =
            info.text().lines().filter(|line| line.starts_with("master_repl")).map(str::to_owned).collect();
        ((place[0].clone(), place[2].clone()), digest.text())
    };
    // One look is not enough: a deadline may fall between the two digests.
    eventually("the replica has the same place and the same data", || {
        let [ours, theirs] = clients.each_mut().map(state);
        ours == theirs
    });
}

/// Full synchronisations, and partial ones, that a primary has served.
pub fn syncs(primary: &Server) -> (i64, i64) {
    let mut client = primary.client();
    (client.info("sync_full").number(), client.info("sync_partial_ok").number())
}

/// Kills it if it still runs, and starts it on its old port.
pub fn restart_in_place(server: &mut Server, flags: &[&str]) {
    let port = server.port;
    server.restart_with(&[flags, &["--port", &port.to_string()]].concat());
    server.port = port;
}
