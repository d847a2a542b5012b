//! Leaves and branches, and how they split and merge.
//!
//! A change is made in a leaf first. On the way back up, each branch mends the child it came through: it splits one
//! that is too wide, and merges one that is too narrow with a neighbour.

mod bulk;

use super::slack;
use crate::prefetch::{prefetch, prefetch_all};
use crate::size_class;

pub(super) enum Node<T, const WIDTH: usize> {
    Leaf(Vec<T>),
    Branch(Box<Branch<T, WIDTH>>),
}

/// Three arrays of one length, kept apart so that a search loads only the one it reads.
pub(super) struct Branch<T, const WIDTH: usize> {
    lasts: Vec<T>,
    counts: Vec<usize>,
    children: Vec<Node<T, WIDTH>>,
}

impl<T, const WIDTH: usize> Default for Node<T, WIDTH> {
    fn default() -> Self {
        Self::Leaf(Vec::new())
    }
}

impl<T: Copy, const WIDTH: usize> Node<T, WIDTH> {
    /// Only the root and the first and last leaves have fewer. It is well under half, so that a node that has just
    /// split is far from merging.
    pub const FEWEST_ENTRIES: usize = WIDTH / 4;

    /// A new root over the two parts of the old one.
    #[cold]
    pub fn above(root: Self, split_at: usize) -> Self {
        let mut branch = Branch { lasts: Vec::new(), counts: Vec::new(), children: Vec::new() };
        branch.insert_child(0, root);
        branch.split_child(0, split_at);
        Self::Branch(Box::new(branch))
    }

    #[inline]
    pub fn take_only_child(&mut self) -> Option<Self> {
        match self {
            Self::Branch(branch) if branch.children.len() == 1 => branch.children.pop(),
            _ => None,
        }
    }

    /// Puts `item` at `index` in the leaf that `path` leads to. If this node is now too wide, says where to split it.
    pub fn insert(&mut self, path: &[u8], index: usize, item: T, leaf_split_at: usize) -> Option<usize> {
        match self {
            Self::Leaf(items) => {
                slack::insert(items, index, item);
                (items.len() > WIDTH).then_some(leaf_split_at)
            }
            Self::Branch(branch) => {
                let child = usize::from(path[0]);
                branch.counts[child] += 1;
                match branch.children[child].insert(&path[1..], index, item, leaf_split_at) {
                    Some(split_at) => branch.split_child(child, split_at),
                    None => branch.refresh_last(child),
                }
                (branch.children.len() > WIDTH).then_some(WIDTH / 2)
            }
        }
    }

    /// Lets `change` at the leaf that `path` leads to. It must leave `lost` fewer items there.
    pub fn edit(&mut self, path: &[u8], lost: usize, change: impl FnOnce(&mut Vec<T>)) {
        match self {
            Self::Leaf(items) => change(items),
            Self::Branch(branch) => {
                let child = usize::from(path[0]);
                branch.counts[child] -= lost;
                branch.children[child].edit(&path[1..], lost, change);
                if lost > 0 && branch.children[child].width() < Self::FEWEST_ENTRIES {
                    branch.merge_children(child.saturating_sub(1));
                } else {
                    branch.refresh_last(child);
                }
            }
        }
    }

    pub fn memory_bytes(&self) -> usize {
        match self {
            Self::Leaf(items) => slack::memory_bytes(items),
            Self::Branch(branch) => {
                size_class(size_of::<Branch<T, WIDTH>>())
                    + slack::memory_bytes(&branch.lasts)
                    + slack::memory_bytes(&branch.counts)
                    + slack::memory_bytes(&branch.children)
                    + branch.children.iter().map(Self::memory_bytes).sum::<usize>()
            }
        }
    }

    #[inline]
    fn width(&self) -> usize {
        self.ordered().len()
    }

    #[inline]
    fn last(&self) -> T {
        *self.ordered().last().expect("only the root is ever left empty")
    }

    #[inline]
    fn ordered(&self) -> &[T] {
        match self {
            Self::Leaf(items) => items,
            Self::Branch(branch) => &branch.lasts,
        }
    }

    fn count(&self) -> usize {
        match self {
            Self::Leaf(items) => items.len(),
            Self::Branch(branch) => branch.counts.iter().sum(),
        }
    }

    fn split_off(&mut self, at: usize) -> Self {
        match self {
            Self::Leaf(items) => Self::Leaf(slack::split_off(items, at)),
            Self::Branch(branch) => Self::Branch(Box::new(Branch {
                lasts: slack::split_off(&mut branch.lasts, at),
                counts: slack::split_off(&mut branch.counts, at),
                children: slack::split_off(&mut branch.children, at),
            })),
        }
    }

    fn append(&mut self, next: Self) {
        match (self, next) {
            (Self::Leaf(items), Self::Leaf(next)) => slack::append(items, next),
            (Self::Branch(branch), Self::Branch(next)) => {
                slack::append(&mut branch.lasts, next.lasts);
                slack::append(&mut branch.counts, next.counts);
                slack::append(&mut branch.children, next.children);
            }
            _ => unreachable!("all leaves are at one depth"),
        }
    }
}

impl<T: Copy, const WIDTH: usize> Branch<T, WIDTH> {
    #[inline]
    pub fn child(&self, child: usize) -> &Node<T, WIDTH> {
        &self.children[child]
    }

    #[inline]
    pub fn items_under(&self, child: usize) -> usize {
        self.counts[child]
    }

    #[inline]
    pub fn items_before(&self, child: usize) -> usize {
        self.counts[..child].iter().sum()
    }

    /// The child with the first item that fails `is_before`, or else the last child.
    #[inline]
    pub fn child_by_order(&self, is_before: impl Fn(&T) -> bool) -> usize {
        let candidates = &self.lasts[..self.lasts.len() - 1];
        prefetch_all(candidates);
        let child = candidates.partition_point(is_before);
        prefetch(self.counts.as_ptr().wrapping_add(child));
        child
    }

    /// The child with the item at `rank` among this branch's `count`, and the item's rank in that child.
    #[inline]
    pub fn child_by_rank(&self, rank: usize, count: usize) -> (usize, usize) {
        // Most ranks asked for are near one end or the other.
        let (mut child, mut before) = if rank <= count / 2 { (0, 0) } else { (self.counts.len(), count) };
        while before > rank {
            child -= 1;
            before -= self.counts[child];
        }
        while before + self.counts[child] <= rank {
            before += self.counts[child];
            child += 1;
        }
        (child, rank - before)
    }

    #[inline]
    fn refresh_last(&mut self, child: usize) {
        self.lasts[child] = self.children[child].last();
    }

    fn insert_child(&mut self, child: usize, node: Node<T, WIDTH>) {
        slack::insert(&mut self.lasts, child, node.last());
        slack::insert(&mut self.counts, child, node.count());
        slack::insert(&mut self.children, child, node);
    }

    #[cold]
    fn split_child(&mut self, child: usize, at: usize) {
        let next = self.children[child].split_off(at);
        self.insert_child(child + 1, next);
        self.counts[child] -= self.counts[child + 1];
        self.refresh_last(child);
    }

    /// Joins `child` and the next, then shares their entries evenly if they are too many for one node.
    #[cold]
    fn merge_children(&mut self, child: usize) {
        let next = std::mem::take(&mut self.children[child + 1]);
        self.children[child].append(next);
        self.counts[child] += self.counts[child + 1];
        slack::remove(&mut self.lasts, child + 1..child + 2);
        slack::remove(&mut self.counts, child + 1..child + 2);
        slack::remove(&mut self.children, child + 1..child + 2);
        match self.children[child].width() {
            width if width > WIDTH => self.split_child(child, width / 2),
            _ => self.refresh_last(child),
        }
    }
}

#[cfg(test)]
impl<T: Copy + PartialEq + std::fmt::Debug, const WIDTH: usize> Node<T, WIDTH> {
    /// Checks what the branches say of their children, lists the leaves, and returns how many levels are above them.
    pub fn verify<'a>(&'a self, leaves: &mut Vec<&'a [T]>) -> usize {
        assert!(self.width() <= WIDTH);
        let branch = match self {
            Self::Branch(branch) => branch,
            Self::Leaf(items) => {
                leaves.push(items);
                return 0;
            }
        };
        assert!(branch.children.len() >= 2);
        assert_eq!(branch.lasts, branch.children.iter().map(Self::last).collect::<Vec<_>>());
        assert_eq!(branch.counts, branch.children.iter().map(Self::count).collect::<Vec<_>>());
        let levels: Vec<usize> = branch.children.iter().map(|child| child.verify(leaves)).collect();
        assert!(levels.iter().all(|&below| below == levels[0]));
        assert!(levels[0] == 0 || branch.children.iter().all(|child| child.width() >= Self::FEWEST_ENTRIES));
        levels[0] + 1
    }
}
