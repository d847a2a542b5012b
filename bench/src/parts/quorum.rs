//! What quorum durability costs. The peers have no such mode, so keelkv is measured against itself.

use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;

use super::Plan;
use crate::load::{Load, Script};
use crate::report::{self, Table};
use crate::server::{Program, Server};
use crate::statistics::median;
use crate::template::Template;
use crate::wait::{self, PATIENCE};

pub const NAME: &str = "Quorum";
const CLIENTS: usize = 50;
const PIPELINE: usize = 16;
const STORAGE: [(&str, &[&str]); 2] =
    [("In memory", &[]), ("appendfsync always", &["--appendonly", "yes", "--appendfsync", "always"])];

pub fn run(plan: &Plan) -> Result<()> {
    let (items, time) =
        if plan.quick { (20_000, Duration::from_millis(100)) } else { (1_000_000, Duration::from_secs(2)) };
    report::heading(
        NAME,
        &format!(
            "Thousands of `SET` x{PIPELINE} a second from {CLIENTS} clients, to a primary with two replicas on the same \
             machine. Medians of {} pairs of rounds.",
            plan.rounds
        ),
    );
    let table = Table::start("Storage", ["async", "quorum", "Ratio"].into_iter());
    let (template, mut random) = (Template::parse("SET key:{n} {value:64}")?, Rng::with_seed(1));
    let script = Script::of_items(&template, (0..items).map(|_| random.u64(..items)));
    for (name, flags) in STORAGE {
        let mut samples = [Vec::new(), Vec::new()];
        for _ in 0..plan.rounds {
            for (mode, rates) in ["async", "quorum"].into_iter().zip(&mut samples) {
                let members = start_group(&plan.programs[0], mode, flags)?;
                rates.push(Load::connect(&members[0], CLIENTS)?.thousands_a_second(&script, PIPELINE, time)?);
            }
        }
        let [without, with] = samples.map(|rates| median(&rates));
        table.row(name, [format!("{without:.0}"), format!("{with:.0}"), format!("{:.2}", with / without)]);
    }
    Ok(())
}

/// The first is the primary.
fn start_group(program: &Program, mode: &str, flags: &[&str]) -> Result<[Server; 3]> {
    let primary = program.start(&[flags, &["--durability", mode]].concat())?;
    let (port, mut control) = (primary.port().to_string(), primary.control()?);
    let start_replica = || program.start(&[flags, &["--replicaof", "127.0.0.1", &port]].concat());
    let members = [primary, start_replica()?, start_replica()?];
    wait::until("both replicas to be online", PATIENCE, || {
        let info = control.info("replication")?;
        let is_online = |name| info.text(name).is_some_and(|replica| replica.contains("state=online"));
        Ok(is_online("slave0")
            && is_online("slave1")
            && info.text("quorum_state").is_none_or(|state| state == "leading"))
    })?;
    Ok(members)
}
