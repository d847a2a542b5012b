//! A cluster's metrics. `redis_exporter` makes a gauge of each field of `CLUSTER INFO`, under the field's own name.

use keelkv_commands::admin::ClusterMeasurements;
use keelkv_commands::{Direction, InfoValue, MoveState};

use super::figures::number;
use super::{Family, Kind, Series, Value};

/// By how a field's name starts, after `cluster_`. The first that fits holds.
const HELP: [(&str, &str); 14] = [
    ("state", "Whether the cluster is up, as this node sees it."),
    ("slots_assigned", "Slots that have an owner."),
    ("slots_ok", "Slots whose owner is well."),
    ("slots_pfail", "Slots whose owner does not answer this node."),
    ("slots_fail", "Slots whose owner has failed."),
    ("nodes_", "Nodes that do not answer this one (pfail), or have failed (fail)."),
    ("voting_nodes_", "Primaries with slots that do not answer this node (pfail), or have failed (fail)."),
    ("known_nodes", "Nodes that this one knows, with itself."),
    ("size", "Primaries that have slots."),
    ("current_epoch", "The cluster's epoch."),
    ("my_epoch", "The epoch of this shard's claim to its slots."),
    ("messages_", "Messages on the bus."),
    ("stats_messages_", "Messages of one kind on the bus."),
    ("stats_", "Bytes on the bus."),
];

pub fn families(cluster: &ClusterMeasurements) -> impl Iterator<Item = Family> {
    let own = [
        gauge(
            "keelkv_cluster_moves".to_owned(),
            "This node's atomic moves of slots, with the latest that have ended.",
            cluster.moves.iter().map(moves).collect(),
        ),
        gauge(
            "keelkv_cluster_open_slots".to_owned(),
            "Slots that are moving to or from this node key by key.",
            unlabelled(cluster.passage_count as f64),
        ),
    ];
    cluster.fields.iter().filter_map(|(field, value)| exported(field, value)).chain(own)
}

fn exported(field: &str, value: &InfoValue) -> Option<Family> {
    let name = match field.strip_prefix("cluster_")? {
        "stats_messages_sent" => "messages_sent_total".to_owned(),
        "stats_messages_received" => "messages_received_total".to_owned(),
        other => other.replace('-', "_"),
    };
    let help = HELP.iter().find(|(start, _)| name.starts_with(start)).map_or("See CLUSTER INFO.", |(_, help)| help);
    Some(gauge(format!("redis_cluster_{name}"), help, unlabelled(number(value)?)))
}

fn moves(&(direction, state, count): &(Direction, MoveState, usize)) -> Series {
    let direction = if direction == Direction::Export { "export" } else { "import" };
    let labels = vec![("direction", direction.to_owned()), ("state", state.name().to_owned())];
    Series { labels, value: Value::Number(count as f64) }
}

fn gauge(name: String, help: &'static str, series: Vec<Series>) -> Family {
    Family { name: name.into(), help, kind: Kind::Gauge, series }
}

fn unlabelled(number: f64) -> Vec<Series> {
    vec![Series { labels: Vec::new(), value: Value::Number(number) }]
}
