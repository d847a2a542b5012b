//! The logs of slow commands, large requests and large replies: `COMMANDLOG`, and `SLOWLOG` for the first.

use std::collections::VecDeque;
use std::time::{Duration, SystemTime};

use crate::Caller;
use crate::admin::{Detail, Work};
use crate::call::secret_bit;
use crate::engine::Server;
use crate::prelude::*;

const MOST_WORDS: usize = 32;
const MOST_WORD_BYTES: usize = 128;
/// The most that RESP adds to a word, or to a request.
const MOST_FRAMING_BYTES: usize = 16;

/// Arrays of logs, of their limits and of a command's measures are in this order.
const TYPES: [&str; 3] = ["slow", "large-request", "large-reply"];
pub(crate) const SLOW: usize = 0;

pub fn commands() -> Vec<Command> {
    let admin = |name, arity, handler| command(name, arity, handler).flags(ADMIN | LOADING | STALE);
    let slowlog = vec![
        admin("slowlog|get", -2, get_slow).help("[<count>]", "Give the newest entries: 10 by default, or all for -1."),
        admin("slowlog|len", 2, |call| count(call, SLOW)).help("", "Count the entries."),
        admin("slowlog|reset", 2, |call| reset(call, SLOW)).help("", "Remove every entry."),
    ];
    let commandlog = vec![
        admin("commandlog|get", 4, get)
            .help("<count> <type>", "Give the newest entries, or all for -1, of SLOW, LARGE-REQUEST or LARGE-REPLY."),
        admin("commandlog|len", 3, |call| log_type(call).and_then(|log| count(call, log)))
            .help("<type>", "Count a log's entries."),
        admin("commandlog|reset", 3, |call| log_type(call).and_then(|log| reset(call, log)))
            .help("<type>", "Remove a log's entries."),
    ];
    vec![
        Command::container("slowlog", "slowlog|help", slowlog),
        Command::container("commandlog", "commandlog|help", commandlog),
    ]
}

#[derive(Clone, Copy)]
pub struct LogLimits {
    /// In microseconds or bytes. `u64::MAX` while the log is off.
    threshold: u64,
    entries: usize,
}

impl LogLimits {
    /// A negative threshold turns the log off.
    pub fn new(threshold: i64, entries: u64) -> Self {
        let threshold = threshold.try_into().ok().filter(|_| entries > 0).unwrap_or(u64::MAX);
        Self { threshold, entries: entries as usize }
    }
}

#[derive(Default)]
pub(crate) struct CommandLog {
    /// Newest first.
    pub entries: VecDeque<LoggedCommand>,
    next_id: u64,
}

pub struct LoggedCommand {
    pub id: u64,
    pub ended_at_seconds: u64,
    /// Microseconds or bytes.
    pub measure: u64,
    pub words: Vec<Vec<u8>>,
    pub client_address: String,
    pub client_name: String,
}

impl Server {
    /// Whether [`log_command`](Self::log_command) might keep it.
    #[inline]
    pub fn may_log_command(&self, words: &[&[u8]], duration_us: u64, reply_bytes: usize) -> bool {
        let most_bytes = words.iter().fold(MOST_FRAMING_BYTES, |sum, word| sum + word.len() + MOST_FRAMING_BYTES);
        let [slow, request, reply] = &self.settings.command_logs;
        duration_us >= slow.threshold || most_bytes as u64 >= request.threshold || reply_bytes as u64 >= reply.threshold
    }

    #[cold]
    pub fn log_command(
        &mut self,
        caller: &Caller,
        command: &Command,
        words: &[&[u8]],
        secret_words: u64,
        duration_us: u64,
        reply_bytes: usize,
    ) {
        let session = &*caller.session;
        let measures = [duration_us, request_bytes(words) as u64, reply_bytes as u64];
        for ((log, limits), measure) in self.command_logs.iter_mut().zip(self.settings.command_logs).zip(measures) {
            if measure >= limits.threshold {
                log.entries.push_front(LoggedCommand {
                    id: log.next_id,
                    ended_at_seconds: self.clock_us / 1_000_000,
                    measure,
                    words: shorten(words, secret_words),
                    client_address: session.peer.address.clone(),
                    client_name: session.name.clone(),
                });
                log.next_id += 1;
                log.entries.truncate(limits.entries);
            }
        }
        if duration_us >= self.settings.command_logs[SLOW].threshold {
            self.report_slow_command(caller, command, duration_us);
        }
    }

    fn report_slow_command(&self, caller: &Caller, command: &Command, duration_us: u64) {
        let mut digits = itoa::Buffer::new();
        caller.host.report(&Work {
            name: command.name,
            is_request: true,
            began_at: SystemTime::UNIX_EPOCH + Duration::from_micros(self.clock_us.saturating_sub(duration_us)),
            duration: Duration::from_micros(duration_us),
            details: &[
                ("db.system.name", Detail::Text("redis")),
                ("db.operation.name", Detail::Text(command.name)),
                ("db.namespace", Detail::Text(digits.format(caller.session.database))),
                ("client.address", Detail::Text(&caller.session.peer.address)),
            ],
            failure: None,
        });
    }
}

/// As an array of bulk strings.
fn request_bytes(words: &[&[u8]]) -> usize {
    let header_bytes = |number: usize| itoa::Buffer::new().format(number).len() + "$\r\n".len();
    words.iter().fold(header_bytes(words.len()), |sum, word| sum + header_bytes(word.len()) + word.len() + "\r\n".len())
}

fn shorten(words: &[&[u8]], secret_words: u64) -> Vec<Vec<u8>> {
    let shorten = |(position, word): (usize, &&[u8])| match word.split_at_checked(MOST_WORD_BYTES) {
        _ if position + 1 == MOST_WORDS && words.len() > MOST_WORDS => {
            format!("... ({} more arguments)", words.len() - position).into_bytes()
        }
        _ if secret_words & secret_bit(position) != 0 => b"(redacted)".to_vec(),
        Some((start, rest @ [_, ..])) => [start, format!("... ({} more bytes)", rest.len()).as_bytes()].concat(),
        _ => word.to_vec(),
    };
    words.iter().take(MOST_WORDS).enumerate().map(shorten).collect()
}

fn log_type(call: &mut Call) -> Outcome<usize> {
    let log = TYPES.iter().position(|name| call.args.accept(name));
    log.ok_or_else(|| error!("type should be one of the following: {}", TYPES.join(", ")))
}

fn most_entries(call: &mut Call) -> Outcome<usize> {
    match call.args.accept("-1") {
        true => Ok(usize::MAX),
        false => call.args.at_least(0, "count should be greater than or equal to -1"),
    }
}

/// `SLOWLOG GET [count]`
fn get_slow(call: &mut Call) -> Outcome {
    let most = match call.args.len() {
        0 => 10,
        1 => most_entries(call)?,
        _ => return Err(call.subcommand_misused()),
    };
    send_entries(call, SLOW, most)
}

/// `COMMANDLOG GET count type`
fn get(call: &mut Call) -> Outcome {
    let (most, log) = (most_entries(call)?, log_type(call)?);
    send_entries(call, log, most)
}

fn send_entries(call: &mut Call, log: usize, most: usize) -> Outcome {
    let entries = call.server.command_logs[log].entries.iter().take(most);
    call.reply.begin_array(entries.len());
    for entry in entries {
        call.reply.begin_array(6);
        [entry.id, entry.ended_at_seconds, entry.measure].into_iter().for_each(|number| call.reply.put(number));
        call.reply.put_array(entry.words.iter().map(Vec::as_slice));
        call.reply.put((entry.client_address.as_str(), entry.client_name.as_str()));
    }
    Ok(())
}

/// `SLOWLOG LEN`, `COMMANDLOG LEN type`
fn count(call: &mut Call, log: usize) -> Outcome {
    call.reply.send(call.server.command_logs[log].entries.len())
}

/// `SLOWLOG RESET`, `COMMANDLOG RESET type`
fn reset(call: &mut Call, log: usize) -> Outcome {
    call.server.command_logs[log].entries.clear();
    call.reply.send(Okay)
}
