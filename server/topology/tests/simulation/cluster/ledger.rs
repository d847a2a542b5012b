//! What nodes have claimed and clients have been told, and the rules that must hold meanwhile.

use std::collections::{BTreeMap, BTreeSet};

use keelkv_topology::cluster::{Slot, Slots};

use crate::ledger::{Counts, LOST_WRITE};
use crate::network::Host;

pub const SHARED_EPOCH: &str = "two nodes have claimed a slot at one epoch";
pub const TWO_SERVERS: &str = "two nodes serve a slot";
pub const COPIED_LOSS: &str = "a replica has copied a primary that restarted with less";
pub const UNSETTLED: &str = "the cluster has not settled";

#[derive(Default)]
pub struct Ledger {
    pub violation: Option<String>,
    pub counts: Counts,
    /// Only planned changes have been made, and no node has been given up for failed. So no write may be lost.
    pub is_lossless: bool,
    /// An epoch that a node takes with no vote, for a move or by `TAKEOVER`, may be one that it has not heard another
    /// take. The protocol settles that afterwards, and a run in which it can happen holds only votes to the rule.
    pub allows_unvoted_ties: bool,
    pub elected: BTreeSet<(Host, u64)>,
    /// All that each node has claimed at each epoch.
    claims: BTreeMap<u64, BTreeMap<Host, Slots>>,
    /// Each slot's last acknowledged write.
    acknowledged: BTreeMap<Slot, u64>,
}

impl Ledger {
    pub fn fail(&mut self, violation: String) {
        self.violation.get_or_insert(violation);
    }

    pub fn note_claim(&mut self, host: Host, epoch: u64, slots: &Slots) {
        let claims = self.claims.entry(epoch).or_default();
        if claims.get(&host) == Some(slots) {
            return;
        }
        let own = claims.entry(host).or_default();
        *own = own.union(slots);
        let rivals = claims.iter().filter(|&(&other, theirs)| other != host && theirs.overlaps(slots));
        for rival in rivals.map(|(&other, _)| other).collect::<Vec<_>>() {
            if self.allows_unvoted_ties && [host, rival].iter().any(|&host| !self.elected.contains(&(host, epoch))) {
                self.counts.0.insert("runs with a tie", 1);
            } else {
                self.fail(format!("{SHARED_EPOCH}: {rival} and {host}, at {epoch}"));
            }
        }
    }

    /// A write builds on the one before it, so a slot's last write stands for its whole history.
    pub fn note_write(&mut self, host: Host, slot: Slot, before: Option<u64>, write: u64) {
        self.counts.add(if self.is_lossless { "promised writes" } else { "other writes" }, 1);
        let acknowledged = self.acknowledged.insert(slot, write);
        if self.is_lossless && acknowledged != before {
            self.fail(format!("{LOST_WRITE}: {host} has {before:?} in slot {slot}, and not {acknowledged:?}"));
        }
    }
}
