//! What commands ask of the cluster.

use keelkv_commands::{ClusterHost, ImportAnswer, ImportStep, MoveFacts, MoveState, Recipient};
use keelkv_keyspace::Keyspace;
use keelkv_topology::cluster::{Cluster, Kind, LinkId, NodeId, Publication, Slots};

use crate::host::Node;

impl ClusterHost for Node {
    #[inline]
    fn cluster(&self) -> Option<&Cluster> {
        self.cluster.as_ref().map(|cluster| &cluster.machine)
    }

    fn change_cluster(&mut self) -> Option<&mut Cluster> {
        self.storage.is_due = true;
        self.observe_cluster().map(|cluster| &mut cluster.machine)
    }

    fn store_cluster(&mut self) -> Result<(), String> {
        let written = self.cluster.iter_mut().try_for_each(|cluster| cluster.file.write(&cluster.machine.record()));
        written.map_err(|error| format!("ERR error saving the cluster node config: {error}"))
    }

    fn publish_to_cluster(&mut self, publication: Publication) {
        if let Some(cluster) = &mut self.cluster {
            cluster.machine.publish(publication);
        }
    }

    fn copy_primary_regardless(&mut self) {
        self.cluster.iter_mut().for_each(|cluster| cluster.following.has_order = true);
    }

    fn finish_purge(&mut self, keyspace: &mut Keyspace, slots: &Slots) {
        self.cluster.iter_mut().for_each(|cluster| cluster.purge.finish(keyspace, slots));
    }

    fn unsent_bus_bytes(&self, link: LinkId) -> usize {
        self.cluster.as_ref().map_or(0, |cluster| cluster.bus.unsent_bytes(link))
    }

    fn overflowed_links(&self) -> u64 {
        self.cluster.as_ref().map_or(0, |cluster| cluster.bus.overflows)
    }

    fn drop_frames(&mut self, kinds: Vec<Kind>) {
        if let Some(cluster) = &mut self.cluster {
            cluster.bus.dropped_kinds = kinds;
        }
    }

    fn order_move(&mut self, slots: Slots, target: NodeId) {
        self.queue_export(slots, target);
    }

    fn cancel_moves(&mut self) -> bool {
        self.end_exports(MoveState::Cancelled, "CLUSTER CANCELSLOTMIGRATIONS")
    }

    fn abandon_moves(&mut self) {
        const FLUSHED: &str = "the data has been flushed";
        self.end_exports(MoveState::Failed, FLUSHED);
        self.fail_imports(|_, _| Some(FLUSHED));
    }

    fn moves(&self) -> Vec<&MoveFacts> {
        self.cluster.iter().flat_map(|cluster| cluster.moves.all()).collect()
    }

    fn import(&mut self, keyspace: &Keyspace, source: Recipient, step: ImportStep) -> Result<ImportAnswer, String> {
        self.take_import_step(keyspace, source, step).map_err(|cause| format!("ERR {cause}"))
    }

    fn note_import_failure(&mut self, source: Recipient, error: &str) {
        let mut imports = self.cluster.iter_mut().flat_map(|cluster| &mut cluster.moves.imports);
        if let Some(import) = imports.find(|import| import.source == source) {
            import.facts.message = format!("the target has answered: {}", error.escape_debug());
        }
    }
}
