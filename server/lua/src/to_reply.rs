//! From the value that a script returns to its client's reply. No metamethod runs.

use std::convert::Infallible;

use keelkv_encodings::DoubleText;
use keelkv_resp::{Protocol, ReplyWriter};

use crate::Failure;
use crate::native::MOST_DEPTH;
use crate::stack::{Item, Slot, Stack};

/// The text of the error that a table stands for.
pub fn error_in(stack: &mut Stack, table: Slot) -> Option<String> {
    let text = match stack.push_field(table, "err") {
        Item::String(text) => Some(String::from_utf8_lossy(text).into_owned()),
        _ => None,
    };
    stack.pop();
    text
}

/// Writes the value on top of the stack, or nothing if it fails.
#[inline]
pub fn write_reply(stack: &mut Stack, script_protocol: Protocol, reply: &mut ReplyWriter) -> Result<(), Failure> {
    let (start, most_end, value) = (reply.mark(), reply.bytes().len() + stack.limit_bytes, stack.top());
    Builder { script_protocol, most_end, reply, has_been_too_deep: false }.write(stack, value, 0).map_err(|TooLong| {
        reply.rewind(start);
        Failure::of_text("the script's reply is larger than lua-memory-limit".to_owned())
    })
}

struct TooLong;

type Outcome<T = ()> = Result<T, TooLong>;

struct Builder<'a> {
    script_protocol: Protocol,
    /// A table can be in a value many times over, so a small value can make a huge reply.
    most_end: usize,
    reply: &'a mut ReplyWriter,
    /// After that no table is entered, since one that holds itself twice would take for ever.
    has_been_too_deep: bool,
}

impl Builder<'_> {
    fn write(&mut self, stack: &mut Stack, value: Slot, depth: usize) -> Outcome {
        if self.reply.has_overflowed() || self.reply.bytes().len() > self.most_end {
            return Err(TooLong);
        }
        match stack.get(value) {
            Item::String(bytes) => self.reply.bulk(bytes),
            Item::Number(number) if number < i64::MAX as f64 => self.reply.integer(number as i64),
            // What Redis gives on x86 for a number that is out of range.
            Item::Number(_) => self.reply.integer(i64::MIN),
            Item::Boolean(is_true) if self.script_protocol == Protocol::Resp3 => self.reply.boolean(is_true),
            Item::Boolean(true) => self.reply.integer(1),
            Item::Table if depth == MOST_DEPTH || self.has_been_too_deep => {
                self.has_been_too_deep = true;
                self.reply.error("ERR reached lua stack limit");
            }
            Item::Table => self.table(stack, value, depth + 1)?,
            _ => self.reply.null(),
        }
        Ok(())
    }

    fn table(&mut self, stack: &mut Stack, table: Slot, depth: usize) -> Outcome {
        let before = stack.top();
        for tag in ["err", "ok", "double", "big_number", "verbatim_string", "map", "set"] {
            let is_written = !matches!(stack.push_field(table, tag), Item::Nil) && self.tagged(stack, tag, depth)?;
            stack.truncate(before);
            if is_written {
                return Ok(());
            }
        }
        let mut length = 0;
        while !matches!(stack.push_element(table, length + 1), Item::Nil) {
            stack.pop();
            length += 1;
        }
        self.reply.begin_array(length);
        for position in 1..=length {
            stack.truncate(before);
            stack.push_element(table, position);
            self.write(stack, stack.top(), depth)?;
        }
        stack.truncate(before);
        Ok(())
    }

    /// Returns whether the value on top is of the type that `tag` needs.
    fn tagged(&mut self, stack: &mut Stack, tag: &str, depth: usize) -> Outcome<bool> {
        let value = stack.top();
        match (tag, stack.get(value)) {
            ("err", Item::String(text)) => self.reply.error(&String::from_utf8_lossy(text)),
            ("ok", Item::String(text)) => self.reply.status(&String::from_utf8_lossy(text)),
            ("double", Item::Number(number)) => self.reply.double(&DoubleText::new(number)),
            ("big_number", Item::String(digits)) => {
                self.reply.big_number(String::from_utf8_lossy(digits).replace(['\r', '\n'], " ").as_bytes());
            }
            ("verbatim_string", Item::Table) => return Ok(self.verbatim(stack, value)),
            ("map", Item::Table) => {
                self.reply.begin_map(count_pairs(stack, value));
                stack.for_each_pair(value, |stack, key, value| {
                    self.write(stack, key, depth).and_then(|()| self.write(stack, value, depth))
                })?;
            }
            ("set", Item::Table) => {
                self.reply.begin_set(count_pairs(stack, value));
                stack.for_each_pair(value, |stack, member, _| self.write(stack, member, depth))?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn verbatim(&mut self, stack: &mut Stack, parts: Slot) -> bool {
        let Item::String(format) = stack.push_field(parts, "format") else { return false };
        let format = std::array::from_fn(|index| format.get(index).copied().unwrap_or(b' '));
        let Item::String(text) = stack.push_field(parts, "string") else { return false };
        self.reply.verbatim_as(format, text);
        true
    }
}

fn count_pairs(stack: &mut Stack, table: Slot) -> usize {
    let mut count = 0;
    let Ok(()) = stack.for_each_pair::<Infallible>(table, |_, _, _| {
        count += 1;
        Ok(())
    });
    count
}
