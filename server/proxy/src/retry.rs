//! Sending refused errands again, in their client's order.
//!
//! From its first refusal, a client dispatches nothing new. Once nothing of its is under way, the refused errands go
//! out again in a round, and so on until none is left. Those of one slot go together only over one link, and only after
//! the first of them has succeeded.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::mem;
use std::time::{Duration, Instant};

use keelkv_commands::Command;
use keelkv_resp::{Limits, Parsed, Progress, parse_request};

use crate::client::ClientKey;
use crate::errand::{Errand, Lane, Route};
use crate::event_loop::Proxy;
use crate::layout::Address;
use crate::link::LinkKey;
use crate::refusal::{Refusal, is_in_a_nodes_words};

const LONGEST_DELAY: Duration = Duration::from_millis(100);
/// After the last sign that slots are moving key by key.
const CAREFUL_TIME: Duration = Duration::from_secs(10);
/// A blocking command that is refused after so long had been accepted, and is given the whole time-out again.
const ACCEPTED_AFTER: Duration = Duration::from_secs(1);
const OVERTAKEN: &str = "TRYAGAIN The command has not run, and a later one for the same key has";

pub struct Recovery {
    /// By route, turn and part.
    deferred: BTreeMap<(Route, u64, u32), Deferred>,
    began_at: Instant,
    /// How many in a row have met a refusal.
    failed_rounds: u32,
    /// The latest one's, if this round has met any.
    cause: Option<String>,
    due_at: Option<Instant>,
}

struct Deferred {
    errand: Errand,
    requests: Vec<u8>,
    asked: Option<Address>,
}

impl Recovery {
    pub fn memory_bytes(&self) -> usize {
        self.deferred.values().map(|deferred| size_of::<Deferred>() + deferred.requests.len()).sum()
    }

    /// Most redirects need one round or two, and those do not wait.
    fn delay(&self) -> Duration {
        let doublings = self.failed_rounds.checked_sub(2).filter(|_| self.cause.is_some());
        doublings.map_or(Duration::ZERO, |doublings| Duration::from_millis(1 << doublings.min(16)).min(LONGEST_DELAY))
    }

    /// In their client's order.
    fn take_round(&mut self) -> Vec<Deferred> {
        let is_probe = self.cause.take().is_some();
        self.failed_rounds = if is_probe { self.failed_rounds + 1 } else { 0 };
        let (mut round, mut held_route) = (Vec::<Deferred>::new(), None);
        for (position @ (route, ..), deferred) in mem::take(&mut self.deferred) {
            let must_wait = |earlier: &Deferred| {
                let may_be_halved = earlier.errand.has_several_keys && earlier.asked.is_some();
                earlier.errand.route == route && (is_probe || may_be_halved || earlier.asked != deferred.asked)
            };
            if held_route == Some(route) || round.last().is_some_and(must_wait) {
                held_route = Some(route);
                self.deferred.insert(position, deferred);
            } else {
                round.push(deferred);
            }
        }
        round.sort_by_key(|deferred| (deferred.errand.turn, deferred.errand.part));
        round
    }
}

impl Proxy {
    /// Returns false if the error is one for the client.
    pub fn defer_if_refused(&mut self, errand: Errand, requests: &[u8], error: &[u8]) -> bool {
        let Some(refusal) = self.heed_refusal(errand.link, errand.route, error, errand.is_script) else { return false };
        let link = &self.links[errand.link];
        if errand.lane == Lane::Blocking && self.now - link.used_at > ACCEPTED_AFTER {
            self.clients[errand.client].recovery = None;
        }
        match (errand.lane, refusal) {
            (Lane::Watched, _) => self.give_up_watch(&errand),
            // A watch or a subscription must end up with the slot's owner, so it waits until the slot has moved.
            (Lane::Shared | Lane::Blocking, Refusal::Ask(_, address)) => {
                self.defer(errand, requests, Some(address), &String::from_utf8_lossy(error));
            }
            _ => self.defer(errand, requests, None, &String::from_utf8_lossy(error)),
        }
        true
    }

    /// Learns what it can from an error, if that is a refusal.
    pub fn heed_refusal(&mut self, link: LinkKey, route: Route, error: &[u8], is_script: bool) -> Option<Refusal> {
        let sender = self.links[link].node;
        let refusal = match Refusal::read(error, &self.layout.nodes[sender].address)? {
            _ if is_script && !is_in_a_nodes_words(error) => return None,
            Refusal::Moved(slot, _) | Refusal::Ask(slot, _) if route != Route::Slot(slot) => return None,
            // Otherwise a script could have every client's password sent to a server of its choice.
            Refusal::Moved(_, to) if is_script && self.layout.find(&to).is_none() => Refusal::Unavailable,
            Refusal::Ask(_, to) if is_script && self.layout.find(&to).is_none() => Refusal::TryAgain,
            refusal => refusal,
        };
        match &refusal {
            Refusal::Moved(slot, address) => {
                let owner = self.layout.meet(address);
                owner.into_iter().for_each(|owner| self.layout.assign(*slot, owner));
                self.survey.doubt(owner);
            }
            Refusal::Ask(..) => self.careful_until = Some(self.now + CAREFUL_TIME),
            Refusal::TryAgain => {
                self.careful_until = Some(self.now + CAREFUL_TIME);
                self.survey.doubt(Some(sender));
            }
            Refusal::Unavailable => self.survey.doubt(None),
        }
        self.figures.redirects += u64::from(matches!(refusal, Refusal::Moved(..) | Refusal::Ask(..)));
        Some(refusal)
    }

    #[cold]
    pub fn defer_unrouted(&mut self, errand: Errand, requests: &[u8]) {
        self.land(&errand);
        self.survey.doubt(None);
        if errand.lane == Lane::Watched {
            return self.give_up_watch(&errand);
        }
        let cause = self.survey.failure.clone().unwrap_or_else(|| "no node is known to serve the slot".into());
        self.defer(errand, requests, None, &cause);
    }

    pub fn defer(&mut self, errand: Errand, requests: &[u8], asked: Option<Address>, cause: &str) {
        let recovery = self.clients[errand.client].recovery.get_or_insert_with(|| {
            Box::new(Recovery {
                deferred: BTreeMap::new(),
                began_at: self.now,
                failed_rounds: 0,
                cause: None,
                due_at: None,
            })
        });
        recovery.cause = Some(cause.to_owned());
        let deferred = Deferred { errand, requests: requests.to_vec(), asked };
        recovery.deferred.insert((errand.route, errand.turn, errand.part), deferred);
    }

    /// `later` has run, or may have. To run an earlier errand for one of its keys now would reverse their order.
    pub fn fail_overtaken(&mut self, later: &Errand, requests: &[u8]) {
        let Some(recovery) = &mut self.clients[later.client].recovery else { return };
        let earlier = (later.route, 0, 0)..(later.route, later.turn, 0);
        if recovery.deferred.range(earlier.clone()).next().is_none() {
            return;
        }
        let mut keys = keys_in(requests);
        keys.sort_unstable();
        let is_overtaken = |_: &_, earlier: &mut Deferred| {
            !(earlier.errand.is_repeatable && later.is_repeatable)
                && keys_in(&earlier.requests).iter().any(|key| keys.binary_search(key).is_ok())
        };
        for (_, deferred) in recovery.deferred.extract_if(earlier, is_overtaken).collect::<Vec<_>>() {
            self.figures.abandoned += 1;
            self.fail(&deferred.errand, OVERTAKEN);
        }
    }

    pub fn retry_if_due(&mut self, key: ClientKey) {
        let (timeout, client) = (self.timeout(), &mut self.clients[key]);
        let Some(recovery) = client.recovery.as_mut().filter(|_| client.under_way == 0) else { return };
        if let Some(cause) = recovery.cause.as_ref().filter(|_| self.now - recovery.began_at >= timeout) {
            let error = format!("CLUSTERDOWN The proxy has given up after {} ms: {cause}", timeout.as_millis());
            for deferred in mem::take(&mut recovery.deferred).into_values() {
                self.figures.abandoned += 1;
                self.fail(&deferred.errand, &error);
            }
            self.clients[key].recovery = None;
        } else if recovery.deferred.is_empty() {
            client.recovery = None;
        } else if recovery.due_at.is_none() && !recovery.delay().is_zero() {
            recovery.due_at = Some(self.now + recovery.delay());
            self.alarms.push(Reverse((self.now + recovery.delay(), key)));
        } else if recovery.due_at.is_none_or(|time| time <= self.now) {
            recovery.due_at = None;
            for Deferred { errand, requests, asked } in recovery.take_round() {
                self.figures.retries += 1;
                let asked = asked.and_then(|address| self.layout.meet(&address));
                self.launch(errand, &requests, asked);
            }
        }
    }
}

/// Of all the requests, which have been parsed before.
pub fn keys_in(mut requests: &[u8]) -> Vec<&[u8]> {
    let (mut keys, mut words) = (Vec::new(), Vec::new());
    let limits = Limits { bulk_bytes: requests.len(), is_authenticated: true };
    while let Ok(Parsed::Array { length }) = parse_request(requests, Progress::default(), limits, &mut words) {
        keys.extend(Command::find(&words).into_iter().flat_map(|command| command.routing_keys(&words)));
        words.clear();
        requests = &requests[length..];
    }
    keys
}
