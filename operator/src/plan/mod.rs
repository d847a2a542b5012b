//! A spec that has been checked, with every default and password filled in. Nothing here does I/O.

mod directives;
mod resources;
mod schedule;
mod shards;
mod stores;
#[cfg(test)]
mod tests;
mod tls;
mod users;
mod volumes;

use std::fmt::Display;

pub use directives::{CONFIG_FOLDER, DATA_FOLDER, Directives, TLS_FOLDER};
use jiff::Timestamp;
use k8s_openapi::api::core::v1::ResourceRequirements;
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;
pub use schedule::Schedule;
pub use stores::source_password;
pub use tls::Tls;
pub use users::{Account, Accounts, Credentials, OPERATOR_USER, PROXY_USER, SENTINEL_USER};

use crate::cluster::Live;
use crate::instance::{Component, Instance, ROLE_LABEL, SENTINELS, SHARD_LABEL};
use crate::options::Options;
use crate::resource::{Durability, MOST_MEMBERS, Spec};

/// Why a spec is not acted on.
#[derive(Clone, Debug, PartialEq)]
pub struct Refusal {
    pub reason: &'static str,
    pub message: String,
}

impl Refusal {
    /// `field` is its path under `spec`.
    pub fn of(field: impl Display, cause: impl Display) -> Self {
        Self { reason: "InvalidSpec", message: format!("spec.{field}: {cause}") }
    }
}

pub struct Plan<'a> {
    pub instance: &'a Instance,
    pub spec: &'a Spec,
    pub options: &'a Options,
    /// How many members there are to be for now, on the way to the spec's number.
    pub size: u32,
    /// Likewise for each shard. There are none without `spec.shards`.
    pub shard_sizes: Vec<u32>,
    pub member_resources: ResourceRequirements,
    /// Their limit.
    pub memory_bytes: u64,
    pub sentinel_resources: ResourceRequirements,
    pub proxy_resources: ResourceRequirements,
    /// What a new member's claim asks for. `None` for a pure cache.
    pub volume_size: Option<Quantity>,
    pub credentials: Credentials,
    pub directives: Directives,
    pub member_accounts: Accounts,
    pub sentinel_accounts: Accounts,
    pub tls: Option<Tls>,
}

/// Pods that are alike.
pub struct Workload {
    /// With their shard, if they are of one.
    pub instance: Instance,
    pub component: Component,
    pub size: u32,
}

impl<'a> Plan<'a> {
    pub fn new(
        instance: &'a Instance,
        spec: &'a Spec,
        options: &'a Options,
        live: &Live,
        size: u32,
        now: Timestamp,
    ) -> Result<Self, Refusal> {
        check_shape(instance, spec)?;
        shards::check_unchanged(instance, spec, live)?;
        let members = live.any_members(instance);
        let (member_resources, memory_bytes) = resources::complete(spec.resources.as_ref(), Component::Member)?;
        let (sentinel_resources, _) = resources::complete(spec.sentinel.resources.as_ref(), Component::Sentinel)?;
        let (proxy_resources, _) =
            resources::complete(spec.proxy.as_ref().and_then(|it| it.resources.as_ref()), Component::Proxy)?;
        let volume_size = volumes::size(spec, members.as_ref(), memory_bytes)?;
        let credentials = Credentials::new(instance, spec, live)?;
        let directives =
            Directives::new(spec, size, memory_bytes, &credentials, stores::assignments(instance, spec, live)?)?;
        let (member_accounts, sentinel_accounts) = users::accounts(spec, live, &credentials, &directives)?;
        let tls = Tls::new(instance, spec, live, now)?;
        Ok(Self {
            instance,
            spec,
            options,
            size,
            shard_sizes: vec![size; spec.shards.unwrap_or(0) as usize],
            member_resources,
            memory_bytes,
            sentinel_resources,
            proxy_resources,
            volume_size,
            credentials,
            directives,
            member_accounts,
            sentinel_accounts,
            tls,
        })
    }

    pub fn has_sentinels(&self) -> bool {
        self.size > 1 && self.spec.shards.is_none()
    }

    /// Its StatefulSets and its Deployment.
    pub fn workloads(&self) -> Vec<Workload> {
        let workload =
            |shard: Option<u32>, component, size| Workload { instance: self.instance.in_shard(shard), component, size };
        let members = self.spec.shards.is_none().then(|| workload(None, Component::Member, self.size));
        let sentinels = self.has_sentinels().then(|| workload(None, Component::Sentinel, SENTINELS));
        let shards = (0..).zip(&self.shard_sizes).map(|(shard, &size)| workload(Some(shard), Component::Member, size));
        let proxy = self.spec.proxy.as_ref().map(|proxy| workload(None, Component::Proxy, proxy.replicas));
        members.into_iter().chain(sentinels).chain(shards).chain(proxy).collect()
    }

    pub fn accounts(&self, component: Component) -> &Accounts {
        if component == Component::Member { &self.member_accounts } else { &self.sentinel_accounts }
    }
}

/// The user's Secrets that a plan reads. A name that no object can have is missing, and is not asked for.
pub fn named_secrets(spec: &Spec) -> Vec<String> {
    let passwords = spec.users.iter().filter_map(|user| Some(&user.password_secret.as_ref()?.name));
    let others = [
        spec.tls.as_ref().and_then(|tls| tls.secret_name.as_ref()),
        spec.backup.as_ref().and_then(|backup| backup.credentials_secret.as_ref()),
        spec.restored_source().and_then(|source| source.credentials_secret.as_ref()),
        spec.followed_source().and_then(|source| Some(&source.password_secret.as_ref()?.name)),
    ];
    passwords.chain(others.into_iter().flatten()).filter(|name| is_object_name(name)).cloned().collect()
}

pub fn is_object_name(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphanumeric())
        && name.len() <= 253
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-".contains(&byte))
}

pub fn check_shape(instance: &Instance, spec: &Spec) -> Result<(), Refusal> {
    shards::check(spec)?;
    let is_quorum = spec.durability == Durability::Quorum;
    let own_labels = instance.labels_of(Component::Member);
    let own_label = spec.pod.labels.keys().find(|&key| {
        own_labels.contains_key(key) || key == ROLE_LABEL || (key == SHARD_LABEL && spec.shards.is_some())
    });
    let is_image = |image: &String| !image.is_empty() && image.bytes().all(|byte| byte.is_ascii_graphic());
    match own_label {
        _ if !(1..=MOST_MEMBERS).contains(&spec.replicas) => {
            Err(Refusal::of("replicas", format_args!("must be from 1 to {MOST_MEMBERS}")))
        }
        _ if is_quorum && spec.replicas < 3 => Err(Refusal::of(
            "replicas",
            format_args!("durability quorum needs 3 members or more, not {}", spec.replicas),
        )),
        _ if is_quorum && !spec.storage.enabled => {
            Err(Refusal::of("storage.enabled", "durability quorum needs storage: a member's vote must outlive its pod"))
        }
        _ if !spec.image.as_ref().is_none_or(is_image) => Err(Refusal::of("image", "is empty, or has white space")),
        Some(key) => Err(Refusal::of(format_args!("pod.labels.{key}"), "the operator sets this label")),
        None => Ok(()),
    }
}
