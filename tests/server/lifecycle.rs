use std::fs;
use std::os::unix::net::{UnixDatagram, UnixStream};
use std::process::Command;

use rustix::process::{Pid, Signal, getsid};
use tempfile::TempDir;

use crate::support::{Client, KEELKV, PATIENCE, Server, check, eventually};

#[test]
fn every_way_to_stop_exits_with_0_and_removes_the_servers_files() {
    let ways: [fn(&Server); 4] = [
        |server| server.signal(Signal::TERM),
        |server| server.signal(Signal::INT),
        |server| server.client().check("SHUTDOWN -> (closed)"),
        |server| server.client().check("SHUTDOWN NOSAVE NOW FORCE -> (closed)"),
    ];
    for stop in ways {
        let mut server = Server::start(&["--pidfile", "pid", "--unixsocket", "socket"]);
        assert_eq!(fs::read_to_string(server.path("pid")).unwrap(), format!("{}\n", server.process_id()));
        let mut blocked = Client::new(UnixStream::connect(server.path("socket")).unwrap());
        blocked.send("BLPOP l 0");
        server.client().await_info("blocked_clients", 1);
        stop(&server);
        assert_eq!(server.wait().code(), Some(0));
        blocked.expect("(closed)");
        assert!(!server.path("pid").exists() && !server.path("socket").exists());
    }
}

#[test]
fn a_mistaken_shutdown_leaves_the_server_running() {
    check(
        "
        SHUTDOWN SAVE NOSAVE  -> -ERR syntax error
        SHUTDOWN SOON         -> -ERR syntax error
        SHUTDOWN ABORT        -> -ERR No shutdown in progress.
        PING                  -> PONG
        ",
    );
}

#[test]
fn a_hangup_leaves_the_server_running() {
    let server = Server::start(&[]);
    server.signal(Signal::HUP);
    server.client().check("PING -> PONG \n PING -> PONG");
}

/// Stops a detached server even if its test fails.
struct Daemon(Client);

impl Drop for Daemon {
    fn drop(&mut self) {
        self.0.send("SHUTDOWN");
    }
}

#[test]
fn a_daemon_detaches_and_logs_to_a_file_that_can_be_rotated() {
    let folder = TempDir::new().unwrap();
    let path = |name| folder.path().join(name);
    let flags = "--daemonize yes --port 0 --unixsocket socket --pidfile pid --logfile log";
    // This returns only once the daemon has let go of the output too.
    let launch = Command::new(KEELKV).args(flags.split(' ')).current_dir(&folder).output().unwrap();
    assert!(launch.status.success() && launch.stdout.is_empty(), "{launch:?}");

    let mut daemon = Daemon(Client::new(UnixStream::connect(path("socket")).unwrap()));
    let id = daemon.0.info("process_id").number();
    assert_eq!(fs::read_to_string(path("pid")).unwrap(), format!("{id}\n"));
    let process = Pid::from_raw(id as i32).unwrap();
    assert_eq!(getsid(Some(process)), Ok(process), "it leads a session of its own");
    assert!(fs::read_to_string(path("log")).unwrap().contains("Ready to accept connections"));

    fs::rename(path("log"), path("log.1")).unwrap();
    drop(daemon);
    eventually("the daemon stops", || !path("pid").exists());
    assert!(fs::read_to_string(path("log")).unwrap().contains("shut down"));
}

#[test]
fn a_log_file_that_cannot_be_opened_stops_start_up() {
    assert!(Server::refusal(&["--logfile", "missing/log"]).contains("missing/log: No such file or directory"));
}

#[test]
fn systemd_hears_when_the_server_is_ready_and_when_it_stops() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("notify");
    let systemd = UnixDatagram::bind(&path).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let hear = || {
        let mut message = [0; 256];
        let length = systemd.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).into_owned()
    };
    let variable = format!("NOTIFY_SOCKET={}", path.display());
    let server = Server::start_program("env", &[&variable, KEELKV, "--supervised", "auto"]);
    assert_eq!(hear(), "READY=1");
    assert_eq!(server.client().info("process_supervised").text(), "systemd");
    server.signal(Signal::TERM);
    assert_eq!(hear(), "STOPPING=1");
}

#[test]
fn help_and_version_print_and_exit() {
    let version = concat!("keelkv ", env!("CARGO_PKG_VERSION"));
    for (flag, text) in [("--help", "Usage: keelkv"), ("-h", "Usage: keelkv"), ("--version", version), ("-v", version)]
    {
        let output = Command::new(KEELKV).arg(flag).output().unwrap();
        assert!(output.status.success() && String::from_utf8_lossy(&output.stdout).contains(text), "{output:?}");
    }
}
