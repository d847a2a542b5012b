//! Scripts and functions. Each kind has an interpreter of its own, so that flushing one leaves the other.

mod busy;
mod cache;
mod eval;
mod functions;
mod header;
mod libraries;
mod run;

use keelkv_keyspace::Keyspace;
pub use keelkv_lua::LogLevel;
use keelkv_lua::ScriptFlags;
use keelkv_resp::ReplyWriter;

use busy::Running;
pub(crate) use busy::admit_while_busy;
use cache::Cache;
use libraries::Libraries;

use crate::engine::Server;
use crate::prelude::*;
use crate::{Engine, Fields};

pub fn commands() -> Vec<Command> {
    eval::commands().into_iter().chain(functions::commands()).collect()
}

/// What scripts ask of the host.
pub trait ScriptHost {
    /// Gives `engine` the requests that other clients have sent, in the middle of a script. It does not wait for any,
    /// and must leave the stream of effects alone.
    fn serve_during_script(&mut self, engine: &mut Engine);

    /// Ends the process with no save, and with none of the running script's writes on disk.
    fn shut_down_during_script(&mut self, keyspace: &mut Keyspace);

    fn log(&mut self, level: LogLevel, message: &str);
}

#[derive(Default)]
pub(crate) struct Scripts {
    cache: Cache,
    libraries: Libraries,
    running: Option<Running>,
    /// For the replies to a script's commands.
    spare_reply: ReplyWriter,
    /// Whether memory was over the limit when the present request was admitted, with nothing to evict.
    pub is_out_of_memory: bool,
    /// `DEBUG` has let scripts call it.
    pub may_debug: bool,
}

impl Scripts {
    #[inline]
    pub fn is_running(&self) -> bool {
        self.running.is_some()
    }

    /// Time stands still for a script.
    pub fn began_us(&self) -> Option<u64> {
        self.running.as_ref().map(|running| running.began_us)
    }

    /// Whether a request runs a script or a function that has the flag `no-writes`.
    pub fn declares_no_writes(&self, command: &Command, words: &[Bytes]) -> bool {
        self.declared_flags(command, words).is_some_and(|flags| flags.contains(ScriptFlags::NO_WRITES))
    }

    pub fn declares_writes(&self, command: &Command, words: &[Bytes]) -> bool {
        self.declared_flags(command, words).is_some_and(|flags| !flags.contains(ScriptFlags::NO_WRITES))
    }

    fn declared_flags(&self, command: &Command, words: &[Bytes]) -> Option<ScriptFlags> {
        match (command.name, words) {
            ("eval", [_, source, ..]) => header::of_script(source).ok().and_then(|(flags, _)| flags),
            ("evalsha", [_, sha, ..]) => self.cache.named(sha).and_then(|script| script.flags),
            ("fcall", [_, name, ..]) => self.libraries.function(name).map(|(library, at)| library.functions[at].flags),
            _ => None,
        }
    }

    pub fn memory_bytes(&self) -> usize {
        let (cache, libraries) = (&self.cache, &self.libraries);
        cache.interpreter_bytes() + cache.source_bytes() + libraries.interpreter_bytes() + libraries.source_bytes()
    }

    pub fn describe_memory(&self, fields: &mut Fields) {
        let (eval_bytes, function_bytes) = (self.cache.interpreter_bytes(), self.libraries.interpreter_bytes());
        let (script_bytes, library_bytes) = (self.cache.source_bytes(), self.libraries.source_bytes());
        fields.add_size("used_memory_lua", eval_bytes);
        fields.add("used_memory_vm_eval", eval_bytes);
        fields.add("used_memory_scripts_eval", script_bytes);
        fields.add("number_of_cached_scripts", self.cache.len());
        fields.add("number_of_functions", self.libraries.function_count());
        fields.add("number_of_libraries", self.libraries.all().len());
        fields.add("used_memory_vm_functions", function_bytes);
        fields.add_size("used_memory_vm_total", eval_bytes + function_bytes);
        fields.add("used_memory_functions", library_bytes);
        fields.add_size("used_memory_scripts", script_bytes + library_bytes);
    }
}

impl Server {
    /// What each interpreter may hold. What was saved must load, whatever the limit is now.
    #[inline]
    fn lua_limit_bytes(&self) -> usize {
        const HIGHEST_LIMIT_BYTES: usize = 2 << 30;
        if self.is_loading { HIGHEST_LIMIT_BYTES } else { self.settings.lua_memory_bytes }
    }
}

impl Command {
    /// Whether it runs Lua code for as long as that likes.
    #[inline]
    pub fn runs_script(&self) -> bool {
        self.categories.contains(Categories::SCRIPTING) && !self.key_specs.is_empty()
    }
}

/// Declares a command that takes `NAME numkeys [key ...] [argument ...]`.
fn runner(name: &'static str, handler: fn(&mut Call) -> Outcome) -> Command {
    let runner = command(name, -3, handler).flags(NOSCRIPT | STALE | Flags::NO_MANDATORY_KEYS);
    match name.ends_with("_ro") {
        true => runner.flags(Flags::READONLY).keys(Keys::Counted(2), RO | ACCESS),
        false => runner.flags(Flags::MAY_REPLICATE).keys(Keys::Counted(2), RW | ACCESS | UPDATE),
    }
}

/// The `[ASYNC|SYNC]` of a flush. An interpreter is freed at once either way.
fn accept_flush_mode(call: &mut Call) -> bool {
    _ = call.args.accept("ASYNC") || call.args.accept("SYNC");
    call.args.is_empty()
}
