//! What a client can do before it has authenticated.

use crate::support::{Client, Reply, Server, eventually};

const NOAUTH: &str = "-NOAUTH Authentication required.";

fn guarded() -> (Server, Client) {
    let server = Server::start(&["--requirepass", "secret"]);
    let mut admin = server.client();
    admin.check("AUTH secret -> OK");
    (server, admin)
}

/// A field of the newest client's line, if that is not the caller.
fn field_of_newest(admin: &mut Client, name: &str) -> Option<usize> {
    let list = admin.call("CLIENT LIST").text();
    list.lines().skip(1).last()?.split(' ').find_map(|field| field.strip_prefix(name)?.strip_prefix('=')?.parse().ok())
}

#[test]
fn errors_do_not_tell_which_commands_exist() {
    let (server, _admin) = guarded();
    let mut stranger = server.client();
    for request in ["GET k", "GET", "NO-SUCH-COMMAND", "CONFIG NO-SUCH-SUBCOMMAND"] {
        stranger.check(&format!("{request} -> {NOAUTH}"));
    }
    stranger.check("AUTH -> -ERR wrong number of arguments for 'auth' command");
}

#[test]
fn an_unfinished_request_holds_a_few_kilobytes_and_can_grow_no_further() {
    let (server, mut admin) = guarded();
    let filler = "x".repeat(2000);
    for (start, cause) in [
        (format!("*3\r\n$2000\r\n{filler}\r\n$4000\r\n"), "unauthenticated bulk length"),
        (format!("*1\r\n${filler}"), "unauthenticated bulk length"),
        (format!("AUTH {filler}"), "too big inline request"),
    ] {
        let mut stranger = server.client();
        for (piece, total_bytes) in [(&start, start.len()), (&filler, start.len() + filler.len())] {
            stranger.send_bytes(piece.as_bytes());
            eventually("the bytes are read", || field_of_newest(&mut admin, "tot-net-in") == Some(total_bytes));
            assert!(field_of_newest(&mut admin, "tot-mem").unwrap() < 6 * 1024);
        }
        stranger.send_bytes(&filler.as_bytes()[..4096 - start.len() - filler.len()]);
        stranger.expect(&format!("-ERR Protocol error: {cause}"));
        stranger.expect("(closed)");
    }
}

#[test]
fn a_long_pipeline_is_answered_in_full_from_small_buffers() {
    let (server, mut admin) = guarded();
    let mut stranger = server.client();
    // A denial records how much the client held at the time.
    let requests = (0..1000).map(|step| if step % 100 == 50 { format!("AUTH user{step} x") } else { "GET k".into() });
    let replies = stranger.pipeline(requests);
    assert_eq!(replies.iter().filter(|reply| reply.text() == NOAUTH).count(), 990);
    let held_bytes = |entry: &Reply| {
        let client = entry.items()[13].text();
        client.split(' ').find_map(|field| field.strip_prefix("tot-mem=")?.parse::<usize>().ok()).unwrap()
    };
    let held: Vec<_> = admin.call("ACL LOG").items().iter().map(held_bytes).collect();
    assert!(held.len() == 10 && held.iter().all(|&bytes| bytes < 6 * 1024), "{held:?}");
}

#[test]
fn the_longest_password_fits_in_a_hello() {
    let (server, mut admin) = guarded();
    let (password, name) = ("p".repeat(2048), "n".repeat(900));
    admin.check(&format!(
        "
        CONFIG SET requirepass {password}x  -> -ERR CONFIG SET failed (possibly related to argument 'requirepass') - a password...
        ACL SETUSER {name} on >{password}x  -> -ERR Error in ACL SETUSER modifier...
        ACL SETUSER {name} on >{password}   -> OK
        "
    ));
    server.client().check(&format!("HELLO 3 AUTH {name} {password} SETNAME {name} -> %[..."));
}

#[test]
fn replies_from_before_a_reset_are_not_held_against_a_client() {
    let (_server, mut client) = guarded();
    let replies = client.pipeline(["SETRANGE k 99999 x", "GET k", "RESET", "GET k"].map(String::from));
    assert_eq!((replies[1].text().len(), replies[3].text().as_str()), (100_000, NOAUTH));
}
