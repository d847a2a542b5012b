//! `redis-server`'s command line: `[file.conf] [-] [--directive value ...]`.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use keelkv_resp::split_words;

use super::load_error::{LoadError, Place, UNBALANCED_QUOTES, printable_name};

/// The flags that are complete without a value. After any other, the next argument is a value even if it starts `--`.
const FLAGS_WITHOUT_VALUE: [&str; 3] = ["save", "sentinel", "proxy"];

#[derive(Default)]
pub struct Arguments {
    pub file: Option<PathBuf>,
    pub reads_standard_input: bool,
    pub is_sentinel: bool,
    pub is_proxy: bool,
    /// Each as the words of a line in a file.
    pub flags: Vec<Vec<Vec<u8>>>,
}

impl Arguments {
    pub fn parse(arguments: impl IntoIterator<Item = OsString>) -> Result<Self, LoadError> {
        let mut arguments = arguments.into_iter().map(OsString::into_vec).peekable();
        let file = arguments.next_if(|first| !first.starts_with(b"-"));
        let mut parsed = Self { file: file.map(|path| OsString::from_vec(path).into()), ..Self::default() };
        while let Some(argument) = arguments.next() {
            if argument == b"-" {
                parsed.reads_standard_input = true;
                continue;
            }
            let mut words = flag_words(&argument)?;
            if let [name] = &words[..]
                && !FLAGS_WITHOUT_VALUE.iter().any(|flag| name.eq_ignore_ascii_case(flag.as_bytes()))
            {
                words.extend(arguments.next());
            }
            while let Some(value) = arguments.next_if(|next| !next.starts_with(b"--") && next != b"-") {
                words.push(value);
            }
            let is_named = |role: &[u8]| words.first().is_some_and(|name| name.eq_ignore_ascii_case(role));
            let (is_sentinel, is_proxy) = (is_named(b"sentinel"), is_named(b"proxy"));
            parsed.is_sentinel |= is_sentinel;
            parsed.is_proxy |= is_proxy;
            match &words[..] {
                [_] if is_sentinel || is_proxy => {}
                // No `sentinel` line is so short.
                [_, file] if (is_sentinel || is_proxy) && parsed.file.is_none() => {
                    parsed.file = Some(OsString::from_vec(file.clone()).into());
                }
                _ => parsed.flags.push(words),
            }
        }
        Ok(parsed)
    }
}

/// Splits `--name`, `--name=value` or `--name value ...`.
fn flag_words(argument: &[u8]) -> Result<Vec<Vec<u8>>, LoadError> {
    let Some(flag) = argument.strip_prefix(b"--").filter(|flag| !flag.trim_ascii().is_empty()) else {
        let cause = format!("expected --directive, but found '{}'", printable_name(argument));
        return Err(Place::CommandLine.error(cause));
    };
    match flag.iter().position(|&byte| byte == b'=' || byte.is_ascii_whitespace()) {
        Some(end) if flag[end] == b'=' => Ok(vec![flag[..end].to_vec(), flag[end + 1..].to_vec()]),
        _ => split_words(flag).map_err(|_| Place::CommandLine.error(UNBALANCED_QUOTES)),
    }
}
