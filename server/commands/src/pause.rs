//! `CLIENT PAUSE`: holding requests back for a while, with the data standing still.

use crate::prelude::*;
use crate::{Caller, Engine};

pub fn subcommands() -> Vec<Command> {
    let admin = |name, arity, handler| command(name, arity, handler).flags(ADMIN | NOSCRIPT | LOADING | STALE);
    vec![
        admin("client|pause", -3, pause).help("<milliseconds> [WRITE|ALL]", "Hold back all requests, or writes."),
        admin("client|unpause", 2, unpause).help("", "End a pause now."),
    ]
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Pause {
    pub until_ms: u64,
    pub holds_reads: bool,
}

/// `CLIENT PAUSE milliseconds [WRITE|ALL]`
fn pause(call: &mut Call) -> Outcome {
    let duration_ms = call.args.take::<i64>();
    let holds_reads = match call.args.len() {
        0 => true,
        1 => call.args.either("ALL", "WRITE").map_err(|_| error!("CLIENT PAUSE mode must be WRITE or ALL"))?,
        _ => return Err(call.subcommand_misused()),
    };
    let until_ms = match duration_ms.map_err(|_| error!("timeout is not an integer or out of range"))? {
        ..0 => return Err(error!("timeout is negative")),
        duration_ms => {
            duration_ms.checked_add(call.db.now_ms() as i64).ok_or_else(|| error!("timeout is out of range"))?
        }
    };
    // It never shortens or loosens one that is in force.
    let pause = call.server.pause.get_or_insert(Pause { until_ms: 0, holds_reads });
    *pause = Pause { until_ms: pause.until_ms.max(until_ms as u64), holds_reads: pause.holds_reads || holds_reads };
    call.reply.send(Okay)
}

/// `CLIENT UNPAUSE`
fn unpause(call: &mut Call) -> Outcome {
    call.server.pause = None;
    call.db.keyspace.keeps_expired = false;
    call.reply.send(Okay)
}

impl Engine {
    /// Ends a pause whose time has come. A new one takes hold here, once the request that began it is over.
    pub fn is_paused(&mut self) -> bool {
        self.server.pause.take_if(|pause| pause.until_ms <= self.server.clock_us / 1000);
        self.keyspace.keeps_expired = self.server.pause.is_some();
        self.server.pause.is_some()
    }

    #[cold]
    pub(crate) fn must_wait_for_pause(&mut self, caller: &Caller, command: Option<&Command>, words: &[Bytes]) -> bool {
        // A request that will be refused need not wait to hear so.
        let (true, Some(command)) = (self.is_paused(), command) else { return false };
        if !command.accepts_count(words.len())
            || !(self.server.admits(caller.session) || command.flags.contains(NO_AUTH))
        {
            return false;
        }
        if self.server.pause.is_some_and(|pause| pause.holds_reads) {
            return true;
        }
        match caller.session.transaction.as_ref().filter(|_| command.name == "exec") {
            Some(transaction) => {
                transaction.queued.iter().any(|(command, request)| self.may_have_effects(command, &request.words()))
            }
            None => self.may_have_effects(command, words),
        }
    }

    fn may_have_effects(&self, command: &Command, words: &[Bytes]) -> bool {
        command.flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE)
            && !self.server.scripts.declares_no_writes(command, words)
    }
}
