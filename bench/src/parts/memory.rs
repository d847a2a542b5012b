//! Growth of resident memory an item. That is what a container is charged for, whatever the server says it uses.

use std::time::Duration;

use anyhow::{Context, Result};

use super::Plan;
use crate::report::{self, Table};
use crate::server::Program;
use crate::statistics::lowest;
use crate::{load, machine, wait};

/// A name, and the request that adds one item.
pub const ROWS: &[(&str, &str)] = &[
    ("16-byte strings", "SET key:{n} {value:16}"),
    ("16-byte strings with a deadline", "SET key:{n} {value:16} EX 86400"),
    ("100-byte strings", "SET key:{n} {value:100}"),
    ("counters", "INCRBY key:{n} 100000"),
    ("fields in hashes of 10", "HSET hash:{n/10} f:{n%10} {value:16}"),
    ("fields in one hash", "HSET hash f:{n} {value:16}"),
    ("members of one set", "SADD set m:{n}"),
    ("members of one sorted set", "ZADD board {any} m:{n}"),
];

struct Scale {
    items: u64,
    /// Time for the server to finish resizing its tables and to free the old ones.
    settling: Duration,
}

const FULL: Scale = Scale { items: 3_000_000, settling: Duration::from_secs(2) };
const QUICK: Scale = Scale { items: 30_000, settling: Duration::from_millis(50) };

pub fn run(plan: &Plan) -> Result<()> {
    let scale = if plan.quick { QUICK } else { FULL };
    report::heading(
        "Memory",
        &format!(
            "Resident bytes an item; fewer is better. {} items. A string's key and a field's value have 16 bytes; \
             a field or a member has 14.",
            scale.items
        ),
    );
    let table = Table::start("Items", plan.names().chain(["Ratio to best peer"]));
    let mut ratios = Vec::new();
    for &(name, template) in ROWS.iter().filter(|(name, _)| plan.includes(name)) {
        let figures = plan.each_program(|program| bytes_an_item(program, template, &scale)).context(name)?;
        ratios.push(table.comparison(name, &figures, lowest));
    }
    report::summary("Memory", &ratios);
    Ok(())
}

fn bytes_an_item(program: &Program, template: &str, scale: &Scale) -> Result<f64> {
    let server = program.start(&[])?;
    let empty_bytes = machine::resident_bytes(server.pid())?;
    load::fill(&server, template, scale.items)?;
    wait::sleep(scale.settling)?;
    Ok(machine::resident_bytes(server.pid())?.saturating_sub(empty_bytes) as f64 / scale.items as f64)
}
