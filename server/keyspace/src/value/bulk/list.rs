//! Building a list, a node at a time.

use keelkv_encodings::{EMPTY_LISTPACK, Element, End, Listpack, Quicklist};

use super::{Entries, Entry, KeyBuilder, Large, Packed};

pub struct ListBuilder<'a> {
    /// Its listpack has the elements that follow those in `nodes`.
    key: KeyBuilder<'a>,
    nodes: Quicklist,
}

impl<'a> KeyBuilder<'a> {
    pub fn list(self) -> ListBuilder<'a> {
        ListBuilder { nodes: Quicklist::new(self.limits.list), key: self.cleared() }
    }
}

impl ListBuilder<'_> {
    #[inline]
    pub fn push(&mut self, element: Element) {
        if self.make_room(1, Listpack::encoded_bytes(element)) {
            self.key.scratch.listpack.push(element);
        } else {
            self.close_node();
            self.nodes.push(End::Back, element);
        }
    }

    /// Adds a listpack in one copy, unless it is damaged, unusual or too large for a node. Tells whether it did.
    pub fn adopt(&mut self, Entries { bytes, count }: Entries) -> bool {
        count <= bytes.len()
            && self.make_room(count, bytes.len())
            && self.key.scratch.listpack.adopt(bytes, count, |_| true)
    }

    pub fn finish(mut self) -> Entry {
        if self.nodes.is_empty() {
            return self.key.packed(Packed::List, &self.key.scratch.listpack);
        }
        self.close_node();
        self.key.large(Large::List(self.nodes))
    }

    /// Returns false if no node can hold that much.
    #[inline]
    fn make_room(&mut self, count: usize, bytes: usize) -> bool {
        let (limits, last) = (self.key.limits.list, self.key.scratch.listpack.view());
        if limits.allows(last.len() + count, last.as_bytes().len() + bytes) {
            return true;
        }
        let fits_alone = limits.allows(count, EMPTY_LISTPACK.len() + bytes);
        if fits_alone {
            self.close_node();
        }
        fits_alone
    }

    fn close_node(&mut self) {
        self.nodes.push_listpack(self.key.scratch.listpack.view());
        self.key.scratch.listpack.clear();
    }
}
