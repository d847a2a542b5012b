//! Each command, as a client sees it.

mod hashes;
#[path = "../support/mod.rs"]
mod support;
