//! The proxies. They hold nothing, so Kubernetes rolls them by itself.

use keelkv_resp::quote;
use serde_json::json;
use sha2::{Digest, Sha256};

use super::{metadata, pods};
use crate::cluster::{Kind, Manifest};
use crate::instance::Component;
use crate::plan::{Directives, PROXY_USER, Plan, Workload};
use crate::resource::LEAST_SHARDS;

/// A proxy reads its file only when it starts.
const FILE_DIGEST: &str = "keelkv.dev/file-digest";
/// For every node's rules to include a new proxy before an old one goes.
const LEAST_READY_SECONDS: u32 = 3;
/// For them to leave out the old one before it closes its port.
const LAST_SECONDS: &str = "5";

pub fn deployment(plan: &Plan, workload: &Workload) -> Manifest {
    let (instance, labels) = (plan.instance, plan.instance.labels_of(Component::Proxy));
    let mut template = pods::template(plan, workload);
    let digest = Sha256::digest(format!("{} {}", instance.uid, file(plan)));
    template["metadata"]["annotations"][FILE_DIGEST] = json!(format!("{digest:.16x}"));
    let pause = json!({"exec": {"command": ["keelkv-operator", "--sleep", LAST_SECONDS]}});
    template["spec"]["containers"][0]["lifecycle"] = json!({"preStop": pause});
    let spec = json!({
        "replicas": workload.size,
        "selector": {"matchLabels": labels},
        "minReadySeconds": LEAST_READY_SECONDS,
        "strategy": {"type": "RollingUpdate", "rollingUpdate": {"maxUnavailable": 0, "maxSurge": 1}},
        "template": template,
    });
    let body = json!({"metadata": metadata(instance, labels), "spec": spec});
    Manifest::new(Kind::Deployment, instance.set(Component::Proxy), "proxy", body)
}

/// Every sharded instance has the seeds' pods, so resharding changes nothing here.
pub fn file(plan: &Plan) -> String {
    let seed = |shard| format!("{}:{}", plan.instance.in_shard(shard).member_host(0), Component::Member.port());
    let mut own = Directives::fixed(plan.spec, Component::Proxy);
    own.extend([("masteruser", PROXY_USER.to_owned()), ("masterauth", plan.credentials.proxy.clone())]);
    let own = own.iter().map(|(name, value)| (*name, value.as_bytes()));
    let given = plan.directives.for_proxies().map(|(name, value)| (*name, &value[..]));
    let lines: String = own.chain(given).map(|(name, value)| format!("{name} {}\n", quote(value))).collect();
    format!("{lines}proxy-seed {}\n", (0..LEAST_SHARDS).map(seed).collect::<Vec<_>>().join(" "))
}
