use crate::fixtures::*;
use crate::support::{Server, eventually};

#[test]
fn while_loading_it_is_alive_and_not_ready() {
    let (mut first, mut client) = start(&[]);
    client.check("DEBUG POPULATE 100000 -> OK \n SAVE -> OK");
    first.kill();
    let server =
        Server::start_loading(&first.folder, &["--key-load-delay", "1000", "--admin-port", Server::ADMIN_PORT]);
    server.get("/healthz").ok();
    assert_eq!(server.get("/readyz").problem(503)["detail"], "The server is loading its data");
    assert_eq!(server.get("/v1/info").ok()["persistence"]["loading"], 1);
    server.get("/v1/config").ok();
    for path in ["/v1/keys", "/v1/keys/key:1", "/v1/keys-report"] {
        server.get(path).problem(503);
    }
    server.request("POST", "/v1/snapshots").send().problem(503);
}

#[test]
fn it_is_ready_as_soon_as_it_says_so() {
    let (mut server, mut client) = start(&[]);
    server.get("/readyz").ok();
    client.check("DEBUG POPULATE 20000 -> OK \n SAVE -> OK");
    server.restart();
    server.get("/readyz").ok();
    assert_eq!(server.request("HEAD", "/readyz").send().status, 200);
}

#[test]
fn in_a_busy_script_it_is_alive_and_shows_only_its_counters() {
    let (server, mut client) = start(&["--busy-reply-threshold", "10"]);
    client.send("EVAL 'while true do end' 0");
    eventually("it is not ready", || server.get("/readyz").status == 503);
    server.get("/healthz").ok();
    for (route, request) in guarded_routes(&server) {
        let is_harmless = ["GET /v1/info", "GET /v1/replication", "GET /v1/slowlog", "GET /v1/latency", "GET /metrics"]
            .contains(&&*route);
        assert_eq!(request.send().status, if is_harmless { 200 } else { 503 }, "{route}");
    }
    server.client().check("SCRIPT KILL -> OK");
    eventually("it is ready", || server.get("/readyz").status == 200);
    server.get("/v1/keys").ok();
}

#[test]
fn the_probes_do_not_wait_for_a_long_command() {
    let (server, mut client) = start(&[]);
    client.send("DEBUG SLEEP 1000");
    eventually("the loop is held", || server.get("/v1/info").status == 503);
    for path in ["/healthz", "/readyz", "/openapi.json"] {
        server.get(path).ok();
    }
}
