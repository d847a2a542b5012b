//! `MEMORY`, and the figures that it shares with `INFO`.

use keelkv_keyspace::Entry;

use crate::MemoryReport;
use crate::prelude::*;

pub fn commands() -> Vec<Command> {
    let subcommands = vec![
        read("memory|usage", -3, usage)
            .keys(Keys::at(2), RO)
            .help("<key> [SAMPLES <count>]", "Give a key's bytes, judging by 5 members, or <count>, or all for 0."),
        command("memory|stats", 2, stats).help("", "Say where memory goes."),
        command("memory|doctor", 2, doctor).help("", "Report anything unusual in how memory is used."),
        command("memory|malloc-stats", 2, malloc_stats).flags(LOADING).help("", "Give the allocator's own report."),
        command("memory|purge", 2, purge).flags(LOADING).help("", "Return unused pages to the system now."),
    ];
    vec![Command::container("memory", "memory|help", subcommands)]
}

/// The host's report, with what the keyspace adds.
pub(crate) struct Breakdown {
    pub report: MemoryReport,
    /// All that is not keys and values: start-up, clients, the backlog and the databases' tables.
    pub overhead_bytes: usize,
    pub dataset_bytes: usize,
    /// What has been allocated since start-up.
    pub net_bytes: usize,
}

impl Breakdown {
    pub fn of(call: &mut Call) -> Self {
        let (report, keyspace) = (call.host.memory_report(), &call.db.keyspace);
        let table_bytes: usize = keyspace.summaries().map(|summary| keyspace.table_bytes(summary.index)).sum();
        let overhead_bytes = report.startup_bytes + report.client_bytes + report.backlog_bytes + table_bytes;
        Self {
            report,
            overhead_bytes,
            dataset_bytes: report.used_bytes.saturating_sub(overhead_bytes),
            net_bytes: report.used_bytes.saturating_sub(report.startup_bytes),
        }
    }
}

pub(crate) fn ratio(part: usize, whole: usize) -> f64 {
    part as f64 / whole.max(1) as f64
}

pub(crate) fn difference(larger: usize, smaller: usize) -> i64 {
    larger as i64 - smaller as i64
}

pub(crate) const USUAL_SAMPLES: usize = 5;

pub(crate) fn key_bytes(entry: &Entry, samples: usize) -> usize {
    /// A key's share of its table: a slot, at the usual load.
    const SLOT_BYTES: usize = 10;
    SLOT_BYTES + Value::memory_bytes(entry, samples)
}

/// `MEMORY USAGE key [SAMPLES count]`
fn usage(call: &mut Call) -> Outcome {
    let (key, mut samples) = (call.args.bytes()?, USUAL_SAMPLES);
    while call.args.accept("SAMPLES") {
        samples = match call.args.take::<i64>()? {
            ..0 => return Err(CommandError::SYNTAX),
            0 => usize::MAX,
            count => count as usize,
        };
    }
    call.args.finish()?;
    call.reply.send(call.db.entry(key).map(|entry| key_bytes(entry, samples)))
}

/// `MEMORY STATS`
fn stats(call: &mut Call) -> Outcome {
    let Breakdown { report, overhead_bytes, dataset_bytes, net_bytes } = Breakdown::of(call);
    let databases: Vec<_> = call.db.keyspace.summaries().collect();
    let keys: usize = databases.iter().map(|database| database.keys).sum();
    let counts = [
        ("peak.allocated", report.peak_bytes),
        ("total.allocated", report.used_bytes),
        ("startup.allocated", report.startup_bytes),
        ("replication.backlog", report.backlog_bytes),
        ("clients.normal", report.client_bytes),
        ("overhead.total", overhead_bytes),
        ("keys.count", keys),
        ("keys.bytes-per-key", net_bytes.checked_div(keys).unwrap_or(0)),
        ("dataset.bytes", dataset_bytes),
        ("allocator.allocated", report.allocator_allocated_bytes),
        ("allocator.active", report.allocator_active_bytes),
        ("allocator.resident", report.allocator_resident_bytes),
    ];
    let ratios = [
        ("dataset.percentage", 100.0 * ratio(dataset_bytes, net_bytes)),
        ("peak.percentage", 100.0 * ratio(report.used_bytes, report.peak_bytes)),
        ("allocator-fragmentation.ratio", ratio(report.allocator_active_bytes, report.allocator_allocated_bytes)),
        ("fragmentation", ratio(report.resident_bytes, report.used_bytes)),
    ];
    call.reply.begin_map(counts.len() + databases.len() + ratios.len() + 1);
    counts.into_iter().for_each(|field| call.reply.put(field));
    for database in databases {
        call.reply.put(format!("db.{}", database.index));
        let main_bytes = call.db.keyspace.table_bytes(database.index);
        call.reply.send_map([("overhead.hashtable.main", main_bytes), ("overhead.hashtable.expires", 0)])?;
    }
    ratios.into_iter().for_each(|field| call.reply.put(field));
    call.reply.send(("fragmentation.bytes", difference(report.resident_bytes, report.used_bytes)))
}

/// `MEMORY DOCTOR`
fn doctor(call: &mut Call) -> Outcome {
    let text: String = findings(&call.host.memory_report()).iter().map(|finding| format!("* {finding}\n")).collect();
    call.reply.send(Verbatim(if text.is_empty() { "Nothing is unusual in how memory is used.\n" } else { &text }))
}

pub(crate) fn findings(report: &MemoryReport) -> Vec<&'static str> {
    const NOTABLE_BYTES: usize = 32 << 20;
    let far_above = |bytes: usize, usual: usize| bytes > usual + (usual / 2).max(NOTABLE_BYTES);
    let findings = [
        (far_above(report.peak_bytes, report.used_bytes), "Memory in use is far below its peak."),
        (
            far_above(report.allocator_active_bytes, report.allocator_allocated_bytes),
            "The allocator's pages are sparsely used, as after many deletions. New keys will fill them.",
        ),
        (
            far_above(report.allocator_resident_bytes, report.allocator_active_bytes),
            "The allocator holds free pages. It returns them within seconds, or at once with MEMORY PURGE.",
        ),
        (
            report.client_bytes > NOTABLE_BYTES.max(report.used_bytes / 10),
            "Clients' buffers are large. CLIENT LIST shows whose, and maxmemory-clients limits them.",
        ),
    ];
    findings.into_iter().filter_map(|(is_so, finding)| is_so.then_some(finding)).collect()
}

/// `MEMORY MALLOC-STATS`
fn malloc_stats(call: &mut Call) -> Outcome {
    call.reply.send(Verbatim(&call.host.allocator_report()))
}

/// `MEMORY PURGE`
fn purge(call: &mut Call) -> Outcome {
    call.host.purge_memory();
    call.reply.send(Okay)
}
