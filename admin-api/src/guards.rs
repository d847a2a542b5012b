//! What keeps a page on another site from using the API through a visitor's browser.
//!
//! The loop checks the name that was asked for, against DNS rebinding, since that depends on who the user is.

use axum::extract::Request;
use axum::http::header::{self, HeaderName, HeaderValue};
use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::http::{StatusCode, Uri};
use axum::middleware::Next;
use axum::response::Response;

use crate::problem::{Outcome, Problem};

const CONTENT_POLICY: &str = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/// The host and port that a request is for, unless a browser has sent it for another site's page.
pub fn own_site(parts: &Parts) -> Outcome<Authority> {
    let header = |name: &str| parts.headers.get(name).map(HeaderValue::as_bytes);
    // HTTP/1.0 has no such header, and no browser speaks it.
    let host = Authority::try_from(header("host").unwrap_or(b"localhost"));
    let host = host.map_err(|_| Problem::invalid("Host", "The Host header is not a name or an address"))?;
    // Browsers send the first only to HTTPS or loopback. It stays true behind a proxy that rewrites `Host`.
    let is_own = match (header("sec-fetch-site"), header("origin").or(header("referer"))) {
        (Some(site), _) => site == b"same-origin" || site == b"none",
        (None, Some(page)) => {
            Uri::try_from(page).is_ok_and(|page| page.scheme().is_some() && page.authority() == Some(&host))
        }
        (None, None) => true,
    };
    is_own
        .then_some(host)
        .ok_or_else(|| Problem::new(StatusCode::FORBIDDEN, "A page on another site cannot use this API"))
}

pub async fn add_headers(request: Request, next: Next) -> Response {
    let is_from_script = request.headers().contains_key("x-requested-with");
    let mut response = next.run(request).await;
    let headers = response.headers_mut();
    for (name, value) in [
        (header::CACHE_CONTROL, "no-store"),
        (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
    ] {
        headers.entry(name).or_insert(HeaderValue::from_static(value));
    }
    // The console has a form of its own, and a challenge would make the browser cover it with a dialog.
    if is_from_script {
        headers.remove(header::WWW_AUTHENTICATE);
    }
    response
}
