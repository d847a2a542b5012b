//! The sockets of the bus's links.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;

use keelkv_config::Config;
use keelkv_topology::cluster::{Cluster, Kind, LinkId, wire};
use mio::{Registry, Token};

use super::connection::Connection;
use crate::listeners::Listeners;
use crate::log::Log;
use crate::sentinel::{FIRST_TOKEN, LAST_TOKEN};
use crate::tls::Credentials;

/// A Sentinel is never in a cluster, so the bus has its tokens.
pub const BUS_LISTENERS: Token = Token(LAST_TOKEN - 1);
const MOST_ACCEPTS_A_TURN: usize = 64;

pub struct Surroundings<'a> {
    config: &'a Config,
    listeners: &'a Listeners,
    registry: &'a Registry,
    log: &'a Log,
}

impl<'a> Surroundings<'a> {
    pub fn new(config: &'a Config, listeners: &'a Listeners, registry: &'a Registry, log: &'a Log) -> Self {
        Self { config, listeners, registry, log }
    }

    fn place(&self, link: LinkId) -> (&Registry, Token) {
        (self.registry, Token(FIRST_TOKEN + link.0))
    }

    fn is_over_limit(&self, earlier_bytes: usize, frame_bytes: usize) -> bool {
        let built_in_bytes =
            if self.config.maxmemory == 0 { 1 << 30 } else { (self.config.maxmemory / 8).max(32 << 20) };
        match self.config.cluster_link_sendbuf_limit {
            0 => earlier_bytes as u64 > built_in_bytes,
            most_bytes => (earlier_bytes + frame_bytes) as u64 > most_bytes,
        }
    }
}

#[derive(Default)]
pub struct Bus {
    connections: BTreeMap<LinkId, Connection>,
    /// Those that may have something to read or write.
    active: BTreeSet<LinkId>,
    pub may_have_callers: bool,
    pub overflows: u64,
    pub dropped_kinds: Vec<Kind>,
}

impl Bus {
    pub fn note(&mut self, token: Token) {
        let link = LinkId(token.0 - FIRST_TOKEN);
        self.may_have_callers |= token == BUS_LISTENERS;
        if let Some(connection) = self.connections.get_mut(&link) {
            connection.is_readable = true;
            self.active.insert(link);
        }
    }

    pub fn has_work(&self) -> bool {
        !self.active.is_empty() || self.may_have_callers
    }

    pub fn unsent_bytes(&self, link: LinkId) -> usize {
        self.connections.get(&link).map_or(0, |connection| connection.unsent_bytes)
    }

    /// Takes up new connections, and reads once from each link that has something.
    pub fn receive(&mut self, machine: &mut Cluster, around: &Surroundings) {
        if self.may_have_callers {
            // After a failure, as when descriptors run out, the next tick tries again.
            self.may_have_callers = (0..MOST_ACCEPTS_A_TURN).all(|_| self.accept(machine, around).is_ok());
        }
        for link in self.active.clone() {
            if let Err(error) = self.read(link, machine) {
                self.lose(link, &error, machine, around);
            }
        }
    }

    fn accept(&mut self, machine: &mut Cluster, around: &Surroundings) -> io::Result<()> {
        let (socket, peer_ip, own_ip) = around.listeners.accept_on_bus()?;
        let Some(link) = machine.handle_accept(peer_ip, own_ip) else { return Ok(()) };
        let tls = around.listeners.credentials.as_ref().and_then(Credentials::for_bus).map(|(incoming, _)| incoming);
        self.adopt(link, Connection::accept(socket, tls, around.place(link)), machine, around);
        Ok(())
    }

    pub fn dial(&mut self, link: LinkId, address: SocketAddr, machine: &mut Cluster, around: &Surroundings) {
        let tls = around.listeners.credentials.as_ref().and_then(Credentials::for_bus).map(|(_, outgoing)| outgoing);
        let source = around.config.bind_source_addr.parse().ok();
        self.adopt(link, Connection::dial(address, source, tls, around.place(link)), machine, around);
    }

    fn adopt(
        &mut self,
        link: LinkId,
        connection: io::Result<Connection>,
        machine: &mut Cluster,
        around: &Surroundings,
    ) {
        match connection {
            Ok(connection) => _ = self.connections.insert(link, connection),
            Err(error) => self.lose(link, &error, machine, around),
        }
    }

    fn read(&mut self, link: LinkId, machine: &mut Cluster) -> io::Result<()> {
        let Some(connection) = self.connections.get_mut(&link).filter(|connection| connection.is_readable) else {
            return Ok(());
        };
        let received = connection.receive();
        let mut rest = &connection.input[..];
        while let Some(length) =
            wire::frame_length(rest).map_err(|_| io::Error::other("it has sent no frame of the bus"))?
        {
            if length > machine.most_frame_bytes(link) {
                return Err(io::Error::other(format!("it has begun a frame of {length} bytes")));
            }
            let Some(frame) = rest.split_off(..length) else { break };
            if wire::kind_of(frame).is_none_or(|kind| !self.dropped_kinds.contains(&kind)) {
                machine.handle_frame(link, frame);
            }
        }
        // An idle link keeps no buffer, since there may be thousands.
        if rest.is_empty() || rest.len() < connection.input.len() {
            connection.input = rest.to_vec();
        }
        received
    }

    pub fn send(&mut self, link: LinkId, frame: Rc<[u8]>, machine: &mut Cluster, around: &Surroundings) {
        let Some(connection) = self.connections.get_mut(&link) else { return };
        if around.is_over_limit(connection.unsent_bytes, frame.len()) {
            self.overflows += 1;
            around.log.warning("Closing a link of the bus: what it has to send is over cluster-link-sendbuf-limit");
            self.close(link);
            return machine.handle_close(link);
        }
        connection.queue(frame);
        self.active.insert(link);
    }

    pub fn flush(&mut self, machine: &mut Cluster, around: &Surroundings) {
        for link in std::mem::take(&mut self.active) {
            let Some(connection) = self.connections.get_mut(&link) else { continue };
            match connection.flush() {
                Ok(()) => self.active.extend(connection.is_readable.then_some(link)),
                Err(error) => self.lose(link, &error, machine, around),
            }
        }
    }

    pub fn close(&mut self, link: LinkId) {
        self.connections.remove(&link);
    }

    fn lose(&mut self, link: LinkId, cause: &io::Error, machine: &mut Cluster, around: &Surroundings) {
        around.log.debug(format_args!("A link of the bus has ended: {cause}"));
        self.close(link);
        machine.handle_close(link);
    }
}
