//! `/v1/memory`

use axum::Json;
use keelkv_commands::admin::MemoryFacts;
use serde::Serialize;
use utoipa::ToSchema;

use crate::guest::Guest;
use crate::problem::Outcome;

#[derive(Serialize, ToSchema)]
pub struct Memory {
    /// All that is allocated.
    used_bytes: usize,
    peak_bytes: usize,
    /// What the system charges the process for.
    resident_bytes: usize,
    /// Null if there is no limit.
    #[schema(required)]
    maxmemory_bytes: Option<usize>,
    maxmemory_policy: &'static str,
    parts: Parts,
    allocator: Allocator,
    /// Those that have keys.
    databases: Vec<Database>,
    /// Anything unusual, as `MEMORY DOCTOR` words it.
    findings: Vec<&'static str>,
}

/// What is allocated, by its use.
#[derive(Serialize, ToSchema)]
pub struct Parts {
    /// Keys and values, and anything that is in no other part.
    dataset_bytes: usize,
    /// The tables that find keys.
    table_bytes: usize,
    client_bytes: usize,
    script_bytes: usize,
    /// The latest writes, for replicas.
    backlog_bytes: usize,
    /// What only waits to be saved, logged or freed.
    waiting_bytes: usize,
    startup_bytes: usize,
}

#[derive(Serialize, ToSchema)]
pub struct Allocator {
    allocated_bytes: usize,
    /// The pages that hold it.
    active_bytes: usize,
    /// Those, and the free pages that have not been returned yet.
    resident_bytes: usize,
}

#[derive(Serialize, ToSchema)]
pub struct Database {
    db: usize,
    keys: usize,
    table_bytes: usize,
}

impl From<MemoryFacts> for Memory {
    fn from(facts: MemoryFacts) -> Self {
        let (report, databases) = (facts.report, facts.databases.iter());
        let databases: Vec<_> = databases.map(|&(db, keys, table_bytes)| Database { db, keys, table_bytes }).collect();
        Self {
            used_bytes: report.used_bytes,
            peak_bytes: report.peak_bytes,
            resident_bytes: report.resident_bytes,
            maxmemory_bytes: facts.limit_bytes,
            maxmemory_policy: facts.policy,
            parts: Parts {
                dataset_bytes: facts.dataset_bytes,
                table_bytes: databases.iter().map(|database| database.table_bytes).sum(),
                client_bytes: report.client_bytes,
                script_bytes: facts.script_bytes,
                backlog_bytes: report.backlog_bytes,
                waiting_bytes: report.waiting_bytes,
                startup_bytes: report.startup_bytes,
            },
            allocator: Allocator {
                allocated_bytes: report.allocator_allocated_bytes,
                active_bytes: report.allocator_active_bytes,
                resident_bytes: report.allocator_resident_bytes,
            },
            databases,
            findings: facts.findings,
        }
    }
}

/// Where memory goes
///
/// Stands for `MEMORY STATS`.
#[utoipa::path(get, path = "/v1/memory", responses((status = OK, description = "The figures.", body = Memory)))]
pub async fn get_memory(guest: Guest) -> Outcome<Json<Memory>> {
    guest.ask(|visit| visit.memory()).await.map(|facts| Json(facts.into()))
}
