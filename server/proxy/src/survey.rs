//! Asking the nodes for the layout, one at a time, with `CLUSTER SLOTS`.

use std::mem;
use std::time::{Duration, Instant};

use keelkv_config::Config;
use keelkv_encodings::HASH_SLOTS;
use keelkv_resp::{Protocol, RawReply};

use crate::client::ClientKey;
use crate::errand::{Errand, Purpose, encode};
use crate::event_loop::Proxy;
use crate::layout::{Address, NodeKey, Range};
use crate::link::{LinkKey, Use};
use crate::logins::{Credentials, LoginKey, Logins};

const INTERVAL: Duration = Duration::from_secs(1);
/// While requests are being refused, or links are failing.
const SHORT_INTERVAL: Duration = Duration::from_millis(100);
/// Even a node that answers may be cut off from the others, and know nothing new.
const MOST_SURVEYS_OF_ONE_NODE: u64 = 30;

pub struct Survey {
    /// The proxy's own.
    pub login: LoginKey,
    link: Option<LinkKey>,
    informant: Option<NodeKey>,
    /// There is a reason to ask soon, and perhaps a node that should know.
    doubt: Option<Option<NodeKey>>,
    begun: u64,
    finished: u64,
    finished_at: Option<Instant>,
    started_at: Instant,
    waiters: Vec<ClientKey>,
    /// Why the latest has failed, if it has.
    pub failure: Option<String>,
    warned_at: Option<Instant>,
}

impl Survey {
    pub fn new(config: &Config, logins: &mut Logins, now: Instant) -> Self {
        let user = if config.masteruser.is_empty() { "default" } else { &config.masteruser };
        let has_credentials = !(config.masteruser.is_empty() && config.masterauth.is_empty());
        let credentials =
            has_credentials.then(|| Credentials { user: user.into(), password: config.masterauth.clone() });
        Self {
            login: logins.join(credentials, Protocol::Resp2),
            link: None,
            informant: None,
            doubt: None,
            begun: 0,
            finished: 0,
            finished_at: None,
            started_at: now,
            waiters: Vec::new(),
            failure: None,
            warned_at: None,
        }
    }

    /// `None` while one is under way.
    #[inline]
    pub fn due_at(&self) -> Option<Instant> {
        let interval = match self.failure {
            None if !self.waiters.is_empty() => Duration::ZERO,
            None if self.doubt.is_none() => INTERVAL,
            _ => SHORT_INTERVAL,
        };
        (self.begun == self.finished).then(|| self.finished_at.map_or(self.started_at, |time| time + interval))
    }

    /// The layout may be out of date. Without a node that should know, the next in turn is asked.
    pub fn doubt(&mut self, informant: Option<NodeKey>) {
        self.doubt = Some(informant.or(self.doubt.flatten()));
    }
}

impl Proxy {
    #[inline]
    pub fn survey_if_due(&mut self) {
        if self.survey.due_at().is_some_and(|time| time <= self.now) {
            self.begin_survey();
        }
    }

    fn begin_survey(&mut self) {
        let (survey, layout) = (&mut self.survey, &self.layout);
        survey.begun += 1;
        let informant = match survey.doubt.take() {
            _ if survey.link.is_none() || survey.failure.is_some() => layout.informant_after(survey.informant),
            Some(Some(node)) if layout.nodes.contains(node) => Some(node),
            None if !survey.begun.is_multiple_of(MOST_SURVEYS_OF_ONE_NODE) => survey.informant,
            _ => layout.informant_after(survey.informant),
        };
        let Some(node) = informant else { return self.finish_survey(Err("there is no seed".into())) };
        let is_same = survey.informant.replace(node) == Some(node);
        let link = match survey.link.take() {
            Some(link) if is_same => link,
            other => {
                other.into_iter().for_each(|link| self.retire_link(link));
                self.open_link(node, self.survey.login, Use::Survey)
            }
        };
        self.survey.link = Some(link);
        self.enqueue(link, Errand::own(Purpose::Survey), &encode(&[b"CLUSTER", b"SLOTS"]));
    }

    pub fn forget_survey_link(&mut self, link: LinkKey) {
        self.survey.link.take_if(|own| *own == link);
    }

    pub fn take_survey_reply(&mut self, link: LinkKey, reply: RawReply) {
        let informant = &self.layout.nodes[self.links[link].node].address;
        let ranges: Vec<_> = reply.elements().filter_map(|range| read_range(range, informant)).collect();
        let outcome = match reply.error() {
            Some(error) => Err(format!("{informant} says: {}", String::from_utf8_lossy(error))),
            None if ranges.is_empty() => Err(format!("{informant} knows of no slot that is served")),
            None => Ok(ranges),
        };
        self.finish_survey(outcome);
    }

    pub fn finish_survey(&mut self, outcome: Result<Vec<Range>, String>) {
        (self.survey.finished, self.survey.finished_at) = (self.survey.begun, Some(self.now));
        match &outcome {
            Ok(ranges) => self.adopt(ranges),
            Err(cause) if self.survey.warned_at.is_none_or(|time| self.now - time >= 10 * INTERVAL) => {
                self.survey.warned_at = Some(self.now);
                self.log.warning(format_args!("Cannot read the cluster's layout: {cause}"));
            }
            Err(_) => {}
        }
        self.survey.failure = outcome.err();
        mem::take(&mut self.survey.waiters).into_iter().for_each(|key| self.queue_to_run(key));
    }

    fn adopt(&mut self, ranges: &[Range]) {
        let version = self.layout.version;
        self.layout.adopt(ranges, self.now);
        if self.layout.version != version {
            let shards = self.layout.shards();
            let (count, slots) = (shards.first_slots.len(), shards.served_slots);
            self.log.notice(format_args!("The cluster's layout has changed: {count} shards serve {slots} slots"));
            self.post_notices();
        }
    }

    /// Whether a survey has been made since the client's next request first asked. If not, the client runs after one.
    pub fn has_fresh_layout(&mut self, key: ClientKey) -> bool {
        let client = &mut self.clients[key];
        if self.survey.finished >= *client.awaited_survey.get_or_insert(self.survey.begun + 1) {
            client.awaited_survey = None;
            return true;
        }
        if !self.survey.waiters.contains(&key) {
            self.survey.waiters.push(key);
        }
        false
    }
}

/// `[first, last, primary, replica ...]`
fn read_range(range: RawReply, informant: &Address) -> Option<Range> {
    let mut fields = range.elements();
    let mut slot = || usize::try_from(fields.next()?.integer()?).ok().filter(|&slot| slot < HASH_SLOTS);
    let slots = Some(slot()?..=slot()?).filter(|slots| !slots.is_empty())?;
    let primary = read_address(fields.next()?, informant)?;
    Some(Range { slots, primary, replicas: fields.filter_map(|node| read_address(node, informant)).collect() })
}

/// `[host, port, ...]`
fn read_address(node: RawReply, informant: &Address) -> Option<Address> {
    let mut fields = node.elements();
    let host = str::from_utf8(fields.next()?.text().unwrap_or_default()).ok()?;
    informant.beside(host, fields.next()?.integer()?.try_into().ok()?)
}

impl Address {
    /// One that this node has given. No host means its own, and `?` that it knows none.
    pub fn beside(&self, host: &str, port: u16) -> Option<Self> {
        (host != "?" && port != 0).then(|| Self { host: if host.is_empty() { &self.host } else { host }.into(), port })
    }
}
