//! Each command, as a client sees it.

mod hashes;
mod sorted_sets;
#[path = "../support/mod.rs"]
mod support;
