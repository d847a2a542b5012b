//! Replies on their way to a socket.
//!
//! Commands write to one buffer, which usually goes out whole in one call. Only when a client is slow to read, or a
//! reply is large, does that buffer join a queue of blocks, so that a backlog is never copied or reallocated.

use std::collections::VecDeque;
use std::io::{self, IoSlice};
use std::mem;

use keelkv_encodings::size_class;
use rustix::net::{SendFlags, send};
use socket2::Socket;

use crate::tls::Channel;

/// A buffer that has grown past this becomes a block.
const BLOCK_BYTES: usize = 64 * 1024;
const MOST_BLOCKS_A_WRITE: usize = 16;

#[derive(Default)]
pub struct Output {
    blocks: VecDeque<Vec<u8>>,
    /// Of the first block.
    sent_bytes: usize,
    unsent_bytes: usize,
    block_memory_bytes: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Written {
    All,
    /// As much as one call may take, so that other clients get their turn.
    Share,
    SocketFull,
}

impl Output {
    pub fn block_count(&self) -> usize {
        self.blocks.len()
    }

    #[inline]
    pub fn unsent_bytes(&self) -> usize {
        self.unsent_bytes
    }

    #[inline]
    pub fn memory_bytes(&self) -> usize {
        self.block_memory_bytes
    }

    #[inline]
    pub fn take_if_large(&mut self, buffer: &mut Vec<u8>) {
        if buffer.len() >= BLOCK_BYTES {
            self.take(buffer);
        }
    }

    fn take(&mut self, buffer: &mut Vec<u8>) {
        let mut block = mem::take(buffer);
        block.shrink_to_fit();
        self.unsent_bytes += block.len();
        self.block_memory_bytes += size_class(block.capacity());
        self.blocks.push_back(block);
    }

    /// Takes back everything that is unsent, here and in `buffer`.
    pub fn take_all(&mut self, buffer: &mut Vec<u8>) -> Vec<u8> {
        let Self { blocks, sent_bytes, .. } = mem::take(self);
        blocks.into_iter().chain([mem::take(buffer)]).flatten().skip(sent_bytes).collect()
    }

    /// Writes the blocks and then `buffer`, in one call. Returns how many bytes went, and how that leaves things.
    #[inline]
    pub fn write(&mut self, socket: &Socket, buffer: &mut Vec<u8>) -> io::Result<(usize, Written)> {
        if !self.blocks.is_empty() {
            return self.write_blocks(socket, buffer);
        }
        let written = if buffer.is_empty() {
            0
        } else {
            none_if_full(send(socket, buffer, SendFlags::empty()).map_err(Into::into))?
        };
        if written == buffer.len() {
            buffer.clear();
            return Ok((written, Written::All));
        }
        self.take(buffer);
        self.advance(written);
        Ok((written, Written::SocketFull))
    }

    fn write_blocks(&mut self, socket: &Socket, buffer: &mut Vec<u8>) -> io::Result<(usize, Written)> {
        if !buffer.is_empty() && self.blocks.len() < MOST_BLOCKS_A_WRITE {
            self.take(buffer);
        }
        let mut slices: Vec<_> =
            self.blocks.iter().take(MOST_BLOCKS_A_WRITE).map(|block| IoSlice::new(block)).collect();
        slices[0].advance(self.sent_bytes);
        let offered: usize = slices.iter().map(|slice| slice.len()).sum();
        let written = none_if_full(socket.send_vectored(&slices))?;
        self.advance(written);
        let state = match self.blocks.is_empty() && buffer.is_empty() {
            true => Written::All,
            false if written == offered => Written::Share,
            false => Written::SocketFull,
        };
        Ok((written, state))
    }

    /// Like [`write`](Self::write). Bytes count as sent once the channel has them.
    #[inline(never)]
    pub fn write_encrypted(
        &mut self,
        channel: &mut Channel,
        socket: &Socket,
        buffer: &mut Vec<u8>,
    ) -> io::Result<(usize, Written)> {
        let written = match self.blocks.front() {
            Some(block) => channel.send(socket, &block[self.sent_bytes..])?,
            None => channel.send(socket, buffer)?,
        };
        if self.blocks.is_empty() && written == buffer.len() {
            buffer.clear();
        } else if written > 0 {
            if self.blocks.is_empty() {
                self.take(buffer);
            }
            self.advance(written);
        }
        let state = match self.blocks.is_empty() && buffer.is_empty() {
            _ if channel.has_unsent() => Written::SocketFull,
            true => Written::All,
            false => Written::Share,
        };
        Ok((written, state))
    }

    fn advance(&mut self, written: usize) {
        self.unsent_bytes -= written;
        self.sent_bytes += written;
        while let Some(block) = self.blocks.pop_front_if(|block| block.len() <= self.sent_bytes) {
            self.sent_bytes -= block.len();
            self.block_memory_bytes -= size_class(block.capacity());
        }
    }
}

#[inline]
fn none_if_full(written: io::Result<usize>) -> io::Result<usize> {
    match written {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(0),
        written => written,
    }
}
