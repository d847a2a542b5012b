//! Backups in object storage: what is stored, which moments that can restore, and what may be deleted.
//!
//! ```text
//! URL/SERIES/snapshots/ID.rdb                     a plain RDB file
//!            backups/NAME.json                    its manifest, written last
//!            log/RUN/run.json                     which stream of writes a primary has shipped, and what that follows
//!            log/RUN/START-END-TIME-CHECKSUM.resp those bytes of the stream
//!            shards/NAME/...                      in a cluster, the same for each shard, and:
//!            shards/NAME/slots/RUN-END-TIME.json  the changes to its slots in a segment, written before that
//! ```
//!
//! Every ID and RUN is drawn afresh by the process that writes it, so no server overwrites another's data. Calls that
//! reach a store block, and are for [`spawn`] or another thread that may wait.

#![forbid(unsafe_code)]

mod buffer;
mod catalog;
mod choice;
mod claims;
mod client;
mod download;
mod locating;
mod records;
mod restore;
mod retention;
mod series;
mod shards;
mod store;
#[cfg(test)]
mod tests;
mod upload;

pub use buffer::{Buffer, buffered_bytes};
pub use catalog::{Catalog, Fault, Stretch, Window};
pub use choice::Target;
pub use claims::{Change, Claim};
pub use client::{Location, spawn};
pub use records::{Manifest, Place, Run, Snapshot, new_id};
pub use restore::{Restore, Source, Taker};
pub use retention::Retention;
pub use series::Series;
pub use shards::finding::Share;
