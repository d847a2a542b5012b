//! Disruption budgets, the network policy and the PodMonitor.

use serde_json::{Value, json};

use super::metadata;
use crate::cluster::{Kind, Live, Manifest};
use crate::instance::{ADMIN_PORT, BUS_PORT, COMPONENT_LABEL, Component, INSTANCE_LABEL, MANAGER, SHARD_LABEL};
use crate::plan::{Plan, Workload};

pub fn all(plan: &Plan, live: &Live) -> Vec<Manifest> {
    let has_monitor = plan.spec.monitoring.pod_monitor && live.kinds.has_pod_monitors;
    let budgets = plan.workloads().into_iter().map(budget);
    budgets.chain(network_policy(plan)).chain(has_monitor.then(|| pod_monitor(plan))).collect()
}

fn budget(Workload { instance, component, .. }: Workload) -> Manifest {
    // Those of shards are listed by their label.
    let labels = if instance.shard.is_some() { instance.labels_of(component) } else { instance.labels() };
    let spec = json!({"maxUnavailable": 1, "selector": {"matchLabels": instance.labels_of(component)}});
    let body = json!({"metadata": metadata(&instance, labels), "spec": spec});
    Manifest::new(Kind::Budget, instance.set(component), "replicas", body)
}

fn network_policy(plan: &Plan) -> Option<Manifest> {
    let (instance, from) = (plan.instance, &plan.spec.network_policy.as_ref()?.from);
    let own = json!({"podSelector": {"matchLabels": instance.labels()}});
    let operator = json!({
        "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": plan.options.lease_namespace}},
        "podSelector": {"matchLabels": {"app.kubernetes.io/name": MANAGER}},
    });
    let clients = if from.is_empty() { json!([{"podSelector": {}}]) } else { json!(from) };
    let ports = [Component::Member.port(), Component::Sentinel.port(), ADMIN_PORT];
    let ports = ports.map(|port| json!({"port": port, "protocol": "TCP"}));
    let rules = [json!({"from": [own, operator], "ports": ports}), json!({"from": clients, "ports": ports})];
    let bus = plan.spec.shards.map(|_| json!({"from": [own], "ports": [{"port": BUS_PORT, "protocol": "TCP"}]}));
    let spec = json!({
        "podSelector": own["podSelector"],
        "policyTypes": ["Ingress"],
        "ingress": rules.into_iter().chain(bus).collect::<Value>(),
    });
    let body = json!({"metadata": metadata(instance, instance.labels()), "spec": spec});
    Some(Manifest::new(Kind::NetworkPolicy, instance.name.clone(), "networkPolicy", body))
}

fn pod_monitor(plan: &Plan) -> Manifest {
    let (instance, monitoring) = (plan.instance, &plan.spec.monitoring);
    let copy = |label: &str, target: &str| -> Value {
        let source = format!("__meta_kubernetes_pod_label_{}", label.replace(['.', '/'], "_"));
        json!({"action": "replace", "sourceLabels": [source], "targetLabel": target})
    };
    let tls = plan.tls.as_ref().map(|tls| {
        let authority = json!({"secret": {"name": tls.secret_name, "key": "ca.crt"}});
        json!({"ca": authority, "serverName": format!("{}.{}.svc", instance.name, instance.namespace)})
    });
    let copies = [copy(INSTANCE_LABEL, "keelkv_instance"), copy(COMPONENT_LABEL, "keelkv_component")];
    let shard = plan.spec.shards.map(|_| copy(SHARD_LABEL, "keelkv_shard"));
    let endpoint = json!({
        "port": "admin",
        "path": "/metrics",
        "scheme": if tls.is_some() { "https" } else { "http" },
        "tlsConfig": tls,
        "interval": monitoring.interval,
        "relabelings": copies.into_iter().chain(shard).collect::<Value>(),
    });
    let labels = monitoring.labels.clone().into_iter().chain(instance.labels()).collect();
    let spec = json!({"selector": {"matchLabels": instance.labels()}, "podMetricsEndpoints": [endpoint]});
    let body = json!({"metadata": metadata(instance, labels), "spec": spec});
    Manifest::new(Kind::PodMonitor, instance.name.clone(), "monitoring", body)
}
