//! How well each eviction policy chooses: the hit rate of a cache that holds a tenth of its keys.
//!
//! Two things would hide the answer, so both are made equal. Servers spend different bytes a key: each gets the
//! `maxmemory` at which it holds the same number. And Redis's LRU clock ticks once a second, so its hit rate depends
//! on the pace: all servers get the same batches, in lockstep, at a fixed rate.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::Plan;
use crate::control::Control;
use crate::load::{Client, Script};
use crate::report::{self, Table};
use crate::server::{Program, Server};
use crate::skim::Reply;
use crate::statistics::highest;
use crate::template::Template;
use crate::wait;
use crate::zipf::Zipf;

pub const POLICIES: &[&str] = &["allkeys-lru", "allkeys-lfu"];

const POPULATION_PER_KEY_HELD: u64 = 10;
const ZIPF_EXPONENT: f64 = 0.99;
const BATCH_READS: u32 = 100;
const READS_A_SECOND: u32 = 50_000;
/// Keys are counted between steps, each a quarter of a second.
const STEP_BATCHES: u32 = READS_A_SECOND / BATCH_READS / 4;
/// The share by which the keys held may miss their target before the comparison is called unfair.
const TOLERANCE: f64 = 0.005;

struct Scale {
    keys_held: u64,
    warming_steps: u32,
    measured_steps: u32,
}

// About a quarter of the reads miss, so the full-size cache turns over in some eight seconds.
const FULL: Scale = Scale { keys_held: 100_000, warming_steps: 80, measured_steps: 120 };
const QUICK: Scale = Scale { keys_held: 20_000, warming_steps: 8, measured_steps: 4 };

pub fn run(plan: &Plan) -> Result<()> {
    let scale = if plan.quick { QUICK } else { FULL };
    report::heading(
        "Eviction",
        &format!(
            "`GET`, then `SET` on a miss, at {READS_A_SECOND} reads a second. Zipf({ZIPF_EXPONENT}) over {} keys, \
             with each server's `maxmemory` set to hold {}.",
            scale.keys_held * POPULATION_PER_KEY_HELD,
            scale.keys_held
        ),
    );
    let table = Table::start("Policy", plan.names().chain(["Points above best peer"]));
    let mut warnings = Vec::new();
    for &policy in POLICIES.iter().filter(|policy| plan.includes(policy)) {
        let outcome = measure(plan, policy, &scale).context(policy)?;
        outcome.print(&table, policy);
        warnings.extend(outcome.warnings(&scale).map(|warning| format!("With {policy}, {warning}.")));
    }
    warnings.iter().for_each(|warning| println!("\n{warning}"));
    Ok(())
}

/// The vectors have a figure for each server.
struct Outcome {
    mean_keys_held: Vec<f64>,
    hit_percentages: Vec<f64>,
    reads_a_second: f64,
}

impl Outcome {
    fn print(&self, table: &Table, policy: &str) {
        let keys = self.mean_keys_held.iter().map(|keys| format!("{keys:.0}"));
        table.row(&format!("{policy}: keys held"), keys.chain([String::new()]));
        let lead = self.hit_percentages[0] - highest(&self.hit_percentages[1..]);
        let rates = self.hit_percentages.iter().map(|percentage| format!("{percentage:.2}"));
        table.row(&format!("{policy}: hit rate, %"), rates.chain([format!("{lead:+.2}")]));
    }

    fn warnings(&self, scale: &Scale) -> impl Iterator<Item = String> {
        let is_unequal = self.mean_keys_held.iter().any(|keys| (keys / scale.keys_held as f64 - 1.0).abs() > TOLERANCE);
        let is_slow = self.reads_a_second < 0.95 * f64::from(READS_A_SECOND);
        let unequal = is_unequal.then(|| "the keys held differ too much for a fair comparison".to_owned());
        let slow = is_slow.then(|| format!("the machine kept up only {:.0} reads a second", self.reads_a_second));
        unequal.into_iter().chain(slow)
    }
}

fn measure(plan: &Plan, policy: &str, scale: &Scale) -> Result<Outcome> {
    let mut workload = Workload::new(scale.keys_held * POPULATION_PER_KEY_HELD)?;
    let mut caches = plan.each_program(|program| Cache::start(program, policy))?;

    // Nothing is evicted yet, so all the caches fill with the same keys.
    while caches[0].control.key_count()? < scale.keys_held {
        workload.batch(plan, &mut caches)?;
        wait::check_interrupt()?;
    }
    plan.each(&mut caches, Cache::limit_to_present_size)?;
    for _ in 0..scale.warming_steps {
        workload.step(plan, &mut caches)?;
        plan.each(&mut caches, |cache| cache.steer_towards(scale.keys_held))?;
    }

    caches.iter_mut().for_each(|cache| cache.misses = 0);
    let start = Instant::now();
    for _ in 0..scale.measured_steps {
        workload.step(plan, &mut caches)?;
        plan.each(&mut caches, Cache::count_keys)?;
    }
    let steps = f64::from(scale.measured_steps);
    let reads = steps * f64::from(STEP_BATCHES * BATCH_READS);
    Ok(Outcome {
        mean_keys_held: caches.iter().map(|cache| cache.sum_of_key_counts as f64 / steps).collect(),
        hit_percentages: caches.iter().map(|cache| 100.0 * (1.0 - cache.misses as f64 / reads)).collect(),
        reads_a_second: reads / start.elapsed().as_secs_f64(),
    })
}

/// The application in front of the caches.
struct Workload {
    popularity: Zipf,
    read: Template,
    write: Template,
}

impl Workload {
    fn new(population: u64) -> Result<Self> {
        Ok(Self {
            popularity: Zipf::new(population, ZIPF_EXPONENT, 1),
            read: Template::parse("GET key:{n}")?,
            write: Template::parse("SET key:{n} {value:100}")?,
        })
    }

    fn step(&mut self, plan: &Plan, caches: &mut [Cache]) -> Result<()> {
        let start = Instant::now();
        for batches_done in 1..=STEP_BATCHES {
            self.batch(plan, caches)?;
            wait::sleep_until(start + Duration::from_secs(1) * batches_done * BATCH_READS / READS_A_SECOND)?;
        }
        Ok(())
    }

    fn batch(&mut self, plan: &Plan, caches: &mut [Cache]) -> Result<()> {
        let items: Vec<u64> = (0..BATCH_READS).map(|_| self.popularity.draw()).collect();
        let reads = Script::of_items(&self.read, items.iter().copied());
        plan.each(caches, |cache| {
            let mut replies = Vec::with_capacity(items.len());
            cache.client.exchange(reads.whole(), |reply| replies.push(reply))?;
            let missed = items.iter().zip(replies).filter_map(|(&item, reply)| (reply == Reply::Nil).then_some(item));
            cache.client.exchange(Script::of_items(&self.write, missed).whole(), |_| cache.misses += 1)
        })?;
        Ok(())
    }
}

struct Cache {
    client: Client,
    control: Control,
    empty_bytes: u64,
    limit_bytes: u64,
    misses: u64,
    sum_of_key_counts: u64,
    _server: Server,
}

impl Cache {
    fn start(program: &Program, policy: &str) -> Result<Self> {
        let server = program.start(&["--maxmemory-policy", policy])?;
        let (client, mut control) = (Client::connect(&server)?, server.control()?);
        let empty_bytes = control.info("memory")?.number("used_memory")?;
        Ok(Self { client, control, empty_bytes, limit_bytes: 0, misses: 0, sum_of_key_counts: 0, _server: server })
    }

    fn limit_to_present_size(&mut self) -> Result<()> {
        let used_bytes = self.control.info("memory")?.number("used_memory")?;
        self.set_limit(used_bytes)
    }

    /// Scales the room for keys by how far their number is from the target.
    fn steer_towards(&mut self, target_keys: u64) -> Result<()> {
        let room_bytes = self.limit_bytes.saturating_sub(self.empty_bytes);
        let wanted_bytes = (room_bytes * target_keys).checked_div(self.control.key_count()?);
        self.set_limit(self.empty_bytes + wanted_bytes.context("every key was evicted")?)
    }

    fn set_limit(&mut self, limit_bytes: u64) -> Result<()> {
        self.limit_bytes = limit_bytes;
        self.control.call(&format!("CONFIG SET maxmemory {limit_bytes}")).map(drop)
    }

    fn count_keys(&mut self) -> Result<()> {
        self.sum_of_key_counts += self.control.key_count()?;
        Ok(())
    }
}
