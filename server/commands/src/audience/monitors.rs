//! `MONITOR`

use std::collections::BTreeSet;
use std::rc::Rc;

use keelkv_resp::quote;

use super::push::{Kind, Push, Recipient};
use crate::Session;
use crate::call::secret_bit;
use crate::prelude::*;

pub fn commands() -> Vec<Command> {
    vec![command("monitor", 1, monitor).flags(ADMIN | NOSCRIPT | LOADING | STALE)]
}

#[derive(Default)]
pub(crate) struct Monitors(BTreeSet<Recipient>);

impl Monitors {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn forget(&mut self, session: &mut Session) {
        session.is_monitor = false;
        self.0.remove(&session.recipient());
    }
}

/// `MONITOR`
fn monitor(call: &mut Call) -> Outcome {
    if !call.may_wait {
        return Err(error!("MONITOR isn't allowed for DENY BLOCKING client"));
    }
    call.session.is_monitor = true;
    match call.server.audience.monitors.0.insert(call.session.recipient()) {
        true => call.reply.send(Okay),
        false => Ok(()),
    }
}

impl Call<'_> {
    /// Call it once the handler has hidden what is secret. A script has no secrets, and comes before its commands.
    #[cold]
    pub fn show_to_monitors(&mut self) {
        if self.command.flags.intersects(ADMIN | Flags::SKIP_MONITOR) {
            return;
        }
        let (peer, now_us) = (&self.session.peer, self.server.clock_us);
        let origin = match peer.is_unix {
            // Other clients can run only a few commands during a script, and scripts can run none of those.
            _ if self.server.scripts.is_running() && !self.command.flags.contains(ALLOW_BUSY) => "lua".to_owned(),
            true => format!("unix:{}", peer.address.strip_suffix(":0").unwrap_or(&peer.address)),
            false => peer.address.clone(),
        };
        let mut line = format!("{}.{:06} [{} {origin}]", now_us / 1_000_000, now_us % 1_000_000, self.session.database);
        for (position, word) in self.words.iter().enumerate() {
            let is_secret = self.secret_words & secret_bit(position) != 0;
            line.push(' ');
            line += &quote(if is_secret { b"(redacted)" } else { word });
        }
        let push = Rc::new(Push(Kind::MonitorLine(line)));
        self.server.audience.monitors.0.iter().for_each(|&monitor| _ = self.host.push(monitor, &push));
    }
}
