use std::net::{TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::process::Command;

use serde_json::json;

use crate::fixtures::*;
use crate::support::http::Request;
use crate::support::{Client, Folder, KEELKV, Server, free_port};

fn move_port(client: &mut Client) -> u16 {
    let port = free_port();
    client.check(&format!("CONFIG SET admin-port {port} -> OK"));
    port
}

fn answers_at(server: &Server, host: [u8; 4], port: u16) -> bool {
    let request = Request::new((host, port), "GET", "/v1/info?section=server").header("Connection", "close");
    let response =
        TcpStream::connect(std::net::SocketAddr::from((host, port))).ok().and_then(|socket| request.send_over(socket));
    response.is_some_and(|response| {
        response.status == 200 && response.json()["server"]["process_id"] == server.process_id()
    })
}

const FIRST: [u8; 4] = [127, 0, 0, 1];
const SECOND: [u8; 4] = [127, 0, 0, 2];

#[test]
fn it_is_off_until_it_has_a_port_and_follows_that() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.check(r#"CONFIG GET admin-port -> ["admin-port", "0"]"#);
    assert!(!server.log().contains("admin API"));
    let first = move_port(&mut client);
    assert!(answers_at(&server, FIRST, first));
    server.await_log(&format!("http://127.0.0.1:{first}"));
    let second = move_port(&mut client);
    assert_eq!([first, second].map(|port| answers_at(&server, FIRST, port)), [false, true]);
    Request::new((FIRST, second), "PATCH", "/v1/config").json(&json!({"admin-port": 0})).send().ok();
    assert!(!answers_at(&server, FIRST, second));
}

#[test]
fn it_follows_bind() {
    let (server, _) = start(&[]);
    let answers = || [FIRST, SECOND].map(|host| answers_at(&server, host, server.admin_port));
    assert_eq!(answers(), [true, false]);
    patch(&server, json!({"bind": "127.0.0.1 127.0.0.2"})).ok();
    assert_eq!(answers(), [true, true]);
    patch(&server, json!({"bind": "127.0.0.2"})).ok();
    assert_eq!(answers(), [false, true]);
}

#[test]
fn a_failed_move_leaves_it_listening() {
    let (server, _) = start(&[]);
    let _taken = TcpListener::bind(("127.0.0.2", server.admin_port)).unwrap();
    for (name, value) in [("admin-port", json!(server.port)), ("bind", json!("127.0.0.1 127.0.0.2"))] {
        assert_eq!(patch(&server, json!({name: value})).problem(400)["field"], name);
        assert!(answers_at(&server, FIRST, server.admin_port));
        server.client().check("PING -> PONG");
    }
}

#[test]
fn a_port_that_is_taken_stops_start_up() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    assert!(Server::refusal(&["--admin-port", &port]).contains(&format!("port {port}: Address already in use")));
}

#[test]
fn open_connections_do_not_hold_up_a_shutdown() {
    let (mut server, _) = start(&[]);
    let _waiting = server.request("PATCH", "/v1/config").json(&json!({})).header("Content-Length", "9").begin();
    server.stop();
}

/// Stops a detached server even if its test fails.
struct Daemon(Client);

impl Drop for Daemon {
    fn drop(&mut self) {
        self.0.send("SHUTDOWN NOSAVE");
    }
}

#[test]
fn a_daemon_serves_it() {
    let (folder, port) = (Folder::new(), free_port());
    let flags =
        format!("--daemonize yes --bind 127.0.0.1 --port 0 --unixsocket socket --pidfile pid --admin-port {port}");
    assert!(Command::new(KEELKV).args(flags.split(' ')).current_dir(folder.root()).output().unwrap().status.success());
    let mut daemon = Daemon(Client::new(UnixStream::connect(folder.path("socket")).unwrap()));
    let info = Request::new((FIRST, port), "GET", "/v1/info").send().ok();
    assert_eq!(info["server"]["process_id"], daemon.0.info("process_id").number());
}
