//! Building keys whose whole value arrives at once, from a source that is not trusted.
//!
//! An editor searches a listpack for each member that it adds. Here the members are gathered first, checked once, and
//! put in an entry of its final size. A listpack that needs no change is [adopted](adopt) without being taken apart.

mod adopt;
mod fingerprints;
mod list;
mod members;
mod timed_hash;

use std::borrow::Cow;

pub use adopt::Entries;
use fingerprints::Fingerprints;
use keelkv_encodings::stream::Stream;
use keelkv_encodings::{Bloom, Element, ListpackWriter, Record, Shared};
pub use list::ListBuilder;
pub use members::{Duplicate, HashBuilder, SetBuilder, SortedSetBuilder};
pub use timed_hash::TimedHashBuilder;

use super::string::MOST_PACKED_BYTES;
use super::{Entry, Large, Packed, Str};
use crate::{Db, EncodingLimits, PackedLimits};

/// Memory that serves one key after another. It allocates nothing until a collection needs it.
#[derive(Default)]
pub struct Scratch {
    listpack: ListpackWriter,
    fingerprints: Fingerprints,
    /// The members of a collection that has outgrown its compact encoding.
    records: Vec<Record>,
    integers: Vec<i64>,
    intset: Vec<u8>,
    /// A sorted set's scores, each with the offset of its member in `listpack`.
    scores: Vec<(f64, usize)>,
    sorted: ListpackWriter,
}

/// A key that is waiting for its value. A collection that is given no members is built empty.
pub struct KeyBuilder<'a> {
    key: &'a [u8],
    deadline_ms: Option<u64>,
    limits: &'a EncodingLimits,
    scratch: &'a mut Scratch,
}

impl Db<'_> {
    /// Starts a key to [`put`](Self::put) here or in any database with the same thresholds.
    #[inline]
    pub fn build_key<'a>(
        &'a self,
        key: &'a [u8],
        deadline_ms: Option<u64>,
        scratch: &'a mut Scratch,
    ) -> KeyBuilder<'a> {
        KeyBuilder { key, deadline_ms, limits: &self.keyspace.settings.encodings, scratch }
    }
}

impl KeyBuilder<'_> {
    /// A large string keeps the vector that it comes in.
    #[inline]
    pub fn string(self, bytes: Cow<[u8]>) -> Entry {
        if bytes.len() > MOST_PACKED_BYTES {
            self.large(Large::String(bytes.into_owned()))
        } else {
            Str::of(&bytes).new_entry(self.key, self.deadline_ms)
        }
    }

    pub fn bloom(self, bloom: Bloom) -> Entry {
        self.large(Large::Bloom(bloom))
    }

    #[inline]
    pub fn integer(self, number: i64) -> Entry {
        Str::Integer(number).new_entry(self.key, self.deadline_ms)
    }

    pub fn stream(self, stream: Stream) -> Entry {
        self.large(Large::Stream(Box::new(stream)))
    }

    fn cleared(self) -> Self {
        self.scratch.listpack.clear();
        self.scratch.records.clear();
        self.scratch.integers.clear();
        self.scratch.scores.clear();
        self
    }

    fn packed(&self, kind: Packed, listpack: &ListpackWriter) -> Entry {
        Entry::packed(self.key, kind as u8, listpack.view().as_bytes(), self.deadline_ms)
    }

    fn large(&self, value: Large) -> Entry {
        Entry::boxed(self.key, Shared::new(value), self.deadline_ms)
    }
}

/// Whether a listpack of `packed_bytes` may take `element`.
#[inline]
fn admits(limits: PackedLimits, packed_bytes: usize, element: Element) -> bool {
    const MOST_DIGITS: usize = "-9223372036854775808".len();
    match element {
        Element::Bytes(bytes) => limits.admits(packed_bytes, bytes.len()),
        Element::Integer(_) => {
            limits.admits(packed_bytes, MOST_DIGITS) || limits.admits(packed_bytes, element.text().len())
        }
    }
}
