//! One listpack of a quicklist, plain or compressed.

use std::ops::Range;

use super::End;
use super::slack::SlackBuffer;
use crate::{Buffer, EMPTY_LISTPACK, Element, Listpack, lzf, size_class};

#[derive(Clone, Debug)]
pub struct Node {
    /// Repeats the listpack's count, so that finding an index touches no node's bytes.
    len: usize,
    body: Body,
}

#[derive(Clone, Debug)]
enum Body {
    Plain(SlackBuffer),
    Compressed { lzf: Box<[u8]>, listpack_bytes: usize },
}

impl Node {
    pub fn copy_of(listpack: Listpack<&[u8]>) -> Self {
        Self { len: listpack.len(), body: Body::Plain(SlackBuffer::new(listpack.as_bytes(), 0)) }
    }

    pub fn holding(element: Element) -> Self {
        let mut listpack = Listpack::new(SlackBuffer::new(EMPTY_LISTPACK, Listpack::encoded_bytes(element)));
        listpack.push(&[element]);
        Self { len: 1, body: Body::Plain(listpack.into_inner()) }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// The size of the listpack when it is not compressed.
    #[inline]
    pub fn listpack_bytes(&self) -> usize {
        match &self.body {
            Body::Plain(buffer) => buffer.bytes().len(),
            Body::Compressed { listpack_bytes, .. } => *listpack_bytes,
        }
    }

    pub fn memory_bytes(&self) -> usize {
        match &self.body {
            Body::Plain(buffer) => buffer.capacity(),
            Body::Compressed { lzf, .. } => size_class(lzf.len()),
        }
    }

    /// The listpack, unless it is compressed.
    #[inline]
    pub fn plain(&self) -> Option<Listpack<&[u8]>> {
        match &self.body {
            Body::Plain(buffer) => Some(Listpack::new(buffer.bytes())),
            Body::Compressed { .. } => None,
        }
    }

    /// Lends the listpack, from a temporary copy if it is compressed.
    #[inline]
    pub fn read<R>(&self, read: impl FnOnce(Listpack<&[u8]>) -> R) -> R {
        let copy;
        read(Listpack::new(match &self.body {
            Body::Plain(buffer) => buffer.bytes(),
            Body::Compressed { lzf, listpack_bytes } => {
                copy = lzf::decompress(lzf, *listpack_bytes).expect("a node holds what was compressed here");
                &copy
            }
        }))
    }

    /// Lends the listpack for writing, and leaves it plain.
    #[inline]
    pub fn edit<R>(&mut self, edit: impl FnOnce(&mut Listpack<&mut SlackBuffer>) -> R) -> R {
        let mut listpack = Listpack::new(self.decompress());
        let result = edit(&mut listpack);
        self.len = listpack.view().len();
        result
    }

    #[inline]
    pub fn decompress(&mut self) -> &mut SlackBuffer {
        if self.plain().is_none() {
            *self = self.plain_copy();
        }
        let Body::Plain(buffer) = &mut self.body else { unreachable!("the node was just made plain") };
        buffer
    }

    #[cold]
    fn plain_copy(&self) -> Self {
        self.read(Self::copy_of)
    }

    /// Compresses the listpack or, if that saves nothing, trims it.
    pub fn compress(&mut self) {
        let Body::Plain(buffer) = &mut self.body else { return };
        match lzf::compress(buffer.bytes()) {
            Some(lzf) => self.body = Body::Compressed { lzf: lzf.into(), listpack_bytes: buffer.bytes().len() },
            None => buffer.trim(),
        }
    }

    pub fn remove(&mut self, indexes: Range<usize>) {
        self.edit(|listpack| listpack.remove(listpack.view().offset_of(indexes.start), indexes.len()));
    }

    /// Moves the elements from `index` on to a new node.
    pub fn split_off(&mut self, index: usize) -> Self {
        let mut rest = self.plain_copy();
        rest.remove(0..index);
        self.remove(index..self.len);
        rest
    }

    pub fn append(&mut self, other: &Self) {
        other.read(|other| self.edit(|listpack| listpack.append(other)));
    }

    /// Removes up to `at_most` elements equal to `needle`, nearest to `from` first, and tells how many.
    pub fn remove_matching(&mut self, needle: Element, from: End, at_most: usize) -> usize {
        // Looking before editing leaves a compressed node as it is when it has no match.
        let mut found = self.read(|listpack| seek(listpack, from.offset_in(listpack), from, needle));
        let mut removed = 0;
        while let Some(offset) = found {
            removed += 1;
            found = self.edit(|listpack| {
                listpack.remove(offset, 1);
                if removed < at_most { seek(listpack.view(), offset, from, needle) } else { None }
            });
        }
        removed
    }
}

/// The offset of the nearest `needle` beyond `offset`, walking away from `from`.
fn seek(listpack: Listpack<&[u8]>, mut offset: usize, from: End, needle: Element) -> Option<usize> {
    match from {
        End::Front => {
            while offset < listpack.end() {
                let (element, next) = listpack.read(offset);
                if element == needle {
                    return Some(offset);
                }
                offset = next;
            }
        }
        End::Back => {
            while offset > listpack.start() {
                offset = listpack.previous(offset);
                if listpack.read(offset).0 == needle {
                    return Some(offset);
                }
            }
        }
    }
    None
}
