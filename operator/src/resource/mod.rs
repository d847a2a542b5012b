//! The custom resources. Their doc comments are the descriptions in the CRDs and in `docs/operator.md`.

mod backups;
mod bootstrap;
#[cfg(test)]
mod generated;
mod spec;
mod status;

pub use backups::{Backup, BackupSpec, BackupStatus, BackupsStatus, KeelKVBackup, ShardBackup};
pub use bootstrap::{Bootstrap, BootstrapStatus, FromBackup, FromRedis, Phase};
use kube::CustomResourceExt;
use serde_json::{Value, json};
pub use spec::{Durability, KeelKV, PasswordSecret, Scalar, Spec, User};
pub use status::{MemberStatus, Role, ShardStatus, Status};

/// Asks for one switchover: to the pod that it names, to `any`, or by `force`.
pub const SWITCHOVER: &str = "keelkv.dev/switchover";
pub const PAUSED: &str = "keelkv.dev/paused";

/// A pod's `controller-revision-hash` label adds up to 11 bytes to `NAME-sentinel`, and may have 63.
pub const MOST_NAME_BYTES: usize = 43;
pub const MOST_MEMBERS: u32 = 15;
/// A failover needs the votes of most primaries.
pub const LEAST_SHARDS: u32 = 3;
pub const MOST_SHARDS: u32 = 500;
/// In all shards together.
pub const MOST_NODES: u32 = 1000;

pub fn definitions() -> [Value; 2] {
    let mut definition = json!(KeelKV::crd());
    let name = json!({"type": "string", "maxLength": MOST_NAME_BYTES, "pattern": "^[a-z]([-a-z0-9]*[a-z0-9])?$"});
    let schema = &mut definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"];
    schema["properties"]["metadata"] = json!({"type": "object", "properties": {"name": name}});
    [definition, json!(KeelKVBackup::crd())]
}
