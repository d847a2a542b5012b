//! The log of slow commands.

use std::collections::VecDeque;

use crate::Session;
use crate::engine::Server;
use crate::prelude::*;

const MOST_WORDS: usize = 32;
const MOST_WORD_BYTES: usize = 128;

pub fn commands() -> Vec<Command> {
    let admin = |name, arity, handler| command(name, arity, handler).flags(ADMIN | LOADING | STALE);
    let subcommands = vec![
        admin("slowlog|get", -2, get).help("[<count>]", "Give the newest entries: 10 by default, or all for -1."),
        admin("slowlog|len", 2, |call| call.reply.send(call.server.slowlog.entries.len()))
            .help("", "Count the entries."),
        admin("slowlog|reset", 2, reset).help("", "Remove every entry."),
    ];
    vec![Command::container("slowlog", "slowlog|help", subcommands)]
}

#[derive(Default)]
pub(crate) struct Slowlog {
    /// Newest first.
    entries: VecDeque<SlowCommand>,
    next_id: u64,
}

struct SlowCommand {
    id: u64,
    ended_at_seconds: u64,
    duration_us: u64,
    words: Vec<Vec<u8>>,
    client_address: String,
    client_name: String,
}

impl Server {
    #[cold]
    pub fn log_slow_command(&mut self, session: &Session, words: &[&[u8]], secret_words: u64, duration_us: u64) {
        let shorten = |(position, word): (usize, &&[u8])| match word.split_at_checked(MOST_WORD_BYTES) {
            _ if position + 1 == MOST_WORDS && words.len() > MOST_WORDS => {
                format!("... ({} more arguments)", words.len() - position).into_bytes()
            }
            _ if secret_words >> position & 1 == 1 => b"(redacted)".to_vec(),
            Some((start, rest @ [_, ..])) => [start, format!("... ({} more bytes)", rest.len()).as_bytes()].concat(),
            _ => word.to_vec(),
        };
        self.slowlog.entries.push_front(SlowCommand {
            id: self.slowlog.next_id,
            ended_at_seconds: self.clock_us / 1_000_000,
            duration_us,
            words: words.iter().take(MOST_WORDS).enumerate().map(shorten).collect(),
            client_address: session.peer.address.clone(),
            client_name: session.name.clone(),
        });
        self.slowlog.next_id += 1;
        self.slowlog.entries.truncate(self.settings.slowlog_entries);
    }
}

/// `SLOWLOG GET [count]`
fn get(call: &mut Call) -> Outcome {
    let count = match call.args.len() {
        0 => 10,
        1 if call.args.accept("-1") => usize::MAX,
        1 => call.args.at_least(0, "count should be greater than or equal to -1")?,
        _ => return Err(call.subcommand_misused()),
    };
    let entries = call.server.slowlog.entries.iter().take(count);
    call.reply.begin_array(entries.len());
    for entry in entries {
        call.reply.begin_array(6);
        [entry.id, entry.ended_at_seconds, entry.duration_us].into_iter().for_each(|number| call.reply.put(number));
        call.reply.put_array(entry.words.iter().map(Vec::as_slice));
        call.reply.put((entry.client_address.as_str(), entry.client_name.as_str()));
    }
    Ok(())
}

/// `SLOWLOG RESET`
fn reset(call: &mut Call) -> Outcome {
    call.server.slowlog.entries.clear();
    call.reply.send(Okay)
}
