use rustix::process::Signal;

use crate::fixtures::Site;
use crate::support::eventually;

#[test]
fn a_planned_switchover_shows_writers_nothing() {
    let site = Site::start(3, 1);
    let keys: Vec<_> = (0..3).map(|node| site.cluster.key_on(node, "k")).collect();
    let mut waiter = site.client();
    waiter.send(&format!("BLPOP {} 0", keys[0]));
    site.cluster.client(0).await_info("blocked_clients", 1);
    site.under_writes(&keys, |await_progress| {
        site.cluster.client(3).check("CLUSTER FAILOVER -> OK");
        eventually("the replica takes over", || site.cluster.owner_of(&keys[0]) == 3);
        await_progress();
    });
    site.client().check(&format!("RPUSH {} x -> 1", keys[0]));
    waiter.expect(&format!(r#"["{}", "x"]"#, keys[0]));
}

#[test]
fn a_primary_that_hands_over_and_exits_shows_writers_nothing() {
    let mut site = Site::start_with(3, 1, &["--shutdown-on-sigterm", "failover"], &[]);
    let keys: Vec<_> = (0..3).map(|node| site.cluster.key_on(node, "k")).collect();
    site.under_writes(&keys, |_| {
        site.cluster.nodes[0].signal(Signal::TERM);
        eventually("the primary exits", || !site.cluster.nodes[0].is_running());
    });
    assert!(site.cluster.nodes[0].wait().success());
    assert_eq!(site.cluster.owner_of(&keys[0]), 3);
}

#[test]
fn a_write_whose_reply_is_lost_is_not_repeated_and_a_read_is() {
    let mut site = Site::start(3, 1);
    let (mut client, key) = (site.client(), site.cluster.key_on(1, "k"));
    client.check(&format!("SET {key} 1 -> OK"));
    site.await_copy(&key, 4);
    site.cluster.client(1).check("CLIENT PAUSE 60000 WRITE -> OK");
    client.send_bytes(format!("INCR {key}\r\nGET {key}\r\n").as_bytes());
    site.cluster.client(1).await_info("blocked_clients", 1);
    site.cluster.nodes[1].kill();
    client.expect("-ERR it is unknown whether the command has run...");
    client.send(&format!("INCR {key}"));
    client.expect(r#""1""#);
    client.expect("2");
    assert_eq!(site.figure("proxy_unknown_outcomes"), 1);
}

#[test]
fn a_frozen_node_is_left_once_it_has_been_replaced() {
    let site = Site::start_with(3, 1, &[], &["--proxy-timeout", "600000"]);
    let (mut client, key) = (site.client(), site.cluster.key_on(0, "k"));
    client.check(&format!("SET {key} 1 -> OK"));
    site.await_copy(&key, 3);
    site.cluster.nodes[0].signal(Signal::STOP);
    eventually("it is frozen", || !site.cluster.nodes[0].is_running());
    client.send(&format!("GET {key}"));
    site.client().check("PING -> PONG");
    client.expect(r#""1""#);
}

#[test]
fn a_shard_that_stays_away_is_given_up_and_found_again() {
    let mut site = Site::start_with(2, 0, &["--cluster-require-full-coverage", "no"], &["--proxy-timeout", "3000"]);
    let (mut client, key) = (site.client(), site.cluster.key_on(1, "k"));
    client.check("PING -> PONG");
    site.cluster.nodes[1].kill();
    client.check(&format!("GET {key} -> -CLUSTERDOWN The proxy has given up after 3000 ms..."));
    site.cluster.nodes[1].restart_in_place();
    site.cluster.await_agreement();
    client.check(&format!("INCR {key} -> 1"));
}
