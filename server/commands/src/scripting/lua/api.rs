//! The part of the `server` table, also named `redis`, that reaches the server.

use std::ops::Range;

use keelkv_encodings::DoubleText;
use keelkv_resp::Protocol;
use mlua::{Error, Lua, MultiValue, Result, Table, Value};
use scoped_tls_hkt::scoped_thread_local;

use super::from_reply::read_reply;
use super::native::{Native, Natives, as_number, out_of_memory};
use crate::REDIS_VERSION;
use crate::arguments::Bytes;
use crate::scripting::{LogLevel, Sha};

/// What a running script can ask of the server.
pub trait Bridge {
    /// Runs a command, and returns its reply as it would be sent.
    fn call(&mut self, words: &mut [Bytes]) -> &[u8];

    /// Counts an error, and returns it as a reply.
    fn refuse(&mut self, text: &'static str) -> &[u8];

    /// Whether the client's user may run a command.
    fn is_permitted(&mut self, words: &[Bytes]) -> std::result::Result<bool, &'static str>;

    fn set_protocol(&mut self, protocol: Protocol);

    fn set_logs_effects(&mut self, is_on: bool);

    fn log(&mut self, level: LogLevel, message: &str);

    /// Called often. It lets the server see to other clients, and says whether the script must end.
    fn stop_reason(&mut self) -> Option<Stop>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    ScriptKill,
    FunctionKill,
    SlowLoad,
}

impl Stop {
    pub fn text(self) -> &'static str {
        match self {
            Self::ScriptKill => "ERR Script killed by user with SCRIPT KILL...",
            Self::FunctionKill => "ERR Script killed by user with FUNCTION KILL...",
            Self::SlowLoad => "ERR FUNCTION LOAD timeout",
        }
    }
}

scoped_thread_local!(static mut BRIDGE: for<'a> &'a mut (dyn Bridge + 'a));

/// Lua code runs only inside this.
#[inline]
pub fn lend<R>(bridge: &mut dyn Bridge, work: impl FnOnce() -> R) -> R {
    BRIDGE.set(bridge, work)
}

pub fn stop_reason() -> Option<Stop> {
    BRIDGE.with(|bridge| bridge.stop_reason())
}

const LOG_LEVELS: [(&str, LogLevel); 4] = [
    ("LOG_DEBUG", LogLevel::Debug),
    ("LOG_VERBOSE", LogLevel::Verbose),
    ("LOG_NOTICE", LogLevel::Notice),
    ("LOG_WARNING", LogLevel::Warning),
];

/// Bits of the argument of `set_repl`.
const TO_AOF: i64 = 1;
const TO_REPLICAS: i64 = 2;

const NOT_WORDS: &str = "ERR Command arguments must be strings or integers";
const NO_WORDS: &str = "ERR Please specify at least one argument for this call";

pub fn library(lua: &Lua) -> Result<Table> {
    let library = Natives::new(lua)?;
    library.add("call_few", |native, values: MultiValue| call(native, values.into_iter().map(Ok)))?;
    library.add("call_listed", |native, (count, list): (usize, Table)| call(native, listed(count, &list)))?;
    library.add("acl_check_cmd", acl_check_cmd)?;
    library.add("log", log)?;
    library.add("setresp", setresp)?;
    library.add("set_repl", set_repl)?;
    library.add("sha1hex", |native, value: Value| match value {
        Value::Nil => Err(Error::runtime("ERR wrong number of arguments")),
        value => native.new_string(Sha::of(&native.string(&value, 1)?.as_bytes()).as_str().as_bytes()),
    })?;

    let table = library.table;
    for (number, (name, _)) in LOG_LEVELS.into_iter().enumerate() {
        table.set(name, number)?;
    }
    for (name, bits) in [
        ("REPL_NONE", 0),
        ("REPL_AOF", TO_AOF),
        ("REPL_SLAVE", TO_REPLICAS),
        ("REPL_REPLICA", TO_REPLICAS),
        ("REPL_ALL", TO_AOF | TO_REPLICAS),
    ] {
        table.set(name, bits)?;
    }
    let parts = REDIS_VERSION.split('.').filter_map(|part| part.parse::<u32>().ok());
    table.set("REDIS_VERSION_NUM", parts.fold(0, |number, part| number << 8 | part))?;
    table.set("REDIS_VERSION", REDIS_VERSION)?;
    Ok(table)
}

fn listed(count: usize, list: &Table) -> impl Iterator<Item = Result<Value>> {
    (1..=count).map(|position| list.raw_get(position))
}

/// A command's words, end to end.
struct Words {
    bytes: Vec<u8>,
    ranges: Vec<Range<usize>>,
}

impl Words {
    /// The inner error is for the script to handle as a command's.
    #[inline]
    fn gather(
        native: &Native,
        values: impl Iterator<Item = Result<Value>>,
    ) -> Result<std::result::Result<Self, &'static str>> {
        let (mut bytes, mut ranges) = (Vec::with_capacity(256), Vec::with_capacity(values.size_hint().0));
        for value in values {
            let (start, value) = (bytes.len(), value?);
            match (&value, as_number(&value)) {
                (Value::String(text), _) => bytes.extend_from_slice(&text.as_bytes()),
                (_, Some(0.0)) => bytes.push(b'0'),
                (_, Some(number)) => bytes.extend_from_slice(&DoubleText::new(number)),
                _ => return Ok(Err(NOT_WORDS)),
            }
            // One long string can be passed many times.
            if bytes.len() > native.limit_bytes {
                return Err(out_of_memory());
            }
            ranges.push(start..bytes.len());
        }
        Ok(if ranges.is_empty() { Err(NO_WORDS) } else { Ok(Self { bytes, ranges }) })
    }

    #[inline]
    fn slices(&self) -> Vec<Bytes<'_>> {
        self.ranges.iter().map(|range| &self.bytes[range.clone()]).collect()
    }
}

/// Returns the reply, and whether it is an error.
#[inline]
fn call(native: &Native, values: impl Iterator<Item = Result<Value>>) -> Result<(Value, bool)> {
    let words = Words::gather(native, values)?;
    BRIDGE.with(|bridge| {
        if let Some(stop) = bridge.stop_reason() {
            return Err(Error::runtime(stop.text()));
        }
        let reply = match &words {
            Ok(words) => bridge.call(&mut words.slices()),
            Err(text) => bridge.refuse(text),
        };
        Ok((read_reply(native, reply)?, reply.starts_with(b"-")))
    })
}

/// `server.acl_check_cmd(command, ...)`
fn acl_check_cmd(native: &Native, (count, list): (usize, Table)) -> Result<bool> {
    let words = Words::gather(native, listed(count, &list))?.map_err(Error::runtime)?;
    BRIDGE.with(|bridge| bridge.is_permitted(&words.slices())).map_err(Error::runtime)
}

/// `server.log(level, message, ...)`
fn log(native: &Native, (count, list): (usize, Table)) -> Result<()> {
    if count < 2 {
        return Err(Error::runtime("ERR server.log() requires two arguments or more."));
    }
    let level = native.lua.coerce_number(list.raw_get(1)?)?;
    let level = level.ok_or_else(|| Error::runtime("ERR First argument must be a number (log level)."))?;
    let level = usize::try_from(level as i64).ok().and_then(|level| LOG_LEVELS.get(level));
    let &(_, level) = level.ok_or_else(|| Error::runtime("ERR Invalid log level."))?;

    const MOST_MESSAGE_BYTES: usize = 1024;
    let mut message = Vec::new();
    for value in listed(count, &list).skip(1) {
        if let Some(text) = native.lua.coerce_string(value?)? {
            let separator = (!message.is_empty()).then_some(b' ');
            let room = MOST_MESSAGE_BYTES - message.len();
            message.extend(separator.into_iter().chain(text.as_bytes().iter().copied()).take(room));
        }
    }
    BRIDGE.with(|bridge| bridge.log(level, &String::from_utf8_lossy(&message)));
    Ok(())
}

/// `server.setresp(version)`
fn setresp(native: &Native, version: Value) -> Result<()> {
    if version.is_nil() {
        return Err(Error::runtime("ERR server.setresp() requires one argument."));
    }
    let protocol = match native.lua.coerce_number(version)?.map(|version| version as i64) {
        Some(2) => Protocol::Resp2,
        Some(3) => Protocol::Resp3,
        _ => return Err(Error::runtime("ERR RESP version must be 2 or 3.")),
    };
    BRIDGE.with(|bridge| bridge.set_protocol(protocol));
    Ok(())
}

/// `server.set_repl(destinations)`
fn set_repl(native: &Native, destinations: Value) -> Result<()> {
    if destinations.is_nil() {
        return Err(Error::runtime("ERR server.set_repl() requires one argument."));
    }
    let bits = native.number(&destinations, 1)? as i64;
    if bits & !(TO_AOF | TO_REPLICAS) != 0 {
        return Err(Error::runtime(
            "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.",
        ));
    }
    BRIDGE.with(|bridge| bridge.set_logs_effects(bits & TO_AOF != 0));
    Ok(())
}
