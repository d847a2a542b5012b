//! A new instance's data, from a backup or from a running server. Meanwhile it has one member, or one a shard.
//!
//! What cannot be taken back is in the status before it is done, so it is neither repeated nor forgotten after a restart.

use jiff::Timestamp;
use k8s_openapi::api::core::v1::Pod;
use keelkv_topology::cluster::SLOT_COUNT;
use kube::runtime::events::EventType::{Normal, Warning};

use super::{Error, Outcome, Reconcile, Survey};
use crate::cluster::Cluster;
use crate::instance::{Component, Instance};
use crate::plan::{self, Refusal};
use crate::resource::{Bootstrap, BootstrapStatus, Durability, KeelKVBackup, Phase, Spec, Status};
use crate::servers::Report;

/// Puts in what a KeelKVBackup says of itself, if the spec names one and has yet to be restored.
pub async fn resolve(
    cluster: &Cluster,
    instance: &Instance,
    mut spec: Spec,
    old: &Status,
) -> Result<Result<Spec, Refusal>, Error> {
    if old.bootstrap.as_ref().map_or(old.bootstrapped_at.is_some(), |status| status.phase.is_over()) {
        return Ok(Ok(spec));
    }
    let source = spec.bootstrap.as_mut().and_then(|it| it.from_backup.as_mut()).filter(|it| it.url.is_none());
    let Some((name, source)) = source.and_then(|it| Some((it.name.clone()?, it))) else { return Ok(Ok(spec)) };
    let api = cluster.api::<KeelKVBackup>(Some(&instance.namespace));
    let found = if plan::is_object_name(&name) { api.get_opt(&name).await? } else { None };
    let Some(backup) = found.filter(|it| it.is("Complete")).and_then(|it| it.status) else {
        return Ok(Err(Refusal::of(
            "bootstrap.fromBackup.name",
            format_args!("there is no complete KeelKVBackup {name:?}"),
        )));
    };
    // A moment is reached from whichever backup is nearest.
    (source.url, source.name) = (backup.url, backup.stored_name.filter(|_| source.point_in_time.is_none()));
    source.endpoint = source.endpoint.take().or(backup.endpoint);
    source.credentials_secret = source.credentials_secret.take().or(backup.credentials_secret);
    Ok(Ok(spec))
}

/// What there is of the instance.
#[derive(Clone, Copy, Default)]
struct Traces {
    has_stateful_set: bool,
    has_served: bool,
    has_volumes: bool,
}

fn due_phase(
    recorded: Option<Phase>,
    bootstrap: Option<&Bootstrap>,
    traces: Traces,
) -> Result<Option<Phase>, &'static str> {
    if recorded.is_some_and(Phase::is_over) {
        return Ok(recorded);
    }
    let asked = bootstrap.map(|bootstrap| match (&bootstrap.from_backup, &bootstrap.from_redis) {
        (Some(_), None) => Ok(Phase::Restoring),
        (None, Some(_)) => Ok(Phase::Following),
        _ => Err("give one of fromBackup and fromRedis"),
    });
    match (recorded, asked.transpose()?) {
        (None, Some(_)) if traces.has_stateful_set || traces.has_served => Ok(Some(Phase::Skipped)),
        (None, Some(_)) if traces.has_volumes => Err(
            "an earlier instance of this name has left volumes. Delete its claims or choose another name, or remove this \
             field to start from them",
        ),
        (None, asked) => Ok(asked),
        (Some(Phase::CuttingOver), Some(Phase::Following)) => Ok(recorded),
        // Nothing has been made yet, so the user may still think again.
        (_, asked) if asked == recorded || !(traces.has_stateful_set || traces.has_volumes) => Ok(asked),
        _ => Err("it is under way, so its source must stay. To give it up, delete the instance and its claims"),
    }
}

impl Outcome {
    pub(super) fn bootstrapping(reason: &'static str, message: impl Into<String>) -> Self {
        Self::Bootstrapping { reason, message: message.into(), wait: Wait::Briefly }
    }

    pub(super) fn stuck(reason: &'static str, message: impl Into<String>) -> Self {
        Self::Bootstrapping { reason, message: message.into(), wait: Wait::ForRepair }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Wait {
    Briefly,
    /// It may be for days.
    ForOrder,
    ForRepair,
}

impl Reconcile<'_> {
    /// Puts the spec into effect, by way of its bootstrap if that is due.
    pub(super) async fn bootstrap_and_act(
        &mut self,
        spec: Result<Spec, Refusal>,
        old: &Status,
    ) -> Result<Outcome, Error> {
        let recorded = old.bootstrap.as_ref().map(|status| status.phase);
        // Neither waits for the spec to be acceptable: one has its data, and the other has stopped its source.
        let ended = match recorded {
            Some(Phase::Restoring) => self.end_restore(spec.as_ref().ok()).await?,
            Some(Phase::CuttingOver) => self.take_over().await?,
            _ => None,
        };
        let mut spec = match (ended, spec) {
            (Some(outcome), _) => return Ok(outcome),
            (None, Err(refusal)) => return Ok(Outcome::Refused(refusal)),
            (None, Ok(spec)) => spec,
        };
        let traces = Traces {
            has_stateful_set: self.live.any_members(self.instance).is_some(),
            has_served: old.bootstrapped_at.is_some(),
            has_volumes: !self.live.claims.is_empty(),
        };
        let phase = match due_phase(recorded, spec.bootstrap.as_ref(), traces) {
            Ok(phase) if phase != recorded => return Ok(self.enter(phase).await),
            Ok(phase) => phase.filter(|phase| !phase.is_over()),
            Err(cause) => return Ok(Outcome::Refused(Refusal::of("bootstrap", cause))),
        };
        // In the file of a member with an older image, its directives would keep that from starting again.
        spec.backup.take_if(|_| self.survey.has_member_without_backups());
        let Some(phase) = phase else { return self.act(&Spec { bootstrap: None, ..spec }).await };
        if let Err(refusal) = plan::check_shape(self.instance, &spec) {
            return Ok(Outcome::Refused(refusal));
        }
        let spec = Spec { replicas: 1, durability: Durability::Async, ..spec };
        Ok(match (self.act(&spec).await?, spec.followed_source()) {
            (Outcome::Settled, None) => self.describe_restore(),
            (Outcome::Settled, Some(source)) if phase == Phase::Following => self.follow(source).await?,
            (Outcome::Settled, Some(_)) => Outcome::bootstrapping("CuttingOver", self.describe_first_member()),
            (outcome, _) => outcome,
        })
    }

    pub(super) async fn enter(&mut self, phase: Option<Phase>) -> Outcome {
        let earlier = self.bootstrap.take().unwrap_or_default();
        self.bootstrap = phase.map(|phase| BootstrapStatus { phase, lag_bytes: None, ..earlier.clone() });
        match phase {
            Some(Phase::Skipped) => {
                let note = "spec.bootstrap is only for a new instance, and nothing is restored or copied into this one";
                self.tell(Warning, "BootstrapSkipped", note.to_owned()).await;
            }
            Some(Phase::Complete) => {
                let moment = earlier.restored_time.map(|time| format!(", as of {time}")).unwrap_or_default();
                self.tell(Normal, "BootstrapComplete", format!("The instance has its data{moment}")).await;
            }
            Some(Phase::CuttingOver) => {
                return Outcome::bootstrapping("CuttingOver", "The instance is about to take writes");
            }
            _ => {}
        }
        Outcome::Working("Updating", "The bootstrap's phase has changed".to_owned())
    }

    pub(super) fn first_pod(&self) -> String {
        self.instance.pod(Component::Member, 0)
    }

    pub(super) fn describe_first_member(&self) -> String {
        format!("{} {}", self.first_pod(), state_of_first(&self.survey))
    }

    pub(super) fn is_cache(&self) -> bool {
        self.live.claims_of(Component::Member).next().is_none()
    }

    /// The first member of the instance, or of each shard that the spec asks for, with its pod's name.
    fn restorers(&self) -> Vec<(String, &Survey)> {
        let wanted = self.shards.as_ref().map(|shards| shards.wanted);
        let surveys = self.surveys().into_iter().filter(|survey| survey.shard.is_none() || survey.shard < wanted);
        surveys.map(|survey| (self.instance.in_shard(survey.shard).pod(Component::Member, 0), survey)).collect()
    }

    /// How many slots the shards lack, once all have restored. They have not met, so each knows only of its own.
    fn missing_slot_count(&self) -> Option<usize> {
        let Some(shards) = &self.shards else { return Some(0) };
        let claimed = |shard| shards.surveys.get(&shard)?.report(0).filter(|it| it.has_restored)?.node.as_ref();
        let counts = (0..shards.wanted).map(|shard| Some(claimed(shard)?.assigned_count));
        SLOT_COUNT.checked_sub(counts.sum::<Option<usize>>()?)
    }

    /// `None` unless every member is done.
    async fn end_restore(&mut self, spec: Option<&Spec>) -> Result<Option<Outcome>, Error> {
        let restorers = self.restorers();
        let time_of = |survey: &Survey| survey.report(0).filter(|it| it.has_restored).map(|it| it.restored_time);
        // Its container has restarted since, and only a new pod restores again.
        if let Some((pod, survey)) = restorers.iter().find(|(_, it)| time_of(it) == Some(None) && self.is_cache()) {
            let uid = survey.pod(Component::Member, 0).map_or("", |pod| &pod.uid);
            self.operator.cluster.delete_one::<Pod>(self.instance, pod, uid).await?;
            return Ok(Some(Outcome::bootstrapping("Restoring", format!("{pod} has lost what it had restored"))));
        }
        let times = restorers.iter().map(|(_, survey)| time_of(survey)).collect::<Option<Vec<_>>>();
        let Some(times) = times.filter(|_| self.missing_slot_count() == Some(0)) else { return Ok(None) };
        let asked_time = spec.and_then(|it| it.restored_source()?.point_in_time.as_ref()?.parse::<Timestamp>().ok());
        Ok(Some(match times.iter().flatten().find(|&&time| asked_time.is_some_and(|asked| asked != time)) {
            Some(time) => Outcome::Refused(Refusal::of(
                "bootstrap.fromBackup.pointInTime",
                format_args!(
                    "{time} was restored before this changed. Put that back, or delete the instance and its claims"
                ),
            )),
            None => {
                let earliest = times.iter().flatten().min();
                self.bootstrap.get_or_insert_default().restored_time = earliest.map(Timestamp::to_string);
                self.enter(Some(Phase::Complete)).await
            }
        }))
    }

    fn describe_restore(&self) -> Outcome {
        let last_words = |survey: &Survey| survey.pod(Component::Member, 0)?.last_words.clone();
        let unfinished = self.restorers().into_iter().filter(|(_, it)| !it.report(0).is_some_and(|it| it.has_restored));
        let Some((pod, survey)) = unfinished.min_by_key(|(_, it)| it.report(0).is_some() || last_words(it).is_none())
        else {
            let message = match self.missing_slot_count() {
                Some(count) => format!(
                    "The backup has more shards, with {count} slots that these lack. Raise spec.shards to match"
                ),
                None => {
                    "The shards' slots overlap. Delete the instance and its claims, and restore one moment".to_owned()
                }
            };
            return Outcome::stuck("RestoreFailing", message);
        };
        let restoring = |message| Outcome::bootstrapping("Restoring", message);
        match (survey.report(0), last_words(survey)) {
            (Some(Report { loaded_percent: Some(percent), .. }), _) => {
                restoring(format!("{pod} has loaded {percent}%"))
            }
            (Some(_), _) => restoring(format!("{pod} is saving what it has restored")),
            (None, Some(words)) => {
                // It is on both of the server's outputs, in either order and after different beginnings.
                let cause = &words[words.find("cannot ").unwrap_or(0)..];
                Outcome::stuck("RestoreFailing", format!("{pod} has ended with: {cause}"))
            }
            (None, None) => restoring(format!("{pod} {}", state_of_first(survey))),
        }
    }
}

fn state_of_first(survey: &Survey) -> String {
    survey.check_member(0).err().unwrap_or_else(|| "is up".to_owned())
}

#[cfg(test)]
mod tests {
    use super::Phase::*;
    use super::*;

    #[test]
    fn only_a_new_instance_bootstraps_and_only_once() {
        let [backup, redis, both] =
            ["{fromBackup: {}}", "{fromRedis: {host: a}}", "{fromBackup: {}, fromRedis: {host: a}}"]
                .map(|text| serde_yaml::from_str::<Bootstrap>(text).unwrap());
        let nothing = Traces::default();
        let (volumes, served) = (Traces { has_volumes: true, ..nothing }, Traces { has_served: true, ..nothing });
        let running = Traces { has_stateful_set: true, ..volumes };
        for (recorded, asked, traces, expected) in [
            (None, None, running, Ok(None)),
            (None, Some(&backup), nothing, Ok(Some(Restoring))),
            (None, Some(&redis), nothing, Ok(Some(Following))),
            (None, Some(&both), nothing, Err("give one")),
            (None, Some(&backup), volumes, Err("an earli")),
            (None, Some(&backup), running, Ok(Some(Skipped))),
            (None, Some(&redis), served, Ok(Some(Skipped))),
            (Some(Restoring), Some(&redis), nothing, Ok(Some(Following))),
            (Some(Restoring), None, nothing, Ok(None)),
            (Some(Restoring), None, running, Err("it is un")),
            (Some(Following), Some(&backup), volumes, Err("it is un")),
            (Some(CuttingOver), Some(&redis), running, Ok(Some(CuttingOver))),
            (Some(Complete), Some(&backup), nothing, Ok(Some(Complete))),
            (Some(Skipped), Some(&both), nothing, Ok(Some(Skipped))),
        ] {
            assert_eq!(
                due_phase(recorded, asked, traces).map_err(|cause| &cause[..8]),
                expected,
                "{recorded:?} {asked:?}"
            );
        }
    }
}
