//! Unix time that follows the monotonic clock between adjustments, so one reading dates a command and times it.

use std::time::{Duration, Instant, SystemTime};

use rustix::time::{ClockId, clock_gettime};

pub struct Clock {
    /// When the present turn of the loop began.
    pub turn: Instant,
    adjusted_at: Instant,
    unix_us_then: u64,
}

impl Clock {
    pub fn new() -> Self {
        let unix_time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let now = Instant::now();
        Self { turn: now, adjusted_at: now, unix_us_then: unix_time.as_micros() as u64 }
    }

    /// Catches up with any step that the system's clock has made.
    pub fn adjust(&mut self) {
        *self = Self { turn: self.turn, ..Self::new() };
    }

    pub fn unix_seconds(&self) -> u64 {
        self.now_us() / 1_000_000
    }

    #[inline]
    pub fn now_us(&self) -> u64 {
        let elapsed = self.adjusted_at.elapsed();
        self.unix_us_then + elapsed.as_secs() * 1_000_000 + u64::from(elapsed.subsec_micros())
    }
}

/// The CPU time that this thread has used. Unlike the other clocks, it costs a system call.
pub fn thread_cpu_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}
