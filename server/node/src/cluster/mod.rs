//! Cluster mode: it drives `topology`'s state machine with the loop's clock and sockets, and acts on what that decides.

mod bus;
mod connection;
mod export;
mod following;
mod imports;
mod lookups;
mod moves;
mod orders;
mod purge;
mod record_file;
mod settings;

use std::io;
use std::time::{Duration, Instant};

pub use bus::BUS_LISTENERS;
use bus::{Bus, Surroundings};

use keelkv_topology::cluster::{Action, Cluster, Facts, Record, TICK_PERIOD_MS};
use lookups::Lookups;
use mio::Token;
use moves::Moves;
use purge::Purge;
use record_file::RecordFile;

use crate::event_loop::EventLoop;
use crate::host::Node;
use crate::process;

pub struct Membership {
    pub machine: Cluster,
    bus: Bus,
    lookups: Lookups,
    file: RecordFile,
    following: following::Following,
    purge: Purge,
    moves: Moves,
    /// The machine's clock is this Unix time, and the monotonic time since.
    began: (u64, Instant),
    next_tick: Instant,
    /// Where the stream ended before this turn's requests.
    turn_offset: u64,
}

impl Membership {
    pub fn due_at(&self, now: Instant) -> Instant {
        let has_work = self.bus.has_work() || self.machine.has_actions() || self.purge.has_more;
        if has_work { now } else { self.moves.due_at().map_or(self.next_tick, |at| at.min(self.next_tick)) }
    }

    /// What waits to be sent to a move's target. It has its own bounds, and must never cause a key's eviction.
    #[inline]
    pub fn memory_bytes(&self) -> usize {
        self.moves.memory_bytes()
    }

    pub fn note(&mut self, token: Token) {
        if token == export::TOKEN { self.moves.note_event() } else { self.bus.note(token) }
    }

    pub fn reset_stats(&mut self) {
        self.machine.reset_traffic();
        self.bus.overflows = 0;
    }
}

impl Node {
    /// Does nothing unless `cluster-enabled` is set. Call it before any data is loaded.
    pub fn join_cluster(&mut self) -> io::Result<()> {
        if !self.config.cluster_enabled {
            return Ok(());
        }
        let (file, record) = RecordFile::open(&self.config)?;
        let record = record.unwrap_or_else(|| Record::new(&mut fastrand::Rng::with_seed(process::random_number())));
        let (now, now_ms) = (Instant::now(), self.clock.now_us() / 1000);
        let mut settings = self.cluster_settings();
        // An AOF has every write that was acknowledged, which a replica may not.
        settings.yields_after_restart &= !self.has_aof_to_load();
        let machine = Cluster::new(record, settings, process::random_number(), now_ms);
        let mut cluster = Box::new(Membership {
            following: following::Following::new(&machine),
            machine,
            bus: Bus::default(),
            lookups: Lookups::new(),
            file,
            purge: Purge::default(),
            moves: Moves::default(),
            began: (now_ms, now),
            next_tick: now,
            turn_offset: 0,
        });
        cluster.file.write(&cluster.machine.record())?;
        self.log.notice(format_args!("This is node {} of a cluster", cluster.machine.me().id));
        self.config.set_primary(following::address_of_primary(&cluster.machine, &self.config));
        self.cluster = Some(cluster);
        Ok(())
    }

    /// Gives the machine the time and the facts, ahead of any other input.
    fn observe_cluster(&mut self) -> Option<&mut Membership> {
        let has_own_data = !self.cluster.as_ref()?.machine.has_other_shards_data();
        let offset = self.offset_of_data().filter(|_| has_own_data).unwrap_or(0);
        let facts = Facts {
            offset,
            silence_ms: self.primary_silence().as_millis() as u64,
            is_loading: self.storage.is_loading(),
        };
        let cluster = self.cluster.as_deref_mut()?;
        cluster.machine.observe(facts, cluster.began.0 + cluster.began.1.elapsed().as_millis() as u64);
        Some(cluster)
    }

    fn hear_bus(&mut self) {
        self.observe_cluster();
        let (now, around) =
            (self.clock.turn, Surroundings::new(&self.config, &self.listeners, self.poll.registry(), &self.log));
        let Some(Membership { machine, bus, lookups, next_tick, turn_offset, .. }) = self.cluster.as_deref_mut() else {
            return;
        };
        *turn_offset = self.effects.stream.offset();
        bus.receive(machine, &around);
        if now >= *next_tick {
            *next_tick = now + Duration::from_millis(TICK_PERIOD_MS);
            bus.may_have_callers = true;
            lookups.take_answers().into_iter().for_each(|(id, ips)| machine.handle_lookup(id, ips));
            machine.tick();
        }
    }

    /// A primary that has stood still among its requests may have been replaced meanwhile. Nobody can say whether this
    /// turn's writes will last, so their clients are closed unanswered.
    fn doubt_writes_after_stall(&mut self) {
        let was_serving = self.cluster.as_ref().is_some_and(|cluster| cluster.machine.outage().is_none());
        let Some(Membership { machine, turn_offset, .. }) = self.observe_cluster() else { return };
        let (has_stalled, turn_offset) = (was_serving && machine.outage().is_some(), *turn_offset);
        if has_stalled && machine.replicas_of(machine.me().id).next().is_some() {
            let writers = self.clients.live().filter(|(_, client)| client.hold.last_write.streamed > turn_offset);
            writers.map(|(key, _)| key).collect::<Vec<_>>().into_iter().for_each(|key| self.drop_client(key));
        }
    }

    /// Stores any change first. Returns the actions that are for the data or for clients.
    fn carry_out_actions(&mut self) -> Vec<Action> {
        let around = Surroundings::new(&self.config, &self.listeners, self.poll.registry(), &self.log);
        let Some(Membership { machine, bus, lookups, file, .. }) = self.cluster.as_deref_mut() else {
            return Vec::new();
        };
        let (mut rest, mut failure) = (Vec::new(), None);
        while machine.has_actions() {
            let actions = machine.take_actions(|machine| {
                file.keep(&machine.record(), &self.log).map_err(|error| failure = Some(error)).is_ok()
            });
            if let Some(error) = failure.take().filter(|_| self.config.exits_without_cluster_file) {
                // Going on would be to promise what a restart forgets.
                self.storage.failure = Some(crate::Error::trying_to("update the cluster's file")(error));
                self.is_shutting_down = true;
                self.clients
                    .live()
                    .map(|(key, _)| key)
                    .collect::<Vec<_>>()
                    .into_iter()
                    .for_each(|key| self.drop_client(key));
                return rest;
            }
            for action in actions {
                match action {
                    Action::Dial(link, address) => bus.dial(link, address, machine, &around),
                    Action::Send(link, frame) => bus.send(link, frame, machine, &around),
                    Action::Close(link) => bus.close(link),
                    Action::LookUp(id, name) => lookups.ask(id, name),
                    Action::Notice(text) => self.log.notice(text),
                    Action::Warning(text) => self.log.warning(text),
                    Action::Deliver(_) | Action::Lose(_) => rest.push(action),
                }
            }
        }
        rest
    }

    fn flush_bus(&mut self) {
        let around = Surroundings::new(&self.config, &self.listeners, self.poll.registry(), &self.log);
        self.cluster.iter_mut().for_each(|cluster| cluster.bus.flush(&mut cluster.machine, &around));
    }
}

impl EventLoop {
    /// Call once a turn, before any request: it may be that this node has stood still, and been replaced.
    #[inline]
    pub fn hear_cluster(&mut self) {
        if self.node.cluster.is_some() {
            self.node.hear_bus();
            self.settle_cluster();
        }
    }

    /// Call once a turn, after the requests and before their replies.
    #[inline]
    pub fn attend_to_cluster(&mut self) {
        if self.node.cluster.is_some() {
            self.node.doubt_writes_after_stall();
            self.node.advance_moves();
            // Before the purge, so that the backups' note of lost slots is ahead of the deletions in the stream.
            self.settle_cluster();
            self.node.restate_passages();
            self.redirect_clients();
            self.purge_slice();
            self.node.flush_bus();
        }
    }

    fn settle_cluster(&mut self) {
        self.obey_cluster();
        self.node.storage.is_due |= self.node.cluster.as_ref().is_some_and(|cluster| cluster.is_ahead_of_role());
        self.review_storage();
    }

    fn obey_cluster(&mut self) {
        for action in self.node.carry_out_actions() {
            match action {
                Action::Deliver(publication) => self.engine.deliver(&publication, &mut self.node),
                Action::Lose(slots) => self.node.purge_later(&slots),
                _ => {}
            }
        }
    }
}
