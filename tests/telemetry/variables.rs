use std::fs;

use crate::receiver::{Receiver, SLOW_LOG_OF_ALL, assert_has};
use crate::support::Server;

/// jemalloc starts its own as it likes.
fn thread_count(server: &Server) -> usize {
    let threads = fs::read_dir(format!("/proc/{}/task", server.process_id())).unwrap();
    let names = threads.filter_map(|thread| fs::read_to_string(thread.ok()?.path().join("comm")).ok());
    names.filter(|name| !name.starts_with("jemalloc")).count()
}

#[test]
fn while_it_is_off_it_has_no_thread() {
    let receiver = Receiver::start();
    let usual = thread_count(&Server::start_admin(&[]));
    let nothing = [("OTEL_TRACES_EXPORTER", "none"), ("OTEL_METRICS_EXPORTER", "none")];
    for variables in [&[("OTEL_SDK_DISABLED", "TRUE")][..], &[("OTEL_EXPORTER_OTLP_ENDPOINT", "")], &nothing] {
        let server = receiver.server(variables, &[]);
        assert!(thread_count(&server) <= usual && !server.log().contains("OpenTelemetry"), "{variables:?}");
    }
    assert!(thread_count(&receiver.server(&[], &[])) > usual);
}

#[test]
fn the_resource_and_the_headers_go_with_both_signals() {
    let receiver = Receiver::start();
    let variables = [
        ("OTEL_SERVICE_NAME", "cache"),
        ("OTEL_RESOURCE_ATTRIBUTES", "service.name=overridden, team=a%2Cb"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "Authorization=Bearer%20shared,tenant=7"),
        ("OTEL_EXPORTER_OTLP_METRICS_HEADERS", "authorization=own"),
        ("OTEL_EXPORTER_OTLP_METRICS_ENDPOINT", &format!("{}/elsewhere", receiver.url)),
    ];
    let server = receiver.server(&variables, &[]);
    server.get("/v1/info").ok();
    let (traces, metrics) = (&receiver.await_posts("/v1/traces", 1)[0], &receiver.await_posts("/elsewhere", 1)[0]);
    assert_eq!([&traces.headers["authorization"], &traces.headers["tenant"]], ["Bearer shared", "7"]);
    assert_eq!(
        [&metrics.headers["authorization"], &metrics.headers["content-type"]],
        ["own", "application/x-protobuf"]
    );
    for resource in [&traces.traces().resource_spans[0].resource, &metrics.metrics().resource_metrics[0].resource] {
        assert_has(&resource.as_ref().unwrap().attributes, &["service.name=cache", "team=a,b"]);
    }
}

#[test]
fn a_sampler_can_drop_every_span() {
    for (sampler, share, spans) in
        [("always_off", "1", 0), ("parentbased_traceidratio", "0", 0), ("traceidratio", "1", 1)]
    {
        let receiver = Receiver::start();
        let variables = [("OTEL_TRACES_SAMPLER", sampler), ("OTEL_TRACES_SAMPLER_ARG", share)];
        let mut server = receiver.server(&variables, &[]);
        server.stop();
        assert_eq!(receiver.span_names(), vec!["rdb.save"; spans], "{sampler}");
    }
}

#[test]
fn a_bad_setting_is_named_and_its_default_is_used() {
    let bad = [
        ("OTEL_SDK_DISABLED", "maybe"),
        ("OTEL_TRACES_EXPORTER", "zipkin,otlp"),
        ("OTEL_TRACES_SAMPLER", "xray"),
        ("OTEL_RESOURCE_ATTRIBUTES", "team"),
        ("OTEL_EXPORTER_OTLP_COMPRESSION", "gzip"),
        ("OTEL_EXPORTER_OTLP_TIMEOUT", "10s"),
        ("OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE", "delta"),
        ("OTEL_BSP_MAX_QUEUE_SIZE", "18446744073709551615"),
        ("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", "0"),
        ("OTEL_METRIC_EXPORT_INTERVAL", "-1"),
    ];
    let receiver = Receiver::start();
    let server = receiver.server(&bad, &SLOW_LOG_OF_ALL);
    bad.iter().for_each(|(name, _)| assert!(server.log().contains(name), "{name}"));
    server.client().check("PING -> PONG");
    let traces = receiver.await_posts("/v1/traces", 1)[0].traces();
    assert_has(&traces.resource_spans[0].resource.as_ref().unwrap().attributes, &["service.name=keelkv"]);
}

#[test]
fn a_target_that_cannot_be_used_is_named_and_sent_nothing() {
    for (name, value, cause) in [
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc", "is 'grpc', but only http/protobuf is supported"),
        ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "localhost:secret", "is not a URL"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "token=secret%0D%0Aother: 1", "is not a list of headers"),
        ("OTEL_EXPORTER_OTLP_CERTIFICATE", "absent.pem", "names: No such file"),
    ] {
        let receiver = Receiver::start();
        let mut server = receiver.server(&[(name, value)], &[]);
        server.stop();
        let log = server.log();
        assert!(log.contains("no traces will be sent") && log.contains(&format!("{name} {cause}")), "{log}");
        assert!(!log.contains("secret") && receiver.spans().is_empty());
    }
}
