//! The cluster, as this node sees it. It knows every node's slots and health, but only its own keys and moves.

use std::ops::RangeInclusive;

use keelkv_topology::cluster::{Address, Cluster, Health, Node, NodeId, Outage, Passage, SLOT_COUNT, Slot, Slots};

use super::{MemoryFacts, Refusal, Visit, known};
use crate::prelude::*;
use crate::{Direction, Fields, MoveFacts, MoveState};

/// Keys are counted in ranges that cross no multiple of this, so that a crowded part of a shard shows.
const COUNTED_SLOTS: Slot = 1024;
const MOST_LISTED_MOVES: usize = 100;

const MOVE_STATES: [MoveState; 9] = [
    MoveState::Queued,
    MoveState::Connecting,
    MoveState::AwaitingSnapshot,
    MoveState::Copying,
    MoveState::CatchingUp,
    MoveState::HandingOver,
    MoveState::Succeeded,
    MoveState::Failed,
    MoveState::Cancelled,
];

/// Each `Option` but the first is `None` unless the user may now run the command that gives it.
pub struct ClusterFacts {
    pub outage: Option<Outage>,
    pub current_epoch: u64,
    /// This one first.
    pub members: Vec<MemberFacts>,
    pub passages: Vec<(Slot, Passage)>,
    /// As `CLUSTER COUNTKEYSINSLOT` gives them.
    pub keys: Option<SlotKeys>,
    /// As `MEMORY STATS` gives it.
    pub memory: Option<MemoryFacts>,
    /// The first of those that `CLUSTER GETSLOTMIGRATIONS` gives.
    pub moves: Option<Vec<MoveFacts>>,
}

pub struct MemberFacts {
    pub id: NodeId,
    pub shard: NodeId,
    pub name: String,
    pub address: Address,
    pub is_primary: bool,
    pub epoch: u64,
    pub slots: Vec<RangeInclusive<Slot>>,
    pub health: Health,
    pub offset: u64,
}

pub struct SlotKeys {
    /// In the slots of this node's shard.
    pub ranges: Vec<(RangeInclusive<Slot>, usize)>,
    pub total: usize,
}

pub struct ClusterMeasurements {
    /// Those of `CLUSTER INFO`.
    pub fields: Fields,
    pub moves: Vec<(Direction, MoveState, usize)>,
    pub passage_count: usize,
}

impl From<&Node> for MemberFacts {
    fn from(node: &Node) -> Self {
        Self {
            id: node.id,
            shard: node.shard,
            name: node.name.clone(),
            address: node.address.clone(),
            is_primary: node.is_primary(),
            epoch: node.config_epoch,
            slots: node.slots.ranges().collect(),
            health: node.health,
            offset: node.offset,
        }
    }
}

impl Visit<'_> {
    /// `CLUSTER INFO`, `CLUSTER NODES` and `CLUSTER SHARDS`. `None` outside cluster mode.
    pub fn cluster(&mut self, database: usize) -> Result<Option<ClusterFacts>, Refusal> {
        self.select(database)?;
        for subcommand in [&b"info"[..], b"nodes", b"shards"] {
            self.permit(&[b"cluster", subcommand])?;
        }
        let counts_keys = self.may_run(&[b"cluster", b"countkeysinslot", b"0"]);
        let lists_moves = self.may_run(&[b"cluster", b"getslotmigrations"]);
        let memory = if self.may_run(&[b"memory", b"stats"]) { Some(self.memory()?) } else { None };
        Ok(self.host.cluster().map(|cluster| ClusterFacts {
            outage: cluster.outage(),
            current_epoch: cluster.current_epoch(),
            members: cluster.nodes().filter(|node| node.is_member()).map(MemberFacts::from).collect(),
            passages: cluster.passages().iter().map(|(&slot, &passage)| (slot, passage)).collect(),
            keys: counts_keys.then(|| self.count_keys(database, &cluster.lead().slots)),
            memory,
            moves: lists_moves.then(|| self.host.moves().into_iter().take(MOST_LISTED_MOVES).cloned().collect()),
        }))
    }

    /// A denial leaves no trace.
    fn may_run(&mut self, words: &[Bytes]) -> bool {
        self.rights().allow(words) && self.permit(words).is_ok()
    }

    fn count_keys(&self, database: usize, slots: &Slots) -> SlotKeys {
        let mut counts = SlotKeys { ranges: Vec::new(), total: 0 };
        for slot in 0..SLOT_COUNT as Slot {
            let keys = self.engine.keyspace.keys_in_slot(database, slot);
            counts.total += keys;
            match counts.ranges.last_mut() {
                _ if !slots.contains(slot) => {}
                Some((range, sum)) if range.end() + 1 == slot && slot % COUNTED_SLOTS != 0 => {
                    (*range, *sum) = (*range.start()..=slot, *sum + keys);
                }
                _ => counts.ranges.push((slot..=slot, keys)),
            }
        }
        counts
    }

    /// Whether this node has a part in a planned failover. `None` outside cluster mode.
    pub fn has_cluster_switchover(&self) -> Option<bool> {
        self.host.cluster().map(Cluster::has_switchover)
    }

    pub(super) fn measure_cluster(&mut self) -> Option<ClusterMeasurements> {
        let (passage_count, all) = (self.host.cluster()?.passages().len(), self.host.moves());
        let count = |direction, state| all.iter().filter(|it| (it.direction, it.state) == (direction, state)).count();
        let by_state = |direction| MOVE_STATES.map(|state| (direction, state, count(direction, state)));
        let moves = [Direction::Export, Direction::Import].map(by_state).concat();
        Some(ClusterMeasurements { fields: self.cluster_info(), moves, passage_count })
    }

    /// From the handler's own reply, so that the two cannot differ.
    fn cluster_info(&mut self) -> Fields {
        let (words, mut fields): (&[Bytes], _) = (&[b"cluster", b"info"], Fields::default());
        self.reply.clear();
        _ = self.with_call(words, known(words).handler);
        let text = String::from_utf8_lossy(self.reply.bytes());
        let lines = text.lines().filter_map(|line| line.split_once(':'));
        lines.for_each(|(name, value)| fields.add(name.to_owned(), value));
        fields
    }
}
