//! What tests share.

use clap::Parser;
use jiff::Timestamp;
use k8s_openapi::ByteString;
use kube::api::DynamicObject;
use serde_json::{Value, json};

use crate::cluster::{Kind, Live, Manifest, secret_value};
use crate::instance::Instance;
use crate::manifests;
use crate::options::Options;
use crate::plan::{Plan, Refusal};
use crate::reconcile::Survey;
use crate::resource::Spec;
use crate::routing::Route;

pub fn instance() -> Instance {
    Instance {
        name: "cache".into(),
        namespace: "shop".into(),
        uid: "1".into(),
        cluster_domain: "cluster.local".into(),
        shard: None,
    }
}

/// What a reconcile would apply.
pub fn changes(live: &Live, spec: &str) -> Result<Vec<Manifest>, Refusal> {
    let (instance, options) = (instance(), Options::parse_from(["keelkv-operator", "--image=keelkv:1"]));
    let spec: Spec = serde_json::from_value(serde_yaml::from_str(spec).unwrap()).unwrap();
    let size = spec.replicas.max(Survey::new(&instance, live).size);
    manifests::changed(&Plan::new(&instance, &spec, &options, live, size, Timestamp::now())?, live, &Route::default())
}

impl Live {
    pub fn with(mut self, spec: &str) -> Self {
        for Manifest { kind, name, body, .. } in changes(&self, spec).unwrap() {
            let mut object: DynamicObject = serde_json::from_value(body).unwrap();
            // An apply leaves the keys that someone else has put in a Secret.
            let kept = self.get(kind, &name).and_then(|old| old.data["data"].as_object());
            for (key, value) in kept.into_iter().flatten() {
                object.data["data"].as_object_mut().unwrap().entry(key).or_insert(value.clone());
            }
            self.objects.insert((kind, name), object);
        }
        self
    }

    /// One of the user's own.
    pub fn with_secret(mut self, name: &str, values: &[(&str, &str)]) -> Self {
        let data: Value = values.iter().map(|&(key, value)| (key, json!(ByteString(value.into())))).collect();
        let secret = json!({"metadata": {"name": name}, "data": data});
        self.objects.insert((Kind::Secret, name.to_owned()), serde_json::from_value(secret).unwrap());
        self
    }

    pub fn secret_text(&self, name: &str, key: &str) -> String {
        String::from_utf8(secret_value(&self.secret(name).unwrap(), key).unwrap().to_vec()).unwrap()
    }
}
