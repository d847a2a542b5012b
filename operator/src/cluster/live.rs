//! An instance's objects as they are now. They are read afresh each time, since a stale one could cost a second pod.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::{StreamExt, TryStreamExt, stream};
use k8s_openapi::api::apps::v1::{Deployment, StatefulSet};
use k8s_openapi::api::core::v1::{PersistentVolumeClaim, Pod, Secret, Service};
use kube::ResourceExt;
use kube::api::{DynamicObject, ListParams};
use tracing::instrument;

use super::{Cluster, Kind, Kinds, Object, unless_missing};
use crate::instance::{COMPONENT_LABEL, Component, Instance, Part, SHARD_LABEL, selector, shard_of};

const MOST_READS_AT_ONCE: usize = 32;

type Objects = BTreeMap<(Kind, String), DynamicObject>;

#[derive(Default)]
pub struct Live {
    pub kinds: Kinds,
    pub objects: Objects,
    pub pods: Vec<Pod>,
    pub claims: Vec<PersistentVolumeClaim>,
}

impl Cluster {
    /// `secrets` are the user's own, which the spec names. `shards` is how many it asks for.
    #[instrument(skip_all)]
    pub async fn read(&self, instance: &Instance, secrets: Vec<String>, shards: u32) -> kube::Result<Live> {
        let (policy, monitoring) = tokio::try_join!(
            self.offers("policy/v1", "poddisruptionbudgets"),
            self.offers("monitoring.coreos.com/v1", "podmonitors")
        )?;
        let kinds = Kinds { has_beta_budgets: !policy, has_pod_monitors: monitoring };
        let mut keys: BTreeSet<_> =
            own_keys(instance).chain(secrets.into_iter().map(|name| (Kind::Secret, name))).collect();
        let mut objects = self.list_of_shards(&kinds, Kind::StatefulSet, instance).await?;
        if shards > 0 || !objects.is_empty() {
            objects.extend(self.list_of_shards(&kinds, Kind::Budget, instance).await?);
            keys.extend(sharded_keys(instance, shards).filter(|key| !objects.contains_key(key)));
        }
        let gets = keys.into_iter().map(|(kind, name)| async move {
            let Some(api) = self.api_of(&kinds, kind, &instance.namespace) else { return Ok(None) };
            kube::Result::Ok(unless_missing(api.get(&name).await)?.map(|object| ((kind, name), object)))
        });
        let gets = stream::iter(Vec::from_iter(gets)).buffer_unordered(MOST_READS_AT_ONCE).try_collect::<Vec<_>>();
        let (named, claims) = tokio::try_join!(gets, self.list(instance))?;
        objects.extend(named.into_iter().flatten());
        // After the StatefulSets, so that no pod is older than the revision that it is compared with.
        let pods = self.list(instance).await?;
        Ok(Live { kinds, objects, pods, claims })
    }

    async fn offers(&self, version: &str, plural: &str) -> kube::Result<bool> {
        let list = unless_missing(self.client.list_api_group_resources(version).await)?;
        Ok(list.is_some_and(|list| list.resources.iter().any(|resource| resource.name == plural)))
    }

    async fn list_of_shards(&self, kinds: &Kinds, kind: Kind, instance: &Instance) -> kube::Result<Objects> {
        let Some(api) = self.api_of(kinds, kind, &instance.namespace) else { return Ok(Objects::new()) };
        let params = ListParams::default().labels(&format!("{},{SHARD_LABEL}", selector(&instance.labels())));
        Ok(api.list(&params).await?.into_iter().map(|object| ((kind, object.name_any()), object)).collect())
    }

    async fn list<K: Object>(&self, instance: &Instance) -> kube::Result<Vec<K>> {
        let params = ListParams::default().labels(&selector(&instance.labels()));
        Ok(self.api(Some(&instance.namespace)).list(&params).await?.items)
    }
}

/// Of every object that the operator may make for it.
fn own_keys(instance: &Instance) -> impl Iterator<Item = (Kind, String)> {
    let sets = [Component::Member, Component::Sentinel].map(|component| instance.set(component));
    let sets = sets
        .into_iter()
        .flat_map(|name| [Kind::StatefulSet, Kind::Service, Kind::Budget].map(|kind| (kind, name.clone())));
    let secrets =
        [Part::Auth, Part::Internal, Part::Config, Part::Tls, Part::Authority].map(|part| (Kind::Secret, part));
    let parts = secrets.into_iter().chain([(Kind::Service, Part::Replicas), (Kind::Service, Part::Pods)]);
    let others = [Kind::PodMonitor, Kind::NetworkPolicy].map(|kind| (kind, instance.name.clone()));
    sets.chain(parts.map(|(kind, part)| (kind, instance.part(part)))).chain(others)
}

fn sharded_keys(instance: &Instance, shards: u32) -> impl Iterator<Item = (Kind, String)> {
    let sets = (0..shards).map(|shard| (Kind::StatefulSet, instance.in_shard(shard).set(Component::Member)));
    let workloads = sets.chain([(Kind::Deployment, instance.set(Component::Proxy))]);
    workloads.flat_map(|(kind, name)| [(kind, name.clone()), (Kind::Budget, name)])
}

/// One with its labels and no controller counts, as after a restore or `--cascade=orphan`.
pub fn is_own(instance: &Instance, object: &DynamicObject) -> bool {
    match object.owner_references().iter().find(|owner| owner.controller == Some(true)) {
        Some(controller) => controller.uid == instance.uid,
        None => instance.labels().iter().all(|(key, value)| object.labels().get(key) == Some(value)),
    }
}

pub fn secret_value<'a>(secret: &'a Secret, key: &str) -> Option<&'a [u8]> {
    Some(&secret.data.as_ref()?.get(key)?.0)
}

impl Live {
    pub fn get(&self, kind: Kind, name: &str) -> Option<&DynamicObject> {
        self.objects.get(&(kind, name.to_owned()))
    }

    /// Whether someone else has an object of that name.
    pub fn is_taken(&self, instance: &Instance, kind: Kind, name: &str) -> bool {
        self.get(kind, name).is_some_and(|object| !is_own(instance, object))
    }

    pub fn secret(&self, name: &str) -> Option<Secret> {
        typed(self.get(Kind::Secret, name)?)
    }

    pub fn own_secret(&self, instance: &Instance, part: Part) -> Option<Secret> {
        self.own(instance, Kind::Secret, &instance.part(part))
    }

    pub fn stateful_set(&self, instance: &Instance, component: Component) -> Option<StatefulSet> {
        self.own(instance, Kind::StatefulSet, &instance.set(component))
    }

    /// Those that have a StatefulSet.
    pub fn shards(&self, instance: &Instance) -> impl Iterator<Item = u32> {
        let sets = self.objects.iter().filter(|((kind, _), set)| *kind == Kind::StatefulSet && is_own(instance, set));
        sets.filter_map(|(_, set)| shard_of(set))
    }

    /// The members' StatefulSet, or one shard's. What cannot change is the same in all.
    pub fn any_members(&self, instance: &Instance) -> Option<StatefulSet> {
        self.stateful_set(&instance.in_shard(self.shards(instance).next()), Component::Member)
    }

    pub fn proxy(&self, instance: &Instance) -> Option<Deployment> {
        self.own(instance, Kind::Deployment, &instance.set(Component::Proxy))
    }

    pub fn claims_of(&self, component: Component) -> impl Iterator<Item = &PersistentVolumeClaim> {
        let label = component.name();
        self.claims.iter().filter(move |claim| claim.labels().get(COMPONENT_LABEL).is_some_and(|found| found == label))
    }

    pub fn primary_service(&self, instance: &Instance) -> Option<Service> {
        self.own(instance, Kind::Service, &instance.name)
    }

    fn own<K: Object>(&self, instance: &Instance, kind: Kind, name: &str) -> Option<K> {
        typed(self.get(kind, name).filter(|object| is_own(instance, object))?)
    }
}

fn typed<K: Object>(object: &DynamicObject) -> Option<K> {
    object.clone().try_parse().ok()
}
