//! What the admin API can see and do. Each method of a [`Visit`] stands for a command, and needs the rights to run it.

mod cluster;
mod control;
mod figures;
mod keys;
mod values;
mod work;

use keelkv_resp::ReplyWriter;

pub use cluster::{ClusterFacts, ClusterMeasurements, MemberFacts, SlotKeys};
pub use control::{ClientFacts, DirectiveFacts, HandoverFailure, HandoverWitness};
pub use figures::{CommandTiming, Measurements, MemoryFacts, SpikeFacts};
pub use keelkv_keyspace::{Popularity, ValueType};
pub use keelkv_topology::cluster::{Health, Passage, SLOT_COUNT};
pub use keys::{KeyFacts, KeyFilter, Progress};
pub use values::{Contents, Excerpt, Page, StreamRecord};
pub use work::{Detail, Work};

use crate::acl::{self, Account, Context};
pub use crate::command_log::LoggedCommand;
use crate::prelude::*;
use crate::{Caller, CommandNames, Engine, Host, Peer, Session, engine};

/// Each needs a descriptor, beside those of clients.
pub const MOST_ADMIN_CONNECTIONS: usize = 128;

/// Work for the loop's thread. It must take well under a millisecond.
pub type Errand = Box<dyn FnOnce(Result<Visit, Refusal>) + Send>;

/// Sends an errand's answer on, or a refusal in its place.
pub type Delivery = Box<dyn FnOnce(Result<(), Refusal>)>;

/// Who an errand is for.
#[derive(Clone)]
pub struct Visitor {
    /// A user's name and password.
    pub credentials: Option<(Vec<u8>, Vec<u8>)>,
    pub peer: Peer,
    /// The name or address that it has asked for, with no port.
    pub host: String,
    pub has_certificate: bool,
    /// All that it wants is what `admin-open-metrics` gives to anyone.
    pub wants_only_metrics: bool,
}

#[derive(Debug)]
pub enum Refusal {
    Unauthenticated(String),
    Forbidden(String),
    /// For now.
    Unavailable(String),
    Conflict(String),
    Invalid {
        field: Option<String>,
        cause: String,
    },
}

impl Refusal {
    fn invalid(field: &str, cause: impl Into<String>) -> Self {
        Self::Invalid { field: Some(field.to_owned()), cause: cause.into() }
    }
}

/// The engine, lent for one errand to a user who has no connection.
pub struct Visit<'a> {
    engine: &'a mut Engine,
    host: &'a mut dyn Host,
    session: Session,
    reply: ReplyWriter,
    /// It has been let in as no user at all.
    is_anonymous: bool,
    has_seen_data: bool,
}

impl<'a> Visit<'a> {
    /// As the user that `visitor` proves to be, or as the default one if that needs no password.
    pub fn begin(engine: &'a mut Engine, host: &'a mut dyn Host, visitor: &Visitor) -> Result<Self, Refusal> {
        let mut visit = Self::new(engine, host, &visitor.peer);
        let outcome = match &visitor.credentials {
            Some((user, password)) => {
                // An empty name is how a Redis URL asks for the default user.
                let user = if user.is_empty() { acl::DEFAULT_USER } else { user };
                visit.with_call(&[b"auth"], |call| acl::authenticate(call, user, password))
            }
            None if visit.session.is_authenticated => Ok(()),
            None => Err(error!("Give a user's name and password, by HTTP Basic")),
        };
        outcome.map(|()| visit).map_err(|error| Refusal::Unauthenticated(error.cause().to_owned()))
    }

    /// With every right. The errand must be one that is open to anyone.
    pub fn anonymous(engine: &'a mut Engine, host: &'a mut dyn Host, peer: &Peer) -> Self {
        let mut visit = Self::new(engine, host, peer);
        (visit.session.account, visit.is_anonymous) = (Account::unlisted(), true);
        visit
    }

    fn new(engine: &'a mut Engine, host: &'a mut dyn Host, peer: &Peer) -> Self {
        let mut session = engine.open_session(Session::UNCONNECTED_ID, peer.clone());
        session.name = "admin-api".to_owned();
        Self { engine, host, session, reply: ReplyWriter::default(), is_anonymous: false, has_seen_data: false }
    }

    /// Whether the visitor has shown that it knows a secret.
    pub fn has_given_password(&self) -> bool {
        self.session.account.has_password()
    }

    /// Ends the visit. An answer that could show a write waits until that is settled, as the reply to a read does.
    pub fn deliver(self, delivery: impl FnOnce(Result<(), Refusal>) + 'static) {
        if self.has_seen_data { self.host.deliver_when_settled(Box::new(delivery)) } else { delivery(Ok(())) }
    }

    /// Whether the request could run now. A denial goes to `ACL LOG`.
    fn permit(&mut self, words: &[Bytes]) -> Result<&'static Command, Refusal> {
        let (server, command) = (&mut self.engine.server, known(words));
        if under_own_name(&server.names, words).is_none() && !self.is_anonymous {
            return Err(Refusal::Forbidden(format!("'{}' has been renamed or turned off", command.name)));
        }
        self.session.last_command = Some(command);
        let caller = Caller { session: &mut self.session, reply: &mut self.reply, host: self.host };
        acl::check(server, &caller, command, words, Context::Request)
            .map_err(|denial| Refusal::Forbidden(denial.message(&caller.session.account.name, command, words)))?;
        // These only read counters, and are what shows why a server is busy.
        let is_harmless = matches!(command.name, "info" | "slowlog|get" | "latency|histogram");
        if server.scripts.is_running() && !is_harmless {
            return Err(Refusal::Unavailable("The server is busy running a script".to_owned()));
        }
        if server.is_loading && !command.flags.contains(LOADING) {
            return Err(Refusal::Unavailable("The server is loading its data".to_owned()));
        }
        if let Some(refusal) = server.read_refusal.filter(|_| command.may_show_data()) {
            return Err(Refusal::Unavailable(refusal.split_once(' ').map_or(refusal, |(_, cause)| cause).to_owned()));
        }
        self.has_seen_data |= command.may_show_data();
        Ok(command)
    }

    /// Runs a request as a client's would be, and gives its reply's one line, or its error's cause.
    fn run(&mut self, words: &[Bytes]) -> Result<Result<String, String>, Refusal> {
        let command = self.permit(words)?;
        let Engine { keyspace, server } = self.engine;
        self.reply.clear();
        let mut caller = Caller { session: &mut self.session, reply: &mut self.reply, host: self.host };
        engine::run(keyspace, server, &mut caller, command, words, true);
        let line = String::from_utf8_lossy(self.reply.bytes().trim_ascii_end());
        Ok(match line.split_at_checked(1).unwrap_or_default() {
            ("-", error) => Err(error.strip_prefix("ERR ").unwrap_or(error).to_owned()),
            (_, text) => Ok(text.to_owned()),
        })
    }

    /// For what handlers share with the admin API.
    fn with_call<R>(&mut self, words: &[Bytes], work: impl FnOnce(&mut Call) -> R) -> R {
        let Engine { keyspace, server } = self.engine;
        let mut caller = Caller { session: &mut self.session, reply: &mut self.reply, host: self.host };
        work(&mut Call::new(keyspace, server, &mut caller, known(words), words))
    }
}

/// `None` if it has been renamed: a new name is as good as a password, and an empty one turns the command off.
fn under_own_name(names: &CommandNames, words: &[Bytes]) -> Option<&'static Command> {
    names.find(words).filter(|named| named.id == known(words).id)
}

fn known(words: &[Bytes]) -> &'static Command {
    Command::find(words).expect("a visit stands only for commands of the table")
}
