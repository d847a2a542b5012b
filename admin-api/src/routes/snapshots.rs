//! `/v1/snapshots`

use axum::Json;
use axum::http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;

use crate::guest::Guest;
use crate::problem::Outcome;

#[derive(Serialize, ToSchema)]
pub struct Snapshot {
    #[schema(inline)]
    state: State,
}

/// It is scheduled if it waits for a rewrite of the AOF.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum State {
    Started,
    Scheduled,
}

/// Save the RDB file in the background
///
/// Stands for `BGSAVE`. The section `persistence` of `/v1/info` says when and how it ends.
#[utoipa::path(post, path = "/v1/snapshots", responses(
    (status = ACCEPTED, description = "It has begun, or will.", body = Snapshot),
    (status = CONFLICT, description = "One is being saved already."),
))]
pub async fn save(guest: Guest) -> Outcome<(StatusCode, Json<Snapshot>)> {
    let must_wait = guest.ask(|visit| visit.save()).await?;
    Ok((StatusCode::ACCEPTED, Json(Snapshot { state: if must_wait { State::Scheduled } else { State::Started } })))
}
