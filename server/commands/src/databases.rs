//! Whole databases.

use keelkv_encodings::parse_integer;
use keelkv_keyspace::Freeing;

use crate::prelude::*;

pub fn commands() -> Vec<Command> {
    vec![
        read("dbsize", 1, |call| call.reply.send(call.db.key_count())).flags(FAST),
        write("flushdb", -1, flushdb).categories(DANGEROUS),
        write("flushall", -1, flushall).categories(DANGEROUS),
        write("swapdb", 3, swapdb).flags(FAST).categories(DANGEROUS),
    ]
}

/// The database that a request would run in, and how many there are.
#[derive(Clone, Copy)]
pub(crate) struct Selection {
    pub current: usize,
    pub count: usize,
}

impl Selection {
    /// The database that a word names, if it exists.
    pub fn find(self, word: &[u8]) -> Option<usize> {
        usize::try_from(parse_integer(word)?).ok().filter(|&index| index < self.count)
    }

    /// Moves as running the request would.
    #[inline]
    pub fn follow(&mut self, command: &Command, words: &[Bytes]) {
        if command.name == "select" {
            self.current = self.find(words[1]).unwrap_or(self.current);
        }
    }
}

/// `FLUSHDB [ASYNC|SYNC]`
fn flushdb(call: &mut Call) -> Outcome {
    let (freeing, index) = (freeing(call)?, call.db.index());
    call.host.note_flush();
    call.host.abandon_moves();
    call.db.keyspace.flush(index, freeing);
    // Even if it was empty, since a copy may not be.
    call.log_as(call.words);
    call.reply.send(Okay)
}

/// `FLUSHALL [ASYNC|SYNC]`
fn flushall(call: &mut Call) -> Outcome {
    let freeing = freeing(call)?;
    call.host.note_flush();
    call.host.abandon_moves();
    (0..call.db.keyspace.database_count()).for_each(|index| call.db.keyspace.flush(index, freeing));
    call.log_as(call.words);
    call.host.forget_saved_data(call.db.keyspace);
    call.reply.send(Okay)
}

fn freeing(call: &mut Call) -> Outcome<Freeing> {
    let freeing = match call.args.keyword().as_deref() {
        None => call.server.settings.free_flushed,
        Some(b"ASYNC") => Freeing::Lazy,
        Some(b"SYNC") => Freeing::Now,
        Some(_) => return Err(CommandError::SYNTAX),
    };
    call.args.finish().map(|()| freeing)
}

/// `SWAPDB index1 index2`
fn swapdb(call: &mut Call) -> Outcome {
    if call.is_clustered() {
        return Err(error!("SWAPDB is not allowed in cluster mode"));
    }
    let mut number =
        |which| call.args.within(i32::MIN.into()..=i32::MAX.into()).map_err(|_| error!("invalid {which} DB index"));
    let (first, second) = (number("first")?, number("second")?);
    let (first, second) = (call.existing_database(first)?, call.existing_database(second)?);
    call.db.keyspace.swap(first, second);
    call.reply.send(Okay)
}
