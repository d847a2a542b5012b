//! The nodes and their clients together, and the passing of time.

use keelkv_topology::cluster::{NodeId, SLOT_COUNT, Slot, TICK_PERIOD_MS};

use super::data::Data;
use super::ledger::{Ledger, TWO_SERVERS};
use super::orders::Reshard;
use super::outside::{Message, Outside, ip};
use super::server::{Disk, Server};
use crate::network::{Event, Host, Network};

const WRITE_PERIOD_MS: u64 = 40;

/// A rule that is turned off, to show that its check can fail.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Flaw {
    IgnoresPause,
    ServesOffered,
    NeverYields,
}

#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub shards: usize,
    /// In all. Those past the shards' primaries are dealt out as replicas.
    pub members: usize,
    /// Nodes that have met nobody yet.
    pub spares: usize,
    pub node_timeout_ms: u64,
    pub switchover_timeout_ms: u64,
    pub has_names: bool,
    pub announces_ips: bool,
    pub requires_full_coverage: bool,
    pub may_change_shard: bool,
    pub flaw: Option<Flaw>,
}

impl Layout {
    /// With the default directives, and names.
    pub fn new(shards: usize, members: usize) -> Self {
        Self {
            shards,
            members,
            spares: 0,
            node_timeout_ms: 15_000,
            switchover_timeout_ms: 5000,
            has_names: true,
            announces_ips: false,
            requires_full_coverage: true,
            may_change_shard: true,
            flaw: None,
        }
    }
}

#[derive(Default)]
struct Process {
    has_crashed: bool,
    /// When it starts or goes on, if it is stopped or frozen.
    resumes_ms: Option<u64>,
    /// What has come during a freeze.
    inbox: Vec<Event<Message>>,
    /// Of its cluster, when the rules were last checked.
    audited_version: Option<u64>,
}

pub struct World {
    pub layout: Layout,
    pub outside: Outside,
    pub servers: Vec<Server>,
    /// The slots that clients write to.
    pub probes: Vec<Slot>,
    /// Whether each host has been asked to join, and has not been retired.
    pub is_member: Vec<bool>,
    pub retired: Option<Host>,
    pub reshard: Reshard,
    processes: Vec<Process>,
}

impl World {
    /// `record` gives each host's first `nodes.conf`, from every host's id.
    pub fn new(layout: Layout, seed: u64, is_traced: bool, record: impl Fn(Host, &[NodeId]) -> String) -> Self {
        let (hosts, mut random) = (layout.members + layout.spares, fastrand::Rng::with_seed(seed));
        let ips: Vec<_> = (0..hosts).map(ip).collect();
        let mut outside = Outside {
            network: Network::new(hosts, random.fork()),
            ids: (0..hosts).map(|_| NodeId::draw(&mut random)).collect(),
            random,
            ledger: Ledger::default(),
            trace: is_traced.then(Vec::new),
            old_ips: ips.clone(),
            ips,
            names_lag_until_ms: 0,
            garbles: false,
            lives: vec![0; hosts],
        };
        outside.note(0, format_args!("{layout:?}"));
        let start = |host| {
            outside.network.schedule(outside.random.u64(..TICK_PERIOD_MS), host, Event::Tick(0));
            let disk = Disk { record: record(host, &outside.ids), fails_until_ms: 0 };
            Server::start(host, &layout, disk, Data::default(), &mut outside)
        };
        let servers = (0..hosts).map(start).collect();
        let probes = (0..SLOT_COUNT as Slot).step_by(SLOT_COUNT / (4 * layout.shards)).collect();
        let is_member = (0..hosts).map(|host| host < layout.members).collect();
        let processes = (0..hosts).map(|_| Process::default()).collect();
        Self { layout, outside, servers, probes, is_member, retired: None, reshard: Reshard::default(), processes }
    }

    pub fn hosts(&self) -> usize {
        self.servers.len()
    }

    pub fn members(&self) -> impl Iterator<Item = Host> + Clone {
        (0..self.hosts()).filter(|&host| self.is_member[host])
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

    /// Returns how long it took to come about, if that was within `limit_ms`.
    pub fn run_until(&mut self, limit_ms: u64, is_done: impl Fn(&Self) -> bool) -> Option<u64> {
        let start_ms = self.outside.now_ms();
        while !is_done(self) && self.outside.now_ms() < start_ms + limit_ms {
            self.run_for(TICK_PERIOD_MS);
        }
        is_done(self).then(|| self.outside.now_ms() - start_ms)
    }

    /// One turn of a node's loop, unless it is stopped or frozen.
    pub fn turn<T>(&mut self, host: Host, work: impl FnOnce(&mut Server, &mut Outside) -> T) -> Option<T> {
        if !self.is_active(host) {
            return None;
        }
        let (server, outside) = (&mut self.servers[host], &mut self.outside);
        server.observe(outside);
        let result = work(server, outside);
        server.carry_out(outside);
        self.audit(host);
        Some(result)
    }

    fn deliver(&mut self, host: Host, event: Event<Message>) {
        let (process, network) = (&mut self.processes[host], &mut self.outside.network);
        match event {
            Event::Arrival(socket, _) if process.has_crashed => network.close(socket),
            Event::Tick(life) if life != self.outside.lives[host] => {}
            event if process.resumes_ms.is_some() => process.inbox.push(event),
            Event::Arrival(socket, _) if !network.is_open(socket) => {}
            Event::Arrival(socket, message) => {
                self.turn(host, |server, outside| server.receive(socket, *message, outside));
            }
            tick @ Event::Tick(_) => {
                network.schedule(network.now_ms + TICK_PERIOD_MS, host, tick);
                self.turn(host, Server::tick);
            }
        }
    }

    /// Clients may believe anything, so every node that claims the slot is tried.
    fn write(&mut self) {
        let slot = self.probes[self.outside.random.usize(..self.probes.len())];
        for host in 0..self.hosts() {
            if self.servers[host].cluster.me().slots.contains(slot) {
                self.turn(host, |server, outside| server.serves(slot, outside).then(|| server.write(slot, outside)));
            }
        }
    }

    pub fn servers_of(&self, slot: Slot) -> impl Iterator<Item = Host> {
        (0..self.hosts()).filter(move |&host| self.is_active(host) && self.servers[host].serves(slot, &self.outside))
    }

    fn audit(&mut self, host: Host) {
        let cluster = &self.servers[host].cluster;
        let (me, version) = (cluster.me(), Some(cluster.version()));
        if std::mem::replace(&mut self.processes[host].audited_version, version) == version || !me.is_voter() {
            return;
        }
        if cluster.is_stored() {
            self.outside.ledger.note_claim(host, me.config_epoch, &me.slots);
        }
        let mut own = self.probes.iter().filter(|&&slot| self.outside.ledger.is_lossless && me.slots.contains(slot));
        if let Some(&slot) = own.find(|&&slot| self.servers_of(slot).count() > 1) {
            let hosts: Vec<_> = self.servers_of(slot).collect();
            self.outside.ledger.fail(format!("{TWO_SERVERS}: {hosts:?}, slot {slot}"));
        }
    }

    /// `kill -9`. It starts again from its disk, with its data as it then is.
    pub fn crash(&mut self, host: Host, for_ms: u64) {
        let resumes_ms = Some(self.outside.now_ms().saturating_add(for_ms));
        self.processes[host] = Process { has_crashed: true, resumes_ms, ..Process::default() };
        self.outside.lives[host] += 1;
        self.outside.network.close_all(host);
    }

    pub fn freeze(&mut self, host: Host, for_ms: u64) {
        self.processes[host].resumes_ms = Some(self.outside.now_ms() + for_ms);
    }

    fn resume_if_due(&mut self, host: Host) {
        let (process, outside) = (&mut self.processes[host], &mut self.outside);
        if process.resumes_ms.take_if(|at_ms| *at_ms <= outside.now_ms()).is_none() {
            return;
        }
        if std::mem::take(&mut process.has_crashed) {
            outside.note(host, format_args!("starts"));
            process.inbox.push(Event::Tick(outside.lives[host]));
            let server = &mut self.servers[host];
            *server = Server::start(host, &self.layout, server.disk.clone(), server.data.clone(), outside);
            if server.data.offset > 0 && outside.random.bool() {
                server.loads_until_ms = outside.now_ms() + outside.random.u64(..1500);
            }
        }
        std::mem::take(&mut process.inbox).into_iter().for_each(|event| self.deliver(host, event));
    }
}
