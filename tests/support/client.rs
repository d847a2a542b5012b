//! A client that shows replies exactly as they were typed on the wire.

use std::fmt;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::os::fd::OwnedFd;

use keelkv_resp::{ReplyWriter, quote, split_words};

use super::{PATIENCE, eventually};

/// Prints as `OK`, `-ERR cause`, `1`, `"text"`, `nil`, `nil[]`, `[1, 2]`, and in RESP3 `,1.5`, `~[..]` and `%[..]`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reply {
    Line(String),
    Bulk(Vec<u8>),
    Aggregate(char, Vec<Reply>),
    Closed,
}

impl fmt::Display for Reply {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Line(text) => out.write_str(text),
            Self::Bulk(bytes) => out.write_str(&quote(bytes)),
            Self::Aggregate(kind, items) => {
                let items: Vec<String> = items.iter().map(Self::to_string).collect();
                write!(out, "{}[{}]", kind.to_string().replace('*', ""), items.join(", "))
            }
            Self::Closed => out.write_str("(closed)"),
        }
    }
}

impl Reply {
    pub fn text(&self) -> String {
        if let Self::Bulk(bytes) = self { String::from_utf8_lossy(bytes).into_owned() } else { self.to_string() }
    }

    #[track_caller]
    pub fn number(&self) -> i64 {
        self.text().parse().unwrap_or_else(|_| panic!("not a number: {self}"))
    }

    #[track_caller]
    pub fn items(&self) -> &[Self] {
        let Self::Aggregate(_, items) = self else { panic!("not an array: {self}") };
        items
    }

    #[track_caller]
    pub fn texts(&self) -> Vec<String> {
        self.items().iter().map(Self::text).collect()
    }

    /// Whether it prints as `expected`, in which `...` ends a prefix.
    fn matches(&self, expected: &str) -> bool {
        let printed = self.to_string();
        expected.strip_suffix("...").map_or(printed == expected, |start| printed.starts_with(start))
    }

    pub fn sorted(mut self) -> Self {
        if let Self::Aggregate(_, items) = &mut self {
            items.sort();
        }
        self
    }
}

pub struct Client<S = TcpStream>(BufReader<S>);

impl Client {
    /// Takes a Unix socket too: the calls used here are the same for both.
    pub fn new(socket: impl Into<OwnedFd>) -> Self {
        let socket = TcpStream::from(socket.into());
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        _ = socket.set_nodelay(true);
        Self(BufReader::new(socket))
    }

    pub fn socket(&self) -> &TcpStream {
        self.0.get_ref()
    }
}

impl<S: Read + Write> Client<S> {
    pub fn over(stream: S) -> Self {
        Self(BufReader::new(stream))
    }

    /// A failure to write shows in the next read.
    pub fn send_bytes(&mut self, bytes: &[u8]) {
        _ = self.0.get_mut().write_all(bytes);
    }

    pub fn send_words(&mut self, words: &[impl AsRef<[u8]>]) {
        self.send_bytes(&encode(words));
    }

    pub fn send(&mut self, request: &str) {
        self.send_words(&split_words(request.as_bytes()).unwrap());
    }

    pub fn call(&mut self, request: &str) -> Reply {
        self.send(request);
        self.read()
    }

    /// Sends every request before reading any reply.
    pub fn pipeline(&mut self, requests: impl IntoIterator<Item = String>) -> Vec<Reply> {
        let requests: Vec<_> =
            requests.into_iter().map(|line| encode(&split_words(line.as_bytes()).unwrap())).collect();
        self.send_bytes(&requests.concat());
        requests.iter().map(|_| self.read()).collect()
    }

    pub fn read(&mut self) -> Reply {
        let mut line = Vec::new();
        match self.0.read_until(b'\n', &mut line) {
            Err(error) if error.kind() != std::io::ErrorKind::ConnectionReset => panic!("no reply: {error}"),
            _ if !line.ends_with(b"\r\n") => return Reply::Closed,
            _ => {}
        }
        let line = String::from_utf8_lossy(&line[..line.len() - 2]);
        match (line.as_bytes()[0] as char, &line[1..]) {
            ('_', _) | ('$', "-1") => Reply::Line("nil".to_owned()),
            ('*', "-1") => Reply::Line("nil[]".to_owned()),
            ('+' | ':', text) => Reply::Line(text.to_owned()),
            ('$' | '=', length) => {
                let mut bytes = vec![0; length.parse::<usize>().unwrap() + 2];
                self.0.read_exact(&mut bytes).map_or(Reply::Closed, |()| Reply::Bulk(bytes[..bytes.len() - 2].to_vec()))
            }
            (kind @ ('*' | '~' | '%' | '>'), count) => {
                let count = count.parse::<usize>().unwrap() * if kind == '%' { 2 } else { 1 };
                let items = (0..count).map(|_| Some(self.read()).filter(|item| *item != Reply::Closed));
                items.collect::<Option<_>>().map_or(Reply::Closed, |items| Reply::Aggregate(kind, items))
            }
            _ => Reply::Line(line.into_owned()),
        }
    }

    /// Reads the reply to a request that has been sent already.
    #[track_caller]
    pub fn expect(&mut self, expected: &str) {
        let reply = self.read();
        assert!(reply.matches(expected), "\nexpected {expected}\nread {reply}");
    }

    /// One field of `INFO`.
    #[track_caller]
    pub fn info(&mut self, field: &str) -> Reply {
        info_field(&self.call("INFO all").text(), field)
    }

    #[track_caller]
    pub fn await_info(&mut self, field: &str, value: i64) {
        eventually(&format!("{field} is {value}"), || self.info(field).number() == value);
    }

    /// The memory that `maxmemory` limits.
    pub fn counted_bytes(&mut self) -> i64 {
        let info = self.call("INFO memory").text();
        info_field(&info, "used_memory").number() - info_field(&info, "mem_not_counted_for_evict").number()
    }

    /// Returns once the server's own clock has moved on by more than this.
    pub fn let_pass_ms(&mut self, duration_ms: i64) {
        let mut now_ms = || {
            let time = self.call("TIME");
            time.items()[0].number() * 1000 + time.items()[1].number() / 1000
        };
        let end_ms = now_ms() + duration_ms;
        eventually("time passes", || now_ms() > end_ms);
    }

    /// Runs lines of `request -> reply`. After `~>` the reply's elements are sorted first; `...` ends a prefix.
    #[track_caller]
    pub fn check(&mut self, conversation: &str) {
        for line in conversation.lines().map(str::trim).filter(|line| !line.is_empty()) {
            let (reply, expected) = match (line.split_once(" -> "), line.split_once(" ~> ")) {
                (Some((request, expected)), _) => (self.call(request), expected),
                (_, Some((request, expected))) => (self.call(request).sorted(), expected),
                _ => panic!("no arrow in: {line}"),
            };
            assert!(reply.matches(expected.trim()), "\n{line}\ngave {reply}");
        }
    }
}

#[track_caller]
fn info_field(info: &str, field: &str) -> Reply {
    let value = info.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
    Reply::Line(value.unwrap_or_else(|| panic!("INFO has no {field}")).to_owned())
}

fn encode(words: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut request = ReplyWriter::default();
    request.begin_array(words.len());
    words.iter().for_each(|word| request.bulk(word.as_ref()));
    std::mem::take(request.buffer())
}
