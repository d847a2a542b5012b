//! A span for each admin request. It has the route's template: a path, a query or a body may hold a key.

use std::collections::HashMap;

use axum::extract::{MatchedPath, Request};
use axum::middleware::Next;
use axum::response::Response;
use opentelemetry::Context;
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::SdkTracer;
use tracing::field::Empty;
use tracing::{Instrument, Span, info_span};
use tracing_opentelemetry::OpenTelemetrySpanExt;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::layer::SubscriberExt;

use crate::connections::Origin;

const PROBES: [&str; 2] = ["/healthz", "/readyz"];
/// Any other is text of the client's choosing.
const METHODS: [&str; 9] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "CONNECT", "TRACE"];

pub fn send_to(tracer: SdkTracer) -> Result<(), String> {
    let layer = tracing_opentelemetry::layer()
        .with_tracer(tracer)
        .with_location(false)
        .with_target(false)
        .with_threads(false)
        .with_tracked_inactivity(false);
    // Libraries' own spans and events could quote a request.
    let only_ours = filter_fn(|metadata| metadata.target() == module_path!());
    let subscriber = tracing_subscriber::registry().with(layer).with(only_ours);
    tracing::subscriber::set_global_default(subscriber).map_err(|error| error.to_string())
}

pub async fn trace_request(request: Request, next: Next) -> Response {
    let span = begin(&request);
    let response = next.run(request).instrument(span.clone()).await;
    span.record("http.response.status_code", i64::from(response.status().as_u16()));
    if response.status().is_server_error() {
        span.record("otel.status_code", "error");
    }
    response
}

fn begin(request: &Request) -> Span {
    let route = request.extensions().get().map(MatchedPath::as_str);
    if route.is_some_and(|route| PROBES.contains(&route)) {
        return Span::none();
    }
    let method = METHODS.into_iter().find(|&known| known == request.method());
    let span = info_span!(
        "request",
        otel.name = [method.or(Some("HTTP")), route].into_iter().flatten().collect::<Vec<_>>().join(" "),
        otel.kind = "server",
        otel.status_code = Empty,
        http.request.method = method.unwrap_or("_OTHER"),
        http.route = route,
        http.response.status_code = Empty,
        client.address = request.extensions().get().map(|origin: &Origin| origin.peer.address.as_str()),
    );
    if !span.is_disabled() {
        // It fails only for a span that has been entered.
        _ = span.set_parent(caller(request));
    }
    span
}

fn caller(request: &Request) -> Context {
    let propagator = TraceContextPropagator::new();
    let header = |name: &str| Some((name.to_owned(), request.headers().get(name)?.to_str().ok()?.to_owned()));
    let headers: HashMap<_, _> = propagator.fields().filter_map(header).collect();
    propagator.extract_with_context(&Context::new(), &headers)
}
