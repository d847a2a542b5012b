//! `/v1/keys/{key}`

use axum::Json;
use axum::http::Uri;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use keelkv_commands::admin::{Contents, Excerpt, StreamRecord};
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};
use utoipa::openapi::RefOr;
use utoipa::openapi::schema::{AnyOf, Schema};
use utoipa::{IntoParams, PartialSchema, ToSchema};

use super::keys::Key;
use crate::bytes::Bytes;
use crate::guest::Guest;
use crate::parameters::{Query, within};
use crate::problem::{Outcome, Problem};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Wanted {
    /// The database.
    #[serde(default)]
    #[param(default = 0)]
    db: usize,
    /// How the path spells the key, if not as it is.
    #[param(inline)]
    encoding: Option<Spelling>,
    /// What the last page gave.
    #[param(example = "0")]
    cursor: Option<String>,
    /// About how many items to give. A page holds about a megabyte, so with fewer, less of each is cut.
    #[param(minimum = 1, maximum = 1000, default = 100)]
    count: Option<usize>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Spelling {
    Base64,
}

#[derive(Serialize, ToSchema)]
pub struct KeyPage {
    #[serde(flatten)]
    key: Key,
    /// As `OBJECT ENCODING` says it.
    encoding: &'static str,
    #[schema(schema_with = any_items)]
    value: Items,
    /// For the next page, or `0` at the end.
    cursor: String,
}

/// In this order: of a string, a list or a set, a hash, a sorted set, a stream, and a Bloom filter.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum Items {
    String(Bytes),
    Members(Vec<Bytes>),
    Fields(Vec<Field>),
    Scored(Vec<Scored>),
    Stream(Vec<StreamEntry>),
    Bloom { capacity: u64, items: u64, layers: usize },
}

#[derive(Serialize, ToSchema)]
pub struct Field {
    field: Bytes,
    value: Bytes,
}

#[derive(Serialize, ToSchema)]
pub struct Scored {
    member: Bytes,
    /// JSON has no number for `inf`.
    score: String,
}

#[derive(Serialize, ToSchema)]
pub struct StreamEntry {
    id: String,
    /// The first of them, if there are more than `count`.
    fields: Vec<Field>,
    field_count: usize,
}

/// Not the derived `oneOf`, since an empty page fits several shapes.
fn any_items() -> Schema {
    let RefOr::T(Schema::OneOf(shapes)) = Items::schema() else { unreachable!("an untagged enum is a oneOf") };
    let mut any = AnyOf::new();
    (any.items, any.description) = (shapes.items, shapes.description);
    Schema::AnyOf(any)
}

impl From<Contents> for Items {
    fn from(contents: Contents) -> Self {
        let field = |[field, value]: [Excerpt; 2]| Field { field: field.into(), value: value.into() };
        let scored = |(member, score): (Excerpt, String)| Scored { member: member.into(), score };
        let entry = |StreamRecord { id, fields, field_count }| StreamEntry {
            id,
            fields: fields.into_iter().map(field).collect(),
            field_count,
        };
        match contents {
            Contents::String(bytes) => Self::String(bytes.into()),
            Contents::Members(members) => Self::Members(members.into_iter().map(Bytes::from).collect()),
            Contents::Hash(fields) => Self::Fields(fields.into_iter().map(field).collect()),
            Contents::SortedSet(members) => Self::Scored(members.into_iter().map(scored).collect()),
            Contents::Stream(records) => Self::Stream(records.into_iter().map(entry).collect()),
            Contents::Bloom { capacity, items, layers } => Self::Bloom { capacity, items, layers },
        }
    }
}

/// A page of a key's value
///
/// Stands for the command that reads its type: `GET`, `LRANGE`, `HGETALL` or `HSCAN`, `SMEMBERS` or `SSCAN`, `ZRANGE`
/// or `ZSCAN`, `XRANGE`, or `BF.INFO`.
#[utoipa::path(
    get,
    path = "/v1/keys/{key}",
    params(("key" = String, Path, description = "Any bytes, percent-encoded."), Wanted),
    responses(
        (status = OK, description = "A page.", body = KeyPage),
        (status = NOT_FOUND, description = "There is no such key."),
    ),
)]
pub async fn get_key(guest: Guest, uri: Uri, Query(wanted): Query<Wanted>) -> Outcome<Json<KeyPage>> {
    let (key, count) = (key_in(&uri, wanted.encoding)?, within("count", wanted.count.unwrap_or(100), 1..=1000)?);
    let page = guest.ask(move |visit| {
        let page = visit.read(wanted.db, &key, wanted.cursor.as_deref().unwrap_or("0"), count)?;
        Ok(page.map(|page| (Key::new(&page.facts, wanted.db), page.encoding, page.contents, page.cursor)))
    });
    let (key, encoding, contents, cursor) = page.await?.ok_or_else(|| Problem::not_found("There is no such key"))?;
    Ok(Json(KeyPage { key, encoding, value: contents.into(), cursor }))
}

/// From the path itself, since the router gives only text.
fn key_in(uri: &Uri, spelling: Option<Spelling>) -> Outcome<Vec<u8>> {
    let segment = percent_decode_str(uri.path().rsplit('/').next().unwrap_or_default());
    match spelling {
        None => Ok(segment.collect()),
        Some(Spelling::Base64) => {
            let letters = segment.filter(|&letter| letter != b'=').map(|letter| match letter {
                b'+' => b'-',
                b'/' => b'_',
                letter => letter,
            });
            let key = BASE64_URL_SAFE_NO_PAD.decode(letters.collect::<Vec<_>>());
            key.map_err(|error| Problem::invalid("key", format!("key is not base64: {error}")))
        }
    }
}
