use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::symlink;
use std::thread;

use rustix::fs::{CWD, Mode, OFlags, mkfifoat, open};
use serde_json::json;

use crate::fixtures::*;
use crate::support::http::Response;
use crate::support::{Folder, PATIENCE, Server, eventually};

fn connect(server: &Server) -> TcpStream {
    let socket = TcpStream::connect(("127.0.0.1", server.admin_port)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

/// Holds the loop, as a `MIGRATE` to a peer that says nothing does, until the result is dropped.
fn hold_loop(server: &Server) -> TcpStream {
    let (peer, mut client) = (std::net::TcpListener::bind("127.0.0.1:0").unwrap(), server.client());
    client.check("SET held v -> OK");
    client.send(&format!("MIGRATE 127.0.0.1 {} held 0 1000000", peer.local_addr().unwrap().port()));
    peer.accept().unwrap().0
}

#[test]
fn a_full_queue_gives_503_at_once() {
    let (server, _) = start(&[]);
    let hold = hold_loop(&server);
    let sockets: Vec<_> = (0..70).map(|_| server.request("GET", "/v1/info").begin()).collect();
    let responses: Vec<_> = sockets.iter().map(|socket| Response::read(socket).unwrap()).collect();
    assert!(responses.iter().all(|response| response.header("retry-after") == Some("1")));
    let is_turned_away = |response: &&Response| response.problem(503)["detail"].to_string().contains("64 requests");
    assert_eq!(responses.iter().filter(is_turned_away).count(), 6);
    server.get("/healthz").ok();
    drop(hold);
    eventually("the queue empties", || server.get("/v1/info").status == 200);
}

#[test]
fn a_change_that_has_timed_out_never_applies() {
    let (server, mut client) = start(&[]);
    // The server asks for the body once it knows the user, so the change itself is what waits for the loop.
    let request = server.request("PATCH", "/v1/config").header("Expect", "100-continue").json(&json!({"timeout": 99}));
    let (request, mut socket) = (String::from_utf8(request.to_bytes()).unwrap(), connect(&server));
    let (head, body) = request.split_at(request.find('{').unwrap());
    socket.write_all(head.as_bytes()).unwrap();
    assert_eq!(Response::read(&socket).unwrap().status, 100);
    let hold = hold_loop(&server);
    socket.write_all(body.as_bytes()).unwrap();
    assert!(Response::read(&socket).unwrap().problem(503)["detail"].to_string().contains("has not answered"));
    drop(hold);
    assert_eq!(server.get("/v1/config?match=timeout").ok(), json!({"timeout": "0"}));
    client.check(r#"CONFIG GET timeout -> ["timeout", "0"]"#);
}

#[test]
fn a_change_that_has_begun_is_answered_however_long_it_takes() {
    let folder = Folder::new();
    symlink("/dev/stdout", folder.path("log")).unwrap();
    let server = Server::start_in(&folder, &["--logfile", "log", "--admin-port", Server::ADMIN_PORT]);
    // The change fails, and logging that holds the loop until the pipe has a reader.
    mkfifoat(CWD, folder.path("pipe"), Mode::RWXU).unwrap();
    fs::rename(folder.path("pipe"), folder.path("log")).unwrap();
    let change = server.request("PATCH", "/v1/config").json(&json!({"admin-tls": true})).begin();
    eventually("a later request times out", || server.get("/v1/info").status == 503);
    let _reader = open(folder.path("log"), OFlags::RDONLY | OFlags::NONBLOCK, Mode::empty()).unwrap();
    assert_eq!(Response::read(change).unwrap().problem(400)["field"], "admin-tls");
}

#[test]
fn a_body_must_be_json_of_a_limited_size_and_depth() {
    let (server, _) = start(&[]);
    let send = |media_type, body: &str| server.request("PATCH", "/v1/config").body(media_type, body).send();
    send("text/plain", "{}").problem(415);
    server.request("PATCH", "/v1/config").send().problem(415);
    for body in ["", "{", "[]", "null", "{} {}", &format!(r#"{{"a":{}"#, "[".repeat(50_000))] {
        send("application/json", body).problem(400);
    }
    let padded = |length: usize| format!("{{{}}}", " ".repeat(length - 2));
    send("application/json", &padded(65_536)).ok();
    send("application/json", &padded(65_537)).problem(413);
}

#[test]
fn a_head_must_be_http_of_a_limited_size() {
    let (server, _) = start(&[]);
    let padded = |length| server.request("GET", "/healthz").header("Padding", &"x".repeat(length)).send().status;
    assert_eq!([padded(32_000), padded(33_000)], [200, 431]);
    let mut socket = connect(&server);
    socket.write_all(b"*1\r\n$4\r\nPING\r\n").unwrap();
    assert_eq!(Response::read(socket).unwrap().status, 400);
}

#[test]
fn unknown_routes_and_methods_are_problems() {
    let (server, _) = start(&[]);
    for path in ["/v1", "/v1/info/", "/v1/keys/", "/v1/keys/a/b", "/%ff"] {
        server.get(path).problem(404);
    }
    for (method, path, allowed) in [("PUT", "/v1/config", "GET,HEAD,PATCH"), ("POST", "/openapi.json", "GET,HEAD")] {
        let response = server.request(method, path).send();
        response.problem(405);
        assert_eq!(response.header("allow"), Some(allowed));
    }
}

#[test]
fn a_client_that_stalls_is_dropped_at_any_stage() {
    let (server, mut client) = start(&[]);
    client.check("SETRANGE k 999999 x -> 1000000");
    let (silent, mut half_head, mut deaf) = (connect(&server), connect(&server), connect(&server));
    half_head.write_all(b"GET /healthz HTTP/1.1\r\nHost: ").unwrap();
    let idle = server.request("GET", "/healthz").begin();
    Response::read(&idle).unwrap().ok();
    let half_body = server.request("PATCH", "/v1/config").json(&json!({})).header("Content-Length", "9").begin();
    // Far more responses than the sockets' buffers hold.
    deaf.write_all(&server.request("GET", "/v1/keys/k").to_bytes().repeat(20)).unwrap();

    Response::read(half_body).unwrap().problem(408);
    for mut socket in [silent, half_head, idle] {
        assert_eq!(socket.read(&mut [0]).unwrap(), 0);
    }
    eventually("the client that does not read is dropped", || deaf.write_all(b"\r\n").is_err());
}

#[test]
fn idle_connections_cannot_shut_out_a_probe() {
    let (server, mut client) = start(&[]);
    let idle: Vec<_> = (0..300).map(|_| connect(&server)).collect();
    server.get("/readyz").ok();
    let probe = server.request("GET", "/healthz");
    assert!(probe.send_over(&idle[0]).is_none() && probe.send_over(&idle[299]).is_some(), "the oldest go");
    client.check("PING -> PONG");
}

#[test]
fn many_callers_at_once_are_all_answered() {
    let (server, _) = start(&[]);
    thread::scope(|scope| {
        for _ in 0..16 {
            scope.spawn(|| (0..20).for_each(|_| _ = server.get("/v1/info?section=server").ok()));
        }
    });
}
