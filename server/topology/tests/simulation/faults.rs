//! What goes wrong, and what people do meanwhile.

use crate::network::Host;
use crate::server::Storage;
use crate::world::World;

pub const LONGEST_FAULT_MS: u64 = 4000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Crash,
    CleanStop,
    EmptyDisk,
    LostData,
    Death,
    PowerCut,
    Pause,
    Isolation,
    Partition,
    OneWayPartition,
    Switchover,
    Resize,
    ModeChange,
}

use Fault::*;

pub const NETWORK_FAULTS: [Fault; 5] = [Pause, Isolation, Partition, OneWayPartition, Switchover];
pub const PROCESS_FAULTS: [Fault; 8] = [Crash, Crash, CleanStop, EmptyDisk, LostData, Death, PowerCut, Resize];

impl World {
    pub fn inflict(&mut self, fault: Fault) {
        let (hosts, random) = (self.hosts(), &mut self.outside.random);
        let for_ms = if random.bool() { random.u64(1..300) } else { random.u64(1..LONGEST_FAULT_MS) };
        let primary = self.watchers[random.usize(..self.watchers.len())].primary();
        let server = if random.bool() { primary } else { random.usize(..self.layout.servers) };
        let host = if random.u8(..4) == 0 { random.usize(..hosts) } else { server };
        let host = if matches!(fault, Crash | Pause | Isolation) { host } else { server };
        if !self.is_active(host) || (self.is_fatal(fault, host) && self.outside.random.u8(..10) > 0) {
            return;
        }
        self.outside.note(host, format_args!("FAULT {fault:?} for {for_ms} ms"));
        self.outside.count("faults");
        match fault {
            Crash => self.crash(host, for_ms),
            CleanStop => {
                self.servers[host].shut_down();
                self.crash(host, for_ms);
            }
            EmptyDisk => {
                self.servers[host].disk.wipe();
                self.outside.ledger.known_groups.remove(&host);
                self.crash(host, for_ms);
            }
            LostData => {
                self.servers[host].disk.lose_data();
                self.crash(host, for_ms);
            }
            Death => self.kill_for_good(host),
            PowerCut => self.cut_power(),
            Pause => self.pause(host, for_ms),
            Isolation => self.outside.network.isolate(host, for_ms),
            Partition | OneWayPartition => self.partition(fault == Partition, for_ms),
            Switchover => self.switch_over(),
            Resize if self.servers[primary].config.wanted_voters == 0 => {}
            Resize => self.servers[primary].config.wanted_voters = self.outside.random.usize(3..=self.layout.servers),
            ModeChange => {
                let config = &mut self.servers[primary].config;
                config.wanted_voters = if config.wanted_voters == 0 { 3 } else { 0 };
            }
        }
    }

    /// Whether it could leave too few voters, which ends a run's interest, and so is made rare.
    fn is_fatal(&self, fault: Fault, host: Host) -> bool {
        let is_unsynced = self.layout.storage == Storage::Saves;
        let is_whole = |host: Host| self.servers[host].member.is_intact() && self.servers[host].offset() > 0;
        let charter = self.servers[host.min(self.layout.servers - 1)].member.charter();
        let is_sound = |&&voter: &&u64| {
            let is_it = |other: Host| other != host && self.servers[other].member.pledge().member == voter;
            (0..self.layout.servers).any(|other| is_it(other) && self.is_active(other) && is_whole(other))
        };
        let leaves_too_few = charter.is_on() && charter.voters.iter().filter(is_sound).count() < charter.majority();
        match fault {
            PowerCut => is_unsynced,
            Crash => is_unsynced && host < self.layout.servers && leaves_too_few,
            EmptyDisk | LostData | Death => leaves_too_few,
            _ => false,
        }
    }

    /// Only one, and only if a spare can take its place.
    fn kill_for_good(&mut self, host: Host) {
        if self.layout.servers > 3 && self.outside.ledger.counts.of("deaths") == 0 {
            self.outside.count("deaths");
            self.crash(host, u64::MAX);
        }
    }

    fn cut_power(&mut self) {
        self.outside.count("power cuts");
        for host in 0..self.hosts() {
            if self.is_active(host) {
                let for_ms = self.outside.random.u64(1..LONGEST_FAULT_MS);
                self.crash(host, for_ms);
            }
        }
    }

    fn partition(&mut self, is_mutual: bool, for_ms: u64) {
        let sides: Vec<_> = (0..self.hosts()).map(|_| self.outside.random.bool()).collect();
        for (from, to) in (0..sides.len()).flat_map(|from| (0..sides.len()).map(move |to| (from, to))) {
            if sides[from] != sides[to] && (is_mutual || sides[from]) {
                self.outside.network.cut(from, to, for_ms);
            }
        }
    }

    pub fn switch_over(&mut self) {
        let index = self.outside.random.usize(..self.watchers.len());
        if self.is_active(self.layout.servers + index) {
            self.watchers[index].switch_over(&mut self.outside);
        }
    }
}
