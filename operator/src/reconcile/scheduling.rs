//! Making a KeelKVBackup at each time of the schedule, and deleting those that stand for nothing any more.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use jiff::{SignedDuration, Timestamp};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::ResourceExt;
use kube::api::ListParams;

use super::{Error, Reconcile};
use crate::instance::{Component, selector};
use crate::plan::Schedule;
use crate::resource::{Backup, BackupSpec, KeelKVBackup};
use crate::servers::StoredBackup;

/// Its value is the instance's series.
const SCHEDULED_LABEL: &str = "keelkv.dev/scheduled-for";
const MOST_KEPT: usize = 100;
const MOST_KEPT_FAILURES: usize = 3;
/// By then the primary has seen a replica's backup.
const LISTING_TIME: SignedDuration = SignedDuration::from_mins(2);

struct Stored {
    url: String,
    names: BTreeSet<String>,
}

impl Reconcile<'_> {
    /// Of the times that have been missed, only the latest is made up for.
    pub(super) async fn follow_schedule(&mut self, backup: &Backup) -> Result<(), Error> {
        let (instance, cluster, now) = (self.instance, &self.operator.cluster, Timestamp::now());
        let has_store = self.survey.report(self.survey.route.ordinal).is_some_and(|primary| primary.store.is_some());
        let due = Schedule::of(backup).ok().flatten().and_then(|schedule| schedule.latest(now));
        let is_new = |&due: &Timestamp| self.last_scheduled_at.as_ref().is_none_or(|last| last.0 < due);
        let Some(due) = due.filter(is_new).filter(|_| has_store) else {
            return Ok(());
        };

        let mut labels = instance.labels();
        labels.insert(SCHEDULED_LABEL.to_owned(), instance.series());
        let api = cluster.api::<KeelKVBackup>(Some(&instance.namespace));
        let earlier = api.list(&ListParams::default().labels(&selector(&labels))).await?.items;
        if !earlier.iter().all(KeelKVBackup::has_ended) {
            return Ok(());
        }
        // It has no owner, so as to outlive the instance. Its name keeps it from being made twice.
        let name = format!("{}-{}", instance.series(), due.strftime("%Y%m%d-%H%M"));
        let mut resource = KeelKVBackup::new(&name, BackupSpec { instance: instance.name.clone() });
        resource.metadata.labels = Some(labels);
        cluster.create(&api, &resource).await?;
        self.last_scheduled_at = Some(Time(due));
        for backup in needless(earlier, self.stored_names().await.as_ref(), now) {
            cluster.delete_one::<KeelKVBackup>(instance, &backup.name_any(), &backup.uid().unwrap_or_default()).await?;
        }
        Ok(())
    }

    /// `None` unless the primary knows them.
    async fn stored_names(&mut self) -> Option<Stored> {
        let primary = self.survey.route.ordinal;
        let store =
            self.survey.report(primary)?.store.clone().filter(|store| store.error.is_none() && store.is_listed)?;
        let server = self.servers.iter_mut().find(|it| it.component == Component::Member && it.ordinal == primary)?;
        let backups = StoredBackup::list(&mut server.link).await.ok()?;
        Some(Stored { url: store.url, names: backups.into_iter().map(|backup| backup.name).collect() })
    }
}

fn needless(mut backups: Vec<KeelKVBackup>, stored: Option<&Stored>, now: Timestamp) -> Vec<KeelKVBackup> {
    backups.sort_by_key(|backup| Reverse(backup.name_any()));
    let is_pruned = |backup: &KeelKVBackup| {
        let status = backup.status.clone().unwrap_or_default();
        let is_settled =
            status.conditions.iter().all(|it| now.duration_since(it.last_transition_time.0) > LISTING_TIME);
        let stored = stored.filter(|stored| status.url.as_ref() == Some(&stored.url));
        is_settled && stored.zip(status.stored_name).is_some_and(|(stored, name)| !stored.names.contains(&name))
    };
    let mut failures = 0;
    let mut is_needless = |rank, backup: &KeelKVBackup| {
        failures += usize::from(backup.is("Failed"));
        rank + 1 >= MOST_KEPT || if backup.is("Failed") { failures > MOST_KEPT_FAILURES } else { is_pruned(backup) }
    };
    backups
        .into_iter()
        .enumerate()
        .filter(|(rank, backup)| is_needless(*rank, backup))
        .map(|(_, backup)| backup)
        .collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_pruned_backups_and_old_failures_lose_their_resources() {
        let backup = |name: &str, kind: &str, minute: u32| {
            let time = format!("2026-01-01T00:{minute:02}:00Z");
            let condition =
                json!({"type": kind, "status": "True", "reason": kind, "message": "", "lastTransitionTime": time});
            let status = json!({"url": "s3://b", "storedName": name, "conditions": [condition]});
            serde_json::from_value(json!({"metadata": {"name": name}, "spec": {"instance": "cache"}, "status": status}))
                .unwrap()
        };
        let mut backups = Vec::from(["1", "2", "3", "4"].map(|name| backup(name, "Failed", 0)));
        backups.extend([
            backup("5-pruned", "Complete", 0),
            backup("6-stored", "Complete", 0),
            backup("7-new", "Complete", 9),
        ]);
        let names = |stored| -> Vec<_> {
            needless(backups.clone(), stored, "2026-01-01T00:10:00Z".parse().unwrap())
                .iter()
                .map(ResourceExt::name_any)
                .collect()
        };
        let [stored, elsewhere] =
            ["s3://b", "s3://c"].map(|url| Stored { url: url.into(), names: ["6-stored".into()].into() });
        assert_eq!(names(Some(&stored)), ["5-pruned", "1"]);
        assert_eq!([None, Some(&elsewhere)].map(names), [["1"], ["1"]]);
    }
}
