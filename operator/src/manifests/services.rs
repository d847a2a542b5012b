//! How clients find the instance, and its pods each other.

use serde_json::{Value, json};

use super::{metadata, ports};
use crate::cluster::{Kind, Live, Manifest};
use crate::instance::{COMPONENT_LABEL, Component, Part, ROLE_LABEL};
use crate::plan::Plan;
use crate::routing::{self, Route};

pub fn all(plan: &Plan, live: &Live, route: &Route) -> Vec<Manifest> {
    let instance = plan.instance;
    let service = |name, body| Manifest::new(Kind::Service, name, "service", body);
    let own = |spec: Value| json!({"metadata": metadata(instance, instance.labels()), "spec": spec});

    let main = match (plan.spec.shards, &plan.spec.proxy) {
        (None, _) => routed(plan, route),
        (Some(_), Some(_)) if may_select_proxies(plan, live) => {
            for_clients(plan, json!(instance.labels_of(Component::Proxy)))
        }
        (Some(_), _) => for_role(plan, "primary"),
    };
    // A pod needs its name to become ready, and while it hands over to stop.
    let pods = own(json!({
        "clusterIP": "None",
        "publishNotReadyAddresses": true,
        "selector": instance.labels(),
        "ports": [ports(Component::Member, "port")[1]],
    }));
    let sentinels = own(json!({
        "selector": instance.labels_of(Component::Sentinel),
        "ports": [ports(Component::Sentinel, "port")[0]],
    }));
    let mut all = vec![
        service(instance.name.clone(), main),
        service(instance.part(Part::Replicas), for_role(plan, "replica")),
        service(instance.part(Part::Pods), pods),
    ];
    all.extend(plan.has_sentinels().then(|| service(instance.set(Component::Sentinel), sentinels)));
    all
}

/// One that leads to the primaries goes on doing so until there is a proxy.
fn may_select_proxies(plan: &Plan, live: &Live) -> bool {
    let selector = live.primary_service(plan.instance).and_then(|service| service.spec?.selector);
    let available = live.proxy(plan.instance).and_then(|deployment| deployment.status?.available_replicas);
    selector.is_none_or(|selector| !selector.contains_key(ROLE_LABEL)) || available > Some(0)
}

fn routed(plan: &Plan, route: &Route) -> Value {
    let mut body = for_clients(plan, json!(route.selector(plan.instance)));
    body["metadata"]["labels"][COMPONENT_LABEL] = json!(routing::COMPONENT);
    body["metadata"]["annotations"][routing::EPOCH] = json!(route.epoch.to_string());
    body["metadata"]["annotations"][routing::HAS_SENTINELS] = json!(plan.has_sentinels().to_string());
    body
}

fn for_role(plan: &Plan, role: &str) -> Value {
    let mut body = for_clients(plan, json!(plan.instance.labels_of(Component::Member)));
    body["spec"]["selector"][ROLE_LABEL] = json!(role);
    body
}

fn for_clients(plan: &Plan, selector: Value) -> Value {
    let service = &plan.spec.service;
    let mut body = json!({
        "metadata": metadata(plan.instance, plan.instance.labels()),
        "spec": {
            "type": service.kind,
            "selector": selector,
            "ports": ports(Component::Member, "port"),
            "loadBalancerSourceRanges": Some(&service.load_balancer_source_ranges).filter(|ranges| !ranges.is_empty()),
        },
    });
    body["metadata"]["annotations"] = json!(service.annotations);
    body
}
