//! `EVAL` and `SCRIPT`.

use keelkv_lua::Kind;

use super::cache::{Cache, Script};
use super::run::{Program, keys_and_arguments, run};
use super::{accept_flush_mode, busy, runner};
use crate::prelude::*;

const NO_SCRIPT: CommandError = CommandError::coded("NOSCRIPT No matching script. Please use EVAL.");

pub fn commands() -> Vec<Command> {
    let subcommand = |name, arity, handler| command(name, arity, handler).flags(NOSCRIPT | STALE);
    vec![
        runner("eval", eval),
        runner("eval_ro", eval),
        runner("evalsha", evalsha),
        runner("evalsha_ro", evalsha),
        Command::container(
            "script",
            "script|help",
            vec![
                subcommand("script|debug", 3, debug).help("NO", "Do nothing. There is no debugger to turn on."),
                subcommand("script|exists", -3, exists).help("<sha1> ...", "Say whether each script is in the cache."),
                subcommand("script|flush", -2, flush).help("[ASYNC|SYNC]", "Empty the cache of scripts."),
                subcommand("script|kill", 2, |call| busy::kill(call, Kind::Script))
                    .flags(ALLOW_BUSY)
                    .help("", "Stop the script that is running, unless it has written."),
                subcommand("script|load", 3, load).help("<script>", "Keep a script in the cache, and give its SHA-1."),
                subcommand("script|show", 3, show).help("<sha1>", "Give the text of a script in the cache."),
            ],
        ),
    ]
}

/// `EVAL script numkeys [key ...] [argument ...]`
fn eval(call: &mut Call) -> Outcome {
    let (source, key_count) = call.args.take::<(Bytes, i64)>()?;
    let (inputs, limit_bytes) = (keys_and_arguments(call, key_count)?, call.server.lua_limit_bytes());
    let script = call.server.scripts.cache.script(source, limit_bytes, &mut call.server.stats.evicted_scripts)?;
    run_script(call, &script, inputs)
}

/// `EVALSHA sha1 numkeys [key ...] [argument ...]`
fn evalsha(call: &mut Call) -> Outcome {
    let (sha, key_count) = call.args.take::<(Bytes, i64)>()?;
    let inputs = keys_and_arguments(call, key_count)?;
    let script = call.server.scripts.cache.named(sha).ok_or(NO_SCRIPT)?;
    run_script(call, &script, inputs)
}

#[inline]
fn run_script(call: &mut Call, script: &Script, inputs: (&[Bytes], &[Bytes])) -> Outcome {
    call.server.scripts.cache.note_use(script);
    let Script { sha, flags, compiled, interpreter, .. } = script;
    run(call, Program { kind: Kind::Script, name: sha.as_str(), flags: *flags, compiled, interpreter }, inputs)
}

/// `SCRIPT LOAD script`
fn load(call: &mut Call) -> Outcome {
    let (source, limit_bytes) = (call.args.bytes()?, call.server.lua_limit_bytes());
    let sha = call.server.scripts.cache.keep(source, limit_bytes, &mut call.server.stats.evicted_scripts)?;
    call.reply.send(sha.as_str())
}

/// `SCRIPT EXISTS sha1 [sha1 ...]`
fn exists(call: &mut Call) -> Outcome {
    call.reply.send_array(call.args.rest().iter().map(|sha| call.server.scripts.cache.named(sha).is_some()))
}

/// `SCRIPT SHOW sha1`
fn show(call: &mut Call) -> Outcome {
    let script = call.server.scripts.cache.named(call.args.bytes()?);
    call.reply.send(&*script.ok_or(CommandError::coded("NOSCRIPT No matching script."))?.source)
}

/// `SCRIPT FLUSH [ASYNC|SYNC]`
fn flush(call: &mut Call) -> Outcome {
    if !accept_flush_mode(call) {
        return Err(error!("SCRIPT FLUSH only support SYNC|ASYNC option"));
    }
    call.server.scripts.cache = Cache::default();
    call.reply.send(Okay)
}

/// `SCRIPT DEBUG YES|SYNC|NO`
fn debug(call: &mut Call) -> Outcome {
    match call.args.keyword().as_deref() {
        Some(b"NO") => call.reply.send(Okay),
        Some(b"YES" | b"SYNC") => Err(error!("keelkv has no Lua debugger")),
        _ => Err(error!("Use SCRIPT DEBUG YES/SYNC/NO")),
    }
}
