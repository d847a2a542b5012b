//! The directives of Redis and Valkey that the server knows and does not act on.
//!
//! A row is `"name", syntax, "default", modifiers;`. Where Redis's default would promise something that does not
//! happen, the default here says what does.

use super::directive::Directive;
use super::directive::Support::{NotApplicable, NotYet, Refused};
use super::structured::{Addresses, OOM_SCORES};
use super::syntax::{Bytes, Flag, INT_MAX, Integer, LONG_MAX, Memory, OneOf, Text};

const COUNT: Integer<u32> = Integer(0..=INT_MAX);
const LONG_COUNT: Integer<u64> = Integer(0..=LONG_MAX);
const PORT: Integer<u16> = Integer(0..=u16::MAX);
const SIZE: Memory<u64> = Memory(0..=LONG_MAX);

macro_rules! inactive {
    ($($support:expr => {
        $($name:literal, $syntax:expr, $default:literal $(, $modifier:ident $(($with:expr))?)*;)*
    })*) => {
        pub fn directives() -> Vec<Directive> {
            vec![$($(Directive::inactive($name, $syntax, $default, $support)$(.$modifier($($with)?))*,)*)*]
        }
    };
}

inactive! {
    Refused { feature: "users named by certificates" } => {
        "tls-auth-clients-user", OneOf(&["CN", "URI", "off"]), "off";
    }
    Refused { feature: "socket groups and firewall marks" } => {
        "unixsocketgroup", Text, "", immutable;
        "socket-mark-id", Integer(0..=u32::MAX), "0", immutable;
    }

    NotApplicable { reason: "a primary keeps the writes made during a synchronisation in a file, and needs no second link" } => {
        "replica-full-sync-buffer-limit", SIZE, "0";
        "repl-rdb-channel", Flag, "no", hidden;
        "dual-channel-replication-enabled", Flag, "no";
    }
    NotApplicable { reason: "a replica logs a command that fails and goes on, and waits while its AOF cannot be written" } => {
        "propagation-error-behavior", OneOf(&["ignore", "panic", "panic-on-replicas"]), "ignore";
        "replica-ignore-disk-write-errors", Flag, "no";
    }
    NotYet { feature: "separate addresses for a cluster's clients" } => {
        "cluster-announce-client-ipv4", Text, "";
        "cluster-announce-client-ipv6", Text, "";
        "cluster-announce-client-port", PORT, "0";
        "cluster-announce-client-tls-port", PORT, "0";
    }
    NotYet { feature: "statistics of slots" } => {
        "cluster-compatibility-sample-ratio", Integer(0..=100), "0";
        "cluster-slot-stats-enabled", Flag, "no";
    }
    NotApplicable { reason: "keelkv's gossip tells of one node in ten" } => {
        "cluster-message-gossip-perc", Integer(1..=100), "10", hidden;
    }
    NotApplicable { reason: "a slot's handover waits for the target, by cluster-slot-migration-handoff-max-lag-bytes" } => {
        "cluster-slot-migration-sync-buffer-drain-timeout", LONG_COUNT, "60000", hidden;
        "slot-migration-max-failover-repl-bytes", Memory(-1..=i64::MAX), "0";
    }
    NotYet { feature: "encrypted private keys" } => {
        "tls-key-file-pass", Bytes, "", secret;
        "tls-client-key-file-pass", Bytes, "", secret;
    }
    NotYet { feature: "resuming TLS sessions" } => {
        "tls-session-cache-size", COUNT, "20480";
        "tls-session-cache-timeout", COUNT, "300";
        "tls-session-caching", Flag, "no";
    }
    NotApplicable { reason: "scripts never get getfenv, setfenv or newproxy" } => {
        "lua-enable-insecure-api", Flag, "no", alias("lua-enable-deprecated-api"), protected, hidden;
    }
    NotYet { feature: "idempotent stream producers" } => {
        "stream-idmp-duration", Integer(1..=86_400), "100";
        "stream-idmp-maxsize", Integer(1..=10_000), "100";
    }
    NotYet { feature: "other sizes of slow log entries" } => {
        "slowlog-entry-max-argc", COUNT, "32";
        "slowlog-entry-max-string-len", SIZE, "128";
    }
    NotYet { feature: "histograms of key sizes" } => {
        "key-memory-histograms", Flag, "no";
    }
    NotYet { feature: "I/O threads" } => {
        "io-threads", Integer(1..=256), "1";
        "io-threads-always-active", Flag, "no", hidden;
        "io-threads-do-reads", Flag, "no", hidden;
        "events-per-io-thread", COUNT, "2", hidden;
        "min-io-threads-avoid-copy-reply", COUNT, "7", hidden;
        "min-string-size-avoid-copy-reply", COUNT, "16384", hidden;
        "min-string-size-avoid-copy-reply-threaded", COUNT, "65536", hidden;
    }
    NotYet { feature: "active defragmentation" } => {
        "activedefrag", Flag, "no";
        "active-defrag-cycle-max", Integer(1..=99), "25";
        "active-defrag-cycle-min", Integer(1..=99), "1";
        "active-defrag-cycle-us", Integer(0..=100_000), "500";
        "active-defrag-ignore-bytes", Memory(1..=LONG_MAX), "100mb";
        "active-defrag-max-scan-fields", Integer(1..=LONG_MAX), "1000";
        "active-defrag-threshold-lower", Integer(0..=1000), "10";
        "active-defrag-threshold-upper", Integer(0..=1000), "100";
    }

    NotApplicable { reason: "keelkv takes snapshots without forking" } => {
        "disable-thp", Flag, "no", immutable;
        "aof-rewrite-cpulist", Text, "", alias("aof_rewrite_cpulist"), immutable;
        "bgsave-cpulist", Text, "", alias("bgsave_cpulist"), immutable;
    }
    NotApplicable { reason: "keelkv checks every file and payload in full, and loads none that is damaged or unknown" } => {
        "sanitize-dump-payload", OneOf(&["no", "yes", "clients"]), "no";
        "rdb-version-check", OneOf(&["strict", "relaxed"]), "strict";
        "aof-load-broken", Flag, "no";
        "aof-load-broken-max-size", SIZE, "4096";
        "aof-load-corrupt-tail-max-size", SIZE, "0";
    }
    NotApplicable { reason: "keelkv reads files on another thread, and answers clients meanwhile" } => {
        "loading-process-events-interval-bytes", Memory(1024..=INT_MAX), "2mb", hidden;
    }
    NotApplicable { reason: "CPU affinity and OOM scores are left to the service manager" } => {
        "server-cpulist", Text, "", alias("server_cpulist"), immutable;
        "bio-cpulist", Text, "", alias("bio_cpulist"), immutable;
        "oom-score-adj", OneOf(&["no", "yes", "relative", "absolute"]), "no";
        "oom-score-adj-values", OOM_SCORES, "0 200 800";
    }
    NotApplicable { reason: "keelkv keeps the process title that it was started with" } => {
        "set-proc-title", Flag, "no", immutable;
        "proc-title-template", Text, "{title} {listen-addr} {server-mode}";
    }
    NotApplicable { reason: "keelkv logs to standard output or to a file" } => {
        "syslog-enabled", Flag, "no", immutable;
        "syslog-ident", Text, "keelkv", immutable;
        "syslog-facility",
            OneOf(&["user", "local0", "local1", "local2", "local3", "local4", "local5", "local6", "local7"]),
            "local0", immutable;
    }
    NotApplicable { reason: "keelkv's log has no logo, host checks or memory dumps" } => {
        "always-show-logo", Flag, "no", immutable;
        "ignore-warnings", Text, "";
        "crash-log-enabled", Flag, "no";
        "crash-memcheck-enabled", Flag, "no";
        "hide-user-data-from-log", Flag, "yes";
    }
    NotApplicable { reason: "keelkv paces its background work and its batches itself" } => {
        "activerehashing", Flag, "yes";
        "active-expire-effort", Integer(1..=10), "1";
        "dynamic-hz", Flag, "no";
        "jemalloc-bg-thread", Flag, "no";
        "lookahead", Integer(1..=INT_MAX), "16";
        "max-new-connections-per-cycle", Integer(1..=1000), "10";
        "max-new-tls-connections-per-cycle", Integer(1..=1000), "1";
        "maxmemory-eviction-tenacity", Integer(0..=100), "10";
        "prefetch-batch-max-size", Integer(0..=128), "16";
    }
    NotApplicable { reason: "keelkv speaks RESP over TCP, TLS and Unix sockets" } => {
        "mptcp", Flag, "no", immutable;
        "repl-mptcp", Flag, "no", immutable;
        "rdma-bind", Addresses, "";
        "rdma-port", PORT, "0";
        "rdma-rx-size", Integer(64 << 10..=16 << 20), "1048576", immutable;
        "rdma-completion-vector", Integer(-1..=1024), "-1", immutable;
        "gopher-enabled", Flag, "no", hidden;
    }
    NotApplicable { reason: "keelkv exchanges TLS keys only over elliptic curves" } => {
        "tls-dh-params-file", Text, "";
    }
    NotApplicable { reason: "keelkv loads no modules" } => {
        "enable-module-command", OneOf(&["no", "yes", "local"]), "no", immutable;
    }
    NotApplicable { reason: "keelkv always identifies itself as Redis" } => {
        "extended-redis-compatibility", Flag, "yes";
    }
    NotApplicable { reason: "keelkv compares strings byte by byte" } => {
        "locale-collate", Text, "";
    }
    NotApplicable { reason: "keelkv chooses a random hash key at start-up" } => {
        "hash-seed", Bytes, "", immutable;
    }
    NotApplicable { reason: "it is for debugging Redis's own code" } => {
        "client-default-resp", Integer(2..=3), "2", immutable, hidden;
        "debug-context", Text, "", hidden;
        "enable-debug-assert", Flag, "no", immutable, hidden;
        "req-res-logfile", Text, "", immutable, hidden;
        "use-exit-on-panic", Flag, "no", hidden;
        "watchdog-period", COUNT, "0", hidden;
    }
    NotApplicable { reason: "Redis itself ignores it now" } => {
        "list-max-ziplist-entries", LONG_COUNT, "512", hidden;
        "list-max-ziplist-value", SIZE, "64", hidden;
        "lua-replicate-commands", Flag, "yes", hidden;
    }
}
