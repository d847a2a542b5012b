//! `/v1/info`

use std::collections::BTreeMap;

use axum::Json;
use keelkv_commands::{Fields, InfoValue};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::{IntoParams, ToSchema};

use crate::guest::Guest;
use crate::parameters::Query;
use crate::problem::Outcome;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Wanted {
    /// Sections as `INFO` takes them, with commas between: `memory`, `stats,keyspace`, `all`.
    #[serde(default)]
    #[param(example = "memory")]
    section: String,
}

/// An object for each section, by its name in lower case, with `INFO`'s own names for its fields. A field is a number,
/// a string, or an object of those.
#[derive(Serialize, ToSchema)]
#[schema(value_type = BTreeMap<String, Object>)]
pub struct Info(BTreeMap<String, Map<String, Value>>);

/// The server's figures
///
/// Stands for `INFO`.
#[utoipa::path(get, path = "/v1/info", params(Wanted), responses(
    (status = OK, description = "The sections.", body = Info),
))]
pub async fn get_info(guest: Guest, Query(Wanted { section }): Query<Wanted>) -> Outcome<Json<Info>> {
    let sections = guest.ask(move |visit| {
        visit.info(&Vec::from_iter(section.split([',', ' ']).filter(|name| !name.is_empty()).map(str::as_bytes)))
    });
    let sections = sections.await?.into_iter().map(|(title, fields)| (title.to_lowercase(), object(&fields)));
    Ok(Json(Info(sections.collect())))
}

fn object(fields: &Fields) -> Map<String, Value> {
    fields.iter().map(|(name, value)| (name.to_owned(), json(value))).collect()
}

/// With no more decimals than `INFO` prints.
fn json(value: &InfoValue) -> Value {
    let rounded = |number: f64, decimals: usize| {
        let scale = 10f64.powi(decimals as i32);
        Value::from((number * scale).round() / scale)
    };
    match value {
        InfoValue::Integer(number) => Value::from(*number),
        InfoValue::Decimal(number, decimals) => rounded(*number, *decimals),
        InfoValue::Percent(number) => rounded(*number, 2),
        InfoValue::Text(text) => Value::from(text.as_str()),
        InfoValue::Group(fields) => fields.iter().map(|(name, value)| (name.to_string(), json(value))).collect(),
    }
}
