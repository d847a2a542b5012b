//! Which connections `CLIENT LIST` and `CLIENT KILL` are about.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use keelkv_encodings::parse_integer;

use super::{capabilities, flags};
use crate::error::excerpt;
use crate::prelude::*;
use crate::{Connection, Link, Session};

/// All of Valkey's, though no connection here ever has some of them.
const KNOWN_FLAGS: &[u8] = b"ABEIMNOPRSTUbcdeirtux";
const KNOWN_CAPABILITIES: &[u8] = b"r";

#[derive(Default)]
pub(super) struct Filter<'a> {
    /// By the option's name, and whether `NOT-` came before it. A repeated option replaces the earlier one.
    conditions: BTreeMap<(Vec<u8>, bool), Condition<'a>>,
    skips_caller: bool,
}

enum Condition<'a> {
    Ids(BTreeSet<u64>),
    Type(ClientType),
    Address(Bytes<'a>),
    LocalAddress(Bytes<'a>),
    Ip(Bytes<'a>),
    User(Bytes<'a>),
    Name(Bytes<'a>),
    LibraryName(Bytes<'a>),
    LibraryVersion(Bytes<'a>),
    Database(usize),
    Flags(BTreeSet<u8>),
    Capabilities(BTreeSet<u8>),
    LeastAge(Duration),
    LeastIdle(Duration),
}

impl<'a> Filter<'a> {
    pub fn with_id(id: u64) -> Self {
        Self::only(Condition::Ids([id].into()))
    }

    pub fn with_address(address: Bytes<'a>) -> Self {
        Self::only(Condition::Address(address))
    }

    fn only(condition: Condition<'a>) -> Self {
        Self { conditions: [(Default::default(), condition)].into(), skips_caller: false }
    }

    pub fn take(call: &mut Call<'a>, skips_caller: bool) -> Outcome<Self> {
        let mut filter = Self { skips_caller, ..Self::default() };
        while let Some(option) = call.args.keyword() {
            let (name, is_negated) = option.strip_prefix(b"NOT-").map_or((&*option, false), |name| (name, true));
            let condition = match name {
                b"SKIPME" if !is_negated => {
                    filter.skips_caller = call.args.either("YES", "NO")?;
                    continue;
                }
                b"MAXAGE" if !is_negated => Condition::LeastAge(seconds(call.args.bytes()?, "maxage")?),
                b"IDLE" if !is_negated => Condition::LeastIdle(seconds(call.args.bytes()?, "idle")?),
                _ => Condition::take(name, call)?,
            };
            let key = (name.to_vec(), is_negated);
            match (filter.conditions.get_mut(&key), condition) {
                (Some(Condition::Ids(earlier)), Condition::Ids(ids)) => earlier.extend(ids),
                (_, condition) => _ = filter.conditions.insert(key, condition),
            }
        }
        Ok(filter)
    }

    /// Calls `visit` for each connection that passes.
    pub fn map<T>(&self, call: &Call, visit: impl Fn(&Session, &Connection) -> T) -> Vec<T> {
        let passes = |session: &Session, connection: &Connection| {
            let mut conditions = self.conditions.iter();
            conditions.all(|(&(_, is_negated), condition)| condition.holds(session, connection) != is_negated)
                && !(self.skips_caller && session.id == call.session.id)
        };
        let visit_if_passes = |mut connection: Connection| {
            if connection.session.is_none() {
                connection.protocol = call.reply.protocol;
            }
            let session = connection.session.unwrap_or(call.session);
            passes(session, &connection).then(|| visit(session, &connection))
        };
        call.host.connections().into_iter().filter_map(visit_if_passes).collect()
    }
}

impl<'a> Condition<'a> {
    /// One that can be negated.
    fn take(name: &[u8], call: &mut Call<'a>) -> Outcome<Self> {
        if name == b"ID" {
            return ids(&mut call.args).map(Self::Ids);
        }
        let value = call.args.bytes()?;
        Ok(match name {
            b"TYPE" => Self::Type(ClientType::named(value)?),
            b"ADDR" => Self::Address(value),
            b"LADDR" => Self::LocalAddress(value),
            b"IP" => Self::Ip(value),
            b"USER" if call.server.acl.find(value).is_none() => {
                return Err(error!("No such user '{}'", excerpt(value)));
            }
            b"USER" => Self::User(value),
            b"NAME" => Self::Name(value),
            b"LIB-NAME" => Self::LibraryName(value),
            b"LIB-VER" => Self::LibraryVersion(value),
            b"DB" => {
                let index = parse_integer(value).ok_or_else(|| error!("DB is not an integer or out of range"))?;
                let last = call.db.keyspace.database_count() - 1;
                let index = call.existing_database(index);
                Self::Database(index.map_err(|_| error!("DB number should be between 0 and {last}"))?)
            }
            b"FLAGS" => Self::Flags(letters(value, KNOWN_FLAGS, "flags")?),
            b"CAPA" => Self::Capabilities(letters(value, KNOWN_CAPABILITIES, "capa")?),
            _ => return Err(CommandError::SYNTAX),
        })
    }

    fn holds(&self, session: &Session, connection: &Connection) -> bool {
        // An empty name is none, and nothing matches that.
        let is_named = |name: &str, wanted: &[u8]| !name.is_empty() && name.as_bytes() == wanted;
        let has_all = |held: &str, wanted: &BTreeSet<u8>| wanted.iter().all(|letter| held.as_bytes().contains(letter));
        match self {
            Self::Ids(ids) => ids.contains(&session.id),
            Self::Type(wanted) => *wanted == ClientType::of(session),
            Self::Address(wanted) => *wanted == session.peer.address.as_bytes(),
            Self::LocalAddress(wanted) => *wanted == session.peer.local_address.as_bytes(),
            Self::Ip(wanted) => session.peer.ip().is_some_and(|ip| ip.as_bytes() == *wanted),
            Self::User(wanted) => *wanted == session.account.name,
            Self::Name(wanted) => is_named(&session.name, wanted),
            Self::LibraryName(wanted) => is_named(&session.library_name, wanted),
            Self::LibraryVersion(wanted) => is_named(&session.library_version, wanted),
            Self::Database(wanted) => *wanted == session.database,
            Self::Flags(wanted) => has_all(&flags(session, connection), wanted),
            Self::Capabilities(wanted) => has_all(capabilities(session), wanted),
            Self::LeastAge(least) => connection.age >= *least,
            Self::LeastIdle(least) => connection.idle >= *least,
        }
    }
}

/// As many as follow, and at least one.
fn ids(args: &mut Arguments) -> Outcome<BTreeSet<u64>> {
    let mut ids = BTreeSet::new();
    while args.0.first().is_some_and(|word| parse_integer(word).is_some()) {
        ids.insert(args.at_least(1, "client-id should be greater than 0")? as u64);
    }
    if ids.is_empty() { Err(CommandError::SYNTAX) } else { Ok(ids) }
}

fn seconds(word: &[u8], option: &str) -> Outcome<Duration> {
    match parse_integer(word) {
        Some(seconds @ 1..) => Ok(Duration::from_secs(seconds as u64)),
        Some(_) => Err(error!("{option} should be greater than 0")),
        None => Err(error!("{option} is not an integer or out of range")),
    }
}

fn letters(word: &[u8], known: &[u8], option: &str) -> Outcome<BTreeSet<u8>> {
    let mut letters = BTreeSet::new();
    for &letter in word {
        if !known.contains(&letter) {
            return Err(error!("Unknown {option} found in the provided filter: {}", excerpt(word)));
        }
        letters.insert(letter);
    }
    Ok(letters)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum ClientType {
    Normal,
    Subscriber,
    Primary,
    Replica,
}

impl ClientType {
    fn named(name: &[u8]) -> Outcome<Self> {
        match &name.to_ascii_lowercase()[..] {
            b"normal" => Ok(Self::Normal),
            b"pubsub" => Ok(Self::Subscriber),
            b"master" | b"primary" => Ok(Self::Primary),
            b"slave" | b"replica" => Ok(Self::Replica),
            _ => Err(error!("Unknown client type '{}'", excerpt(name))),
        }
    }

    fn of(session: &Session) -> Self {
        match session.link {
            Link::Primary => Self::Primary,
            Link::Replica => Self::Replica,
            Link::Client if session.is_subscriber() => Self::Subscriber,
            Link::Client => Self::Normal,
        }
    }
}
