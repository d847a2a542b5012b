//! Holding writes until a replica has them all: to change places with it, or to shut down.

use std::fmt::Display;
use std::mem;
use std::time::{Duration, Instant};

use keelkv_commands::admin::{HandoverFailure, HandoverWitness};
use keelkv_commands::{Link, Recipient, Resumption, Shutdown};
use keelkv_topology::cluster::Outage;
use keelkv_topology::quorum::Standing;

use super::replicas::Replica;
use crate::event_loop::EventLoop;
use crate::host::Node;

/// For the successor to answer, once it has every write.
const ANSWER_TIME: Duration = Duration::from_secs(10);

pub struct Handover {
    target: Option<(String, u16)>,
    is_forced: bool,
    deadline: Instant,
    pub step: Step,
    began_at: Instant,
    pub witness: Option<HandoverWitness>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Step {
    CatchingUp,
    /// This server is the successor's replica now.
    Reaching,
    /// It has been told to take over, and may have.
    Asked,
}

pub struct Stopping {
    how: Shutdown,
    deadline: Instant,
    pub clients: Vec<Recipient>,
}

impl Node {
    pub fn pause_reason(&self) -> Option<&'static str> {
        // A primary that is cut off refuses writes, so that none waits for as long as that lasts.
        let machine = self.cluster.as_ref().map(|cluster| &cluster.machine);
        let is_yielding =
            machine.is_some_and(|machine| machine.is_pausing() && machine.outage() != Some(Outage::Minority));
        let reason = (is_yielding || self.replication.handover.is_some()).then_some("failover_in_progress");
        reason.or(self.replication.stopping.as_ref().map(|_| "shutdown_in_progress"))
    }

    pub(super) fn order_handover(&mut self, order: keelkv_commands::Handover) -> Result<(), &'static str> {
        let keelkv_commands::Handover { target, timeout_ms, is_forced } = order;
        let replication = &self.replication;
        let named = target.as_ref().map(|target| replication.replicas.iter().find(|replica| replica.is_at(target)));
        match named {
            _ if replication.handover.is_some() => Err("FAILOVER already in progress."),
            _ if replication.is_replica() => Err("FAILOVER is not valid when server is a replica."),
            _ if replication.replicas.is_empty() => Err("FAILOVER requires connected replicas."),
            _ if is_forced && (timeout_ms.is_none() || target.is_none()) => {
                Err("FAILOVER with force option requires both a timeout and target HOST and IP.")
            }
            _ if is_forced && replication.quorum.is_on() => Err("FAILOVER cannot be forced under quorum durability."),
            _ if replication.quorum.is_deposed() => Err("FAILOVER is not valid when this member has not been elected."),
            Some(None) => Err("FAILOVER target HOST and PORT is not a replica."),
            Some(Some(replica)) if !replica.is_online() => Err("FAILOVER target replica is not online."),
            Some(Some(replica)) if !self.may_succeed(replica) => Err("FAILOVER target replica is not a voter."),
            _ => Ok(()),
        }?;
        // Writes are never held for ever.
        let timeout =
            timeout_ms.map_or(self.replication_timeout(), Duration::from_millis).min(Duration::from_secs(86_400));
        let (began_at, deadline) = (self.clock.turn, self.clock.turn + timeout);
        self.replication.handover =
            Some(Handover { target, is_forced, deadline, step: Step::CatchingUp, began_at, witness: None });
        self.log.notice("FAILOVER requested: writes wait until a replica has them all");
        self.hurry_replicas();
        Ok(())
    }

    fn hurry_replicas(&mut self) {
        (self.replication.wants_acknowledgements, self.storage.is_due) = (true, true);
    }

    fn may_succeed(&self, replica: &Replica) -> bool {
        let charter = self.replication.quorum.member.charter();
        let is_voter = replica.member.is_some_and(|member| charter.voters.contains(&member));
        replica.is_online() && replica.wishes.port != 0 && (is_voter || !charter.is_on())
    }

    pub(super) fn advance_handover(&mut self) {
        let Some(Handover { target, is_forced, deadline, step, .. }) = &self.replication.handover else { return };
        let (is_late, end) = (self.clock.turn >= *deadline, self.effects.stream.offset());
        let is_ready = |replica: &&Replica| {
            let is_wanted = target.as_ref().map_or(self.may_succeed(replica), |target| replica.is_at(target));
            is_wanted && replica.applied_offset == end && self.committed_offset() >= self.effects.changed_offset
        };
        let ready =
            self.replication.replicas.iter().find(is_ready).filter(|_| !self.replication.wants_acknowledgements);
        let successor = ready.map(|replica| (replica.host.clone(), replica.wishes.port));
        match (step, successor.or(target.clone().filter(|_| is_late && *is_forced))) {
            (Step::CatchingUp, _) if self.replication.quorum.is_deposed() => {
                self.give_up_handover("this member no longer leads")
            }
            (Step::CatchingUp, Some((host, port))) => {
                if is_late && *is_forced {
                    self.log
                        .warning(format_args!("FAILOVER to {host}:{port} is forced: time out exceeded, failing over."));
                }
                if let Some(handover) = &mut self.replication.handover {
                    (handover.target, handover.is_forced) = (Some((host.clone(), port)), false);
                    (handover.deadline, handover.step) = (self.clock.turn + ANSWER_TIME, Step::Reaching);
                }
                self.become_replica(host, port, true);
                _ = self.storage.waker().wake();
            }
            (Step::CatchingUp, None) if is_late => self.give_up_handover("Replica never caught up before timeout"),
            _ if is_late => self.give_up_handover("the successor has not answered"),
            _ => {}
        }
    }

    /// Returns whether the `PSYNC` that is about to be sent is to hand over.
    pub(super) fn note_asking_successor(&mut self) -> bool {
        let handover = self.replication.handover.as_mut().filter(|handover| handover.step == Step::Reaching);
        handover.map(|handover| handover.step = Step::Asked).is_some()
    }

    pub(super) fn note_successor_failed(&mut self, has_refused: bool, cause: impl Display) {
        let Some(handover) = &mut self.replication.handover else { return };
        if has_refused {
            handover.step = Step::Reaching;
            return self.give_up_handover(format_args!("Failover target rejected psync request: {cause}"));
        }
        self.give_up_handover(cause);
    }

    pub(super) fn give_up_handover(&mut self, cause: impl Display) {
        let Some(step) = self.drop_handover(cause) else { return };
        self.storage.is_due = true;
        let (standing, now_ms) = (self.standing(), self.uptime_ms());
        let quorum = &mut self.replication.quorum;
        match step {
            Step::CatchingUp => {}
            // If it has taken over, two would lead one epoch. Following it, or an election, settles that.
            Step::Asked if quorum.is_on() => self.release_blocked_clients(),
            _ => {
                _ = quorum.member.take_over(&standing, standing.offset, now_ms);
                self.become_primary();
            }
        }
    }

    /// Leaves this server's role as it is. Returns how far the handover had come.
    pub(super) fn drop_handover(&mut self, cause: impl Display) -> Option<Step> {
        let Handover { target, step, began_at, witness, .. } = self.replication.handover.take()?;
        self.log.warning(format_args!("FAILOVER aborted: {cause}"));
        self.report_handover(began_at, target.as_ref(), false);
        if let Some(witness) = witness {
            witness(Err(HandoverFailure { cause: cause.to_string(), is_in_doubt: step == Step::Asked }));
        }
        Some(step)
    }

    pub(super) fn end_handover(&mut self) {
        let Some(Handover { target, began_at, witness, .. }) = self.replication.handover.take() else { return };
        self.log.notice("FAILOVER has ended, and this server is a replica");
        self.release_blocked_clients();
        self.report_handover(began_at, target.as_ref(), true);
        if let Some((witness, successor)) = witness.zip(target) {
            self.dismiss_clients();
            witness(Ok(successor));
        }
    }

    /// Each is closed once it has the replies that it is owed. It then looks for the primary again.
    fn dismiss_clients(&mut self) {
        let mut dismissed = Vec::new();
        for (key, client) in &mut self.clients.all {
            if let Some(conversation) = client.conversation.as_mut().filter(|own| own.session.link == Link::Client) {
                conversation.session.is_closing = true;
                dismissed.push(key);
            }
        }
        dismissed.into_iter().for_each(|key| self.clients.queue_to_write(key));
    }

    /// The successor's part.
    pub(super) fn take_over(&mut self, resumption: &Resumption, from: Option<&Standing>) -> Result<(), String> {
        self.refuse_in_cluster("PSYNC FAILOVER not allowed in cluster mode.")?;
        if resumption.id != self.replication.history.id.to_string().as_bytes() {
            return Err("ERR PSYNC FAILOVER replid must match my replid.".to_owned());
        }
        let (offset, now_ms, is_replica) =
            (self.effects.stream.offset(), self.uptime_ms(), self.replication.is_replica());
        let quorum = &mut self.replication.quorum;
        if quorum.is_on() {
            let taken = quorum.member.take_over(from.unwrap_or(&Standing::default()), offset, now_ms);
            taken.map_err(|objection| format!("ERR Cannot take over: {objection}"))?;
        }
        if is_replica {
            self.log.notice("The primary has asked this replica to take its place");
            self.become_primary();
        }
        Ok(())
    }

    fn lagging_replicas(&self) -> impl Iterator<Item = &Replica> {
        let (replicas, end) = (self.replication.replicas.iter(), self.effects.stream.offset());
        replicas.filter(move |replica| !replica.is_mute && replica.is_online() && replica.applied_offset < end)
    }

    pub(super) fn has_lagging_replica(&self) -> bool {
        self.lagging_replicas().next().is_some()
    }

    /// For a shutdown.
    pub fn log_replicas_left_behind(&self) {
        let (replicas, end) = (&self.replication.replicas, self.effects.stream.offset());
        for replica in self.lagging_replicas() {
            let lacked_bytes = end - replica.applied_offset;
            self.log.warning(format_args!("Lagging replica {} may lack {lacked_bytes} bytes", replica.name()));
        }
        if !replicas.is_empty() {
            let current =
                replicas.iter().filter(|replica| replica.is_online() && replica.applied_offset == end).count();
            self.log.notice(format_args!("{current} of {} replicas are in sync", replicas.len()));
        }
    }

    /// How much longer a shutdown may wait for replicas.
    pub(super) fn stopping_time_left(&self) -> Option<Duration> {
        self.replication.stopping.as_ref().map(|stopping| stopping.deadline.saturating_duration_since(self.clock.turn))
    }

    pub fn begin_stopping(&mut self, how: Shutdown, client: Option<Recipient>) {
        let deadline = self.clock.turn + Duration::from_secs(self.config.shutdown_timeout.into());
        let stopping = self.replication.stopping.get_or_insert(Stopping { how, deadline, clients: Vec::new() });
        stopping.how = how;
        stopping.clients.extend(client);
        self.log.notice("Waiting for replicas before shutting down");
        self.hurry_replicas();
    }

    /// Returns whether a shutdown was waiting.
    pub(super) fn end_stopping(&mut self) -> bool {
        let Some(Stopping { clients, .. }) = self.replication.stopping.take() else { return false };
        clients
            .into_iter()
            .for_each(|client| self.storage.answer(client, Err("Errors trying to SHUTDOWN. Check logs.".to_owned())));
        self.storage.is_due = true;
        true
    }
}

impl Replica {
    fn is_at(&self, (host, port): &(String, u16)) -> bool {
        self.wishes.port == *port && self.host.eq_ignore_ascii_case(host)
    }
}

impl EventLoop {
    pub(super) fn advance_shutdown(&mut self) {
        let node = &mut self.node;
        let Some(Stopping { how, deadline, .. }) = node.replication.stopping else { return };
        if node.is_shutting_down || (node.has_lagging_replica() && node.clock.turn < deadline) {
            return;
        }
        if node.try_to_shut_down(&mut self.engine.keyspace, how) {
            mem::take(&mut node.replication.stopping);
        } else {
            node.log.warning("Errors trying to shut down the server. Check the logs for more information");
            node.end_stopping();
        }
    }
}
