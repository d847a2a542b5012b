//! What clients have been told, and the rules that must hold whatever fails.

use std::collections::{BTreeMap, BTreeSet};

use keelkv_topology::quorum::{Charter, MemberId, Standing};

use crate::network::Host;

pub const LOST_WRITE: &str = "an acknowledged write is lost";

/// A write that a client has seen.
#[derive(Clone, Copy, Debug)]
pub struct Promise {
    pub write: u64,
    pub offset: u64,
    /// The group and the epoch, under quorum durability.
    pub term: Option<(u64, u64)>,
}

impl Promise {
    fn is_kept_in(&self, data: &[u64]) -> bool {
        data.get(self.offset as usize - 1) == Some(&self.write)
    }
}

#[derive(Default)]
pub struct Ledger {
    pub violation: Option<String>,
    pub counts: Counts,
    promises: BTreeMap<u64, Promise>,
    /// Each primary's group and epoch, and the data that it began with.
    promotions: Vec<(Host, (u64, u64), Vec<u64>)>,
    /// Who may commit in each epoch of each group.
    leaders: BTreeMap<(u64, u64), Host>,
    /// Those in which a person has given up the promise, by turning the mode off or by forcing a recovery.
    released_groups: BTreeSet<u64>,
    /// The last write of each part of the stream that a member has said it holds.
    claims: BTreeMap<MemberId, Vec<u64>>,
    /// The established group that each server has known since it last lost its disk.
    pub known_groups: BTreeMap<Host, u64>,
    established_groups: BTreeSet<u64>,
    /// Three servers that knew of no group have formed a second, which nothing can tell from a first.
    pub has_second_bootstrap: bool,
}

/// How often each thing has happened, by name.
#[derive(Debug, Default)]
pub struct Counts(pub BTreeMap<&'static str, u64>);

impl Counts {
    pub fn add(&mut self, name: &'static str, count: u64) {
        *self.0.entry(name).or_default() += count;
    }

    pub fn of(&self, name: &str) -> u64 {
        self.0.get(name).copied().unwrap_or(0)
    }
}

impl Ledger {
    pub fn fail(&mut self, violation: String) {
        self.violation.get_or_insert(violation);
    }

    pub fn promise(&mut self, write: u64, offset: u64, charter: &Charter) {
        let term = charter.is_on().then_some((charter.group, charter.epoch));
        self.promises.entry(write).or_insert(Promise { write, offset, term });
    }

    pub fn release(&mut self, group: u64) {
        self.released_groups.insert(group);
    }

    pub fn is_released(&self, group: u64) -> bool {
        self.released_groups.contains(&group)
    }

    /// `voters` are the hosts of the three that establish `group`.
    pub fn note_establishment(&mut self, group: u64, voters: &[Host]) {
        let is_rival = |known: &u64| *known != group && !self.is_released(*known);
        let is_known = voters.iter().filter_map(|host| self.known_groups.get(host)).any(is_rival);
        self.has_second_bootstrap |= self.established_groups.iter().any(is_rival) && !is_known;
        self.established_groups.insert(group);
    }

    pub fn note_claim(&mut self, member: MemberId, held: &[u64]) {
        self.claims.entry(member).or_default().extend(held.iter().rfind(|&&write| write != 0));
    }

    /// A member that says it is intact has every acknowledged write that it has said it holds.
    pub fn note_restart(&mut self, host: Host, standing: &Standing, data: &[u64]) {
        let group = standing.charter.group;
        let claims = self.claims.get(&standing.member).into_iter().flatten();
        let mut promises = claims.filter_map(|write| self.promises.get(write));
        let lost = promises.find(|it| it.term.is_some_and(|term| term.0 == group) && !it.is_kept_in(data));
        if let Some(lost) = lost.filter(|_| standing.is_intact && !self.is_released(group)) {
            self.fail(format!("server {host} says that it is intact, and lacks {lost:x?}"));
        }
    }

    pub fn note_commit(&mut self, host: Host, charter: &Charter) {
        let leader = *self.leaders.entry((charter.group, charter.epoch)).or_insert(host);
        if leader != host {
            self.fail(format!("servers {leader} and {host} both commit in epoch {}", charter.epoch));
        }
    }

    pub fn note_handover(&mut self, from: Host, to: Host, charter: &Charter) {
        self.leaders.entry((charter.group, charter.epoch)).and_modify(|leader| {
            if *leader == from {
                *leader = to;
            }
        });
        self.leaders.entry((charter.group, charter.epoch)).or_insert(to);
    }

    pub fn note_promotion(&mut self, host: Host, charter: &Charter, data: &[u64]) {
        let (group, epoch) = (charter.group, charter.epoch);
        if charter.is_on() {
            self.demand(host, data, |term| term.is_some_and(|term| term.0 == group && term.1 <= epoch));
            self.promotions.push((host, (group, epoch), data.to_vec()));
        }
    }

    /// A primary may acknowledge a write after its successor has been promoted, so each promotion is judged again.
    pub fn audit_promotions(&mut self) {
        for (host, (group, epoch), data) in std::mem::take(&mut self.promotions) {
            self.demand(host, &data, |term| term.is_some_and(|term| term.0 == group && term.1 < epoch));
        }
    }

    /// `data` must have each write whose term `is_owed`.
    pub fn demand(&mut self, host: Host, data: &[u64], is_owed: impl Fn(Option<(u64, u64)>) -> bool) {
        let is_released = |promise: &Promise| promise.term.is_some_and(|term| self.released_groups.contains(&term.0));
        let mut promises = self.promises.values();
        if let Some(lost) = promises.find(|it| !it.is_kept_in(data) && is_owed(it.term) && !is_released(it)) {
            self.fail(format!("{LOST_WRITE}: server {host} lacks {lost:x?}"));
        }
    }
}
