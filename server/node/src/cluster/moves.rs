//! A node's atomic moves of slots. It exports one range at a time, and may import several.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Instant;

use keelkv_commands::{Direction, MoveFacts, MoveState};
use keelkv_topology::cluster::{NodeId, Slots};

use super::export::{Export, Surroundings};
use super::imports::Import;
use crate::host::Node;
use crate::process;
use crate::transfer::Transfer;

#[derive(Default)]
pub struct Moves {
    export: Option<Export>,
    queued: VecDeque<MoveFacts>,
    pub imports: Vec<Import>,
    /// The latest first.
    ended: VecDeque<MoveFacts>,
    /// It rises as each import begins or ends.
    pub version: u64,
}

impl Moves {
    pub fn all(&self) -> impl Iterator<Item = &MoveFacts> {
        let exports = self.export.iter().map(|export| &export.facts).chain(&self.queued);
        exports.chain(self.imports.iter().map(|import| &import.facts)).chain(&self.ended)
    }

    pub fn due_at(&self) -> Option<Instant> {
        self.export.as_ref().map_or_else(|| self.queued.front().map(|_| Instant::now()), Export::due_at)
    }

    #[inline]
    pub fn memory_bytes(&self) -> usize {
        self.export.as_ref().map_or(0, Export::memory_bytes)
    }

    pub fn note_event(&mut self) {
        self.export.iter_mut().for_each(Export::note_event);
    }
}

impl Node {
    pub(super) fn new_move(&self, name: String, direction: Direction, slots: Slots, ends: [NodeId; 2]) -> MoveFacts {
        let ([source, target], now_seconds) = (ends, self.clock.unix_seconds());
        self.log.notice(format_args!("Slot migration {name} of {slots} from {source} to {target} has been asked for"));
        let (state, message, sent_bytes, unsent_bytes) = (MoveState::Queued, String::new(), 0, 0);
        let [created_seconds, updated_seconds, heard_seconds] = [now_seconds; 3];
        MoveFacts {
            name,
            direction,
            slots,
            source,
            target,
            state,
            message,
            created_seconds,
            updated_seconds,
            heard_seconds,
            sent_bytes,
            unsent_bytes,
        }
    }

    pub(super) fn file_move(&mut self, facts: MoveFacts, state: MoveState, message: &str) {
        match state {
            MoveState::Succeeded => self.log.notice(format_args!("Slot migration {} has succeeded", facts.name)),
            _ => self.log.warning(format_args!(
                "Slot migration {} has ended, and the source keeps the slots: {message}",
                facts.name
            )),
        }
        let facts =
            MoveFacts { state, message: message.to_owned(), updated_seconds: self.clock.unix_seconds(), ..facts };
        if let Some(cluster) = &mut self.cluster {
            cluster.moves.ended.push_front(facts);
            cluster.moves.ended.truncate(self.config.cluster_slot_migration_log_max_len as usize);
        }
        self.storage.is_due = true;
    }

    pub(super) fn queue_export(&mut self, slots: Slots, target: NodeId) {
        let Some(source) = self.cluster_node_id() else { return };
        let facts = self.new_move(process::random_id(), Direction::Export, slots, [source, target]);
        self.cluster.iter_mut().for_each(|cluster| cluster.moves.queued.push_back(facts.clone()));
    }

    /// All but one that has been offered, whose outcome is the target's to decide. Returns whether there were any.
    pub(super) fn end_exports(&mut self, state: MoveState, cause: &str) -> bool {
        let Some(cluster) = self.cluster.as_deref_mut() else { return false };
        let running = cluster
            .moves
            .export
            .take_if(|export| !export.has_offered || cluster.machine.offered().is_none())
            .map(|export| export.facts);
        let ended: Vec<_> = running.into_iter().chain(cluster.moves.queued.drain(..)).collect();
        let were_any = !ended.is_empty();
        self.effects.export = None;
        ended.into_iter().for_each(|facts| self.file_move(facts, state, cause));
        were_any
    }

    pub(super) fn advance_moves(&mut self) {
        self.review_imports();
        if self.cluster.as_ref().is_none_or(|cluster| cluster.moves.export.is_none() && cluster.moves.queued.is_empty())
        {
            return;
        }
        let (spool, slack_bytes, held_before) =
            (self.spool_place(), self.backlog_slack_bytes(), self.held_slots().is_some());
        self.observe_cluster();
        let Some(cluster) = self.cluster.as_deref_mut() else { return };
        let mut around = Surroundings {
            machine: &mut cluster.machine,
            effects: &mut self.effects,
            config: &self.config,
            credentials: self.listeners.credentials.as_ref(),
            registry: self.poll.registry(),
            spool,
            slack_bytes: slack_bytes as usize,
            has_parked_clients: !self.clients.parked.is_empty(),
            is_loading: self.storage.is_loading(),
            unix_seconds: self.clock.unix_seconds(),
        };
        let Some(mut export) =
            cluster.moves.export.take().or_else(|| cluster.moves.queued.pop_front().map(Export::new))
        else {
            return;
        };
        let state = export.facts.state;
        match export.advance(&mut around) {
            None => {
                self.storage.is_due |= export.facts.state != state || export.held_slots().is_some() != held_before;
                cluster.moves.export = Some(export);
            }
            Some(outcome) => {
                self.effects.export = None;
                let state = if outcome.is_ok() { MoveState::Succeeded } else { MoveState::Failed };
                self.file_move(export.facts, state, &outcome.err().unwrap_or_default());
            }
        }
    }

    fn export(&mut self) -> Option<&mut Export> {
        self.cluster.as_mut()?.moves.export.as_mut()
    }

    /// Those whose requests wait for a handover.
    pub fn held_slots(&self) -> Option<&Slots> {
        self.cluster.as_ref()?.moves.export.as_ref()?.held_slots()
    }

    /// If an export is waiting for a snapshot, that must begin now, of these slots and into this transfer.
    pub fn begin_due_export(&mut self) -> Option<(Slots, Arc<Transfer>)> {
        self.export().filter(|export| export.facts.state == MoveState::AwaitingSnapshot)?;
        let transfer = Transfer::for_store(self.spool_place(), self.storage.waker());
        let slots = self.export()?.begin_copy(Arc::clone(&transfer));
        self.effects.begin_export(slots.clone());
        Some((slots, transfer))
    }

    pub fn is_encoding_export(&mut self) -> bool {
        self.export().is_some_and(|export| export.is_encoding())
    }

    /// `outcome` is `None` if it was cancelled.
    pub fn end_export_snapshot(&mut self, outcome: Option<io::Result<u64>>) {
        if let Some(export) = self.export().filter(|export| export.is_encoding()) {
            export.end_encoding(outcome.unwrap_or_else(|| Err(io::Error::other("it was cancelled"))));
        }
    }
}
