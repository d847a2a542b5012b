//! A stream: a log of entries in order of id, and the consumer groups that read it.

mod group;
mod id;
mod log;
mod node;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub use self::group::{Consumer, Delivery, Group};
pub use self::id::{IdText, StreamId};
pub use self::log::{Counters, Retention, StreamLog};
pub use self::node::{NodeLimits, StreamEntry, StreamNode};
use crate::size_class;

/// Counts are replied and logged as signed integers, so they stop here.
pub const MOST_COUNTED: u64 = i64::MAX as u64;

#[derive(Clone, Debug, Default)]
pub struct Stream {
    pub log: StreamLog,
    pub groups: BTreeMap<Box<[u8]>, Group>,
}

impl Stream {
    /// Roughly how much work it is to free.
    pub fn allocations(&self) -> usize {
        self.log.nodes().len() + self.groups.values().map(Group::allocations).sum::<usize>()
    }

    /// Judges its nodes, groups and consumers by up to `samples` of each.
    pub fn memory_bytes(&self, samples: usize) -> usize {
        let groups = self.groups.iter().map(|(name, group)| size_class(name.len()) + group.memory_bytes(samples));
        size_class(size_of::<Self>())
            + self.log.memory_bytes(samples)
            + tree_bytes::<(Box<[u8]>, Group)>(self.groups.len())
            + estimated_sum(groups, samples)
    }
}

fn estimated_sum(sizes: impl ExactSizeIterator<Item = usize>, samples: usize) -> usize {
    let count = sizes.len();
    let sampled: usize = sizes.take(samples).sum();
    (sampled as u128 * count as u128).checked_div(samples.min(count) as u128).unwrap_or(0) as usize
}

/// The standard B-tree's nodes have room for eleven items, and are left with six when items arrive in order.
fn tree_nodes(items: usize) -> usize {
    items.div_ceil(6)
}

fn tree_bytes<T>(items: usize) -> usize {
    tree_nodes(items) * size_class(16 + 11 * size_of::<T>())
}
