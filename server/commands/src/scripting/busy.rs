//! A script that has run past `busy-reply-threshold`. From then on it pauses now and then while other clients are
//! told so, and they may stop it.

use std::mem;

use keelkv_lua::{Kind, LogLevel, Stop};

use crate::engine::Server;
use crate::prelude::*;
use crate::{Engine, Request};

/// The script runs for this long between two rounds of the clients, or longer if a round is slow.
const LEAST_STRETCH_US: u64 = 1000;
const STRETCHES_A_ROUND: u64 = 4;

pub struct Running {
    kind: Kind,
    pub began_us: u64,
    pub has_written: bool,
    must_stop: bool,
    /// Its name and its request, once it is busy.
    known_as: Option<(String, Request)>,
}

impl Running {
    #[inline]
    pub fn new(kind: Kind, began_us: u64) -> Self {
        Self { kind, began_us, has_written: false, must_stop: false, known_as: None }
    }

    #[inline]
    fn stop_reason(&self) -> Option<Stop> {
        self.must_stop.then_some(if self.kind == Kind::Script { Stop::ScriptKill } else { Stop::FunctionKill })
    }

    fn refusal(&self) -> CommandError {
        let name = if self.kind == Kind::Script { "SCRIPT" } else { "FUNCTION" };
        CommandError(
            format!("BUSY Redis is busy running a script. You can only call {name} KILL or SHUTDOWN NOSAVE.").into(),
        )
    }
}

#[derive(Default)]
pub struct Watchman {
    next_round_us: u64,
    /// Empty, but for the time of a round. The script has the real engine only as its parts, which move into this.
    shell: Option<Box<Engine>>,
}

impl Watchman {
    /// Also starts the clock for the script's next command.
    #[inline]
    pub fn look(&mut self, call: &mut Call, name: &str) -> Option<Stop> {
        let server = &mut *call.server;
        server.clock_us = call.host.now_us();
        let running = server.scripts.running.as_ref()?;
        let is_busy = server.clock_us.saturating_sub(running.began_us) >= server.settings.busy_from_us;
        if is_busy && server.clock_us >= self.next_round_us && !running.must_stop && !server.is_loading {
            self.serve_others(call, name);
        }
        call.server.scripts.running.as_ref()?.stop_reason()
    }

    #[cold]
    fn serve_others(&mut self, call: &mut Call, name: &str) {
        let start_us = call.server.clock_us;
        if let Some(running) = call.server.scripts.running.as_mut().filter(|running| running.known_as.is_none()) {
            running.known_as = Some((name.to_owned(), Request::copy(call.words)));
            let elapsed_ms = (start_us - running.began_us) / 1000;
            let message = format!("Slow script detected: {name} has run for {elapsed_ms} ms. Other clients get -BUSY");
            call.host.log(LogLevel::Warning, &message);
        }
        let shell = self.shell.get_or_insert_with(|| Box::new(Engine::new(0, call.server.settings.clone())));
        let exchange = |shell: &mut Engine, call: &mut Call| {
            mem::swap(&mut shell.keyspace, call.db.keyspace);
            mem::swap(&mut shell.server, call.server);
        };
        exchange(shell, call);
        call.host.serve_during_script(shell);
        exchange(shell, call);
        call.server.clock_us = call.host.now_us();
        let round_us = call.server.clock_us.saturating_sub(start_us);
        self.next_round_us = call.server.clock_us + LEAST_STRETCH_US.max(STRETCHES_A_ROUND * round_us);
    }

    /// The script has ended. Returns whether it had been told to.
    #[inline]
    pub fn dismiss(self, call: &mut Call, name: &str) -> Option<Stop> {
        let running = call.server.scripts.running.take()?;
        if running.known_as.is_some() {
            call.host.log(LogLevel::Warning, &format!("The slow script {name} has ended"));
        }
        running.stop_reason()
    }
}

/// For another client's request, in the middle of a script.
#[cold]
pub fn admit_while_busy(server: &Server, command: &'static Command) -> Outcome<&'static Command> {
    match &server.scripts.running {
        Some(running) if !command.flags.contains(ALLOW_BUSY) => Err(running.refusal()),
        _ => Ok(command),
    }
}

/// `SCRIPT KILL` and `FUNCTION KILL`
pub fn kill(call: &mut Call, kind: Kind) -> Outcome {
    let running = call.server.scripts.running.as_mut();
    let running = running.ok_or(CommandError::coded("NOTBUSY No scripts in execution right now."))?;
    if running.has_written {
        return Err(CommandError::coded(
            "UNKILLABLE Sorry the script already executed write commands against the dataset. You can either wait the \
             script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.",
        ));
    }
    if running.kind != kind {
        return Err(running.refusal());
    }
    running.must_stop = true;
    call.reply.send(Okay)
}

/// The `running_script` of `FUNCTION STATS`.
pub fn describe_function(call: &Call) -> Outcome<Option<(String, Request, u64)>> {
    let Some(running) = &call.server.scripts.running else { return Ok(None) };
    let (name, request) =
        running.known_as.as_ref().filter(|_| running.kind == Kind::Function).ok_or(running.refusal())?;
    let duration_ms = call.server.clock_us.saturating_sub(running.began_us) / 1000;
    Ok(Some((name.clone(), Request::copy(&request.words()), duration_ms)))
}

impl Call<'_> {
    /// `SHUTDOWN`, from another client in the middle of a script. Nothing that the script has written may be saved.
    pub fn shut_down_during_script(&mut self, is_nosave: bool) -> Outcome {
        let running = self.server.scripts.running.as_mut().expect("a script is running");
        if !is_nosave {
            return Err(running.refusal());
        }
        running.must_stop = true;
        self.host.effects().abandon_unit();
        // The rest of a transaction that the script is in still runs.
        self.db.keyspace.reports_removals = false;
        self.host.shut_down_during_script(self.db.keyspace);
        Ok(())
    }
}
