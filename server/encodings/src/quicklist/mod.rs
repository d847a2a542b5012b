//! A long list, as a ring of listpacks.
//!
//! ```text
//! | plain, with room | plain | LZF | LZF | LZF | plain | plain, with room |      (compress depth 2)
//! ```
//!
//! Listpacks of a few kilobytes keep an element's overhead to two or three bytes and bound what an edit has to move.
//! Redis links them to each other. Here they sit in one `VecDeque` beside their counts, so finding an index scans an
//! array instead of following pointers.
//!
//! Between operations:
//!
//! - no node is empty, and a node exceeds the limits only if it has one element;
//! - only the first and last nodes have [room to grow](slack);
//! - with a compress depth, that many nodes at each end are plain and the rest are compressed, where LZF can.
//!
//! A *position* counts nodes, and an *index* counts elements.

mod bulk;
mod node;
mod slack;

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::ops::{ControlFlow, Range};

use self::node::Node;
use crate::{EMPTY_LISTPACK, Element, Listpack, size_class};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Front,
    Back,
}

impl End {
    #[inline]
    fn offset_in(self, listpack: Listpack<&[u8]>) -> usize {
        match self {
            Self::Front => listpack.start(),
            Self::Back => listpack.end(),
        }
    }

    /// Visits `items` starting from this end.
    #[inline]
    fn walk<T>(
        self,
        mut items: impl DoubleEndedIterator<Item = T>,
        visit: impl FnMut(T) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        match self {
            Self::Front => items.try_for_each(visit),
            Self::Back => items.rev().try_for_each(visit),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QuicklistLimits {
    /// `list-max-listpack-size`: the elements in a node or, from -1 to -5, a node of 4, 8, 16, 32 or 64 KB.
    pub max_listpack_size: i32,
    /// `list-compress-depth`: the nodes at each end that stay plain. With 0, nothing is compressed.
    pub compress_depth: u32,
}

impl QuicklistLimits {
    /// Bounds a node that is limited by count, whatever the size of its elements.
    const COUNTED_NODE_BYTES: usize = 8192;

    /// Redis's header and terminator are this much longer than ours. Counting them makes lists convert at its sizes.
    const REDIS_FRAMING_BYTES: usize = 3;

    /// Whether a listpack fits in one node. `bytes` is the length of its [`Listpack::as_bytes`].
    #[inline]
    pub fn allows(self, elements: usize, bytes: usize) -> bool {
        let bytes = bytes + Self::REDIS_FRAMING_BYTES;
        match usize::try_from(self.max_listpack_size) {
            Ok(max_elements) => elements <= max_elements.max(1) && bytes <= Self::COUNTED_NODE_BYTES,
            Err(_) => bytes <= 2048 << self.max_listpack_size.unsigned_abs().min(5),
        }
    }

    #[inline]
    fn allows_adding(self, node: &Node, element: Element) -> bool {
        self.allows(node.len() + 1, node.listpack_bytes() + Listpack::encoded_bytes(element))
    }

    fn allows_merging(self, left: &Node, right: &Node) -> bool {
        self.allows(left.len() + right.len(), left.listpack_bytes() + right.listpack_bytes() - EMPTY_LISTPACK.len())
    }
}

/// Methods that take an index or a range panic if it lies outside the list.
#[derive(Clone, Debug)]
pub struct Quicklist {
    nodes: VecDeque<Node>,
    len: usize,
    limits: QuicklistLimits,
}

impl Quicklist {
    pub fn new(limits: QuicklistLimits) -> Self {
        Self { nodes: VecDeque::new(), len: 0, limits }
    }

    pub fn from_listpack(listpack: Listpack<&[u8]>, limits: QuicklistLimits) -> Self {
        let mut list = Self::new(limits);
        if !listpack.is_empty() && limits.allows(listpack.len(), listpack.as_bytes().len()) {
            list.nodes.push_back(Node::copy_of(listpack));
            list.len = listpack.len();
        } else {
            listpack.iter().for_each(|element| list.push(End::Back, element));
        }
        list
    }

    /// The whole list, if it is in exactly one node.
    #[inline]
    pub fn as_single_listpack(&self) -> Option<Listpack<&[u8]>> {
        if self.nodes.len() == 1 { self.nodes[0].plain() } else { None }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn limits(&self) -> QuicklistLimits {
        self.limits
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    pub fn compressed_node_count(&self) -> usize {
        self.nodes.iter().filter(|node| node.plain().is_none()).count()
    }

    /// What the list has allocated, not counting the `Quicklist` itself.
    pub fn memory_bytes(&self) -> usize {
        size_class(self.nodes.capacity() * size_of::<Node>()) + self.nodes.iter().map(Node::memory_bytes).sum::<usize>()
    }

    pub fn push(&mut self, end: End, element: Element) {
        let (node, new_position) = match end {
            End::Front => (self.nodes.front_mut(), 0),
            End::Back => {
                let count = self.nodes.len();
                (self.nodes.back_mut(), count)
            }
        };
        match node {
            Some(node) if self.limits.allows_adding(node, element) => {
                node.edit(|listpack| listpack.insert(end.offset_in(listpack.view()), &[element]));
            }
            _ => self.insert_node(new_position, Node::holding(element)),
        }
        self.len += 1;
    }

    /// Removes the element at `end`, after lending it to `take`.
    #[inline]
    pub fn pop<R>(&mut self, end: End, take: impl FnOnce(Element) -> R) -> Option<R> {
        let last = self.nodes.len().checked_sub(1)?;
        let position = if end == End::Front { 0 } else { last };
        let node = &mut self.nodes[position];
        let taken = node.edit(|listpack| {
            let view = listpack.view();
            let offset = if end == End::Front { view.start() } else { view.previous(view.end()) };
            let taken = take(view.read(offset).0);
            listpack.remove(offset, 1);
            taken
        });
        if node.len() == 0 {
            self.remove_nodes(position..position + 1);
        }
        self.len -= 1;
        Some(taken)
    }

    /// Puts `element` before the one at `index`, or last if `index` is the length.
    pub fn insert(&mut self, index: usize, element: Element) {
        if index == self.len {
            return self.push(End::Back, element);
        }
        let (position, index) = self.locate(index);
        let node = &mut self.nodes[position];
        if self.limits.allows_adding(node, element) {
            node.edit(|listpack| listpack.insert(listpack.view().offset_of(index), &[element]));
            self.settle(position);
        } else if index == 0 {
            self.insert_node(position, Node::holding(element));
            self.merge_around(position..position + 1);
        } else {
            let rest = node.split_off(index);
            self.insert_node(position + 1, rest);
            self.insert_node(position + 1, Node::holding(element));
            self.merge_around(position..position + 3);
        }
        self.len += 1;
    }

    pub fn replace(&mut self, index: usize, element: Element) {
        let (position, index_in_node) = self.locate(index);
        let replaced = self.nodes[position].edit(|listpack| {
            let view = listpack.view();
            let offset = view.offset_of(index_in_node);
            let bytes = view.as_bytes().len() - (view.next(offset) - offset) + Listpack::encoded_bytes(element);
            let fits = view.len() == 1 || self.limits.allows(view.len(), bytes);
            if fits {
                listpack.replace(offset, element);
            }
            fits
        });
        if replaced {
            self.settle(position);
        } else {
            self.remove_range(index..index + 1);
            self.insert(index, element);
        }
    }

    pub fn remove_range(&mut self, indexes: Range<usize>) {
        let Some(span) = self.span(&indexes) else { return };
        let mut whole_nodes = span.positions();
        if self.remove_if_partial(span.first, &span) {
            whole_nodes.start += 1;
        }
        if span.last > span.first && self.remove_if_partial(span.last, &span) {
            whole_nodes.end -= 1;
        }
        self.remove_nodes(whole_nodes.clone());
        // A capped list is trimmed after every push, and merging would keep undoing the push's new node.
        if indexes.start > 0 && indexes.end < self.len {
            self.merge_around(span.first..span.last + 1 - whole_nodes.len());
        }
        self.len -= indexes.len();
    }

    /// Removes up to `at_most` elements whose text is `needle`, nearest to `from` first, and tells how many.
    pub fn remove_matching(&mut self, needle: &[u8], from: End, at_most: usize) -> usize {
        let needle = Element::parse(needle);
        let (mut removed, mut first, mut last) = (0, usize::MAX, 0);
        let _ = from.walk(0..self.nodes.len(), |position| {
            if removed == at_most {
                return ControlFlow::Break(());
            }
            let count = self.nodes[position].remove_matching(needle, from, at_most - removed);
            if count > 0 {
                // At once, so that the whole list is never decompressed together.
                self.settle(position);
                (removed, first, last) = (removed + count, first.min(position), last.max(position));
            }
            ControlFlow::Continue(())
        });
        if removed > 0 {
            self.merge_around(first..last + 1);
            self.len -= removed;
        }
        removed
    }

    /// Lends the elements at `indexes` to `visit` until it breaks, last first if `from` is the back.
    pub fn visit(&self, indexes: Range<usize>, from: End, mut visit: impl FnMut(Element) -> ControlFlow<()>) {
        let Some(span) = self.span(&indexes) else { return };
        let _ = from.walk(span.positions(), |position| {
            let node = &self.nodes[position];
            node.read(|listpack| from.walk(listpack.range(span.within(position, node)), &mut visit))
        });
    }
}

/// The upkeep of the nodes.
impl Quicklist {
    /// The position of the node that holds element `index`, and the element's index in that node.
    fn locate(&self, index: usize) -> (usize, usize) {
        assert!(index < self.len, "index {index} is outside a list of {}", self.len);
        let mut nodes = self.nodes.iter().map(Node::len).enumerate();
        let found = if index < self.len / 2 {
            let mut end = 0;
            nodes.find_map(|(position, len)| {
                end += len;
                (index < end).then(|| (position, index + len - end))
            })
        } else {
            let mut start = self.len;
            nodes.rev().find_map(|(position, len)| {
                start -= len;
                Some((position, index.checked_sub(start)?))
            })
        };
        found.expect("the nodes add up to the length")
    }

    /// Where `indexes` lies, unless it is empty.
    fn span(&self, indexes: &Range<usize>) -> Option<Span> {
        let (last, last_index) = self.locate(indexes.clone().last()?);
        let (first, start) = match (last_index + 1).checked_sub(indexes.len()) {
            Some(start) => (last, start),
            None => self.locate(indexes.start),
        };
        Some(Span { first, start, last, end: last_index + 1 })
    }

    /// Removes what `span` covers of a node, unless that is all of it, and tells whether it did.
    fn remove_if_partial(&mut self, position: usize, span: &Span) -> bool {
        let node = &mut self.nodes[position];
        let indexes = span.within(position, node);
        let partial = indexes.len() < node.len();
        if partial {
            node.remove(indexes);
            self.settle(position);
        }
        partial
    }

    /// Gives a node the form that its distance from the ends calls for.
    fn settle(&mut self, position: usize) {
        let distance = position.min(self.nodes.len() - 1 - position);
        let node = &mut self.nodes[position];
        match (distance, self.limits.compress_depth as usize) {
            (0, _) => _ = node.decompress(),
            (_, depth) if depth == 0 || distance < depth => node.decompress().trim(),
            _ => node.compress(),
        }
    }

    /// Settles the nodes that are `distances` from either end.
    fn settle_from_ends(&mut self, distances: Range<usize>) {
        for distance in distances.start..distances.end.min(self.nodes.len()) {
            self.settle(distance);
            self.settle(self.nodes.len() - 1 - distance);
        }
    }

    /// Adds a node, and settles those that it pushes inwards. The new node is left to the caller.
    fn insert_node(&mut self, position: usize, node: Node) {
        self.nodes.insert(position, node);
        self.settle_from_ends(1..2);
        if let depth @ 2.. = self.limits.compress_depth as usize {
            self.settle_from_ends(depth..depth + 1);
        }
    }

    /// Drops nodes, and settles those that this draws outwards.
    fn remove_nodes(&mut self, positions: Range<usize>) {
        let (removed, depth) = (positions.len(), self.limits.compress_depth as usize);
        self.nodes.drain(positions);
        if self.nodes.len() < self.nodes.capacity() / 4 {
            self.nodes.shrink_to(2 * self.nodes.len());
        }
        self.settle_from_ends(depth.saturating_sub(removed)..depth);
    }

    /// Among the `changed` nodes and their two neighbours: drops the empty, joins those that fit, and settles the rest.
    fn merge_around(&mut self, changed: Range<usize>) {
        let (start, end) = (changed.start.saturating_sub(1), self.nodes.len().min(changed.end + 1));
        // Survivors gather in `start..kept_end`, so that the ring closes up once however many nodes go.
        let mut kept_end = start;
        for position in start..end {
            if self.nodes[position].len() == 0 {
                continue;
            }
            if kept_end > start {
                let mut nodes = self.nodes.range_mut(kept_end - 1..=position);
                if let (Some(kept), Some(node)) = (nodes.next(), nodes.next_back())
                    && self.limits.allows_merging(kept, node)
                {
                    kept.append(node);
                    continue;
                }
                self.settle(kept_end - 1);
            }
            self.nodes.swap(kept_end, position);
            kept_end += 1;
        }
        if kept_end > start {
            self.settle(kept_end - 1);
        }
        self.remove_nodes(kept_end..end);
    }
}

/// Elements from index `start` of the node at `first`, to just before index `end` of the node at `last`.
struct Span {
    first: usize,
    start: usize,
    last: usize,
    end: usize,
}

impl Span {
    #[inline]
    fn positions(&self) -> Range<usize> {
        self.first..self.last + 1
    }

    /// The indexes covered in `node`, which is at `position`.
    #[inline]
    fn within(&self, position: usize, node: &Node) -> Range<usize> {
        let start = if position == self.first { self.start } else { 0 };
        let end = if position == self.last { self.end } else { node.len() };
        start..end
    }
}
