//! Saying who this node is and whom it knows, and learning the same from others.

use super::message::{Body, Flags, Gossip, Header, Kind, OwnMarks, Place, Rumour};
use super::{Action, Address, Cluster, Health, Link, LinkId, MOST_NODES, Node, NodeId};

/// A heartbeat tells of one node in this many, so that each hears of each from most others within a time-out.
const NODES_A_RUMOUR: usize = 10;
const LEAST_RUMOURS: usize = 3;
/// How far ahead another node's clock may be for its times to be believed.
const MOST_SKEW_MS: u64 = 500;
/// A link whose ping has waited for longer says nothing for the address that it was dialled at.
const LINK_DOUBT_MS: u64 = 500;

/// Saying.
impl Cluster {
    pub(super) fn header(&self) -> Header {
        let own = Flags::SENDER | Flags::TAKES_EXTENSIONS | Flags::TAKES_LIGHT_FRAMES;
        let mut own_marks = OwnMarks::TAKES_INVITATIONS;
        own_marks.set(OwnMarks::LOADING, self.facts.is_loading);
        Header {
            sender: self.me.id,
            current_epoch: self.current_epoch,
            config_epoch: self.lead().config_epoch,
            slots: self.claim_of(self.lead()),
            primary: self.me.primary,
            offset: self.facts.offset,
            place: self.place(&self.settings.address),
            flags: flags(&self.me) | own,
            is_down: self.outage().is_some(),
            is_paused: false,
            is_ordered: self.is_promotion_ordered(),
            own_marks,
        }
    }

    fn place(&self, address: &Address) -> Place {
        let (main_port, other_port) = (address.port(self.settings.uses_tls), address.port(!self.settings.uses_tls));
        Place { ip: address.ip.clone(), main_port, other_port, bus_port: address.bus_port }
    }

    pub(super) fn gossip(&mut self) -> Gossip {
        let members = || self.peers.values().filter(|node| node.is_member());
        let is_suspected = |node: &&Node| node.health == Health::Suspected;
        let others = members().filter(|node| !is_suspected(node) && !node.address.ip.is_empty());
        let chosen = self.random.choose_multiple(others, (self.peers.len() / NODES_A_RUMOUR).max(LEAST_RUMOURS));
        let rumours = chosen.into_iter().chain(members().filter(is_suspected)).map(|node| Rumour {
            id: node.id,
            pinged_seconds: (node.contact.pinged_ms.unwrap_or(0) / 1000) as u32,
            answered_seconds: (node.contact.answered_ms / 1000) as u32,
            place: self.place(&node.address),
            flags: flags(node),
        });
        let forgotten = self.forgotten.iter().map(|(&id, until_ms)| (id, until_ms.saturating_sub(self.now_ms) / 1000));
        Gossip {
            rumours: rumours.collect(),
            hostname: self.me.address.hostname.clone(),
            name: self.me.name.clone(),
            shard: Some(self.me.shard),
            forgotten: forgotten.filter(|&(_, seconds)| seconds > 0).collect(),
        }
    }
}

fn flags(node: &Node) -> Flags {
    let mut flags = if node.is_primary() { Flags::PRIMARY } else { Flags::REPLICA };
    flags.set(Flags::SUSPECTED, node.health == Health::Suspected);
    flags.set(Flags::FAILED, node.has_failed());
    flags.set(Flags::NO_ADDRESS, node.address.ip.is_empty());
    flags.set(Flags::DECLINES_PROMOTION, node.declines_promotion);
    flags
}

/// Hearing.
impl Cluster {
    pub(super) fn hear(&mut self, id: LinkId, link: Link, header: &Header, body: Body) {
        let (sender, kind) = (header.sender, body.kind());
        if let Some(meant) = link.node.filter(|&meant| meant != sender)
            && !self.identify(id, meant, header)
        {
            return;
        }
        if kind == Kind::Meet {
            self.admit(sender, &Place { ip: announced_ip(header, &link), ..header.place.clone() });
        }
        if self.peers.contains_key(&sender) {
            self.note_speaker(id, sender, header.flags);
            self.hear_member(id, link, header, body);
        }
        // Last, so that any news of the sender's own slots is ahead of the answer that it waits for.
        if matches!(kind, Kind::Ping | Kind::Meet) {
            self.learn_own_ip(link, kind == Kind::Meet, self.peers.contains_key(&sender));
            self.send_heartbeat([id], Kind::Pong);
        }
    }

    fn hear_member(&mut self, id: LinkId, link: Link, header: &Header, body: Body) {
        let sender = header.sender;
        if header.current_epoch > self.current_epoch {
            self.current_epoch = header.current_epoch;
            self.note_change();
        }
        self.peers.entry(sender).and_modify(|node| node.offset = header.offset);
        match body {
            Body::Heartbeat(kind, gossip) => {
                if kind == Kind::Pong && link.is_outgoing {
                    self.links.all.entry(id).and_modify(|link| link.is_proven = true);
                    self.note_answer(header);
                }
                self.hear_description(link, header, &gossip);
                self.hear_role(id, header, gossip.shard);
                self.hear_pause(link, header);
                gossip.forgotten.iter().for_each(|&(id, seconds)| self.hear_forgotten(id, seconds));
                gossip.rumours.iter().for_each(|rumour| self.hear_rumour(sender, rumour));
            }
            Body::Fail(failed) => self.hear_failure(sender, failed),
            Body::Publish(publication) => self.actions.push(Action::Deliver(publication)),
            Body::VoteRequest => self.consider_vote(id, header),
            Body::Vote => self.count_vote(header),
            Body::Update { owner, config_epoch, slots } => self.hear_update(owner, config_epoch, &slots),
            Body::Switchover => self.hear_switchover(id, sender),
            Body::Module => {}
        }
    }

    /// Someone other than `meant` has spoken on its link. Returns whether that is the stranger that was to be met.
    fn identify(&mut self, link: LinkId, meant: NodeId, header: &Header) -> bool {
        let Some(node) = self.peers.get_mut(&meant) else { return false };
        if node.is_member() {
            // Its name, it itself or gossip will say where it has gone. To dial here again would cost the node that
            // has answered its own link from this one.
            if node.contact.outgoing == Some(link) && node.address.ip.parse() == Ok(self.links.all[&link].peer_ip) {
                node.address.ip.clear();
                self.note_minor_change();
            }
            self.close(link);
            return false;
        }
        if self.node(header.sender).is_some() {
            let ip = self.peers[&meant].address.ip.parse();
            self.remove_node(meant);
            self.handle_lookup(header.sender, ip.into_iter().collect());
            return false;
        }
        let Some(node) = self.peers.remove(&meant) else { return false };
        let node = Node { id: header.sender, meeting_since_ms: None, ..node };
        self.notice(format!("Successfully completed handshake with {node}"));
        self.links.all.entry(link).and_modify(|link| link.node = Some(node.id));
        self.forgotten.remove(&node.id);
        self.peers.insert(node.id, node);
        self.note_change();
        true
    }

    fn admit(&mut self, id: NodeId, place: &Place) {
        if self.node(id).is_none() && self.peers.len() < MOST_NODES {
            self.peers.insert(id, Node::new(id, self.address_at(place, String::new())));
            self.forgotten.remove(&id);
            self.note_change();
            self.dial(id);
        }
    }

    fn address_at(&self, place: &Place, hostname: String) -> Address {
        let mut address = Address { ip: place.ip.clone(), hostname, bus_port: place.bus_port, ..Address::default() };
        address.set_ports(self.settings.uses_tls, place.main_port, place.other_port);
        address
    }

    /// The address that it had before a restart is believed only until a member reaches it.
    fn learn_own_ip(&mut self, link: Link, is_meeting: bool, is_from_member: bool) {
        let Some(ip) = link.own_ip.filter(|_| self.settings.address.ip.is_empty()) else { return };
        let is_first = is_from_member && !std::mem::replace(&mut self.standing.has_been_reached, true);
        if (is_meeting || is_first || self.me.address.ip.is_empty()) && self.me.address.ip != ip.to_string() {
            self.me.address.ip = ip.to_string();
            self.note_change();
        }
    }

    fn hear_description(&mut self, link: Link, header: &Header, gossip: &Gossip) {
        let Some(node) = self.peers.get(&header.sender) else { return };
        // Where its connections come from says less than where it answers.
        let is_answering =
            self.is_linked(node) && node.contact.pinged_ms.is_none_or(|ms| self.now_ms - ms < LINK_DOUBT_MS);
        let keeps_ip = header.place.ip.is_empty() && !link.is_outgoing && is_answering;
        let ip = if keeps_ip { node.address.ip.clone() } else { announced_ip(header, &link) };
        let address = self.address_at(&Place { ip, ..header.place.clone() }, gossip.hostname.clone());
        let declines_promotion = header.flags.contains(Flags::DECLINES_PROMOTION);
        if node.address != address || node.name != gossip.name || node.declines_promotion != declines_promotion {
            self.peers.entry(header.sender).and_modify(|node| {
                (node.name, node.declines_promotion) = (gossip.name.clone(), declines_promotion);
            });
            self.move_node(header.sender, address, !link.is_outgoing);
        }
    }

    fn move_node(&mut self, id: NodeId, address: Address, must_redial: bool) {
        let Some(node) = self.peers.get_mut(&id) else { return };
        let old = std::mem::replace(&mut node.address, address);
        if (&old.ip, old.bus_port) != (&node.address.ip, node.address.bus_port) {
            node.contact.other_ips.clear();
            let text = format!("Address updated for node {node}, which was at {}", old.ip);
            self.notice(text);
            if must_redial {
                self.redial(id, 0);
            }
        }
        self.note_minor_change();
    }

    fn hear_rumour(&mut self, sender: NodeId, rumour: &Rumour) {
        let is_accused = rumour.flags.intersects(Flags::SUSPECTED | Flags::FAILED);
        let has_address = !rumour.flags.intersects(Flags::NO_ADDRESS | Flags::MEETING) && !rumour.place.ip.is_empty();
        if !self.peers.contains_key(&rumour.id) {
            if has_address && !self.forgotten.contains_key(&rumour.id) {
                self.admit(rumour.id, &rumour.place);
            }
            return;
        }
        self.hear_opinion(sender, rumour.id, is_accused);
        let is_linked = self.is_linked(&self.peers[&rumour.id]);
        let Some(node) = self.peers.get_mut(&rumour.id).filter(|_| !is_accused) else { return };
        // A node that has answered another needs no ping from this one. That keeps a large cluster's traffic down.
        let answered_ms = u64::from(rumour.answered_seconds) * 1000;
        let is_in_doubt = !node.is_sound() || node.contact.is_unheard || !node.accusers.is_empty();
        if node.contact.pinged_ms.is_none() && !is_in_doubt && answered_ms <= self.now_ms + MOST_SKEW_MS {
            node.contact.answered_ms = node.contact.answered_ms.max(answered_ms);
        }
        let has_moved = (&node.address.ip, node.address.bus_port) != (&rumour.place.ip, rumour.place.bus_port);
        if has_address && has_moved && !node.is_sound() && !is_linked {
            let hostname = node.address.hostname.clone();
            self.move_node(rumour.id, self.address_at(&rumour.place, hostname), true);
        }
    }

    fn hear_forgotten(&mut self, id: NodeId, seconds: u64) {
        if self.peers.contains_key(&id) && self.me.primary != Some(id) {
            self.forgotten.insert(id, self.now_ms.saturating_add(seconds.saturating_mul(1000)));
            self.remove_node(id);
        }
    }

    pub(super) fn remove_node(&mut self, id: NodeId) {
        let Some(node) = self.peers.remove(&id) else { return };
        [node.contact.outgoing, node.contact.incoming].into_iter().flatten().for_each(|link| self.close(link));
        self.peers.values_mut().for_each(|other| _ = other.accusers.remove(&id));
        self.passages.retain(|_, passage| passage.partner() != id);
        self.unclaimed = self.unclaimed.without(&node.slots);
        self.note_change();
    }
}

fn announced_ip(header: &Header, link: &Link) -> String {
    if header.place.ip.is_empty() { link.peer_ip.to_string() } else { header.place.ip.clone() }
}
