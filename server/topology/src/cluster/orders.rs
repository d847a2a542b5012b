//! What `CLUSTER` commands ask for, and Redis's words for why not.

use std::net::IpAddr;

use super::{Address, Cluster, MOST_NODES, Node, NodeId, Passage, Slot, Slots};

/// An error reply, without its code.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Refusal(String);

fn refuse<T>(text: impl Into<String>) -> Result<T, Refusal> {
    Err(Refusal(text.into()))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failover {
    /// The primary holds its writes until the replica has them all.
    Agreed,
    /// Without the primary.
    Forced,
    /// Without the voters either.
    Takeover,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SlotOrder {
    Open(Passage),
    Close,
    Assign(NodeId),
}

/// Nodes.
impl Cluster {
    /// The member that a client has named.
    pub fn member(&self, name: &[u8]) -> Option<&Node> {
        self.node(NodeId::from_bytes(name).ok()?).filter(|node| node.is_member())
    }

    pub fn meet(&mut self, ip: IpAddr, port: u16, bus_port: u16) -> Result<(), Refusal> {
        let mut address = Address { ip: ip.to_canonical().to_string(), bus_port, ..Address::default() };
        address.set_ports(self.settings.uses_tls, port, 0);
        if self.peers.len() >= MOST_NODES {
            return refuse(format!("A cluster has at most {MOST_NODES} nodes"));
        }
        if !self.peers.values().any(|node| !node.is_member() && node.address == address) {
            let id = NodeId::draw(&mut self.random);
            self.peers.insert(id, Node { meeting_since_ms: Some(self.now_ms), ..Node::new(id, address) });
            self.dial(id);
        }
        Ok(())
    }

    pub fn forget(&mut self, id: NodeId) -> Result<(), Refusal> {
        if id == self.me.id {
            return refuse("I tried hard but I can't forget myself...");
        } else if self.me.primary == Some(id) {
            return refuse("Can't forget my master!");
        } else if !self.peers.contains_key(&id) && !self.forgotten.contains_key(&id) {
            return refuse(format!("Unknown node {id}"));
        }
        self.forgotten.insert(id, self.now_ms.saturating_add(self.settings.forgetting_ms));
        self.remove_node(id);
        self.must_announce = true;
        Ok(())
    }

    pub fn replicate(&mut self, id: NodeId, has_keys: bool) -> Result<(), Refusal> {
        match self.peers.get(&id) {
            None => refuse("Can't replicate myself"),
            Some(node) if !node.is_primary() => refuse("I can only replicate a master, not a replica."),
            Some(_) if self.me.is_primary() && (has_keys || !self.me.slots.is_empty()) => {
                refuse("To set a master the node must be empty and without assigned slots.")
            }
            Some(_) => {
                self.follow(id);
                Ok(())
            }
        }
    }

    /// Makes a replica an empty primary, in a shard of its own.
    pub fn leave_shard(&mut self) {
        (self.me.primary, self.me.shard) = (None, NodeId::draw(&mut self.random));
        self.passages.clear();
        self.end_role();
    }

    pub fn fail_over(&mut self, how: Failover) -> Result<(), Refusal> {
        if self.me.is_primary() {
            return refuse("You should send CLUSTER FAILOVER to a replica");
        }
        let Some(primary) = self.primary() else { return refuse("I'm a replica but my master is unknown to me") };
        if how == Failover::Agreed && (primary.has_failed() || primary.contact.outgoing.is_none()) {
            return refuse("Master is down or failed, please use CLUSTER FAILOVER FORCE");
        }
        self.notice(format!("Manual failover user request accepted ({how:?})"));
        if how == Failover::Takeover {
            self.raise_epoch();
            self.succeed(self.current_epoch);
        } else {
            self.ask_to_succeed(how == Failover::Forced);
        }
        Ok(())
    }

    /// Forgets every other node and every slot. With `is_hard`, also its own id and epochs.
    pub fn reset(&mut self, is_hard: bool) {
        self.peers.keys().copied().collect::<Vec<_>>().into_iter().for_each(|id| self.remove_node(id));
        self.forgotten.clear();
        self.assign(&Slots::all(), None);
        self.leave_shard();
        if is_hard {
            self.me.id = NodeId::draw(&mut self.random);
            (self.current_epoch, self.last_vote_epoch, self.me.config_epoch) = (0, 0, 0);
        }
    }
}

/// Epochs.
impl Cluster {
    pub fn set_config_epoch(&mut self, epoch: u64) -> Result<(), Refusal> {
        if !self.peers.is_empty() {
            return refuse("The user can assign a config epoch only when the node does not know any other node.");
        } else if self.me.config_epoch != 0 {
            return refuse("Node config epoch is already non-zero");
        }
        (self.me.config_epoch, self.current_epoch) = (epoch, self.current_epoch.max(epoch));
        self.note_change();
        Ok(())
    }

    /// Returns false if its epoch is the highest already.
    pub fn bump_epoch(&mut self) -> bool {
        let is_outbid = self.me.config_epoch == 0 || self.me.config_epoch < self.current_epoch;
        if is_outbid {
            self.raise_epoch();
        }
        is_outbid
    }
}

/// Slots.
impl Cluster {
    pub fn add_slots(&mut self, slots: &Slots) -> Result<(), Refusal> {
        if let Some(slot) = self.assigned().intersection(slots).iter().next() {
            return refuse(format!("Slot {slot} is already busy"));
        } else if !self.me.is_primary() {
            return refuse("Please use ADDSLOTS only with masters.");
        }
        self.assign(slots, Some(self.me.id));
        self.must_announce = true;
        Ok(())
    }

    /// Only this node forgets their owners.
    pub fn remove_slots(&mut self, slots: &Slots) -> Result<(), Refusal> {
        if let Some(slot) = slots.without(&self.assigned()).iter().next() {
            return refuse(format!("Slot {slot} is already unassigned"));
        }
        self.assign(slots, None);
        Ok(())
    }

    pub fn assigned(&self) -> Slots {
        self.voters().fold(Slots::default(), |all, node| all.union(&node.slots))
    }

    pub fn set_slot(&mut self, slot: Slot, order: SlotOrder, has_keys: bool) -> Result<(), Refusal> {
        let is_ours = self.lead().slots.contains(slot);
        let partner = match order {
            SlotOrder::Open(Passage::To(_)) if !is_ours => {
                return refuse(format!("I'm not the owner of hash slot {slot}"));
            }
            SlotOrder::Open(Passage::From(_)) if is_ours => {
                return refuse(format!("I'm already the owner of hash slot {slot}"));
            }
            SlotOrder::Open(passage) => passage.partner(),
            SlotOrder::Assign(id) => id,
            SlotOrder::Close => self.lead().id,
        };
        if !self.node(partner).is_some_and(Node::is_primary) {
            return refuse("Target node is not a master");
        }
        match order {
            SlotOrder::Open(_) if partner == self.lead().id => return refuse("Target node is myself"),
            SlotOrder::Open(passage) => {
                self.holdings.leftovers.remove(slot);
                self.passages.insert(slot, passage);
            }
            SlotOrder::Close => _ = self.passages.remove(&slot),
            SlotOrder::Assign(id) if id != self.me.id && self.me.slots.contains(slot) && has_keys => {
                return refuse(format!(
                    "Can't assign hashslot {slot} to a different node while I still hold keys for this hash slot."
                ));
            }
            SlotOrder::Assign(id) => self.end_passage(slot, id),
        }
        self.note_change();
        Ok(())
    }

    fn end_passage(&mut self, slot: Slot, owner: NodeId) {
        let (passage, slots) = (self.passages.remove(&slot), Slots::from_iter([slot]));
        if owner != self.me.id {
            return self.cede(&slots, owner);
        }
        self.assign(&slots, Some(owner));
        self.must_announce = true;
        if matches!(passage, Some(Passage::From(_))) {
            self.bump_epoch();
        }
    }
}
