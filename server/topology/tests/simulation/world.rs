//! The servers, Sentinels and clients together, and what can be done to them.

use std::fmt::Arguments;

use keelkv_topology::sentinel::{Record, Rules, WatchRecord};

use crate::ledger::Ledger;
use crate::network::{Event, Host, MOST_HOSTS, Message, Network, address};
use crate::server::{Config, Disk, Server, Storage, TICK_MS};
use crate::watcher::{NAME, Watcher};

/// Between one client's writes.
const WRITE_PERIOD_MS: u64 = 100;

#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub servers: usize,
    pub sentinels: usize,
    /// 0 for `durability async`.
    pub voters: usize,
    pub storage: Storage,
    pub fences: bool,
}

/// All that a process can reach.
pub struct Outside {
    pub network: Network,
    pub random: fastrand::Rng,
    pub ledger: Ledger,
    pub trace: Option<Vec<String>>,
    /// When each server last acknowledged a write.
    pub acknowledged_ms: [u64; MOST_HOSTS],
}

impl Outside {
    pub fn now_ms(&self) -> u64 {
        self.network.now_ms
    }

    pub fn draw(&mut self) -> u64 {
        self.random.u64(1..)
    }

    pub fn count(&mut self, name: &'static str) {
        self.ledger.counts.add(name, 1);
    }

    pub fn note(&mut self, host: Host, text: Arguments) {
        if let Some(trace) = self.trace.as_mut().filter(|_| self.ledger.violation.is_none()) {
            trace.push(format!("{:>6} ms  {host}  {text}", self.network.now_ms));
        }
    }
}

#[derive(Default)]
struct Process {
    life: u64,
    is_running: bool,
    /// When it starts or goes on, if it is stopped or paused.
    resumes_ms: Option<u64>,
    /// What has come during a pause.
    inbox: Vec<Event>,
}

pub struct World {
    pub layout: Layout,
    pub outside: Outside,
    pub servers: Vec<Server>,
    pub watchers: Vec<Watcher>,
    pub is_writing: bool,
    processes: Vec<Process>,
    /// Where each client writes. It asks a Sentinel only when it is refused.
    clients: [Host; 2],
    writes: u64,
}

impl World {
    pub fn new(layout: Layout, mut random: fastrand::Rng, is_traced: bool) -> Self {
        let (network, trace) = (Network::new(MOST_HOSTS, random.fork()), is_traced.then(Vec::new));
        let mut outside = Outside { network, random, ledger: Ledger::default(), trace, acknowledged_ms: [0; _] };
        let hosts = layout.servers + layout.sentinels;
        let servers = (0..layout.servers).map(|host| first_server(host, layout, &mut outside)).collect();
        let watchers = (layout.servers..hosts).map(|host| first_watcher(host, layout, &mut outside)).collect();
        (0..hosts).for_each(|host| outside.network.schedule(0, host, Event::Tick(0)));
        let processes = (0..hosts).map(|_| Process { is_running: true, ..Process::default() }).collect();
        Self { layout, outside, servers, watchers, is_writing: true, processes, clients: [0; 2], writes: 0 }
    }

    pub fn hosts(&self) -> usize {
        self.processes.len()
    }

    pub fn is_active(&self, host: Host) -> bool {
        self.processes[host].resumes_ms.is_none()
    }

    pub fn run_for(&mut self, duration_ms: u64) {
        let end_ms = self.outside.now_ms() + duration_ms;
        while self.outside.now_ms() < end_ms {
            let until_ms = end_ms.min(self.outside.now_ms() + self.outside.random.u64(1..=WRITE_PERIOD_MS));
            while let Some((host, event)) = self.outside.network.next_event(until_ms) {
                self.deliver(host, event);
            }
            (0..self.hosts()).for_each(|host| self.resume_if_due(host));
            self.write();
        }
    }

    /// Returns whether it came about within `limit_ms`.
    pub fn run_until(&mut self, limit_ms: u64, is_done: impl Fn(&Self) -> bool) -> bool {
        let end_ms = self.outside.now_ms() + limit_ms;
        while !is_done(self) && self.outside.now_ms() < end_ms {
            self.run_for(50);
        }
        is_done(self)
    }

    fn deliver(&mut self, host: Host, event: Event) {
        let (process, outside) = (&mut self.processes[host], &mut self.outside);
        let watcher = host.checked_sub(self.layout.servers).map(|index| &mut self.watchers[index]);
        match event {
            Event::Arrival(socket, _) if !process.is_running => outside.network.close(socket),
            Event::Tick(life) if life != process.life => {}
            event if process.resumes_ms.is_some() => process.inbox.push(event),
            Event::Arrival(socket, _) if !outside.network.is_open(socket) => {}
            Event::Arrival(socket, message) => {
                let message = *message;
                if matches!(message, Message::Closed) {
                    outside.network.close(socket);
                }
                match watcher {
                    Some(watcher) => watcher.receive(socket, message, outside),
                    None => {
                        self.servers[host].receive(socket, message, outside);
                        self.servers[host].turn(outside);
                    }
                }
            }
            tick @ Event::Tick(_) => {
                let period_ms = watcher.as_ref().map_or(TICK_MS, |watcher| watcher.sentinel.tick_period_ms());
                outside.network.schedule(outside.now_ms() + period_ms, host, tick);
                match watcher {
                    Some(watcher) => watcher.tick(outside),
                    None => self.servers[host].turn(outside),
                }
            }
        }
    }

    fn write(&mut self) {
        let client = self.outside.random.usize(..self.clients.len());
        let host = self.clients[client];
        self.writes += 1;
        if self.is_writing && !(self.is_active(host) && self.servers[host].write(self.writes, &mut self.outside)) {
            self.clients[client] = self.watchers[self.outside.random.usize(..self.watchers.len())].primary();
        } else if client == 0 {
            // One client keeps up with the Sentinels, so that two primaries can be written to at once.
            self.clients[client] = self.watchers[0].primary();
        }
    }

    /// `kill -9`, with the loss of all that is not synced.
    pub fn crash(&mut self, host: Host, for_ms: u64) {
        let (life, resumes_ms) = (self.processes[host].life + 1, self.outside.now_ms().saturating_add(for_ms));
        self.processes[host] = Process { life, resumes_ms: Some(resumes_ms), ..Process::default() };
        self.outside.network.close_all(host);
    }

    pub fn pause(&mut self, host: Host, for_ms: u64) {
        self.processes[host].resumes_ms = Some(self.outside.now_ms() + for_ms);
    }

    fn resume_if_due(&mut self, host: Host) {
        let (process, outside) = (&mut self.processes[host], &mut self.outside);
        if process.resumes_ms.take_if(|at_ms| *at_ms <= outside.now_ms()).is_none() {
            return;
        }
        if !std::mem::replace(&mut process.is_running, true) {
            process.inbox.push(Event::Tick(process.life));
            match host.checked_sub(self.layout.servers).map(|index| &mut self.watchers[index]) {
                Some(watcher) => *watcher = Watcher::start(host, watcher.disk.clone(), self.layout.fences, outside),
                None => self.servers[host] = Server::start(host, self.servers[host].disk.clone(), outside),
            }
        }
        std::mem::take(&mut process.inbox).into_iter().for_each(|event| self.deliver(host, event));
    }

    /// The primary, if every Sentinel names it, and every server that runs has its writes and follows it.
    pub fn settled_primary(&self) -> Option<Host> {
        let host = self.watchers[0].primary();
        let primary = &self.servers[host];
        let follows = |other: Host| {
            let server = &self.servers[other];
            server.linked_primary() == Some(host) && server.member.is_intact() && !server.is_paused()
        };
        let is_settled = self.watchers.iter().all(|watcher| watcher.primary() == host)
            && self.is_active(host)
            && !primary.is_replica()
            && !primary.is_paused()
            && self.outside.acknowledged_ms[host] + 500 > self.outside.now_ms().max(500)
            && (0..self.layout.servers).all(|other| other == host || !self.is_active(other) || follows(other));
        is_settled.then_some(host)
    }
}

fn first_server(host: Host, layout: Layout, outside: &mut Outside) -> Server {
    let config = Config {
        primary: (host > 0).then_some(0),
        wanted_voters: layout.voters,
        backlog_records: [5, 50, 5000][outside.random.usize(..3)],
        loads_in_place: outside.random.u8(..4) == 0,
        is_unguarded: !layout.fences,
    };
    let most_sync_ms = [2, 20, 300][outside.random.usize(..3)];
    Server::start(host, Disk::new(config, layout.storage, most_sync_ms), outside)
}

fn first_watcher(host: Host, layout: Layout, outside: &mut Outside) -> Watcher {
    let id = |host: Host| format!("sentinel{host}");
    let quorum = layout.sentinels as u64 / 2 + 1;
    let watch = WatchRecord {
        name: NAME.to_owned(),
        primary: address(0),
        rules: Rules { quorum, down_after_ms: 1000, failover_timeout_ms: 5000, ..Rules::default() },
        replicas: (1..layout.servers).map(address).collect(),
        peers: (layout.servers..layout.servers + layout.sentinels).map(|peer| (address(peer), id(peer))).collect(),
        ..WatchRecord::default()
    };
    Watcher::start(host, Record { id: id(host), epoch: 0, watches: vec![watch] }, layout.fences, outside)
}
