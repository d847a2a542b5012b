//! Everything that is sent to clients unasked: messages, keyspace events, invalidations and `MONITOR`'s lines.

mod channels;
mod events;
mod monitors;
mod prefixes;
mod push;
mod tracking;
mod tracking_commands;

pub(crate) use channels::{Channels, Subscriptions};
pub use events::Events;
use keelkv_keyspace::{Happening, Keyspace, NewsItem};
use monitors::Monitors;
pub use push::{Push, Recipient};
pub(crate) use tracking::{Tracking, TrackingMode};
pub(crate) use tracking_commands::subcommands as tracking_subcommands;

use crate::prelude::*;
use crate::{Host, Session, Settings};

pub fn commands() -> Vec<Command> {
    channels::commands()
}

pub fn monitor_commands() -> Vec<Command> {
    monitors::commands()
}

#[derive(Default)]
pub(crate) struct Audience {
    pub channels: Channels,
    pub tracking: Tracking,
    pub monitors: Monitors,
    /// Empty unless some class of events goes to some channel.
    events: Events,
}

impl Audience {
    pub fn obey(&mut self, settings: &Settings, keyspace: &mut Keyspace) {
        let has_channels = settings.events.intersects(Events::KEYSPACE | Events::KEYEVENT);
        self.events = if has_channels { settings.events } else { Events::empty() };
        self.tracking.obey(settings);
        self.ask_for_news(keyspace);
    }

    /// Call when clients start or stop tracking.
    pub fn ask_for_news(&self, keyspace: &mut Keyspace) {
        let announced = events::OF_HAPPENINGS.iter().filter(|(_, class, _)| self.events.contains(*class));
        let tracked = Happening::CHANGED
            | Happening::EXPIRED
            | Happening::FIELDS_EXPIRED
            | Happening::EVICTED
            | Happening::REPLACED;
        keyspace.news().wanted =
            announced.map(|row| row.0).chain(self.tracking.is_in_use().then_some(tracked)).collect();
    }

    /// `writer` is the client whose command is running.
    #[inline]
    pub fn spread_news(&mut self, keyspace: &mut Keyspace, host: &mut dyn Host, writer: Option<u64>) {
        if !keyspace.news().is_empty() {
            keyspace.news().take().into_iter().for_each(|item| self.spread(item, host, writer));
        }
    }

    fn spread(&mut self, NewsItem { happening, database, key }: NewsItem, host: &mut dyn Host, writer: Option<u64>) {
        match happening {
            Happening::CHANGED => self.tracking.invalidate(&key, writer, host),
            // No client's own doing, so even one with `NOLOOP` must hear of it.
            Happening::EXPIRED | Happening::FIELDS_EXPIRED | Happening::EVICTED => {
                self.tracking.invalidate(&key, None, host)
            }
            Happening::REPLACED => self.tracking.invalidate_all(),
            _ => {}
        }
        if let Some((_, class, name)) = events::OF_HAPPENINGS.iter().find(|row| row.0 == happening) {
            self.announce(*class, name, database, &key, host);
        }
    }

    /// Call once a request, or a slice of background work, has ended.
    #[inline]
    pub fn finish(&mut self, keyspace: &mut Keyspace, host: &mut dyn Host) {
        self.spread_news(keyspace, host, None);
        if self.tracking.is_in_use() {
            self.tracking.finish(host);
        }
    }

    /// For a client that has gone, or has been reset.
    pub fn forget(&mut self, session: &mut Session, keyspace: &mut Keyspace) {
        self.channels.forget(session);
        self.monitors.forget(session);
        self.tracking.stop(session);
        self.ask_for_news(keyspace);
    }
}
