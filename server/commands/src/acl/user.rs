//! A user: whether it is on, its passwords, and its selectors.

use std::iter;

use sha2::{Digest, Sha256};
use subtle::{Choice, ConstantTimeEq};

use super::MOST_PASSWORD_BYTES;
use super::denial::Denial;
use super::rule_error::RuleError;
use super::selector::Selector;
use crate::databases::Selection;
use crate::error::excerpt;
use crate::prelude::*;

/// SHA-256, in lower-case hexadecimal.
pub(super) type PasswordHash = [u8; 64];

#[derive(Clone, PartialEq)]
pub(super) struct User {
    pub is_on: bool,
    /// `None` takes any password.
    pub passwords: Option<Vec<PasswordHash>>,
    pub root: Selector,
    /// Those that were given in parentheses.
    pub selectors: Vec<Selector>,
}

/// A rule that could not be applied.
pub(super) struct BadRule {
    /// Among those given, from 0.
    pub position: usize,
    pub text: Vec<u8>,
    pub error: RuleError,
}

impl BadRule {
    /// Up to any password in it, since clients log their errors.
    pub fn quotation(&self) -> String {
        let starts_password = |&at: &usize| matches!(self.text[..=at], [b'>' | b'<'] | [.., b' ' | b'(', b'>' | b'<']);
        match (0..self.text.len()).find(starts_password) {
            Some(at) => format!("{}(redacted)", excerpt(&self.text[..=at])),
            None => excerpt(&self.text).to_string(),
        }
    }
}

impl User {
    /// It is off, and may do nothing.
    pub fn new(has_all_channels: bool) -> Self {
        Self { is_on: false, passwords: Some(Vec::new()), root: Selector::new(has_all_channels), selectors: Vec::new() }
    }

    pub fn unrestricted() -> Self {
        let rules: [Bytes; _] = [b"on", b"nopass", b"~*", b"+@all"];
        Self::new(true).with_rules(&rules, true).ok().expect("the rules are valid")
    }

    /// A selector may be one rule, or be spread over several. `has_all_channels` is how new selectors start.
    pub fn with_rules(mut self, rules: &[Bytes], has_all_channels: bool) -> Result<Self, BadRule> {
        let mut position = 0;
        while let rest @ [first, ..] = &rules[position..] {
            let unclosed = || BadRule { position, text: first.to_vec(), error: RuleError::UnclosedSelector };
            let count = match first.starts_with(b"(") {
                true => rest.iter().position(|rule| rule.ends_with(b")")).ok_or_else(unclosed)? + 1,
                false => 1,
            };
            let text = rest[..count].join(&b' ');
            self.apply(&text, has_all_channels).map_err(|error| BadRule { position, text, error })?;
            position += count;
        }
        Ok(self)
    }

    fn apply(&mut self, rule: &[u8], has_all_channels: bool) -> Result<(), RuleError> {
        match rule {
            [b'>', password @ ..] if password.len() > MOST_PASSWORD_BYTES => return Err(RuleError::LongPassword),
            [b'>', password @ ..] => self.add_password(hash(password)),
            [b'#', hash @ ..] => self.add_password(checked_hash(hash)?),
            [b'<', password @ ..] => self.remove_password(hash(password))?,
            [b'!', hash @ ..] => self.remove_password(checked_hash(hash)?)?,
            [b'(', rules @ .., b')'] => self.selectors.push(parse_selector(rules, has_all_channels)?),
            _ => match &rule.to_ascii_lowercase()[..] {
                b"on" => self.is_on = true,
                b"off" => self.is_on = false,
                b"nopass" => self.passwords = None,
                b"resetpass" => self.passwords = Some(Vec::new()),
                b"clearselectors" => self.selectors.clear(),
                b"reset" => *self = Self::new(has_all_channels),
                // Every payload is checked in full, whoever sends it.
                b"" | b"sanitize-payload" | b"skip-sanitize-payload" => {}
                _ => self.root.apply(rule)?,
            },
        }
        Ok(())
    }

    fn add_password(&mut self, hash: PasswordHash) {
        let passwords = self.passwords.get_or_insert_default();
        if !passwords.contains(&hash) {
            passwords.push(hash);
        }
    }

    fn remove_password(&mut self, hash: PasswordHash) -> Result<(), RuleError> {
        let passwords = self.passwords.as_mut().filter(|passwords| passwords.contains(&hash));
        passwords.ok_or(RuleError::NoSuchPassword)?.retain(|known| *known != hash);
        Ok(())
    }

    /// As `requirepass` does: this is the only password, or else any will do.
    pub fn require(&mut self, password: Option<&[u8]>) {
        self.passwords = password.map(|password| vec![hash(password)]);
    }

    /// Every hash is compared in full, so the time taken tells nothing of any password.
    pub fn accepts(&self, given: &PasswordHash) -> bool {
        let has_match = |hashes: &Vec<PasswordHash>| {
            hashes.iter().fold(Choice::from(0), |found, hash| found | hash.ct_eq(given)).into()
        };
        self.passwords.as_ref().is_none_or(has_match) & self.is_on
    }

    pub fn all_selectors(&self) -> impl Iterator<Item = &Selector> {
        iter::once(&self.root).chain(&self.selectors)
    }

    /// `None` if any selector allows the request. Otherwise the denial of the one that came nearest.
    pub fn denial(&self, command: &Command, words: &[Bytes], selection: Selection) -> Option<Denial> {
        let first = self.root.denial(command, words, selection)?;
        self.selectors
            .iter()
            .try_fold(first, |nearest, selector| Some(selector.denial(command, words, selection)?.max(nearest)))
    }

    pub fn flags(&self) -> Vec<&'static str> {
        iter::once(if self.is_on { "on" } else { "off" }).chain(self.passwords.is_none().then_some("nopass")).collect()
    }

    /// The rules that would make it again, with a space between each.
    pub fn describe(&self) -> Vec<u8> {
        let flags = self.flags().into_iter().map(Vec::from);
        let passwords = self.passwords.iter().flatten().map(|hash| [b"#", &hash[..]].concat());
        let selectors = self.selectors.iter().map(|selector| [b"(", &selector.rules().join(&b' ')[..], b")"].concat());
        flags.chain(passwords).chain(self.root.rules()).chain(selectors).collect::<Vec<_>>().join(&b' ')
    }
}

fn parse_selector(rules: &[u8], has_all_channels: bool) -> Result<Selector, RuleError> {
    let mut selector = Selector::new(has_all_channels);
    for rule in rules.split(|&byte| byte == b' ').filter(|rule| !rule.is_empty()) {
        // Once saved, it would close the selector and leave the rest of its rules to the user as a whole.
        if rule.ends_with(b")") {
            return Err(RuleError::Syntax);
        }
        selector.apply(rule)?;
    }
    Ok(selector)
}

pub(super) fn hash(password: &[u8]) -> PasswordHash {
    hexadecimal(&Sha256::digest(password)).try_into().expect("SHA-256 has 32 bytes")
}

pub(super) fn hexadecimal(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]).map(|digit| b"0123456789abcdef"[usize::from(digit)]).collect()
}

fn checked_hash(text: &[u8]) -> Result<PasswordHash, RuleError> {
    let is_hexadecimal = text.iter().all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'));
    text.try_into().ok().filter(|_| is_hexadecimal).ok_or(RuleError::BadHash)
}

#[cfg(test)]
mod tests {
    use super::*;

    const RULES: &str = "on off nopass resetpass >a >b <a ~a ~* %R~* %W~* %R~a %w~b ~a) ~a\tb resetkeys &a &* \
        resetchannels +@all -@all +@read -@slow +@connection -@connection +get -get +select -select +select|0 +select|1 \
        +select|a) +client -client +client|id -client|id -slaveof ( ) () (+get (~b +set) clearselectors reset \
        db=0 db=2,1 alldbs resetdbs (db=1";
    const REQUESTS: [&str; 8] =
        ["get a", "get b", "set a v", "set b v get", "select 0", "select 1", "client id", "client list"];

    fn split(text: &[u8]) -> Vec<Bytes<'_>> {
        text.split(|&byte| byte == b' ').collect()
    }

    #[test]
    fn a_description_makes_the_same_user_again() {
        let (rules, mut random) = (split(RULES.as_bytes()), fastrand::Rng::with_seed(1));
        let mut user = User::new(false);
        for _ in 0..3000 {
            let chosen: Vec<_> = (0..random.usize(1..5)).map(|_| rules[random.usize(..rules.len())]).collect();
            user = user.clone().with_rules(&chosen, random.bool()).unwrap_or(user);
            let (description, has_all_channels) = (user.describe(), random.bool());
            let shown = description.escape_ascii();
            let copy = User::new(has_all_channels).with_rules(&split(&description), has_all_channels);
            let copy = copy.unwrap_or_else(|bad| panic!("{shown}: {}", bad.error));
            assert!(copy.describe() == description, "{shown}");
            for words in REQUESTS.map(|request| split(request.as_bytes())) {
                let command = Command::find(&words).unwrap();
                let denial = |user: &User| user.denial(command, &words, Selection { current: 0, count: 2 });
                assert_eq!(denial(&copy), denial(&user), "{shown}");
            }
        }
    }
}
