//! From directives to the settings that the other crates take.

use keelkv_commands::Settings;
use keelkv_encodings::QuicklistLimits;
use keelkv_keyspace::{EncodingLimits, Freeing, PackedLimits};

use crate::config::{ClientMemoryLimit, Config, Permission};
use crate::log::Log;

/// The program, its stacks and the allocator's own records, whatever the data.
const LEAST_HEADROOM_BYTES: u64 = 24 << 20;
/// A lower limit on all clients would disconnect the one that came to raise it.
const LEAST_CLIENT_BYTES: u64 = 128 << 10;

/// Under a cgroup's limit, gives values to the memory directives that the user has not set.
///
/// Data gets three quarters. Of the rest, clients' buffers may take two fifths, and fragmentation has the others.
pub fn fit_container(config: &mut Config, limit_bytes: Option<u64>, log: &Log) {
    let Some(limit_bytes) = limit_bytes else { return };
    let headroom_bytes = (limit_bytes / 4).max(LEAST_HEADROOM_BYTES).min(limit_bytes / 2);
    let (data_bytes, client_bytes) = (limit_bytes - headroom_bytes, limit_bytes / 10);
    let because = format!("derived from the cgroup's memory limit of {limit_bytes} bytes");
    if !config.is_set("maxmemory") {
        config.maxmemory = data_bytes;
        log.notice(format_args!("maxmemory is {data_bytes}, {because}, with headroom for buffers and fragmentation"));
    } else if config.maxmemory == 0 || config.maxmemory >= limit_bytes {
        log.warning(format_args!(
            "maxmemory {} lets data outgrow the cgroup's memory limit of {limit_bytes} bytes, and the kernel would \
             then kill the server. Unset, it would be {data_bytes}",
            config.maxmemory
        ));
    }
    if !config.is_set("maxmemory-clients") {
        config.maxmemory_clients = ClientMemoryLimit::Bytes(client_bytes);
        log.notice(format_args!("maxmemory-clients is {client_bytes}, {because}"));
    }
}

/// What all clients' buffers may take together.
pub fn client_memory_limit_bytes(config: &Config) -> usize {
    let bytes = match config.maxmemory_clients {
        ClientMemoryLimit::Bytes(bytes) => bytes,
        ClientMemoryLimit::Percent(percent) => config.maxmemory / 100 * u64::from(percent),
    };
    if bytes == 0 { usize::MAX } else { bytes.max(LEAST_CLIENT_BYTES) as usize }
}

pub fn for_commands(config: &Config) -> Settings {
    Settings {
        keyspace: for_keyspace(config),
        password: Some(config.requirepass.clone()).filter(|password| !password.is_empty()),
        maxmemory_bytes: Some(config.maxmemory as usize).filter(|&bytes| bytes > 0),
        bulk_bytes: config.proto_max_bulk_len as usize,
        slowlog_from_us: config.slowlog_log_slower_than.try_into().ok().filter(|_| config.slowlog_max_len > 0),
        slowlog_entries: config.slowlog_max_len as usize,
        free_deleted: freeing(config.lazyfree_lazy_user_del),
        free_flushed: freeing(config.lazyfree_lazy_user_flush),
        allows_remote_debug: allows(config.enable_debug_command, false),
        allows_local_debug: allows(config.enable_debug_command, true),
    }
}

fn for_keyspace(config: &Config) -> keelkv_keyspace::Settings {
    let packed = |entries: u64, bytes: u64| PackedLimits { entries: entries as usize, value_bytes: bytes as usize };
    keelkv_keyspace::Settings {
        encodings: EncodingLimits {
            hash: packed(config.hash_max_listpack_entries, config.hash_max_listpack_value),
            set: packed(config.set_max_listpack_entries, config.set_max_listpack_value),
            sorted_set: packed(config.zset_max_listpack_entries, config.zset_max_listpack_value),
            intset_entries: config.set_max_intset_entries as usize,
            list: QuicklistLimits {
                max_listpack_size: config.list_max_listpack_size,
                compress_depth: config.list_compress_depth,
            },
        },
        policy: config.maxmemory_policy,
        eviction_samples: config.maxmemory_samples as usize,
        lfu_log_factor: config.lfu_log_factor,
        lfu_decay_minutes: config.lfu_decay_time,
        free_evicted: freeing(config.lazyfree_lazy_eviction),
        free_expired: freeing(config.lazyfree_lazy_expire),
        free_replaced: freeing(config.lazyfree_lazy_server_del),
    }
}

pub fn allows(permission: Permission, is_local: bool) -> bool {
    permission == Permission::Yes || (permission == Permission::Local && is_local)
}

fn freeing(is_lazy: bool) -> Freeing {
    if is_lazy { Freeing::Lazy } else { Freeing::Now }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MB: u64 = 1 << 20;

    /// `maxmemory` and `maxmemory-clients`, and the log.
    fn fitted(flags: &str, limit_bytes: Option<u64>) -> (u64, usize, String) {
        let file = tempfile::NamedTempFile::new().unwrap();
        let arguments = flags.split_whitespace().chain(["--logfile", file.path().to_str().unwrap()]);
        let mut config = Config::load(arguments.map(Into::into)).unwrap();
        let log = Log::open(&config).unwrap();
        fit_container(&mut config, limit_bytes, &log);
        (config.maxmemory, client_memory_limit_bytes(&config), std::fs::read_to_string(file.path()).unwrap())
    }

    #[test]
    fn unset_limits_follow_the_cgroups_and_the_log_says_so() {
        let (data_bytes, client_bytes, log) = fitted("", Some(1000 * MB));
        assert_eq!((data_bytes, client_bytes as u64), (750 * MB, 100 * MB));
        assert!(log.contains("maxmemory is 786432000, derived from the cgroup's memory limit of 1048576000 bytes"));
        assert_eq!(fitted("", Some(64 * MB)).0, 40 * MB);
        assert_eq!(fitted("", Some(32 * MB)).0, 16 * MB);
        assert_eq!(fitted("", None), (0, usize::MAX, String::new()));
    }

    #[test]
    fn set_limits_stand_with_a_warning_if_they_do_not_fit() {
        assert_eq!(
            fitted("--maxmemory 900mb --maxmemory-clients 0", Some(1000 * MB)),
            (900 * MB, usize::MAX, String::new())
        );
        let (data_bytes, _, log) = fitted("--maxmemory 0", Some(1000 * MB));
        assert!(data_bytes == 0 && log.contains("# maxmemory 0 lets data outgrow"));
    }
}
