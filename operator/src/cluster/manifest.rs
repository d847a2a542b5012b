//! An object that the operator wants, and whether the cluster has it already.

use kube::ResourceExt;
use kube::api::{ApiResource, DynamicObject, GroupVersionKind};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::Live;
use crate::quantity;

/// Shows that nothing has been taken out of a manifest, which comparing its fields cannot.
const DIGEST: &str = "keelkv.dev/digest";
/// A digest of what an admission webhook has made of a manifest's `spec`. Applying it again would give the same.
const ADMITTED: &str = "keelkv.dev/admitted";

/// In the order in which they are applied: a pod needs its files and its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Secret,
    Service,
    NetworkPolicy,
    StatefulSet,
    Deployment,
    Budget,
    PodMonitor,
}

/// What differs between clusters.
#[derive(Clone, Copy, Default)]
pub struct Kinds {
    pub has_beta_budgets: bool,
    pub has_pod_monitors: bool,
}

impl Kind {
    pub fn name(self) -> &'static str {
        ["Secret", "Service", "NetworkPolicy", "StatefulSet", "Deployment", "PodDisruptionBudget", "PodMonitor"]
            [self as usize]
    }
}

impl Kinds {
    pub(super) fn resource(self, kind: Kind) -> Option<ApiResource> {
        let (group, version) = match kind {
            Kind::Secret | Kind::Service => ("", "v1"),
            Kind::NetworkPolicy => ("networking.k8s.io", "v1"),
            Kind::StatefulSet | Kind::Deployment => ("apps", "v1"),
            Kind::Budget => ("policy", if self.has_beta_budgets { "v1beta1" } else { "v1" }),
            Kind::PodMonitor => self.has_pod_monitors.then_some(("monitoring.coreos.com", "v1"))?,
        };
        Some(ApiResource::from_gvk(&GroupVersionKind::gvk(group, version, kind.name())))
    }
}

pub struct Manifest {
    pub kind: Kind,
    pub name: String,
    /// The field of the spec that is to blame if the API server refuses it.
    pub source: &'static str,
    pub body: Value,
}

impl Manifest {
    /// A field that is null is left out.
    pub fn new(kind: Kind, name: String, source: &'static str, mut body: Value) -> Self {
        drop_nulls(&mut body);
        body["metadata"]["name"] = json!(name);
        body["metadata"]["annotations"][DIGEST] = digest(&body);
        Self { kind, name, source, body }
    }

    /// Applying it would change nothing.
    pub fn is_in(&self, live: &Live) -> bool {
        live.get(self.kind, &self.name).map(|object| json!(object)).is_some_and(|found| {
            let is_as_admitted = || found["metadata"]["annotations"][ADMITTED] == digest(&found["spec"]);
            is_within(&self.body, &found) || (is_as_admitted() && is_within(&self.body["metadata"], &found["metadata"]))
        })
    }

    /// A patch for the object that applying it has given, if its `spec` is not what was asked for.
    pub fn note_of_admission(&self, stored: &DynamicObject) -> Option<Value> {
        let spec = &stored.data["spec"];
        (!is_within(&self.body["spec"], spec)).then(|| json!({"metadata": {"annotations": {ADMITTED: digest(spec)}}}))
    }

    pub(super) fn request(&self, live: &Live) -> Value {
        let mut request = self.body.clone();
        if let Some(resource) = live.kinds.resource(self.kind) {
            (request["apiVersion"], request["kind"]) = (json!(resource.api_version), json!(resource.kind));
        }
        // These repeat what has been read from them: a password that a user may edit, and the route.
        if let (Kind::Secret | Kind::Service, Some(object)) = (self.kind, live.get(self.kind, &self.name)) {
            request["metadata"]["resourceVersion"] = json!(object.resource_version());
        }
        request
    }
}

fn digest(value: &Value) -> Value {
    let mut sorted = value.clone();
    sorted.sort_all_objects();
    json!(format!("{:.32x}", Sha256::digest(sorted.to_string())))
}

fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            fields.values_mut().for_each(drop_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_nulls),
        _ => {}
    }
}

/// The API server adds defaults, leaves out what is empty and respells quantities. Others add fields and items.
fn is_within(wanted: &Value, found: &Value) -> bool {
    match (wanted, found) {
        (Value::Object(fields), _) => fields.iter().all(|(name, field)| is_within(field, &found[name])),
        (Value::Array(items), Value::Array(others)) => {
            items.iter().all(|item| others.iter().any(|other| is_within(item, other)))
        }
        (Value::String(one), Value::String(other)) => one == other || quantity::are_equal(one, other),
        (_, Value::Null) => [json!([]), json!(""), json!(false), json!(0)].contains(wanted),
        _ => wanted == found,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_webhook_has_rewritten_is_applied_once_and_again_only_after_a_change() {
        let wanting = |cpu: &str| Manifest::new(Kind::StatefulSet, "a".into(), "pod", json!({"spec": {"cpu": cpu}}));
        let (manifest, mut live) = (wanting("20m"), Live::default());
        let mut stored: DynamicObject = serde_json::from_value(manifest.body.clone()).unwrap();
        assert_eq!(manifest.note_of_admission(&stored), None);
        stored.data["spec"]["cpu"] = json!("50m");
        let note = manifest.note_of_admission(&stored).unwrap();
        stored
            .annotations_mut()
            .insert(ADMITTED.into(), note["metadata"]["annotations"][ADMITTED].as_str().unwrap().into());
        live.objects.insert((Kind::StatefulSet, "a".into()), stored);
        assert!(manifest.is_in(&live) && !wanting("30m").is_in(&live));
        live.objects.values_mut().for_each(|edited| edited.data["spec"]["cpu"] = json!("1"));
        assert!(!manifest.is_in(&live));
    }

    #[test]
    fn what_the_api_server_changes_is_no_difference_and_what_a_person_changes_is() {
        let wanted = json!({"cpu": "0.5", "ports": [{"port": 1}], "empty": [], "off": false, "replicas": 3});
        assert!(is_within(
            &wanted,
            &json!({"cpu": "500m", "ports": [{"port": 1, "name": "a"}], "replicas": 3, "x": 1})
        ));
        for changed in [
            json!({"cpu": "1", "ports": [{"port": 1}], "replicas": 3}),
            json!({"cpu": "0.5", "ports": [{"port": 2}], "replicas": 3}),
            json!({"cpu": "0.5", "ports": [{"port": 1}], "replicas": 3, "off": true}),
            json!({"cpu": "0.5", "ports": [{"port": 1}]}),
        ] {
            assert!(!is_within(&wanted, &changed), "{changed}");
        }
    }
}
