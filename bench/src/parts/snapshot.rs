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
use crate::server::{Program, Server};
use crate::statistics::{highest, lowest};
use crate::template::Template;
use crate::{machine, wait};

type Figure = fn(&Observation) -> f64;
type Best = fn(&[f64]) -> f64;

pub const ROWS: &[(&str, Figure, Best)] = &[
    ("save: extra memory, %", |seen| 100.0 * seen.extra_bytes as f64 / seen.resting_bytes as f64, lowest),
    ("save: extra memory, MB", |seen| seen.extra_bytes as f64 / 1e6, lowest),
    ("save: writers' longest wait, ms", |seen| 1000.0 * seen.writes.longest_wait.as_secs_f64(), lowest),
    ("save: thousands of writes a second", |seen| seen.writes.count as f64 / seen.save.as_secs_f64() / 1000.0, highest),
    ("save: seconds", |seen| seen.save.as_secs_f64(), lowest),
    ("restart: seconds", |seen| seen.restart.as_secs_f64(), lowest),
];

const WRITE: &str = "SET key:{n} {value:100}";
const WRITERS: u64 = 4;
const PIPELINE: usize = 16;
const SAVE_LIMIT: Duration = Duration::from_secs(600);

struct Scale {
    keys: u64,
    /// Time for the server to finish resizing its tables and to free the old ones.
    settling: Duration,
    /// Reading Pss walks a process's page tables, which would slow the save if it were done often.
    memory_interval: Duration,
}

const FULL: Scale =
    Scale { keys: 10_000_000, settling: Duration::from_secs(2), memory_interval: Duration::from_millis(500) };
const QUICK: Scale =
    Scale { keys: 100_000, settling: Duration::from_millis(50), memory_interval: Duration::from_millis(10) };

pub struct Observation {
    resting_bytes: u64,
    extra_bytes: u64,
    writes: Writes,
    save: Duration,
    restart: Duration,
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
    load::fill(&server, WRITE, scale.keys)?;
    wait::sleep(scale.settling)?;
    let resting_bytes = machine::family_bytes(server.pid())?;
    let (save, writes, peak_bytes) = save_under_writes(&server, scale)?;

    let (restarted, restart) = program.restart(server)?;
    let held = restarted.control()?.key_count()?;
    ensure!(held == scale.keys, "it came back with {held} keys of {}", scale.keys);
    Ok(Observation { resting_bytes, extra_bytes: peak_bytes.saturating_sub(resting_bytes), writes, save, restart })
}

/// Returns the save's duration, the writes during it, and the peak of memory.
fn save_under_writes(server: &Server, scale: &Scale) -> Result<(Duration, Writes, u64)> {
    let mut control = server.control()?;
    let clients = (0..WRITERS).map(|_| Client::connect(server)).collect::<Result<Vec<_>>>()?;
    let is_done = &AtomicBool::new(false);
    thread::scope(|scope| {
        // The writers start first, so that they meet a pause at the very start of the save.
        let writers: Vec<_> = (clients.into_iter().zip(0..))
            .map(|(client, seed)| scope.spawn(move || overwrite(client, scale.keys, seed, is_done)))
            .collect();
        let watcher = scope.spawn(|| peak_memory(server, scale.memory_interval, is_done));
        let save = time_save(&mut control);
        is_done.store(true, Ordering::Relaxed);

        let mut all = Writes::default();
        for writer in writers {
            let writes = writer.join().expect("a writing thread panicked")?;
            all = Writes { count: all.count + writes.count, longest_wait: all.longest_wait.max(writes.longest_wait) };
        }
        Ok((save?, all, watcher.join().expect("the thread that watches memory panicked")?))
    })
}

fn time_save(control: &mut Control) -> Result<Duration> {
    let start = Instant::now();
    control.call("BGSAVE")?;
    wait::until("the save to end", SAVE_LIMIT, || {
        let info = control.info("persistence")?;
        ensure!(info.text("rdb_last_bgsave_status") == Some("ok"), "the save failed");
        Ok(info.number("rdb_bgsave_in_progress")? == 0)
    })?;
    Ok(start.elapsed())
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
