//! What a member of a shard says of its cluster.

use std::collections::BTreeMap;

use jiff::Timestamp;
use keelkv_topology::cluster::Slots;
use redis::RedisResult;

use super::Link;
use super::reports::{Card, Fields};
use crate::instance::{Instance, Place};

#[derive(Clone, Debug, Default)]
pub struct Node {
    pub id: String,
    /// By the host name that it announces.
    pub place: Option<Place>,
    /// Itself included.
    pub known_count: usize,
    /// How many slots it knows an owner of.
    pub assigned_count: usize,
    pub is_serving: bool,
    /// The move from it that is running, or else its latest.
    pub export: Option<Export>,
    /// How many have failed since one last did not.
    pub failure_count: u32,
    /// Only a few are asked, since every map lists every node.
    pub map: Option<Map>,
}

#[derive(Clone, Debug)]
pub struct Export {
    pub slots: String,
    pub state: ExportState,
    pub updated_at: Timestamp,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ExportState {
    Running,
    Ended,
    Failed(String),
}

/// By id.
pub type Map = BTreeMap<String, Entry>;

/// A line of `CLUSTER NODES`.
#[derive(Clone, Debug, Default)]
pub struct Entry {
    /// By its host name.
    pub place: Option<Place>,
    /// The id of the one that it replicates.
    pub primary: Option<String>,
    pub is_failing: bool,
    pub slots: Slots,
}

impl Node {
    pub async fn ask(link: &mut Link, instance: &Instance, is_replica: bool) -> RedisResult<Self> {
        let text: String = link.call(&["CLUSTER", "INFO"]).await?;
        let info = Fields::new(text.lines(), ':');
        let moves: Vec<Card> =
            if is_replica { Vec::new() } else { link.call(&["CLUSTER", "GETSLOTMIGRATIONS"]).await? };
        let exports: Vec<_> = moves.iter().map(Fields::of_card).filter_map(|card| Export::parse(&card)).collect();
        let ended_at = exports.iter().filter(|it| it.state == ExportState::Ended).map(|it| it.updated_at).max();
        let is_recent_failure =
            |it: &&Export| matches!(it.state, ExportState::Failed(_)) && Some(it.updated_at) >= ended_at;
        let names: Card = link.call(&["CONFIG", "GET", "cluster-announce-hostname"]).await?;
        Ok(Self {
            id: link.call(&["CLUSTER", "MYID"]).await?,
            place: names.values().find_map(|host| instance.place_at(host)),
            failure_count: exports.iter().filter(is_recent_failure).count() as u32,
            known_count: info.value("cluster_known_nodes").unwrap_or(0),
            assigned_count: info.value("cluster_slots_assigned").unwrap_or(0),
            is_serving: info.text("cluster_state") == "ok",
            export: exports.into_iter().max_by_key(|export| (export.state == ExportState::Running, export.updated_at)),
            map: None,
        })
    }

    pub async fn ask_for_map(link: &mut Link, instance: &Instance) -> RedisResult<Map> {
        let text: String = link.call(&["CLUSTER", "NODES"]).await?;
        Ok(text.lines().filter_map(|line| Entry::parse(line, instance)).collect())
    }
}

impl Export {
    fn parse(card: &Fields) -> Option<Self> {
        card.text("operation").eq_ignore_ascii_case("export").then(|| Self {
            slots: card.text("slot_ranges").to_owned(),
            state: match card.text("state") {
                "success" | "cancelled" => ExportState::Ended,
                "failed" => ExportState::Failed(card.text("message").to_owned()),
                _ => ExportState::Running,
            },
            updated_at: Timestamp::from_second(card.value("last_update_time").unwrap_or(0)).unwrap_or_default(),
        })
    }
}

impl Entry {
    /// `None` for a node that is still being met, whose id is made up.
    fn parse(line: &str, instance: &Instance) -> Option<(String, Self)> {
        let words: Vec<_> = line.split(' ').collect();
        let [id, address, flags, primary, _, _, _, _, ranges @ ..] = &words[..] else { return None };
        let has = |wanted| flags.split(',').any(|flag| flag == wanted);
        // Those in brackets are being moved key by key, and are listed without them too.
        let ranges: Vec<_> = ranges.iter().copied().filter(|range| !range.starts_with('[')).collect();
        let entry = Self {
            place: address.split(',').nth(1).and_then(|host| instance.place_at(host)),
            primary: (*primary != "-").then(|| (*primary).to_owned()),
            is_failing: has("fail") || has("fail?") || has("noaddr"),
            slots: ranges.join(" ").parse().ok()?,
        };
        (!has("handshake")).then(|| ((*id).to_owned(), entry))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::instance;

    #[test]
    fn a_line_gives_the_place_the_primary_and_the_slots() {
        let read = |line| {
            let (id, Entry { place, primary, is_failing, slots }) = Entry::parse(line, &instance())?;
            Some(format!("{id} {:?} {primary:?} {is_failing} {slots:?}", place.map(|it| (it.shard, it.ordinal))))
        };
        let own = "a 10.0.0.1:6379@16379,cache-shard2-1.cache-pods.shop.svc.cluster.local myself,master - 0 0 3 \
                   connected 0-99 200 [200->-b]";
        assert_eq!(read(own).unwrap(), "a Some((2, 1)) None false [0-99 200]");
        assert_eq!(read("b :0@0 slave,noaddr a 1 2 3 disconnected").unwrap(), r#"b None Some("a") true []"#);
        assert_eq!([read("c 10.0.0.3:6379@16379 handshake - 0 0 0 connected"), read("")], [None, None]);
    }
}
