//! `MIGRATE`. It holds the loop until the other server has answered, so no client sees or changes a key in transit.

use std::io::{BufRead, BufReader, Read};
use std::ops::Range;
use std::time::Duration;

use keelkv_resp::ReplyWriter;

use crate::prelude::*;
use crate::{Wire, dump};

/// Requests are sent, and their replies read, once they come to this much.
const BATCH_BYTES: usize = 64 * 1024;
const MOST_REPLY_BYTES: u64 = 1024;
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);
const KEY_POSITION: usize = 3;
const FIRST_OPTION_POSITION: usize = 6;

pub fn commands() -> Vec<Command> {
    let keys = Keys::FoundRange(|words| Some(Options::of(words).ok()?.keys));
    vec![write("migrate", -6, migrate).categories(DANGEROUS).keys(keys, RW | ACCESS | DELETE)]
}

#[derive(Default)]
struct Options<'a> {
    keeps_keys: bool,
    may_replace: bool,
    /// The arguments for `AUTH`, if any.
    credentials: &'a [Bytes<'a>],
    /// Positions in the request.
    keys: Range<usize>,
}

impl<'a> Options<'a> {
    fn of(words: &'a [Bytes<'a>]) -> Outcome<Self> {
        let mut args = Arguments(words.get(FIRST_OPTION_POSITION..).ok_or(CommandError::SYNTAX)?);
        let mut options = Self { keys: KEY_POSITION..KEY_POSITION + 1, ..Self::default() };
        while let Some(option) = args.keyword() {
            match &*option {
                b"COPY" => options.keeps_keys = true,
                b"REPLACE" => options.may_replace = true,
                b"AUTH" => options.credentials = args.several(1).ok_or(CommandError::SYNTAX)?,
                b"AUTH2" => options.credentials = args.several(2).ok_or(CommandError::SYNTAX)?,
                b"KEYS" if words[KEY_POSITION].is_empty() => {
                    options.keys = words.len() - args.rest().len()..words.len()
                }
                b"KEYS" => {
                    return Err(error!(
                        "When using MIGRATE KEYS option, the key argument must be set to the empty string"
                    ));
                }
                _ => return Err(CommandError::SYNTAX),
            }
        }
        Ok(options)
    }
}

/// `MIGRATE host port key|"" index timeout [COPY] [REPLACE] [AUTH password|AUTH2 user password] [KEYS key ...]`
fn migrate(call: &mut Call) -> Outcome {
    hide_credentials(call);
    // Its only effects are its removals. A replay must never connect.
    call.is_logged = true;
    let options = Options::of(call.words)?;
    let (host, port, _key) = (call.args.bytes()?, call.args.within(0..=u16::MAX.into())?, call.args.bytes()?);
    let (database, timeout_ms): (i64, i64) = call.args.take()?;
    let timeout = if timeout_ms > 0 { Duration::from_millis(timeout_ms as u64) } else { DEFAULT_TIMEOUT };
    let keys = &call.words[options.keys.clone()];
    if keys.iter().all(|key| call.db.entry(key).is_none()) {
        return call.reply.send(Status("NOKEY"));
    }
    let link = call.host.connect(&String::from_utf8_lossy(host), port as u16, timeout);
    let link = link.map_err(|_| CommandError::coded("IOERR error or timeout connecting to the client"))?;
    let mut target = Target { link: BufReader::new(link), requests: ReplyWriter::default() };
    // Each must succeed before any key is sent, or it could land in the wrong database.
    if !options.credentials.is_empty() {
        target.ask(&[&[&b"AUTH"[..]], options.credentials].concat())?;
    }
    target.ask(&[b"SELECT", database.to_string().as_bytes()])?;
    transfer(call, &mut target, keys, &options)?;
    call.reply.send(Okay)
}

/// Before anything can fail, and wherever a mistake has put the option.
fn hide_credentials(call: &mut Call) {
    for (position, word) in call.args.0.iter().enumerate() {
        if word.eq_ignore_ascii_case(b"AUTH") {
            call.hide_arguments(position + 1..position + 2);
        } else if word.eq_ignore_ascii_case(b"AUTH2") {
            call.hide_arguments(position + 1..position + 3);
        }
    }
}

/// A key goes only once the target has said that it has it. One that is refused stays, and does not stop the others.
fn transfer(call: &mut Call, target: &mut Target, mut keys: &[Bytes], options: &Options) -> Outcome {
    let mut outcome = Ok(());
    while !keys.is_empty() {
        let mut batch = Vec::new();
        while target.requests.bytes().len() < BATCH_BYTES
            && let Some(&key) = keys.split_off_first()
        {
            let Some(payload) = dump::payload(call, key) else { continue };
            let deadline_ms = call.db.entry(key).and_then(Item::deadline_ms);
            let ttl_ms = deadline_ms.map_or(0, |at_ms| at_ms.saturating_sub(call.db.now_ms()).max(1)).to_string();
            let name: Bytes = if call.is_clustered() { b"RESTORE-ASKING" } else { b"RESTORE" };
            let words = [name, key, ttl_ms.as_bytes(), &payload, b"REPLACE"];
            target.requests.put_array(words.into_iter().take(4 + usize::from(options.may_replace)));
            batch.push(key);
        }
        target.send()?;
        for key in batch {
            match target.read_answer()? {
                Ok(()) if options.keeps_keys => {}
                Ok(()) => call.discard_instead(key),
                Err(refusal) => outcome = outcome.and(Err(refusal)),
            }
        }
    }
    outcome
}

struct Target {
    link: BufReader<Box<dyn Wire>>,
    /// Those that have not been sent.
    requests: ReplyWriter,
}

impl Target {
    fn ask(&mut self, words: &[Bytes]) -> Outcome {
        self.requests.put_array(words.iter().copied());
        self.send()?;
        self.read_answer()?
    }

    fn send(&mut self) -> Outcome {
        let written = self.link.get_mut().write_all(self.requests.bytes());
        self.requests.clear();
        written.map_err(|_| CommandError::coded("IOERR error or timeout writing to target instance"))
    }

    /// The outer error is the connection's, and the inner one is the target's refusal of one request.
    fn read_answer(&mut self) -> Outcome<Outcome> {
        let mut line = Vec::new();
        let read = self.link.by_ref().take(MOST_REPLY_BYTES).read_until(b'\n', &mut line);
        match (read, &line[..]) {
            (Ok(_), b"+OK\r\n") => Ok(Ok(())),
            (Ok(_), [b'-', text @ .., b'\r', b'\n']) => {
                Ok(Err(error!("Target instance replied with error: {}", String::from_utf8_lossy(text))))
            }
            _ => Err(CommandError::coded("IOERR error or timeout reading to target instance")),
        }
    }
}
