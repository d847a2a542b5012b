use std::net::TcpListener;

use serde_json::{Map, Value, json};

use crate::fixtures::*;

#[test]
fn it_is_what_config_get_gives_without_the_secrets() {
    let (server, mut client) = start(&["--maxmemory", "1gb", "--masterauth", "hush-1"]);
    client.check("CONFIG SET requirepass hush-2 -> OK \n AUTH hush-2 -> OK");
    let get = |path| server.request("GET", path).user("default", "hush-2").send();
    let words = client.call("CONFIG GET *").texts();
    let mut expected: Map<_, _> = words.chunks(2).map(|pair| (pair[0].clone(), json!(pair[1]))).collect();
    let secrets = ["requirepass", "masterauth", "primaryauth", "masteruser", "primaryuser"];
    expected.retain(|name, _| {
        !secrets.contains(&name.as_str()) && !name.ends_with("-pass") && !name.ends_with("-credentials")
    });
    assert_eq!(get("/v1/config").ok(), Value::Object(expected));
    assert_eq!(get("/v1/config?match=MAXMEMOR?").ok(), json!({"maxmemory": "1073741824"}));
    assert_eq!(get("/v1/config?match=requirepass").ok(), json!({}));

    let directives = get("/v1/directives");
    assert!(!directives.body.contains("hush-"));
    let directives = directives.ok();
    let named = |name| items(&directives["directives"]).iter().find(|directive| directive["name"] == name).unwrap();
    assert_eq!([&named("requirepass")["is_secret"], &named("databases")["is_mutable"]], [true, false]);
    assert_eq!(named("databases")["default"], "16");
}

#[test]
fn a_patch_takes_effect_and_gives_the_values_as_they_stand() {
    let (server, mut client) = start(&[]);
    let changed =
        patch(&server, json!({"MaxMemory": "1gb", "hash-max-listpack-entries": 1, "latency-tracking": false}));
    let expected = json!({"maxmemory": "1073741824", "hash-max-listpack-entries": "1", "latency-tracking": "no"});
    assert_eq!(changed.ok(), expected);
    client.check("HSET h a 1 b 2 -> 2 \n OBJECT ENCODING h -> \"hashtable\"");
    assert_eq!(patch(&server, json!({})).ok(), json!({}));
    server.request("PATCH", "/v1/config").body("application/merge-patch+json; charset=utf-8", "{}").send().ok();
}

#[test]
fn a_new_password_is_needed_at_once_and_is_shown_nowhere() {
    let (server, mut client) = start(&["--slowlog-log-slower-than", "0"]);
    client.check("PING -> PONG");
    assert_eq!(patch(&server, json!({"requirepass": "hush"})).ok(), json!({}));
    server.get("/v1/slowlog").problem(401);
    let log = server.request("GET", "/v1/slowlog").user("default", "hush").send().ok().to_string();
    assert!(log.contains("requirepass") && !log.contains("hush") && !server.log().contains("hush"), "{log}");
}

#[test]
fn a_patch_with_one_fault_changes_nothing_and_names_it() {
    let (server, _) = start(&[]);
    let (before, taken) = (server.get("/v1/config").ok(), TcpListener::bind("127.0.0.1:0").unwrap());
    let taken_port = json!(taken.local_addr().unwrap().port());
    for (name, value, cause) in [
        ("maxmemory", json!("much"), "memory value"),
        ("maxmemory-policy", json!("'timeout'"), "one of"),
        ("no-such'directive", json!("1"), "Unknown option"),
        ("databases", json!(4), "immutable"),
        ("dbfilename", json!("other.rdb"), "protected"),
        ("TIMEOUT", json!(1), "duplicate"),
        ("hz", json!(null), "a string, a number or a boolean"),
        ("save", json!([60, 1]), "a string, a number or a boolean"),
        ("Admin-Port", taken_port.clone(), "Unable to listen"),
        ("port", taken_port.clone(), "Unable to listen"),
    ] {
        let problem = patch(&server, json!({"timeout": 99, name: value, "tcp-keepalive": 1})).problem(400);
        assert!(problem["field"] == name && problem["detail"].to_string().contains(cause), "{problem}");
        assert_eq!(server.get("/v1/config").ok(), before);
    }
    assert_eq!(patch(&server, json!({"port": 0, "admin-port": taken_port})).problem(400)["field"], "admin-port");
    server.client().check("PING -> PONG");
}

#[test]
fn a_protected_directive_changes_where_that_is_enabled() {
    let (server, _) = start(&["--enable-protected-configs", "local"]);
    assert_eq!(patch(&server, json!({"dbfilename": "other.rdb"})).ok(), json!({"dbfilename": "other.rdb"}));
}

#[test]
fn a_patch_can_start_the_aof() {
    let (mut server, mut client) = start(&["--save", ""]);
    client.check("SET k v -> OK");
    patch(&server, json!({"appendonly": true})).ok();
    client.await_info("aof_rewrites", 1);
    client.await_info("aof_rewrite_in_progress", 0);
    server.restart_with(&["--appendonly", "yes"]);
    server.client().check(r#"GET k -> "v""#);
}
