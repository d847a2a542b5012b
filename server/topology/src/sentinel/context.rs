//! What all of a Sentinel's watches share: its identity, the epoch, the time, and the actions that wait to be taken.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::{Action, Address, Envelope, Event, Request, Timing};

pub struct Context {
    pub id: String,
    pub address: Address,
    pub epoch: u64,
    pub epoch_raised_ms: u64,
    pub timing: Timing,
    pub now_ms: u64,
    pub tilted_since_ms: Option<u64>,
    pub actions: Vec<Action>,
    pub is_unstored: bool,
    pub fences: bool,
    pub announces_names: bool,
    /// By name, in lower case.
    pub ips: BTreeMap<String, IpAddr>,
    pub random: fastrand::Rng,
    marks: u64,
}

impl Context {
    pub fn new(id: String, epoch: u64, address: Address, seed: u64, now_ms: u64) -> Self {
        Self {
            id,
            address,
            epoch,
            epoch_raised_ms: now_ms,
            timing: Timing::default(),
            now_ms,
            tilted_since_ms: None,
            actions: Vec::new(),
            is_unstored: true,
            fences: true,
            announces_names: false,
            ips: BTreeMap::new(),
            random: fastrand::Rng::with_seed(seed),
            marks: 0,
        }
    }

    /// After a stall every server would seem to have been silent, so the Sentinel stops acting for a while.
    pub fn advance(&mut self, now_ms: u64) {
        let has_stalled = now_ms.saturating_sub(self.now_ms) > self.timing.tilt_trigger_ms;
        self.now_ms = self.now_ms.max(now_ms);
        if has_stalled {
            self.tilted_since_ms = Some(now_ms);
            self.tell(None, "+tilt", "#tilt mode entered".to_owned());
        } else if self.tilted_since_ms.is_some_and(|since_ms| self.since(since_ms) >= self.timing.tilt_period_ms) {
            self.tilted_since_ms = None;
            self.tell(None, "-tilt", "#tilt mode exited".to_owned());
        }
    }

    pub fn since(&self, then_ms: u64) -> u64 {
        self.now_ms.saturating_sub(then_ms)
    }

    /// Whether something that was last done at `done_ms`, if ever, should be done again.
    pub fn is_due(&self, done_ms: Option<u64>, period_ms: u64) -> bool {
        done_ms.is_none_or(|done_ms| self.since(done_ms) >= period_ms.max(1))
    }

    /// Greater than any before it. Unlike the time, it tells which of two things came first.
    pub fn mark(&mut self) -> u64 {
        self.marks += 1;
        self.marks
    }

    pub fn raise_epoch(&mut self, epoch: u64) {
        if epoch > self.epoch {
            (self.epoch, self.epoch_raised_ms, self.is_unstored) = (epoch, self.now_ms, true);
            self.tell(None, "+new-epoch", epoch.to_string());
        }
    }

    pub fn new_epoch(&mut self) -> u64 {
        self.raise_epoch(self.epoch.saturating_add(1));
        self.epoch
    }

    pub fn send(&mut self, watch: &str, to: &Address, request: Request) {
        let envelope = Envelope { watch: watch.to_owned(), to: to.clone(), request, mark: self.mark() };
        self.actions.push(Action::Send(envelope));
    }

    pub fn tell(&mut self, watch: Option<&str>, name: &'static str, text: String) {
        self.actions.push(Action::Tell(Event { name, text, watch: watch.map(str::to_owned) }));
    }

    /// Two names are never the same server, since one's address may since have been given to the other.
    pub fn is_same(&self, one: &Address, other: &Address) -> bool {
        let is_at = |name: &str, ip: &str| ip.parse().is_ok_and(|ip: IpAddr| self.ip_of(name) == Some(ip));
        one.port == other.port
            && (one.host.eq_ignore_ascii_case(&other.host)
                || is_at(&one.host, &other.host)
                || is_at(&other.host, &one.host))
    }

    pub fn announced(&self, address: &Address) -> Address {
        match self.ip_of(&address.host).filter(|_| !self.announces_names) {
            Some(ip) => Address::new(ip.to_string(), address.port),
            None => address.clone(),
        }
    }

    fn ip_of(&self, host: &str) -> Option<IpAddr> {
        host.parse().ok().or_else(|| self.ips.get(&host.to_ascii_lowercase()).copied())
    }

    /// This Sentinel's name to the servers that it fences: the FNV-1a hash of its id, and never 0.
    pub fn elector(&self) -> u64 {
        let mix = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        self.id.bytes().fold(0xcbf2_9ce4_8422_2325, mix).max(1)
    }
}
