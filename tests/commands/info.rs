use crate::support::replication::await_field;
use crate::support::{Server, eventually};

#[test]
fn watching_clients_includes_the_one_that_asks() {
    let server = Server::start(&[]);
    let (mut first, mut second) = (server.client(), server.client());
    first.check("WATCH a b -> OK");
    second.check("WATCH a -> OK");
    assert_eq!(first.info("watching_clients").number(), 2);
    first.check("UNWATCH -> OK");
    assert_eq!(first.info("watching_clients").number(), 1);
}

#[test]
fn the_loops_time_includes_each_command_once() {
    let server = Server::start(&["--appendonly", "yes"]);
    let mut client = server.client();
    client.check("MULTI -> OK \n DEBUG SLEEP 0.05 -> QUEUED \n SET k v -> QUEUED \n EXEC -> [OK, OK]");
    let command_us = client.info("eventloop_duration_cmd_sum").number();
    assert!((50_000..=client.info("eventloop_duration_sum").number()).contains(&command_us));
    for field in ["instantaneous_eventloop_cycles_per_sec", "instantaneous_eventloop_duration_usec"] {
        eventually(field, || client.info(field).number() > 0);
    }
    assert!(!client.call("INFO everything").text().contains("# Debug"));
    let debug = client.call("INFO debug").text();
    for (field, least) in
        [("duration_aof_sum", 1), ("duration_cron_sum", 1), ("duration_max", 50_000), ("cmd_per_cycle_max", 3)]
    {
        let value = debug.lines().find_map(|line| line.strip_prefix(&format!("eventloop_{field}:")));
        assert!(value.unwrap().parse::<u64>().unwrap() >= least, "{debug}");
    }
}

#[test]
fn codes_that_scripts_make_up_do_not_crowd_out_the_servers_own() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.pipeline((0..130).map(|code| format!("EVAL \"return redis.error_reply('E{code} text')\" 0")));
    client.check("SET k v -> OK \n LPOP k -> -WRONGTYPE... \n GET -> -ERR...");
    for (code, count) in [("E127", 1), ("ERRORSTATS_OVERFLOW", 2), ("WRONGTYPE", 1), ("ERR", 1)] {
        assert_eq!(client.info(&format!("errorstat_{code}")).text(), format!("count={count}"));
    }
}

#[test]
fn the_active_time_includes_commands() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check("DEBUG SLEEP 0.05 -> OK");
    eventually("the turn is counted", || {
        client.info("used_active_time_main_thread").text().parse::<f64>().unwrap() >= 0.05
    });
}

#[test]
fn a_writable_replica_counts_the_deadlines_that_its_clients_set() {
    let primary = Server::start(&["--repl-diskless-sync-delay", "0"]);
    primary.client().check("SET theirs v EX 1000 -> OK");
    let replica = Server::start(&["--replica-read-only", "no", "--replicaof", "127.0.0.1", &primary.port.to_string()]);
    await_field(&replica, "master_link_status", "up");
    let mut client = replica.client();
    client.check("SET a v EX 1000 -> OK \n SET b v EX 1000 -> OK \n SET c v -> OK");
    assert_eq!(client.info("slave_expires_tracked_keys").number(), 2);
    client.check("PERSIST a -> 1 \n PEXPIRE b 1 -> 1");
    client.await_info("slave_expires_tracked_keys", 0);
}
