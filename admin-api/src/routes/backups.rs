//! `/v1/backups`

use std::time::Duration;

use axum::Json;
use axum::http::StatusCode;
use keelkv_commands::{BackupFacts, BackupState};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};
use utoipa::ToSchema;

use crate::guest::Guest;
use crate::parameters::JsonBody;
use crate::problem::{Outcome, Problem};

/// How long a request waits for a server that has just started to list its store.
const LISTING_TIME: Duration = Duration::from_secs(3);
const POLL_PERIOD: Duration = Duration::from_millis(20);

#[derive(Default, Serialize, ToSchema)]
pub struct Backups {
    /// The newest thousand, newest first. Those that are running or have failed are this server's own, since it started.
    backups: Vec<Backup>,
    /// The URL of this instance's series, to restore from. It is null without `backup-url`.
    location: Option<String>,
    /// In cluster mode, the name of this node's shard in the series. The backups and the windows are that shard's.
    shard: Option<String>,
    /// What can be restored, oldest first. Other members' backups show within half a minute.
    windows: Vec<Window>,
    /// Whether `backup-continuous` is on.
    continuous: bool,
    /// How far the stored log is behind, if this server ships it.
    lag_seconds: Option<f64>,
    /// What is wrong with the store, or in it. The list may then be out of date.
    error: Option<String>,
}

/// Any moment from one to the other, both included.
#[derive(Serialize, ToSchema)]
pub struct Window {
    #[schema(format = DateTime)]
    from: String,
    #[schema(format = DateTime)]
    to: String,
}

#[derive(Default, Serialize, ToSchema)]
pub struct Backup {
    name: String,
    #[schema(inline)]
    state: State,
    /// The moment that it holds, or until it has begun, when it was asked for.
    #[schema(format = DateTime)]
    time: String,
    /// While it is running, how many of its keys have been sent on.
    percent: Option<u8>,
    #[schema(format = DateTime)]
    finished_at: Option<String>,
    keys: Option<u64>,
    bytes: Option<u64>,
    /// The URL of its RDB file.
    location: Option<String>,
    /// Why it has failed.
    error: Option<String>,
}

#[derive(Default, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum State {
    #[default]
    Running,
    Complete,
    Failed,
}

impl From<BackupFacts> for Backup {
    fn from(BackupFacts { name, time, state }: BackupFacts) -> Self {
        let backup = Self { name, time: time.to_string(), ..Self::default() };
        match state {
            BackupState::Running { percent } => Self { percent: Some(percent), ..backup },
            BackupState::Failed { cause } => Self { state: State::Failed, error: Some(cause), ..backup },
            BackupState::Complete { finished_at, keys, bytes, location } => Self {
                state: State::Complete,
                finished_at: Some(finished_at.to_string()),
                keys: Some(keys),
                bytes: Some(bytes),
                location: Some(location),
                ..backup
            },
        }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BackupOrder {
    /// If a backup of this name is running or complete, no other is taken. By default, one is drawn.
    #[schema(pattern = "^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length = 128)]
    name: Option<String>,
}

/// List the backups, and what can be restored
///
/// Stands for `BACKUP LIST`.
#[utoipa::path(get, path = "/v1/backups", responses((status = OK, description = "The backups.", body = Backups)))]
pub async fn list_backups(guest: Guest) -> Outcome<Json<Backups>> {
    let deadline = Instant::now() + LISTING_TIME;
    loop {
        match guest.ask(|visit| visit.backups()).await? {
            (_, None) => return Ok(Json(Backups::default())),
            (backups, Some(series)) if series.is_known => {
                let window =
                    |(from, to): &(_, _)| Window { from: ToString::to_string(from), to: ToString::to_string(to) };
                return Ok(Json(Backups {
                    backups: backups.into_iter().map(Backup::from).collect(),
                    location: Some(series.location),
                    shard: series.shard,
                    windows: series.windows.iter().map(window).collect(),
                    continuous: series.is_continuous,
                    lag_seconds: series.lag_seconds,
                    error: series.error,
                }));
            }
            _ if Instant::now() >= deadline => return Err(Problem::unavailable("The store has not been listed yet")),
            _ => sleep(POLL_PERIOD).await,
        }
    }
}

/// Send a snapshot to the store
///
/// Stands for `BACKUP CREATE`. The list says when and how it ends.
#[utoipa::path(post, path = "/v1/backups", request_body = Option<BackupOrder>, responses(
    (status = ACCEPTED, description = "It has begun, or will, or has been taken under that name.", body = Backup),
    (status = CONFLICT, description = "There is no `backup-url`, the data is not current, or too many are waiting."),
    (status = REQUEST_TIMEOUT, description = "The body has not come in time."),
    (status = PAYLOAD_TOO_LARGE, description = "The body is too large."),
    (status = UNSUPPORTED_MEDIA_TYPE, description = "The body is not JSON."),
))]
pub async fn create_backup(guest: Guest, body: Option<JsonBody<BackupOrder>>) -> Outcome<(StatusCode, Json<Backup>)> {
    let name = body.and_then(|JsonBody(order)| order.name);
    let backup = guest.ask(move |visit| visit.create_backup(name.as_deref())).await?;
    Ok((StatusCode::ACCEPTED, Json(backup.into())))
}
