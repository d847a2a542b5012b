//! `/v1/switchover`

use axum::Json;
use axum::http::StatusCode;
use keelkv_commands::admin::HandoverFailure;
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;
use utoipa::ToSchema;

use crate::guest::Guest;
use crate::parameters::{JsonBody, within};
use crate::problem::{Outcome, Problem};

#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SwitchoverOrder {
    /// A replica, as `/v1/replication` names it. With none, it is the first that has every write and may lead.
    target: Option<Address>,
    /// How long writes may wait for it to catch up.
    #[schema(minimum = 1, maximum = 60_000, default = 5000)]
    timeout_ms: Option<u64>,
}

#[derive(Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Address {
    host: String,
    #[schema(maximum = 65_535)]
    port: u16,
}

#[derive(Serialize, ToSchema)]
pub struct Switchover {
    primary: Address,
}

/// Change places with a replica, and lose no write
///
/// Stands for `FAILOVER`, and waits for the outcome. On success this server's clients are closed, so that they look for
/// the primary again. In cluster mode it is refused: send `CLUSTER FAILOVER` to the replica.
#[utoipa::path(post, path = "/v1/switchover", request_body = Option<SwitchoverOrder>, responses(
    (status = OK, description = "This server is a replica of the new primary.", body = Switchover),
    (status = CONFLICT, description = "It cannot begin, or has been given up. No replica has taken over."),
    (status = GATEWAY_TIMEOUT, description = "The successor has been told to take over, and has not answered."),
    (status = REQUEST_TIMEOUT, description = "The body has not come in time."),
    (status = PAYLOAD_TOO_LARGE, description = "The body is too large."),
    (status = UNSUPPORTED_MEDIA_TYPE, description = "The body is not JSON."),
))]
pub async fn switch_over(guest: Guest, body: Option<JsonBody<SwitchoverOrder>>) -> Outcome<Json<Switchover>> {
    let order = body.map(|JsonBody(order)| order).unwrap_or_default();
    let timeout_ms = within("timeout_ms", order.timeout_ms.unwrap_or(5000), 1..=60_000)?;
    let (target, (sender, outcome)) = (order.target.map(|target| (target.host, target.port)), oneshot::channel());
    guest.ask(move |visit| visit.switch_over(target, timeout_ms, Box::new(|ending| _ = sender.send(ending)))).await?;
    let ending = outcome.await.unwrap_or_else(|_| {
        Err(HandoverFailure { cause: "this server is shutting down".to_owned(), is_in_doubt: true })
    });
    match ending {
        Ok((host, port)) => Ok(Json(Switchover { primary: Address { host, port } })),
        Err(HandoverFailure { cause, is_in_doubt: false }) => {
            Err(Problem::new(StatusCode::CONFLICT, format!("The switchover has been given up: {cause}")))
        }
        Err(HandoverFailure { cause, is_in_doubt: true }) => Err(Problem::new(
            StatusCode::GATEWAY_TIMEOUT,
            format!("The successor may have taken over, so check both servers' roles: {cause}"),
        )),
    }
}
