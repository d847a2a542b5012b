//! When the primary fails.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use rustix::process::Signal;

use crate::deployment::{ASYNC, Deployment, QUORUM, Writer, field, shows};
use crate::support::{Folder, eventually};

#[test]
fn the_preferred_replica_is_promoted_and_subscribers_and_scripts_are_told() {
    let scripts = Folder::with_files([("note", "#!/bin/sh\necho \"$@\" >> told\n")]);
    fs::set_permissions(scripts.path("note"), PermissionsExt::from_mode(0o755)).unwrap();
    let lines = ["notification-script", "client-reconfig-script"]
        .map(|option| format!("sentinel {option} main {:?}\n", scripts.path("note")));
    let mut deployment = Deployment::start(ASYNC, &(lines.concat() + "sentinel down-after-milliseconds main 1000"));
    let (old, new) = (deployment.members[0].port, deployment.members[2].port);
    deployment.members[2].client().check("CONFIG SET replica-priority 1 -> OK");
    let mut subscriber = deployment.sentinels[0].client();
    subscriber.call("SUBSCRIBE +switch-master");
    deployment.members[0].kill();

    let change = format!("127.0.0.1 {old} 127.0.0.1 {new}");
    subscriber.expect(&format!(r#"["message", "+switch-master", "main {change}"]"#));
    eventually("the other follows", || shows(&deployment.members[1], &format!("master_port:{new}")));
    eventually("the scripts have run", || {
        let told = fs::read_to_string(deployment.sentinels[0].path("told")).unwrap_or_default();
        told.contains(&format!("+switch-master main {change}")) && told.contains(&format!("start {change}"))
    });
}

#[test]
fn an_old_primary_that_comes_back_becomes_a_replica_and_drops_its_clients() {
    for mode in [ASYNC, QUORUM] {
        let deployment = Deployment::quick(mode);
        let (mut idle, mut subscriber) = (deployment.members[0].client(), deployment.members[0].client());
        idle.check("SET k old -> OK\nWAIT 2 0 -> 2");
        subscriber.call("SUBSCRIBE news");
        deployment.members[0].signal(Signal::STOP);
        let new = &deployment.members[deployment.await_other_than(0)];
        eventually("it takes writes", || new.client().call("SET k new").text() == "OK");
        deployment.members[0].signal(Signal::CONT);
        [idle, subscriber].iter_mut().for_each(|client| client.expect("(closed)"));
        for member in &deployment.members {
            eventually("it has the new value", || member.client().call("GET k").text() == "new");
        }
    }
}

#[test]
fn a_primary_that_restarts_empty_is_replaced_without_waiting_for_down_after() {
    for mode in [ASYNC, QUORUM] {
        let mut deployment = Deployment::start(mode, "sentinel down-after-milliseconds main 600000");
        deployment.members[0].client().check("SET k v -> OK\nWAIT 2 0 -> 2");
        deployment.restart(0);
        deployment.await_other_than(0);
        for member in &deployment.members {
            eventually("it has the data", || member.client().call("GET k").text() == "v");
        }
    }
}

#[test]
fn with_quorum_durability_no_acknowledged_write_is_lost() {
    Writer::check_amid(&mut Deployment::quick(QUORUM), |deployment, writer| {
        for _ in 0..3 {
            let old = deployment.primary();
            deployment.members[old].kill();
            deployment.await_other_than(old);
            writer.await_progress();
            deployment.restart(old);
            deployment.await_whole();
        }
    });
}

#[test]
fn a_restarted_sentinel_knows_the_new_primary_and_the_others_with_nobody_to_tell_it() {
    let mut deployment = Deployment::quick(QUORUM);
    deployment.members[0].kill();
    deployment.await_other_than(0);
    deployment.members.iter_mut().chain(&mut deployment.sentinels[1..]).for_each(|server| server.kill());
    let sentinel = &mut deployment.sentinels[0];
    let state = |sentinel: &_| {
        ["port", "config-epoch", "num-slaves", "num-other-sentinels", "durability"].map(|name| field(sentinel, name))
    };
    let (before, id) = (state(sentinel), sentinel.client().call("SENTINEL MYID"));
    sentinel.restart();
    assert_eq!((state(sentinel), sentinel.client().call("SENTINEL MYID")), (before.clone(), id));
    assert_eq!(before[2..], ["2", "2", "quorum"]);
}
