//! Running the commands of a log, for no client.

use crate::engine::unknown_command;
use crate::prelude::*;
use crate::{Caller, CommandNames, Engine};

impl Command {
    /// The command that a log's record names, or why the log is not to be trusted.
    #[inline]
    pub fn find_logged(words: &[Bytes]) -> Result<&'static Self, String> {
        let command =
            Self::find(words).ok_or_else(|| unknown_command(&CommandNames::default(), words).cause().to_owned())?;
        if !command.accepts_count(words.len()) {
            return Err(CommandError::wrong_arity(command.name).cause().to_owned());
        }
        if command.flags.contains(ADMIN) && !command.flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE) {
            return Err(format!("'{}' has no place in a log", command.name));
        }
        Ok(command)
    }
}

impl Engine {
    /// A logged command once succeeded, so its failure means that the data is no longer what it was.
    #[inline]
    pub fn replay(&mut self, caller: &mut Caller, command: &'static Command, words: &[Bytes]) -> Result<(), String> {
        // No other client runs meanwhile, and only whole transactions are replayed.
        if matches!(command.name, "multi" | "exec") {
            return Ok(());
        }
        let start = caller.reply.mark();
        let outcome = (command.handler)(&mut Call::new(&mut self.keyspace, &mut self.server, caller, command, words));
        caller.reply.rewind(start);
        outcome.map_err(|error| format!("'{}' failed: {}", command.name, error.cause()))
    }
}
