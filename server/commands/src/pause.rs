//! `CLIENT PAUSE`: holding requests back for a while, with the data standing still.

use crate::prelude::*;
use crate::{Caller, Engine, Link};

pub fn subcommands() -> Vec<Command> {
    let admin = |name, arity, handler| command(name, arity, handler).flags(ADMIN | NOSCRIPT | LOADING | STALE);
    vec![
        admin("client|pause", -3, pause).help("<milliseconds> [WRITE|ALL]", "Hold back all requests, or writes."),
        admin("client|unpause", 2, unpause).help("", "End a pause now."),
    ]
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Pause {
    pub until_ms: u64,
    pub holds_reads: bool,
    /// The server has its own reason to hold writes, whatever the time.
    pub own_reason: Option<&'static str>,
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
    let pause = call.server.pause.get_or_insert_default();
    (pause.until_ms, pause.holds_reads) = (pause.until_ms.max(until_ms as u64), pause.holds_reads || holds_reads);
    call.reply.send(Okay)
}

/// `CLIENT UNPAUSE`
fn unpause(call: &mut Call) -> Outcome {
    let own_reason = call.server.pause.and_then(|pause| pause.own_reason);
    call.server.pause = own_reason.map(|_| Pause { own_reason, ..Pause::default() });
    call.db.keyspace.keeps_expired = own_reason.is_some() || call.server.is_passive;
    call.reply.send(Okay)
}

impl Engine {
    /// Ends a pause whose time has come. A new one takes hold here, once the request that began it is over.
    pub fn is_paused(&mut self) -> bool {
        if let Some(Pause { own_reason, .. }) =
            self.server.pause.take_if(|pause| pause.until_ms <= self.server.clock_us / 1000)
        {
            self.server.pause = own_reason.map(|_| Pause { own_reason, ..Pause::default() });
        }
        self.keyspace.keeps_expired = self.server.pause.is_some() || self.server.is_passive;
        self.server.pause.is_some()
    }

    pub(crate) fn pause_for(&mut self, reason: Option<&'static str>) {
        if reason.is_some() || self.server.pause.is_some() {
            self.server.pause.get_or_insert_default().own_reason = reason;
        }
        self.is_paused();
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
        match (caller.session.link, self.server.pause.unwrap_or_default()) {
            (Link::Replica, _) | (Link::Primary, Pause { until_ms: 0, .. }) => return false,
            (_, Pause { holds_reads: true, .. }) => return true,
            _ => {}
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
