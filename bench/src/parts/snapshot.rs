//! What a background save costs while clients overwrite the keys, and how long a restart from its file takes.
//!
//! Nothing is pinned to a core, since a save is meant to use a second one. The restart reads from the page cache.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use fastrand::Rng;

use super::Plan;
use crate::control::Control;
use crate::load::{self, Client, Script};
use crate::report::{self, Table};
use crate::server::{Program, Saved, Server};
use crate::statistics::{highest, lowest};
use crate::template::Template;
use crate::{machine, wait};

type Figure = fn(&Observation) -> f64;
type Best = fn(&[f64]) -> f64;

pub const ROWS: &[(&str, Figure, Best)] = &[
    ("save: extra memory, %", |seen| 100.0 * seen.extra_bytes as f64 / seen.resting_bytes as f64, lowest),
    ("save: extra memory, MB", |seen| seen.extra_bytes as f64 / 1e6, lowest),
    ("save: writers' longest wait, ms", |seen| 1000.0 * seen.save.writes.longest_wait.as_secs_f64(), lowest),
    ("save: thousands of writes a second", |seen| seen.save.thousands_a_second(), highest),
    ("save: seconds", |seen| seen.save.duration.as_secs_f64(), lowest),
    ("restart: seconds", |seen| seen.restart.as_secs_f64(), lowest),
];

const WRITE: &str = "SET key:{n} {value:100}";
pub const WRITERS: u64 = 4;
pub const PIPELINE: usize = 16;
pub const SAVE_LIMIT: Duration = Duration::from_secs(600);

pub struct Scale {
    pub keys: u64,
    /// Time for the server to finish resizing its tables and to free the old ones.
    pub settling: Duration,
    /// Reading Pss walks a process's page tables, which would slow the save if it were done often.
    pub memory_interval: Duration,
}

pub const FULL: Scale =
    Scale { keys: 10_000_000, settling: Duration::from_secs(2), memory_interval: Duration::from_millis(500) };
pub const QUICK: Scale =
    Scale { keys: 100_000, settling: Duration::from_millis(50), memory_interval: Duration::from_millis(10) };

pub struct Observation {
    resting_bytes: u64,
    extra_bytes: u64,
    save: Period,
    restart: Duration,
}

/// A time during which the keys were overwritten.
pub struct Period {
    pub duration: Duration,
    pub peak_bytes: u64,
    writes: Writes,
}

impl Period {
    pub fn thousands_a_second(&self) -> f64 {
        self.writes.count as f64 / self.duration.as_secs_f64() / 1000.0
    }
}

#[derive(Default)]
struct Writes {
    count: usize,
    /// For the replies to one batch.
    longest_wait: Duration,
}

pub fn run(plan: &Plan) -> Result<()> {
    let scale = if plan.quick { QUICK } else { FULL };
    report::heading(
        "Snapshot",
        &format!(
            "`BGSAVE` of {} keys with values of 100 bytes, while {WRITERS} clients overwrite them at random, \
             {PIPELINE} at a time; then a restart from that file. Memory is the peak of the server and its child \
             together, with shared pages counted once.",
            scale.keys
        ),
    );
    let table = Table::start("Figure", plan.names().chain(["Ratio to best peer"]));
    let observations = plan.each_program(|program| observe(program, &scale))?;
    for &(name, figure, best) in ROWS.iter().filter(|(name, ..)| plan.includes(name)) {
        table.comparison(name, &observations.iter().map(figure).collect::<Vec<_>>(), best);
    }
    Ok(())
}

fn observe(program: &Program, scale: &Scale) -> Result<Observation> {
    let server = program.start(&[])?;
    let resting_bytes = fill_and_settle(&server, scale)?;
    let period = under_writes(&server, scale, save)?;

    let (restarted, restart) = program.restart(server, Saved::Rdb)?;
    check_key_count(&restarted, scale.keys)?;
    Ok(Observation {
        resting_bytes,
        extra_bytes: period.peak_bytes.saturating_sub(resting_bytes),
        save: period,
        restart,
    })
}

/// Returns the memory at rest.
pub fn fill_and_settle(server: &Server, scale: &Scale) -> Result<u64> {
    load::fill(server, WRITE, scale.keys)?;
    wait::sleep(scale.settling)?;
    machine::family_bytes(server.pid())
}

pub fn check_key_count(server: &Server, keys: u64) -> Result<()> {
    let held = server.control()?.key_count()?;
    ensure!(held == keys, "it came back with {held} keys of {keys}");
    Ok(())
}

/// Overwrites the keys for as long as `work` takes.
pub fn under_writes(server: &Server, scale: &Scale, work: impl FnOnce(&mut Control) -> Result<()>) -> Result<Period> {
    let mut control = server.control()?;
    let clients = (0..WRITERS).map(|_| Client::connect(server)).collect::<Result<Vec<_>>>()?;
    let is_done = &AtomicBool::new(false);
    thread::scope(|scope| {
        // The writers start first, so that they meet a pause at the very start of the work.
        let writers: Vec<_> = (clients.into_iter().zip(0..))
            .map(|(client, seed)| scope.spawn(move || overwrite(client, scale.keys, seed, is_done)))
            .collect();
        let watcher = scope.spawn(|| peak_memory(server, scale.memory_interval, is_done));
        let start = Instant::now();
        let duration = work(&mut control).map(|()| start.elapsed());
        is_done.store(true, Ordering::Relaxed);

        let mut all = Writes::default();
        for writer in writers {
            let writes = writer.join().expect("a writing thread panicked")?;
            all = Writes { count: all.count + writes.count, longest_wait: all.longest_wait.max(writes.longest_wait) };
        }
        let peak_bytes = watcher.join().expect("the thread that watches memory panicked")?;
        Ok(Period { duration: duration?, peak_bytes, writes: all })
    })
}

pub fn save(control: &mut Control) -> Result<()> {
    control.call("BGSAVE")?;
    wait::until("the save to end", SAVE_LIMIT, || {
        let info = control.info("persistence")?;
        ensure!(info.text("rdb_last_bgsave_status") == Some("ok"), "the save failed");
        Ok(info.number("rdb_bgsave_in_progress")? == 0)
    })
}

fn overwrite(mut client: Client, keys: u64, seed: u64, is_done: &AtomicBool) -> Result<Writes> {
    let (template, mut random) = (Template::parse(WRITE)?, Rng::with_seed(seed));
    let mut writes = Writes::default();
    while !is_done.load(Ordering::Relaxed) {
        let script = Script::of_items(&template, (0..PIPELINE).map(|_| random.u64(..keys)));
        let sent = Instant::now();
        client.exchange(script.whole(), |_| writes.count += 1)?;
        writes.longest_wait = writes.longest_wait.max(sent.elapsed());
    }
    Ok(writes)
}

fn peak_memory(server: &Server, interval: Duration, is_done: &AtomicBool) -> Result<u64> {
    let mut peak_bytes = 0;
    while !is_done.load(Ordering::Relaxed) {
        wait::sleep(interval)?;
        peak_bytes = peak_bytes.max(machine::family_bytes(server.pid())?);
    }
    Ok(peak_bytes)
}
