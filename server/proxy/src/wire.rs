//! A socket, with or without TLS, and what its events have said of it.

use std::io;
use std::os::fd::AsRawFd;

use keelkv_node::plumbing::{Channel, Left, Portion};
use mio::event::Event;
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use rustix::buffer::spare_capacity;
use rustix::io::Errno;
use rustix::net::{RecvFlags, SendFlags, recv, send};
use socket2::Socket;

/// The least room that a read is given.
pub const READ_BYTES: usize = 16 * 1024;

pub struct Wire {
    pub socket: Socket,
    pub tls: Option<Box<Channel>>,
    pub is_readable: bool,
    pub has_hung_up: bool,
    /// A write has met no room, and no event has told of any since.
    pub is_full: bool,
}

impl Wire {
    pub fn new(socket: Socket, tls: Option<Box<Channel>>, registry: &Registry, token: Token) -> io::Result<Self> {
        registry.register(&mut SourceFd(&socket.as_raw_fd()), token, Interest::READABLE | Interest::WRITABLE)?;
        Ok(Self { socket, is_readable: tls.is_some(), tls, has_hung_up: false, is_full: false })
    }

    /// Returns whether a write that had to wait can go on.
    #[inline]
    pub fn note(&mut self, event: &Event) -> bool {
        self.has_hung_up |= event.is_read_closed() || event.is_error();
        self.is_readable |= event.is_readable() || self.has_hung_up;
        (event.is_writable() || event.is_write_closed()) && std::mem::take(&mut self.is_full)
    }

    /// One read, appended to `buffer`. Returns false if it has met the end, which may be after some bytes.
    #[inline]
    pub fn read(&mut self, buffer: &mut Vec<u8>, portion: Portion) -> io::Result<bool> {
        let left = match &mut self.tls {
            Some(channel) => channel.receive(&self.socket, buffer, portion)?,
            None => {
                buffer.reserve(READ_BYTES);
                match recv(&self.socket, spare_capacity(buffer), RecvFlags::empty()) {
                    Ok((_, 0)) => Left::End,
                    Ok(_) if buffer.len() == buffer.capacity() => Left::More,
                    Ok(_) | Err(Errno::AGAIN) => Left::Nothing,
                    Err(error) => return Err(error.into()),
                }
            }
        };
        self.is_readable = left == Left::More;
        Ok(left == Left::More || left == Left::Nothing && !self.has_hung_up)
    }

    /// Returns how many bytes have been taken.
    #[inline]
    pub fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Some(channel) = &mut self.tls {
            let taken_bytes = channel.send(&self.socket, bytes)?;
            self.is_full = channel.has_unsent();
            return Ok(taken_bytes);
        }
        let taken_bytes = match bytes {
            [] => 0,
            _ => send(&self.socket, bytes, SendFlags::empty())
                .or_else(|error| if error == Errno::AGAIN { Ok(0) } else { Err(error) })?,
        };
        self.is_full = taken_bytes < bytes.len();
        Ok(taken_bytes)
    }

    pub fn close(mut self) -> Socket {
        if let Some(channel) = &mut self.tls {
            channel.close(&self.socket);
        }
        self.socket
    }
}

/// Gives back what a buffer has grown to, once it is empty.
pub fn trim(buffer: &mut Vec<u8>, most_bytes: usize) {
    if buffer.is_empty() && buffer.capacity() > most_bytes {
        *buffer = Vec::new();
    }
}
