//! What several subjects' tests share.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use crate::support::http::{Request, Response};
use crate::support::{Client, Server, eventually};

pub fn start(flags: &[&str]) -> (Server, Client) {
    let server = Server::start_admin(flags);
    let client = server.client();
    (server, client)
}

/// Returns once both know that it is online.
pub fn replica_of(primary: &Server, flags: &[&str]) -> Server {
    let replica = Server::start_admin(&[&["--replicaof", "127.0.0.1", &primary.port.to_string()], flags].concat());
    let online = format!("port={},state=online", replica.port);
    eventually("it is online", || primary.client().call("INFO replication").text().contains(&online));
    await_replication(&replica, "/primary/state", json!("up"));
    replica
}

#[track_caller]
pub fn await_replication(server: &Server, pointer: &str, wanted: Value) -> Value {
    await_answer(server, "/v1/replication", pointer, wanted)
}

/// Waits for a value at a JSON pointer, and gives the whole answer.
#[track_caller]
pub fn await_answer(server: &Server, path: &str, pointer: &str, wanted: Value) -> Value {
    let mut answer = Value::Null;
    eventually(&format!("{pointer} is {wanted}"), || {
        answer = server.get(path).ok();
        answer.pointer(pointer) == Some(&wanted)
    });
    answer
}

#[track_caller]
pub fn assert_refused(response: Response, status: u16, cause: &str) {
    let problem = response.problem(status);
    assert!(problem["detail"].as_str().unwrap().contains(cause), "{problem}");
}

#[track_caller]
pub fn assert_metrics(server: &Server, samples: &[&str]) {
    let page = server.get("/metrics").body;
    samples.iter().for_each(|sample| assert!(page.lines().any(|line| line == *sample), "no {sample} in {page}"));
}

pub fn patch(server: &Server, changes: Value) -> Response {
    server.request("PATCH", "/v1/config").json(&changes).send()
}

#[track_caller]
pub fn items(array: &Value) -> &[Value] {
    array.as_array().unwrap_or_else(|| panic!("not an array: {array}"))
}

/// One field of each item.
#[track_caller]
pub fn column(array: &Value, field: &str) -> Value {
    items(array).iter().map(|item| item[field].clone()).collect()
}

#[track_caller]
pub fn number(value: &Value) -> i64 {
    value.as_i64().unwrap_or_else(|| panic!("not an integer: {value}"))
}

/// Of either form that the API gives bytes in.
pub fn bytes(value: &Value) -> Vec<u8> {
    value.as_str().map_or_else(|| BASE64_STANDARD.decode(value["base64"].as_str().unwrap()).unwrap(), Vec::from)
}

/// Follows the cursor to the end. `path` has a query already.
pub fn pages(server: &Server, path: &str) -> Vec<Value> {
    let mut pages = vec![server.get(path).ok()];
    while let Some(cursor) = pages.last().unwrap()["cursor"].as_str().filter(|&cursor| cursor != "0") {
        pages.push(server.get(&format!("{path}&cursor={cursor}")).ok());
    }
    pages
}

/// A well-formed request for each route that the spec does not leave open, by its method and path there.
pub fn guarded_routes(server: &Server) -> Vec<(String, Request)> {
    let (spec, mut routes) = (server.get("/openapi.json").ok(), Vec::new());
    for (path, operations) in spec["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            if ["/healthz", "/readyz"].contains(&path.as_str()) {
                continue;
            }
            assert!(operation["security"].is_array(), "{path} is open");
            let method = method.to_uppercase();
            let request = server.request(&method, path.replace("{key}", "k").replace("{id}", "999999"));
            let request = if method == "PATCH" { request.json(&json!({"timeout": 0})) } else { request };
            routes.push((format!("{method} {path}"), request));
        }
    }
    assert!(routes.len() >= 18, "the spec has lost routes");
    routes
}
