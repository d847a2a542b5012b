//! `/v1/replication`, from the fields of `INFO`.

use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;

use crate::guest::Guest;
use crate::metrics::Figures;
use crate::problem::{Outcome, Problem};

#[derive(Serialize, ToSchema)]
pub struct Replication {
    role: Role,
    durability: Durability,
    /// Null under `async` durability.
    quorum: Option<Quorum>,
    /// How far the stream of writes has come, in bytes.
    offset: u64,
    history: History,
    /// Null until there is a replica, or a primary, to keep one for.
    backlog: Option<Backlog>,
    /// The link to the server that this one follows. Null on a primary.
    primary: Option<PrimaryLink>,
    replicas: Vec<Replica>,
    is_switching_over: bool,
    /// Then all of this is about one shard, and the cluster chooses its primary.
    is_clustered: bool,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Role {
    Primary,
    Replica,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Durability {
    Async,
    Quorum,
}

#[derive(Serialize, ToSchema)]
struct Quorum {
    /// A primary is `leading`, `no-quorum` or `unelected`, and a replica a `voter` or a `learner`. Either is
    /// `recovering` while it may lack writes that it has acknowledged.
    state: String,
    epoch: u64,
    /// With the primary.
    voters: u64,
    committed_offset: u64,
}

#[derive(Serialize, ToSchema)]
struct History {
    id: String,
    /// The id before the last failover, if there has been one.
    former_id: Option<String>,
    /// Up to here, a replica of the former id can go on with no full synchronisation.
    former_offset: Option<u64>,
}

#[derive(Serialize, ToSchema)]
struct Backlog {
    /// `repl-backlog-size`. It holds more while a replica needs that.
    size_bytes: u64,
    held_bytes: u64,
    /// The part that is in a file.
    spooled_bytes: u64,
}

#[derive(Serialize, ToSchema)]
struct PrimaryLink {
    host: String,
    port: u64,
    state: LinkState,
    /// Since the primary last sent anything. Null while the link is down.
    idle_seconds: Option<u64>,
    /// Null while the link is up, or if it never has been.
    down_seconds: Option<u64>,
    synchronisation: Option<Synchronisation>,
    /// The primary seems to have restarted with no data, so this replica does not copy it.
    has_restarted_empty: bool,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum LinkState {
    Down,
    Synchronising,
    Up,
}

#[derive(Serialize, ToSchema)]
struct Synchronisation {
    received_bytes: u64,
    /// Null if the snapshot is sent as it is made.
    total_bytes: Option<u64>,
}

#[derive(Serialize, ToSchema)]
struct Replica {
    host: String,
    port: u64,
    state: ReplicaState,
    /// What it has acknowledged.
    offset: u64,
    /// What it has not. Null unless it is online.
    lag_bytes: Option<u64>,
    /// Since its last acknowledgement, of which it sends at least one a second. Null unless it is online.
    lag_seconds: Option<u64>,
    is_voter: bool,
}

#[derive(PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum ReplicaState {
    Synchronising,
    Online,
}

/// This server's role, its primary and its replicas
///
/// Stands for `INFO`.
#[utoipa::path(get, path = "/v1/replication", responses(
    (status = OK, description = "As this server sees them.", body = Replication),
    (status = NOT_FOUND, description = "This server is a Sentinel."),
))]
pub async fn get_replication(guest: Guest) -> Outcome<Json<Replication>> {
    let (sections, cluster_switchover) =
        guest.ask(|visit| Ok((visit.info(&[b"replication"])?, visit.has_cluster_switchover()))).await?;
    let info = Figures::new(sections.iter().map(|(_, fields)| fields));
    let offset =
        info.count("master_repl_offset").ok_or_else(|| Problem::not_found("A Sentinel has no data to replicate"))?;
    let (primary, quorum) = (primary(&info), quorum(&info));
    Ok(Json(Replication {
        role: if primary.is_some() { Role::Replica } else { Role::Primary },
        durability: if quorum.is_some() { Durability::Quorum } else { Durability::Async },
        quorum,
        offset,
        history: history(&info),
        backlog: backlog(&info),
        primary,
        replicas: info.groups("slave").filter_map(|(_, members)| replica(&Figures::of(members), offset)).collect(),
        is_switching_over: cluster_switchover
            .unwrap_or_else(|| info.text("master_failover_state").is_some_and(|state| state != "no-failover")),
        is_clustered: cluster_switchover.is_some(),
    }))
}

fn quorum(info: &Figures) -> Option<Quorum> {
    Some(Quorum {
        state: info.text("quorum_state")?,
        epoch: info.count("quorum_epoch")?,
        voters: info.count("quorum_voters")?,
        committed_offset: info.count("quorum_committed_offset")?,
    })
}

fn history(info: &Figures) -> History {
    let former_offset = info.count("second_repl_offset").and_then(|next_byte| next_byte.checked_sub(1));
    let former_id = former_offset.and(info.text("master_replid2"));
    History { id: info.text("master_replid").unwrap_or_default(), former_id, former_offset }
}

fn backlog(info: &Figures) -> Option<Backlog> {
    let backlog = Backlog {
        size_bytes: info.count("repl_backlog_size")?,
        held_bytes: info.count("repl_backlog_histlen")?,
        spooled_bytes: info.count("repl_backlog_spooled_bytes")?,
    };
    info.is_set("repl_backlog_active").then_some(backlog)
}

fn primary(info: &Figures) -> Option<PrimaryLink> {
    let total_bytes = info.count("master_sync_total_bytes").filter(|&bytes| bytes > 0);
    let synchronisation =
        info.count("master_sync_read_bytes").map(|received_bytes| Synchronisation { received_bytes, total_bytes });
    let state = match synchronisation {
        Some(_) => LinkState::Synchronising,
        None if info.is_set("master_link_status") => LinkState::Up,
        None => LinkState::Down,
    };
    Some(PrimaryLink {
        host: info.text("master_host")?,
        port: info.count("master_port")?,
        state,
        idle_seconds: info.count("master_last_io_seconds_ago").or(info.count("master_sync_last_io_seconds_ago")),
        down_seconds: info.count("master_link_down_since_seconds"),
        synchronisation,
        has_restarted_empty: info.is_set("master_restarted_empty"),
    })
}

fn replica(line: &Figures, end: u64) -> Option<Replica> {
    let state = if line.text("state")? == "online" { ReplicaState::Online } else { ReplicaState::Synchronising };
    let (offset, is_online) = (line.count("offset")?, state == ReplicaState::Online);
    Some(Replica {
        host: line.text("ip")?,
        port: line.count("port")?,
        state,
        offset,
        lag_bytes: is_online.then_some(end.saturating_sub(offset)),
        lag_seconds: line.count("lag").filter(|_| is_online),
        is_voter: line.is_set("voter"),
    })
}
