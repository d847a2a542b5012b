//! One primary, with its replicas and the other Sentinels that watch it.

use std::iter;

use super::context::Context;
use super::failover::Failover;
use super::{Action, Address, Instance, Kind, Report, Rules, WatchRecord};

/// How long servers are asked often for, after anything has changed.
const ALERT_MS: u64 = 3000;

pub struct Watch {
    pub name: String,
    pub rules: Rules,
    pub primary: Instance,
    pub replicas: Vec<Instance>,
    pub peers: Vec<Instance>,
    pub config_epoch: u64,
    /// Since when enough Sentinels have found the primary down.
    pub agreed_down_since_ms: Option<u64>,
    pub(super) vote_epoch: u64,
    /// Forgotten in a restart.
    pub(super) voted_for: Option<String>,
    pub(super) failover: Option<Failover>,
    /// It stands for no election before this.
    pub(super) holds_until_ms: u64,
    /// When it will stand, now that there is a reason to.
    pub(super) stands_at_ms: Option<u64>,
    /// Elections since the primary was last well.
    pub(super) attempts: u32,
    /// Whatever was asked before the primary was chosen may describe the time before.
    pub(super) chosen_mark: u64,
    pub(super) chosen_ms: Option<u64>,
    pub(super) alert_until_ms: u64,
    /// Since when a replica has been fenced with a later epoch than the primary's.
    pub(super) outfenced_since_ms: Option<u64>,
}

impl Watch {
    pub(super) fn new(record: WatchRecord, context: &mut Context) -> Self {
        let now_ms = context.now_ms;
        let member = |kind, address: Address| Instance {
            is_in_quorum: record.quorum_members.contains(&address),
            ..Instance::new(kind, address, now_ms)
        };
        let peer = |(address, run_id)| Instance { run_id, ..Instance::new(Kind::Peer, address, now_ms) };
        context.is_unstored = true;
        context.raise_epoch(record.config_epoch.max(record.vote_epoch));
        let mut watch = Self {
            name: record.name,
            rules: record.rules,
            primary: member(Kind::Primary, record.primary),
            replicas: record.replicas.into_iter().map(|address| member(Kind::Replica, address)).collect(),
            peers: record.peers.into_iter().filter(|(_, id)| *id != context.id).map(peer).collect(),
            config_epoch: record.config_epoch,
            agreed_down_since_ms: None,
            vote_epoch: record.vote_epoch,
            voted_for: None,
            failover: None,
            holds_until_ms: 0,
            stands_at_ms: None,
            attempts: 0,
            chosen_mark: context.mark(),
            chosen_ms: None,
            alert_until_ms: now_ms + ALERT_MS,
            outfenced_since_ms: None,
        };
        watch.merge_aliases(context);
        watch
    }

    pub(super) fn record(&self) -> WatchRecord {
        let address = |instance: &Instance| instance.address.clone();
        WatchRecord {
            name: self.name.clone(),
            primary: address(&self.primary),
            rules: self.rules,
            config_epoch: self.config_epoch,
            vote_epoch: self.vote_epoch,
            replicas: self.replicas.iter().map(address).collect(),
            peers: self.peers.iter().map(|peer| (address(peer), peer.run_id.clone())).collect(),
            quorum_members: self.members().filter(|member| member.is_in_quorum).map(address).collect(),
        }
    }

    /// Does whatever is due. It runs after every input, so nothing waits for a tick.
    pub(super) fn review(&mut self, context: &mut Context) {
        if context.tilted_since_ms.is_none() {
            self.judge_health(context);
            self.adopt_elected_primary(context);
            self.consider_standing(context);
            self.advance_failover(context);
            self.repair(context);
        }
        self.probe(context);
    }

    pub(super) fn tick_period_ms(&self) -> u64 {
        let idle_ms = if self.stands_at_ms.is_some() { 5 } else { self.rules.down_after_ms.clamp(200, 2000) / 20 };
        self.failover.as_ref().map_or(idle_ms, Failover::poll_period_ms)
    }

    /// The primary, then the replicas.
    pub fn members(&self) -> impl Iterator<Item = &Instance> {
        iter::once(&self.primary).chain(&self.replicas)
    }

    pub fn instances(&self) -> impl Iterator<Item = &Instance> {
        self.members().chain(&self.peers)
    }

    pub(super) fn instances_mut(&mut self) -> impl Iterator<Item = &mut Instance> {
        iter::once(&mut self.primary).chain(&mut self.replicas).chain(&mut self.peers)
    }

    pub(super) fn instance_mut(&mut self, address: &Address) -> Option<&mut Instance> {
        self.instances_mut().find(|instance| instance.address == *address)
    }

    pub(super) fn member(&self, address: &Address) -> Option<&Instance> {
        self.members().find(|member| member.address == *address)
    }

    /// A member's report, unless that is from before the primary was chosen.
    pub(super) fn report_of<'a>(&self, member: &'a Instance) -> Option<&'a Report> {
        member.report_after(self.chosen_mark)
    }

    /// The replicas that can be reached, each with its report.
    pub(super) fn witnesses(&self) -> impl Iterator<Item = (&Instance, &Report)> {
        let reachable = self.replicas.iter().filter(|replica| replica.is_reachable());
        reachable.filter_map(|replica| Some((replica, self.report_of(replica)?)))
    }

    /// Whether a failover must fence. A replica that is down may have missed the mode being turned off.
    pub fn has_quorum_durability(&self) -> bool {
        self.primary.is_in_quorum || self.replicas.iter().any(|replica| replica.is_in_quorum && !replica.is_down())
    }

    /// Of all the Sentinels, this one included.
    pub fn majority(&self) -> usize {
        self.peers.len().div_ceil(2) + 1
    }

    /// Asks every server now, and often for a while.
    pub(super) fn alert(&mut self, context: &Context) {
        self.alert_until_ms = context.now_ms + ALERT_MS;
        self.instances_mut().for_each(|instance| instance.asked_ms = None);
    }

    /// Makes `address` the primary, which it may be already, and tells everyone.
    pub(super) fn install(&mut self, address: &Address, epoch: u64, is_leader: bool, context: &mut Context) {
        if !context.is_same(&self.primary.address, address) {
            let known = self.replicas.iter().position(|replica| context.is_same(&replica.address, address));
            let new = known.map(|position| self.replicas.remove(position));
            let new = new.unwrap_or_else(|| Instance::new(Kind::Primary, address.clone(), context.now_ms));
            let old = std::mem::replace(&mut self.primary, Instance { kind: Kind::Primary, ..new });
            let (from, to) = (context.announced(&old.address), context.announced(address));
            let text = format!("{} {} {} {} {}", self.name, from.host, from.port, to.host, to.port);
            context.tell(Some(&self.name), "+switch-master", text);
            context.actions.push(Action::Redirect { watch: self.name.clone(), is_leader, from, to });
            self.tell_of(&Instance::new(Kind::Replica, old.address.clone(), 0), context, "+slave", "");
            self.replicas.insert(0, Instance { kind: Kind::Replica, ..old });
        }
        (self.config_epoch, self.chosen_mark, self.chosen_ms) = (epoch, context.mark(), Some(context.now_ms));
        (self.failover, self.holds_until_ms, self.stands_at_ms, self.attempts) = (None, 0, None, 0);
        (self.agreed_down_since_ms, self.outfenced_since_ms, context.is_unstored) = (None, None, true);
        // Whoever chose it has reached it.
        (self.primary.silent_since_ms, self.primary.rebooted_ms) = (None, None);
        for instance in self.instances_mut() {
            (instance.was_promoted, instance.was_absent, instance.opinion.is_down) = (false, false, false);
            (instance.greeted_ms, instance.ordered_ms, instance.repointing) = (None, None, None);
            instance.role_since_ms = context.now_ms;
        }
        self.judge_health(context);
        self.alert(context);
    }

    /// An event about the primary.
    pub(super) fn tell(&self, context: &mut Context, name: &'static str, detail: &str) {
        self.tell_of(&self.primary, context, name, detail);
    }

    pub(super) fn tell_of(&self, instance: &Instance, context: &mut Context, name: &'static str, detail: &str) {
        let (own, primary) = (context.announced(&instance.address), context.announced(&self.primary.address));
        let primary = format!("{} {} {}", self.name, primary.host, primary.port);
        let text = match instance.kind {
            Kind::Primary => format!("master {primary}{detail}"),
            Kind::Replica => format!("slave {own} {} {} @ {primary}{detail}", own.host, own.port),
            Kind::Peer => format!("sentinel {} {} {} @ {primary}{detail}", instance.run_id, own.host, own.port),
        };
        context.tell(Some(&self.name), name, text);
    }

    pub(super) fn tell_at(&self, address: &Address, context: &mut Context, name: &'static str) {
        self.instances()
            .find(|known| known.address == *address)
            .inspect(|known| self.tell_of(known, context, name, ""));
    }
}
