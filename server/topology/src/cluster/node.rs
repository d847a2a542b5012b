//! What one node knows of another, or of itself.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;

use super::{LinkId, NodeId, Slots};

/// A port of 0 is one that the node does not have.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Address {
    /// Empty if it is not known. A node may announce a name here.
    pub ip: String,
    pub hostname: String,
    pub tcp_port: u16,
    pub tls_port: u16,
    pub bus_port: u16,
}

impl Address {
    pub fn port(&self, is_tls: bool) -> u16 {
        if is_tls { self.tls_port } else { self.tcp_port }
    }

    /// The bus has them as the port of its own kind, and the other.
    pub(super) fn set_ports(&mut self, uses_tls: bool, main: u16, other: u16) {
        (self.tcp_port, self.tls_port) = if uses_tls { (other, main) } else { (main, other) };
    }

    /// What to look up if the node does not answer where it was.
    pub(super) fn name(&self) -> Option<&String> {
        let announced = Some(&self.ip).filter(|ip| ip.parse::<IpAddr>().is_err());
        announced.into_iter().chain([&self.hostname]).find(|name| !name.is_empty())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Sound,
    /// It has not answered this node in time.
    Suspected,
    /// Nor most of the voters.
    Failed {
        since_ms: u64,
    },
}

#[derive(Clone, Debug)]
pub struct Node {
    pub id: NodeId,
    pub shard: NodeId,
    pub name: String,
    pub address: Address,
    /// `None` for a primary.
    pub primary: Option<NodeId>,
    /// The epoch of its claim to its slots, when it was last a primary.
    pub config_epoch: u64,
    pub slots: Slots,
    pub declines_promotion: bool,
    pub health: Health,
    pub offset: u64,
    /// Since when a node that `CLUSTER MEET` named has not answered. Its id is made up until it does.
    pub meeting_since_ms: Option<u64>,
    pub contact: Contact,
    /// The voters that suspect it, each with when it last said so.
    pub(super) accusers: BTreeMap<NodeId, u64>,
    /// The replica of it that last had this node's vote, and when.
    pub(super) last_vote: Option<(NodeId, u64)>,
    pub(super) has_had_replicas: bool,
    pub(super) orphaned_since_ms: Option<u64>,
}

#[derive(Clone, Debug, Default)]
pub struct Contact {
    /// When the oldest unanswered ping was sent.
    pub pinged_ms: Option<u64>,
    /// When it last answered this node or, by gossip, another.
    pub answered_ms: u64,
    pub(super) heard_ms: u64,
    /// It has not answered since this node started, or stood still.
    pub(super) is_unheard: bool,
    /// It has not answered since an inquiry asked it.
    pub(super) owes_answer: bool,
    /// What it had at its last answer, unless it was loading. Its other frames may be older.
    pub(super) answered_offset: Option<u64>,
    pub(super) outgoing: Option<LinkId>,
    pub(super) incoming: Option<LinkId>,
    pub(super) redials_ms: u64,
    pub(super) failed_dials: usize,
    /// Where its name has last led.
    pub(super) other_ips: Vec<IpAddr>,
    pub(super) looks_up_ms: u64,
    pub(super) takes_light_frames: bool,
    pub(super) takes_invitations: bool,
}

impl Node {
    /// An empty primary, in a shard of its own.
    pub fn new(id: NodeId, address: Address) -> Self {
        Self {
            id,
            shard: id,
            name: String::new(),
            address,
            primary: None,
            config_epoch: 0,
            slots: Slots::default(),
            declines_promotion: false,
            health: Health::Sound,
            offset: 0,
            meeting_since_ms: None,
            contact: Contact::default(),
            accusers: BTreeMap::new(),
            last_vote: None,
            has_had_replicas: false,
            orphaned_since_ms: None,
        }
    }

    #[inline]
    pub fn is_primary(&self) -> bool {
        self.primary.is_none()
    }

    pub fn is_voter(&self) -> bool {
        self.is_primary() && !self.slots.is_empty()
    }

    pub fn is_sound(&self) -> bool {
        self.health == Health::Sound
    }

    pub fn has_failed(&self) -> bool {
        matches!(self.health, Health::Failed { .. })
    }

    /// Whether it has said who it is.
    pub fn is_member(&self) -> bool {
        self.meeting_since_ms.is_none()
    }
}

/// For the log.
impl fmt::Display for Node {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        match self.name.as_str() {
            "" => {
                write!(output, "{} ({}:{})", self.id, self.address.ip, self.address.tcp_port.max(self.address.tls_port))
            }
            name => write!(output, "{} ({name})", self.id),
        }
    }
}
