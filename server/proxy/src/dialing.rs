//! Making connections. Each has a thread for its name lookup, its TLS handshake and its login.
//!
//! No request is sent until the login has succeeded, or it could run as the node's default user.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{mem, thread};

use keelkv_node::plumbing::{Dialer, Line};
use keelkv_resp::{Protocol, RawReply, Skimmer};
use mio::{Token, Waker};
use socket2::TcpKeepalive;

use crate::errand::encode;
use crate::event_loop::{FIRST_LINK_TOKEN, Proxy};
use crate::layout::{Address, NodeKey};
use crate::link::{Doom, LinkKey, Use};
use crate::logins::Credentials;
use crate::wire::Wire;

/// For each step of a dial but the name lookup.
const STEP_TIME: Duration = Duration::from_secs(3);
const MOST_THREADS: usize = 64;
/// So that a node that is away cannot take them all.
const MOST_THREADS_A_NODE: usize = 8;
/// After a failure, before the same node is dialed again.
const REST: Duration = Duration::from_millis(100);
const MOST_GREETING_BYTES: usize = 64 * 1024;
/// Finds a node that has vanished from a link that is blocked, and so cannot be pinged.
const KEEPALIVE: TcpKeepalive =
    TcpKeepalive::new().with_time(Duration::from_secs(15)).with_interval(Duration::from_secs(5)).with_retries(3);

struct Dialed {
    link: (LinkKey, u64),
    node: NodeKey,
    outcome: Result<Line, Doom>,
}

pub struct Dials {
    /// With their ids.
    waiting: VecDeque<(LinkKey, u64)>,
    threads: usize,
    sender: mpsc::Sender<Dialed>,
    receiver: mpsc::Receiver<Dialed>,
    waker: Arc<Waker>,
}

impl Dials {
    pub fn new(waker: Waker) -> Self {
        let (sender, receiver) = mpsc::channel();
        Self { waiting: VecDeque::new(), threads: 0, sender, receiver, waker: Arc::new(waker) }
    }
}

impl Proxy {
    pub fn dialer(&self) -> Dialer {
        Dialer::new(&self.config, &self.listeners, STEP_TIME)
    }

    pub fn request_dial(&mut self, key: LinkKey) {
        let link = &self.links[key];
        let node = &self.layout.nodes[link.node];
        // Surveys are few, and must not wait behind the dials that a failure has caused.
        let has_room = self.dials.threads < MOST_THREADS || link.used_as == Use::Survey;
        if !has_room || node.dialing >= MOST_THREADS_A_NODE || node.failed_at.is_some_and(|time| self.now - time < REST)
        {
            self.dials.waiting.push_back((key, link.id));
        } else {
            self.start_dial(key);
        }
    }

    pub fn start_waiting_dials(&mut self) {
        for (key, id) in mem::take(&mut self.dials.waiting) {
            if self.links.get(key).is_some_and(|link| link.id == id && link.doom.is_none()) {
                self.request_dial(key);
            }
        }
    }

    fn start_dial(&mut self, key: LinkKey) {
        let link = &self.links[key];
        let login = &self.logins[link.login];
        let greeting = match link.used_as {
            Use::Gate => greeting(Protocol::Resp2, None),
            // In RESP3, what is pushed cannot be taken for a reply.
            Use::Subscriber(_) => greeting(Protocol::Resp3, login.credentials.as_ref()),
            _ => greeting(login.protocol, login.credentials.as_ref()),
        };
        let (id, node, is_gate, dialer) = (link.id, link.node, link.used_as == Use::Gate, self.dialer());
        let (sender, waker) = (self.dials.sender.clone(), Arc::clone(&self.dials.waker));
        let address = self.layout.nodes[node].address.clone();
        let thread = thread::Builder::new().name("dial".to_owned()).spawn(move || {
            _ = sender.send(Dialed { link: (key, id), node, outcome: log_in(&dialer, &address, &greeting, is_gate) });
            // If this fails, the next tick finds the outcome.
            _ = waker.wake();
        });
        // The link cannot be doomed yet: whoever is opening it has still to note its key, and would keep that for ever.
        if let Err(error) = thread {
            let outcome = Err(Doom::Failed(format!("no thread can be started: {error}")));
            _ = self.dials.sender.send(Dialed { link: (key, id), node, outcome });
        }
        self.dials.threads += 1;
        self.layout.nodes[node].dialing += 1;
        self.layout.nodes[node].users += 1;
    }

    pub fn finish_dials(&mut self) {
        while let Ok(Dialed { link: (key, id), node, outcome }) = self.dials.receiver.try_recv() {
            self.dials.threads -= 1;
            self.note_dial(node, &outcome);
            if self.links.get(key).is_some_and(|link| link.id == id && link.doom.is_none())
                && let Err(doom) = outcome.and_then(|line| self.attach(key, line).map_err(failure))
            {
                self.doom_link(key, doom);
            }
        }
        self.start_waiting_dials();
    }

    fn note_dial(&mut self, node: NodeKey, outcome: &Result<Line, Doom>) {
        let node = &mut self.layout.nodes[node];
        (node.dialing, node.users) = (node.dialing - 1, node.users - 1);
        let cause = if let Err(Doom::Failed(cause)) = outcome { Some(cause) } else { None };
        match (mem::replace(&mut node.failed_at, cause.map(|_| self.now)), cause) {
            (None, Some(cause)) => self.log.warning(format_args!("Cannot reach {}: {cause}", node.address)),
            (Some(_), None) => self.log.notice(format_args!("{} can be reached again", node.address)),
            _ => {}
        }
    }

    fn attach(&mut self, key: LinkKey, line: Line) -> io::Result<()> {
        let (socket, tls, _) = line.stop_blocking()?;
        socket.set_tcp_keepalive(&KEEPALIVE)?;
        let link = &mut self.links[key];
        link.wire = Some(Wire::new(socket, tls, self.poll.registry(), Token(FIRST_LINK_TOKEN + key))?);
        link.heard_at = self.now;
        self.queue_link_to_write(key);
        Ok(())
    }
}

/// No rule of a user can forbid `HELLO`.
pub fn greeting(protocol: Protocol, credentials: Option<&Credentials>) -> Vec<u8> {
    let version = [b'0' + protocol as u8];
    let mut words: Vec<&[u8]> = vec![b"HELLO", &version, b"SETNAME", b"keelkv-proxy"];
    words.extend(credentials.iter().flat_map(|credentials| [&b"AUTH"[..], &credentials.user, &credentials.password]));
    encode(&words)
}

pub fn log_in(dialer: &Dialer, address: &Address, greeting: &[u8], may_be_stranger: bool) -> Result<Line, Doom> {
    let mut line = dialer.dial(&address.host, address.port).map_err(failure)?;
    match RawReply(&call(&mut line, greeting).map_err(failure)?).error().map(String::from_utf8_lossy) {
        None => Ok(line),
        Some(error) if error.starts_with("NOAUTH") && may_be_stranger => Ok(line),
        Some(error) if error.starts_with("NOAUTH") || error.starts_with("WRONGPASS") => {
            Err(Doom::Rejected(error.into()))
        }
        Some(error) => Err(Doom::Failed(error.into())),
    }
}

/// Waits for the reply.
pub fn call(line: &mut Line, request: &[u8]) -> io::Result<Vec<u8>> {
    line.write_all(request)?;
    let (mut reply, mut skimmer, mut piece) = (Vec::new(), Skimmer::default(), [0; 4096]);
    loop {
        match line.read(&mut piece)? {
            0 => return Err(io::Error::other("it has closed the connection")),
            bytes => reply.extend_from_slice(&piece[..bytes]),
        }
        match skimmer.skim(&reply) {
            Ok(Some(_)) => return Ok(reply),
            Ok(None) if reply.len() < MOST_GREETING_BYTES => {}
            _ => return Err(io::Error::other("what it has sent is no reply")),
        }
    }
}

fn failure(error: io::Error) -> Doom {
    Doom::Failed(match error.kind() {
        io::ErrorKind::WouldBlock => format!("it has not answered in {STEP_TIME:?}"),
        _ => error.to_string(),
    })
}
