//! Where RDB's bytes come from: a payload in memory, or a stream that is read and checksummed a block at a time.

use std::borrow::Cow;
use std::io::{Cursor, ErrorKind, Read};

use crc_fast::Digest;

use super::{Cause, new_checksum};

/// Small enough to still be in the processor's cache when it is parsed and checksummed.
pub(super) const BLOCK_BYTES: usize = 128 * 1024;

/// A stated length is believed up to this many times the bytes that have really arrived.
const TRUST_FACTOR: u64 = 4;

pub(super) trait Source {
    /// The next `length` bytes, which are lent unless they are too many for a block.
    fn bytes(&mut self, length: usize) -> Result<Cow<'_, [u8]>, Cause>;

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Cause>;
}

impl Source for &[u8] {
    #[inline]
    fn bytes(&mut self, length: usize) -> Result<Cow<'_, [u8]>, Cause> {
        let Some(bytes) = self.split_off(..length) else { return Err(Cause::Truncated) };
        Ok(Cow::Borrowed(bytes))
    }

    #[inline]
    fn array<const N: usize>(&mut self) -> Result<[u8; N], Cause> {
        let Some((&array, rest)) = self.split_first_chunk() else { return Err(Cause::Truncated) };
        *self = rest;
        Ok(array)
    }
}

pub(super) struct Stream<R> {
    reader: R,
    block: Box<[u8]>,
    /// `block[start..end]` has arrived and is not consumed yet.
    start: usize,
    end: usize,
    /// How many bytes came before the block, and their checksum.
    earlier_bytes: u64,
    earlier_checksum: Digest,
}

impl<R: Read> Stream<R> {
    pub fn new(reader: R) -> Self {
        let block = vec![0; BLOCK_BYTES].into();
        Self { reader, block, start: 0, end: 0, earlier_bytes: 0, earlier_checksum: new_checksum() }
    }

    /// How many bytes have been consumed.
    pub fn offset(&self) -> u64 {
        self.earlier_bytes + self.start as u64
    }

    /// Of the bytes that have been consumed.
    pub fn checksum(&mut self) -> u64 {
        self.discard_consumed();
        self.earlier_checksum.finalize()
    }

    pub fn into_rest(self) -> impl Read {
        Cursor::new(self.block[self.start..self.end].to_vec()).chain(self.reader)
    }

    fn discard_consumed(&mut self) {
        self.earlier_checksum.update(&self.block[..self.start]);
        self.earlier_bytes += self.start as u64;
        self.block.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
    }

    /// `length` is at most a block.
    #[inline]
    fn lend(&mut self, length: usize) -> Result<&[u8], Cause> {
        if self.end - self.start < length {
            self.refill(length)?;
        }
        self.start += length;
        Ok(&self.block[self.start - length..self.start])
    }

    /// Waits for no more than `length` bytes, since a socket may have nothing to send after the file.
    #[cold]
    fn refill(&mut self, length: usize) -> Result<(), Cause> {
        self.discard_consumed();
        while self.end < length {
            match self.reader.read(&mut self.block[self.end..]) {
                Ok(0) => return Err(Cause::Truncated),
                Ok(count) => self.end += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(Cause::Io(error)),
            }
        }
        Ok(())
    }

    /// Reads more than a block, straight into the vector that will keep it.
    #[cold]
    fn read_large(&mut self, length: usize) -> Result<Vec<u8>, Cause> {
        let mut bytes = self.lend(self.end - self.start)?.to_vec();
        self.discard_consumed();
        while bytes.len() < length {
            // Each step is a fraction of the next, so little is moved if the vector cannot grow in place.
            let (start, mut goal) = (bytes.len(), length as u64);
            while goal > TRUST_FACTOR * self.earlier_bytes.max(BLOCK_BYTES as u64) {
                goal = goal.div_ceil(TRUST_FACTOR);
            }
            let wanted = goal - start as u64;
            bytes.reserve_exact(wanted as usize);
            let count = self.reader.by_ref().take(wanted).read_to_end(&mut bytes).map_err(Cause::Io)? as u64;
            self.earlier_checksum.update(&bytes[start..]);
            self.earlier_bytes += count;
            if count < wanted {
                return Err(Cause::Truncated);
            }
        }
        Ok(bytes)
    }
}

impl<R: Read> Source for Stream<R> {
    #[inline]
    fn bytes(&mut self, length: usize) -> Result<Cow<'_, [u8]>, Cause> {
        if length <= BLOCK_BYTES {
            self.lend(length).map(Cow::Borrowed)
        } else {
            self.read_large(length).map(Cow::Owned)
        }
    }

    #[inline]
    fn array<const N: usize>(&mut self) -> Result<[u8; N], Cause> {
        Ok(self.lend(N)?.try_into().expect("it lends what is asked for"))
    }
}
