//! `nodes.conf`, and the lines of `CLUSTER NODES`, which are nearly the same.
//!
//! ```text
//! id ip:port@bus-port,hostname,name=value... flags primary pinged answered epoch link slots...
//! vars currentEpoch 7 lastVoteEpoch 0
//! ```
//!
//! There may also be the variables `offer`, `leftovers` and `foreignData`, which Redis and Valkey pass over.

use std::collections::BTreeMap;
use std::fmt::Write;

use super::{
    Address, BUS_PORT_OFFSET, Cluster, Health, Holdings, Node, NodeId, Offer, Passage, SLOT_COUNT, Slot, Slots,
};

/// All that must outlast a restart.
#[derive(Clone, Debug)]
pub struct Record {
    pub(super) me: Node,
    pub(super) peers: Vec<Node>,
    pub(super) current_epoch: u64,
    pub(super) last_vote_epoch: u64,
    pub(super) passages: BTreeMap<Slot, Passage>,
    pub(super) offer: Option<Offer>,
    pub(super) holdings: Holdings,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RecordError {
    #[error("line {line}: {cause}")]
    Line { line: usize, cause: &'static str },
    #[error("no line has the flag 'myself'")]
    NoSelf,
}

impl Cluster {
    /// The text of `nodes.conf`.
    pub fn record(&self) -> String {
        let lines = self
            .nodes()
            .filter(|node| node.is_member())
            .map(|node| self.line(node, self.settings.uses_tls, true) + "\n");
        let leftovers = Some(self.leftovers()).filter(|slots| !slots.is_empty());
        let own = [
            self.offer.as_ref().map(|offer| format!(" offer {offer}")),
            leftovers.map(|slots| format!(" leftovers {}", slots.to_string().replace(' ', ","))),
            self.has_other_shards_data().then(|| " foreignData 1".to_owned()),
        ];
        let own: String = own.into_iter().flatten().collect();
        let variables =
            format!("vars currentEpoch {} lastVoteEpoch {}{own}\n", self.current_epoch, self.last_vote_epoch);
        lines.chain([variables]).collect()
    }

    /// A line of `CLUSTER NODES`, for a client that does or does not use TLS.
    pub fn describe(&self, node: &Node, is_tls: bool) -> String {
        self.line(node, is_tls, false)
    }

    fn line(&self, node: &Node, is_tls: bool, is_stored: bool) -> String {
        let Address { ip, hostname, bus_port, .. } = &node.address;
        let mut line = format!("{} {ip}:{}@{bus_port}", node.id, node.address.port(is_tls));
        if is_stored || !hostname.is_empty() {
            _ = write!(line, ",{hostname}");
        }
        if is_stored {
            let name = if node.name.is_empty() { String::new() } else { format!(",nodename={}", node.name) };
            let other = if is_tls { "tcp-port" } else { "tls-port" };
            _ = write!(line, "{name},{other}={},shard-id={}", node.address.port(!is_tls), node.shard);
        }
        let (primary, contact) = (node.primary.as_ref().map_or("-", NodeId::as_str), &node.contact);
        let epoch = if is_stored { node } else { self.lead_of(node) }.config_epoch;
        let link = if self.is_linked(node) { "connected" } else { "disconnected" };
        let (flags, pinged_ms) = (self.flag_names(node), contact.pinged_ms.unwrap_or(0));
        _ = write!(line, " {flags} {primary} {pinged_ms} {} {epoch} {link}", contact.answered_ms);
        let slots = if is_stored { &self.claim_of(node) } else { &node.slots };
        if !slots.is_empty() {
            _ = write!(line, " {slots}");
        }
        for (slot, passage) in self.passages.iter().filter(|_| node.id == self.me.id) {
            let arrow = if matches!(passage, Passage::To(_)) { "->-" } else { "-<-" };
            _ = write!(line, " [{slot}{arrow}{}]", passage.partner());
        }
        line
    }

    fn flag_names(&self, node: &Node) -> String {
        let flags = [
            ("myself", node.id == self.me.id),
            ("master", node.is_member() && node.is_primary()),
            ("slave", !node.is_primary()),
            ("fail?", node.health == Health::Suspected),
            ("fail", node.has_failed()),
            ("handshake", !node.is_member()),
            ("noaddr", node.address.ip.is_empty() && node.id != self.me.id),
            ("nofailover", node.declines_promotion),
        ];
        flags.iter().filter(|flag| flag.1).map(|flag| flag.0).collect::<Vec<_>>().join(",")
    }
}

impl Record {
    /// For a node that has never been.
    pub fn new(random: &mut fastrand::Rng) -> Self {
        let me = Node { shard: NodeId::draw(random), ..Node::new(NodeId::draw(random), Address::default()) };
        Self {
            me,
            peers: Vec::new(),
            current_epoch: 0,
            last_vote_epoch: 0,
            passages: BTreeMap::new(),
            offer: None,
            holdings: Holdings::default(),
        }
    }

    /// Reads what keelkv, Redis or Valkey has written. `None` if there is nothing in it.
    pub fn parse(text: &str, uses_tls: bool) -> Result<Option<Self>, RecordError> {
        let mut reader = Reader { uses_tls, ..Reader::default() };
        for (index, line) in text.trim_start_matches('\u{feff}').lines().enumerate() {
            let words: Vec<_> = line.split_ascii_whitespace().collect();
            reader.line(&words).map_err(|cause| RecordError::Line { line: index + 1, cause })?;
        }
        let Reader { mut nodes, me, current_epoch, last_vote_epoch, mut passages, offer, holdings, .. } = reader;
        if nodes.is_empty() && current_epoch == 0 {
            return Ok(None);
        }
        // Files from before Redis 7.2 name no shards.
        let shards: Vec<_> =
            nodes.values().filter_map(|node| Some((node.id, nodes.get(&node.primary?)?.shard))).collect();
        shards.into_iter().for_each(|(id, shard)| _ = nodes.entry(id).and_modify(|node| node.shard = shard));
        let current_epoch = nodes.values().map(|node| node.config_epoch).fold(current_epoch, u64::max);
        let me = me.and_then(|id| nodes.remove(&id)).ok_or(RecordError::NoSelf)?;
        passages.retain(|_, passage| nodes.contains_key(&passage.partner()));
        Ok(Some(Self {
            me,
            peers: nodes.into_values().collect(),
            current_epoch,
            last_vote_epoch,
            passages,
            offer,
            holdings,
        }))
    }
}

type Parsed<T> = Result<T, &'static str>;

#[derive(Default)]
struct Reader {
    uses_tls: bool,
    nodes: BTreeMap<NodeId, Node>,
    me: Option<NodeId>,
    assigned: Slots,
    current_epoch: u64,
    last_vote_epoch: u64,
    passages: BTreeMap<Slot, Passage>,
    offer: Option<Offer>,
    holdings: Holdings,
}

impl Reader {
    fn line(&mut self, words: &[&str]) -> Parsed<()> {
        match *words {
            [] => Ok(()),
            ["vars", ref pairs @ ..] => pairs.chunks(2).try_for_each(|pair| self.variable(pair)),
            [id, address, flags, primary, _, _, config_epoch, _, ref slots @ ..] => {
                let mut node = self.located(parse_id(id)?, address).ok_or("the address is malformed")?;
                let has = |flag| flags.split(',').any(|given| given.eq_ignore_ascii_case(flag));
                node.primary = (primary != "-").then(|| parse_id(primary)).transpose()?;
                (node.config_epoch, node.declines_promotion) = (parse_epoch(config_epoch)?, has("nofailover"));
                node.slots = self.slots(slots)?;
                if !node.is_primary() && (!node.slots.is_empty() || node.primary == Some(node.id)) {
                    return Err("a replica has slots, or is its own primary");
                } else if has("myself") && self.me.replace(node.id).is_some() {
                    return Err("a second node has the flag 'myself'");
                } else if !has("handshake") && self.nodes.insert(node.id, node).is_some() {
                    return Err("the node has an earlier line");
                }
                Ok(())
            }
            _ => Err("it has too few fields"),
        }
    }

    fn variable(&mut self, pair: &[&str]) -> Parsed<()> {
        match *pair {
            [name, value] if name.eq_ignore_ascii_case("currentEpoch") => self.current_epoch = parse_epoch(value)?,
            [name, value] if name.eq_ignore_ascii_case("lastVoteEpoch") => self.last_vote_epoch = parse_epoch(value)?,
            ["leftovers", slots] => {
                self.holdings.leftovers =
                    slots.replace(',', " ").parse().map_err(|_| "a range of slots is malformed")?
            }
            ["foreignData", value] => self.holdings.is_other_shards = value != "0",
            ["offer", value] => self.offer = Some(value.parse().map_err(|_| "the offer is malformed")?),
            [_, _] => {}
            _ => return Err("a variable has no value"),
        }
        Ok(())
    }

    fn located(&self, id: NodeId, text: &str) -> Option<Node> {
        let mut parts = text.split(',');
        let (ip, ports) = parts.next()?.rsplit_once(':')?;
        let (port, bus_port) = ports.split_once('@').map_or((ports, None), |(port, bus_port)| (port, Some(bus_port)));
        let port: u16 = port.parse().ok()?;
        let bus_port = bus_port.map_or(port.checked_add(BUS_PORT_OFFSET), |digits| digits.parse().ok())?;
        let (ip, hostname) = (ip.to_owned(), parts.next().unwrap_or_default().to_owned());
        let mut node = Node::new(id, Address { ip, hostname, bus_port, ..Address::default() });
        let (mut tcp_port, mut tls_port) = (None, None);
        for part in parts {
            match part.split_once('=')? {
                ("shard-id", shard) => node.shard = shard.parse().ok()?,
                ("nodename", name) => node.name = name.to_owned(),
                ("tcp-port", digits) => tcp_port = Some(digits.parse().ok()?),
                ("tls-port", digits) => tls_port = Some(digits.parse().ok()?),
                _ => {}
            }
        }
        (node.address.tcp_port, node.address.tls_port) = match (tcp_port, tls_port) {
            (None, None) if self.uses_tls => (0, port),
            (None, None) => (port, 0),
            _ => (tcp_port.unwrap_or(port), tls_port.unwrap_or(port)),
        };
        Some(node)
    }

    fn slots(&mut self, words: &[&str]) -> Parsed<Slots> {
        let (passages, ranges): (Vec<&str>, Vec<&str>) = words.iter().partition(|word| word.starts_with('['));
        for word in passages {
            let (slot, passage) = parse_passage(word).ok_or("a moving slot is malformed")?;
            self.passages.insert(slot, passage);
        }
        let slots: Slots = ranges.join(" ").parse().map_err(|_| "a range of slots is malformed")?;
        if slots.overlaps(&self.assigned) {
            return Err("a slot has two owners");
        }
        self.assigned = self.assigned.union(&slots);
        Ok(slots)
    }
}

fn parse_passage(word: &str) -> Option<(Slot, Passage)> {
    let (slot, rest) = word.strip_prefix('[')?.strip_suffix(']')?.split_once('-')?;
    let passage = match rest.split_once('-')? {
        (">", id) => Passage::To(id.parse().ok()?),
        ("<", id) => Passage::From(id.parse().ok()?),
        _ => return None,
    };
    Some((slot.parse().ok().filter(|&slot| usize::from(slot) < SLOT_COUNT)?, passage))
}

fn parse_id(text: &str) -> Parsed<NodeId> {
    text.parse().map_err(|_| "a node's id is not 40 letters and digits")
}

fn parse_epoch(text: &str) -> Parsed<u64> {
    text.parse::<i64>().ok().and_then(|epoch| epoch.try_into().ok()).ok_or("an epoch is not a number")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::Settings;

    /// A capital letter stands for an id.
    fn spelled(text: &str) -> String {
        "ABC".chars().fold(text.to_owned(), |text, letter| {
            text.replace(letter, &letter.to_ascii_lowercase().to_string().repeat(40))
        })
    }

    fn rewritten(text: &str) -> Result<String, RecordError> {
        let record = Record::parse(&spelled(text), false)?.unwrap();
        let settings = Settings { address: record.me.address.clone(), ..Settings::default() };
        Ok(Cluster::new(record, settings, 0, 0).record())
    }

    const FILE: &str = "\
        A ::1:7000@17000,,tls-port=0,shard-id=A myself,master - 0 0 3 connected 0-9 20 [9->-B] [30-<-B]\n\
        B 10.0.0.2:7001@9,b.example,nodename=b,tls-port=8,shard-id=C master - 0 0 5 disconnected 30-16383\n\
        C :0@0,,tls-port=0,shard-id=A slave,noaddr,nofailover A 0 0 1 disconnected\n\
        vars currentEpoch 6 lastVoteEpoch 4 offer B,7,2000,0-3,20 leftovers 40-50,60\n";

    #[test]
    fn a_file_is_written_as_it_was_read_however_it_was_saved() {
        assert_eq!(rewritten(FILE), Ok(spelled(FILE)));
        let untidy = format!("\u{feff}\r\n{}", FILE.replace('\n', " \r\n\r\n").replace(" master", "\tmaster"));
        assert_eq!(rewritten(&untidy), Ok(spelled(FILE)));
    }

    #[test]
    fn an_old_file_gets_bus_ports_shards_and_an_epoch() {
        let old = "A 10.0.0.1:1 myself,slave B 0 0 0 connected\nB 10.0.0.2:2 master,fail - 7 8 5 connected 0-16383";
        let new = "A 10.0.0.1:1@10001,,tls-port=0,shard-id=B myself,slave B 0 0 0 connected\n\
            B 10.0.0.2:2@10002,,tls-port=0,shard-id=B master - 0 0 5 disconnected 0-16383\n\
            vars currentEpoch 5 lastVoteEpoch 0\n";
        assert_eq!(rewritten(old), Ok(spelled(new)));
    }

    #[test]
    fn a_damaged_file_is_refused_with_its_line() {
        for (sound, damaged, error) in [
            ("30-16383", "20-16383", "line 2: a slot has two owners"),
            ("30-16383", "30-16384", "line 2: a range of slots is malformed"),
            ("7001@9", "7001@", "line 2: the address is malformed"),
            ("lastVoteEpoch 4", "lastVoteEpoch", "line 4: an epoch is not a number"),
            (" 40-50,60", "", "line 4: a variable has no value"),
            ("7,2000", "7,x", "line 4: the offer is malformed"),
            ("myself,", "", "no line has the flag 'myself'"),
        ] {
            assert_eq!(rewritten(&FILE.replace(sound, damaged)).unwrap_err().to_string(), error);
        }
    }
}
