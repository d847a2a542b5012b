//! Neither probe waits for the loop, so a busy server is not taken for a dead one.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;

use crate::Node;
use crate::problem::{Outcome, Problem};

#[derive(Serialize, ToSchema)]
pub struct Health {
    status: &'static str,
}

/// Whether the process is alive
///
/// It is, even while it loads its data or runs a long command.
#[utoipa::path(get, path = "/healthz", responses((status = OK, description = "It is alive.", body = Health)))]
pub async fn is_alive() -> Json<Health> {
    Json(Health { status: "alive" })
}

/// Whether the server serves current data
#[utoipa::path(get, path = "/readyz", responses(
    (status = OK, description = "It does.", body = Health),
    (status = SERVICE_UNAVAILABLE, description = "It is loading, in a slow script, shutting down, or not yet synchronised or elected."),
))]
pub async fn is_ready(State(node): State<Arc<dyn Node>>) -> Outcome<Json<Health>> {
    node.obstacle().map_or(Ok(Json(Health { status: "ready" })), |obstacle| Err(Problem::unavailable(obstacle)))
}
