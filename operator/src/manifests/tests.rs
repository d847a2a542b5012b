use std::fs;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use keelkv_config::Config;
use kube::ResourceExt;
use serde_json::{Value, json};

use crate::cluster::{Kind, Kinds, Live};
use crate::fixtures::changes;
use crate::plan::DATA_FOLDER;

fn changed_names(live: &Live, spec: &str) -> String {
    let names = changes(live, spec).unwrap().into_iter().map(|it| format!("{:?}/{}", it.kind, it.name));
    names.collect::<Vec<_>>().join(" ")
}

/// As the server would read it.
fn member_config(spec: &str) -> Config {
    let file = tempfile::NamedTempFile::new().unwrap();
    let text = Live::default().with(spec).secret_text("cache-config", "member.conf");
    fs::write(&file, text.replace(DATA_FOLDER, "/")).unwrap();
    Config::load([format!("--include={}", file.path().display()).into()]).unwrap()
}

fn check_directives(spec: &str, expected: &[(&str, &str)]) {
    let config = member_config(spec);
    for (name, value) in expected {
        let found = config.entries().find(|entry| entry.name == *name).unwrap();
        assert_eq!(String::from_utf8_lossy(&found.value), *value, "{name} of {spec}");
    }
}

fn pod_spec(spec: &str, set: &str) -> Value {
    Live::default().with(spec).get(Kind::StatefulSet, set).unwrap().data["spec"]["template"]["spec"].clone()
}

#[test]
fn one_member_needs_no_sentinel() {
    let live = Live { kinds: Kinds { has_pod_monitors: true, ..Kinds::default() }, ..Live::default() };
    assert_eq!(
        changed_names(&live, "{replicas: 1}"),
        "Secret/cache-auth Secret/cache-internal Secret/cache-config Service/cache Service/cache-replicas \
         Service/cache-pods StatefulSet/cache Budget/cache PodMonitor/cache"
    );
}

#[test]
fn only_what_a_running_server_cannot_take_changes_its_pod() {
    let live = Live::default().with_secret("app", &[("password", "secret")]).with("{}");
    for (spec, expected) in [
        ("{}", ""),
        ("{storage: {size: 100Gi, retain: false}}", ""),
        ("{replicas: 2}", ""),
        ("{config: {maxmemory: 100mb, appendfsync: 'no'}}", "Secret/cache-config"),
        ("{users: [{name: app, rules: +get, passwordSecret: {name: app}}]}", "Secret/cache-config"),
        ("{durability: quorum, sentinel: {downAfterMilliseconds: 900}}", "Secret/cache-config"),
        ("{service: {type: NodePort}}", "Service/cache Service/cache-replicas"),
        ("{config: {databases: 4}}", "StatefulSet/cache"),
        ("{resources: {limits: {memory: 1Gi}}}", "StatefulSet/cache"),
        ("{image: 'keelkv:2'}", "StatefulSet/cache StatefulSet/cache-sentinel"),
    ] {
        assert_eq!(changed_names(&live, spec), expected, "{spec}");
    }
}

#[test]
fn each_shard_has_its_own_pods_and_resharding_restarts_none() {
    assert_eq!(
        changed_names(&Live::default(), "{shards: 3, proxy: {}}"),
        "Secret/cache-auth Secret/cache-internal Secret/cache-config Service/cache Service/cache-replicas \
         Service/cache-pods StatefulSet/cache-shard0 StatefulSet/cache-shard1 StatefulSet/cache-shard2 \
         Deployment/cache-proxy Budget/cache-shard0 Budget/cache-shard1 Budget/cache-shard2 Budget/cache-proxy"
    );
    let live = Live::default().with("{shards: 3, proxy: {}}");
    for (spec, expected) in [
        ("{shards: 3, proxy: {}}", ""),
        ("{shards: 4, proxy: {}}", "Secret/cache-config StatefulSet/cache-shard3 Budget/cache-shard3"),
        ("{shards: 3}", "Service/cache"),
        ("{shards: 3, proxy: {}, config: {proxy-timeout: 500}}", "Secret/cache-config Deployment/cache-proxy"),
        ("{shards: 3, proxy: {}, config: {maxmemory: 100mb}}", "Secret/cache-config"),
        ("{shards: 3, proxy: {}, config: {tls-auth-clients: true}}", "Secret/cache-config Deployment/cache-proxy"),
    ] {
        assert_eq!(changed_names(&live, spec), expected, "{spec}");
    }
}

#[test]
fn the_service_leads_to_new_proxies_only_once_one_is_available() {
    let mut live = Live::default().with("{shards: 3}");
    assert_eq!(changed_names(&live, "{shards: 3, proxy: {}}"), "Deployment/cache-proxy Budget/cache-proxy");
    live = live.with("{shards: 3, proxy: {}}");
    live.objects.get_mut(&(Kind::Deployment, "cache-proxy".into())).unwrap().data["status"] =
        json!({"availableReplicas": 1});
    assert_eq!(changed_names(&live, "{shards: 3, proxy: {}}"), "Service/cache");
}

#[test]
fn a_shards_members_keep_apart_from_each_other_and_only_they_reach_the_bus() {
    let rules = &pod_spec("{shards: 3}", "cache-shard1")["affinity"]["podAntiAffinity"];
    let siblings = &rules["preferredDuringSchedulingIgnoredDuringExecution"][0]["podAffinityTerm"]["labelSelector"];
    assert_eq!(siblings["matchLabels"]["keelkv.dev/shard"], "1");
    let live = Live::default().with("{shards: 3, networkPolicy: {}}");
    let spec = &live.get(Kind::NetworkPolicy, "cache").unwrap().data["spec"];
    let open: Vec<_> =
        spec["ingress"].as_array().unwrap().iter().filter(|it| it.to_string().contains("16379")).collect();
    assert_eq!((open.len(), &open[0]["from"]), (1, &json!([{"podSelector": spec["podSelector"]}])));
}

/// An upgrade of the operator would otherwise restart every instance.
#[test]
fn the_pods_of_an_instance_without_shards_stay_as_they_were() {
    let live = Live::default().with("{tls: {}, networkPolicy: {}}");
    let digest = |(kind, name)| live.get(kind, name).unwrap().annotations()["keelkv.dev/digest"].clone();
    let digests = [(Kind::StatefulSet, "cache"), (Kind::StatefulSet, "cache-sentinel")].map(digest);
    assert_eq!(digests, ["e33e200ae1110c132704bd1afdf3242c", "43d8d97a240a4f5529711ae153a69263"]);
}

#[test]
fn defaults_follow_from_the_spec_and_config_overrides_them() {
    check_directives("{}", &[("appendonly", "yes"), ("appendfsync", "everysec"), ("await-sentinel", "yes")]);
    check_directives("{replicas: 1}", &[("await-sentinel", "no"), ("min-replicas-to-write", "0")]);
    check_directives("{replicas: 5}", &[("min-replicas-to-write", "2"), ("min-sentinels-to-write", "2")]);
    check_directives("{config: {min-replicas-to-write: 2}}", &[("min-sentinels-to-write", "0")]);
    check_directives("{storage: {enabled: false}}", &[("appendonly", "no"), ("maxmemory-policy", "allkeys-lru")]);
    check_directives("{durability: quorum}", &[("durability", "quorum"), ("appendfsync", "always")]);
    check_directives("{durability: quorum, config: {appendfsync: everysec}}", &[("appendfsync", "everysec")]);
}

#[test]
fn config_takes_away_neither_persistence_nor_the_handover_by_accident() {
    check_directives("{}", &[("save", "")]);
    check_directives("{config: {appendonly: false}}", &[("save", "3600 1 300 100 60 10000")]);
    check_directives("{config: {shutdown-on-sigterm: default}}", &[("shutdown-on-sigterm", "failover")]);
    check_directives("{config: {shutdown-on-sigterm: save}}", &[("shutdown-on-sigterm", "save failover")]);
}

#[test]
fn a_password_secret_of_the_users_own_gets_only_a_url_and_a_controllers_gets_nothing() {
    let mut live = Live::default().with_secret("cache-auth", &[("password", "secret")]);
    let keys = |live: &Live| {
        let found = changes(live, "{}").unwrap().into_iter().find(|it| it.name == "cache-auth")?;
        Some(found.body["data"].as_object()?.keys().cloned().collect::<Vec<_>>())
    };
    assert_eq!(keys(&live).unwrap(), ["url"]);
    let owners = Some(vec![OwnerReference { controller: Some(true), ..OwnerReference::default() }]);
    live.objects.values_mut().for_each(|secret| secret.metadata.owner_references = owners.clone());
    assert_eq!(keys(&live), None);
}

#[test]
fn every_kind_of_value_reaches_the_server_as_it_was_written() {
    let spec = r#"{config: {
        save: 60 100 300 1, activerehashing: false, hz: 20, notify-keyspace-events: KEA, maxmemory-clients: 5%,
        client-output-buffer-limit: pubsub 1mb 1kb 5, latency-tracking-info-percentiles: 50 99,
        proc-title-template: "a \"b\" # c\\"}}"#;
    check_directives(
        spec,
        &[
            ("save", "60 100 300 1"),
            ("activerehashing", "no"),
            ("hz", "20"),
            ("maxmemory-clients", "5%"),
            ("latency-tracking-info-percentiles", "50 99"),
            ("proc-title-template", r#"a "b" # c\"#),
        ],
    );
    let arguments = &pod_spec("{config: {logfile: '$(HOME) --port 1'}}", "cache")["containers"][0]["args"];
    assert_eq!(arguments[2], "--logfile=$$(HOME) --port 1");
}

#[test]
fn a_password_is_read_as_people_save_it_and_escaped_in_the_url() {
    for saved in ["p@ss w/rd", "p@ss w/rd\n", "\u{feff}p@ss w/rd\r\n"] {
        let live = Live::default().with_secret("cache-auth", &[("password", saved)]).with("{tls: {}}");
        assert_eq!(live.secret_text("cache-auth", "password"), saved);
        let url = live.secret_text("cache-auth", "url");
        assert_eq!(url, "rediss://default:p%40ss%20w%2Frd@cache.shop.svc.cluster.local:6379");
        assert!(live.get(Kind::Secret, "cache-auth").unwrap().metadata.owner_references.is_none());
    }
}

#[test]
fn pods_meet_the_restricted_standard_and_have_a_memory_limit() {
    for (set, memory) in [("cache", "512Mi"), ("cache-sentinel", "64Mi")] {
        let pod = pod_spec("{pod: {securityContext: {}}}", set);
        assert_eq!(pod["securityContext"], json!({"runAsNonRoot": true, "seccompProfile": {"type": "RuntimeDefault"}}));
        let container = &pod["containers"][0];
        assert_eq!(container["securityContext"]["allowPrivilegeEscalation"], false);
        assert_eq!(container["securityContext"]["capabilities"], json!({"drop": ["ALL"]}));
        assert_eq!(container["resources"]["limits"], json!({"memory": memory}));
    }
}
