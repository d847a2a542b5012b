//! `/v1/config` and `/v1/directives`

use std::collections::BTreeMap;

use axum::Json;
use keelkv_commands::ConfigEntry;
use keelkv_commands::admin::DirectiveFacts;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Number, Value};
use utoipa::{IntoParams, ToSchema};

use crate::guest::Guest;
use crate::parameters::{JsonBody, Query, pattern};
use crate::problem::{Outcome, Problem};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Wanted {
    /// A pattern for the directives' names.
    #[param(max_length = 1024, example = "maxmemory*")]
    r#match: Option<String>,
}

/// Values by directive, as `CONFIG GET` spells them. Secrets are left out.
#[derive(Serialize, ToSchema)]
pub struct Config(BTreeMap<String, String>);

impl From<Vec<ConfigEntry>> for Config {
    fn from(entries: Vec<ConfigEntry>) -> Self {
        let text = |entry: ConfigEntry| (entry.name.to_owned(), String::from_utf8_lossy(&entry.value).into_owned());
        Self(entries.into_iter().map(text).collect())
    }
}

/// New values by directive. Each is a string, a number, or a boolean for `yes` and `no`.
#[derive(Deserialize, ToSchema)]
#[schema(value_type = BTreeMap<String, Setting>, example = json!({"maxmemory": "2gb", "maxmemory-policy": "allkeys-lru"}))]
pub struct Changes(Map<String, Value>);

#[derive(Deserialize, ToSchema)]
#[serde(untagged)]
pub enum Setting {
    Text(String),
    #[schema(value_type = f64)]
    Number(Number),
    Flag(bool),
}

#[derive(Serialize, ToSchema)]
pub struct Directives {
    directives: Vec<Directive>,
}

#[derive(Serialize, ToSchema)]
pub struct Directive {
    name: &'static str,
    /// What it does, or why it does nothing. In Markdown.
    help: String,
    /// What it takes. In Markdown.
    values: String,
    default: String,
    has_effect: bool,
    /// Whether it can change while the server runs.
    is_mutable: bool,
    /// Its value is never shown.
    is_secret: bool,
}

impl From<DirectiveFacts> for Directive {
    fn from(DirectiveFacts { name, help, values, default, has_effect, is_mutable, is_secret }: DirectiveFacts) -> Self {
        let default = String::from_utf8_lossy(&default).into_owned();
        Self { name, help, values, default, has_effect, is_mutable, is_secret }
    }
}

/// The configuration
///
/// Stands for `CONFIG GET`.
#[utoipa::path(get, path = "/v1/config", params(Wanted), responses(
    (status = OK, description = "The directives that match.", body = Config),
))]
pub async fn get_config(guest: Guest, Query(wanted): Query<Wanted>) -> Outcome<Json<Config>> {
    let pattern = pattern(wanted.r#match)?.unwrap_or_else(|| b"*".to_vec());
    guest.ask(move |visit| visit.config(&[&pattern])).await.map(|entries| Json(entries.into()))
}

/// Change all of these directives, or none
///
/// Stands for `CONFIG SET`.
#[utoipa::path(patch, path = "/v1/config", request_body = Changes, responses(
    (status = OK, description = "Those directives, as they now stand.", body = Config),
    (status = REQUEST_TIMEOUT, description = "The body has not come in time."),
    (status = PAYLOAD_TOO_LARGE, description = "The body is too large."),
    (status = UNSUPPORTED_MEDIA_TYPE, description = "The body is not JSON."),
))]
pub async fn change_config(guest: Guest, JsonBody(Changes(changes)): JsonBody<Changes>) -> Outcome<Json<Config>> {
    let spell = |(name, value): (String, Value)| match Setting::deserialize(value) {
        Ok(Setting::Text(text)) => Ok((name, text)),
        Ok(Setting::Number(number)) => Ok((name, number.to_string())),
        Ok(Setting::Flag(is_on)) => Ok((name, if is_on { "yes" } else { "no" }.to_owned())),
        Err(_) => Err(Problem::invalid(&name, format!("{name} must be a string, a number or a boolean"))),
    };
    let changes = changes.into_iter().map(spell).collect::<Outcome<Vec<_>>>()?;
    guest.ask(move |visit| visit.change_config(&changes)).await.map(|entries| Json(entries.into()))
}

/// What each directive means
///
/// Stands for `CONFIG GET`.
#[utoipa::path(get, path = "/v1/directives", responses(
    (status = OK, description = "Every directive.", body = Directives),
))]
pub async fn list_directives(guest: Guest) -> Outcome<Json<Directives>> {
    let directives = guest.ask(|visit| visit.directives()).await?;
    Ok(Json(Directives { directives: directives.into_iter().map(Directive::from).collect() }))
}
