//! Where a new instance's data comes from.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::spec::{PasswordSecret, number};

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Bootstrap {
    /// Restores a backup, or a moment.
    pub from_backup: Option<FromBackup>,
    /// Copies a running Redis or Valkey, and follows it until `cutOver`.
    pub from_redis: Option<FromRedis>,
}

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct FromBackup {
    /// A complete KeelKVBackup in the same namespace. With `url`, it is the name of a backup in that store.
    pub name: Option<String>,
    /// An instance's folder in a store, or a `backup.url` that only one instance has used.
    pub url: Option<String>,
    /// As in `backup`. By default it is the KeelKVBackup's.
    pub endpoint: Option<String>,
    /// As in `backup`. By default it is the KeelKVBackup's.
    pub credentials_secret: Option<String>,
    /// The moment to restore, such as `2026-01-31T09:30:00Z`. By default it is that of `name`, or the newest.
    pub point_in_time: Option<String>,
    /// Whether deadlines move on by the time since that moment, so that keys have as long left as they had.
    #[serde(default)]
    pub shift_deadlines: bool,
}

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct FromRedis {
    /// The source's primary. The first member and the operator both connect to it.
    #[schemars(length(max = 253), regex(pattern = "^[A-Za-z0-9._:-]+$"))]
    pub host: String,
    /// Its port.
    #[serde(default = "number::<6379>")]
    #[schemars(range(min = 1, max = 65535))]
    pub port: u32,
    /// The user to be there, if not the default one.
    pub username: Option<String>,
    /// Where that user's password is.
    pub password_secret: Option<PasswordSecret>,
    /// Whether the source serves TLS. Its authority must then be in the `ca.crt` of `tls.secretName`.
    #[serde(default)]
    pub tls: bool,
    /// Set it to end the move: the instance takes the source's last writes, and becomes a primary.
    #[serde(default)]
    pub cut_over: bool,
    /// Whether the cutover first makes the source refuse writes, by `CONFIG SET min-replicas-to-write`. With `false`, stop
    /// its writers yourself. It then also cuts over from a source that is gone.
    #[serde(default = "yes")]
    pub stop_source_writes: bool,
}

impl FromRedis {
    pub fn address(&self) -> String {
        format!("{}:{}", self.host, self.port)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct BootstrapStatus {
    /// `Skipped` means that the instance existed before it had `spec.bootstrap`.
    pub phase: Phase,
    /// While it follows a source, how much of that one's stream it lacks.
    pub lag_bytes: Option<i64>,
    /// The source's `min-replicas-to-write` from before its writes were stopped.
    pub source_min_replicas: Option<u32>,
    /// The moment that was restored.
    pub restored_time: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum Phase {
    #[default]
    Restoring,
    Following,
    CuttingOver,
    Complete,
    Skipped,
}

impl Phase {
    pub fn is_over(self) -> bool {
        matches!(self, Self::Complete | Self::Skipped)
    }
}

fn yes() -> bool {
    true
}
