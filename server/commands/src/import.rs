//! `import-mode`: a tool is copying another server's writes here, and that server says when each key goes.
//!
//! The tool runs behind its source. A key that expired here by the clock might yet be written to, or given more time.

use keelkv_keyspace::Keyspace;

use crate::Session;
use crate::engine::Server;
use crate::prelude::*;

pub fn subcommands() -> Vec<Command> {
    vec![
        command("client|import-source", 3, import_source)
            .flags(NOSCRIPT | LOADING | STALE)
            .help("ON|OFF", "In import mode, let this client see keys that are past their deadline."),
    ]
}

/// `CLIENT IMPORT-SOURCE ON|OFF`
fn import_source(call: &mut Call) -> Outcome {
    let is_on = call.args.either("ON", "OFF")?;
    if is_on && !call.server.settings.is_in_import_mode {
        return Err(error!("Server is not in import mode"));
    }
    call.session.is_import_source = is_on;
    call.reply.send(Okay)
}

impl Server {
    /// A replica has its primary to obey instead.
    #[inline]
    pub fn is_importing(&self) -> bool {
        self.settings.is_in_import_mode && !self.is_passive
    }
}

/// How the keyspace treated deadlines before a command.
pub(crate) struct UsualExpiry {
    obeys_deadlines: bool,
    keeps_expired: bool,
}

impl UsualExpiry {
    /// A key that is past its deadline is there for the source, hidden from another's read, and removed by their write.
    #[cold]
    pub fn suspend(keyspace: &mut Keyspace, session: &Session, command: &Command) -> Option<Self> {
        // A script's commands come here one by one.
        if !command.flags.intersects(Flags::READONLY | Flags::WRITE) || command.runs_script() {
            return None;
        }
        let usual = Self { obeys_deadlines: keyspace.obeys_deadlines, keeps_expired: keyspace.keeps_expired };
        keyspace.obeys_deadlines &= !session.is_import_source && session.import.is_none();
        keyspace.keeps_expired |= !command.flags.contains(Flags::WRITE);
        keyspace.stores_past_deadlines = true;
        Some(usual)
    }

    pub fn restore(self, keyspace: &mut Keyspace) {
        (keyspace.obeys_deadlines, keyspace.keeps_expired) = (self.obeys_deadlines, self.keeps_expired);
        keyspace.stores_past_deadlines = false;
    }
}
