//! The directives that the server acts on.
//!
//! A row is `field: Type = "name", syntax, "default", modifiers;` under one line of help. To make a directive active,
//! move its row here from `inactive`, and put the help and `field: Type =` before it.

use std::collections::BTreeMap;

use jiff::Timestamp;
use keelkv_commands::{EndpointKind, Events};
use keelkv_encodings::MOST_STRING_BYTES;
use keelkv_keyspace::EvictionPolicy;
use keelkv_persistence::rdb::Dialect;
use keelkv_topology::quorum::{LEAST_VOTERS, MOST_VOTERS};

use super::Ledger;
use super::access::Password;
use super::backups::{Credentials, ENDPOINT, Moment, NAME, RestoredDeadlines, SERIES_NAME, STORE_URL, names_folder};
use super::cluster::{ANNOUNCED_IP, CLUSTER_FILE, HOSTNAME, NODE_NAME};
use super::directive::{Directive, Field};
use super::proxy::Seeds;
use super::structured::{
    Addresses, ClientMemoryLimit, Directory, EventClasses, FILE_NAME, HostNames, LimitsByClass, MemoryOrPercent,
    OutputBufferLimits, Percentiles, Primary, SAVE_RULES, SOURCE_ADDRESS, ShutdownOptions, TLS_CIPHERS,
    TLS_CIPHERSUITES, TLS_PROTOCOLS,
};
use super::syntax::{
    Bytes, Clamped, FileMode, Flag, GB, INT_MAX, Integer, LONG_MAX, MB, Memory, Probability, Syntax, Text, Variant,
};

macro_rules! active {
    ($(
        #[doc = $help:literal]
        $field:ident: $type:ty = $name:literal, $syntax:expr, $default:literal $(, $modifier:ident $(($with:expr))?)*;
    )*) => {
        /// Every setting. It is not `Debug`, because it holds passwords.
        #[derive(Clone, PartialEq)]
        pub struct Config {
            $(#[doc = $help] pub $field: $type,)*
            pub(super) ledger: Ledger,
        }

        impl Default for Config {
            fn default() -> Self {
                Self { $($field: $syntax.parse_trusted($default.as_bytes()),)* ledger: Ledger::default() }
            }
        }

        pub(super) fn directives() -> Vec<Directive> {
            vec![$({
                let field =
                    Field { syntax: $syntax, get: |config| &config.$field, get_mut: |config| &mut config.$field };
                Directive::active($name, field, $default, $help)$(.$modifier($($with)?))*
            }),*]
        }
    };
}

active! {
    /// The addresses to listen on. One that starts with `-` is skipped if the machine does not have it.
    bind: Vec<String> = "bind", Addresses, "* -::*";
    /// The IP address that connections to other servers come from. Empty leaves it to the system.
    bind_source_addr: String = "bind-source-addr", SOURCE_ADDRESS, "";
    /// The TCP port. 0 turns TCP off.
    port: u16 = "port", Integer(0..=u16::MAX), "6379";
    /// How many connections the kernel may hold until they are accepted.
    tcp_backlog: u32 = "tcp-backlog", Integer(0..=INT_MAX), "511", immutable;
    /// The path of a Unix socket to listen on.
    unixsocket: String = "unixsocket", Text, "", immutable;
    /// The Unix socket's permissions. 0 leaves them to the umask.
    unixsocketperm: u32 = "unixsocketperm", FileMode, "0", immutable;
    /// Seconds of silence after which a client is disconnected. 0 is never.
    timeout: u32 = "timeout", Integer(0..=INT_MAX), "0";
    /// Seconds of silence after which TCP probes the peer. 0 is never.
    tcp_keepalive: u32 = "tcp-keepalive", Integer(0..=INT_MAX), "300";

    /// The port for [TLS](tls.md), on the addresses of `bind`. 0 turns TLS off.
    tls_port: u16 = "tls-port", Integer(0..=u16::MAX), "0";
    /// The server's certificate and then any intermediate ones, in PEM.
    tls_cert_file: String = "tls-cert-file", Text, "";
    /// The certificate's private key, in PEM and not encrypted.
    tls_key_file: String = "tls-key-file", Text, "";
    /// Whether a client must show a certificate. With `optional`, one that it does show must be valid.
    tls_auth_clients: ClientCertificates = "tls-auth-clients", Variant(&ClientCertificates::NAMES), "yes";
    /// The authorities that sign clients' certificates, in PEM.
    tls_ca_cert_file: String = "tls-ca-cert-file", Text, "";
    /// A folder of more such files, under any names.
    tls_ca_cert_dir: String = "tls-ca-cert-dir", Text, "";
    /// Encrypt connections to a primary, and a Sentinel's to every server.
    tls_replication: bool = "tls-replication", Flag, "no";
    /// Encrypt a cluster's bus, on which every node must then show a certificate, and moves of keys.
    tls_cluster: bool = "tls-cluster", Flag, "no", immutable;
    /// The certificate to show on those, if not `tls-cert-file`.
    tls_client_cert_file: String = "tls-client-cert-file", Text, "";
    /// Its private key.
    tls_client_key_file: String = "tls-client-key-file", Text, "";
    /// Seconds between checks for changed certificates and keys. 0 is never.
    tls_auto_reload_interval: u64 = "tls-auto-reload-interval", Integer(0..=LONG_MAX), "5";
    /// The versions of TLS to allow. Empty is both.
    tls_protocols: String = "tls-protocols", TLS_PROTOCOLS, "";
    /// The cipher suites to allow in TLS 1.2. Empty is all.
    tls_ciphers: String = "tls-ciphers", TLS_CIPHERS, "";
    /// The cipher suites to allow in TLS 1.3. Empty is all.
    tls_ciphersuites: String = "tls-ciphersuites", TLS_CIPHERSUITES, "";
    /// Choose a suite by the server's order, and not the client's.
    tls_prefer_server_ciphers: bool = "tls-prefer-server-ciphers", Flag, "no";
    /// Seconds after which an unfinished handshake is disconnected.
    tls_handshake_timeout: u64 = "tls-handshake-timeout", Integer(1..=3600), "10";

    /// The port for the [admin API](admin-api.md) and its console, on the addresses of `bind`. 0 turns them off.
    admin_port: u16 = "admin-port", Integer(0..=u16::MAX), "0";
    /// Serve the admin API over TLS, with the certificate and the other settings of `tls-*`.
    admin_tls: bool = "admin-tls", Flag, "no";
    /// Give `/metrics` to anyone, with no password or certificate.
    admin_open_metrics: bool = "admin-open-metrics", Flag, "no";
    /// Public names by which the admin API may be reached with no password.
    admin_hosts: Vec<String> = "admin-hosts", HostNames, "";

    /// While there is no password, serve only clients on the loopback interface or the Unix socket.
    protected_mode: bool = "protected-mode", Flag, "yes";
    /// The default user's password. Empty is none.
    requirepass: Vec<u8> = "requirepass", Password, "", secret;
    /// A file of users, in place of `user` lines. `ACL LOAD` reads it again, and `ACL SAVE` writes it.
    aclfile: String = "aclfile", Text, "", immutable;
    /// Whether new users and selectors start with every channel, or none.
    acl_pubsub_default: bool = "acl-pubsub-default", Variant(&[("allchannels", true), ("resetchannels", false)]),
        "resetchannels";
    /// How many entries `ACL LOG` keeps.
    acllog_max_len: u64 = "acllog-max-len", Integer(0..=LONG_MAX), "128";
    /// Who may use `DEBUG`.
    enable_debug_command: Permission = "enable-debug-command", Variant(&Permission::NAMES), "no", immutable;
    /// Who may change protected directives with `CONFIG SET`.
    enable_protected_configs: Permission = "enable-protected-configs", Variant(&Permission::NAMES), "no", immutable;

    /// Detach from the terminal and run in the background.
    daemonize: bool = "daemonize", Flag, "no", immutable;
    /// The service manager to tell when the server is ready.
    supervised: Supervised = "supervised", Variant(&Supervised::NAMES), "no", immutable;
    /// A file that holds the process ID while the server runs.
    pidfile: String = "pidfile", Text, "", immutable;
    /// The least important messages that are logged.
    loglevel: LogLevel = "loglevel", Variant(&LogLevel::NAMES), "notice";
    /// The form of each line of the log.
    log_format: LogFormat = "log-format", Variant(&LogFormat::NAMES), "legacy";
    /// The form of each line's time.
    log_timestamp_format: TimestampFormat = "log-timestamp-format", Variant(&TimestampFormat::NAMES), "legacy";
    /// The file to log to. Empty is standard output.
    logfile: String = "logfile", Text, "", immutable;
    /// The working directory, from which relative paths start.
    dir: String = "dir", Directory, ".", protected;
    /// How many databases `SELECT` can choose from.
    databases: u32 = "databases", Integer(1..=1 << 20), "16", immutable;
    /// How many times a second background work runs, such as expiry and time-outs.
    hz: u32 = "hz", Clamped(1..=500), "10";

    /// The primary to [copy](replication.md). `REPLICAOF` changes it.
    replicaof: Option<(String, u16)> = "replicaof", Primary, "", alias("slaveof"), immutable;
    /// The password to give the primary.
    masterauth: Vec<u8> = "masterauth", Bytes, "", alias("primaryauth"), secret;
    /// The user to be there, if not the default one.
    masteruser: String = "masteruser", Text, "", alias("primaryuser"), secret;
    /// Whether a write is acknowledged at once, or [when most voters hold it](durability.md). Replicas follow their primary.
    durability: Durability = "durability", Variant(&[("async", Durability::Async), ("quorum", Durability::Quorum)]), "async";
    /// How many voters the primary enrols, itself among them.
    durability_members: u32 = "durability-members", Integer(LEAST_VOTERS as u32..=MOST_VOTERS as u32), "3";
    /// Milliseconds that a reply waits for its commit before its connection is closed, and that a voter may be silent.
    durability_timeout: u32 = "durability-timeout", Integer(200..=3_600_000), "2000";
    /// Refuse writes with fewer good replicas than this. 0 is off.
    min_replicas_to_write: u32 = "min-replicas-to-write", Integer(0..=INT_MAX), "0", alias("min-slaves-to-write");
    /// Seconds of silence after which a replica is not a good one.
    min_replicas_max_lag: u32 = "min-replicas-max-lag", Integer(0..=INT_MAX), "10", alias("min-slaves-max-lag");
    /// Take writes despite too few replicas while this many [Sentinels are in touch](sentinel.md#members-that-sentinel-manages). 0 is off.
    min_sentinels_to_write: u32 = "min-sentinels-to-write", Integer(0..=INT_MAX), "0";
    /// After a start, serve no data until [Sentinel has given this server its role](sentinel.md#members-that-sentinel-manages).
    await_sentinel: bool = "await-sentinel", Flag, "no";
    /// Close a connection that has been answered with `-READONLY`, so that its client looks for the primary again.
    replica_close_on_write: bool = "replica-close-on-write", Flag, "no";
    /// Keep a replica's data when its primary comes back with none, until `REPLICAOF` says otherwise.
    replica_refuse_empty_primary: bool = "replica-refuse-empty-primary", Flag, "yes";
    /// Refuse clients' writes on a replica.
    replica_read_only: bool = "replica-read-only", Flag, "yes", alias("slave-read-only");
    /// Answer reads while the link to the primary is down.
    replica_serve_stale_data: bool = "replica-serve-stale-data", Flag, "yes", alias("slave-serve-stale-data");
    /// Leave eviction to the primary.
    replica_ignore_maxmemory: bool = "replica-ignore-maxmemory", Flag, "yes", alias("slave-ignore-maxmemory");
    /// Leave expiry and eviction to [a tool that copies data in](compatibility.md#import-mode).
    import_mode: bool = "import-mode", Flag, "no";
    /// Free the old data on another thread, after a full synchronisation.
    replica_lazy_flush: bool = "replica-lazy-flush", Flag, "yes", alias("slave-lazy-flush");
    /// Sentinel promotes the lowest first. One with 0 is never promoted, nor enrolled as a voter.
    replica_priority: u32 = "replica-priority", Integer(0..=INT_MAX), "100", alias("slave-priority");
    /// Whether Sentinel tells clients of this replica.
    replica_announced: bool = "replica-announced", Flag, "yes";
    /// Where this server runs, which `HELLO` and `INFO` tell clients that prefer to read nearby.
    availability_zone: String = "availability-zone", Text, "";
    /// The name or address that others are to know this replica by.
    replica_announce_ip: String = "replica-announce-ip", Text, "", alias("slave-announce-ip");
    /// The port that goes with it. 0 is its own.
    replica_announce_port: u16 = "replica-announce-port", Integer(0..=u16::MAX), "0", alias("slave-announce-port");
    /// How much of the stream is kept for a replica that comes back.
    repl_backlog_size: u64 = "repl-backlog-size", Memory(1..=LONG_MAX), "10mb";
    /// Seconds with no replica after which a primary frees that. 0 is never.
    repl_backlog_ttl: u64 = "repl-backlog-ttl", Integer(0..=LONG_MAX), "3600";
    /// The most of the stream, or of a snapshot, to keep in a file for slow replicas. 0 is half of what is free in `dir`.
    repl_spool_limit: u64 = "repl-spool-limit", Memory(0..=LONG_MAX), "0";
    /// Send a snapshot as it is made, and not once it is whole.
    repl_diskless_sync: bool = "repl-diskless-sync", Flag, "yes";
    /// Seconds to wait for more replicas to share it.
    repl_diskless_sync_delay: u32 = "repl-diskless-sync-delay", Integer(0..=INT_MAX), "0";
    /// With so many waiting, it begins at once. 0 is off.
    repl_diskless_sync_max_replicas: u32 = "repl-diskless-sync-max-replicas", Integer(0..=INT_MAX), "0";
    /// Whether a replica [stores a snapshot before it loads it](replication.md#a-full-synchronisation).
    repl_diskless_load: SnapshotLoading = "repl-diskless-load", Variant(&SnapshotLoading::NAMES), "disabled";
    /// Do not keep that file, unless the RDB file or the AOF is in use.
    rdb_del_sync_files: bool = "rdb-del-sync-files", Flag, "no";
    /// Let the kernel gather the stream into larger packets, which delays it.
    repl_disable_tcp_nodelay: bool = "repl-disable-tcp-nodelay", Flag, "no";
    /// Seconds between a primary's pings.
    repl_ping_replica_period: u32 = "repl-ping-replica-period", Integer(1..=INT_MAX), "10", alias("repl-ping-slave-period");
    /// Seconds of silence after which either end drops the link.
    repl_timeout: u32 = "repl-timeout", Integer(1..=INT_MAX), "60";
    /// Seconds that a shutdown waits for replicas to catch up.
    shutdown_timeout: u32 = "shutdown-timeout", Integer(0..=INT_MAX), "10";

    /// Be a node of a [cluster](cluster.md).
    cluster_enabled: bool = "cluster-enabled", Flag, "no", immutable;
    /// The file, from `dir`, in which the node keeps its id and what it knows of the others.
    cluster_config_file: String = "cluster-config-file", CLUSTER_FILE, "nodes.conf", immutable;
    /// Whether a node that cannot write that file exits, or goes on and does not vote.
    exits_without_cluster_file: bool = "cluster-config-save-behavior", Variant(&[("sync", true), ("best-effort", false)]), "sync";
    /// In cluster mode, in place of `databases`.
    cluster_databases: u32 = "cluster-databases", Integer(1..=1 << 10), "1", immutable;
    /// The port for the bus, on the addresses of `bind`. 0 is 10,000 above the one that the node started with.
    cluster_port: u16 = "cluster-port", Integer(0..=u16::MAX), "0", immutable;
    /// Milliseconds of silence after which a node is suspected.
    cluster_node_timeout: u32 = "cluster-node-timeout", Integer(0..=INT_MAX), "15000";
    /// For tests: milliseconds after which a node is pinged again. 0 is half of the time-out.
    cluster_ping_interval: u32 = "cluster-ping-interval", Integer(0..=INT_MAX), "0", hidden;
    /// Milliseconds that `CLUSTER FAILOVER` may take. The primary holds writes for twice that.
    cluster_manual_failover_timeout: u32 = "cluster-manual-failover-timeout", Integer(1..=INT_MAX), "5000";
    /// Seconds for which gossip cannot bring back a node that has been forgotten.
    cluster_blacklist_ttl: u32 = "cluster-blacklist-ttl", Integer(0..=u32::MAX), "60";
    /// Serve no keys while any slot has no live owner.
    cluster_require_full_coverage: bool = "cluster-require-full-coverage", Flag, "yes";
    /// Answer reads of this shard's keys while the cluster is down.
    cluster_allow_reads_when_down: bool = "cluster-allow-reads-when-down", Flag, "no";
    /// Serve this shard's channels while the cluster is down.
    cluster_allow_pubsubshard_when_down: bool = "cluster-allow-pubsubshard-when-down", Flag, "yes";
    /// Never take a primary's place unless `CLUSTER FAILOVER` says so.
    cluster_replica_no_failover: bool = "cluster-replica-no-failover", Flag, "no", alias("cluster-slave-no-failover");
    /// A replica that had been cut off for this many node time-outs does not stand for election. With 0, any does, even an empty one.
    cluster_replica_validity_factor: u32 = "cluster-replica-validity-factor", Integer(0..=INT_MAX), "10",
        alias("cluster-slave-validity-factor");
    /// Let a spare replica go to a primary that has none, and a shard that has lost its last slot join the one that took it.
    cluster_allow_replica_migration: bool = "cluster-allow-replica-migration", Flag, "yes";
    /// How many replicas a primary keeps before one is spare.
    cluster_migration_barrier: u32 = "cluster-migration-barrier", Integer(0..=INT_MAX), "1";
    /// The address that others are to know this node by, if not the one that its connections come from.
    cluster_announce_ip: String = "cluster-announce-ip", ANNOUNCED_IP, "";
    /// Its name, for clients, and for [other nodes to find it by](cluster.md#names) when its address changes.
    cluster_announce_hostname: String = "cluster-announce-hostname", HOSTNAME, "";
    /// What other nodes' logs call it.
    cluster_announce_human_nodename: String = "cluster-announce-human-nodename", NODE_NAME, "";
    /// In place of `port`, for others. 0 is its own.
    cluster_announce_port: u16 = "cluster-announce-port", Integer(0..=u16::MAX), "0";
    /// In place of `tls-port`, for others. 0 is its own.
    cluster_announce_tls_port: u16 = "cluster-announce-tls-port", Integer(0..=u16::MAX), "0";
    /// In place of the bus's port, for others. 0 is its own.
    cluster_announce_bus_port: u16 = "cluster-announce-bus-port", Integer(0..=u16::MAX), "0";
    /// What redirects and `CLUSTER SLOTS` name a node by.
    cluster_preferred_endpoint_type: EndpointKind = "cluster-preferred-endpoint-type", Variant(&EndpointKind::NAMES), "ip";
    /// The unsent bytes at which a link of the bus is closed. 0 is an eighth of `maxmemory` and at least 32 MB, or 1 GB with none.
    cluster_link_sendbuf_limit: u64 = "cluster-link-sendbuf-limit", Memory(0..=u64::MAX), "0";
    /// How far behind a [move's](cluster.md#moving-slots) target may be when the source begins to hold requests.
    cluster_slot_migration_handoff_max_lag_bytes: u64 = "cluster-slot-migration-handoff-max-lag-bytes", Memory(0..=LONG_MAX), "1mb";
    /// Milliseconds for which it may hold them.
    cluster_slot_migration_write_pause_timeout: u32 = "cluster-slot-migration-write-pause-timeout", Integer(1..=INT_MAX), "10000";
    /// How many moves that have ended `CLUSTER GETSLOTMIGRATIONS` keeps.
    cluster_slot_migration_log_max_len: u32 = "cluster-slot-migration-log-max-len", Integer(0..=INT_MAX), "1000";

    /// Pairs of seconds and changes: save when that long has passed with that many. With any, a shutdown saves too.
    save: String = "save", SAVE_RULES, "3600 1 300 100 60 10000", cumulative;
    /// The RDB file's name, in `dir`.
    dbfilename: String = "dbfilename", FILE_NAME, "dump.rdb", protected;
    /// Refuse writes after a save has failed, until one succeeds. It applies only with `save` rules.
    stop_writes_on_bgsave_error: bool = "stop-writes-on-bgsave-error", Flag, "yes";
    /// Compress strings in RDB files.
    rdbcompression: bool = "rdbcompression", Flag, "yes";
    /// End RDB files with a checksum. One that a file has is always checked.
    rdbchecksum: bool = "rdbchecksum", Flag, "yes", immutable;
    /// Whose format RDB files and `DUMP` use for data that has hash field deadlines: Redis 7.4's or Valkey 9's.
    rdb_field_deadlines_format: Dialect = "rdb-field-deadlines-format", Variant(&Dialect::NAMES), "redis";
    /// Sync the RDB file every 32 MB as it is written, and not only at its end.
    rdb_save_incremental_fsync: bool = "rdb-save-incremental-fsync", Flag, "yes";
    /// For tests: microseconds that a background snapshot waits before each key.
    rdb_key_save_delay: u32 = "rdb-key-save-delay", Integer(0..=INT_MAX), "0", hidden;
    /// For tests: microseconds that loading waits for each key of a snapshot.
    key_load_delay: u32 = "key-load-delay", Integer(0..=INT_MAX), "0", hidden;
    /// How SIGTERM shuts the server down.
    shutdown_on_sigterm: String = "shutdown-on-sigterm", ShutdownOptions, "default";
    /// How SIGINT shuts the server down.
    shutdown_on_sigint: String = "shutdown-on-sigint", ShutdownOptions, "default";

    /// Log every write to the append-only file (AOF), and load that at start-up.
    appendonly: bool = "appendonly", Flag, "no";
    /// When the AOF is synced: once a second, before every reply, or when the kernel chooses.
    appendfsync: SyncPolicy = "appendfsync", Variant(&SyncPolicy::NAMES), "everysec";
    /// Act as with `appendfsync no` while a snapshot is being written.
    no_appendfsync_on_rewrite: bool = "no-appendfsync-on-rewrite", Flag, "no";
    /// The AOF's folder, in `dir`.
    appenddirname: String = "appenddirname", FILE_NAME, "appendonlydir", immutable;
    /// What the names of the AOF's files start with.
    appendfilename: String = "appendfilename", FILE_NAME, "appendonly.aof", immutable;
    /// Rewrite the AOF once it has grown by this much since the last rewrite. 0 is never.
    auto_aof_rewrite_percentage: u32 = "auto-aof-rewrite-percentage", Integer(0..=INT_MAX), "100";
    /// The size below which the AOF is not rewritten unasked.
    auto_aof_rewrite_min_size: u64 = "auto-aof-rewrite-min-size", Memory(0..=LONG_MAX), "64mb";
    /// Write the AOF's base as RDB, and not as commands.
    aof_use_rdb_preamble: bool = "aof-use-rdb-preamble", Flag, "yes";
    /// Note the time in the AOF, once for each second that has writes.
    aof_timestamp_enabled: bool = "aof-timestamp-enabled", Flag, "no";
    /// At start-up, drop an unfinished command or transaction from the AOF's end. With `no`, refuse to start.
    aof_load_truncated: bool = "aof-load-truncated", Flag, "yes";
    /// At start-up, skip a logged command that fails, with a warning. With `no`, refuse to start.
    aof_skip_failed_commands: bool = "aof-skip-failed-commands", Flag, "no";
    /// Sync the AOF's new base every 32 MB as it is written, and not only at its end.
    aof_rewrite_incremental_fsync: bool = "aof-rewrite-incremental-fsync", Flag, "yes";
    /// Keep the files that a rewrite replaces.
    aof_disable_auto_gc: bool = "aof-disable-auto-gc", Flag, "no", hidden;
    /// Where [backups](backups.md) go. Setting a `file://` URL is protected.
    backup_url: String = "backup-url", STORE_URL, "", protected_if(names_folder);
    /// The store's address, if it is not the cloud's own.
    backup_endpoint: String = "backup-endpoint", ENDPOINT, "";
    /// [Keys for the store](backups.md#stores), in place of the environment's. `CONFIG GET` gives only a digest.
    backup_credentials: BTreeMap<String, String> = "backup-credentials", Credentials, "", sealed;
    /// This instance's [folder](backups.md#series) under `backup-url`. By default one is drawn, kept in `dir`, and told to replicas.
    backup_series: String = "backup-series", SERIES_NAME, "";
    /// In a cluster, this shard's [folder](backups.md#a-cluster) in the series. By default it is the shard's id.
    backup_shard: String = "backup-shard", SERIES_NAME, "";
    /// As a primary, ship every write to the store, so that any moment can be restored.
    backup_continuous: bool = "backup-continuous", Flag, "no";
    /// With `backup-continuous`, take a snapshot once the newest is this many seconds old. 0 takes only those that the log needs.
    backup_interval: u32 = "backup-interval", Integer(0..=INT_MAX), "86400";
    /// [Keep](backups.md#retention) this many of the newest backups. With both rules at 0, nothing is deleted.
    backup_keep_count: u32 = "backup-keep-count", Integer(0..=INT_MAX), "0";
    /// Keep what it takes to restore any moment of this many seconds past.
    backup_keep_seconds: u32 = "backup-keep-seconds", Integer(0..=INT_MAX), "0";
    /// The most of the log, and of a snapshot, that may wait in a file for a slow store.
    backup_spool_limit: u64 = "backup-spool-limit", Memory(0..=LONG_MAX), "1gb";
    /// [Start from a backup](backups.md#restoring) at this URL. `dir` must have no data.
    restore_from: String = "restore-from", STORE_URL, "", immutable;
    /// The moment to restore, if not the newest.
    restore_time: Option<Timestamp> = "restore-time", Moment, "", immutable;
    /// The name of the backup to start from. Without `restore-time`, no log is replayed.
    restore_backup: String = "restore-backup", NAME, "", immutable;
    /// The shard of a [cluster's backup](backups.md#restoring-a-cluster) that this node is to be.
    restore_shard: String = "restore-shard", SERIES_NAME, "", immutable;
    /// In place of `backup-endpoint`, for the restore.
    restore_endpoint: String = "restore-endpoint", ENDPOINT, "", immutable;
    /// In place of `backup-credentials`, for the restore.
    restore_credentials: BTreeMap<String, String> = "restore-credentials", Credentials, "", immutable, sealed;
    /// Leave deadlines as they were, or move them on by the time since the restored moment.
    restore_deadlines: RestoredDeadlines = "restore-deadlines", Variant(&RestoredDeadlines::NAMES), "keep", immutable;
    /// A name for this restore. Once it is done in `dir`, later starts with the same name pass over `restore-from`.
    restore_once: String = "restore-once", NAME, "", immutable;

    /// For a [proxy](proxy.md): nodes to ask for the cluster's layout. One that answers is enough.
    proxy_seed: Vec<(String, u16)> = "proxy-seed", Seeds, "", cumulative, immutable;
    /// Milliseconds for which a proxy tries a refused request again, and that it waits for a silent node.
    proxy_timeout: u32 = "proxy-timeout", Integer(100..=3_600_000), "30000", immutable;

    /// How many clients may be connected at once.
    maxclients: u32 = "maxclients", Integer(1..=u32::MAX), "10000";
    /// The memory that all clients' buffers may take, above which the largest are disconnected. 0 is no limit.
    maxmemory_clients: ClientMemoryLimit = "maxmemory-clients", MemoryOrPercent, "0";
    /// The unsent output at which a client is disconnected: at once if hard, in time if soft. 0 is no limit.
    client_output_buffer_limit: OutputBufferLimits = "client-output-buffer-limit", LimitsByClass,
        "normal 0 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60";
    /// The unprocessed input at which a client is disconnected.
    client_query_buffer_limit: u64 = "client-query-buffer-limit", Memory(MB..=LONG_MAX), "1gb";
    /// The longest argument of a request, and the longest string.
    proto_max_bulk_len: u64 = "proto-max-bulk-len", Memory(MB..=MOST_STRING_BYTES as u64), "512mb";

    /// The memory that data may take. An explicit 0 is no limit; if unset, it follows from the cgroup's limit.
    maxmemory: u64 = "maxmemory", Memory(0..=u64::MAX), "0";
    /// Which keys make room at `maxmemory`. With `noeviction`, writes are refused.
    maxmemory_policy: EvictionPolicy = "maxmemory-policy", Variant(&EvictionPolicy::NAMES), "noeviction";
    /// How many keys are sampled for each eviction. More is more exact, and slower.
    maxmemory_samples: u32 = "maxmemory-samples", Integer(1..=64), "5";
    /// The higher this is, the more accesses it takes to raise a key's LFU counter.
    lfu_log_factor: u32 = "lfu-log-factor", Integer(0..=INT_MAX), "10";
    /// Minutes without access that lower a key's LFU counter by one. 0 is never.
    lfu_decay_time: u32 = "lfu-decay-time", Integer(0..=INT_MAX), "1";

    /// Free large evicted values in the background.
    lazyfree_lazy_eviction: bool = "lazyfree-lazy-eviction", Flag, "yes";
    /// Free large expired values in the background.
    lazyfree_lazy_expire: bool = "lazyfree-lazy-expire", Flag, "yes";
    /// Free large overwritten values in the background.
    lazyfree_lazy_server_del: bool = "lazyfree-lazy-server-del", Flag, "yes";
    /// Make `DEL` act as `UNLINK`.
    lazyfree_lazy_user_del: bool = "lazyfree-lazy-user-del", Flag, "yes";
    /// Make `ASYNC` the default of `FLUSHDB` and `FLUSHALL`.
    lazyfree_lazy_user_flush: bool = "lazyfree-lazy-user-flush", Flag, "yes";

    /// Microseconds from which a command enters the slow log. -1 turns the log off.
    slowlog_log_slower_than: i64 = "slowlog-log-slower-than", Integer(-1..=i64::MAX), "10000",
        alias("commandlog-execution-slower-than");
    /// How many commands the slow log keeps.
    slowlog_max_len: u64 = "slowlog-max-len", Integer(0..=LONG_MAX), "128", alias("commandlog-slow-execution-max-len");
    /// Bytes from which a request enters `COMMANDLOG`'s `large-request` log. -1 turns the log off.
    commandlog_request_larger_than: i64 = "commandlog-request-larger-than", Integer(-1..=i64::MAX), "1048576";
    /// How many commands the `large-request` log keeps.
    commandlog_large_request_max_len: u64 = "commandlog-large-request-max-len", Integer(0..=LONG_MAX), "128";
    /// Bytes from which a reply's command enters `COMMANDLOG`'s `large-reply` log. -1 turns the log off.
    commandlog_reply_larger_than: i64 = "commandlog-reply-larger-than", Integer(-1..=i64::MAX), "1048576";
    /// How many commands the `large-reply` log keeps.
    commandlog_large_reply_max_len: u64 = "commandlog-large-reply-max-len", Integer(0..=LONG_MAX), "128";
    /// Milliseconds from which `LATENCY` records a spike. 0 turns that off.
    latency_monitor_threshold: u64 = "latency-monitor-threshold", Integer(0..=LONG_MAX), "0";
    /// Keep each command's durations, for `LATENCY HISTOGRAM` and `INFO latencystats`.
    latency_tracking: bool = "latency-tracking", Flag, "yes";
    /// The percentiles that `INFO latencystats` gives.
    latency_tracking_info_percentiles: Vec<f64> = "latency-tracking-info-percentiles", Percentiles, "50 99 99.9";

    /// Which events about keys are published, and on which channels. Empty is none.
    notify_keyspace_events: Events = "notify-keyspace-events", EventClasses, "";
    /// How many keys are remembered for `CLIENT TRACKING`. Past that, some are invalidated early. 0 is no limit.
    tracking_table_max_keys: u64 = "tracking-table-max-keys", Integer(0..=LONG_MAX), "1000000";
    /// Milliseconds that a script runs before other clients get `-BUSY` and may stop it. 0 means never.
    busy_reply_threshold: u64 = "busy-reply-threshold", Integer(0..=LONG_MAX), "5000", alias("lua-time-limit");
    /// The heap of each Lua interpreter, 1 MB at least. 0 means an eighth of `maxmemory`, from 64 MB to 1 GB.
    lua_memory_limit: u64 = "lua-memory-limit", Memory(0..=2 << 30), "0";

    /// The most fields in a hash that is a listpack.
    hash_max_listpack_entries: u64 = "hash-max-listpack-entries", Integer(0..=LONG_MAX), "512",
        alias("hash-max-ziplist-entries");
    /// The longest field or value in a hash that is a listpack.
    hash_max_listpack_value: u64 = "hash-max-listpack-value", Memory(0..=LONG_MAX), "64",
        alias("hash-max-ziplist-value");
    /// The most members in a set that is an intset.
    set_max_intset_entries: u64 = "set-max-intset-entries", Integer(0..=LONG_MAX), "512";
    /// The most members in a set that is a listpack.
    set_max_listpack_entries: u64 = "set-max-listpack-entries", Integer(0..=LONG_MAX), "128";
    /// The longest member in a set that is a listpack.
    set_max_listpack_value: u64 = "set-max-listpack-value", Memory(0..=LONG_MAX), "64";
    /// The most members in a sorted set that is a listpack.
    zset_max_listpack_entries: u64 = "zset-max-listpack-entries", Integer(0..=LONG_MAX), "128",
        alias("zset-max-ziplist-entries");
    /// The longest member in a sorted set that is a listpack.
    zset_max_listpack_value: u64 = "zset-max-listpack-value", Memory(0..=LONG_MAX), "64",
        alias("zset-max-ziplist-value");
    /// The longest HyperLogLog that stays sparse, with its 16-byte header.
    hll_sparse_max_bytes: u64 = "hll-sparse-max-bytes", Memory(0..=LONG_MAX), "3000";
    /// The rate of false positives of a Bloom filter that is made without one.
    bf_error_rate: f64 = "bf-error-rate", Probability, "0.01";
    /// The capacity of a Bloom filter that is made without one.
    bf_initial_size: u64 = "bf-initial-size", Integer(1..=GB), "100";
    /// The expansion of a Bloom filter that is made without one. With 0 it never grows.
    bf_expansion_factor: u32 = "bf-expansion-factor", Integer(0..=32_768), "2";
    /// The size of a list's nodes: a number of elements, or -1 to -5 for 4, 8, 16, 32 or 64 KiB.
    list_max_listpack_size: i32 = "list-max-listpack-size", Integer(i32::MIN..=i32::MAX), "-2",
        alias("list-max-ziplist-size");
    /// How many nodes at each end of a list stay uncompressed. 0 turns compression off.
    list_compress_depth: u32 = "list-compress-depth", Integer(0..=INT_MAX), "0";
    /// The size at which a stream starts another node. 0 is no limit.
    stream_node_max_bytes: u64 = "stream-node-max-bytes", Memory(0..=LONG_MAX), "4096";
    /// The most entries in a stream's node. 0 is no limit.
    stream_node_max_entries: u64 = "stream-node-max-entries", Integer(0..=LONG_MAX), "100";
}

impl Config {
    /// Seconds, and changes.
    pub fn save_rules(&self) -> impl Iterator<Item = (u64, u64)> {
        let mut numbers = self.save.split(' ').map_while(|word| word.parse().ok());
        std::iter::from_fn(move || numbers.next().zip(numbers.next()))
    }
}

/// The value of `appendfsync`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SyncPolicy {
    #[default]
    EverySecond,
    Always,
    No,
}

impl SyncPolicy {
    const NAMES: [(&str, Self); 3] = [("everysec", Self::EverySecond), ("always", Self::Always), ("no", Self::No)];
}

/// The value of `tls-auth-clients`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ClientCertificates {
    Ignored,
    #[default]
    Required,
    Optional,
}

impl ClientCertificates {
    const NAMES: [(&str, Self); 3] = [("no", Self::Ignored), ("yes", Self::Required), ("optional", Self::Optional)];
}

/// The value of `supervised`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Supervised {
    #[default]
    No,
    Upstart,
    Systemd,
    /// Whichever the environment shows.
    Auto,
}

impl Supervised {
    const NAMES: [(&str, Self); 4] =
        [("upstart", Self::Upstart), ("systemd", Self::Systemd), ("auto", Self::Auto), ("no", Self::No)];
}

/// The value of `loglevel`, from the most output to none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum LogLevel {
    Debug,
    Verbose,
    #[default]
    Notice,
    Warning,
    Nothing,
}

impl LogLevel {
    const NAMES: [(&str, Self); 5] = [
        ("debug", Self::Debug),
        ("verbose", Self::Verbose),
        ("notice", Self::Notice),
        ("warning", Self::Warning),
        ("nothing", Self::Nothing),
    ];
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LogFormat {
    #[default]
    Legacy,
    Logfmt,
    Json,
}

impl LogFormat {
    const NAMES: [(&str, Self); 3] = [("legacy", Self::Legacy), ("logfmt", Self::Logfmt), ("json", Self::Json)];
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TimestampFormat {
    #[default]
    Legacy,
    Iso8601,
    Milliseconds,
}

impl TimestampFormat {
    const NAMES: [(&str, Self); 3] =
        [("legacy", Self::Legacy), ("iso8601", Self::Iso8601), ("milliseconds", Self::Milliseconds)];
}

/// Who may do something dangerous.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Permission {
    #[default]
    No,
    Yes,
    /// Clients on the loopback interface or the Unix socket.
    Local,
}

impl Permission {
    const NAMES: [(&str, Self); 3] = [("no", Self::No), ("yes", Self::Yes), ("local", Self::Local)];
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Durability {
    #[default]
    Async,
    Quorum,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SnapshotLoading {
    #[default]
    FromDisk,
    FromDiskUnlessEmpty,
    BesideOld,
    InPlaceOfOld,
}

impl SnapshotLoading {
    const NAMES: [(&str, Self); 5] = [
        ("disabled", Self::FromDisk),
        ("on-empty-db", Self::FromDiskUnlessEmpty),
        ("swapdb", Self::BesideOld),
        ("flush-before-load", Self::InPlaceOfOld),
        ("flushdb", Self::InPlaceOfOld),
    ];
}
