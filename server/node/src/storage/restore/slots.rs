//! Giving a cluster node the slots that it has restored, and only their keys.

use std::io;

use keelkv_backup::Share;
use keelkv_keyspace::Keyspace;
use keelkv_topology::cluster::Slots;

use crate::host::Node;

/// Returns how many. They must go before anything is saved: a node that starts takes any slot that has keys and no owner.
pub fn drop_other_keys(keyspace: &mut Keyspace, slots: &Slots) -> usize {
    let drop_slot = |slot| {
        let count = keyspace.remove_from_slot(slot, usize::MAX);
        // No log has had them.
        drop(keyspace.take_removals());
        count
    };
    Slots::all().without(slots).iter().map(drop_slot).sum()
}

impl Node {
    /// An earlier try at the same restore may have claimed them already.
    pub(super) fn check_own_slots(&self, share: Option<&Share>) -> io::Result<()> {
        let others = self.ownership().zip(share).map(|(ownership, share)| ownership.slots.without(&share.slots));
        match others.filter(|slots| !slots.is_empty()) {
            None => Ok(()),
            Some(slots) => Err(io::Error::other(format!(
                "this node has {} slots that it would restore nothing for. Move its cluster-config-file away, or choose an empty dir",
                slots.len()
            ))),
        }
    }

    pub(super) fn take_slots(&mut self, slots: Option<&Slots>) -> io::Result<()> {
        let Some(slots) = slots else { return Ok(()) };
        self.claim_restored_slots(slots)
            .map_err(|cause| io::Error::other(format!("its slots are not free: {cause}")))?;
        self.log.notice(format_args!("This node has claimed {} restored slots", slots.len()));
        Ok(())
    }
}
