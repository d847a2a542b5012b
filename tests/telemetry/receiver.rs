//! An OTLP receiver on loopback, and servers that send to it.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};
use std::thread;

use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::{KeyValue, any_value};
use opentelemetry_proto::tonic::metrics::v1::Metric;
use opentelemetry_proto::tonic::trace::v1::Span;
use prost::Message;
use rustls::{ServerConfig, ServerConnection, StreamOwned};

use crate::support::{Server, eventually};

pub const SLOW_LOG_OF_ALL: [&str; 2] = ["--slowlog-log-slower-than", "0"];

#[derive(Clone)]
pub struct Post {
    pub path: String,
    /// With their names in lower case.
    pub headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
}

#[derive(Clone, Copy, Default)]
pub enum Mood {
    #[default]
    Accepting,
    Refusing,
    /// With this status and any headers, for one post. Then it accepts.
    RefusingOnce(&'static str),
    /// It reads, and never answers.
    Silent,
}

#[derive(Default)]
struct State {
    posts: Vec<Post>,
    mood: Mood,
}

pub struct Receiver {
    pub url: String,
    state: Arc<Mutex<State>>,
}

impl Receiver {
    pub fn start() -> Self {
        Self::start_with(None)
    }

    pub fn start_with(tls: Option<Arc<ServerConfig>>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("{}://{}", if tls.is_some() { "https" } else { "http" }, listener.local_addr().unwrap());
        let receiver = Self { url, state: Arc::default() };
        let state = Arc::clone(&receiver.state);
        thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let (state, tls) = (Arc::clone(&state), tls.clone());
                thread::spawn(move || match tls {
                    Some(tls) => serve(StreamOwned::new(ServerConnection::new(tls).unwrap(), socket), &state),
                    None => serve(socket, &state),
                });
            }
        });
        receiver
    }

    /// A server that sends here, and promptly. `variables` override that.
    pub fn server(&self, variables: &[(&str, &str)], arguments: &[&str]) -> Server {
        let usual = [
            ("OTEL_EXPORTER_OTLP_ENDPOINT", self.url.as_str()),
            ("OTEL_BSP_SCHEDULE_DELAY", "10"),
            ("OTEL_METRIC_EXPORT_INTERVAL", "100"),
            ("NO_PROXY", "*"),
        ];
        Server::start_admin_with(&[&usual, variables].concat(), arguments)
    }

    pub fn set_mood(&self, mood: Mood) {
        self.state.lock().unwrap().mood = mood;
    }

    pub fn posts(&self, path: &str) -> Vec<Post> {
        self.state.lock().unwrap().posts.iter().filter(|post| post.path == path).cloned().collect()
    }

    #[track_caller]
    pub fn await_posts(&self, path: &str, count: usize) -> Vec<Post> {
        eventually(&format!("{count} posts to {path}"), || self.posts(path).len() >= count);
        self.posts(path)
    }

    pub fn spans(&self) -> Vec<Span> {
        let resources = self.posts("/v1/traces").into_iter().flat_map(|post| post.traces().resource_spans);
        resources.flat_map(|resource| resource.scope_spans).flat_map(|scope| scope.spans).collect()
    }

    pub fn span_names(&self) -> Vec<String> {
        self.spans().into_iter().map(|span| span.name).collect()
    }

    /// Waits for the first of this name.
    #[track_caller]
    pub fn span(&self, name: &str) -> Span {
        let find = || self.spans().into_iter().find(|span| span.name == name);
        eventually(&format!("a span {name}"), || find().is_some());
        find().unwrap()
    }

    /// By name, as measured after this is called.
    pub fn next_metrics(&self) -> BTreeMap<String, Metric> {
        let latest = self.await_posts("/v1/metrics", self.posts("/v1/metrics").len() + 2).pop().unwrap();
        let scopes = latest.metrics().resource_metrics.into_iter().flat_map(|resource| resource.scope_metrics);
        scopes.flat_map(|scope| scope.metrics).map(|metric| (metric.name.clone(), metric)).collect()
    }
}

impl Post {
    pub fn traces(&self) -> ExportTraceServiceRequest {
        Message::decode(&self.body[..]).unwrap()
    }

    pub fn metrics(&self) -> ExportMetricsServiceRequest {
        Message::decode(&self.body[..]).unwrap()
    }
}

fn serve(stream: impl Read + Write, state: &Mutex<State>) -> io::Result<()> {
    let mut stream = BufReader::new(stream);
    loop {
        let mut lines = stream.by_ref().lines().map_while(Result::ok);
        let Some(path) = lines.next().and_then(|line| Some(line.split(' ').nth(1)?.to_owned())) else { return Ok(()) };
        let header = |line: String| line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()));
        let headers: BTreeMap<_, _> = lines.map_while(header).collect();
        let mut body = vec![0; headers["content-length"].parse().unwrap()];
        stream.read_exact(&mut body)?;
        let mut state = state.lock().unwrap();
        state.posts.push(Post { path, headers, body });
        let status = match state.mood {
            Mood::Accepting => "200 OK",
            Mood::Refusing => "503 Service Unavailable",
            Mood::RefusingOnce(status) => {
                state.mood = Mood::Accepting;
                status
            }
            Mood::Silent => continue,
        };
        stream.get_mut().write_all(format!("HTTP/1.1 {status}\r\nContent-Length: 0\r\n\r\n").as_bytes())?;
    }
}

/// Each as `name=value`, in order.
pub fn listed(attributes: &[KeyValue]) -> Vec<String> {
    let text = |attribute: &KeyValue| match attribute.value.clone().unwrap().value.unwrap() {
        any_value::Value::StringValue(text) => format!("{}={text}", attribute.key),
        any_value::Value::IntValue(number) => format!("{}=#{number}", attribute.key),
        other => panic!("{other:?}"),
    };
    let mut texts: Vec<_> = attributes.iter().map(text).collect();
    texts.sort();
    texts
}

#[track_caller]
pub fn assert_has(attributes: &[KeyValue], expected: &[&str]) {
    let listed = listed(attributes);
    expected.iter().for_each(|one| assert!(listed.iter().any(|other| other == one), "no {one} in {listed:?}"));
}
