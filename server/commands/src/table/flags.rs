//! What the table says of each command and of each key that it takes. `COMMAND` shows these names in lower case.

use bitflags::bitflags;

bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Flags: u32 {
        const WRITE = 1 << 0;
        const READONLY = 1 << 1;
        /// May use more memory, so it is refused when there is none.
        const DENYOOM = 1 << 2;
        const ADMIN = 1 << 3;
        const NOSCRIPT = 1 << 4;
        const BLOCKING = 1 << 5;
        /// Allowed while data is loading.
        const LOADING = 1 << 6;
        /// Allowed on a replica whose data is stale.
        const STALE = 1 << 7;
        const SKIP_SLOWLOG = 1 << 8;
        const FAST = 1 << 9;
        const NO_AUTH = 1 << 10;
        const NO_MULTI = 1 << 11;
        /// Allowed while a script is running.
        const ALLOW_BUSY = 1 << 12;
        const PUBSUB = 1 << 13;
        /// Not a write, but it may have effects, so a pause of writes holds it back.
        const MAY_REPLICATE = 1 << 14;
        const SKIP_MONITOR = 1 << 15;
        /// It has key specifications, but may be given no key.
        const NO_MANDATORY_KEYS = 1 << 16;
        /// It runs as if `ASKING` had come before it.
        const ASKING = 1 << 17;
        const ONLY_SENTINEL = 1 << 24;
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Categories: u32 {
        const KEYSPACE = 1 << 0;
        const READ = 1 << 1;
        const WRITE = 1 << 2;
        const SET = 1 << 3;
        const SORTEDSET = 1 << 4;
        const LIST = 1 << 5;
        const HASH = 1 << 6;
        const STRING = 1 << 7;
        const ADMIN = 1 << 8;
        const FAST = 1 << 9;
        const SLOW = 1 << 10;
        const BLOCKING = 1 << 11;
        const DANGEROUS = 1 << 12;
        const CONNECTION = 1 << 13;
        const TRANSACTION = 1 << 14;
        const BITMAP = 1 << 15;
        const HYPERLOGLOG = 1 << 16;
        const GEO = 1 << 17;
        const STREAM = 1 << 18;
        const PUBSUB = 1 << 19;
        const SCRIPTING = 1 << 20;
        const BLOOM = 1 << 21;
    }

    /// One of the first four says what happens to the key; the rest say which rights that takes.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct KeyFlags: u16 {
        /// Read only.
        const RO = 1 << 0;
        /// Read and written.
        const RW = 1 << 1;
        /// Overwritten.
        const OW = 1 << 2;
        /// Removed.
        const RM = 1 << 3;
        /// Its data is returned or copied.
        const ACCESS = 1 << 4;
        const UPDATE = 1 << 5;
        const INSERT = 1 << 6;
        const DELETE = 1 << 7;
        /// Options decide which of the other flags hold.
        const VARIABLE_FLAGS = 1 << 8;
        /// A shard channel, which clients route as they do a key.
        const NOT_KEY = 1 << 9;
    }
}

/// Lets the table say `FAST` for `Flags::FAST`.
macro_rules! shorthands {
    ($($type:ident: $($name:ident)+;)+) => { $($(pub const $name: $type = $type::$name;)+)+ };
}

shorthands! {
    Flags: DENYOOM ADMIN NOSCRIPT BLOCKING LOADING STALE SKIP_SLOWLOG FAST NO_AUTH NO_MULTI ALLOW_BUSY;
    Categories: DANGEROUS;
    KeyFlags: RO RW OW RM ACCESS UPDATE INSERT DELETE VARIABLE_FLAGS;
}
