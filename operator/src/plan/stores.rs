//! The directives that follow from `spec.backup` and `spec.bootstrap`.

use std::collections::BTreeMap;

use keelkv_config::{Assignment, CREDENTIAL_NAMES};
use serde_json::json;

use super::directives::yes_or_no;
use super::{Refusal, Schedule, users};
use crate::cluster::{Live, secret_value};
use crate::instance::Instance;
use crate::resource::{Backup, FromBackup, FromRedis, Spec};

/// Each is checked by the server's own parser, and refused by its field.
struct Assignments<'a> {
    /// Under `spec`.
    parent: &'static str,
    live: &'a Live,
    all: Vec<Assignment>,
}

impl Assignments<'_> {
    fn refusal(&self, field: &str, cause: impl std::fmt::Display) -> Refusal {
        Refusal::of(format_args!("{}.{field}", self.parent), cause)
    }

    fn add(&mut self, field: &str, name: &str, value: Option<impl AsRef<[u8]>>) -> Result<(), Refusal> {
        let assignment = value.map(|value| match value.as_ref() {
            [] => Err("it is empty".to_owned()),
            value => Assignment::new(name, value),
        });
        let assignment = assignment.transpose().map_err(|cause| self.refusal(field, cause))?;
        self.all.extend(assignment);
        Ok(())
    }

    /// `names` are of the directives for the three.
    fn add_store(
        &mut self,
        names: [&str; 3],
        url: &str,
        endpoint: Option<&String>,
        secret: Option<&String>,
    ) -> Result<(), Refusal> {
        // Pods share no folder.
        if !["s3://", "gs://", "az://"].iter().any(|scheme| url.starts_with(scheme)) {
            return Err(self.refusal("url", "must begin with s3://, gs:// or az://"));
        }
        let keys = secret.map(|name| keys_in(self.live, name).map_err(|cause| format!("the Secret {name:?} {cause}")));
        let keys = keys.transpose().map_err(|cause| self.refusal("credentialsSecret", cause))?;
        self.add("url", names[0], Some(url))?;
        self.add("endpoint", names[1], endpoint)?;
        self.add("credentialsSecret", names[2], keys)
    }

    fn add_backup(&mut self, instance: &Instance, backup: &Backup) -> Result<(), Refusal> {
        let names = ["backup-url", "backup-endpoint", "backup-credentials"];
        self.add_store(names, &backup.url, backup.endpoint.as_ref(), backup.credentials_secret.as_ref())?;
        self.add("url", "backup-series", Some(instance.series()))?;
        self.add("continuous", "backup-continuous", Some(yes_or_no(backup.continuous)))?;
        // The schedule's backups come from a replica, and the primary then needs none of its own.
        self.add("schedule", "backup-interval", Schedule::of(backup)?.map(|_| "0"))?;
        self.add("retention.count", "backup-keep-count", backup.retention.count.map(|count| count.to_string()))?;
        let seconds = backup
            .retention
            .age
            .as_deref()
            .map(|age| seconds_in(age).ok_or("must be like 36h or 14d, and under 68 years"));
        let seconds = seconds.transpose().map_err(|cause| self.refusal("retention.age", cause))?;
        self.add("retention.age", "backup-keep-seconds", seconds.map(|seconds| seconds.to_string()))
    }

    fn add_restore(&mut self, instance: &Instance, source: &FromBackup) -> Result<(), Refusal> {
        let url = source.url.as_ref().ok_or_else(|| self.refusal("url", "give this, or the name of a KeelKVBackup"))?;
        let names = ["restore-from", "restore-endpoint", "restore-credentials"];
        // Or they would be those of `spec.backup`.
        self.all.extend(names[1..].iter().filter_map(|name| Assignment::new(name, b"").ok()));
        self.add_store(names, url, source.endpoint.as_ref(), source.credentials_secret.as_ref())?;
        self.add("name", "restore-backup", source.name.as_ref())?;
        self.add("pointInTime", "restore-time", source.point_in_time.as_ref())?;
        self.add("shiftDeadlines", "restore-deadlines", source.shift_deadlines.then_some("shift"))?;
        // The pod's file changes a minute or two after the Secret, and a container may restart meanwhile.
        self.add("url", "restore-once", Some(instance.series()))
    }

    /// `replicaof` is never in the file, where it could outlive the cutover. Until it is ordered, the member serves nothing.
    fn add_following(&mut self, spec: &Spec, source: &FromRedis) -> Result<(), Refusal> {
        if source.tls && spec.tls.as_ref().is_none_or(|tls| tls.secret_name.is_none()) {
            return Err(self.refusal("tls", "it needs spec.tls.secretName, with the source's authority in ca.crt"));
        }
        if source.host.matches(':').count() == 1 {
            return Err(self.refusal("host", "the port has a field of its own"));
        }
        let password = source_password(source, self.live)?;
        if source.username.is_some() && password.is_none() {
            return Err(self.refusal("passwordSecret", "is required with a username"));
        }
        let values = [
            ("masteruser", source.username.clone().unwrap_or_default()),
            ("masterauth", password.unwrap_or_default()),
            ("tls-replication", yes_or_no(source.tls)),
            ("await-sentinel", yes_or_no(true)),
            // The source's own Sentinels must never reach it: they would promote it, or later send it back.
            ("replica-announce-port", "1".to_owned()),
        ];
        // Once the source has been left, a power cut must not take its last writes.
        let syncing = source.cut_over.then(|| ("appendfsync", "always".to_owned()));
        for (name, value) in values.into_iter().chain(syncing) {
            self.all.push(Assignment::new(name, value.as_bytes()).map_err(|cause| self.refusal("username", cause))?);
        }
        Ok(())
    }
}

/// They take the place of the operator's defaults. `spec` has `bootstrap` only while that is under way.
pub fn assignments(instance: &Instance, spec: &Spec, live: &Live) -> Result<Vec<Assignment>, Refusal> {
    let mut assignments = Assignments { parent: "backup", live, all: Vec::new() };
    spec.backup.iter().try_for_each(|backup| assignments.add_backup(instance, backup))?;
    if let Some(source) = spec.restored_source() {
        assignments.parent = "bootstrap.fromBackup";
        assignments.add_restore(instance, source)?;
    }
    if let Some(source) = spec.followed_source() {
        assignments.parent = "bootstrap.fromRedis";
        assignments.add_following(spec, source)?;
    }
    Ok(assignments.all)
}

pub fn source_password(source: &FromRedis, live: &Live) -> Result<Option<String>, Refusal> {
    let read = |secret| {
        String::from_utf8(users::passwords_at(secret, live)?.remove(0)).map_err(|_| "it is not UTF-8".to_owned())
    };
    let password = source.password_secret.as_ref().map(read).transpose();
    password.map_err(|cause| Refusal::of("bootstrap.fromRedis.passwordSecret", cause))
}

/// As JSON. Other keys are passed over, since the Secret may serve other programs too.
fn keys_in(live: &Live, name: &str) -> Result<String, String> {
    let secret = live.secret(name).ok_or("does not exist")?;
    let known =
        CREDENTIAL_NAMES.iter().filter_map(|name| Some((name, String::from_utf8_lossy(secret_value(&secret, name)?))));
    let known: BTreeMap<_, _> = known.collect();
    if known.is_empty() {
        Err(format!("has none of the keys {}", CREDENTIAL_NAMES.join(", ")))
    } else {
        Ok(json!(known).to_string())
    }
}

fn seconds_in(age: &str) -> Option<i32> {
    let units = [("s", 1), ("m", 60), ("h", 3600), ("d", 86_400)];
    let (count, unit_seconds) =
        units.into_iter().find_map(|(unit, seconds)| Some((age.strip_suffix(unit)?, seconds)))?;
    count.parse::<i32>().ok().filter(|&count| count > 0)?.checked_mul(unit_seconds)
}
