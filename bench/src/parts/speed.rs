//! Requests a second of server CPU time.
//!
//! Dividing by CPU time, not by the clock, keeps the figure true when one core of load cannot saturate the server,
//! and charges the server for any work that it moves to other threads.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;

use super::Plan;
use crate::load::{self, Load, Script};
use crate::machine::{self, Pinning};
use crate::report::{self, Table};
use crate::server::{Program, Server};
use crate::statistics::{highest, median};
use crate::template::Template;

pub const CLIENTS: usize = 50;

/// Rows that leave the size and shape of their data as it was, and so can share one fill.
pub struct DataSet {
    fill: &'static str,
    pub rows: &'static [Row],
}

pub struct Row {
    command: &'static str,
    pipeline: usize,
    template: &'static str,
}

pub const TEN_KEYS: &str =
    "MGET key:{any} key:{any} key:{any} key:{any} key:{any} key:{any} key:{any} key:{any} key:{any} key:{any}";

pub const DATA_SETS: &[DataSet] = &[
    DataSet {
        fill: "SET key:{n} {value:64}",
        rows: &[
            Row::new("GET", 1, "GET key:{n}"),
            Row::new("SET", 1, "SET key:{n} {value:64}"),
            Row::new("GET", 16, "GET key:{n}"),
            Row::new("SET", 16, "SET key:{n} {value:64}"),
            Row::new("MGET of 10", 16, TEN_KEYS),
            Row::new("EVAL", 16, "EVAL return(redis.call('GET',KEYS[1])) 1 key:{n}"),
        ],
    },
    DataSet {
        fill: "SET key:{n} {value:64} EX 86400",
        rows: &[Row::new("SET EX", 16, "SET key:{n} {value:64} EX 86400")],
    },
    DataSet { fill: "INCR key:{n}", rows: &[Row::new("INCR", 16, "INCR key:{n}")] },
    DataSet {
        fill: "HSET hash:{n/10} f:{n%10} {value:16}",
        rows: &[
            Row::new("HSET", 16, "HSET hash:{n/10} f:{n%10} {value:16}"),
            Row::new("HGETALL of 10", 16, "HGETALL hash:{n/10}"),
        ],
    },
    DataSet {
        fill: "LPUSH queue:{n/1000} {value:64}",
        rows: &[Row::new("LPUSH+RPOP", 16, "LPUSH queue:{n/1000} {value:64}; RPOP queue:{n/1000}")],
    },
    DataSet {
        fill: "XADD log:{n%100} MAXLEN ~ 1000 * f {value:64}",
        rows: &[Row::new("XADD", 16, "XADD log:{n%100} MAXLEN ~ 1000 * f {value:64}")],
    },
    DataSet { fill: "SADD set m:{n}", rows: &[Row::new("SADD", 16, "SADD set m:{n}")] },
    DataSet {
        fill: "ZADD board {any} m:{n}",
        rows: &[Row::new("ZADD", 16, "ZADD board {any} m:{n}"), Row::new("ZRANK", 16, "ZRANK board m:{n}")],
    },
];

impl Row {
    pub const fn new(command: &'static str, pipeline: usize, template: &'static str) -> Self {
        Self { command, pipeline, template }
    }

    pub fn name(&self) -> String {
        if self.pipeline == 1 { self.command.to_owned() } else { format!("{} x{}", self.command, self.pipeline) }
    }
}

/// A measurement ends with its time or with its script. No script is replayed, or `ZADD` would change nothing.
pub struct Scale {
    pub items: u64,
    time: Duration,
    script_bytes: usize,
}

const FULL: Scale = Scale { items: 1_000_000, time: Duration::from_secs(2), script_bytes: 256 << 20 };
const QUICK: Scale = Scale { items: 20_000, time: Duration::from_millis(100), script_bytes: 4 << 20 };

impl Scale {
    pub fn of(plan: &Plan) -> Self {
        if plan.quick { QUICK } else { FULL }
    }
}

pub fn run(plan: &Plan) -> Result<()> {
    let scale = Scale::of(plan);
    report::heading(
        "Speed",
        &format!(
            "Thousands of requests a second of server CPU time; more is better. {CLIENTS} clients, {} items, \
             median of {}. `x16` is a pipeline of 16.",
            scale.items, plan.rounds
        ),
    );
    let table = Table::start("Requests", plan.names().chain(["Ratio to best peer"]));
    let (mut unpipelined, mut pipelined) = (Vec::new(), Vec::new());
    for data in DATA_SETS {
        let rows: Vec<_> = data.rows.iter().filter(|row| plan.includes(&row.name())).collect();
        if rows.is_empty() {
            continue;
        }
        let mut servers = plan.each_program(|program| start_filled(program, data, &scale))?;
        for row in rows {
            let medians = measure_row(plan, &mut servers, &[], row, &scale).with_context(|| row.name())?;
            let ratios = if row.pipeline == 1 { &mut unpipelined } else { &mut pipelined };
            ratios.push(table.comparison(&row.name(), &medians, highest));
        }
    }
    report::summary("Unpipelined", &unpipelined);
    report::summary("Pipelined", &pipelined);
    Ok(())
}

fn start_filled(program: &Program, data: &DataSet, scale: &Scale) -> Result<Server> {
    let server = program.start(&[])?;
    load::fill(&server, data.fill, scale.items).context(data.fill)?;
    Ok(server)
}

/// Each round gives the same requests to the servers in turn, so that noise falls on all alike. Any servers
/// `behind` them share the load's core.
pub fn measure_row(
    plan: &Plan,
    servers: &mut [Server],
    behind: &[Server],
    row: &Row,
    scale: &Scale,
) -> Result<Vec<f64>> {
    let template = Template::parse(row.template)?;
    let pinning = Pinning::new()?;
    plan.each(servers, |server| pinning.pin_server(server.pid()))?;
    behind.iter().try_for_each(|server| pinning.pin_beside_load(server.pid()))?;
    let mut rounds = Vec::new();
    for round in 1..=plan.rounds {
        let mut random = Rng::with_seed(round);
        let mut chooser = random.fork();
        let items = (0..scale.script_bytes / template.encoded_bytes()).map(|_| chooser.u64(..scale.items));
        let script = Script::encode(&template, items, || random.u64(..scale.items));
        rounds.push(plan.each(servers, |server| thousands_a_cpu_second(server, &script, row.pipeline, scale.time))?);
    }
    let samples = |server: usize| rounds.iter().map(|round| round[server]).collect::<Vec<_>>();
    Ok((0..servers.len()).map(|server| median(&samples(server))).collect())
}

fn thousands_a_cpu_second(server: &Server, script: &Script, pipeline: usize, time: Duration) -> Result<f64> {
    let mut load = Load::connect(server, CLIENTS)?;
    let before_ns = machine::cpu_time_ns(server.pid())?;
    let requests = load.play(script, pipeline, time)?;
    let spent = Duration::from_nanos(machine::cpu_time_ns(server.pid())?.saturating_sub(before_ns));
    ensure!(!spent.is_zero(), "the process used no CPU time: is it a wrapper around the real server?");
    Ok(requests as f64 / 1000.0 / spent.as_secs_f64())
}
