//! One interpreter: compiling, running, and keeping its heap small.

use std::cell::Cell;
use std::rc::Rc;

use keelkv_resp::{Protocol, ReplyWriter};
use mlua::{ChunkMode, HookTriggers, Lua, LuaOptions, RegistryKey, StdLib, Table, VmState};

use crate::api::{lend, stop_reason};
use crate::failure::Uncaught;
use crate::native::error_text;
use crate::random::Random;
use crate::register::Registrations;
use crate::stack::{Item, Machine, Raise, Slot, Stack};
use crate::{
    Bridge, Bytes, Failure, Registered, api, bit, failure, json, msgpack, random, register, structs, to_reply,
};

const SANDBOX: &str = include_str!("sandbox.lua");
pub const SANDBOX_NAME: &str = "=sandbox";
const INSTRUCTIONS_A_CHECK: u32 = 10_000;
/// After a script, garbage is collected at once if the heap has doubled and grown by this much.
const TOLERATED_GARBAGE_BYTES: usize = 256 << 10;

/// A function that stays in its interpreter until it is dropped.
pub struct Compiled(pub(crate) RegistryKey);

/// What a script has returned.
pub struct Returned<'s, 'l>(&'s mut Stack<'l>);

impl Returned<'_, '_> {
    /// The text of the error, if that is what it is.
    #[inline]
    pub fn error(&mut self) -> Option<String> {
        let value = self.0.top();
        matches!(self.0.get(value), Item::Table).then(|| to_reply::error_in(self.0, value))?
    }

    /// `script_protocol` is what the script has asked for with `setresp`. Writes nothing if it fails.
    #[inline]
    pub fn write(self, script_protocol: Protocol, reply: &mut ReplyWriter) -> Result<(), Failure> {
        to_reply::write_reply(self.0, script_protocol, reply)
    }
}

/// How a script is given its keys and arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// As the globals `KEYS` and `ARGV`.
    Script,
    /// As parameters.
    Function,
}

pub struct Interpreter {
    /// Its `__index` is one of the next two.
    environment_metatable: RegistryKey,
    globals: RegistryKey,
    library_globals: RegistryKey,
    error_handler: RegistryKey,
    uncaught: Uncaught,
    random: Rc<Random>,
    registrations: Rc<Registrations>,
    /// The heap's size after the last full collection.
    live_bytes: Cell<usize>,
    machine: Machine,
}

impl Interpreter {
    /// `redis_version` is what scripts are told.
    pub fn new(redis_version: &str) -> Self {
        Self::open(redis_version).expect("the sandbox is valid Lua, and has no memory limit yet")
    }

    fn open(redis_version: &str) -> mlua::Result<Self> {
        let lua = Lua::new_with(StdLib::TABLE | StdLib::STRING | StdLib::MATH | StdLib::OS, LuaOptions::new())?;
        // `mlua` keeps references on a stack, which must not have to grow while the limit is in force.
        drop((0..256).map(|_| lua.create_table()).collect::<Vec<_>>());
        let (random, registrations, uncaught) = (Rc::new(Random::new()), Rc::default(), Rc::default());
        let (natives, errors) = (lua.create_table()?, failure::library(&lua, &uncaught)?);
        natives.set("server", api::library(&lua, redis_version)?)?;
        natives.set("errors", &errors)?;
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
            environment_metatable: sandbox.get("environment_metatable")?,
            globals: sandbox.get("globals")?,
            library_globals: sandbox.get("library_globals")?,
            error_handler: errors.get("record")?,
            uncaught,
            random,
            registrations,
            live_bytes: Cell::new(lua.used_memory()),
            machine: Machine::new(lua)?,
        })
    }

    pub fn memory_bytes(&self) -> usize {
        self.machine.lua.used_memory()
    }

    /// Makes `math.random` start as it did for each script in the releases of Redis that logged scripts whole.
    pub fn reset_random(&self) {
        self.random.seed(0);
    }

    /// Takes only text, never bytecode. `name` is what messages call it.
    pub fn compile(&self, source: &[u8], name: &str, limit_bytes: usize) -> Result<Compiled, String> {
        let lua = &self.machine.lua;
        lua.expire_registry_values();
        let chunk = lua.load(source).set_name(name).set_mode(ChunkMode::Text);
        let function = lua.set_memory_limit(limit_bytes).and_then(|_| chunk.into_function());
        let compiled = lua.set_memory_limit(0).and(function).and_then(|function| lua.create_registry_value(function));
        self.collect_if_grown(limit_bytes);
        compiled.map(Compiled).map_err(|error| error_text(&error))
    }

    /// Runs a program against `bridge`, and hands that to `finish` with the outcome.
    #[inline]
    pub fn run<B: Bridge>(
        &self,
        (kind, compiled): (Kind, &Compiled),
        (keys, arguments): (&[Bytes], &[Bytes]),
        limit_bytes: usize,
        mut bridge: B,
        finish: impl FnOnce(B, Result<Returned, Failure>),
    ) {
        self.machine.with_stack(limit_bytes, |stack| {
            if kind == Kind::Script {
                self.set_inputs(stack, keys, arguments);
            }
            let parameters: &[_] = if kind == Kind::Script { &[] } else { &[keys, arguments] };
            let outcome = self.call(stack, compiled, parameters, &mut bridge);
            finish(bridge, outcome.map(|()| Returned(stack)));
        });
        self.collect_if_grown(limit_bytes);
    }

    /// Runs a library's code, and returns the functions that it has registered.
    pub fn run_library(
        &self,
        compiled: &Compiled,
        limit_bytes: usize,
        bridge: &mut dyn Bridge,
    ) -> Result<Vec<Registered>, Failure> {
        let (outcome, registered) = self.registrations.gather(|| {
            self.machine.with_stack(limit_bytes, |stack| {
                self.show(stack, &self.library_globals);
                let outcome = self.call(stack, compiled, &[], bridge);
                self.show(stack, &self.globals);
                outcome
            })
        });
        self.collect_if_grown(limit_bytes);
        outcome.map(|()| registered)
    }

    fn show(&self, stack: &mut Stack, globals: &RegistryKey) {
        let metatable = stack.push_registered(&self.environment_metatable);
        stack.push(Item::String(b"__index"));
        stack.push_registered(globals);
        stack.set_pair(metatable);
    }

    #[inline]
    fn set_inputs(&self, stack: &mut Stack, keys: &[Bytes], arguments: &[Bytes]) {
        let globals = stack.push_registered(&self.globals);
        for (name, words) in [(b"KEYS", keys), (b"ARGV", arguments)] {
            stack.push(Item::String(name));
            push_list(stack, words);
            stack.set_pair(globals);
        }
    }

    /// Leaves its result on top.
    #[inline]
    fn call(
        &self,
        stack: &mut Stack,
        compiled: &Compiled,
        parameters: &[&[Bytes]],
        bridge: &mut dyn Bridge,
    ) -> Result<(), Failure> {
        let (handler, function) = (stack.push_registered(&self.error_handler), stack.push_registered(&compiled.0));
        parameters.iter().for_each(|words| push_list(stack, words));
        lend(bridge, || stack.call(function, handler)).map_err(|Raise| self.failure(stack, function))
    }

    /// Lua does not call the handler when it runs out of memory.
    #[cold]
    fn failure(&self, stack: &Stack, raised: Slot) -> Failure {
        self.uncaught.take().unwrap_or_else(|| match stack.get(raised) {
            Item::String(text) => Failure::of_text(String::from_utf8_lossy(text).into_owned()),
            _ => Failure::of_text("unknown error".to_owned()),
        })
    }

    /// Lua collects only while it allocates, and not when that fails. So a large script's garbage could stay for good.
    #[inline]
    fn collect_if_grown(&self, limit_bytes: usize) {
        let live_bytes = self.live_bytes.get();
        if self.memory_bytes() > (2 * live_bytes + TOLERATED_GARBAGE_BYTES).min(live_bytes.midpoint(limit_bytes)) {
            self.collect();
        }
    }

    #[cold]
    fn collect(&self) {
        self.machine.with_stack(0, |stack| {
            let globals = stack.push_registered(&self.globals);
            for name in [b"KEYS", b"ARGV"] {
                stack.push(Item::String(name));
                stack.push(Item::Nil);
                stack.set_pair(globals);
            }
        });
        self.machine.lua.expire_registry_values();
        // It can fail only in a finalizer, and scripts have no way to set one.
        _ = self.machine.lua.gc_collect();
        self.live_bytes.set(self.memory_bytes());
    }
}

#[inline]
fn push_list(stack: &mut Stack, words: &[Bytes]) {
    let list = stack.push_table(words.len(), 0);
    for (word, position) in words.iter().zip(1..) {
        stack.push(Item::String(word));
        stack.set_element(list, position);
    }
}
