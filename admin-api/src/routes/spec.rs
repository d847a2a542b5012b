//! `/openapi.json`, and what it says of every route alike.

use axum::Router;
use axum::body::Bytes;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;
use utoipa::OpenApi;
use utoipa::openapi::path::Operation;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, Ref, RefOr, Response};
use utoipa_axum::router::OpenApiRouter;

use super::key::{Field, Scored, StreamEntry};
use crate::problem::{PROBLEM_JSON, Problem};

const SCHEME: &str = "basic";

/// Any guarded route can give these.
const REFUSALS: [(&str, &str); 4] = [
    ("400", "A parameter, a header or the body is not valid."),
    ("401", "The user's name or password is missing or wrong."),
    ("403", "The user lacks the right, or the request has come from where it must not."),
    ("503", "The server is loading, busy, shutting down, or unsure that its data is current."),
];

#[derive(OpenApi)]
#[openapi(
    info(
        title = "keelkv admin API",
        description = "Each route needs the ACL rights of the command that it stands for."
    ),
    components(schemas(Problem, Field, Scored, StreamEntry))
)]
struct Outline;

pub fn publish<S: Clone + Send + Sync + 'static>(mut guarded: OpenApiRouter<S>, open: OpenApiRouter<S>) -> Router<S> {
    for operation in operations(guarded.get_openapi_mut()) {
        operation.security = Some(vec![SecurityRequirement::new(SCHEME, [""; 0])]);
        let refusals = REFUSALS.map(|(status, meaning)| (status.to_owned(), Response::new(meaning).into()));
        operation.responses.responses.extend(refusals);
    }
    let (router, mut spec) =
        OpenApiRouter::with_openapi(Outline::openapi()).merge(guarded).merge(open).split_for_parts();
    let responses = operations(&mut spec).flat_map(|operation| &mut operation.responses.responses);
    for (_, response) in responses.filter(|(status, _)| status.starts_with(['4', '5'])) {
        if let RefOr::T(response) = response {
            response
                .content
                .insert(PROBLEM_JSON.to_owned(), Content::new(Some(Ref::from_schema_name("Problem"))).into());
        }
    }
    let basic = SecurityScheme::Http(Http::new(HttpAuthScheme::Basic));
    spec.components.get_or_insert_default().add_security_scheme(SCHEME, basic);
    let json = Bytes::from(spec.to_pretty_json().expect("a spec has only strings for keys"));
    router.route("/openapi.json", get(async move || ([(CONTENT_TYPE, "application/json")], json)))
}

fn operations(spec: &mut utoipa::openapi::OpenApi) -> impl Iterator<Item = &mut Operation> {
    spec.paths
        .paths
        .values_mut()
        .flat_map(|path| [&mut path.get, &mut path.post, &mut path.patch, &mut path.delete])
        .flatten()
}
