//! The target's end of an atomic move. The source is a client, whose writes are answered only if they fail.

use std::time::Duration;

use keelkv_encodings::hash_slot;
use keelkv_topology::cluster::{NodeId, Slots};

use super::view;
use crate::Caller;

use crate::error::excerpt;
use crate::prelude::*;
use crate::session::ReplyMode;

const NAME: &str = "cluster|importslots";

pub fn subcommands() -> Vec<Command> {
    vec![command(NAME, -4, import).flags(ADMIN | NOSCRIPT | NO_MULTI).help(
        "BEGIN <name> <source-id> <target-id> <slots>|CONFIRM <round>|TAKE <epoch> <milliseconds>",
        "For the source of a migration: a step of it.",
    )]
}

pub enum ImportStep {
    Begin {
        name: NodeId,
        source: NodeId,
        target: NodeId,
        slots: Slots,
    },
    /// Whether every replica has all that came before this round was first asked about.
    Confirm {
        round: i64,
    },
    /// It is void if more than `patience` has passed since the last confirmation.
    Take {
        epoch: u64,
        patience: Duration,
    },
}

pub enum ImportAnswer {
    Done,
    /// The source is to ask again. This is the target's current epoch.
    NotYet(u64),
}

/// `CLUSTER IMPORTSLOTS step ...`
fn import(call: &mut Call) -> Outcome {
    view(call.host)?;
    let step = step(&mut call.args)?;
    let slots = if let ImportStep::Begin { slots, .. } = &step { Some(slots.clone()) } else { None };
    let is_last = matches!(step, ImportStep::Take { .. });
    let answer = call.host.import(call.db.keyspace, call.session.recipient(), step);
    if let ImportAnswer::NotYet(epoch) = answer.map_err(|cause| CommandError(cause.into()))? {
        return call.reply.send(epoch);
    }
    call.session.is_closing |= is_last;
    if let Some(slots) = slots {
        call.session.import = Some(Box::new(slots));
        (call.session.reply_mode, call.session.is_never_evicted) = (ReplyMode::Off, true);
    }
    call.reply.send(Okay)
}

fn step(args: &mut Arguments) -> Outcome<ImportStep> {
    fn parsed<T: std::str::FromStr>(args: &mut Arguments) -> Outcome<T> {
        str::from_utf8(args.bytes()?).ok().and_then(|text| text.parse().ok()).ok_or(CommandError::SYNTAX)
    }
    let step = match args.keyword().as_deref().unwrap_or_default() {
        b"BEGIN" => ImportStep::Begin {
            name: parsed(args)?,
            source: parsed(args)?,
            target: parsed(args)?,
            slots: parsed(args)?,
        },
        b"CONFIRM" => ImportStep::Confirm { round: args.take()? },
        b"TAKE" => ImportStep::Take {
            epoch: args.within(1..=i64::MAX / 2)? as u64,
            patience: Duration::from_millis(parsed(args)?),
        },
        _ => return Err(CommandError::SYNTAX),
    };
    args.finish().map(|()| step)
}

/// A source may do nothing but write the keys of its slots.
pub(super) fn admit(slots: &Slots, command: &Command, words: &[Bytes]) -> Outcome {
    let mut keys = command.routing_keys(words).peekable();
    // `PFCOUNT` writes its cache.
    let is_own_write = (command.is_write() || command.name == "pfcount")
        && keys.peek().is_some()
        && keys.all(|key| slots.contains(hash_slot(key)));
    match command.name {
        NAME | "select" | "multi" | "exec" | "ping" => Ok(()),
        name if !is_own_write || name == "migrate" => {
            Err(error!("'{name}' is no write to the slots that are being imported"))
        }
        _ => Ok(()),
    }
}

/// Any failure ends the import, since the copy is no longer exact.
pub(crate) fn keeps_reply_to_import(
    caller: &mut Caller,
    command: Option<&Command>,
    failure_from: Option<usize>,
) -> bool {
    if let Some(start) = failure_from {
        let mut lines = caller.reply.bytes()[start..].split(|&byte| byte == b'\r');
        let error = lines.find_map(|line| line.trim_ascii_start().strip_prefix(b"-")).unwrap_or_default();
        caller.host.note_import_failure(caller.session.recipient(), &excerpt(error));
        caller.session.is_closing = true;
    }
    failure_from.is_some() || command.is_some_and(|command| command.name == NAME)
}
