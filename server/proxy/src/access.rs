//! Who a client is. The proxy has no users: it puts every newcomer and every password to a node, and remembers no
//! answer, so that a change there holds at once.

use keelkv_commands::REDIS_VERSION;
use keelkv_resp::{MOST_UNAUTHENTICATED_REQUEST_BYTES, Protocol, RawReply};

use crate::answering::Task;
use crate::client::{ClientKey, Stage};
use crate::connection::printable;
use crate::dispatch::{Flow, Outcome, Request, excerpt};
use crate::errand::{Errand, Lane, Route, encode};
use crate::event_loop::Proxy;
use crate::logins::Credentials;
use crate::subscriptions::HELLO;

const RESET: &[u8] = b"*1\r\n$5\r\nRESET\r\n";
const WRONG_PASSWORD: &str = "WRONGPASS invalid username-password pair or user is disabled.";
const PROTECTED: &str = "DENIED The proxy is running in protected mode, and the cluster's default user has no password. \
    In this mode connections are only accepted from the loopback interface. Set a password on the nodes, or start the \
    proxy with 'protected-mode no' if the network is trusted.";

/// What a node is being asked.
pub enum Check {
    /// Whether the default user needs a password.
    Newcomer,
    Auth(Credentials),
    Hello(Credentials, Greeting),
}

pub struct Greeting {
    protocol: Protocol,
    name: Option<String>,
}

impl Proxy {
    /// The gate becomes as a new connection would be, and `HELLO` fails if that needs a password.
    pub fn check_newcomer(&mut self, key: ClientKey) {
        self.clients[key].waits_for_all = true;
        let errand = Errand { lane: Lane::Gate, requests: 2, ..Errand::repeatable(Route::AnyNode) };
        _ = self.send_for(key, Task::Check(Check::Newcomer), errand, &[RESET, HELLO].concat());
    }

    fn check_password(&mut self, key: ClientKey, arguments: &[&[u8]], check: Check) -> Outcome {
        let request = encode(&[&[&b"AUTH"[..]], arguments].concat());
        // The node would close the gate on it.
        if request.len() > MOST_UNAUTHENTICATED_REQUEST_BYTES {
            return Err(WRONG_PASSWORD.into());
        }
        self.send_for(
            key,
            Task::Check(check),
            Errand { lane: Lane::Gate, ..Errand::repeatable(Route::AnyNode) },
            &request,
        )
    }

    /// `AUTH [username] password`
    pub fn auth(&mut self, key: ClientKey, request: &Request) -> Outcome {
        let credentials = match request.words[1..] {
            [password] => Credentials { user: b"default".into(), password: password.into() },
            [user, password] => Credentials { user: user.into(), password: password.into() },
            _ => return Err("ERR syntax error".into()),
        };
        self.check_password(key, &request.words[1..], Check::Auth(credentials))
    }

    /// `HELLO [protocol [AUTH username password] [SETNAME name]]`
    pub fn hello(&mut self, key: ClientKey, request: &Request) -> Outcome {
        let protocol = match request.words.get(1).map(|word| keelkv_encodings::parse_integer(word)) {
            None => self.clients[key].protocol(),
            Some(Some(2)) => Protocol::Resp2,
            Some(Some(3)) => Protocol::Resp3,
            Some(Some(_)) => return Err("NOPROTO unsupported protocol version".into()),
            Some(None) => return Err("ERR Protocol version is not an integer or out of range".into()),
        };
        let (mut greeting, mut given) = (Greeting { protocol, name: None }, None);
        let mut options = request.words.get(2..).unwrap_or_default();
        while let [option, rest @ ..] = options {
            match (&option.to_ascii_uppercase()[..], rest) {
                (b"AUTH", [user, password, rest @ ..]) => (given, options) = (Some([*user, *password]), rest),
                (b"SETNAME", [name, rest @ ..]) => {
                    (greeting.name, options) = (Some(printable(name, "Client names")?), rest)
                }
                _ => return Err(format!("ERR Syntax error in HELLO option '{}'", excerpt(option))),
            }
        }
        if let Some([user, password]) = given {
            let credentials = Credentials { user: user.into(), password: password.into() };
            return self.check_password(key, &[user, password], Check::Hello(credentials, greeting));
        }
        let login = self.clients[key].login().ok_or(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH \
             <user> <pass> option can be used to authenticate the client and select the RESP protocol version at the \
             same time",
        )?;
        let welcome = self.greet(key, self.logins[login].credentials.clone(), greeting);
        self.clients[key].say(|reply| reply.buffer().extend(welcome));
        Ok(Flow::Taken)
    }

    /// Returns the client's reply, unless that is the node's.
    pub fn finish_check(&mut self, key: ClientKey, check: Check, reply: RawReply) -> Option<Vec<u8>> {
        let client = &mut self.clients[key];
        match (check, reply.error()) {
            (Check::Newcomer, None) if self.config.protected_mode && !client.peer.is_local => {
                self.turn_away(key, PROTECTED)
            }
            (Check::Newcomer, None) => self.admit(key, None, Protocol::Resp2),
            (Check::Newcomer, Some(error)) if error.starts_with(b"NOAUTH") => client.stage = Stage::Stranger,
            (Check::Newcomer, Some(error)) => self.turn_away(key, &String::from_utf8_lossy(error)),
            (_, Some(_)) => return None,
            (Check::Auth(credentials), None) => {
                let protocol = client.protocol();
                self.admit(key, Some(credentials), protocol);
                return None;
            }
            (Check::Hello(credentials, greeting), None) => return Some(self.greet(key, Some(credentials), greeting)),
        }
        Some(Vec::new())
    }

    fn admit(&mut self, key: ClientKey, credentials: Option<Credentials>, protocol: Protocol) {
        let (login, client) = (self.logins.join(credentials, protocol), &mut self.clients[key]);
        let earlier = client.login();
        (client.stage, client.reply.protocol) = (Stage::Admitted(login), protocol);
        let Some(earlier) = earlier else { return };
        // A subscriber's links do not depend on its protocol.
        if self.logins[earlier].credentials != self.logins[login].credentials {
            client.may_transact = false;
            self.close_own_links(key);
        } else if let Some(link) = client.watch.and_then(|watch| watch.link).filter(|_| earlier != login) {
            self.retire_link(link);
        }
        self.logins.leave(earlier);
    }

    fn greet(&mut self, key: ClientKey, credentials: Option<Credentials>, greeting: Greeting) -> Vec<u8> {
        self.admit(key, credentials, greeting.protocol);
        let client = &mut self.clients[key];
        greeting.name.into_iter().for_each(|name| client.names.own = name);
        client.compose(|reply| {
            reply.begin_map(7);
            ["server", "redis", "version", REDIS_VERSION, "proto"].iter().for_each(|word| reply.bulk(word.as_bytes()));
            reply.integer(greeting.protocol as i64);
            reply.bulk(b"id");
            reply.integer(client.id as i64);
            ["mode", "standalone", "role", "master", "modules"].iter().for_each(|word| reply.bulk(word.as_bytes()));
            reply.begin_array(0);
        })
    }

    /// `RESET`
    pub fn reset(&mut self, key: ClientKey) -> Outcome {
        self.close_own_links(key);
        let client = &mut self.clients[key];
        client.login().into_iter().for_each(|login| self.logins.leave(login));
        (client.transaction, client.watch, client.subscriptions, client.may_transact) = (None, None, None, false);
        (client.stage, client.reply.protocol) = (Stage::Unchecked, Protocol::Resp2);
        client.names.own.clear();
        client.say(|reply| reply.status("RESET"));
        Ok(Flow::Taken)
    }
}
