//! The event loop, clients and configuration.

pub mod cgroup;
pub mod config;
