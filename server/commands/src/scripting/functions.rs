//! `FCALL` and `FUNCTION`.

use keelkv_lua::{Kind, Registered};
use keelkv_persistence::rdb::{self, Payload};
use keelkv_resp::ReplyWriter;

use super::libraries::{self, Library, Policy};
use super::run::{Program, keys_and_arguments, run};
use super::{accept_flush_mode, busy, header, runner};
use crate::error::excerpt;
use crate::glob;
use crate::prelude::*;

const ENGINE: &str = "LUA";

pub fn commands() -> Vec<Command> {
    let looks = |name, arity, handler| command(name, arity, handler).flags(NOSCRIPT);
    let changes = |name, arity, handler| write(name, arity, handler).flags(NOSCRIPT);
    vec![
        runner("fcall", fcall),
        runner("fcall_ro", fcall),
        Command::container(
            "function",
            "function|help",
            vec![
                changes("function|delete", 3, delete).help("<library>", "Remove a library and its functions."),
                looks("function|dump", 2, dump).help("", "Give every library, as a payload for RESTORE."),
                changes("function|flush", -2, flush).help("[ASYNC|SYNC]", "Remove every library."),
                looks("function|kill", 2, |call| busy::kill(call, Kind::Function))
                    .flags(ALLOW_BUSY)
                    .help("", "Stop the function that is running, unless it has written."),
                looks("function|list", -2, list)
                    .help("[LIBRARYNAME <pattern>] [WITHCODE]", "Describe the libraries and their functions."),
                changes("function|load", -3, load)
                    .flags(DENYOOM)
                    .help("[REPLACE] <code>", "Add a library, whose first line is #!lua name=<library>."),
                changes("function|restore", -3, restore)
                    .flags(DENYOOM)
                    .help("<payload> [APPEND|REPLACE|FLUSH]", "Add the libraries that DUMP gave."),
                looks("function|stats", 2, stats)
                    .flags(ALLOW_BUSY)
                    .help("", "Describe the function that is running, and count libraries and functions."),
            ],
        ),
    ]
}

/// `FCALL function numkeys [key ...] [argument ...]`
fn fcall(call: &mut Call) -> Outcome {
    let found = call.server.scripts.libraries.function(call.args.bytes()?);
    let (library, index) = found.ok_or_else(|| error!("Function not found"))?;
    let key_count = call.args.take().map_err(|_| error!("Bad number of keys provided"))?;
    let inputs = keys_and_arguments(call, key_count)?;
    let (Registered { name, flags, compiled, .. }, interpreter) = (&library.functions[index], &library.interpreter);
    run(call, Program { kind: Kind::Function, name, flags: Some(*flags), compiled, interpreter }, inputs)
}

/// `FUNCTION LOAD [REPLACE] code`
fn load(call: &mut Call) -> Outcome {
    let (source, options) = call.args.rest().split_last().ok_or(CommandError::SYNTAX)?;
    if let Some(unknown) = options.iter().find(|option| !option.eq_ignore_ascii_case(b"REPLACE")) {
        return Err(error!("Unknown option given: {}", excerpt(unknown)));
    }
    let (name, _) = header::of_library(source)?;
    if options.is_empty() && call.server.scripts.libraries.has(&name) {
        return Err(error!("Library '{name}' already exists"));
    }
    let library = libraries::compile(call.server, call.host, source)?;
    call.server.scripts.libraries.install(call.db.keyspace, vec![library], Policy::Replace)?;
    call.reply.send(name)
}

/// `FUNCTION DELETE library`
fn delete(call: &mut Call) -> Outcome {
    match call.server.scripts.libraries.remove(call.db.keyspace, &String::from_utf8_lossy(call.args.bytes()?)) {
        true => call.reply.send(Okay),
        false => Err(error!("Library not found")),
    }
}

/// `FUNCTION FLUSH [ASYNC|SYNC]`
fn flush(call: &mut Call) -> Outcome {
    if call.args.len() > 1 {
        return Err(call.subcommand_misused());
    }
    if !accept_flush_mode(call) {
        return Err(error!("FUNCTION FLUSH only supports SYNC|ASYNC option"));
    }
    call.server.scripts.libraries.flush(call.db.keyspace);
    // Even if there were none, since a copy may have some.
    call.log_as(call.words);
    call.reply.send(Okay)
}

/// `FUNCTION DUMP`
fn dump(call: &mut Call) -> Outcome {
    call.reply.send(rdb::dump_libraries(call.db.keyspace.libraries()))
}

/// `FUNCTION RESTORE payload [APPEND|REPLACE|FLUSH]`
fn restore(call: &mut Call) -> Outcome {
    let payload = call.args.bytes()?;
    if call.args.len() > 1 {
        return Err(call.subcommand_misused());
    }
    let policy = match call.args.keyword().as_deref() {
        None | Some(b"APPEND") => Policy::Append,
        Some(b"REPLACE") => Policy::Replace,
        Some(b"FLUSH") => Policy::Flush,
        Some(_) => return Err(error!("Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")),
    };
    let payload = Payload::verify(payload).ok_or_else(|| error!("DUMP payload version or checksum are wrong"))?;
    let sources = payload.libraries(call.server.lua_limit_bytes() as u64);
    let sources = sources.map_err(|cause| error!("the payload is not one of libraries: {cause}"))?;
    let compiled = sources.iter().map(|source| libraries::compile(call.server, call.host, source));
    let compiled = compiled.collect::<Outcome<_>>()?;
    call.server.scripts.libraries.install(call.db.keyspace, compiled, policy)?;
    call.reply.send(Okay)
}

/// `FUNCTION LIST [LIBRARYNAME pattern] [WITHCODE]`
fn list(call: &mut Call) -> Outcome {
    let (mut pattern, mut shows_code) = (None, false);
    while let Some(option) = call.args.keyword() {
        match &*option {
            b"WITHCODE" if !shows_code => shows_code = true,
            b"LIBRARYNAME" if pattern.is_none() => {
                pattern = Some(call.args.bytes().map_err(|_| error!("library name argument was not given"))?);
            }
            _ => return Err(error!("Unknown argument {}", excerpt(option.as_sent))),
        }
    }
    let is_wanted =
        |library: &&Library| pattern.is_none_or(|pattern| glob::matches_ignoring_case(pattern, &library.name));
    let wanted: Vec<_> = call.server.scripts.libraries.all().filter(is_wanted).collect();
    call.reply.begin_array(wanted.len());
    wanted.into_iter().for_each(|library| describe(library, shows_code, call.reply));
    Ok(())
}

fn describe(library: &Library, shows_code: bool, reply: &mut ReplyWriter) {
    reply.begin_map(3 + usize::from(shows_code));
    reply.put(("library_name", library.name.as_str()));
    reply.put(("engine", ENGINE));
    reply.put(("functions", ArrayOf(library.functions.len())));
    for function in &library.functions {
        reply.begin_map(3);
        reply.put(("name", function.name.as_str()));
        reply.put(("description", function.description.as_deref()));
        reply.put("flags");
        reply.put_set(function.flags.names().collect::<Vec<_>>().iter().map(|name| Status(name)));
    }
    if shows_code {
        reply.put(("library_code", &*library.source));
    }
}

/// `FUNCTION STATS`
fn stats(call: &mut Call) -> Outcome {
    let running = busy::describe_function(call)?;
    let (reply, libraries) = (&mut *call.reply, &call.server.scripts.libraries);
    reply.begin_map(2);
    reply.put("running_script");
    if let Some((name, request, duration_ms)) = running {
        reply.begin_map(3);
        reply.put(("name", name));
        reply.put("command");
        reply.put_array(request.words());
        reply.put(("duration_ms", duration_ms));
    } else {
        reply.null();
    }
    reply.put("engines");
    reply.begin_map(1);
    reply.put(ENGINE);
    reply.send_map([("libraries_count", libraries.all().len()), ("functions_count", libraries.function_count())])
}
