//! `INFO`, `TIME` and `LOLWUT`. The host adds its own fields to each section.

mod fields;

pub use fields::{Fields, InfoValue};

use crate::acl::Reason;
use crate::memory::{Breakdown, difference, ratio};
use crate::prelude::*;
use crate::stats::CommandStats;
use crate::table::TABLE;
use crate::{REDIS_VERSION, VERSION};

pub fn commands() -> Vec<Command> {
    vec![
        command("info", -1, info).flags(LOADING | STALE).categories(DANGEROUS),
        command("time", 1, time).flags(LOADING | STALE | FAST),
        read("lolwut", -1, lolwut).flags(FAST),
    ]
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    Server,
    Clients,
    Memory,
    Persistence,
    Backup,
    Stats,
    Replication,
    Cpu,
    Modules,
    CommandStats,
    ErrorStats,
    LatencyStats,
    Cluster,
    Keyspace,
    Sentinel,
    Debug,
}

type Describe = fn(&mut Call, &mut Fields);

const SECTIONS: [(Section, &str, Describe); 16] = [
    (Section::Server, "Server", server),
    (Section::Clients, "Clients", clients),
    (Section::Memory, "Memory", memory),
    (Section::Persistence, "Persistence", |_, _| {}),
    (Section::Backup, "Backup", |_, _| {}),
    (Section::Stats, "Stats", stats),
    (Section::Replication, "Replication", |_, _| {}),
    (Section::Cpu, "CPU", |_, _| {}),
    (Section::Modules, "Modules", |_, _| {}),
    (Section::CommandStats, "Commandstats", command_stats),
    (Section::ErrorStats, "Errorstats", error_stats),
    (Section::LatencyStats, "Latencystats", crate::latency::describe_percentiles),
    (Section::Cluster, "Cluster", |call, fields| fields.add("cluster_enabled", call.is_clustered())),
    (Section::Keyspace, "Keyspace", keyspace),
    (Section::Sentinel, "Sentinel", crate::sentinel::describe),
    (Section::Debug, "Debug", |_, _| {}),
];

/// `INFO [section ...]`
fn info(call: &mut Call) -> Outcome {
    let names = call.args.rest();
    let texts: Vec<_> = sections(call, names).iter().map(|(title, fields)| format!("# {title}\r\n{fields}")).collect();
    call.reply.send(Verbatim(&texts.join("\r\n")))
}

pub(crate) fn is_section(name: &[u8]) -> bool {
    let mut names = SECTIONS.iter().map(|&(_, title, _)| title).chain(["all", "everything", "default"]);
    names.any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
}

/// Those that `names` ask for, by title.
pub(crate) fn sections(call: &mut Call, names: &[Bytes]) -> Vec<(&'static str, Fields)> {
    let is_named = |wanted: &str| names.iter().any(|name| name.eq_ignore_ascii_case(wanted.as_bytes()));
    let (wants_all, wants_default) =
        (is_named("all") || is_named("everything"), names.is_empty() || is_named("default"));
    let mut sections = Vec::new();
    for (section, title, describe) in SECTIONS {
        let is_implied = match section {
            Section::Debug => false,
            Section::CommandStats | Section::LatencyStats => wants_all,
            _ => wants_all || wants_default,
        };
        let applies = match section {
            Section::Server | Section::Clients | Section::Stats | Section::Cpu => true,
            _ => call.server.names.is_sentinel == (section == Section::Sentinel),
        };
        if applies && (is_implied || is_named(title)) {
            let mut fields = Fields::default();
            describe(call, &mut fields);
            call.host.describe(section, call.db.keyspace, &mut fields);
            sections.push((title, fields));
        }
    }
    sections
}

/// `TIME`
fn time(call: &mut Call) -> Outcome {
    let now_us = call.server.scripts.began_us().unwrap_or(call.server.clock_us);
    call.reply.send_array([now_us / 1_000_000, now_us % 1_000_000].map(|part| part.to_string()))
}

/// `LOLWUT [VERSION version]`
fn lolwut(call: &mut Call) -> Outcome {
    if call.args.len() > 1 && call.args.accept("VERSION") {
        call.args.take::<i64>()?;
    }
    call.reply.send(Verbatim(&format!("keelkv {VERSION}, compatible with Redis ver. {REDIS_VERSION}\n")))
}

fn server(call: &mut Call, fields: &mut Fields) {
    fields.add("redis_version", REDIS_VERSION);
    // What Redis reports when it was not built from a checkout. Some tools expect the fields.
    fields.add("redis_git_sha1", "00000000");
    fields.add("redis_git_dirty", false);
    fields.add("keelkv_version", VERSION);
    fields.add("redis_mode", call.mode());
    fields.add("availability_zone", call.server.settings.availability_zone.as_str());
    fields.add("arch_bits", usize::BITS);
    fields.add("server_time_usec", call.server.clock_us);
    fields.add("lru_clock", call.server.clock_us / 1_000_000 % (1 << 24));
}

fn clients(call: &mut Call, fields: &mut Fields) {
    let connections = call.host.connections();
    let sessions = connections.iter().map(|connection| connection.session.unwrap_or(call.session));
    fields.add("watching_clients", sessions.filter(|session| session.is_watching()).count());
    fields.add("total_watched_keys", call.db.keyspace.watched_key_count());
    fields.add("total_blocking_keys", call.db.keyspace.awaited_key_count());
    fields.add("tracking_clients", call.server.audience.tracking.counts()[0]);
    let pause = call.server.pause;
    fields.add("paused_reason", pause.map_or("none", |pause| pause.own_reason.unwrap_or("client_pause")));
    fields.add("paused_actions", pause.map_or("none", |pause| if pause.holds_reads { "all" } else { "write" }));
    fields.add("paused_timeout_milliseconds", pause.map_or(0, |pause| pause.until_ms.saturating_sub(call.db.now_ms())));
}

fn memory(call: &mut Call, fields: &mut Fields) {
    let Breakdown { report, overhead_bytes, dataset_bytes, net_bytes } = Breakdown::of(call);
    fields.add_size("used_memory", report.used_bytes);
    fields.add_size("used_memory_rss", report.resident_bytes);
    fields.add_size("used_memory_peak", report.peak_bytes);
    fields.add("used_memory_peak_perc", InfoValue::Percent(100.0 * ratio(report.used_bytes, report.peak_bytes)));
    fields.add("used_memory_overhead", overhead_bytes);
    fields.add("used_memory_startup", report.startup_bytes);
    fields.add("used_memory_dataset", dataset_bytes);
    fields.add("used_memory_dataset_perc", InfoValue::Percent(100.0 * ratio(dataset_bytes, net_bytes)));
    fields.add("allocator_allocated", report.allocator_allocated_bytes);
    fields.add("allocator_active", report.allocator_active_bytes);
    fields.add("allocator_resident", report.allocator_resident_bytes);
    fields.add_size("total_system_memory", report.system_bytes);
    call.server.scripts.describe_memory(fields);
    fields.add("mem_tracking_prefixes", call.server.audience.tracking.prefix_table_bytes());
    fields.add_size("maxmemory", call.server.settings.maxmemory_bytes.unwrap_or(0));
    fields.add("maxmemory_policy", call.db.keyspace.settings.policy.name());
    for (name, bytes_name, larger, smaller) in [
        (
            "allocator_frag_ratio",
            "allocator_frag_bytes",
            report.allocator_active_bytes,
            report.allocator_allocated_bytes,
        ),
        ("allocator_rss_ratio", "allocator_rss_bytes", report.allocator_resident_bytes, report.allocator_active_bytes),
        ("rss_overhead_ratio", "rss_overhead_bytes", report.resident_bytes, report.allocator_resident_bytes),
        ("mem_fragmentation_ratio", "mem_fragmentation_bytes", report.resident_bytes, report.used_bytes),
    ] {
        fields.add(name, ratio(larger, smaller));
        fields.add(bytes_name, difference(larger, smaller));
    }
    fields.add("mem_clients_normal", report.client_bytes);
}

fn stats(call: &mut Call, fields: &mut Fields) {
    let (commands, keys) = (&call.server.stats, &call.db.keyspace.stats);
    fields.add("total_commands_processed", commands.commands_processed);
    fields.add("expired_keys", keys.expired_keys);
    fields.add("expired_fields", keys.expired_fields);
    fields.add("slave_expires_tracked_keys", call.db.keyspace.own_deadline_count());
    fields.add("evicted_keys", keys.evicted_keys);
    fields.add("evicted_scripts", commands.evicted_scripts);
    fields.add("keyspace_hits", keys.hits);
    fields.add("keyspace_misses", keys.misses);
    let names = ["pubsub_channels", "pubsub_patterns", "pubsubshard_channels"];
    names.into_iter().zip(call.server.audience.channels.counts()).for_each(|(name, count)| fields.add(name, count));
    let [_, tracked_keys, readers, prefixes] = call.server.audience.tracking.counts();
    fields.add("tracking_total_keys", tracked_keys);
    fields.add("tracking_total_items", readers);
    fields.add("tracking_total_prefixes", prefixes);
    fields.add("total_error_replies", commands.errors.values().sum::<u64>());
    Reason::ALL.iter().zip(commands.denials).for_each(|(&(_, _, name), count)| fields.add(name, count));
}

fn command_stats(call: &mut Call, fields: &mut Fields) {
    let used = TABLE.all().zip(&call.server.stats.commands).filter(|(_, stats)| **stats != CommandStats::default());
    for (command, stats) in used {
        let figures = [
            ("calls", stats.calls.into()),
            ("usec", stats.total_us.into()),
            ("usec_per_call", (stats.total_us as f64 / stats.calls.max(1) as f64).into()),
            ("rejected_calls", stats.rejected.into()),
            ("failed_calls", stats.failed.into()),
        ];
        fields.add(format!("cmdstat_{}", command.name), InfoValue::group(figures));
    }
}

fn error_stats(call: &mut Call, fields: &mut Fields) {
    for (code, &count) in &call.server.stats.errors {
        fields.add(format!("errorstat_{code}"), InfoValue::group([("count", count.into())]));
    }
}

fn keyspace(call: &mut Call, fields: &mut Fields) {
    for database in call.db.keyspace.shown_summaries() {
        let figures = [
            ("keys", database.keys.into()),
            ("expires", database.keys_with_deadline.into()),
            ("avg_ttl", database.mean_ttl_ms.into()),
            ("keys_with_volatile_items", database.keys_with_field_deadlines.into()),
        ];
        fields.add(format!("db{}", database.index), InfoValue::group(figures));
    }
}
