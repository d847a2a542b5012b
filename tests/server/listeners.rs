use std::fs;
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use tempfile::TempDir;

use crate::support::{Client, Server, eventually, free_port};

#[test]
fn each_bound_address_is_served_and_an_optional_one_may_be_absent() {
    let server = Server::start(&["--bind", "127.0.0.1", "-::1"]);
    let has_ipv6 = TcpListener::bind("[::1]:0").is_ok();
    for host in ["127.0.0.1"].into_iter().chain(has_ipv6.then_some("[::1]")) {
        let address = format!("{host}:{}", server.port);
        let description = Client::new(TcpStream::connect(&address).unwrap()).call("CLIENT INFO").text();
        assert!(description.contains(&format!(" laddr={address} ")), "{description}");
    }
}

#[test]
fn a_unix_socket_has_its_permissions_and_can_be_the_only_listener() {
    let server = Server::start(&["--port", "0", "--unixsocket", "socket", "--unixsocketperm", "640"]);
    assert_eq!(fs::metadata(server.path("socket")).unwrap().permissions().mode() & 0o777, 0o640);
    let mut client = Client::new(UnixStream::connect(server.path("socket")).unwrap());
    assert!(client.call("CLIENT INFO").text().contains(" flags=U "));
    assert_eq!(server.log().matches("Listening on").count(), 1);
}

#[test]
fn a_socket_file_is_replaced_only_once_its_owner_has_gone() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("socket");
    let flags = ["--unixsocket", path.to_str().unwrap()];
    let owner = Server::start(&flags);
    assert!(Server::refusal(&flags).contains("Address already in use"));
    drop(owner);
    assert!(path.exists());
    let _heir = Server::start(&flags);
    Client::new(UnixStream::connect(&path).unwrap()).check("PING -> PONG");
}

#[test]
fn a_port_in_use_stops_start_up_and_is_named() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    let refusal = Server::refusal(&["--port", &port]);
    assert!(refusal.contains(&format!("127.0.0.1 port {port}: Address already in use")), "{refusal}");
}

#[test]
fn the_port_changes_without_closing_connections_or_stays_if_it_cannot() {
    let mut server = Server::start(&[]);
    let mut client = server.client();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    client.check(&format!(
        "CONFIG SET port {} -> -ERR CONFIG SET failed (possibly related to argument 'port') - Unable to listen...",
        taken.local_addr().unwrap().port()
    ));
    server.client().check("SET k v -> OK");

    server.port = free_port();
    client.check(&format!("CONFIG SET port {} -> OK", server.port));
    server.client().check("EXISTS k -> 1");
    client.check("PING -> PONG");
}

#[test]
fn one_client_too_many_is_turned_away_until_another_leaves() {
    let server = Server::start(&["--maxclients", "2"]);
    let (mut stayer, mut leaver) = (server.client(), server.client());
    leaver.check("PING -> PONG");
    let mut extra = server.client();
    extra.expect("-ERR max number of clients reached");
    extra.expect("(closed)");
    assert_eq!(stayer.info("rejected_connections").number(), 1);
    drop(leaver);
    stayer.await_info("connected_clients", 1);
    server.client().check("PING -> PONG");
}

#[test]
fn the_timeout_closes_an_idle_client_but_not_a_blocked_one() {
    let server = Server::start(&[]);
    let (mut blocked, mut idle) = (server.client(), server.client());
    blocked.send("BLPOP l 0");
    idle.await_info("blocked_clients", 1);
    idle.check("CONFIG SET timeout 1 -> OK");
    idle.expect("(closed)");
    // A second round leaves no doubt that the blocked client has been looked at.
    server.client().expect("(closed)");
    eventually("an element is pushed", || server.client().call("RPUSH l a").text() == "1");
    blocked.expect(r#"["l", "a"]"#);
}
