//! The scripts that have been compiled. Those from `SCRIPT LOAD` stay until a flush; those from `EVAL` make way for
//! newer ones.

use std::cell::Cell;
use std::rc::Rc;

use ahash::AHashMap;
use keelkv_lua::{Compiled, Interpreter, ScriptFlags, Sha};

use super::header;
use crate::REDIS_VERSION;
use crate::prelude::*;

const MOST_EVICTABLE_SCRIPTS: usize = 500;
/// Scripts' text may take this part of the interpreter's limit. Compiled, they take about twice as much.
const TEXT_SHARE: usize = 8;
/// About what a script takes besides its text and its code.
const OVERHEAD_BYTES: usize = 256;

pub struct Script {
    pub sha: Sha,
    pub source: Rc<[u8]>,
    /// `None` if it has no header.
    pub flags: Option<ScriptFlags>,
    pub compiled: Compiled,
    pub interpreter: Rc<Interpreter>,
    last_use: Cell<u64>,
}

#[derive(Default)]
pub struct Cache {
    /// Made when it is first needed.
    interpreter: Option<Rc<Interpreter>>,
    by_sha: AHashMap<Sha, Rc<Script>>,
    /// So that `EVAL` need not work out a SHA-1 each time.
    by_source: AHashMap<Rc<[u8]>, Rc<Script>>,
    evictable: Vec<Rc<Script>>,
    source_bytes: usize,
    uses: u64,
}

impl Cache {
    pub fn len(&self) -> usize {
        self.by_sha.len()
    }

    pub fn source_bytes(&self) -> usize {
        self.source_bytes
    }

    pub fn interpreter_bytes(&self) -> usize {
        self.interpreter.as_ref().map_or(0, |interpreter| interpreter.memory_bytes())
    }

    #[inline]
    pub fn named(&self, sha: &[u8]) -> Option<Rc<Script>> {
        self.by_sha.get(&Sha::parse(sha)?).cloned()
    }

    /// Compiles the script if it is new, and adds to `evictions` those that go to make room.
    #[inline]
    pub fn script(&mut self, source: &[u8], limit_bytes: usize, evictions: &mut u64) -> Outcome<Rc<Script>> {
        match self.by_source.get(source) {
            Some(script) => Ok(Rc::clone(script)),
            None => self.add(source, true, limit_bytes, evictions),
        }
    }

    /// Likewise, and the script is never evicted.
    pub fn keep(&mut self, source: &[u8], limit_bytes: usize, evictions: &mut u64) -> Outcome<Sha> {
        let Some(script) = self.by_source.get(source) else {
            return self.add(source, false, limit_bytes, evictions).map(|script| script.sha);
        };
        self.evictable.retain(|other| !Rc::ptr_eq(other, script));
        Ok(script.sha)
    }

    #[inline]
    pub fn note_use(&mut self, script: &Script) {
        self.uses += 1;
        script.last_use.set(self.uses);
    }

    #[cold]
    fn add(
        &mut self,
        source: &[u8],
        is_evictable: bool,
        limit_bytes: usize,
        evictions: &mut u64,
    ) -> Outcome<Rc<Script>> {
        let (flags, code) = header::of_script(source)?;
        let most_bytes = limit_bytes / TEXT_SHARE;
        let evictable_bytes: usize = self.evictable.iter().map(|script| charge_bytes(&script.source)).sum();
        if self.source_bytes - evictable_bytes + charge_bytes(source) > most_bytes {
            return Err(CommandError::coded(
                "OOM the script cache is full. Use SCRIPT FLUSH, or raise lua-memory-limit",
            ));
        }
        let interpreter = Rc::clone(self.interpreter.get_or_insert_with(|| Rc::new(Interpreter::new(REDIS_VERSION))));
        let compiled = interpreter.compile(code, "@user_script", limit_bytes);
        let compiled = compiled.map_err(|cause| error!("Error compiling script (new function): {cause}"))?;

        self.source_bytes += charge_bytes(source);
        while self.source_bytes > most_bytes
            || self.evictable.len() + usize::from(is_evictable) > MOST_EVICTABLE_SCRIPTS
        {
            self.evict_coldest();
            *evictions += 1;
        }
        let (sha, source, last_use) = (Sha::of(source), source.into(), Cell::new(self.uses));
        let script = Rc::new(Script { sha, source, flags, compiled, interpreter, last_use });
        self.by_sha.insert(sha, Rc::clone(&script));
        self.by_source.insert(Rc::clone(&script.source), Rc::clone(&script));
        self.evictable.extend(is_evictable.then(|| Rc::clone(&script)));
        Ok(script)
    }

    fn evict_coldest(&mut self) {
        let coldest = (0..self.evictable.len()).min_by_key(|&index| self.evictable[index].last_use.get());
        let script = self.evictable.swap_remove(coldest.expect("the kept scripts leave room"));
        self.by_sha.remove(&script.sha);
        self.by_source.remove(&script.source);
        self.source_bytes -= charge_bytes(&script.source);
    }
}

fn charge_bytes(source: &[u8]) -> usize {
    source.len() + OVERHEAD_BYTES
}
