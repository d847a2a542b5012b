//! The thread, and its connections.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use std::{future, io, thread};

use axum::Router;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use keelkv_commands::Peer;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{self, Handle};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_io_timeout::TimeoutWriter;
use tokio_rustls::TlsAcceptor;
use tower::ServiceExt;

use crate::roster::Roster;
use crate::{Node, routes};

/// For a TLS handshake, and for each request's line and headers. An idle connection closes after this too.
const HEAD_TIME: Duration = Duration::from_secs(10);
const MOST_HEAD_BYTES: usize = 32 * 1024;
/// A client that takes none of its response for this long is dropped, and the response's memory with it.
const WRITE_TIME: Duration = Duration::from_secs(10);
/// After a failure to accept, as when descriptors have run out.
const RETRY_DELAY: Duration = Duration::from_millis(100);

/// What every request on a connection is told of it.
#[derive(Clone)]
pub struct Origin {
    pub peer: Peer,
    pub has_certificate: bool,
}

pub struct Acceptor {
    runtime: Handle,
    service: Arc<Service>,
    listening: JoinSet<()>,
}

struct Service {
    node: Arc<dyn Node>,
    router: Router,
    /// Oldest first.
    connections: Roster,
}

impl Acceptor {
    pub fn start(node: Arc<dyn Node>) -> io::Result<Self> {
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let handle = runtime.handle().clone();
        thread::Builder::new().name("admin-api".to_owned()).spawn(move || runtime.block_on(future::pending::<()>()))?;
        let service = Service { router: routes::router(Arc::clone(&node)), node, connections: Roster::default() };
        Ok(Self { runtime: handle, service: Arc::new(service), listening: JoinSet::new() })
    }

    pub fn listen(&mut self, listeners: Vec<std::net::TcpListener>) -> io::Result<()> {
        let _context = self.runtime.enter();
        self.listening = JoinSet::new();
        for listener in listeners {
            self.listening.spawn(Arc::clone(&self.service).accept(TcpListener::from_std(listener)?));
        }
        Ok(())
    }
}

impl Service {
    async fn accept(self: Arc<Self>, listener: TcpListener) {
        loop {
            match listener.accept().await {
                Ok((socket, address)) => {
                    self.connections.admit(tokio::spawn(Arc::clone(&self).greet(socket, address)).abort_handle())
                }
                Err(_) => sleep(RETRY_DELAY).await,
            }
            // So that a connection that has been told to end gives up its descriptor before the next is accepted.
            tokio::task::yield_now().await;
        }
    }

    /// A failure concerns only its client, who knows of it.
    async fn greet(self: Arc<Self>, socket: TcpStream, address: SocketAddr) -> io::Result<()> {
        socket.set_nodelay(true)?;
        let peer = Peer::over_tcp(address, socket.local_addr()?);
        let mut socket = TimeoutWriter::new(socket);
        socket.set_timeout(Some(WRITE_TIME));
        let socket = Box::pin(socket);
        let Some(tls) = self.node.tls() else {
            return self.converse(socket, Origin { peer, has_certificate: false }).await;
        };
        let stream = timeout(HEAD_TIME, TlsAcceptor::from(tls).accept(socket)).await??;
        let has_certificate = stream.get_ref().1.peer_certificates().is_some();
        self.converse(stream, Origin { peer, has_certificate }).await
    }

    async fn converse(&self, stream: impl AsyncRead + AsyncWrite + Unpin, origin: Origin) -> io::Result<()> {
        let answer = service_fn(|mut request: Request<Incoming>| {
            request.extensions_mut().insert(origin.clone());
            self.router.clone().oneshot(request)
        });
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIME).max_header_size(MOST_HEAD_BYTES);
        builder.max_buf_size(MOST_HEAD_BYTES);
        builder.serve_connection(TokioIo::new(stream), answer).await.map_err(io::Error::other)
    }
}
