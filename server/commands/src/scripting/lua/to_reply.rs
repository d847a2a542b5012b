//! From the value that a script returns to its client's reply. No metamethod runs.

use keelkv_resp::{Protocol, ReplyWriter};
use mlua::{Error, Lua, Result, Table, Value};

use super::native::{MOST_DEPTH, as_number, measure};
use crate::replies::Replies;

/// The fields that make a table stand for something other than an array.
pub struct Fields {
    err: mlua::String,
    ok: mlua::String,
    double: mlua::String,
    big_number: mlua::String,
    verbatim_string: mlua::String,
    map: mlua::String,
    set: mlua::String,
}

impl Fields {
    pub fn new(lua: &Lua) -> Result<Self> {
        Ok(Self {
            err: lua.create_string("err")?,
            ok: lua.create_string("ok")?,
            double: lua.create_string("double")?,
            big_number: lua.create_string("big_number")?,
            verbatim_string: lua.create_string("verbatim_string")?,
            map: lua.create_string("map")?,
            set: lua.create_string("set")?,
        })
    }

    pub fn error_in(&self, table: &Table) -> Option<String> {
        table.raw_get::<Value>(&self.err).ok()?.as_string().map(mlua::String::to_string_lossy)
    }
}

pub struct ReplyBuilder<'a> {
    fields: &'a Fields,
    script_protocol: Protocol,
    /// A table can be in a value many times over, so a small value can make a huge reply.
    most_end: usize,
    reply: &'a mut ReplyWriter,
    /// After that no table is entered, since one that holds itself twice would take for ever.
    has_been_too_deep: bool,
}

impl<'a> ReplyBuilder<'a> {
    #[inline]
    pub fn new(fields: &'a Fields, script_protocol: Protocol, limit_bytes: usize, reply: &'a mut ReplyWriter) -> Self {
        Self { fields, script_protocol, most_end: reply.bytes().len() + limit_bytes, reply, has_been_too_deep: false }
    }

    #[inline]
    pub fn write_whole(mut self, value: &Value) -> Result<()> {
        let start = self.reply.mark();
        self.write(value, 0).inspect_err(|_| self.reply.rewind(start))
    }

    fn write(&mut self, value: &Value, depth: usize) -> Result<()> {
        if self.reply.has_overflowed() || self.reply.bytes().len() > self.most_end {
            return Err(Error::runtime("the script's reply is larger than lua-memory-limit"));
        }
        match value {
            Value::String(text) => self.reply.bulk(&text.as_bytes()),
            Value::Integer(number) => self.reply.integer(*number),
            Value::Number(number) if *number < i64::MAX as f64 => self.reply.integer(*number as i64),
            // What Redis gives on x86 for a number that is out of range.
            Value::Number(_) => self.reply.integer(i64::MIN),
            Value::Boolean(is_true) if self.script_protocol == Protocol::Resp3 => self.reply.boolean(*is_true),
            Value::Boolean(true) => self.reply.integer(1),
            Value::Table(_) if depth == MOST_DEPTH || self.has_been_too_deep => {
                self.has_been_too_deep = true;
                self.reply.error("ERR reached lua stack limit");
            }
            Value::Table(table) => self.table(table, depth + 1)?,
            _ => self.reply.null(),
        }
        Ok(())
    }

    fn table(&mut self, table: &Table, depth: usize) -> Result<()> {
        let (fields, field) = (self.fields, |name: &mlua::String| table.raw_get::<Value>(name));
        if let Some(text) = fields.error_in(table) {
            self.reply.error(&text);
        } else if let Value::String(text) = field(&fields.ok)? {
            self.reply.status(&text.to_string_lossy());
        } else if let Some(number) = as_number(&field(&fields.double)?) {
            self.reply.put(number);
        } else if let Value::String(digits) = field(&fields.big_number)? {
            self.reply.big_number(digits.to_string_lossy().replace(['\r', '\n'], " ").as_bytes());
        } else if let Value::Table(parts) = field(&fields.verbatim_string)?
            && let (Value::String(format), Value::String(text)) = (parts.raw_get("format")?, parts.raw_get("string")?)
        {
            let format = std::array::from_fn(|index| format.as_bytes().get(index).copied().unwrap_or(b' '));
            self.reply.verbatim_as(format, &text.as_bytes());
        } else if let Value::Table(map) = field(&fields.map)? {
            self.reply.begin_map(measure(&map)?.0);
            map.for_each(|key: Value, value: Value| self.write(&key, depth).and_then(|()| self.write(&value, depth)))?;
        } else if let Value::Table(set) = field(&fields.set)? {
            self.reply.begin_set(measure(&set)?.0);
            set.for_each(|member: Value, _: Value| self.write(&member, depth))?;
        } else {
            self.reply.begin_array(table.sequence_values::<bool>().count());
            table.sequence_values().try_for_each(|element| self.write(&element?, depth))?;
        }
        Ok(())
    }
}
