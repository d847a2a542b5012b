//! Each command, as a client sees it.

mod acl;
mod acl_files;
mod bitmaps;
mod blocking;
mod bloom;
mod clients;
mod connection;
mod deadlines;
mod dump;
mod field_deadlines;
mod functions;
mod geo;
mod hashes;
mod hyperloglogs;
mod introspection;
mod keys;
mod latency;
mod lists;
mod notifications;
mod pause;
mod pubsub;
mod recipes;
mod scan;
mod script_libraries;
mod scripts;
mod sets;
mod sort;
mod sorted_sets;
mod stream_groups;
mod streams;
mod strings;
#[path = "../support/mod.rs"]
mod support;
mod throttle;
mod tracking;
mod transactions;
