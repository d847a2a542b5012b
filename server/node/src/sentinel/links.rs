//! A Sentinel's links to all that it watches. Each is dialled on a thread of its own, and again whenever it ends.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, mpsc};
use std::{io, mem, thread};

use keelkv_commands::sentinel::{Credentials, LinkFacts, State};
use keelkv_topology::sentinel::wire::HELLO_CHANNEL;
use keelkv_topology::sentinel::{Address, Envelope, Kind, Reply, Request};
use mio::{Registry, Token};

use super::connection::Connection;
use super::replies::Value;
use crate::admin::Desk;
use crate::log::Log;
use crate::outgoing::{Dialer, Line};

/// Above any client's key, and below the tokens of handshakes.
pub const FIRST_TOKEN: usize = usize::MAX / 8;
pub const LAST_TOKEN: usize = 2 * FIRST_TOKEN;
/// On one link. One that has more is closed.
const MOST_REQUESTS: usize = 256;
/// A request that has waited this long for a connection is dropped: what it asks may no longer be right.
const LONGEST_WAIT_MS: u64 = 500;
const REDIAL_PERIOD_MS: u64 = 50;
const RESUBSCRIBE_PERIOD_MS: u64 = 1000;

pub struct Surroundings<'a> {
    pub registry: &'a Registry,
    pub dialer: Dialer,
    pub log: &'a Log,
    /// For other Sentinels, unless there is a `sentinel-pass`.
    pub own_password: &'a [u8],
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Lane {
    Commands,
    /// A server that has paused writes holds `PUBLISH` back, and pings must not wait behind it.
    Publishing,
    Listening,
}

type Key = (String, Address, Lane);

struct Link {
    key: Key,
    is_to_peer: bool,
    connection: Option<Connection>,
    is_dialing: bool,
    redials_at_ms: u64,
    /// Each with when it was asked for.
    waiting: VecDeque<(u64, Envelope)>,
    /// What the connection has logged in with.
    credentials: Credentials,
    /// The last that was logged, so that a lasting fault is logged once.
    complaint: String,
}

pub struct Links {
    /// Tokens are never reused, so a dial that ends late finds no other link in its place.
    all: BTreeMap<Token, Link>,
    tokens: BTreeMap<Key, Token>,
    next_token: usize,
    /// Those that may have something to read or write.
    active: BTreeSet<Token>,
    dialed: mpsc::Receiver<(Token, io::Result<Line>)>,
    dials: (mpsc::Sender<(Token, io::Result<Line>)>, Arc<Desk>),
}

impl Links {
    pub fn new(desk: Arc<Desk>) -> Self {
        let (sender, dialed) = mpsc::channel();
        let (all, tokens, active) = Default::default();
        Self { all, tokens, next_token: FIRST_TOKEN, active, dialed, dials: (sender, desk) }
    }

    pub fn note(&mut self, token: Token) {
        if let Some(connection) = self.all.get_mut(&token).and_then(|link| link.connection.as_mut()) {
            connection.is_readable = true;
            self.active.insert(token);
        }
    }

    pub fn has_work(&self) -> bool {
        !self.active.is_empty()
    }

    pub fn facts(&self) -> BTreeMap<(String, Address), LinkFacts> {
        let facts = self.all.values().filter(|link| link.key.2 == Lane::Commands).map(|link| {
            let (watch, address, _) = link.key.clone();
            let listening = self.link(&(watch.clone(), address.clone(), Lane::Listening));
            let is_subscribed = listening.and_then(|it| it.connection.as_ref()).is_some_and(|it| it.awaited.is_empty());
            let is_open = link.connection.is_some() && (link.is_to_peer || is_subscribed);
            let awaited_replies = link.connection.as_ref().map_or(0, |connection| connection.awaited.len());
            ((watch, address), LinkFacts { is_open, awaited_replies })
        });
        facts.collect()
    }

    fn link(&self, key: &Key) -> Option<&Link> {
        self.all.get(self.tokens.get(key)?)
    }

    /// Takes up finished dials, and reads once from each link that has something.
    pub fn receive(&mut self, state: &mut State, around: &Surroundings) {
        while let Ok((token, line)) = self.dialed.try_recv() {
            let Some(link) = self.all.get_mut(&token) else { continue };
            link.is_dialing = false;
            match line.and_then(|line| Connection::new(line, around.registry, token, state.now_ms)) {
                Ok(connection) => link.open(connection, state, around),
                Err(error) => link.close(&error, state, around.log),
            }
            self.active.insert(token);
        }
        for token in &self.active {
            self.all.get_mut(token).into_iter().for_each(|link| link.read(state, around.log));
        }
        self.flush(state, around);
    }

    pub fn send(&mut self, envelope: Envelope, state: &mut State, around: &Surroundings) {
        let peers = state.machine.watch(&envelope.watch).map_or(&[][..], |watch| &watch.peers);
        let is_to_peer = peers.iter().any(|peer| peer.address == envelope.to);
        let lane = if matches!(envelope.request, Request::Hello(_)) && !is_to_peer {
            Lane::Publishing
        } else {
            Lane::Commands
        };
        let token = self.connect((envelope.watch.clone(), envelope.to.clone(), lane), is_to_peer, state, around);
        self.active.insert(token);
        self.all.get_mut(&token).into_iter().for_each(|link| link.send(envelope.clone(), state, around.log));
    }

    pub fn flush(&mut self, state: &mut State, around: &Surroundings) {
        self.active.retain(|token| {
            let Some(link) = self.all.get_mut(token) else { return false };
            if let Some(Err(error)) = link.connection.as_mut().map(Connection::flush) {
                link.close(&error, state, around.log);
            }
            link.connection.as_ref().is_some_and(|connection| connection.is_readable)
        });
    }

    /// Drops the links that are no longer wanted or seem stuck, and opens those that are missing.
    pub fn maintain(&mut self, state: &mut State, around: &Surroundings) {
        let mut wanted = BTreeMap::new();
        for watch in state.machine.watches() {
            wanted
                .extend(watch.instances().map(|it| ((watch.name.clone(), it.address.clone()), it.kind == Kind::Peer)));
        }
        state.info_texts.retain(|key, _| wanted.contains_key(key));
        self.all.retain(|_, link| wanted.get(&(link.key.0.clone(), link.key.1.clone())) == Some(&link.is_to_peer));
        self.tokens.retain(|_, token| self.all.contains_key(token));
        self.all.values_mut().for_each(|link| link.check(state, around.log));
        for ((watch, address), is_to_peer) in wanted {
            let key = |lane| (watch.clone(), address.clone(), lane);
            let main = self.link(&key(Lane::Commands));
            // A server that is gone is dialled once for each ping, and on one link.
            if main.is_some_and(|link| !link.waiting.is_empty()) {
                self.connect(key(Lane::Commands), is_to_peer, state, around);
            } else if main.is_some_and(|link| link.connection.is_some()) && !is_to_peer {
                self.connect(key(Lane::Listening), false, state, around);
                self.connect(key(Lane::Publishing), false, state, around);
            }
        }
    }

    /// Begins to, unless the link is open, is being dialled, or has only just failed.
    fn connect(&mut self, key: Key, is_to_peer: bool, state: &mut State, around: &Surroundings) -> Token {
        let token = *self.tokens.entry(key.clone()).or_insert_with(|| {
            self.next_token += 1;
            Token(self.next_token)
        });
        let link = self.all.entry(token).or_insert_with(|| Link::new(key, is_to_peer));
        if link.connection.is_none() && !link.is_dialing && state.now_ms >= link.redials_at_ms {
            let (dialer, address, (sender, desk)) = (around.dialer.clone(), link.key.1.clone(), self.dials.clone());
            link.redials_at_ms = state.now_ms + REDIAL_PERIOD_MS;
            let spawned = thread::Builder::new().name("dial".to_owned()).spawn(move || {
                // The loop may have ended.
                _ = sender.send((token, dialer.dial(&address.host, address.port)));
                desk.wake();
            });
            match spawned {
                Ok(_) => link.is_dialing = true,
                Err(error) => link.close(&error, state, around.log),
            }
        }
        token
    }
}

impl Link {
    fn new(key: Key, is_to_peer: bool) -> Self {
        let (waiting, credentials, complaint) = Default::default();
        Self { key, is_to_peer, connection: None, is_dialing: false, redials_at_ms: 0, waiting, credentials, complaint }
    }

    fn wanted_credentials(&self, state: &State) -> Credentials {
        match self.is_to_peer {
            true => state.setup.credentials.clone(),
            false => state.setup.extras.get(&self.key.0).map(|extras| extras.credentials.clone()).unwrap_or_default(),
        }
    }

    fn open(&mut self, connection: Connection, state: &mut State, around: &Surroundings) {
        state.machine.handle_lookup(&self.key.1.host, connection.other_ip);
        (self.connection, self.credentials) = (Some(connection), self.wanted_credentials(state));
        let Credentials { user, password } = self.credentials.clone();
        let password = if password.is_empty() && self.is_to_peer { around.own_password } else { password.as_bytes() };
        if !password.is_empty() {
            let words = [b"AUTH", user.as_bytes(), password].into_iter().filter(|word| !word.is_empty());
            self.queue(&words.collect::<Vec<_>>(), None, state);
        }
        let purpose = ["cmd", "hello", "pubsub"][self.key.2 as usize];
        self.queue(&["CLIENT", "SETNAME", &format!("sentinel-{:.8}-{purpose}", state.machine.id())], None, state);
        if self.key.2 == Lane::Listening {
            self.queue(&["SUBSCRIBE", HELLO_CHANNEL], None, state);
        }
        self.drop_stale_requests(state);
        mem::take(&mut self.waiting).into_iter().for_each(|(_, envelope)| self.send(envelope, state, around.log));
    }

    /// Under the name that the server knows the command by.
    fn queue(&mut self, words: &[impl AsRef<[u8]>], envelope: Option<Envelope>, state: &State) {
        let mut words: Vec<_> = words.iter().map(AsRef::as_ref).collect();
        let renames = state.setup.extras.get(&self.key.0).filter(|_| !self.is_to_peer).map(|extras| &extras.renames);
        if let Some(name) = renames.and_then(|renames| renames.get(str::from_utf8(words[0]).ok()?)) {
            words[0] = name.as_bytes();
        }
        if let Some(connection) = &mut self.connection {
            connection.queue(&words, envelope, state.now_ms);
        }
    }

    fn send(&mut self, mut envelope: Envelope, state: &mut State, log: &Log) {
        if self.waiting.len() + self.connection.as_ref().map_or(0, |it| it.awaited.len()) >= MOST_REQUESTS {
            self.close(&io::Error::other(format!("{MOST_REQUESTS} requests have had no reply")), state, log);
        }
        let Some(connection) = &self.connection else { return self.waiting.push_back((state.now_ms, envelope)) };
        if let Request::Hello(hello) = &mut envelope.request
            && hello.from.host.is_empty()
        {
            hello.from.host = connection.own_ip.to_string();
        }
        let mut commands = envelope.request.commands();
        let last = commands.pop();
        commands.iter().for_each(|words| self.queue(words, None, state));
        last.inspect(|words| self.queue(words, Some(envelope), state));
    }

    fn read(&mut self, state: &mut State, log: &Log) {
        let Some(connection) = self.connection.as_mut().filter(|connection| connection.is_readable) else { return };
        let mut values = Vec::new();
        let read = connection.read(&mut values);
        if let Err(error) = values.into_iter().try_for_each(|value| self.handle(value, state, log)).and(read) {
            self.close(&error, state, log);
        }
    }

    fn handle(&mut self, value: Value, state: &mut State, log: &Log) -> io::Result<()> {
        let Some(connection) = &mut self.connection else { return Ok(()) };
        connection.heard_ms = state.now_ms;
        match (connection.awaited.pop_front(), value) {
            (Some((_, Some(envelope))), value) => self.report(&envelope, value, state, log),
            (Some(_), Value::Error(error)) if self.key.2 == Lane::Listening && connection.awaited.is_empty() => {
                self.redials_at_ms = state.now_ms + RESUBSCRIBE_PERIOD_MS;
                self.complain(format!("refuses SUBSCRIBE: {error}"), log);
                return Err(io::Error::other(error));
            }
            (Some(_), _) => {}
            (None, Value::Array(words)) if self.key.2 == Lane::Listening => {
                words.get(2).inspect(|message| state.hear(message.as_bytes()));
            }
            (None, _) => return Err(io::Error::other("it has sent a reply to no request")),
        }
        Ok(())
    }

    fn report(&mut self, envelope: &Envelope, value: Value, state: &mut State, log: &Log) {
        let mut reply = value.as_reply_to(&envelope.request);
        match (&mut reply, value) {
            (Reply::Report(report), Value::Text(text)) => {
                state.info_texts.insert((envelope.watch.clone(), envelope.to.clone()), text);
                if let Some(named) = report.replicas.extract_if(.., |it| !state.setup.accepts(it)).last() {
                    self.complain(format!("has the replica {named}, which needs resolve-hostnames yes"), log);
                }
            }
            // A server need not have a file to rewrite, and an error can quote a renamed command.
            (Reply::Refused(error), _) if envelope.request != Request::RewriteConfig => {
                let command = envelope.request.commands().concat().swap_remove(0);
                self.complain(format!("refuses {command}: {}", error.split('\'').next().unwrap_or_default()), log);
            }
            _ => {}
        }
        if self.key.2 == Lane::Commands {
            state.machine.handle_reply(envelope, reply, state.now_ms);
        }
    }

    fn complain(&mut self, complaint: String, log: &Log) {
        // A server that wants a password refuses every command, each in its turn.
        let cause = |complaint: &str| complaint.rsplit(": ").next().map(str::to_owned);
        if cause(&complaint) != cause(&self.complaint) {
            log.warning(format_args!("{} {complaint}", self.key.1));
            self.complaint = complaint;
        }
    }

    fn check(&mut self, state: &mut State, log: &Log) {
        self.drop_stale_requests(state);
        let (Some(connection), Some(watch)) = (&self.connection, state.machine.watch(&self.key.0)) else { return };
        let timing = state.machine.timing();
        let (since_ms, patience_ms) = match connection.awaited.front() {
            Some((sent_ms, _)) => (*sent_ms, watch.rules.down_after_ms / 2),
            // It hears at least its own hellos.
            None if self.key.2 == Lane::Listening => (connection.heard_ms, 3 * timing.publish_period_ms),
            None => (state.now_ms, 0),
        };
        if state.now_ms - since_ms > patience_ms.max(timing.least_link_life_ms) {
            self.close(&io::ErrorKind::TimedOut.into(), state, log);
        } else if self.credentials != self.wanted_credentials(state) {
            self.close(&io::Error::other("its credentials have changed"), state, log);
        }
    }

    fn drop_stale_requests(&mut self, state: &mut State) {
        while let Some((_, envelope)) = self.waiting.pop_front_if(|(at_ms, _)| state.now_ms - *at_ms > LONGEST_WAIT_MS)
        {
            self.report_lost(&envelope, state);
        }
    }

    fn close(&mut self, cause: &io::Error, state: &mut State, log: &Log) {
        log.verbose(format_args!("No link to {}: {cause}", self.key.1));
        let awaited = self.connection.take().into_iter().flat_map(|connection| connection.awaited);
        let waiting = mem::take(&mut self.waiting).into_iter().map(|(_, envelope)| envelope);
        awaited.filter_map(|(_, envelope)| envelope).chain(waiting).for_each(|lost| self.report_lost(&lost, state));
        if self.key.2 == Lane::Commands {
            state.machine.handle_break(&self.key.0, &self.key.1, state.now_ms);
        }
    }

    fn report_lost(&self, envelope: &Envelope, state: &mut State) {
        if self.key.2 == Lane::Commands {
            state.machine.handle_reply(envelope, Reply::Lost, state.now_ms);
        }
    }
}
