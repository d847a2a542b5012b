use std::fs;
use std::time::SystemTime;

use opentelemetry_proto::tonic::trace::v1::Span;
use opentelemetry_proto::tonic::trace::v1::span::SpanKind;
use opentelemetry_proto::tonic::trace::v1::status::StatusCode;
use serde_json::json;

use crate::receiver::{Receiver, SLOW_LOG_OF_ALL, assert_has, listed};

fn has_failed(span: &Span) -> bool {
    span.status.as_ref().is_some_and(|status| status.code() == StatusCode::Error)
}

fn unix_ns() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_nanos() as u64
}

#[test]
fn an_admin_request_continues_its_callers_trace() {
    let receiver = Receiver::start();
    let server = receiver.server(&[], &[]);
    let parent = format!("00-{}-{}-01", "ab".repeat(16), "cd".repeat(8));
    server.request("GET", "/v1/keys/absent").header("traceparent", &parent).send().problem(404);
    let span = receiver.span("GET /v1/keys/{key}");
    assert_eq!((&span.trace_id[..], &span.parent_span_id[..]), (&[0xab; 16][..], &[0xcd; 8][..]));
    assert_eq!((span.kind(), has_failed(&span)), (SpanKind::Server, false));
    let expected = ["http.request.method=GET", "http.response.status_code=#404", "http.route=/v1/keys/{key}"];
    assert_eq!(listed(&span.attributes)[1..], expected);

    server.request("GET", "/v1/info").header("traceparent", "nonsense").send().ok();
    assert_eq!(receiver.span("GET /v1/info").parent_span_id, b"");
}

#[test]
fn probes_unsampled_requests_and_quick_commands_have_no_span() {
    let receiver = Receiver::start();
    let mut server = receiver.server(&[], &["--save", "", "--slowlog-log-slower-than", "60000000"]);
    server.client().check("SET k v -> OK");
    server.get("/healthz").ok();
    server.get("/readyz").ok();
    let unsampled = format!("00-{}-{}-00", "ab".repeat(16), "cd".repeat(8));
    server.request("GET", "/v1/memory").header("traceparent", &unsampled).send().ok();
    server.get("/v1/info").ok();
    server.stop();
    assert_eq!(receiver.span_names(), ["GET /v1/info"]);
}

#[test]
fn a_slow_command_has_its_true_start_and_end_with_no_admin_port() {
    let receiver = Receiver::start();
    let server = receiver.server(&[], &[]);
    let mut client = server.client();
    client.check("CONFIG SET admin-port 0 -> OK\nSELECT 3 -> OK");
    let before_ns = unix_ns();
    client.check("DEBUG SLEEP 0.05 -> OK");
    let (after_ns, span) = (unix_ns(), receiver.span("debug"));
    // The server's clock has whole microseconds.
    assert!(before_ns - 2000 <= span.start_time_unix_nano && span.end_time_unix_nano <= after_ns, "{span:?}");
    let entries = client.call("SLOWLOG GET -1");
    let entry = entries.items().iter().find(|entry| entry.items()[3].texts()[0] == "DEBUG").unwrap();
    assert_eq!(span.end_time_unix_nano - span.start_time_unix_nano, entry.items()[2].number() as u64 * 1000);
    let address = format!("client.address={}", client.socket().local_addr().unwrap());
    let expected = [&address, "db.namespace=3", "db.operation.name=debug", "db.system.name=redis"];
    assert_eq!(listed(&span.attributes), expected);
}

#[test]
fn saves_rewrites_and_loads_give_their_size() {
    let receiver = Receiver::start();
    let mut server = receiver.server(&[], &[]);
    server.client().check("SET k v -> OK\nSAVE -> OK");
    let size = format!("file.size=#{}", server.folder.read("dump.rdb").len());
    assert_eq!(listed(&receiver.span("rdb.save").attributes), [&size, "keelkv.outcome=ok"]);
    server.restart_with(&["--appendonly", "yes"]);
    assert_eq!(listed(&receiver.span("rdb.load").attributes), [&size, "keelkv.outcome=ok"]);
    let size = format!("file.size=#{}", server.client().info("aof_current_size").number());
    assert_eq!(listed(&receiver.span("aof.rewrite").attributes), [&size, "keelkv.outcome=ok"]);
    server.restart();
    assert_eq!(listed(&receiver.span("aof.load").attributes), [&size, "keelkv.outcome=ok"]);
}

#[test]
fn a_failed_save_is_an_error() {
    let receiver = Receiver::start();
    let server = receiver.server(&[], &[]);
    fs::create_dir(server.path("dump.rdb")).unwrap();
    server.client().call("SAVE");
    let span = receiver.span("rdb.save");
    assert!(has_failed(&span));
    assert_has(&span.attributes, &["keelkv.outcome=failed", "error.type=IsADirectory"]);
}

#[test]
fn no_key_value_or_error_text_is_sent() {
    let receiver = Receiver::start();
    let mut server = receiver.server(&[], &SLOW_LOG_OF_ALL);
    let mut client = server.client();
    client.check("CLIENT SETNAME SECRET -> OK\nSET SECRET SECRET -> OK");
    for failing in ["SECRET SECRET", "CONFIG SET SECRET SECRET", "EVAL error([[SECRET]]) 0", "AUTH SECRET SECRET"] {
        client.call(failing);
    }
    for path in ["/v1/keys/SECRET", "/v1/keys?match=SECRET", "/v1/info?section=SECRET", "/SECRET"] {
        server.request("GET", path).header("User-Agent", "SECRET").send();
    }
    server.request("SECRET", "/v1/info").send();
    server.request("PATCH", "/v1/config").json(&json!({"maxmemory": "SECRET"})).send();
    receiver.next_metrics();
    server.stop();
    let names = receiver.span_names();
    for expected in ["set", "eval", "GET /v1/keys/{key}", "GET", "HTTP /v1/info", "PATCH /v1/config"] {
        assert!(names.iter().any(|name| name == expected), "no {expected} in {names:?}");
    }
    for post in [receiver.posts("/v1/traces"), receiver.posts("/v1/metrics")].concat() {
        assert!(!String::from_utf8_lossy(&post.body).to_uppercase().contains("SECRET"), "{}", post.path);
    }
}

#[test]
fn a_shutdown_sends_what_is_left_with_its_own_save() {
    let receiver = Receiver::start();
    let mut server = receiver.server(&[("OTEL_BSP_SCHEDULE_DELAY", "3600000")], &SLOW_LOG_OF_ALL);
    server.client().check("SET k v -> OK");
    server.stop();
    assert_eq!(receiver.span_names(), ["set", "rdb.save"]);
}
