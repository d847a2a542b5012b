//! A row of the directive tables, and the index of all rows by name.

use std::collections::HashMap;
use std::iter;
use std::sync::LazyLock;

use sha2::{Digest, Sha256};

use super::syntax::{Cause, Syntax};
use super::{Config, active, inactive};

static DIRECTIVES: LazyLock<Vec<Directive>> =
    LazyLock::new(|| active::directives().into_iter().chain(inactive::directives()).collect());

static BY_NAME: LazyLock<HashMap<&[u8], &Directive>> = LazyLock::new(|| {
    Directive::all().flat_map(|directive| directive.names().map(move |name| (name.as_bytes(), directive))).collect()
});

/// What the server does with a directive.
#[derive(Clone, Copy, PartialEq)]
pub enum Support {
    Active {
        help: &'static str,
    },
    NotApplicable {
        reason: &'static str,
    },
    NotYet {
        feature: &'static str,
    },
    /// Ignoring it would leave the user less protected than they asked to be, so only its default is accepted.
    Refused {
        feature: &'static str,
    },
}

pub struct Directive {
    pub name: &'static str,
    pub aliases: Vec<&'static str>,
    /// As a user would write it.
    pub default: &'static str,
    pub support: Support,
    pub is_immutable: bool,
    pub is_protected: bool,
    /// Which values are protected, if only some are.
    pub is_protected_value: Option<fn(&[u8]) -> bool>,
    pub is_secret: bool,
    /// Whether even `CONFIG GET` gives only a digest.
    is_sealed: bool,
    pub is_hidden: bool,
    /// Whether a line in a file adds to the lines before it. An empty value starts again.
    pub is_cumulative: bool,
    storage: Box<dyn Storage>,
}

/// Declaring. The methods that take `self` are the modifiers that end a row.
impl Directive {
    pub fn active<S: Syntax>(name: &'static str, field: Field<S>, default: &'static str, help: &'static str) -> Self {
        Self::new(name, Box::new(field), default, Support::Active { help: help.trim_ascii() })
    }

    pub fn inactive(name: &'static str, syntax: impl Syntax, default: &'static str, support: Support) -> Self {
        Self::new(name, Box::new(Remembered { name, syntax, default }), default, support)
    }

    fn new(name: &'static str, storage: Box<dyn Storage>, default: &'static str, support: Support) -> Self {
        Self {
            name,
            aliases: Vec::new(),
            default,
            support,

            is_immutable: false,
            is_protected: false,
            is_protected_value: None,
            is_secret: false,
            is_sealed: false,
            is_hidden: false,
            is_cumulative: false,
            storage,
        }
    }

    pub fn alias(mut self, alias: &'static str) -> Self {
        self.aliases.push(alias);
        self
    }

    pub fn immutable(self) -> Self {
        Self { is_immutable: true, ..self }
    }

    pub fn protected(self) -> Self {
        Self { is_protected: true, ..self }
    }

    pub fn secret(self) -> Self {
        Self { is_secret: true, ..self }
    }

    pub fn protected_if(self, test: fn(&[u8]) -> bool) -> Self {
        Self { is_protected_value: Some(test), ..self }
    }

    pub fn sealed(self) -> Self {
        Self { is_sealed: true, ..self.secret() }
    }

    pub fn hidden(self) -> Self {
        Self { is_hidden: true, ..self }
    }

    pub fn cumulative(self) -> Self {
        Self { is_cumulative: true, ..self }
    }
}

/// Finding and using.
impl Directive {
    pub fn all() -> impl Iterator<Item = &'static Self> {
        DIRECTIVES.iter()
    }

    /// By its name or an alias, in any letter case.
    pub fn named(name: &[u8]) -> Option<&'static Self> {
        BY_NAME.get(&name.to_ascii_lowercase()[..]).copied()
    }

    pub fn names(&self) -> impl Iterator<Item = &'static str> {
        iter::once(self.name).chain(self.aliases.iter().copied())
    }

    /// Leaves `config` in need of discarding if it fails.
    pub fn set(&self, config: &mut Config, text: &[u8]) -> Result<(), Cause> {
        self.storage.set(config, text)?;
        if let Support::Refused { feature } = self.support
            && self.value(config) != self.default_value()
        {
            return Err(refusal(feature));
        }
        config.ledger.given.insert(self.name);
        Ok(())
    }

    /// As `CONFIG GET` spells it.
    pub fn value(&self, config: &Config) -> Vec<u8> {
        self.storage.value(config)
    }

    pub fn shown(&self, value: Vec<u8>) -> Vec<u8> {
        if self.is_sealed && !value.is_empty() { format!("sha256:{:x}", Sha256::digest(value)).into() } else { value }
    }

    pub fn protects(&self, value: &[u8]) -> bool {
        self.is_protected || self.is_protected_value.is_some_and(|test| test(value))
    }

    pub fn default_value(&self) -> Vec<u8> {
        self.value(&Config::default())
    }

    /// The lines that give its value in a file.
    pub fn lines(&self, config: &Config) -> impl Iterator<Item = String> + use<> {
        let name = self.name;
        self.storage.spellings(config).into_iter().map(move |value| format!("{name} {value}"))
    }

    pub fn takes_list(&self) -> bool {
        self.storage.takes_list()
    }

    pub fn describe_values(&self) -> String {
        self.storage.describe()
    }
}

fn refusal(feature: &str) -> Cause {
    format!("keelkv does not support {feature} yet, and never ignores a security setting").into()
}

/// A [`Syntax`] joined to the place in a [`Config`] that holds its value. It hides the value's type.
trait Storage: Send + Sync {
    fn set(&self, config: &mut Config, text: &[u8]) -> Result<(), Cause>;
    fn value(&self, config: &Config) -> Vec<u8>;
    fn spellings(&self, config: &Config) -> Vec<String>;
    fn takes_list(&self) -> bool;
    fn describe(&self) -> String;
}

/// An active directive's value is in a typed field.
pub struct Field<S: Syntax> {
    pub syntax: S,
    pub get: fn(&Config) -> &S::Value,
    pub get_mut: fn(&mut Config) -> &mut S::Value,
}

impl<S: Syntax> Storage for Field<S> {
    fn set(&self, config: &mut Config, text: &[u8]) -> Result<(), Cause> {
        let value = (self.get_mut)(config);
        *value = self.syntax.parse(text, value)?;
        Ok(())
    }

    fn value(&self, config: &Config) -> Vec<u8> {
        self.syntax.format((self.get)(config))
    }

    fn spellings(&self, config: &Config) -> Vec<String> {
        self.syntax.spellings((self.get)(config))
    }

    fn takes_list(&self) -> bool {
        self.syntax.takes_list()
    }

    fn describe(&self) -> String {
        self.syntax.describe()
    }
}

/// An inactive directive's value is validated, and kept as text.
struct Remembered<S> {
    name: &'static str,
    syntax: S,
    default: &'static str,
}

impl<S: Syntax> Remembered<S> {
    fn get(&self, config: &Config) -> S::Value {
        let text = config.ledger.inactive_values.get(self.name).map_or(self.default.as_bytes(), Vec::as_slice);
        self.syntax.parse_trusted(text)
    }
}

impl<S: Syntax> Storage for Remembered<S> {
    fn set(&self, config: &mut Config, text: &[u8]) -> Result<(), Cause> {
        self.syntax.parse(text, &S::Value::default())?;
        config.ledger.inactive_values.insert(self.name, text.to_vec());
        Ok(())
    }

    fn value(&self, config: &Config) -> Vec<u8> {
        self.syntax.format(&self.get(config))
    }

    fn spellings(&self, config: &Config) -> Vec<String> {
        self.syntax.spellings(&self.get(config))
    }

    fn takes_list(&self) -> bool {
        self.syntax.takes_list()
    }

    fn describe(&self) -> String {
        self.syntax.describe()
    }
}
