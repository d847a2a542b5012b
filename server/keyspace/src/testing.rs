//! What the tests share.

pub use keelkv_encodings::testing::seeded;

use crate::{Keyspace, PackedLimits, Settings};

/// A repeatable keyspace whose collections change encoding at a few elements. It has slots if the seed is even.
pub fn keyspace(seed: u64) -> Keyspace {
    keelkv_encodings::fix_hash_key();
    fastrand::seed(seed);
    let mut settings = Settings::default();
    let limits = &mut settings.encodings;
    [limits.hash, limits.set, limits.sorted_set] = [PackedLimits { entries: 8, value_bytes: 30 }; 3];
    limits.intset_entries = 12;
    limits.list.max_listpack_size = 8;
    if seed.is_multiple_of(2) { Keyspace::with_slots(3, settings) } else { Keyspace::new(3, settings) }
}

pub const WITHOUT_SLOTS: u64 = 1;
pub const WITH_SLOTS: u64 = 2;
pub const BOTH_MODES: [u64; 2] = [WITHOUT_SLOTS, WITH_SLOTS];

/// Three in four share a slot, so that its table has many segments. The others' have a key or two.
pub fn key(number: usize) -> Vec<u8> {
    if number % 16 < 4 { format!("key:{number}") } else { format!("{{key}}:{number}") }.into_bytes()
}

/// One of `kinds` strings: mostly numbers and short words, and now and then one too long for a listpack.
pub fn word(kinds: usize) -> Vec<u8> {
    match fastrand::usize(..kinds) {
        number if number % 29 == 28 => format!("{number:040}").into_bytes(),
        number if number % 17 >= 14 => key(number),
        number => (number as i64 * 7919 - 40_000).to_string().into_bytes(),
    }
}
