//! From a client's bytes to errands.

use keelkv_commands::Command;
use keelkv_encodings::hash_slot;
use keelkv_resp::{Limits, Parsed, Progress, Protocol, parse_request};

use crate::answering::Task;
use crate::client::{ClientKey, Place, Stage};
use crate::errand::{Errand, HOME, Lane, Route, encode};
use crate::event_loop::Proxy;
use crate::plan::Plan;

pub const CROSS_SLOT: &str = "CROSSSLOT Keys in request don't hash to the same slot";
const NOT_AUTHENTICATED: &str = "NOAUTH Authentication required.";

pub struct Request<'a> {
    pub command: &'static Command,
    pub words: &'a [&'a [u8]],
    /// As a node is to get it.
    pub bytes: &'a [u8],
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    Taken,
    /// It is to be dispatched again.
    Later,
}

/// The error is for the client, and starts with its code.
pub type Outcome = Result<Flow, String>;

#[derive(Clone, Copy, Default)]
pub struct Keys {
    /// The first one's.
    pub slot: Option<u16>,
    pub count: usize,
    pub are_scattered: bool,
}

impl Request<'_> {
    #[inline]
    pub fn keys(&self) -> Keys {
        self.command.routing_keys(self.words).map(hash_slot).fold(Keys::default(), |keys, slot| Keys {
            slot: keys.slot.or(Some(slot)),
            count: keys.count + 1,
            are_scattered: keys.are_scattered || keys.slot.is_some_and(|first| first != slot),
        })
    }
}

impl Proxy {
    /// Takes as many requests as the client has room for, and returns their bytes.
    pub fn dispatch(&mut self, key: ClientKey, input: &[u8]) -> usize {
        let (mut rest, mut words) = (input, Vec::new());
        self.clients[key].is_starved = false;
        while !rest.is_empty() {
            let client = &mut self.clients[key];
            if !client.has_room(self.layout.version) {
                return input.len() - rest.len();
            } else if client.stage == Stage::Unchecked {
                self.check_newcomer(key);
                continue;
            }
            let bulk_bytes = self.config.proto_max_bulk_len as usize;
            let limits = Limits { bulk_bytes, is_authenticated: client.login().is_some() };
            words.clear();
            let (flow, length) = match parse_request(rest, std::mem::take(&mut client.progress), limits, &mut words) {
                Ok(Parsed::Array { length }) => (self.take_request(key, &words, &rest[..length]), length),
                Ok(Parsed::Inline { length, words }) => {
                    let words: Vec<_> = words.iter().map(Vec::as_slice).collect();
                    (self.take_request(key, &words, &encode(&words)), length)
                }
                Ok(Parsed::Unfinished(progress)) => {
                    client.progress = progress;
                    break;
                }
                Err(error) => {
                    client.say(|reply| reply.error(&format!("ERR {error}")));
                    client.dismiss();
                    client.progress = Progress::default();
                    (Flow::Taken, rest.len())
                }
            };
            if flow == Flow::Later {
                return input.len() - rest.len();
            }
            rest = &rest[length..];
        }
        self.clients[key].is_starved = true;
        input.len() - rest.len()
    }

    #[inline]
    fn take_request(&mut self, key: ClientKey, words: &[&[u8]], bytes: &[u8]) -> Flow {
        let outcome = match Command::find(words) {
            Some(command) => self.route(key, &Request { command, words, bytes }),
            None if words.is_empty() => return Flow::Taken,
            None => Err(self.unknown(key, words)),
        };
        let flow = outcome.unwrap_or_else(|error| {
            let client = &mut self.clients[key];
            client.transaction.iter_mut().for_each(|transaction| transaction.fail());
            client.say(|reply| reply.error(&error));
            Flow::Taken
        });
        self.figures.requests += u64::from(flow == Flow::Taken);
        flow
    }

    #[inline]
    fn route(&mut self, key: ClientKey, request: &Request) -> Outcome {
        let (client, command) = (&self.clients[key], request.command);
        let plan = self.plans.of(command);
        if !command.accepts_count(request.words.len()) {
            return Err(wrong_arity(command));
        } else if client.login().is_none() && !command.is_open_to_strangers() {
            return Err(NOT_AUTHENTICATED.into());
        } else if client.subscriptions.is_some() && client.protocol() == Protocol::Resp2 {
            check_for_subscriber(command, plan)?;
        } else if client.transaction.is_some() && !matches!(plan, Plan::Exec | Plan::Discard | Plan::Reset | Plan::Quit)
        {
            return self.queue_in_transaction(key, request, plan);
        }
        match plan {
            Plan::ByKeys | Plan::Script | Plan::Split(..) => self.forward(key, request, plan),
            _ => self.route_rare(key, request, plan),
        }
    }

    fn route_rare(&mut self, key: ClientKey, request: &Request, plan: Plan) -> Outcome {
        let says_block = || request.words.iter().any(|word| word.eq_ignore_ascii_case(b"BLOCK"));
        let errand = match plan {
            Plan::Local => return self.answer_locally(key, request),
            Plan::Multi if self.clients[key].may_transact => return self.multi(key),
            Plan::Exec if self.clients[key].watch.is_none() => return self.exec(key),
            Plan::StreamRead if !says_block() => return self.forward(key, request, plan),
            Plan::Scan => return self.scan(key, request),
            Plan::Info => return self.info(key, request),
            Plan::Refused(reason) => return Err(refusal(request.command, reason)),
            Plan::Home => Errand { is_repeatable: request.command.name != "publish", ..Errand::new(HOME) },
            Plan::AnyNode => Errand::repeatable(Route::AnyNode),
            _ if !self.clients[key].is_alone() => return Ok(Flow::Later),
            _ => return self.route_alone(key, request, plan),
        };
        self.send(key, Place::Awaited, errand, request.bytes);
        Ok(Flow::Taken)
    }

    /// These use other links than the shared ones, or change how later requests are treated.
    fn route_alone(&mut self, key: ClientKey, request: &Request, plan: Plan) -> Outcome {
        match plan {
            Plan::EveryShard(merge) => self.ask_every_shard(key, request, merge),
            Plan::Subscribe(space) => self.subscribe(key, request, space),
            Plan::Unsubscribe(space) => self.unsubscribe(key, request, space),
            Plan::Multi => self.multi(key),
            Plan::Exec => self.exec(key),
            Plan::Discard => self.discard(key),
            Plan::Watch => self.watch(key, request),
            Plan::Unwatch => self.unwatch(key),
            Plan::Auth => self.auth(key, request),
            Plan::Hello => self.hello(key, request),
            Plan::Reset => self.reset(key),
            Plan::Quit => self.quit(key),
            _ => self.forward(key, request, Plan::Blocking),
        }
    }

    /// With no key, a request is a script that needs none, or one that any node will refuse in its own words.
    #[inline]
    fn forward(&mut self, key: ClientKey, request: &Request, plan: Plan) -> Outcome {
        let keys = request.keys();
        if keys.are_scattered {
            let Plan::Split(merge, step) = plan else { return Err(CROSS_SLOT.into()) };
            return self.split(key, request, merge, step);
        }
        let errand = Errand {
            lane: if plan == Plan::Blocking { Lane::Blocking } else { Lane::Shared },
            is_repeatable: request.command.only_reads(),
            is_script: plan == Plan::Script,
            has_several_keys: keys.count > 1,
            ..Errand::new(keys.slot.map_or(HOME, Route::Slot))
        };
        self.send(key, Place::Awaited, errand, request.bytes);
        Ok(Flow::Taken)
    }

    /// Gives the client's latest request a place, which one errand will fill.
    #[inline]
    pub fn send(&mut self, key: ClientKey, place: Place, errand: Errand, bytes: &[u8]) {
        let client = &mut self.clients[key];
        let errand = Errand { client: key, client_id: client.id, turn: client.take_place(place), ..errand };
        self.launch(errand, bytes, None);
    }

    pub fn send_for(&mut self, key: ClientKey, task: Task, errand: Errand, bytes: &[u8]) -> Outcome {
        self.send(key, Place::Task(Box::new(task)), errand, bytes);
        Ok(Flow::Taken)
    }

    #[cold]
    fn unknown(&mut self, key: ClientKey, words: &[&[u8]]) -> String {
        // A web page can make a browser post commands to a server behind the firewall, but only after these lines.
        if words[0].eq_ignore_ascii_case(b"POST") || words[0].eq_ignore_ascii_case(b"Host:") {
            self.drop_client(key, "it has sent HTTP");
        }
        match Command::find(&words[..1]) {
            _ if self.clients[key].login().is_none() => NOT_AUTHENTICATED.into(),
            Some(parent) => {
                format!("ERR unknown subcommand '{}'. Try {} HELP.", excerpt(words[1]), parent.name.to_uppercase())
            }
            None => format!("ERR unknown command '{}'", excerpt(words[0])),
        }
    }
}

fn check_for_subscriber(command: &Command, plan: Plan) -> Result<(), String> {
    match plan {
        Plan::Subscribe(_) | Plan::Unsubscribe(_) | Plan::Quit | Plan::Reset => Ok(()),
        _ if command.name == "ping" => Ok(()),
        _ => Err(format!(
            "ERR Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this \
             context",
            command.name
        )),
    }
}

#[cold]
pub fn refusal(command: &Command, reason: &str) -> String {
    match command.name.split('|').next() {
        // Clients that can do without a cluster look for these words.
        Some("cluster") => "ERR This instance has cluster support disabled".into(),
        _ => format!("ERR the proxy does not support '{}': {reason}", command.name),
    }
}

#[cold]
pub fn wrong_arity(command: &Command) -> String {
    format!("ERR wrong number of arguments for '{}' command", command.name)
}

/// As much of a client's argument as an error quotes.
pub fn excerpt(word: &[u8]) -> String {
    String::from_utf8_lossy(&word[..word.len().min(128)]).into_owned()
}
