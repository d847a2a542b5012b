//! Where and when an instance is backed up, and the resource that stands for one backup.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Backup {
    /// `s3://`, `gs://` or `az://`, and `BUCKET/PATH`. Each instance makes a folder of its own there.
    pub url: String,
    /// The store's address, if it is not the cloud's own.
    pub endpoint: Option<String>,
    /// A Secret with keys such as `AWS_ACCESS_KEY_ID` and `AWS_SECRET_ACCESS_KEY`. Without one, pods use their workload identity.
    pub credentials_secret: Option<String>,
    /// When to make a KeelKVBackup, as five fields of cron or like `@daily`. The first is made at once.
    #[schemars(length(max = 256))]
    pub schedule: Option<String>,
    /// That of `schedule`, such as `Europe/Berlin`. By default it is UTC.
    pub time_zone: Option<String>,
    /// A backup stays in the store while either rule wants it. With neither, all stay.
    #[serde(default)]
    pub retention: Retention,
    /// Whether the primary ships every write, so that any moment can be restored.
    #[serde(default)]
    pub continuous: bool,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
pub struct Retention {
    /// How many of the newest to keep.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 100_000))]
    pub count: Option<u32>,
    /// How far back a restore must be able to go, such as `36h` or `14d`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(regex(pattern = "^[1-9][0-9]{0,4}[smhd]$"))]
    pub age: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct BackupsStatus {
    /// This instance's folder in the store, to restore from.
    pub url: Option<String>,
    /// The moment that its oldest backup holds.
    pub first_backup_at: Option<Time>,
    /// The name in the store of its newest backup.
    pub last_backup: Option<String>,
    /// The moment that this holds.
    pub last_backup_at: Option<Time>,
    /// With `continuous`, the start of the newest span in which any moment can be restored.
    pub restorable_from: Option<Time>,
    /// Its end, rounded down to a minute. The log itself is only seconds behind.
    pub restorable_to: Option<Time>,
    /// The latest time of `schedule` that has been acted on.
    pub last_scheduled_at: Option<Time>,
}

/// Which instance to back up.
#[derive(CustomResource, Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[kube(
    group = "keelkv.dev",
    version = "v1",
    kind = "KeelKVBackup",
    plural = "keelkvbackups",
    shortname = "kkvb",
    doc = "One backup of a keelkv instance. Deleting this leaves the data in the store.",
    namespaced,
    status = "BackupStatus",
    printcolumn = r#"{"name": "Instance", "type": "string", "jsonPath": ".spec.instance"}"#,
    printcolumn = r#"{"name": "State", "type": "string", "jsonPath": ".status.conditions[?(@.type==\"Complete\")].reason"}"#,
    printcolumn = r#"{"name": "Size", "type": "integer", "jsonPath": ".status.size"}"#,
    printcolumn = r#"{"name": "Age", "type": "date", "jsonPath": ".metadata.creationTimestamp"}"#,
    printcolumn = r#"{"name": "Message", "type": "string", "priority": 1, "jsonPath": ".status.conditions[?(@.type==\"Complete\")].message"}"#
)]
pub struct BackupSpec {
    /// A KeelKV in the same namespace, which has `spec.backup`.
    #[schemars(length(max = 63), regex(pattern = "^[a-z]([-a-z0-9]*[a-z0-9])?$"))]
    pub instance: String,
}

/// How far it has come.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct BackupStatus {
    /// The pod that takes it, or has.
    pub member: Option<String>,
    /// When that pod began.
    pub started_at: Option<Time>,
    /// In place of those two, if the instance has shards.
    pub shards: Option<Vec<ShardBackup>>,
    /// How many tries have failed. The third is the last.
    #[serde(default)]
    pub failures: u32,
    /// When the next try begins.
    pub retry_at: Option<Time>,
    /// The moment that it holds. With shards, the latest of theirs.
    pub time: Option<Time>,
    /// How many keys it has.
    pub keys: Option<i64>,
    /// In bytes.
    pub size: Option<i64>,
    /// The URL of its RDB file, or of the shards' folders.
    pub location: Option<String>,
    /// The instance's folder in the store.
    pub url: Option<String>,
    /// Its name there.
    pub stored_name: Option<String>,
    /// As the instance had it.
    pub endpoint: Option<String>,
    /// As the instance had it.
    pub credentials_secret: Option<String>,
    /// `Complete` and `Failed`. Once retention has deleted its data, both are false with the reason `Pruned`.
    #[serde(default)]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ShardBackup {
    /// How many slots the shard had when the backup began.
    pub slots: u32,
    /// The pod that takes it, or has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub member: Option<String>,
    /// When that pod began.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub started_at: Option<Time>,
    /// The moment that it holds, once it is complete.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<Time>,
    /// How many keys it has.
    #[serde(default)]
    pub keys: i64,
    /// In bytes.
    #[serde(default)]
    pub size: i64,
}

impl KeelKVBackup {
    /// Whether that condition is true.
    pub fn is(&self, kind: &str) -> bool {
        self.status.iter().flat_map(|status| &status.conditions).any(|it| it.type_ == kind && it.status == "True")
    }

    pub fn has_ended(&self) -> bool {
        self.is("Failed") || self.status.as_ref().is_some_and(|status| status.location.is_some())
    }
}
