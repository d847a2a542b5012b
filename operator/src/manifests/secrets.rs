//! Passwords, certificates and the pods' files.

use std::collections::{BTreeMap, BTreeSet};

use k8s_openapi::ByteString;
use keelkv_resp::quote;
use kube::ResourceExt;
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use serde_json::{Value, json};

use super::{metadata, proxy};
use crate::certificates::Issued;
use crate::cluster::{Kind, Live, Manifest, secret_value};
use crate::instance::{Component, Instance, Part, SENTINEL_QUORUM};
use crate::plan::{Directives, Plan, SENTINEL_USER, Tls};
use crate::routing::Route;

/// Keys of `NAME-config` that no pod mounts. A pod that has missed a change of password still has the previous one.
pub const OPERATOR_PASSWORDS: [&str; 2] = ["operator-password", "previous-operator-password"];
pub const TLS_SECRET_NAME: &str = "tls-secret-name";
/// An annotation of it: the directives that some member may have been given.
pub const DIRECTIVE_NAMES: &str = "keelkv.dev/directives";

pub fn all(plan: &Plan, live: &Live, route: &Route) -> Vec<Manifest> {
    let (instance, own) = (plan.instance, &plan.credentials);
    let watcher = if plan.spec.shards.is_some() { ("proxy", &own.proxy) } else { ("sentinel", &own.sentinel) };
    let internal = [("operator", &own.operator), ("replica", &own.replica), watcher];
    let internal = secret(instance, Part::Internal, json!({}), internal);
    let certificates = plan.tls.iter().flat_map(|tls| certificate_secrets(instance, tls));
    auth(plan, live).into_iter().chain([internal, config(plan, live, route)]).chain(certificates).collect()
}

/// There are none if the certificate is the user's.
pub fn certificate_secrets(instance: &Instance, tls: &Tls) -> Vec<Manifest> {
    let parts = tls.own.iter().flat_map(|(authority, leaf)| [(Part::Authority, authority), (Part::Tls, leaf)]);
    parts.map(|(part, issued)| certificate_secret(instance, part, issued)).collect()
}

fn data<K: Ord + serde::Serialize, V: AsRef<[u8]>>(values: impl IntoIterator<Item = (K, V)>) -> Value {
    json!(values.into_iter().map(|(key, value)| (key, ByteString(value.as_ref().to_vec()))).collect::<BTreeMap<_, _>>())
}

fn secret<K: Ord + serde::Serialize, V: AsRef<[u8]>>(
    instance: &Instance,
    part: Part,
    annotations: Value,
    values: impl IntoIterator<Item = (K, V)>,
) -> Manifest {
    let kind = if matches!(part, Part::Tls | Part::Authority) { "kubernetes.io/tls" } else { "Opaque" };
    let mut body = json!({"metadata": metadata(instance, instance.labels()), "type": kind, "data": data(values)});
    body["metadata"]["annotations"] = annotations;
    Manifest::new(Kind::Secret, instance.part(part), "config", body)
}

pub fn certificate_secret(instance: &Instance, part: Part, issued: &Issued) -> Manifest {
    let values = [("tls.crt", &issued.certificate), ("tls.key", &issued.key), ("ca.crt", &issued.authorities)];
    secret(instance, part, json!(issued.annotations()), values)
}

/// One that the user has made stays theirs. It only gets a `url`, unless a controller would take that out again.
fn auth(plan: &Plan, live: &Live) -> Option<Manifest> {
    let (instance, password) = (plan.instance, &plan.credentials.default[0]);
    let (scheme, port) = (if plan.tls.is_some() { "rediss" } else { "redis" }, Component::Member.port());
    let host = instance.service_host(&instance.name);
    let url = format!("{scheme}://default:{}@{host}:{port}", percent_encode(password, NON_ALPHANUMERIC));
    let name = instance.part(Part::Auth);
    if !live.is_taken(instance, Kind::Secret, &name) {
        return Some(secret(instance, Part::Auth, json!({}), [("password", &password[..]), ("url", url.as_bytes())]));
    }
    let found = live.secret(&name)?;
    let has_controller = found.owner_references().iter().any(|owner| owner.controller == Some(true));
    let is_open = found.immutable != Some(true) && !has_controller;
    is_open.then(|| Manifest::new(Kind::Secret, name, "users", json!({"data": data([("url", url)])})))
}

pub fn directive_names(instance: &Instance, live: &Live) -> BTreeSet<String> {
    let secret = live.own_secret(instance, Part::Config).unwrap_or_default();
    secret.annotations().get(DIRECTIVE_NAMES).iter().flat_map(|names| names.split(' ')).map(str::to_owned).collect()
}

fn config(plan: &Plan, live: &Live, route: &Route) -> Manifest {
    let (instance, current) = (plan.instance, plan.credentials.operator.as_bytes());
    let stored = live.own_secret(instance, Part::Config).unwrap_or_default();
    let mut stored = OPERATOR_PASSWORDS.iter().filter_map(|key| secret_value(&stored, key));
    let previous = stored.find(|&password| password != current).unwrap_or(current);
    let tls_secret = plan.tls.as_ref().map(|tls| (TLS_SECRET_NAME.to_owned(), tls.secret_name.clone().into_bytes()));
    let mut values: Vec<_> =
        OPERATOR_PASSWORDS.map(str::to_owned).into_iter().zip([current, previous].map(Vec::from)).collect();
    values.extend(tls_secret);
    // Also without `spec.proxy`, since the last proxies outlive that.
    values.extend(plan.spec.shards.map(|_| ("proxy.conf".to_owned(), proxy::file(plan).into())));
    values.extend(
        (0..plan.shard_sizes.len()).map(|shard| (format!("shard{shard}.conf"), shard_lines(plan, shard).into())),
    );
    let sentinels = plan.spec.shards.is_none().then(|| (Component::Sentinel, sentinel_lines(plan, route)));
    for (component, lines) in [(Component::Member, member_lines(plan))].into_iter().chain(sentinels) {
        let fixed = Directives::fixed(plan.spec, component);
        let fixed = fixed.into_iter().map(|(name, value)| format!("{name} {}\n", quote(value.as_bytes())));
        let users = plan.accounts(component).iter().map(|(name, it)| format!("user {name} {}\n", it.words().join(" ")));
        values.push((format!("{}.conf", component.name()), fixed.chain(lines).collect::<String>().into()));
        values.push((format!("{}.acl", component.name()), users.collect::<String>().into()));
    }
    let mut names = directive_names(instance, live);
    names.extend(plan.directives.live.keys().map(|&name| name.to_owned()));
    secret(instance, Part::Config, json!({DIRECTIVE_NAMES: Vec::from_iter(names).join(" ")}), values)
}

fn member_lines(plan: &Plan) -> Vec<String> {
    plan.directives
        .live
        .iter()
        .chain(&plan.directives.for_restore)
        .map(|(name, value)| format!("{name} {}\n", quote(value)))
        .collect()
}

fn shard_lines(plan: &Plan, shard: usize) -> String {
    let restore = plan.spec.restored_source().map(|_| format!("restore-shard {shard}\n"));
    format!("backup-shard {shard}\n{}", restore.unwrap_or_default())
}

/// A Sentinel with no state of its own starts from the route, which keeps epochs rising even if all have lost theirs.
fn sentinel_lines(plan: &Plan, route: &Route) -> Vec<String> {
    let (instance, rules) = (plan.instance, &plan.spec.sentinel);
    let (name, port, password) =
        (&instance.name, Component::Member.port(), quote(plan.credentials.sentinel.as_bytes()));
    let lines = [
        "resolve-hostnames yes".to_owned(),
        "announce-hostnames yes".to_owned(),
        format!("sentinel-user {SENTINEL_USER}"),
        format!("sentinel-pass {password}"),
        format!("monitor {name} {} {port} {SENTINEL_QUORUM}", instance.member_host(route.ordinal)),
        format!("config-epoch {name} {}", route.epoch),
        format!("auth-user {name} {SENTINEL_USER}"),
        format!("auth-pass {name} {password}"),
        format!("down-after-milliseconds {name} {}", rules.down_after_milliseconds),
        format!("failover-timeout {name} {}", rules.failover_timeout_milliseconds),
        // Replicas go on from where they are, and the new primary may need them before it takes writes.
        format!("parallel-syncs {name} {}", crate::resource::MOST_MEMBERS),
    ];
    let others = (0..plan.size).filter(|&ordinal| ordinal != route.ordinal);
    let replicas = others.map(|ordinal| format!("known-replica {name} {} {port}", instance.member_host(ordinal)));
    lines.into_iter().chain(replicas).map(|line| format!("sentinel {line}\n")).collect()
}
