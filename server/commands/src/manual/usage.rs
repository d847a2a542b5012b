//! A command's arguments, read from a line such as `key [EX=seconds|PERSIST] (field value)...`.
//!
//! A word in capitals is typed as it is, and `WORD=name` has a value after it. Brackets are optional and parentheses are
//! not; either holds a sequence, or choices between bars. `...` repeats what it follows.

use keelkv_resp::ReplyWriter;

use crate::prelude::*;

const KEYS: &[&str] = &["key", "key1", "key2", "newkey", "source", "destination"];
const DOUBLES: &[&str] =
    &["amount", "score", "timeout", "weight", "longitude", "latitude", "radius", "width", "height", "error-rate"];
const INTEGERS: &[&str] = &[
    "bit",
    "capacity",
    "count",
    "cursor",
    "decrement",
    "end",
    "expansion",
    "frequency",
    "increment",
    "index",
    "index1",
    "index2",
    "length",
    "limit",
    "max-burst",
    "milliseconds",
    "min-idle-milliseconds",
    "numfields",
    "numkeys",
    "numlocal",
    "numreplicas",
    "offset",
    "period",
    "port",
    "protocol",
    "quantity",
    "rank",
    "seconds",
    "start",
    "stop",
];

#[derive(Debug, Default)]
pub struct Argument {
    token: Option<&'static str>,
    value: Option<&'static str>,
    parts: Vec<Argument>,
    is_choice: bool,
    is_optional: bool,
    is_repeated: bool,
}

impl Argument {
    pub fn parse_all(mut usage: &'static str) -> Vec<Self> {
        Self::group(&mut usage).parts
    }

    /// Reads up to and past a closing mark, or to the end.
    fn group(rest: &mut &'static str) -> Self {
        let mut group = Self::default();
        while let Some(first) = rest.chars().next() {
            let word_length = rest.find(|letter| " |[]()".contains(letter)).unwrap_or(rest.len());
            let word;
            (word, *rest) = rest.split_at(word_length.max(1));
            match first {
                ']' | ')' => break,
                ' ' => {}
                '|' => group.is_choice = true,
                '[' | '(' => group.parts.push(Self { is_optional: first == '[', ..Self::group(rest).simplified() }),
                _ => {
                    group
                        .parts
                        .extend(Some(word.trim_end_matches('.')).filter(|word| !word.is_empty()).map(Self::word));
                    group.parts.last_mut().into_iter().for_each(|last| last.is_repeated = word.ends_with("..."));
                }
            }
        }
        group
    }

    fn word(word: &'static str) -> Self {
        let (token, value) = match word.split_once('=') {
            Some((token, value)) => (Some(token), Some(value)),
            None if word.starts_with(char::is_uppercase) => (Some(word), None),
            None => (None, Some(word)),
        };
        Self { token, value, ..Self::default() }
    }

    fn simplified(mut self) -> Self {
        if self.parts.len() == 1 { self.parts.remove(0) } else { self }
    }

    /// The fewest words that it takes.
    #[cfg(test)]
    pub fn least_words(&self) -> usize {
        let of_parts = self.parts.iter().map(Self::least_words);
        let of_parts = if self.is_choice { of_parts.min().unwrap_or(0) } else { of_parts.sum() };
        if self.is_optional { 0 } else { self.token.iter().chain(&self.value).count() + of_parts }
    }

    fn name(&self) -> String {
        let of_parts = || self.parts.iter().map(Self::name).collect::<Vec<_>>().join("-");
        self.value.or(self.token).map_or_else(of_parts, str::to_lowercase)
    }

    fn type_name(&self) -> &'static str {
        match self.value {
            None if self.is_choice => "oneof",
            None if self.token.is_some() => "pure-token",
            None => "block",
            Some("pattern") => "pattern",
            Some(name) if name.starts_with("unix-time") => "unix-time",
            Some(name) if KEYS.contains(&name) => "key",
            Some(name) if INTEGERS.contains(&name) => "integer",
            Some(name) if DOUBLES.contains(&name) => "double",
            Some(_) => "string",
        }
    }

    pub fn describe(&self, reply: &mut ReplyWriter) {
        let flags = [
            (self.is_optional, "optional"),
            (self.is_repeated, "multiple"),
            (self.is_repeated && self.token.is_some(), "multiple_token"),
        ];
        let flags: Vec<_> = flags.into_iter().filter_map(|(holds, name)| holds.then_some(Status(name))).collect();
        let extras = [self.token.is_some(), !flags.is_empty(), !self.parts.is_empty()];
        reply.begin_map(2 + extras.into_iter().filter(|&is_there| is_there).count());
        reply.put((("name", self.name()), ("type", self.type_name())));
        self.token.into_iter().for_each(|token| reply.put(("token", token)));
        if !flags.is_empty() {
            reply.put("flags");
            reply.put_set(flags);
        }
        Self::describe_all(&self.parts, reply);
    }

    /// As a field of a map, unless there are none.
    pub fn describe_all(arguments: &[Self], reply: &mut ReplyWriter) {
        if !arguments.is_empty() {
            reply.put(("arguments", ArrayOf(arguments.len())));
            arguments.iter().for_each(|argument| argument.describe(reply));
        }
    }
}
