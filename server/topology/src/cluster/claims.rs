//! Roles and slots: believing what a node says of its own, and settling between two that claim the same.

use super::message::{Body, Header};
use super::{Action, Cluster, LinkId, Node, NodeId, Passage, Slots};

impl Cluster {
    pub(super) fn hear_role(&mut self, link: LinkId, header: &Header, shard: Option<NodeId>) {
        match header.primary {
            None => self.hear_primary(link, header, shard),
            Some(primary) => self.hear_replica(link, header, primary, shard),
        }
    }

    fn hear_primary(&mut self, link: LinkId, header: &Header, shard: Option<NodeId>) {
        let (sender, epoch) = (header.sender, header.config_epoch);
        // Two links carry its frames, so an old one can come after a new.
        let Some(node) = self.peers.get(&sender).filter(|node| epoch >= node.config_epoch) else { return };
        if let Some(shard) = shard.filter(|&shard| shard != node.shard) {
            self.name_shard(sender, shard);
        }
        self.promote(sender, epoch);
        if self.peers[&sender].slots != header.slots || !self.unclaimed.is_empty() {
            self.hear_whole_claim(sender, &header.slots);
            self.correct(link, header);
        }
        self.follow_successor(sender);
        if self.me.is_primary() && self.me.config_epoch == epoch && self.may_raise_epoch() {
            // Of two with one epoch, the lesser moves on. But one that serves must not lose to one that has been away.
            let has_better_right = header.is_down && self.outage().is_none() && self.me.slots.overlaps(&header.slots);
            if self.me.id < sender || has_better_right {
                // Many may move on at once, as in a new cluster. Each by its own distance, or they would all tie again.
                self.current_epoch += self.peers.range(..self.me.id).count() as u64;
                self.raise_epoch();
            }
        }
    }

    fn hear_replica(&mut self, link: LinkId, header: &Header, primary: NodeId, shard: Option<NodeId>) {
        let (sender, node) = (header.sender, &self.peers[&header.sender]);
        let known_shard = self.node(primary).map(|node| node.shard);
        let is_same_shard = known_shard == Some(node.shard);
        if node.is_voter() && is_same_shard && header.config_epoch < node.config_epoch {
            return;
        }
        let shard = known_shard.or(shard).unwrap_or(node.shard);
        if node.primary != Some(primary) || node.shard != shard {
            if is_same_shard && node.is_primary() && primary != self.me.id {
                // It has heard of its successor before this node has.
                self.hear_update(primary, header.config_epoch, &header.slots);
                self.redirect_passages(sender, primary);
            }
            self.peers.entry(sender).and_modify(|node| (node.primary, node.shard) = (Some(primary), shard));
            self.assign(&self.peers[&sender].slots.clone(), None);
            self.node_mut(primary).into_iter().for_each(|node| node.has_had_replicas = true);
        }
        if self.me.primary == Some(sender) {
            self.find_primary();
        }
        self.correct(link, header);
    }

    /// For a replica whose primary is a replica too.
    fn find_primary(&mut self) {
        let line = || std::iter::successors(self.primary(), |node| self.node(node.primary?)).take(self.peers.len() + 1);
        if let Some(id) = line().find(|node| node.is_primary()).map(|node| node.id) {
            self.notice(format!("This node's primary has become a replica of {id}"));
            self.follow(id);
        } else if line().map(|node| node.id).min() == Some(self.me.id) {
            self.warn("This node and its primary follow each other, so it becomes an empty primary".to_owned());
            self.me.primary = None;
            self.end_role();
        }
    }

    pub(super) fn hear_update(&mut self, owner: NodeId, epoch: u64, slots: &Slots) {
        if self.peers.get(&owner).is_some_and(|node| node.config_epoch < epoch) {
            self.promote(owner, epoch);
            self.hear_whole_claim(owner, slots);
            self.follow_successor(owner);
        }
    }

    /// Tells a node that speaks for an outdated claim of each later one.
    pub(super) fn correct(&mut self, link: LinkId, header: &Header) {
        let claimant = header.primary.unwrap_or(header.sender);
        if self
            .node(claimant)
            .is_some_and(|node| node.config_epoch == header.config_epoch && node.slots == header.slots)
        {
            return;
        }
        let later = self.voters().filter(|node| node.config_epoch > header.config_epoch && node.id != header.sender);
        let rivals = later.filter(|node| node.id == claimant || node.slots.overlaps(&header.slots));
        let updates = rivals.map(|node| Body::Update {
            owner: node.id,
            config_epoch: node.config_epoch,
            slots: self.claim_of(node),
        });
        updates.collect::<Vec<_>>().into_iter().for_each(|update| self.send([link], update));
    }

    fn promote(&mut self, id: NodeId, epoch: u64) {
        let Some(node) = self.peers.get_mut(&id).filter(|node| !node.is_primary() || node.config_epoch < epoch) else {
            return;
        };
        node.has_had_replicas |= node.primary.take().is_some();
        node.config_epoch = node.config_epoch.max(epoch);
        self.current_epoch = self.current_epoch.max(epoch);
        self.note_change();
    }

    /// The slots that it has, less those that it has stopped claiming. Only these are spoken of with its epoch, which
    /// may since have risen above their new owner's.
    pub(super) fn claim_of(&self, node: &Node) -> Slots {
        if self.unclaimed.is_empty() { node.slots.clone() } else { node.slots.without(&self.unclaimed) }
    }

    /// Gives a primary those of `claimed` to which nobody has as good a claim.
    fn hear_whole_claim(&mut self, claimant: NodeId, claimed: &Slots) {
        let held = &self.peers[&claimant].slots;
        let unclaimed = self.unclaimed.without(held).union(&held.without(claimed));
        if unclaimed != self.unclaimed {
            self.unclaimed = unclaimed;
            self.note_change();
        }
        let node = &self.peers[&claimant];
        let mut won = claimed.without(&node.slots);
        for rival in self.voters().filter(|rival| rival.config_epoch >= node.config_epoch) {
            if rival.slots.overlaps(&won) {
                won = won.without(&rival.slots.without(&self.unclaimed));
            }
        }
        if !won.is_empty() {
            self.cede(&won, claimant);
        }
    }

    /// Gives slots to another primary, with all that follows for this node.
    pub(super) fn cede(&mut self, slots: &Slots, taker: NodeId) {
        let Some(shard) = self.peers.get(&taker).map(|node| node.shard) else { return };
        let (lead, lost) = (self.lead().id, self.lead().slots.intersection(slots));
        let predecessors = self.voters().filter(|node| node.shard == shard && node.slots.overlaps(slots));
        predecessors
            .map(|node| node.id)
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|id| self.redirect_passages(id, taker));
        self.assign(slots, Some(taker));
        if lost.is_empty() || lead == taker {
            return;
        }
        let is_replaced = shard == self.me.shard && self.claim_of(self.lead()).is_empty();
        if is_replaced || (self.lead().slots.is_empty() && self.settings.may_change_shard) {
            self.notice(format!(
                "Configuration change detected. Reconfiguring myself as a replica of {}",
                self.peers[&taker]
            ));
            self.follow(taker);
        } else if self.me.is_primary() {
            self.note_leftovers(&lost);
            self.actions.push(Action::Lose(lost));
        }
    }

    /// A shard has one primary, even if it has no slots.
    fn follow_successor(&mut self, id: NodeId) {
        let (node, lead) = (&self.peers[&id], self.lead());
        if node.shard != self.me.shard || node.config_epoch <= lead.config_epoch {
            return;
        }
        if self.claim_of(lead).is_empty() {
            self.notice(format!("Configuration change detected. Reconfiguring myself as a replica of {node}"));
            self.follow(id);
        } else if self.me.is_primary() {
            // Its successor knew of only some of its slots, so there are two shards now.
            let shard = NodeId::draw(&mut self.random);
            self.name_shard(self.me.id, shard);
            self.must_announce = true;
        }
    }

    pub(super) fn assign(&mut self, slots: &Slots, owner: Option<NodeId>) {
        for node in self.nodes_mut() {
            if Some(node.id) == owner {
                node.slots = node.slots.union(slots);
            } else if node.slots.overlaps(slots) {
                node.slots = node.slots.without(slots);
            }
        }
        self.unclaimed = self.unclaimed.without(slots);
        let is_ours = owner.and_then(|id| self.node(id)).is_some_and(|node| node.shard == self.me.shard);
        if is_ours {
            self.holdings.leftovers = self.holdings.leftovers.without(slots);
        }
        // A move has ended once its slot has left this shard, or has come to it.
        self.passages.retain(|&slot, passage| !slots.contains(slot) || is_ours == matches!(passage, Passage::To(_)));
        self.note_change();
    }

    fn redirect_passages(&mut self, old: NodeId, new: NodeId) {
        for Passage::To(partner) | Passage::From(partner) in self.passages.values_mut() {
            if *partner == old {
                *partner = new;
            }
        }
    }

    fn name_shard(&mut self, primary: NodeId, shard: NodeId) {
        let members = self.nodes_mut().filter(|node| node.id == primary || node.primary == Some(primary));
        members.for_each(|node| node.shard = shard);
        self.note_change();
    }

    /// Makes this node, which has no slots, a replica.
    pub(super) fn follow(&mut self, id: NodeId) {
        let Some(primary) = self.peers.get_mut(&id) else { return };
        primary.has_had_replicas = true;
        if std::mem::replace(&mut self.me.shard, primary.shard) != primary.shard {
            self.passages.clear();
            // What it holds is another shard's.
            (self.facts.offset, self.me.offset, self.holdings.is_other_shards) = (0, 0, true);
        }
        self.holdings.leftovers = Slots::default();
        if self.me.primary.replace(id) != Some(id) {
            self.followed_ms = self.now_ms;
        }
        self.end_role();
    }

    pub(super) fn end_role(&mut self) {
        (self.election, self.switchover, self.offer, self.standing.yields_left) = (None, None, None, 0);
        self.must_announce = true;
        self.note_change();
    }

    /// Gives this primary an epoch above any that it knows of, with nobody's leave.
    pub(super) fn raise_epoch(&mut self) {
        self.current_epoch += 1;
        self.me.config_epoch = self.current_epoch;
        self.must_announce = true;
        self.note_change();
    }

    /// One that may have been replaced, or is about to be, must not outbid its successor.
    fn may_raise_epoch(&self) -> bool {
        let is_giving_way = self.offer.is_some() || self.switchover.is_some();
        !is_giving_way && self.is_stored() && (!self.me.is_voter() || self.is_view_current())
    }
}
