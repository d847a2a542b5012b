//! Pub/sub. A subscriber has links of its own: one for channels and patterns, and one a node for shard channels.
//!
//! The proxy keeps the names and confirms them itself, so it can count across nodes, and subscribe again unnoticed
//! when a link fails or a slot moves. What the nodes confirm is passed over, and `HELLO` marks the end of each errand.

use std::collections::BTreeMap;
use std::time::Instant;

use keelkv_encodings::hash_slot;
use keelkv_resp::{Limits, Progress, RawReply, ReplyWriter, parse_request};

use crate::answering::Task;
use crate::client::ClientKey;
use crate::dispatch::{CROSS_SLOT, Flow, Outcome, Request};
use crate::errand::{Errand, HOME, Lane, Purpose, Route, encode};
use crate::event_loop::Proxy;
use crate::link::LinkKey;

pub const HELLO: &[u8] = b"*1\r\n$5\r\nHELLO\r\n";
/// Roughly what a name takes besides its own bytes.
const ENTRY_BYTES: usize = 80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Space {
    Channels,
    Patterns,
    Shards,
}

impl Space {
    const ALL: [Self; 3] = [Self::Channels, Self::Patterns, Self::Shards];

    fn subscribe(self) -> &'static [u8] {
        ["subscribe", "psubscribe", "ssubscribe"][self as usize].as_bytes()
    }

    fn unsubscribe(self) -> &'static [u8] {
        ["unsubscribe", "punsubscribe", "sunsubscribe"][self as usize].as_bytes()
    }

    fn route(self, name: &[u8]) -> Route {
        if self == Self::Shards { Route::Slot(hash_slot(name)) } else { HOME }
    }
}

#[derive(Default)]
pub struct Subscriptions {
    /// By space. A name has no link while no node has it.
    names: [BTreeMap<Vec<u8>, Option<LinkKey>>; 3],
    pub memory_bytes: usize,
    needs_review: bool,
    reviewed_version: u64,
    /// Since when some name has been without a node.
    broken_since: Option<Instant>,
}

impl Subscriptions {
    pub fn lose_link(&mut self, link: LinkKey) {
        for own in self.names.iter_mut().flat_map(BTreeMap::values_mut) {
            self.needs_review |= own.take_if(|own| *own == link).is_some();
        }
    }

    fn lose(&mut self, space: Space, name: &[u8], link: LinkKey) {
        let own = self.names[space as usize].get_mut(name);
        self.needs_review |= own.and_then(|own| own.take_if(|own| *own == link)).is_some();
    }

    fn confirm(&self, reply: &mut ReplyWriter, space: Space, verb: &[u8], name: Option<&[u8]>) {
        let [channels, patterns, shards] = self.names.each_ref().map(BTreeMap::len);
        reply.begin_push(3);
        reply.bulk(verb);
        match name {
            Some(name) => reply.bulk(name),
            None => reply.null(),
        }
        reply.integer(if space == Space::Shards { shards } else { channels + patterns } as i64);
    }
}

impl Proxy {
    /// `SUBSCRIBE`, `PSUBSCRIBE`, `SSUBSCRIBE`
    pub fn subscribe(&mut self, key: ClientKey, request: &Request, space: Space) -> Outcome {
        let names = &request.words[1..];
        let is_for_events = |name: &&[u8]| {
            ["__keyspace@", "__keyevent@", "__key*"].iter().any(|start| name.starts_with(start.as_bytes()))
        };
        if request.keys().are_scattered {
            return Err(CROSS_SLOT.into());
        } else if space != Space::Shards && names.iter().any(is_for_events) {
            return Err(
                "ERR the proxy does not support keyspace notifications: each node publishes only its own".into()
            );
        }
        let task = Task::Subscribe(space, names.iter().map(|name| name.to_vec()).collect());
        let errand = Errand { lane: Lane::Subscriber, ..Errand::repeatable(space.route(names[0])) };
        self.send_for(key, task, errand, &[request.bytes, HELLO].concat())
    }

    pub fn finish_subscribing(&mut self, errand: &Errand, space: Space, names: Vec<Vec<u8>>) -> Vec<u8> {
        let client = &mut self.clients[errand.client];
        let mut subscriptions = client.subscriptions.take().unwrap_or_default();
        let confirmations = client.compose(|reply| {
            for name in names {
                if subscriptions.names[space as usize].insert(name.clone(), Some(errand.link)).is_none() {
                    subscriptions.memory_bytes += ENTRY_BYTES + name.len();
                }
                subscriptions.confirm(reply, space, space.subscribe(), Some(&name));
            }
        });
        client.subscriptions = Some(subscriptions);
        confirmations
    }

    /// `UNSUBSCRIBE`, `PUNSUBSCRIBE`, `SUNSUBSCRIBE`. No node is waited for: what it still sends is dropped.
    pub fn unsubscribe(&mut self, key: ClientKey, request: &Request, space: Space) -> Outcome {
        let mut subscriptions = self.clients[key].subscriptions.take().unwrap_or_default();
        let names: Vec<_> = match &request.words[1..] {
            [] => subscriptions.names[space as usize].keys().cloned().collect(),
            names => names.iter().map(|name| name.to_vec()).collect(),
        };
        if names.is_empty() {
            self.clients[key].say(|reply| subscriptions.confirm(reply, space, space.unsubscribe(), None));
        }
        for name in names {
            if let Some(link) = subscriptions.names[space as usize].remove(&name) {
                subscriptions.memory_bytes -= ENTRY_BYTES + name.len();
                let request = [&encode(&[space.unsubscribe(), &name]), HELLO].concat();
                link.into_iter().for_each(|link| self.enqueue(link, Errand::own(Purpose::Upkeep), &request));
            }
            self.clients[key].say(|reply| subscriptions.confirm(reply, space, space.unsubscribe(), Some(&name)));
        }
        if subscriptions.memory_bytes > 0 {
            self.clients[key].subscriptions = Some(subscriptions);
        }
        Ok(Flow::Taken)
    }

    pub fn take_push(&mut self, key: ClientKey, link: LinkKey, push: RawReply) {
        let client = &mut self.clients[key];
        let mut fields = push.elements().map_while(RawReply::text);
        let (Some(subscriptions), Some(kind), Some(name)) = (&mut client.subscriptions, fields.next(), fields.next())
        else {
            return;
        };
        let space = match kind {
            b"message" => Space::Channels,
            b"pmessage" => Space::Patterns,
            b"smessage" => Space::Shards,
            // If the client still has the name, its slot has moved.
            b"sunsubscribe" => {
                subscriptions.lose(Space::Shards, name, link);
                return if subscriptions.needs_review {
                    self.survey.doubt(Some(self.links[link].node))
                };
            }
            _ => return,
        };
        if subscriptions.names[space as usize].get(name) == Some(&Some(link)) {
            let kind = if client.reply.is_resp3() { b'>' } else { b'*' };
            client.reply.buffer().push(kind);
            client.reply.buffer().extend_from_slice(&push.0[1..]);
            client.output.take_if_large(client.reply.buffer());
            self.limit_output(key, 0);
            self.queue_to_run(key);
        }
    }

    /// Subscribes again to the names that no node has, or whose slot has another owner.
    pub fn review_subscriptions(&mut self, key: ClientKey) {
        let client = &mut self.clients[key];
        let (client_id, Some(login)) = (client.id, client.login()) else { return };
        let Some(mut subscriptions) = client.subscriptions.take() else { return };
        let has_moved =
            std::mem::replace(&mut subscriptions.reviewed_version, self.layout.version) != self.layout.version;
        if std::mem::take(&mut subscriptions.needs_review) || has_moved {
            for (space, names) in Space::ALL.into_iter().zip(&mut subscriptions.names) {
                for (name, link) in names {
                    let route = space.route(name);
                    let owner = self.layout.node_for(route);
                    // Any node hears what is published, so the others stay for as long as theirs is there.
                    if link.is_some_and(|link| {
                        space != Space::Shards || owner.is_none_or(|node| node == self.links[link].node)
                    }) {
                        continue;
                    }
                    subscriptions.broken_since.get_or_insert(self.now);
                    subscriptions.needs_review |= owner.is_none();
                    *link = owner.map(|node| self.link_for(key, Lane::Subscriber, node, login));
                    let errand = Errand { client: key, client_id, route, ..Errand::own(Purpose::Resubscribe(space)) };
                    let request = [&encode(&[space.subscribe(), name]), HELLO].concat();
                    link.iter().for_each(|&link| self.enqueue(link, errand, &request));
                }
            }
        }
        let is_resubscribing = |&link: &LinkKey| {
            self.links[link].errands.iter().any(|errand| matches!(errand.purpose, Purpose::Resubscribe(_)))
        };
        if !subscriptions.needs_review && !self.clients[key].own_links.iter().any(is_resubscribing) {
            subscriptions.broken_since = None;
        }
        let is_hopeless = subscriptions.broken_since.is_some_and(|since| self.now - since > self.timeout());
        self.clients[key].subscriptions = Some(subscriptions);
        if is_hopeless {
            self.drop_client(key, "no node has taken its subscriptions within proxy-timeout");
        }
    }

    pub fn finish_resubscribing(&mut self, errand: &Errand, space: Space, requests: &[u8], error: Option<&[u8]>) {
        let Some(error) = error else { return };
        if self.heed_refusal(errand.link, errand.route, error, false).is_none() {
            return self.drop_client(errand.client, String::from_utf8_lossy(error));
        }
        let (mut words, limits) = (Vec::new(), Limits { bulk_bytes: requests.len(), is_authenticated: true });
        _ = parse_request(requests, Progress::default(), limits, &mut words);
        if let Some((subscriptions, name)) = self.clients[errand.client].subscriptions.as_mut().zip(words.get(1)) {
            subscriptions.lose(space, name, errand.link);
        }
    }
}
