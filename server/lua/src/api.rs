//! The part of the `server` table, also named `redis`, that reaches the server.

use keelkv_resp::Protocol;
use mlua::{Error, Lua, Result, Table, Value};
use scoped_tls_hkt::scoped_thread_local;

use crate::call::{AclCheck, Call};
use crate::native::{Native, Natives};
use crate::stack::direct_function;
use crate::{Bytes, Sha};

/// What a running script can ask of the server.
pub trait Bridge {
    /// Runs a command, and returns its reply as it would be sent.
    fn call(&mut self, words: &mut [Bytes]) -> &[u8];

    /// Counts an error, and returns it as a reply.
    fn refuse(&mut self, text: &'static str) -> &[u8];

    /// Whether the client's user may run a command.
    fn is_permitted(&mut self, words: &[Bytes]) -> std::result::Result<bool, &'static str>;

    fn set_protocol(&mut self, protocol: Protocol);

    fn set_readers(&mut self, has_aof: bool, has_replicas: bool);

    fn log(&mut self, level: LogLevel, message: &str);

    /// Called often. It lets the server see to other clients, and says whether the script must end.
    fn stop_reason(&mut self) -> Option<Stop>;
}

#[derive(Clone, Copy, Debug)]
pub enum LogLevel {
    Debug,
    Verbose,
    Notice,
    Warning,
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

#[inline]
pub fn with_bridge<R>(work: impl FnOnce(&mut dyn Bridge) -> R) -> R {
    BRIDGE.with(|bridge| work(bridge))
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

pub fn library(lua: &Lua, redis_version: &str) -> Result<Table> {
    let library = Natives::new(lua)?;
    library.add("log", log)?;
    library.add("setresp", setresp)?;
    library.add("set_repl", set_repl)?;
    library.add("sha1hex", |native, value: Value| match value {
        Value::Nil => Err(Error::runtime("ERR wrong number of arguments")),
        value => native.new_string(Sha::of(&native.string(&value, 1)?.as_bytes()).as_str().as_bytes()),
    })?;

    let table = library.table;
    table.set("call", direct_function::<Call<true>>(lua)?)?;
    table.set("pcall", direct_function::<Call<false>>(lua)?)?;
    table.set("acl_check_cmd", direct_function::<AclCheck>(lua)?)?;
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
    let parts = redis_version.split('.').filter_map(|part| part.parse::<u32>().ok());
    table.set("REDIS_VERSION_NUM", parts.fold(0, |number, part| number << 8 | part))?;
    table.set("REDIS_VERSION", redis_version)?;
    Ok(table)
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
    for position in 2..=count {
        if let Some(text) = native.lua.coerce_string(list.raw_get(position)?)? {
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
    BRIDGE.with(|bridge| bridge.set_readers(bits & TO_AOF != 0, bits & TO_REPLICAS != 0));
    Ok(())
}
