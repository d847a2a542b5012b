//! `/v1/slowlog`

use axum::Json;
use axum::http::StatusCode;
use keelkv_commands::admin::LoggedCommand;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::bytes::{Bytes, shortened};
use crate::guest::Guest;
use crate::parameters::{Query, within};
use crate::problem::Outcome;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Wanted {
    /// The most entries to give.
    #[param(minimum = 1, maximum = 1000, default = 128)]
    count: Option<usize>,
    /// Give only entries with a lower id, for the next page.
    before: Option<u64>,
}

#[derive(Serialize, ToSchema)]
pub struct SlowLog {
    /// Newest first.
    entries: Vec<SlowCommand>,
    /// How many the log holds.
    total: usize,
}

#[derive(Serialize, ToSchema)]
pub struct SlowCommand {
    id: u64,
    /// When it ended, in Unix seconds.
    timestamp: u64,
    duration_us: u64,
    /// With the command's name first. Long ones are cut, and passwords are hidden.
    arguments: Vec<Bytes>,
    client: SlowClient,
}

#[derive(Serialize, ToSchema)]
pub struct SlowClient {
    address: String,
    name: String,
}

impl From<&LoggedCommand> for SlowCommand {
    fn from(entry: &LoggedCommand) -> Self {
        Self {
            id: entry.id,
            timestamp: entry.ended_at_seconds,
            duration_us: entry.measure,
            arguments: entry.words.iter().map(|word| word.as_slice().into()).collect(),
            client: SlowClient { address: entry.client_address.clone(), name: shortened(&entry.client_name) },
        }
    }
}

/// The commands that took longest
///
/// Stands for `SLOWLOG GET`.
#[utoipa::path(get, path = "/v1/slowlog", params(Wanted), responses(
    (status = OK, description = "The log.", body = SlowLog),
))]
pub async fn get_slow_log(guest: Guest, Query(wanted): Query<Wanted>) -> Outcome<Json<SlowLog>> {
    let count = within("count", wanted.count.unwrap_or(128), 1..=1000)?;
    let log = guest.ask(move |visit| {
        let entries = visit.slow_log()?;
        let total = entries.len();
        let entries = entries.skip_while(|entry| wanted.before.is_some_and(|id| entry.id >= id));
        Ok(SlowLog { entries: entries.take(count).map(SlowCommand::from).collect(), total })
    });
    log.await.map(Json)
}

/// Empty the slow log
///
/// Stands for `SLOWLOG RESET`.
#[utoipa::path(delete, path = "/v1/slowlog", responses((status = NO_CONTENT, description = "It is empty.")))]
pub async fn clear_slow_log(guest: Guest) -> Outcome<StatusCode> {
    guest.ask(|visit| visit.clear_slow_log()).await.map(|()| StatusCode::NO_CONTENT)
}
