//! The failover of quorum durability: most voters leave the old primary for good before one of them is promoted.

use super::context::Context;
use super::failover::RESEND_MS;
use super::{Address, Instance, Request, Upstream, Watch};
use crate::quorum::{Standing, elect};

impl Watch {
    pub(super) fn fence(
        &mut self,
        epoch: u64,
        answers: &[(Address, Standing)],
        elapsed_ms: u64,
        context: &mut Context,
    ) {
        let unanswered = || self.members().filter(|member| answers.iter().all(|(from, _)| *from != member.address));
        let may_hear_more = elapsed_ms < RESEND_MS && unanswered().any(Instance::is_reachable);
        let is_overtaken = self.members().filter_map(Instance::standing).any(|standing| standing.fence > epoch);
        let unanswered: Vec<_> = unanswered().map(|member| member.address.clone()).collect();
        match self.best_candidate(epoch, answers) {
            // With the mode off any member can be elected, so the first to answer may be far from the newest.
            Some(_) if may_hear_more && !answers.iter().all(|(_, standing)| standing.charter.is_on()) => {}
            // One that asks never to be promoted is, if no other has all the writes.
            Some((_, 0)) if may_hear_more => {}
            Some((target, _)) => {
                self.tell_at(target, context, "+selected-slave");
                return self.begin_promotion(target.clone(), true, context);
            }
            None if is_overtaken => {
                self.abort("-failover-abort-not-elected", context);
                return self.leave_to_another(context);
            }
            None if elapsed_ms > self.step_ms() => return self.abort("-failover-abort-no-good-slave", context),
            None => {}
        }
        if let Some(failover) = self.failover.as_mut().filter(|failover| context.is_due(failover.sent_ms, RESEND_MS)) {
            failover.sent_ms = Some(context.now_ms);
            let elector = context.elector();
            unanswered.iter().for_each(|to| context.send(&self.name, to, Request::Fence { epoch, elector }));
        }
    }

    /// With its priority.
    fn best_candidate<'a>(&self, epoch: u64, answers: &'a [(Address, Standing)]) -> Option<(&'a Address, u64)> {
        // A primary that has restarted empty is a majority of its own new group, and may be the first to answer.
        let group = self.newest_charter().filter(|charter| charter.is_established()).map(|charter| charter.group);
        let mut standings: Vec<_> = answers.iter().map(|(_, standing)| standing.clone()).collect();
        standings.retain(|standing| group.is_none_or(|group| standing.charter.group == group));
        let candidates = elect(&standings, epoch);
        let rank = |standing: &Standing| (standing.is_voter(), standing.position());
        let newest = rank(candidates.first()?);
        let equals = answers.iter().filter(|(_, standing)| candidates.contains(&standing) && rank(standing) == newest);
        let priority = |address| {
            let upstream = self.member(address).and_then(Instance::upstream);
            upstream.map_or(Upstream::default().priority, |upstream| upstream.priority)
        };
        let equals = equals.map(|(address, _)| (address, priority(address)));
        equals.min_by_key(|&(address, priority)| (priority == 0, priority, *address == self.primary.address))
    }
}
