//! The loop. One thread owns all data, and each turn it polls, reads, executes, does a slice of background work, and
//! only then writes replies.

use std::time::{Duration, Instant};
use std::{io, mem};

use keelkv_commands::Engine;
use mio::event::Event;
use mio::{Events, Interest, Token};

use crate::batch::SHARED_BUFFER_BYTES;
use crate::clock::thread_cpu_time;
use crate::cron::Cron;
use crate::host::Node;
use crate::listeners::LISTENERS;
use crate::{allocator, process, settings};

const STOP_SIGNALS: Token = Token(usize::MAX - 1);
const MOST_EVENTS_A_TURN: usize = 1024;

pub struct EventLoop {
    pub engine: Engine,
    pub node: Node,
    pub cron: Cron,
    /// What requests are read into, unless their client has part of one already.
    pub shared_input: Vec<u8>,
    pub has_connections_waiting: bool,
    /// As when descriptors run out. No new event will come for those connections, so each tick tries again.
    pub has_failed_to_accept: bool,
    _stop_signals: mio::net::UnixStream,
}

impl EventLoop {
    pub fn new(node: Node) -> io::Result<Self> {
        let engine = Engine::new(node.config.databases as usize, settings::for_commands(&node.config));
        let mut stop_signals = process::stop_signals()?;
        node.poll.registry().register(&mut stop_signals, STOP_SIGNALS, Interest::READABLE)?;
        Ok(Self {
            engine,
            node,
            cron: Cron::new(),
            shared_input: Vec::with_capacity(SHARED_BUFFER_BYTES),
            has_connections_waiting: false,
            has_failed_to_accept: false,
            _stop_signals: stop_signals,
        })
    }

    pub fn run(&mut self) -> io::Result<()> {
        let mut events = Events::with_capacity(MOST_EVENTS_A_TURN);
        self.node.startup_bytes = allocator::used_bytes();
        self.node.clock.turn = Instant::now();
        while !self.node.is_shutting_down {
            self.run_cron();
            self.before_sleep();
            let timeout = self.time_to_sleep();
            match self.node.poll.poll(&mut events, Some(timeout)) {
                Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error),
                _ => self.wake(),
            }
            events.iter().for_each(|event| self.note(event));
            self.accept();
            self.serve_clients();
            self.time_out_waiters();
        }
        self.before_sleep();
        Ok(())
    }

    /// Closes every socket. The data is left for the system to take back, which is far quicker than freeing it.
    pub fn close(self) {
        mem::forget(self.engine);
    }

    #[inline]
    fn wake(&mut self) {
        self.node.clock.turn = Instant::now();
        self.node.stats.turns += 1;
        if let Some(cpu_at_wake) = &mut self.node.cpu_at_wake {
            *cpu_at_wake = thread_cpu_time();
        }
    }

    #[inline]
    fn note(&mut self, event: &Event) {
        match event.token() {
            LISTENERS => self.has_connections_waiting = true,
            STOP_SIGNALS => {
                self.node.log.notice("Received a signal to shut down");
                self.node.is_shutting_down = true;
            }
            Token(key) => {
                let clients = &mut self.node.clients;
                let Some(client) = clients.all.get_mut(key) else { return };
                client.has_hung_up |= event.is_read_closed() || event.is_error();
                let (is_readable, has_room) = (event.is_readable() || client.has_hung_up, client.awaits_room);
                if is_readable {
                    client.is_readable = true;
                    clients.queue_to_run(key);
                }
                if has_room && (event.is_writable() || event.is_write_closed()) {
                    clients.queue_to_write(key);
                }
            }
        }
    }

    #[inline]
    fn accept(&mut self) {
        if !self.has_connections_waiting {
            return;
        }
        let accepted = self.accept_clients();
        if let Err(error) = &accepted
            && !self.has_failed_to_accept
        {
            self.node.log.warning(format_args!("Cannot accept connections for now: {error}"));
        }
        self.has_failed_to_accept = accepted.is_err();
        self.has_connections_waiting = accepted.unwrap_or(false);
    }

    #[inline]
    fn before_sleep(&mut self) {
        self.node.peak_bytes = self.node.peak_bytes.max(allocator::used_bytes());
        self.node.write_replies();
        self.node.evict_clients();
        self.remove_dropped_clients();
        if let Some(cpu_at_wake) = self.node.cpu_at_wake {
            let longest = &mut self.node.stats.longest_turn_cpu;
            *longest = (thread_cpu_time() - cpu_at_wake).max(*longest);
        }
    }

    #[inline]
    fn time_to_sleep(&self) -> Duration {
        let clients = &self.node.clients;
        if self.has_connections_waiting || !clients.to_run.is_empty() || !clients.to_write.is_empty() {
            return Duration::ZERO;
        }
        let now = Instant::now();
        let cron_at = self.cron.due_at(now);
        self.node.waiters.next_deadline().map_or(cron_at, |deadline| deadline.min(cron_at)) - now
    }
}
