use std::net::TcpStream;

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
