use super::{set, summary};
use crate::Config;

#[track_caller]
fn check(pairs: &[(&str, &str)], expected: &str) {
    let outcome = set(&Config::default(), pairs).map_or_else(|error| error.to_string(), |config| summary(&config));
    assert_eq!(outcome, expected);
}

fn failed(name: &str, cause: &str) -> String {
    format!("CONFIG SET failed (possibly related to argument '{name}') - {cause}")
}

#[test]
fn several_at_once() {
    check(&[("MaxMemory", "1mb"), ("lua-time-limit", "7")], "maxmemory=1048576; busy-reply-threshold=7");
    check(
        &[("client-output-buffer-limit", "pubsub 1 2 3 NORMAL 1kb 0 0")],
        "client-output-buffer-limit=normal 1024 0 0 slave 268435456 67108864 60 pubsub 1 2 3",
    );
}

#[test]
fn save_rules_are_replaced() {
    let config = set(&Config::default(), &[("save", "1 1")]).unwrap();
    assert_eq!(summary(&set(&config, &[("save", "2 2")]).unwrap()), "save=2 2");
}

#[test]
fn bad_names() {
    check(&[("port", "x"), ("a\r\n", "1")], r"Unknown option or number of arguments for CONFIG SET - 'a\r\n'");
    check(&[("include", "a")], "Unknown option or number of arguments for CONFIG SET - 'include'");
    check(&[("daemonize", "no")], &failed("daemonize", "can't set immutable config"));
    check(&[("slave-priority", "1"), ("replica-priority", "1")], &failed("replica-priority", "duplicate parameter"));
    let error = Config::default().with_changes(&[(b"dir", b"/")], false).err().unwrap();
    assert_eq!(error.to_string(), failed("dir", "can't set protected config"));
}

#[test]
fn bad_values() {
    let bad_address = "Failed to bind to specified addresses. Each must be '*', '::*', an IP address or a host name, and may \
        start with '-'";
    for (name, value, cause) in [
        ("maxmemory", "-1", "argument must be a memory value"),
        ("maxmemory", "1.5gb", "argument must be a memory value"),
        ("maxmemory", &format!("{}gb", i128::MAX), "argument must be a memory value"),
        ("maxmemory", "17179869184gb", "argument must be between 0 and 18446744073709551615 inclusive"),
        ("proto-max-bulk-len", "3gb", "argument must be between 1048576 and 2147483648 inclusive"),
        ("maxmemory-clients", "101%", "percentage argument must be less or equal to 100"),
        ("maxmemory-clients", "%", "argument must be a memory or percent value"),
        ("appendfsync", "", "argument(s) must be one of the following: everysec, always, no"),
        ("bind", "127.0.0.256", bad_address),
        ("bind", "127.0.0.1,::1", bad_address),
        ("bind", &"a ".repeat(17), "Too many bind addresses specified."),
        ("client-output-buffer-limit", "normal 1 2", "Wrong number of arguments in buffer limit configuration."),
        ("client-output-buffer-limit", "master 1 2 3", "Invalid client class specified in buffer limit configuration."),
        ("dbfilename", "../a", "argument can't be a path, just a filename"),
        ("tls-cluster", "yes", "can't set immutable config"),
        ("cluster-announce-hostname", "a,b", "Hostnames may only contain alphanumeric characters, hyphens or dots"),
        ("cluster-announce-ip", "10.0.0.1\nvars", "it must be an IP address"),
        ("tls-protocols", "TLSv1.1", "Invalid tls-protocols specified. Use 'TLSv1.2', 'TLSv1.3' or both."),
        ("tls-ciphersuites", "TLS_AES_128_CCM_SHA256", "argument allows no cipher suite that keelkv has"),
    ] {
        check(&[("timeout", "1"), (name, value)], &failed(name, cause));
    }
}

#[test]
fn each_notice_is_given_once() {
    let mut config = Config::default();
    let mut notices_after = |pairs: &[(&str, &str)]| {
        config = set(&config, pairs).unwrap();
        config.take_notices()
    };
    let name = "tls-session-cache-size";
    let no_effect = format!("'{name}' has no effect: keelkv does not support resuming TLS sessions yet");
    assert_eq!(notices_after(&[("port", "1"), ("tls-port", "0"), (name, "0")]), [no_effect]);
    assert!(notices_after(&[(name, "0")]).is_empty() && notices_after(&[(name, "1")]).is_empty());
}
