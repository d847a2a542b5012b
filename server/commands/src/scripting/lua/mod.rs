//! The Lua interpreter and its sandbox. This module knows the server only as a [`Bridge`].
//!
//! Lua raises errors with `longjmp`, and `mlua` turns them into results at each border, so nothing here unwinds.
//!
//! The memory limit is in force only while Lua's own code runs. Under a limit `mlua` makes a protected call for every
//! string and table, which would double the cost of a short script. Rust code lifts it, and checks for itself.

mod api;
mod bit;
mod from_reply;
mod json;
mod msgpack;
mod native;
mod number_text;
mod random;
mod register;
mod structs;
mod to_reply;

use std::cell::Cell;
use std::rc::Rc;

pub use api::{Bridge, Stop};
use api::{lend, stop_reason};
use keelkv_resp::{Protocol, ReplyWriter};
use mlua::{ChunkMode, Function, HookTriggers, Lua, LuaOptions, RegistryKey, StdLib, Table, Value, VmState};
use native::{Natives, error_text};
use random::Random;
pub use register::Registered;
use register::Registrations;
use to_reply::{Fields, ReplyBuilder};

use crate::arguments::Bytes;

const SANDBOX: &str = include_str!("sandbox.lua");
const SANDBOX_NAME: &str = "=sandbox";
const INSTRUCTIONS_A_CHECK: u32 = 10_000;
/// After a script, garbage is collected at once if the heap has doubled and grown by this much.
const TOLERATED_GARBAGE_BYTES: usize = 256 << 10;

/// A function that stays in its interpreter until it is dropped.
pub struct Compiled(RegistryKey);

/// Why a script gave no value.
pub struct Failure {
    /// Starts with an error code.
    pub text: String,
    /// As `@user_script:1`.
    pub position: Option<String>,
}

impl From<mlua::Error> for Failure {
    fn from(error: mlua::Error) -> Self {
        Self::of_text(error_text(&error))
    }
}

impl Failure {
    fn of_text(text: String) -> Self {
        Self { text: if text.starts_with("ERR ") { text } else { format!("ERR {text}") }, position: None }
    }
}

/// What a script has returned.
pub struct Returned(Value);

/// How a script is given its keys and arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// As the globals `KEYS` and `ARGV`.
    Script,
    /// As parameters.
    Function,
}

pub struct Interpreter {
    run_script: Function,
    run_function: Function,
    run_library: Function,
    fields: Fields,
    random: Rc<Random>,
    registrations: Rc<Registrations>,
    /// The heap's size after the last full collection.
    live_bytes: Cell<usize>,
    lua: Lua,
}

impl Interpreter {
    pub fn new() -> Self {
        Self::open().expect("the sandbox is valid Lua, and has no memory limit yet")
    }

    fn open() -> mlua::Result<Self> {
        let lua = Lua::new_with(StdLib::TABLE | StdLib::STRING | StdLib::MATH | StdLib::OS, LuaOptions::new())?;
        // `mlua` keeps references on a stack, which must not have to grow while the limit is in force.
        drop((0..256).map(|_| lua.create_table()).collect::<Vec<_>>());
        let (random, registrations) = (Rc::new(Random::new()), Rc::<Registrations>::default());
        let natives = lua.create_table()?;
        natives.set("server", api::library(&lua)?)?;
        natives.set("errors", error_library(&lua)?)?;
        natives.set("register", register::library(&lua, &registrations)?)?;
        natives.set("random", random::library(&lua, &random)?)?;
        natives.set("bit", bit::library(&lua)?)?;
        natives.set("cjson", json::library(&lua)?)?;
        natives.set("cmsgpack", msgpack::library(&lua)?)?;
        natives.set("struct", structs::library(&lua)?)?;
        let sandbox: Table = lua.load(SANDBOX).set_name(SANDBOX_NAME).call(natives)?;
        lua.set_globals(sandbox.get("environment")?)?;
        lua.set_global_hook(HookTriggers::new().every_nth_instruction(INSTRUCTIONS_A_CHECK), |_, _| {
            stop_reason().map_or(Ok(VmState::Continue), |stop| Err(mlua::Error::runtime(stop.text())))
        })?;
        lua.gc_collect()?;
        Ok(Self {
            run_script: sandbox.get("run_script")?,
            run_function: sandbox.get("run_function")?,
            run_library: sandbox.get("run_library")?,
            fields: Fields::new(&lua)?,
            random,
            registrations,
            live_bytes: Cell::new(lua.used_memory()),
            lua,
        })
    }

    pub fn memory_bytes(&self) -> usize {
        self.lua.used_memory()
    }

    /// Makes `math.random` start as it did for each script in the releases of Redis that logged scripts whole.
    pub fn reset_random(&self) {
        self.random.seed(0);
    }

    /// Takes only text, never bytecode. `name` is what messages call it.
    pub fn compile(&self, source: &[u8], name: &str, limit_bytes: usize) -> Result<Compiled, String> {
        self.lua.expire_registry_values();
        let chunk = self.lua.load(source).set_name(name).set_mode(ChunkMode::Text);
        let function = self.limited(limit_bytes, || chunk.into_function());
        let compiled = function.and_then(|function| self.lua.create_registry_value(function));
        self.collect_if_grown(limit_bytes);
        compiled.map(Compiled).map_err(|error| error_text(&error))
    }

    #[inline]
    pub fn run(
        &self,
        (kind, compiled): (Kind, &Compiled),
        (keys, arguments): (&[Bytes], &[Bytes]),
        limit_bytes: usize,
        bridge: &mut dyn Bridge,
    ) -> Result<Returned, Failure> {
        let runner = if kind == Kind::Script { &self.run_script } else { &self.run_function };
        let parameters = (&compiled.0, self.list(keys)?, self.list(arguments)?);
        let (has_succeeded, value, position) =
            lend(bridge, || self.limited(limit_bytes, || runner.call::<(bool, Value, Value)>(parameters)))?;
        if has_succeeded { Ok(Returned(value)) } else { Err(self.failure(value, position)) }
    }

    /// Runs a library's code, and returns the functions that it has registered.
    pub fn run_library(
        &self,
        compiled: &Compiled,
        limit_bytes: usize,
        bridge: &mut dyn Bridge,
    ) -> Result<Vec<Registered>, Failure> {
        let (outcome, registered) = self.registrations.gather(|| {
            lend(bridge, || self.limited(limit_bytes, || self.run_library.call::<(bool, Value, Value)>(&compiled.0)))
        });
        self.collect_if_grown(limit_bytes);
        let (has_succeeded, value, position) = outcome?;
        if has_succeeded { Ok(registered) } else { Err(self.failure(value, position)) }
    }

    /// The text of the error, if that is what was returned.
    #[inline]
    pub fn returned_error(&self, Returned(value): &Returned) -> Option<String> {
        self.fields.error_in(value.as_table()?)
    }

    /// `script_protocol` is what the script has asked for with `setresp`. Writes nothing if it fails.
    #[inline]
    pub fn reply(
        &self,
        Returned(value): Returned,
        script_protocol: Protocol,
        limit_bytes: usize,
        reply: &mut ReplyWriter,
    ) -> Result<(), Failure> {
        Ok(ReplyBuilder::new(&self.fields, script_protocol, limit_bytes, reply).write_whole(&value)?)
    }

    /// Lua collects only while it allocates, and not when that fails. So a large script's garbage could stay for good.
    #[inline]
    pub fn collect_if_grown(&self, limit_bytes: usize) {
        let live_bytes = self.live_bytes.get();
        if self.lua.used_memory() > (2 * live_bytes + TOLERATED_GARBAGE_BYTES).min(live_bytes.midpoint(limit_bytes)) {
            self.collect();
        }
    }

    #[cold]
    fn collect(&self) {
        self.lua.expire_registry_values();
        // It can fail only in a finalizer, and scripts have no way to set one.
        _ = self.lua.gc_collect();
        self.live_bytes.set(self.lua.used_memory());
    }

    #[inline]
    fn limited<R>(&self, limit_bytes: usize, work: impl FnOnce() -> mlua::Result<R>) -> mlua::Result<R> {
        self.lua.set_memory_limit(limit_bytes)?;
        let outcome = work();
        self.lua.set_memory_limit(0).and(outcome)
    }

    #[inline]
    fn list(&self, words: &[Bytes]) -> mlua::Result<Table> {
        let list = self.lua.create_table_with_capacity(words.len(), 0)?;
        for (word, position) in words.iter().zip(1i64..) {
            list.raw_set(position, self.lua.create_string(word)?)?;
        }
        Ok(list)
    }

    #[cold]
    fn failure(&self, raised: Value, position: Value) -> Failure {
        let failure = match raised {
            Value::Error(error) => Failure::from(*error),
            Value::Table(table) => {
                let text = self.fields.error_in(&table).unwrap_or_else(|| "ERR unknown error".to_owned());
                Failure { text, position: None }
            }
            Value::String(text) => Failure { text: format!("ERR {}", text.display()), position: None },
            Value::Boolean(is_true) => Failure::of_text(is_true.to_string()),
            other => {
                let text = self.lua.coerce_string(other.clone()).ok().flatten();
                Failure::of_text(text.map_or_else(|| other.type_name().to_owned(), |text| text.to_string_lossy()))
            }
        };
        Failure { position: position.as_string().map(mlua::String::to_string_lossy), ..failure }
    }
}

/// What the sandbox needs to catch errors.
fn error_library(lua: &Lua) -> mlua::Result<Table> {
    let library = Natives::new(lua)?;
    library.add("is_stopped", |_, ()| Ok(stop_reason().is_some()))?;
    library.add("position", |native, ()| Ok(native.position().map(|(chunk, line)| format!("@{chunk}:{line}"))))?;
    library.add("readable", |native, raised: Value| match raised {
        Value::Error(error) => native.lua.create_string(error_text(&error)).map(Value::String),
        other => Ok(other),
    })?;
    Ok(library.table)
}
