//! A model node around the real `Cluster`: its links, its disk and its turns.

use std::collections::BTreeMap;

use keelkv_topology::cluster::{Action, Address, Cluster, Facts, LinkId, Record, Route, Settings, Slot};

use super::data::{Data, Restart, Upstream};
use super::moves::Moves;
use super::outside::{Message, Outside, hostname};
use super::world::{Flaw, Layout};
use crate::network::{Host, Socket};

pub const PORT: u16 = 6379;
pub const BUS_PORT: u16 = 16_379;

#[derive(Clone, Default)]
pub struct Disk {
    pub record: String,
    pub fails_until_ms: u64,
}

pub struct Server {
    pub host: Host,
    pub cluster: Cluster,
    pub disk: Disk,
    pub data: Data,
    pub loads_until_ms: u64,
    pub upstream: Upstream,
    /// How much each replica has said that it has.
    pub replicas: BTreeMap<Host, u64>,
    pub restart: Option<Restart>,
    pub moves: Moves,
    pub flaw: Option<Flaw>,
    sockets: BTreeMap<LinkId, Socket>,
    links: BTreeMap<Socket, LinkId>,
}

/// Unix time, when a run begins.
const EPOCH_MS: u64 = 1_700_000_000_000;

impl Server {
    pub fn start(host: Host, layout: &Layout, disk: Disk, data: Data, outside: &mut Outside) -> Self {
        let record = Record::parse(&disk.record, false).expect("a stored record can be read").expect("it has a node");
        let (settings, now_ms) = (settings(host, layout, outside), outside.now_ms());
        let cluster = Cluster::new(record, settings, outside.random.u64(..), EPOCH_MS + now_ms);
        let restart = (cluster.me().is_voter() && outside.lives[host] > 0).then(|| Restart::new(data.offset));
        let (upstream, (replicas, moves, sockets, links)) = (Upstream::new(now_ms), Default::default());
        let flaw = layout.flaw;
        Self { host, cluster, disk, data, loads_until_ms: 0, upstream, replicas, restart, moves, flaw, sockets, links }
    }

    pub fn is_loading(&self, outside: &Outside) -> bool {
        outside.now_ms() < self.loads_until_ms
    }

    pub fn observe(&mut self, outside: &Outside) {
        let (is_loading, silence_ms) = (self.is_loading(outside), outside.now_ms() - self.upstream.heard_ms);
        let offset = if is_loading { 0 } else { self.data.offset };
        self.cluster.observe(Facts { offset, silence_ms, is_loading }, EPOCH_MS + outside.now_ms());
    }

    pub fn serves(&self, slot: Slot, outside: &Outside) -> bool {
        let is_offered = self.cluster.offered().is_some_and(|slots| slots.contains(slot));
        self.cluster.me().slots.contains(slot)
            && matches!(self.cluster.route(slot), Route::Here | Route::Leaving(_))
            && self.cluster.outage().is_none()
            && !self.is_loading(outside)
            && (!self.cluster.is_pausing() || self.flaw == Some(Flaw::IgnoresPause))
            && (!is_offered || self.flaw == Some(Flaw::ServesOffered))
    }

    pub fn tick(&mut self, outside: &mut Outside) {
        self.cluster.tick();
        self.carry_out(outside);
        self.fetch(outside);
        self.take_if_ready(outside);
    }

    pub fn receive(&mut self, socket: Socket, message: Message, outside: &mut Outside) {
        match message {
            Message::Opened(from, to) => {
                let is_wanted = outside.network.is_open_at_peer(socket) && outside.ips[self.host] == to;
                match is_wanted.then(|| self.cluster.handle_accept(from, to)).flatten() {
                    Some(link) => self.add_link(link, socket),
                    None => outside.network.close(socket),
                }
            }
            Message::Frame(frame) => match self.links.get(&socket) {
                Some(&link) => self.cluster.handle_frame(link, &frame),
                None => outside.network.close(socket),
            },
            Message::Found(id, ips) => self.cluster.handle_lookup(id, ips),
            Message::Fetch(offset) => self.feed(socket, offset, outside),
            Message::Copy(transfer) => self.copy(socket, transfer, outside),
            Message::Offer(parcel) => self.hear_offer(socket, parcel, outside),
            Message::Answer(is_taken) => self.hear_answer(socket, is_taken, outside),
            Message::Closed => {
                outside.network.close(socket);
                if let Some(link) = self.links.remove(&socket) {
                    self.sockets.remove(&link);
                    self.cluster.handle_close(link);
                }
            }
        }
    }

    fn add_link(&mut self, link: LinkId, socket: Socket) {
        self.sockets.insert(link, socket);
        self.links.insert(socket, link);
    }

    pub fn carry_out(&mut self, outside: &mut Outside) {
        while self.cluster.has_actions() {
            let actions = self.cluster.take_actions(|cluster| {
                let is_sound = outside.now_ms() >= self.disk.fails_until_ms;
                if is_sound {
                    self.disk.record = cluster.record();
                } else {
                    outside.count("failed stores");
                }
                is_sound
            });
            actions.into_iter().for_each(|action| self.act(action, outside));
        }
        self.follow(outside);
    }

    fn act(&mut self, action: Action, outside: &mut Outside) {
        match action {
            // Where no host is, nothing answers.
            Action::Dial(link, address) => {
                if let Some(host) = outside.host_at(address.ip()) {
                    let socket = outside.network.shake_hands(self.host, host);
                    outside.network.send(socket, Message::Opened(outside.ips[self.host], address.ip()));
                    self.add_link(link, socket);
                }
            }
            Action::Send(link, frame) => {
                if let Some(&socket) = self.sockets.get(&link) {
                    let frame = outside.garble(frame);
                    outside.network.send(socket, Message::Frame(frame));
                }
            }
            Action::Close(link) => {
                if let Some(socket) = self.sockets.remove(&link) {
                    self.links.remove(&socket);
                    outside.network.close(socket);
                }
            }
            Action::LookUp(id, name) => {
                let socket = outside.network.connect(self.host, self.host);
                outside.network.send(socket, Message::Found(id, outside.resolve(&name)));
            }
            Action::Lose(slots) => self.data.writes.retain(|&slot, _| !slots.contains(slot)),
            Action::Deliver(_) => {}
            Action::Notice(text) | Action::Warning(text) => self.log(&text, outside),
        }
    }

    fn log(&self, text: &str, outside: &mut Outside) {
        outside.note(self.host, format_args!("{text}"));
        if text.starts_with("Failover election won") {
            outside.ledger.elected.insert((self.host, self.cluster.me().config_epoch));
            outside.count("elections");
        } else if text.starts_with("Marking node") {
            outside.ledger.is_lossless = false;
        } else if text.starts_with("Migrating to orphaned") {
            outside.count("replica migrations");
        } else if text.starts_with("This primary has restarted with less") {
            outside.count("yields");
        } else if text.starts_with("Manual failover timed out") {
            outside.count("lapsed switchovers");
        }
    }
}

fn settings(host: Host, layout: &Layout, outside: &Outside) -> Settings {
    let ip = if layout.announces_ips { outside.ips[host].to_string() } else { String::new() };
    let hostname = if layout.has_names { hostname(host) } else { String::new() };
    Settings {
        address: Address { ip, hostname, tcp_port: PORT, tls_port: 0, bus_port: BUS_PORT },
        node_timeout_ms: layout.node_timeout_ms,
        switchover_timeout_ms: layout.switchover_timeout_ms,
        requires_full_coverage: layout.requires_full_coverage,
        may_change_shard: layout.may_change_shard,
        yields_after_restart: layout.flaw != Some(Flaw::NeverYields),
        ..Settings::default()
    }
}
