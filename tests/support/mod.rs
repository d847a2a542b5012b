//! Starts real servers and talks to them over real sockets.

// Each test binary uses its own part of this.
#![allow(dead_code, unused_imports)]

mod client;
pub mod cluster;
pub mod data;
mod folder;
pub mod http;
mod ports;
pub mod random;
pub mod replication;
mod server;
mod snapshots;
pub mod workload;

use std::time::{Duration, Instant};

pub use client::{Client, Reply};
pub use folder::Folder;
pub use ports::free_port;
pub use server::{KEELKV, Server};
pub use snapshots::shows_no_snapshot;

/// Long enough for any machine. A test that passes never waits it out.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Holds a [conversation](Client::check) with a new server.
#[track_caller]
pub fn check(conversation: &str) {
    Server::start(&[]).client().check(conversation);
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "never happened: {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}
