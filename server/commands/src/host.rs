//! What commands need from the process around them: the clock, the allocator, other clients, the configuration.

use std::io;
use std::rc::Rc;
use std::time::Duration;

use keelkv_keyspace::Keyspace;
use keelkv_resp::Protocol;

use crate::admin::{Delivery, DirectiveFacts, Work};
use crate::{
    Effects, Fields, Histogram, LatencyEvent, LatencyMonitor, Peer, Push, Recipient, Section, Session, Settings,
    Storage, Users,
};

pub trait Host:
    Storage + crate::ClusterHost + crate::Backups + crate::Replication + crate::ScriptHost + crate::sentinel::SentinelHost
{
    /// Unix time. It never steps while a batch of requests runs.
    fn now_us(&self) -> u64;

    /// The memory that counts against `maxmemory`: not buffers, nor what is only waiting to be saved or freed.
    fn counted_bytes(&self) -> usize;

    fn memory_report(&mut self) -> MemoryReport;

    /// Gives unused memory back to the system.
    fn purge_memory(&mut self);

    fn allocator_report(&self) -> String;

    /// Hands what the keyspace has set aside to the thread that frees it.
    fn free_garbage(&mut self, keyspace: &mut Keyspace);

    fn effects(&mut self) -> &mut Effects;

    /// Every client, in the order they connected.
    fn connections(&self) -> Vec<Connection<'_>>;

    fn connection(&self, handle: usize) -> Connection<'_>;

    fn find_client(&self, id: u64) -> Option<Recipient>;

    /// Sends a client something unasked, after the reply to any request of its own that is running.
    ///
    /// Returns whether the client is still there.
    fn push(&mut self, recipient: Recipient, push: &Rc<Push>) -> bool;

    /// Closes one of the [`connections`](Self::connections), other than the caller's.
    fn disconnect(&mut self, handle: usize);

    /// Returns whether the client was blocked.
    fn unblock(&mut self, client_id: u64, how: Unblocking) -> bool;

    /// Each call on the link blocks for up to `timeout`, as this one does for each of the host's addresses.
    fn connect(&mut self, host: &str, port: u16, timeout: Duration) -> io::Result<Box<dyn Wire>>;

    fn config_entries(&self) -> Vec<ConfigEntry>;

    fn directives(&self) -> Vec<DirectiveFacts>;

    fn is_secret_directive(&self, name: &[u8]) -> bool;

    /// Applies all of the changes or none, and returns the settings that follow.
    fn change_config(&mut self, changes: &[(&[u8], &[u8])], is_local: bool) -> Result<Settings, String>;

    /// Likewise. Each goes back to its default, or to what follows from the container's limit.
    fn unset_config(&mut self, names: &[&[u8]], is_local: bool) -> Result<Settings, String>;

    fn rewrite_config(&mut self, users: Users, writes_defaults: bool) -> Result<(), String>;

    /// Reads the ACL file.
    fn load_users(&mut self) -> Result<Users, String>;

    fn save_users(&mut self, users: &Users) -> Result<(), String>;

    /// Adds what only the host knows to a section of `INFO`.
    fn describe(&self, section: Section, keyspace: &Keyspace, fields: &mut Fields);

    fn reset_stats(&mut self);

    /// Tells the latency monitor, if the work took long enough for it.
    fn note_latency(&mut self, event: LatencyEvent, duration: Duration);

    /// For traces. Never waits.
    fn report(&self, work: &Work);

    /// Calls it once every write so far is settled, or with a refusal if that may never be.
    fn deliver_when_settled(&mut self, delivery: Delivery);

    fn latency_monitor(&mut self) -> &mut LatencyMonitor;

    fn turn_durations(&self) -> &Histogram;

    /// Whether to measure the CPU time of each turn of the loop, which costs a system call a turn.
    fn measure_loop_cpu(&mut self, is_on: bool);

    /// Whether to hold back the work that no request asks for.
    fn pause_cron(&mut self, is_paused: bool);

    /// Whether idle clients keep their buffers at full size.
    fn keep_idle_buffers(&mut self, keeps: bool);

    fn sleep(&mut self, duration: Duration);

    fn log_warning(&mut self, message: &str);

    /// Says that a client spoke HTTP, unless that has been said lately.
    fn warn_of_http(&mut self, peer: &Peer);
}

/// A connection to another server.
pub trait Wire: io::Read + io::Write {}

impl<T: io::Read + io::Write> Wire for T {}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unblocking {
    TimedOut,
    Interrupted,
    /// The server has become a replica.
    Demoted,
}

#[derive(Default)]
pub struct Connection<'a> {
    /// The host's name for it, until the command ends.
    pub handle: usize,
    /// `None` for the client whose command is running.
    pub session: Option<&'a Session>,
    pub descriptor: i32,
    pub protocol: Protocol,
    pub age: Duration,
    pub idle: Duration,
    pub is_blocked: bool,
    pub input_bytes: usize,
    pub input_free_bytes: usize,
    pub output_bytes: usize,
    pub output_blocks: usize,
    pub memory_bytes: usize,
    pub bytes_received: u64,
    pub bytes_sent: u64,
}

pub struct ConfigEntry {
    pub name: &'static str,
    pub value: Vec<u8>,
    /// Shown only to a client that asks for it by name.
    pub is_hidden: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct MemoryReport {
    pub used_bytes: usize,
    pub peak_bytes: usize,
    pub startup_bytes: usize,
    pub client_bytes: usize,
    /// Up to `repl-backlog-size`. Any more is waiting.
    pub backlog_bytes: usize,
    /// What only waits to be saved, logged or freed.
    pub waiting_bytes: usize,
    pub resident_bytes: usize,
    pub system_bytes: usize,
    pub allocator_allocated_bytes: usize,
    pub allocator_active_bytes: usize,
    pub allocator_resident_bytes: usize,
}
