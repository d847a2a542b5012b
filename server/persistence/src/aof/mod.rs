//! The append-only file, in Redis 7's multi-part form.
//!
//! ```text
//! appendonlydir/appendonly.aof.manifest      names the others, in the order they are loaded
//!               appendonly.aof.3.base.rdb    a snapshot
//!               appendonly.aof.5.incr.aof    the commands since, in RESP, with `#TS:seconds` lines if asked for
//! ```
//!
//! A rewrite starts a new increment at the moment of its snapshot, and then replaces everything before that increment
//! with a new base. Replacing the manifest is the only step that changes what a restart loads.

mod base;
mod folder;
mod increment;
mod manifest;
mod reader;
mod stream_commands;

pub use base::BaseWriter;
pub use folder::{Folder, Location, Rewrite};
pub use increment::Increment;
pub use manifest::{is_manifest, parts_named_in};
pub use reader::{CommandReader, Commands, Record};

/// The line that says when the commands after it ran.
pub fn timestamp(unix_seconds: u64) -> String {
    format!("#TS:{unix_seconds}\r\n")
}
