//! Keeping each primary's Service on the pod that Sentinel names. Every replica of the operator does it, with no lease.
//!
//! It goes by the Service alone, so it goes on while an instance is paused or has a bad spec.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, future};
use k8s_openapi::api::core::v1::Service;
use kube::ResourceExt;
use kube::runtime::events::EventType;
use kube::runtime::reflector::{self, ObjectRef, Store};
use kube::runtime::{WatchStreamExt, watcher};
use serde_json::json;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tracing::{debug, instrument, warn};

use crate::Operator;
use crate::instance::{
    COMPONENT_LABEL, Component, Instance, Labels, MANAGED_BY_LABEL, MANAGER, POD_NAME_LABEL, SENTINELS,
};
use crate::reconcile::Error;
use crate::servers::{Access, Link, View};

/// The Service's `app.kubernetes.io/component`, and its annotations.
pub const COMPONENT: &str = "primary";
pub const EPOCH: &str = "keelkv.dev/epoch";
pub const HAS_SENTINELS: &str = "keelkv.dev/has-sentinels";

/// In case an announcement is missed.
const POLL_PERIOD: Duration = Duration::from_secs(1);
const REDIAL_PERIOD: Duration = Duration::from_secs(2);
const REQUEST_TIME: Duration = Duration::from_secs(5);

/// Which member is the primary, and the Sentinels' epoch in which it became so.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Route {
    pub ordinal: u32,
    pub epoch: u64,
}

impl Route {
    pub fn of(instance: &Instance, service: &Service) -> Option<Self> {
        let pod = service.spec.as_ref()?.selector.as_ref()?.get(POD_NAME_LABEL)?;
        Some(Self {
            ordinal: instance.ordinal(Component::Member, pod)?,
            epoch: service.annotations().get(EPOCH)?.parse().ok()?,
        })
    }

    /// It selects one pod by name, so there are never two.
    pub fn selector(&self, instance: &Instance) -> Labels {
        let pod = (POD_NAME_LABEL.to_owned(), instance.pod(Component::Member, self.ordinal));
        instance.labels_of(Component::Member).into_iter().chain([pod]).collect()
    }
}

/// Fails if the Service is no longer as it was read.
#[instrument(skip_all, fields(namespace = instance.namespace, name = instance.name, epoch = route.epoch))]
pub async fn repoint(operator: &Operator, instance: &Instance, service: &Service, route: Route) -> kube::Result<()> {
    let cluster = &operator.cluster;
    let metadata =
        json!({"resourceVersion": service.resource_version(), "annotations": {EPOCH: route.epoch.to_string()}});
    let patch = json!({"metadata": metadata, "spec": {"selector": route.selector(instance)}});
    cluster.patch(&cluster.api::<Service>(Some(&instance.namespace)), &instance.name, &patch).await?;
    if let Some(old) = Route::of(instance, service).filter(|old| old.ordinal != route.ordinal) {
        operator.metrics.route_changes.inc();
        let [old, new] = [old, route].map(|route| instance.pod(Component::Member, route.ordinal));
        let note = format!("Sentinel has made {new} the primary in place of {old}, in epoch {}", route.epoch);
        cluster.tell(instance, EventType::Normal, "PrimaryChanged", &note).await;
    }
    Ok(())
}

pub async fn run(operator: &Arc<Operator>) {
    future::select_all(operator.options.scopes().into_iter().map(|scope| Box::pin(run_in(operator, scope)))).await;
}

async fn run_in(operator: &Arc<Operator>, scope: Option<&str>) {
    let (services, writer) = reflector::store();
    let config =
        watcher::Config::default().labels(&format!("{MANAGED_BY_LABEL}={MANAGER},{COMPONENT_LABEL}={COMPONENT}"));
    let mut events = watcher(operator.cluster.api::<Service>(scope), config).default_backoff().reflect(writer).boxed();
    // By the instance's uid. Dropping a set ends its tasks.
    let mut listeners = HashMap::<String, JoinSet<()>>::new();
    while let Some(event) = events.next().await {
        if let Err(error) = event {
            warn!("The watch on Services has failed, and will be tried again: {error}");
        }
        let instances = services.state().into_iter().filter_map(|service| instance_with_sentinels(operator, &service));
        let keep_or_start = |instance: Instance| {
            let listen = |ordinal| listen(Arc::clone(operator), instance.clone(), services.clone(), ordinal);
            (
                instance.uid.clone(),
                listeners.remove(&instance.uid).unwrap_or_else(|| (0..SENTINELS).map(listen).collect()),
            )
        };
        listeners = instances.map(keep_or_start).collect();
    }
}

fn instance_with_sentinels(operator: &Operator, service: &Service) -> Option<Instance> {
    service.annotations().get(HAS_SENTINELS).filter(|&value| value == "true")?;
    let owner = service.owner_references().iter().find(|owner| owner.kind == "KeelKV")?;
    let cluster_domain = operator.options.cluster_domain.clone();
    Some(Instance {
        name: owner.name.clone(),
        namespace: service.namespace()?,
        uid: owner.uid.clone(),
        cluster_domain,
        shard: None,
    })
}

async fn listen(operator: Arc<Operator>, instance: Instance, services: Store<Service>, ordinal: u32) {
    let host = instance.pod_host(&instance.pod(Component::Sentinel, ordinal));
    loop {
        // At first too: a name that is looked up before its pod exists is remembered as missing.
        sleep(REDIAL_PERIOD).await;
        let Err(error) = follow(&operator, &instance, &services, &host).await;
        debug!(host, "Not listening to this Sentinel: {error}");
    }
}

async fn follow(
    operator: &Operator,
    instance: &Instance,
    services: &Store<Service>,
    host: &str,
) -> Result<std::convert::Infallible, Error> {
    let access =
        timeout(REQUEST_TIME, Access::read(&operator.cluster, instance)).await.map_err(|_| Error::TimedOut)??;
    let mut link = Link::open(&access, host, Component::Sentinel.port()).await?;
    link.call::<()>(&["SUBSCRIBE", "+switch-master"]).await?;
    let key = ObjectRef::new(&instance.name).within(&instance.namespace);
    loop {
        let routed = services.get(&key).and_then(|service| Route::of(instance, &service));
        let named = View::ask(&mut link, instance).await?.route;
        if let Some(route) = named.filter(|named| routed.is_none_or(|routed| named.epoch > routed.epoch)) {
            match timeout(REQUEST_TIME, advance(operator, instance, route)).await.unwrap_or(Err(Error::TimedOut)) {
                Err(error) if error.is_conflict() => continue,
                Err(error) => warn!(instance.namespace, instance.name, "Cannot repoint the Service: {error}"),
                Ok(()) => {}
            }
        }
        _ = timeout(POLL_PERIOD, link.announcement()).await;
    }
}

/// Only ever to a later epoch, so a Sentinel or an operator that is behind can do no harm.
async fn advance(operator: &Operator, instance: &Instance, route: Route) -> Result<(), Error> {
    let service = operator.cluster.api::<Service>(Some(&instance.namespace)).get(&instance.name).await?;
    let is_own = service.owner_references().iter().any(|owner| owner.uid == instance.uid);
    if is_own && Route::of(instance, &service).is_none_or(|routed| route.epoch > routed.epoch) {
        repoint(operator, instance, &service, route).await?;
    }
    Ok(())
}
