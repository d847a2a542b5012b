//! The names by which clients call commands, once `rename-command` has changed some.
//!
//! A request gets its real name back as it is parsed, so nothing after that knows of renaming.

use crate::Engine;
use crate::prelude::*;
use crate::table::TABLE;

/// All that a Sentinel has.
const SENTINEL_COMMANDS: &str = "acl auth client command hello info ping psubscribe publish punsubscribe quit reset role sentinel shutdown \
     subscribe unsubscribe";

#[derive(Clone, Default, PartialEq)]
pub struct CommandNames {
    /// By command id: whether it has lost its own name. Empty until one has.
    is_renamed: Vec<bool>,
    /// New names, each with the real one.
    aliases: Vec<(Vec<u8>, &'static str)>,
    pub(crate) is_sentinel: bool,
}

impl CommandNames {
    /// Call before any renaming.
    pub fn keep_to_sentinel(&mut self) {
        (self.is_sentinel, self.is_renamed) = (true, vec![false; TABLE.all().count()]);
    }

    pub(crate) fn mode(&self) -> &'static str {
        if self.is_sentinel { "sentinel" } else { "standalone" }
    }

    /// Whether a server in this mode has the command, under any name or none.
    pub(crate) fn offers(&self, command: &Command) -> bool {
        if !self.is_sentinel {
            return !command.flags.contains(Flags::ONLY_SENTINEL);
        }
        let parent = command.name.split('|').next();
        SENTINEL_COMMANDS.split(' ').any(|name| Some(name) == parent)
            && !matches!(command.name, "client|no-touch" | "client|import-source")
    }

    /// An empty new name leaves the command with none.
    pub fn rename(&mut self, old: &[u8], new: &[u8]) -> Result<(), &'static str> {
        let Some(command) = self.parent(old) else {
            let is_elsewhere = TABLE.find(old).is_some_and(|command| !self.offers(command));
            return if is_elsewhere { Ok(()) } else { Err("No such command in rename-command") };
        };
        self.is_renamed.resize(TABLE.all().count(), false);
        self.is_renamed[command.id] = true;
        self.aliases.retain(|(_, real)| *real != command.name);
        if self.parent(new).is_some() {
            return Err("Target command name already exists");
        }
        self.aliases.extend((!new.is_empty()).then(|| (new.to_vec(), command.name)));
        Ok(())
    }

    /// The command, never a subcommand, that clients know by this name.
    pub(crate) fn parent(&self, name: &[u8]) -> Option<&'static Command> {
        TABLE
            .find(name)
            .filter(|command| self.offers(command) && self.is_renamed.get(command.id) != Some(&true))
            .or_else(|| {
                let (_, real) = self.aliases.iter().find(|(alias, _)| alias.eq_ignore_ascii_case(name))?;
                TABLE.find(real.as_bytes())
            })
    }

    /// As [`Command::find`], by the names that clients know.
    pub(crate) fn find(&self, words: &[Bytes]) -> Option<&'static Command> {
        self.parent(words.first()?)?.narrow(words).filter(|command| self.offers(command))
    }

    /// As [`find`](Self::find), and puts the command's real name in the request.
    #[inline]
    pub(crate) fn resolve(&self, words: &mut [Bytes]) -> Option<&'static Command> {
        match self.is_renamed.is_empty() {
            true => Command::find(words).filter(|command| !command.flags.contains(Flags::ONLY_SENTINEL)),
            false => self.resolve_renamed(words),
        }
    }

    fn resolve_renamed(&self, words: &mut [Bytes]) -> Option<&'static Command> {
        let parent = self.parent(words.first()?)?;
        let command = parent.narrow(words).filter(|command| self.offers(command))?;
        if self.is_renamed[parent.id] {
            words[0] = parent.name.as_bytes();
        }
        Some(command)
    }

    /// The commands, without their subcommands, that have any name at all.
    pub(crate) fn callable(&self) -> impl Iterator<Item = &'static Command> {
        TABLE.commands.iter().filter(|command| self.offers(command)).filter(|command| {
            self.is_renamed.get(command.id) != Some(&true) || self.aliases.iter().any(|(_, real)| *real == command.name)
        })
    }
}

impl Engine {
    /// The command that a client's request names. If that was renamed, the request gets the real name.
    #[inline]
    pub fn resolve(&self, words: &mut [Bytes]) -> Option<&'static Command> {
        self.server.names.resolve(words)
    }
}
