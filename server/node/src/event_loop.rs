//! The loop. One thread owns all data, and each turn it polls, reads, executes, appends the effects to the AOF, writes
//! replies, and does slices of background work.

use std::io::{self, Read};
use std::mem;
use std::time::{Duration, Instant};

use keelkv_commands::{Engine, Replication, Shutdown};
use mio::event::Event;
use mio::{Events, Interest, Token};

use crate::batch::SHARED_BUFFER_BYTES;
use crate::clock::thread_cpu_time;
use crate::cron::Cron;
use crate::host::{Node, WAKER};
use crate::listeners::LISTENERS;
use crate::{Error, allocator, process, sentinel, settings};

const SIGTERM: Token = Token(usize::MAX - 2);
const SIGINT: Token = Token(usize::MAX - 3);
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
    has_storage_work: bool,
    stop_signals: Vec<(Token, mio::net::UnixStream)>,
}

impl EventLoop {
    pub fn new(engine: Engine, node: Node) -> Self {
        Self {
            engine,
            node,
            cron: Cron::new(),
            shared_input: Vec::with_capacity(SHARED_BUFFER_BYTES),
            has_connections_waiting: false,
            has_failed_to_accept: false,
            has_storage_work: false,
            stop_signals: Vec::new(),
        }
    }

    pub fn heed_stop_signals(&mut self) -> io::Result<()> {
        self.stop_signals = [SIGTERM, SIGINT].into_iter().zip(process::stop_signals()?).collect();
        let registry = self.node.poll.registry();
        self.stop_signals
            .iter_mut()
            .try_for_each(|(token, socket)| registry.register(socket, *token, Interest::READABLE))
    }

    pub fn run(&mut self) -> Result<(), Error> {
        let mut events = Events::with_capacity(MOST_EVENTS_A_TURN);
        self.node.startup_bytes = allocator::used_bytes();
        self.node.clock.turn = Instant::now();
        self.node.begin_first_load(&mut self.engine.keyspace).map_err(Error::trying_to("start"))?;
        while !self.node.is_shutting_down {
            self.review_storage();
            self.run_cron();
            self.attend_to_admin();
            self.attend_to_sentinel();
            self.attend_to_cluster();
            self.end_pause_if_over();
            self.answer_clients();
            self.has_storage_work = self.storage_slice();
            self.node.storage.failure.take().map_or(Ok(()), Err)?;
            if self.node.is_shutting_down {
                break;
            }
            let now = Instant::now();
            self.measure_turn(now);
            let timeout = self.time_to_sleep(now);
            match self.node.poll.poll(&mut events, Some(timeout)) {
                Err(error) if error.kind() != io::ErrorKind::Interrupted => {
                    return Err(Error::trying_to("poll")(error));
                }
                _ => self.wake(),
            }
            events.iter().for_each(|event| self.note(event));
            self.hear_cluster();
            if self.node.brief_load_deadline().is_none() {
                self.accept();
                if self.node.handshakes.has_work() {
                    self.node.shake_hands(&self.engine);
                }
                self.serve_clients();
            }
            self.time_out_waiters();
        }
        self.answer_clients();
        self.node.storage.failure.take().map_or(Ok(()), Err)
    }

    /// Closes every socket. The data is left for the system to take back, which is far quicker than freeing it.
    pub fn close(self) {
        let Self { engine, mut node, .. } = self;
        mem::forget(engine);
        // First, since a store that is away must not keep clients and replicas from noticing.
        node.clients = Default::default();
        node.finish_backups();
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
            WAKER => (self.node.storage.is_due, self.node.admin.has_errands) = (true, true),
            signal @ (SIGTERM | SIGINT) => self.obey_signal(signal),
            link @ Token(sentinel::FIRST_TOKEN..sentinel::LAST_TOKEN) => match &mut self.node.cluster {
                Some(cluster) => cluster.note(link),
                None => self.node.note_sentinel_link(link),
            },
            Token(key) => {
                let clients = &mut self.node.clients;
                let Some(client) = clients.all.get_mut(key) else { return self.node.handshakes.note(Token(key)) };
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

    #[cold]
    fn obey_signal(&mut self, signal: Token) {
        let sockets = self.stop_signals.iter_mut().filter(|(token, _)| *token == signal);
        sockets.for_each(|(_, socket)| _ = socket.read(&mut [0; 256]));
        let config = &self.node.config;
        let (name, options) = match signal {
            SIGTERM => ("SIGTERM", &config.shutdown_on_sigterm),
            _ => ("SIGINT", &config.shutdown_on_sigint),
        };
        let (how, hands_over) = (settings::shutdown(options), settings::has_option(options, "failover"));
        self.node.log.notice(format_args!("Received {name}, a signal to shut down"));
        if !(hands_over && self.node.begin_parting(how)) {
            self.shut_down(how);
        }
    }

    pub fn shut_down(&mut self, how: Shutdown) {
        if self.node.delays_shutdown(how) {
            self.node.begin_stopping(how, None);
        } else if !self.node.is_shutting_down {
            self.node.try_to_shut_down(&mut self.engine.keyspace, how);
        }
    }

    #[inline]
    fn accept(&mut self) {
        if !self.has_connections_waiting {
            return;
        }
        let accepted = self.node.accept_clients(&self.engine);
        if let Err(error) = &accepted
            && !self.has_failed_to_accept
        {
            self.node.log.warning(format_args!("Cannot accept connections for now: {error}"));
        }
        self.has_failed_to_accept = accepted.is_err();
        self.has_connections_waiting = accepted.unwrap_or(false);
    }

    #[inline]
    fn answer_clients(&mut self) {
        self.node.peak_bytes = self.node.peak_bytes.max(allocator::used_bytes());
        self.extend_stream();
        self.node.flush_effects(&mut self.engine.keyspace);
        self.share_stream();
        self.node.release_settled_pushes();
        self.node.release_settled_replies();
        self.node.write_replies();
        self.node.evict_clients();
        self.remove_dropped_clients();
    }

    #[inline]
    fn measure_turn(&mut self, now: Instant) {
        self.node.stats.end_turn(now - self.node.clock.turn, self.engine.commands_processed());
        if let Some(cpu_at_wake) = self.node.cpu_at_wake {
            let longest = &mut self.node.stats.longest_turn_cpu;
            *longest = (thread_cpu_time() - cpu_at_wake).max(*longest);
        }
    }

    #[inline]
    fn time_to_sleep(&self, now: Instant) -> Duration {
        let (clients, load_deadline) = (&self.node.clients, self.node.brief_load_deadline());
        let has_newcomers = self.has_connections_waiting || self.node.handshakes.has_work();
        let has_requests = (has_newcomers || !clients.to_run.is_empty()) && load_deadline.is_none();
        if has_requests
            || self.has_storage_work
            || self.node.admin.has_errands
            || self.node.replication.has_more_to_feed
            || !clients.to_write.is_empty()
        {
            return Duration::ZERO;
        }
        let deadlines = [self.node.waiters.next_deadline(), self.node.replication.next_deadline(), load_deadline]
            .into_iter()
            .flatten();
        let deadlines = deadlines.chain(self.node.sentinel.as_ref().map(|role| role.due_at(now)));
        let deadlines = deadlines.chain(self.node.cluster.as_ref().map(|cluster| cluster.due_at(now)));
        deadlines.fold(self.cron.due_at(now), Instant::min).saturating_duration_since(now)
    }
}
