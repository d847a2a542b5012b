//! Building a tree from its leaves up, with no search and no split.

use super::super::{RankTree, slack};
use super::{Branch, Node};

impl<T: Copy + Ord, const WIDTH: usize> RankTree<T, WIDTH> {
    /// `items` must be distinct and ascending.
    pub fn from_ascending(items: Vec<T>) -> Self {
        let len = items.len();
        let mut level = Self::share(items, |items| {
            let mut leaf = Vec::new();
            slack::append(&mut leaf, items);
            Node::Leaf(leaf)
        });
        while level.len() > 1 {
            level = Self::share(level, |children| {
                let mut branch = Branch { lasts: Vec::new(), counts: Vec::new(), children: Vec::new() };
                children.into_iter().enumerate().for_each(|(child, node)| branch.insert_child(child, node));
                Node::Branch(Box::new(branch))
            });
        }
        Self { root: level.pop().unwrap_or_default(), len }
    }

    /// Shares `entries` evenly among as few nodes as hold them, so that none is under half full.
    fn share<E>(entries: Vec<E>, new_node: impl Fn(Vec<E>) -> Node<T, WIDTH>) -> Vec<Node<T, WIDTH>> {
        let (nodes, mut entries) = (entries.len().div_ceil(WIDTH), entries.into_iter());
        let next_node = |nodes_left| {
            let width = entries.len() / nodes_left;
            new_node(entries.by_ref().take(width).collect())
        };
        (1..=nodes).rev().map(next_node).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn is_sound_at_every_size() {
        for len in 0..600 {
            let mut tree = RankTree::<usize, 8>::from_ascending((0..len).collect());
            let mut leaves = Vec::new();
            tree.root.verify(&mut leaves);
            assert!(leaves.concat().into_iter().eq(0..len));
            assert!(leaves.len() == 1 || leaves.iter().all(|leaf| leaf.len() >= 4));
            tree.insert(len);
            tree.remove_range(0..len, |_| {});
            assert!(tree.runs(0..1).eq([[len]]));
        }
    }
}
