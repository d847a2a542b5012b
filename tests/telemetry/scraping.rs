use crate::support::Server;

#[track_caller]
fn sample(server: &Server, series: &str) -> Option<f64> {
    let page = server.get("/metrics");
    assert_eq!(page.status, 200, "{page:?}");
    page.body.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
}

#[test]
fn figures_have_the_exporters_names_labels_and_units() {
    let server = Server::start_admin(&["--maxmemory", "100mb", "--latency-monitor-threshold", "10"]);
    let mut client = server.client();
    client.check("SET a 1 -> OK\nSET b 2 EX 1000 -> OK\nDEBUG SLEEP 0.02 -> OK");
    client.call("LPUSH a 1");
    client.check("SELECT 1 -> OK\nHSET h f v -> 1\nHEXPIRE h 1000 FIELDS 1 f -> [1]");
    for (series, value) in [
        ("redis_up", 1.0),
        ("redis_config_maxmemory", 104_857_600.0),
        ("redis_rdb_last_bgsave_status", 1.0),
        (r#"redis_db_keys{db="db0"}"#, 2.0),
        (r#"redis_db_keys{db="db15"}"#, 0.0),
        (r#"redis_db_keys_expiring{db="db0"}"#, 1.0),
        (r#"keelkv_db_hashes_expiring{db="db1"}"#, 1.0),
        (r#"redis_commands_total{cmd="set"}"#, 2.0),
        (r#"redis_commands_failed_calls_total{cmd="lpush"}"#, 1.0),
        (r#"redis_errors_total{err="WRONGTYPE"}"#, 1.0),
        (r#"redis_commands_latencies_usec_bucket{cmd="set",le="+Inf"}"#, 2.0),
        (r#"keelkv_command_duration_seconds_bucket{cmd="debug",le="0.016384"}"#, 0.0),
        (r#"keelkv_command_duration_seconds_bucket{cmd="debug",le="16.777216"}"#, 1.0),
    ] {
        assert_eq!(sample(&server, series), Some(value), "{series}");
    }
    for (series, range) in [
        (r#"redis_commands_duration_seconds_total{cmd="debug"}"#, 0.02..17.0),
        (r#"redis_latency_percentiles_usec{cmd="debug",quantile="99.9"}"#, 2e4..17e6),
        (r#"redis_latency_spike_duration_seconds{event_name="command"}"#, 0.01..17.0),
        (r#"redis_db_avg_ttl_seconds{db="db0"}"#, 900.0..1001.0),
        ("redis_last_slow_execution_duration_seconds", 0.01..17.0),
        ("keelkv_loop_stalls_total", 1.0..1e3),
        ("keelkv_loop_turn_duration_seconds_sum", 0.02..60.0),
    ] {
        assert!(sample(&server, series).is_some_and(|value| range.contains(&value)), "{series}");
    }
    assert!(!server.get("/metrics").body.contains("redis_master_link_up"));
    assert!(!server.get("/metrics").body.contains("redis_db_keys_cached"));
    assert!(server.get("/openapi.json").ok()["paths"]["/metrics"]["get"].is_object());
}

#[test]
fn it_needs_the_right_to_info_unless_it_is_open() {
    let server = Server::start_admin(&["--requirepass", "secret"]);
    let mut client = server.client();
    client.check("AUTH secret -> OK\nACL SETUSER weak on >w +get -> OK\nACL SETUSER scraper on >s +info -> OK");
    server.get("/metrics").problem(401);
    server.request("GET", "/metrics").user("scraper", "wrong").send().problem(401);
    server.request("GET", "/metrics").user("weak", "w").send().problem(403);
    assert_eq!(server.request("GET", "/metrics").user("scraper", "s").send().status, 200);
    client.check("CONFIG SET admin-open-metrics yes -> OK");
    assert_eq!(sample(&server, "redis_up"), Some(1.0));
    server.get("/v1/info").problem(401);
}

#[test]
fn a_scripts_odd_error_code_is_no_label() {
    let server = Server::start_admin(&[]);
    let mut client = server.client();
    client.send_words(&["EVAL", "return redis.error_reply(ARGV[1])", "0", r#"A"}\B text"#]);
    client.read();
    assert_eq!(sample(&server, r#"redis_errors_total{err="ERR"}"#), Some(1.0));
}

#[test]
fn no_setting_makes_a_series_twice_or_a_page_huge() {
    let server = Server::start_admin(&["--databases", "100000", "--latency-tracking-info-percentiles", "99 50 99"]);
    server.client().check("SELECT 99999 -> OK\nSET k v -> OK");
    assert_eq!(sample(&server, r#"redis_db_keys{db="db99999"}"#), Some(1.0));
    let page = server.get("/metrics").body;
    let mut series: Vec<_> = page.lines().map(|line| line.rsplit_once(' ').unwrap().0).collect();
    series.sort_unstable();
    assert_eq!(series.windows(2).find(|pair| pair[0] == pair[1]), None);
    assert!(series.len() < 2000);
}
