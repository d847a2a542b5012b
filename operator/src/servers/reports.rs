//! What members and Sentinels say of themselves.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::str::FromStr;

use jiff::Timestamp;
use redis::RedisResult;

use super::{Link, Node, StoreReport};
use crate::instance::Instance;
use crate::routing::Route;

/// A member's. Members go by their ordinals.
#[derive(Clone, Debug, Default)]
pub struct Report {
    pub is_replica: bool,
    /// The member whose stream it is receiving.
    pub follows: Option<u32>,
    /// Why it takes no writes, if it is no replica: a condition's reason, and what it does.
    pub obstacle: Option<(&'static str, &'static str)>,
    /// It has started with an empty volume, and has not been given data since.
    pub lacks_files: bool,
    pub used_bytes: u64,
    /// What counts against `maxmemory`, and how much of that it had before it had any data.
    pub counted_bytes: u64,
    pub startup_bytes: u64,
    pub maxmemory_bytes: u64,
    /// `None` without quorum durability.
    pub voters: Option<usize>,
    /// Those that have synchronised.
    pub replicas: BTreeMap<u32, Listing>,
    /// While it is loading, rounded down to a tenth of the whole.
    pub loaded_percent: Option<u32>,
    /// What it was told to restore is on its disk, if it keeps files.
    pub has_restored: bool,
    /// `None` if it has restarted since.
    pub restored_time: Option<Timestamp>,
    pub has_keys: bool,
    /// It has started, and has been given no role or data since.
    pub is_unconfirmed: bool,
    /// Its image is from before there were any.
    pub lacks_backups: bool,
    pub upstream: Option<Upstream>,
    pub store: Option<StoreReport>,
    /// In a shard, once it has loaded its data.
    pub node: Option<Node>,
}

/// A replica's link.
#[derive(Clone, Debug, Default)]
pub struct Upstream {
    /// `HOST:PORT`
    pub address: String,
    pub is_up: bool,
    pub is_synchronising: bool,
    /// It has synchronised since it started, and any AOF has caught up with that.
    pub has_all_data: bool,
    /// The primary has, so the replica keeps its own data.
    pub has_restarted_empty: bool,
    pub stream: String,
    pub offset: u64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Listing {
    pub lag_bytes: u64,
    pub lag_seconds: u64,
    pub is_voter: bool,
}

pub(super) struct Fields<'a>(HashMap<&'a str, &'a str>);

impl<'a> Fields<'a> {
    pub fn of_card(card: &'a Card) -> Self {
        Self(card.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect())
    }

    pub fn new(pairs: impl Iterator<Item = &'a str>, separator: char) -> Self {
        Self(pairs.filter_map(|pair| pair.split_once(separator)).collect())
    }

    pub fn text(&self, name: &str) -> &'a str {
        self.0.get(name).copied().unwrap_or_default()
    }

    /// For `INFO`, which has a line for each database with any.
    pub fn has_keys(&self) -> bool {
        self.0.iter().any(|(name, value)| name.starts_with("db") && value.starts_with("keys="))
    }

    pub fn value<V: FromStr>(&self, name: &str) -> Option<V> {
        self.0.get(name)?.parse().ok()
    }
}

impl Report {
    pub async fn ask(link: &mut Link, instance: &Instance) -> RedisResult<Self> {
        let text: String = link.call(&["INFO", "replication", "persistence", "memory", "backup", "keyspace"]).await?;
        let mut report = Self::parse(&text, instance);
        if instance.shard.is_some() && report.loaded_percent.is_none() {
            let node = Node::ask(link, instance, report.is_replica).await?;
            let down = (!node.is_serving).then_some(("ClusterDown", "finds the cluster down"));
            (report.obstacle, report.node) = (report.obstacle.or(down), Some(node));
        }
        Ok(report)
    }

    fn parse(text: &str, instance: &Instance) -> Self {
        let info = Fields::new(text.lines(), ':');
        let offset: u64 = info.value("master_repl_offset").unwrap_or(0);
        let listings = (0..).map(|index| info.text(&format!("slave{index}"))).take_while(|line| !line.is_empty());
        let online = listings.map(|line| Fields::new(line.split(','), '=')).filter(|it| it.text("state") == "online");
        let replicas = online.filter_map(|it| {
            let (lag_bytes, lag_seconds) = (offset.saturating_sub(it.value("offset")?), it.value("lag")?);
            Some((
                instance.member_at(it.text("ip"))?,
                Listing { lag_bytes, lag_seconds, is_voter: it.text("voter") == "1" },
            ))
        });
        let bytes = |name| info.value::<u64>(name).unwrap_or(0);
        Self {
            is_replica: info.text("role") != "master",
            follows: instance.member_at(info.text("master_host")).filter(|_| info.text("master_link_status") == "up"),
            obstacle: obstacle(&info),
            lacks_files: info.text("unconfirmed_data") == "missing",
            used_bytes: bytes("used_memory"),
            counted_bytes: bytes("used_memory").saturating_sub(bytes("mem_not_counted_for_evict")),
            startup_bytes: bytes("used_memory_startup"),
            maxmemory_bytes: bytes("maxmemory"),
            voters: info.value("quorum_voters"),
            replicas: replicas.collect(),
            loaded_percent: info.value::<f64>("loading_loaded_perc").map(|percent| percent as u32 / 10 * 10),
            has_restored: info.text("restore_state") == "done" && info.text("loading") == "0",
            restored_time: info.value("restore_time"),
            has_keys: info.has_keys(),
            is_unconfirmed: !info.text("unconfirmed_data").is_empty(),
            lacks_backups: info.text("backup_enabled").is_empty(),
            upstream: info.value::<String>("master_host").map(|host| Upstream {
                address: format!("{host}:{}", info.text("master_port")),
                is_up: info.text("master_link_status") == "up",
                is_synchronising: info.text("master_sync_in_progress") == "1",
                has_all_data: info.text("unconfirmed_data").is_empty() && info.text("aof_starting") != "1",
                has_restarted_empty: info.text("master_restarted_empty") == "1",
                stream: info.text("master_replid").to_owned(),
                offset,
            }),
            store: StoreReport::parse(&info),
            node: None,
        }
    }
}

fn obstacle(info: &Fields) -> Option<(&'static str, &'static str)> {
    match info.text("quorum_state") {
        _ if info.text("loading") == "1" => Some(("Loading", "is loading its data")),
        _ if !info.text("unconfirmed_data").is_empty() => Some(("Unconfirmed", "has started, and waits for Sentinel")),
        _ if info.text("master_failover_state") != "no-failover" => Some(("SwitchingOver", "is handing over")),
        _ if info.text("aof_last_write_status") == "err" => Some(("DiskFailing", "cannot write to its volume")),
        "unelected" | "recovering" => Some(("Unconfirmed", "waits for an election, which needs most voters")),
        "no-quorum" => Some(("NoQuorum", "hears from too few voters")),
        _ if info.text("enough_replicas") == "0" => Some(("TooFewReplicas", "hears from too few replicas")),
        _ => None,
    }
}

/// A Sentinel's.
#[derive(Clone, Debug, Default)]
pub struct View {
    /// `None` if its primary is no member.
    pub route: Option<Route>,
    /// It finds the primary well, knows the other Sentinels, and is in no failover.
    pub is_at_rest: bool,
    pub down_after_ms: u32,
    pub failover_timeout_ms: u32,
    pub replicas: BTreeSet<u32>,
    /// Those of them that it could hand over to.
    pub linked_replicas: BTreeSet<u32>,
}

pub(super) type Card = HashMap<String, String>;

impl View {
    /// Without its replicas.
    pub async fn ask(link: &mut Link, instance: &Instance) -> RedisResult<Self> {
        let card: Card = link.call(&["SENTINEL", "MASTER", &instance.name]).await?;
        let card = Fields::of_card(&card);
        let route = instance.member_at(card.text("ip")).zip(card.value("config-epoch"));
        Ok(Self {
            route: route.map(|(ordinal, epoch)| Route { ordinal, epoch }),
            is_at_rest: card.text("flags") == "master"
                && card.value("num-other-sentinels") >= Some(crate::instance::SENTINELS - 1),
            down_after_ms: card.value("down-after-milliseconds").unwrap_or(0),
            failover_timeout_ms: card.value("failover-timeout").unwrap_or(0),
            ..Self::default()
        })
    }

    pub async fn ask_in_full(link: &mut Link, instance: &Instance) -> RedisResult<Self> {
        let mut view = Self::ask(link, instance).await?;
        let cards: Vec<Card> = link.call(&["SENTINEL", "REPLICAS", &instance.name]).await?;
        for card in cards.iter().map(Fields::of_card) {
            let member = instance.member_at(card.text("ip"));
            view.replicas.extend(member);
            view.linked_replicas
                .extend(member.filter(|_| card.text("flags") == "slave" && card.text("master-link-status") == "ok"));
        }
        Ok(view)
    }
}
