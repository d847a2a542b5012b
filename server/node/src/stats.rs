//! The node's counters, for `INFO`.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// Rates are taken over this long.
const RATE_WINDOW: Duration = Duration::from_millis(1600);

#[derive(Default)]
pub struct Stats {
    pub connections: u64,
    pub rejected_connections: u64,
    pub failed_handshakes: u64,
    pub evicted_clients: u64,
    pub input_limit_disconnections: u64,
    pub output_limit_disconnections: u64,
    pub reads: u64,
    pub writes: u64,
    pub bytes_received: u64,
    pub bytes_sent: u64,
    pub turns: u64,
    /// The most CPU time between two polls, while that is being measured.
    pub longest_turn_cpu: Duration,
    /// Oldest first.
    samples: VecDeque<(Instant, [u64; 3])>,
}

impl Stats {
    pub fn sample(&mut self, now: Instant, commands: u64) {
        self.samples.push_back((now, [commands, self.bytes_received, self.bytes_sent]));
        while self.samples.pop_front_if(|(taken_at, _)| now - *taken_at > RATE_WINDOW).is_some() {}
    }

    /// Commands, bytes received and bytes sent, a second.
    pub fn rates(&self) -> [f64; 3] {
        match (self.samples.front(), self.samples.back()) {
            (Some((start, first)), Some((end, last))) if start < end => {
                [0, 1, 2].map(|index| (last[index] - first[index]) as f64 / (*end - *start).as_secs_f64())
            }
            _ => [0.0; 3],
        }
    }
}
