//! What the table says to those who pass a request on, and do not run it.

use super::flags::Flags;
use super::{Command, TABLE};

impl Command {
    /// Commands and subcommands, in the order of their [numbers](Self::number).
    pub fn all() -> impl Iterator<Item = &'static Self> {
        TABLE.all()
    }

    #[inline]
    pub fn number(&self) -> usize {
        self.id
    }

    /// The keys and shard channels of a request, which decide its slot. One that is malformed may have none.
    #[inline]
    pub fn routing_keys<'a>(&self, words: &[&'a [u8]]) -> impl Iterator<Item = &'a [u8]> {
        let specs = self.key_specs.iter().chain(&self.shard_channels);
        specs.filter_map(|spec| spec.keys.positions(words)).flatten().map(|position| words[position])
    }

    pub fn takes_routing_keys(&self) -> bool {
        !self.key_specs.is_empty() || self.shard_channels.is_some()
    }

    /// Whether it reads data and changes none, so that running it twice does no harm.
    #[inline]
    pub fn only_reads(&self) -> bool {
        self.flags.contains(Flags::READONLY)
    }

    pub fn may_block(&self) -> bool {
        self.flags.contains(Flags::BLOCKING)
    }

    pub fn is_open_to_strangers(&self) -> bool {
        self.flags.contains(Flags::NO_AUTH)
    }
}
