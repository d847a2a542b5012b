//! RESP2 and RESP3: the request parser, the reply writer, and a skimmer for replies that are passed on.
//! This crate knows bytes, and nothing of what they mean.

#![forbid(unsafe_code)]

mod reply;
mod request;
mod skim;
mod words;

pub use reply::{Mark, Protocol, ReplyWriter};
pub use request::{Limits, MOST_UNAUTHENTICATED_REQUEST_BYTES, Parsed, Progress, ProtocolError, parse_request};
pub use skim::{MalformedReply, RawReply, Skimmer};
pub use words::{UnbalancedQuotes, quote, split_words};
