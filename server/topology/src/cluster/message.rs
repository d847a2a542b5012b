//! What nodes say to each other on the bus.

use bitflags::bitflags;

use super::{NodeId, Slots};

/// Each has its number on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Ping,
    Pong,
    Meet,
    Fail,
    Publish,
    VoteRequest,
    Vote,
    Update,
    Switchover,
    Module,
    ShardPublish,
}

impl Kind {
    /// In order, with their names in `CLUSTER INFO`.
    pub const NAMES: [(&str, Self); 11] = [
        ("ping", Self::Ping),
        ("pong", Self::Pong),
        ("meet", Self::Meet),
        ("fail", Self::Fail),
        ("publish", Self::Publish),
        ("auth-req", Self::VoteRequest),
        ("auth-ack", Self::Vote),
        ("update", Self::Update),
        ("mfstart", Self::Switchover),
        ("module", Self::Module),
        ("publishshard", Self::ShardPublish),
    ];
}

bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Flags: u16 {
        const PRIMARY = 1 << 0;
        const REPLICA = 1 << 1;
        const SUSPECTED = 1 << 2;
        const FAILED = 1 << 3;
        const SENDER = 1 << 4;
        const MEETING = 1 << 5;
        const NO_ADDRESS = 1 << 6;
        const DECLINES_PROMOTION = 1 << 9;
        const TAKES_EXTENSIONS = 1 << 10;
        const TAKES_LIGHT_FRAMES = 1 << 11;
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Message {
    Full(Box<Header>, Body),
    /// With no header: the link says whom it is from.
    Light(Publication),
}

/// The sender, as it sees itself.
#[derive(Clone, Debug, PartialEq)]
pub struct Header {
    pub sender: NodeId,
    pub current_epoch: u64,
    /// A replica gives its primary's epoch and slots.
    pub config_epoch: u64,
    pub slots: Slots,
    pub primary: Option<NodeId>,
    pub offset: u64,
    pub place: Place,
    pub flags: Flags,
    pub is_down: bool,
    /// It is holding writes for a switchover, so its offset stands still.
    pub is_paused: bool,
    /// It asks for votes though its primary has not failed.
    pub is_ordered: bool,
    pub own_marks: OwnMarks,
}

bitflags! {
    /// keelkv's own, in a byte that Redis and Valkey send as zero and do not read.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct OwnMarks: u8 {
        /// As a replica, it begins a switchover when its primary asks.
        const TAKES_INVITATIONS = 1 << 6;
        /// Its offset does not yet say what it has.
        const LOADING = 1 << 7;
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Place {
    pub ip: String,
    /// For TLS if the bus has that.
    pub main_port: u16,
    pub other_port: u16,
    pub bus_port: u16,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Body {
    /// A ping, a pong or a meet.
    Heartbeat(Kind, Gossip),
    Fail(NodeId),
    Publish(Publication),
    VoteRequest,
    Vote,
    /// A later claim than the one that the receiver has made.
    Update {
        owner: NodeId,
        config_epoch: u64,
        slots: Slots,
    },
    /// From a replica, that its primary hold writes. From a primary, that its replica ask for that.
    Switchover,
    Module,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Gossip {
    pub rumours: Vec<Rumour>,
    pub hostname: String,
    pub name: String,
    pub shard: Option<NodeId>,
    /// Each with for how many more seconds.
    pub forgotten: Vec<(NodeId, u64)>,
}

/// What the sender knows of a third node.
#[derive(Clone, Debug, PartialEq)]
pub struct Rumour {
    pub id: NodeId,
    pub pinged_seconds: u32,
    pub answered_seconds: u32,
    pub place: Place,
    pub flags: Flags,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Publication {
    pub channel: Vec<u8>,
    pub message: Vec<u8>,
    pub is_sharded: bool,
}

impl Publication {
    pub(super) fn kind(&self) -> Kind {
        if self.is_sharded { Kind::ShardPublish } else { Kind::Publish }
    }
}

impl Body {
    pub(super) fn kind(&self) -> Kind {
        match self {
            Self::Heartbeat(kind, _) => *kind,
            Self::Fail(_) => Kind::Fail,
            Self::Publish(publication) => publication.kind(),
            Self::VoteRequest => Kind::VoteRequest,
            Self::Vote => Kind::Vote,
            Self::Update { .. } => Kind::Update,
            Self::Switchover => Kind::Switchover,
            Self::Module => Kind::Module,
        }
    }
}
