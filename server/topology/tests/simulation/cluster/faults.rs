//! What goes wrong, and the orders that come meanwhile.

use keelkv_topology::cluster::{Failover, Node};

use super::data::Data;
use super::outside::ip;
use super::world::World;
use crate::network::Host;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Freeze,
    Isolation,
    Partition,
    OneWayPartition,
    /// Only some pairs of nodes lose each other.
    PartialPartition,
    Crash,
    /// A crash that closes no connection.
    PowerLoss,
    FailingDisk,
    LostData,
    PowerCut,
    NewAddresses,
    Switchover(Failover),
    HandOver,
    AtomicMove,
    KeyByKeyMove,
    Join,
    Replicate,
    Retire,
}

use Fault::*;

/// With these, no node loses what it has acknowledged.
pub const HARMLESS_FAULTS: [Fault; 8] =
    [Freeze, Isolation, Partition, OneWayPartition, PartialPartition, Crash, PowerLoss, FailingDisk];
pub const HARMFUL_FAULTS: [Fault; 3] = [LostData, PowerCut, NewAddresses];
pub const PLANNED_CHANGES: [Fault; 4] = [Switchover(Failover::Agreed), HandOver, AtomicMove, AtomicMove];
pub const OTHER_CHANGES: [Fault; 7] =
    [Switchover(Failover::Forced), Switchover(Failover::Takeover), KeyByKeyMove, KeyByKeyMove, Join, Replicate, Retire];

impl World {
    pub fn inflict(&mut self, fault: Fault, for_ms: u64) -> Option<()> {
        let host = if self.outside.random.bool() { self.choose(Node::is_voter) } else { self.choose(|_| true) }?;
        self.outside.note(host, format_args!("FAULT {fault:?} for {for_ms} ms"));
        self.outside.count("faults");
        match fault {
            Freeze => self.freeze(host, for_ms),
            Isolation => self.outside.network.isolate(host, for_ms),
            Partition | OneWayPartition => {
                let side: Vec<_> = (0..self.hosts()).filter(|_| self.outside.random.bool()).collect();
                self.cut_off(&side, fault == Partition, for_ms);
            }
            PartialPartition => self.cut_pairs(host, for_ms),
            Crash => self.crash(host, for_ms),
            PowerLoss => {
                self.outside.network.isolate(host, for_ms);
                self.crash(host, for_ms);
            }
            FailingDisk => self.servers[host].disk.fails_until_ms = self.outside.now_ms() + for_ms,
            LostData => {
                self.servers[host].data = Data::default();
                self.crash(host, for_ms);
            }
            PowerCut => self.cut_power(for_ms),
            NewAddresses if self.layout.has_names => self.change_addresses(for_ms),
            // With no names, a node is found only while the others stay where they were.
            NewAddresses if self.is_member[0] => {
                self.outside.ips[0] = ip(self.hosts() + self.outside.lives[0] as usize);
                self.crash(0, for_ms);
            }
            NewAddresses => {}
            Switchover(how) => self.fail_over(how)?,
            HandOver => self.hand_over()?,
            AtomicMove => self.move_atomically()?,
            KeyByKeyMove => self.move_key_by_key()?,
            Join => self.join()?,
            Replicate => self.change_primary()?,
            Retire => self.retire()?,
        }
        Some(())
    }

    /// Nothing that `side` sends reaches the rest.
    pub fn cut_off(&mut self, side: &[Host], is_mutual: bool, for_ms: u64) {
        self.outside.note(0, format_args!("cut off: {side:?}"));
        for other in (0..self.hosts()).filter(|other| !side.contains(other)) {
            for &host in side {
                self.outside.network.cut(host, other, for_ms);
                self.outside.network.cut(other, host, if is_mutual { for_ms } else { 0 });
            }
        }
    }

    fn cut_pairs(&mut self, host: Host, for_ms: u64) {
        let others: Vec<_> = (0..self.hosts()).filter(|&other| other != host && self.outside.random.bool()).collect();
        self.outside.note(host, format_args!("loses {others:?}"));
        for other in others {
            self.outside.network.cut(host, other, for_ms);
            self.outside.network.cut(other, host, for_ms);
        }
    }

    fn cut_power(&mut self, most_ms: u64) {
        for host in (0..self.hosts()).filter(|&host| self.retired != Some(host)).collect::<Vec<_>>() {
            if self.outside.random.u8(..6) == 0 {
                self.servers[host].data = Data::default();
            }
            let for_ms = self.outside.random.u64(..=most_ms);
            self.crash(host, for_ms);
        }
    }

    /// Every node restarts elsewhere, and most where another was. Names follow a little later.
    pub fn change_addresses(&mut self, most_ms: u64) {
        self.cut_power(most_ms);
        let (hosts, outside) = (self.hosts(), &mut self.outside);
        let mut ips: Vec<_> = (0..hosts * 3 / 2).map(ip).collect();
        outside.random.shuffle(&mut ips);
        ips.truncate(hosts);
        outside.old_ips = std::mem::replace(&mut outside.ips, ips);
        outside.names_lag_until_ms = outside.now_ms() + outside.random.u64(..=most_ms);
        outside.count("changes of every address");
    }
}
