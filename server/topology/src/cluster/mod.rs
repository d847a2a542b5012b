//! Redis Cluster: who is in it, who is alive, and who owns each slot.
//!
//! Whoever drives a [`Cluster`]:
//!
//! 1. gives it the time and the [`Facts`] with [`observe`](Cluster::observe), ahead of any other input;
//! 2. calls [`tick`](Cluster::tick) every [`TICK_PERIOD_MS`];
//! 3. tells it of each link that opens or closes, and gives it each frame that arrives;
//! 4. after every input, carries out what [`take_actions`](Cluster::take_actions) gives, and follows the primary that
//!    [`primary`](Cluster::primary) names.
//!
//! Of two claims to a slot, the one with the higher configuration epoch wins. Nothing is sent until the [`Record`] that
//! it rests on has been stored.

mod adoption;
mod claims;
mod election;
mod gossip;
mod health;
mod holdings;
mod id;
mod inquiry;
mod links;
mod message;
mod node;
mod offer;
mod orders;
mod record;
mod restart;
mod routing;
mod settings;
mod slots;
mod storage;
mod switchover;
pub mod wire;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::rc::Rc;

use election::Election;
pub use health::Outage;
use holdings::Holdings;
pub use id::NodeId;
pub use links::{Link, LinkId, Traffic};
pub use message::{Kind, Publication};
pub use node::{Address, Health, Node};
use offer::Offer;
pub use orders::{Failover, Refusal, SlotOrder};
pub use record::{Record, RecordError};
pub use routing::{Passage, Route};
pub use settings::{Facts, Settings};
pub use slots::{SLOT_COUNT, Slot, Slots};
use storage::Storage;
use switchover::Switchover;

pub const TICK_PERIOD_MS: u64 = 100;
/// A cluster's bus is on this port above a node's own, unless it says otherwise.
pub const BUS_PORT_OFFSET: u16 = 10_000;
/// Further nodes are not admitted.
pub const MOST_NODES: usize = 4096;
const MOST_EPOCH: u64 = i64::MAX as u64;

pub struct Cluster {
    me: Node,
    peers: BTreeMap<NodeId, Node>,
    current_epoch: u64,
    last_vote_epoch: u64,
    /// The slots that are moving key by key.
    passages: BTreeMap<Slot, Passage>,
    /// Those that their owner has stopped claiming. Anyone may have them, whatever its epoch.
    unclaimed: Slots,
    /// Nodes that gossip must not bring back, each with until when.
    forgotten: BTreeMap<NodeId, u64>,
    links: links::Links,
    standing: health::Standing,
    election: Option<Election>,
    switchover: Option<Switchover>,
    offer: Option<Offer>,
    holdings: Holdings,
    storage: Storage,
    /// When it last took another primary, or started.
    followed_ms: u64,
    settings: Settings,
    facts: Facts,
    now_ms: u64,
    random: fastrand::Rng,
    actions: Vec<Action>,
    version: u64,
    is_unstored: bool,
    /// The record is to be stored at the next tick.
    is_outdated: bool,
    /// Every node is to hear of a change at once, and not with its next ping.
    must_announce: bool,
}

#[derive(Debug)]
pub enum Action {
    /// Frames may be sent on the link before it has opened.
    Dial(LinkId, SocketAddr),
    Send(LinkId, Rc<[u8]>),
    Close(LinkId),
    /// The answer goes to [`Cluster::handle_lookup`].
    LookUp(NodeId, String),
    /// For this node's subscribers.
    Deliver(Publication),
    /// This primary has lost these slots, and their keys are to go.
    Lose(Slots),
    Notice(String),
    Warning(String),
}

/// Starting, and what comes out.
impl Cluster {
    /// `now_ms`, here and everywhere, is Unix time by a clock that never steps.
    pub fn new(record: Record, settings: Settings, seed: u64, now_ms: u64) -> Self {
        let Record { me, peers, current_epoch, last_vote_epoch, passages, offer, holdings } = record;
        let mut cluster = Self {
            storage: Storage::holding(&me),
            me,
            peers: peers.into_iter().map(|node| (node.id, node)).collect(),
            current_epoch,
            last_vote_epoch,
            passages,
            unclaimed: Slots::default(),
            forgotten: BTreeMap::new(),
            links: links::Links::default(),
            standing: health::Standing::new(now_ms),
            election: None,
            switchover: None,
            offer: offer.map(|offer| offer.renewed(now_ms)),
            holdings,
            followed_ms: now_ms,
            settings: settings.clone(),
            facts: Facts::default(),
            now_ms,
            random: fastrand::Rng::with_seed(seed),
            actions: Vec::new(),
            version: 0,
            is_unstored: true,
            is_outdated: false,
            must_announce: false,
        };
        for id in cluster.nodes().filter_map(|node| node.primary).collect::<Vec<_>>() {
            cluster.node_mut(id).into_iter().for_each(|node| node.has_had_replicas = true);
        }
        cluster.configure(settings);
        cluster.doubt_view();
        cluster.doubt_data();
        cluster.review_standing();
        cluster
    }

    /// `store` is called first if the record has changed, and returns whether it is on disk. No vote and no new claim
    /// is sent unless it is. After a failure it is called again each second.
    pub fn take_actions(&mut self, store: impl FnOnce(&Self) -> bool) -> Vec<Action> {
        if self.is_unstored {
            self.review_standing();
        }
        if std::mem::take(&mut self.must_announce) {
            self.announce();
        }
        if std::mem::take(&mut self.is_unstored) {
            self.is_outdated = false;
            let is_stored = store(self);
            self.note_store(is_stored);
        }
        if self.has_unstored_claim() {
            self.actions.retain(|action| !matches!(action, Action::Send(..)));
        }
        std::mem::take(&mut self.actions)
    }

    #[inline]
    pub fn has_actions(&self) -> bool {
        !self.actions.is_empty() || self.is_unstored || self.must_announce
    }

    fn note_change(&mut self) {
        self.version += 1;
        self.is_unstored = true;
    }

    /// For another node's address or health. No promise rests on those, and hundreds may change at once.
    fn note_minor_change(&mut self) {
        self.version += 1;
        self.is_outdated = true;
    }

    fn notice(&mut self, text: String) {
        self.actions.push(Action::Notice(text));
    }

    fn warn(&mut self, text: String) {
        self.actions.push(Action::Warning(text));
    }
}

/// What goes in.
impl Cluster {
    pub fn observe(&mut self, facts: Facts, now_ms: u64) {
        // Clients are told of a replica only once it has data.
        self.must_announce |= !self.me.is_primary() && (facts.offset == 0) != (self.facts.offset == 0);
        (self.facts, self.me.offset, self.now_ms) = (facts, facts.offset, now_ms);
        self.notice_stall();
        self.review_switchover();
    }

    pub fn tick(&mut self) {
        self.forgotten.retain(|_, until_ms| *until_ms > self.now_ms);
        self.is_unstored |= self.is_outdated;
        self.retry_store();
        self.tend_links();
        self.suspect_silent_peers();
        self.review_data();
        self.review_election();
        self.review_offer();
        self.adopt_orphan();
        self.review_standing();
    }

    pub fn configure(&mut self, settings: Settings) {
        let announced = &settings.address;
        let keeps_ip = announced.ip.is_empty() && self.settings.address.ip.is_empty();
        let ip = if keeps_ip { &self.me.address.ip } else { &announced.ip }.clone();
        let own = (Address { ip, ..announced.clone() }, settings.name.clone(), !settings.may_fail_over);
        if own != (self.me.address.clone(), self.me.name.clone(), self.me.declines_promotion) {
            (self.me.address, self.me.name, self.me.declines_promotion) = own;
            self.must_announce = true;
            self.note_change();
        }
        self.settings = settings;
        self.review_standing();
    }
}

/// What it knows.
impl Cluster {
    #[inline]
    pub fn me(&self) -> &Node {
        &self.me
    }

    pub fn node(&self, id: NodeId) -> Option<&Node> {
        if id == self.me.id { Some(&self.me) } else { self.peers.get(&id) }
    }

    fn node_mut(&mut self, id: NodeId) -> Option<&mut Node> {
        if id == self.me.id { Some(&mut self.me) } else { self.peers.get_mut(&id) }
    }

    /// This one first.
    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        std::iter::once(&self.me).chain(self.peers.values())
    }

    fn nodes_mut(&mut self) -> impl Iterator<Item = &mut Node> {
        std::iter::once(&mut self.me).chain(self.peers.values_mut())
    }

    /// The one that this node is a replica of.
    pub fn primary(&self) -> Option<&Node> {
        self.peers.get(&self.me.primary?)
    }

    /// The node's primary, or else itself.
    pub fn lead_of<'a>(&'a self, node: &'a Node) -> &'a Node {
        node.primary.and_then(|id| self.node(id)).unwrap_or(node)
    }

    /// This shard's primary.
    pub fn lead(&self) -> &Node {
        self.lead_of(&self.me)
    }

    pub fn replicas_of(&self, id: NodeId) -> impl Iterator<Item = &Node> {
        self.nodes().filter(move |node| node.primary == Some(id))
    }

    pub fn owner(&self, slot: Slot) -> Option<&Node> {
        self.nodes().find(|node| node.slots.contains(slot))
    }

    /// The primaries that have slots.
    pub fn voters(&self) -> impl Iterator<Item = &Node> {
        self.nodes().filter(|node| node.is_voter())
    }

    fn majority(&self) -> usize {
        self.voters().count() / 2 + 1
    }

    pub fn current_epoch(&self) -> u64 {
        self.current_epoch
    }

    /// It rises with each change to the nodes, their roles or their slots.
    #[inline]
    pub fn version(&self) -> u64 {
        self.version
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }
}
