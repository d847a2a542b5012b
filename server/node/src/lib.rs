//! The process: the event loop, sockets, clients and background work.

mod admin;
mod allocator;
mod backups;
mod batch;
mod blocking;
mod busy;
pub mod cgroup;
mod check;
mod client;
mod clients;
mod clock;
mod cluster;
mod container;
mod cron;
mod describe;
mod event_loop;
mod held_answers;
mod held_pushes;
mod holding;
mod host;
mod lazy_free;
mod listeners;
mod log;
mod outgoing;
mod output;
mod parking;
mod process;
mod pushing;
mod reconfigure;
mod replication;
mod sentinel;
mod settings;
mod stats;
mod storage;
mod tape;
mod tls;
mod transfer;

/// What a proxy has in common with a node: how it starts, listens, dials, encrypts and logs.
pub mod plumbing {
    pub use crate::listeners::{Accepted, LISTENERS, Listeners};
    pub use crate::log::Log;
    pub use crate::outgoing::{Dialer, Line};
    pub use crate::output::{Output, Written};
    pub use crate::process::{
        cpu_seconds, detach_if_asked, make_room_for_clients, random_id, random_number, resident_memory, stop_signals,
        tell_supervisor,
    };
    pub use crate::tls::{Channel, Left, Portion};
}

use std::io;
use std::sync::Arc;

pub use admin::{Companion, Desk};
pub use check::check;
use event_loop::EventLoop;
use host::Node;
use keelkv_commands::{Engine, Users, VERSION};
use keelkv_config::Config;
use keelkv_persistence::SystemDisk;
use listeners::Listeners;
use log::Log;

/// What the server could not do, and why.
#[derive(Debug, thiserror::Error)]
#[error("cannot {action}: {cause}")]
pub struct Error {
    action: String,
    cause: io::Error,
}

impl Error {
    /// For `map_err`.
    pub fn trying_to(action: impl Into<String>) -> impl FnOnce(io::Error) -> Self {
        |cause| Self { action: action.into(), cause }
    }
}

/// Called once the process has detached, if it is to, so it may start threads.
pub type StartCompanion = fn(Arc<Desk>) -> io::Result<Box<dyn Companion>>;

/// Serves on this thread until `SHUTDOWN`, SIGTERM or SIGINT.
pub fn run(config: Config, start_companion: StartCompanion) -> Result<(), Error> {
    std::env::set_current_dir(&config.dir).map_err(Error::trying_to(format!("enter {}", config.dir)))?;
    let log = Log::open(&config)?;
    log.notice(format_args!("keelkv {VERSION} is starting"));
    serve(config, start_companion, &log).inspect_err(|error| {
        if !log.is_on_terminal() {
            log.warning(error);
        }
    })
}

fn load_users(config: &Config, log: &Log) -> Result<Users, String> {
    let users = config.load_users()?;
    if config.password().is_some_and(|password| !users.has_default_password(password)) {
        log.warning("'requirepass' has no effect: the default user's own rules say what its passwords are");
    }
    Ok(users)
}

fn serve(mut config: Config, start_companion: StartCompanion, log: &Log) -> Result<(), Error> {
    log.report(config.take_notices());
    let checked = config
        .check_backups()
        .and(config.check_cluster_at_start())
        .map_err(|(name, cause)| io::Error::other(format!("{name}: {cause}")));
    checked.map_err(Error::trying_to("start"))?;
    let users = load_users(&config, log).map_err(io::Error::other).map_err(Error::trying_to("load the users"))?;
    let guard = container::fit(&mut config, cgroup::memory_limit_bytes(), log);
    process::fit_open_file_limit(&mut config, log);
    // Before detaching, so that a port in use is reported on the terminal.
    let listeners = Listeners::bind(&config, log)?;
    let _pid_file = process::detach_if_asked(&config, log)?;
    allocator::prepare_for_loop();

    let mut engine = Engine::new(config.database_count(), settings::for_commands(&config));
    engine.set_access(users, config.command_names());
    let node = Node::new(config, listeners, guard, log.clone(), Arc::new(SystemDisk), &engine.keyspace);
    let mut node = node.map_err(Error::trying_to("start the loop"))?;
    node.become_sentinel().map_err(Error::trying_to("start"))?;
    node.join_cluster().map_err(Error::trying_to("start"))?;
    let started = start_companion(Arc::clone(&node.admin.desk)).and_then(|companion| {
        node.admin.companion = Some(companion);
        node.update_companion()
    });
    started.map_err(Error::trying_to("start the admin API"))?;
    let mut event_loop = EventLoop::new(engine, node);
    event_loop.heed_stop_signals().map_err(Error::trying_to("handle signals"))?;
    event_loop.run()?;
    process::tell_supervisor(&event_loop.node.config, "STOPPING=1", log);
    event_loop.close();
    log.notice("keelkv has shut down");
    Ok(())
}
