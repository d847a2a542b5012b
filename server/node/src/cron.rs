//! Work that no request asks for: expiry, eviction, time-outs, and giving idle clients' buffers back.

use std::time::{Duration, Instant};

use keelkv_commands::{Host, LatencyEvent};

use crate::clients::ClientKey;
use crate::event_loop::EventLoop;

/// How long expiry may hold the loop before it polls again.
const EXPIRY_SLICE: Duration = Duration::from_micros(500);
const IDLE_BUFFER_LIFETIME: Duration = Duration::from_secs(2);

pub struct Cron {
    next_tick: Instant,
    /// Work that a tick began and that goes on, a slice a turn, until it is done.
    is_expiring: bool,
    is_evicting: bool,
    next_client: ClientKey,
}

impl Cron {
    pub fn new() -> Self {
        Self { next_tick: Instant::now(), is_expiring: false, is_evicting: false, next_client: 0 }
    }

    #[inline]
    pub fn due_at(&self, now: Instant) -> Instant {
        if self.is_expiring || self.is_evicting { now } else { self.next_tick }
    }
}

impl EventLoop {
    #[inline]
    pub fn run_cron(&mut self) {
        if self.node.clock.turn >= self.cron.due_at(self.node.clock.turn) {
            let start = Instant::now();
            self.do_due_work();
            self.node.stats.cron_time += start.elapsed();
        }
    }

    fn do_due_work(&mut self) {
        if self.node.clock.turn >= self.cron.next_tick {
            self.tick();
        }
        if self.cron.is_expiring {
            self.cron.is_expiring = self.engine.expires_actively() && self.expire_slice();
            // A group's readers are released when its stream goes.
            self.serve_waiters();
        }
        if self.cron.is_evicting {
            self.engine.set_time(self.node.clock.now_us());
            self.cron.is_evicting = !self.node.storage.is_loading() && self.engine.evict_slice(&mut self.node);
            self.serve_waiters();
        }
    }

    fn tick(&mut self) {
        let (now, ticks_a_second) = (self.node.clock.turn, self.node.config.hz);
        self.cron = Cron {
            next_tick: now + Duration::from_secs(1) / ticks_a_second,
            is_expiring: !self.node.is_cron_paused,
            is_evicting: !self.node.is_cron_paused,
            ..self.cron
        };
        if self.node.is_cron_paused {
            return;
        }
        self.node.clock.adjust();
        self.node.guard_memory();
        self.node.stats.sample(now, self.engine.commands_processed());
        self.has_connections_waiting |= self.has_failed_to_accept;
        (self.node.storage.is_due, self.node.admin.has_errands) = (true, true);
        self.unpark_writers();
        self.tend_replication();
        self.node.relax_backup();
        self.node.limit_handshakes();
        if let Some(credentials) = &mut self.node.listeners.credentials {
            credentials.refresh(now, &self.node.config, &self.node.log);
            self.node.keep_companion_current();
        }

        // Each client is looked at once a second.
        let keys = self.node.clients.all.capacity();
        for _ in 0..keys.div_ceil(ticks_a_second as usize) {
            self.cron.next_client = (self.cron.next_client + 1) % keys;
            self.look_after(self.cron.next_client);
        }
    }

    /// Returns whether there is more to do.
    fn expire_slice(&mut self) -> bool {
        let start = Instant::now();
        self.engine.set_time(self.node.clock.now_us());
        let mut is_done = false;
        while !is_done && start.elapsed() < EXPIRY_SLICE {
            is_done = self.engine.expire_step();
        }
        self.engine.clear_away(&mut self.node);
        self.node.note_latency(LatencyEvent::Expiry, start.elapsed());
        !is_done
    }

    fn look_after(&mut self, key: ClientKey) {
        let Some(client) = self.node.clients.all.get_mut(key).filter(|client| !client.is_dropped) else { return };
        let is_listening = client.conversation().session.is_listening();
        let (idle, timeout) = (self.node.clock.turn - client.active_at, self.node.config.timeout);
        if timeout > 0
            && idle > Duration::from_secs(timeout.into())
            && client.waiter.is_none()
            && !client.is_paused()
            && !is_listening
        {
            self.node.log.verbose(format_args!("Closing idle client id={}", client.id));
            return self.node.drop_client(key);
        }
        if idle > IDLE_BUFFER_LIFETIME && !self.node.keeps_idle_buffers {
            client.conversation().reply.buffer().shrink_to_fit();
            client.input.bytes.shrink_to_fit();
            client.input_memory_bytes = client.input.bytes.capacity();
            self.node.clients.recount(key);
        }
        self.node.check_soft_limit(key);
    }
}
