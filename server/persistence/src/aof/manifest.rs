//! The list of an AOF's files: one line each, such as `file appendonly.aof.1.base.rdb seq 1 type b`.

use std::fmt;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use keelkv_resp::{quote, split_words};

use crate::{Disk, about};

/// Over ten thousand increments, each from a rewrite that failed.
const MOST_BYTES: u64 = 1 << 20;
const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Manifest {
    pub base: Option<Part>,
    /// Replaced by a rewrite, and still to be removed.
    pub history: Vec<Part>,
    pub increments: Vec<Part>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Part {
    pub name: String,
    pub sequence: u64,
}

/// Whether a file that starts like this is meant as a manifest.
pub fn is_manifest(start: &[u8]) -> bool {
    lines(start).next().is_some_and(|(_, line)| {
        let first_word = line.split(u8::is_ascii_whitespace).next().unwrap_or_default();
        [&b"file"[..], b"seq", b"type"].iter().any(|key| first_word.eq_ignore_ascii_case(key))
    })
}

/// The files to load, in order.
pub fn parts_named_in(disk: &dyn Disk, manifest: &Path) -> io::Result<Vec<PathBuf>> {
    Ok(Manifest::read(disk, manifest)?.parts().map(|part| manifest.with_file_name(&part.name)).collect())
}

/// Those that say something, with their numbers.
fn lines(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let lines = text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text).split(|&byte| byte == b'\n');
    (1..).zip(lines.map(<[u8]>::trim_ascii)).filter(|(_, line)| !matches!(line, [] | [b'#', ..]))
}

impl Manifest {
    pub fn read(disk: &dyn Disk, path: &Path) -> io::Result<Self> {
        let mut text = Vec::new();
        disk.open(path)?.take(MOST_BYTES + 1).read_to_end(&mut text).map_err(about(path))?;
        Self::parse(&text).map_err(|cause| about(path)(io::Error::other(cause)))
    }

    fn parse(text: &[u8]) -> Result<Self, String> {
        if text.len() as u64 > MOST_BYTES {
            return Err(format!("the AOF manifest is longer than {MOST_BYTES} bytes"));
        }
        let mut manifest = Self::default();
        for (number, line) in lines(text) {
            manifest.add_line(line).map_err(|cause| format!("line {number}: {cause}"))?;
        }
        if manifest.is_empty() { Err("Found an empty AOF manifest".to_owned()) } else { Ok(manifest) }
    }

    fn add_line(&mut self, line: &[u8]) -> Result<(), &'static str> {
        const INVALID: &str = "Invalid AOF manifest file format";
        let words = split_words(line).map_err(|_| INVALID)?;
        let (pairs, []) = words.as_chunks::<2>() else { return Err(INVALID) };
        // Later releases add keys of their own.
        let value = |key: &str| {
            let pair = pairs.iter().find(|pair| pair[0].eq_ignore_ascii_case(key.as_bytes()));
            pair.and_then(|pair| str::from_utf8(&pair[1]).ok()).ok_or(INVALID)
        };
        let sequence = value("seq")?.parse::<i64>().ok().and_then(|number| number.try_into().ok()).ok_or(INVALID)?;
        let part = Part { name: value("file")?.to_owned(), sequence };
        if part.name.contains(['/', '\\']) || part.name.trim_matches('.').is_empty() {
            return Err("File can't be a path, just a filename");
        }
        if self.parts().chain(&self.history).any(|other| other.name == part.name) {
            return Err("Found a file that is named twice");
        }
        match &*value("type")?.to_ascii_lowercase() {
            "b" if self.base.is_some() => return Err("Found duplicate base file information"),
            "b" => self.base = Some(part),
            "h" => self.history.push(part),
            "i" if sequence < self.next_increment_sequence() => return Err("Found a non-monotonic sequence number"),
            "i" => self.increments.push(part),
            _ => return Err("Unknown AOF file type"),
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.parts().next().is_none()
    }

    /// The files to load, in order.
    pub fn parts(&self) -> impl Iterator<Item = &Part> {
        self.base.iter().chain(&self.increments)
    }

    pub fn next_increment_sequence(&self) -> u64 {
        self.increments.last().map_or(1, |part| part.sequence + 1)
    }
}

impl fmt::Display for Manifest {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        for (parts, kind) in [(self.base.as_slice(), 'b'), (&self.history, 'h'), (&self.increments, 'i')] {
            for Part { name, sequence } in parts {
                let is_plain = name.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"'\\".contains(&byte));
                let name = if is_plain { name } else { &quote(name.as_bytes()) };
                writeln!(out, "file {name} seq {sequence} type {kind}")?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn respelled(text: &str) -> String {
        Manifest::parse(text.as_bytes()).map_or_else(|cause| cause, |manifest| manifest.to_string())
    }

    #[test]
    fn reads_what_it_writes_and_what_an_editor_makes_of_that() {
        let clean = "file \"a b\\n\" seq 2 type b\nfile old seq 1 type h\nfile c seq 7 type i\n";
        assert_eq!(respelled(clean), clean);
        let edited = "\u{feff}# by hand\r\nFILE\t\"a b\\n\" seq 2 type B\r\n\r\ntype h file old seq 1\r\n \
            file c seq 7 type i startoffset 0";
        assert_eq!(respelled(edited), clean);
        assert!(is_manifest(edited.as_bytes()) && !is_manifest(b"#TS:1\r\n*1\r\n$4\r\nfile\r\n"));
    }

    #[test]
    fn says_what_is_wrong_and_where() {
        for (text, cause) in [
            ("\n", "Found an empty AOF manifest"),
            ("file a seq 1", "line 1: Invalid AOF manifest file format"),
            ("file a seq -1 type i", "line 1: Invalid AOF manifest file format"),
            ("file a seq 1 type i extra", "line 1: Invalid AOF manifest file format"),
            ("file a seq 1 type x", "line 1: Unknown AOF file type"),
            ("file ../a seq 1 type i", "line 1: File can't be a path, just a filename"),
            ("file a seq 1 type b\nfile b seq 2 type b", "line 2: Found duplicate base file information"),
            ("file a seq 2 type i\nfile b seq 2 type i", "line 2: Found a non-monotonic sequence number"),
            ("file a seq 1 type i\nfile a seq 1 type h", "line 2: Found a file that is named twice"),
        ] {
            assert_eq!(respelled(text), cause);
        }
    }
}
