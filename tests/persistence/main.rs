//! What the server keeps on disk, and what it makes of that after a stop, a crash or damage.

mod aof;
mod check;
mod crashes;
mod damage;
mod effects;
mod fixtures;
#[cfg(target_os = "linux")]
mod full_disk;
mod loading;
mod outage;
mod rdb;
mod scripts;
mod shutdown;
mod streams;
#[path = "../support/mod.rs"]
mod support;
mod under_writes;
