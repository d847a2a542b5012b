//! The admin API, over real connections.

mod access;
mod browsers;
mod cluster;
mod config;
mod figures;
mod fixtures;
mod keys;
mod keys_report;
mod limits;
mod listeners;
mod manual;
mod probes;
mod replication;
#[path = "../support/mod.rs"]
mod support;
mod values;
