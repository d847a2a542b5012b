//! All that a node can reach: the network, names, and the ledger that watches it.

use std::fmt::Arguments;
use std::net::{IpAddr, Ipv4Addr};
use std::rc::Rc;

use keelkv_topology::cluster::{Kind, NodeId};

use super::data::Transfer;
use super::ledger::Ledger;
use super::moves::Parcel;
use crate::network::{Cargo, Host, Network};

pub enum Message {
    /// A link of the bus has opened, from the first address to the second.
    Opened(IpAddr, IpAddr),
    Frame(Rc<[u8]>),
    /// A name's addresses.
    Found(NodeId, Vec<IpAddr>),
    /// A replica has so much, and asks for the rest.
    Fetch(u64),
    Copy(Transfer),
    Offer(Parcel),
    Answer(bool),
    Closed,
}

impl Cargo for Message {
    const CLOSED: Self = Self::Closed;
}

pub struct Outside {
    pub network: Network<Message>,
    pub random: fastrand::Rng,
    pub ledger: Ledger,
    pub trace: Option<Vec<String>>,
    /// Each host's address.
    pub ips: Vec<IpAddr>,
    /// What their names lead to until `names_lag_until_ms`.
    pub old_ips: Vec<IpAddr>,
    pub names_lag_until_ms: u64,
    /// Whether some frames are changed on their way.
    pub garbles: bool,
    /// Each host's node.
    pub ids: Vec<NodeId>,
    /// How many times each has crashed.
    pub lives: Vec<u64>,
}

pub fn ip(number: usize) -> IpAddr {
    Ipv4Addr::from_bits(0x0a00_0001 + number as u32).into()
}

pub fn hostname(host: Host) -> String {
    format!("host{host}")
}

impl Outside {
    pub fn now_ms(&self) -> u64 {
        self.network.now_ms
    }

    pub fn count(&mut self, name: &'static str) {
        self.ledger.counts.add(name, 1);
    }

    /// Hosts' numbers stand for their nodes' ids.
    pub fn note(&mut self, host: Host, text: Arguments) {
        if let Some(trace) = self.trace.as_mut().filter(|_| self.ledger.violation.is_none()) {
            let line = format!("{:>6} ms  {host}  {text}", self.network.now_ms);
            let ids = self.ids.iter().enumerate();
            trace.push(ids.fold(line, |line, (host, id)| line.replace(id.as_str(), &format!("#{host}"))));
        }
    }

    pub fn host_of(&self, id: NodeId) -> Host {
        self.ids.iter().position(|&other| other == id).expect("only hosts have ids")
    }

    pub fn host_at(&self, ip: IpAddr) -> Option<Host> {
        self.ips.iter().position(|&other| other == ip)
    }

    /// Into one that is well formed, but that no sound node would send.
    pub fn garble(&mut self, frame: Rc<[u8]>) -> Rc<[u8]> {
        const KIND: usize = 13;
        const CONFIG_EPOCH: usize = 31;
        const MARKS: usize = 2253;
        /// The sender's, its primary's, a rumour's or a failed node's, and an update's.
        const IDS: [usize; 4] = [40, 2128, 2256, 2264];
        if !self.garbles || self.random.u8(..10) > 0 {
            return frame;
        }
        let (mut bytes, random) = (frame.to_vec(), &mut self.random);
        let start = IDS[random.usize(..IDS.len())];
        match random.u8(..4) {
            0 => bytes[KIND] = random.u8(..11),
            1 => bytes[[CONFIG_EPOCH, MARKS, random.usize(80..2128)][random.usize(..3)]] ^= random.u8(..4),
            2 => bytes[IDS[1]..][..NodeId::BYTES].fill(0),
            _ if start + NodeId::BYTES > bytes.len() || (start == IDS[3] && bytes[KIND] != Kind::Update as u8) => {}
            _ => bytes[start..][..NodeId::BYTES].copy_from_slice(random.choice(&self.ids).unwrap().as_str().as_bytes()),
        }
        bytes.into()
    }

    pub fn resolve(&self, name: &str) -> Vec<IpAddr> {
        let ips = if self.now_ms() < self.names_lag_until_ms { &self.old_ips } else { &self.ips };
        name.strip_prefix("host")
            .and_then(|digits| digits.parse().ok())
            .map(|host: Host| ips[host])
            .into_iter()
            .collect()
    }
}
