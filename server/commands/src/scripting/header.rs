//! The `#!lua` line that a script may start with, and that a library must.

use keelkv_lua::{ScriptFlags, is_valid_name};
use keelkv_resp::split_words;

use crate::error::excerpt;
use crate::prelude::*;

struct Header<'a> {
    engine: Vec<u8>,
    options: Vec<Vec<u8>>,
    /// From the header's line break, so that lines keep their numbers.
    code: &'a [u8],
}

impl<'a> Header<'a> {
    fn parse(source: &'a [u8]) -> Option<Self> {
        let (line, code) = source.split_at(source.iter().position(|&byte| byte == b'\n')?);
        let mut options = split_words(line).ok()?;
        let engine = options.drain(..1).next()?.split_off("#!".len());
        Some(Self { engine, options, code })
    }

    fn is_lua(&self) -> bool {
        self.engine.eq_ignore_ascii_case(b"lua")
    }
}

/// A script's flags, if it has a header, and its code.
pub fn of_script(source: &[u8]) -> Outcome<(Option<ScriptFlags>, &[u8])> {
    if !source.starts_with(b"#!") {
        return Ok((None, source));
    }
    let header = Header::parse(source).ok_or_else(|| error!("Invalid script shebang"))?;
    if !header.is_lua() {
        return Err(error!("Could not find scripting engine '{}'", excerpt(&header.engine)));
    }
    let mut flags = ScriptFlags::empty();
    for option in &header.options {
        let names = option.strip_prefix(b"flags=");
        let names = names.ok_or_else(|| error!("Unknown lua shebang option: {}", excerpt(option)))?;
        for name in names.split(|&byte| byte == b',').filter(|_| !names.is_empty()) {
            let unexpected = || error!("Unexpected flag in script shebang: {}", excerpt(name));
            flags |= ScriptFlags::named(name).ok_or_else(unexpected)?;
        }
    }
    Ok((Some(flags), header.code))
}

/// A library's name, and its code.
pub fn of_library(source: &[u8]) -> Outcome<(String, &[u8])> {
    if !source.starts_with(b"#!") {
        return Err(error!("Missing library metadata"));
    }
    let header = Header::parse(source).ok_or_else(|| error!("Invalid library metadata"))?;
    let mut name = None;
    for option in &header.options {
        let split = option.split_at_checked("name=".len()).filter(|(key, _)| key.eq_ignore_ascii_case(b"name="));
        let (_, value) = split.ok_or_else(|| error!("Invalid metadata value given: {}", excerpt(option)))?;
        if name.replace(value).is_some() {
            return Err(error!("Invalid metadata value, name argument was given multiple times"));
        }
    }
    let name = name.ok_or_else(|| error!("Library name was not given"))?;
    if !is_valid_name(name) {
        return Err(error!(
            "Library names can only contain letters, numbers, or underscores(_) and must be at least one character long"
        ));
    }
    if !header.is_lua() {
        return Err(error!("Engine '{}' not found", excerpt(&header.engine)));
    }
    Ok((String::from_utf8_lossy(name).into_owned(), header.code))
}
