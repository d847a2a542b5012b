//! A B+tree that counts its items, so that it finds them by rank as fast as by order.
//!
//! ```text
//! branch:  lasts     | greatest item under each child |   searched by order
//!          counts    | items under each child         |   searched by rank
//!          children  | leaf or branch                 |
//! leaf:              | item | item | ...              |   in order
//! ```
//!
//! A node has up to 64 entries, so a million items are three branches and a leaf away. A search reads one array of
//! each node, and asks for all its cache lines at once: a level costs one wait for memory, where a binary search left
//! to itself would wait several times.
//!
//! Arrays grow and shrink by the allocator's size classes, so a half-full leaf takes half the memory. Leaves have no
//! header and no links to their neighbours; the next leaf is found by rank, through branches that are in the cache.
//!
//! A branch's `lasts` are always copies of items that are in the tree now. So an item may point to something that
//! lives only as long as its stay.

mod node;
mod slack;

#[cfg(test)]
mod tests;

use std::mem;
use std::ops::Range;

use self::node::{Branch, Node};
use crate::prefetch::prefetch_all;

/// Every branch has at least two children, and outside tests at least sixteen.
const MOST_LEVELS: usize = 31;

/// A set of small, distinct items. `WIDTH` is a parameter so that tests can grow deep trees from few of them.
pub(crate) struct RankTree<T, const WIDTH: usize = 64> {
    root: Node<T, WIDTH>,
    len: usize,
}

/// The way to a leaf: which child to take in each branch. It holds until a node splits or merges.
#[derive(Default, PartialEq)]
struct Path {
    children: [u8; MOST_LEVELS],
    levels: u8,
}

impl Path {
    #[inline]
    fn push(&mut self, child: usize) {
        self.children[usize::from(self.levels)] = child as u8;
        self.levels += 1;
    }

    #[inline]
    fn steps(&self) -> &[u8] {
        &self.children[..usize::from(self.levels)]
    }
}

impl<T, const WIDTH: usize> Default for RankTree<T, WIDTH> {
    fn default() -> Self {
        const { assert!(8 <= WIDTH && WIDTH <= u8::MAX as usize) };
        Self { root: Node::default(), len: 0 }
    }
}

impl<T: Copy + Ord, const WIDTH: usize> RankTree<T, WIDTH> {
    pub fn memory_bytes(&self) -> usize {
        self.root.memory_bytes()
    }

    /// How many items satisfy `is_before`, which holds for the least items and for no others.
    #[inline]
    pub fn partition_point(&self, is_before: impl Fn(&T) -> bool) -> usize {
        let mut rank = 0;
        let leaf = self.descend(|branch| {
            let child = branch.child_by_order(&is_before);
            rank += branch.items_before(child);
            child
        });
        prefetch_all(leaf);
        rank + leaf.partition_point(is_before)
    }

    /// The items at `ranks`, a leaf's worth at a time.
    #[inline]
    pub fn runs(&self, ranks: Range<usize>) -> Runs<'_, T, WIDTH> {
        assert!(ranks.end <= self.len);
        Runs { tree: self, ranks }
    }

    /// Adds an item that is not in the tree.
    pub fn insert(&mut self, item: T) {
        let (path, leaf) = self.leaf_by_order(&item);
        self.insert_at(&path, leaf.partition_point(|other| *other < item), item);
    }

    /// Removes an item that is in the tree.
    pub fn remove(&mut self, item: &T) {
        let (path, leaf) = self.leaf_by_order(item);
        let index = index_of(leaf, item);
        self.remove_at(&path, index..index + 1, |_| {});
    }

    /// Removes `old`, which is in the tree, and adds `new`, which is not.
    pub fn replace(&mut self, old: &T, new: T) {
        // Both leaves are asked for before either is read, so that the two waits overlap.
        let (old_path, old_leaf) = self.leaf_by_order(old);
        let (new_path, new_leaf) = self.leaf_by_order(&new);
        let (from, to) = (index_of(old_leaf, old), new_leaf.partition_point(|other| *other < new));
        if old_path == new_path {
            return self.root.edit(old_path.steps(), 0, |leaf| slide(leaf, from, to, new));
        }
        let will_merge = old_leaf.len() <= Node::<T, WIDTH>::FEWEST_ENTRIES;
        self.remove_at(&old_path, from..from + 1, |_| {});
        if will_merge { self.insert(new) } else { self.insert_at(&new_path, to, new) }
    }

    /// Removes the items at `ranks`, showing them to `removed` a run at a time. The tree does not compare them again.
    pub fn remove_range(&mut self, mut ranks: Range<usize>, mut removed: impl FnMut(&[T])) {
        assert!(ranks.end <= self.len);
        while !ranks.is_empty() {
            let (path, leaf, index) = self.leaf_by_rank(ranks.start);
            let count = ranks.len().min(leaf.len() - index);
            self.remove_at(&path, index..index + count, &mut removed);
            ranks.end -= count;
        }
    }

    #[inline]
    fn descend(&self, mut choose_child: impl FnMut(&Branch<T, WIDTH>) -> usize) -> &[T] {
        let mut node = &self.root;
        loop {
            match node {
                Node::Branch(branch) => node = branch.child(choose_child(branch)),
                Node::Leaf(items) => return items,
            }
        }
    }

    /// The leaf where `item` is or belongs, on its way into the cache.
    #[inline]
    fn leaf_by_order(&self, item: &T) -> (Path, &[T]) {
        let mut path = Path::default();
        let leaf = self.descend(|branch| {
            let child = branch.child_by_order(|other| other < item);
            path.push(child);
            child
        });
        prefetch_all(leaf);
        (path, leaf)
    }

    /// The leaf that holds the item at `rank`, and its index there.
    #[inline]
    fn leaf_by_rank(&self, mut rank: usize) -> (Path, &[T], usize) {
        let (mut path, mut count) = (Path::default(), self.len);
        let leaf = self.descend(|branch| {
            let child;
            (child, rank) = branch.child_by_rank(rank, count);
            count = branch.items_under(child);
            path.push(child);
            child
        });
        (path, leaf, rank)
    }

    fn insert_at(&mut self, path: &Path, index: usize, item: T) {
        let is_least = index == 0 && path.steps().iter().all(|&child| child == 0);
        // Only the greatest item lands at the end of a leaf. Where items come in order, leaves are left full.
        let leaf_split_at = match index {
            0 if is_least => 1,
            _ if index == WIDTH => WIDTH,
            _ => WIDTH / 2,
        };
        self.len += 1;
        if let Some(split_at) = self.root.insert(path.steps(), index, item, leaf_split_at) {
            self.root = Node::above(mem::take(&mut self.root), split_at);
        }
    }

    fn remove_at(&mut self, path: &Path, indexes: Range<usize>, removed: impl FnOnce(&[T])) {
        self.len -= indexes.len();
        self.root.edit(path.steps(), indexes.len(), |leaf| {
            removed(&leaf[indexes.clone()]);
            slack::remove(leaf, indexes);
        });
        if let Some(only_child) = self.root.take_only_child() {
            self.root = only_child;
        }
    }
}

#[inline]
fn index_of<T: Ord>(leaf: &[T], item: &T) -> usize {
    let index = leaf.partition_point(|other| other < item);
    assert!(leaf.get(index) == Some(item), "the item is in the tree");
    index
}

/// Drops the item at `from` and puts `item` before the one at `to`, moving only those between.
#[inline]
fn slide<T: Copy>(items: &mut [T], from: usize, to: usize, item: T) {
    if from < to {
        items.copy_within(from + 1..to, from);
        items[to - 1] = item;
    } else {
        items.copy_within(to..from, to + 1);
        items[to] = item;
    }
}

pub(crate) struct Runs<'a, T, const WIDTH: usize> {
    tree: &'a RankTree<T, WIDTH>,
    ranks: Range<usize>,
}

impl<'a, T: Copy + Ord, const WIDTH: usize> Iterator for Runs<'a, T, WIDTH> {
    type Item = &'a [T];

    fn next(&mut self) -> Option<&'a [T]> {
        let (_, leaf, first) = self.tree.leaf_by_rank(self.ranks.clone().next()?);
        let run = &leaf[first..leaf.len().min(first + self.ranks.len())];
        self.ranks.start += run.len();
        Some(run)
    }
}

impl<T: Copy + Ord, const WIDTH: usize> DoubleEndedIterator for Runs<'_, T, WIDTH> {
    fn next_back(&mut self) -> Option<Self::Item> {
        let (_, leaf, last) = self.tree.leaf_by_rank(self.ranks.clone().next_back()?);
        let run = &leaf[(last + 1).saturating_sub(self.ranks.len())..=last];
        self.ranks.end -= run.len();
        Some(run)
    }
}
