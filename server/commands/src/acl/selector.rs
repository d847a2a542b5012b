//! One set of permissions: commands, keys, channels and databases. A request must fit a single selector wholly.

use std::ops::Range;

use bitflags::bitflags;

use super::databases::Databases;
use super::denial::{Denial, Reason};
use super::rule_error::RuleError;
use crate::databases::Selection;
use crate::glob;
use crate::introspection::actual_flags;

use crate::prelude::*;
use crate::table::TABLE;

bitflags! {
    #[derive(Clone, Copy, PartialEq, Eq)]
    struct Rights: u8 {
        const READ = 1;
        const WRITE = 2;
    }
}

#[derive(Clone, PartialEq)]
pub(super) struct Selector {
    /// Whether the command rules start from `+@all`.
    starts_from_all: bool,
    /// As they were given, less those that a later one has overridden: whether each allows, and what.
    command_rules: Vec<(bool, Vec<u8>)>,
    /// What the rules come to, by command id.
    commands: Vec<bool>,
    /// Command ids, each with a first argument with which it is allowed even if it is not otherwise.
    first_arguments: Vec<(usize, Vec<u8>)>,
    /// `None` is every key.
    keys: Option<Vec<(Vec<u8>, Rights)>>,
    /// `None` is every channel.
    channels: Option<Vec<Vec<u8>>>,
    pub databases: Databases,
}

/// Changing.
impl Selector {
    pub fn new(has_all_channels: bool) -> Self {
        Self {
            starts_from_all: false,
            command_rules: Vec::new(),
            commands: TABLE.all().map(|_| false).collect(),
            first_arguments: Vec::new(),
            keys: Some(Vec::new()),
            channels: (!has_all_channels).then(Vec::new),
            databases: Databases::All,
        }
    }

    pub fn apply(&mut self, rule: &[u8]) -> Result<(), RuleError> {
        match &rule.to_ascii_lowercase()[..] {
            b"allkeys" | b"~*" => self.keys = None,
            b"resetkeys" => self.keys = Some(Vec::new()),
            b"allchannels" | b"&*" => self.channels = None,
            b"resetchannels" => self.channels = Some(Vec::new()),
            b"allcommands" | b"+@all" => self.restart_commands(true),
            b"nocommands" | b"-@all" => self.restart_commands(false),
            b"alldbs" => self.databases = Databases::All,
            b"resetdbs" => self.databases = Databases::Only([].into()),
            [b'd', b'b', b'=', list @ ..] => self.databases = Databases::parse(list)?,
            [b'~' | b'%', ..] => self.add_keys(rule)?,
            [b'&', ..] => self.add_channels(&rule[1..])?,
            [sign @ (b'+' | b'-'), name @ ..] => self.add_command_rule(*sign == b'+', name)?,
            _ => return Err(RuleError::Syntax),
        }
        Ok(())
    }

    fn add_keys(&mut self, rule: &[u8]) -> Result<(), RuleError> {
        let keys = self.keys.as_mut().ok_or(RuleError::AfterAllKeys)?;
        let mut parts = rule.splitn(2, |&byte| byte == b'~');
        let rights = match parts.next().unwrap_or_default() {
            [] => Rights::all(),
            [_] => return Err(RuleError::Syntax),
            [_, letters @ ..] => letters.iter().try_fold(Rights::empty(), |rights, letter| match letter {
                b'R' | b'r' => Ok(rights | Rights::READ),
                b'W' | b'w' => Ok(rights | Rights::WRITE),
                _ => Err(RuleError::Syntax),
            })?,
        };
        let pattern = one_word(parts.next().unwrap_or_default())?;
        match keys.iter_mut().find(|(known, _)| known == pattern) {
            Some((_, known_rights)) => *known_rights |= rights,
            None => keys.push((pattern.to_vec(), rights)),
        }
        Ok(())
    }

    fn add_channels(&mut self, pattern: &[u8]) -> Result<(), RuleError> {
        let channels = self.channels.as_mut().ok_or(RuleError::AfterAllChannels)?;
        if !channels.iter().any(|known| known == pattern) {
            channels.push(one_word(pattern)?.to_vec());
        }
        Ok(())
    }

    fn restart_commands(&mut self, allows: bool) {
        self.starts_from_all = allows;
        self.command_rules.clear();
        self.commands.fill(allows);
        self.first_arguments.clear();
    }

    /// `name` is `@category`, `command`, `command|subcommand` or `command|argument`, in lower case.
    fn add_command_rule(&mut self, allows: bool, name: &[u8]) -> Result<(), RuleError> {
        let parts: Vec<&[u8]> = name.split(|&byte| byte == b'|').collect();
        match (&parts[..], TABLE.find(parts[0])) {
            ([[b'@', name @ ..]], _) => {
                let category = category_named(name).ok_or(RuleError::UnknownName)?;
                self.set_commands(TABLE.all().filter(|command| command.categories.contains(category)), allows);
            }
            ([_], Some(command)) => self.set_commands(command.family(), allows),
            ([_, []], Some(_)) if allows => return Err(RuleError::Syntax),
            ([_, name], Some(command)) if !command.subcommands.is_empty() => {
                self.set_commands([command.subcommand(name).ok_or(RuleError::UnknownName)?], allows);
            }
            ([_, argument], Some(command)) if allows => {
                let allowed = (command.id, one_word(argument)?.to_vec());
                self.first_arguments.retain(|known| *known != allowed);
                self.first_arguments.push(allowed);
            }
            ([_, name, _], Some(command)) if allows && command.subcommand(name).is_some() => {
                return Err(RuleError::ArgumentOfSubcommand);
            }

            _ => return Err(RuleError::UnknownName),
        }
        self.command_rules.retain(|(_, earlier)| !matches!(earlier.strip_prefix(name), Some([] | [b'|', ..])));
        self.command_rules.push((allows, name.to_vec()));
        Ok(())
    }

    fn set_commands<'a>(&mut self, commands: impl IntoIterator<Item = &'a Command>, allows: bool) {
        for command in commands {
            self.commands[command.id] = allows;
            self.first_arguments.retain(|(id, _)| *id != command.id);
        }
    }
}

/// Checking.
impl Selector {
    pub fn is_unrestricted(&self) -> bool {
        self.keys.is_none()
            && self.channels.is_none()
            && self.databases == Databases::All
            && !self.commands.contains(&false)
    }

    pub fn denial(&self, command: &Command, words: &[Bytes], selection: Selection) -> Option<Denial> {
        if let Some(position) = self.databases.denied_position(command, words, selection) {
            return Some(Denial { reason: Reason::Database, position });
        }
        if !self.allows_command(command, words) {
            return Some(Denial { reason: Reason::Command, position: 0 });
        }
        let key = self.denied_key(command, words).map(|position| Denial { reason: Reason::Key, position });
        key.or_else(|| Some(Denial { reason: Reason::Channel, position: self.denied_channel(command, words)? }))
    }

    fn allows_command(&self, command: &Command, words: &[Bytes]) -> bool {
        let is_first = |argument: &[u8]| words.get(1).is_some_and(|word| word.eq_ignore_ascii_case(argument));
        self.commands[command.id]
            || command.flags.contains(NO_AUTH)
            || self.first_arguments.iter().any(|(id, argument)| *id == command.id && is_first(argument))
    }

    fn denied_key(&self, command: &Command, words: &[Bytes]) -> Option<usize> {
        let patterns = self.keys.as_ref()?;
        command.key_specs.iter().find_map(|spec| {
            let (flags, mut needed) = (actual_flags(command, spec.flags, words), Rights::empty());
            needed.set(Rights::READ, flags.contains(ACCESS));
            needed.set(Rights::WRITE, flags.intersects(INSERT | UPDATE | DELETE));
            let allows =
                |key| patterns.iter().any(|(pattern, rights)| rights.contains(needed) && glob::matches(pattern, key));
            // A request whose keys cannot be found is malformed, and its handler refuses it.
            spec.keys.positions(words)?.find(|&position| !allows(words[position]))
        })
    }

    fn denied_channel(&self, command: &Command, words: &[Bytes]) -> Option<usize> {
        self.channels.as_ref()?;
        let (mut positions, is_pattern): (Range<usize>, _) = match command.name {
            "subscribe" | "ssubscribe" => (1..words.len(), false),
            "psubscribe" => (1..words.len(), true),
            "publish" | "spublish" => (1..2, false),
            _ => return None,
        };
        positions.find(|&position| !self.allows_channel(is_pattern, words[position]))
    }

    /// A pattern must be one of the selector's own, letter for letter.
    pub fn allows_channel(&self, is_pattern: bool, name: &[u8]) -> bool {
        let allows = |allowed: &Vec<u8>| if is_pattern { allowed == name } else { glob::matches(allowed, name) };
        self.channels.as_ref().is_none_or(|channels| channels.iter().any(allows))
    }

    pub fn reads_key(&self, key: &[u8], database: usize) -> bool {
        let allows =
            |(pattern, rights): &(Vec<u8>, Rights)| rights.contains(Rights::READ) && glob::matches(pattern, key);
        !matches!(&self.databases, Databases::Only(allowed) if !allowed.contains(&database))
            && self.keys.as_ref().is_none_or(|patterns| patterns.iter().any(allows))
    }

    pub fn reads_every_key(&self) -> bool {
        self.has_every_key(Rights::READ)
    }

    fn has_every_key(&self, needed: Rights) -> bool {
        let is_enough = |(pattern, rights): &(Vec<u8>, Rights)| pattern == b"*" && rights.contains(needed);
        self.keys.as_ref().is_none_or(|keys| keys.iter().any(is_enough))
    }
}

/// Describing, as rules that would make it again.
impl Selector {
    pub fn rules(&self) -> Vec<Vec<u8>> {
        let reset = self.channels.as_ref().map(|_| b"resetchannels".to_vec());
        let (reset, databases) = (Vec::from_iter(reset), Vec::from_iter(self.databases.rule()));
        [self.key_rules(), reset, self.channel_rules(), databases, self.command_rules()].concat()
    }

    pub fn key_rules(&self) -> Vec<Vec<u8>> {
        // No pattern may follow `~*`, however it came about.
        if self.has_every_key(Rights::all()) {
            return vec![b"~*".to_vec()];
        }
        let rule = |(pattern, rights): &(Vec<u8>, Rights)| match *rights {
            Rights::READ => [b"%R~", &pattern[..]].concat(),
            Rights::WRITE => [b"%W~", &pattern[..]].concat(),
            _ => [b"~", &pattern[..]].concat(),
        };
        self.keys.iter().flatten().map(rule).collect()
    }

    pub fn channel_rules(&self) -> Vec<Vec<u8>> {
        match &self.channels {
            Some(channels) => channels.iter().map(|pattern| [b"&", &pattern[..]].concat()).collect(),
            None => vec![b"&*".to_vec()],
        }
    }

    pub fn command_rules(&self) -> Vec<Vec<u8>> {
        let rule = |allows, name: &[u8]| [if allows { b"+" } else { b"-" }, name].concat();
        let later = self.command_rules.iter().map(|(allows, name)| rule(*allows, name));
        [rule(self.starts_from_all, b"@all")].into_iter().chain(later).collect()
    }
}

pub(super) fn category_named(name: &[u8]) -> Option<Categories> {
    let mut categories = Categories::all().iter_names();
    categories.find(|(known, _)| known.as_bytes().eq_ignore_ascii_case(name)).map(|(_, category)| category)
}

/// Saved rules are split at white space, so one that held any would be read back as other rules.
pub(super) fn one_word(text: &[u8]) -> Result<&[u8], RuleError> {
    let is_break = |byte: &u8| byte.is_ascii_whitespace() || matches!(byte, 0 | 0x0b);
    if text.iter().any(is_break) { Err(RuleError::Syntax) } else { Ok(text) }
}
