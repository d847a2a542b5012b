//! A request's query and body. A fault in either names its field.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;

use axum::body::{HttpBody, to_bytes};
use axum::extract::{FromRequest, FromRequestParts, OptionalFromRequest, Request};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use percent_encoding::percent_decode_str;
use serde::de::DeserializeOwned;
use tokio::time::timeout;

use crate::problem::{Outcome, Problem};

const MOST_BODY_BYTES: usize = 64 * 1024;
const BODY_TIME: Duration = Duration::from_secs(10);
/// Matching takes the product of a pattern's length and a name's.
const MOST_PATTERN_BYTES: usize = 1024;

pub struct Query<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Query<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Outcome<Self> {
        let query = parts.uri.query().unwrap_or_default();
        // The parser would put other characters in their place, and a pattern would then match the wrong keys.
        if let Some(pair) = query.split('&').find(|pair| percent_decode_str(pair).decode_utf8().is_err()) {
            let name = pair.split_once('=').map_or(pair, |(name, _)| name);
            return Err(Problem::invalid(name, format!("{name} is not UTF-8")));
        }
        let pairs = form_urlencoded::parse(query.as_bytes());
        let mut names: Vec<_> = pairs.map(|(name, _)| name).collect();
        names.sort_unstable();
        if let Some([name, _]) = names.array_windows().find(|[first, second]| first == second) {
            return Err(Problem::invalid(name, format!("{name} is given more than once")));
        }
        serde_path_to_error::deserialize(serde_urlencoded::Deserializer::new(pairs)).map(Self).map_err(|error| {
            let field = error.path().to_string();
            Problem::invalid(&field, format!("{field} is not valid: {}", error.inner()))
        })
    }
}

pub struct JsonBody<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequest<S> for JsonBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Outcome<Self> {
        let header = request.headers().get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let media_type = header.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
        if !matches!(media_type.as_str(), "application/json" | "application/merge-patch+json") {
            return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "Content-Type must be application/json"));
        }
        let body = timeout(BODY_TIME, to_bytes(request.into_body(), MOST_BODY_BYTES)).await;
        let body = body
            .map_err(|_| Problem::new(StatusCode::REQUEST_TIMEOUT, format!("The body has not come in {BODY_TIME:?}")))?
            .map_err(|_| {
                Problem::new(StatusCode::PAYLOAD_TOO_LARGE, format!("A body must be whole in {MOST_BODY_BYTES} bytes"))
            })?;
        let json = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&body);
        let parsed = serde_json::from_slice(json).map(Self);
        parsed.map_err(|error| Problem::new(StatusCode::BAD_REQUEST, format!("The body is not valid: {error}")))
    }
}

/// A request with no body has none, whatever its `Content-Type`.
impl<T: DeserializeOwned, S: Sync> OptionalFromRequest<S> for JsonBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Outcome<Option<Self>> {
        if request.body().is_end_stream() {
            return Ok(None);
        }
        <Self as FromRequest<S>>::from_request(request, state).await.map(Some)
    }
}

pub fn within<T: PartialOrd + Display>(field: &str, value: T, range: RangeInclusive<T>) -> Outcome<T> {
    match range.contains(&value) {
        true => Ok(value),
        false => Err(Problem::invalid(field, format!("{field} must be from {} to {}", range.start(), range.end()))),
    }
}

/// The parameter `match`. An empty one is as good as none.
pub fn pattern(text: Option<String>) -> Outcome<Option<Vec<u8>>> {
    match text {
        Some(text) if text.len() > MOST_PATTERN_BYTES => {
            Err(Problem::invalid("match", format!("match can have at most {MOST_PATTERN_BYTES} bytes")))
        }
        text => Ok(text.filter(|text| !text.is_empty()).map(String::into_bytes)),
    }
}
