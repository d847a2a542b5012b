//! Quorum durability, with the test as the elector.

use std::io::Read;

use rustix::process::Signal;

use crate::handover::change_places_under_writes;
use crate::servers::{await_field, await_same, follow, replica_of, restart_in_place};
use crate::support::{Client, Server, eventually};

const ALWAYS: &[&str] = &["--appendonly", "yes", "--appendfsync", "always"];

/// The first is the primary.
fn group(flags: &[&str]) -> [Server; 3] {
    let primary = Server::start(&[flags, &["--durability", "quorum"]].concat());
    primary.client().check("SET k v -> -NOREPLICAS Too few voters...");
    let (second, third) = (replica_of(&primary, flags), replica_of(&primary, flags));
    await_field(&primary, "quorum_state", "leading");
    [&primary, &second, &third].into_iter().for_each(|member| await_field(member, "quorum_voters", "3"));
    [primary, second, third]
}

/// Fences them all, promotes the first and points the others at it.
fn elect(epoch: u64, members: &[&Server]) {
    members.iter().for_each(|member| member.client().check(&format!("QUORUM FENCE {epoch} e -> \"...")));
    members[0].client().check(&format!("QUORUM PROMOTE {epoch} e -> OK"));
    members[1..]
        .iter()
        .for_each(|member| _ = member.client().call(&format!("REPLICAOF 127.0.0.1 {}", members[0].port)));
    await_field(members[0], "quorum_state", "leading");
}

#[track_caller]
fn expect_closed(client: Client) {
    assert!(client.socket().read(&mut [0]).is_ok_and(|count| count == 0));
}

#[test]
fn one_voter_may_fail_but_with_two_gone_no_write_is_acknowledged_or_shown() {
    let [primary, second, third] = group(&[]);
    let (mut writer, mut reader, mut subscriber) = (primary.client(), primary.client(), primary.client());
    third.signal(Signal::STOP);
    writer.check("SET k 1 -> OK\nCONFIG SET notify-keyspace-events KA -> OK");
    second.client().check(r#"GET k -> "1""#);
    subscriber.call("PSUBSCRIBE *");
    second.signal(Signal::STOP);
    writer.send("SET k 2");
    eventually("it has run", || primary.client().call("INFO commandstats").text().contains("cmdstat_set:calls=2"));
    reader.send("GET k");
    [writer, subscriber].into_iter().for_each(expect_closed);
    // It was closed too, unless it came late enough to be refused.
    assert!(
        reader.socket().peek(&mut [0]).is_ok_and(|count| count == 0) || reader.read().text().starts_with("-MASTERDOWN")
    );
    primary.client().check("SET k 3 -> -NOREPLICAS ...\nGET k -> -MASTERDOWN ...");
    third.signal(Signal::CONT);
    await_field(&primary, "quorum_state", "leading");
    primary.client().check("GET k -> \"2\"\nSET k 4 -> OK");
}

#[test]
fn a_primary_whose_writes_are_overdue_lets_its_voters_back_in() {
    let [primary, second, third] = group(&[]);
    let mut writer = primary.client();
    [&second, &third].into_iter().for_each(|voter| voter.signal(Signal::STOP));
    writer.send("SET k 1");
    expect_closed(writer);
    primary.client().check("CLIENT KILL TYPE replica -> 2");
    second.signal(Signal::CONT);
    await_field(&primary, "quorum_state", "leading");
}

#[test]
fn a_spare_takes_the_place_of_a_dead_voter() {
    let [primary, second, mut third] = group(&[]);
    let spare = replica_of(&primary, &[]);
    await_field(&spare, "quorum_state", "learner");
    third.kill();
    await_field(&spare, "quorum_state", "voter");
    await_field(&spare, "quorum_voters", "3");
    second.signal(Signal::STOP);
    primary.client().check("SET k 1 -> OK");
}

#[test]
fn a_fenced_majority_stops_the_old_primary_which_then_rejoins() {
    let [old, new, third] = group(&[]);
    old.client().check("SET kept 1 -> OK");
    [&new, &third].into_iter().for_each(|member| await_same(&old, member));
    new.client()
        .check("REPLICAOF NO ONE -> -ERR A voter is promoted only by an election...\nQUORUM PROMOTE 1 e -> -ERR ...");
    old.signal(Signal::STOP);
    elect(1, &[&new, &third]);
    third.client().check("QUORUM FENCE 1 f -> -ERR this member is fenced with the later epoch 1");
    new.client().check("SET later 1 -> OK");
    old.signal(Signal::CONT);
    let mut stale = old.client();
    stale.send("SET lost 1");
    assert!(
        stale.socket().peek(&mut [0]).is_ok_and(|count| count == 0) || stale.read().text().starts_with("-NOREPLICAS")
    );
    // A voter that is sent back to it does not go.
    follow(&third, &old);
    await_field(&old, "quorum_state", "unelected");
    third.await_log("Keeping this replica's data");
    [&old, &third].into_iter().for_each(|member| follow(member, &new));
    [&old, &third].into_iter().for_each(|member| await_same(&new, member));
    old.client().check(r#"MGET kept later lost -> ["1", "1", nil]"#);
}

#[test]
fn with_every_write_synced_the_group_survives_losing_all_members_at_once() {
    let mut members = group(ALWAYS);
    members[0].client().pipeline((0..100).map(|_| "INCR n".to_owned()));
    members[1..].iter().for_each(|member| _ = member.client().call("BGREWRITEAOF"));
    members[0].client().check("INCR n -> 101\nWAITAOF 1 2 0 -> [1, 2]");
    members.iter_mut().for_each(Server::kill);
    members.iter_mut().for_each(|member| restart_in_place(member, ALWAYS));
    members.iter().for_each(|member| await_field(member, "quorum_state", "unelected"));
    members[0].client().check("INCR n -> -NOREPLICAS This member has restarted...\nGET n -> -MASTERDOWN ...");
    elect(1, &[&members[2], &members[1]]);
    members[2].client().check("INCR n -> 102");
}

#[test]
fn otherwise_only_a_clean_stop_leaves_a_vote_and_a_person_can_force_a_recovery() {
    let [mut first, mut second, mut third] = group(&[]);
    first.client().check("SET k 1 -> OK\nWAIT 2 0 -> 2");
    first.stop();
    second.client().check("SAVE -> OK");
    for member in [&mut first, &mut second, &mut third] {
        restart_in_place(member, &[]);
    }
    await_field(&first, "quorum_state", "unelected");
    await_field(&second, "quorum_state", "recovering");
    second.client().check(
        "QUORUM FENCE 1 e -> \"...\nQUORUM PROMOTE 1 e -> -ERR this member may have lost writes...\nQUORUM FORCE -> OK",
    );
    [&first, &third].into_iter().for_each(|member| follow(member, &second));
    await_field(&second, "quorum_state", "leading");
    second.client().check("INCR k -> 2");
    await_field(&third, "quorum_state", "voter");
}

#[test]
fn voters_do_not_follow_a_primary_that_has_lost_its_disk() {
    let [mut primary, second, third] = group(&["--save", ""]);
    primary.client().check("SET k 1 -> OK\nWAIT 2 0 -> 2");
    primary.kill();
    std::fs::remove_file(primary.path("quorum.state")).unwrap();
    restart_in_place(&mut primary, &["--durability", "quorum"]);
    await_field(&primary, "quorum_state", "unelected");
    await_field(&second, "master_restarted_empty", "1");
    follow(&second, &primary);
    second.await_log("that server is not of its group");
    elect(1, &[&second, &third]);
    follow(&primary, &second);
    // It is a new member, and takes the place of the one that it was.
    await_field(&primary, "quorum_state", "voter");
    await_field(&second, "quorum_voters", "3");
    third.signal(Signal::STOP);
    second.client().check("INCR k -> 2");
}

#[test]
fn the_voters_and_the_mode_can_change_while_it_runs() {
    let [primary, second, third] = group(&[]);
    let (fourth, fifth) = (replica_of(&primary, &[]), replica_of(&primary, &[]));
    await_field(&fourth, "quorum_state", "learner");
    let mut client = primary.client();
    for count in ["5", "3"] {
        client.check(&format!("CONFIG SET durability-members {count} -> OK"));
        eventually("the voters change", || {
            client.call("INCR n").number() > 0 && client.info("quorum_voters").text() == count
        });
    }
    client.check("CONFIG SET durability async -> OK");
    [&primary, &second].into_iter().for_each(|member| await_field(member, "durability", "async"));
    [&second, &third, &fourth, &fifth].into_iter().for_each(|member| member.signal(Signal::STOP));
    client.check("SET k 1 -> OK\nCONFIG SET durability quorum -> OK\nSET k 2 -> -NOREPLICAS ...");
    [&second, &fifth].into_iter().for_each(|member| member.signal(Signal::CONT));
    await_field(&primary, "quorum_state", "leading");
    client.check("SET k 2 -> OK");
}

#[test]
fn a_primary_hands_over_with_no_election_and_no_write_in_doubt() {
    for flags in [&[], ALWAYS] {
        let [first, second, third] = group(flags);
        change_places_under_writes([&first, &second], 10);
        [&second, &third].into_iter().for_each(|member| await_same(&first, member));
    }
}
