//! The HTTP admin API, its console, metrics and traces. It runs on a thread of its own, and knows the server only as a
//! [`Node`].

#![forbid(unsafe_code)]

mod bytes;
mod connections;
mod guards;
mod guest;
mod metrics;
mod parameters;
mod problem;
mod roster;
mod routes;
mod telemetry;

use std::io;
use std::net::TcpListener;
use std::sync::{Arc, LazyLock};

use connections::Acceptor;
pub use keelkv_commands::admin::{Errand, Refusal, Visitor, Work};
pub use roster::Roster;
pub use rustls::ServerConfig;

/// None of these waits for the server's loop.
pub trait Node: Send + Sync {
    /// Queues work for the loop, or says that the queue is full.
    fn submit(&self, visitor: Visitor, errand: Errand) -> Result<(), Refusal>;

    /// The same, for the server's own telemetry, which needs no rights.
    fn submit_own(&self, errand: Errand) -> Result<(), Refusal>;

    /// Writes a notice in the server's log.
    fn inform(&self, message: &str);

    fn warn(&self, message: &str);

    /// Why the server does not serve current data, unless it does.
    fn obstacle(&self) -> Option<&'static str>;

    /// What a new connection is to be served with, if it is to be encrypted.
    fn tls(&self) -> Option<Arc<ServerConfig>>;
}

pub struct AdminApi {
    node: Arc<dyn Node>,
    /// Started when there is first something to listen on.
    acceptor: Option<Acceptor>,
    spans: Option<telemetry::Spans>,
}

impl AdminApi {
    pub fn new(node: Arc<dyn Node>) -> Self {
        LazyLock::force(&metrics::STARTED_AT);
        Self { spans: telemetry::start(&node), node, acceptor: None }
    }

    /// Makes a span of it, if traces are on. Never waits.
    pub fn report(&self, work: &Work) {
        self.spans.iter().for_each(|spans| spans.record(work));
    }

    /// These take the place of any earlier ones. Connections that have been made go on.
    pub fn listen(&mut self, listeners: Vec<TcpListener>) -> io::Result<()> {
        let acceptor = match &mut self.acceptor {
            Some(acceptor) => acceptor,
            None => self.acceptor.insert(Acceptor::start(Arc::clone(&self.node))?),
        };
        acceptor.listen(listeners)
    }
}
