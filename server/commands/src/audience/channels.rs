//! Publishing and subscribing: to channels, to patterns of them, and to shard channels.

use std::collections::BTreeSet;
use std::rc::Rc;

use ahash::AHashMap;
use keelkv_encodings::size_class;
use keelkv_resp::ReplyWriter;
use keelkv_topology::cluster::Publication;

use super::push::{Kind, Push, Recipient};
use crate::prelude::*;
use crate::session::ReplyMode;
use crate::{Engine, Host, Session, glob};

pub fn commands() -> Vec<Command> {
    let open = |name, arity, handler| command(name, arity, handler).flags(Flags::PUBSUB | LOADING | STALE);
    let changing = |name, arity, handler| open(name, arity, handler).flags(NOSCRIPT);
    let publishing = |name, handler| open(name, 3, handler).flags(FAST | Flags::MAY_REPLICATE);
    let subcommands = vec![
        open("pubsub|channels", -2, |call| list(call, Space::Channels))
            .help("[<pattern>]", "Give the channels that have subscribers."),
        open("pubsub|numsub", -2, |call| count(call, Space::Channels))
            .help("[<channel> ...]", "Count each channel's subscribers, without those by pattern."),
        open("pubsub|numpat", 2, |call| call.reply.send(call.server.audience.channels.count(Space::Patterns)))
            .help("", "Count the patterns that have subscribers."),
        open("pubsub|shardchannels", -2, |call| list(call, Space::Shards))
            .help("[<pattern>]", "Give the shard channels that have subscribers."),
        open("pubsub|shardnumsub", -2, |call| count(call, Space::Shards))
            .help("[<channel> ...]", "Count each shard channel's subscribers."),
    ];
    vec![
        changing("subscribe", -2, |call| subscribe(call, Space::Channels)),
        changing("psubscribe", -2, |call| subscribe(call, Space::Patterns)),
        changing("ssubscribe", -2, |call| subscribe(call, Space::Shards)).shard_channels(Keys::all_from(1)),
        changing("unsubscribe", -1, |call| unsubscribe(call, Space::Channels)),
        changing("punsubscribe", -1, |call| unsubscribe(call, Space::Patterns)),
        changing("sunsubscribe", -1, |call| unsubscribe(call, Space::Shards)).shard_channels(Keys::all_from(1)),
        publishing("publish", publish),
        publishing("spublish", spublish).shard_channels(Keys::at(1)),
        Command::container("pubsub", "pubsub|help", subcommands),
    ]
}

/// Each has names of its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Space {
    Channels,
    Patterns,
    Shards,
}

const SPACES: [Space; 3] = [Space::Channels, Space::Patterns, Space::Shards];

/// Who subscribes to each name, by [`Space`].
#[derive(Default)]
pub(crate) struct Channels([AHashMap<Box<[u8]>, BTreeSet<Recipient>>; 3]);

/// What one client subscribes to.
#[derive(Default)]
pub(crate) struct Subscriptions {
    names: [BTreeSet<Box<[u8]>>; 3],
    /// Here and in [`Channels`].
    pub memory_bytes: usize,
}

impl Subscriptions {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.memory_bytes == 0
    }

    /// Each name, with whether it is a pattern.
    pub fn iter(&self) -> impl Iterator<Item = (bool, &[u8])> {
        SPACES
            .into_iter()
            .zip(&self.names)
            .flat_map(|(space, names)| names.iter().map(move |name| (space == Space::Patterns, &**name)))
    }

    /// Of channels, patterns and shard channels.
    pub fn counts(&self) -> [usize; 3] {
        self.names.each_ref().map(BTreeSet::len)
    }
}

/// The name twice, and a place in two collections that are about half full. A new name also starts a set.
fn subscription_bytes(name: &[u8]) -> usize {
    2 * size_class(name.len()) + 320
}

impl Channels {
    /// Of channels, patterns and shard channels that have subscribers.
    pub fn counts(&self) -> [usize; 3] {
        SPACES.map(|space| self.count(space))
    }

    fn count(&self, space: Space) -> usize {
        self.0[space as usize].len()
    }

    pub fn may_reach_anyone(&self) -> bool {
        self.count(Space::Channels) + self.count(Space::Patterns) > 0
    }

    fn add(&mut self, space: Space, name: &[u8], session: &mut Session) {
        if session.subscriptions.names[space as usize].insert(name.into()) {
            session.subscriptions.memory_bytes += subscription_bytes(name);
            self.0[space as usize].entry(name.into()).or_default().insert(session.recipient());
        }
    }

    fn remove(&mut self, space: Space, name: &[u8], session: &mut Session) {
        let names = &mut self.0[space as usize];
        if session.subscriptions.names[space as usize].remove(name)
            && let Some(subscribers) = names.get_mut(name)
        {
            session.subscriptions.memory_bytes -= subscription_bytes(name);
            subscribers.remove(&session.recipient());
            if subscribers.is_empty() {
                names.remove(name);
            }
            if names.len() < names.capacity() / 8 {
                names.shrink_to_fit();
            }
        }
    }

    pub fn forget(&mut self, session: &mut Session) {
        let names: Vec<Box<[u8]>> = session.subscriptions.iter().map(|(_, name)| name.into()).collect();
        for name in &names {
            SPACES.into_iter().for_each(|space| self.remove(space, name, session));
        }
    }

    pub fn end_shard_subscriptions(
        &mut self,
        session: &mut Session,
        reply: &mut ReplyWriter,
        is_lost: impl Fn(&[u8]) -> bool,
    ) {
        let names = session.subscriptions.names[Space::Shards as usize].iter();
        for name in names.filter(|name| is_lost(name)).cloned().collect::<Vec<_>>() {
            self.remove(Space::Shards, &name, session);
            let [.., left] = session.subscriptions.counts();
            Push(Kind::Subscription("sunsubscribe", Some(name), left)).write_to(session, reply);
        }
    }

    fn publish_to_shard(&self, channel: &[u8], message: &[u8], host: &mut dyn Host) -> usize {
        let subscribers = self.0[Space::Shards as usize].get(channel);
        subscribers.map_or(0, |subscribers| send(subscribers, &[b"smessage", channel, message], host))
    }

    /// Returns how many times it was delivered.
    pub fn publish(&self, channel: &[u8], message: &[u8], host: &mut dyn Host) -> usize {
        let by_name = self.0[Space::Channels as usize].get(channel);
        let mut count = by_name.map_or(0, |subscribers| send(subscribers, &[b"message", channel, message], host));
        for (pattern, subscribers) in &self.0[Space::Patterns as usize] {
            if glob::matches(pattern, channel) {
                count += send(subscribers, &[b"pmessage", pattern, channel, message], host);
            }
        }
        count
    }
}

fn send(subscribers: &BTreeSet<Recipient>, words: &[Bytes], host: &mut dyn Host) -> usize {
    let push = Rc::new(Push(Kind::Message(words.iter().map(|word| word.to_vec()).collect())));
    subscribers.iter().filter(|&&subscriber| host.push(subscriber, &push)).count()
}

/// `SUBSCRIBE`, `PSUBSCRIBE` and `SSUBSCRIBE name [name ...]`
fn subscribe(call: &mut Call, space: Space) -> Outcome {
    if space == Space::Shards && !call.may_wait {
        return Err(error!("SSUBSCRIBE isn't allowed for a DENY BLOCKING client"));
    }
    for name in call.args.rest() {
        call.server.audience.channels.add(space, name, call.session);
        confirm(call, space, Some(name));
    }
    Ok(())
}

/// `UNSUBSCRIBE`, `PUNSUBSCRIBE` and `SUNSUBSCRIBE [name ...]`
fn unsubscribe(call: &mut Call, space: Space) -> Outcome {
    let names: Vec<Box<[u8]>> = match call.args.rest() {
        [] => call.session.subscriptions.names[space as usize].iter().cloned().collect(),
        names => names.iter().map(|&name| name.into()).collect(),
    };
    for name in &names {
        call.server.audience.channels.remove(space, name, call.session);
        confirm(call, space, Some(name));
    }
    if names.is_empty() {
        confirm(call, space, None);
    }
    Ok(())
}

fn confirm(call: &mut Call, space: Space, name: Option<&[u8]>) {
    let [channels, patterns, shards] = call.session.subscriptions.counts();
    let count = if space == Space::Shards { shards } else { channels + patterns };
    let push = Push(Kind::Subscription(call.command.name, name.map(Into::into), count));
    match call.session.reply_mode {
        ReplyMode::On => push.write_to(call.session, call.reply),
        // It is no reply, so it is not to be left out.
        _ => _ = call.host.push(call.session.recipient(), &Rc::new(push)),
    }
}

/// `PUBLISH channel message`
fn publish(call: &mut Call) -> Outcome {
    if call.server.names.is_sentinel {
        return crate::sentinel::publish(call);
    }
    let (channel, message): (Bytes, Bytes) = call.args.take()?;
    pass_on(call, channel, message, false);
    call.reply.send(call.server.audience.channels.publish(channel, message, call.host))
}

/// `SPUBLISH channel message`
fn spublish(call: &mut Call) -> Outcome {
    let (channel, message): (Bytes, Bytes) = call.args.take()?;
    pass_on(call, channel, message, true);
    call.reply.send(call.server.audience.channels.publish_to_shard(channel, message, call.host))
}

/// A cluster's bus reaches replicas too.
fn pass_on(call: &mut Call, channel: &[u8], message: &[u8], is_sharded: bool) {
    if !call.is_clustered() {
        call.pass_on();
    } else if !call.is_replayed() {
        call.host.publish_to_cluster(Publication { channel: channel.into(), message: message.into(), is_sharded });
    }
}

impl Engine {
    /// For what has been published on another node.
    pub fn deliver(&mut self, Publication { channel, message, is_sharded }: &Publication, host: &mut dyn Host) {
        let publish = if *is_sharded { Channels::publish_to_shard } else { Channels::publish };
        publish(&self.server.audience.channels, channel, message, host);
    }
}

/// `PUBSUB CHANNELS|SHARDCHANNELS [pattern]`
fn list(call: &mut Call, space: Space) -> Outcome {
    if call.args.len() > 1 {
        return Err(call.subcommand_misused());
    }
    let (pattern, names) = (call.args.bytes().ok(), call.server.audience.channels.0[space as usize].keys());
    let names = names.map(|name| &**name).filter(|name| pattern.is_none_or(|pattern| glob::matches(pattern, name)));
    call.reply.send_array(names.collect::<Vec<_>>())
}

/// `PUBSUB NUMSUB|SHARDNUMSUB [channel ...]`
fn count(call: &mut Call, space: Space) -> Outcome {
    let names = &call.server.audience.channels.0[space as usize];
    call.reply.begin_array(2 * call.args.len());
    call.args.rest().iter().try_for_each(|&name| call.reply.send((name, names.get(name).map_or(0, BTreeSet::len))))
}
