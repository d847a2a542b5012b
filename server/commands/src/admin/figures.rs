//! What the server says of itself.

use super::{ClusterMeasurements, LoggedCommand, Refusal, Visit};
use crate::command_log::SLOW;
use crate::memory::{self, Breakdown};
use crate::table::TABLE;
use crate::{Fields, Histogram, MemoryReport, info};

/// A command that has run.
pub struct CommandTiming {
    pub name: &'static str,
    pub calls: u64,
    pub total_us: u64,
    /// Empty while `latency-tracking` is off.
    pub histogram: Histogram,
}

/// An event of `LATENCY LATEST`.
pub struct SpikeFacts {
    pub event: &'static str,
    pub unix_seconds: u64,
    pub latest_ms: u64,
    pub worst_ms: u64,
    pub advice: &'static str,
}

/// All that metrics are made from. It holds no key, value or argument.
pub struct Measurements {
    /// Every section of `INFO`, by its title.
    pub sections: Vec<(&'static str, Fields)>,
    pub commands: Vec<CommandTiming>,
    /// How long each turn of the loop has taken.
    pub turns: Histogram,
    pub spikes: Vec<SpikeFacts>,
    pub slow_log_length: usize,
    /// Its id and its microseconds.
    pub latest_slow_command: Option<(u64, u64)>,
    pub database_count: usize,
    /// `None` outside cluster mode.
    pub cluster: Option<ClusterMeasurements>,
}

pub struct MemoryFacts {
    pub report: MemoryReport,
    pub limit_bytes: Option<usize>,
    pub policy: &'static str,
    pub dataset_bytes: usize,
    pub script_bytes: usize,
    /// The index, keys and table's bytes of each that has keys.
    pub databases: Vec<(usize, usize, usize)>,
    /// As `MEMORY DOCTOR` words them.
    pub findings: Vec<&'static str>,
}

impl Visit<'_> {
    /// `INFO [section ...]`, by section.
    pub fn info(&mut self, names: &[&[u8]]) -> Result<Vec<(&'static str, Fields)>, Refusal> {
        self.permit(&[&[&b"info"[..]], names].concat())?;
        if let Some(unknown) = names.iter().find(|name| !info::is_section(name)) {
            return Err(Refusal::invalid("section", format!("INFO has no section '{}'", unknown.escape_ascii())));
        }
        Ok(self.with_call(&[b"info"], |call| info::sections(call, names)))
    }

    /// Stands for `INFO`.
    pub fn measurements(&mut self) -> Result<Measurements, Refusal> {
        let (sections, cluster) = (self.info(&[b"everything", b"debug"])?, self.measure_cluster());
        let (commands, spikes, server) = (self.timings(), self.spikes(), &self.engine.server);
        let slow_log = &server.command_logs[SLOW].entries;
        Ok(Measurements {
            sections,
            commands,
            turns: self.host.turn_durations().clone(),
            spikes,
            slow_log_length: slow_log.len(),
            latest_slow_command: slow_log.front().map(|entry| (entry.id, entry.measure)),
            database_count: server.database_count,
            cluster,
        })
    }

    /// `LATENCY HISTOGRAM`: the commands, the loop's turns, and the spikes if the user may see those too.
    pub fn latency(&mut self) -> Result<(Vec<CommandTiming>, Histogram, Vec<SpikeFacts>), Refusal> {
        self.permit(&[b"latency", b"histogram"])?;
        let spikes = if self.rights().allow(&[b"latency", b"latest"]) { self.spikes() } else { Vec::new() };
        Ok((self.timings(), self.host.turn_durations().clone(), spikes))
    }

    fn timings(&self) -> Vec<CommandTiming> {
        let stats = &self.engine.server.stats;
        let used = TABLE.all().zip(&stats.commands).filter(|(_, counts)| counts.calls > 0);
        used.map(|(command, counts)| CommandTiming {
            name: command.name,
            calls: counts.calls,
            total_us: counts.total_us,
            histogram: stats.histograms[command.id].clone(),
        })
        .collect()
    }

    fn spikes(&mut self) -> Vec<SpikeFacts> {
        self.host.latency_monitor().latest().collect()
    }

    /// `SLOWLOG GET -1`, newest first.
    pub fn slow_log(&mut self) -> Result<impl ExactSizeIterator<Item = &LoggedCommand>, Refusal> {
        self.permit(&[b"slowlog", b"get"])?;
        Ok(self.engine.server.command_logs[SLOW].entries.iter())
    }

    /// `MEMORY STATS`
    pub fn memory(&mut self) -> Result<MemoryFacts, Refusal> {
        let words: &[&[u8]] = &[b"memory", b"stats"];
        self.permit(words)?;
        let Breakdown { report, dataset_bytes, .. } = self.with_call(words, Breakdown::of);
        let (keyspace, server) = (&self.engine.keyspace, &self.engine.server);
        let databases = keyspace.summaries().map(|each| (each.index, each.keys, keyspace.table_bytes(each.index)));
        let script_bytes = server.scripts.memory_bytes();
        Ok(MemoryFacts {
            report,
            limit_bytes: server.settings.maxmemory_bytes,
            policy: keyspace.settings.policy.name(),
            dataset_bytes: dataset_bytes.saturating_sub(script_bytes + report.waiting_bytes),
            script_bytes,
            databases: databases.collect(),
            findings: memory::findings(&report),
        })
    }
}
