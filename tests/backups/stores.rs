//! A folder or an S3 server to back up to, and what tests ask of a server that does.

use std::fs;
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use jiff::Timestamp;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::support::{Folder, Server, eventually, free_port};

pub const KEYS: &str = r#"{"AWS_ACCESS_KEY_ID":"tester","AWS_SECRET_ACCESS_KEY":"right/secret+"}"#;
pub const CONTINUOUS: &[&str] = &["--backup-continuous", "yes"];

/// Either way its objects are files.
pub struct Store {
    pub root: Folder,
    pub url: String,
    pub endpoint: String,
    process: Option<Child>,
}

impl Store {
    pub fn folder() -> Self {
        let root = Folder::new();
        Self {
            url: format!("file://{}", root.path("bucket/kept").display()),
            root,
            endpoint: String::new(),
            process: None,
        }
    }

    pub fn s3() -> Self {
        let (root, url) = (Folder::new(), "s3://bucket/kept".to_owned());
        fs::create_dir(root.path("bucket")).unwrap();
        let address = format!("127.0.0.1:{}", free_port());
        let mut store = Self { root, url, endpoint: format!("http://{address}"), process: None };
        store.start();
        store
    }

    pub fn start(&mut self) {
        let address = self.endpoint.trim_start_matches("http://");
        let process = Command::new("s3s-fs")
            .args(["--host", "127.0.0.1", "--port", address.split_once(':').unwrap().1])
            .args(["--access-key", "tester", "--secret-key", "right/secret+"])
            .arg(self.root.root())
            .stdout(Stdio::null())
            .spawn();
        self.process = Some(process.expect("s3s-fs is on PATH"));
        eventually("the store listens", || TcpStream::connect(address).is_ok());
    }

    pub fn stop(&mut self) {
        if let Some(mut process) = self.process.take() {
            _ = (process.kill(), process.wait());
        }
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(self.process.as_ref().unwrap()), signal).unwrap();
    }

    /// There are always keys, so that no client looks for a cloud's metadata service.
    pub fn flags<'a>(&'a self, directive: &'a str, more: &[&'a str]) -> Vec<&'a str> {
        let access = ["--backup-endpoint", &self.endpoint, "--backup-credentials", KEYS];
        [&[directive, &self.url][..], &access, &["--admin-port", Server::ADMIN_PORT], more].concat()
    }

    pub fn server(&self, more: &[&str]) -> Server {
        Server::start(&self.flags("--backup-url", more))
    }

    /// Returns once what it holds now can be restored.
    pub fn shipping_server(&self, more: &[&str]) -> Server {
        let server = self.server(&[CONTINUOUS, more].concat());
        eventually("the log has a snapshot", || server.client().call("INFO backup").text().contains("has_snapshot:1"));
        server
    }

    pub fn restore(&self, more: &[&str]) -> Server {
        Server::start(&self.flags("--restore-from", more))
    }

    pub fn restore_to(&self, time: Timestamp) -> Server {
        self.restore(&["--restore-time", &time.to_string()])
    }

    /// What a server says that cannot restore. It must leave nothing that a later start would load.
    pub fn refusal(&self, more: &[&str]) -> String {
        let folder = Folder::new();
        let log = Server::refusal_in(&folder, &self.flags("--restore-from", more));
        assert_eq!(folder.names(), [""; 0]);
        log.lines().last().unwrap().to_owned()
    }

    /// In the order of their names.
    pub fn objects(&self, ending: &str) -> Vec<PathBuf> {
        let names = self.root.names().into_iter().filter(|name| name.starts_with("bucket/") && name.ends_with(ending));
        names.map(|name| self.root.path(&name)).collect()
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.stop();
    }
}

pub fn listing(server: &Server) -> Value {
    server.get("/v1/backups").ok()
}

/// Newest first.
pub fn complete_names(server: &Server) -> Vec<String> {
    let backups = listing(server)["backups"].as_array().unwrap().clone();
    backups.iter().filter(|it| it["state"] == "complete").map(|it| it["name"].as_str().unwrap().to_owned()).collect()
}

pub fn await_end(server: &Server, name: &str) -> Value {
    let find = || listing(server)["backups"].as_array().unwrap().iter().find(|it| it["name"] == name).unwrap().clone();
    eventually("the backup ends", || find()["state"] != "running");
    find()
}

#[track_caller]
pub fn back_up(server: &Server, name: &str) -> Value {
    server.client().call(&format!("BACKUP CREATE {name}")).items();
    let backup = await_end(server, name);
    assert_eq!(backup["state"], "complete", "{backup}");
    backup
}

pub fn time_of(value: &Value) -> Timestamp {
    value.as_str().unwrap().parse().unwrap()
}

/// Until the present moment can be restored, which it returns.
pub fn await_shipped(server: &Server) -> Timestamp {
    let now = Timestamp::now();
    let covers = |window: &Value| window["from"] != window["to"] && time_of(&window["to"]) >= now;
    eventually("the log is shipped", || listing(server)["windows"].as_array().unwrap().iter().any(covers));
    now
}

#[track_caller]
pub fn assert_says(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "{part:?} is not in {text:?}"));
}
