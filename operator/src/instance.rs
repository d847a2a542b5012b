//! The names, labels and ports of an instance and of all that belongs to it.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::ObjectReference;
use kube::ResourceExt;
use serde_json::{Value, json};

use crate::options::Options;
use crate::resource::{MOST_MEMBERS, MOST_SHARDS};

pub const MANAGER: &str = "keelkv-operator";
pub const MANAGED_BY_LABEL: &str = "app.kubernetes.io/managed-by";
pub const INSTANCE_LABEL: &str = "app.kubernetes.io/instance";
pub const COMPONENT_LABEL: &str = "app.kubernetes.io/component";
pub const ROLE_LABEL: &str = "keelkv.dev/role";
pub const SHARD_LABEL: &str = "keelkv.dev/shard";
pub const POD_NAME_LABEL: &str = "statefulset.kubernetes.io/pod-name";

pub const ADMIN_PORT: u16 = 8080;
/// Where the members of shards gossip.
pub const BUS_PORT: u16 = 16379;
pub const SENTINELS: u32 = 3;
/// How many of them must agree.
pub const SENTINEL_QUORUM: u32 = 2;

pub type Labels = BTreeMap<String, String>;

#[derive(Clone, Debug, PartialEq)]
pub struct Instance {
    pub name: String,
    pub namespace: String,
    pub uid: String,
    pub cluster_domain: String,
    /// If it stands for one of its shards, whose members are then all that it has.
    pub shard: Option<u32>,
}

/// A member of a shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub shard: u32,
    pub ordinal: u32,
}

/// A kind of pod.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Component {
    Member,
    Sentinel,
    Proxy,
}

impl Component {
    pub fn name(self) -> &'static str {
        ["member", "sentinel", "proxy"][self as usize]
    }

    pub fn port(self) -> u16 {
        [6379, 26379, 6379][self as usize]
    }

    pub fn port_name(self) -> &'static str {
        ["redis", "sentinel", "redis"][self as usize]
    }
}

/// What follows the instance's name in those of its other objects.
#[derive(Clone, Copy)]
pub enum Part {
    Replicas,
    Pods,
    Auth,
    Internal,
    Config,
    Tls,
    Authority,
}

impl Instance {
    pub fn of(resource: &impl ResourceExt, options: &Options) -> Self {
        let (namespace, uid) = (resource.namespace().unwrap_or_default(), resource.uid().unwrap_or_default());
        Self { name: resource.name_any(), namespace, uid, cluster_domain: options.cluster_domain.clone(), shard: None }
    }

    pub fn in_shard(&self, shard: impl Into<Option<u32>>) -> Self {
        Self { shard: shard.into(), ..self.clone() }
    }

    /// Its folder in a store. No other instance has the same, whatever its name and cluster.
    pub fn series(&self) -> String {
        format!("{}-{:.8}", self.name, self.uid)
    }

    pub fn part(&self, part: Part) -> String {
        format!("{}-{}", self.name, ["replicas", "pods", "auth", "internal", "config", "tls", "ca"][part as usize])
    }

    /// Of the StatefulSet or Deployment, the Service and the disruption budget.
    pub fn set(&self, component: Component) -> String {
        match (component, self.shard) {
            (Component::Member, None) => self.name.clone(),
            (Component::Member, Some(shard)) => format!("{}-shard{shard}", self.name),
            _ => format!("{}-{}", self.name, component.name()),
        }
    }

    pub fn pod(&self, component: Component, ordinal: u32) -> String {
        format!("{}-{ordinal}", self.set(component))
    }

    pub fn ordinal(&self, component: Component, pod: &str) -> Option<u32> {
        let ordinal = pod.rsplit_once('-')?.1.parse().ok()?;
        (self.pod(component, ordinal) == pod).then_some(ordinal)
    }

    pub fn pod_at(&self, place: Place) -> String {
        self.in_shard(place.shard).pod(Component::Member, place.ordinal)
    }

    pub fn place_of(&self, pod: &str) -> Option<Place> {
        let (shard, ordinal) = pod.rsplit_once("-shard")?.1.split_once('-')?;
        let place = Place { shard: shard.parse().ok()?, ordinal: ordinal.parse().ok()? };
        (place.shard < MOST_SHARDS && place.ordinal < MOST_MEMBERS && self.pod_at(place) == pod).then_some(place)
    }

    pub fn place_at(&self, host: &str) -> Option<Place> {
        let pod = host.split_once('.')?.0;
        self.place_of(pod).filter(|_| self.pod_host(pod) == host)
    }

    pub fn service_host(&self, service: &str) -> String {
        format!("{service}.{}.svc.{}", self.namespace, self.cluster_domain)
    }

    /// Unlike its address, it outlives the pod.
    pub fn pod_host(&self, pod: &str) -> String {
        format!("{pod}.{}", self.service_host(&self.part(Part::Pods)))
    }

    pub fn member_host(&self, ordinal: u32) -> String {
        self.pod_host(&self.pod(Component::Member, ordinal))
    }

    /// `None` for a server that is no member of this instance.
    pub fn member_at(&self, host: &str) -> Option<u32> {
        self.ordinal(Component::Member, host.split_once('.')?.0).filter(|&ordinal| self.member_host(ordinal) == host)
    }

    /// All that the operator makes for it has these.
    pub fn labels(&self) -> Labels {
        let labels = [("app.kubernetes.io/name", "keelkv"), (MANAGED_BY_LABEL, MANAGER), (INSTANCE_LABEL, &self.name)];
        labels.into_iter().map(|(key, value)| (key.to_owned(), value.to_owned())).collect()
    }

    pub fn labels_of(&self, component: Component) -> Labels {
        let shard = self.shard.map(|shard| (SHARD_LABEL.to_owned(), shard.to_string()));
        self.labels()
            .into_iter()
            .chain([(COMPONENT_LABEL.to_owned(), component.name().to_owned())])
            .chain(shard)
            .collect()
    }

    pub fn as_owner(&self) -> Value {
        json!({"apiVersion": "keelkv.dev/v1", "kind": "KeelKV", "name": self.name, "uid": self.uid, "controller": true})
    }

    pub fn reference(&self) -> ObjectReference {
        ObjectReference {
            api_version: Some("keelkv.dev/v1".to_owned()),
            kind: Some("KeelKV".to_owned()),
            name: Some(self.name.clone()),
            namespace: Some(self.namespace.clone()),
            uid: Some(self.uid.clone()),
            ..ObjectReference::default()
        }
    }
}

pub fn shard_of(object: &impl ResourceExt) -> Option<u32> {
    object.labels().get(SHARD_LABEL)?.parse().ok().filter(|&shard| shard < MOST_SHARDS)
}

pub fn selector(labels: &Labels) -> String {
    labels.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(",")
}

#[cfg(test)]
mod tests {
    use crate::fixtures::instance;

    #[test]
    fn only_its_own_members_names_are_recognised() {
        for (host, expected) in [
            ("cache-12.cache-pods.shop.svc.cluster.local", Some(12)),
            ("cache-01.cache-pods.shop.svc.cluster.local", None),
            ("cache-sentinel-1.cache-pods.shop.svc.cluster.local", None),
            ("cache-1.cache-pods.other.svc.cluster.local", None),
            ("10.0.0.1", None),
        ] {
            assert_eq!(instance().member_at(host), expected, "{host}");
        }
        for (host, expected) in [
            ("cache-shard12-2.cache-pods.shop.svc.cluster.local", Some((12, 2))),
            ("cache-shard01-2.cache-pods.shop.svc.cluster.local", None),
            ("cache-shard500-0.cache-pods.shop.svc.cluster.local", None),
            ("cache-shard1-0.cache-pods.other.svc.cluster.local", None),
            ("cache-1.cache-pods.shop.svc.cluster.local", None),
        ] {
            assert_eq!(instance().place_at(host).map(|it| (it.shard, it.ordinal)), expected, "{host}");
        }
    }
}
