//! A connection to another node. Nothing about it blocks, not even making it.

use std::collections::VecDeque;
use std::io::{self, IoSlice, Write};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::rc::Rc;
use std::sync::Arc;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use rustix::buffer::spare_capacity;
use rustix::io::Errno;
use rustls::{ClientConfig, ClientConnection, ServerConfig};
use socket2::{Domain, Socket, Type};

use crate::tls::Channel;

const READ_BYTES: usize = 16 * 1024;
const MOST_PIECES_A_WRITE: usize = 64;

pub struct Connection {
    socket: Socket,
    tls: Option<Box<Channel>>,
    stage: Stage,
    pub input: Vec<u8>,
    /// Several connections may share a piece.
    output: VecDeque<Rc<[u8]>>,
    /// Of the first piece.
    sent_bytes: usize,
    pub unsent_bytes: usize,
    /// Events come only on change, so this stays set until a read finds nothing.
    pub is_readable: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Dialing,
    ShakingHands,
    Open,
}

impl Connection {
    pub fn dial(
        address: SocketAddr,
        source: Option<IpAddr>,
        tls: Option<Arc<ClientConfig>>,
        (registry, token): (&Registry, Token),
    ) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_nonblocking(true)?;
        if let Some(source) = source {
            socket.bind(&SocketAddr::new(source, 0).into())?;
        }
        match socket.connect(&address.into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => return Err(error),
            _ => {}
        }
        let tls = tls.map(|config| ClientConnection::new(config, address.ip().into()).map_err(io::Error::other));
        Self::over(socket, tls.transpose()?.map(Channel::outgoing), Stage::Dialing, (registry, token))
    }

    pub fn accept(socket: Socket, tls: Option<Arc<ServerConfig>>, place: (&Registry, Token)) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        Self::over(socket, tls.map(Channel::new).transpose()?, Stage::ShakingHands, place)
    }

    fn over(
        socket: Socket,
        tls: Option<Box<Channel>>,
        stage: Stage,
        (registry, token): (&Registry, Token),
    ) -> io::Result<Self> {
        socket.set_tcp_nodelay(true)?;
        registry.register(&mut SourceFd(&socket.as_raw_fd()), token, Interest::READABLE | Interest::WRITABLE)?;
        let (input, output) = Default::default();
        Ok(Self { socket, tls, stage, input, output, sent_bytes: 0, unsent_bytes: 0, is_readable: false })
    }

    pub fn queue(&mut self, piece: Rc<[u8]>) {
        self.unsent_bytes += piece.len();
        self.output.push_back(piece);
    }

    /// Goes on with opening it, or adds one read to the input. Call it while it [is readable](Self::is_readable).
    pub fn receive(&mut self) -> io::Result<()> {
        if self.stage != Stage::Open && !self.open()? {
            self.is_readable = false;
            return Ok(());
        }
        if let Some(tls) = &mut self.tls {
            return tls
                .read_from_server(&self.socket, &mut self.input)
                .map(|may_have_more| self.is_readable = may_have_more);
        }
        self.input.reserve(READ_BYTES);
        match rustix::io::read(&self.socket, spare_capacity(&mut self.input)) {
            Ok(0) => return Err(io::Error::other("the other end has closed the connection")),
            Ok(_) => {}
            Err(Errno::AGAIN) => self.is_readable = false,
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }

    /// Returns whether it is open now.
    fn open(&mut self) -> io::Result<bool> {
        if self.stage == Stage::Dialing {
            self.socket.take_error()?.map_or(Ok(()), Err)?;
            if self.socket.peer_addr().is_err() {
                return Ok(false);
            }
        }
        let is_open = self.tls.as_mut().map_or(Ok(true), |tls| tls.shake_hands(&self.socket))?;
        self.stage = if is_open { Stage::Open } else { Stage::ShakingHands };
        Ok(is_open)
    }

    /// Writes as much as the socket takes.
    pub fn flush(&mut self) -> io::Result<()> {
        while self.stage == Stage::Open
            && (self.unsent_bytes > 0 || self.tls.as_ref().is_some_and(|tls| tls.has_unsent()))
        {
            let first = self.output.front().map_or(&[][..], |piece| &piece[self.sent_bytes..]);
            let sent = match &mut self.tls {
                Some(tls) => tls.send(&self.socket, first),
                None => {
                    let rest = self.output.iter().skip(1).take(MOST_PIECES_A_WRITE).map(|piece| &piece[..]);
                    (&self.socket)
                        .write_vectored(&[first].into_iter().chain(rest).map(IoSlice::new).collect::<Vec<_>>())
                }
            };
            match sent {
                Ok(0) => break,
                Ok(bytes) => self.drop_sent(bytes),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn drop_sent(&mut self, bytes: usize) {
        (self.unsent_bytes, self.sent_bytes) = (self.unsent_bytes - bytes, self.sent_bytes + bytes);
        while let Some(piece) = self.output.pop_front_if(|piece| piece.len() <= self.sent_bytes) {
            self.sent_bytes -= piece.len();
        }
    }
}
