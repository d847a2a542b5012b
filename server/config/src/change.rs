//! `CONFIG SET` and `CONFIG UNSET`.

use std::fmt::Display;

use super::Config;
use super::directive::Directive;

const MAX_ECHOED_NAME_BYTES: usize = 128;

/// Why `CONFIG SET` changed nothing. It displays as Redis's error, without the `ERR `.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum SetError {
    #[error("Unknown option or number of arguments for CONFIG SET - '{name}'")]
    Unknown { name: String },
    #[error("CONFIG SET failed (possibly related to argument '{name}') - {cause}")]
    Failed { name: String, cause: String },
}

impl SetError {
    pub fn failed(name: &str, cause: impl Display) -> Self {
        Self::Failed { name: name.to_owned(), cause: cause.to_string() }
    }
}

impl Config {
    /// A copy in which every name has its new value, or the first error. Names are checked before any value.
    pub fn with_changes(&self, pairs: &[(&[u8], &[u8])], may_change_protected: bool) -> Result<Self, SetError> {
        let mut directives: Vec<&Directive> = Vec::new();
        for &(name, value) in pairs {
            let directive = Directive::named(name).ok_or_else(|| SetError::Unknown { name: echo(name) })?;
            if directive.is_immutable {
                return Err(SetError::failed(&echo(name), "can't set immutable config"));
            } else if directive.protects(value) && !may_change_protected {
                return Err(SetError::failed(&echo(name), "can't set protected config"));
            } else if directives.iter().any(|earlier| earlier.name == directive.name) {
                return Err(SetError::failed(&echo(name), "duplicate parameter"));
            }
            directives.push(directive);
        }
        let mut changed = self.clone();
        for (directive, &(name, value)) in directives.into_iter().zip(pairs) {
            directive.set(&mut changed, value).map_err(|cause| SetError::failed(&echo(name), cause))?;
        }
        Ok(changed)
    }

    /// A copy in which these have never been given a value.
    pub fn without(&self, names: &[&[u8]], may_change_protected: bool) -> Result<Self, SetError> {
        let default = |name| Directive::named(name).map_or("", |directive| directive.default).as_bytes();
        let pairs: Vec<_> = names.iter().map(|&name| (name, default(name))).collect();
        let mut changed = self.with_changes(&pairs, may_change_protected)?;
        for directive in names.iter().filter_map(|name| Directive::named(name)) {
            changed.ledger.given.remove(directive.name);
            changed.ledger.withdrawn.insert(directive.name);
        }
        Ok(changed)
    }
}

/// A client's spelling of a name, made safe for a one-line reply.
fn echo(name: &[u8]) -> String {
    name[..name.len().min(MAX_ECHOED_NAME_BYTES)].escape_ascii().to_string()
}
