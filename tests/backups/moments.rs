//! Restoring a moment from the log.

use jiff::{SignedDuration, Timestamp};

use crate::stores::{Store, assert_says, await_shipped, back_up, complete_names, listing, time_of};
use crate::support::data::Data;
use crate::support::eventually;
use crate::support::workload::Workload;

on_each_store!(a_flush_is_undone);

fn a_flush_is_undone(store: Store) {
    let (mut server, mut workload) = (store.shipping_server(&[]), Workload::new(2));
    let mut moments = Vec::new();
    for round in 0..3 {
        workload.run(&server, 10);
        moments.push((Data::of(&server), Timestamp::now()));
        if round == 1 {
            back_up(&server, "midway");
        }
    }
    server.client().check("FLUSHALL -> OK\nSET after 1 -> OK");
    await_shipped(&server);
    server.kill();
    let logged = server.log().rsplit_once("The moment before is ").unwrap().1.lines().next().unwrap().parse().unwrap();
    moments[2].0.assert_is_in(&store.restore_to(logged), "at the moment that the log gives");
    for (data, time) in moments {
        data.assert_is_in(&store.restore_to(time), &time.to_string());
    }
    store.restore(&[]).client().check("KEYS * -> [\"after\"]");
}

#[test]
fn a_moment_has_exactly_the_writes_that_were_acknowledged_by_then_and_whole_transactions() {
    let store = Store::folder();
    let server = store.shipping_server(&[]);
    let mut client = server.client();
    client.check("SELECT 3 -> OK\nSET a 0 -> OK");
    back_up(&server, "in-another-database");
    let transfer = ["MULTI", "INCR a", "PUBLISH news hello", "DECR b", "EXEC", "WAIT 0 0"].map(str::to_owned);
    let times: Vec<_> = (0..200).map(|_| (client.pipeline(transfer.clone()), Timestamp::now()).1).collect();
    await_shipped(&server);
    for count in [1, 2, 77, 78, 200] {
        let restored = store.restore_to(times[count - 1]);
        assert_says(&restored.log(), &["from the backup in-another-database"]);
        restored.client().check(&format!("SELECT 3 -> OK\nMGET a b -> [\"{count}\", \"-{count}\"]"));
    }
    let first = complete_names(&server).pop().unwrap();
    store.restore(&["--restore-backup", &first]).client().check("SELECT 3 -> OK\nDBSIZE -> 0");
    let through_all = store.restore(&["--restore-backup", &first, "--restore-time", &times[4].to_string()]);
    through_all.client().check("SELECT 3 -> OK\nGET a -> \"5\"");
}

#[test]
fn a_restored_moment_is_in_the_aof_with_its_log_and_with_no_place_in_the_old_stream() {
    let store = Store::folder();
    let (server, mut workload) = (store.shipping_server(&[]), Workload::new(4));
    workload.run(&server, 5);
    back_up(&server, "midway");
    workload.run(&server, 5);
    server.client().pipeline(["MULTI", "PUBLISH news hello", "SET last 1", "EXEC"].map(str::to_owned));
    let (data, time) = (Data::of(&server), Timestamp::now().to_string());
    server.client().check("FLUSHALL -> OK");
    await_shipped(&server);
    for (preamble, rewrites) in [("yes", 0), ("no", 1)] {
        let aof = ["--appendonly", "yes", "--aof-use-rdb-preamble", preamble];
        let mut restored = store.restore(&[&aof[..], &["--restore-time", &time]].concat());
        assert_eq!(restored.client().info("aof_rewrites").number(), rewrites);
        restored.restart_with(&aof);
        data.assert_is_in(&restored, preamble);
        assert_eq!(restored.client().info("master_repl_offset").number(), 0);
    }
}

#[test]
fn a_write_may_be_larger_than_a_segment() {
    let store = Store::folder();
    let server = store.shipping_server(&[]);
    let mut client = server.client();
    client.send_words(&[&b"SET"[..], b"large", &vec![b'v'; 20 << 20]]);
    client.expect("OK");
    await_shipped(&server);
    store.restore(&[]).client().check(&format!("STRLEN large -> {}", 20 << 20));
}

#[test]
fn no_deadline_applies_until_the_end_and_then_they_stand_or_shift() {
    let store = Store::folder();
    let server = store.shipping_server(&[]);
    let mut client = server.client();
    client
        .check("SET saved 1 PX 10000 -> OK\nHSET h kept 1 lost 1 -> 2\nHPEXPIRE h 10000 FIELDS 2 kept lost -> [1, 1]");
    client.call("BACKUP CREATE with-deadlines");
    server.await_log("with-deadlines has begun");
    client.check("INCR saved -> 2\nPERSIST saved -> 1\nHPERSIST h FIELDS 1 kept -> [1]\nSET brief 1 PX 10000 -> OK");
    client.check("SET gone 1 PX 1 -> OK\nSET lasting 1 EX 1000 -> OK");
    eventually("it expires", || client.info("expired_keys").number() == 1);
    let (time, deadline_ms) = (Timestamp::now(), client.call("PEXPIRETIME lasting").number());
    client.let_pass_ms(10_100);
    await_shipped(&server);

    let kept = store.restore_to(time);
    kept.client().check(&format!(
        "MGET saved brief gone -> [\"2\", nil, nil]\nHKEYS h -> [\"kept\"]\nPEXPIRETIME lasting -> {deadline_ms}"
    ));
    let mut shifted =
        store.restore(&["--restore-time", &time.to_string(), "--restore-deadlines", "shift", "--appendonly", "yes"]);
    shifted.restart_with(&["--appendonly", "yes"]);
    shifted.client().check("MGET saved brief gone -> [\"2\", \"1\", nil]\nHLEN h -> 2");
    assert!(shifted.client().call("PEXPIRETIME lasting").number() > deadline_ms + 10_100);
    let left_ms =
        [shifted.client().call("PTTL brief"), shifted.client().call("HPTTL h FIELDS 1 lost").items()[0].clone()];
    assert!(left_ms.iter().all(|left_ms| (1..=10_000).contains(&left_ms.number())));
}

#[test]
fn a_time_outside_the_window_is_refused_with_the_window() {
    let store = Store::folder();
    let mut server = store.shipping_server(&[]);
    await_shipped(&server);
    let from = time_of(&listing(&server)["windows"][0]["from"]);
    server.stop();
    for time in [from - SignedDuration::from_micros(1), from + SignedDuration::from_hours(1)] {
        let refusal = store.refusal(&["--restore-time", &time.to_string()]);
        assert_says(&refusal, &[&format!("{time} is outside the window. The window is {from} to ")]);
    }
    store.restore_to(from);
}

#[test]
fn a_snapshot_is_taken_when_the_last_is_old() {
    let store = Store::folder();
    let server = store.shipping_server(&["--backup-interval", "1"]);
    eventually("there are more", || complete_names(&server).len() >= 3);
    let times: Vec<_> = listing(&server)["backups"].as_array().unwrap().iter().map(|it| time_of(&it["time"])).collect();
    assert!(times.windows(2).all(|pair| pair[0].duration_since(pair[1]) >= SignedDuration::from_secs(1)));
}
