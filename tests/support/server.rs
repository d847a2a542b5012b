//! A server process that lasts as long as a test.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};
use tempfile::NamedTempFile;

use super::http::{Request, Response};
use super::{Client, Folder, eventually, free_port};

pub const KEELKV: &str = env!("CARGO_BIN_EXE_keelkv");

const READY: &str = "Ready to accept connections";

pub struct Server {
    pub port: u16,
    /// Listened on only if a flag has [`ADMIN_PORT`](Self::ADMIN_PORT).
    pub admin_port: u16,
    pub folder: Folder,
    process: Child,
    program: OsString,
    variables: Vec<(String, String)>,
    arguments: Vec<String>,
    /// Outside the folder, so that it holds only what the server puts there.
    output: NamedTempFile,
}

impl Server {
    /// As a flag's value, this stands for the server's [`port`](Self::port).
    pub const FREE_PORT: &str = "<port>";
    /// Likewise for its [`admin_port`](Self::admin_port).
    pub const ADMIN_PORT: &str = "<admin-port>";

    pub fn start(arguments: &[&str]) -> Self {
        Self::start_program(KEELKV, arguments)
    }

    pub fn start_admin(arguments: &[&str]) -> Self {
        Self::start_admin_with(&[], arguments)
    }

    /// With the admin API on, and these variables added to its environment.
    pub fn start_admin_with(variables: &[(&str, &str)], arguments: &[&str]) -> Self {
        let variables: Vec<_> = variables.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())).collect();
        let arguments = [arguments, &["--admin-port", Self::ADMIN_PORT]].concat();
        Self::spawn_until(READY, &Folder::new(), KEELKV.as_ref(), &variables, &arguments)
    }

    pub fn start_in(folder: &Folder, arguments: &[&str]) -> Self {
        Self::start_program_in(folder, KEELKV, arguments)
    }

    /// `arguments` may start with a file's name.
    pub fn start_program(program: impl AsRef<OsStr>, arguments: &[&str]) -> Self {
        Self::start_program_in(&Folder::new(), program, arguments)
    }

    pub fn start_program_in(folder: &Folder, program: impl AsRef<OsStr>, arguments: &[&str]) -> Self {
        Self::spawn_until(READY, folder, program.as_ref(), &[], arguments)
    }

    /// For a program that logs `text` once it listens.
    pub fn start_program_until(text: &str, folder: &Folder, program: impl AsRef<OsStr>, arguments: &[&str]) -> Self {
        Self::spawn_until(text, folder, program.as_ref(), &[], arguments)
    }

    /// Returns once it listens and has begun to load, without waiting for the end of that.
    pub fn start_loading(folder: &Folder, arguments: &[&str]) -> Self {
        Self::spawn_until("Loading ", folder, KEELKV.as_ref(), &[], arguments)
    }

    /// What a server that cannot start says.
    pub fn refusal(arguments: &[&str]) -> String {
        Self::refusal_in(&Folder::new(), arguments)
    }

    pub fn refusal_in(folder: &Folder, arguments: &[&str]) -> String {
        let mut server = Self::spawn(folder, KEELKV.as_ref(), &[], arguments, (free_port(), free_port()));
        assert!(!server.logs_before_exit(READY), "the server has started");
        assert_eq!(server.wait().code(), Some(1));
        server.log()
    }

    fn spawn_until(
        text: &str,
        folder: &Folder,
        program: &OsStr,
        variables: &[(String, String)],
        arguments: &[&str],
    ) -> Self {
        Self::spawn(folder, program, variables, arguments, (free_port(), free_port())).once_it_logs(text)
    }

    fn once_it_logs(mut self, text: &str) -> Self {
        assert!(self.logs_before_exit(text), "the server has exited: {}", self.wait());
        self
    }

    fn spawn(
        folder: &Folder,
        program: &OsStr,
        variables: &[(String, String)],
        arguments: &[&str],
        (port, admin_port): (u16, u16),
    ) -> Self {
        let with_ports = |flag: &&str| {
            flag.replace(Self::FREE_PORT, &port.to_string()).replace(Self::ADMIN_PORT, &admin_port.to_string())
        };
        let output = NamedTempFile::new().unwrap();
        let (file, flags) = arguments.split_at(arguments.iter().take_while(|word| !word.starts_with("--")).count());
        let process = Command::new(program)
            .args(file)
            .args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--enable-debug-command", "local"])
            .args(flags.iter().map(with_ports))
            .envs(variables.iter().cloned())
            .current_dir(folder.root())
            .stdin(Stdio::null())
            .stdout(output.as_file().try_clone().unwrap())
            .stderr(output.as_file().try_clone().unwrap())
            .spawn()
            .unwrap();
        let arguments = arguments.iter().map(|&word| word.to_owned()).collect();
        let (program, variables) = (program.to_owned(), variables.to_vec());
        Self { port, admin_port, folder: folder.clone(), process, program, variables, arguments, output }
    }

    fn logs_before_exit(&mut self, text: &str) -> bool {
        eventually("the server starts", || self.has_exited() || self.log().contains(text));
        !self.has_exited()
    }

    fn has_exited(&mut self) -> bool {
        self.process.try_wait().unwrap().is_some()
    }

    /// Neither ended nor frozen by a signal.
    pub fn is_running(&self) -> bool {
        let changes = WaitIdOptions::EXITED | WaitIdOptions::STOPPED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        matches!(waitid(WaitId::Pid(Pid::from_child(&self.process)), changes), Ok(None))
    }

    pub fn client(&self) -> Client {
        Client::new(TcpStream::connect(("127.0.0.1", self.port)).unwrap())
    }

    /// For the admin API.
    pub fn request(&self, method: &str, path: impl AsRef<[u8]>) -> Request {
        Request::new(([127, 0, 0, 1], self.admin_port), method, path)
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Response {
        self.request("GET", path).send()
    }

    pub fn process_id(&self) -> u32 {
        self.process.id()
    }

    /// A file in the server's working directory.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path(name)
    }

    /// Since it last started.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.output).unwrap()).into_owned()
    }

    #[track_caller]
    pub fn await_log(&self, text: &str) {
        eventually(&format!("the log says {text}"), || self.log().contains(text));
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually("the server exits", || self.has_exited());
        self.process.wait().unwrap()
    }

    /// As a supervisor would.
    #[track_caller]
    pub fn stop(&mut self) {
        self.signal(Signal::TERM);
        assert_eq!(self.wait().code(), Some(0));
    }

    /// `kill -9`
    pub fn kill(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }

    /// [Kills](Self::kill) it if it still runs, and starts it as before in the same folder, on another port.
    pub fn restart(&mut self) {
        let arguments = self.arguments.clone();
        self.restart_with(&arguments.iter().map(String::as_str).collect::<Vec<_>>());
    }

    /// The same, on the ports that it had.
    pub fn restart_in_place(&mut self) {
        self.kill();
        let arguments: Vec<_> = self.arguments.iter().map(String::as_str).collect();
        let ports = (self.port, self.admin_port);
        *self = Self::spawn(&self.folder, &self.program, &self.variables, &arguments, ports).once_it_logs(READY);
    }

    pub fn restart_with(&mut self, arguments: &[&str]) {
        self.kill();
        *self = Self::spawn_until(READY, &self.folder, &self.program, &self.variables, arguments);
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}
