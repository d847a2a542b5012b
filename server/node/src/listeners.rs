//! The sockets that accept connections.

use std::fs::{self, Permissions};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, Shutdown, SocketAddr, TcpListener, ToSocketAddrs};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{io, mem};

use keelkv_commands::Peer;
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use socket2::{SockAddr, Socket, TcpKeepalive, Type};

use crate::Error;
use crate::cluster::BUS_LISTENERS;
use crate::log::Log;
use crate::tls::Credentials;
use keelkv_config::Config;

/// All listeners share it: there are few, so an event on one tries each.
pub const LISTENERS: Token = Token(usize::MAX);

pub struct Listeners {
    tcp: Vec<Socket>,
    tls: Vec<Socket>,
    unix: Option<UnixListener>,
    /// Another thread accepts from copies of these.
    admin: Vec<Socket>,
    has_admin_moved: bool,
    bus: Vec<Socket>,
    /// 0 outside cluster mode.
    pub bus_port: u16,
    /// While `tls-port` or `admin-tls` is set.
    pub credentials: Option<Credentials>,
}

pub struct Accepted {
    pub socket: Socket,
    pub peer: Peer,
    pub is_tls: bool,
}

/// Its file is removed when it is dropped.
struct UnixListener {
    socket: Socket,
    path: PathBuf,
}

impl Listeners {
    pub fn bind(config: &Config, log: &Log) -> Result<Self, Error> {
        let credentials = Credentials::load(config)?;
        let (tcp, tls) = (bind_tcp(config.port, config, log)?, bind_tcp(config.tls_port, config, log)?);
        let unix = (!config.unixsocket.is_empty()).then(|| UnixListener::bind(config, log)).transpose();
        let unix = unix.map_err(Error::trying_to(format!("listen on {}", config.unixsocket)))?;
        if tcp.is_empty() && tls.is_empty() && unix.is_none() {
            return Err(Error::trying_to("listen")(io::Error::other("bind, port and unixsocket name no address")));
        }
        let admin = bind_admin(config, log)?;
        let bus_port = config.bus_port().unwrap_or(0);
        let bus = bind_bus(bus_port, config, log)?;
        Ok(Self { tcp, tls, unix, bus, bus_port, has_admin_moved: !admin.is_empty(), admin, credentials })
    }

    pub fn register(&self, registry: &Registry) -> io::Result<()> {
        self.sockets().try_for_each(|(socket, _)| register(socket, registry, LISTENERS))?;
        self.bus.iter().try_for_each(|socket| register(socket, registry, BUS_LISTENERS))
    }

    /// Moves to other addresses or ports. The old sockets close first: they may hold the new addresses. A failure
    /// comes with the directive that is to blame.
    pub fn rebind_tcp(
        &mut self,
        old: &Config,
        new: &Config,
        registry: &Registry,
        log: &Log,
    ) -> Result<(), (&'static str, Error)> {
        let mut moves =
            vec![(&mut self.tcp, "port", old.port, new.port), (&mut self.tls, "tls-port", old.tls_port, new.tls_port)];
        moves.retain(|(.., old_port, port)| old_port != port || old.bind != new.bind);
        moves.iter_mut().for_each(|(sockets, ..)| sockets.clear());
        let admin_moves = old.admin_port != new.admin_port || old.bind != new.bind;
        if admin_moves {
            // This stops the copies listening too, at once.
            self.admin.drain(..).for_each(|socket| _ = socket.shutdown(Shutdown::Both));
            self.has_admin_moved = true;
        }
        let blame = |name, has_changed| move |error| (if has_changed { name } else { "bind" }, error);
        for (sockets, name, old_port, port) in moves {
            let blame = blame(name, old_port != port);
            *sockets = bind_tcp(port, new, log).map_err(blame)?;
            let registered = sockets.iter().try_for_each(|socket| register(socket, registry, LISTENERS));
            registered.map_err(Error::trying_to("poll a listener")).map_err(blame)?;
        }
        if old.bind != new.bind {
            self.bus.clear();
            self.bus = bind_bus(self.bus_port, new, log).map_err(blame("bind", true))?;
            let registered = self.bus.iter().try_for_each(|socket| register(socket, registry, BUS_LISTENERS));
            registered.map_err(Error::trying_to("poll a listener")).map_err(blame("bind", true))?;
        }
        if admin_moves {
            self.admin = bind_admin(new, log).map_err(blame("admin-port", old.admin_port != new.admin_port))?;
        }
        Ok(())
    }

    /// Copies of the admin API's sockets, if they have changed since the last call.
    pub fn take_admin_change(&mut self) -> io::Result<Option<Vec<TcpListener>>> {
        let copy = |socket: &Socket| socket.try_clone().map(TcpListener::from);
        mem::take(&mut self.has_admin_moved).then(|| self.admin.iter().map(copy).collect()).transpose()
    }

    /// New clients are refused from here on.
    pub fn close(&mut self) {
        (self.tcp, self.tls, self.unix, self.bus) = Default::default();
    }

    /// Each with whether it is for TLS.
    fn sockets(&self) -> impl Iterator<Item = (&Socket, bool)> {
        let plain = self.tcp.iter().chain(self.unix.iter().map(|unix| &unix.socket));
        plain.map(|socket| (socket, false)).chain(self.tls.iter().map(|socket| (socket, true)))
    }

    /// A connection from another node, with its address and this node's. Fails with `WouldBlock` if there is none.
    pub fn accept_on_bus(&self) -> io::Result<(Socket, IpAddr, IpAddr)> {
        let (socket, address) =
            self.bus.iter().find_map(|listener| listener.accept().ok()).ok_or(io::ErrorKind::WouldBlock)?;
        let ip =
            |address: SockAddr| address.as_socket().map(|address| address.ip()).ok_or(io::ErrorKind::AddrNotAvailable);
        let own_ip = ip(socket.local_addr()?)?;
        Ok((socket, ip(address)?, own_ip))
    }

    /// A waiting connection, set up for the loop, if there is one.
    pub fn accept(&self, config: &Config) -> io::Result<Option<Accepted>> {
        for (listener, is_tls) in self.sockets() {
            match listener.accept() {
                Ok((socket, address)) => {
                    socket.set_nonblocking(true)?;
                    let peer = match address.as_socket() {
                        Some(address) => Peer { is_tls, ..set_up_tcp(&socket, address, config)? },
                        None => unix_peer(&config.unixsocket),
                    };
                    return Ok(Some(Accepted { socket, peer, is_tls }));
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }
}

fn register(socket: &Socket, registry: &Registry, token: Token) -> io::Result<()> {
    registry.register(&mut SourceFd(&socket.as_raw_fd()), token, Interest::READABLE)
}

fn bind_tcp(port: u16, config: &Config, log: &Log) -> Result<Vec<Socket>, Error> {
    bind_announcing("Listening on ", port, config, log)
}

fn bind_bus(port: u16, config: &Config, log: &Log) -> Result<Vec<Socket>, Error> {
    bind_announcing("The cluster's bus is on ", port, config, log)
}

fn bind_admin(config: &Config, log: &Log) -> Result<Vec<Socket>, Error> {
    let scheme = if config.admin_tls { "https" } else { "http" };
    bind_announcing(&format!("The admin API and its console are on {scheme}://"), config.admin_port, config, log)
}

fn bind_announcing(opening: &str, port: u16, config: &Config, log: &Log) -> Result<Vec<Socket>, Error> {
    let mut sockets = Vec::new();
    for name in config.bind.iter().filter(|_| port != 0) {
        let (host, is_optional) = name.strip_prefix('-').map_or((name.as_str(), false), |host| (host, true));
        let bound = resolve(host, port).and_then(|address| Ok((listen(&address.into(), config)?, address)));
        match bound {
            Ok((socket, address)) => {
                log.notice(format_args!("{opening}{address}"));
                sockets.push(socket);
            }
            Err(error) if is_optional && is_absent(&error) => log.notice(format_args!("Skipping {host}: {error}")),
            Err(error) => return Err(Error::trying_to(format!("listen on {host} port {port}"))(error)),
        }
    }
    Ok(sockets)
}

fn resolve(host: &str, port: u16) -> io::Result<SocketAddr> {
    match host {
        "*" => Ok((Ipv4Addr::UNSPECIFIED, port).into()),
        "::*" => Ok((Ipv6Addr::UNSPECIFIED, port).into()),
        // A name means its IPv4 address, if it has both kinds.
        _ => (host, port).to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6).ok_or(io::ErrorKind::NotFound.into()),
    }
}

/// Whether the machine lacks the address or its whole protocol.
fn is_absent(error: &io::Error) -> bool {
    let codes = [libc::EADDRNOTAVAIL, libc::EAFNOSUPPORT, libc::EPROTONOSUPPORT, libc::ENOPROTOOPT];
    error.raw_os_error().is_none_or(|code| codes.contains(&code))
}

fn listen(address: &SockAddr, config: &Config) -> io::Result<Socket> {
    let socket = Socket::new(address.domain(), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.set_reuse_address(true)?;
    socket.bind(address)?;
    // Nobody can connect before `listen`, so nobody gets in under the umask's permissions.
    if let Some(path) = address.as_pathname().filter(|_| config.unixsocketperm != 0) {
        fs::set_permissions(path, Permissions::from_mode(config.unixsocketperm))?;
    }
    socket.listen(config.tcp_backlog as i32)?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}

fn set_up_tcp(socket: &Socket, address: SocketAddr, config: &Config) -> io::Result<Peer> {
    /// The longest that Linux takes.
    const MOST_IDLE_SECONDS: u32 = 32_767;
    socket.set_tcp_nodelay(true)?;
    if config.tcp_keepalive > 0 {
        // Three probes in as long again, so a dead peer is found after twice the directive's time.
        let idle = Duration::from_secs(config.tcp_keepalive.min(MOST_IDLE_SECONDS).into());
        let interval = (idle / 3).max(Duration::from_secs(1));
        socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(idle).with_interval(interval).with_retries(3))?;
    }
    Ok(Peer::over_tcp(address, socket.local_addr()?.as_socket().ok_or(io::ErrorKind::AddrNotAvailable)?))
}

fn unix_peer(path: &str) -> Peer {
    let address = format!("{path}:0");
    Peer { local_address: address.clone(), address, is_local: true, is_unix: true, is_tls: false }
}

impl UnixListener {
    fn bind(config: &Config, log: &Log) -> io::Result<Self> {
        let path = &config.unixsocket;
        // Only the socket of a server that has died is replaced: never a live one, nor a file of another kind.
        if fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket())
            && UnixStream::connect(path).is_err()
        {
            fs::remove_file(path)?;
        }
        let socket = listen(&SockAddr::unix(path)?, config)?;
        log.notice(format_args!("Listening on {path}"));
        Ok(Self { socket, path: Path::new(&config.dir).join(path) })
    }
}

impl Drop for UnixListener {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}
