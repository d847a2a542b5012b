//! `/v1/cluster`

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use axum::Json;
use keelkv_commands::admin::{ClusterFacts, Health, MemberFacts, MemoryFacts, Passage, SLOT_COUNT, SlotKeys};
use keelkv_commands::{Direction, MoveFacts};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::guest::Guest;
use crate::parameters::Query;
use crate::problem::{Outcome, Problem};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Wanted {
    /// The database whose keys are counted.
    #[serde(default)]
    #[param(default = 0)]
    db: usize,
}

#[derive(Serialize, ToSchema)]
pub struct Cluster {
    /// Why this node refuses requests for keys. Null while the cluster is up.
    outage: Option<String>,
    epoch: u64,
    slots: SlotHealth,
    /// In order of their first slots. Those with none come last.
    shards: Vec<Shard>,
    node: OwnNode,
    /// Up to 100 atomic moves to or from this node: those under way, and then the latest that have ended. Null without
    /// the right to `CLUSTER GETSLOTMIGRATIONS`.
    moves: Option<Vec<Move>>,
    /// Those that are moving to or from this node key by key.
    open_slots: Vec<OpenSlot>,
}

/// How many slots there are, by their owners' health.
#[derive(Serialize, ToSchema)]
struct SlotHealth {
    online: usize,
    suspected: usize,
    failed: usize,
    unassigned: usize,
}

#[derive(Serialize, ToSchema)]
struct Shard {
    id: String,
    slots: Vec<SlotRange>,
    /// The primary first.
    nodes: Vec<Member>,
}

/// With both ends.
#[derive(Serialize, ToSchema)]
struct SlotRange {
    first: u16,
    last: u16,
}

#[derive(Serialize, ToSchema)]
struct Member {
    id: String,
    /// Its `cluster-announce-human-nodename`.
    name: Option<String>,
    /// Null until it is known. A node learns its own from the first that it meets.
    ip: Option<String>,
    hostname: Option<String>,
    port: Option<u16>,
    tls_port: Option<u16>,
    role: MemberRole,
    health: MemberHealth,
    /// That of its claim to its slots. Null for a replica.
    epoch: Option<u64>,
    /// In its shard's stream of writes, when it last spoke to this node.
    offset: u64,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum MemberRole {
    Primary,
    Replica,
}

/// A node is suspected once it does not answer this one, and has failed once most primaries agree.
#[derive(Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum MemberHealth {
    Online,
    Suspected,
    Failed,
}

/// The node that answers. It does not know the others' keys or memory.
#[derive(Serialize, ToSchema)]
struct OwnNode {
    id: String,
    /// Null while it loads, and without the right to `CLUSTER COUNTKEYSINSLOT`.
    keys: Option<OwnKeys>,
    /// Null while it loads, and without the right to `MEMORY STATS`.
    memory: Option<OwnMemory>,
}

#[derive(Serialize, ToSchema)]
struct OwnKeys {
    /// With any that are outside its shard's slots, because they are arriving or have yet to be removed.
    total: usize,
    /// Its shard's slots, cut at each multiple of 1,024.
    ranges: Vec<RangeKeys>,
}

#[derive(Serialize, ToSchema)]
struct RangeKeys {
    first: u16,
    last: u16,
    keys: usize,
}

#[derive(Serialize, ToSchema)]
struct OwnMemory {
    used_bytes: usize,
    /// Null if there is no limit.
    maxmemory_bytes: Option<usize>,
}

#[derive(Serialize, ToSchema)]
struct Move {
    name: String,
    direction: MoveDirection,
    slots: Vec<SlotRange>,
    /// A node's id.
    source: String,
    target: String,
    /// `queued`, `connecting`, `waiting-to-snapshot`, `snapshotting`, `replicating` or `handing-over`, and in the end
    /// `success`, `failed` or `cancelled`.
    state: &'static str,
    has_ended: bool,
    /// Why it has not succeeded.
    error: Option<String>,
    /// In Unix seconds.
    created: u64,
    updated: u64,
    /// Null on the target.
    sent_bytes: Option<u64>,
    /// The writes that the source has yet to send. Null on the target.
    unsent_bytes: Option<u64>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum MoveDirection {
    Export,
    Import,
}

#[derive(Serialize, ToSchema)]
struct OpenSlot {
    slot: u16,
    direction: MoveDirection,
    /// The id of the node at the other end.
    partner: String,
}

impl From<ClusterFacts> for Cluster {
    fn from(facts: ClusterFacts) -> Self {
        let id = facts.members[0].id.to_string();
        Self {
            outage: facts.outage.map(|outage| outage.to_string()),
            epoch: facts.current_epoch,
            slots: slot_health(&facts.members),
            shards: shards(facts.members),
            node: OwnNode { id, keys: facts.keys.map(OwnKeys::from), memory: facts.memory.map(OwnMemory::from) },
            moves: facts.moves.map(|moves| moves.into_iter().map(Move::from).collect()),
            open_slots: facts.passages.into_iter().map(OpenSlot::from).collect(),
        }
    }
}

fn slot_health(members: &[MemberFacts]) -> SlotHealth {
    let [online, suspected, failed] =
        [MemberHealth::Online, MemberHealth::Suspected, MemberHealth::Failed].map(|health| {
            let owners = members.iter().filter(|member| health == member.health.into());
            owners.flat_map(|member| &member.slots).map(|range| range.len()).sum()
        });
    SlotHealth { online, suspected, failed, unassigned: SLOT_COUNT.saturating_sub(online + suspected + failed) }
}

fn shards(mut members: Vec<MemberFacts>) -> Vec<Shard> {
    // A primary that has been replaced stays one, with no slots, until it comes back.
    members.sort_by_key(|member| (member.slots.is_empty(), !member.is_primary, member.id));
    let mut by_id = BTreeMap::new();
    for member in members {
        let empty = || Shard { id: member.shard.to_string(), slots: Vec::new(), nodes: Vec::new() };
        let shard = by_id.entry(member.shard).or_insert_with(empty);
        shard.slots.extend(member.slots.iter().cloned().map(SlotRange::from));
        shard.nodes.push(member.into());
    }
    let mut shards: Vec<_> = by_id.into_values().collect();
    shards.sort_by_key(|shard| shard.slots.first().map_or(u16::MAX, |range| range.first));
    shards
}

fn unless_empty<T: Default + PartialEq>(value: T) -> Option<T> {
    (value != T::default()).then_some(value)
}

impl From<RangeInclusive<u16>> for SlotRange {
    fn from(range: RangeInclusive<u16>) -> Self {
        Self { first: *range.start(), last: *range.end() }
    }
}

impl From<MemberFacts> for Member {
    fn from(facts: MemberFacts) -> Self {
        Self {
            id: facts.id.to_string(),
            name: unless_empty(facts.name),
            ip: unless_empty(facts.address.ip),
            hostname: unless_empty(facts.address.hostname),
            port: unless_empty(facts.address.tcp_port),
            tls_port: unless_empty(facts.address.tls_port),
            role: if facts.is_primary { MemberRole::Primary } else { MemberRole::Replica },
            health: facts.health.into(),
            epoch: facts.is_primary.then_some(facts.epoch),
            offset: facts.offset,
        }
    }
}

impl From<Health> for MemberHealth {
    fn from(health: Health) -> Self {
        match health {
            Health::Sound => Self::Online,
            Health::Suspected => Self::Suspected,
            Health::Failed { .. } => Self::Failed,
        }
    }
}

impl From<SlotKeys> for OwnKeys {
    fn from(SlotKeys { ranges, total }: SlotKeys) -> Self {
        let ranges =
            ranges.into_iter().map(|(range, keys)| RangeKeys { first: *range.start(), last: *range.end(), keys });
        Self { total, ranges: ranges.collect() }
    }
}

impl From<MemoryFacts> for OwnMemory {
    fn from(facts: MemoryFacts) -> Self {
        Self { used_bytes: facts.report.used_bytes, maxmemory_bytes: facts.limit_bytes }
    }
}

impl From<MoveFacts> for Move {
    fn from(facts: MoveFacts) -> Self {
        let is_export = facts.direction == Direction::Export;
        Self {
            name: facts.name,
            direction: if is_export { MoveDirection::Export } else { MoveDirection::Import },
            slots: facts.slots.ranges().map(SlotRange::from).collect(),
            source: facts.source.to_string(),
            target: facts.target.to_string(),
            state: facts.state.name(),
            has_ended: facts.state.has_ended(),
            error: unless_empty(facts.message),
            created: facts.created_seconds,
            updated: facts.updated_seconds,
            sent_bytes: is_export.then_some(facts.sent_bytes),
            unsent_bytes: is_export.then_some(facts.unsent_bytes),
        }
    }
}

impl From<(u16, Passage)> for OpenSlot {
    fn from((slot, passage): (u16, Passage)) -> Self {
        let direction = if matches!(passage, Passage::To(_)) { MoveDirection::Export } else { MoveDirection::Import };
        Self { slot, direction, partner: passage.partner().to_string() }
    }
}

/// The cluster's slots and shards, and this node's keys, memory and moves
///
/// Stands for `CLUSTER INFO`, `CLUSTER NODES` and `CLUSTER SHARDS`.
#[utoipa::path(get, path = "/v1/cluster", params(Wanted), responses(
    (status = OK, description = "As this node sees them.", body = Cluster),
    (status = NOT_FOUND, description = "This server is not in cluster mode."),
))]
pub async fn get_cluster(guest: Guest, Query(wanted): Query<Wanted>) -> Outcome<Json<Cluster>> {
    let facts = guest.ask(move |visit| visit.cluster(wanted.db)).await?;
    let cause = "This server is not in cluster mode. It would have to start with cluster-enabled yes";
    facts.map(|facts| Json(facts.into())).ok_or_else(|| Problem::not_found(cause))
}
