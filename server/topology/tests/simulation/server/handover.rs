//! `FAILOVER`: changing places with a replica that has every write.

use keelkv_topology::history::ReplicationId;
use keelkv_topology::quorum::Standing;

use super::Server;
use super::quorum::uptime_ms;
use crate::network::Host;
use crate::world::Outside;

const ANSWER_MS: u64 = 10_000;

#[derive(Clone, Copy)]
pub struct Handover {
    target: Host,
    deadline_ms: u64,
    step: Step,
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    CatchingUp,
    Reaching,
    Asked,
}

impl Server {
    pub(super) fn order_handover(&mut self, target: Host, timeout_ms: u64, outside: &Outside) -> Result<(), &str> {
        let charter = self.member.charter();
        let replica = self.replicas.iter().find(|replica| replica.host == target);
        let may_succeed =
            replica.is_some_and(|it| it.is_online && (!charter.is_on() || charter.voters.contains(&it.member)));
        if self.is_paused() || !self.writes_stream() || !may_succeed {
            return Err("ERR FAILOVER is not possible");
        }
        self.handover = Some(Handover { target, deadline_ms: outside.now_ms() + timeout_ms, step: Step::CatchingUp });
        self.wants_acknowledgements = true;
        Ok(())
    }

    pub(super) fn advance_handover(&mut self, outside: &mut Outside) {
        let Some(Handover { target, deadline_ms, step }) = self.handover else { return };
        let is_ready = self.replicas.iter().any(|it| it.host == target && it.applied_offset == self.offset())
            && self.committed_offset() >= self.changed_offset
            && !self.wants_acknowledgements;
        match step {
            Step::CatchingUp if self.is_deposed() => self.give_up_handover(outside),
            Step::CatchingUp if is_ready => {
                self.handover =
                    Some(Handover { target, deadline_ms: outside.now_ms() + ANSWER_MS, step: Step::Reaching });
                self.become_replica(target, true, outside);
                self.tend_upstream(outside);
            }
            _ if outside.now_ms() >= deadline_ms => self.give_up_handover(outside),
            _ => {}
        }
    }

    pub(super) fn note_asking_successor(&mut self) -> bool {
        let handover = self.handover.as_mut().filter(|handover| handover.step == Step::Reaching);
        handover.map(|handover| handover.step = Step::Asked).is_some()
    }

    pub(super) fn note_successor_failed(&mut self, has_refused: bool, outside: &mut Outside) {
        if let Some(handover) = self.handover.as_mut().filter(|_| has_refused) {
            handover.step = Step::Reaching;
        }
        self.give_up_handover(outside);
    }

    pub(super) fn give_up_handover(&mut self, outside: &mut Outside) {
        let Some(Handover { step, .. }) = self.handover.take() else { return };
        outside.note(self.host, format_args!("gives up its handover"));
        outside.count("handovers given up");
        match step {
            Step::CatchingUp => {}
            Step::Asked if self.is_on() => {}
            _ => {
                _ = self.member.take_over(&self.standing(), self.offset(), uptime_ms(outside));
                self.become_primary(outside);
            }
        }
    }

    /// The successor's part. Returns whether it has taken over.
    pub(super) fn take_over(
        &mut self,
        from: Host,
        place: Option<(ReplicationId, u64)>,
        standing: &Standing,
        outside: &mut Outside,
    ) -> bool {
        if place.is_none_or(|(id, _)| id != self.history.id)
            || (self.is_on() && self.member.take_over(standing, self.offset(), uptime_ms(outside)).is_err())
        {
            return false;
        }
        outside.count("handovers");
        outside.ledger.note_handover(from, self.host, self.member.charter());
        outside.ledger.note_promotion(self.host, self.member.charter(), &self.data);
        if self.is_replica() {
            self.become_primary(outside);
        }
        true
    }
}
