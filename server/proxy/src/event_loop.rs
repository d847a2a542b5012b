//! The loop. Each turn it polls, takes the nodes' replies, dispatches requests, and writes once to each socket.
//!
//! A client or a link is never removed in the middle of its own work: it is marked, and removed between the steps.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::io::{self, Read};
use std::sync::Arc;
use std::time::{Duration, Instant};

use keelkv_config::Config;
use keelkv_node::plumbing::{LISTENERS, Listeners, Log, stop_signals};
use mio::event::Event;
use mio::net::UnixStream;
use mio::{Events, Interest, Poll, Token, Waker};
use slab::Slab;

use crate::admin::Noticeboard;
use crate::client::{Client, ClientKey};
use crate::dialing::Dials;
use crate::figures::Figures;
use crate::layout::Layout;
use crate::link::{Link, LinkKey};
use crate::logins::Logins;
use crate::plan::Plans;
use crate::stopping::Stopping;
use crate::survey::Survey;
use crate::tick::client_memory_limit_bytes;

const WAKER: Token = Token(usize::MAX - 1);
const STOP_SIGNALS: Token = Token(usize::MAX - 2);
/// Clients' tokens are below this.
pub const FIRST_LINK_TOKEN: usize = usize::MAX / 2;
const MOST_EVENTS_A_TURN: usize = 1024;
const SHARED_INPUT_BYTES: usize = 64 * 1024;

pub struct Proxy {
    pub config: Config,
    pub log: Log,
    pub poll: Poll,
    pub listeners: Listeners,
    /// When this turn began.
    pub now: Instant,
    pub plans: Plans,
    pub layout: Layout,
    pub survey: Survey,
    pub logins: Logins,
    pub dials: Dials,
    pub figures: Figures,
    pub noticeboard: Option<Arc<Noticeboard>>,

    pub clients: Slab<Client>,
    pub clients_to_run: Vec<ClientKey>,
    pub clients_to_write: Vec<ClientKey>,
    pub dropped_clients: Vec<ClientKey>,
    /// Those whose replies wait for the rest of their batch, and until when. The earliest is first.
    pub held_clients: VecDeque<(Instant, ClientKey)>,
    /// Those that are to run again at a time.
    pub alarms: BinaryHeap<Reverse<(Instant, ClientKey)>>,
    /// With their ids, oldest first. Some may be over.
    pub handshakes: VecDeque<(ClientKey, u64)>,
    pub client_memory_limit_bytes: usize,

    pub links: Slab<Link>,
    pub links_to_read: Vec<LinkKey>,
    pub links_to_write: Vec<LinkKey>,
    /// Like `held_clients`.
    pub held_links: VecDeque<(Instant, LinkKey)>,
    pub doomed_links: Vec<LinkKey>,

    /// What is read into, unless the client or link has part of something already.
    pub shared_input: Vec<u8>,
    /// Set while slots seem to be moving key by key.
    pub careful_until: Option<Instant>,
    pub has_connections_waiting: bool,
    pub has_failed_to_accept: bool,
    pub next_tick: Instant,
    pub stopping: Option<Stopping>,
    stop_signals: [UnixStream; 2],
}

impl Proxy {
    pub fn new(config: Config, listeners: Listeners, log: Log) -> io::Result<Self> {
        let (poll, now, mut stop_signals) = (Poll::new()?, Instant::now(), stop_signals()?);
        listeners.register(poll.registry())?;
        for socket in &mut stop_signals {
            poll.registry().register(socket, STOP_SIGNALS, Interest::READABLE)?;
        }
        let mut logins = Logins::default();
        Ok(Self {
            plans: Plans::new(),
            layout: Layout::new(&config.proxy_seed),
            survey: Survey::new(&config, &mut logins, now),
            logins,
            dials: Dials::new(Waker::new(poll.registry(), WAKER)?),
            figures: Figures::new(now),
            noticeboard: None,
            clients: Slab::new(),
            clients_to_run: Vec::new(),
            clients_to_write: Vec::new(),
            dropped_clients: Vec::new(),
            held_clients: VecDeque::new(),
            alarms: BinaryHeap::new(),
            handshakes: VecDeque::new(),
            client_memory_limit_bytes: client_memory_limit_bytes(&config),
            links: Slab::new(),
            links_to_read: Vec::new(),
            links_to_write: Vec::new(),
            held_links: VecDeque::new(),
            doomed_links: Vec::new(),
            shared_input: Vec::with_capacity(SHARED_INPUT_BYTES),
            careful_until: None,
            has_connections_waiting: false,
            has_failed_to_accept: false,
            next_tick: now,
            stopping: None,
            stop_signals,
            config,
            log,
            poll,
            listeners,
            now,
        })
    }

    pub fn run(&mut self) -> io::Result<()> {
        let mut events = Events::with_capacity(MOST_EVENTS_A_TURN);
        while !self.has_stopped() {
            match self.poll.poll(&mut events, Some(self.time_to_sleep())) {
                Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error),
                _ => self.now = Instant::now(),
            }
            events.iter().for_each(|event| self.note(event));
            self.read_links();
            if self.now >= self.next_tick {
                self.tick();
            }
            self.remove_doomed_links();
            self.accept_clients();
            self.ring_alarms();
            self.serve_clients();
            self.survey_if_due();
            self.write_links();
            self.write_clients();
            self.remove_dropped_clients();
            self.remove_doomed_links();
        }
        Ok(())
    }

    pub fn timeout(&self) -> Duration {
        Duration::from_millis(self.config.proxy_timeout.into())
    }

    #[inline]
    fn note(&mut self, event: &Event) {
        match event.token() {
            LISTENERS => self.has_connections_waiting = true,
            WAKER => self.finish_dials(),
            STOP_SIGNALS => {
                self.stop_signals.iter_mut().for_each(|socket| _ = socket.read(&mut [0; 256]));
                self.begin_stopping();
            }
            Token(token @ FIRST_LINK_TOKEN..) => self.note_link(token - FIRST_LINK_TOKEN, event),
            Token(key) => self.note_client(key, event),
        }
    }

    fn ring_alarms(&mut self) {
        while let Some(&Reverse((_, key))) = self.alarms.peek().filter(|alarm| alarm.0.0 <= self.now) {
            self.alarms.pop();
            self.queue_to_run(key);
        }
    }

    fn time_to_sleep(&self) -> Duration {
        let queues = [
            &self.clients_to_run,
            &self.clients_to_write,
            &self.dropped_clients,
            &self.links_to_read,
            &self.links_to_write,
        ];
        if self.has_connections_waiting || queues.iter().any(|queue| !queue.is_empty()) {
            return Duration::ZERO;
        }
        let times = [
            self.alarms.peek().map(|alarm| alarm.0.0),
            self.held_clients.front().map(|held| held.0),
            self.held_links.front().map(|held| held.0),
            self.survey.due_at(),
        ];
        times.into_iter().flatten().fold(self.next_tick, Instant::min).saturating_duration_since(Instant::now())
    }
}
