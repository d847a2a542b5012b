//! How a Sentinel reaches servers.

use crate::deployment::{field, sentinel};
use crate::support::{Folder, Server, eventually};

#[test]
fn it_logs_in_and_calls_commands_by_the_names_that_it_is_given() {
    let server = Server::start(&[
        "--user",
        "watcher",
        "on",
        ">a\"b",
        "+@all",
        "&*",
        "--requirepass",
        "other",
        "--rename-command",
        "INFO",
        "STATE",
    ]);
    let sentinel = sentinel(&format!("sentinel monitor main 127.0.0.1 {} 1", server.port));
    sentinel.await_log("NOAUTH");
    assert!(field(&sentinel, "flags").contains("disconnected"));
    sentinel.client().check(r#"SENTINEL SET main auth-user watcher auth-pass 'a"b' rename-command info STATE -> OK"#);
    eventually("it is let in", || field(&sentinel, "flags") == "master" && field(&sentinel, "runid").len() == 40);
    assert!(!sentinel.log().contains("a\"b") && !sentinel.log().contains("STATE"));
}

#[test]
fn it_reaches_servers_over_tls() {
    let identity = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let folder = Folder::with_files([("crt", identity.cert.pem()), ("key", identity.signing_key.serialize_pem())]);
    let files =
        ["--tls-cert-file", "crt", "--tls-key-file", "key", "--tls-ca-cert-file", "crt", "--tls-replication", "yes"];
    let flags = [&files[..], &["--port", "0", "--tls-port", Server::FREE_PORT]].concat();
    let server = Server::start_in(&folder, &flags);
    let monitor = ["--sentinel", "monitor", "main", "127.0.0.1", &server.port.to_string(), "1"];
    let sentinels = [(); 2].map(|()| Server::start_in(&folder, &[&files[..], &monitor].concat()));
    eventually("they meet through it", || sentinels.iter().all(|it| field(it, "num-other-sentinels") == "1"));
}

/// glibc reads the file that `RESOLV_HOST_CONF` names before any lookup, so a pipe holds lookups up.
#[cfg(target_env = "gnu")]
#[test]
fn a_name_lookup_that_hangs_holds_nothing_else_up() {
    use rustix::fs::{CWD, Mode, OFlags, mkfifoat, open};

    let (folder, named, numbered) = (Folder::new(), Server::start(&[]), Server::start(&[]));
    let pipe = folder.path("host.conf");
    mkfifoat(CWD, &pipe, Mode::RWXU).unwrap();
    let variables = [("RESOLV_HOST_CONF", pipe.to_str().unwrap())];
    let sentinel = Server::start_admin_with(&variables, &["--sentinel", "resolve-hostnames", "yes"]);
    let mut client = sentinel.client();
    client.check(&format!("SENTINEL MONITOR named localhost {} 1 -> OK", named.port));
    let mut writer = None;
    eventually("the lookup has begun", || {
        writer = open(&pipe, OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty()).ok();
        writer.is_some()
    });
    client.check(&format!("SENTINEL MONITOR main 127.0.0.1 {} 1 -> OK", numbered.port));
    eventually("the other is watched", || field(&sentinel, "runid").len() == 40);
    client.check(r#"SENTINEL GET-MASTER-ADDR-BY-NAME named -> ["localhost", ..."#);

    drop(writer);
    eventually("the lookup ends", || client.call("SENTINEL GET-MASTER-ADDR-BY-NAME named").texts()[0] == "127.0.0.1");
    client.check("SENTINEL CONFIG SET announce-hostnames yes -> OK");
    client.check(r#"SENTINEL GET-MASTER-ADDR-BY-NAME named -> ["localhost", ..."#);
}
