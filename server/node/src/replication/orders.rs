//! What commands ask of replication.

use std::time::Instant;

use keelkv_commands::admin::HandoverWitness;
use keelkv_commands::{Acknowledgement, Copies, Handover, QuorumOrder, Resumption, Role, Session, Shutdown, Wishes};
use keelkv_topology::history::History;

use super::copies::NO_AOF;
use super::new_id;
use super::upstream::Link;
use crate::host::Node;

impl Node {
    pub(super) fn refuse_in_cluster(&self, cause: &str) -> Result<(), String> {
        self.cluster.as_ref().map_or(Ok(()), |_| Err(format!("ERR {cause}")))
    }
}

impl keelkv_commands::Replication for Node {
    fn is_replica(&self) -> bool {
        self.replication.is_replica()
    }

    fn role(&self) -> Role {
        let offset = self.effects.stream.offset();
        let Some(upstream) = &self.replication.upstream else {
            let online = self.replication.replicas.iter().filter(|replica| replica.is_online());
            let replicas = online.map(|replica| (replica.host.clone(), replica.wishes.port, replica.applied_offset));
            return Role::Primary { offset, replicas: replicas.collect() };
        };
        let state = match &upstream.link {
            Link::Down { .. } => "connect",
            Link::Fetching(fetching) if fetching.staging.is_some() => "sync",
            Link::Fetching(fetching) if fetching.is_connected => "handshake",
            Link::Fetching(_) => "connecting",
            Link::Up(_) => "connected",
        };
        Role::Replica {
            host: upstream.host.clone(),
            port: upstream.port,
            state,
            offset: upstream.is_connected().then_some(offset),
        }
    }

    fn order_primary(&mut self, primary: Option<(String, u16)>) -> Result<bool, String> {
        self.refuse_in_cluster("REPLICAOF not allowed in cluster mode.")?;
        self.note_order_while_parting();
        let (awaits_role, replication) = (self.awaits_role(), &mut self.replication);
        if self.storage.is_reading_files() {
            return Err("LOADING Redis is loading the dataset in memory".to_owned());
        } else if replication.handover.is_some() {
            return Err("ERR REPLICAOF not allowed while failing over.".to_owned());
        } else if primary.is_none() && replication.is_replica() && replication.quorum.member.is_voter() {
            return Err("ERR A voter is promoted only by an election. QUORUM FORCE does it without one".to_owned());
        }
        let spelling =
            |primary: &Option<(String, u16)>| primary.as_ref().map(|(host, port)| (host.to_lowercase(), *port));
        let has_objection = replication.upstream.as_ref().is_some_and(|upstream| upstream.objection.is_some());
        if spelling(&primary) == spelling(&self.config.replicaof) && !has_objection && !awaits_role {
            return Ok(false);
        }
        self.config.set_primary(primary);
        (replication.has_order, self.storage.is_due) = (true, true);
        Ok(true)
    }

    fn begin_handover(&mut self, order: Handover) -> Result<(), String> {
        self.refuse_in_cluster("FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead.")?;
        self.order_handover(order).map_err(|cause| format!("ERR {cause}"))
    }

    fn witness_handover(&mut self, witness: HandoverWitness) {
        if let Some(handover) = &mut self.replication.handover {
            handover.witness = Some(witness);
        }
    }

    fn abort_handover(&mut self) -> Result<(), String> {
        self.replication.handover.as_ref().ok_or("ERR No failover in progress.")?;
        self.give_up_handover("Failover manually aborted");
        Ok(())
    }

    fn obey_quorum_order(&mut self, order: QuorumOrder) -> Result<Option<String>, String> {
        self.refuse_in_cluster("QUORUM not allowed in cluster mode.")?;
        if self.storage.is_reading_files() {
            return Err("LOADING Redis is loading the dataset in memory".to_owned());
        }
        let (began_at, outcome) = (Instant::now(), self.obey(order));
        self.report_quorum_order(order, began_at, outcome.is_ok());
        outcome
    }

    fn greet(&mut self, wishes: &mut Wishes) -> Result<String, String> {
        if self.storage.is_loading() {
            return Err("LOADING Redis is loading the dataset in memory".to_owned());
        }
        let standing = wishes.standing.as_deref().unwrap_or_default().parse();
        self.meet(&standing.map_err(|error| format!("ERR Cannot read the replica's standing: {error}"))?);
        wishes.greeted_in = Some(self.replication.generation);
        Ok(self.greeting())
    }

    fn add_replica(&mut self, session: &Session, wishes: Wishes, resumption: Option<Resumption>) -> Result<(), String> {
        self.take_on_replica(session, wishes, resumption)
    }

    fn acknowledge(&mut self, handle: usize, acknowledgement: Acknowledgement) {
        self.hear_replica(handle, acknowledgement);
    }

    fn copies(&self, handle: usize, wanted: Copies) -> Result<Copies, String> {
        match wanted.local {
            local if self.replication.is_replica() => Err(format!(
                "ERR {} cannot be used with replica instances. Please also note that writes to replicas are just local and \
                 are not propagated.",
                if local.is_some() { "WAITAOF" } else { "WAIT" }
            )),
            Some(true) if !self.config.appendonly => Err(format!("ERR {NO_AOF}")),
            _ => Ok(self.count_copies(handle, wanted)),
        }
    }

    fn delays_shutdown(&self, how: Shutdown) -> bool {
        !how.is_immediate && self.config.shutdown_timeout > 0 && self.has_lagging_replica()
    }

    fn abort_shutdown(&mut self) -> bool {
        let was_waiting = self.end_stopping();
        if was_waiting {
            self.log.notice("Shutdown manually aborted");
        }
        was_waiting
    }

    fn forget_history(&mut self) {
        self.replication.history = History::new(new_id());
    }
}
