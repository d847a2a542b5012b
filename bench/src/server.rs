//! Starting and ending the servers.

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpStream};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal};
use tempfile::TempDir;

use crate::control::{Control, Info};
use crate::wait::{self, PATIENCE};

/// Each product and its `INFO` field. Redis comes last because the others report a Redis version too.
const PRODUCTS: [(&str, &str); 3] =
    [("keelkv", "keelkv_version"), ("Valkey", "valkey_version"), ("Redis", "redis_version")];
const LOG_FILE: &str = "server.log";
const LOAD_LIMIT: Duration = Duration::from_secs(600);

/// A server's executable.
pub struct Program {
    /// The product and its version.
    pub name: String,
    path: PathBuf,
}

impl Program {
    /// Starts the program once, to ask what it is.
    pub fn identify(path: PathBuf) -> Result<Self> {
        let info = Server::start(&path, &[])?.control()?.info("server")?;
        let name = product(&info).with_context(|| format!("{} reports no version", path.display()))?;
        Ok(Self { name, path })
    }

    pub fn start(&self, flags: &[&str]) -> Result<Server> {
        Server::start(&self.path, flags)
    }

    /// Starts a server that has data to load. Returns how long it took to be ready.
    pub fn time_start(&self, flags: &[&str]) -> Result<(Server, Duration)> {
        self.time_start_in(new_folder()?, flags)
    }

    /// Ends a server, and starts another on what it saved. Returns how long that one took to be ready.
    pub fn restart(&self, old: Server, saved: Saved) -> Result<(Server, Duration)> {
        let (folder, name) = (new_folder()?, saved.name());
        fs::rename(old.folder.path().join(name), folder.path().join(name)).context("it saved no file")?;
        drop(old);
        self.time_start_in(folder, saved.flags())
    }

    fn time_start_in(&self, folder: TempDir, flags: &[&str]) -> Result<(Server, Duration)> {
        let start = Instant::now();
        Ok((Server::start_in(folder, &self.path, flags, LOAD_LIMIT)?, start.elapsed()))
    }
}

/// The form in which a server keeps its data on disk.
#[derive(Clone, Copy)]
pub enum Saved {
    Rdb,
    Aof,
}

impl Saved {
    pub fn flags(self) -> &'static [&'static str] {
        match self {
            Self::Rdb => &[],
            Self::Aof => &["--appendonly", "yes"],
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Rdb => "dump.rdb",
            Self::Aof => "appendonlydir",
        }
    }
}

/// Below those that the kernel gives to outgoing connections, one of which could take it before the server does.
pub fn free_port() -> Result<u16> {
    let mut candidates = std::iter::repeat_with(|| fastrand::u16(11_000..21_000)).take(1000);
    candidates.find(|&port| TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_err()).context("no port is free")
}

pub fn new_folder() -> Result<TempDir> {
    Ok(TempDir::with_prefix("keelkv-bench-")?)
}

fn product(info: &Info) -> Option<String> {
    PRODUCTS.iter().find_map(|(product, field)| Some(format!("{product} {}", info.text(field)?)))
}

/// A running server, which ends when this is dropped.
pub struct Server {
    process: Child,
    port: u16,
    folder: TempDir,
}

impl Server {
    fn start(path: &Path, flags: &[&str]) -> Result<Self> {
        Self::start_in(new_folder()?, path, flags, PATIENCE)
    }

    fn start_in(folder: TempDir, path: &Path, flags: &[&str], limit: Duration) -> Result<Self> {
        let log = File::create(folder.path().join(LOG_FILE))?;
        let port = free_port()?;
        let process = Command::new(path)
            .args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--save", "", "--dir"])
            .arg(folder.path())
            .args(flags)
            .stdin(Stdio::null())
            .stdout(log.try_clone()?)
            .stderr(log)
            .spawn()
            .with_context(|| format!("cannot run {}", path.display()))?;
        let mut server = Self { process, port, folder };
        server.wait_until_ready(limit).with_context(|| format!("{} did not start", path.display()))?;
        Ok(server)
    }

    /// Goes by the log and not by the port, which another process may have taken first.
    fn wait_until_ready(&mut self, limit: Duration) -> Result<()> {
        wait::until("it to accept connections", limit, || {
            ensure!(self.process.try_wait()?.is_none(), "it exited");
            Ok(self.log().contains("Ready to accept connections"))
        })
    }

    fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.path().join(LOG_FILE)).unwrap_or_default()).into_owned()
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.process)
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn connect(&self) -> Result<TcpStream> {
        let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)).context("cannot connect")?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        Ok(stream)
    }

    pub fn control(&self) -> Result<Control> {
        self.connect().map(Control::new)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let Ok(status) = self.process.wait() else { return };
        let ended_by_itself = status.signal() != Some(Signal::KILL.as_raw()) && wait::check_interrupt().is_ok();
        if ended_by_itself {
            eprint!("A server ended early ({status}). Its log:\n{}", self.log());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_product_is_not_taken_for_the_redis_it_imitates() {
        let name = |text: &str| product(&Info(text.to_owned()));
        assert_eq!(name("redis_version:7.2.4\r\nkeelkv_version:0.1.0\r\n").unwrap(), "keelkv 0.1.0");
        assert_eq!(name("# Server\r\nredis_version:8.0.6\r\n").unwrap(), "Redis 8.0.6");
        assert_eq!(name("# Server\r\n"), None);
    }
}
