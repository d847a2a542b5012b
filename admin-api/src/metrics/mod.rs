//! The server's measurements as metrics, for `/metrics` and for OTLP alike.

mod cluster;
mod figures;
mod table;
pub mod text;
mod timings;

use std::borrow::Cow;
use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

pub use figures::Figures;
use keelkv_commands::admin::Measurements;

/// Since the epoch. Worked out from the uptime it would waver by a second, which an alert would take for a restart.
pub static STARTED_AT: LazyLock<Duration> = LazyLock::new(unix_time);

#[derive(Clone, Copy)]
pub enum Kind {
    Gauge,
    Counter,
    Histogram,
    Summary,
}

/// A metric, with a series for each set of labels.
pub struct Family {
    pub name: Cow<'static, str>,
    pub help: &'static str,
    pub kind: Kind,
    pub series: Vec<Series>,
}

pub struct Series {
    pub labels: Vec<(&'static str, String)>,
    pub value: Value,
}

pub enum Value {
    Number(f64),
    Spread(Spread),
}

pub struct Spread {
    /// Rising. A histogram's bounds, each with the count up to it, or a summary's percents, each with its value.
    pub points: Vec<(f64, f64)>,
    pub count: u64,
    pub sum: f64,
}

/// Those that have any series.
pub fn families(measurements: &Measurements) -> Vec<Family> {
    let derived = figures::derive(measurements);
    let figures = Figures::new(measurements.sections.iter().map(|(_, fields)| fields).chain([&derived]));
    let plain = table::METRICS.iter().map(|metric| figures.family(metric));
    let others = timings::families(measurements, &figures).into_iter();
    let others = others.chain(measurements.cluster.iter().flat_map(cluster::families));
    plain.chain(others).filter(|family| !family.series.is_empty()).collect()
}

pub fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
