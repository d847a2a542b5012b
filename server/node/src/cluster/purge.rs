//! Keys of slots that are not this shard's: hiding them, and removing them a slice at a time.

use std::time::{Duration, Instant};

use keelkv_keyspace::Keyspace;
use keelkv_topology::cluster::{Cluster, SLOT_COUNT, Slot, Slots};

use super::Membership;
use crate::event_loop::EventLoop;
use crate::host::Node;

const SLICE: Duration = Duration::from_micros(500);
const KEYS_A_CLOCK_READING: usize = 64;

#[derive(Default)]
pub struct Purge {
    /// Those whose keys are to go.
    pub doomed: Slots,
    /// The last slice ran out of time.
    pub has_more: bool,
    /// The versions that the hidden slots were worked out for.
    hidden_for: Option<u64>,
}

/// Those that another shard has, and that are not coming here key by key.
fn foreign_slots(machine: &Cluster) -> Slots {
    machine.assigned().without(&machine.lead().slots).without(&machine.passages().keys().copied().collect())
}

impl Purge {
    pub fn doom(&mut self, slots: &Slots) {
        (self.doomed, self.hidden_for) = (self.doomed.union(slots), None);
    }

    pub fn finish(&mut self, keyspace: &mut Keyspace, slots: &Slots) {
        self.doomed.intersection(slots).iter().for_each(|slot| _ = keyspace.remove_from_slot(slot, usize::MAX));
        (self.doomed, self.hidden_for) = (self.doomed.without(slots), None);
    }
}

impl Node {
    pub(super) fn purge_later(&mut self, slots: &Slots) {
        self.log.notice(format_args!("Deleting keys in dirty slots, which are no longer this node's: {slots}"));
        self.cluster.iter_mut().for_each(|cluster| cluster.purge.doom(slots));
        self.storage.is_due = true;
    }

    /// The node takes these slots, and drops the keys of all others.
    pub fn claim_restored_slots(&mut self, slots: &Slots) -> Result<(), String> {
        let Some(cluster) = self.observe_cluster() else { return Ok(()) };
        cluster
            .machine
            .add_slots(&slots.without(&cluster.machine.me().slots))
            .map_err(|refusal| refusal.to_string())?;
        cluster.purge.doom(&Slots::all().without(slots));

        cluster.file.write(&cluster.machine.record()).map_err(|error| error.to_string())
    }

    /// For a node that has just become a primary, or started as one. As in Redis, one that starts takes the slots
    /// that have keys here and no owner.
    pub(super) fn look_for_strays(&mut self, keyspace: &Keyspace, is_starting: bool) {
        let Some(Membership { machine, purge, .. }) = self.observe_cluster() else { return };
        let filled: Slots = (0..SLOT_COUNT as Slot).filter(|&slot| keyspace.has_keys_in_slot(slot)).collect();
        purge.doom(&filled.intersection(machine.leftovers()));
        let kept = filled.without(&purge.doomed);
        let (strays, ownerless) = (kept.intersection(&foreign_slots(machine)), kept.without(&machine.assigned()));
        if is_starting && !ownerless.is_empty() && machine.add_slots(&ownerless).is_ok() {
            self.log.notice(format_args!("Taking {} slots that have keys here and no owner", ownerless.len()));
        }
        // They may be the only copy, as after half of a move key by key.
        if !strays.is_empty() {
            self.log.warning(format_args!(
                "This node has keys of other shards' slots. They stay hidden, until CLUSTER FLUSHSLOT: {strays}"
            ));
        }
    }

    pub(super) fn hide_foreign_slots(&mut self, keyspace: &mut Keyspace) {
        let version = self.ownership_version();
        let Some(Membership { machine, purge, .. }) = self.cluster.as_deref_mut() else { return };
        if purge.hidden_for.replace(version) == Some(version) {
            return;
        }
        if !machine.me().is_primary() {
            // Its primary says when they go.
            purge.doomed = Slots::default();
        }
        let hidden = foreign_slots(machine).union(&purge.doomed);
        keyspace.hide_slots(|slot| hidden.contains(slot));
    }
}

impl EventLoop {
    pub(super) fn purge_slice(&mut self) {
        let may_write = self.node.writes_stream() && !self.node.storage.is_loading();
        let Some(Membership { purge, .. }) = self.node.cluster.as_deref_mut() else { return };
        purge.has_more = !purge.doomed.is_empty() && may_write && !self.engine.is_paused();
        if !purge.has_more {
            return;
        }
        let (keyspace, deadline) = (&mut self.engine.keyspace, Instant::now() + SLICE);
        for slot in purge.doomed.clone().iter() {
            while keyspace.has_keys_in_slot(slot) && Instant::now() < deadline {
                keyspace.remove_from_slot(slot, KEYS_A_CLOCK_READING);
            }
            if keyspace.has_keys_in_slot(slot) {
                break;
            }
            purge.doomed.remove(slot);
        }
        purge.hidden_for = None;
        self.engine.clear_away(&mut self.node);
        self.node.storage.is_due |= self.node.cluster.as_ref().is_some_and(|cluster| cluster.purge.doomed.is_empty());
    }
}
