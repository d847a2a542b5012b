//! A server process that lasts as long as a test.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};

use tempfile::TempDir;

use super::{Client, eventually};

pub const KEELKV: &str = env!("CARGO_BIN_EXE_keelkv");

pub struct Server {
    pub port: u16,
    process: Child,
    folder: TempDir,
}

impl Server {
    pub fn start(arguments: &[&str]) -> Self {
        Self::start_program(KEELKV, arguments)
    }

    /// `arguments` may start with a file's name.
    pub fn start_program(program: impl AsRef<OsStr>, arguments: &[&str]) -> Self {
        loop {
            let mut server = Self::spawn(&program, arguments);
            let mut has_exited = false;
            eventually("the server starts", || {
                has_exited = server.process.try_wait().unwrap().is_some();
                has_exited || server.log().contains("Ready to accept connections")
            });
            if !has_exited {
                return server;
            }
            // Another test can take the port between its being found free and being bound.
            assert!(server.log().contains("Address already in use"), "{}", server.log());
        }
    }

    /// What a server that cannot start says.
    pub fn refusal(arguments: &[&str]) -> String {
        let mut server = Self::spawn(KEELKV, arguments);
        assert_eq!(server.wait().code(), Some(1));
        server.log()
    }

    fn spawn(program: impl AsRef<OsStr>, arguments: &[&str]) -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let folder = TempDir::new().unwrap();
        let log = File::create(folder.path().join("output")).unwrap();
        let (file, flags) = arguments.split_at(arguments.iter().take_while(|word| !word.starts_with("--")).count());
        let process = Command::new(program)
            .args(file)
            .args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--enable-debug-command", "local"])
            .args(flags)
            .current_dir(folder.path())
            .stdin(Stdio::null())
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn()
            .unwrap();
        Self { port, process, folder }
    }

    pub fn client(&self) -> Client {
        Client::new(TcpStream::connect(("127.0.0.1", self.port)).unwrap())
    }

    pub fn process_id(&self) -> u32 {
        self.process.id()
    }

    /// A file in the server's working directory.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.path("output")).unwrap()).into_owned()
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually("the server exits", || self.process.try_wait().unwrap().is_some());
        self.process.wait().unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}
