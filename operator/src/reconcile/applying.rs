//! Applying the manifests that have changed: all of them, or none.

use std::collections::HashSet;

use jiff::{SignedDuration, Timestamp};
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use kube::runtime::events::EventType::{Normal, Warning};

use super::{Error, Outcome, Reconcile, explain, surveys};
use crate::cluster::{Kind, Manifest};
use crate::instance::{COMPONENT_LABEL, Part};
use crate::plan::{Plan, Refusal, Tls};
use crate::resource::Spec;
use crate::{manifests, servers};

/// After a pod's grace period has ended.
const LONGEST_WAIT_FOR_REMOVAL: SignedDuration = SignedDuration::from_secs(30);

impl Reconcile<'_> {
    /// Returns an outcome if it must wait, or if something is refused.
    pub(super) async fn apply(&mut self, plan: &Plan<'_>, changed: &[Manifest]) -> Result<Option<Outcome>, Error> {
        if let Some(pod) = self.old_pod_in_the_way(changed) {
            return Ok(Some(Outcome::Working("Updating", format!("Waiting for an earlier {pod} to stop"))));
        }
        if let Some(outcome) = self.try_out(plan, changed).await? {
            return Ok(Some(outcome));
        }
        if let Some(outcome) = self.send(changed, false).await? {
            return Ok(Some(outcome));
        }
        for (kind, name) in manifests::unwanted(plan) {
            self.operator.cluster.remove(self.instance, &self.live, kind, &name).await?;
        }
        self.tell_of_renewal(plan.tls.as_ref()).await;
        Ok(None)
    }

    /// A new StatefulSet that finds a pod's name taken backs off for minutes. A pod on a dead node is not waited for.
    fn old_pod_in_the_way(&self, changed: &[Manifest]) -> Option<String> {
        let is_new = |set: &str| {
            self.live.get(Kind::StatefulSet, set).is_none()
                && changed.iter().any(|it| it.kind == Kind::StatefulSet && it.name == set)
        };
        let is_leaving = |pod: &&Pod| match &pod.metadata.deletion_timestamp {
            Some(deadline) => Timestamp::now().duration_since(deadline.0) < LONGEST_WAIT_FOR_REMOVAL,
            None => !pod.owner_references().is_empty(),
        };
        let mut names = self.live.pods.iter().filter(is_leaving).map(ResourceExt::name_any);
        names.find(|name| name.rsplit_once('-').is_some_and(|(set, _)| is_new(set)))
    }

    /// The member comes last, since what it takes stays.
    async fn try_out(&mut self, plan: &Plan<'_>, changed: &[Manifest]) -> Result<Option<Outcome>, Error> {
        let primaries = self.surveys().into_iter().filter_map(|survey| survey.report(survey.route.ordinal));
        let used_bytes = primaries.map(|primary| primary.used_bytes).max().unwrap_or(0);
        if used_bytes > plan.memory_bytes && changed.iter().any(|manifest| manifest.kind == Kind::StatefulSet) {
            let cause = "the primary uses more than this memory limit, so no new pod could load its data. Delete keys, \
                         or first lower maxmemory so that it evicts";
            return Ok(Some(Outcome::Refused(Refusal::of("resources", cause))));
        }
        if let Some(outcome) = self.send(changed, true).await? {
            return Ok(Some(outcome));
        }
        // One shard's pod stands for all.
        let mut components = HashSet::new();
        for pod in changed.iter().filter_map(manifests::trial_pod) {
            if !components.insert(pod.labels().get(COMPONENT_LABEL).cloned()) {
                continue;
            }
            if let Some(cause) = self.operator.cluster.objection_to_pod(self.instance, &pod).await? {
                return Ok(Some(Outcome::Refused(Refusal::of("pod", format_args!("no pod could be made: {cause}")))));
            }
        }
        if !changed.iter().any(|manifest| manifest.name == self.instance.part(Part::Config)) {
            return Ok(None);
        }
        let trial =
            servers::try_directives(plan, &surveys(&self.survey, self.shards.as_ref()), &mut self.servers).await;
        // Otherwise the other members are still to be told.
        if self.survey.size == 1 {
            self.tell_of_changes(&trial).await;
        }
        Ok(trial.rejection.map(|cause| Outcome::Refused(Refusal::of("config", cause))))
    }

    async fn send(&self, changed: &[Manifest], is_trial: bool) -> Result<Option<Outcome>, Error> {
        for manifest in changed {
            let Err(error) = self.operator.cluster.apply(self.instance, &self.live, manifest, is_trial).await else {
                continue;
            };
            return match &error {
                kube::Error::Api(status) if matches!(status.code, 400 | 413 | 422) => {
                    Ok(Some(Outcome::Refused(Refusal::of(manifest.source, explain(&error)))))
                }
                kube::Error::Api(status) if status.code == 403 => {
                    Ok(Some(Outcome::Hindered("Forbidden", explain(&error))))
                }
                _ => Err(error.into()),
            };
        }
        Ok(None)
    }

    /// For a spec that is refused. The certificate would otherwise expire while that waits to be mended.
    pub(super) async fn renew_certificate(&self, spec: &Spec) -> Result<(), Error> {
        let is_issued = self.live.own_secret(self.instance, Part::Tls).is_some();
        let tls = Tls::new(self.instance, spec, &self.live, Timestamp::now()).ok().flatten().filter(|_| is_issued);
        let secrets = tls.iter().flat_map(|tls| manifests::certificate_secrets(self.instance, tls));
        let changed: Vec<_> = secrets.filter(|manifest| !manifest.is_in(&self.live)).collect();
        if self.send(&changed, false).await?.is_none() {
            self.tell_of_renewal(tls.as_ref()).await;
        }
        Ok(())
    }

    async fn tell_of_renewal(&self, tls: Option<&Tls>) {
        if !tls.and_then(|tls| tls.own.as_ref()).is_some_and(|(_, certificate)| certificate.is_new) {
            return;
        }
        let name = self.instance.part(Part::Tls);
        self.tell(Normal, "CertificateIssued", format!("{name} has a new certificate")).await;
        if self.live.any_members(self.instance).is_some()
            && self.live.own_secret(self.instance, Part::Authority).is_none()
        {
            let note = format!("The authority's Secret was missing. Clients need the new ca.crt from {name}");
            self.tell(Warning, "AuthorityReplaced", note).await;
        }
    }
}
