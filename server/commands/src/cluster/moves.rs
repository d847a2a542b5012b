//! Moving slots atomically: what an operator asks of the source, and can see at either end.

use keelkv_topology::cluster::{Cluster, NodeId, Slots};

use super::view;
use crate::Host;
use crate::error::excerpt;
use crate::prelude::*;

/// That are waiting or under way on one node.
const MOST_MOVES: usize = 4096;

pub fn subcommands() -> Vec<Command> {
    let admin = |name, arity, handler| command(name, arity, handler).flags(ADMIN | NOSCRIPT | STALE);
    vec![
        admin("cluster|migrateslots", -7, migrate).help(
            "SLOTSRANGE <first> <last> ... NODE <node-id> [SLOTSRANGE ...]",
            "Begin to move slots to another primary, each group all at once.",
        ),
        admin("cluster|getslotmigrations", 2, list)
            .flags(LOADING)
            .help("", "Give this node's moves, and how each has ended."),
        admin("cluster|cancelslotmigrations", 2, cancel)
            .help("", "End the moves from this node, which keeps the slots."),
    ]
}

#[derive(Clone, Debug)]
pub struct MoveFacts {
    pub name: String,
    pub direction: Direction,
    pub slots: Slots,
    pub source: NodeId,
    pub target: NodeId,
    pub state: MoveState,
    /// Why it has failed.
    pub message: String,
    /// Unix time.
    pub created_seconds: u64,
    pub updated_seconds: u64,
    pub heard_seconds: u64,
    /// On the source: what it has sent, and the writes that it has yet to.
    pub sent_bytes: u64,
    pub unsent_bytes: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Export,
    Import,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MoveState {
    Queued,
    Connecting,
    AwaitingSnapshot,
    Copying,
    CatchingUp,
    HandingOver,
    Succeeded,
    Failed,
    Cancelled,
}

impl MoveState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Queued => "queued",
            Self::Connecting => "connecting",
            Self::AwaitingSnapshot => "waiting-to-snapshot",
            Self::Copying => "snapshotting",
            Self::CatchingUp => "replicating",
            Self::HandingOver => "handing-over",
            Self::Succeeded => "success",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        }
    }

    pub fn has_ended(self) -> bool {
        matches!(self, Self::Succeeded | Self::Failed | Self::Cancelled)
    }
}

pub(super) fn check_unmoved(host: &dyn Host, slots: &Slots) -> Outcome {
    let moving = host.moves().into_iter().find(|facts| !facts.state.has_ended() && facts.slots.overlaps(slots));
    match moving.and_then(|facts| facts.slots.intersection(slots).iter().next()) {
        Some(slot) => {
            Err(error!("Slot {slot} is being migrated already. CLUSTER CANCELSLOTMIGRATIONS on its owner ends that"))
        }
        None => Ok(()),
    }
}

/// `CLUSTER MIGRATESLOTS SLOTSRANGE first last [first last ...] NODE node-id [SLOTSRANGE ...]`
fn migrate(call: &mut Call) -> Outcome {
    let cluster = view(call.host)?;
    if !cluster.me().is_primary() {
        return Err(error!("Slot migration can only be used on primary nodes."));
    }
    let (mut all, mut groups) = (Slots::default(), Vec::new());
    let room = MOST_MOVES.saturating_sub(call.host.moves().iter().filter(|facts| !facts.state.has_ended()).count());
    while !call.args.is_empty() && groups.len() < room {
        groups.push(group(&mut call.args, cluster, &mut all)?);
    }
    if !call.args.is_empty() {
        return Err(error!("A node has at most {MOST_MOVES} migrations at a time."));
    } else if !all.without(&cluster.me().slots).is_empty() {
        return Err(error!("Slots are not served by this node."));
    } else if cluster.passages().keys().any(|&slot| all.contains(slot)) {
        return Err(error!("Some slots are being manually migrated."));
    }
    check_unmoved(call.host, &all)?;
    groups.into_iter().for_each(|(slots, target)| call.host.order_move(slots, target));
    call.reply.send(Okay)
}

/// Adds its slots to `all`.
fn group(args: &mut Arguments, cluster: &Cluster, all: &mut Slots) -> Outcome<(Slots, NodeId)> {
    // valkey-cli 9.1 sends the word with its closing zero.
    if !args.accept("SLOTSRANGE") && !args.accept("SLOTSRANGE\0") {
        return Err(CommandError::SYNTAX);
    }
    let mut slots = Slots::default();
    while slots.is_empty() || !args.accept("NODE") {
        if args.len() < 2 {
            return Err(CommandError::SYNTAX);
        }
        if let Some(slot) = args.slot_range()?.find(|&slot| !(all.insert(slot) && slots.insert(slot))) {
            return Err(error!("Slot {slot} specified multiple times"));
        }
    }
    let name = args.bytes()?;
    match cluster.member(name) {
        None => Err(error!("Unknown node name: {}", excerpt(name))),
        Some(node) if node.id == cluster.me().id => Err(error!("Slots are already served by the target node.")),
        Some(node) if !node.is_primary() => Err(error!("Target node is not a master")),
        Some(node) => Ok((slots, node.id)),
    }
}

/// `CLUSTER GETSLOTMIGRATIONS`
fn list(call: &mut Call) -> Outcome {
    view(call.host)?;
    let (moves, reply) = (call.host.moves(), &mut *call.reply);
    reply.begin_array(moves.len());
    for facts in moves {
        let ranges: Vec<_> = facts.slots.ranges().map(|range| format!("{}-{}", range.start(), range.end())).collect();
        let operation = if facts.direction == Direction::Export { "EXPORT" } else { "IMPORT" };
        reply.begin_map(12);
        reply.put((("name", facts.name.as_str()), (("operation", operation), ("slot_ranges", ranges.join(" ")))));
        reply.put((("target_node", facts.target.as_str()), ("source_node", facts.source.as_str())));
        reply.put((("create_time", facts.created_seconds), ("last_update_time", facts.updated_seconds)));
        reply.put((("last_ack_time", facts.heard_seconds), ("state", facts.state.name())));
        reply.put(("message", facts.message.as_str()));
        reply.put((("sent_size", facts.sent_bytes), ("remaining_repl_size", facts.unsent_bytes)));
    }
    Ok(())
}

/// `CLUSTER CANCELSLOTMIGRATIONS`
fn cancel(call: &mut Call) -> Outcome {
    view(call.host)?;
    if call.host.cancel_moves() { call.reply.send(Okay) } else { Err(error!("No migrations ongoing")) }
}
