//! An open connection to a server or another Sentinel. It never blocks.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::IpAddr;
use std::os::fd::AsRawFd;

use keelkv_resp::ReplyWriter;
use keelkv_topology::sentinel::Envelope;
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use socket2::Socket;

use super::replies::Value;
use crate::outgoing::Line;
use crate::tls::Channel;

const MOST_REPLY_BYTES: usize = 1 << 20;
const READ_BYTES: usize = 16 * 1024;

pub struct Connection {
    socket: Socket,
    tls: Option<Box<Channel>>,
    pub own_ip: IpAddr,
    pub other_ip: IpAddr,
    input: Vec<u8>,
    /// A request is written as an array of bulk strings is.
    output: ReplyWriter,
    /// For each command that has had no reply: when it was sent, and who wants that.
    pub awaited: VecDeque<(u64, Option<Envelope>)>,
    pub heard_ms: u64,
    pub is_readable: bool,
}

impl Connection {
    pub fn new(line: Line, registry: &Registry, token: Token, now_ms: u64) -> io::Result<Self> {
        let (own_ip, other_ip) = (line.socket.local_addr()?.ip(), line.socket.peer_addr()?.ip());
        let (socket, tls, _) = line.stop_blocking()?;
        registry.register(&mut SourceFd(&socket.as_raw_fd()), token, Interest::READABLE | Interest::WRITABLE)?;
        let (input, output, awaited) = Default::default();
        Ok(Self { socket, tls, own_ip, other_ip, input, output, awaited, heard_ms: now_ms, is_readable: true })
    }

    pub fn queue(&mut self, words: &[impl AsRef<[u8]>], envelope: Option<Envelope>, now_ms: u64) {
        self.output.begin_array(words.len());
        words.iter().for_each(|word| self.output.bulk(word.as_ref()));
        self.awaited.push_back((now_ms, envelope));
    }

    /// Writes as much as the socket takes.
    pub fn flush(&mut self) -> io::Result<()> {
        let output = self.output.buffer();
        while !output.is_empty() || self.tls.as_ref().is_some_and(|tls| tls.has_unsent()) {
            let sent = match &mut self.tls {
                Some(tls) => tls.send(&self.socket, output),
                None => (&self.socket).write(output),
            };
            match sent {
                Ok(0) => break,
                Ok(bytes) => _ = output.drain(..bytes),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Reads once. Whatever came before an error is still added to `values`.
    pub fn read(&mut self, values: &mut Vec<Value>) -> io::Result<()> {
        let outcome = match &mut self.tls {
            Some(tls) => tls.read_from_server(&self.socket, &mut self.input),
            None => read_plain(&self.socket, &mut self.input),
        };
        let mut rest = &self.input[..];
        while let Some(value) = Value::take(&mut rest)? {
            values.push(value);
        }
        self.input.drain(..self.input.len() - rest.len());
        if self.input.len() > MOST_REPLY_BYTES {
            return Err(io::Error::other(format!("a reply is longer than {MOST_REPLY_BYTES} bytes")));
        }
        outcome.map(|may_have_more| self.is_readable = may_have_more)
    }
}

/// Returns whether there may be more.
fn read_plain(mut socket: &Socket, input: &mut Vec<u8>) -> io::Result<bool> {
    let mut space = [0; READ_BYTES];
    match socket.read(&mut space) {
        Ok(0) => Err(io::ErrorKind::UnexpectedEof.into()),
        Ok(bytes) => {
            input.extend_from_slice(&space[..bytes]);
            Ok(true)
        }
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(false),
        Err(error) => Err(error),
    }
}
