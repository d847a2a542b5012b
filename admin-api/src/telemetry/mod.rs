//! OpenTelemetry: spans and metrics, sent by OTLP over HTTP as the `OTEL_*` variables say.

mod collector;
mod environment;
mod metrics;
mod requests;
mod spans;

use std::env;
use std::sync::Arc;

use collector::Collector;
use environment::{Environment, Signal};
pub use requests::trace_request;
pub use spans::Spans;

use crate::Node;

/// Starts no thread unless a signal is on. A fault in the variables is logged, and never stops the server.
pub fn start(node: &Arc<dyn Node>) -> Option<Spans> {
    let environment = Environment {
        find: &|name| env::var_os(name).map(|value| value.to_string_lossy().into_owned()),
        warn: &|message| node.warn(&message),
    };
    let signals = environment.wanted_signals();
    if signals.is_empty() {
        return None;
    }
    let (resource, mut spans) = (environment.resource(), None);
    for signal in signals {
        let target = environment.target(signal);
        let started = target.and_then(|target| Collector::new(signal, target, node)).and_then(|collector| {
            let announcement = format!("OpenTelemetry: sending {signal} to {}", collector.address);
            match signal {
                Signal::Traces => spans = Some(Spans::start(collector, &resource, &environment)?),
                Signal::Metrics => metrics::start(collector, &resource, environment.metric_interval())?,
            }
            Ok(announcement)
        });
        match started {
            Ok(announcement) => node.inform(&announcement),
            Err(cause) => node.warn(&format!("OpenTelemetry: no {signal} will be sent: {cause}")),
        }
    }
    spans
}
