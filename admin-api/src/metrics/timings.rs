//! The metrics that are distributions.

use std::collections::HashMap;

use keelkv_commands::Histogram;
use keelkv_commands::admin::{CommandTiming, Measurements};

use super::figures::{Figures, number};
use super::{Family, Kind, Series, Spread, Value};

/// From a microsecond to 17 seconds, each four times the last.
const FIXED_BUCKETS: u32 = 13;

pub fn families(measurements: &Measurements, figures: &Figures) -> [Family; 4] {
    let timed = || measurements.commands.iter().filter(|command| !command.histogram.is_empty());
    let turns = in_fixed_buckets(&measurements.turns, figures.number("eventloop_duration_sum").unwrap_or_default());
    [
        Family {
            name: "redis_latency_percentiles_usec".into(),
            help: "Percentiles of a command's duration, since the statistics were reset.",
            kind: Kind::Summary,
            series: percentiles(&measurements.commands, figures),
        },
        Family {
            name: "redis_commands_latencies_usec".into(),
            help: "Calls of a command by duration, in the buckets of LATENCY HISTOGRAM.",
            kind: Kind::Histogram,
            series: timed().map(|command| of_command(command, by_doubling(command))).collect(),
        },
        Family {
            name: "keelkv_command_duration_seconds".into(),
            help: "Calls of a command by duration, in fixed buckets.",
            kind: Kind::Histogram,
            series: timed()
                .map(|command| of_command(command, in_fixed_buckets(&command.histogram, command.total_us as f64)))
                .collect(),
        },
        Family {
            name: "keelkv_loop_turn_duration_seconds".into(),
            help: "Turns of the loop by duration. A request that arrives during one waits for its end.",
            kind: Kind::Histogram,
            series: vec![Series { labels: Vec::new(), value: Value::Spread(turns) }],
        },
    ]
}

fn of_command(command: &CommandTiming, spread: Spread) -> Series {
    Series { labels: vec![("cmd", command.name.to_owned())], value: Value::Spread(spread) }
}

fn percentiles(commands: &[CommandTiming], figures: &Figures) -> Vec<Series> {
    let groups: HashMap<_, _> = figures.groups("latency_percentiles_usec_").collect();
    let summary = |command: &CommandTiming| {
        let members = groups.get(command.name)?.iter();
        let mut points: Vec<(f64, f64)> =
            members.filter_map(|(name, value)| Some((name.strip_prefix('p')?.parse().ok()?, number(value)?))).collect();
        // The directive may list them in any order, and more than once.
        points.sort_by(|left, right| left.0.total_cmp(&right.0));
        points.dedup();
        Some(of_command(command, Spread { points, count: command.calls, sum: command.total_us as f64 }))
    };
    commands.iter().filter_map(summary).collect()
}

fn by_doubling(CommandTiming { histogram, total_us, .. }: &CommandTiming) -> Spread {
    let points = histogram.by_doubling().into_iter().map(|(bound_us, calls)| (bound_us as f64, calls as f64));
    Spread { points: points.collect(), count: histogram.calls(), sum: *total_us as f64 }
}

fn in_fixed_buckets(histogram: &Histogram, total_us: f64) -> Spread {
    let bounds_us = (0..FIXED_BUCKETS).map(|power| 4u64.pow(power));
    let points = bounds_us.map(|bound_us| (bound_us as f64 / 1e6, histogram.calls_up_to(bound_us) as f64));
    Spread { points: points.collect(), count: histogram.calls(), sum: total_us / 1e6 }
}
