//! The commands of replication. The host does the work.

mod orders;
mod protocol;

use keelkv_resp::ReplyWriter;

use crate::admin::HandoverWitness;
use crate::prelude::*;
use crate::{Session, Shutdown};

pub fn commands() -> Vec<Command> {
    orders::commands().into_iter().chain(protocol::commands()).collect()
}

/// What commands ask of the part of the host that deals with other servers. Each error starts with its code.
pub trait Replication {
    fn is_replica(&self) -> bool;

    fn role(&self) -> Role;

    /// It takes effect once this request has ended. Returns false if that is so already.
    fn order_primary(&mut self, primary: Option<(String, u16)>) -> Result<bool, String>;

    fn begin_handover(&mut self, order: Handover) -> Result<(), String>;

    /// For the one that has just begun. If it succeeds, ordinary clients are closed before the witness is told.
    fn witness_handover(&mut self, witness: HandoverWitness);

    fn abort_handover(&mut self) -> Result<(), String>;

    /// Gives what to reply with, if that is more than `OK`.
    fn obey_quorum_order(&mut self, order: QuorumOrder) -> Result<Option<String>, String>;

    /// Answers a keelkv replica's introduction, and notes in `wishes` what that was true of.
    fn greet(&mut self, wishes: &mut Wishes) -> Result<String, String>;

    /// All that the client is sent from here on is the host's doing. `SYNC` gives no `resumption`.
    fn add_replica(&mut self, session: &Session, wishes: Wishes, resumption: Option<Resumption>) -> Result<(), String>;

    fn acknowledge(&mut self, handle: usize, acknowledgement: Acknowledgement);

    /// Where a client's writes so far are, in the sense of `wanted`.
    fn copies(&self, handle: usize, wanted: Copies) -> Result<Copies, String>;

    /// Whether it is to wait for replicas first.
    fn delays_shutdown(&self, how: Shutdown) -> bool;

    /// Returns whether one was waiting.
    fn abort_shutdown(&mut self) -> bool;

    /// For tests: no replica can go on from where it is.
    fn forget_history(&mut self);
}

pub enum Role {
    /// With each replica's host, port and offset.
    Primary {
        offset: u64,
        replicas: Vec<(String, u16, u64)>,
    },
    Replica {
        host: String,
        port: u16,
        state: &'static str,
        offset: Option<u64>,
    },
}

/// What a replica says of itself before it asks for the data.
#[derive(Clone, Default)]
pub struct Wishes {
    pub host: Option<String>,
    pub port: u16,
    /// It can take a snapshot whose length is not known beforehand.
    pub takes_end_mark: bool,
    pub takes_new_id: bool,
    /// The major version of a Valkey.
    pub valkey_version: u32,
    /// It wants no stream.
    pub wants_only_snapshot: bool,
    /// It wants no key.
    pub wants_only_functions: bool,
    /// A keelkv's standing in its group.
    pub standing: Option<String>,
    pub may_vote: bool,
    /// Its id in a cluster.
    pub node: Option<keelkv_topology::cluster::NodeId>,
    /// The host's count of its changes of role, when it answered that.
    pub greeted_in: Option<u64>,
}

/// The arguments of `PSYNC`.
pub struct Resumption<'a> {
    pub id: &'a [u8],
    pub next_byte: i64,
    /// The sender has been the primary, and this server is to take its place.
    pub hands_over: bool,
}

/// Offsets in the stream.
#[derive(Default)]
pub struct Acknowledgement {
    pub applied: u64,
    pub synced: Option<u64>,
    /// In the sense of quorum durability.
    pub held: Option<u64>,
}

pub struct Handover {
    pub target: Option<(String, u16)>,
    pub timeout_ms: Option<u64>,
    /// At the time-out it goes ahead, whatever the target lacks.
    pub is_forced: bool,
}

#[derive(Clone, Copy)]
pub enum QuorumOrder {
    Fence { epoch: u64, elector: u64 },
    Promote { epoch: u64, elector: u64 },
    Force,
    Leave,
}

/// Of a client's writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Copies {
    /// Whether this server has synced them. `None` if they need only have been applied.
    pub local: Option<bool>,
    pub replicas: i64,
}

impl Copies {
    pub fn are_among(self, held: Self) -> bool {
        self.local <= held.local && self.replicas <= held.replicas
    }

    pub(crate) fn answer(self, held: Self, reply: &mut ReplyWriter) -> Outcome {
        match self.local {
            None => reply.send(held.replicas),
            Some(_) => reply.send_array([i64::from(held.local == Some(true)), held.replicas]),
        }
    }
}

fn refusal(text: String) -> CommandError {
    CommandError(text.into())
}
