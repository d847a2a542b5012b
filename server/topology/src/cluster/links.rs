//! The bus's links. Each pair of nodes has two: a node pings on the one that it dialled, and answers on the other.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;

use super::message::{Body, Flags, Kind, Message, Publication};
use super::{Action, Cluster, MOST_NODES, Node, NodeId, wire};

/// Whatever the node time-out is, a link gets this long to open and to be answered.
const LEAST_PATIENCE_MS: u64 = 1000;
const LONGEST_DIAL_MS: u64 = 3000;
const LONGEST_REDIAL_DELAY_MS: u64 = 1000;
const LOOKUP_PERIOD_MS: u64 = 1000;
const RANDOM_PING_PERIOD_MS: u64 = 1000;
const RANDOM_PING_CANDIDATES: usize = 5;
/// Enough for a rumour of every node.
const MOST_FRAME_BYTES: usize = 1 << 20;
/// A member's frame may be a publication.
const MOST_MEMBER_FRAME_BYTES: usize = u32::MAX as usize;

/// It is never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LinkId(pub usize);

#[derive(Clone, Copy, Debug)]
pub struct Link {
    /// `None` while an incoming one has brought nothing from a member.
    pub node: Option<NodeId>,
    pub is_outgoing: bool,
    pub created_ms: u64,
    pub(super) peer_ip: IpAddr,
    pub(super) own_ip: Option<IpAddr>,
    /// The node that was meant has answered on it.
    pub(super) is_proven: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Traffic {
    /// By [`Kind`].
    pub frames: [u64; Kind::NAMES.len()],
    pub bytes: [u64; Kind::NAMES.len()],
}

impl Traffic {
    fn count(&mut self, frame: &[u8]) {
        if let Some(kind) = wire::kind_of(frame) {
            self.frames[kind as usize] += 1;
            self.bytes[kind as usize] += frame.len() as u64;
        }
    }
}

#[derive(Default)]
pub(super) struct Links {
    pub all: BTreeMap<LinkId, Link>,
    last_id: usize,
    random_ping_ms: u64,
    sent: Traffic,
    received: Traffic,
}

impl Links {
    fn add(&mut self, link: Link) -> LinkId {
        self.last_id += 1;
        self.all.insert(LinkId(self.last_id), link);
        LinkId(self.last_id)
    }
}

/// What the driver tells and asks.
impl Cluster {
    /// `None` if there are too many.
    pub fn handle_accept(&mut self, peer_ip: IpAddr, own_ip: IpAddr) -> Option<LinkId> {
        let (peer_ip, own_ip) = (peer_ip.to_canonical(), Some(own_ip.to_canonical()));
        let link = Link { node: None, is_outgoing: false, created_ms: self.now_ms, peer_ip, own_ip, is_proven: false };
        (self.links.all.len() < 2 * self.peers.len() + MOST_NODES / 4).then(|| self.links.add(link))
    }

    /// The link has ended, or never opened.
    pub fn handle_close(&mut self, id: LinkId) {
        let Some(link) = self.links.all.remove(&id) else { return };
        let Some(contact) = link.node.and_then(|node| self.peers.get_mut(&node)).map(|node| &mut node.contact) else {
            return;
        };
        contact.incoming.take_if(|incoming| *incoming == id);
        if contact.outgoing.take_if(|outgoing| *outgoing == id).is_some() && !link.is_proven {
            contact.failed_dials += 1;
            contact.redials_ms = link.created_ms + LONGEST_REDIAL_DELAY_MS.min(50 * contact.failed_dials as u64);
        }
    }

    pub fn most_frame_bytes(&self, id: LinkId) -> usize {
        let is_members = self.links.all.get(&id).is_some_and(|link| link.node.is_some());
        if is_members { MOST_MEMBER_FRAME_BYTES } else { MOST_FRAME_BYTES }
    }

    pub fn handle_frame(&mut self, id: LinkId, frame: &[u8]) {
        let Some(&link) = self.links.all.get(&id) else { return };
        self.links.received.count(frame);
        match wire::decode(frame) {
            Ok(Some(Message::Full(header, body))) => self.hear(id, link, &header, body),
            Ok(Some(Message::Light(publication))) => {
                if let Some(sender) = link.node.and_then(|node| self.peers.get_mut(&node)) {
                    sender.contact.heard_ms = self.now_ms;
                    self.actions.push(Action::Deliver(publication));
                }
            }
            Ok(None) => {}
            Err(_) => self.close(id),
        }
    }

    /// To every other node, or if it is sharded to those of this shard.
    pub fn publish(&mut self, publication: Publication) {
        let is_wanted = |node: &&Node| node.is_member() && (!publication.is_sharded || node.shard == self.me.shard);
        let links = |is_light| -> Vec<_> {
            let nodes =
                self.peers.values().filter(is_wanted).filter(|node| node.contact.takes_light_frames == is_light);
            nodes.filter_map(|node| node.contact.outgoing).collect()
        };
        let (light, full) = (links(true), links(false));
        if !light.is_empty() {
            self.send_frame(light, wire::encode_light(&publication));
        }
        if !full.is_empty() {
            self.send(full, Body::Publish(publication));
        }
    }

    pub fn links(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        self.links.all.iter().map(|(&id, link)| (id, link))
    }

    /// Whether it has answered on the link that this node has now.
    pub fn is_linked(&self, node: &Node) -> bool {
        node.id == self.me.id || node.contact.outgoing.is_some_and(|id| self.links.all[&id].is_proven)
    }

    /// Where it has answered, on the link that this node has now.
    pub fn reached_at(&self, node: &Node) -> Option<IpAddr> {
        Some(&self.links.all[&node.contact.outgoing?]).filter(|link| link.is_proven).map(|link| link.peer_ip)
    }

    /// What has been sent, and received.
    pub fn traffic(&self) -> (&Traffic, &Traffic) {
        (&self.links.sent, &self.links.received)
    }

    pub fn reset_traffic(&mut self) {
        (self.links.sent, self.links.received) = Default::default();
    }

    pub fn close(&mut self, id: LinkId) {
        self.handle_close(id);
        self.actions.push(Action::Close(id));
    }
}

/// Sending.
impl Cluster {
    pub(super) fn send(&mut self, links: impl IntoIterator<Item = LinkId>, body: Body) {
        let mut header = self.header();
        let Some(successor) = self.awaited_successor() else {
            return self.send_frame(links, wire::encode(&header, &body));
        };
        // Another replica would take the pause for its own, and stand too.
        let is_successors = |id: &LinkId| self.links.all.get(id).is_some_and(|link| link.node == Some(successor));
        let (successors, others): (Vec<_>, Vec<_>) = links.into_iter().partition(is_successors);
        self.send_frame(others, wire::encode(&header, &body));
        header.is_paused = true;
        self.send_frame(successors, wire::encode(&header, &body));
    }

    fn send_frame(&mut self, links: impl IntoIterator<Item = LinkId>, frame: Vec<u8>) {
        let frame = Rc::<[u8]>::from(frame);
        for link in links {
            self.links.sent.count(&frame);
            self.actions.push(Action::Send(link, Rc::clone(&frame)));
        }
    }

    pub(super) fn links_to(&self, is_wanted: impl Fn(&Node) -> bool) -> Vec<LinkId> {
        let nodes = self.peers.values().filter(|node| node.is_member() && is_wanted(node));
        nodes.filter_map(|node| node.contact.outgoing).collect()
    }

    pub(super) fn send_to(&mut self, id: NodeId, body: Body) {
        self.send(self.peers.get(&id).and_then(|node| node.contact.outgoing), body);
    }

    pub(super) fn send_heartbeat(&mut self, links: impl IntoIterator<Item = LinkId>, kind: Kind) {
        let gossip = self.gossip();
        self.send(links, Body::Heartbeat(kind, gossip));
    }

    pub(super) fn announce(&mut self) {
        self.send_heartbeat(self.links_to(|_| true), Kind::Pong);
    }

    pub(super) fn ping(&mut self, id: NodeId) {
        let Some(node) = self.peers.get_mut(&id) else { return };
        node.contact.pinged_ms.get_or_insert(self.now_ms);
        let (link, kind) = (node.contact.outgoing, if node.is_member() { Kind::Ping } else { Kind::Meet });
        self.send_heartbeat(link, kind);
    }
}

/// Keeping them open.
impl Cluster {
    pub(super) fn patience_ms(&self) -> u64 {
        self.settings.node_timeout_ms.max(LEAST_PATIENCE_MS)
    }

    pub(super) fn tend_links(&mut self) {
        let (now_ms, patience_ms) = (self.now_ms, self.patience_ms());
        let strangers =
            self.links().filter(|(_, link)| link.node.is_none() && now_ms - link.created_ms > 2 * patience_ms);
        strangers.map(|(id, _)| id).collect::<Vec<_>>().into_iter().for_each(|id| self.close(id));
        for id in self.peers.keys().copied().collect::<Vec<_>>() {
            match self.peers[&id].meeting_since_ms {
                Some(since_ms) if now_ms - since_ms > patience_ms => {
                    self.warn(format!("Handshake with node {} timed out", self.peers[&id]));
                    self.remove_node(id);
                }
                _ => self.tend_link(id),
            }
        }
        if now_ms >= self.links.random_ping_ms {
            self.links.random_ping_ms = now_ms + RANDOM_PING_PERIOD_MS;
            let idle = self.peers.values().filter(|node| node.contact.pinged_ms.is_none());
            let candidates = self.random.choose_multiple(idle, RANDOM_PING_CANDIDATES).into_iter();
            if let Some(id) = candidates.min_by_key(|node| node.contact.answered_ms).map(|node| node.id) {
                self.ping(id);
            }
        }
    }

    fn tend_link(&mut self, id: NodeId) {
        let (now_ms, patience_ms, contact) = (self.now_ms, self.patience_ms(), &self.peers[&id].contact);
        let period_ms = self.settings.ping_period_ms.unwrap_or(self.settings.node_timeout_ms / 2);
        match (contact.outgoing, contact.pinged_ms) {
            (None, _) => self.dial(id),
            (Some(_), None) if now_ms.saturating_sub(contact.answered_ms) > period_ms => self.ping(id),
            (Some(outgoing), Some(pinged_ms)) => {
                let link = &self.links.all[&outgoing];
                let most_ms = if link.is_proven { patience_ms / 2 } else { patience_ms.min(LONGEST_DIAL_MS) };
                // It may be the link that has failed, and not the node.
                if now_ms - pinged_ms.max(link.created_ms) > most_ms {
                    self.close(outgoing);
                }
                if now_ms - pinged_ms >= LOOKUP_PERIOD_MS {
                    self.look_up(id);
                }
            }
            _ => {}
        }
    }

    pub(super) fn dial(&mut self, id: NodeId) {
        let Some(Node { address, contact, .. }) = self.peers.get_mut(&id) else { return };
        // A node that cannot be dialled is as silent as one that does not answer.
        contact.pinged_ms.get_or_insert(self.now_ms);
        if self.now_ms < contact.redials_ms {
            return;
        }
        let ips: Vec<IpAddr> = address.ip.parse().into_iter().chain(contact.other_ips.iter().copied()).collect();
        let (chosen, port) = (ips.get(contact.failed_dials % ips.len().max(1)).copied(), address.bus_port);
        if chosen.is_none() || contact.failed_dials > 0 {
            self.look_up(id);
        }
        let Some(peer_ip) = chosen else { return };
        let link = Link {
            node: Some(id),
            is_outgoing: true,
            created_ms: self.now_ms,
            peer_ip,
            own_ip: None,
            is_proven: false,
        };
        let link = self.links.add(link);
        self.peers.entry(id).and_modify(|node| node.contact.outgoing = Some(link));
        self.actions.push(Action::Dial(link, SocketAddr::new(peer_ip, port)));
        self.ping(id);
    }

    /// Dials afresh, beginning with the address that is `rank`th among those known.
    pub(super) fn redial(&mut self, id: NodeId, rank: usize) {
        if let Some(link) = self.peers.get(&id).and_then(|node| node.contact.outgoing) {
            self.close(link);
        }
        self.peers.entry(id).and_modify(|node| (node.contact.failed_dials, node.contact.redials_ms) = (rank, 0));
        self.dial(id);
    }

    fn look_up(&mut self, id: NodeId) {
        let Some(Node { address, contact, .. }) = self.peers.get_mut(&id) else { return };
        if let Some(name) = address.name().filter(|_| self.now_ms >= contact.looks_up_ms) {
            contact.looks_up_ms = self.now_ms + LOOKUP_PERIOD_MS;
            self.actions.push(Action::LookUp(id, name.clone()));
        }
    }

    /// A name may lead to a balancer, or to another node, so an address is believed only once the node answers there.
    pub fn handle_lookup(&mut self, id: NodeId, mut ips: Vec<IpAddr>) {
        let Some(Node { address, contact, .. }) = self.peers.get_mut(&id) else { return };
        let known: Option<IpAddr> = address.ip.parse().ok();
        ips.retain(|&ip| Some(ip) != known);
        let newcomer = ips.iter().position(|ip| !contact.other_ips.contains(ip));
        contact.other_ips = ips;
        if let Some(position) = newcomer.filter(|_| contact.pinged_ms.is_some()) {
            self.redial(id, position + usize::from(known.is_some()));
        }
    }

    /// Ties an incoming link to the member that has spoken on it, in place of any earlier one.
    pub(super) fn note_speaker(&mut self, link: LinkId, id: NodeId, flags: Flags) {
        let Some((node, own)) = self.peers.get_mut(&id).zip(self.links.all.get_mut(&link)) else { return };
        node.contact.heard_ms = self.now_ms;
        node.contact.takes_light_frames = flags.contains(Flags::TAKES_LIGHT_FRAMES);
        if own.node.is_none() {
            own.node = Some(id);
            node.contact.redials_ms = 0;
            if let Some(earlier) = node.contact.incoming.replace(link) {
                self.close(earlier);
            }
        }
    }
}
