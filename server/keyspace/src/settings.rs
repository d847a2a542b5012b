//! The directives that the keyspace obeys.

use keelkv_encodings::QuicklistLimits;
use keelkv_encodings::stream::NodeLimits;

use crate::{EvictionPolicy, Freeing};

#[derive(Clone, Debug)]
pub struct Settings {
    pub encodings: EncodingLimits,
    pub policy: EvictionPolicy,
    /// Keys examined in each database for each one evicted.
    pub eviction_samples: usize,
    pub lfu_log_factor: u32,
    pub lfu_decay_minutes: u32,
    pub free_evicted: Freeing,
    pub free_expired: Freeing,
    /// For a value that a command replaces or removes as a side effect.
    pub free_replaced: Freeing,
}

/// When a collection leaves its compact encoding.
#[derive(Clone, Copy, Debug)]
pub struct EncodingLimits {
    pub hash: PackedLimits,
    pub set: PackedLimits,
    pub sorted_set: PackedLimits,
    pub intset_entries: usize,
    pub list: QuicklistLimits,
    pub stream: NodeLimits,
}

#[derive(Clone, Copy, Debug)]
pub struct PackedLimits {
    pub entries: usize,
    pub value_bytes: usize,
}

impl PackedLimits {
    /// However the directives are set, a packed value stays well within what an entry can hold.
    pub(crate) const MOST_BYTES: usize = 1 << 30;

    /// Whether a listpack of `packed_bytes` may take a string of `length` bytes.
    #[inline]
    pub(crate) fn admits(self, packed_bytes: usize, length: usize) -> bool {
        length <= self.value_bytes && packed_bytes + length <= Self::MOST_BYTES
    }
}

impl Default for Settings {
    fn default() -> Self {
        let packed = PackedLimits { entries: 128, value_bytes: 64 };
        Self {
            encodings: EncodingLimits {
                hash: PackedLimits { entries: 512, ..packed },
                set: packed,
                sorted_set: packed,
                intset_entries: 512,
                list: QuicklistLimits { max_listpack_size: -2, compress_depth: 0 },
                stream: NodeLimits { bytes: 4096, entries: 100 },
            },
            policy: EvictionPolicy::NoEviction,
            eviction_samples: 5,
            lfu_log_factor: 10,
            lfu_decay_minutes: 1,
            free_evicted: Freeing::Lazy,
            free_expired: Freeing::Lazy,
            free_replaced: Freeing::Lazy,
        }
    }
}
