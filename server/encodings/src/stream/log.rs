//! A stream's entries: a ring of nodes in order of id, searched by bisection.

use std::collections::VecDeque;
use std::iter;
use std::ops::RangeInclusive;

use super::{MOST_COUNTED, NodeLimits, StreamEntry, StreamId, StreamNode, estimated_sum};
use crate::{End, size_class};

#[derive(Clone, Debug, Default)]
pub struct StreamLog {
    /// Each has a live entry.
    nodes: VecDeque<StreamNode>,
    length: u64,
    counters: Counters,
}

/// What a stream remembers of entries that it may no longer have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    /// A new entry's id must be greater.
    pub last_id: StreamId,
    /// The greatest that has been deleted by name. Trimming does not count.
    pub max_deleted_id: StreamId,
    pub entries_added: u64,
}

/// Which entries a trim keeps.
#[derive(Clone, Copy, Debug)]
pub enum Retention {
    Newest(u64),
    From(StreamId),
}

impl StreamLog {
    #[inline]
    pub fn len(&self) -> u64 {
        self.length
    }

    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    #[inline]
    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// Returns false, and changes nothing, if they contradict the entries or each other.
    #[must_use]
    pub fn set_counters(&mut self, counters: Counters) -> bool {
        let is_sound = counters.last_id >= self.edge_id(End::Back).max(counters.max_deleted_id)
            && (self.length..=MOST_COUNTED).contains(&counters.entries_added);
        if is_sound {
            self.counters = counters;
        }
        is_sound
    }

    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &StreamNode> {
        self.nodes.iter()
    }

    /// For loading, after which the counters must be set. Returns false if it does not follow the entries so far.
    #[must_use]
    pub fn push_node(&mut self, node: StreamNode) -> bool {
        // Redis's trimming can leave a node with nothing in it.
        let Some(first_id) = node.entries(End::Front).next().map(|entry| entry.id) else { return true };
        let follows = first_id > StreamId::ZERO && (self.is_empty() || node.base() > self.edge_id(End::Back));
        if follows {
            self.length += node.live();
            self.add_node(node);
        }
        follows
    }

    fn add_node(&mut self, node: StreamNode) {
        if self.nodes.is_empty() {
            // Many streams never have a second.
            self.nodes.reserve_exact(1);
        }
        self.nodes.push_back(node);
    }

    /// `id` must be above the [last](Counters::last_id), and `fields` some that a node [can hold](NodeLimits::can_hold).
    #[inline]
    pub fn append(&mut self, id: StreamId, fields: &[[&[u8]; 2]], limits: NodeLimits) {
        assert!(id > self.counters.last_id && !fields.is_empty());
        if !self.nodes.back().is_some_and(|node| node.has_room(fields, limits)) {
            // A node tends to end up the size of the one before it, so most are allocated once.
            let expected_bytes = self.nodes.back_mut().map_or(0, StreamNode::close);
            self.add_node(StreamNode::new(id, fields, expected_bytes));
        }
        self.nodes.back_mut().expect("there is a node with room").push(id, fields);
        self.length += 1;
        self.counters.last_id = id;
        self.counters.entries_added = MOST_COUNTED.min(self.counters.entries_added + 1);
    }

    /// How many nodes start at or before `id`. Only the last of them can have it.
    fn nodes_up_to(&self, id: StreamId) -> usize {
        self.nodes.partition_point(|node| node.base() <= id)
    }

    pub fn get(&self, id: StreamId) -> Option<StreamEntry<'_>> {
        self.nodes[self.nodes_up_to(id).checked_sub(1)?].get(id)
    }

    /// The entries among `ids`, starting `from` one end of that range.
    pub fn range(&self, ids: RangeInclusive<StreamId>, from: End) -> impl Iterator<Item = StreamEntry<'_>> {
        let (low, high) = ids.into_inner();
        let end = self.nodes_up_to(high);
        let mut nodes = self.nodes.range(self.nodes_up_to(low).saturating_sub(1).min(end)..end);
        iter::from_fn(move || if from == End::Front { nodes.next() } else { nodes.next_back() })
            .flat_map(move |node| node.entries(from))
            .skip_while(move |entry| if from == End::Front { entry.id < low } else { entry.id > high })
            .take_while(move |entry| (low..=high).contains(&entry.id))
    }

    pub fn iter(&self) -> impl Iterator<Item = StreamEntry<'_>> {
        self.nodes.iter().flat_map(|node| node.entries(End::Front))
    }

    /// The entries whose id is above `id`.
    pub fn after(&self, id: StreamId) -> impl Iterator<Item = StreamEntry<'_>> {
        // A reader that is up to date has nothing to search for.
        let next = id.next().filter(|_| id < self.counters.last_id);
        next.into_iter().flat_map(|next| self.range(next..=StreamId::MAX, End::Front))
    }

    pub fn edge(&self, end: End) -> Option<StreamEntry<'_>> {
        if end == End::Front { self.nodes.front() } else { self.nodes.back() }?.entries(end).next()
    }

    /// Zero if there are no entries.
    pub fn edge_id(&self, end: End) -> StreamId {
        self.edge(end).map_or(StreamId::ZERO, |entry| entry.id)
    }

    /// Returns whether the entry was there.
    pub fn delete(&mut self, id: StreamId) -> bool {
        let is_deleted = self.nodes_up_to(id).checked_sub(1).is_some_and(|index| self.delete_from(index, id));
        if is_deleted {
            self.counters.max_deleted_id = self.counters.max_deleted_id.max(id);
        }
        is_deleted
    }

    fn delete_from(&mut self, index: usize, id: StreamId) -> bool {
        let is_deleted = self.nodes[index].delete(id);
        self.length -= u64::from(is_deleted);
        if self.nodes[index].live() == 0 {
            self.remove_node(index);
        }
        is_deleted
    }

    fn remove_node(&mut self, index: usize) {
        self.length -= self.nodes.remove(index).map_or(0, |node| node.live());
        if self.nodes.len() < self.nodes.capacity() / 4 {
            self.nodes.shrink_to(2 * self.nodes.len());
        }
    }

    /// Removes the oldest nodes that have nothing to keep, up to `most` entries. Returns how many entries went.
    #[inline]
    pub fn trim_nodes(&mut self, retention: Retention, most: u64) -> u64 {
        let before = self.length;
        while let Some(node) = self.nodes.front()
            && before - self.length + node.live() <= most
            && match retention {
                Retention::Newest(count) => self.length - node.live() >= count,
                Retention::From(id) => node.last_id() < id,
            }
        {
            self.remove_node(0);
        }
        before - self.length
    }

    /// Removes every entry that is not to be kept, and returns how many went.
    pub fn trim(&mut self, retention: Retention) -> u64 {
        let before = self.length;
        self.trim_nodes(retention, u64::MAX);
        while let Some(oldest) = self.edge(End::Front).map(|entry| entry.id)
            && match retention {
                Retention::Newest(count) => self.length > count,
                Retention::From(id) => oldest < id,
            }
        {
            self.delete_from(0, oldest);
        }
        before - self.length
    }

    /// Whether a reader that is at `id` may yet pass over a deleted entry.
    pub(super) fn has_gaps_from(&self, id: StreamId) -> bool {
        !self.is_empty() && self.counters.max_deleted_id >= id && self.counters.max_deleted_id != StreamId::ZERO
    }

    /// How many entries had been added by the time of `id`, where that can be told without counting.
    pub fn added_up_to(&self, id: StreamId) -> Option<u64> {
        let Counters { last_id, max_deleted_id, entries_added } = self.counters;
        if entries_added == 0 || id == last_id || (self.is_empty() && id < last_id) {
            return Some(entries_added);
        }
        let first_id = self.edge_id(End::Front);
        let follows_all_gaps = max_deleted_id < first_id && (id >= max_deleted_id || id == StreamId::ZERO);
        (follows_all_gaps && id <= first_id).then(|| entries_added - self.length + u64::from(id == first_id))
    }

    pub(super) fn memory_bytes(&self, samples: usize) -> usize {
        size_class(self.nodes.capacity() * size_of::<StreamNode>())
            + estimated_sum(self.nodes.iter().map(StreamNode::memory_bytes), samples)
    }
}
