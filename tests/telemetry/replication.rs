//! Replication's spans, and the log's role.

use rustix::process::Signal;

use crate::receiver::{Receiver, assert_has, listed};
use crate::support::{Server, eventually};

fn replica_of(primary: &Server, receiver: &Receiver, flags: &[&str]) -> Server {
    receiver.server(&[], &[&["--replicaof", "127.0.0.1", &primary.port.to_string()], flags].concat())
}

#[track_caller]
fn assert_span(receiver: &Receiver, name: &str, outcome: &str, peer: &Server) {
    let (outcome, port) = (format!("keelkv.outcome={outcome}"), format!("keelkv.peer.port=#{}", peer.port));
    assert_has(&receiver.span(name).attributes, &[&outcome, "keelkv.peer.address=127.0.0.1", &port]);
}

#[test]
fn a_full_synchronisation_has_a_span_at_each_end_and_a_handover_changes_the_logs_role() {
    let receiver = Receiver::start();
    let old = receiver.server(&[], &[]);
    let new = replica_of(&old, &receiver, &["--log-format", "json"]);
    assert_span(&receiver, "replication.full_sync.send", "ok", &new);
    assert_span(&receiver, "replication.full_sync.receive", "ok", &old);
    old.client().check("FAILOVER -> OK");
    assert_span(&receiver, "replication.handover", "ok", &new);
    let line = |server: &Server, text| server.log().lines().find(|line| line.contains(text)).unwrap().to_owned();
    assert!(line(&old, "FAILOVER requested").contains(":M ") && line(&old, "FAILOVER has ended").contains(":S "));
    assert!(line(&new, "Full resync from").contains(r#""role":"replica""#));
    assert!(line(&new, "asks for synchronization").contains(r#""role":"primary""#));
}

#[test]
fn those_that_fail_say_so() {
    let (receiver, elsewhere) = (Receiver::start(), Receiver::start());
    let primary = receiver.server(&[], &[]);
    primary.client().check("DEBUG POPULATE 100000 -> OK");
    let replica = replica_of(&primary, &elsewhere, &["--key-load-delay", "1000"]);
    replica.await_log("Full resync from");
    primary.client().check("FAILOVER TIMEOUT 1 -> OK");
    assert_has(&receiver.span("replication.handover").attributes, &["keelkv.outcome=failed"]);
    replica.client().check("REPLICAOF NO ONE -> OK");
    assert_span(&elsewhere, "replication.full_sync.receive", "failed", &primary);
    assert_span(&receiver, "replication.full_sync.send", "failed", &replica);
}

#[test]
fn an_election_lasts_from_the_fence_to_the_promotion() {
    let receiver = Receiver::start();
    let primary = receiver.server(&[], &["--durability", "quorum"]);
    let replicas = [(); 2].map(|()| replica_of(&primary, &receiver, &[]));
    eventually("it votes", || replicas[0].client().call("INFO replication").text().contains("quorum_state:voter"));
    primary.signal(Signal::STOP);
    replicas[0].client().check("QUORUM FENCE 7 e -> \"...\nQUORUM PROMOTE 7 e -> OK");
    let (fence, election) = (receiver.span("quorum.fence"), receiver.span("quorum.election"));
    assert_eq!(listed(&election.attributes), ["keelkv.epoch=#7", "keelkv.outcome=ok"]);
    assert!(election.start_time_unix_nano < fence.end_time_unix_nano);
    assert!(fence.end_time_unix_nano < election.end_time_unix_nano);
}
