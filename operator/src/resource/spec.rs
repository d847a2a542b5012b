//! What a user asks for.

use std::borrow::Cow;
use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::{
    Affinity, EnvVar, LocalObjectReference, PodSecurityContext, ResourceRequirements, Toleration,
    TopologySpreadConstraint,
};
use k8s_openapi::api::networking::v1::NetworkPolicyPeer;
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;
use kube::CustomResource;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Backup, Bootstrap, FromBackup, FromRedis, LEAST_SHARDS, MOST_MEMBERS, MOST_SHARDS, Status};

type Labels = BTreeMap<String, String>;

/// What the instance should be.
#[derive(CustomResource, Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[kube(
    group = "keelkv.dev",
    version = "v1",
    kind = "KeelKV",
    plural = "keelkvs",
    shortname = "kkv",
    doc = "A keelkv instance: a primary, its replicas, and the Sentinels that watch them, or a cluster of shards.",
    namespaced,
    status = "Status",
    scale(
        spec_replicas_path = ".spec.replicas",
        status_replicas_path = ".status.replicas",
        label_selector_path = ".status.selector"
    ),
    printcolumn = r#"{"name": "Ready", "type": "string", "jsonPath": ".status.conditions[?(@.type==\"Ready\")].status"}"#,
    printcolumn = r#"{"name": "State", "type": "string", "jsonPath": ".status.conditions[?(@.type==\"Ready\")].reason"}"#,
    printcolumn = r#"{"name": "Primary", "type": "string", "jsonPath": ".status.primary"}"#,
    printcolumn = r#"{"name": "Replicas", "type": "integer", "jsonPath": ".spec.replicas"}"#,
    printcolumn = r#"{"name": "Shards", "type": "integer", "jsonPath": ".spec.shards"}"#,
    printcolumn = r#"{"name": "In-Sync", "type": "integer", "jsonPath": ".status.readyReplicas"}"#,
    printcolumn = r#"{"name": "Durability", "type": "string", "jsonPath": ".spec.durability"}"#,
    printcolumn = r#"{"name": "Backed-Up", "type": "string", "jsonPath": ".status.conditions[?(@.type==\"BackedUp\")].status"}"#,
    printcolumn = r#"{"name": "Last-Backup", "type": "date", "priority": 1, "jsonPath": ".status.backup.lastBackupAt"}"#,
    printcolumn = r#"{"name": "Age", "type": "date", "jsonPath": ".metadata.creationTimestamp"}"#,
    printcolumn = r#"{"name": "Message", "type": "string", "priority": 1, "jsonPath": ".status.conditions[?(@.type==\"Ready\")].message"}"#
)]
#[serde(rename_all = "camelCase")]
pub struct Spec {
    /// How many members there are, the primary included, or with `shards` how many each has. With 1 there are no Sentinels, and no failover.
    #[serde(default = "number::<3>")]
    #[schemars(range(min = 1, max = MOST_MEMBERS))]
    pub replicas: u32,
    /// If present, the instance is a cluster with this many primaries, and has no Sentinels. The number can change, but
    /// the field cannot be added or removed later.
    #[schemars(range(min = LEAST_SHARDS, max = MOST_SHARDS))]
    pub shards: Option<u32>,
    /// If present, even as `{}`, the Service leads to proxies, so that clients need not know of `shards`.
    pub proxy: Option<Proxy>,
    /// With `quorum`, a write is acknowledged once most members hold it, so no failover loses one. That needs three
    /// members, storage and no `shards`, and sets `appendfsync always` unless `config` says otherwise.
    #[serde(default)]
    pub durability: Durability,
    /// The image of every pod. By default it is the operator's, and follows its upgrades.
    pub image: Option<String>,
    /// When to pull it. By default, as for the operator.
    #[schemars(extend("enum" = ["Always", "IfNotPresent", "Never"]))]
    pub image_pull_policy: Option<String>,
    /// Secrets to pull it with. By default, those with the names of the operator's.
    pub image_pull_secrets: Option<Vec<LocalObjectReference>>,
    /// For each member. The memory limit defaults to the request, and both to 512Mi. `maxmemory` follows from it.
    pub resources: Option<ResourceRequirements>,
    /// A volume for each member's data, and a small one for each Sentinel's votes.
    #[serde(default)]
    pub storage: Storage,
    /// Directives, as in `redis.conf`. Those that the operator sets from other fields, such as ports, are refused.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = 512))]
    pub config: BTreeMap<String, Scalar>,
    /// ACL users. There is always one named `default`, with every right unless it is listed here.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256))]
    pub users: Vec<User>,
    /// If present, even as `{}`, every port serves TLS alone. It cannot be added or removed later.
    pub tls: Option<Tls>,
    /// The three Sentinels, where there are any.
    #[serde(default)]
    pub sentinel: Sentinel,
    /// The Services of the primary and of the replicas.
    #[serde(default)]
    pub service: Service,
    /// How Prometheus finds the pods.
    #[serde(default)]
    pub monitoring: Monitoring,
    /// If present, even as `{}`, only the instance, the operator and the peers in `from` can connect.
    pub network_policy: Option<NetworkPolicy>,
    /// Placement and metadata, for every kind of pod alike.
    #[serde(default)]
    pub pod: Pod,
    /// If present, the instance can be backed up to object storage.
    pub backup: Option<Backup>,
    /// Where a new instance's data comes from. It is acted on once, and ignored from then on.
    pub bootstrap: Option<Bootstrap>,
}

impl Spec {
    pub fn restored_source(&self) -> Option<&FromBackup> {
        self.bootstrap.as_ref()?.from_backup.as_ref()
    }

    pub fn followed_source(&self) -> Option<&FromRedis> {
        self.bootstrap.as_ref()?.from_redis.as_ref()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Durability {
    #[default]
    Async,
    Quorum,
}

/// YAML reads `yes` as a boolean and `10` as a number, and a schema can allow those beside strings only by allowing all.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Scalar(pub Value);

impl JsonSchema for Scalar {
    fn schema_name() -> Cow<'static, str> {
        "Scalar".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"x-kubernetes-preserve-unknown-fields": true})
    }
}

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Storage {
    /// With `false` it is a pure cache: nothing is saved, and the least recently used keys make room. It cannot change.
    pub enabled: bool,
    /// Of each member's volume. It can only grow. By default it is four times the first memory limit, and at least 1Gi.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size: Option<Quantity>,
    /// The StorageClass, if not the default one. It cannot change.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub class_name: Option<String>,
    /// Whether the volumes outlive the resource.
    pub retain: bool,
}

impl Default for Storage {
    fn default() -> Self {
        Self { enabled: true, size: None, class_name: None, retain: true }
    }
}

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct User {
    /// Names that begin with `keelkv-` are the operator's.
    #[schemars(length(max = 128), regex(pattern = "^[A-Za-z0-9_.@:-]+$"))]
    pub name: String,
    /// ACL rules without passwords, such as `~app:* &* +@all -@dangerous`. Only `default` may go without.
    #[schemars(length(max = 16384))]
    pub rules: Option<String>,
    /// Where its password is. Only `default` may go without, and then has the one in `NAME-auth`.
    pub password_secret: Option<PasswordSecret>,
}

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
pub struct PasswordSecret {
    /// A Secret in the same namespace.
    pub name: String,
    /// A password under the same key with `previous-` before it is accepted too.
    #[serde(default = "password_key")]
    pub key: String,
}

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Tls {
    /// A Secret with `tls.crt`, `tls.key` and `ca.crt`, such as cert-manager writes. Without one, the operator is the
    /// authority, and writes `NAME-tls`. The name cannot change.
    pub secret_name: Option<String>,
    /// How long the operator's certificates last. It renews them after two thirds of that.
    #[serde(default = "number::<2160>")]
    #[schemars(range(min = 1, max = 17520))]
    pub validity_hours: u32,
}

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Sentinel {
    /// How long the primary may be silent before it is replaced. One command that takes longer causes a failover.
    #[schemars(range(min = 500, max = 3_600_000))]
    pub down_after_milliseconds: u32,
    /// The limit on each stage of a failover, and on waiting for the primary after every member has restarted.
    #[schemars(range(min = 1000, max = 86_400_000))]
    pub failover_timeout_milliseconds: u32,
    /// For each Sentinel. The memory limit defaults to the request, and both to 64Mi.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resources: Option<ResourceRequirements>,
}

impl Default for Sentinel {
    fn default() -> Self {
        Self { down_after_milliseconds: 2000, failover_timeout_milliseconds: 60_000, resources: None }
    }
}

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
pub struct Proxy {
    /// How many there are. Each uses one core.
    #[serde(default = "number::<2>")]
    #[schemars(range(min = 1, max = 256))]
    pub replicas: u32,
    /// For each proxy. The memory limit defaults to the request, and both to 256Mi.
    pub resources: Option<ResourceRequirements>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Service {
    /// Their type. The admin API's port is exposed with Redis's.
    #[serde(rename = "type")]
    pub kind: ServiceType,
    /// Added to both.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub annotations: Labels,
    /// The networks that a load balancer admits.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub load_balancer_source_ranges: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize, JsonSchema)]
pub enum ServiceType {
    #[default]
    ClusterIP,
    NodePort,
    LoadBalancer,
}

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Monitoring {
    /// Whether to make a PodMonitor, where that CRD exists.
    pub pod_monitor: bool,
    /// Between scrapes, such as `30s`. By default it is Prometheus's.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(regex(pattern = "^[0-9]+(ms|s|m|h)$"))]
    pub interval: Option<String>,
    /// Labels of the PodMonitor, for Prometheus to select it by.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub labels: Labels,
}

impl Default for Monitoring {
    fn default() -> Self {
        Self { pod_monitor: true, interval: None, labels: Labels::new() }
    }
}

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
pub struct NetworkPolicy {
    /// Clients, and Prometheus. By default, every pod in the same namespace.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub from: Vec<NetworkPolicyPeer>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Pod {
    /// Added to the operator's.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub labels: Labels,
    /// Changing one restarts the pods, one at a time.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub annotations: Labels,
    /// As in a pod.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node_selector: Option<Labels>,
    /// As in a pod.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tolerations: Option<Vec<Toleration>>,
    /// As in a pod. Without `podAntiAffinity`, pods of one kind prefer different nodes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub affinity: Option<Affinity>,
    /// By default, pods of one kind prefer to be even across nodes and zones. One with no selector counts that kind.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub topology_spread_constraints: Option<Vec<TopologySpreadConstraint>>,
    /// As in a pod.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub priority_class_name: Option<String>,
    /// As in a pod. Its token is not mounted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub service_account_name: Option<String>,
    /// In place of the user, group and `fsGroup` 65532. `{}` leaves them to OpenShift.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub security_context: Option<PodSecurityContext>,
    /// The server's environment, such as `OTEL_EXPORTER_OTLP_ENDPOINT`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub env: Vec<EnvVar>,
    /// For handing over and saving. By default it is 60.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 20))]
    pub termination_grace_period_seconds: Option<u32>,
}

pub fn number<const VALUE: u32>() -> u32 {
    VALUE
}

fn password_key() -> String {
    "password".to_owned()
}
