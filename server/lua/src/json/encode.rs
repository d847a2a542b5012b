//! `cjson.encode`

use mlua::{Error, Result, Table, Value};

use super::{NonFinite, Settings};
use crate::native::{MOST_DEPTH, Native, as_number, measure, out_of_memory, type_name};
use crate::number_text::general;

pub fn encode(native: &Native, settings: &Settings, value: &Value) -> Result<Value> {
    let mut encoder = Encoder { settings, most_bytes: native.limit_bytes, text: Vec::new() };
    encoder.value(value, 0)?;
    native.new_string(&encoder.text)
}

struct Encoder<'a> {
    settings: &'a Settings,
    most_bytes: usize,
    text: Vec<u8>,
}

impl Encoder<'_> {
    fn put(&mut self, bytes: &[u8]) -> Result<()> {
        if self.text.len() + bytes.len() > self.most_bytes {
            return Err(out_of_memory());
        }
        self.text.extend_from_slice(bytes);
        Ok(())
    }

    fn value(&mut self, value: &Value, depth: usize) -> Result<()> {
        match (value, as_number(value)) {
            (_, Some(number)) => self.number(number),
            (Value::String(text), _) => self.string(&text.as_bytes()),
            (Value::Boolean(is_true), _) => self.put(if *is_true { b"true" } else { b"false" }),
            (Value::Table(table), _) => self.table(table, depth + 1),
            _ if value.is_nil() || value.is_null() => self.put(b"null"),
            _ => Err(refusal(type_name(value), "type not supported")),
        }
    }

    fn number(&mut self, number: f64) -> Result<()> {
        let precision = self.settings.precision;
        match self.settings.encoded_non_finite {
            NonFinite::Refused if !number.is_finite() => Err(refusal("number", "must not be NaN or Inf")),
            NonFinite::Null if !number.is_finite() => self.put(b"null"),
            // Most numbers are whole, and this is many times quicker.
            _ if number != 0.0 && number.fract() == 0.0 && number.abs() < 10f64.powi(precision as i32) => {
                self.put(itoa::Buffer::new().format(number as i64).as_bytes())
            }
            _ => self.put(general(number, precision).as_bytes()),
        }
    }

    fn string(&mut self, mut rest: &[u8]) -> Result<()> {
        self.put(b"\"")?;
        while let Some(plain) = rest.iter().position(|byte| byte.is_ascii_control() || b"\"\\/".contains(byte)) {
            self.put(&rest[..plain])?;
            match rest[plain] {
                byte @ (b'"' | b'\\' | b'/') => self.put(&[b'\\', byte]),
                0x08 => self.put(b"\\b"),
                0x0C => self.put(b"\\f"),
                b'\n' => self.put(b"\\n"),
                b'\r' => self.put(b"\\r"),
                b'\t' => self.put(b"\\t"),
                byte => self.put(format!("\\u{byte:04x}").as_bytes()),
            }?;
            rest = &rest[plain + 1..];
        }
        self.put(rest).and_then(|()| self.put(b"\""))
    }

    fn table(&mut self, table: &Table, depth: usize) -> Result<()> {
        let Settings { encode_depth, sparse_ratio, sparse_safe, encodes_sparse_as_object, .. } = *self.settings;
        if depth > encode_depth.min(MOST_DEPTH) {
            return Err(Error::runtime(format!("Cannot serialise, excessive nesting ({depth})")));
        }
        match measure(table)? {
            (_, None | Some(0)) => self.object(table, depth),
            (count, Some(length)) if sparse_ratio == 0 || length <= sparse_safe.max(count * sparse_ratio) => {
                self.array(table, length, depth)
            }
            _ if encodes_sparse_as_object => self.object(table, depth),
            _ => Err(refusal("table", "excessively sparse array")),
        }
    }

    fn array(&mut self, table: &Table, length: usize, depth: usize) -> Result<()> {
        for position in 1..=length {
            self.put(if position == 1 { b"[" } else { b"," })?;
            self.value(&table.raw_get(position)?, depth)?;
        }
        self.put(b"]")
    }

    fn object(&mut self, table: &Table, depth: usize) -> Result<()> {
        self.put(b"{")?;
        let mut separator: &[u8] = b"";
        table.for_each(|key: Value, value: Value| {
            self.put(std::mem::replace(&mut separator, b","))?;
            match (&key, as_number(&key)) {
                (Value::String(text), _) => self.string(&text.as_bytes()),
                (_, Some(number)) => self.put(b"\"").and_then(|()| self.number(number)).and_then(|()| self.put(b"\"")),
                _ => Err(refusal(type_name(&key), "table key must be a number or string")),
            }?;
            self.put(b":").and_then(|()| self.value(&value, depth))
        })?;
        self.put(b"}")
    }
}

fn refusal(type_name: &str, cause: &str) -> Error {
    Error::runtime(format!("Cannot serialise {type_name}: {cause}"))
}
