//! Connections to other servers. Making one blocks, so that is for another thread, unless the command is to block too.

use std::io::{self, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use keelkv_commands::Peer;
use keelkv_config::Config;
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, Stream};
use socket2::{Domain, Socket, Type};

use crate::host::Node;
use crate::listeners::Listeners;
use crate::tls::Channel;

/// How to reach another server.
#[derive(Clone)]
pub struct Dialer {
    tls: Option<Arc<ClientConfig>>,
    source: Option<IpAddr>,
    /// For each address, and then for each read or write.
    timeout: Duration,
}

/// A connection that blocks.
pub struct Line {
    pub socket: TcpStream,
    tls: Option<Box<ClientConnection>>,
}

impl Node {
    pub fn dialer(&self, timeout: Duration) -> Dialer {
        Dialer::new(&self.config, &self.listeners, timeout)
    }

    pub fn dialer_for_keys(&self, timeout: Duration) -> Dialer {
        Dialer { tls: self.listeners.credentials.as_ref().and_then(|it| it.for_keys()), ..self.dialer(timeout) }
    }
}

impl Dialer {
    /// As `tls-replication` and `bind-source-addr` say.
    pub fn new(config: &Config, listeners: &Listeners, timeout: Duration) -> Self {
        let tls = listeners.credentials.as_ref().and_then(|credentials| credentials.for_servers());
        Self { tls, source: config.bind_source_addr.parse().ok(), timeout }
    }

    /// Looks the name up afresh, and tries each of its addresses in turn.
    pub fn dial(&self, host: &str, port: u16) -> io::Result<Line> {
        let mut outcome = Err(io::ErrorKind::NotFound.into());
        for address in (host, port).to_socket_addrs()? {
            outcome = outcome.or_else(|_| self.connect(address));
        }
        let mut socket = outcome?;
        let Some(config) = &self.tls else { return Ok(Line { socket, tls: None }) };
        let name = ServerName::try_from(host.to_owned()).unwrap_or(socket.peer_addr()?.ip().into());
        let mut tls = Box::new(ClientConnection::new(Arc::clone(config), name).map_err(io::Error::other)?);
        while tls.is_handshaking() {
            tls.complete_io(&mut socket)?;
        }
        Ok(Line { socket, tls: Some(tls) })
    }

    fn connect(&self, address: SocketAddr) -> io::Result<TcpStream> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        if let Some(source) = self.source {
            socket.bind(&SocketAddr::new(source, 0).into())?;
        }
        socket.connect_timeout(&address.into(), self.timeout)?;
        socket.set_tcp_nodelay(true)?;
        socket.set_read_timeout(Some(self.timeout))?;
        socket.set_write_timeout(Some(self.timeout))?;
        Ok(socket.into())
    }
}

impl Line {
    /// Its parts, for the loop. The channel may have plaintext already, of which no event will tell.
    pub fn stop_blocking(self) -> io::Result<(Socket, Option<Box<Channel>>, Peer)> {
        self.socket.set_nonblocking(true)?;
        let peer = Peer::over_tcp(self.socket.peer_addr()?, self.socket.local_addr()?);
        Ok((self.socket.into(), self.tls.map(|connection| Channel::outgoing(*connection)), peer))
    }
}

impl Read for Line {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match &mut self.tls {
            Some(tls) => Stream::new(tls.as_mut(), &mut self.socket).read(buffer),
            None => self.socket.read(buffer),
        }
    }
}

impl Write for Line {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.tls {
            Some(tls) => {
                let mut stream = Stream::new(tls.as_mut(), &mut self.socket);
                stream.write(bytes).and_then(|taken_bytes| stream.flush().map(|()| taken_bytes))
            }
            None => self.socket.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
