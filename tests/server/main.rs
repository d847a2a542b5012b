//! The server as a process: its sockets, its files and its memory.

mod configuration;
mod lifecycle;
mod listeners;
mod memory;
mod protocol;
mod strangers;
#[path = "../support/mod.rs"]
mod support;
