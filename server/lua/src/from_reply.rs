//! From a command's reply to a Lua value.

use keelkv_encodings::{parse_double, parse_integer};

use crate::native::{has_room, table_bytes};
use crate::stack::{Item, Stack};

/// The reply does not fit in the heap, or was itself cut short at the memory limit.
pub struct TooLarge;

type Outcome<T = ()> = Result<T, TooLarge>;

/// `reply` is the server's own output, so it is well formed as far as it goes.
#[inline]
pub fn push_reply(stack: &mut Stack, reply: &[u8]) -> Outcome {
    Reader { stack, rest: reply }.value()
}

struct Reader<'s, 'l, 'a> {
    stack: &'s mut Stack<'l>,
    rest: &'a [u8],
}

impl<'a> Reader<'_, '_, 'a> {
    fn value(&mut self) -> Outcome {
        let length = self.rest.iter().position(|&byte| byte == b'\r').ok_or(TooLarge)?;
        let (&kind, text) = self.take(length)?.split_first().ok_or(TooLarge)?;
        let integer = || parse_integer(text).ok_or(TooLarge);
        let count = || integer().map(|count| count as usize);
        match kind {
            b'$' | b'*' if text == b"-1" => self.push(Item::Boolean(false)),
            b'$' => self.take(count()?).and_then(|bytes| self.push(Item::String(bytes))),
            b':' => self.push(Item::Number(integer()? as f64)),
            b'+' => self.tagged("ok", |reader| reader.push(Item::String(text))),
            b'-' => self.tagged("err", |reader| reader.push(Item::String(text))),
            b'*' | b'>' => self.array(count()?),
            b'#' => self.push(Item::Boolean(text == b"t")),
            b',' => self.tagged("double", |reader| reader.push(Item::Number(parse_double(text).unwrap_or(f64::NAN)))),
            b'(' => self.tagged("big_number", |reader| reader.push(Item::String(text))),
            b'=' => self.tagged("verbatim_string", |reader| reader.verbatim(count()?)),
            b'%' => self.tagged("map", |reader| reader.map(count()?, Self::value)),
            b'~' => self.tagged("set", |reader| reader.map(count()?, |reader| reader.push(Item::Boolean(true)))),
            // Attributes, which scripts do not see.
            b'|' => {
                self.map(count()?, Self::value)?;
                self.stack.pop();
                self.value()
            }
            _ => self.push(Item::Nil),
        }
    }

    /// So many bytes, and the line break after them.
    #[inline]
    fn take(&mut self, length: usize) -> Outcome<&'a [u8]> {
        self.rest.split_off(..length + 2).map(|line| &line[..length]).ok_or(TooLarge)
    }

    #[inline]
    fn admit(&self, bytes: usize) -> Outcome {
        has_room(self.stack.lua, bytes, self.stack.limit_bytes).then_some(()).ok_or(TooLarge)
    }

    #[inline]
    fn push(&mut self, item: Item) -> Outcome {
        if let Item::String(bytes) = item {
            self.admit(bytes.len())?;
        }
        self.stack.push(item);
        Ok(())
    }

    fn tagged(&mut self, tag: &str, value: impl FnOnce(&mut Self) -> Outcome) -> Outcome {
        self.admit(table_bytes(0, 1))?;
        let table = self.stack.push_table(0, 1);
        self.stack.push(Item::String(tag.as_bytes()));
        value(self).map(|()| self.stack.set_pair(table))
    }

    fn array(&mut self, count: usize) -> Outcome {
        self.admit(table_bytes(count, 0))?;
        let array = self.stack.push_table(count, 0);
        (1..=count).try_for_each(|position| self.value().map(|()| self.stack.set_element(array, position)))
    }

    fn map(&mut self, count: usize, value: fn(&mut Self) -> Outcome) -> Outcome {
        self.admit(table_bytes(0, count))?;
        let map = self.stack.push_table(0, count);
        (0..count).try_for_each(|_| self.value().and_then(|()| value(self)).map(|()| self.stack.set_pair(map)))
    }

    fn verbatim(&mut self, length: usize) -> Outcome {
        let (format, text) = self.take(length)?.split_at_checked("txt:".len()).ok_or(TooLarge)?;
        let table = self.stack.push_table(0, 2);
        for (name, bytes) in [("format", &format[.."txt".len()]), ("string", text)] {
            self.stack.push(Item::String(name.as_bytes()));
            self.push(Item::String(bytes))?;
            self.stack.set_pair(table);
        }
        Ok(())
    }
}
