use std::net::{IpAddr, TcpStream};

use crate::support::http::Request;
use crate::support::{Client, Server};

#[test]
#[ignore = "needs an IPv4 address of this host that is not loopback, named by KEELKV_OWN_ADDRESS"]
fn protected_mode_turns_strangers_away_until_there_is_a_password() {
    let address = std::env::var("KEELKV_OWN_ADDRESS").expect("KEELKV_OWN_ADDRESS names an address");
    let server = Server::start(&["--bind", "127.0.0.1", &address]);
    let stranger = || Client::new(TcpStream::connect((address.as_str(), server.port)).unwrap());
    stranger().expect("-DENIED keelkv is running in protected mode...");
    server.client().check("CONFIG SET requirepass secret -> OK");
    stranger().check(
        "
        AUTH secret    -> OK
        DEBUG SLEEP 0  -> -ERR DEBUG command not allowed...
        ",
    );
}

#[test]
#[ignore = "needs an IPv4 address of this host that is not loopback, named by KEELKV_OWN_ADDRESS"]
fn protected_mode_leaves_strangers_only_the_admin_apis_probes() {
    let address = std::env::var("KEELKV_OWN_ADDRESS").expect("KEELKV_OWN_ADDRESS names an address");
    let server = Server::start_admin(&["--bind", "127.0.0.1", &address, "--enable-protected-configs", "local"]);
    let stranger = |method, path| Request::new((address.parse::<IpAddr>().unwrap(), server.admin_port), method, path);
    stranger("GET", "/readyz").send().ok();
    for request in [stranger("GET", "/v1/info"), stranger("GET", "/v1/info").user("default", "made up")] {
        assert!(request.send().problem(403)["detail"].as_str().unwrap().contains("protected mode"));
    }
    server.get("/v1/info").ok();

    server.client().check("CONFIG SET requirepass secret -> OK");
    stranger("GET", "/v1/info").send().problem(401);
    stranger("GET", "/v1/info").user("default", "secret").send().ok();
    let change = serde_json::json!({"dbfilename": "other.rdb"});
    stranger("PATCH", "/v1/config").user("default", "secret").json(&change).send().problem(400);
    server.request("PATCH", "/v1/config").user("default", "secret").json(&change).send().ok();
}
