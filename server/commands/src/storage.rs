//! Saving, rewriting the AOF, and stopping. The host does the work.

use keelkv_keyspace::Keyspace;

use crate::Copies;
use crate::prelude::*;

pub fn commands() -> Vec<Command> {
    let admin = |name, arity, handler| command(name, arity, handler).flags(ADMIN | NOSCRIPT);
    vec![
        admin("save", 1, save).flags(NO_MULTI),
        admin("bgsave", -1, bgsave),
        admin("bgrewriteaof", 1, bgrewriteaof),
        admin("shutdown", -1, shutdown).flags(LOADING | STALE | NO_MULTI | ALLOW_BUSY),
        command("lastsave", 1, |call| call.reply.send(call.host.last_save_unix_seconds()))
            .flags(LOADING | STALE | FAST)
            .categories(Categories::ADMIN | DANGEROUS),
    ]
}

/// What commands ask of the part of the host that keeps data on disk.
pub trait Storage {
    /// The snapshot that is being written, or that begins once this command has ended.
    fn snapshot_in_progress(&self) -> Option<Purpose>;

    /// It begins once this request has ended and no other is in progress.
    fn order_snapshot(&mut self, purpose: Purpose);

    fn cancel_save(&mut self, keyspace: &mut Keyspace) -> Option<CancelledSave>;

    fn last_save_unix_seconds(&self) -> u64;

    /// Every database has been emptied, and the RDB file must not bring the keys back.
    fn forget_saved_data(&mut self, keyspace: &mut Keyspace);

    /// Ends the process once the replies so far are written. Returns false, and logs why, if that would lose data.
    fn shut_down(&mut self, keyspace: &mut Keyspace, how: Shutdown) -> bool;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Save,
    Rewrite,
    /// For replicas.
    Sync,
    Backup,
    /// Of the slots that are moving to another node.
    Export,
}

pub enum CancelledSave {
    Running,
    Scheduled,
}

/// Work that the host does for a client while it serves the others. It answers with `Engine::end_task`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Task {
    Save,
    LoadRdb(Reload),
    LoadAof,
    /// Once replicas have caught up.
    Shutdown(Shutdown),
    AwaitCopies {
        wanted: Copies,
        timeout_ms: Option<u64>,
    },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reload {
    pub saves_first: bool,
    pub flushes_first: bool,
    pub replaces_keys: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Shutdown {
    /// `None` leaves it to whether there are `save` rules.
    pub saves: Option<bool>,
    /// Stops even if that loses data.
    pub is_forced: bool,
    /// Does not wait for replicas.
    pub is_immediate: bool,
}

/// `SAVE`
fn save(call: &mut Call) -> Outcome {
    call.await_task(Task::Save)
}

/// `BGSAVE [SCHEDULE|CANCEL]`
fn bgsave(call: &mut Call) -> Outcome {
    if call.args.len() == 1 && call.args.accept("CANCEL") {
        return match call.host.cancel_save(call.db.keyspace) {
            Some(CancelledSave::Running) => call.reply.send(Status("Background saving cancelled")),
            Some(CancelledSave::Scheduled) => call.reply.send(Status("Scheduled background saving cancelled")),
            None => Err(error!("Background saving is currently not in progress or scheduled")),
        };
    }
    let may_come_later = call.args.accept("SCHEDULE") || !call.may_wait;
    call.args.finish()?;
    let answer = match call.host.snapshot_in_progress() {
        Some(Purpose::Save) => return Err(error!("Background save already in progress")),
        Some(Purpose::Rewrite) if !may_come_later => {
            return Err(error!(
                "Another child process is active (AOF?): can't BGSAVE right now. \
                 Use BGSAVE SCHEDULE in order to schedule a BGSAVE whenever possible."
            ));
        }
        None if call.may_wait => "Background saving started",
        _ => "Background saving scheduled",
    };
    call.host.order_snapshot(Purpose::Save);
    call.reply.send(Status(answer))
}

/// `BGREWRITEAOF`
fn bgrewriteaof(call: &mut Call) -> Outcome {
    let answer = match call.host.snapshot_in_progress() {
        Some(Purpose::Rewrite) => return Err(error!("Background append only file rewriting already in progress")),
        None if call.may_wait => "Background append only file rewriting started",
        _ => "Background append only file rewriting scheduled",
    };
    call.host.order_snapshot(Purpose::Rewrite);
    call.reply.send(Status(answer))
}

/// `SHUTDOWN [NOSAVE|SAVE] [NOW] [FORCE] [ABORT]`
fn shutdown(call: &mut Call) -> Outcome {
    if call.args.len() == 1 && call.args.accept("ABORT") {
        return if call.host.abort_shutdown() {
            call.reply.send(Okay)
        } else {
            Err(error!("No shutdown in progress."))
        };
    }
    let mut how = Shutdown::default();
    while let Some(option) = call.args.keyword() {
        match &*option {
            b"SAVE" if how.saves != Some(false) => how.saves = Some(true),
            b"NOSAVE" if how.saves != Some(true) => how.saves = Some(false),
            b"FORCE" => how.is_forced = true,
            b"NOW" => how.is_immediate = true,
            _ => return Err(CommandError::SYNTAX),
        }
    }
    if call.server.scripts.is_running() {
        return call.shut_down_during_script(how.saves == Some(false));
    }
    if call.host.delays_shutdown(how) {
        return call.await_task(Task::Shutdown(how));
    }
    if !call.host.shut_down(call.db.keyspace, how) {
        return Err(error!("Errors trying to SHUTDOWN. Check logs."));
    }
    call.session.is_closing = true;
    Ok(())
}
