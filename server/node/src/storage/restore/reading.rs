//! Reading a snapshot and its log from a store, on the load's thread.

use std::io::{self, Read};
use std::path::Path;

use jiff::Timestamp;
use keelkv_backup::{Claim, Source};
use keelkv_keyspace::Settings;
use keelkv_persistence::aof::{CommandReader, Commands, Record};
use keelkv_persistence::{Piece, about, read_snapshot};

use super::copy::Feed;
use crate::backups::{read_claim, read_stamp};
use crate::storage::load::Take;

/// The snapshot has the index 0, and the log 1. `claim` is what the records say of the shard's slots at the end.
pub fn read(source: &Source, claim: Option<&Claim>, settings: Settings, copy: Feed, take: Take) -> io::Result<()> {
    let (manifest, url) = (&source.manifest, source.series.url_of(&source.manifest.snapshot));
    let take_piece = |piece, offset| match piece {
        // What is restored begins a history of its own, in no quorum group.
        Piece::Properties(_) => Ok(()),
        piece => take(piece, 0, offset),
    };
    read_snapshot(copy.base_from(source.snapshot()), settings, take_piece).map_err(|error| {
        // The store's own errors name it already.
        if error.to_string().contains(&url) { error } else { about(Path::new(&url))(error) }
    })?;
    let database = manifest.database.to_string();
    let select = format!("*2\r\n$6\r\nSELECT\r\n${}\r\n{database}\r\n", database.len());
    let until = source.until.unwrap_or(Timestamp::MAX);
    let noted = read_log(select.as_bytes().chain(source.log()), until, |mut commands, offset| {
        commands.retain(|name| !changes_nothing(name));
        copy.add_commands(commands.bytes());
        take(Piece::Commands(commands), 1, offset)
    })?;
    match claim.is_some() && claim != noted.as_ref().or(manifest.claim.as_ref()) {
        true => Err(io::Error::other(format!(
            "a record in {}/slots is missing: the log gives the shard other slots than the records do",
            source.series.url()
        ))),
        false => Ok(()),
    }
}

/// A replication stream also has notes, messages, and in a cluster the states of slots that were moving.
fn changes_nothing(name: &[u8]) -> bool {
    ["cluster", "ping", "replconf", "publish", "spublish"]
        .iter()
        .any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
}

/// A stamp follows the writes that it dates, so each waits here until one has come that is not too late.
///
/// Returns the last claim among them.
fn read_log(
    log: impl Read,
    until: Timestamp,
    mut take: impl FnMut(Commands, u64) -> io::Result<()>,
) -> io::Result<Option<Claim>> {
    let (mut claim, mut undated_claim) = (None, None);
    let (mut reader, mut undated) = (CommandReader::new(log, 0), Vec::<Commands>::new());
    while let Some(mut commands) = reader.next_commands()? {
        let (mut dated_end, mut is_past) = (None, false);
        commands.for_each(&mut Vec::new(), |record, offset, words| {
            if let (Record::Command(_), [b"PING", note]) = (record, &words[..]) {
                if let Some(time) = read_stamp(note) {
                    is_past |= time > until;
                    if !is_past {
                        (dated_end, claim) = (Some(offset), undated_claim.take().or(claim.take()));
                    }
                } else if let Some((_, noted)) = read_claim(note) {
                    undated_claim = Some(noted);
                }
            }
            words.clear();
        });
        if let Some(offset) = dated_end {
            let rest = commands.split_off(offset);
            undated.drain(..).chain([commands]).try_for_each(|dated| take(dated, offset))?;
            commands = rest;
        }
        if is_past {
            break;
        }
        undated.push(commands);
    }
    Ok(claim)
}
