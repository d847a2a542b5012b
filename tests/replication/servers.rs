//! Primaries and their replicas.

pub use crate::support::replication::{await_field, syncs};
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

/// Kills it if it still runs, and starts it on its old port.
pub fn restart_in_place(server: &mut Server, flags: &[&str]) {
    let port = server.port;
    server.restart_with(&[flags, &["--port", &port.to_string()]].concat());
    server.port = port;
}
