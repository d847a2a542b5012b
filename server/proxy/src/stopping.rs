//! SIGTERM and SIGINT. No more is accepted or read, and each client is closed once it has its replies.

use std::io::{ErrorKind, Read};
use std::net::Shutdown;
use std::time::{Duration, Instant};

use keelkv_node::plumbing::tell_supervisor;
use socket2::Socket;

use crate::client::Stage;
use crate::event_loop::Proxy;

/// How long a client has to take its last replies from the kernel.
const LINGER: Duration = Duration::from_secs(1);

pub struct Stopping {
    deadline: Instant,
    /// Closing a socket that has unread requests would reset it, and lose the replies that are still on their way.
    lingering: Vec<(Socket, Instant)>,
}

impl Stopping {
    pub fn linger(&mut self, socket: Socket, now: Instant) {
        if socket.shutdown(Shutdown::Write).is_ok() {
            self.lingering.push((socket, now + LINGER));
        }
    }

    pub fn drain(&mut self, now: Instant) {
        let mut space = [0; 64 * 1024];
        self.lingering.retain_mut(|(socket, until)| {
            let is_open =
                socket.read(&mut space).map_or_else(|error| error.kind() == ErrorKind::WouldBlock, |bytes| bytes > 0);
            is_open && now < *until
        });
    }
}

impl Proxy {
    pub fn begin_stopping(&mut self) {
        if let Some(stopping) = &mut self.stopping {
            self.log.notice("Received a second signal to shut down, so nothing is waited for");
            stopping.deadline = self.now;
            return;
        }
        self.log.notice("Received a signal to shut down");
        tell_supervisor(&self.config, "STOPPING=1", &self.log);
        let deadline = self.now + Duration::from_secs(self.config.shutdown_timeout.into());
        self.stopping = Some(Stopping { deadline, lingering: Vec::new() });
        self.listeners.close();
        self.post_notices();
        for key in self.clients.iter().map(|(key, _)| key).collect::<Vec<_>>() {
            match self.clients[key].stage {
                Stage::Handshake => self.drop_client(key, "the proxy is shutting down"),
                _ => self.queue_to_run(key),
            }
        }
    }

    #[inline]
    pub fn has_stopped(&self) -> bool {
        let is_done = |stopping: &Stopping| self.clients.is_empty() && stopping.lingering.is_empty();
        self.stopping.as_ref().is_some_and(|stopping| is_done(stopping) || self.now >= stopping.deadline)
    }
}
