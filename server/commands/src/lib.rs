//! The command table and its handlers, one file a subject.
//!
//! This crate owns no socket, clock or thread. What it needs of those it asks a [`Host`] for.

#![forbid(unsafe_code)]

mod acl;
pub mod admin;
mod arguments;
mod audience;
mod backups;
mod call;
mod digest;
mod effects;
mod engine;
mod error;
mod glob;
mod host;
mod journal;
mod long_double;
mod memory_limit;
mod names;
mod parking;
mod pause;
mod replay;
mod replies;
mod request;
mod sampling;
mod session;
mod settings;
mod stats;
mod table;

mod bitmaps;
mod bloom;
mod clients;
mod cluster;
mod command_log;
mod config;
mod connection;
mod databases;
mod deadlines;
mod debug;
mod dump;
mod field_deadlines;
mod geo;
mod hashes;
mod hyperloglogs;
mod import;
mod info;
mod introspection;
mod keys;
mod latency;
mod lcs;
mod lists;
mod manual;
mod memory;
mod migrate;
mod modules;
mod replication;
mod scan;
mod scripting;
pub mod sentinel;
mod sets;
mod sort;
mod sorted_sets;
mod storage;
mod streams;
mod strings;
mod throttle;
mod transactions;

pub use acl::{MOST_PASSWORD_BYTES, Users};
pub use audience::{Events, Push, Recipient};
pub use backups::{BackupFacts, BackupState, Backups, SeriesFacts, check_backup_name};
pub use call::{KeyWait, Wait};
pub use cluster::routing::PASSING_REFUSALS;
pub use cluster::{ClusterHost, Direction, ImportAnswer, ImportStep, MoveFacts, MoveState};
pub use command_log::LogLimits;
pub use effects::Effects;
pub use engine::{Caller, Condition, Engine};
pub use host::{ConfigEntry, Connection, Host, MemoryReport, Unblocking, Wire};
pub use info::{Fields, InfoValue, Section};
pub use journal::Journal;
pub use latency::{Histogram, LatencyEvent, LatencyMonitor};
pub use names::CommandNames;
pub use replication::{Acknowledgement, Copies, Handover, QuorumOrder, Replication, Resumption, Role, Wishes};
pub use request::Request;
pub use scripting::{LogLevel, ScriptHost};
pub use session::{Link, Peer, Session};
pub use settings::{ClusterSettings, EndpointKind, Settings};
pub use storage::{CancelledSave, Purpose, Reload, Shutdown, Storage, Task};
pub use table::Command;

/// The release of Redis whose behaviour this follows. Clients choose their features by it.
pub const REDIS_VERSION: &str = "7.2.4";
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// What the files of handlers have in common.
mod prelude {
    pub(crate) use keelkv_encodings::{Element, Item};
    pub(crate) use keelkv_keyspace::{Value, ValueType};

    pub(crate) use crate::Events;
    pub(crate) use crate::arguments::{Arguments, Bytes};
    pub(crate) use crate::call::Call;
    pub(crate) use crate::error::{CommandError, Outcome, error};
    pub(crate) use crate::replies::{ArrayOf, Null, Okay, Replies, Status, Verbatim};
    pub(crate) use crate::table::flags::*;
    pub(crate) use crate::table::{Command, Keys, command, read, write};
}
