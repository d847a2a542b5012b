//! Putting a spec into effect.

use jiff::Timestamp;
use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::{Pod, Secret};
use kube::ResourceExt;
use kube::runtime::events::EventType::Normal;
use serde_json::json;

use super::steps::{self, Step};
use super::switchover::Successor;
use super::{Error, Outcome, Reconcile, Survey, surveys};
use crate::cluster::Kind;
use crate::instance::{Component, Part, Place};
use crate::manifests::{self, DIRECTIVE_NAMES};
use crate::plan::Plan;
use crate::resource::{Durability, Spec};
use crate::servers::{self, Tuning};

impl Reconcile<'_> {
    pub(super) async fn act(&mut self, spec: &Spec) -> Result<Outcome, Error> {
        let outcome = self.advance(spec).await?;
        let is_refused = matches!(outcome, Outcome::Refused(_));
        if is_refused {
            self.renew_certificate(spec).await?;
        }
        if spec.storage.retain || !is_refused {
            self.retain_claims(spec.storage.retain).await?;
        }
        Ok(outcome)
    }

    async fn advance(&mut self, spec: &Spec) -> Result<Outcome, Error> {
        let size = steps::size(&self.survey, spec.replicas);
        let shard_sizes = self.shards.as_ref().map(|shards| shards.sizes(spec.replicas)).unwrap_or_default();
        let planned = Plan::new(self.instance, spec, &self.operator.options, &self.live, size, Timestamp::now())
            .map(|plan| Plan { shard_sizes, ..plan })
            .and_then(|plan| Ok((manifests::changed(&plan, &self.live, &self.survey.route)?, plan)));
        let (changed, plan) = match planned {
            Ok(planned) => planned,
            Err(refusal) => return Ok(Outcome::Refused(refusal)),
        };
        if let Some(outcome) = self.apply(&plan, &changed).await? {
            return Ok(outcome);
        }
        // Which pods are outdated is not known until Kubernetes has seen them.
        let is_current = self.surveys().iter().all(|survey| survey.is_current || survey.size == 0);
        if !is_current || changed.iter().any(|manifest| matches!(manifest.kind, Kind::StatefulSet | Kind::Deployment)) {
            return Ok(Outcome::Working("Updating", "The StatefulSets have changed".to_owned()));
        }
        let (tuning, claim_fault) = (self.tune(&plan).await?, self.grow_claims(spec).await?);
        let progress = match self.shards {
            Some(_) => self.advance_shards(spec, &tuning).await?,
            None => self.advance_members(spec, &tuning).await?,
        };
        Ok(match progress {
            Some(outcome) => outcome,
            None if let Some(rejection) = tuning.rejection => {
                Outcome::Hindered("SettingRefused", format!("spec.config: {rejection}"))
            }
            None if let Some(fault) = self.claim_of_another_class(spec) => Outcome::Hindered("OldClaim", fault),
            None if let Some(fault) = claim_fault => {
                Outcome::Hindered("ResizeRefused", format!("spec.storage.size: {fault}"))
            }
            // A pod that does not answer is reported as such.
            None if tuning.is_complete && self.has_durability(spec) == Some(false) => {
                Outcome::Working("Reconfiguring", "The durability is changing".to_owned())
            }
            None => Outcome::Settled,
        })
    }

    /// `None` unless the primary answers.
    fn has_durability(&self, spec: &Spec) -> Option<bool> {
        let primary = self.survey.report(self.survey.route.ordinal)?;
        Some(primary.voters.is_some() == (spec.durability == Durability::Quorum))
    }

    /// `None` if the pods are those that the spec asks for.
    async fn advance_members(&mut self, spec: &Spec, tuning: &Tuning) -> Result<Option<Outcome>, Error> {
        let is_tuned = tuning.is_complete && self.has_durability(spec) == Some(true);
        Ok(match steps::next(self.instance, &self.survey, spec.replicas, is_tuned) {
            Step::Rest => None,
            step => Some(Outcome::Working(steps::reason(&self.survey, spec.replicas), self.take(None, step).await?)),
        })
    }

    async fn tune(&mut self, plan: &Plan<'_>) -> Result<Tuning, Error> {
        let (cluster, instance, wanted) = (&self.operator.cluster, self.instance, &plan.directives.live);
        let given = manifests::directive_names(instance, &self.live);
        let retired: Vec<_> = given.into_iter().filter(|name| !wanted.contains_key(name.as_str())).collect();
        let surveys = surveys(&self.survey, self.shards.as_ref());
        let mut tuning = servers::tune(plan, &surveys, &mut self.servers, &retired).await;
        let has_reached_all =
            tuning.is_complete && surveys.iter().flat_map(|it| it.members.values()).all(|seat| seat.answer.is_ok());
        if has_reached_all && !retired.is_empty() {
            let names = wanted.keys().copied().collect::<Vec<_>>().join(" ");
            let patch = json!({"metadata": {"annotations": {DIRECTIVE_NAMES: names}}});
            cluster
                .patch(&cluster.api::<Secret>(Some(&instance.namespace)), &instance.part(Part::Config), &patch)
                .await?;
            tuning.changes.extend(retired);
        }
        self.tell_of_changes(&tuning).await;
        Ok(tuning)
    }

    pub(super) async fn tell_of_changes(&self, tuning: &Tuning) {
        if !tuning.changes.is_empty() {
            let names = tuning.changes.iter().map(String::as_str).collect::<Vec<_>>().join(", ");
            self.tell(Normal, "Reconfigured", format!("Changed with no restart: {names}")).await;
        }
    }

    /// Returns what is being done.
    pub(super) async fn take(&mut self, shard: Option<u32>, step: Step) -> Result<String, Error> {
        let (cluster, instance) = (&self.operator.cluster, &self.instance.in_shard(shard));
        let survey: &Survey = self.shards.as_ref().zip(shard).map_or(&self.survey, |(all, shard)| &all.surveys[&shard]);
        let (reason, note) = match step {
            Step::Rest => return Ok(String::new()),
            Step::Wait(what) => return Ok(format!("Waiting for {what}")),
            Step::SwitchOver { to, because } if let Some(shard) = shard => {
                return Ok(self.ask_to_take_over(Place { shard, ordinal: to }, false, because).await);
            }
            Step::SwitchOver { to, because } => return Ok(self.ask_for(Successor::Member(to), because).await),
            Step::Restart(component, ordinal) => {
                let (name, pod) = (instance.pod(component, ordinal), survey.pod(component, ordinal));
                cluster.delete_one::<Pod>(instance, &name, pod.map_or("", |pod| &pod.uid)).await?;
                ("Restarting", format!("Restarting {name}, whose image, resources or other settings have changed"))
            }
            Step::RemoveMember => {
                let (name, size) = (instance.set(Component::Member), survey.size - 1);
                let version = self.live.get(Kind::StatefulSet, &name).and_then(ResourceExt::resource_version);
                let patch = json!({"metadata": {"resourceVersion": version}, "spec": {"replicas": size}});
                cluster.patch(&cluster.api::<StatefulSet>(Some(&instance.namespace)), &name, &patch).await?;
                ("ScalingDown", format!("Removing {}. Its volume stays", instance.pod(Component::Member, size)))
            }
            Step::RemoveSentinels => {
                let name = instance.set(Component::Sentinel);
                if self.live.get(Kind::StatefulSet, &name).is_none() {
                    return Ok("Waiting for the Sentinels to stop".to_owned());
                }
                for kind in [Kind::Service, Kind::Budget, Kind::StatefulSet] {
                    cluster.remove(instance, &self.live, kind, &name).await?;
                }
                ("ScalingDown", "Removing the Sentinels, which one member does not need".to_owned())
            }
            Step::RemoveSentinelVolumes => {
                self.remove_sentinel_claims().await?;
                return Ok("Removing the Sentinels' volumes".to_owned());
            }
        };
        self.tell(Normal, reason, note.clone()).await;
        Ok(note)
    }
}
