//! Keyspace notifications: events about keys, published on channels that are named after the key or the event.

use std::fmt::{self, Write};

use bitflags::bitflags;
use keelkv_keyspace::Happening;

use super::Audience;
use crate::Host;
use crate::prelude::*;

bitflags! {
    /// The value of `notify-keyspace-events`: classes of events, and the kinds of channel that they go to.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Events: u16 {
        const GENERIC = 1 << 0;
        const STRING = 1 << 1;
        const LIST = 1 << 2;
        const SET = 1 << 3;
        const HASH = 1 << 4;
        const ZSET = 1 << 5;
        const EXPIRED = 1 << 6;
        const EVICTED = 1 << 7;
        const STREAM = 1 << 8;
        const MODULE = 1 << 9;
        const NEW = 1 << 10;
        const KEYSPACE = 1 << 11;
        const KEYEVENT = 1 << 12;
        const KEY_MISS = 1 << 13;
    }
}

/// One for each flag, in order.
const LETTERS: &str = "g$lshzxetdnKEm";

pub(super) const OF_HAPPENINGS: [(Happening, Events, &str); 6] = [
    (Happening::CREATED, Events::NEW, "new"),
    (Happening::MISSED, Events::KEY_MISS, "keymiss"),
    (Happening::EXPIRED, Events::EXPIRED, "expired"),
    (Happening::FIELDS_EXPIRED, Events::HASH, "hexpired"),
    (Happening::EMPTIED, Events::GENERIC, "del"),
    (Happening::EVICTED, Events::EVICTED, "evicted"),
];

impl Events {
    /// What `A` stands for.
    const USUAL: Self = Self::from_bits_retain(Self::NEW.bits() - 1);
    /// Types whose key goes with its last element.
    const COLLECTIONS: Self = Self::LIST.union(Self::SET).union(Self::HASH).union(Self::ZSET);

    pub fn from_letters(letters: &[u8]) -> Option<Self> {
        let of_letter = |&letter: &u8| match letter {
            b'A' => Some(Self::USUAL),
            _ => LETTERS.find(char::from(letter)).map(|place| Self::from_bits_retain(1 << place)),
        };
        letters.iter().map(of_letter).collect()
    }
}

impl fmt::Display for Events {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let mut rest = *self;
        if rest.contains(Self::USUAL) {
            rest -= Self::USUAL;
            out.write_char('A')?;
        }
        LETTERS
            .chars()
            .enumerate()
            .filter(|(place, _)| rest.bits() >> place & 1 == 1)
            .try_for_each(|(_, letter)| out.write_char(letter))
    }
}

impl Audience {
    pub fn announce(&self, class: Events, event: &str, database: usize, key: &[u8], host: &mut dyn Host) {
        if !self.events.contains(class) || !self.channels.may_reach_anyone() {
            return;
        }
        if self.events.contains(Events::KEYSPACE) {
            self.channels.publish(
                &[format!("__keyspace@{database}__:").as_bytes(), key].concat(),
                event.as_bytes(),
                host,
            );
        }
        if self.events.contains(Events::KEYEVENT) {
            self.channels.publish(format!("__keyevent@{database}__:{event}").as_bytes(), key, host);
        }
    }
}

impl Call<'_> {
    #[inline]
    fn has_changed_unannounced(&self) -> bool {
        !self.server.audience.events.is_empty() && self.db.keyspace.changes() != self.announced_changes
    }

    /// Announces an event, if the command has changed anything since it began or last did so.
    #[inline]
    pub fn notify(&mut self, class: Events, event: &str, key: &[u8]) {
        if self.has_changed_unannounced() {
            self.notify_always(class, event, key);
        }
    }

    /// If the event has emptied a collection, `del` follows.
    #[inline]
    pub fn notify_always(&mut self, class: Events, event: &str, key: &[u8]) {
        if !self.server.audience.events.is_empty() {
            self.notify_in(self.db.index(), class, event, key);
        }
    }

    /// For a command that replaces a key with its result. An empty result is only a `del`.
    pub fn notify_stored(&mut self, class: Events, event: &str, key: &[u8]) {
        if self.has_changed_unannounced() {
            let (class, event) =
                if self.db.peek_stored(key).is_some() { (class, event) } else { (Events::GENERIC, "del") };
            self.notify_always(class, event, key);
        }
    }

    /// Call before a whole key takes this name. It is `new` even if it replaces one, which the keyspace would not say.
    pub fn notify_arrival(&mut self, database: usize, key: &[u8]) {
        if self.server.audience.events.contains(Events::NEW) && self.db.keyspace.db(database).entry(key).is_some() {
            self.notify_in(database, Events::NEW, "new", key);
        }
    }

    pub fn notify_in(&mut self, database: usize, class: Events, event: &str, key: &[u8]) {
        self.announced_changes = self.db.keyspace.changes();
        if self.server.is_loading {
            return;
        }
        let audience = &mut self.server.audience;
        audience.spread_news(self.db.keyspace, self.host, Some(self.session.id));
        audience.announce(class, event, database, key, self.host);
        if Events::COLLECTIONS.contains(class) && self.db.keyspace.db(database).peek_stored(key).is_none() {
            audience.announce(Events::GENERIC, "del", database, key, self.host);
        }
    }

    /// Announces the event that the table gives for the command, unless its handler has announced its changes.
    #[inline]
    pub fn notify_as_declared(&mut self) {
        if self.has_changed_unannounced()
            && let Some((class, event)) = self.command.event
        {
            let overwrites = self.command.key_specs.first().is_some_and(|spec| spec.flags.contains(OW));
            let notify = if overwrites { Self::notify_stored } else { Self::notify };
            notify(self, class, event, self.words[1]);
        }
    }
}
