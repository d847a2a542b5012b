use crate::cluster::Live;
use crate::fixtures::changes;

/// Each line is a spec, and how its refusal begins.
fn check_refusals(live: &Live, cases: &str) {
    for (spec, beginning) in cases.trim().lines().map(|line| line.split_once(" -> ").unwrap()) {
        let message = changes(live, spec).err().unwrap_or_else(|| panic!("{spec} is accepted")).message;
        assert!(message.starts_with(beginning.trim()), "{spec} gives: {message}");
    }
}

#[test]
fn a_bad_spec_is_refused_by_its_field() {
    let live = Live::default().with_secret("app", &[("password", "secret"), ("blank", "\n")]);
    check_refusals(
        &live,
        r#"
        {replicas: 0}                                         -> spec.replicas: must be from 1 to 15
        {replicas: 2, durability: quorum}                     -> spec.replicas: durability quorum needs 3
        {durability: quorum, storage: {enabled: false}}       -> spec.storage.enabled: durability quorum needs
        {image: "keelkv:1 "}                                  -> spec.image:
        {pod: {labels: {keelkv.dev/role: primary}}}           -> spec.pod.labels.keelkv.dev/role:
        {resources: {limits: {memory: 1GB}}}                  -> spec.resources.limits.memory: "1GB" is no quantity
        {resources: {requests: {memory: 512m}}}               -> spec.resources.requests.memory: 512m is less than 32Mi
        {resources: {requests: {cpu: 2}, limits: {cpu: 1}}}   -> spec.resources.requests.cpu: is above the limit
        {sentinel: {resources: {limits: {memory: 1Mi}}}}      -> spec.sentinel.resources.limits.memory:
        {storage: {size: ten}}                                -> spec.storage.size:
        {config: {maxmemroy: 1mb}}                            -> spec.config.maxmemroy:
        {config: {"a\nb": 1}}                                 -> spec.config.a\nb:
        {config: {include: /etc/passwd}}                      -> spec.config.include:
        {config: {timeout: soon}}                             -> spec.config.timeout:
        {config: {timeout: [1]}}                              -> spec.config.timeout: the value must be
        {config: {logfile: "a\nport 1"}}                      -> spec.config.logfile: the value has a newline
        {config: {PORT: 1}}                                   -> spec.config.PORT: it cannot be set here
        {config: {slaveof: a 1}}                              -> spec.config.slaveof: it cannot be set here
        {config: {primaryauth: a}}                            -> spec.config.primaryauth: it cannot be set here
        {config: {maxmemory: 1gb}}                            -> spec.config.maxmemory: the data could outgrow
        {config: {maxmemory: 0}}                              -> spec.config.maxmemory: the data could outgrow
        {config: {maxmemory: 256Mi}}                          -> spec.config.maxmemory: argument must be a memory value. Dir
        {config: {maxclients: 5}}                             -> spec.config.maxclients: must be 64 or more
        {config: {Timeout: 1, timeout: 2}}                    -> spec.config.timeout: it is given twice
        {config: {backup-url: "s3://b"}}                      -> spec.config.backup-url: it cannot be set here
        {config: {restore-from: "s3://b"}}                    -> spec.config.restore-from: it cannot be set here
        {backup: {url: "file:///data"}}                       -> spec.backup.url: must begin with s3://
        {backup: {url: ""}}                                   -> spec.backup.url: must begin with s3://
        {backup: {url: "s3://b/a\nport 1"}}                   -> spec.backup.url:
        {backup: {url: "s3://b", endpoint: "minio:9000"}}     -> spec.backup.endpoint:
        {backup: {url: "s3://b", credentialsSecret: b}}       -> spec.backup.credentialsSecret: the Secret "b" does not
        {backup: {url: "s3://b", credentialsSecret: app}}     -> spec.backup.credentialsSecret: the Secret "app" has none
        {backup: {url: "s3://b", schedule: "* * * * * *"}}    -> spec.backup.schedule:
        {backup: {url: "s3://b", schedule: "0 0 30 2 *"}}     -> spec.backup.schedule: no date matches
        {backup: {url: "s3://b", timeZone: Mars}}             -> spec.backup.timeZone:
        {backup: {url: "s3://b", retention: {age: 99999d}}}   -> spec.backup.retention.age:
        {bootstrap: {fromBackup: {}}}                         -> spec.bootstrap.fromBackup.url: give this
        {bootstrap: {fromBackup: {url: "s3://b", pointInTime: noon}}} -> spec.bootstrap.fromBackup.pointInTime:
        {bootstrap: {fromRedis: {host: "a:6379"}}}            -> spec.bootstrap.fromRedis.host:
        {bootstrap: {fromRedis: {host: a, tls: true}}}        -> spec.bootstrap.fromRedis.tls: it needs
        {bootstrap: {fromRedis: {host: a, username: b}}}      -> spec.bootstrap.fromRedis.passwordSecret: is required
        {users: [{name: keelkv-x}]}                           -> spec.users[0].name:
        {users: [{name: default}, {name: default}]}           -> spec.users[1].name:
        {users: [{name: a}]}                                  -> spec.users[0].rules: is required
        {users: [{name: a, rules: +get}]}                     -> spec.users[0].passwordSecret: is required
        {users: [{name: default, rules: "+get NOPASS"}]}      -> spec.users[0].rules: cannot have passwords
        {users: [{name: default, rules: "+nothing"}]}         -> spec.users[0].rules:
        {users: [{name: default, passwordSecret: {name: b}}]} -> spec.users[0].passwordSecret: the Secret "b" does not
        {users: [{name: default, passwordSecret: {name: app, key: k}}]}     -> spec.users[0].passwordSecret:
        {users: [{name: default, passwordSecret: {name: app, key: blank}}]} -> spec.users[0].passwordSecret:
        {proxy: {}}                                           -> spec.proxy: it needs spec.shards
        {shards: 2}                                           -> spec.shards: must be from 3 to 500
        {shards: 334}                                         -> spec.shards: with spec.replicas, that is more than 1000
        {shards: 3, durability: quorum}                       -> spec.durability: quorum needs Sentinels
        {shards: 3, bootstrap: {fromRedis: {host: a}}}        -> spec.bootstrap.fromRedis: shards cannot follow
        {shards: 3, backup: {url: "s3://b", retention: {count: 1}}} -> spec.backup.retention.count: must be 2
        {shards: 3, config: {cluster-announce-ip: 10.0.0.1}}  -> spec.config.cluster-announce-ip: it cannot be set here
        {shards: 3, proxy: {resources: {limits: {cpu: x}}}}   -> spec.proxy.resources.limits.cpu:
        {tls: {secretName: app}}                              -> spec.tls.secretName: the Secret "app" has no tls.crt
        "#,
    );
}

#[test]
fn what_cannot_change_is_refused() {
    check_refusals(
        &Live::default().with("{storage: {size: 2Gi}}"),
        "
        {tls: {}}                    -> spec.tls: cannot be added or removed
        {shards: 3}                  -> spec.shards: cannot be added or removed
        {storage: {enabled: false}}  -> spec.storage.enabled: cannot change
        {storage: {className: fast}} -> spec.storage.className: cannot change
        {storage: {size: 1Gi}}       -> spec.storage.size: volumes cannot shrink below 2Gi
        ",
    );
    check_refusals(
        &Live::default().with("{shards: 3}"),
        "
        {}                                     -> spec.shards: cannot be added or removed
        {shards: 4, tls: {}}                   -> spec.tls: cannot be added or removed
        {shards: 4, storage: {enabled: false}} -> spec.storage.enabled: cannot change
        ",
    );
    check_refusals(
        &Live::default().with("{tls: {}}"),
        "
        {}                         -> spec.tls: cannot be added or removed
        {tls: {secretName: other}} -> spec.tls.secretName: cannot change
        ",
    );
}

#[test]
fn a_password_secret_of_the_users_own_must_have_a_password() {
    let live = Live::default().with_secret("cache-auth", &[("passwrod", "secret")]);
    check_refusals(&live, r#"{} -> The Secret "cache-auth" has no key "password""#);
}

#[test]
fn a_name_that_someone_else_has_is_refused() {
    let live = Live::default().with_secret("cache-config", &[]);
    check_refusals(&live, "{} -> metadata.name: the Secret cache-config exists");
}
