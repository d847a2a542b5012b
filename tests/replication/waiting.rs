//! `WAIT`, `WAITAOF`, and a shutdown that waits.

use rustix::process::Signal;

use crate::servers::{await_field, replica_of};
use crate::support::Server;

#[test]
fn wait_counts_the_replicas_that_have_the_clients_writes() {
    let primary = Server::start(&[]);
    let replicas = [replica_of(&primary, &[]), replica_of(&primary, &[])];
    let (mut client, mut other) = (primary.client(), primary.client());
    client.check("SET k 1 -> OK\nWAIT 2 0 -> 2\nWAIT 3 10 -> 2\nWAIT 1 -1 -> -ERR timeout is negative");
    replicas[0].signal(Signal::STOP);
    client.check("SET k 2 -> OK\nWAIT 1 0 -> 1\nMULTI -> OK\nWAIT 2 0 -> QUEUED\nEXEC -> [1]");
    let id = client.call("CLIENT ID").number();
    client.send("WAIT 2 0");
    other.await_info("blocked_clients", 1);
    other.check(&format!("WAIT 2 0 -> 2\nCLIENT UNBLOCK {id} -> 1"));
    client.expect("1");
    client.send("WAIT 2 0");
    replicas[0].signal(Signal::CONT);
    client.expect("2");
}

#[test]
fn waitaof_counts_synced_copies() {
    let primary = Server::start(&["--appendonly", "yes"]);
    let _replicas = [replica_of(&primary, &["--appendonly", "yes"]), replica_of(&primary, &[])];
    primary.client().check(
        "
        SET k 1                    -> OK
        WAITAOF 1 1 0              -> [1, 1]
        WAITAOF 1 2 10             -> [1, 1]
        CONFIG SET appendfsync no  -> OK
        SET k 2                    -> OK
        WAITAOF 0 1 0              -> [0, 1]
        CONFIG SET appendonly no   -> OK
        WAITAOF 1 0 0              -> -ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.
        ",
    );
}

#[test]
fn a_replica_that_never_syncs_its_aof_still_has_its_first_base_on_disk() {
    let primary = Server::start(&[]);
    let (_other, mut client) = (replica_of(&primary, &[]), primary.client());
    client.check("SET k 1 -> OK");
    let _replica = replica_of(&primary, &["--appendonly", "yes", "--appendfsync", "no"]);
    client.check("WAITAOF 0 1 0 -> [0, 1]\nSET k 2 -> OK\nWAIT 2 0 -> 2\nWAITAOF 0 1 10 -> [0, 0]");
}

#[test]
fn a_shutdown_waits_for_a_replica_that_lags_and_can_be_called_off() {
    let mut primary = Server::start(&["--shutdown-timeout", "1000"]);
    let replica = replica_of(&primary, &[]);
    let (mut client, mut stopper) = (primary.client(), primary.client());
    replica.signal(Signal::STOP);
    client.check("SET k 1 -> OK");
    stopper.send("SHUTDOWN");
    await_field(&primary, "paused_reason", "shutdown_in_progress");
    client.check("GET k -> \"1\"\nSHUTDOWN ABORT -> OK\nSET k 2 -> OK");
    stopper.expect("-ERR Errors trying to SHUTDOWN. Check logs.");
    primary.signal(Signal::TERM);
    await_field(&primary, "paused_reason", "shutdown_in_progress");
    replica.signal(Signal::CONT);
    assert_eq!(primary.wait().code(), Some(0));
    replica.client().check(r#"GET k -> "2""#);
}
