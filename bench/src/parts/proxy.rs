//! Requests that the proxy forwards in a second of its CPU time, beside those that a peer serves in a second of its own.

use anyhow::{Context, Result};

use super::Plan;
use super::speed::{self, CLIENTS, Row, Scale};
use crate::load;
use crate::report::{self, Table};
use crate::server::{Program, Server};
use crate::statistics::highest;
use crate::wait::{self, PATIENCE};

const SHARDS: usize = 3;
const HASH_SLOTS: usize = 16_384;
const FILL: &str = "SET key:{n} {value:64}";

pub const ROWS: [Row; 4] = [
    Row::new("Proxy GET", 16, "GET key:{n}"),
    Row::new("Proxy SET", 16, FILL),
    Row::new("Proxy GET", 1, "GET key:{n}"),
    Row::new("Proxy MGET of 10", 16, speed::TEN_KEYS),
];

pub fn run(plan: &Plan) -> Result<()> {
    let scale = Scale::of(plan);
    report::heading(
        "Proxy",
        &format!(
            "Thousands of requests a second of CPU time: the proxy's own in front of {SHARDS} shards, and each peer's as \
             a plain server. {CLIENTS} clients, {} items, median of {}.",
            scale.items, plan.rounds
        ),
    );
    let table =
        Table::start("Requests", ["Proxy"].into_iter().chain(plan.names().skip(1)).chain(["Ratio to best peer"]));
    let nodes = start_cluster(&plan.programs[0]).context("cannot form a cluster")?;
    let proxy = plan.programs[0].start(&["--proxy", "--proxy-seed", &format!("127.0.0.1:{}", nodes[0].port())]);
    let peers = plan.programs[1..].iter().map(|peer| peer.start(&[]));
    let mut servers = [proxy].into_iter().chain(peers).collect::<Result<Vec<_>>>()?;
    plan.each(&mut servers, |server| load::fill(server, FILL, scale.items))?;
    for row in ROWS.iter().filter(|row| plan.includes(&row.name())) {
        let medians = speed::measure_row(plan, &mut servers, &nodes, row, &scale).with_context(|| row.name())?;
        table.comparison(&row.name(), &medians, highest);
    }
    Ok(())
}

fn start_cluster(program: &Program) -> Result<Vec<Server>> {
    let nodes = (0..SHARDS).map(|_| program.start(&["--cluster-enabled", "yes"])).collect::<Result<Vec<_>>>()?;
    for (shard, node) in nodes.iter().enumerate() {
        let (first, end) = (HASH_SLOTS * shard / SHARDS, HASH_SLOTS * (shard + 1) / SHARDS);
        let mut control = node.control()?;
        control.call(&format!("CLUSTER ADDSLOTSRANGE {first} {}", end - 1))?;
        for earlier in &nodes[..shard] {
            control.call(&format!("CLUSTER MEET 127.0.0.1 {}", earlier.port()))?;
        }
    }
    for node in &nodes {
        let mut control = node.control()?;
        wait::until("the cluster to form", PATIENCE, || {
            Ok(control.call("CLUSTER INFO")?.contains("cluster_state:ok"))
        })?;
    }
    Ok(nodes)
}
