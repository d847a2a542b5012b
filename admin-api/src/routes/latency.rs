//! `/v1/latency`

use axum::Json;
use keelkv_commands::Histogram;
use keelkv_commands::admin::{CommandTiming, SpikeFacts};
use serde::Serialize;
use utoipa::ToSchema;

use crate::guest::Guest;
use crate::problem::Outcome;

/// Since the start, or `CONFIG RESETSTAT`. The network's time is not in it.
#[derive(Serialize, ToSchema)]
pub struct Latency {
    /// Those that have run.
    commands: Vec<CommandLatency>,
    /// All commands together. The difference between two readings gives the percentiles of the time between.
    buckets: Vec<Bucket>,
    /// The loop's turns. Every client waits for the one that is running.
    turns: Percentiles,
    /// As `LATENCY LATEST` gives them, if the user may run that. They need `latency-monitor-threshold`.
    spikes: Vec<Spike>,
}

#[derive(Serialize, ToSchema)]
pub struct CommandLatency {
    command: &'static str,
    calls: u64,
    total_us: u64,
    #[serde(flatten)]
    percentiles: Percentiles,
}

/// Each is at most a sixteenth too high, and null if nothing has been timed, as with `latency-tracking no`.
#[derive(Serialize, ToSchema)]
pub struct Percentiles {
    #[schema(required)]
    p50_us: Option<u64>,
    #[schema(required)]
    p99_us: Option<u64>,
    #[schema(required)]
    p999_us: Option<u64>,
    #[schema(required)]
    max_us: Option<u64>,
}

#[derive(Serialize, ToSchema)]
pub struct Bucket {
    /// A power of two.
    up_to_us: u64,
    /// How many took no longer.
    calls: u64,
}

#[derive(Serialize, ToSchema)]
pub struct Spike {
    event: &'static str,
    /// Of the latest, in Unix seconds.
    timestamp: u64,
    latest_ms: u64,
    worst_ms: u64,
    advice: &'static str,
}

impl From<&Histogram> for Percentiles {
    fn from(histogram: &Histogram) -> Self {
        let at = |percent| (!histogram.is_empty()).then(|| histogram.percentile_us(percent));
        Self { p50_us: at(50.0), p99_us: at(99.0), p999_us: at(99.9), max_us: at(100.0) }
    }
}

impl From<&CommandTiming> for CommandLatency {
    fn from(&CommandTiming { name, calls, total_us, ref histogram }: &CommandTiming) -> Self {
        Self { command: name, calls, total_us, percentiles: histogram.into() }
    }
}

impl From<SpikeFacts> for Spike {
    fn from(SpikeFacts { event, unix_seconds, latest_ms, worst_ms, advice }: SpikeFacts) -> Self {
        Self { event, timestamp: unix_seconds, latest_ms, worst_ms, advice }
    }
}

/// How long commands take
///
/// Stands for `LATENCY HISTOGRAM`.
#[utoipa::path(get, path = "/v1/latency", responses((status = OK, description = "The percentiles.", body = Latency)))]
pub async fn get_latency(guest: Guest) -> Outcome<Json<Latency>> {
    let (commands, turns, spikes) = guest.ask(|visit| visit.latency()).await?;
    let bucket = |up_to_us| Bucket {
        up_to_us,
        calls: commands.iter().map(|command| command.histogram.calls_up_to(up_to_us)).sum(),
    };
    Ok(Json(Latency {
        commands: commands.iter().map(CommandLatency::from).collect(),
        buckets: (0..=32).map(|power| bucket(1 << power)).collect(),
        turns: (&turns).into(),
        spikes: spikes.into_iter().map(Spike::from).collect(),
    }))
}
