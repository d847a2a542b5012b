//! A run of a stream's entries, as the elements of one listpack in Redis's layout.
//!
//! ```text
//! node    | live | deleted | n | name 1 ... name n | 0 | entry | entry | ...
//! entry   | flags | ms | sequence | value 1 ... value n | elements before this one |         with the node's names
//!         | flags | ms | sequence | m | name 1 | value 1 ... | elements before this one |    with its own
//! ```
//!
//! An id is stored as its difference from the node's base. A deleted entry is only flagged, and goes with its node.
//! The two leading counts are kept beside the bytes, so that no change to them moves the rest.

use std::iter;

use super::StreamId;
use crate::listpack::entry::{self, Entry};
use crate::listpack::read_canonical;
use crate::{Element, End, size_class};

const DELETED: u8 = 1;
const NODES_NAMES: u8 = 2;

/// A listpack's total size, count and terminator, which count against a node's limit.
const FRAME_BYTES: usize = 4 + 2 + 1;
/// A node doubles up to this, and no more is ever set aside for one.
const MOST_RESERVED_BYTES: usize = 4096;

/// When a node takes no more entries. Zero is no limit.
#[derive(Clone, Copy, Debug)]
pub struct NodeLimits {
    pub bytes: usize,
    pub entries: usize,
}

impl NodeLimits {
    /// For a node whatever its limits are, and so for an entry.
    pub const MOST_BYTES: usize = 1 << 30;

    /// Whether a node of its own could hold an entry.
    #[inline]
    pub fn can_hold(fields: &[[&[u8]; 2]]) -> bool {
        const MOST_OVERHEAD_BYTES: usize = 10;
        text_bytes(fields) + 2 * fields.len() * MOST_OVERHEAD_BYTES <= Self::MOST_BYTES
    }
}

#[inline]
fn text_bytes(fields: &[[&[u8]; 2]]) -> usize {
    fields.iter().map(|[name, value]| name.len() + value.len()).sum()
}

/// Its live entries are in order, and none is below its base.
#[derive(Clone, Debug)]
pub struct StreamNode {
    base: StreamId,
    /// Of the last entry, even if that is deleted.
    last_id: StreamId,
    /// From the number of names on.
    bytes: Vec<u8>,
    elements: u32,
    live: u32,
    deleted: u32,
    /// The offset of the first live entry, so that trimming one at a time does not walk over those before it.
    first_live: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct StreamEntry<'a> {
    pub id: StreamId,
    node: &'a [u8],
    start: usize,
    field_count: usize,
    /// The offset of its first value, or of its first name if it has its own.
    fields_start: usize,
}

impl<'a> StreamEntry<'a> {
    pub fn field_count(&self) -> usize {
        self.field_count
    }

    /// Each name, with its value.
    #[inline]
    pub fn fields(self) -> impl Iterator<Item = [Element<'a>; 2]> {
        let (mut nodes_names, mut own) = (Reader::at(self.node, 0), Reader::at(self.node, self.fields_start));
        nodes_names.skip(1);
        (0..self.field_count)
            .map(move |_| [if self.has(NODES_NAMES) { nodes_names.element() } else { own.element() }, own.element()])
    }

    /// Flags are a small integer, which is its own first byte.
    #[inline]
    fn has(&self, flag: u8) -> bool {
        self.node[self.start] & flag != 0
    }

    #[inline]
    fn end(&self) -> usize {
        let mut reader = Reader::at(self.node, self.fields_start);
        reader.skip(if self.has(NODES_NAMES) { self.field_count + 1 } else { 2 * self.field_count + 1 });
        reader.offset
    }
}

/// For bytes that are known to be a node.
struct Reader<'a> {
    bytes: &'a [u8],
    offset: usize,
}

impl<'a> Reader<'a> {
    #[inline]
    fn at(bytes: &'a [u8], offset: usize) -> Self {
        Self { bytes, offset }
    }

    #[inline]
    fn element(&mut self) -> Element<'a> {
        let (element, next) = entry::read(self.bytes, self.offset);
        self.offset = next;
        element
    }

    #[inline]
    fn number(&mut self) -> u64 {
        let Element::Integer(number) = self.element() else { unreachable!("a node has a number here") };
        number as u64
    }

    #[inline]
    fn skip(&mut self, count: usize) {
        self.offset = (0..count).fold(self.offset, |offset, _| entry::next(self.bytes, offset));
    }
}

impl StreamNode {
    /// A node that is about to take its first entry, and will probably grow to `expected_bytes`.
    pub(super) fn new(base: StreamId, fields: &[[&[u8]; 2]], expected_bytes: usize) -> Self {
        let bytes = Vec::with_capacity(size_class(expected_bytes.min(MOST_RESERVED_BYTES)));
        let mut node = Self { base, last_id: base, bytes, elements: 0, live: 0, deleted: 0, first_live: 0 };
        node.push_number(fields.len() as u64);
        fields.iter().for_each(|[name, _]| node.push_element(Element::Bytes(name)));
        node.push_number(0);
        node.first_live = node.bytes.len() as u32;
        node
    }

    /// Takes a listpack's untrusted elements in one copy, if they are a node and each is in its canonical encoding.
    pub fn adopt(base: StreamId, elements: &[u8]) -> Option<Self> {
        u32::try_from(elements.len()).ok()?;
        let mut counts = Untrusted { rest: elements, elements: 0 };
        let stated = (counts.count()?, counts.count()?);
        let bytes = counts.rest;
        let mut input = Untrusted { rest: bytes, elements: 0 };
        let names = input.count()?;
        input.skip(names)?;
        input.count().filter(|&end_of_names| end_of_names == 0)?;
        let (mut live, mut deleted, mut first_live) = (0, 0, None);
        let (mut last_id, mut last_live_id) = (base, None);
        while !input.rest.is_empty() {
            let start = bytes.len() - input.rest.len();
            let flags;
            (flags, last_id) = input.entry(base, names)?;
            if flags & DELETED != 0 {
                deleted += 1;
                continue;
            }
            live += 1;
            first_live.get_or_insert(start);
            if last_id < base || last_live_id.replace(last_id) >= Some(last_id) {
                return None;
            }
        }
        let (elements, first_live) = (input.elements, first_live.unwrap_or(bytes.len()) as u32);
        let is_sound = stated == (live, deleted) && last_live_id <= Some(last_id);
        is_sound.then(|| Self { base, last_id, bytes: bytes.to_vec(), elements, live, deleted, first_live })
    }

    /// Adds the whole listpack, as an RDB file has it.
    pub fn write_listpack(&self, output: &mut Vec<u8>) {
        output.extend((self.listpack_bytes() as u32).to_le_bytes());
        output.extend(u16::try_from(self.elements + 2).unwrap_or(u16::MAX).to_le_bytes());
        self.counts().iter().for_each(|count| append(output, count));
        output.extend_from_slice(&self.bytes);
        output.push(0xFF);
    }

    #[inline]
    fn counts(&self) -> [Entry<'static>; 2] {
        [self.live, self.deleted].map(|count| Entry::new(Element::Integer(count.into())))
    }

    #[inline]
    fn listpack_bytes(&self) -> usize {
        FRAME_BYTES + self.counts().iter().map(Entry::total_bytes).sum::<usize>() + self.bytes.len()
    }

    #[inline]
    pub fn base(&self) -> StreamId {
        self.base
    }

    #[inline]
    pub(super) fn last_id(&self) -> StreamId {
        self.last_id
    }

    #[inline]
    pub(super) fn live(&self) -> u64 {
        self.live.into()
    }

    pub(super) fn memory_bytes(&self) -> usize {
        size_class(self.bytes.capacity())
    }

    #[inline]
    pub(super) fn has_room(&self, fields: &[[&[u8]; 2]], limits: NodeLimits) -> bool {
        let most_bytes = if limits.bytes == 0 { usize::MAX } else { limits.bytes }.min(NodeLimits::MOST_BYTES);
        self.listpack_bytes() + text_bytes(fields) < most_bytes
            && (limits.entries == 0 || ((self.live + self.deleted) as usize) < limits.entries)
    }

    /// Gives up the room for more entries, and returns its size.
    pub(super) fn close(&mut self) -> usize {
        self.bytes.shrink_to(size_class(self.bytes.len()));
        self.bytes.len()
    }

    #[inline]
    pub(super) fn push(&mut self, id: StreamId, fields: &[[&[u8]; 2]]) {
        let (has_nodes_names, elements_before) = (self.has_names_of(fields), self.elements);
        self.push_number(if has_nodes_names { NODES_NAMES.into() } else { 0 });
        self.push_number(id.ms.wrapping_sub(self.base.ms));
        self.push_number(id.sequence.wrapping_sub(self.base.sequence));
        if has_nodes_names {
            fields.iter().for_each(|[_, value]| self.push_element(Element::Bytes(value)));
        } else {
            self.push_number(fields.len() as u64);
            fields.as_flattened().iter().for_each(|text| self.push_element(Element::Bytes(text)));
        }
        self.push_number((self.elements - elements_before).into());
        self.last_id = id;
        self.live += 1;
    }

    #[inline]
    fn has_names_of(&self, fields: &[[&[u8]; 2]]) -> bool {
        let mut names = Reader::at(&self.bytes, 0);
        names.number() == fields.len() as u64 && fields.iter().all(|[name, _]| names.element() == Element::Bytes(name))
    }

    #[inline]
    fn push_number(&mut self, number: u64) {
        if number < 0x80 {
            // Most of an entry's bookkeeping is such a number: itself, and a back-length of one.
            self.begin_element(2);
            self.bytes.extend_from_slice(&[number as u8, 1]);
        } else {
            self.push_element(Element::Integer(number as i64));
        }
    }

    #[inline]
    fn push_element(&mut self, element: Element) {
        let entry = Entry::new(element);
        self.begin_element(entry.total_bytes());
        append(&mut self.bytes, &entry);
    }

    #[inline]
    fn begin_element(&mut self, added_bytes: usize) {
        self.elements += 1;
        let needed_bytes = self.bytes.len() + added_bytes;
        if needed_bytes > self.bytes.capacity() {
            let capacity = size_class(needed_bytes.max((2 * self.bytes.capacity()).clamp(64, MOST_RESERVED_BYTES)));
            self.bytes.reserve_exact(capacity - self.bytes.len());
        }
    }

    #[inline]
    fn entry_at(&self, start: usize) -> StreamEntry<'_> {
        let mut reader = Reader::at(&self.bytes, start);
        let flags = reader.number() as u8;
        let id = offset_id(self.base, reader.number(), reader.number());
        let field_count = if flags & NODES_NAMES == 0 { reader.number() } else { Reader::at(&self.bytes, 0).number() };
        StreamEntry { id, node: &self.bytes, start, field_count: field_count as usize, fields_start: reader.offset }
    }

    fn start_of_entry_before(&self, end: usize) -> usize {
        let last = entry::previous(&self.bytes, end);
        (0..Reader::at(&self.bytes, last).number()).fold(last, |offset, _| entry::previous(&self.bytes, offset))
    }

    /// The live ones.
    #[inline]
    pub(super) fn entries(&self, from: End) -> impl Iterator<Item = StreamEntry<'_>> {
        let mut unread = self.first_live as usize..self.bytes.len();
        let next = move || match from {
            _ if unread.is_empty() => None,
            End::Front => Some(self.entry_at(unread.start)).inspect(|entry| unread.start = entry.end()),
            End::Back => {
                unread.end = self.start_of_entry_before(unread.end);
                Some(self.entry_at(unread.end))
            }
        };
        iter::from_fn(next).filter(|entry| !entry.has(DELETED))
    }

    pub(super) fn get(&self, id: StreamId) -> Option<StreamEntry<'_>> {
        self.entries(End::Front).find(|entry| entry.id >= id).filter(|entry| entry.id == id)
    }

    /// Returns whether the entry was there.
    pub(super) fn delete(&mut self, id: StreamId) -> bool {
        let Some(start) = self.get(id).map(|entry| entry.start) else { return false };
        self.bytes[start] |= DELETED;
        (self.live, self.deleted) = (self.live - 1, self.deleted + 1);
        let first_live = self.entries(End::Front).next().map_or(self.bytes.len(), |entry| entry.start);
        self.first_live = first_live as u32;
        true
    }
}

#[inline]
fn append(bytes: &mut Vec<u8>, entry: &Entry) {
    let end = bytes.len();
    bytes.resize(end + entry.total_bytes(), 0);
    entry.write(&mut bytes[end..]);
}

#[inline]
fn offset_id(base: StreamId, ms: u64, sequence: u64) -> StreamId {
    StreamId { ms: base.ms.wrapping_add(ms), sequence: base.sequence.wrapping_add(sequence) }
}

/// For bytes that may be anything. Each method gives `None` if they are not what it reads.
struct Untrusted<'a> {
    rest: &'a [u8],
    /// How many have been read.
    elements: u32,
}

impl<'a> Untrusted<'a> {
    #[inline]
    fn element(&mut self) -> Option<Element<'a>> {
        let (element, rest) = read_canonical(self.rest)?;
        (self.rest, self.elements) = (rest, self.elements + 1);
        Some(element)
    }

    #[inline]
    fn number(&mut self) -> Option<u64> {
        self.element()?.integer().map(|number| number as u64)
    }

    #[inline]
    fn count(&mut self) -> Option<u32> {
        self.number()?.try_into().ok()
    }

    fn skip(&mut self, count: u32) -> Option<()> {
        (0..count).try_for_each(|_| self.element().map(drop))
    }

    /// An entry's flags and id.
    fn entry(&mut self, base: StreamId, names: u32) -> Option<(u8, StreamId)> {
        let elements_before = self.elements;
        let flags = self.count().filter(|&flags| flags <= u32::from(DELETED | NODES_NAMES))? as u8;
        let id = offset_id(base, self.number()?, self.number()?);
        let texts = if flags & NODES_NAMES == 0 { self.count()?.checked_mul(2)? } else { names };
        self.skip(texts)?;
        let elements = self.elements - elements_before;
        (texts > 0 && self.count()? == elements).then_some((flags, id))
    }
}
