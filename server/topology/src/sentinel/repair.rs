//! Pointing servers at the primary: all of them after a failover, and later any that strays.

use super::context::Context;
use super::{Address, Instance, Reply, Repointing, Report, Request, Watch};
use crate::quorum::Charter;

/// Between orders to one server.
const ORDER_PERIOD_MS: u64 = 1000;
/// In this many periods of hellos, a newer primary would have been heard of.
const HELLO_PERIODS: u64 = 4;

impl Watch {
    pub(super) fn order_to_follow(&mut self, address: &Address, context: &mut Context) {
        let (primary, is_repointing) = (context.announced(&self.primary.address), self.failover.is_some());
        let Some(replica) = self.replicas.iter_mut().find(|replica| replica.address == *address) else { return };
        (replica.ordered_ms, replica.asked_ms) = (Some(context.now_ms), None);
        replica.repointing = is_repointing.then_some(Repointing::Sent);
        // One that is stuck in a handover to some other server takes no order.
        let is_stuck = replica.report_after(self.chosen_mark).is_some_and(|report| {
            report.is_handing_over && report.upstream.as_ref().is_none_or(|it| !context.is_same(&it.address, &primary))
        });
        if is_stuck {
            context.send(&self.name, address, Request::AbortHandover);
        }
        context.send(&self.name, address, Request::Follow(primary));
        if is_repointing {
            self.tell_at(address, context, "+slave-reconf-sent");
        }
    }

    pub(super) fn handle_follow_reply(&mut self, from: &Address, reply: &Reply, context: &mut Context) {
        let Some(replica) = self.replicas.iter_mut().find(|replica| replica.address == *from) else { return };
        // An old primary may refuse only because the handover that makes it a replica is still ending.
        let is_following = replica.upstream().is_some_and(|it| context.is_same(&it.address, &self.primary.address));
        let has_handed_over = is_following || matches!(reply, Reply::Refused(error) if error.contains("failing over"));
        if *reply == Reply::Done || (has_handed_over && *reply != Reply::Lost) {
            context.send(&self.name, from, Request::DropClients);
            context.send(&self.name, from, Request::RewriteConfig);
        } else if *reply == Reply::Lost {
            (replica.repointing, replica.ordered_ms) = (None, None);
        } else {
            replica.repointing = None;
        }
    }

    /// The last stage of a failover.
    pub(super) fn repoint(&mut self, elapsed_ms: u64, context: &mut Context) {
        if self.primary.is_down() || self.successor(context).is_some() {
            return self.end_failover(context);
        }
        (0..self.replicas.len()).for_each(|position| self.note_progress(position, context));
        let is_late = elapsed_ms > self.rules.failover_timeout_ms;
        let is_moving = |it: &&Instance| !it.is_down() && it.repointing.is_some_and(|state| state != Repointing::Done);
        // No write commits until the voters follow.
        let limit = if is_late || self.has_quorum_durability() { u64::MAX } else { self.rules.parallel_syncs };
        let mut room = limit.saturating_sub(self.replicas.iter().filter(is_moving).count() as u64);
        for position in 0..self.replicas.len() {
            let replica = &self.replicas[position];
            let is_due = replica.repointing.is_none() && context.is_due(replica.ordered_ms, ORDER_PERIOD_MS);
            if is_due && replica.is_reachable() && (room > 0 || replica.upstream().is_none()) {
                room = room.saturating_sub(1);
                self.order_to_follow(&replica.address.clone(), context);
            }
        }
        if is_late {
            self.tell(context, "+failover-end-for-timeout", "");
        }
        if is_late || self.replicas.iter().all(|it| it.is_down() || it.repointing == Some(Repointing::Done)) {
            self.end_failover(context);
        }
    }

    fn end_failover(&mut self, context: &mut Context) {
        self.tell(context, "+failover-end", "");
        self.failover = None;
        self.replicas.iter_mut().for_each(|replica| replica.repointing = None);
    }

    fn note_progress(&mut self, position: usize, context: &mut Context) {
        let replica = &self.replicas[position];
        let upstream = self.report_of(replica).and_then(|report| report.upstream.as_ref());
        let upstream = upstream.filter(|upstream| context.is_same(&upstream.address, &self.primary.address));
        let is_overdue = context.is_due(replica.ordered_ms, context.timing.repoint_timeout_ms);
        let (state, event) = match (replica.repointing, upstream) {
            (Some(Repointing::Sent), Some(_)) => (Repointing::Syncing, "+slave-reconf-inprog"),
            (Some(Repointing::Sent), None) if is_overdue => (Repointing::Done, "-slave-reconf-sent-timeout"),
            (Some(Repointing::Syncing), Some(it)) if it.is_linked => (Repointing::Done, "+slave-reconf-done"),
            _ => return,
        };
        self.tell_of(replica, context, event, "");
        self.replicas[position].repointing = Some(state);
    }

    pub(super) fn repair(&mut self, context: &mut Context) {
        if self.failover.is_some() || !self.primary.is_reachable() {
            return;
        }
        let strays = self.witnesses().filter(|(replica, report)| self.should_repair(replica, report, context));
        let strays: Vec<_> =
            strays.map(|(replica, report)| (replica.address.clone(), report.upstream.is_none())).collect();
        for (address, is_primary) in strays {
            self.tell_at(&address, context, if is_primary { "+convert-to-slave" } else { "+fix-slave-config" });
            self.order_to_follow(&address, context);
        }
    }

    fn should_repair(&self, replica: &Instance, report: &Report, context: &Context) -> bool {
        let follows = report.upstream.as_ref().is_some_and(|it| context.is_same(&it.address, &self.primary.address));
        if follows || replica.run_id == self.primary.run_id || !context.is_due(replica.ordered_ms, ORDER_PERIOD_MS) {
            return false;
        }
        // A primary that hands over stops being one first, so it must have been asked since the stray was seen.
        let own = self.primary.report_after(replica.role_mark.max(self.chosen_mark));
        let Some(own) = own.filter(|own| own.upstream.is_none() && !own.is_handing_over) else { return false };
        if let Some(own) = own.standing.as_ref().filter(|own| own.charter.is_on()) {
            let standing = report.standing.as_ref().filter(|standing| standing.charter.group == own.charter.group);
            let is_ahead = standing.is_some_and(|it| it.fence > own.charter.epoch || self.is_rightful_leader(it));
            // Until a group is established, a stray's own writes give it no claim.
            let is_forming = own.is_leading && !self.newest_charter().is_some_and(Charter::is_established);
            return (is_forming || self.is_rightful_leader(own)) && !is_ahead;
        }
        // Another Sentinel may be moving replicas a few at a time.
        let stray_ms = context.since(replica.role_since_ms);
        let is_unattended =
            report.upstream.is_none() || replica.was_absent || stray_ms > self.rules.failover_timeout_ms;
        let is_leading =
            report.standing.as_ref().is_some_and(|it| it.charter.is_established() && self.is_rightful_leader(it));
        is_unattended && !is_leading && self.is_view_current(replica, context)
    }

    /// Whether no other Sentinel can have made `stray` what it is, without this one having heard.
    fn is_view_current(&self, stray: &Instance, context: &Context) -> bool {
        let hearing_ms = HELLO_PERIODS * context.timing.publish_period_ms;
        // Any leader has the votes of a majority, whose hellos then carry its epoch.
        let has_no_election = context.epoch == self.config_epoch || context.since(context.epoch_raised_ms) > hearing_ms;
        let agreeing = 1 + self.peers.iter().filter(|peer| peer.agreed_mark > stray.role_mark).count();
        // One that has only just started has not met the others yet.
        let is_confirmed = agreeing >= self.majority().max(self.rules.quorum as usize);
        let is_just_chosen =
            self.chosen_ms.is_some_and(|at_ms| context.since(at_ms) < context.timing.publish_period_ms);
        (has_no_election && (is_confirmed || (is_just_chosen && !stray.was_promoted)))
            || context.since(stray.role_since_ms) > hearing_ms
    }
}
