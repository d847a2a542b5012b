//! Writing RDB's lengths and strings, a block at a time.

use std::io::{self, Write};

use crc_fast::Digest;
use keelkv_encodings::{Element, lzf};

use super::new_checksum;
use super::prefix::*;

const BLOCK_BYTES: usize = 256 << 10;
/// LZF gains nothing on a string this short.
const MOST_UNCOMPRESSED_BYTES: usize = 20;
const COMPRESSED_AT_ONCE_BYTES: usize = 1 << 20;
/// A string's compressed length comes before it, so all of that is held. One that is larger is written as it is.
const MOST_COMPRESSED_BYTES: usize = 4 << 20;

/// After an error it writes no more, and keeps that for [`check`](Self::check).
pub(super) struct Output<W> {
    sink: W,
    block: Vec<u8>,
    checksum: Digest,
    compresses: bool,
    /// Short strings in a row that have not been compressed.
    misses: u32,
    error: Option<io::Error>,
}

impl<W: Write> Output<W> {
    pub fn new(sink: W, compresses: bool) -> Self {
        Self { sink, block: Vec::new(), checksum: new_checksum(), compresses, misses: 0, error: None }
    }

    #[inline]
    pub fn check(&mut self) -> io::Result<()> {
        self.error.take().map_or(Ok(()), Err)
    }

    /// Returns the sink, and the checksum of all that it has been given.
    pub fn finish(mut self) -> io::Result<(W, u64)> {
        self.send(&[]);
        self.check().map(|()| (self.sink, self.checksum.finalize()))
    }

    #[inline]
    pub fn bytes(&mut self, bytes: &[u8]) {
        if self.block.len() + bytes.len() < BLOCK_BYTES {
            self.block.extend_from_slice(bytes)
        } else {
            self.send(bytes)
        }
    }

    #[cold]
    fn send(&mut self, after_block: &[u8]) {
        for bytes in [&self.block, after_block] {
            if self.error.is_none() {
                self.checksum.update(bytes);
                self.error = self.sink.write_all(bytes).err();
            }
        }
        self.block.clear();
    }

    #[inline]
    pub fn byte(&mut self, byte: u8) {
        self.bytes(&[byte]);
    }

    #[inline]
    pub fn length(&mut self, length: usize) {
        match length {
            ..0x40 => self.byte(length as u8),
            0x40..0x4000 => self.bytes(&[LENGTH_14 | (length >> 8) as u8, length as u8]),
            0x4000..=0xFFFF_FFFF => {
                self.byte(LENGTH_32);
                self.bytes(&(length as u32).to_be_bytes());
            }
            _ => {
                self.byte(LENGTH_64);
                self.bytes(&length.to_be_bytes());
            }
        }
    }

    #[inline]
    pub fn element(&mut self, element: Element) {
        let Some(number) = element.integer().and_then(|number| i32::try_from(number).ok()) else {
            return self.string(&element.text());
        };
        let (prefix, width) = match number {
            -0x80..0x80 => (INTEGER_8, 1),
            -0x8000..0x8000 => (INTEGER_16, 2),
            _ => (INTEGER_32, 4),
        };
        self.byte(prefix);
        self.bytes(&number.to_le_bytes()[..width]);
    }

    pub fn string(&mut self, bytes: &[u8]) {
        match self.compressed(bytes) {
            Some(compressed) => {
                self.byte(LZF);
                self.length(compressed.len());
                self.length(bytes.len());
                self.bytes(&compressed);
            }
            None => {
                self.length(bytes.len());
                self.bytes(bytes);
            }
        }
    }

    /// Trying is most of a save's work on tokens, hashes and other short strings that never compress. So after a long
    /// run of those it tries only now and then, until one does.
    #[inline]
    fn compressed(&mut self, bytes: &[u8]) -> Option<Vec<u8>> {
        if !self.compresses || bytes.len() <= MOST_UNCOMPRESSED_BYTES || self.error.is_some() {
            return None;
        }
        if bytes.len() > 256 {
            return compress(bytes);
        }
        self.misses = self.misses.wrapping_add(1);
        (self.misses < 256 || self.misses.is_multiple_of(16)).then(|| compress(bytes))?.inspect(|_| self.misses = 0)
    }
}

#[inline]
fn compress(bytes: &[u8]) -> Option<Vec<u8>> {
    // Of equal lengths, so that the last is not too short to compress.
    let mut parts = bytes.chunks(bytes.len().div_ceil(bytes.len().div_ceil(COMPRESSED_AT_ONCE_BYTES)));
    let first = lzf::compress(parts.next()?)?;
    parts.try_fold(first, |mut compressed, part| {
        compressed.extend(lzf::compress(part)?);
        (compressed.len() <= MOST_COMPRESSED_BYTES).then_some(compressed)
    })
}
