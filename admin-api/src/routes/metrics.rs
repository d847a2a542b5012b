//! `/metrics`

use std::sync::Arc;

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use axum::response::IntoResponse;

use crate::Node;
use crate::guest::Guest;
use crate::metrics::{families, text};
use crate::problem::Outcome;

/// Metrics for Prometheus
///
/// Stands for `INFO`. With `admin-open-metrics yes` it needs no credentials.
#[utoipa::path(get, path = "/metrics", responses(
    (status = OK, description = "Prometheus's text format.", body = String, content_type = "text/plain"),
))]
pub async fn get_metrics(State(node): State<Arc<dyn Node>>, parts: Parts) -> Outcome<impl IntoResponse> {
    let guest = Guest::unchecked(&parts, &node)?.wanting_only_metrics();
    let measurements = guest.ask(|visit| visit.measurements()).await?;
    Ok(([(CONTENT_TYPE, text::CONTENT_TYPE)], text::encode(&families(&measurements))))
}
