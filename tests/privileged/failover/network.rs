//! Hosts in network namespaces of their own, on one bridge.

use std::fs::{self, File};
use std::os::fd::AsFd;
use std::process::{Child, Command};

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use crate::support::eventually;

/// No interface has it, so what is sent there is lost without a word.
const NOWHERE: &str = "02:00:00:00:00:ff";

/// It lasts as long as this process, which only sleeps.
pub struct Namespace(Child);

impl Namespace {
    fn new() -> Self {
        let namespace = Self(Command::new("unshare").args(["--net", "sleep", "86400"]).spawn().unwrap());
        let name = format!("/proc/{}/comm", namespace.0.id());
        eventually("it has been made", || fs::read_to_string(&name).unwrap() == "sleep\n");
        namespace
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--net", "--target", &self.0.id().to_string(), program]);
        command
    }

    fn ip(&self, arguments: &str) {
        assert!(self.command("ip").args(arguments.split(' ')).status().unwrap().success(), "ip {arguments}");
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

pub struct Network {
    pub hosts: Vec<Namespace>,
    _hub: Namespace,
}

pub fn address(host: usize) -> String {
    format!("192.0.2.{}", 10 + host)
}

impl Network {
    /// This thread, and those that it starts, are then at the bridge. No partition cuts them off from any host.
    pub fn enter(count: usize) -> Self {
        let hub = Namespace::new();
        ["link add hub type bridge", "address add 192.0.2.1/24 dev hub", "link set hub up"]
            .iter()
            .for_each(|step| hub.ip(step));
        let hosts: Vec<_> = (0..count).map(|_| Namespace::new()).collect();
        for (index, host) in hosts.iter().enumerate() {
            hub.ip(&format!("link add host{index} type veth peer name wire netns {}", host.0.id()));
            hub.ip(&format!("link set host{index} master hub up"));
            host.ip(&format!("address add {}/24 dev wire", address(index)));
            ["link set wire up", "link set lo up"].iter().for_each(|step| host.ip(step));
        }
        let file = File::open(format!("/proc/{}/ns/net", hub.0.id())).unwrap();
        move_into_link_name_space(file.as_fd(), Some(LinkNameSpaceType::Network)).unwrap();
        Self { hosts, _hub: hub }
    }

    pub fn cut_off(&self, host: usize) {
        self.between(host, |to| format!("neighbour replace {to} lladdr {NOWHERE} dev wire nud permanent"));
    }

    pub fn join(&self, host: usize) {
        self.between(host, |to| format!("neighbour delete {to} dev wire"));
    }

    fn between(&self, host: usize, step: impl Fn(String) -> String) {
        for other in (0..self.hosts.len()).filter(|&other| other != host) {
            self.hosts[host].ip(&step(address(other)));
            self.hosts[other].ip(&step(address(host)));
        }
    }
}
