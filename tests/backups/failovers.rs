//! The log across failovers, restarts and forks.

use std::fs;

use jiff::Timestamp;
use rustix::process::Signal;

use crate::servers::{await_field, await_same, follow, replica_of};
use crate::stores::{CONTINUOUS, Store, assert_says, await_shipped, back_up, complete_names, listing};
use crate::support::data::Data;
use crate::support::workload::Workload;
use crate::support::{Server, eventually};

on_each_store!(a_successor_ships_what_its_primary_had_not);

fn shipping_replica(store: &Store, primary: &Server) -> Server {
    let replica = replica_of(primary, &store.flags("--backup-url", CONTINUOUS));
    eventually("it takes the primary's series", || listing(&replica)["location"] == listing(primary)["location"]);
    replica
}

fn window_count(server: &Server) -> usize {
    listing(server)["windows"].as_array().unwrap().len()
}

fn a_successor_ships_what_its_primary_had_not(store: Store) {
    let (mut primary, mut workload) = (store.shipping_server(&[]), Workload::new(3));
    let replica = shipping_replica(&store, &primary);
    await_shipped(&primary);
    workload.run(&primary, 10);
    let before = (Data::of(&primary), Timestamp::now());
    primary.client().check("SET last 1 -> OK\nWAIT 1 0 -> 1");
    let last_moment = Timestamp::now();
    primary.client().check("FLUSHALL -> OK\nWAIT 1 0 -> 1");
    primary.kill();
    replica.client().check("REPLICAOF NO ONE -> OK");
    workload.run(&replica, 10);
    let after = (Data::of(&replica), Timestamp::now());
    replica.client().check("FLUSHALL -> OK");
    await_shipped(&replica);

    assert_eq!((window_count(&replica), complete_names(&replica).len()), (1, 1));
    for (data, time) in [before, after] {
        data.assert_is_in(&store.restore_to(time), &time.to_string());
    }
    store.restore_to(last_moment).client().check("GET last -> \"1\"");
}

#[test]
fn switchovers_under_writes_leave_one_window_with_every_write() {
    let store = Store::folder();
    let first = store.shipping_server(&["--repl-backlog-size", "16kb"]);
    let second = shipping_replica(&store, &first);
    second.client().check("CONFIG SET repl-backlog-size 16kb -> OK");
    let mut moments = Vec::new();
    for (round, [primary, replica]) in [[&first, &second], [&second, &first]].repeat(2).into_iter().enumerate() {
        await_shipped(primary);
        await_same(primary, replica);
        primary.client().pipeline((0..5000).map(|_| "INCR n".to_owned()));
        moments.push((Timestamp::now(), 5000 * (round + 1)));
        primary.request("POST", "/v1/switchover").send().ok();
    }
    await_shipped(&first);
    assert_eq!((window_count(&first), complete_names(&first).len()), (1, 1));
    for (time, count) in moments {
        store.restore_to(time).client().check(&format!("GET n -> \"{count}\""));
    }
}

#[test]
fn a_replicas_snapshot_starts_the_primarys_log() {
    let store = Store::folder();
    let primary = store.shipping_server(&[]);
    let replica = shipping_replica(&store, &primary);
    let mut client = primary.client();
    client.check("SELECT 2 -> OK\nINCR n -> 1\nWAIT 1 0 -> 1");
    back_up(&replica, "of-the-replica");
    client.check("INCR n -> 2");
    await_shipped(&primary);
    let restored = store.restore(&[]);
    assert_says(&restored.log(), &["from the backup of-the-replica"]);
    restored.client().check("SELECT 2 -> OK\nGET n -> \"2\"");
}

#[test]
fn a_fork_is_reported_and_a_person_chooses_until_one_side_has_ended() {
    let store = Store::folder();
    let old = store.shipping_server(&[]);
    let new = shipping_replica(&store, &old);
    old.client().check("SET k shared -> OK\nWAIT 1 0 -> 1");
    new.client().check("REPLICAOF 127.0.0.1 1 -> OK");
    old.client().check("SET k lost -> OK");
    let before_promotion = await_shipped(&old);
    new.client().check("REPLICAOF NO ONE -> OK\nGET k -> \"shared\"\nSET k new -> OK");
    new.await_log("the history has forked");
    old.client().check("SET k cut-off -> OK");
    let during_both = Timestamp::now();
    for server in [&new, &old] {
        let lag_seconds = || listing(server)["lag_seconds"].as_f64().unwrap();
        eventually("it is shipped", || Timestamp::now().duration_since(during_both).as_secs_f64() > lag_seconds());
    }
    store.restore_to(before_promotion).client().check("GET k -> \"lost\"");
    // Any change of keys has it look at the store, and not only in half a minute.
    old.client().check("CONFIG SET backup-credentials '' -> OK");
    eventually("it sees the other", || {
        listing(&old)["error"].as_str().is_some_and(|it| it.contains("another primary"))
    });
    let refusal = store.refusal(&[]);
    let runs = refusal.split(' ').filter(|word| word.starts_with("/log/"));
    let restore =
        |run| store.restore(&["--restore-from", &format!("{}{run}", listing(&new)["location"].as_str().unwrap())]);
    let mut values: Vec<_> = runs.map(|run| restore(run).client().call("GET k").text()).collect();
    values.sort();
    assert_eq!(values, ["cut-off", "new"], "{refusal}");

    follow(&old, &new);
    await_same(&new, &old);
    new.client().let_pass_ms(10_000);
    await_shipped(&new);
    for restored in [store.restore_to(during_both), store.restore(&[])] {
        restored.client().check("GET k -> \"new\"");
        assert_says(&restored.log(), &["another primary wrote"]);
    }
}

#[test]
fn writes_from_while_the_log_was_off_are_in_no_window() {
    let store = Store::folder();
    let primary = store.shipping_server(&[]);
    let replica = shipping_replica(&store, &primary);
    for (resuming, order) in [(&primary, "CONFIG SET backup-continuous yes"), (&replica, "REPLICAOF NO ONE")] {
        await_shipped(&primary);
        primary.client().check("CONFIG SET backup-continuous no -> OK");
        primary.client().pipeline(["INCR n", "WAIT 1 0"].map(str::to_owned));
        let undated = Timestamp::now();
        resuming.client().check(&format!("{order} -> OK"));
        await_shipped(resuming);
        assert_says(&store.refusal(&["--restore-time", &undated.to_string()]), &["outside the window"]);
    }
}

#[test]
fn the_stream_stands_still_while_clients_are_paused_and_a_replica_with_no_primary_backs_nothing_up() {
    let store = Store::folder();
    let mut primary = store.shipping_server(&["--repl-ping-replica-period", "3600"]);
    let replica = shipping_replica(&store, &primary);
    let mut client = primary.client();
    client.check("CLIENT PAUSE 60000 WRITE -> OK");
    let offset = client.info("master_repl_offset");
    client.let_pass_ms(2500);
    assert_eq!(client.info("master_repl_offset"), offset);
    primary.kill();
    await_field(&replica, "master_link_status", "down");
    replica.client().check("BACKUP CREATE -> -ERR Cannot back up...");
}

#[test]
fn a_clean_restart_leaves_no_gap() {
    for flags in [&[][..], &["--appendonly", "yes"]] {
        let store = Store::folder();
        let mut server = store.shipping_server(flags);
        server.client().check("INCR n -> 1");
        let before_stopping = Timestamp::now();
        server.stop();
        store.restore_to(before_stopping).client().check("GET n -> \"1\"");
        let while_down = Timestamp::now();
        server.restart();
        server.client().check("INCR n -> 2");
        await_shipped(&server);
        assert_eq!((window_count(&server), complete_names(&server).len()), (1, 1));
        store.restore_to(while_down).client().check("GET n -> \"1\"");
        store.restore(&[]).client().check("GET n -> \"2\"");
    }
}

#[test]
fn a_crash_leaves_a_gap_that_is_reported_and_a_new_snapshot_follows() {
    let store = Store::folder();
    let mut server = store.shipping_server(&["--appendonly", "yes"]);
    server.client().check("INCR n -> 1");
    let shipped = await_shipped(&server);
    server.client().check("INCR n -> 2");
    server.kill();
    let in_the_gap = Timestamp::now();
    server.restart();
    server.await_log("begins after a gap");
    server.client().check("INCR n -> 3");
    await_shipped(&server);
    assert_eq!((window_count(&server), server.client().info("backup_log_gaps").number()), (2, 1));
    store.restore_to(shipped).client().check("GET n -> \"1\"");
    assert_says(&store.refusal(&["--restore-time", &in_the_gap.to_string()]), &["outside the window"]);
    store.restore(&[]).client().check("GET n -> \"3\"");
}

#[test]
fn under_quorum_durability_nothing_is_stored_that_is_not_committed() {
    let store = Store::folder();
    let primary = store.server(&[CONTINUOUS, &["--durability", "quorum"]].concat());
    let voters = [(); 2].map(|()| shipping_replica(&store, &primary));
    await_field(&primary, "quorum_voters", "3");
    await_field(&primary, "quorum_state", "leading");
    primary.client().check("SET k committed -> OK");
    await_shipped(&primary);
    let backups = complete_names(&primary);

    voters.iter().for_each(|voter| voter.signal(Signal::STOP));
    let mut writer = primary.client();
    writer.send("SET k doubtful");
    eventually("it has run", || primary.client().call("INFO commandstats").text().contains("cmdstat_set:calls=2"));
    primary.client().call("BACKUP CREATE held").items();
    eventually("some segments' time has passed", || listing(&primary)["lag_seconds"].as_f64() > Some(5.0));
    assert_eq!(complete_names(&primary), backups);
    assert!(
        store.objects("").iter().all(|path| !String::from_utf8_lossy(&fs::read(path).unwrap()).contains("doubtful"))
    );

    voters.iter().for_each(|voter| voter.signal(Signal::CONT));
    back_up(&primary, "held");
    await_shipped(&primary);
    let restored = store.restore(&[]);
    restored.client().check("GET k -> \"doubtful\"\nSET k free -> OK");
}
