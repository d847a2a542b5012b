//! Keeping to `maxmemory`.
//!
//! Before each command, keys are evicted to make up for what the last one added. A large excess, as when the limit is
//! lowered, is instead worked off in slices between requests, while commands only keep it from growing.

use std::time::Duration;

use keelkv_keyspace::{EvictionPolicy, Keyspace};

use crate::engine::Server;
use crate::table::flags::DENYOOM;
use crate::{Command, Engine, Host, LatencyEvent, Session};

const SLICE_US: u64 = 500;
const LEAST_SPARE_BYTES: usize = 1 << 20;
const EVICTIONS_A_CLOCK_READING: u32 = 16;

pub(crate) struct MemoryLimit {
    limit_bytes: usize,
    /// What commands keep memory under. It is above the limit while slices catch up, and only ever comes down.
    /// The first slice sets it.
    ceiling_bytes: Option<usize>,
}

impl MemoryLimit {
    pub fn new(limit_bytes: Option<usize>) -> Self {
        Self { limit_bytes: limit_bytes.unwrap_or(usize::MAX), ceiling_bytes: None }
    }
}

enum Eviction {
    Done,
    OutOfTime,
    OutOfKeys,
}

impl Server {
    /// Returns false if memory is over the limit and no key may be evicted.
    #[inline]
    pub fn make_room(&mut self, keyspace: &mut Keyspace, host: &mut dyn Host, may_grow: bool) -> bool {
        let ceiling_bytes = self.memory_limit.ceiling_bytes.unwrap_or_else(|| self.evict_slice(keyspace, host));
        if ceiling_bytes == usize::MAX || host.counted_bytes() <= ceiling_bytes {
            return true;
        }
        // A write waits for all of its room, or large values could arrive faster than small keys go.
        let deadline_us = if may_grow { u64::MAX } else { self.clock_us + SLICE_US };
        let eviction = evict(keyspace, self, host, ceiling_bytes, deadline_us);
        self.end_eviction(host);
        !matches!(eviction, Eviction::OutOfKeys)
    }

    /// The most that a command may add when its request's size does not bound that: what is free, or if the policy will
    /// make room afterwards an eighth of the limit, and no less than an ordinary request might bring.
    pub fn spare_bytes(&self, host: &dyn Host) -> usize {
        // What was logged must be repeated, whatever the limit is now.
        let limit_bytes = if self.is_loading || !self.evicts { usize::MAX } else { self.memory_limit.limit_bytes };
        let is_evicting = self.settings.keyspace.policy != EvictionPolicy::NoEviction && !self.is_importing();
        let evictable_bytes = (limit_bytes / 8).max(LEAST_SPARE_BYTES);
        limit_bytes.saturating_sub(host.counted_bytes()).max(if is_evicting { evictable_bytes } else { 0 })
    }

    /// Evicts for a slice of time, and returns the new ceiling.
    fn evict_slice(&mut self, keyspace: &mut Keyspace, host: &mut dyn Host) -> usize {
        let MemoryLimit { limit_bytes, ceiling_bytes } = self.memory_limit;
        let ceiling_bytes = match evict(keyspace, self, host, limit_bytes, self.clock_us + SLICE_US) {
            Eviction::OutOfTime => host.counted_bytes().clamp(limit_bytes, ceiling_bytes.unwrap_or(usize::MAX)),
            Eviction::Done | Eviction::OutOfKeys => limit_bytes,
        };
        self.end_eviction(host);
        *self.memory_limit.ceiling_bytes.insert(ceiling_bytes)
    }

    /// Its time is no command's.
    fn end_eviction(&mut self, host: &mut dyn Host) {
        let start_us = std::mem::replace(&mut self.clock_us, host.now_us());
        let duration_us = self.clock_us.saturating_sub(start_us);
        if duration_us >= self.settings.spike_from_us && self.settings.maxmemory_bytes.is_some() {
            host.note_latency(LatencyEvent::Eviction, Duration::from_micros(duration_us));
        }
    }
}

impl Engine {
    /// Does early the eviction that a tracking client's request would begin with, so that its invalidations can go
    /// ahead of the reply. After it, they would make the client drop what it has just read.
    #[inline]
    pub fn evict_ahead(&mut self, session: &Session, command: Option<&Command>, host: &mut dyn Host) -> bool {
        let server = &mut self.server;
        if session.tracking.is_none()
            || server.pause.is_some()
            || server.is_loading
            || !server.evicts
            || server.scripts.is_running()
        {
            return false;
        }
        let may_grow = command.is_some_and(|command| command.flags.contains(DENYOOM) || command.runs_script());
        server.make_room(&mut self.keyspace, host, may_grow);
        self.clear_away(host);
        true
    }

    /// Evicts for a slice of time, if memory is over the limit. Returns whether there is more to evict.
    pub fn evict_slice(&mut self, host: &mut dyn Host) -> bool {
        if self.is_paused() || !self.server.evicts {
            return false;
        }
        let ceiling_bytes = self.server.evict_slice(&mut self.keyspace, host);
        self.clear_away(host);
        ceiling_bytes > self.server.memory_limit.limit_bytes
    }
}

fn evict(
    keyspace: &mut Keyspace,
    server: &mut Server,
    host: &mut dyn Host,
    target_bytes: usize,
    deadline_us: u64,
) -> Eviction {
    loop {
        for _ in 0..EVICTIONS_A_CLOCK_READING {
            host.free_garbage(keyspace);
            server.audience.finish(keyspace, host);
            if keyspace.has_removals() {
                // At once, since the list of removals would count as data.
                host.effects().add_removals(keyspace);
            }
            if host.counted_bytes() <= target_bytes {
                return Eviction::Done;
            }
            if server.is_importing() || !keyspace.evict_one() {
                return Eviction::OutOfKeys;
            }
        }
        if host.now_us() >= deadline_us {
            return Eviction::OutOfTime;
        }
    }
}
