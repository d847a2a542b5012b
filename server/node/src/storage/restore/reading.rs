//! Reading a snapshot and its log from a store, on the load's thread.

use std::io::{self, Read};
use std::path::Path;

use jiff::Timestamp;
use keelkv_backup::Restore;
use keelkv_keyspace::Settings;
use keelkv_persistence::aof::{CommandReader, Commands, Record};
use keelkv_persistence::{Piece, about, read_snapshot};

use super::copy::Feed;
use crate::backups::read_stamp;
use crate::storage::load::Take;

/// The snapshot has the index 0, and the log 1.
pub fn read(restore: &Restore, until: Option<Timestamp>, settings: Settings, copy: Feed, take: Take) -> io::Result<()> {
    let (manifest, url) = (&restore.manifest, restore.series.url_of(&restore.manifest.snapshot));
    let take_piece = |piece, offset| match piece {
        // What is restored begins a history of its own, in no quorum group.
        Piece::Properties(_) => Ok(()),
        piece => take(piece, 0, offset),
    };
    read_snapshot(copy.base_from(restore.snapshot()), settings, take_piece).map_err(|error| {
        // The store's own errors name it already.
        if error.to_string().contains(&url) { error } else { about(Path::new(&url))(error) }
    })?;
    let database = manifest.database.to_string();
    let select = format!("*2\r\n$6\r\nSELECT\r\n${}\r\n{database}\r\n", database.len());
    read_log(select.as_bytes().chain(restore.log()), until.unwrap_or(Timestamp::MAX), |mut commands, offset| {
        commands.retain(|name| !changes_nothing(name));
        copy.add_commands(commands.bytes());
        take(Piece::Commands(commands), 1, offset)
    })
}

/// A replication stream also has notes and messages.
fn changes_nothing(name: &[u8]) -> bool {
    ["ping", "replconf", "publish", "spublish"].iter().any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
}

/// A stamp follows the writes that it dates, so each waits here until one has come that is not too late.
fn read_log(log: impl Read, until: Timestamp, mut take: impl FnMut(Commands, u64) -> io::Result<()>) -> io::Result<()> {
    let (mut reader, mut undated) = (CommandReader::new(log, 0), Vec::<Commands>::new());
    while let Some(mut commands) = reader.next_commands()? {
        let (mut dated_end, mut is_past) = (None, false);
        commands.for_each(&mut Vec::new(), |record, offset, words| {
            if let (Record::Command(_), [b"PING", note]) = (record, &words[..])
                && let Some(time) = read_stamp(note)
            {
                is_past |= time > until;
                dated_end = if is_past { dated_end } else { Some(offset) };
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
    Ok(())
}
