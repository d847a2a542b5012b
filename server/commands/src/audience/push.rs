//! What a client is sent unasked. It is made once, and spelled for each client in its own protocol.

use keelkv_resp::ReplyWriter;

use crate::Session;
use crate::prelude::*;

/// A client that may have gone by the time it is sent anything.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Recipient {
    pub id: u64,
    /// The host's name for it, which another client may have later.
    pub handle: usize,
}

pub struct Push(pub(super) Kind);

pub(super) enum Kind {
    Message(Vec<Vec<u8>>),
    /// A change in the client's subscriptions, and how many it then has.
    Subscription(&'static str, Option<Box<[u8]>>, usize),
    /// `None` is every key.
    Invalidation(Option<Vec<Box<[u8]>>>),
    BrokenRedirection(u64),
    MonitorLine(String),
}

impl Push {
    pub fn write_to(&self, session: &Session, out: &mut ReplyWriter) {
        match &self.0 {
            Kind::Message(words) => {
                out.begin_push(words.len());
                words.iter().for_each(|word| out.bulk(word));
            }
            Kind::Subscription(change, name, count) => {
                out.begin_push(3);
                out.put((*change, (name.as_deref(), *count)));
            }
            Kind::Invalidation(keys) => {
                if out.is_resp3() {
                    out.begin_push(2);
                    out.put("invalidate");
                } else if session.is_subscriber() {
                    out.put((ArrayOf(3), ("message", "__redis__:invalidate")));
                } else {
                    // It would take this for a reply.
                    return;
                }
                match keys {
                    Some(keys) => out.put_array(keys.iter().map(|key| &**key)),
                    None => out.null(),
                }
            }
            Kind::BrokenRedirection(id) if out.is_resp3() => {
                out.begin_push(2);
                out.put(("tracking-redir-broken", *id));
            }
            Kind::BrokenRedirection(_) => {}
            Kind::MonitorLine(line) => out.status(line),
        }
    }

    /// About what it holds.
    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>()
            + match &self.0 {
                Kind::Message(words) => words.iter().map(|word| size_of_val(word) + word.len()).sum(),
                Kind::Subscription(_, name, _) => name.as_ref().map_or(0, |name| name.len()),
                Kind::Invalidation(keys) => keys.iter().flatten().map(|key| size_of_val(key) + key.len()).sum(),
                Kind::BrokenRedirection(_) => 0,
                Kind::MonitorLine(line) => line.len(),
            }
    }
}
