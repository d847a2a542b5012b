//! The latest spikes of each kind of work that can keep clients waiting.

use std::collections::{BTreeMap, VecDeque};

use crate::admin::SpikeFacts;

const MOST_SPIKES: usize = 160;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LatencyEvent {
    Command,
    FastCommand,
    Expiry,
    Eviction,
    AofWrite,
    /// One that replies wait for.
    AofSyncAlways,
    AofSync,
}

impl LatencyEvent {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Command => "command",
            Self::FastCommand => "fast-command",
            Self::Expiry => "expire-cycle",
            Self::Eviction => "eviction-cycle",
            Self::AofWrite => "aof-write",
            Self::AofSyncAlways => "aof-fsync-always",
            Self::AofSync => "aof-fsync",
        }
    }

    pub(super) fn advice(self) -> &'static str {
        match self {
            Self::Command => "SLOWLOG GET names slow commands. Read large values in parts, and prefer SCAN to KEYS.",
            Self::FastCommand => "These do little work, so look for a CPU limit, a busy neighbour or swapping.",
            Self::Expiry => "Large values stall the loop when they expire, unless lazyfree-lazy-expire is yes.",
            Self::Eviction => "A large write waits for all of its room. Check that lazyfree-lazy-eviction is yes.",
            Self::AofWrite => "Every client waits for these. Give the AOF a faster disk, or one of its own.",
            Self::AofSyncAlways => "Replies wait for these. Use a faster disk, or appendfsync everysec.",
            Self::AofSync => "No client waits for these, but a power cut loses more while they are slow.",
        }
    }
}

#[derive(Default)]
pub struct LatencyMonitor {
    pub(super) events: BTreeMap<LatencyEvent, History>,
}

#[derive(Default)]
pub(super) struct History {
    /// Oldest first, and never empty.
    pub spikes: VecDeque<Spike>,
    pub worst_ms: u64,
}

/// The worst of one second.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Spike {
    pub unix_seconds: u64,
    pub duration_ms: u64,
}

impl LatencyMonitor {
    pub fn add(&mut self, event: LatencyEvent, unix_seconds: u64, duration_ms: u64) {
        let History { spikes, worst_ms } = self.events.entry(event).or_default();
        *worst_ms = duration_ms.max(*worst_ms);
        let earlier_ms =
            spikes.pop_back_if(|last| last.unix_seconds == unix_seconds).map_or(0, |last| last.duration_ms);
        if spikes.len() == MOST_SPIKES {
            spikes.pop_front();
        }
        spikes.push_back(Spike { unix_seconds, duration_ms: duration_ms.max(earlier_ms) });
    }

    pub(crate) fn latest(&self) -> impl ExactSizeIterator<Item = SpikeFacts> {
        self.events.iter().map(|(event, history)| SpikeFacts {
            event: event.name(),
            unix_seconds: history.latest().unix_seconds,
            latest_ms: history.latest().duration_ms,
            worst_ms: history.worst_ms,
            advice: event.advice(),
        })
    }

    pub(super) fn find(&self, name: &[u8]) -> Option<(LatencyEvent, &History)> {
        let mut events = self.events.iter().map(|(&event, history)| (event, history));
        events.find(|(event, _)| name.eq_ignore_ascii_case(event.name().as_bytes()))
    }
}

impl History {
    pub fn latest(&self) -> Spike {
        self.spikes[self.spikes.len() - 1]
    }

    pub fn durations_ms(&self) -> impl Iterator<Item = u64> {
        self.spikes.iter().map(|spike| spike.duration_ms)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_keeps_the_worst_of_each_of_the_latest_seconds() {
        let mut monitor = LatencyMonitor::default();
        for second in 0..200 {
            [1, 1000 - second, 2].into_iter().for_each(|ms| monitor.add(LatencyEvent::Expiry, second, ms));
        }
        let (_, history) = monitor.find(b"Expire-Cycle").unwrap();
        assert!(history.durations_ms().eq((801..=960).rev()));
        assert_eq!((history.worst_ms, history.latest().unix_seconds), (1000, 199));
    }
}
