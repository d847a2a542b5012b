//! What the operator reports.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{BackupsStatus, BootstrapStatus};

/// What the instance is.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Status {
    /// The generation of the spec that this describes.
    pub observed_generation: Option<i64>,
    /// The pod that the primary's Service selects.
    pub primary: Option<String>,
    /// The Sentinels' epoch in which it was chosen.
    pub epoch: Option<i64>,
    /// How many members' pods exist.
    #[serde(default)]
    pub replicas: u32,
    /// How many of them are the primary, or in sync with it.
    #[serde(default)]
    pub ready_replicas: u32,
    /// The label selector of members' pods.
    pub selector: Option<String>,
    /// When the instance first had a primary.
    pub bootstrapped_at: Option<Time>,
    /// Each member.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub members: Vec<MemberStatus>,
    /// With `spec.shards`, each shard, including any that is still to be drained.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub shards: Vec<ShardStatus>,
    /// With `spec.shards`, how many slots have yet to move before the shards have even shares.
    pub slots_to_move: Option<u32>,
    /// With `spec.shards`, it changes whenever a slot is in another shard.
    pub slots_digest: Option<String>,
    /// With `spec.backup`, what can be restored.
    pub backup: Option<BackupsStatus>,
    /// How far `spec.bootstrap` has come.
    pub bootstrap: Option<BootstrapStatus>,
    /// `Ready`, `Available`, `Progressing`, `Accepted` and `Spread`, and with `spec.backup`, `BackedUp`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct MemberStatus {
    /// Its pod.
    pub name: String,
    /// `unknown` while it does not answer, or has not been given a role.
    pub role: Role,
    /// Whether it is the primary and takes writes, or is in sync with the primary.
    pub ready: bool,
    /// What a replica has not acknowledged, rounded down to a whole MiB so that ordinary traffic changes nothing here.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lag_bytes: Option<i64>,
    /// How long ago a replica last acknowledged anything. It does that every second, so less than 3 is given as 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lag_seconds: Option<i64>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ShardStatus {
    /// Its StatefulSet.
    pub name: String,
    /// Its primary's pod.
    pub primary: String,
    /// How many of the 16,384 slots it has.
    pub slots: u32,
    /// The slots that are on their way to another shard, such as `0-511`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub moving: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Primary,
    Replica,
    Unknown,
}

impl Status {
    pub fn condition(&self, kind: &str) -> Option<&Condition> {
        self.conditions.iter().find(|condition| condition.type_ == kind)
    }
}
