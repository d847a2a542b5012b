//! A failover that loses nothing: the primary pauses writes and hands over to a replica that has them all.

use super::context::Context;
use super::failover::Stage;
use super::{Address, Instance, Request, Watch};

/// The longest that the primary waits, with writes paused, for the replica to catch up.
const CATCH_UP_MS: u64 = 5000;
/// And then for the two to change places.
const EXCHANGE_MS: u64 = 2000;
pub const LONGEST_HANDOVER_MS: u64 = CATCH_UP_MS + EXCHANGE_MS + 1000;

impl Watch {
    /// The primary knows a replica only by the spelling in its own `INFO`.
    pub(super) fn listing_of(&self, replica: &Instance, context: &Context) -> Option<&Address> {
        self.primary.report.as_ref()?.replicas.iter().find(|listed| context.is_same(listed, &replica.address))
    }

    pub(super) fn begin_handover(&mut self, mark: u64, context: &mut Context) {
        let replica = self.best_replica(mark, true, context);
        let found = replica.and_then(|it| Some((it.address.clone(), self.listing_of(it, context)?.clone())));
        let Some((target, to)) = found else { return self.abort("-failover-abort-no-good-slave", context) };
        self.tell_at(&target, context, "+selected-slave");
        self.tell_at(&target, context, "+failover-state-wait-promotion");
        self.enter(Stage::HandingOver(target), context);
        context.send(&self.name, &self.primary.address, Request::HandOver { to, timeout_ms: self.catch_up_ms() });
    }

    fn catch_up_ms(&self) -> u64 {
        self.rules.failover_timeout_ms.min(CATCH_UP_MS)
    }

    pub(super) fn follow_handover(&mut self, target: &Address, mark: u64, elapsed_ms: u64, context: &mut Context) {
        let has_taken_over = self.member(target).is_some_and(|member| {
            member.was_promoted && member.report_after(mark).is_some_and(|report| report.upstream.is_none())
        });
        let has_given_up =
            self.primary.report_after(mark).is_some_and(|report| report.upstream.is_none() && !report.is_handing_over);
        if has_taken_over {
            self.complete(target, context);
        } else if has_given_up {
            self.abort("-failover-abort-slave-timeout", context);
        } else if self.primary.is_down() || elapsed_ms > self.catch_up_ms() + EXCHANGE_MS {
            context.send(&self.name, &self.primary.address, Request::AbortHandover);
            self.abort("-failover-abort-master-timeout", context);
        }
    }

    pub(super) fn handle_handover_refusal(&mut self, error: &str, context: &mut Context) {
        let may_force = self.failover.as_ref().is_some_and(|failover| failover.may_force == Some(true));
        if may_force && error.starts_with("ERR unknown command") {
            return self.replace_primary(0, context);
        }
        self.tell(context, "-failover-abort-refused", &format!(" #{error}"));
        self.failover = None;
    }
}
