//! What takes root to arrange: a memory limit, a small disk, and an address of this host that is not loopback.

mod container;
mod failover;
mod full_disk;
#[path = "../persistence/outage.rs"]
mod outage;
mod strangers;
#[path = "../support/mod.rs"]
mod support;
