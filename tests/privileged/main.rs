//! What takes root to arrange: a memory limit, and an address of this host that is not loopback.

mod container;
mod strangers;
#[path = "../support/mod.rs"]
mod support;
