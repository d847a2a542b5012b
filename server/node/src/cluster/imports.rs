//! The target's end of an atomic move. Its keys are written like any others, and are hidden until the slots are taken.

use std::time::{Duration, Instant};

use keelkv_commands::{Direction, ImportAnswer, ImportStep, MoveFacts, MoveState, Recipient};
use keelkv_config::SyncPolicy;
use keelkv_keyspace::Keyspace;
use keelkv_topology::cluster::{Cluster, NodeId, Slots};

use super::Membership;
use crate::host::Node;

pub struct Import {
    pub facts: MoveFacts,
    pub source: Recipient,
    /// Where the AOF's effects ended with the snapshot's last key. The source deletes those keys, however old they are.
    copied_offset: Option<u64>,
    /// The last that the source has asked about, and where this node's stream ended then.
    round: Option<(i64, u64)>,
    confirmed_at: Option<Instant>,
}

type Answer = Result<ImportAnswer, &'static str>;

const NO_IMPORT: &str = "This connection has no slot import under way";

impl Node {
    pub(super) fn take_import_step(&mut self, keyspace: &Keyspace, source: Recipient, step: ImportStep) -> Answer {
        let cluster = self.observe_cluster().ok_or(NO_IMPORT)?;
        let not_yet = ImportAnswer::NotYet(cluster.machine.current_epoch());
        let is_done = match (step, cluster.moves.imports.iter().position(|import| import.source == source)) {
            (ImportStep::Begin { target, .. }, _) if target != cluster.machine.me().id => {
                return Err("This node is not the target");
            }
            (ImportStep::Begin { name, source: node, slots, .. }, None) => {
                self.begin_import(keyspace, source, [name, node], slots)?
            }
            (ImportStep::Confirm { round }, Some(index)) => self.confirm_import(index, round),
            (ImportStep::Take { epoch, patience }, Some(index)) => self.take_import(index, epoch, patience)?,
            (_, None) => return Err(NO_IMPORT),
            (_, Some(_)) => return Err("This connection has a slot import under way already"),
        };
        Ok(if is_done { ImportAnswer::Done } else { not_yet })
    }

    fn begin_import(
        &mut self,
        keyspace: &Keyspace,
        source: Recipient,
        [name, node]: [NodeId; 2],
        slots: Slots,
    ) -> Result<bool, &'static str> {
        let Some(Membership { machine, purge, moves, .. }) = self.cluster.as_deref_mut() else { return Err(NO_IMPORT) };
        if !machine.me().is_primary() {
            return Err("Target node is not a master");
        } else if slots.is_empty() || machine.passages().keys().any(|&slot| slots.contains(slot)) {
            return Err("Some slots are being manually imported, or none are named");
        } else if !is_owner(machine, node, &slots) {
            // Gossip will tell.
            return Ok(false);
        } else if moves.imports.iter().any(|import| import.facts.slots.overlaps(&slots)) {
            // The source has given up on that one, or it would not ask.
            self.fail_imports(|import, _| import.facts.slots.overlaps(&slots).then_some("its source has begun again"));
            return Ok(false);
        }
        // What an earlier try or owner has left must go first.
        if slots.overlaps(&purge.doomed) || slots.iter().any(|slot| keyspace.has_keys_in_slot(slot)) {
            purge.doom(&slots.iter().filter(|&slot| keyspace.has_keys_in_slot(slot)).collect());
            return Ok(false);
        }
        machine.note_leftovers(&slots);
        let ends = [node, machine.me().id];
        let facts =
            MoveFacts { state: MoveState::Copying, ..self.new_move(name.to_string(), Direction::Import, slots, ends) };
        let moves = &mut self.cluster.as_mut().ok_or(NO_IMPORT)?.moves;
        moves.imports.push(Import { facts, source, copied_offset: None, round: None, confirmed_at: None });
        (moves.version, self.storage.is_due) = (moves.version + 1, true);
        Ok(true)
    }

    /// Whether each replica that has not failed holds all that came before this round, and the disk has the snapshot.
    fn confirm_import(&mut self, index: usize, round: i64) -> bool {
        let (end, now_seconds) = (self.effects.stream.offset(), self.clock.unix_seconds());
        let synced_offset = self.synced_log_offset().filter(|_| self.config.appendfsync != SyncPolicy::No);
        let Some(Membership { machine, moves, .. }) = self.cluster.as_deref_mut() else { return false };
        let import = &mut moves.imports[index];
        if import.round.is_none_or(|(known, _)| known != round) {
            (import.round, import.facts.state, import.facts.updated_seconds) =
                (Some((round, end)), MoveState::CatchingUp, now_seconds);
            self.replication.ask_for_acknowledgements();
        }
        let offset = import.round.map_or(end, |(_, offset)| offset);
        let mut replicas = machine.replicas_of(machine.me().id).filter(|replica| !replica.has_failed());
        let copied_offset = *import.copied_offset.get_or_insert(self.effects.log.offset());
        let is_held = replicas.all(|replica| self.replication.is_held_by(replica, offset))
            && synced_offset.is_none_or(|synced_offset| synced_offset >= copied_offset);
        (import.confirmed_at, import.facts.heard_seconds) = (is_held.then(Instant::now), now_seconds);
        is_held
    }

    fn take_import(&mut self, index: usize, epoch: u64, patience: Duration) -> Result<bool, &'static str> {
        let Membership { machine, moves, file, .. } = self.cluster.as_deref_mut().ok_or(NO_IMPORT)?;
        let Import { facts, confirmed_at, .. } = &moves.imports[index];
        if confirmed_at.is_none_or(|at| at.elapsed() > patience) {
            return Err("The offer of the slots has come too late");
        } else if !machine.take_offer(&facts.slots, facts.source, epoch) {
            return Ok(false);
        }
        let Import { facts, source, .. } = moves.imports.remove(index);
        moves.version += 1;
        if file.keep(&machine.record(), &self.log).is_err() {
            // A restart would forget them, so the source is left to find out from the bus.
            self.drop_client(source.handle);
        }
        self.file_move(facts, MoveState::Succeeded, "");
        Ok(true)
    }

    pub(super) fn review_imports(&mut self) {
        self.fail_imports(|Import { facts, source, .. }, node| {
            let machine = &node.cluster.as_ref()?.machine;
            match node.clients.all.get(source.handle).filter(|client| client.id == source.id && !client.is_dropped) {
                None => Some("the connection from the source has ended"),
                Some(client) if (node.clock.turn - client.active_at).as_secs() > node.config.repl_timeout.into() => {
                    Some("the source has been silent for repl-timeout")
                }
                _ if node.storage.is_loading() => Some("the target is loading data"),
                _ if !machine.me().is_primary() => Some("the target is no longer a primary"),
                _ if !is_owner(machine, facts.source, &facts.slots) => Some("the slots are no longer the source's"),
                _ => None,
            }
        });
    }

    /// Ends each import for which `cause` gives one, and drops its keys.
    pub(super) fn fail_imports(&mut self, cause: impl Fn(&Import, &Self) -> Option<&'static str>) {
        for index in (0..self.cluster.as_ref().map_or(0, |cluster| cluster.moves.imports.len())).rev() {
            let Some(cause) = self.cluster.as_ref().and_then(|cluster| cause(&cluster.moves.imports[index], self))
            else {
                continue;
            };
            let Some(Membership { machine, moves, purge, .. }) = self.cluster.as_deref_mut() else { return };
            let Import { mut facts, source, .. } = moves.imports.remove(index);
            moves.version += 1;
            purge.doom(&facts.slots.without(&machine.me().slots));
            if self.clients.all.get(source.handle).is_some_and(|client| client.id == source.id) {
                self.drop_client(source.handle);
            }
            let refusal = std::mem::take(&mut facts.message);
            self.file_move(facts, MoveState::Failed, if refusal.is_empty() { cause } else { &refusal });
        }
    }
}

fn is_owner(machine: &Cluster, id: NodeId, slots: &Slots) -> bool {
    id != machine.me().id && machine.node(id).is_some_and(|node| slots.without(&node.slots).is_empty())
}
