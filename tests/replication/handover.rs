//! `FAILOVER`

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use rustix::process::Signal;

use crate::servers::{await_field, await_same, replica_of};
use crate::support::{Server, eventually};

/// Two servers change places while a client counts, and every count that it is given follows the last.
pub fn change_places_under_writes(pair: [&Server; 2], times: usize) {
    let is_over = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            let (mut clients, mut count) = (pair.map(Server::client), 0);
            while !is_over.load(Relaxed) {
                match clients[0].call("INCR counter").text() {
                    refusal if refusal.starts_with("-READONLY") || refusal.starts_with("-NOREPLICAS") => {
                        clients.reverse()
                    }
                    reply => {
                        count += 1;
                        assert_eq!(reply, count.to_string());
                    }
                }
            }
        });
        let _stop = Stop(&is_over);
        for round in 0..times {
            let (old, new) = (pair[round % 2], pair[1 - round % 2]);
            let (mut client, order) = (old.client(), format!("FAILOVER TO 127.0.0.1 {}", new.port));
            let before = client.call("GET counter").text();
            eventually("the count goes on", || client.call("GET counter").text() != before);
            eventually("it is accepted", || client.call(&order).text() == "OK");
            await_field(old, "master_link_status", "up");
        }
    });
}

struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

#[test]
fn it_loses_no_write_and_needs_no_snapshot() {
    let first = Server::start(&[]);
    let (second, bystander) = (replica_of(&first, &[]), replica_of(&first, &[]));
    change_places_under_writes([&first, &second], 10);
    [&second, &bystander].into_iter().for_each(|replica| await_same(&first, replica));
    assert_eq!([first, second].map(|server| server.log().matches("Full resync from").count()), [0, 1]);
}

#[test]
fn one_that_cannot_finish_does_not_leave_writes_paused() {
    let primary = Server::start(&["--repl-timeout", "1"]);
    let replica = replica_of(&primary, &[]);
    replica.signal(Signal::STOP);
    let mut client = primary.client();
    client.check("SET k 1 -> OK\nFAILOVER TIMEOUT 50 -> OK\nSET k 2 -> OK");
    primary.await_log("FAILOVER aborted");
    // With no time-out of its own.
    client.call("FAILOVER");
    client.check("SET k 3 -> OK\nROLE -> [\"master\"...");
}

#[test]
fn it_is_refused_or_called_off_with_nothing_changed() {
    let primary = Server::start(&[]);
    let mut client = primary.client();
    client.check("FAILOVER -> -ERR FAILOVER requires connected replicas.");
    let replica = replica_of(&primary, &[]);
    replica
        .client()
        .check("FAILOVER -> -ERR FAILOVER is not valid when server is a replica.\nACL SETUSER default -psync -> OK");
    client.check(
        "
        FAILOVER TO 127.0.0.1 1  -> -ERR FAILOVER target HOST and PORT is not a replica.
        FAILOVER FORCE           -> -ERR FAILOVER with force option requires both a timeout and target HOST and IP.
        FAILOVER ABORT           -> -ERR No failover in progress.
        FAILOVER                 -> OK
        SET k 1                  -> OK
        ",
    );
    await_same(&primary, &replica);
    replica.signal(Signal::STOP);
    client.check("SET k 2 -> OK\nFAILOVER -> OK\nREPLICAOF NO ONE -> -ERR REPLICAOF not allowed...\nFAILOVER ABORT -> OK\nSET k 3 -> OK");
}

#[test]
fn blocked_clients_wait_on_until_it_has_succeeded() {
    let primary = Server::start(&[]);
    let replica = replica_of(&primary, &[]);
    let (mut client, mut popper) = (primary.client(), primary.client());
    replica.client().check("ACL SETUSER default -psync -> OK");
    popper.send("BLPOP list 0");
    client.await_info("blocked_clients", 1);
    client.check("FAILOVER -> OK\nRPUSH list a -> 1");
    popper.expect(r#"["list", "a"]"#);

    replica.client().check("ACL SETUSER default +psync -> OK");
    await_same(&primary, &replica);
    popper.send("BLPOP list 0");
    client.await_info("blocked_clients", 1);
    client.check("FAILOVER -> OK");
    popper.expect("-UNBLOCKED force unblock from blocking operation...");
}

#[test]
fn a_shutdown_says_how_long_it_may_wait_and_whom_it_leaves_behind() {
    let mut primary = Server::start(&["--shutdown-timeout", "1000"]);
    let replica = replica_of(&primary, &[]);
    replica.signal(Signal::STOP);
    let mut client = primary.client();
    client.check("SET k v -> OK");
    primary.signal(Signal::TERM);
    primary.await_log("Waiting for replicas");
    assert!((1..=1_000_000).contains(&client.info("shutdown_in_milliseconds").number()));
    client.check("SHUTDOWN NOW -> (closed)");
    assert!(primary.wait().success());
    assert!(primary.log().contains(&format!("Lagging replica 127.0.0.1:{}", replica.port)));
    assert!(primary.log().contains("0 of 1 replicas are in sync"));
}
