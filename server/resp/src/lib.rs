//! RESP2 and RESP3: the request parser and the reply writer.

#![forbid(unsafe_code)]

mod words;

pub use words::{UnbalancedQuotes, quote, split_words};
