//! `/healthz`, `/readyz` and `/metrics`, on a thread of their own. They read what the loop has last posted.

use std::convert::Infallible;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use std::{future, io, thread};

use base64::prelude::{BASE64_STANDARD, Engine};
use hyper::body::Incoming;
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, HeaderValue, WWW_AUTHENTICATE};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use keelkv_admin_api::Roster;
use keelkv_config::ClientCertificates;
use keelkv_node::plumbing::Dialer;
use keelkv_resp::{Protocol, RawReply};
use rustls::ServerConfig;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::{spawn_blocking, yield_now};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use crate::dialing::{call, greeting, log_in};
use crate::errand::encode;
use crate::event_loop::Proxy;
use crate::figures::Figure;
use crate::layout::Address;
use crate::link::Doom;
use crate::logins::Credentials;

/// A connection has one request, and this long for all of it.
const CONNECTION_TIME: Duration = Duration::from_secs(10);
const MOST_HEAD_BYTES: usize = 32 * 1024;
const MOST_CHECKS_AT_ONCE: usize = 2;
/// After a failure to accept, as when descriptors have run out.
const RETRY_DELAY: Duration = Duration::from_millis(100);

pub struct Noticeboard {
    notices: Mutex<Arc<Notices>>,
    are_metrics_open: bool,
    needs_certificate: bool,
    is_protected: bool,
    /// Oldest first.
    connections: Roster,
    checks: Arc<Semaphore>,
}

#[derive(Default)]
struct Notices {
    obstacle: Option<&'static str>,
    figures: Vec<Figure>,
    tls: Option<Arc<ServerConfig>>,
    /// One that can check a password.
    node: Option<(Dialer, Address)>,
}

#[derive(Clone, Copy)]
struct Origin {
    is_local: bool,
    has_certificate: bool,
}

type Problem = (StatusCode, String);

impl Proxy {
    pub fn start_admin(&mut self) -> io::Result<()> {
        let Some(listeners) = self.listeners.take_admin_change()? else { return Ok(()) };
        let board = Arc::new(Noticeboard {
            notices: Mutex::default(),
            are_metrics_open: self.config.admin_open_metrics,
            needs_certificate: self.config.admin_tls && self.config.tls_auth_clients == ClientCertificates::Required,
            is_protected: self.config.protected_mode,
            connections: Roster::default(),
            checks: Arc::new(Semaphore::new(MOST_CHECKS_AT_ONCE)),
        });
        self.noticeboard = Some(Arc::clone(&board));
        self.post_notices();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        for listener in listeners {
            let _context = runtime.enter();
            runtime.spawn(Arc::clone(&board).accept(TcpListener::from_std(listener)?));
        }
        thread::Builder::new().name("admin-api".to_owned()).spawn(move || runtime.block_on(future::pending::<()>()))?;
        Ok(())
    }

    /// A shard that is down is no obstacle: every proxy would share it, and the other shards still serve.
    pub fn post_notices(&mut self) {
        let Some(board) = self.noticeboard.clone() else { return };
        let node = self.layout.favourite.map(|node| (self.dialer(), self.layout.nodes[node].address.clone()));
        let obstacle = match node {
            _ if self.stopping.is_some() => Some("The proxy is shutting down"),
            None => Some("The proxy does not know the cluster's layout yet"),
            Some(_) => None,
        };
        let tls = self.listeners.credentials.as_ref().and_then(|credentials| credentials.for_admin());
        let notices = Arc::new(Notices { obstacle, figures: self.measure(), tls, node });
        *board.notices.lock().unwrap_or_else(PoisonError::into_inner) = notices;
    }
}

impl Noticeboard {
    fn notices(&self) -> Arc<Notices> {
        Arc::clone(&self.notices.lock().unwrap_or_else(PoisonError::into_inner))
    }

    async fn accept(self: Arc<Self>, listener: TcpListener) {
        loop {
            match listener.accept().await {
                Ok((socket, address)) => {
                    let visit = Arc::clone(&self).greet(socket, address.ip().to_canonical().is_loopback());
                    self.connections.admit(tokio::spawn(timeout(CONNECTION_TIME, visit)).abort_handle());
                }
                Err(_) => sleep(RETRY_DELAY).await,
            }
            yield_now().await;
        }
    }

    async fn greet(self: Arc<Self>, socket: TcpStream, is_local: bool) -> io::Result<()> {
        let Some(tls) = self.notices().tls.clone() else {
            return self.converse(socket, Origin { is_local, has_certificate: false }).await;
        };
        let stream = TlsAcceptor::from(tls).accept(socket).await?;
        let has_certificate = stream.get_ref().1.peer_certificates().is_some();
        self.converse(stream, Origin { is_local, has_certificate }).await
    }

    async fn converse(&self, stream: impl AsyncRead + AsyncWrite + Unpin, origin: Origin) -> io::Result<()> {
        let answer = service_fn(|request| async move {
            Ok::<_, Infallible>(self.answer(&request, origin).await.unwrap_or_else(problem))
        });
        let mut builder = http1::Builder::new();
        builder.keep_alive(false).max_buf_size(MOST_HEAD_BYTES);
        builder.serve_connection(TokioIo::new(stream), answer).await.map_err(io::Error::other)
    }

    async fn answer(&self, request: &Request<Incoming>, origin: Origin) -> Result<Response<String>, Problem> {
        let health = |status| Ok(response(StatusCode::OK, "application/json", format!(r#"{{"status":"{status}"}}"#)));
        match (request.uri().path(), self.notices().obstacle) {
            _ if ![Method::GET, Method::HEAD].contains(request.method()) => {
                Err((StatusCode::METHOD_NOT_ALLOWED, "A proxy takes only GET".into()))
            }
            ("/healthz", _) => health("alive"),
            ("/readyz", None) => health("ready"),
            ("/readyz", Some(obstacle)) => Err((StatusCode::SERVICE_UNAVAILABLE, obstacle.into())),
            ("/metrics", _) => {
                if !self.are_metrics_open {
                    self.check(request.headers().get(AUTHORIZATION).and_then(basic_credentials), origin).await?;
                }
                let text = self.notices().figures.iter().map(metric).collect();
                Ok(response(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", text))
            }
            _ => Err((StatusCode::NOT_FOUND, "A proxy has only /healthz, /readyz and /metrics".into())),
        }
    }

    /// As on a node, `/metrics` is for those who may run `INFO`.
    async fn check(&self, credentials: Option<Credentials>, origin: Origin) -> Result<(), Problem> {
        let unavailable = || (StatusCode::SERVICE_UNAVAILABLE, "No node can check the credentials".to_owned());
        let unauthorized = || (StatusCode::UNAUTHORIZED, "Give a user and its password, by HTTP Basic".to_owned());
        if self.needs_certificate && !origin.has_certificate {
            return Err((StatusCode::FORBIDDEN, "tls-auth-clients asks for a client's certificate".into()));
        } else if self.is_protected && !origin.is_local && credentials.is_none() {
            return Err(unauthorized());
        }
        let (dialer, address) = self.notices().node.clone().ok_or_else(unavailable)?;
        let permit = Arc::clone(&self.checks).acquire_owned().await;
        let ask = move || {
            let _permit = permit;
            let mut line = log_in(&dialer, &address, &greeting(Protocol::Resp2, credentials.as_ref()), false)
                .map_err(|doom| if let Doom::Rejected(_) = doom { unauthorized() } else { unavailable() })?;
            match RawReply(&call(&mut line, &encode(&[b"INFO", b"cpu"])).map_err(|_| unavailable())?).error() {
                Some(error) if error.starts_with(b"NOPERM") => {
                    Err((StatusCode::FORBIDDEN, "The user may not run INFO".into()))
                }
                Some(_) => Err(unavailable()),
                None => Ok(()),
            }
        };
        spawn_blocking(ask).await.map_err(|_| unavailable())?
    }
}

fn basic_credentials(header: &HeaderValue) -> Option<Credentials> {
    let (_, encoded) =
        header.to_str().ok()?.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("Basic"))?;
    let decoded = BASE64_STANDARD.decode(encoded.trim()).ok()?;
    let (user, password) = decoded.split_at(decoded.iter().position(|&byte| byte == b':')?);
    Some(Credentials { user: if user.is_empty() { b"default" } else { user }.into(), password: password[1..].into() })
}

fn metric(Figure { metric, help, value, .. }: &Figure) -> String {
    let (name, kind) = (format!("keelkv_proxy_{metric}"), if metric.ends_with("_total") { "counter" } else { "gauge" });
    format!("# HELP {name} {help}\n# TYPE {name} {kind}\n{name} {value}\n")
}

/// No detail quotes a client, or has anything that JSON would escape.
fn problem((status, detail): Problem) -> Response<String> {
    let (code, title) = (status.as_u16(), status.canonical_reason().unwrap_or_default());
    let body = format!(r#"{{"title":"{title}","status":{code},"detail":"{detail}"}}"#);
    let mut response = response(status, "application/problem+json", body);
    if status == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static(r#"Basic realm="keelkv""#));
    }
    response
}

fn response(status: StatusCode, content_type: &'static str, body: String) -> Response<String> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}
