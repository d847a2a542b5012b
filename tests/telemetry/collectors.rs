//! Collectors that are encrypted, dead, refusing or silent.

use std::sync::Arc;

use rcgen::{CertifiedKey, generate_simple_self_signed};
use rustix::net::{AddressFamily, SocketType};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};

use crate::receiver::{Mood, Receiver, SLOW_LOG_OF_ALL};
use crate::support::{Folder, Server};

fn complaints(server: &Server, signal: &str) -> usize {
    server.log().matches(&format!("cannot send {signal} to")).count()
}

#[test]
fn https_checks_the_collector_and_can_show_a_certificate() {
    let [collector, client, stranger] =
        [(); 3].map(|()| generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap());
    let folder = Folder::with_files([
        ("collector", collector.cert.pem()),
        ("stranger", stranger.cert.pem()),
        ("certificate", client.cert.pem()),
        ("key", client.signing_key.serialize_pem()),
    ]);
    let mut clients = RootCertStore::empty();
    clients.add(client.cert.der().clone()).unwrap();
    let CertifiedKey { cert, signing_key } = collector;
    #[allow(deprecated, reason = "the server has no other provider either")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let verifier = WebPkiClientVerifier::builder_with_provider(Arc::new(clients), Arc::clone(&provider));
    let tls = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_client_cert_verifier(verifier.build().unwrap())
        .with_single_cert(vec![cert.der().clone()], PrivatePkcs8KeyDer::from(signing_key.serialize_der()).into());
    let receiver = Receiver::start_with(Some(Arc::new(tls.unwrap())));
    let trusting = |authority| {
        let paths = [authority, "certificate", "key"].map(|name| folder.path(name).display().to_string());
        let variables = [
            ("OTEL_EXPORTER_OTLP_CERTIFICATE", &*paths[0]),
            ("OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE", &paths[1]),
            ("OTEL_EXPORTER_OTLP_CLIENT_KEY", &paths[2]),
        ];
        receiver.server(&variables, &[])
    };
    trusting("stranger").await_log("invalid peer certificate");
    assert!(receiver.posts("/v1/metrics").is_empty());
    let _server = trusting("collector");
    assert!(receiver.next_metrics().contains_key("redis_up"));
}

#[test]
fn a_dead_one_is_logged_without_its_password() {
    // Bound but not listening, so that no other test can take the port.
    let socket = rustix::net::socket(AddressFamily::INET, SocketType::STREAM, None).unwrap();
    rustix::net::bind(&socket, &"127.0.0.1:0".parse::<std::net::SocketAddr>().unwrap()).unwrap();
    let address = std::net::SocketAddr::try_from(rustix::net::getsockname(&socket).unwrap()).unwrap();
    let endpoint = format!("http://user:secret@{address}");
    let mut server = Receiver::start().server(&[("OTEL_EXPORTER_OTLP_ENDPOINT", &endpoint)], &SLOW_LOG_OF_ALL);
    server.client().check("PING -> PONG");
    server.await_log(&format!("cannot send traces to http://{address}/v1/traces"));
    server.stop();
    assert_eq!(complaints(&server, "traces"), 1);
    assert!(server.log().contains("Connection refused") && !server.log().contains("secret"));
}

#[test]
fn an_outage_is_logged_once_and_so_is_its_end() {
    let receiver = Receiver::start();
    receiver.set_mood(Mood::Refusing);
    let server = receiver.server(&[], &[]);
    server.await_log("cannot send metrics");
    let tries = receiver.posts("/v1/metrics").len() + 3;
    let posts = receiver.await_posts("/v1/metrics", tries);
    let tries_each = Vec::from_iter(posts.chunk_by(|one, next| one.body == next.body).map(<[_]>::len));
    assert!((2..=5).contains(&tries_each[0]) && tries_each[1..].iter().all(|&tries| tries == 1), "{tries_each:?}");
    receiver.set_mood(Mood::Accepting);
    server.await_log("takes metrics again");
    assert_eq!(complaints(&server, "metrics"), 1);
    assert!(server.log().contains("it answers 503"));
}

#[test]
fn a_batch_is_sent_again_only_if_that_can_help_in_time() {
    for (status, is_sent_again) in [
        ("503 Service Unavailable", true),
        ("429 Too Many Requests\r\nRetry-After: 1", true),
        ("429 Too Many Requests\r\nRetry-After: 18446744073709551615", false),
        ("400 Bad Request", false),
        ("500 Internal Server Error", false),
    ] {
        let receiver = Receiver::start();
        receiver.set_mood(Mood::RefusingOnce(status));
        let server = receiver.server(&[("OTEL_METRICS_EXPORTER", "none")], &SLOW_LOG_OF_ALL);
        server.client().check("PING -> PONG");
        receiver.await_posts("/v1/traces", 1);
        server.client().check("PING -> PONG");
        let posts = receiver.await_posts("/v1/traces", 2);
        assert_eq!(posts[0].body == posts[1].body, is_sent_again, "{status}");
        assert_eq!(complaints(&server, "traces"), usize::from(!is_sent_again), "{status}");
    }
}

/// The time-out is far longer than the test's patience.
#[test]
fn a_silent_one_holds_up_no_client_and_no_shutdown() {
    let receiver = Receiver::start();
    receiver.set_mood(Mood::Silent);
    let variables = [("OTEL_EXPORTER_OTLP_TIMEOUT", "3600000"), ("OTEL_BSP_MAX_QUEUE_SIZE", "16")];
    let mut server = receiver.server(&variables, &SLOW_LOG_OF_ALL);
    let mut client = server.client();
    client.check("PING -> PONG");
    receiver.await_posts("/v1/traces", 1);
    receiver.await_posts("/v1/metrics", 1);
    assert_eq!(client.pipeline((0..5000).map(|_| "INCR n".to_owned())).last().unwrap().number(), 5000);
    server.get("/v1/info").ok();
    server.stop();
    assert_eq!(complaints(&server, "traces"), 1);
}
