//! `cjson`. Its settings last until the interpreter is flushed.

mod decode;
mod encode;

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::rc::Rc;

use mlua::{FromLuaMulti, IntoLuaMulti, Lua, Result, Table, Value};

use crate::native::{MOST_DEPTH, Native, Natives};

#[derive(Clone, Copy)]
struct Settings {
    encode_depth: usize,
    decode_depth: usize,
    precision: usize,
    /// An array is too sparse when its length is over both `sparse_safe` and this many times its count of elements.
    sparse_ratio: usize,
    sparse_safe: usize,
    encodes_sparse_as_object: bool,
    encoded_non_finite: NonFinite,
    /// Hexadecimal, `inf`, `nan`, and a leading plus or zero.
    decodes_loose_numbers: bool,
    /// It is reported back, and changes nothing.
    keeps_buffer: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum NonFinite {
    Refused,
    Spelt,
    Null,
}

const DEFAULTS: Settings = Settings {
    encode_depth: MOST_DEPTH,
    decode_depth: MOST_DEPTH,
    precision: 14,
    sparse_ratio: 2,
    sparse_safe: 10,
    encodes_sparse_as_object: false,
    encoded_non_finite: NonFinite::Refused,
    decodes_loose_numbers: true,
    keeps_buffer: true,
};

const ANY_COUNT: RangeInclusive<usize> = 0..=i32::MAX as usize;
const ANY_DEPTH: RangeInclusive<usize> = 1..=i32::MAX as usize;

pub fn library(lua: &Lua) -> Result<Table> {
    let json = Json { library: Natives::new(lua)?, settings: Rc::new(Cell::new(DEFAULTS)) };
    json.add("encode", |native, settings, value: Value| encode::encode(native, settings, &value))?;
    json.add("decode", |native, settings, text: Value| {
        decode::decode(native, settings, &native.string(&text, 1)?.as_bytes())
    })?;
    json.add("encode_max_depth", |native, settings, new: Value| {
        count(native, &mut settings.encode_depth, &new, 1, ANY_DEPTH)
    })?;
    json.add("decode_max_depth", |native, settings, new: Value| {
        count(native, &mut settings.decode_depth, &new, 1, ANY_DEPTH)
    })?;
    json.add("encode_number_precision", |native, settings, new: Value| {
        count(native, &mut settings.precision, &new, 1, 1..=14)
    })?;
    json.add("encode_keep_buffer", |native, settings, new: Value| switch(native, &mut settings.keeps_buffer, &new))?;
    json.add("decode_invalid_numbers", |native, settings, new: Value| {
        switch(native, &mut settings.decodes_loose_numbers, &new)
    })?;
    json.add("encode_invalid_numbers", encode_invalid_numbers)?;
    json.add("encode_sparse_array", encode_sparse_array)?;
    json.library.table.set("null", Value::NULL)?;
    json.library.table.set("_NAME", "cjson")?;
    json.library.table.set("_VERSION", "2.1.0")?;
    Ok(json.library.table)
}

struct Json<'a> {
    library: Natives<'a>,
    settings: Rc<Cell<Settings>>,
}

impl Json<'_> {
    fn add<A: FromLuaMulti + 'static, R: IntoLuaMulti + 'static>(
        &self,
        name: &'static str,
        body: fn(&Native, &mut Settings, A) -> Result<R>,
    ) -> Result<()> {
        let shared = Rc::clone(&self.settings);
        self.library.add(name, move |native, arguments| {
            let mut settings = shared.get();
            body(native, &mut settings, arguments).inspect(|_| shared.set(settings))
        })
    }
}

/// Changes a setting unless `new` is nil, and returns it.
fn count(
    native: &Native,
    setting: &mut usize,
    new: &Value,
    position: usize,
    range: RangeInclusive<usize>,
) -> Result<usize> {
    if let Some(new) = native.optional_number(new, position)? {
        let cause = format!("expected integer between {} and {}", range.start(), range.end());
        let new = usize::try_from(new as i64).ok().filter(|new| range.contains(new));
        *setting = new.ok_or_else(|| native.bad_argument(position, &cause))?;
    }
    Ok(*setting)
}

fn switch(native: &Native, setting: &mut bool, new: &Value) -> Result<bool> {
    *setting = match new {
        Value::Nil => *setting,
        Value::Boolean(is_on) => *is_on,
        name => match native.string(name, 1)?.to_string_lossy().as_str() {
            "on" => true,
            "off" => false,
            other => return Err(native.bad_argument(1, &format!("invalid option '{other}'"))),
        },
    };
    Ok(*setting)
}

fn encode_invalid_numbers(native: &Native, settings: &mut Settings, new: Value) -> Result<Value> {
    let setting = &mut settings.encoded_non_finite;
    if new.as_string().is_some_and(|name| name == "null") {
        *setting = NonFinite::Null;
    } else if !new.is_nil() {
        *setting = if switch(native, &mut false, &new)? { NonFinite::Spelt } else { NonFinite::Refused };
    }
    match *setting {
        NonFinite::Null => native.new_string(b"null"),
        other => Ok(Value::Boolean(other == NonFinite::Spelt)),
    }
}

fn encode_sparse_array(
    native: &Native,
    settings: &mut Settings,
    (converts, ratio, safe): (Value, Value, Value),
) -> Result<(bool, usize, usize)> {
    Ok((
        switch(native, &mut settings.encodes_sparse_as_object, &converts)?,
        count(native, &mut settings.sparse_ratio, &ratio, 2, ANY_COUNT)?,
        count(native, &mut settings.sparse_safe, &safe, 3, ANY_COUNT)?,
    ))
}
