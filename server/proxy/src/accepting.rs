//! New clients, their TLS handshakes, and their ends.

use std::fmt::Display;
use std::io;
use std::time::Duration;

use keelkv_node::plumbing::{Accepted, Channel};
use mio::Token;

use crate::client::{Client, ClientKey, Stage};
use crate::event_loop::Proxy;
use crate::wire::Wire;

/// Few, since each may bring a handshake's signature into the next turn.
const MOST_ACCEPTS_A_TURN: usize = 32;
/// Beyond `maxclients`, so that a TLS client too many can be told so.
const SPARE_CONNECTIONS: usize = 8;
const TOO_MANY: &str = "ERR max number of clients reached";

impl Proxy {
    pub fn accept_clients(&mut self) {
        for _ in 0..MOST_ACCEPTS_A_TURN {
            if !self.has_connections_waiting {
                return;
            }
            let accepted = self.listeners.accept(&self.config);
            match accepted.and_then(|accepted| accepted.map(|accepted| self.add_client(accepted)).transpose()) {
                Ok(added) => (self.has_connections_waiting, self.has_failed_to_accept) = (added.is_some(), false),
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if !self.has_failed_to_accept {
                        self.log.warning(format_args!("Cannot accept connections for now: {error}"));
                    }
                    (self.has_connections_waiting, self.has_failed_to_accept) = (false, true);
                }
            }
        }
    }

    fn add_client(&mut self, Accepted { socket, peer, is_tls }: Accepted) -> io::Result<()> {
        let credentials = self.listeners.credentials.as_ref().filter(|_| is_tls);
        let tls = credentials.map(|credentials| Channel::new(credentials.current())).transpose()?;
        let key = self.clients.vacant_key();
        let wire = Wire::new(socket, tls, self.poll.registry(), Token(key))?;
        self.log.verbose(format_args!("Accepted {}", peer.address));
        self.figures.connections += 1;
        self.clients.insert(Client::new(self.figures.connections, wire, peer, self.now));
        if is_tls {
            self.handshakes.push_back((key, self.figures.connections));
            self.figures.handshakes += 1;
            self.limit_handshakes();
        } else {
            self.refuse_if_too_many(key);
        }
        self.queue_to_run(key);
        Ok(())
    }

    fn connection_count(&self) -> usize {
        self.clients.len() - self.dropped_clients.len()
    }

    pub fn client_count(&self) -> usize {
        self.connection_count() - self.figures.handshakes
    }

    fn refuse_if_too_many(&mut self, key: ClientKey) {
        if self.client_count() > self.config.maxclients as usize {
            self.turn_away(key, TOO_MANY);
        }
    }

    pub fn turn_away(&mut self, key: ClientKey, error: &str) {
        self.figures.rejected_connections += 1;
        self.clients[key].reply.error(error);
        self.clients[key].dismiss();
    }

    /// Ends those that are late. The oldest also give way when room is short, so that none can keep a client out.
    pub fn limit_handshakes(&mut self) {
        let timeout = Duration::from_secs(self.config.tls_handshake_timeout);
        while let Some(&(key, id)) = self.handshakes.front() {
            match self.clients.get(key).filter(|client| client.id == id && client.stage == Stage::Handshake) {
                None => {}
                Some(client) if self.now - client.connected_at > timeout => {
                    self.drop_client(key, "its TLS handshake is not over after tls-handshake-timeout");
                }
                Some(_) if self.connection_count() > self.config.maxclients as usize + SPARE_CONNECTIONS => {
                    self.drop_client(key, "its TLS handshake is the oldest, and connections are over maxclients");
                }
                Some(_) => return,
            }
            self.handshakes.pop_front();
        }
    }

    /// Returns whether the handshake has ended well.
    pub fn shake_hands(&mut self, key: ClientKey) -> bool {
        let client = &mut self.clients[key];
        let Some(channel) = &mut client.wire.tls else { return true };
        match channel.shake_hands(&client.wire.socket) {
            Ok(true) => {
                (client.stage, client.wire.is_readable, client.wire.is_full) = (Stage::Unchecked, true, false);
                self.figures.handshakes -= 1;
                self.refuse_if_too_many(key);
                return true;
            }
            Ok(false) => client.wire.is_full = channel.has_unsent(),
            Err(error) => self.drop_client(key, format_args!("its TLS handshake has failed: {error}")),
        }
        false
    }

    /// What it has on shared links still runs.
    pub fn drop_client(&mut self, key: ClientKey, cause: impl Display) {
        let client = &mut self.clients[key];
        if client.is_dropped {
            return;
        }
        client.is_dropped = true;
        client.dismiss();
        self.figures.handshakes -= usize::from(client.stage == Stage::Handshake);
        self.log.verbose(format_args!("Closing {}: {cause}", client.peer.address));
        self.dropped_clients.push(key);
        self.close_own_links(key);
    }

    pub fn drop_client_over_limit(&mut self, key: ClientKey, limit: &str) {
        let client = &self.clients[key];
        if client.login().is_some() && !client.is_dropped {
            self.log.warning(format_args!("Client id={} addr={} is over {limit}", client.id, client.peer.address));
        }
        self.figures.clients_over_limits += u64::from(!client.is_dropped);
        self.drop_client(key, format_args!("it is over {limit}"));
    }

    pub fn remove_dropped_clients(&mut self) {
        while let Some(key) = self.dropped_clients.pop() {
            self.close_own_links(key);
            // They know the client by its key.
            self.remove_doomed_links();
            let client = self.clients.remove(key);
            client.login().into_iter().for_each(|login| self.logins.leave(login));
            let socket = client.wire.close();
            if let Some(stopping) = &mut self.stopping {
                stopping.linger(socket, self.now);
            }
        }
    }
}
