//! What the proxy asks of a node.

use keelkv_resp::ReplyWriter;

use crate::client::ClientKey;
use crate::link::LinkKey;
use crate::subscriptions::Space;

/// Where requests go that have no key, and yet must all meet in one place, as publishers and subscribers do.
pub const HOME: Route = Route::Slot(0);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Route {
    Slot(u16),
    AnyNode,
}

/// The kind of link that an errand needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    Shared,
    /// The one on which credentials are tried.
    Gate,
    /// One that nobody else uses meanwhile.
    Leased,
    /// Likewise, and it may rightly be silent for ever.
    Blocking,
    /// The one that has the client's watches.
    Watched,
    Subscriber,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// It fills a place among a client's replies.
    Answer,
    Resubscribe(Space),
    Survey,
    /// Nobody waits for it.
    Upkeep,
}

#[derive(Clone, Copy, Debug)]
pub struct Errand {
    pub purpose: Purpose,
    pub client: ClientKey,
    /// The key may be another client's by the time of the reply.
    pub client_id: u64,
    /// The number of its place.
    pub turn: u64,
    /// Which of that place's errands it is.
    pub part: u32,
    pub route: Route,
    pub lane: Lane,
    /// Where it was last sent.
    pub link: LinkKey,
    /// Of its requests. The last one's reply is the errand's.
    pub bytes: usize,
    pub requests: u32,
    /// `ASKING` was sent before them.
    pub is_asking: bool,
    /// Running it twice does no harm.
    pub is_repeatable: bool,
    /// It can answer with any error that it likes, after it has written.
    pub is_script: bool,
    pub has_several_keys: bool,
}

impl Errand {
    /// One request, for a shared link, that is never repeated.
    #[inline]
    pub fn new(route: Route) -> Self {
        Self {
            purpose: Purpose::Answer,
            client: 0,
            client_id: 0,
            turn: 0,
            part: 0,
            route,
            lane: Lane::Shared,
            link: 0,
            bytes: 0,
            requests: 1,
            is_asking: false,
            is_repeatable: false,
            is_script: false,
            has_several_keys: false,
        }
    }

    pub fn repeatable(route: Route) -> Self {
        Self { is_repeatable: true, ..Self::new(route) }
    }

    pub fn own(purpose: Purpose) -> Self {
        Self { purpose, ..Self::new(Route::AnyNode) }
    }
}

pub fn encode(words: &[&[u8]]) -> Vec<u8> {
    written(|request| {
        request.begin_array(words.len());
        words.iter().for_each(|word| request.bulk(word));
    })
}

/// For what is spelled alike in both protocols.
pub fn written(write: impl FnOnce(&mut ReplyWriter)) -> Vec<u8> {
    let mut writer = ReplyWriter::default();
    write(&mut writer);
    std::mem::take(writer.buffer())
}

pub fn error_reply(text: &str) -> Vec<u8> {
    written(|reply| reply.error(text))
}
