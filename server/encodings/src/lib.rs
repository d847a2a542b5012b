//! The byte layouts of keys and values. `docs/encodings.md` sets them beside Redis's.
//!
//! This crate knows nothing of commands, databases or configuration. It is the only one whose data structures use
//! `unsafe`, and everything it exports is safe.

mod buffer;
mod element;
mod intset;
mod listpack;
pub mod lzf;
mod quicklist;
mod size_class;

#[cfg(test)]
mod testing;

pub use buffer::Buffer;
pub use element::{Element, Text, parse_integer};
pub use intset::{EMPTY_INTSET, Intset, IntsetIter};
pub use listpack::{EMPTY_LISTPACK, Listpack, ListpackIter, ListpackPairs};
pub use quicklist::{End, Quicklist, QuicklistLimits};
pub use size_class::size_class;
