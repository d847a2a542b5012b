use rustix::process::Signal;

use crate::fixtures::*;
use crate::support::Server;

/// `how` is a signal's name or a request.
fn ask_to_stop(server: &Server, how: &str) {
    match how {
        "SIGTERM" => server.signal(Signal::TERM),
        "SIGINT" => server.signal(Signal::INT),
        request => server.client().check(&format!("{request} -> (closed)")),
    }
}

#[test]
fn it_saves_if_there_are_rules_unless_told_otherwise() {
    for (flags, how, saves) in [
        (&[][..], "SHUTDOWN", true),
        (&[], "SHUTDOWN NOW FORCE", true),
        (&[], "SIGTERM", true),
        (&[], "SIGINT", true),
        (&[], "SHUTDOWN NOSAVE", false),
        (&["--shutdown-on-sigterm", "nosave"], "SIGTERM", false),
        (&["--shutdown-on-sigterm", "nosave"], "SIGINT", true),
        (&["--shutdown-on-sigint", "nosave"], "SIGINT", false),
        (&["--save", ""], "SHUTDOWN", false),
        (&["--save", ""], "SIGTERM", false),
        (&["--save", ""], "SHUTDOWN SAVE", true),
        (&["--save", "", "--shutdown-on-sigterm", "save"], "SIGTERM", true),
    ] {
        let mut server = Server::start(flags);
        server.client().check("SET k v -> OK");
        ask_to_stop(&server, how);
        assert_eq!(server.wait().code(), Some(0));
        server.restart();
        assert_eq!(server.client().call("EXISTS k").number() == 1, saves, "{how} with {flags:?}");
    }
}

#[test]
fn it_does_not_wait_for_a_running_snapshot_and_keeps_later_writes() {
    for (flags, request) in
        [(&[][..], "BGSAVE"), (&[], "SAVE"), (AOF_ON, "BGREWRITEAOF"), (&["--save", ""], "CONFIG SET appendonly yes")]
    {
        let mut server = Server::start(flags);
        let (mut client, mut asker) = (server.client(), server.client());
        client.check("INCR n -> 1");
        client.hold_snapshots();
        asker.send(request);
        client.await_info("current_save_keys_total", 1);
        client.check("INCR n -> 2");
        server.stop();
        assert_eq!(temporary_files(&server.folder), [""; 0], "{request}");
        server.restart_with(if flags.is_empty() { flags } else { AOF_ON });
        server.client().check("GET n -> \"2\"");
    }
}

#[test]
fn it_is_refused_while_the_save_fails() {
    let mut server = Server::start(&[]);
    let mut client = server.client();
    client.check("SET k v -> OK");
    obstruct_saves(&server);
    server.signal(Signal::TERM);
    server.await_log("so the server goes on");
    client.check("SHUTDOWN -> -ERR Errors trying to SHUTDOWN. Check logs. \n GET k -> \"v\"");
    unobstruct_saves(&server);
    server.stop();
    server.restart();
    server.client().check("GET k -> \"v\"");
}

#[test]
fn force_exits_though_the_save_fails() {
    for how in ["SHUTDOWN FORCE", "SIGTERM"] {
        let mut server = Server::start(&["--shutdown-on-sigterm", "force"]);
        obstruct_saves(&server);
        ask_to_stop(&server, how);
        assert_eq!(server.wait().code(), Some(0));
        assert_contains(&server.log(), "Exiting though some data is not on disk");
    }
}
