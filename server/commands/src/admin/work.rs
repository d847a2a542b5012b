//! What the server reports of itself, for traces.

use std::io::{self, ErrorKind};
use std::time::{Duration, SystemTime};

/// A piece of work that has ended. It leaves the process, so nothing in it may come from a key or a value.
pub struct Work<'a> {
    pub name: &'static str,
    /// A client has asked for it, and waited.
    pub is_request: bool,
    pub began_at: SystemTime,
    pub duration: Duration,
    pub details: &'a [(&'static str, Detail<'a>)],
    /// Only the kind, since an error's text may quote data.
    pub failure: Option<ErrorKind>,
}

#[derive(Clone, Copy)]
pub enum Detail<'a> {
    Text(&'a str),
    Number(u64),
}

impl<'a> Work<'a> {
    /// The server's own, which has just ended.
    pub fn ended(name: &'static str, duration: Duration, details: &'a [(&'static str, Detail<'a>)]) -> Self {
        Self { name, is_request: false, began_at: SystemTime::now() - duration, duration, details, failure: None }
    }

    pub fn failed_by(self, error: Option<&io::Error>) -> Self {
        Self { failure: error.map(io::Error::kind), ..self }
    }
}
