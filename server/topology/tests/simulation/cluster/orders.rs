//! What people ask of the cluster, whatever state it is in.

use keelkv_topology::cluster::{Cluster, Failover, Node, Passage, Refusal, Slot, SlotOrder, Slots};

use super::world::World;
use crate::network::Host;

/// Moves that go key by key.
#[derive(Default)]
pub struct Reshard {
    /// The present one's slot, and the orders that it still needs, last first.
    slot: Slot,
    steps: Vec<(Host, SlotOrder)>,
    touched: Slots,
}

impl World {
    /// Returns whether the node has answered OK.
    pub fn order(&mut self, host: Host, name: &str, order: impl FnOnce(&mut Cluster) -> Result<(), Refusal>) -> bool {
        let result = self.turn(host, |server, outside| {
            let result = order(&mut server.cluster);
            outside.note(host, format_args!("CLUSTER {name}: {result:?}"));
            result.is_ok()
        });
        result == Some(true) && self.servers[host].cluster.is_stored()
    }

    /// A running member, by what it says of itself.
    pub fn choose(&mut self, is_wanted: impl Fn(&Node) -> bool) -> Option<Host> {
        let hosts = self.members().filter(|&host| self.is_active(host) && is_wanted(self.servers[host].cluster.me()));
        let hosts: Vec<_> = hosts.collect();
        self.outside.random.choice(hosts)
    }

    pub fn replicate(&mut self, host: Host, primary: Host) {
        let id = self.outside.ids[primary];
        if self.servers[host].cluster.node(id).is_some() {
            self.order(host, &format!("REPLICATE {primary}"), |cluster| cluster.replicate(id, false));
        }
    }

    pub fn fail_over(&mut self, how: Failover) -> Option<()> {
        let host = self.choose(|node| !node.is_primary())?;
        self.order(host, &format!("FAILOVER {how:?}"), |cluster| cluster.fail_over(how)).then_some(())
    }

    pub fn hand_over(&mut self) -> Option<()> {
        let host = self.choose(Node::is_primary)?;
        self.turn(host, |server, _| _ = server.cluster.hand_over())
    }

    pub fn change_primary(&mut self) -> Option<()> {
        let (host, primary) = (self.choose(|node| !node.is_voter())?, self.choose(Node::is_primary)?);
        self.replicate(host, primary);
        Some(())
    }

    pub fn join(&mut self) -> Option<()> {
        let spare = (self.layout.members..self.hosts()).find(|&it| !self.is_member[it] && self.retired != Some(it))?;
        let member = self.choose(|_| true)?;
        self.is_member[spare] = true;
        self.outside.count("joins");
        if self.outside.random.bool() {
            self.meet(spare, member)
        } else {
            self.meet(member, spare)
        }
        Some(())
    }

    /// Ends, for good, one replica that no node takes for a primary.
    pub fn retire(&mut self) -> Option<()> {
        let host = self.choose(|node| !node.is_primary()).filter(|_| self.retired.is_none())?;
        let id = self.outside.ids[host];
        let is_led = |node: &Node| node.primary == Some(id) || (node.id == id && node.is_primary());
        if self.members().any(|other| self.servers[other].cluster.nodes().any(is_led)) {
            return None;
        }
        (self.is_member[host], self.retired) = (false, Some(host));
        self.outside.count("retirements");
        self.crash(host, u64::MAX);
        self.forget_retired()
    }

    /// One node is told, and gossip tells the rest.
    fn forget_retired(&mut self) -> Option<()> {
        let id = self.outside.ids[self.retired?];
        let host = self.members().find(|&host| self.servers[host].cluster.node(id).is_some())?;
        self.order(host, "FORGET", |cluster| cluster.forget(id)).then_some(())
    }

    fn choose_move(&mut self) -> Option<(Host, Host, Slots)> {
        let source = self.choose(Node::is_voter)?;
        let (id, owned) = (self.outside.ids[source], self.servers[source].cluster.me().slots.clone());
        Some((source, self.choose(|node| node.is_primary() && node.id != id)?, owned))
    }

    pub fn move_atomically(&mut self) -> Option<()> {
        let (source, target, owned) = self.choose_move()?;
        let random = &mut self.outside.random;
        let count = if random.u8(..8) == 0 { owned.len() } else { random.usize(1..=owned.len()) };
        let slots = owned.iter().skip(random.usize(..=owned.len() - count)).take(count).collect();
        let least_epoch = if random.bool() { self.servers[target].cluster.current_epoch() + 1 } else { 0 };
        self.turn(source, |server, outside| server.offer(slots, target, least_epoch, outside))
    }

    /// Gives the next orders of `redis-cli --cluster reshard`, which stops at the first error.
    pub fn move_key_by_key(&mut self) -> Option<()> {
        if self.reshard.steps.is_empty() {
            let (source, target, owned) = self.choose_move()?;
            let (from, to) = (self.outside.ids[source], self.outside.ids[target]);
            self.reshard.slot = owned.iter().nth(self.outside.random.usize(..owned.len()))?;
            self.reshard.touched.insert(self.reshard.slot);
            self.reshard.steps = vec![
                (source, SlotOrder::Assign(to)),
                (target, SlotOrder::Assign(to)),
                (source, SlotOrder::Open(Passage::To(to))),
                (target, SlotOrder::Open(Passage::From(from))),
            ];
        }
        for _ in 0..self.outside.random.usize(1..=4) {
            let (host, order) = self.reshard.steps.pop()?;
            if !self.set_slot(host, self.reshard.slot, order) {
                self.reshard.steps.clear();
            } else if self.reshard.steps.is_empty() {
                self.outside.count("slots moved key by key");
            }
            let delay_ms = self.outside.random.u64(1..20);
            self.run_for(delay_ms);
        }
        Some(())
    }

    fn set_slot(&mut self, host: Host, slot: Slot, order: SlotOrder) -> bool {
        self.servers[host].cluster.me().is_primary()
            && self.order(host, &format!("SETSLOT {slot} {order:?}"), |cluster| cluster.set_slot(slot, order, false))
    }

    /// Repeats a `MEET` or a `FORGET` that a fault may have undone.
    pub fn repeat_orders(&mut self) {
        self.forget_retired();
        let founder = self.members().next().expect("there are members");
        for host in self.members().filter(|&host| host >= self.layout.members).collect::<Vec<_>>() {
            let knows = |one: Host, other: Host| self.servers[one].cluster.node(self.outside.ids[other]).is_some();
            if !knows(founder, host) {
                self.meet(host, founder);
            } else if !knows(host, founder) {
                self.meet(founder, host);
            }
        }
    }

    /// A move key by key can be left with each side sure that the other has the slot. This is `--cluster fix`.
    /// Returns whether there was such a slot.
    pub fn fix_moves(&mut self) -> bool {
        for slot in self.reshard.touched.clone().iter() {
            if !self.members().any(|host| self.servers[host].cluster.me().slots.contains(slot))
                && let Some(host) = self.choose(Node::is_voter)
            {
                self.outside.count("slots fixed");
                self.set_slot(host, slot, SlotOrder::Assign(self.outside.ids[host]));
                self.turn(host, |server, _| server.cluster.bump_epoch());
            }
        }
        self.outside.ledger.counts.of("slots fixed") > 0
    }
}
