//! Backups and restores. Those that are ignored need `s3s-fs` on `PATH`, which they start on loopback.

/// Each of these functions takes a store, and is a test on a folder and on S3.
macro_rules! on_each_store {
    ($($name:ident),+ $(,)?) => {
        mod folder {
            $(#[test] fn $name() { super::$name(crate::stores::Store::folder()) })+
        }
        mod s3 {
            $(#[test] #[ignore = "needs s3s-fs"] fn $name() { super::$name(crate::stores::Store::s3()) })+
        }
    };
}

mod clusters;
mod damage;
mod failovers;
mod moments;
mod outages;
mod retention;
#[path = "../replication/servers.rs"]
#[allow(dead_code, unused_imports)]
mod servers;
mod snapshots;
mod starting;
mod stores;
#[path = "../support/mod.rs"]
mod support;
