//! `LATENCY`, and the section `latencystats` of `INFO`.

mod histogram;
mod monitor;

pub use histogram::Histogram;
use monitor::History;
pub use monitor::{LatencyEvent, LatencyMonitor};

use crate::error::excerpt;
use crate::prelude::*;
use crate::table::TABLE;
use crate::{Fields, InfoValue};

const GRAPH_COLUMNS: usize = 80;
const GRAPH_ROWS: u64 = 8;

pub fn commands() -> Vec<Command> {
    let admin = |name, arity, handler| command(name, arity, handler).flags(ADMIN | NOSCRIPT | LOADING | STALE);
    let subcommands = vec![
        admin("latency|doctor", 2, doctor).help("", "Sum up the spikes, with advice."),
        admin("latency|graph", 3, graph).help("<event>", "Draw an event's spikes."),
        admin("latency|histogram", -2, histogram)
            .help("[<command> ...]", "Count the calls of these commands, or of all, by how long they took."),
        admin("latency|history", 3, history).help("<event>", "Give the time and milliseconds of an event's spikes."),
        admin("latency|latest", 2, latest).help("", "Give each event's latest spike, and its worst."),
        admin("latency|reset", -2, reset).help("[<event> ...]", "Forget the spikes of these events, or of all."),
    ];
    vec![Command::container("latency", "latency|help", subcommands)]
}

/// `LATENCY LATEST`
fn latest(call: &mut Call) -> Outcome {
    let events = &call.host.latency_monitor().events;
    call.reply.begin_array(events.len());
    for (event, history) in events {
        let spike = history.latest();
        call.reply.begin_array(4);
        call.reply.put(((event.name(), spike.unix_seconds), (spike.duration_ms, history.worst_ms)));
    }
    Ok(())
}

/// `LATENCY HISTORY event`
fn history(call: &mut Call) -> Outcome {
    let Some((_, history)) = call.host.latency_monitor().find(call.args.bytes()?) else {
        return call.reply.send(ArrayOf(0));
    };
    call.reply.send_array(history.spikes.iter().map(|spike| (ArrayOf(2), (spike.unix_seconds, spike.duration_ms))))
}

/// `LATENCY RESET [event ...]`
fn reset(call: &mut Call) -> Outcome {
    let (names, events) = (call.args.rest(), &mut call.host.latency_monitor().events);
    let is_named = |event: &LatencyEvent| names.iter().any(|name| name.eq_ignore_ascii_case(event.name().as_bytes()));
    call.reply.send(events.extract_if(.., |event, _| names.is_empty() || is_named(event)).count())
}

/// `LATENCY GRAPH event`
fn graph(call: &mut Call) -> Outcome {
    let (name, now_seconds) = (call.args.bytes()?, call.server.clock_us / 1_000_000);
    let found = call.host.latency_monitor().find(name);
    let (event, history) = found.ok_or_else(|| error!("No samples available for event '{}'", excerpt(name)))?;
    let (high_ms, low_ms) = (history.durations_ms().max().unwrap_or(0), history.durations_ms().min().unwrap_or(0));
    let mut text =
        format!("{} - high {high_ms} ms, low {low_ms} ms (all time high {} ms)\n", event.name(), history.worst_ms);
    for spikes in Vec::from_iter(&history.spikes).chunks(GRAPH_COLUMNS) {
        text += &format!("{}\n", "-".repeat(GRAPH_COLUMNS));
        for row in (0..GRAPH_ROWS).rev() {
            let bars =
                spikes.iter().map(|spike| if spike.duration_ms * GRAPH_ROWS > high_ms * row { '#' } else { ' ' });
            text += &format!("{}\n", bars.collect::<String>().trim_end());
        }
        let [first, last] = [0, spikes.len() - 1].map(|index| now_seconds.saturating_sub(spikes[index].unix_seconds));
        text += &format!("A column a spike, from {first} to {last} seconds ago\n");
    }
    call.reply.send(Verbatim(&text))
}

/// `LATENCY DOCTOR`
fn doctor(call: &mut Call) -> Outcome {
    let now_seconds = call.server.clock_us / 1_000_000;
    let describe = |(event, history): (&LatencyEvent, &History)| {
        let (count, age_seconds) = (history.spikes.len(), now_seconds.saturating_sub(history.latest().unix_seconds));
        let mean_ms = history.durations_ms().sum::<u64>() / count as u64;
        format!(
            "{}: spikes {count}, mean {mean_ms} ms, worst {} ms, latest {age_seconds} seconds ago.\n{}\n",
            event.name(),
            history.worst_ms,
            event.advice()
        )
    };
    let findings: Vec<_> = call.host.latency_monitor().events.iter().map(describe).collect();
    match (findings.is_empty(), call.server.settings.spike_from_us) {
        (false, _) => call.reply.send(Verbatim(&findings.join("\n"))),
        (true, u64::MAX) => call.reply.send(Verbatim(
            "The latency monitor is off. Turn it on with CONFIG SET latency-monitor-threshold <milliseconds>.\n",
        )),
        (true, _) => call.reply.send(Verbatim("Nothing has taken as long as latency-monitor-threshold.\n")),
    }
}

/// `LATENCY HISTOGRAM [command ...]`
fn histogram(call: &mut Call) -> Outcome {
    let names = call.args.rest();
    let is_named = |wanted: &str| names.iter().any(|name| name.eq_ignore_ascii_case(wanted.as_bytes()));
    let is_wanted = |name: &str| names.is_empty() || is_named(name) || name.split('|').next().is_some_and(is_named);
    let wanted: Vec<_> = timed(&call.server.stats.histograms).filter(|(name, _)| is_wanted(name)).collect();
    call.reply.begin_map(wanted.len());
    for (name, histogram) in wanted {
        call.reply.put(name);
        call.reply.begin_map(2);
        call.reply.put((("calls", histogram.calls()), "histogram_usec"));
        call.reply.send_map(histogram.by_doubling())?;
    }
    Ok(())
}

pub(crate) fn describe_percentiles(call: &mut Call, fields: &mut Fields) {
    let settings = &call.server.settings;
    if !settings.tracks_latency || settings.latency_percentiles.is_empty() {
        return;
    }
    for (name, histogram) in timed(&call.server.stats.histograms) {
        let figure = |&percent| (format!("p{percent}"), InfoValue::Decimal(histogram.percentile_us(percent) as f64, 3));
        let figures = settings.latency_percentiles.iter().map(figure);
        fields.add(format!("latency_percentiles_usec_{name}"), InfoValue::group(figures));
    }
}

/// The commands that have been timed, by name.
fn timed(histograms: &[Histogram]) -> impl Iterator<Item = (&'static str, &Histogram)> {
    TABLE.all().map(|command| command.name).zip(histograms).filter(|(_, histogram)| !histogram.is_empty())
}
