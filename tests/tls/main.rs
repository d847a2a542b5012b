//! TLS, as clients and their operators see it.

mod certificates;
mod fixtures;
mod handshakes;
mod strangers;
#[path = "../support/mod.rs"]
mod support;
mod traffic;
