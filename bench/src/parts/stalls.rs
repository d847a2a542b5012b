//! The longest that a big piece of work holds the event loop.
//!
//! Every server is timed from outside, by a client that sends `PING` after `PING`. That wait includes the machine's
//! scheduling noise, so keelkv also times itself: the most CPU time that its loop spent between two polls.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, bail, ensure};

use super::Plan;
use crate::control::Control;
use crate::report::{self, Table};
use crate::server::Server;
use crate::{load, wait};

type Scenario = fn(&Server, &Scale) -> Result<Observation>;

pub const SCENARIOS: &[(&str, Scenario)] =
    &[("growth", grow), ("expiry", expire_at_once), ("UNLINK", unlink_large_set)];

const PING_INTERVAL: Duration = Duration::from_micros(250);
const BACKGROUND_WORK_LIMIT: Duration = Duration::from_secs(120);

pub struct Scale {
    grown_keys: u64,
    expiring_keys: u64,
    set_members: u64,
    /// How long the watch goes on after the work, since tables shrink and pages are returned later.
    aftermath: Duration,
}

const FULL: Scale = Scale {
    grown_keys: 20_000_000,
    expiring_keys: 1_000_000,
    set_members: 5_000_000,
    aftermath: Duration::from_secs(2),
};
const QUICK: Scale =
    Scale { grown_keys: 200_000, expiring_keys: 20_000, set_members: 50_000, aftermath: Duration::from_millis(100) };

pub struct Observation {
    /// Only from a server that times its own loop.
    longest_loop_cpu: Option<Duration>,
    longest_ping: Duration,
    work_time: Duration,
}

pub fn run(plan: &Plan) -> Result<()> {
    let scale = if plan.quick { QUICK } else { FULL };
    report::heading(
        "Stalls",
        &format!(
            "Milliseconds, while growing to {} keys, while {} keys expire at once, and after `UNLINK` of a set of {} \
             members. Only keelkv reports its loop's CPU time.",
            scale.grown_keys, scale.expiring_keys, scale.set_members
        ),
    );
    let table = Table::start("Work", plan.names());
    for &(name, scenario) in SCENARIOS.iter().filter(|(name, _)| plan.includes(name)) {
        let observations = plan
            .each_program(|program| scenario(&program.start(&["--enable-debug-command", "local"])?, &scale))
            .context(name)?;
        let row = |figure: &str, cell: fn(&Observation) -> String| {
            table.row(&format!("{name}: {figure}"), observations.iter().map(cell));
        };
        row("longest stretch of loop CPU", |seen| seen.longest_loop_cpu.map_or("-".to_owned(), milliseconds));
        row("longest wait for PING", |seen| milliseconds(seen.longest_ping));
        row("time until done", |seen| seen.work_time.as_millis().to_string());
    }
    Ok(())
}

fn milliseconds(duration: Duration) -> String {
    format!("{:.2}", duration.as_secs_f64() * 1000.0)
}

fn grow(server: &Server, scale: &Scale) -> Result<Observation> {
    watch(server, scale, Instant::now(), |control| {
        load::fill(server, "SET key:{n} {value:16}", scale.grown_keys)?;
        let held = control.key_count()?;
        ensure!(held == scale.grown_keys, "it holds {held} keys of {}", scale.grown_keys);
        Ok(())
    })
}

fn expire_at_once(server: &Server, scale: &Scale) -> Result<Observation> {
    let deadline = fill_with_one_deadline(server, scale.expiring_keys)?;
    watch(server, scale, deadline, |control| {
        wait::until("the keys to expire", BACKGROUND_WORK_LIMIT, || Ok(control.key_count()? == 0))
    })
}

/// The deadline is chosen before the fill and must come after it, so a fill that overruns is done again.
fn fill_with_one_deadline(server: &Server, keys: u64) -> Result<Instant> {
    const MARGIN: Duration = Duration::from_millis(300);
    let mut allowance = Duration::from_micros(5 * keys);
    for _ in 0..5 {
        let start = Instant::now();
        let deadline_ms = (SystemTime::now().duration_since(UNIX_EPOCH)? + allowance + MARGIN).as_millis();
        load::fill(server, &format!("SET key:{{n}} {{value:16}} PXAT {deadline_ms}"), keys)?;
        if start.elapsed() < allowance {
            return Ok(start + allowance + MARGIN);
        }
        allowance = 3 * start.elapsed();
    }
    bail!("the keys kept expiring before all of them were written")
}

fn unlink_large_set(server: &Server, scale: &Scale) -> Result<Observation> {
    load::fill(server, "SADD set m:{n}", scale.set_members)?;
    watch(server, scale, Instant::now(), |control| {
        ensure!(control.call("UNLINK set")? == "1", "the set was not there");
        wait::until("the set to be freed", BACKGROUND_WORK_LIMIT, || {
            Ok(control.info("memory")?.number("lazyfree_pending_objects")? == 0)
        })
    })
}

/// Watches the server from now on, and does `work` at `start` or as soon after it as possible.
fn watch(
    server: &Server,
    scale: &Scale,
    start: Instant,
    work: impl FnOnce(&mut Control) -> Result<()>,
) -> Result<Observation> {
    let (mut control, pinger) = (server.control()?, server.control()?);
    let times_its_loop = control.offer("DEBUG LOOP-CPU-TIME 1")?;
    control.call("CONFIG RESETSTAT")?;
    let (work_time, longest_ping) = while_pinging(pinger, || {
        wait::sleep_until(start)?;
        work(&mut control)?;
        let work_time = start.elapsed();
        wait::sleep(scale.aftermath)?;
        Ok(work_time)
    })?;
    let loop_cpu_us = times_its_loop.then(|| control.info("stats")?.number("eventloop_cpu_max_usec")).transpose()?;
    Ok(Observation { longest_loop_cpu: loop_cpu_us.map(Duration::from_micros), longest_ping, work_time })
}

/// Returns the result of `work`, and the longest wait for a `PING` meanwhile.
fn while_pinging<T>(mut pinger: Control, work: impl FnOnce() -> Result<T>) -> Result<(T, Duration)> {
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        let pinging = scope.spawn(|| -> Result<Duration> {
            let mut longest = Duration::ZERO;
            while !is_done.load(Ordering::Relaxed) {
                let sent = Instant::now();
                pinger.call("PING")?;
                longest = longest.max(sent.elapsed());
                wait::sleep(PING_INTERVAL)?;
            }
            Ok(longest)
        });
        let result = work();
        is_done.store(true, Ordering::Relaxed);
        let longest = pinging.join().expect("the pinging thread panicked");
        Ok((result?, longest?))
    })
}
