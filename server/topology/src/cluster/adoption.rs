//! Replica migration: a spare replica goes to a primary that has lost all of its own.

use std::collections::BTreeMap;

use super::{Cluster, NodeId};

/// After a failover, the other replicas need a moment to find the new primary.
const ORPHAN_DELAY_MS: u64 = 5000;

impl Cluster {
    pub(super) fn adopt_orphan(&mut self) {
        if self.me.is_primary() || !self.settings.may_change_shard {
            return;
        }
        let mut families: BTreeMap<NodeId, Vec<NodeId>> = BTreeMap::new();
        for (primary, node) in
            self.nodes().filter(|node| node.is_sound()).filter_map(|node| Some((node.primary?, node)))
        {
            families.entry(primary).or_default().push(node.id);
        }
        for node in self.peers.values_mut() {
            let is_orphan =
                node.is_voter() && node.is_sound() && node.has_had_replicas && !families.contains_key(&node.id);
            node.orphaned_since_ms = is_orphan.then(|| node.orphaned_since_ms.unwrap_or(self.now_ms));
        }
        let mut peers = self.peers.values();
        let Some(orphan) =
            peers.find(|node| node.orphaned_since_ms.is_some_and(|ms| self.now_ms - ms > ORPHAN_DELAY_MS))
        else {
            return;
        };
        // Every replica works this out alike, so that only one goes.
        let most = families.values().map(Vec::len).max().unwrap_or(0);
        let chosen = families.values().filter(|family| family.len() == most).flatten().min();
        if most > self.settings.migration_barrier
            && chosen == Some(&self.me.id)
            && self.outage().is_none()
            && self.switchover.is_none()
            && self.lead().is_sound()
        {
            let id = orphan.id;
            self.notice(format!("Migrating to orphaned primary {orphan}"));
            self.follow(id);
        }
    }
}
