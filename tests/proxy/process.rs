//! Starting, probes and stopping.

use std::net::TcpStream;

use rustix::process::Signal;

use crate::fixtures::{Site, start_cluster};
use crate::support::{KEELKV, Server, eventually, free_port};

#[test]
fn it_starts_before_its_cluster_and_is_ready_after_it() {
    let mut cluster = start_cluster(1, 0, &[]);
    cluster.nodes[0].kill();
    let seeds = [free_port(), cluster.nodes[0].port].map(|port| format!("127.0.0.1:{port}"));
    let proxy = Server::start_admin(&["--proxy", "--proxy-seed", &seeds[0], &seeds[1], "--admin-open-metrics", "yes"]);
    let mut client = proxy.client();
    client.send("INCR a");
    proxy.await_log("Cannot read the cluster's layout");
    assert_eq!(proxy.get("/healthz").ok()["status"], "alive");
    proxy.get("/readyz").problem(503);
    proxy.get("/v1/info").problem(404);
    assert!(proxy.get("/metrics").body.contains("\nkeelkv_proxy_slots_served 0\n"));
    cluster.nodes[0].restart_in_place();
    client.expect("1");
    assert_eq!(proxy.get("/readyz").ok()["status"], "ready");
}

#[test]
fn a_seed_that_is_no_cluster_is_named() {
    let node = Server::start(&[]);
    let proxy = crate::fixtures::start_proxy(&node, &["--proxy-timeout", "1000"]);
    proxy.await_log(&format!("Cannot read the cluster's layout: localhost:{} says: ERR", node.port));
    proxy.client().check("GET a -> -CLUSTERDOWN The proxy has given up...\nPING -> (closed)");
}

#[test]
fn it_outlives_a_lack_of_threads() {
    // No thread can be given so large a stack.
    let (stack, seed) = (format!("RUST_MIN_STACK={}", 1_u64 << 60), format!("127.0.0.1:{}", free_port()));
    let proxy =
        Server::start_program("env", &[&stack, KEELKV, "--proxy", "--proxy-seed", &seed, "--proxy-timeout", "1000"]);
    proxy.await_log("no thread can be started");
    proxy.client().check("GET a -> -CLUSTERDOWN The proxy has given up...");
}

#[test]
fn sigterm_lets_requests_under_way_finish() {
    let mut site = Site::start_with(1, 0, &[], &["--shutdown-timeout", "600"]);
    let (mut idle, mut blocked, mut busy, mut node) =
        (site.client(), site.client(), site.client(), site.cluster.client(0));
    idle.check("PING -> PONG");
    blocked.send("XREAD BLOCK 0 STREAMS log $");
    node.await_info("blocked_clients", 1);
    node.check("CLIENT PAUSE 600000 WRITE -> OK");
    busy.send_bytes(b"INCR a\r\nINCR a\r\n");
    node.await_info("blocked_clients", 2);
    site.proxy.signal(Signal::TERM);
    idle.expect("(closed)");
    blocked.expect("(closed)");
    site.proxy.get("/readyz").problem(503);
    eventually("it no longer listens", || TcpStream::connect(("127.0.0.1", site.proxy.port)).is_err());
    node.check("CLIENT UNPAUSE -> OK");
    ["1", "2", "(closed)"].into_iter().for_each(|reply| busy.expect(reply));
    assert!(site.proxy.wait().success());
}
