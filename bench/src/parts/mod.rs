//! The measurements.

mod backup;
mod eviction;
mod memory;
mod proxy;
mod quorum;
mod scraping;
mod snapshot;
mod speed;
mod stalls;

use anyhow::{Context, Result};
use clap::ValueEnum;

use crate::server::Program;

#[derive(Clone, Copy, ValueEnum)]
pub enum Part {
    /// Requests a second of server CPU time
    Speed,
    /// Resident bytes an item
    Memory,
    /// LRU and LFU hit rates, for the same number of keys held
    Eviction,
    /// The longest pause during growth, mass expiry and UNLINK
    Stalls,
    /// The cost of BGSAVE under writes, and the time to restart from its file
    Snapshot,
    /// The cost of BACKUP CREATE under writes, and the time to restore beside that to restart
    Backup,
    /// The cost of ten scrapes of /metrics a second
    Scraping,
    /// Pipelined writes under quorum durability, beside those without
    Quorum,
    /// Requests that the proxy forwards a second of its CPU time, beside those that a peer serves
    Proxy,
}

impl Part {
    pub fn has_rows_in(self, plan: &Plan) -> bool {
        match self {
            Self::Speed => speed::DATA_SETS.iter().flat_map(|data| data.rows).any(|row| plan.includes(&row.name())),
            Self::Memory => memory::ROWS.iter().any(|(name, _)| plan.includes(name)),
            Self::Eviction => eviction::POLICIES.iter().any(|name| plan.includes(name)),
            Self::Stalls => stalls::SCENARIOS.iter().any(|(name, _)| plan.includes(name)),
            Self::Snapshot => snapshot::ROWS.iter().any(|(name, ..)| plan.includes(name)),
            Self::Backup => plan.includes(backup::NAME),
            Self::Scraping => plan.includes(scraping::NAME),
            Self::Quorum => plan.includes(quorum::NAME),
            Self::Proxy => proxy::ROWS.iter().any(|row| plan.includes(&row.name())),
        }
    }

    pub fn run(self, plan: &Plan) -> Result<()> {
        match self {
            Self::Speed => speed::run(plan),
            Self::Memory => memory::run(plan),
            Self::Eviction => eviction::run(plan),
            Self::Stalls => stalls::run(plan),
            Self::Snapshot => snapshot::run(plan),
            Self::Backup => backup::run(plan),
            Self::Scraping => scraping::run(plan),
            Self::Quorum => quorum::run(plan),
            Self::Proxy => proxy::run(plan),
        }
    }
}

/// What every part needs to know about this run.
pub struct Plan {
    /// The server being measured, then at least one peer.
    pub programs: Vec<Program>,
    pub rounds: u64,
    pub only: String,
    pub quick: bool,
}

impl Plan {
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.programs.iter().map(|program| program.name.as_str())
    }

    fn includes(&self, row: &str) -> bool {
        row.to_lowercase().contains(&self.only.to_lowercase())
    }

    /// Takes the programs in turn, and names the one that fails.
    fn each_program<T>(&self, mut action: impl FnMut(&Program) -> Result<T>) -> Result<Vec<T>> {
        self.programs.iter().map(|program| action(program).with_context(|| program.name.clone())).collect()
    }

    /// The same, for things of which each program has one.
    fn each<S, T>(&self, subjects: &mut [S], mut action: impl FnMut(&mut S) -> Result<T>) -> Result<Vec<T>> {
        let named = subjects.iter_mut().zip(self.names());
        named.map(|(subject, name)| action(subject).with_context(|| name.to_owned())).collect()
    }
}
