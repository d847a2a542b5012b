//! TLS, as clients and their operators see it.

mod admin;
mod certificates;
mod cluster;
mod fixtures;
mod handshakes;
mod replication;
mod strangers;
#[path = "../support/mod.rs"]
mod support;
mod traffic;
