//! What is checked ten times a second: time-outs, limits, and links that are silent or idle.

use std::time::Duration;

use keelkv_config::{ClientMemoryLimit, Config};
use keelkv_node::cgroup;

use crate::client::ClientKey;
use crate::errand::{Errand, Lane, Purpose};
use crate::event_loop::Proxy;
use crate::link::{Doom, LinkKey, Use};
use crate::subscriptions::HELLO;
use crate::wire::trim;

const TICK: Duration = Duration::from_millis(100);
/// A link that owes a reply for this long is a reason to ask for the layout.
const SUSPICIOUS_SILENCE: Duration = Duration::from_secs(1);
/// How long is waited for a node that the cluster has replaced, and for what another node can answer as well.
const SHORT_PATIENCE: Duration = Duration::from_secs(3);
/// For a name lookup, and the wait for a thread.
const DIAL_PATIENCE: Duration = Duration::from_secs(15);
/// Keeps a node's `timeout` from closing a link just as a write goes out on it.
const PING_INTERVAL: Duration = Duration::from_secs(5);
/// For a link that no client needs at present.
const LINGER: Duration = Duration::from_secs(5);
/// With more, links are closed as soon as their last client has gone.
const MOST_LINGERING_LOGINS: usize = 256;
const IDLE_CLIENT: Duration = Duration::from_secs(2);

/// `maxmemory-clients`, or else half of what the container has.
pub fn client_memory_limit_bytes(config: &Config) -> usize {
    let container_bytes = cgroup::memory_limit_bytes().unwrap_or(0);
    let whole_bytes = if config.maxmemory > 0 { config.maxmemory } else { container_bytes };
    let bytes = match config.maxmemory_clients {
        _ if !config.is_set("maxmemory-clients") => container_bytes / 2,
        ClientMemoryLimit::Bytes(bytes) => bytes,
        ClientMemoryLimit::Percent(percent) => whole_bytes / 100 * u64::from(percent),
    };
    if bytes == 0 { usize::MAX } else { bytes as usize }
}

impl Proxy {
    pub fn tick(&mut self) {
        self.next_tick = self.now + TICK;
        self.has_connections_waiting |= self.has_failed_to_accept;
        self.careful_until.take_if(|until| *until <= self.now);
        if let Some(credentials) = &mut self.listeners.credentials {
            credentials.refresh(self.now, &self.config, &self.log);
        }
        self.finish_dials();
        self.limit_handshakes();
        let links: Vec<_> = self.links.iter().filter(|(_, link)| link.doom.is_none()).map(|(key, _)| key).collect();
        links.into_iter().for_each(|key| self.review_link(key));
        let clients: Vec<_> =
            self.clients.iter().filter(|(_, client)| !client.is_dropped).map(|(key, _)| key).collect();
        clients.iter().for_each(|&key| self.review_client(key));
        self.limit_client_memory(clients);
        self.stopping.iter_mut().for_each(|stopping| stopping.drain(self.now));
        self.post_notices();
    }

    fn review_link(&mut self, key: LinkKey) {
        let link = &self.links[key];
        let is_replaced =
            self.layout.nodes[link.node].gone_since.is_some_and(|since| self.now - since > SHORT_PATIENCE);
        // A node that has left the cluster may well answer, but it hears nothing that is published.
        if is_replaced && matches!(link.used_as, Use::Subscriber(_)) && self.now - link.used_at > SHORT_PATIENCE {
            return self.retire_link(key);
        }
        let Some(first) = link.errands.front() else { return self.review_idle_link(key) };
        let (silence, is_blocked) = (self.now - link.heard_at, first.lane == Lane::Blocking && link.wire.is_some());
        let patience = match link.used_as {
            _ if is_replaced => SHORT_PATIENCE,
            _ if link.wire.is_none() => DIAL_PATIENCE,
            _ if is_blocked => return,
            Use::Gate | Use::Survey => SHORT_PATIENCE,
            _ => self.timeout(),
        };
        if silence > patience.min(self.timeout()) {
            self.doom_link(key, Doom::Failed(format!("it has been silent for {} ms", silence.as_millis())));
        } else if silence > SUSPICIOUS_SILENCE && !is_blocked {
            self.survey.doubt(None);
            if self.layout.favourite == Some(link.node) {
                self.layout.change_favourite();
            }
        }
    }

    fn review_idle_link(&mut self, key: LinkKey) {
        let link = &self.links[key];
        let is_needed = match link.used_as {
            Use::Shared if self.logins[link.login].clients == 0 && self.logins.count() > MOST_LINGERING_LOGINS => {
                return self.retire_link(key);
            }
            Use::Shared => self.logins[link.login].clients > 0 && self.layout.nodes[link.node].is_listed,
            Use::Gate => self.layout.favourite == Some(link.node),
            Use::Subscriber(client) => self.clients[client].subscriptions.is_some(),
            Use::Spare => false,
            Use::Survey | Use::Leased(_) | Use::Unwatching => return,
        };
        if !is_needed && self.now - link.used_at > LINGER {
            self.retire_link(key);
        } else if is_needed && self.now - link.heard_at > PING_INTERVAL {
            self.enqueue(key, Errand::own(Purpose::Upkeep), HELLO);
        }
    }

    fn review_client(&mut self, key: ClientKey) {
        self.drop_if_blocked_in_vain(key);
        self.review_subscriptions(key);
        let (limit, client) = (self.output_limit(key), &mut self.clients[key]);
        let idle = self.now - client.active_at;
        if idle > IDLE_CLIENT {
            trim(&mut client.input, 0);
            trim(client.reply.buffer(), 0);
            trim(&mut client.stash, 0);
            client.places.shrink_to_fit();
        }
        let is_over = (1..client.unsent_bytes() as u64).contains(&limit.soft_bytes);
        client.over_soft_limit_since = is_over.then(|| client.over_soft_limit_since.unwrap_or(self.now));
        let is_waiting = !client.places.is_empty() || client.subscriptions.is_some();
        if client.over_soft_limit_since.is_some_and(|since| self.now - since > Duration::from_secs(limit.soft_seconds))
        {
            self.drop_client_over_limit(key, "client-output-buffer-limit");
        } else if self.config.timeout > 0 && !is_waiting && idle > Duration::from_secs(self.config.timeout.into()) {
            self.drop_client(key, "it has been idle for longer than timeout");
        }
    }

    fn limit_client_memory(&mut self, keys: Vec<ClientKey>) {
        let mut sizes: Vec<_> = keys.into_iter().map(|key| (self.clients[key].memory_bytes(), key)).collect();
        self.figures.client_memory_bytes = sizes.iter().map(|size| size.0).sum();
        if self.figures.client_memory_bytes > self.client_memory_limit_bytes {
            sizes.sort_unstable();
        }
        while let Some((bytes, key)) =
            sizes.pop().filter(|_| self.figures.client_memory_bytes > self.client_memory_limit_bytes)
        {
            self.figures.client_memory_bytes -= bytes;
            self.drop_client_over_limit(key, "maxmemory-clients");
        }
    }
}
