//! What a handler is given.

use std::ops::Range;

use keelkv_keyspace::{Db, Keyspace, ValueType};
use keelkv_resp::ReplyWriter;

use crate::arguments::{Arguments, Bytes};
use crate::engine::Server;
use crate::error::{CommandError, Outcome, error, excerpt};
use crate::{Caller, Command, Host, Request, Session, Task};

/// One command, from one client. Its parts are separate fields so that a reply can borrow from the data.
pub(crate) struct Call<'a> {
    pub command: &'static Command,
    /// After the command's name, and its subcommand's.
    pub args: Arguments<'a>,
    /// The client's database.
    pub db: Db<'a>,
    pub reply: &'a mut ReplyWriter,
    pub session: &'a mut Session,
    pub server: &'a mut Server,
    pub host: &'a mut dyn Host,
    /// False inside a transaction.
    pub may_wait: bool,
    pub wait: Option<Wait>,
    /// The whole request.
    pub words: &'a [Bytes<'a>],
    /// The handler has said what its effects are.
    pub is_logged: bool,
    /// The keyspace's count of changes when the command began, or last announced an event.
    pub announced_changes: u64,
    /// A bit for each word of the request that no log may show. The last stands for all later words too.
    pub secret_words: u64,
}

/// The bit of [`Call::secret_words`] for the word at `position`.
pub(crate) fn secret_bit(position: usize) -> u64 {
    1 << position.min(u64::BITS as usize - 1)
}

/// Why a request has not been answered.
#[derive(Debug)]
pub enum Wait {
    Keys(KeyWait),
    /// It has not started, and is to be tried again once a snapshot's batch has been written.
    Snapshot,
    /// Likewise, once `CLIENT PAUSE`, or its slot's handover, has ended.
    Pause,
    Task(Task),
}

/// A blocking command found nothing to take. It is to run again once one of `keys` holds a `value_type`.
#[derive(Debug)]
pub struct KeyWait {
    pub keys: Vec<Box<[u8]>>,
    pub value_type: ValueType,
    pub timeout_ms: Option<u64>,
    /// It is also to run again if one of `keys` stops holding a `value_type`.
    pub needs_keys: bool,
    /// What is to run, if that is not the request as it came.
    pub request: Option<Request>,
}

impl<'a> Call<'a> {
    #[inline]
    pub fn new(
        keyspace: &'a mut Keyspace,
        server: &'a mut Server,
        caller: &'a mut Caller,
        command: &'static Command,
        words: &'a [Bytes<'a>],
    ) -> Self {
        Self {
            command,
            announced_changes: keyspace.changes(),
            args: Arguments(&words[command.name_words()..]),
            db: keyspace.db(caller.session.database),
            reply: caller.reply,
            session: caller.session,
            server,
            host: caller.host,
            may_wait: false,
            wait: None,
            words,
            is_logged: false,
            secret_words: 0,
        }
    }

    /// Whether the request has succeeded before: it comes from the AOF, a primary or a move's source.
    #[inline]
    pub fn is_replayed(&self) -> bool {
        self.server.is_loading || self.session.is_copying()
    }

    /// Replies once the host has done `task`.
    pub fn await_task(&mut self, task: Task) -> Outcome {
        if !self.may_wait {
            return Err(error!("Command not allowed inside a transaction"));
        }
        self.wait = Some(Wait::Task(task));
        Ok(())
    }

    /// Replies later: when one of `keys` can serve the command, or with a null array after `timeout_ms`.
    pub fn wait_for(&mut self, keys: &[Bytes], value_type: ValueType, timeout_ms: Option<u64>) -> Outcome {
        if self.may_wait {
            let keys = keys.iter().map(|&key| key.into()).collect();
            self.wait = Some(Wait::Keys(KeyWait { keys, value_type, timeout_ms, needs_keys: false, request: None }));
        } else {
            self.reply.null_array();
        }
        Ok(())
    }

    /// `key [key ...] timeout`, as `BLPOP` and its kin take.
    pub fn keys_and_timeout(&mut self) -> Outcome<(&'a [Bytes<'a>], Option<u64>)> {
        let (seconds, keys) = self.args.rest().split_last().ok_or(CommandError::SYNTAX)?;
        Ok((keys, crate::arguments::timeout_ms(seconds, self.db.now_ms())?))
    }

    /// The next argument, as a blocking command's time-out.
    pub fn timeout_ms(&mut self) -> Outcome<Option<u64>> {
        crate::arguments::timeout_ms(self.args.bytes()?, self.db.now_ms())
    }

    /// The next argument, as the number of a database.
    pub fn database_index(&mut self) -> Outcome<usize> {
        let index = self.args.within(i32::MIN.into()..=i32::MAX.into())?;
        self.existing_database(index)
    }

    pub fn existing_database(&self, index: i64) -> Outcome<usize> {
        let index = usize::try_from(index).ok().filter(|&index| index < self.db.keyspace.database_count());
        index.ok_or(CommandError::NO_SUCH_DATABASE)
    }

    /// Removes a key as a side effect of the command.
    pub fn discard(&mut self, key: &[u8]) -> bool {
        self.db.remove(key, self.db.keyspace.settings.free_replaced)
    }

    /// Keeps arguments out of every log. `range` counts from the next one to be read.
    pub fn hide_arguments(&mut self, range: Range<usize>) {
        let next = self.words.len() - self.args.len();
        range.for_each(|offset| self.secret_words |= secret_bit(next + offset));
    }

    pub fn wrong_arity(&self) -> CommandError {
        CommandError::wrong_arity(self.command.name)
    }

    /// For a subcommand whose arguments are wrong in a way that its arity does not catch.
    pub fn subcommand_misused(&self) -> CommandError {
        let (parent, _) = self.command.name.split_once('|').unwrap_or_default();
        let name = excerpt(self.words.get(1).copied().unwrap_or_default());
        error!("unknown subcommand or wrong number of arguments for '{name}'. Try {} HELP.", parent.to_uppercase())
    }
}
