//! A cluster of real servers, formed with plain `CLUSTER` commands.

use std::ffi::{OsStr, OsString};
use std::ops::RangeInclusive;

use keelkv_encodings::{HASH_SLOTS, hash_slot};

use super::{Client, KEELKV, Server, eventually};

/// A test's own flags come later, and so win.
const FLAGS: [&str; 8] =
    ["--cluster-enabled", "yes", "--cluster-node-timeout", "3000", "--repl-diskless-sync-delay", "0", "--save", ""];

/// Nodes are known by their places in `nodes`: first the primaries, then a replica of each, then another of each.
pub struct Cluster {
    pub nodes: Vec<Server>,
    program: OsString,
    flags: Vec<String>,
}

/// A line of `CLUSTER NODES`, without what differs from node to node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    pub id: String,
    pub port: u16,
    /// Its primary's id, if it is a replica.
    pub primary: Option<String>,
    pub epoch: u64,
    pub slots: Vec<RangeInclusive<u16>>,
    /// Neither in a handshake nor suspected.
    pub is_well: bool,
}

impl Cluster {
    /// Returns once every slot is served, every replica has synchronised, and all nodes agree.
    pub fn start(primaries: usize, replicas_each: usize, flags: &[&str]) -> Self {
        Self::start_program(KEELKV, primaries, replicas_each, flags)
    }

    pub fn start_program(program: impl AsRef<OsStr>, primaries: usize, replicas_each: usize, flags: &[&str]) -> Self {
        let flags = FLAGS.iter().chain(flags).map(|&flag| flag.to_owned()).collect();
        let mut cluster = Self { nodes: Vec::new(), program: program.as_ref().to_owned(), flags };
        cluster.nodes = (0..primaries * (1 + replicas_each)).map(|_| cluster.start_node()).collect();
        for node in 0..primaries {
            let (first, end) = (HASH_SLOTS * node / primaries, HASH_SLOTS * (node + 1) / primaries);
            cluster.client(node).check(&format!("CLUSTER ADDSLOTSRANGE {first} {} -> OK", end - 1));
        }
        for node in 0..cluster.nodes.len() {
            cluster.client(node).check(&format!("CLUSTER SET-CONFIG-EPOCH {} -> OK", node + 1));
        }
        (0..cluster.nodes.len()).for_each(|node| cluster.introduce(node));
        (primaries..cluster.nodes.len()).for_each(|node| cluster.replicate(node, node % primaries));
        cluster.await_agreement();
        cluster
    }

    fn start_node(&self) -> Server {
        Server::start_program(&self.program, &self.flags.iter().map(String::as_str).collect::<Vec<_>>())
    }

    /// To each earlier node, which is quicker than gossip.
    fn introduce(&self, node: usize) {
        for earlier in &self.nodes[..node] {
            self.client(node).check(&format!("CLUSTER MEET 127.0.0.1 {} -> OK", earlier.port));
        }
    }

    /// Adds a primary with no slots, and returns its place.
    pub fn add_node(&mut self) -> usize {
        self.nodes.push(self.start_node());
        self.introduce(self.nodes.len() - 1);
        self.await_agreement();
        self.nodes.len() - 1
    }

    pub fn replicate(&self, node: usize, primary: usize) {
        let (mut client, request) = (self.client(node), format!("CLUSTER REPLICATE {}", self.id(primary)));
        eventually("a node knows its primary", || client.call(&request).text() == "OK");
    }

    /// Authenticated, if the flags have `--requirepass`.
    pub fn client(&self, node: usize) -> Client {
        let mut client = self.nodes[node].client();
        if let Some(position) = self.flags.iter().rposition(|flag| flag == "--requirepass") {
            client.check(&format!("AUTH {} -> OK", self.flags[position + 1]));
        }
        client
    }

    pub fn id(&self, node: usize) -> String {
        self.client(node).call("CLUSTER MYID").text()
    }

    /// The places of the nodes that are neither stopped nor frozen.
    pub fn running(&self) -> impl Iterator<Item = usize> {
        (0..self.nodes.len()).filter(|&node| self.nodes[node].is_running())
    }

    /// The members that a node knows, in the order of their ids.
    pub fn view(&self, node: usize) -> Vec<Member> {
        let mut members: Vec<_> = self.client(node).call("CLUSTER NODES").text().lines().map(Member::parse).collect();
        members.sort_by(|one, other| one.id.cmp(&other.id));
        members
    }

    /// Waits until the running nodes have one view, in which they are well and serve every slot.
    #[track_caller]
    pub fn await_agreement(&self) {
        eventually("the cluster agrees", || {
            let running: Vec<_> = self.running().collect();
            let ids: Vec<_> = running.iter().map(|&node| self.id(node)).collect();
            let view_of = |node| -> Vec<_> {
                self.view(node).into_iter().filter(|member| member.is_well && ids.contains(&member.id)).collect()
            };
            let view = view_of(running[0]);
            let served: usize = view.iter().flat_map(|member| &member.slots).map(|range| range.len()).sum();
            (view.len(), served) == (running.len(), HASH_SLOTS)
                && running.iter().all(|&node| view_of(node) == view && self.is_up(node))
        });
    }

    fn is_up(&self, node: usize) -> bool {
        let mut client = self.client(node);
        client.call("CLUSTER INFO").text().contains("cluster_state:ok")
            && !client.call("INFO replication").text().contains("master_link_status:down")
    }

    /// The running node that claims a slot. It waits until exactly one does.
    #[track_caller]
    pub fn owner_of_slot(&self, slot: u16) -> usize {
        let claims = |&node: &usize| {
            let id = self.id(node);
            self.view(node).iter().any(|member| member.id == id && member.slots.iter().any(|own| own.contains(&slot)))
        };
        let mut owners = Vec::new();
        eventually(&format!("slot {slot} has one owner"), || {
            owners = self.running().filter(claims).collect();
            owners.len() == 1
        });
        owners[0]
    }

    #[track_caller]
    pub fn owner_of(&self, key: &str) -> usize {
        self.owner_of_slot(hash_slot(key.as_bytes()))
    }

    /// A key that starts with `prefix`, in one of a node's slots.
    pub fn key_on(&self, node: usize, prefix: &str) -> String {
        let id = self.id(node);
        let slots = self.view(node).into_iter().find(|member| member.id == id).unwrap().slots;
        assert!(!slots.is_empty(), "node {node} has no slots");
        let is_there = |key: &String| slots.iter().any(|range| range.contains(&hash_slot(key.as_bytes())));
        (0..).map(|number| format!("{prefix}{number}")).find(is_there).unwrap()
    }
}

impl Member {
    fn parse(line: &str) -> Self {
        let fields: Vec<_> = line.split(' ').collect();
        let range = |text: &&str| {
            let (first, last) = text.split_once('-').unwrap_or((text, text));
            Some(first.parse().ok()?..=last.parse().ok()?)
        };
        let (address, _) = fields[1].split_once('@').unwrap();
        let primary = Some(fields[3].to_owned()).filter(|id| id != "-");
        Self {
            id: fields[0].to_owned(),
            port: address.rsplit(':').next().unwrap().parse().unwrap(),
            // A replica's own is of no account, and nodes show it differently.
            epoch: if primary.is_some() { 0 } else { fields[6].parse().unwrap() },
            primary,
            slots: fields[8..].iter().filter_map(range).collect(),
            is_well: !["handshake", "fail", "noaddr"].iter().any(|flag| fields[2].contains(flag)),
        }
    }
}
