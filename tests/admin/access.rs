use serde_json::{Value, json};

use crate::fixtures::*;
use crate::support::Server;
use crate::support::http::Response;

/// The commands that a route stands for, and its status for a user who has them.
fn needs(route: &str) -> (&'static [&'static str], u16) {
    match route {
        "GET /v1/info" | "GET /v1/replication" | "GET /metrics" => (&["info"], 200),
        "GET /v1/slowlog" => (&["slowlog|get"], 200),
        "DELETE /v1/slowlog" => (&["slowlog|reset"], 204),
        "GET /v1/config" | "GET /v1/directives" => (&["config|get"], 200),
        "PATCH /v1/config" => (&["config|set"], 200),
        "GET /v1/clients" => (&["client|list"], 200),
        "DELETE /v1/clients/{id}" => (&["client|kill"], 404),
        "GET /v1/keys" => (&["scan"], 200),
        "GET /v1/keys/{key}" => (&["get"], 200),
        "GET /v1/keys-report" => (&["scan", "memory|usage"], 200),
        "GET /v1/latency" => (&["latency|histogram"], 200),
        "GET /v1/memory" => (&["memory|stats"], 200),
        "POST /v1/snapshots" => (&["bgsave"], 202),
        "GET /v1/backups" => (&["backup|list"], 200),
        "POST /v1/backups" => (&["backup|create"], 409),
        "GET /v1/cluster" => (&["cluster|info", "cluster|nodes", "cluster|shards"], 404),
        "POST /v1/switchover" => (&["failover"], 409),
        _ => panic!("add the rights that {route} needs"),
    }
}

fn set_user(server: &Server, rules: &str) {
    server.client().check(&format!("ACL SETUSER u reset on >secret {rules} -> OK"));
}

fn get(server: &Server, path: &str) -> Response {
    server.request("GET", path).user("u", "secret").send()
}

fn sorted_keys(keys: &Value) -> Vec<&str> {
    let mut names: Vec<_> = items(keys).iter().map(|key| key["key"].as_str().unwrap()).collect();
    names.sort_unstable();
    names
}

#[test]
fn every_route_refuses_missing_and_wrong_credentials() {
    let (server, mut client) = start(&["--requirepass", "secret"]);
    client.check("AUTH secret -> OK \n ACL SETUSER disabled off >secret +@all ~* -> OK");
    for (route, request) in guarded_routes(&server) {
        for attempt in [
            request.clone(),
            request.clone().user("default", "wrong"),
            request.clone().user("default", ""),
            request.clone().user("nobody", "secret"),
            request.clone().user("disabled", "secret"),
            request.clone().header("Authorization", "Bearer secret"),
            request.clone().header("Authorization", "Basic !!!"),
        ] {
            let response = attempt.send();
            response.problem(401);
            assert!(response.header("www-authenticate").unwrap().starts_with("Basic "), "{route}");
        }
    }
    for path in ["/healthz", "/readyz", "/openapi.json"] {
        server.get(path).ok();
    }
    server.request("GET", "/v1/info").user("", "secret").send().ok();
    let from_console = server.request("GET", "/v1/info").header("X-Requested-With", "fetch").send();
    assert_eq!((from_console.status, from_console.header("www-authenticate")), (401, None));
}

#[test]
fn every_route_needs_exactly_the_commands_that_it_stands_for() {
    let (server, mut client) = start(&[]);
    client.check("SET k v -> OK");
    for (route, request) in guarded_routes(&server) {
        let ((commands, status), request) = (needs(&route), request.user("u", "secret"));
        for command in commands {
            set_user(&server, &format!("~* +@all -{command}"));
            assert!(request.send().problem(403)["detail"].to_string().contains(command), "{route}");
        }
        set_user(&server, &format!("%R~* +{}", commands.join(" +")));
        assert_eq!(request.send().status, status, "{route}");
    }
}

#[test]
fn every_route_is_closed_once_its_command_is_renamed() {
    for (route, _) in guarded_routes(&start(&[]).0) {
        for command in needs(&route).0 {
            let (server, mut client) = start(&["--rename-command", command.split('|').next().unwrap(), "other"]);
            client.check("SET k v -> OK");
            let (_, request) = guarded_routes(&server).into_iter().find(|(same, _)| *same == route).unwrap();
            assert!(request.send().problem(403)["detail"].to_string().contains("renamed"), "{route}");
        }
    }
}

#[test]
fn a_keys_figures_need_their_own_commands() {
    let (server, mut client) = start(&["--rename-command", "object", ""]);
    client.check("SET k v -> OK");
    let fields = || Vec::from_iter(get(&server, "/v1/keys").ok()["keys"][0].as_object().unwrap().keys().cloned());
    set_user(&server, "~* +scan");
    assert_eq!(fields(), ["key", "href", "type"]);
    set_user(&server, "~* +scan +pttl");
    assert_eq!(fields(), ["key", "href", "type", "ttl_ms"]);
    set_user(&server, "~* +@all");
    assert_eq!(fields(), ["key", "href", "type", "ttl_ms", "memory_bytes", "length"]);
}

#[test]
fn key_patterns_limit_listing_reading_and_the_report() {
    let (server, mut client) = start(&[]);
    client.check("MSET both:1 a read:1 b write:1 c other:1 d -> OK");
    set_user(&server, "+@all ~both:* %R~read:* %W~write:*");
    assert_eq!(sorted_keys(&get(&server, "/v1/keys").ok()["keys"]), ["both:1", "read:1"]);
    let report = get(&server, "/v1/keys-report").ok();
    assert_eq!([sorted_keys(&report["biggest"]), sorted_keys(&report["hottest"])], [["both:1", "read:1"]; 2]);
    assert_eq!((number(&report["counted"]["keys"]), items(&report["prefixes"]).len()), (2, 2));
    assert_eq!(get(&server, "/v1/keys/read:1").ok()["value"], "b");
    get(&server, "/v1/keys/read:missing").problem(404);
    for key in ["write:1", "other:1", "other:missing"] {
        get(&server, &format!("/v1/keys/{key}")).problem(403);
    }
}

#[test]
fn a_value_needs_its_types_command_and_its_key_in_one_selector() {
    let (server, mut client) = start(&[]);
    client.check("MSET a:s 1 b:s 2 -> OK \n HSET a:h f 1 -> 1 \n HSET b:h f 2 -> 1");
    set_user(&server, r#"+get ~a:* "(+hscan ~b:*)""#);
    let statuses = ["a:s", "a:h", "b:s", "b:h"].map(|key| get(&server, &format!("/v1/keys/{key}")).status);
    assert_eq!(statuses, [200, 403, 403, 200]);
}

#[test]
fn database_rules_hold() {
    let (server, mut client) = start(&[]);
    client.check("SET k 0 -> OK \n SELECT 1 -> OK \n SET k 1 -> OK \n SELECT 2 -> OK \n SET k 2 -> OK");
    for path in ["/v1/keys", "/v1/keys/k", "/v1/keys-report"] {
        let statuses = || [0, 1, 2].map(|database| get(&server, &format!("{path}?db={database}")).status);
        set_user(&server, "+@all ~* db=1");
        assert_eq!(statuses(), [403, 200, 403], "{path}");
        set_user(&server, "+@all ~* -select");
        assert_eq!(statuses(), [200, 403, 403], "{path}");
    }
    set_user(&server, r#"+@all ~other db=1 "(+@all ~* db=2)""#);
    assert_eq!(get(&server, "/v1/keys?db=1").ok()["keys"], json!([]));
    assert_eq!(get(&server, "/v1/keys/k?db=2").ok()["value"], "2");
}

#[test]
fn a_change_to_a_user_holds_on_a_connection_that_is_open() {
    let (server, mut client) = start(&[]);
    set_user(&server, "+info");
    let request = server.request("GET", "/v1/info").user("u", "secret");
    let socket = request.begin();
    Response::read(&socket).unwrap().ok();
    client.check("ACL SETUSER u off -> OK");
    request.send_over(&socket).unwrap().problem(401);
    client.check("ACL SETUSER default off -> OK");
    server.get("/v1/info").problem(401);
}

#[test]
fn denials_reach_the_acl_log_and_hidden_keys_do_not() {
    let (server, mut client) = start(&[]);
    client.check("SET hidden v -> OK");
    set_user(&server, "+scan +get ~shown");
    get(&server, "/v1/keys").ok();
    client.check("ACL LOG -> []");
    server.request("GET", "/v1/info").user("u", "not-the-password").send().problem(401);
    get(&server, "/v1/info").problem(403);
    get(&server, "/v1/keys/hidden").problem(403);
    let log = client.call("ACL LOG");
    let entries: Vec<_> = log.items().iter().map(|entry| [1, 3, 7, 9].map(|at| entry.items()[at].text())).collect();
    assert_eq!(entries, [["1", "key", "hidden", "u"], ["1", "command", "info", "u"], ["1", "auth", "AUTH", "u"]]);
    assert!(log.to_string().contains("name=admin-api") && !log.to_string().contains("not-the-password"));
}
