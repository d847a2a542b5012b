//! Users as files give them.

use std::collections::BTreeMap;

use super::DEFAULT_USER;
use super::rule_error::RuleError;
use super::selector::one_word;
use super::user::{BadRule, User, hash};
use crate::error::excerpt;
use crate::prelude::*;

/// By name.
#[derive(Clone, Default, PartialEq)]
pub struct Users(pub(super) BTreeMap<Vec<u8>, User>);

impl Users {
    /// Takes the words after `user`. The error goes to the log, so it quotes nothing that could be a password.
    pub fn declare(&mut self, words: &[Bytes], has_all_channels: bool) -> Result<(), String> {
        let (&name, rules) = words.split_first().ok_or("the user's name is missing")?;
        check_name(name)?;
        if self.0.contains_key(name) {
            return Err(format!("Duplicate user '{}' found. A user can only be defined once", excerpt(name)));
        }
        let user = User::new(has_all_channels).with_rules(rules, has_all_channels).map_err(|bad| match bad {
            BadRule { error: error @ RuleError::UnknownName, text, .. } if !text.starts_with(b"(") => {
                format!("Error in applying operation '{}': {error}", excerpt(&text))
            }
            BadRule { position, error, .. } => format!("Error in rule {}: {error}", position + 1),
        })?;
        self.0.insert(name.to_vec(), user);
        Ok(())
    }

    /// Adds the default user if it is missing. If it would take any password, it takes only `requirepass`.
    pub fn complete(mut self, requirepass: Option<&[u8]>) -> Self {
        let default = self.0.entry(DEFAULT_USER.to_vec()).or_insert_with(User::unrestricted);
        if default.passwords.is_none() {
            default.require(requirepass);
        }
        self
    }

    /// Whether this is one of the default user's own passwords.
    pub fn has_default_password(&self, password: &[u8]) -> bool {
        let hashes = self.0.get(DEFAULT_USER).and_then(|user| user.passwords.as_ref());
        hashes.is_some_and(|hashes| hashes.contains(&hash(password)))
    }

    /// Each user's name, with its line in an ACL file.
    pub fn lines(&self) -> BTreeMap<&[u8], Vec<u8>> {
        self.0.iter().map(|(name, user)| (&name[..], [b"user", &name[..], &user.describe()].join(&b' '))).collect()
    }
}

pub(super) fn check_name(name: &[u8]) -> Result<(), &'static str> {
    match one_word(name) {
        Ok([]) => Err("Usernames can't be empty"),
        Ok(_) => Ok(()),
        Err(_) => Err("Usernames can't contain spaces or null characters"),
    }
}
