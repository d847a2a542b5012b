//! The rules `db=`, `alldbs` and `resetdbs`, and which databases a request uses.

use std::collections::BTreeSet;
use std::num::IntErrorKind::{NegOverflow, PosOverflow};

use super::rule_error::RuleError;
use crate::databases::Selection;
use crate::prelude::*;

#[derive(Clone, PartialEq)]
pub(super) enum Databases {
    All,
    Only(BTreeSet<usize>),
}

impl Databases {
    /// Takes what follows `db=`. The server need not have them all, so that one file can serve several servers.
    pub fn parse(list: &[u8]) -> Result<Self, RuleError> {
        let index = |text: &str| match text.parse::<i32>() {
            Ok(index) => usize::try_from(index).map_err(|_| RuleError::DatabaseOutOfRange),
            Err(error) if matches!(error.kind(), PosOverflow | NegOverflow) => Err(RuleError::DatabaseOutOfRange),
            Err(_) => Err(RuleError::Syntax),
        };
        String::from_utf8_lossy(list).split(',').map(index).collect::<Result<_, _>>().map(Self::Only)
    }

    /// The position of a word that names a forbidden database, or 0 if the request uses one without naming it.
    pub fn denied_position(&self, command: &Command, words: &[Bytes], selection: Selection) -> Option<usize> {
        let Self::Only(allowed) = self else { return None };
        // A word that is no database's number is left for the handler to refuse.
        let is_denied = |&position: &usize| selection.find(words[position]).is_some_and(|at| !allowed.contains(&at));
        let named = match command.name {
            "select" => return Some(1).filter(is_denied),
            "swapdb" => return (1..=2).find(is_denied),
            "flushall" => return (allowed.range(..selection.count).count() < selection.count).then_some(0),
            "move" => Some(2).filter(is_denied),
            "copy" => (4..words.len()).filter(|at| words[at - 1].eq_ignore_ascii_case(b"DB")).find(is_denied),
            _ => None,
        };
        let uses_data = !command.key_specs.is_empty()
            || command.categories.intersects(Categories::KEYSPACE | Categories::READ | Categories::WRITE);
        named.or((uses_data && !allowed.contains(&selection.current)).then_some(0))
    }

    /// As `ACL GETUSER` shows them.
    pub fn describe(&self) -> String {
        match self {
            Self::All => "alldbs".to_owned(),
            Self::Only(allowed) if allowed.is_empty() => String::new(),
            Self::Only(allowed) => format!("db={}", Vec::from_iter(allowed.iter().map(usize::to_string)).join(",")),
        }
    }

    /// None for all, so that a file with no restriction loads in Redis too.
    pub fn rule(&self) -> Option<Vec<u8>> {
        match self {
            Self::All => None,
            Self::Only(allowed) if allowed.is_empty() => Some(b"resetdbs".to_vec()),
            Self::Only(_) => Some(self.describe().into_bytes()),
        }
    }
}
