//! The libraries of functions, compiled. Their text is data, so the keyspace has it too, for snapshots to find.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use ahash::{AHashMap, AHashSet};
use keelkv_keyspace::Keyspace;
use keelkv_lua::{Bridge, Interpreter, Registered, Stop};
use keelkv_resp::Protocol;

use super::{LogLevel, header};
use crate::engine::Server;
use crate::prelude::*;
use crate::{Engine, Host, REDIS_VERSION};

/// How long a library's own code may run, unless it comes from disk or is for a replica.
const MOST_LOAD_US: u64 = 500_000;

pub struct Library {
    pub name: String,
    pub source: Arc<[u8]>,
    pub functions: Vec<Registered>,
    pub interpreter: Rc<Interpreter>,
}

/// What becomes of the libraries that are there when others come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Policy {
    /// A name that is taken is an error.
    Append,
    Replace,
    Flush,
}

#[derive(Default)]
pub struct Libraries {
    /// Made when it is first needed.
    interpreter: Option<Rc<Interpreter>>,
    by_name: BTreeMap<String, Rc<Library>>,
    /// By name in lower case: each function's library, and its place there.
    functions: AHashMap<Box<[u8]>, (Rc<Library>, usize)>,
}

impl Libraries {
    pub fn all(&self) -> impl ExactSizeIterator<Item = &Library> {
        self.by_name.values().map(Rc::as_ref)
    }

    pub fn has(&self, name: &str) -> bool {
        self.by_name.contains_key(name)
    }

    pub fn function_count(&self) -> usize {
        self.functions.len()
    }

    pub fn source_bytes(&self) -> usize {
        self.all().map(|library| library.source.len()).sum()
    }

    pub fn interpreter_bytes(&self) -> usize {
        self.interpreter.as_ref().map_or(0, |interpreter| interpreter.memory_bytes())
    }

    #[inline]
    pub fn function(&self, name: &[u8]) -> Option<(Rc<Library>, usize)> {
        self.functions.get(name).or_else(|| self.functions.get(name.to_ascii_lowercase().as_slice())).cloned()
    }

    /// Adds all of them, or changes nothing.
    pub fn install(&mut self, keyspace: &mut Keyspace, libraries: Vec<Library>, policy: Policy) -> Outcome {
        self.check_names(&libraries, policy)?;
        let outgoing = match policy {
            Policy::Flush => self.by_name.keys().cloned().collect::<Vec<_>>(),
            _ => libraries.iter().map(|library| library.name.clone()).collect(),
        };
        outgoing.iter().for_each(|name| _ = self.remove(keyspace, name));
        for library in libraries.into_iter().map(Rc::new) {
            for (index, function) in library.functions.iter().enumerate() {
                self.functions.insert(key_of(function), (Rc::clone(&library), index));
            }
            keyspace.set_library(&library.name, Some(Arc::clone(&library.source)));
            self.by_name.insert(library.name.clone(), library);
        }
        Ok(())
    }

    fn check_names(&self, incoming: &[Library], policy: Policy) -> Outcome {
        let (mut names, mut function_keys) = (AHashSet::new(), AHashSet::new());
        for Library { name, .. } in incoming {
            if !names.insert(name) || (policy == Policy::Append && self.has(name)) {
                return Err(error!("Library {name} already exists"));
            }
        }
        for function in incoming.iter().flat_map(|library| &library.functions) {
            let owner = self.functions.get(&key_of(function)).filter(|_| policy != Policy::Flush);
            if owner.is_some_and(|(owner, _)| !names.contains(&owner.name)) || !function_keys.insert(key_of(function)) {
                return Err(error!("Function {} already exists", function.name));
            }
        }
        Ok(())
    }

    /// Returns whether there was such a library.
    pub fn remove(&mut self, keyspace: &mut Keyspace, name: &str) -> bool {
        let Some(library) = self.by_name.remove(name) else { return false };
        library.functions.iter().for_each(|function| _ = self.functions.remove(&key_of(function)));
        keyspace.set_library(name, None);
        true
    }

    pub fn flush(&mut self, keyspace: &mut Keyspace) {
        std::mem::take(self).by_name.keys().for_each(|name| keyspace.set_library(name, None));
    }
}

fn key_of(function: &Registered) -> Box<[u8]> {
    function.name.as_bytes().to_ascii_lowercase().into()
}

/// Runs a library's code, and changes nothing else.
pub fn compile(server: &mut Server, host: &mut dyn Host, source: &[u8]) -> Outcome<Library> {
    let ((name, code), limit_bytes) = (header::of_library(source)?, server.lua_limit_bytes());
    let interpreter =
        Rc::clone(server.scripts.libraries.interpreter.get_or_insert_with(|| Rc::new(Interpreter::new(REDIS_VERSION))));
    let compiled = interpreter.compile(code, "@user_function", limit_bytes);
    let compiled = compiled.map_err(|cause| error!("Error compiling function: {cause}"))?;
    let deadline_us = if server.is_loading || server.is_passive { u64::MAX } else { host.now_us() + MOST_LOAD_US };
    let functions = interpreter.run_library(&compiled, limit_bytes, &mut Loader { host, deadline_us });
    let functions = functions.map_err(|failure| error!("Error registering functions: {}", failure.text))?;
    if functions.is_empty() {
        return Err(error!("No functions registered"));
    }
    Ok(Library { name, source: source.into(), functions, interpreter })
}

impl Engine {
    /// For a library that was saved with the keys.
    pub fn load_library(&mut self, host: &mut dyn Host, source: &[u8], replaces: bool) -> Result<(), String> {
        let policy = if replaces { Policy::Replace } else { Policy::Append };
        let installed = compile(&mut self.server, host, source)
            .and_then(|library| self.server.scripts.libraries.install(&mut self.keyspace, vec![library], policy));
        installed.map_err(|error| format!("a library of functions does not load: {}", error.cause()))
    }

    pub fn flush_libraries(&mut self) {
        self.server.scripts.libraries.flush(&mut self.keyspace);
    }
}

/// What a library's own code runs against. The sandbox shows it only `log`.
struct Loader<'a> {
    host: &'a mut dyn Host,
    deadline_us: u64,
}

impl Bridge for Loader<'_> {
    fn call(&mut self, _: &mut [Bytes]) -> &[u8] {
        b"-ERR a library cannot run commands while it loads\r\n"
    }

    fn refuse(&mut self, _: &'static str) -> &[u8] {
        self.call(&mut [])
    }

    fn is_permitted(&mut self, _: &[Bytes]) -> Result<bool, &'static str> {
        Ok(false)
    }

    fn set_protocol(&mut self, _: Protocol) {}

    fn set_readers(&mut self, _: bool, _: bool) {}

    fn log(&mut self, level: LogLevel, message: &str) {
        self.host.log(level, message);
    }

    fn stop_reason(&mut self) -> Option<Stop> {
        (self.host.now_us() >= self.deadline_us).then_some(Stop::SlowLoad)
    }
}
