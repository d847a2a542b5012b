//! Three hosts, each with a member and a Sentinel.

use std::fs::{self, File};
use std::process::Child;
use std::time::Duration;

use redis::{Connection, FromRedisValue, RedisResult};
use rustix::process::{Pid, Signal, kill_process};

use super::network::{Network, address};
use crate::support::{Folder, eventually};

pub const HOSTS: usize = 3;
pub const MEMBER: u16 = 6379;
pub const SENTINEL: u16 = 26379;
const TIMEOUT: Duration = Duration::from_millis(500);

pub fn connect(host: usize, port: u16) -> RedisResult<Connection> {
    let info: redis::ConnectionInfo = redis::IntoConnectionInfo::into_connection_info((address(host), port))?;
    let settings = info.redis_settings().clone().set_skip_set_lib_name();
    let connection = redis::Client::open(info.set_redis_settings(settings))?.get_connection_with_timeout(TIMEOUT)?;
    connection.set_read_timeout(Some(TIMEOUT)).map(|()| connection)
}

pub fn ask<T: FromRedisValue>(host: usize, port: u16, request: &str) -> RedisResult<T> {
    let mut words = request.split(' ');
    redis::cmd(words.next().unwrap()).arg(words.collect::<Vec<_>>()).query(&mut connect(host, port)?)
}

/// As one Sentinel sees it.
pub fn primary(sentinel: usize) -> Option<usize> {
    let (named, _): (String, u16) = ask(sentinel, SENTINEL, "SENTINEL GET-MASTER-ADDR-BY-NAME main").ok()?;
    (0..HOSTS).find(|&host| address(host) == named)
}

struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

pub struct Site {
    members: Vec<Option<Process>>,
    _sentinels: Vec<Process>,
    pub network: Network,
    program: String,
    folders: Vec<Folder>,
}

impl Site {
    /// `directives` are for every member.
    pub fn start(program: &str, directives: &str) -> Self {
        let folder = |host: usize| {
            let common = format!("bind {}\nprotected-mode no\n", address(host));
            let role = if host == 0 { String::new() } else { format!("replicaof {} {MEMBER}\n", address(0)) };
            let member = "appendonly yes\nappendfsync always\nsave \"\"\nrepl-diskless-sync-delay 0\n";
            let sentinel = "sentinel down-after-milliseconds main 1000\nsentinel failover-timeout main 3000\n";
            Folder::with_files([
                ("member.conf", format!("{common}{role}{member}{directives}")),
                ("sentinel.conf", format!("{common}sentinel monitor main {} {MEMBER} 2\n{sentinel}", address(0))),
            ])
        };
        let (network, folders) = (Network::enter(HOSTS), (0..HOSTS).map(folder).collect());
        let mut site =
            Self { members: Vec::new(), _sentinels: Vec::new(), network, program: program.to_owned(), folders };
        site.members = (0..HOSTS).map(|host| Some(site.spawn(host, "member", &[]))).collect();
        eventually("the replicas are online", || has_both_replicas(0));
        site._sentinels = (0..HOSTS).map(|host| site.spawn(host, "sentinel", &["--sentinel"])).collect();
        site
    }

    fn spawn(&self, host: usize, role: &str, flags: &[&str]) -> Process {
        let (folder, mut command) = (&self.folders[host], self.network.hosts[host].command(&self.program));
        let log = File::options().append(true).create(true).open(folder.path(&format!("{role}.log"))).unwrap();
        command.arg(folder.path(&format!("{role}.conf"))).args(flags).current_dir(folder.root());
        Process(command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap())
    }

    pub fn kill(&mut self, host: usize) {
        self.members[host] = None;
    }

    pub fn restart(&mut self, host: usize) {
        self.members[host] = Some(self.spawn(host, "member", &[]));
    }

    pub fn signal(&self, host: usize, signal: Signal) {
        kill_process(Pid::from_child(&self.members[host].as_ref().unwrap().0), signal).unwrap();
    }

    /// Waits until all agree on a primary and see nothing amiss, and returns it.
    pub fn settle(&self) -> usize {
        let is_content = |sentinel| {
            let lists = ["MASTERS", "REPLICAS main", "SENTINELS main"].map(|list| {
                ask::<Vec<Vec<String>>>(sentinel, SENTINEL, &format!("SENTINEL {list}")).unwrap_or_default()
            });
            let is_amiss = |word: &String| {
                ["s_down", "o_down", "failover_in", "disconnected"].iter().any(|flag| word.contains(flag))
                    || word == "err"
            };
            lists.each_ref().map(Vec::len) == [1, 2, 2] && !lists.iter().flatten().flatten().any(is_amiss)
        };
        let mut agreed = None;
        eventually("the site settles", || {
            std::thread::sleep(Duration::from_millis(50));
            agreed = primary(0).filter(|&host| (1..HOSTS).all(|sentinel| primary(sentinel) == Some(host)));
            agreed.is_some_and(has_both_replicas) && (0..HOSTS).all(is_content)
        });
        agreed.unwrap()
    }
}

fn has_both_replicas(host: usize) -> bool {
    let info = ask::<String>(host, MEMBER, "INFO replication").unwrap_or_default();
    let is_settled =
        !info.contains("quorum_state") || (info.contains("quorum_state:leading") && !info.contains("voter=0"));
    info.contains("role:master") && info.matches("state=online").count() == 2 && is_settled
}

impl Drop for Site {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            return;
        }
        for path in self.folders.iter().flat_map(|folder| ["member.log", "sentinel.log"].map(|name| folder.path(name)))
        {
            let log = fs::read_to_string(&path).unwrap_or_default();
            let lines: Vec<_> = log.lines().collect();
            eprintln!("{path:?}:\n{}\n", lines[lines.len().saturating_sub(30)..].join("\n"));
        }
    }
}
