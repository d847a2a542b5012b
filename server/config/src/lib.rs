//! The server's settings: `redis.conf`, the command line and `CONFIG`.
//!
//! Each directive is one row of a table: in `active` if the server acts on it, otherwise in `inactive`. Everything else
//! here reads those rows, and changes a [`Config`] only through them.

#![forbid(unsafe_code)]

mod access;
mod active;
mod arguments;
mod backups;
mod change;
mod cluster;
mod directive;
mod inactive;
mod load;
mod load_error;
mod proxy;
mod reference;
mod rewrite;
mod sentinel;
mod structured;
pub mod suites;
mod syntax;
#[cfg(test)]
mod tests;
mod text;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

pub use active::{
    ClientCertificates, Config, Durability, LogFormat, LogLevel, Permission, SnapshotLoading, Supervised, SyncPolicy,
    TimestampFormat,
};
pub use backups::{CREDENTIAL_NAMES, RestoredDeadlines, check_series_name};
pub use change::SetError;
use directive::{Directive, Support};
use keelkv_commands::{CommandNames, Users};
use keelkv_topology::quorum::Charter;
pub use load_error::LoadError;
use load_error::nearest_name;
pub use reference::{directive_facts, reference_markdown};
pub use structured::{ClientMemoryLimit, OutputBufferLimit, OutputBufferLimits};

/// A name and its value, as `CONFIG GET` gives them.
#[derive(Clone, PartialEq, Eq)]
pub struct Setting {
    pub name: &'static str,
    pub value: Vec<u8>,
    pub is_alias: bool,
    pub is_secret: bool,
    /// Whether `CONFIG GET` gives it only when asked by its exact name, and not for a pattern.
    pub is_hidden: bool,
}

/// What a [`Config`] holds besides its typed fields.
#[derive(Clone, Default, PartialEq)]
struct Ledger {
    file: Option<PathBuf>,
    /// What relative paths in the file start from, which `dir` no longer says once it has been set.
    start_directory: String,
    given: BTreeSet<&'static str>,
    /// By `CONFIG UNSET`. An included file may still give them.
    withdrawn: BTreeSet<&'static str>,
    /// Those of `user` lines.
    users: Users,
    names: CommandNames,
    sentinel: Option<(keelkv_commands::sentinel::Setup, keelkv_topology::sentinel::Record)>,
    is_proxy: bool,
    inactive_values: BTreeMap<&'static str, Vec<u8>>,
    reported: BTreeSet<&'static str>,
}

/// Whether the value of the directive with this name must stay out of logs.
pub fn is_secret(name: &[u8]) -> bool {
    Directive::named(name).is_some_and(|directive| directive.is_secret)
}

/// What `CONFIG GET` gives for a directive that has this value.
pub fn as_shown(name: &str, value: &[u8]) -> Vec<u8> {
    Directive::named(name.as_bytes()).map_or(value.to_vec(), |directive| directive.shown(value.to_vec()))
}

/// One directive and its value, checked as a line of a file would be.
#[derive(Clone, PartialEq, Eq)]
pub struct Assignment {
    /// Never an alias.
    pub name: &'static str,
    /// In its one spelling, which `CONFIG GET` [shows](as_shown).
    pub value: Vec<u8>,
    /// Whether `CONFIG SET` would refuse it.
    pub needs_restart: bool,
}

impl Assignment {
    /// The name under which a directive is listed, or why there is none.
    pub fn own_name(name: &str) -> Result<&'static str, String> {
        Self::directive(name).map(|directive| directive.name)
    }

    fn directive(name: &str) -> Result<&'static Directive, String> {
        let unknown =
            || format!("there is no such directive. The nearest known name is '{}'", nearest_name(name.as_bytes()));
        Directive::named(name.as_bytes()).ok_or_else(unknown)
    }

    pub fn new(name: &str, value: &[u8]) -> Result<Self, String> {
        let directive = Self::directive(name)?;
        let mut config = Config::default();
        directive.set(&mut config, value)?;
        let needs_restart = directive.is_immutable || directive.protects(value);
        Ok(Self { name: directive.name, value: directive.value(&config), needs_restart })
    }
}

impl Config {
    /// The absolute path of the file that was named on the command line.
    pub fn file(&self) -> Option<&Path> {
        self.ledger.file.as_deref()
    }

    /// `CONFIG REWRITE` keeps it.
    pub fn set_primary(&mut self, primary: Option<(String, u16)>) {
        _ = if primary.is_some() {
            self.ledger.given.insert("replicaof")
        } else {
            self.ledger.given.remove("replicaof")
        };
        self.replicaof = primary;
    }

    /// As a group has it. One that has never been says nothing.
    pub fn set_durability(&mut self, charter: &Charter) {
        match charter.wanted as u32 {
            _ if charter.group == 0 => {}
            0 => self.durability = Durability::Async,
            wanted => (self.durability, self.durability_members) = (Durability::Quorum, wanted),
        }
    }

    pub fn has_tls(&self) -> bool {
        self.tls_port != 0 || self.admin_tls || self.tls_replication || self.encrypts_bus()
    }

    /// Whether a file, a flag or `CONFIG SET` gave this directive a value, even its default.
    pub fn is_set(&self, name: &str) -> bool {
        Directive::named(name.as_bytes()).is_some_and(|directive| self.ledger.given.contains(directive.name))
    }

    pub fn count_all_as_set(&mut self) {
        self.ledger.given.extend(Directive::all().map(|directive| directive.name));
        self.forget_restore();
    }

    /// Every directive, once under each of its names.
    pub fn entries(&self) -> impl Iterator<Item = Setting> {
        Directive::all().flat_map(move |directive| {
            directive.names().map(move |name| Setting {
                name,
                value: directive.shown(directive.value(self)),
                is_alias: name != directive.name,
                is_secret: directive.is_secret,
                is_hidden: directive.is_hidden,
            })
        })
    }

    /// A line for the log about each directive that was given and has no effect, unless this configuration or one that it
    /// was derived from has given that already.
    pub fn take_notices(&mut self) -> Vec<String> {
        let notice = |directive: &Directive| {
            self.notice_about(directive).filter(|_| self.ledger.reported.insert(directive.name))
        };
        Directive::all().filter_map(notice).collect()
    }

    fn notice_about(&self, directive: &Directive) -> Option<String> {
        let reason = match directive.support {
            _ if !self.ledger.given.contains(directive.name) => return None,
            Support::Active { .. } | Support::Refused { .. } => return None,
            Support::NotApplicable { reason } => reason.to_owned(),
            Support::NotYet { feature } => format!("keelkv does not support {feature} yet"),
        };
        Some(format!("'{}' has no effect: {reason}", directive.name))
    }
}
