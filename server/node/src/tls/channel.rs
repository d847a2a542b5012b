//! One connection's encryption.
//!
//! Events come only when the socket changes, so no read leaves plaintext behind in rustls. Replies are encrypted only
//! as the socket takes them, so a backlog stays in the client's output, where its limits see it.
//!
//! rustls gathers a record in a buffer that doubles, up to 32 KB. So a client that has not authenticated is read only a
//! whole record at a time, and an unfinished one stays in the socket.

use std::io::{self, BufRead, Read, Write};
use std::mem::MaybeUninit;
use std::sync::Arc;

use keelkv_encodings::size_class;
use rustix::io::{Errno, ioctl_fionread};
use rustix::net::{RecvFlags, recv};
use rustls::{ClientConnection, Connection, ServerConfig, ServerConnection};
use socket2::Socket;

use crate::clients::ClientKey;
use crate::host::Node;

const READ_BYTES: usize = 16 * 1024;
/// A record's type, version and length.
const HEADER_BYTES: usize = 5;
/// 16 KB of plaintext, and what TLS 1.2 lets encryption add.
const MOST_RECORD_BYTES: usize = HEADER_BYTES + 18 * 1024;
/// For a stranger's records that give no plaintext, such as changes of key. rustls would gather 64 KB of one message.
const MOST_BARREN_BYTES: usize = 4 * 1024;
const MOST_UNSENT_BYTES: usize = 64 * 1024;
/// Room for a hello and a chain of several certificates.
const MOST_HANDSHAKE_BYTES: usize = 16 * 1024;
/// What rustls allocates for any connection: its keys, and 4 KB to read into. It does not say, so this was measured.
const BASE_BYTES: usize = 6656;
/// Likewise, for the state of a handshake.
const HANDSHAKE_STATE_BYTES: usize = 1280;

pub struct Channel {
    connection: Connection,
    /// Received since the last plaintext came out. rustls may hold all of them.
    unfinished_bytes: usize,
    /// Encrypted, and waiting for room in the socket.
    unsent_bytes: usize,
    certificate_bytes: usize,
    /// What the socket still has of the record that a handshake is reading.
    record_left_bytes: usize,
    /// No read has stopped inside a record.
    is_between_records: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Portion {
    Any,
    WholeRecord,
}

/// What a read leaves in the socket.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Left {
    Nothing,
    More,
    End,
}

impl Channel {
    pub fn new(config: Arc<ServerConfig>) -> io::Result<Box<Self>> {
        Ok(Self::over(ServerConnection::new(config).map_err(io::Error::other)?.into()))
    }

    /// For a connection to another server, whose handshake has ended.
    pub fn outgoing(connection: ClientConnection) -> Box<Self> {
        let mut channel = Self::over(connection.into());
        channel.is_between_records = false;
        channel
    }

    fn over(mut connection: Connection) -> Box<Self> {
        connection.set_buffer_limit(Some(MOST_UNSENT_BYTES));
        Box::new(Self {
            connection,
            unfinished_bytes: 0,
            unsent_bytes: 0,
            certificate_bytes: 0,
            record_left_bytes: 0,
            is_between_records: true,
        })
    }

    /// An estimate. The buffer for unfinished records grows by doubling.
    pub fn memory_bytes(&self) -> usize {
        let state_bytes = if self.connection.is_handshaking() { HANDSHAKE_STATE_BYTES } else { self.certificate_bytes };
        size_of::<Self>() + BASE_BYTES + state_bytes + 2 * self.unfinished_bytes + self.unsent_bytes
    }

    /// Goes as far as the socket allows, and returns whether the handshake has ended.
    pub fn shake_hands(&mut self, socket: &Socket) -> io::Result<bool> {
        while self.flush(socket)? {
            if !self.connection.is_handshaking() {
                let chain = self.connection.peer_certificates().unwrap_or_default();
                self.certificate_bytes = chain.iter().map(|certificate| size_class(certificate.len())).sum();
                self.unfinished_bytes = 0;
                self.shrink();
                return Ok(true);
            }
            if self.unfinished_bytes >= MOST_HANDSHAKE_BYTES {
                return Err(io::Error::other(format!("it is not over after {MOST_HANDSHAKE_BYTES} bytes")));
            }
            match self.read_within_record(socket) {
                Ok(0) => return Err(io::Error::other("the client has closed the connection")),
                Ok(bytes) => self.unfinished_bytes += bytes,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
            self.connection.process_new_packets().map_err(io::Error::other)?;
        }
        Ok(false)
    }

    fn read_within_record(&mut self, socket: &Socket) -> io::Result<usize> {
        if self.record_left_bytes == 0 {
            self.record_left_bytes = next_record_bytes(socket)?;
        }
        let bytes = self.connection.read_tls(&mut socket.take(self.record_left_bytes as u64))?;
        self.record_left_bytes -= bytes;
        Ok(bytes)
    }

    /// One read, whose plaintext is all appended to `buffer`.
    pub fn receive(&mut self, socket: &Socket, buffer: &mut Vec<u8>, portion: Portion) -> io::Result<Left> {
        self.is_between_records &= portion == Portion::WholeRecord;
        let wanted_bytes = if self.is_between_records { whole_record_bytes(socket) } else { Ok(READ_BYTES) };
        let mut space = [MaybeUninit::uninit(); MOST_RECORD_BYTES];
        let (records, left) = match wanted_bytes {
            Ok(0) => (&[][..], Left::End),
            Ok(bytes) => read_into(socket, &mut space[..bytes])?,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => (&[][..], Left::Nothing),
            Err(error) => return Err(error),
        };
        if !self.decrypt(records, buffer)? {
            return Ok(Left::End);
        }
        if self.is_between_records && self.unfinished_bytes > MOST_BARREN_BYTES {
            return Err(io::Error::other(format!("over {MOST_BARREN_BYTES} bytes of records have held no request")));
        }
        self.shrink();
        Ok(left)
    }

    /// One read, for a connection that is no client's. Returns whether there may be more.
    pub fn read_from_server(&mut self, socket: &Socket, buffer: &mut Vec<u8>) -> io::Result<bool> {
        let start = buffer.len();
        match self.receive(socket, buffer, Portion::Any)? {
            Left::End => Err(io::ErrorKind::UnexpectedEof.into()),
            left => Ok(left == Left::More || buffer.len() > start),
        }
    }

    /// Returns false if the client has said that it will send no more.
    fn decrypt(&mut self, mut records: &[u8], buffer: &mut Vec<u8>) -> io::Result<bool> {
        while self.take_plaintext(buffer)? {
            if records.is_empty() {
                return Ok(true);
            }
            self.unfinished_bytes += self.connection.read_tls(&mut records)?;
            self.connection.process_new_packets().map_err(io::Error::other)?;
        }
        Ok(false)
    }

    /// rustls shrinks its buffer only as a read begins, and an idle client would keep a large one.
    fn shrink(&mut self) {
        _ = self.connection.read_tls(&mut NothingYet);
    }

    /// Returns false at the end of the plaintext.
    fn take_plaintext(&mut self, buffer: &mut Vec<u8>) -> io::Result<bool> {
        let mut reader = self.connection.reader();
        loop {
            let plaintext = match reader.fill_buf() {
                Ok([]) => return Ok(false),
                Ok(plaintext) => plaintext,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(true),
                Err(error) => return Err(error),
            };
            let bytes = plaintext.len();
            if buffer.capacity() - buffer.len() < bytes {
                buffer.reserve_exact(size_class(buffer.len() + bytes) - buffer.len());
            }
            buffer.extend_from_slice(plaintext);
            reader.consume(bytes);
            self.unfinished_bytes = 0;
        }
    }

    /// Returns how many bytes it has taken, which is none while earlier ones wait for room.
    pub fn send(&mut self, socket: &Socket, plaintext: &[u8]) -> io::Result<usize> {
        if !self.flush(socket)? || plaintext.is_empty() {
            return Ok(0);
        }
        let taken_bytes = self.connection.writer().write(plaintext)?;
        self.flush(socket)?;
        if taken_bytes == 0 { Err(io::ErrorKind::WriteZero.into()) } else { Ok(taken_bytes) }
    }

    pub fn has_unsent(&self) -> bool {
        self.connection.wants_write()
    }

    /// Returns whether the socket has taken everything.
    fn flush(&mut self, mut socket: &Socket) -> io::Result<bool> {
        while self.has_unsent() {
            match self.connection.write_tls(&mut socket) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    let state = self.connection.process_new_packets();
                    self.unsent_bytes = state.map_err(io::Error::other)?.tls_bytes_to_write();
                    return Ok(false);
                }
                written => _ = written?,
            }
        }
        self.unsent_bytes = 0;
        Ok(true)
    }

    /// Sends the alert that says why the connection ends, if the socket has room for it.
    pub fn close(&mut self, socket: &Socket) {
        self.connection.send_close_notify();
        _ = self.flush(socket);
    }
}

fn read_into<'a>(socket: &Socket, space: &'a mut [MaybeUninit<u8>]) -> io::Result<(&'a [u8], Left)> {
    match recv(socket, space, RecvFlags::empty()) {
        Ok((_, 0)) => Ok((&[], Left::End)),
        Ok(((records, unused), _)) => Ok((records, if unused.is_empty() { Left::More } else { Left::Nothing })),
        Err(Errno::AGAIN) => Ok((&[], Left::Nothing)),
        Err(error) => Err(error.into()),
    }
}

/// The size of the record that the socket's bytes begin, or 0 at their end.
fn next_record_bytes(socket: &Socket) -> io::Result<usize> {
    let mut header = [0; HEADER_BYTES];
    let (_, peeked_bytes) = recv(socket, &mut header, RecvFlags::PEEK)?;
    let record_bytes = HEADER_BYTES + usize::from(u16::from_be_bytes([header[3], header[4]]));
    match peeked_bytes {
        0 => Ok(0),
        1..HEADER_BYTES => Err(io::ErrorKind::WouldBlock.into()),
        _ if record_bytes <= MOST_RECORD_BYTES => Ok(record_bytes),
        _ => Err(io::Error::other("what it has sent is no TLS record")),
    }
}

/// The same, once all of it has come.
fn whole_record_bytes(socket: &Socket) -> io::Result<usize> {
    let bytes = next_record_bytes(socket)?;
    if ioctl_fionread(socket)? >= bytes as u64 { Ok(bytes) } else { Err(io::ErrorKind::WouldBlock.into()) }
}

struct NothingYet;

impl Read for NothingYet {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::ErrorKind::WouldBlock.into())
    }
}

impl Node {
    /// One read from a client that has a channel. It may yield no plaintext, and yet leave more to read.
    #[inline(never)]
    pub fn read_encrypted(&mut self, key: ClientKey, buffer: &mut Vec<u8>, portion: Portion) {
        let (client, start) = (&mut self.clients.all[key], buffer.len());
        let Some(channel) = &mut client.tls else { return };
        let left = match channel.receive(&client.socket, buffer, portion) {
            // The rest of its record will never come.
            Ok(Left::Nothing) if client.has_hung_up && channel.is_between_records => Left::End,
            Ok(left) => left,
            Err(error) => {
                self.log.verbose(format_args!("Cannot read from client id={}: {error}", client.id));
                return self.drop_client(key);
            }
        };
        let (bytes, has_unsent) = ((buffer.len() - start) as u64, channel.has_unsent());
        if left == Left::End && bytes == 0 {
            if client.waiter.is_some() {
                return self.drop_client(key);
            }
            client.conversation().session.is_closing = true;
            return self.clients.queue_to_write(key);
        }
        client.is_readable = left != Left::Nothing || client.has_hung_up;
        if bytes > 0 {
            (client.active_at, client.read_at) = (self.clock.turn, self.clock.turn);
            client.bytes_received += bytes;
            self.stats.bytes_received += bytes;
            self.stats.reads += 1;
        }
        if client.is_readable {
            self.clients.queue_to_run(key);
        }
        if has_unsent {
            self.clients.queue_to_write(key);
        }
        self.clients.recount(key);
    }
}
