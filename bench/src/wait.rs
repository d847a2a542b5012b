//! Waiting that has a limit and gives way to Ctrl-C.
//!
//! A signal only raises a flag. The next check turns it into an error, and on that error's way up to `main` each
//! server is dropped, which ends its process and removes its folder.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

/// How long a server may take to start or to answer before the run fails.
pub const PATIENCE: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(5);

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

pub fn catch_interrupts() -> Result<()> {
    for signal in [SIGHUP, SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, Arc::clone(&INTERRUPTED))?;
    }
    Ok(())
}

pub fn check_interrupt() -> Result<()> {
    ensure!(!INTERRUPTED.load(Ordering::Relaxed), "interrupted");
    Ok(())
}

/// Polls until `has_happened` says so. `event` completes the sentence "waited for ...".
pub fn until(event: &str, limit: Duration, mut has_happened: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !has_happened()? {
        ensure!(start.elapsed() < limit, "waited {limit:?} for {event}");
        sleep(POLL_INTERVAL)?;
    }
    Ok(())
}

pub fn sleep(duration: Duration) -> Result<()> {
    sleep_until(Instant::now() + duration)
}

pub fn sleep_until(end: Instant) -> Result<()> {
    loop {
        check_interrupt()?;
        let Some(left) = end.checked_duration_since(Instant::now()) else { return Ok(()) };
        thread::sleep(left.min(POLL_INTERVAL));
    }
}
