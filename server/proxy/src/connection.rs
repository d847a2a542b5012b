//! What the proxy answers itself: the commands that are about a client's own connection.

use keelkv_encodings::parse_integer;

use crate::client::{Client, ClientKey};
use crate::dispatch::{Flow, Outcome, Request, excerpt, wrong_arity};
use crate::event_loop::Proxy;

const MOST_NAME_BYTES: usize = 1024;

impl Proxy {
    pub fn answer_locally(&mut self, key: ClientKey, request: &Request) -> Outcome {
        let client = &mut self.clients[key];
        match (request.command.name, &request.words[1..]) {
            ("ping", message @ ([] | [_])) if client.subscriptions.is_some() && !client.reply.is_resp3() => {
                client.say(|reply| {
                    reply.begin_array(2);
                    reply.bulk(b"pong");
                    reply.bulk(message.first().copied().unwrap_or_default());
                });
            }
            ("ping", []) => client.say(|reply| reply.status("PONG")),
            ("ping" | "echo", [message]) => client.say(|reply| reply.bulk(message)),
            ("select", [index]) => match parse_integer(index).ok_or("ERR value is not an integer or out of range")? {
                0 => client.say(|reply| reply.ok()),
                _ => return Err("ERR DB index is out of range: the proxy serves only database 0".into()),
            },
            ("client|id", _) => {
                let id = client.id;
                client.say(|reply| reply.integer(id as i64));
            }
            ("client|getname", _) => match client.names.own.clone().as_bytes() {
                [] => client.say(|reply| reply.null()),
                name => client.say(|reply| reply.bulk(name)),
            },
            ("client|setname", [_, name]) => {
                client.names.own = printable(name, "Client names")?;
                client.say(|reply| reply.ok());
            }
            ("client|setinfo", [_, attribute, value]) => set_info(client, attribute, value)?,
            ("client|info", _) => {
                let line = self.describe_client(key);
                self.clients[key].say(|reply| reply.verbatim(line.as_bytes()));
            }
            _ => return Err(wrong_arity(request.command)),
        }
        Ok(Flow::Taken)
    }

    fn describe_client(&self, key: ClientKey) -> String {
        let client @ Client { id, peer, names, .. } = &self.clients[key];
        let credentials = client.login().and_then(|login| self.logins[login].credentials.as_ref());
        let user = credentials.map_or("default".into(), |credentials| excerpt(&credentials.user));
        format!(
            "id={id} addr={} laddr={} name={} age={} db=0 tot-mem={} user={user} resp={} lib-name={} lib-ver={}\n",
            peer.address,
            peer.local_address,
            names.own,
            (self.now - client.connected_at).as_secs(),
            client.memory_bytes(),
            client.protocol() as u8,
            names.library,
            names.library_version,
        )
    }

    /// `QUIT`
    pub fn quit(&mut self, key: ClientKey) -> Outcome {
        self.clients[key].say(|reply| reply.ok());
        self.clients[key].dismiss();
        Ok(Flow::Taken)
    }
}

/// `CLIENT SETINFO LIB-NAME|LIB-VER value`
fn set_info(client: &mut Client, attribute: &[u8], value: &[u8]) -> Result<(), String> {
    match &attribute.to_ascii_lowercase()[..] {
        b"lib-name" => client.names.library = printable(value, "lib-name")?,
        b"lib-ver" => client.names.library_version = printable(value, "lib-ver")?,
        _ => return Err(format!("ERR Unrecognized option '{}'", excerpt(attribute))),
    }
    client.say(|reply| reply.ok());
    Ok(())
}

pub fn printable(word: &[u8], what: &str) -> Result<String, String> {
    if word.len() > MOST_NAME_BYTES {
        Err(format!("ERR {what} cannot be longer than {MOST_NAME_BYTES} bytes."))
    } else if word.iter().all(u8::is_ascii_graphic) {
        Ok(String::from_utf8_lossy(word).into_owned())
    } else {
        Err(format!("ERR {what} cannot contain spaces, newlines or special characters."))
    }
}
