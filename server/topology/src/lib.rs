//! Who is primary, and what each server may believe and promise.
//!
//! Nothing here has a socket, a file or a clock. Messages and the time go in, and decisions come out, so a seeded
//! simulation runs the same code as a server does.

#![forbid(unsafe_code)]

pub mod cluster;
pub mod history;
pub mod quorum;
pub mod sentinel;

/// Text that is not what the type's `Display` writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("it is malformed")]
pub struct Malformed;
