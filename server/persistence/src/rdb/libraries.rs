//! Libraries of functions. In a file, and in what `FUNCTION DUMP` gives, each is an opcode and its text.

use std::io::Write;

use super::file::opcode::FUNCTION_LIBRARY;
use super::input::Input;
use super::output::Output;
use super::payload::seal;
use super::{Cause, Payload};

pub(super) fn write_library(out: &mut Output<impl Write>, source: &[u8]) {
    out.byte(FUNCTION_LIBRARY);
    out.string(source);
}

pub fn dump_libraries(sources: impl Iterator<Item: AsRef<[u8]>>) -> Vec<u8> {
    let mut out = Output::new(Vec::new(), true);
    sources.for_each(|source| write_library(&mut out, source.as_ref()));
    seal(out.finish().expect("a vector takes every write").0)
}

impl Payload<'_> {
    /// The text of each. Those that are compressed may expand to `most_expansion_bytes` in all.
    pub fn libraries(&self, most_expansion_bytes: u64) -> Result<Vec<Vec<u8>>, Cause> {
        let (mut input, mut sources) = (Input::new(self.0, most_expansion_bytes), Vec::new());
        while !input.source.is_empty() {
            match input.byte()? {
                FUNCTION_LIBRARY => sources.push(input.text()?.into_owned()),
                other => return Err(Cause::UnknownType(other)),
            }
            if !sources.last().is_some_and(|source| source.starts_with(b"#!")) {
                return Err(Cause::Damaged("a library"));
            }
        }
        Ok(sources)
    }
}
