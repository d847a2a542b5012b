//! Everything that the loop owns apart from the engine, and so what the engine's commands can ask of it.

use std::io;
use std::os::fd::AsRawFd;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use keelkv_commands::admin::{Delivery, DirectiveFacts, Work};
use keelkv_commands::{
    ConfigEntry, Connection, Effects, Fields, Histogram, Host, LatencyEvent, LatencyMonitor, MemoryReport, Peer, Push,
    Recipient, Section, Settings, Unblocking, Users, Wire,
};
use keelkv_keyspace::Keyspace;
use keelkv_persistence::Disk;
use mio::{Poll, Token, Waker};

use crate::admin::Admin;
use crate::backups::Backups;
use crate::blocking::Waiters;
use crate::clients::Clients;
use crate::clock::{Clock, thread_cpu_time};
use crate::container::Guard;
use crate::lazy_free::LazyFree;
use crate::listeners::Listeners;
use crate::log::Log;
use crate::replication::Replication;
use crate::stats::Stats;
use crate::storage::Storage;
use crate::tls::Handshakes;
use crate::{allocator, cgroup, container, describe, process, settings, transfer};
use keelkv_config::Config;

/// So much of all clients' memory counts against `maxmemory`. A full server with a few quiet clients then shows a
/// `used_memory` within its limit, and no backlog can evict more than this.
const COUNTED_CLIENT_BYTES: usize = 32 * 1024;

/// Another thread has something for the loop. A poll can have only one waker.
pub const WAKER: Token = Token(usize::MAX - 1);

pub struct Node {
    pub config: Config,
    /// `maxmemory-clients`, worked out.
    pub client_memory_limit_bytes: usize,
    pub log: Log,
    pub clock: Clock,
    pub poll: Poll,
    pub listeners: Listeners,
    pub guard: Option<Guard>,
    pub clients: Clients,
    pub handshakes: Handshakes,
    pub waiters: Waiters,
    pub lazy_free: LazyFree,
    pub effects: Effects,
    pub storage: Storage,
    pub replication: Replication,
    pub backups: Backups,
    pub admin: Admin,
    pub sentinel: Option<Box<crate::sentinel::Role>>,
    pub cluster: Option<Box<crate::cluster::Membership>>,
    pub stats: Stats,
    latency_monitor: LatencyMonitor,
    pub started_at: Instant,
    pub run_id: String,
    pub startup_bytes: usize,
    pub peak_bytes: usize,
    /// The thread's CPU time when this turn began, while turns are being measured.
    pub cpu_at_wake: Option<Duration>,
    pub is_cron_paused: bool,
    pub keeps_idle_buffers: bool,
    pub is_shutting_down: bool,
    warned_of_http_at: Option<Instant>,
}

impl Node {
    pub fn new(
        config: Config,
        listeners: Listeners,
        guard: Option<Guard>,
        log: Log,
        disk: Arc<dyn Disk>,
        keyspace: &Keyspace,
    ) -> io::Result<Self> {
        let poll = Poll::new()?;
        listeners.register(poll.registry())?;
        let waker = Arc::new(Waker::new(poll.registry(), WAKER)?);
        Ok(Self {
            storage: Storage::new(disk, Arc::clone(&waker), keyspace)?,
            replication: Replication::new(config.await_sentinel),
            backups: Backups::default(),
            admin: Admin::new(waker, log.clone()),
            client_memory_limit_bytes: settings::client_memory_limit_bytes(&config),
            config,
            log,
            clock: Clock::new(),
            poll,
            listeners,
            guard,
            clients: Clients::default(),
            handshakes: Handshakes::default(),
            waiters: Waiters::default(),
            lazy_free: LazyFree::start()?,
            effects: Effects::default(),
            sentinel: None,
            cluster: None,
            stats: Stats::default(),
            latency_monitor: LatencyMonitor::default(),
            started_at: Instant::now(),
            run_id: process::random_id(),
            startup_bytes: 0,
            peak_bytes: 0,
            cpu_at_wake: None,
            is_cron_paused: false,
            keeps_idle_buffers: false,
            is_shutting_down: false,
            warned_of_http_at: None,
        })
    }

    /// All that is allocated, except for buffers and what is only waiting to be saved or freed.
    #[inline]
    pub fn data_bytes(&self) -> usize {
        let client_bytes = self.clients.memory_bytes.saturating_sub(COUNTED_CLIENT_BYTES);
        allocator::bytes_but_for_buffers().saturating_sub(client_bytes + self.waiting_bytes())
    }

    #[inline]
    fn waiting_bytes(&self) -> usize {
        self.lazy_free.pending_bytes()
            + self.storage.memory_bytes()
            + self.effects.memory_bytes()
            + self.replication_excess_bytes()
            + self.cluster.as_ref().map_or(0, |cluster| cluster.memory_bytes())
            + transfer::memory_bytes()
            + keelkv_backup::buffered_bytes()
    }
}

impl Host for Node {
    #[inline]
    fn now_us(&self) -> u64 {
        self.clock.now_us()
    }

    #[inline]
    fn counted_bytes(&self) -> usize {
        self.data_bytes() + self.guard.as_ref().map_or(0, |guard| guard.penalty_bytes)
    }

    fn memory_report(&mut self) -> MemoryReport {
        let (used_bytes, totals) = (allocator::used_bytes(), allocator::totals());
        self.peak_bytes = self.peak_bytes.max(used_bytes);
        MemoryReport {
            used_bytes,
            peak_bytes: self.peak_bytes,
            startup_bytes: self.startup_bytes,
            client_bytes: self.clients.memory_bytes,
            backlog_bytes: self.backlog_bytes(),
            waiting_bytes: self.waiting_bytes(),
            resident_bytes: process::resident_memory().map_or(totals.resident_bytes, |memory| memory.total_bytes),
            system_bytes: process::system_memory_bytes(),
            allocator_allocated_bytes: totals.allocated_bytes,
            allocator_active_bytes: totals.active_bytes,
            allocator_resident_bytes: totals.resident_bytes,
        }
    }

    fn purge_memory(&mut self) {
        allocator::purge();
    }

    fn allocator_report(&self) -> String {
        allocator::report()
    }

    fn free_garbage(&mut self, keyspace: &mut Keyspace) {
        while let Some(garbage) = keyspace.take_garbage() {
            self.lazy_free.free(garbage);
        }
    }

    #[inline]
    fn effects(&mut self) -> &mut Effects {
        &mut self.effects
    }

    fn connections(&self) -> Vec<Connection<'_>> {
        let mut clients: Vec<_> = self.clients.live().collect();
        clients.sort_unstable_by_key(|(_, client)| client.id);
        clients.into_iter().map(|(key, _)| self.connection(key)).collect()
    }

    fn connection(&self, handle: usize) -> Connection<'_> {
        let client = &self.clients.all[handle];
        Connection {
            handle,
            session: client.conversation.as_ref().map(|held| &held.session),
            protocol: client.conversation.as_ref().map(|held| held.reply.protocol).unwrap_or_default(),
            descriptor: client.socket.as_raw_fd(),
            age: self.clock.turn - client.connected_at,
            idle: self.clock.turn - client.active_at,
            is_blocked: client.waiter.is_some() || client.is_parked,
            input_bytes: client.input.unread_bytes(),
            input_free_bytes: client.input.bytes.capacity() - client.input.bytes.len(),
            output_bytes: client.unsent_bytes(),
            output_blocks: client.output.block_count(),
            memory_bytes: client.memory_bytes,
            bytes_received: client.bytes_received,
            bytes_sent: client.bytes_sent,
        }
    }

    fn find_client(&self, id: u64) -> Option<Recipient> {
        self.clients.find(id).map(|handle| Recipient { id, handle })
    }

    fn push(&mut self, recipient: Recipient, push: &Rc<Push>) -> bool {
        self.push_to(recipient, push)
    }

    fn disconnect(&mut self, handle: usize) {
        self.drop_client(handle);
    }

    fn unblock(&mut self, client_id: u64, how: Unblocking) -> bool {
        let key = self.clients.find(client_id).filter(|&key| self.clients.all[key].waiter.is_some());
        key.is_some_and(|key| self.waiters.interrupt(key, how)) || self.interrupt_copy_waiter(client_id, how)
    }

    fn connect(&mut self, host: &str, port: u16, timeout: Duration) -> io::Result<Box<dyn Wire>> {
        Ok(Box::new(self.dialer_for_keys(timeout).dial(host, port)?))
    }

    fn config_entries(&self) -> Vec<ConfigEntry> {
        let entries = self.config.entries();
        entries.map(|entry| ConfigEntry { name: entry.name, value: entry.value, is_hidden: entry.is_hidden }).collect()
    }

    fn directives(&self) -> Vec<DirectiveFacts> {
        keelkv_config::directive_facts()
    }

    fn is_secret_directive(&self, name: &[u8]) -> bool {
        keelkv_config::is_secret(name)
    }

    fn change_config(&mut self, changes: &[(&[u8], &[u8])], is_local: bool) -> Result<Settings, String> {
        let may_change_protected = settings::allows(self.config.enable_protected_configs, is_local);
        let new = self.config.with_changes(changes, may_change_protected).map_err(|error| error.to_string())?;
        self.adopt_config(new, &changes.iter().map(|&(name, _)| name).collect::<Vec<_>>())
    }

    fn unset_config(&mut self, names: &[&[u8]], is_local: bool) -> Result<Settings, String> {
        let may_change_protected = settings::allows(self.config.enable_protected_configs, is_local);
        let mut new = self.config.without(names, may_change_protected).map_err(|error| error.to_string())?;
        let guard = container::fit(&mut new, cgroup::memory_limit_bytes(), &self.log);
        let settings = self.adopt_config(new, names)?;
        self.guard = self.guard.take().or(guard);
        Ok(settings)
    }

    fn rewrite_config(&mut self, users: Users, writes_defaults: bool) -> Result<(), String> {
        let mut config = self.config.with_users(users);
        if self.cluster.is_some() {
            // The cluster's own file says who the primary is.
            config.set_primary(None);
        }
        if writes_defaults {
            config.count_all_as_set();
        }
        config.rewrite().map_err(|error| match self.config.file() {
            Some(_) => format!("Rewriting config file: {error}"),
            None => error.to_string(),
        })
    }

    fn load_users(&mut self) -> Result<Users, String> {
        crate::load_users(&self.config, &self.log)
    }

    fn save_users(&mut self, users: &Users) -> Result<(), String> {
        self.config.save_users(users).map_err(|error| error.to_string())
    }

    fn describe(&self, section: Section, keyspace: &Keyspace, fields: &mut Fields) {
        describe::section(self, section, keyspace, fields);
    }

    fn reset_stats(&mut self) {
        self.stats = Stats::default();
        self.lazy_free.reset_stats();
        self.storage.reset_stats();
        self.replication.counts = Default::default();
        self.backups.counts = Default::default();
        self.cluster.iter_mut().for_each(|cluster| cluster.reset_stats());
    }

    fn note_latency(&mut self, event: LatencyEvent, duration: Duration) {
        let duration_ms = duration.as_millis() as u64;
        if (1..=duration_ms).contains(&self.config.latency_monitor_threshold) {
            self.latency_monitor.add(event, self.clock.unix_seconds(), duration_ms);
        }
    }

    fn deliver_when_settled(&mut self, delivery: Delivery) {
        self.admin.held_answers.hold(self.reach_of_reads(), self.settled(), delivery);
    }

    fn report(&self, work: &Work) {
        self.admin.report(work);
    }

    fn latency_monitor(&mut self) -> &mut LatencyMonitor {
        &mut self.latency_monitor
    }

    fn turn_durations(&self) -> &Histogram {
        &self.stats.turn_durations
    }

    fn measure_loop_cpu(&mut self, is_on: bool) {
        self.cpu_at_wake = is_on.then(thread_cpu_time);
    }

    fn pause_cron(&mut self, is_paused: bool) {
        self.is_cron_paused = is_paused;
    }

    fn keep_idle_buffers(&mut self, keeps: bool) {
        self.keeps_idle_buffers = keeps;
    }

    fn sleep(&mut self, duration: Duration) {
        std::thread::sleep(duration);
    }

    fn log_warning(&mut self, message: &str) {
        self.log.warning(message);
    }

    fn warn_of_http(&mut self, peer: &Peer) {
        if self.warned_of_http_at.is_none_or(|warned_at| self.clock.turn - warned_at > Duration::from_secs(60)) {
            self.warned_of_http_at = Some(self.clock.turn);
            self.log.warning(format_args!(
                "Closing {}: it sent HTTP, as a web page attacking the server would",
                peer.address
            ));
        }
    }
}
