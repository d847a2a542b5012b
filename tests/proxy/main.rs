//! The proxy, in front of real clusters. `KEELKV_NODES` names another program for their nodes, such as Valkey.

mod access;
mod blocking;
mod commands;
mod failovers;
mod fixtures;
mod limits;
mod process;
mod pubsub;
mod resharding;
#[path = "../support/mod.rs"]
mod support;
mod tls;
#[allow(dead_code)]
#[path = "../tls/fixtures.rs"]
mod tls_fixtures;
mod transactions;
