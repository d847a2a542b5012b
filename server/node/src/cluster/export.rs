//! The source's end of an atomic move.
//!
//! It sends the target a snapshot of the slots as commands, so that a large key arrives in small pieces, and then the
//! writes made since. Once the target and its replicas are close behind, it holds the slots' requests, lets them catch
//! up, and offers the slots. Until that offer is taken, any failure leaves the source as their owner.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{io, mem};

use keelkv_commands::{Effects, Journal, MoveFacts, MoveState};
use keelkv_config::Config;
use keelkv_topology::cluster::{Cluster, Node, Slots};
use mio::{Registry, Token};

use super::connection::Connection;
use crate::sentinel::FIRST_TOKEN;
use crate::tape::{SpoolPlace, Tape};
use crate::tls::Credentials;
use crate::transfer::Transfer;

/// No link of the bus has it.
pub const TOKEN: Token = Token(FIRST_TOKEN);
const BYTES_A_TURN: usize = 256 << 10;
const MOST_ANSWER_BYTES: usize = 4096;
/// Writes that outrun the target for so many rounds are held regardless, and the hold's time-out decides.
const MOST_ROUNDS: u32 = 32;
const KEEPALIVE_PERIOD: Duration = Duration::from_secs(1);

/// Why it has failed.
type Failure = String;

pub struct Surroundings<'a> {
    pub machine: &'a mut Cluster,
    pub effects: &'a mut Effects,
    pub config: &'a Config,
    pub credentials: Option<&'a Credentials>,
    pub registry: &'a Registry,
    pub spool: SpoolPlace,
    /// How much of the writes waits in memory, before the rest goes to the spool.
    pub slack_bytes: usize,
    pub has_parked_clients: bool,
    pub is_loading: bool,
    pub unix_seconds: u64,
}

/// One is asked at a time. The target answers `+OK`, or with a number if it is to be asked again.
#[derive(Clone, Copy, PartialEq)]
enum Question {
    Login,
    Begin,
    Confirm,
    Take,
}

pub struct Export {
    pub facts: MoveFacts,
    connection: Option<Connection>,
    /// With how much of it has been sent. All of it goes before any more of the tape.
    snapshot: Option<(Arc<Transfer>, u64)>,
    snapshot_failure: Option<io::Error>,
    /// The writes, and the questions among them.
    tape: Tape,
    awaited: Option<Question>,
    next: Option<(Question, Instant)>,
    /// Its number, and where the tape ended as it began.
    round: (u32, u64),
    least_epoch: u64,
    unsent_offer: Option<u64>,
    pub has_offered: bool,
    /// When the slots' requests began to wait. It ends once they have waited too long.
    held_since: Option<Instant>,
    progressed_at: Instant,
    has_more_to_send: bool,
}

/// What the rest of the node asks and tells.
impl Export {
    pub fn new(facts: MoveFacts) -> Self {
        Self {
            facts,
            connection: None,
            snapshot: None,
            snapshot_failure: None,
            tape: Tape::starting_at(0),
            awaited: None,
            next: None,
            round: (0, 0),
            least_epoch: 0,
            unsent_offer: None,
            has_offered: false,
            held_since: None,
            progressed_at: Instant::now(),
            has_more_to_send: false,
        }
    }

    pub fn due_at(&self) -> Option<Instant> {
        let has_work =
            self.has_more_to_send || self.connection.as_ref().is_some_and(|connection| connection.is_readable);
        if has_work { Some(Instant::now()) } else { self.next.map(|(_, at)| at) }
    }

    pub fn memory_bytes(&self) -> usize {
        self.tape.memory_bytes() + self.connection.as_ref().map_or(0, |connection| connection.unsent_bytes)
    }

    pub fn note_event(&mut self) {
        self.connection.iter_mut().for_each(|connection| connection.is_readable = true);
    }

    pub fn held_slots(&self) -> Option<&Slots> {
        self.held_since.map(|_| &self.facts.slots)
    }

    pub fn begin_copy(&mut self, transfer: Arc<Transfer>) -> Slots {
        // A keepalive that is still on the tape does no harm after the snapshot.
        (self.snapshot, self.facts.state) = (Some((transfer, 0)), MoveState::Copying);
        self.facts.slots.clone()
    }

    pub fn is_encoding(&self) -> bool {
        self.snapshot.as_ref().is_some_and(|(transfer, _)| transfer.length.get().is_none())
    }

    pub fn end_encoding(&mut self, outcome: io::Result<u64>) {
        match outcome {
            Ok(length) => self.snapshot.iter().for_each(|(transfer, _)| _ = transfer.length.set(length)),
            Err(error) => self.snapshot_failure = Some(error),
        }
        self.has_more_to_send = true;
    }

    /// Call once a turn, between requests. Returns how it has ended, if it has.
    pub fn advance(&mut self, around: &mut Surroundings) -> Option<Result<(), Failure>> {
        let state = self.facts.state;
        let outcome = self.check(around).and_then(|()| self.converse(around));
        if self.facts.state != state {
            self.facts.updated_seconds = around.unix_seconds;
        }
        let machine = &mut *around.machine;
        if self.has_offered && !machine.me().slots.overlaps(&self.facts.slots) {
            machine.withdraw_offer();
            let shard_of = |node: Option<&Node>| node.map(|node| node.shard);
            let owner = shard_of(self.facts.slots.iter().next().and_then(|slot| machine.owner(slot)));
            if owner == shard_of(machine.node(self.facts.target)) {
                return Some(Ok(()));
            }
        }
        let cause = outcome.err()?;
        if self.unsent_offer.take().is_some() {
            machine.withdraw_offer();
        }
        // An offer from before a restart is not this move's.
        if !self.has_offered || machine.offered().is_none() {
            return Some(Err(if self.facts.message.is_empty() { cause } else { mem::take(&mut self.facts.message) }));
        }
        // The target may have taken them, and the bus will tell.
        if self.connection.take().is_some() {
            (self.facts.message, self.has_more_to_send, self.next) = (cause, false, None);
        }
        self.held_since.take_if(|since| since.elapsed() > hold_time(around.config));
        None
    }
}

fn hold_time(config: &Config) -> Duration {
    Duration::from_millis(config.cluster_slot_migration_write_pause_timeout.into())
}

/// The conversation.
impl Export {
    fn check(&mut self, around: &Surroundings) -> Result<(), Failure> {
        let (machine, slots) = (&*around.machine, &self.facts.slots);
        let silence = self.progressed_at.elapsed();
        let cause = match machine.node(self.facts.target) {
            _ if let Some(error) = self.snapshot_failure.take() => {
                return Err(format!("cannot make the snapshot: {error}"));
            }
            _ if self.facts.state != MoveState::Queued && self.connection.is_none() => "the connection has ended",
            _ if around.is_loading => "the source is loading data",
            _ if machine.has_switchover() => "the source is failing over",
            _ if slots.intersection(&machine.me().slots).len() < slots.len() => "the slots are no longer the source's",
            None => "the target has left the cluster",
            Some(target) if target.has_failed() => "the target has failed",
            Some(target) if !target.is_primary() => "the target is no longer a primary",
            _ if self.held_since.is_some_and(|since| since.elapsed() > hold_time(around.config)) => {
                "the handover has taken longer than cluster-slot-migration-write-pause-timeout"
            }
            _ if silence.as_secs() > around.config.repl_timeout.into() => {
                "the target, or a replica of it, has made no progress for repl-timeout"
            }
            _ => return Ok(()),
        };
        Err(cause.to_owned())
    }

    fn converse(&mut self, around: &mut Surroundings) -> Result<(), Failure> {
        if self.facts.state == MoveState::Queued {
            self.connect(around).map_err(|error| format!("cannot reach the target: {error}"))?;
        }
        self.take_writes(around)?;
        self.hear(around)?;
        if let Some((question, _)) = self.next.take_if(|(_, at)| *at <= Instant::now()) {
            self.ask(question, around);
        }
        if self.facts.state == MoveState::AwaitingSnapshot && self.progressed_at.elapsed() >= KEEPALIVE_PERIOD {
            self.progressed_at = Instant::now();
            self.say(&[b"PING"]);
        }
        self.send(around).or_else(|error| {
            // A target that has closed the connection may have said why.
            self.note_event();
            self.hear(around).and(Err(format!("cannot send to the target: {error}")))
        })
    }

    fn connect(&mut self, around: &Surroundings) -> io::Result<()> {
        let tls = around.credentials.and_then(Credentials::for_keys);
        let target = around.machine.node(self.facts.target).ok_or(io::ErrorKind::NotFound)?;
        let ip = around.machine.reached_at(target).or(target.address.ip.parse().ok());
        let ip = ip.ok_or_else(|| io::Error::other("its IP address is not known"))?;
        let (address, source) =
            (SocketAddr::new(ip, target.address.port(tls.is_some())), around.config.bind_source_addr.parse().ok());
        self.connection = Some(Connection::dial(address, source, tls, (around.registry, TOKEN))?);
        self.facts.state = MoveState::Connecting;
        self.ask_after(if around.config.masterauth.is_empty() { Question::Begin } else { Question::Login }, 0);
        Ok(())
    }

    fn take_writes(&mut self, around: &mut Surroundings) -> Result<(), Failure> {
        if let Some(journal) = around.effects.export.as_mut().map(|export| &mut export.journal) {
            self.tape.append(journal.bytes());
            journal.consume();
        }
        self.facts.unsent_bytes = self.tape.end() - self.tape.start();
        let spilled = self.tape.spill_down_to(around.slack_bytes, &around.spool);
        spilled.map_err(|error| format!("the writes that the target has yet to take cannot wait in a file: {error}"))
    }

    fn say(&mut self, words: &[&[u8]]) {
        let mut request = Journal::default();
        request.encode(words);
        self.tape.append(request.bytes());
    }

    fn ask_after(&mut self, question: Question, delay_ms: u64) {
        self.next = Some((question, Instant::now() + Duration::from_millis(delay_ms)));
    }

    fn ask(&mut self, question: Question, around: &mut Surroundings) {
        let (config, MoveFacts { name, source, target, slots, .. }) = (around.config, &self.facts);
        let step = match question {
            Question::Login => Vec::new(),
            Question::Begin => {
                vec!["BEGIN".to_owned(), name.clone(), source.to_string(), target.to_string(), slots.to_string()]
            }
            Question::Confirm => vec!["CONFIRM".to_owned(), self.round.0.to_string()],
            Question::Take => {
                let Some(epoch) = self.stored_offer(around) else { return };
                vec!["TAKE".to_owned(), epoch.to_string(), (hold_time(around.config).as_millis() / 2).to_string()]
            }
        };
        let words: Vec<&[u8]> = match question {
            Question::Login => [b"AUTH", config.masteruser.as_bytes(), &config.masterauth]
                .into_iter()
                .filter(|word| !word.is_empty())
                .collect(),
            _ => [&b"CLUSTER"[..], b"IMPORTSLOTS"].into_iter().chain(step.iter().map(String::as_bytes)).collect(),
        };
        self.say(&words);
        self.awaited = Some(question);
    }

    /// An offer is made in one turn and sent in the next, since it must outlast a restart. Returns its epoch in that.
    fn stored_offer(&mut self, around: &mut Surroundings) -> Option<u64> {
        match self.unsent_offer.take() {
            Some(epoch) if around.machine.is_stored() && around.machine.offered().is_some() => return Some(epoch),
            Some(_) => around.machine.withdraw_offer(),
            None => {
                let (slots, life_ms) = (self.facts.slots.clone(), hold_time(around.config).as_millis() as u64);
                self.unsent_offer = around.machine.offer(slots, self.facts.target, self.least_epoch, life_ms);
            }
        }
        self.has_offered |= self.unsent_offer.is_some();
        self.ask_after(Question::Take, if self.unsent_offer.is_some() { 0 } else { 10 });
        None
    }

    fn hear(&mut self, around: &mut Surroundings) -> Result<(), Failure> {
        let Some(connection) = self.connection.as_mut().filter(|connection| connection.is_readable) else {
            return Ok(());
        };
        let received =
            connection.receive().map_err(|error| format!("the connection to the target has failed: {error}"));
        if !connection.input.ends_with(b"\r\n") && connection.input.len() < MOST_ANSWER_BYTES {
            return received;
        }
        let answer = mem::take(&mut connection.input);
        let answer = String::from_utf8_lossy(answer[..answer.len().min(MOST_ANSWER_BYTES)].trim_ascii_end());
        self.facts.heard_seconds = around.unix_seconds;
        match (self.awaited, &*answer, answer.strip_prefix(':').and_then(|digits| digits.parse::<u64>().ok())) {
            (Some(question), "+OK", _) => self.go_on_from(question, around),
            (Some(question), _, Some(epoch)) => {
                if question == Question::Take {
                    around.machine.withdraw_offer();
                }
                // By chance, so that two nodes that offer each other slots do not keep refusing each other.
                self.ask_after(question, fastrand::u64(1..=if question == Question::Confirm { 1 } else { 20 }));
                self.least_epoch = epoch.saturating_add(1);
            }
            (question, ..) => {
                if question == Some(Question::Take) && answer.starts_with('-') {
                    around.machine.withdraw_offer();
                }
                let error = answer.lines().find_map(|line| line.strip_prefix('-')).unwrap_or(&answer);
                return Err(format!("the target has answered: {}", error.escape_debug()));
            }
        }
        self.awaited = None;
        Ok(())
    }

    fn go_on_from(&mut self, question: Question, around: &mut Surroundings) {
        self.progressed_at = Instant::now();
        match question {
            Question::Login => self.ask_after(Question::Begin, 0),
            Question::Begin => self.facts.state = MoveState::AwaitingSnapshot,
            Question::Confirm if self.held_since.is_some() => self.ask_after(Question::Take, 0),
            Question::Confirm => {
                let lag_bytes = self.tape.end() - self.round.1;
                if lag_bytes <= around.config.cluster_slot_migration_handoff_max_lag_bytes
                    || self.round.0 >= MOST_ROUNDS
                {
                    // From here on only expiry and eviction touch these keys, and the target does its own.
                    (self.held_since, self.facts.state, around.effects.export) =
                        (Some(Instant::now()), MoveState::HandingOver, None);
                }
                self.begin_round();
            }
            Question::Take => around.machine.expect_claim(),
        }
    }

    fn begin_round(&mut self) {
        self.round = (self.round.0 + 1, self.tape.end());
        self.ask_after(Question::Confirm, 0);
    }

    /// Only once the socket has taken the last share, so that a backlog stays where it can go to a file.
    fn send(&mut self, around: &Surroundings) -> io::Result<()> {
        let Some(connection) = &mut self.connection else { return Ok(()) };
        if let Some((transfer, _)) = self.snapshot.as_ref().filter(|_| around.has_parked_clients) {
            transfer.must_hurry.store(true, Relaxed);
        }
        connection.flush()?;
        let mut share = Vec::new();
        let take = |tape: &mut Tape| {
            tape.read(tape.start(), BYTES_A_TURN, &mut share)
                .inspect(|&bytes| tape.release_before(tape.start() + bytes as u64))
        };
        match &mut self.snapshot {
            _ if connection.unsent_bytes > 0 => {}
            Some((transfer, sent_bytes)) => *sent_bytes += transfer.try_with(take).transpose()?.unwrap_or(0) as u64,
            None => _ = { take }(&mut self.tape)?,
        }
        self.facts.sent_bytes += share.len() as u64;
        self.has_more_to_send = !share.is_empty();
        if self.has_more_to_send {
            connection.queue(share.into());
            connection.flush()?;
        }
        if self.facts.state == MoveState::Copying && (self.has_more_to_send || connection.unsent_bytes == 0) {
            self.progressed_at = Instant::now();
        }
        if self.snapshot.take_if(|(transfer, sent_bytes)| transfer.length.get() == Some(sent_bytes)).is_some() {
            self.facts.state = MoveState::CatchingUp;
            self.begin_round();
        }
        Ok(())
    }
}
