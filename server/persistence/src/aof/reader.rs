//! Reading an AOF's commands, in whole transactions, and telling a torn tail from damage.

use std::io::{self, Read};
use std::mem;

use keelkv_encodings::parse_integer;
use keelkv_resp::{Limits, Parsed, Progress, parse_request};

const READ_BYTES: u64 = 128 << 10;
/// The most that `proto-max-bulk-len` can allow.
const LIMITS: Limits = Limits { bulk_bytes: keelkv_encodings::MOST_STRING_BYTES, is_authenticated: true };
const MOST_ANNOTATION_BYTES: usize = 64 << 10;

pub struct CommandReader<R> {
    source: R,
    /// Of the buffer's start in the file.
    offset: u64,
    buffer: Vec<u8>,
    /// The buffer has whole records up to here, and whole transactions up to `whole_bytes`.
    parsed_bytes: usize,
    whole_bytes: usize,
    progress: Progress,
    is_in_transaction: bool,
}

/// Part of a file that has only whole commands and transactions.
pub struct Commands {
    offset: u64,
    bytes: Vec<u8>,
}

pub enum Record<'a> {
    /// With the number of its words, which have been appended.
    Command(usize),
    Annotation(&'a [u8]),
}

impl Record<'_> {
    pub fn unix_seconds(&self) -> Option<i64> {
        let Self::Annotation(text) = self else { return None };
        parse_integer(text.strip_prefix(b"TS:")?)
    }
}

enum Step<'a> {
    Whole(Record<'a>, usize),
    Unfinished(Progress),
}

fn parse<'a>(bytes: &'a [u8], progress: Progress, words: &mut Vec<&'a [u8]>) -> Result<Step<'a>, String> {
    let earlier_words = words.len();
    match bytes.first() {
        None => Ok(Step::Unfinished(progress)),
        Some(b'#') => match bytes.iter().take(MOST_ANNOTATION_BYTES).position(|&byte| byte == b'\n') {
            Some(end) => Ok(Step::Whole(Record::Annotation(bytes[1..end].trim_ascii_end()), end + 1)),
            None if bytes.len() < MOST_ANNOTATION_BYTES => Ok(Step::Unfinished(progress)),
            None => Err("an annotation has no end".to_owned()),
        },
        Some(b'*') => match parse_request(bytes, progress, LIMITS, words).map_err(|error| error.to_string())? {
            Parsed::Array { length } if words.len() > earlier_words => {
                Ok(Step::Whole(Record::Command(words.len() - earlier_words), length))
            }
            Parsed::Unfinished(progress) => Ok(Step::Unfinished(progress)),
            _ => Err("a command is empty".to_owned()),
        },
        Some(other) => Err(format!("expected '*', got '{}'", other.escape_ascii())),
    }
}

impl Commands {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Keeps the commands whose names pass. Those after one that has gone are then at too low an offset.
    pub fn retain(&mut self, is_wanted: impl Fn(&[u8]) -> bool) {
        let (mut kept, mut words, mut rest) = (Vec::with_capacity(self.bytes.len()), Vec::new(), &self.bytes[..]);
        while let Ok(Step::Whole(_, length)) = parse(rest, Progress::default(), &mut words) {
            if words.drain(..).next().is_none_or(&is_wanted) {
                kept.extend_from_slice(&rest[..length]);
            }
            rest = &rest[length..];
        }
        self.bytes = kept;
    }

    /// Keeps what is before a record, and returns the rest. That record must be in no transaction.
    pub fn split_off(&mut self, offset: u64) -> Self {
        Self { offset, bytes: self.bytes.split_off((offset - self.offset) as usize) }
    }

    /// Gives `visit` each record with its offset in the file, after appending a command's words to `words`.
    pub fn for_each<'a>(&'a self, words: &mut Vec<&'a [u8]>, mut visit: impl FnMut(Record, u64, &mut Vec<&'a [u8]>)) {
        let mut start = 0;
        while let Ok(Step::Whole(record, length)) = parse(&self.bytes[start..], Progress::default(), words) {
            visit(record, self.offset + start as u64, words);
            start += length;
        }
    }
}

impl<R: Read> CommandReader<R> {
    /// `source` starts at `offset` in its file.
    pub fn new(source: R, offset: u64) -> Self {
        let (buffer, progress) = (Vec::new(), Progress::default());
        Self { source, offset, buffer, parsed_bytes: 0, whole_bytes: 0, progress, is_in_transaction: false }
    }

    /// The end of the commands that have been given.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Once there are no more commands: if the file goes on with part of one, or of a transaction, what is whole of that.
    pub fn into_torn_tail(mut self) -> Option<Commands> {
        (!self.buffer.is_empty()).then(|| {
            self.buffer.truncate(self.parsed_bytes);
            Commands { offset: self.offset, bytes: self.buffer }
        })
    }

    pub fn next_commands(&mut self) -> io::Result<Option<Commands>> {
        loop {
            let parsed = self.parse_buffer();
            if self.whole_bytes > 0 {
                let rest = self.buffer.split_off(self.whole_bytes);
                let commands = Commands { offset: self.offset, bytes: mem::replace(&mut self.buffer, rest) };
                self.parsed_bytes -= self.whole_bytes;
                self.offset += mem::take(&mut self.whole_bytes) as u64;
                return Ok(Some(commands));
            }
            let damage = match parsed {
                Ok(()) if self.source.by_ref().take(READ_BYTES).read_to_end(&mut self.buffer)? > 0 => continue,
                Ok(()) => self.has_swallowed_commands().then(|| "a length runs past the end of the file".to_owned()),
                Err(cause) => (!self.is_torn_and_padded()?).then_some(cause),
            };
            let offset = self.offset + self.parsed_bytes as u64;
            let complaint = |cause| format!("at byte {offset}: Bad file format reading the append only file: {cause}");
            return damage.map_or(Ok(None), |cause| Err(io::Error::other(complaint(cause))));
        }
    }

    fn parse_buffer(&mut self) -> Result<(), String> {
        let mut words = Vec::new();
        loop {
            words.clear();
            match parse(&self.buffer[self.parsed_bytes..], mem::take(&mut self.progress), &mut words)? {
                Step::Unfinished(progress) => {
                    self.progress = progress;
                    return Ok(());
                }
                Step::Whole(_, length) => {
                    let is = |name: &[u8]| matches!(words[..], [only] if only.eq_ignore_ascii_case(name));
                    self.is_in_transaction = match (self.is_in_transaction, is(b"MULTI"), is(b"EXEC")) {
                        (true, true, _) => return Err("a transaction begins inside another".to_owned()),
                        (false, _, true) => return Err("a transaction ends that has not begun".to_owned()),
                        (was, begins, ends) => begins || (was && !ends),
                    };
                    self.parsed_bytes += length;
                }
            }
            if !self.is_in_transaction {
                self.whole_bytes = self.parsed_bytes;
            }
        }
    }

    /// After a power cut, a file can have its new length and zeros in place of its last bytes.
    fn is_torn_and_padded(&mut self) -> io::Result<bool> {
        let record = &self.buffer[self.parsed_bytes..];
        let unpadded = &record[..record.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)];
        let mut is_padded = matches!(parse(unpadded, Progress::default(), &mut Vec::new()), Ok(Step::Unfinished(_)));
        let mut more = Vec::new();
        while is_padded && self.source.by_ref().take(READ_BYTES).read_to_end(&mut more)? > 0 {
            is_padded = more.drain(..).all(|byte| byte == 0);
        }
        Ok(is_padded)
    }

    /// A damaged length can make the rest of the file look like one unfinished command. But then that ends with a
    /// whole command, which a torn one does only if its value holds RESP and is cut at just that place.
    fn has_swallowed_commands(&self) -> bool {
        const MOST_TRIES: usize = 64;
        let record = &self.buffer[self.parsed_bytes..];
        let starts = (2..record.len()).rev().filter(|&start| record[start - 2..=start] == *b"\r\n*");
        starts.take(MOST_TRIES).any(|start| {
            let step = parse(&record[start..], Progress::default(), &mut Vec::new());
            matches!(step, Ok(Step::Whole(_, length)) if start + length == record.len())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encode(commands: &[&str]) -> Vec<u8> {
        let encode = |command: &&str| match command.starts_with('#') {
            true => format!("{command}\r\n"),
            false => {
                let words: Vec<_> = command.split(' ').map(|word| format!("${}\r\n{word}\r\n", word.len())).collect();
                format!("*{}\r\n{}", words.len(), words.concat())
            }
        };
        commands.iter().map(encode).collect::<String>().into_bytes()
    }

    /// How many records there are, and where the file is torn.
    fn read(file: &[u8]) -> Result<(usize, Option<usize>), String> {
        let (mut reader, mut records) = (CommandReader::new(file, 0), 0);
        while let Some(commands) = reader.next_commands().map_err(|error| error.to_string())? {
            commands.for_each(&mut Vec::new(), |_, _, _| records += 1);
        }
        Ok((records, reader.into_torn_tail().map(|tail| tail.offset as usize)))
    }

    #[test]
    fn a_file_cut_anywhere_gives_its_whole_commands_and_transactions() {
        let records = ["SET a 1", "#TS:5", "MULTI", "INCR a", "DEL b", "exec", "RPUSH list 0123456789"];
        let file = encode(&records);
        for length in 0..=file.len() {
            let whole = [7, 6, 2, 1, 0].into_iter().find(|&count| encode(&records[..count]).len() <= length).unwrap();
            let whole_bytes = encode(&records[..whole]).len();
            assert_eq!(read(&file[..length]), Ok((whole, (whole_bytes < length).then_some(whole_bytes))));
            for zeros in [1, 300_000] {
                assert_eq!(read(&[&file[..length], &vec![0; zeros]].concat()), Ok((whole, Some(whole_bytes))));
            }
        }
    }

    #[test]
    fn commands_and_transactions_may_be_longer_than_a_read() {
        let long = format!("SET k {}", "v".repeat(300_000));
        let file = encode(&[&["MULTI", &long][..], &["INCR n"; 20_000], &["EXEC", &long]].concat());
        assert_eq!(read(&file), Ok((20_004, None)));
    }

    #[test]
    fn damage_is_not_taken_for_a_torn_tail() {
        let good = encode(&["SET a 1"]);
        for (damage, cause) in [
            (&b"!!!"[..], "expected '*', got '!'"),
            (b"\0\0\0", "expected '*', got '\\x00'"),
            (b"*0\r\n", "a command is empty"),
            (b"*2\r\n$3\r\nDEL\r\n$1\r\nab\r\n", "Protocol error: invalid CRLF in request"),
            (b"*2\r\n$3\r\nDEL\r\n$9000\r\na\r\n", "a length runs past the end of the file"),
            (&encode(&["EXEC"]), "a transaction ends that has not begun"),
        ] {
            let complaint = format!("at byte 27: Bad file format reading the append only file: {cause}");
            assert_eq!(read(&[&good, damage, &good].concat()), Err(complaint));
        }
    }
}
