//! Data at rest, in Redis's formats: RDB and AOF, and the order of writes, syncs and renames that keeps them whole.
//!
//! This crate has no thread or clock, and reaches files only through a [`Disk`].

#![forbid(unsafe_code)]

pub mod aof;
mod disk;
mod load;
pub mod rdb;
mod save;
mod staged;

pub use disk::{Disk, DiskFile, Stamp, SystemDisk, about};
pub use load::{Kind, Piece, TornTail, read_files, read_snapshot};
pub use save::{Format, Header, SnapshotWriter};
pub use staged::{StagedFile, remove_abandoned};
