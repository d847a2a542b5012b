//! The node's counters, for `INFO`.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use keelkv_commands::Histogram;

/// A turn that takes this long has kept every client waiting.
const STALL: Duration = Duration::from_millis(10);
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
    /// All that is not spent polling. The next three are parts of it.
    pub turn_time: Duration,
    pub command_us: u64,
    pub cron_time: Duration,
    pub aof_time: Duration,
    pub longest_turn: Duration,
    pub turn_durations: Histogram,
    pub stalls: u64,
    pub most_commands_a_turn: u64,
    commands_before_turn: u64,
    /// The most CPU time between two polls, while that is being measured.
    pub longest_turn_cpu: Duration,
    /// Oldest first.
    samples: VecDeque<(Instant, [u64; 5])>,
}

impl Stats {
    /// `commands` is the count so far.
    #[inline]
    pub fn end_turn(&mut self, duration: Duration, commands: u64) {
        self.turn_time += duration;
        self.turn_durations.record(duration.as_micros() as u64);
        self.stalls += u64::from(duration >= STALL);
        self.longest_turn = self.longest_turn.max(duration);
        self.most_commands_a_turn = self.most_commands_a_turn.max(commands.saturating_sub(self.commands_before_turn));
        self.commands_before_turn = commands;
    }

    pub fn sample(&mut self, now: Instant, commands: u64) {
        let turn_us = self.turn_time.as_micros() as u64;
        self.samples.push_back((now, [commands, self.bytes_received, self.bytes_sent, self.turns, turn_us]));
        while self.samples.pop_front_if(|(taken_at, _)| now - *taken_at > RATE_WINDOW).is_some() {}
    }

    /// Commands, bytes received, bytes sent, turns and their microseconds, a second.
    pub fn rates(&self) -> [f64; 5] {
        match (self.samples.front(), self.samples.back()) {
            (Some((start, first)), Some((end, last))) if start < end => {
                std::array::from_fn(|index| (last[index] - first[index]) as f64 / (*end - *start).as_secs_f64())
            }
            _ => [0.0; 5],
        }
    }
}
