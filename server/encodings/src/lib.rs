//! The byte layouts of keys and values. `docs/encodings.md` sets them beside Redis's.
//!
//! This crate knows nothing of commands, databases or configuration. It is the only one whose data structures use
//! `unsafe`, and everything it exports is safe.

#![allow(unsafe_code)]

pub mod bitmap;
mod block;
mod bloom;
mod buffer;
mod element;
mod entry;
mod float;
pub mod geohash;
mod hash_slot;
pub mod hyperloglog;
mod intset;
mod listpack;
pub mod lzf;
mod murmur;
mod prefetch;
mod quicklist;
mod rank_tree;
mod record;
mod size_class;
mod sorted_set;
pub mod stream;
mod table;

#[cfg(any(test, feature = "testing"))]
pub mod testing;

pub use bloom::{Bloom, BloomError, BloomPlan, ChunkError, Layer, LayerHeader};
pub use buffer::Buffer;
pub use element::{Element, Text, parse_integer};
pub use entry::{Entry, Payload};
pub use float::{DoubleText, parse_double};
pub use hash_slot::{HASH_SLOTS, hash_slot, hash_tag};
pub use intset::{EMPTY_INTSET, Intset, IntsetIter};
pub use listpack::{EMPTY_LISTPACK, Listpack, ListpackIter, ListpackPairs, ListpackWriter};
pub use prefetch::prefetch_slice;
pub use quicklist::{End, Quicklist, QuicklistLimits};
pub use record::Record;
pub use size_class::size_class;
pub use sorted_set::SortedSet;
pub use table::{Among, Cursor, Item, KeyHash, Slot, Table, TableIter, fix_hash_key};
pub use triomphe::Arc as Shared;

/// The longest that a string can be, in memory or in a file, whatever the configuration says.
pub const MOST_STRING_BYTES: usize = 2 << 30;
