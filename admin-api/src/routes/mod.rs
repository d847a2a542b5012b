//! The routes, one file a subject. Each is declared once, for the router and the OpenAPI spec.

mod backups;
mod clients;
mod cluster;
mod config;
mod console;
mod info;
mod key;
mod keys;
mod keys_report;
mod latency;
mod memory;
mod metrics;
mod probes;
mod replication;
mod slow_log;
mod snapshots;
mod spec;
mod switchover;

use std::sync::Arc;

use axum::http::StatusCode;
use axum::{Router, middleware};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::problem::Problem;
use crate::{Node, guards, telemetry};

pub fn router(node: Arc<dyn Node>) -> Router {
    let guarded = OpenApiRouter::new()
        .routes(routes!(info::get_info))
        .routes(routes!(slow_log::get_slow_log, slow_log::clear_slow_log))
        .routes(routes!(config::get_config, config::change_config))
        .routes(routes!(config::list_directives))
        .routes(routes!(clients::list_clients))
        .routes(routes!(clients::disconnect_client))
        .routes(routes!(keys::list_keys))
        .routes(routes!(key::get_key))
        .routes(routes!(keys_report::report_keys))
        .routes(routes!(latency::get_latency))
        .routes(routes!(memory::get_memory))
        .routes(routes!(metrics::get_metrics))
        .routes(routes!(replication::get_replication))
        .routes(routes!(switchover::switch_over))
        .routes(routes!(cluster::get_cluster))
        .routes(routes!(snapshots::save))
        .routes(routes!(backups::list_backups, backups::create_backup));
    let open = OpenApiRouter::new().routes(routes!(probes::is_alive)).routes(routes!(probes::is_ready));
    spec::publish(guarded, open)
        .merge(console::router())
        .method_not_allowed_fallback(async || Problem::new(StatusCode::METHOD_NOT_ALLOWED, "See the Allow header"))
        .fallback(async || Problem::not_found("There is no such route. /openapi.json lists them"))
        .layer(middleware::from_fn(guards::add_headers))
        .layer(middleware::from_fn(telemetry::trace_request))
        .with_state(node)
}
