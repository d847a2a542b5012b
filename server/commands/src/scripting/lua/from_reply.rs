//! From a command's reply to a Lua value.

use keelkv_encodings::{parse_double, parse_integer};
use mlua::{Error, IntoLua, Result, Table, Value};

use super::native::{Native, out_of_memory};

/// `reply` is the server's own output, so it is well formed unless it was cut short at the memory limit.
#[inline]
pub fn read_reply(native: &Native, reply: &[u8]) -> Result<Value> {
    Reader { native, rest: reply }.value()
}

struct Reader<'a> {
    native: &'a Native<'a>,
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    fn value(&mut self) -> Result<Value> {
        let length = self.rest.iter().position(|&byte| byte == b'\r').ok_or_else(out_of_memory)?;
        let (&kind, text) = self.take(length)?.split_first().ok_or_else(malformed)?;
        let count = || parse_integer(text).and_then(|count| usize::try_from(count).ok()).ok_or_else(malformed);
        match kind {
            b'$' | b'*' if text == b"-1" => Ok(Value::Boolean(false)),
            b'$' => self.native.new_string(self.take(count()?)?),
            b':' => parse_integer(text).map(Value::Integer).ok_or_else(malformed),
            b'+' => self.tagged("ok", self.native.new_string(text)?),
            b'-' => self.tagged("err", self.native.new_string(text)?),
            b'*' | b'>' => self.array(count()?).map(Value::Table),
            b'_' => Ok(Value::Nil),
            b'#' => Ok(Value::Boolean(text == b"t")),
            b',' => self.tagged("double", parse_double(text).unwrap_or(f64::NAN)),
            b'(' => self.tagged("big_number", self.native.new_string(text)?),
            b'=' => self.verbatim(count()?),
            b'%' => self.map(count()?, Self::value).and_then(|map| self.tagged("map", map)),
            b'~' => self.map(count()?, |_| Ok(Value::Boolean(true))).and_then(|set| self.tagged("set", set)),
            // Attributes, which scripts do not see.
            b'|' => self.map(count()?, Self::value).and_then(|_| self.value()),
            _ => Err(malformed()),
        }
    }

    /// So many bytes, and the line break after them.
    #[inline]
    fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..length + 2).map(|line| &line[..length]).ok_or_else(out_of_memory)
    }

    fn tagged(&self, tag: &str, value: impl IntoLua) -> Result<Value> {
        let table = self.native.new_table(0, 1)?;
        table.raw_set(tag, value).map(|()| Value::Table(table))
    }

    fn array(&mut self, count: usize) -> Result<Table> {
        let array = self.native.new_table(count.min(self.rest.len()), 0)?;
        (1..=count).try_for_each(|position| array.raw_set(position, self.value()?)).map(|()| array)
    }

    fn map(&mut self, count: usize, value: fn(&mut Self) -> Result<Value>) -> Result<Table> {
        let (native, map) = (self.native, self.native.new_table(0, count.min(self.rest.len()))?);
        (0..count).try_for_each(|_| native.set(&map, self.value()?, value(self)?)).map(|()| map)
    }

    fn verbatim(&mut self, length: usize) -> Result<Value> {
        let (format, text) = self.take(length)?.split_at_checked("txt:".len()).ok_or_else(malformed)?;
        let table = self.native.new_table(0, 2)?;
        table.raw_set("format", self.native.new_string(&format[.."txt".len()])?)?;
        table.raw_set("string", self.native.new_string(text)?)?;
        self.tagged("verbatim_string", table)
    }
}

fn malformed() -> Error {
    Error::runtime("ERR the command's reply cannot be given to a script")
}
