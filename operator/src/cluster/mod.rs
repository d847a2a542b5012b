//! Every request to the API server, but for watches and the lease.

mod live;
mod manifest;

use std::fmt::Debug;
use std::sync::Arc;

use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::core::v1::Pod;
use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::CustomResourceDefinition;
use kube::api::{DeleteParams, DynamicObject, Patch, PatchParams, PostParams, Preconditions};
use kube::runtime::events::{Event, EventType, Recorder, Reporter};
use kube::{Api, Client, Resource, ResourceExt};
pub use live::{Live, secret_value};
pub use manifest::{Kind, Kinds, Manifest};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tracing::{info, instrument, warn};

use crate::instance::{Instance, MANAGER};
use crate::metrics::Metrics;
use crate::resource::{KeelKV, Status};

const MOST_NOTE_BYTES: usize = 1024;

/// A type of object that lives in a namespace.
pub trait Object:
    Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug + DeserializeOwned
{
}

impl<K: Resource<DynamicType = (), Scope = NamespaceResourceScope> + Clone + Debug + DeserializeOwned> Object for K {}

pub struct Cluster {
    client: Client,
    reporter: Reporter,
    metrics: Arc<Metrics>,
}

impl Cluster {
    pub fn new(client: Client, identity: &str, metrics: Arc<Metrics>) -> Self {
        Self { client, reporter: Reporter { controller: MANAGER.into(), instance: Some(identity.into()) }, metrics }
    }

    /// `None` is every namespace.
    pub fn api<K: Object>(&self, scope: Option<&str>) -> Api<K> {
        scope.map_or_else(|| Api::all(self.client.clone()), |namespace| Api::namespaced(self.client.clone(), namespace))
    }

    /// Untyped, so that a spec which cannot be read can still be given a status.
    pub fn resources(&self, namespace: &str) -> Api<DynamicObject> {
        Api::namespaced_with(self.client.clone(), namespace, &kube::api::ApiResource::erase::<KeelKV>(&()))
    }

    /// `None` if this cluster has no such kind.
    fn api_of(&self, kinds: &Kinds, kind: Kind, namespace: &str) -> Option<Api<DynamicObject>> {
        Some(Api::namespaced_with(self.client.clone(), namespace, &kinds.resource(kind)?))
    }

    pub async fn install_definition(&self, definition: &Value) -> kube::Result<()> {
        let api = Api::<CustomResourceDefinition>::all(self.client.clone());
        let name = definition["metadata"]["name"].as_str().unwrap_or_default();
        api.patch(name, &PatchParams::apply(MANAGER).force(), &Patch::Apply(definition)).await?;
        info!("The CRD {name} is current");
        Ok(())
    }

    /// With `is_trial` the API server only says whether it would take it.
    #[instrument(skip_all, fields(kind = ?manifest.kind, object = manifest.name, is_trial = is_trial))]
    pub async fn apply(
        &self,
        instance: &Instance,
        live: &Live,
        manifest: &Manifest,
        is_trial: bool,
    ) -> kube::Result<()> {
        let Some(api) = self.api_of(&live.kinds, manifest.kind, &instance.namespace) else { return Ok(()) };
        let params = PatchParams { dry_run: is_trial, ..PatchParams::apply(MANAGER).force() };
        self.metrics.api_writes.inc();
        let stored = api.patch(&manifest.name, &params, &Patch::Apply(manifest.request(live))).await?;
        match manifest.note_of_admission(&stored).filter(|_| !is_trial) {
            Some(note) => self.patch(&api, &manifest.name, &note).await,
            None => Ok(()),
        }
    }

    /// Why the API server would admit no such pod. It takes a StatefulSet without asking that.
    pub async fn objection_to_pod(&self, instance: &Instance, pod: &Pod) -> kube::Result<Option<String>> {
        let params = PostParams { dry_run: true, ..PostParams::default() };
        self.metrics.api_writes.inc();
        match self.api::<Pod>(Some(&instance.namespace)).create(&params, pod).await {
            Err(kube::Error::Api(status)) => Ok(objection(&pod.name_any(), &status.message).map(str::to_owned)),
            outcome => outcome.map(|_| None),
        }
    }

    /// Does nothing unless the instance has such an object.
    pub async fn remove(&self, instance: &Instance, live: &Live, kind: Kind, name: &str) -> kube::Result<()> {
        let object = live.get(kind, name).filter(|object| live::is_own(instance, object));
        let Some((api, object)) = self.api_of(&live.kinds, kind, &instance.namespace).zip(object) else {
            return Ok(());
        };
        self.delete(&api, name, object.uid()).await
    }

    /// A successor with the same name is spared.
    pub async fn delete_one<K: Object>(&self, instance: &Instance, name: &str, uid: &str) -> kube::Result<()> {
        self.delete(&self.api::<K>(Some(&instance.namespace)), name, Some(uid.to_owned())).await
    }

    async fn delete<K: Clone + Debug + DeserializeOwned>(
        &self,
        api: &Api<K>,
        name: &str,
        uid: Option<String>,
    ) -> kube::Result<()> {
        let params = DeleteParams::background().preconditions(Preconditions { uid, resource_version: None });
        self.metrics.api_writes.inc();
        unless_missing(api.delete(name, &params).await).map(drop)
    }

    /// A JSON merge patch. With a `resourceVersion` in it, it fails if the object has changed.
    pub async fn patch<K: Clone + Debug + DeserializeOwned>(
        &self,
        api: &Api<K>,
        name: &str,
        patch: &Value,
    ) -> kube::Result<()> {
        let params = PatchParams { field_manager: Some(MANAGER.into()), ..PatchParams::default() };
        self.metrics.api_writes.inc();
        unless_missing(api.patch(name, &params, &Patch::Merge(patch)).await).map(drop)
    }

    pub async fn write_status(&self, instance: &Instance, status: &Status) -> kube::Result<()> {
        // A merge patch keeps what it does not mention.
        let mut patch = serde_json::json!({"metadata": {"uid": instance.uid}, "status": status});
        patch["status"]["members"] = serde_json::json!(status.members);
        self.patch_status(&self.resources(&instance.namespace), &instance.name, &patch).await
    }

    pub async fn patch_status<K: DeserializeOwned>(&self, api: &Api<K>, name: &str, patch: &Value) -> kube::Result<()> {
        self.metrics.api_writes.inc();
        unless_missing(api.patch_status(name, &PatchParams::default(), &Patch::Merge(patch)).await).map(drop)
    }

    /// Does nothing if there is one of that name.
    pub async fn create<K: Object + Serialize>(&self, api: &Api<K>, object: &K) -> kube::Result<()> {
        self.metrics.api_writes.inc();
        match api.create(&PostParams::default(), object).await {
            Err(kube::Error::Api(status)) if status.code == 409 => Ok(()),
            outcome => outcome.map(drop),
        }
    }

    /// Logs it, and makes an Event of it if it can.
    pub async fn tell(&self, instance: &Instance, type_: EventType, reason: &str, note: &str) {
        info!(namespace = instance.namespace, name = instance.name, reason, "{}", note.escape_debug());
        let note = Some(note[..note.floor_char_boundary(MOST_NOTE_BYTES)].to_owned());
        let event = Event { type_, reason: reason.to_owned(), note, action: "Reconcile".to_owned(), secondary: None };
        // A recorder would count a second event with the same reason as a repeat, and drop its note.
        let recorder = Recorder::new(self.client.clone(), self.reporter.clone());
        self.metrics.api_writes.inc();
        if let Err(error) = recorder.publish(&event, &instance.reference()).await {
            warn!("Cannot record an event: {error}");
        }
    }
}

/// A quota, a policy or a webhook may refuse a trial pod and admit the real one, so only Kubernetes's own rules count.
fn objection<'a>(pod: &str, message: &'a str) -> Option<&'a str> {
    let beginnings = [format!("pods \"{pod}\" is forbidden: "), format!("Pod \"{pod}\" is invalid: ")];
    let cause = beginnings.iter().find_map(|beginning| message.strip_prefix(beginning))?;
    let about_the_trial = ["exceeded quota", "status unknown for quota", "ValidatingAdmissionPolicy"];
    (!about_the_trial.iter().any(|words| cause.starts_with(words))).then_some(cause)
}

fn unless_missing<T>(outcome: kube::Result<T>) -> kube::Result<Option<T>> {
    match outcome {
        Err(kube::Error::Api(status)) if status.code == 404 => Ok(None),
        outcome => outcome.map(Some),
    }
}

#[cfg(test)]
mod tests {
    use super::objection;

    #[test]
    fn only_what_would_stop_a_real_pod_is_an_objection() {
        for (message, expected) in [
            (r#"pods "a" is forbidden: no PriorityClass with name b"#, Some("no PriorityClass with name b")),
            (r#"Pod "a" is invalid: spec.nodeSelector: Invalid value"#, Some("spec.nodeSelector: Invalid value")),
            (r#"pods "a" is forbidden: exceeded quota: pods"#, None),
            (r#"pods is forbidden: User "operator" cannot create resource "pods""#, None),
            (r#"admission webhook "policy" denied the request: pods need a controller"#, None),
        ] {
            assert_eq!(objection("a", message), expected);
        }
    }
}
