//! From a node's replies to a client's.

use std::mem;

use keelkv_resp::RawReply;

use crate::access::Check;
use crate::client::Place;
use crate::errand::{Errand, Lane, Purpose, error_reply};
use crate::event_loop::Proxy;
use crate::gather::Gather;
use crate::link::{Doom, LinkKey, Use};
use crate::scan::Position;
use crate::subscriptions::Space;

const ABORTED: &[u8] = b"EXECABORT Transaction discarded because of";
/// A reply that has grown to this is checked against its client's limit before all of it has come.
const LARGE_REPLY_BYTES: usize = 1 << 20;

/// What is to be made of a place's replies, if they are not simply passed on.
pub enum Task {
    Check(Check),
    Gather(Gather),
    Scan(Position),
    /// With the sections that are wanted.
    Info(Vec<String>),
    Multi,
    Watch(u16),
    WatchedExec,
    Subscribe(Space, Vec<Vec<u8>>),
}

impl Proxy {
    /// Returns how many bytes need not be kept.
    pub fn take_replies(&mut self, key: LinkKey, input: &[u8]) -> usize {
        let mut rest = input;
        while self.links[key].doom.is_none() {
            match self.links[key].skimmer.skim(rest) {
                Ok(Some(length)) => {
                    self.take_reply(key, RawReply(&rest[..length]));
                    rest = &rest[length..];
                }
                Ok(None) if rest.len() >= LARGE_REPLY_BYTES && self.is_reply_unwanted(key, rest.len()) => {
                    return input.len() - rest.len() + self.links[key].skimmer.forget_checked();
                }
                Ok(None) => break,
                Err(_) => self.doom_link(key, Doom::Failed("what it has sent is no reply".into())),
            }
        }
        input.len() - rest.len()
    }

    /// Whether the reply that is arriving on a shared link has no client, or one that has no room for it.
    fn is_reply_unwanted(&mut self, key: LinkKey, bytes: usize) -> bool {
        let link = &self.links[key];
        match link.errands.front().filter(|errand| errand.purpose == Purpose::Answer).copied() {
            Some(errand) if link.used_as == Use::Shared => {
                !(self.is_awaited(&errand) && self.limit_output(errand.client, bytes))
            }
            _ => false,
        }
    }

    #[inline]
    pub fn is_awaited(&self, errand: &Errand) -> bool {
        self.clients.get(errand.client).is_some_and(|client| client.id == errand.client_id && !client.is_dropped)
    }

    #[inline]
    fn take_reply(&mut self, key: LinkKey, reply: RawReply) {
        let link = &mut self.links[key];
        let is_last = match (link.used_as, link.errands.front()) {
            (Use::Subscriber(client), _) if reply.0[0] == b'>' => return self.take_push(client, key, reply),
            (_, None) => return self.doom_link(key, Doom::Failed("it has sent a reply to nothing".into())),
            // Each of its errands ends with a request that cannot fail.
            (Use::Subscriber(_), _) => !reply.is_error(),
            (_, Some(errand)) => link.replies_seen + 1 == errand.requests + u32::from(errand.is_asking),
        };
        if !is_last {
            link.replies_seen += 1;
            if reply.is_error() && link.early_error.is_none() {
                link.early_error = Some(reply.0.to_vec());
            }
            return;
        }
        let Some((errand, range)) = link.pop() else { return };
        let is_plain = link.used_as == Use::Shared && link.early_error.is_none() && link.has_sent_popped();
        match self.clients.get(errand.client) {
            Some(client)
                if is_plain && client.id == errand.client_id && client.recovery.is_none() && !reply.is_error() =>
            {
                if !client.is_dropped {
                    self.land(&errand);
                    self.answer(&errand, reply);
                }
            }
            _ => self.take_rare_reply(errand, range, reply),
        }
    }

    #[inline(never)]
    fn take_rare_reply(&mut self, errand: Errand, range: std::ops::Range<usize>, reply: RawReply) {
        let link = &mut self.links[errand.link];
        let (early_error, is_premature) = (link.early_error.take(), !link.has_sent_popped());
        let early_error = early_error.as_deref().map(RawReply);
        let reply = early_error.filter(|_| matches!(link.used_as, Use::Subscriber(_))).unwrap_or(reply);
        // A transaction is aborted for what one of its commands was told.
        let abortion = reply.error().and_then(|error| error.strip_prefix(ABORTED));
        let cause = abortion.and_then(|rest| rest.strip_prefix(b": ").or(early_error.and_then(RawReply::error)));
        let error = cause.or(reply.error());
        let is_recovering = self.clients.get(errand.client).is_some_and(|client| client.recovery.is_some());
        let requests = if error.is_some() || is_recovering { link.requests(range).to_vec() } else { Vec::new() };
        match errand.purpose {
            Purpose::Survey => self.take_survey_reply(errand.link, reply),
            Purpose::Upkeep if error.is_some() && link.used_as == Use::Unwatching => self.retire_link(errand.link),
            Purpose::Upkeep => {}
            _ if !self.is_awaited(&errand) => {}
            Purpose::Resubscribe(space) => self.finish_resubscribing(&errand, space, &requests, error),
            Purpose::Answer => {
                self.land(&errand);
                if !error.is_some_and(|error| self.defer_if_refused(errand, &requests, error)) {
                    self.fail_overtaken(&errand, &requests);
                    let explained = cause.map(|cause| [b"-", ABORTED, b": ", cause, b"\r\n"].concat());
                    self.answer(&errand, explained.as_deref().map_or(reply, RawReply));
                }
            }
        }
        if is_premature {
            self.doom_link(errand.link, Doom::Failed("it has answered half a request".into()));
        }
        self.release_if_free(errand.link);
    }

    /// The errand is on no link any more.
    #[inline]
    pub fn land(&mut self, errand: &Errand) {
        let client = &mut self.clients[errand.client];
        client.under_way -= 1;
        client.under_way_bytes -= errand.bytes;
        self.queue_to_run(errand.client);
    }

    #[inline]
    pub fn answer(&mut self, errand: &Errand, reply: RawReply) {
        let client = &mut self.clients[errand.client];
        match client.place(errand.turn) {
            Place::Task(_) => self.advance_task(errand, reply),
            _ => client.fill(errand.turn, reply.0),
        }
        self.limit_output(errand.client, 0);
    }

    pub fn fail(&mut self, errand: &Errand, error: &str) {
        self.answer(errand, RawReply(&error_reply(error)));
    }

    #[inline(never)]
    fn advance_task(&mut self, errand: &Errand, reply: RawReply) {
        let (key, client) = (errand.client, &mut self.clients[errand.client]);
        if let Place::Task(task) = client.place(errand.turn)
            && let Task::Gather(gather) = &mut **task
            && !gather.take_part(errand.part, reply)
        {
            client.early_bytes += reply.0.len();
            return;
        }
        let Place::Task(task) = mem::replace(client.place(errand.turn), Place::Awaited) else { return };
        let made = match *task {
            Task::Gather(gather) => {
                client.early_bytes -= gather.reply_bytes() - reply.0.len();
                Some(gather.merge())
            }
            Task::Check(check) => self.finish_check(key, check, reply),
            Task::WatchedExec => self.finish_watched_exec(key, reply),
            Task::Multi => self.finish_multi(key, reply),
            _ if reply.is_error() => None,
            Task::Scan(position) => Some(position.continued(reply)),
            Task::Info(sections) => Some(self.describe(key, &sections, reply)),
            Task::Watch(slot) => self.finish_watch(errand, slot),
            Task::Subscribe(space, names) => Some(self.finish_subscribing(errand, space, names)),
        };
        self.clients[key].fill(errand.turn, made.as_deref().unwrap_or(reply.0));
    }

    /// For one whose link has closed.
    pub fn lose_errand(&mut self, errand: Errand, requests: &[u8], was_sent: bool, doom: &Doom, cause: &str) {
        match errand.purpose {
            Purpose::Survey => return self.finish_survey(Err(cause.into())),
            Purpose::Answer if self.is_awaited(&errand) => self.land(&errand),
            _ => return,
        }
        if let Doom::Rejected(error) = doom {
            // Its credentials were good when it gave them. Closed, it comes back with the present ones.
            self.clients[errand.client].dismiss();
            self.fail(&errand, error);
        } else if was_sent && !errand.is_repeatable {
            self.figures.unknown_outcomes += 1;
            self.fail_overtaken(&errand, requests);
            self.fail(&errand, &format!("ERR it is unknown whether the command has run, since {cause}"));
        } else if errand.lane == Lane::Watched {
            self.give_up_watch(&errand);
        } else {
            self.defer(errand, requests, None, cause);
        }
    }
}
