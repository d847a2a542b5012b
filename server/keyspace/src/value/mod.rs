//! What a key holds. Each type's file has a view for reading and an editor, and hides which encoding is in use.
//!
//! A small value is packed inside its key's allocation. A large one is a [`Large`], which the key points to.

mod bloom;
mod bulk;
mod hash;
mod hash_deadlines;
mod list;
mod live_hash;
mod set;
mod sorted_set;
mod stream;
mod string;
mod triples;

pub use bloom::BloomMut;
pub use bulk::{
    Duplicate, Entries, HashBuilder, KeyBuilder, ListBuilder, Scratch, SetBuilder, SortedSetBuilder, TimedHashBuilder,
};
pub use hash::{Field, Hash, HashMut};
pub(crate) use hash_deadlines::{DeadlineEdits, drop_unused_deadlines, remove_some_due};
use keelkv_encodings::stream::Stream;
use keelkv_encodings::{
    Among, Bloom, Cursor, EMPTY_INTSET, EMPTY_LISTPACK, Element, Intset, Item, Listpack, Payload, Quicklist, Record,
    Shared, Table, size_class,
};
pub use list::{List, ListMut};
pub use live_hash::LiveHash;
pub use set::{Set, SetMut};
pub use sorted_set::{Scored, SortedSet, SortedSetMut};
pub use stream::StreamMut;
pub use string::{Str, StringMut};

use crate::EncodingLimits;

/// A key, its deadline and its value.
pub type Entry = keelkv_encodings::Entry<Large>;

/// The key holds another type than the command works on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WrongType;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ValueType {
    String,
    Bloom,
    List,
    Hash,
    Set,
    SortedSet,
    Stream,
}

impl ValueType {
    pub const ALL: &[Self] =
        &[Self::String, Self::Bloom, Self::List, Self::Hash, Self::Set, Self::SortedSet, Self::Stream];

    /// As `TYPE` says it.
    pub fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::Bloom => "MBbloom--",
            Self::List => "list",
            Self::Hash => "hash",
            Self::Set => "set",
            Self::SortedSet => "zset",
            Self::Stream => "stream",
        }
    }
}

/// How the bytes inside an entry are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Packed {
    EmbeddedString,
    RawString,
    Integer,
    /// Only while a filter's key is being made.
    AbsentBloom,
    List,
    Hash,
    HashTriples,
    Set,
    Intset,
    SortedSet,
}

impl Packed {
    const ALL: &[Self] = &[
        Self::EmbeddedString,
        Self::RawString,
        Self::Integer,
        Self::AbsentBloom,
        Self::List,
        Self::Hash,
        Self::HashTriples,
        Self::Set,
        Self::Intset,
        Self::SortedSet,
    ];

    #[inline]
    pub fn value_type(self) -> ValueType {
        match self {
            Self::EmbeddedString | Self::RawString | Self::Integer => ValueType::String,
            Self::AbsentBloom => ValueType::Bloom,
            Self::List => ValueType::List,
            Self::Hash | Self::HashTriples => ValueType::Hash,
            Self::Set | Self::Intset => ValueType::Set,
            Self::SortedSet => ValueType::SortedSet,
        }
    }

    /// A key that holds nothing yet.
    #[inline]
    pub fn new_entry(self, key: &[u8]) -> Entry {
        let bytes = match self {
            Self::EmbeddedString | Self::RawString | Self::Integer => &[],
            Self::Intset => EMPTY_INTSET,
            _ => EMPTY_LISTPACK,
        };
        Entry::packed(key, self as u8, bytes, None)
    }
}

/// A value with allocations of its own.
#[derive(Clone)]
pub enum Large {
    String(Vec<u8>),
    Bloom(Bloom),
    List(Quicklist),
    Hash(Table<Record>),
    Set(Table<Record>),
    SortedSet(keelkv_encodings::SortedSet),
    /// Boxed again, so as not to make every other large value larger.
    Stream(Box<Stream>),
}

impl Large {
    /// The table in which fields or members are looked up.
    #[inline]
    pub(crate) fn members(&self) -> Option<&Table<Record>> {
        match self {
            Self::String(_) | Self::Bloom(_) | Self::List(_) | Self::Stream(_) => None,
            Self::Hash(table) | Self::Set(table) => Some(table),
            Self::SortedSet(set) => Some(set.table()),
        }
    }

    /// Roughly how much work it is to free.
    pub(crate) fn allocations(&self) -> usize {
        const PAGES_WORTH_AN_ALLOCATION_BYTES: usize = 16 * 1024;
        match self {
            Self::String(bytes) => bytes.len() / PAGES_WORTH_AN_ALLOCATION_BYTES,
            Self::Bloom(bloom) => bloom.layers().len() + bloom.bit_bytes() / PAGES_WORTH_AN_ALLOCATION_BYTES,
            Self::List(list) => list.node_count(),
            Self::Hash(table) | Self::Set(table) => table.len(),
            Self::SortedSet(set) => set.len(),
            Self::Stream(stream) => stream.allocations(),
        }
    }

    pub(crate) fn memory_bytes(&self, samples: usize) -> usize {
        let structure_bytes = match self {
            Self::String(bytes) => size_class(bytes.capacity()),
            Self::Bloom(bloom) => bloom.memory_bytes(),
            Self::List(list) => list.memory_bytes(),
            Self::Hash(table) | Self::Set(table) => table.memory_bytes(),
            Self::SortedSet(set) => set.memory_bytes(),
            Self::Stream(stream) => stream.memory_bytes(samples),
        };
        let record_bytes = self.members().map_or(0, |table| sampled_bytes(table, samples, Record::memory_bytes));
        size_class(size_of::<Self>()) + structure_bytes + record_bytes
    }
}

/// The memory of a table's items, judging by up to `samples` of them.
pub(crate) fn sampled_bytes<T: Item>(table: &Table<T>, samples: usize, bytes: impl Fn(&T) -> usize) -> usize {
    let total: usize = table.iter().take(samples).map(bytes).sum();
    (total as u128 * table.len() as u128).checked_div(samples.min(table.len()) as u128).unwrap_or(0) as usize
}

/// Where a walk goes on, and its next `count` or so items, which are on their way into the cache.
pub(crate) fn scan_table<T: Item>(table: &Table<T>, cursor: Cursor, count: usize) -> (Cursor, Vec<&T>) {
    let mut items = Vec::new();
    let next = table.scan(cursor, Among::All, count, |item| {
        item.prefetch();
        items.push(item);
    });
    (next, items)
}

#[derive(Clone, Copy)]
pub enum Value<'a> {
    String(Str<'a>),
    Bloom(&'a Bloom),
    List(List<'a>),
    Hash(Hash<'a>),
    Set(Set<'a>),
    SortedSet(SortedSet<'a>),
    Stream(&'a Stream),
}

impl<'a> Value<'a> {
    #[inline(always)]
    pub fn of(entry: &'a Entry) -> Self {
        Self::of_payload(entry.payload())
    }

    #[inline(always)]
    pub(crate) fn of_payload(payload: Payload<'a, Large>) -> Self {
        match payload {
            Payload::Packed { kind, bytes } => match Packed::ALL[usize::from(kind)] {
                Packed::EmbeddedString => Self::String(Str::Embedded(bytes)),
                Packed::RawString => Self::String(Str::Raw(bytes)),
                Packed::Integer => Self::String(Str::Integer(string::unpack_integer(bytes))),
                Packed::AbsentBloom => Self::Bloom(&bloom::ABSENT),
                Packed::List => Self::List(List::Listpack(Listpack::new(bytes))),
                Packed::Hash => Self::Hash(Hash::Listpack(Listpack::new(bytes))),
                Packed::HashTriples => Self::Hash(Hash::Triples(Listpack::new(bytes))),
                Packed::Set => Self::Set(Set::Listpack(Listpack::new(bytes))),
                Packed::Intset => Self::Set(Set::Intset(Intset::new(bytes))),
                Packed::SortedSet => Self::SortedSet(SortedSet::Listpack(Listpack::new(bytes))),
            },
            Payload::Boxed(Large::String(bytes)) => Self::String(Str::Raw(bytes)),
            Payload::Boxed(Large::Bloom(bloom)) => Self::Bloom(bloom),
            Payload::Boxed(Large::List(list)) => Self::List(List::Quicklist(list)),
            Payload::Boxed(Large::Hash(table)) => Self::Hash(Hash::Table(table)),
            Payload::Boxed(Large::Set(table)) => Self::Set(Set::Table(table)),
            Payload::Boxed(Large::SortedSet(tree)) => Self::SortedSet(SortedSet::Tree(tree)),
            Payload::Boxed(Large::Stream(stream)) => Self::Stream(stream),
        }
    }

    #[inline]
    pub fn value_type(self) -> ValueType {
        match self {
            Self::String(_) => ValueType::String,
            Self::Bloom(_) => ValueType::Bloom,
            Self::List(_) => ValueType::List,
            Self::Hash(_) => ValueType::Hash,
            Self::Set(_) => ValueType::Set,
            Self::SortedSet(_) => ValueType::SortedSet,
            Self::Stream(_) => ValueType::Stream,
        }
    }

    /// As `OBJECT ENCODING` says it.
    pub fn encoding(self) -> &'static str {
        match self {
            Self::String(Str::Integer(_)) => "int",
            Self::String(Str::Embedded(_)) => "embstr",
            Self::String(Str::Raw(_)) | Self::Bloom(_) => "raw",
            Self::List(List::Listpack(_))
            | Self::Hash(Hash::Listpack(_))
            | Self::Set(Set::Listpack(_))
            | Self::SortedSet(SortedSet::Listpack(_)) => "listpack",
            Self::Hash(Hash::Triples(_)) => "listpackex",
            Self::List(List::Quicklist(_)) => "quicklist",
            Self::Set(Set::Intset(_)) => "intset",
            Self::Hash(Hash::Table(_)) | Self::Set(Set::Table(_)) => "hashtable",
            Self::SortedSet(SortedSet::Tree(_)) => "skiplist",
            Self::Stream(_) => "stream",
        }
    }

    #[inline]
    pub fn is_empty_collection(self) -> bool {
        match self {
            Self::String(_) | Self::Stream(_) => false,
            Self::Bloom(bloom) => bloom.is_absent(),
            Self::List(list) => list.is_empty(),
            Self::Hash(hash) => hash.is_empty(),
            Self::Set(set) => set.is_empty(),
            Self::SortedSet(set) => set.is_empty(),
        }
    }

    /// The memory of a key and its value, judging a collection's members by up to `samples` of them.
    pub fn memory_bytes(entry: &Entry, samples: usize) -> usize {
        match entry.payload() {
            Payload::Packed { .. } => entry.memory_bytes(),
            Payload::Boxed(large) => entry.memory_bytes() + large.memory_bytes(samples),
        }
    }

    /// A new key with a copy of `entry`'s value and deadline.
    pub fn copy(entry: &Entry, key: &[u8]) -> Entry {
        match entry.payload() {
            Payload::Packed { kind, bytes } => Entry::packed(key, kind, bytes, entry.deadline_ms()),
            Payload::Boxed(large) => Entry::boxed(key, Shared::new(large.clone()), entry.deadline_ms()),
        }
    }
}

/// What each type's editor works on.
pub(crate) struct Edit<'a> {
    pub entry: &'a mut Entry,
    pub limits: &'a EncodingLimits,
    /// Whether the key did not exist.
    pub is_new: bool,
    /// How many elements have been written or removed. The key counts as changed unless this stays zero.
    pub changes: &'a mut u64,
}

impl Edit<'_> {
    /// For a value that is a listpack.
    #[inline]
    fn listpack(&mut self) -> Listpack<&mut Entry> {
        Listpack::new(self.entry)
    }

    /// Counts a change if there was one, and passes that on.
    #[inline]
    fn count_if(&mut self, has_changed: bool) -> bool {
        *self.changes += u64::from(has_changed);
        has_changed
    }
}

fn record(key: Element, value: Element) -> Record {
    Record::new(&key.text(), &value.text())
}
