//! `/v1/clients`

use axum::Json;
use axum::extract::Path;
use axum::extract::rejection::PathRejection;
use axum::http::StatusCode;
use keelkv_commands::admin::ClientFacts;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::bytes::shortened;
use crate::guest::Guest;
use crate::parameters::{Query, within};
use crate::problem::{Outcome, Problem};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Wanted {
    /// The most clients to give.
    #[param(minimum = 1, maximum = 1000, default = 1000)]
    count: Option<usize>,
    /// Give only clients with a higher id, for the next page.
    after: Option<u64>,
}

#[derive(Serialize, ToSchema)]
pub struct Clients {
    /// In order of id.
    clients: Vec<Client>,
    /// How many are connected.
    total: usize,
}

#[derive(Serialize, ToSchema)]
pub struct Client {
    id: u64,
    address: String,
    local_address: String,
    name: String,
    user: String,
    library_name: String,
    library_version: String,
    db: usize,
    #[schema(minimum = 2, maximum = 3)]
    resp: u8,
    /// As in `CLIENT LIST`.
    flags: String,
    age_seconds: u64,
    idle_seconds: u64,
    #[schema(required)]
    last_command: Option<&'static str>,
    commands: u64,
    /// Channels, patterns and shard channels.
    subscriptions: usize,
    /// Received and not yet run.
    input_bytes: usize,
    /// Not yet sent.
    output_bytes: usize,
    memory_bytes: usize,
    received_bytes: u64,
    sent_bytes: u64,
}

impl From<ClientFacts<'_>> for Client {
    fn from(facts: ClientFacts) -> Self {
        Self {
            id: facts.id,
            address: facts.address.to_owned(),
            local_address: facts.local_address.to_owned(),
            name: shortened(facts.name),
            user: shortened(&String::from_utf8_lossy(facts.user)),
            library_name: shortened(facts.library_name),
            library_version: shortened(facts.library_version),
            db: facts.database,
            resp: facts.protocol,
            flags: facts.flags,
            age_seconds: facts.age.as_secs(),
            idle_seconds: facts.idle.as_secs(),
            last_command: facts.last_command,
            commands: facts.commands_run,
            subscriptions: facts.subscriptions,
            input_bytes: facts.input_bytes,
            output_bytes: facts.output_bytes,
            memory_bytes: facts.memory_bytes,
            received_bytes: facts.bytes_received,
            sent_bytes: facts.bytes_sent,
        }
    }
}

/// The connections
///
/// Stands for `CLIENT LIST`.
#[utoipa::path(get, path = "/v1/clients", params(Wanted), responses(
    (status = OK, description = "A page of them.", body = Clients),
))]
pub async fn list_clients(guest: Guest, Query(wanted): Query<Wanted>) -> Outcome<Json<Clients>> {
    let count = within("count", wanted.count.unwrap_or(1000), 1..=1000)?;
    let clients = guest.ask(move |visit| {
        let (clients, total) = visit.clients(wanted.after.unwrap_or(0))?;
        Ok(Clients { clients: clients.take(count).map(Client::from).collect(), total })
    });
    clients.await.map(Json)
}

/// Close a connection
///
/// Stands for `CLIENT KILL`.
#[utoipa::path(delete, path = "/v1/clients/{id}", params(("id" = u64, Path)), responses(
    (status = NO_CONTENT, description = "It is closed."),
    (status = NOT_FOUND, description = "No client has that id."),
))]
pub async fn disconnect_client(guest: Guest, path: Result<Path<u64>, PathRejection>) -> Outcome<StatusCode> {
    let Path(id) = path.map_err(|_| Problem::invalid("id", "id must be a client's number"))?;
    match guest.ask(move |visit| visit.disconnect(id)).await? {
        true => Ok(StatusCode::NO_CONTENT),
        false => Err(Problem::not_found(format!("No client has the id {id}"))),
    }
}
