//! One element of a listpack, byte for byte as in an RDB file.
//!
//! ```text
//! entry = head, text (strings only), back-length
//!
//! 0xxxxxxx                   integer, 0 to 127
//! 10xxxxxx                   string of up to 63 bytes
//! 110xxxxx xxxxxxxx          signed integer of 13 bits, high bits first
//! 1110xxxx xxxxxxxx          string of up to 4095 bytes, high bits first
//! 11110000 + 4 bytes         longer string, little-endian
//! 11110001 to 11110100       signed integer in the next 2, 3, 4 or 8 bytes, little-endian
//! ```
//!
//! The head and the text are the entry's body. The back-length is the body's size, for walking backwards: seven bits
//! a byte, highest first, with the top bit set where another byte lies to the left.

use crate::Element;

const STRING_6: u8 = 0x80;
const INTEGER_13: u8 = 0xC0;
const STRING_12: u8 = 0xE0;
const STRING_32: u8 = 0xF0;
const INTEGER_16: u8 = 0xF1;
const INTEGER_24: u8 = 0xF2;
const INTEGER_32: u8 = 0xF3;
const INTEGER_64: u8 = 0xF4;

/// An element in its one canonical encoding, so that equal elements are equal bytes.
pub struct Entry<'a> {
    /// Little-endian: the lowest byte is written first.
    head: u128,
    head_bytes: usize,
    text: &'a [u8],
}

impl<'a> Entry<'a> {
    #[inline]
    pub fn new(element: Element<'a>) -> Self {
        match element {
            Element::Integer(number) => Self::integer(number),
            Element::Bytes(text) => element.integer().map_or_else(|| Self::string(text), Self::integer),
        }
    }

    #[inline]
    fn integer(number: i64) -> Self {
        let (first, rest, head_bytes) = match number {
            0..0x80 => (number as u8, 0, 1),
            -0x1000..0x1000 => (INTEGER_13 | ((number >> 8) as u8 & 0x1F), number, 2),
            -0x8000..0x8000 => (INTEGER_16, number, 3),
            -0x80_0000..0x80_0000 => (INTEGER_24, number, 4),
            -0x8000_0000..0x8000_0000 => (INTEGER_32, number, 5),
            _ => (INTEGER_64, number, 9),
        };
        Self { head: u128::from(first) | (rest as u128) << 8, head_bytes, text: &[] }
    }

    #[inline]
    fn string(text: &'a [u8]) -> Self {
        let length = u32::try_from(text.len()).expect("a listpack element is shorter than 4 GiB");
        let (first, head_bytes) = match length {
            0..0x40 => (STRING_6 | length as u8, 1),
            0x40..0x1000 => (STRING_12 | (length >> 8) as u8, 2),
            _ => (STRING_32, 5),
        };
        Self { head: u128::from(first) | u128::from(length) << 8, head_bytes, text }
    }

    #[inline]
    fn body_bytes(&self) -> usize {
        self.head_bytes + self.text.len()
    }

    #[inline]
    pub fn total_bytes(&self) -> usize {
        with_back_length(self.body_bytes())
    }

    /// Writes the entry at the start of `output`, and returns what is left of it.
    #[inline]
    pub fn write<'o>(&self, output: &'o mut [u8]) -> &'o mut [u8] {
        let (entry, rest) = output.split_at_mut(self.total_bytes());
        let (body, back_length) = entry.split_at_mut(self.body_bytes());
        match &mut body[..self.head_bytes] {
            // The usual case, spared a call to memcpy.
            [only] => *only = self.head as u8,
            head => head.copy_from_slice(&self.head.to_le_bytes()[..self.head_bytes]),
        }
        body[self.head_bytes..].copy_from_slice(self.text);
        let mut unwritten = body.len();
        for byte in back_length[1..].iter_mut().rev() {
            *byte = unwritten as u8 | 0x80;
            unwritten >>= 7;
        }
        back_length[0] = unwritten as u8;
        rest
    }
}

/// An element to look for, encoded once so that no candidate need be decoded.
///
/// Field names tend to share their length and their beginning, so after the first byte it is the last four that are
/// compared. Those reject nearly every other entry without a call to memcmp.
pub struct Needle<'a> {
    entry: Entry<'a>,
    /// The body's last four bytes as a big-endian number; `ending_mask` covers fewer if the body is shorter.
    ending: u32,
    ending_mask: u32,
}

impl<'a> Needle<'a> {
    #[inline]
    pub fn new(text: &'a [u8]) -> Self {
        let entry = Entry::new(Element::Bytes(text));
        let ending = match entry.text.last_chunk() {
            Some(&ending) => u32::from_be_bytes(ending),
            None => {
                let head = entry.head.to_le_bytes();
                head[..entry.head_bytes].iter().chain(entry.text).fold(0, |ending, &byte| ending << 8 | u32::from(byte))
            }
        };
        let ending_mask = u32::MAX >> (8 * 4usize.saturating_sub(entry.body_bytes()));
        Self { entry, ending, ending_mask }
    }

    /// Whether this is the entry at `offset`, which is at least 3.
    #[inline(always)]
    pub fn is_at(&self, bytes: &[u8], offset: usize) -> bool {
        let end = offset + self.entry.body_bytes();
        let has_ending = |ending| u32::from_be_bytes(array(ending, 0)) & self.ending_mask == self.ending;
        bytes[offset] == self.entry.head as u8
            && bytes.get(end - 4..end).is_some_and(has_ending)
            && self.is_body(&bytes[offset..end])
    }

    #[inline(never)]
    fn is_body(&self, body: &[u8]) -> bool {
        let (head, text) = body.split_at(self.entry.head_bytes);
        head.iter().zip(self.entry.head.to_le_bytes()).all(|(&byte, wanted)| byte == wanted) && text == self.entry.text
    }
}

/// The element at `offset`, and the offset after it.
#[inline]
pub fn read(bytes: &[u8], offset: usize) -> (Element<'_>, usize) {
    let integer = |number, head_bytes: usize| (Element::Integer(number), offset + head_bytes + 1);
    let string = |length: usize, head_bytes: usize| {
        (Element::Bytes(&bytes[offset + head_bytes..][..length]), offset + with_back_length(head_bytes + length))
    };
    match bytes[offset] {
        first @ ..STRING_6 => integer(first.into(), 1),
        first @ STRING_6..INTEGER_13 => string(usize::from(first - STRING_6), 1),
        // Shifting up and down again drops the tag and extends the sign.
        INTEGER_13..STRING_12 => integer((i16::from_be_bytes(array(bytes, offset)) << 3 >> 3).into(), 2),
        STRING_12..STRING_32 => string(length_12(bytes, offset), 2),
        STRING_32 => string(length_32(bytes, offset), 5),
        INTEGER_16 => integer(i16::from_le_bytes(array(bytes, offset + 1)).into(), 3),
        INTEGER_24 => integer((i32::from_le_bytes(array(bytes, offset)) >> 8).into(), 4),
        INTEGER_32 => integer(i32::from_le_bytes(array(bytes, offset + 1)).into(), 5),
        INTEGER_64.. => integer(i64::from_le_bytes(array(bytes, offset + 1)), 9),
    }
}

/// The offset after the entry at `offset`.
#[inline]
pub fn next(bytes: &[u8], offset: usize) -> usize {
    let total_bytes = match bytes[offset] {
        ..STRING_6 => 2,
        first @ STRING_6..INTEGER_13 => 2 + usize::from(first - STRING_6),
        INTEGER_13..STRING_12 => 3,
        STRING_12..STRING_32 => with_back_length(2 + length_12(bytes, offset)),
        STRING_32 => with_back_length(5 + length_32(bytes, offset)),
        first @ INTEGER_16..=INTEGER_32 => 4 + usize::from(first - INTEGER_16),
        INTEGER_64.. => 10,
    };
    offset + total_bytes
}

/// The offset of the entry that ends at `offset`.
#[inline]
pub fn previous(bytes: &[u8], mut offset: usize) -> usize {
    let (mut body_bytes, mut shift) = (0, 0);
    loop {
        offset -= 1;
        body_bytes |= usize::from(bytes[offset] & 0x7F) << shift;
        if bytes[offset] < 0x80 {
            return offset - body_bytes;
        }
        shift += 7;
    }
}

#[inline]
fn with_back_length(body_bytes: usize) -> usize {
    // From two bytes on, Redis widens one value sooner than it has to. Valkey 9.1 does not, so its entries of exactly
    // those sizes must be encoded again, not copied.
    let back_length_bytes = match body_bytes {
        0..0x80 => 1,
        0x80..0x3FFF => 2,
        0x3FFF..0x1F_FFFF => 3,
        0x1F_FFFF..0xFFF_FFFF => 4,
        _ => 5,
    };
    body_bytes + back_length_bytes
}

#[inline]
fn length_12(bytes: &[u8], offset: usize) -> usize {
    usize::from(u16::from_be_bytes(array(bytes, offset)) & 0xFFF)
}

#[inline]
fn length_32(bytes: &[u8], offset: usize) -> usize {
    u32::from_le_bytes(array(bytes, offset + 1)) as usize
}

#[inline]
pub fn array<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    *bytes[offset..].first_chunk().expect("a listpack is whole")
}
