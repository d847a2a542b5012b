//! The StatefulSets, and every kind of pod. Whatever is in a pod's template restarts it when it changes, so nothing that can change live is.

use k8s_openapi::api::core::v1::Pod;
use serde_json::{Value, json};

use super::{metadata, ports};
use crate::cluster::{Kind, Manifest};
use crate::instance::{Component, Labels, Part};
use crate::plan::{CONFIG_FOLDER, DATA_FOLDER, Plan, TLS_FOLDER, Tls, Workload};

/// The image's.
const USER_ID: u32 = 65532;
const GRACE_SECONDS: u32 = 60;
/// The least that common provisioners make.
const SENTINEL_VOLUME_SIZE: &str = "1Gi";
const HOST_KEY: &str = "kubernetes.io/hostname";
const ZONE_KEY: &str = "topology.kubernetes.io/zone";

pub fn stateful_set(plan: &Plan, workload: &Workload) -> Manifest {
    let (instance, component) = (&workload.instance, workload.component);
    let own_labels = instance.labels_of(component);
    let spec = json!({
        "replicas": workload.size,
        "serviceName": instance.part(Part::Pods),
        "selector": {"matchLabels": own_labels},
        // No pod waits for another to start, and the operator chooses the order of restarts.
        "podManagementPolicy": "Parallel",
        "updateStrategy": {"type": "OnDelete"},
        "template": template(plan, workload),
        "volumeClaimTemplates": claim(plan, component).map(|claim| [claim]),
    });
    let body = json!({"metadata": metadata(instance, own_labels), "spec": spec});
    Manifest::new(Kind::StatefulSet, instance.set(component), "pod", body)
}

pub fn template(plan: &Plan, workload: &Workload) -> Value {
    let pod = &plan.spec.pod;
    let labels: Labels =
        pod.labels.clone().into_iter().chain(workload.instance.labels_of(workload.component)).collect();
    json!({"metadata": {"labels": labels, "annotations": pod.annotations}, "spec": pod_spec(plan, workload)})
}

/// One like those that the StatefulSet would make, to ask the API server about.
pub fn trial_pod(set: &Manifest) -> Option<Pod> {
    let mut pod = set.body["spec"].get("template")?.clone();
    pod["metadata"]["name"] = json!(format!("{}-trial", set.name));
    if set.body["spec"].get("volumeClaimTemplates").is_some() {
        pod["spec"]["volumes"].as_array_mut()?.push(json!({"name": "data", "emptyDir": {}}));
    }
    serde_json::from_value(pod).ok()
}

fn claim(plan: &Plan, component: Component) -> Option<Value> {
    let size = &plan.volume_size.as_ref()?.0;
    Some(json!({
        "metadata": {"name": "data"},
        "spec": {
            "accessModes": ["ReadWriteOnce"],
            "storageClassName": plan.spec.storage.class_name,
            "resources": {"requests": {"storage": if component == Component::Member { size } else { SENTINEL_VOLUME_SIZE }}},
        },
    }))
}

fn pod_spec(plan: &Plan, workload: &Workload) -> Value {
    let (spec, pod) = (plan.spec, &plan.spec.pod);
    let own_pull_secrets = || plan.options.image_pull_secrets().map(|name| json!({"name": name})).collect();
    let own_user = json!({"runAsUser": USER_ID, "runAsGroup": USER_ID, "fsGroup": USER_ID, "fsGroupChangePolicy": "OnRootMismatch"});
    let mut security = pod.security_context.as_ref().map_or(own_user, |given| json!(given));
    fill(&mut security["runAsNonRoot"], json!(true));
    fill(&mut security["seccompProfile"], json!({"type": "RuntimeDefault"}));
    let (affinity, spread) = placement(plan, workload);
    json!({
        "containers": [container(plan, workload)],
        "volumes": volumes(plan, workload),
        "securityContext": security,
        "affinity": affinity,
        "topologySpreadConstraints": spread,
        "nodeSelector": pod.node_selector,
        "tolerations": pod.tolerations,
        "priorityClassName": pod.priority_class_name,
        "serviceAccountName": pod.service_account_name,
        "automountServiceAccountToken": false,
        "enableServiceLinks": false,
        "imagePullSecrets": spec.image_pull_secrets.as_ref().map_or_else(own_pull_secrets, |given| json!(given)),
        "terminationGracePeriodSeconds": pod.termination_grace_period_seconds.unwrap_or(GRACE_SECONDS),
        // A DNS server on a dead node would hold up a failover for five seconds a lookup.
        "dnsConfig": {"options": [{"name": "timeout", "value": "1"}, {"name": "attempts", "value": "3"}]},
    })
}

fn fill(field: &mut Value, default: Value) {
    if field.is_null() {
        *field = default;
    }
}

/// They are preferences, so that an instance also runs on one node.
fn placement(plan: &Plan, workload: &Workload) -> (Value, Value) {
    let (pod, siblings) = (&plan.spec.pod, json!({"matchLabels": workload.instance.labels_of(workload.component)}));
    let apart = json!({"weight": 100, "podAffinityTerm": {"labelSelector": siblings, "topologyKey": HOST_KEY}});
    let mut affinity = json!(pod.affinity);
    fill(&mut affinity["podAntiAffinity"], json!({"preferredDuringSchedulingIgnoredDuringExecution": [apart]}));
    let even = |key| json!({"maxSkew": 1, "topologyKey": key, "whenUnsatisfiable": "ScheduleAnyway"});
    let mut spread = json!(pod.topology_spread_constraints);
    fill(&mut spread, json!([even(HOST_KEY), even(ZONE_KEY)]));
    spread.as_array_mut().into_iter().flatten().for_each(|rule| fill(&mut rule["labelSelector"], siblings.clone()));
    (affinity, spread)
}

fn container(plan: &Plan, workload: &Workload) -> Value {
    let (spec, options, component) = (plan.spec, plan.options, workload.component);
    let scheme = if plan.tls.is_some() { "HTTPS" } else { "HTTP" };
    let probe = |path: &str, period_seconds: u32, failures: u32| {
        let get = json!({"path": path, "port": "admin", "scheme": scheme});
        json!({"httpGet": get, "periodSeconds": period_seconds, "timeoutSeconds": 5, "failureThreshold": failures})
    };
    let own_name = json!({"name": "KEELKV_POD", "valueFrom": {"fieldRef": {"fieldPath": "metadata.name"}}});
    let env: Value = [own_name].into_iter().chain(spec.pod.env.iter().map(|variable| json!(variable))).collect();
    let mounts = [("data", DATA_FOLDER), ("config", CONFIG_FOLDER)]
        .into_iter()
        .chain(plan.tls.as_ref().map(|_| (Tls::VOLUME, TLS_FOLDER)));
    json!({
        "name": "keelkv",
        "image": spec.image.as_ref().unwrap_or(&options.image),
        "imagePullPolicy": spec.image_pull_policy.as_ref().unwrap_or(&options.image_pull_policy),
        "command": ["keelkv"],
        "args": arguments(plan, workload),
        "env": env,
        "ports": ports(component, "containerPort"),
        "resources": match component {
            Component::Member => &plan.member_resources,
            Component::Sentinel => &plan.sentinel_resources,
            Component::Proxy => &plan.proxy_resources,
        },
        "volumeMounts": mounts.map(|(name, path)| json!({"name": name, "mountPath": path})).collect::<Value>(),
        // It is alive while it loads, however long that takes.
        "livenessProbe": probe("/healthz", 10, 6),
        "readinessProbe": probe("/readyz", 1, 3),
        "securityContext": {"allowPrivilegeEscalation": false, "readOnlyRootFilesystem": true, "capabilities": {"drop": ["ALL"]}},
        "terminationMessagePolicy": "FallbackToLogsOnError",
    })
}

/// A member has no file of its own, so no role outlives it.
fn arguments(plan: &Plan, workload: &Workload) -> Vec<String> {
    let (host, include) = (plan.instance.pod_host("$(KEELKV_POD)"), format!("--include={CONFIG_FOLDER}/keelkv.conf"));
    match workload.component {
        Component::Sentinel => {
            return vec![
                format!("{DATA_FOLDER}/sentinel.conf"),
                include,
                "--sentinel".into(),
                "announce-ip".into(),
                host,
            ];
        }
        Component::Proxy => return vec!["--proxy".into(), include],
        Component::Member => {}
    }
    let in_shard = workload
        .instance
        .shard
        .map(|_| [format!("--include={CONFIG_FOLDER}/shard.conf"), format!("--cluster-announce-hostname={host}")]);
    // The kubelet would expand `$(NAME)`.
    let flag =
        |(name, value): (&&str, &Vec<u8>)| format!("--{name}={}", String::from_utf8_lossy(value).replace('$', "$$"));
    [include, format!("--replica-announce-ip={host}")]
        .into_iter()
        .chain(in_shard.into_iter().flatten())
        .chain(plan.directives.at_start.iter().map(flag))
        .collect()
}

fn volumes(plan: &Plan, workload: &Workload) -> Vec<Value> {
    let component = workload.component;
    let file = |ending: &str, path: &str| json!({"key": format!("{}.{ending}", component.name()), "path": path});
    let is_proxy = component == Component::Proxy;
    let users = (!is_proxy).then(|| file("acl", "users.acl"));
    let shard = workload.instance.shard.map(|shard| json!({"key": format!("shard{shard}.conf"), "path": "shard.conf"}));
    let files: Value = [file("conf", "keelkv.conf")].into_iter().chain(users).chain(shard).collect();
    let config = json!({"name": "config", "secret": {"secretName": plan.instance.part(Part::Config), "items": files}});
    let tls = plan.tls.as_ref().map(|tls| json!({"name": Tls::VOLUME, "secret": {"secretName": tls.secret_name}}));
    let scratch = (is_proxy || plan.volume_size.is_none()).then(|| json!({"name": "data", "emptyDir": {}}));
    [config].into_iter().chain(tls).chain(scratch).collect()
}
