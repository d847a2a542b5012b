//! `DEBUG`: what tests need to see or to arrange.

use std::time::Duration;

use keelkv_keyspace::{List, NewDeadline, Popularity};

use crate::digest::Digest;
use crate::error::excerpt;
use crate::prelude::*;
use crate::{Reload, Task, cluster, config};

pub fn commands() -> Vec<Command> {
    vec![command("debug", -2, debug).flags(ADMIN | NOSCRIPT | LOADING | STALE)]
}

type Subcommand = (&'static str, &'static str, fn(&mut Call) -> Outcome);

/// As in Redis, these are not in the command table: they are no promise to clients.
const SUBCOMMANDS: &[Subcommand] = &[
    ("CHANGE-REPL-ID", ": give the replication stream a new id, and forget its earlier one.", |call| {
        call.host.forget_history();
        call.reply.send(Okay)
    }),
    ("CONFIG-REWRITE-FORCE-ALL", ": as CONFIG REWRITE, but write every directive.", |call| config::rewrite(call, true)),
    ("DIGEST", ": give a fingerprint of all data.", digest),
    ("DIGEST-VALUE", "<key> ...: give a fingerprint of each value.", digest_values),
    (
        "DROP-CLUSTER-PACKET-FILTER",
        "<kind>: lose the bus's frames of this kind. -1 is none, and -2 is all.",
        cluster::drop_frames,
    ),
    ("ERROR", "<text>: reply with this error.", reply_with_error),
    ("LOADAOF", ": replace the data with what the AOF holds.", |call| load(call, Task::LoadAof)),
    ("LOG", "<message>: write this to the log.", log),
    ("LOOP-CPU-TIME", "0|1: measure the loop's longest turn, as eventloop_cpu_max_usec in INFO.", loop_cpu_time),
    ("OBJECT", "<key>: say how the key is stored.", object),
    ("PAUSE-CRON", "0|1: hold back active expiry and eviction, idle time-outs and other periodic work.", pause_cron),
    ("POPULATE", "<count> [<prefix> [<size>]]: create string keys.", populate),
    ("PROTOCOL", "<type>: reply with a sample of this RESP type.", protocol),
    ("RELOAD", "[NOSAVE] [NOFLUSH] [MERGE]: save, and replace the data with what the RDB file holds.", reload),
    ("REPLICATE", "<command> [<argument> ...]: send this to replicas, and do not run it.", replicate),
    ("REPLYBUFFER", "RESIZING 0|1: whether idle clients' buffers shrink.", reply_buffer),
    ("SET-ACTIVE-EXPIRE", "0|1: whether keys expire without being asked for.", set_active_expire),
    ("SET-DISABLE-DENY-SCRIPTS", "0|1: whether scripts may call DEBUG.", allow_in_scripts),
    ("SLEEP", "<seconds>: stop the server for this long.", sleep),
    ("QUICKLIST-PACKED-THRESHOLD", "<size>: no effect, since every list node is a listpack.", not_applicable),
    ("DICT-RESIZING", "0|1: no effect, since tables have no rehashing phase.", not_applicable),
    ("HELP", ": print this help.", help),
];

/// `DEBUG subcommand [argument ...]`
fn debug(call: &mut Call) -> Outcome {
    let settings = &call.server.settings;
    if !if call.session.peer.is_local { settings.allows_local_debug } else { settings.allows_remote_debug } {
        return Err(error!(
            "DEBUG command not allowed. If the enable-debug-command option is set to \"local\", you can run it from \
             a local connection, otherwise you need to set this option in the configuration file, and then restart \
             the server."
        ));
    }
    let name = call.args.bytes()?;
    match SUBCOMMANDS.iter().find(|subcommand| subcommand.0.as_bytes().eq_ignore_ascii_case(name)) {
        Some((_, _, handler)) => handler(call),
        None => Err(error!("unknown subcommand or wrong number of arguments for '{}'. Try DEBUG HELP.", excerpt(name))),
    }
}

fn help(call: &mut Call) -> Outcome {
    let mut lines = vec!["DEBUG <subcommand> [<arg> [value] [opt] ...]. Subcommands are:".to_owned()];
    lines.extend(SUBCOMMANDS.iter().map(|(name, usage, _)| format!("{name} {usage}")));
    call.reply.send_array(lines.iter().map(|line| Status(line)))
}

fn not_applicable(call: &mut Call) -> Outcome {
    call.reply.send(Okay)
}

fn digest(call: &mut Call) -> Outcome {
    call.reply.send(Status(&Digest::of_keyspace(call.db.keyspace).to_string()))
}

fn digest_values(call: &mut Call) -> Outcome {
    let digest =
        |key| call.db.peek_stored(key).map_or_else(Digest::default, |entry| Digest::default().with_value(entry, 0));
    let digests: Vec<String> = call.args.rest().iter().map(|key| digest(key).to_string()).collect();
    call.reply.send_array(digests.iter().map(|digest| Status(digest)))
}

fn reload(call: &mut Call) -> Outcome {
    let mut how = Reload { saves_first: true, flushes_first: true, replaces_keys: false };
    while let Some(option) = call.args.keyword() {
        match &*option {
            b"NOSAVE" => how.saves_first = false,
            b"NOFLUSH" => how.flushes_first = false,
            b"MERGE" => how.replaces_keys = true,
            _ => return Err(error!("DEBUG RELOAD only supports the MERGE, NOFLUSH and NOSAVE options.")),
        }
    }
    load(call, Task::LoadRdb(how))
}

fn load(call: &mut Call, task: Task) -> Outcome {
    if call.server.is_loading { Err(CommandError::LOADING) } else { call.await_task(task) }
}

fn replicate(call: &mut Call) -> Outcome {
    let words = Some(call.args.rest()).filter(|words| !words.is_empty()).ok_or_else(|| call.wrong_arity())?;
    if words[0].eq_ignore_ascii_case(b"PING") {
        return Err(error!("PING carries the notes of quorum durability and of backups, and only the server sends it"));
    }
    call.pass_on_as(words);
    call.reply.send(Okay)
}

fn reply_with_error(call: &mut Call) -> Outcome {
    call.reply.error(&String::from_utf8_lossy(call.args.bytes()?));
    Ok(())
}

fn log(call: &mut Call) -> Outcome {
    call.host.log_warning(&format!("DEBUG LOG: {}", String::from_utf8_lossy(call.args.bytes()?)));
    call.reply.send(Okay)
}

fn loop_cpu_time(call: &mut Call) -> Outcome {
    call.host.measure_loop_cpu(call.args.either("1", "0")?);
    call.reply.send(Okay)
}

fn pause_cron(call: &mut Call) -> Outcome {
    call.host.pause_cron(call.args.either("1", "0")?);
    call.reply.send(Okay)
}

fn reply_buffer(call: &mut Call) -> Outcome {
    if !call.args.accept("RESIZING") {
        return Err(CommandError::SYNTAX);
    }
    call.host.keep_idle_buffers(call.args.either("0", "1")?);
    call.reply.send(Okay)
}

fn set_active_expire(call: &mut Call) -> Outcome {
    call.server.expires_actively = call.args.either("1", "0")?;
    call.reply.send(Okay)
}

fn allow_in_scripts(call: &mut Call) -> Outcome {
    call.server.scripts.may_debug = call.args.either("1", "0")?;
    call.reply.send(Okay)
}

fn sleep(call: &mut Call) -> Outcome {
    call.host.sleep(Duration::try_from_secs_f64(call.args.take()?).map_err(|_| CommandError::NOT_A_FLOAT)?);
    call.reply.send(Okay)
}

fn object(call: &mut Call) -> Outcome {
    let entry = call.db.peek_stored(call.args.bytes()?).ok_or(CommandError::NO_SUCH_KEY)?;
    let value = Value::of(entry);
    let mut text =
        format!("Value at:{:p} refcount:1 encoding:{} lru:{}", entry.key().as_ptr(), value.encoding(), entry.access());
    text += &match call.db.keyspace.popularity(entry) {
        Popularity::IdleSeconds(seconds) => format!(" lru_seconds_idle:{seconds}"),
        Popularity::Frequency(frequency) => format!(" lfu_freq:{frequency}"),
    };
    if let Value::List(List::Quicklist(list)) = value {
        let (limits, nodes, compressed_nodes) = (list.limits(), list.node_count(), list.compressed_node_count());
        text += &format!(" ql_nodes:{nodes} ql_listpack_max:{}", limits.max_listpack_size);
        text +=
            &format!(" ql_compressed:{} ql_compressed_nodes:{compressed_nodes}", u8::from(limits.compress_depth > 0));
    }
    call.reply.send(Status(&text))
}

fn populate(call: &mut Call) -> Outcome {
    if call.server.is_loading {
        return Err(CommandError::LOADING);
    }
    if call.server.is_passive {
        return Err(error!("only a primary can be populated"));
    }
    if call.db.keyspace.keeps_expired {
        return Err(error!("writes are paused"));
    }
    let (count, prefix) = (call.args.count()?, call.args.bytes().unwrap_or(b"key"));
    let size =
        if call.args.is_empty() { None } else { Some(call.args.within(0..=call.server.settings.bulk_bytes as i64)?) };
    for number in 0..count {
        let key = [prefix, format!(":{number}").as_bytes()].concat();
        let mut value = format!("value:{number}").into_bytes();
        value.resize(size.map_or(value.len(), |size| size as usize), 0);
        if call.db.entry(&key).is_none() {
            call.db.set_string(&key, &value, NewDeadline::Never);
            call.log_as(&[b"SET", &key, &value]);
        }
    }
    call.reply.send(Okay)
}

/// The samples are Redis's, since client libraries' tests expect them.
fn protocol(call: &mut Call) -> Outcome {
    let reply = &mut *call.reply;
    match call.args.keyword().as_deref().unwrap_or_default() {
        b"STRING" => reply.put("Hello World"),
        b"INTEGER" => reply.integer(12345),
        b"DOUBLE" => reply.double(b"3.141"),
        b"BIGNUM" => reply.big_number(b"1234567999999999999999999999999999999"),
        b"NULL" => reply.null(),
        b"ARRAY" => reply.put_array(0..3usize),
        b"SET" => reply.put_set(0..3usize),
        b"MAP" => {
            reply.begin_map(3);
            for number in 0..3 {
                reply.integer(number);
                reply.boolean(number == 1);
            }
        }
        b"ATTRIB" => {
            if reply.is_resp3() {
                reply.begin_attributes(1);
                reply.put(("key-popularity", (ArrayOf(2), ("key:123", 90i64))));
            }
            reply.put("Some real reply following the attribute");
        }
        b"PUSH" if reply.is_resp3() => {
            reply.put("Some real reply following the push reply");
            reply.begin_push(2);
            reply.put(("server-cpu-usage", 42i64));
        }
        b"PUSH" => return Err(error!("RESP2 is not supported by this command")),
        b"VERBATIM" => reply.put(Verbatim("This is a verbatim\nstring")),
        b"TRUE" => reply.boolean(true),
        b"FALSE" => reply.boolean(false),
        _ => {
            return Err(error!(
                "Wrong protocol type name. Please use one of the following: \
                 string|integer|double|bignum|null|array|set|map|attrib|push|verbatim|true|false"
            ));
        }
    }
    Ok(())
}
