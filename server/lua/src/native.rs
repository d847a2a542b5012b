//! Functions that are written in Rust and called from Lua.
//!
//! `mlua` aborts when about 8,000 Lua values are held at once. So none of these takes or returns an open number of
//! values: the sandbox passes them as a count and a table.

use mlua::{Error, FromLuaMulti, IntoLuaMulti, Lua, Result, Table, Value};

use crate::interpreter::SANDBOX_NAME;

/// In Lua's own words.
pub const OUT_OF_MEMORY: &str = "not enough memory";
/// How deeply tables may nest in a reply, in JSON, and in MessagePack that is read.
pub const MOST_DEPTH: usize = 1000;
/// How far up the stack a script's own code is looked for.
const MOST_SEARCHED_FRAMES: usize = 16;
/// What Lua takes for an element of an array, and for any other field.
const ELEMENT_BYTES: usize = 16;
const FIELD_BYTES: usize = 40;

pub struct Natives<'a> {
    lua: &'a Lua,
    pub table: Table,
}

impl<'a> Natives<'a> {
    pub fn new(lua: &'a Lua) -> Result<Self> {
        Ok(Self { lua, table: lua.create_table()? })
    }

    pub fn add<A: FromLuaMulti, R: IntoLuaMulti>(
        &self,
        name: &'static str,
        body: impl Fn(&Native, A) -> Result<R> + 'static,
    ) -> Result<()> {
        let function = self.lua.create_function(move |lua, arguments| {
            let native = Native { lua, name, limit_bytes: lua.set_memory_limit(0)? };
            let outcome = body(&native, arguments).map_err(|error| native.located(error));
            lua.set_memory_limit(native.limit_bytes).and(outcome)
        })?;
        self.table.set(name, function)
    }
}

/// One call of such a function.
pub struct Native<'a> {
    pub lua: &'a Lua,
    name: &'static str,
    pub limit_bytes: usize,
}

impl Native<'_> {
    /// Fails if the heap has no room for so much more.
    #[inline]
    pub fn admit(&self, bytes: usize) -> Result<()> {
        if has_room(self.lua, bytes, self.limit_bytes) { Ok(()) } else { Err(out_of_memory()) }
    }

    #[inline]
    pub fn new_string(&self, bytes: &[u8]) -> Result<Value> {
        self.admit(bytes.len())?;
        self.lua.create_string(bytes).map(Value::String)
    }

    #[inline]
    pub fn new_table(&self, elements: usize, fields: usize) -> Result<Table> {
        self.admit(table_bytes(elements, fields))?;
        self.lua.create_table_with_capacity(elements, fields)
    }

    /// With the limit lifted, `mlua` would not catch Lua's own refusal of such a key.
    pub fn set(&self, table: &Table, key: Value, value: Value) -> Result<()> {
        match key {
            Value::Nil => Err(Error::runtime("table index is nil")),
            Value::Number(number) if number.is_nan() => Err(Error::runtime("table index is NaN")),
            key => table.raw_set(key, value).and_then(|()| self.admit(0)),
        }
    }

    /// The argument at `position`, which may be a number's text.
    #[inline]
    pub fn number(&self, value: &Value, position: usize) -> Result<f64> {
        match as_number(value) {
            Some(number) => Ok(number),
            None => self.lua.coerce_number(value.clone())?.ok_or_else(|| self.mistyped(value, position, "number")),
        }
    }

    pub fn optional_number(&self, value: &Value, position: usize) -> Result<Option<f64>> {
        (!value.is_nil()).then(|| self.number(value, position)).transpose()
    }

    /// The argument at `position`, which may be a number.
    pub fn string(&self, value: &Value, position: usize) -> Result<mlua::String> {
        self.lua.coerce_string(value.clone())?.ok_or_else(|| self.mistyped(value, position, "string"))
    }

    pub fn bad_argument(&self, position: usize, cause: &str) -> Error {
        Error::runtime(format!("bad argument #{position} to '{}' ({cause})", self.name))
    }

    fn mistyped(&self, value: &Value, position: usize, expected: &str) -> Error {
        self.bad_argument(position, &format!("{expected} expected, got {}", type_name(value)))
    }

    /// The chunk and line of the nearest caller that is not the sandbox. A tail call leaves none.
    pub fn position(&self) -> Option<(String, usize)> {
        let frames = (1..MOST_SEARCHED_FRAMES).map_while(|level| {
            self.lua.inspect_stack(level, |frame| {
                let (source, line) = (frame.source(), frame.current_line()?);
                (source.source? != SANDBOX_NAME).then_some((source.short_src?.into_owned(), line))
            })
        });
        frames.flatten().next()
    }

    /// Lua's own functions say where they were called from. Errors that have a code do not.
    #[cold]
    fn located(&self, error: Error) -> Error {
        match (error, self.position()) {
            (Error::RuntimeError(text), Some((chunk, line))) if !text.starts_with("ERR ") => {
                Error::runtime(format!("{chunk}:{line}: {text}"))
            }
            (error, _) => error,
        }
    }
}

/// Whether the heap can grow by so much, after a collection if need be.
#[inline]
pub fn has_room(lua: &Lua, bytes: usize, limit_bytes: usize) -> bool {
    let fits = || lua.used_memory().saturating_add(bytes) <= limit_bytes;
    fits() || (lua.gc_collect().is_ok() && fits())
}

#[inline]
pub fn table_bytes(elements: usize, fields: usize) -> usize {
    elements * ELEMENT_BYTES + fields * FIELD_BYTES
}

pub fn out_of_memory() -> Error {
    Error::MemoryError(OUT_OF_MEMORY.to_owned())
}

/// Lua 5.1 has only doubles, but `mlua` gives the whole ones as integers.
#[inline]
pub fn as_number(value: &Value) -> Option<f64> {
    match *value {
        Value::Integer(number) => Some(number as f64),
        Value::Number(number) => Some(number),
        _ => None,
    }
}

/// As Lua's `type` gives it.
pub fn type_name(value: &Value) -> &'static str {
    match value {
        Value::Integer(_) => "number",
        Value::LightUserData(_) | Value::Error(_) => "userdata",
        other => other.type_name(),
    }
}

/// The number of fields, and the highest key if all are whole numbers from 1.
pub fn measure(table: &Table) -> Result<(usize, Option<usize>)> {
    let (mut count, mut highest) = (0, Some(0));
    table.for_each(|key: Value, _: Value| {
        count += 1;
        highest = match key {
            Value::Integer(index @ 1..) => highest.map(|highest: usize| highest.max(index as usize)),
            _ => None,
        };
        Ok(())
    })?;
    Ok((count, highest))
}

/// The message alone, with none of what `mlua` adds.
pub fn error_text(error: &Error) -> String {
    match error {
        Error::CallbackError { cause, .. } => error_text(cause),
        Error::RuntimeError(text) | Error::MemoryError(text) | Error::SyntaxError { message: text, .. } => {
            text.split("\nstack traceback:").next().unwrap_or_default().to_owned()
        }
        other => other.to_string(),
    }
}
