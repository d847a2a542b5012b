//! Members' directives: the operator's defaults, then the user's, checked by the server's own parser.

use std::collections::BTreeMap;

use keelkv_config::Assignment;
use serde_json::Value;

use super::users::REPLICA_USER;
use super::{Credentials, Refusal};
use crate::instance::{ADMIN_PORT, Component, SENTINEL_QUORUM};
use crate::resource::{Durability, Scalar, Spec};

pub const CONFIG_FOLDER: &str = "/etc/keelkv";
pub const TLS_FOLDER: &str = "/etc/keelkv-tls";
pub const DATA_FOLDER: &str = "/data";
const MOST_VALUE_BYTES: usize = 4096;
const LEAST_CLIENTS: u64 = 64;

/// What `config` cannot have, and why.
const RESERVED: [(&str, &str); 10] = [
    ("bind bind-source-addr port tls-port admin-port daemonize", "the operator sets how pods listen"),
    (
        "tls-cert-file tls-key-file tls-ca-cert-file tls-ca-cert-dir tls-client-cert-file tls-client-key-file \
         tls-key-file-pass tls-client-key-file-pass tls-replication admin-tls",
        "use spec.tls",
    ),
    ("requirepass aclfile masterauth masteruser", "use spec.users"),
    ("durability durability-members", "use spec.durability"),
    (
        "replicaof replica-announce-ip replica-announce-port replica-announced replica-priority await-sentinel",
        "Sentinel gives members their roles",
    ),
    ("dir dbfilename appenddirname appendfilename", "a member would no longer find its data"),
    (
        "backup-url backup-endpoint backup-credentials backup-series backup-shard backup-continuous backup-keep-count backup-keep-seconds",
        "use spec.backup",
    ),
    (
        "restore-from restore-time restore-backup restore-endpoint restore-credentials restore-deadlines restore-once restore-shard",
        "use spec.bootstrap",
    ),
    ("cluster-enabled", "use spec.shards"),
    ("proxy-seed", "use spec.proxy"),
];
/// Nor these, with shards.
const RESERVED_IN_SHARDS: &str = "cluster-config-file cluster-port cluster-announce-hostname cluster-announce-ip \
     cluster-announce-port cluster-announce-tls-port cluster-announce-bus-port cluster-allow-replica-migration tls-cluster";
/// Those of `config` that hold for proxies too, besides every `tls-` one.
const FOR_PROXIES: &str = "admin-open-metrics client-output-buffer-limit client-query-buffer-limit loglevel maxclients \
     proto-max-bulk-len shutdown-timeout tcp-keepalive timeout";

/// Values are as `CONFIG GET` spells them.
#[derive(Default)]
pub struct Directives {
    /// These are in the file, and are set on running members.
    pub live: BTreeMap<&'static str, Vec<u8>>,
    /// These are in the pods' arguments, so changing one rolls them.
    pub at_start: BTreeMap<&'static str, Vec<u8>>,
    /// These are only in the file, so that they can go with no restart.
    pub for_restore: BTreeMap<&'static str, Vec<u8>>,
    /// No member has these.
    for_proxy_only: BTreeMap<&'static str, Vec<u8>>,
    /// The names of those that `config` gives.
    pub given: Vec<&'static str>,
}

impl Directives {
    pub(super) fn new(
        spec: &Spec,
        size: u32,
        memory_bytes: u64,
        credentials: &Credentials,
        for_stores: Vec<Assignment>,
    ) -> Result<Self, Refusal> {
        let mut given = BTreeMap::new();
        for (name, value) in &spec.config {
            let refuse = |cause| Refusal::of(format_args!("config.{}", name.escape_debug()), cause);
            let assignment = read(name, value, memory_bytes).map_err(refuse)?;
            if spec.shards.is_some() && RESERVED_IN_SHARDS.split_whitespace().any(|known| known == assignment.name) {
                return Err(refuse("it cannot be set here: the operator forms the cluster".to_owned()));
            }
            if given.insert(assignment.name, assignment).is_some() {
                return Err(refuse("it is given twice, under different names".to_owned()));
            }
        }
        let defaults = defaults(spec, size, &given, credentials);
        let defaults =
            defaults.into_iter().map(|(name, value)| Assignment::new(name, value.as_bytes()).expect("it is valid"));
        let mut directives = Self { given: given.keys().copied().collect(), ..Self::default() };
        for Assignment { name, value, needs_restart } in defaults.chain(for_stores).chain(given.into_values()) {
            let kind = match needs_restart {
                _ if name.starts_with("proxy-") && spec.shards.is_some() => &mut directives.for_proxy_only,
                true if name.starts_with("restore-") => &mut directives.for_restore,
                true => &mut directives.at_start,
                false => &mut directives.live,
            };
            kind.insert(name, value);
        }
        Ok(directives)
    }

    pub fn for_proxies(&self) -> impl Iterator<Item = (&&'static str, &Vec<u8>)> {
        let is_shared =
            |name: &str| name.starts_with("tls-") || FOR_PROXIES.split_whitespace().any(|known| known == name);
        let shared = self
            .live
            .iter()
            .chain(&self.at_start)
            .filter(move |(name, _)| self.given.contains(name) && is_shared(name));
        shared.chain(&self.for_proxy_only)
    }

    /// What never changes in the life of an instance. All are spelled out, since a Sentinel's own file may be from an
    /// earlier instance of the same name.
    pub fn fixed(spec: &Spec, component: Component) -> Vec<(&'static str, String)> {
        let has_tls = spec.tls.is_some();
        let (port, on) = (component.port().to_string(), yes_or_no(has_tls));
        let (port, tls_port) = if has_tls { ("0".to_owned(), port) } else { (port, "0".to_owned()) };
        let mut fixed = vec![
            ("port", port),
            ("tls-port", tls_port),
            ("tls-replication", on.clone()),
            ("tls-auth-clients", "no".to_owned()),
            ("admin-port", ADMIN_PORT.to_string()),
            ("admin-tls", on.clone()),
            ("admin-open-metrics", "yes".to_owned()),
        ];
        if component != Component::Proxy {
            fixed.extend([("dir", DATA_FOLDER.to_owned()), ("aclfile", format!("{CONFIG_FOLDER}/users.acl"))]);
        }
        if component == Component::Member && spec.shards.is_some() {
            // A member stays in its pod's shard, even while that has no slots.
            let stays = ("cluster-allow-replica-migration", yes_or_no(false));
            fixed.extend([("cluster-enabled", yes_or_no(true)), ("tls-cluster", on), stays]);
        }
        let files = [("tls-cert-file", "tls.crt"), ("tls-key-file", "tls.key"), ("tls-ca-cert-file", "ca.crt")];
        fixed.extend(files.map(|(name, file)| (name, format!("{TLS_FOLDER}/{file}"))).into_iter().filter(|_| has_tls));
        fixed
    }
}

fn defaults(
    spec: &Spec,
    size: u32,
    given: &BTreeMap<&str, Assignment>,
    credentials: &Credentials,
) -> Vec<(&'static str, String)> {
    let (is_quorum, is_cache) = (spec.durability == Durability::Quorum, !spec.storage.enabled);
    let mut defaults = vec![
        ("appendonly", yes_or_no(!is_cache)),
        ("appendfsync", if is_quorum { "always" } else { "everysec" }.to_owned()),
        // A cache that restarts must not bring back what it held when it last synchronised.
        ("rdb-del-sync-files", yes_or_no(is_cache)),
        ("maxmemory-policy", if is_cache { "allkeys-lru" } else { "noeviction" }.to_owned()),
        ("admin-open-metrics", "yes".to_owned()),
        ("masteruser", REPLICA_USER.to_owned()),
        ("masterauth", credentials.replica.clone()),
        ("shutdown-on-sigterm", "failover".to_owned()),
    ];
    // A DNS that caches may give a new primary's old address, but clients check its certificate by name.
    let checks_names = spec.tls.is_some() && spec.proxy.is_none();
    defaults.extend(match spec.shards {
        None => vec![
            ("durability", if is_quorum { "quorum" } else { "async" }.to_owned()),
            ("durability-members", size.clamp(3, crate::resource::MOST_MEMBERS).to_string()),
            ("await-sentinel", yes_or_no(size > 1)),
            ("replica-close-on-write", "yes".to_owned()),
        ],
        Some(_) => vec![
            ("cluster-node-timeout", "5000".to_owned()),
            ("cluster-preferred-endpoint-type", if checks_names { "hostname" } else { "ip" }.to_owned()),
            ("cluster-require-full-coverage", yes_or_no(false)),
        ],
    });
    // A move from another server changes these for a time.
    defaults.push(("replica-announce-port", "0".to_owned()));
    if spec.tls.is_some() {
        defaults.push(("tls-replication", yes_or_no(true)));
    }
    // Without an AOF, a volume gets the server's usual snapshots.
    if is_cache || given.get("appendonly").is_none_or(|it| it.value == b"yes") {
        defaults.push(("save", String::new()));
    }
    // A primary that hears from neither most members nor most Sentinels may have been replaced.
    if spec.shards.is_none() && size > 1 && !is_quorum && !given.contains_key("min-replicas-to-write") {
        defaults.push(("min-replicas-to-write", (size / 2).to_string()));
        defaults.push(("min-sentinels-to-write", SENTINEL_QUORUM.to_string()));
        defaults.push(("min-replicas-max-lag", "5".to_owned()));
    }
    defaults
}

fn read(name: &str, Scalar(value): &Scalar, memory_bytes: u64) -> Result<Assignment, String> {
    let name = Assignment::own_name(name)?;
    if let Some((_, cause)) = RESERVED.iter().find(|(names, _)| names.split_whitespace().any(|known| known == name)) {
        return Err(format!("it cannot be set here: {cause}"));
    }
    let text = match value {
        Value::String(text) => text.clone(),
        Value::Bool(flag) => yes_or_no(*flag),
        Value::Number(number) => number.to_string(),
        _ => return Err("the value must be a string, a number or a boolean".to_owned()),
    };
    if text.contains(char::is_control) {
        return Err("the value has a newline or another control character".to_owned());
    } else if text.len() > MOST_VALUE_BYTES {
        return Err(format!("the value is longer than {MOST_VALUE_BYTES} bytes"));
    }
    let is_quantity = ["Ki", "Mi", "Gi"].iter().any(|unit| text.ends_with(unit));
    let hint = if is_quantity { ". Directives spell Ki, Mi and Gi as kb, mb and gb" } else { "" };
    fit(Assignment::new(name, text.as_bytes()).map_err(|cause| cause + hint)?, memory_bytes)
}

/// Some values that suit a server on its own would break what an instance promises.
fn fit(assignment: Assignment, memory_bytes: u64) -> Result<Assignment, String> {
    let text = String::from_utf8_lossy(&assignment.value);
    match (assignment.name, text.parse().unwrap_or(0)) {
        ("maxmemory", bytes) if !(1..memory_bytes).contains(&bytes) => Err(format!(
            "the data could outgrow the memory limit of {memory_bytes} bytes. Raise spec.resources, or leave this out \
             to get three quarters of the limit"
        )),
        ("maxclients", ..LEAST_CLIENTS) => {
            Err(format!("must be {LEAST_CLIENTS} or more, since replicas, Sentinels and the operator count too"))
        }
        ("shutdown-on-sigterm", _) if !text.contains("failover") => {
            Assignment::new(assignment.name, format!("{text} failover").trim_start_matches("default ").as_bytes())
        }
        _ => Ok(assignment),
    }
}

pub fn yes_or_no(flag: bool) -> String {
    if flag { "yes" } else { "no" }.to_owned()
}
