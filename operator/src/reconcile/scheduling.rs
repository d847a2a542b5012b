//! Making a KeelKVBackup at each time of the schedule, and keeping those that exist true to the store.

use std::cmp::Reverse;

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::ResourceExt;
use kube::api::ListParams;

use super::{Error, Reconcile, protection};
use crate::backups;
use crate::instance::selector;
use crate::plan::Schedule;
use crate::resource::{Backup, BackupSpec, KeelKVBackup};
use crate::servers::StoreReport;

/// Its value is the instance's series.
const SCHEDULED_LABEL: &str = "keelkv.dev/scheduled-for";
const MOST_KEPT: usize = 100;
const MOST_KEPT_FAILURES: usize = 3;

impl Reconcile<'_> {
    /// A shard with no slots has nothing to lose.
    pub(super) fn store(&self) -> Option<StoreReport> {
        let Some(shards) = &self.shards else { return protection::store(&[&self.survey]) };
        let owners = (0..).zip(shards.slots()).filter(|(_, slots)| !slots.is_empty());
        protection::store(&owners.map(|(shard, _)| shards.surveys.get(&shard)).collect::<Option<Vec<_>>>()?)
    }

    pub(super) async fn tend_backups(&mut self, backup: &Backup) -> Result<(), Error> {
        let Some(store) = self.store() else { return Ok(()) };
        self.follow_schedule(backup).await?;
        self.follow_pruning(&store).await
    }

    /// Of the times that have been missed, only the latest is made up for.
    async fn follow_schedule(&mut self, backup: &Backup) -> Result<(), Error> {
        let (instance, cluster, now) = (self.instance, &self.operator.cluster, Timestamp::now());
        let due = Schedule::of(backup).ok().flatten().and_then(|schedule| schedule.latest(now));
        let is_new = |&due: &Timestamp| self.backups.last_scheduled_at.as_ref().is_none_or(|last| last.0 < due);
        let Some(due) = due.filter(is_new) else {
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
        self.backups.last_scheduled_at = Some(Time(due));
        for backup in surplus(earlier) {
            self.delete_backup(&backup).await?;
        }
        Ok(())
    }

    /// Whenever the oldest backup in the store is another, those from before it have gone.
    async fn follow_pruning(&mut self, store: &StoreReport) -> Result<(), Error> {
        let oldest = store.oldest.map(Time).filter(|_| store.error.is_none());
        if oldest.is_none() || oldest == self.backups.first_backup_at {
            return Ok(());
        }
        let api = self.operator.cluster.api::<KeelKVBackup>(Some(&self.instance.namespace));
        for backup in api.list(&ListParams::default()).await?.items.into_iter().filter(|it| it.is("Complete")) {
            if !backup.status.as_ref().is_some_and(|it| it.url.as_ref() == Some(&store.url) && it.time < oldest) {
                continue;
            } else if backup.labels().contains_key(SCHEDULED_LABEL) {
                self.delete_backup(&backup).await?;
            } else {
                backups::mark_pruned(self.operator, backup).await?;
            }
        }
        self.backups.first_backup_at = oldest;
        Ok(())
    }

    async fn delete_backup(&self, backup: &KeelKVBackup) -> Result<(), Error> {
        let (name, uid) = (backup.name_any(), backup.uid().unwrap_or_default());
        Ok(self.operator.cluster.delete_one::<KeelKVBackup>(self.instance, &name, &uid).await?)
    }
}

/// Of a schedule's resources, which one more is joining. Their names sort by time.
fn surplus(mut backups: Vec<KeelKVBackup>) -> Vec<KeelKVBackup> {
    backups.sort_by_key(|backup| Reverse(backup.name_any()));
    let oldest = backups.split_off(backups.len().min(MOST_KEPT - 1));
    backups.into_iter().filter(|backup| backup.is("Failed")).skip(MOST_KEPT_FAILURES).chain(oldest).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_schedule_keeps_a_hundred_resources_and_three_failures_among_them() {
        let backup = |number: u32| {
            let (kind, time) = (if number > 96 { "Failed" } else { "Complete" }, "2026-01-01T00:00:00Z");
            let condition =
                json!({"type": kind, "status": "True", "reason": kind, "message": "", "lastTransitionTime": time});
            let (metadata, status) = (json!({"name": format!("{number:03}")}), json!({"conditions": [condition]}));
            serde_json::from_value(json!({"metadata": metadata, "spec": {"instance": "cache"}, "status": status}))
                .unwrap()
        };
        let names: Vec<_> = surplus((1..=100).map(backup).collect()).iter().map(ResourceExt::name_any).collect();
        assert_eq!(names, ["097", "001"]);
    }
}
