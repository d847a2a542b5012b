//! Growing a list by a node at a time.

use super::{End, Node, Quicklist};
use crate::Listpack;

impl Quicklist {
    /// Adds all of `listpack` at the back: in one copy, if it fits in a node.
    pub fn push_listpack(&mut self, listpack: Listpack<&[u8]>) {
        if !listpack.is_empty() && self.limits.allows(listpack.len(), listpack.as_bytes().len()) {
            self.insert_node(self.nodes.len(), Node::copy_of(listpack));
            self.len += listpack.len();
        } else {
            listpack.iter().for_each(|element| self.push(End::Back, element));
        }
    }
}
