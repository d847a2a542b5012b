//! `COMMAND`: the table, as clients read it.

use keelkv_resp::ReplyWriter;

use crate::glob;
use crate::prelude::*;
use crate::table::KeySpec;

pub fn commands() -> Vec<Command> {
    let reading = |name, arity, handler| command(name, arity, handler).flags(LOADING | STALE);
    let subcommands = vec![
        reading("command|count", 2, |call| call.reply.send(call.server.names.callable().count()))
            .help("", "Count the commands."),
        reading("command|docs", -2, crate::manual::docs)
            .help("[<name> ...]", "Give the help for these commands, or all."),
        reading("command|info", -2, info).help("[<name> ...]", "Describe these commands, or all."),
        reading("command|list", -2, list).help("[FILTERBY MODULE|ACLCAT|PATTERN <value>]", "Name the commands."),
        reading("command|getkeys", -3, |call| keys(call, false)).help("<request>", "Find the keys in a request."),
        reading("command|getkeysandflags", -3, |call| keys(call, true))
            .help("<request>", "Find the keys in a request, and say how each is used."),
    ];
    vec![reading("command", -1, info).subcommands("command|help", subcommands)]
}

/// `COMMAND` and `COMMAND INFO [name ...]`
fn info(call: &mut Call) -> Outcome {
    let named = |name: &&[u8]| {
        let words: Vec<&[u8]> = name.splitn(2, |&byte| byte == b'|').collect();
        call.server.names.find(&words).filter(|command| command.name_words() == words.len())
    };
    let commands: Vec<_> = match call.args.rest() {
        [] => call.server.names.callable().map(Some).collect(),
        names => names.iter().map(named).collect(),
    };
    call.reply.begin_array(commands.len());
    for command in commands {
        match command {
            Some(command) => describe(command, call.reply),
            None => call.reply.null(),
        }
    }
    Ok(())
}

fn describe(command: &Command, reply: &mut ReplyWriter) {
    let mut flags: Vec<String> = command.flags.iter_names().map(|(name, _)| name.to_lowercase()).collect();
    if command.key_specs.iter().any(|spec| !matches!(spec.keys, Keys::Range { .. })) {
        flags.push("movablekeys".to_owned());
    }
    reply.put((ArrayOf(10), (command.name, i64::from(command.arity))));
    put_names(reply, flags);
    let specs: Vec<KeySpec> = command.key_specs.iter().copied().chain(command.shard_channels).collect();
    fixed_positions(&specs).into_iter().for_each(|position| reply.put(position));
    put_names(reply, command.categories.iter_names().map(|(name, _)| format!("@{}", name.to_lowercase())).collect());
    put_names(reply, Vec::new());
    reply.begin_set(specs.len());
    specs.iter().for_each(|spec| describe_keys(spec, reply));
    reply.begin_array(command.subcommands.len());
    command.subcommands.iter().for_each(|subcommand| describe(subcommand, reply));
}

fn put_names(reply: &mut ReplyWriter, names: Vec<String>) {
    reply.put_set(names.iter().map(|name| Status(name)));
}

/// The first key, the last and the step, which is all that older clients read.
fn fixed_positions(specs: &[KeySpec]) -> [i64; 3] {
    let ranges = specs.iter().filter_map(|spec| match spec.keys {
        Keys::Range { first, last, step } => Some([first as i64, last as i64, step as i64]),
        _ => None,
    });
    ranges.reduce(|[first, ..], [_, last, step]| [first, last, step]).unwrap_or_default()
}

fn key_flag_names(flags: KeyFlags) -> Vec<String> {
    flags.iter_names().map(|(name, _)| if name.len() == 2 { name.to_owned() } else { name.to_lowercase() }).collect()
}

fn describe_keys(spec: &KeySpec, reply: &mut ReplyWriter) {
    type Search<'a> = (&'a str, &'a [(&'a str, i64)]);
    let (begin, find): (Search, Search) = match spec.keys {
        Keys::Range { first, last, step } => {
            let last = if last < 0 { last as i64 } else { last as i64 - first as i64 };
            (
                ("index", &[("index", first as i64)]),
                ("range", &[("lastkey", last), ("keystep", step as i64), ("limit", 0)]),
            )
        }
        Keys::Counted(position) => {
            (("index", &[("index", position as i64)]), ("keynum", &[("keynumidx", 0), ("firstkey", 1), ("keystep", 1)]))
        }
        Keys::CountedPairs(position) => {
            (("index", &[("index", position as i64)]), ("keynum", &[("keynumidx", 0), ("firstkey", 1), ("keystep", 2)]))
        }
        Keys::Streams { from } => {
            (("keyword", &[("startfrom", from as i64)]), ("range", &[("lastkey", -1), ("keystep", 1), ("limit", 2)]))
        }
        Keys::Found(_) | Keys::FoundRange(_) => (("unknown", &[]), ("unknown", &[])),
    };
    reply.begin_map(3);
    reply.put("flags");
    put_names(reply, key_flag_names(spec.flags));
    for (step, (kind, fields)) in [("begin_search", begin), ("find_keys", find)] {
        reply.put(step);
        reply.begin_map(2);
        reply.put((("type", kind), "spec"));
        reply.begin_map(fields.len() + usize::from(kind == "keyword"));
        if kind == "keyword" {
            reply.put(("keyword", "STREAMS"));
        }
        fields.iter().for_each(|&field| reply.put(field));
    }
}

/// `COMMAND LIST [FILTERBY MODULE name|ACLCAT category|PATTERN pattern]`
fn list(call: &mut Call) -> Outcome {
    let mut commands: Vec<&Command> = call.server.names.callable().flat_map(Command::family).collect();
    commands.retain(|command| call.server.names.offers(command));
    if call.args.accept("FILTERBY") {
        let (kind, value) = (call.args.keyword(), call.args.bytes()?);
        match kind.as_deref() {
            Some(b"MODULE") => commands.clear(),
            Some(b"PATTERN") => commands.retain(|command| glob::matches_ignoring_case(value, command.name)),
            Some(b"ACLCAT") => commands.retain(|command| {
                command.categories.iter_names().any(|(name, _)| name.as_bytes().eq_ignore_ascii_case(value))
            }),
            _ => return Err(CommandError::SYNTAX),
        }
    }
    call.args.finish()?;
    call.reply.send_array(commands.iter().map(|command| command.name))
}

/// `COMMAND GETKEYS` and `COMMAND GETKEYSANDFLAGS command [argument ...]`
fn keys(call: &mut Call, wants_flags: bool) -> Outcome {
    let words = call.args.rest();
    let command = call.server.names.find(words).ok_or_else(|| error!("Invalid command specified"))?;
    if command.key_specs.is_empty() {
        return Err(error!("The command has no key arguments"));
    }
    if !command.accepts_count(words.len()) {
        return Err(error!("Invalid number of arguments specified for command"));
    }
    let mut keys = Vec::new();
    for spec in &command.key_specs {
        let positions = match spec.keys.positions(words) {
            None if command.flags.contains(Flags::NO_MANDATORY_KEYS) => continue,
            positions => positions.ok_or_else(|| error!("Invalid arguments specified for command"))?,
        };
        keys.extend(positions.map(|position| (words[position], actual_flags(command, spec.flags, words))));
    }
    if !wants_flags {
        return call.reply.send_array(keys.into_iter().map(|(key, _)| key));
    }
    call.reply.begin_array(keys.len());
    for (key, flags) in keys {
        call.reply.put((ArrayOf(2), key));
        put_names(call.reply, key_flag_names(flags));
    }
    Ok(())
}

/// Flags vary for `SET`, which reads its key only with `GET`, and for `BITFIELD`, which may only read.
pub(crate) fn actual_flags(command: &Command, flags: KeyFlags, words: &[&[u8]]) -> KeyFlags {
    if command.name == "bitfield" {
        return if crate::bitmaps::only_reads_fields(words) { RO | ACCESS } else { flags - VARIABLE_FLAGS };
    }
    let has_get = || words.iter().skip(3).any(|word| word.eq_ignore_ascii_case(b"GET"));
    if flags.contains(VARIABLE_FLAGS) && !has_get() { OW | UPDATE } else { flags - VARIABLE_FLAGS }
}
