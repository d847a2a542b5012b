//! Why a request is not allowed.

use crate::error::excerpt;
use crate::prelude::*;

/// In the order in which they are checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reason {
    Auth,
    Database,
    Command,
    Key,
    Channel,
}

impl Reason {
    /// Each with its name in `ACL LOG`, and its counter's in `INFO`.
    pub const ALL: [(Self, &str, &str); 5] = [
        (Self::Auth, "auth", "acl_access_denied_auth"),
        (Self::Database, "database", "acl_access_denied_db"),
        (Self::Command, "command", "acl_access_denied_cmd"),
        (Self::Key, "key", "acl_access_denied_key"),
        (Self::Channel, "channel", "acl_access_denied_channel"),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }
}

/// The greater of two came nearer to being allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Denial {
    pub reason: Reason,
    /// Of the key, channel or database in the request, or 0 if the request does not name it.
    pub position: usize,
}

impl Denial {
    pub(super) fn object<'a>(self, command: &Command, words: &[Bytes<'a>]) -> Bytes<'a> {
        if self.position == 0 { command.name.as_bytes() } else { words[self.position] }
    }

    /// For an administrator.
    pub(super) fn explain(self, user: &[u8], command: &Command, words: &[Bytes]) -> String {
        let (user, object, kind) = (excerpt(user), excerpt(self.object(command, words)), self.reason.name());
        let action = match self.reason {
            Reason::Command => format!("run the '{object}' command"),
            Reason::Database if self.position == 0 => format!("access database with '{object}'"),
            Reason::Database => format!("access database {object}"),
            _ => format!("access the '{object}' {kind}"),
        };
        format!("User {user} has no permissions to {action}")
    }

    /// For the client itself.
    pub fn message(self, user: &[u8], command: &Command, words: &[Bytes]) -> String {
        match self.reason {
            Reason::Command => self.explain(user, command, words),
            Reason::Database => "No permissions to access database".to_owned(),
            reason => format!("No permissions to access a {}", reason.name()),
        }
    }

    #[cold]
    pub fn at_request(self, user: &[u8], command: &Command, words: &[Bytes]) -> CommandError {
        CommandError(format!("NOPERM {}", self.message(user, command, words)).into())
    }

    /// For a command that was allowed when it was queued.
    pub fn at_exec(self) -> CommandError {
        let lost = match self.reason {
            Reason::Database => "access the database",
            Reason::Key => "touch the specified keys",
            Reason::Channel => "access one of the channels used as arguments",
            _ => "execute the command or subcommand",
        };
        let text = format!(
            "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC call. \
             This command is no longer allowed for the following reason: no permission to {lost}"
        );
        CommandError(text.into())
    }
}
