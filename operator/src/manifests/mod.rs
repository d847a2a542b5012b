//! The objects that a plan calls for. Nothing here does I/O.

mod pods;
mod policies;
mod proxy;
mod secrets;
mod services;
#[cfg(test)]
mod tests;

pub use pods::trial_pod;
#[cfg(test)]
pub use secrets::certificate_secret;
pub use secrets::{DIRECTIVE_NAMES, OPERATOR_PASSWORDS, TLS_SECRET_NAME, certificate_secrets, directive_names};
use serde_json::{Value, json};

use crate::cluster::{Kind, Live, Manifest};
use crate::instance::{Component, Instance, Labels, Part};
use crate::plan::{Plan, Refusal};
use crate::routing::Route;

/// Those that the cluster lacks or has otherwise, in the order in which to apply them.
pub fn changed(plan: &Plan, live: &Live, route: &Route) -> Result<Vec<Manifest>, Refusal> {
    let mut all = secrets::all(plan, live, route);
    all.extend(services::all(plan, live, route));
    all.extend(plan.workloads().iter().map(|workload| match workload.component {
        Component::Proxy => proxy::deployment(plan, workload),
        _ => pods::stateful_set(plan, workload),
    }));
    all.extend(policies::all(plan, live));
    all.sort_by_key(|manifest| manifest.kind);
    let is_shared =
        |manifest: &Manifest| manifest.kind == Kind::Secret && manifest.name == plan.instance.part(Part::Auth);
    match all.iter().find(|it| live.is_taken(plan.instance, it.kind, &it.name) && !is_shared(it)) {
        Some(Manifest { kind, name, .. }) => Err(Refusal {
            reason: "NameTaken",
            message: format!("metadata.name: the {} {name} exists, and does not belong to this instance", kind.name()),
        }),
        None => Ok(all.into_iter().filter(|manifest| !manifest.is_in(live)).collect()),
    }
}

/// Those that it has stopped calling for. Sentinels go in a step of their own, and an authority is never thrown away.
pub fn unwanted(plan: &Plan) -> impl Iterator<Item = (Kind, String)> {
    let (name, proxy) = (&plan.instance.name, plan.instance.set(Component::Proxy));
    let objects = [
        (Kind::NetworkPolicy, name.clone(), plan.spec.network_policy.is_some()),
        (Kind::PodMonitor, name.clone(), plan.spec.monitoring.pod_monitor),
        (Kind::Budget, proxy.clone(), plan.spec.proxy.is_some()),
        (Kind::Deployment, proxy, plan.spec.proxy.is_some()),
    ];
    objects.into_iter().filter(|(.., is_wanted)| !is_wanted).map(|(kind, name, _)| (kind, name))
}

fn metadata(instance: &Instance, labels: Labels) -> Value {
    json!({"labels": labels, "ownerReferences": [instance.as_owner()]})
}

/// Server-side apply before Kubernetes 1.21 needs the protocol spelled out.
fn ports(component: Component, key: &str) -> Value {
    let named = [(component.port_name(), component.port()), ("admin", crate::instance::ADMIN_PORT)];
    named.into_iter().map(|(name, port)| json!({"name": name, key: port, "protocol": "TCP"})).collect()
}
