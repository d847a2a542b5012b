//! Reading an RDB file, or the files of an AOF, a piece at a time.

use std::io::{self, Read};
use std::mem;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use keelkv_keyspace::{Db, Keyspace, Settings};

use crate::aof::{CommandReader, Commands};
use crate::rdb::{FileReader, StoredKey, Version};
use crate::{Disk, StagedFile, about};

const MOST_KEYS_A_PIECE: usize = 1024;
const PIECE_BYTES: u64 = 256 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Rdb,
    /// Each file has commands, an RDB preamble, or both.
    Aof,
}

pub enum Piece {
    /// A file begins, and with it database 0.
    File,
    /// Comes before any RDB data.
    Version(Version),
    /// What an RDB file says of itself, before its first key.
    Properties(Vec<[String; 2]>),
    /// What the file says is coming, before the first of those keys. It may not be true.
    Size {
        database: u64,
        keys: u64,
    },
    Keys(Vec<StoredKey>),
    /// The text of a library of functions. These come once the checksum of their file has matched.
    Library(Vec<u8>),
    Commands(Commands),
    /// The whole commands of a transaction that has no end. They are to be checked but not run: the end may be among
    /// them, damaged.
    Unfinished(Commands),
}

/// The end of an AOF that was being written when the server stopped: part of a command, or of a transaction.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TornTail {
    pub path: PathBuf,
    /// The length of what is whole.
    pub offset: u64,
}

/// Gives `take` each piece, with its file's index and how much of that file has been read. Changes no file.
///
/// Keys are built under the thresholds in `settings`.
pub fn read_files(
    disk: &dyn Disk,
    paths: &[PathBuf],
    kind: Kind,
    settings: Settings,
    mut take: impl FnMut(Piece, usize, u64) -> io::Result<()>,
) -> io::Result<Option<TornTail>> {
    let (mut keyspace, mut torn) = (Keyspace::new(1, settings), None::<TornTail>);
    for (index, path) in paths.iter().enumerate() {
        let source = disk.open(path)?;
        if let Some(TornTail { path: earlier, offset }) = &torn {
            if disk.length(path)? == Some(0) {
                continue;
            }
            let cause = format!("at byte {offset}: the file is cut short, and it is not the last of the AOF");
            return Err(about(earlier)(io::Error::other(cause)));
        }
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let is_rdb = kind == Kind::Rdb || name.ends_with(".rdb");
        let offset =
            read_file(source, if is_rdb { Kind::Rdb } else { Kind::Aof }, &keyspace.db(0), &mut |piece, offset| {
                take(piece, index, offset)
            });
        torn = offset.map_err(about(path))?.map(|offset| TornTail { path: path.clone(), offset });
        // A base is whole before it gets its name. A single file from before Redis 7 is appended to.
        let is_appended_to =
            index > 0 || name.ends_with(".incr.aof") || (paths.len() == 1 && !name.ends_with(".base.aof"));
        if let Some(TornTail { offset, .. }) = torn.as_ref().filter(|_| !is_appended_to) {
            return Err(about(path)(io::Error::other(format!("at byte {offset}: the AOF's base is cut short"))));
        }
    }
    Ok(torn)
}

/// As [`read_files`], for one snapshot from anywhere.
pub fn read_snapshot(
    source: impl Read,
    settings: Settings,
    mut take: impl FnMut(Piece, u64) -> io::Result<()>,
) -> io::Result<()> {
    read_file(source, Kind::Rdb, &Keyspace::new(1, settings).db(0), &mut take).map(drop)
}

type Take<'a> = &'a mut dyn FnMut(Piece, u64) -> io::Result<()>;

/// Returns where the file is torn, if it is.
fn read_file(mut source: impl Read, kind: Kind, db: &Db, take: Take) -> io::Result<Option<u64>> {
    let mut start = Vec::new();
    source.by_ref().take(Version::MAGIC_BYTES).read_to_end(&mut start)?;
    let source = start.as_slice().chain(source);
    if kind == Kind::Aof && !Version::is_magic(&start) {
        take(Piece::File, 0)?;
        return read_commands(source, 0, take);
    }
    let mut reader = FileReader::open(source).map_err(io::Error::other)?;
    take(Piece::File, 0)?;
    take(Piece::Version(reader.version()), reader.offset())?;
    let (mut keys, mut piece_start) = (Vec::new(), 0);
    let mut next = reader.next_key(db).map_err(io::Error::other)?;
    take(Piece::Properties(reader.take_properties()), 0)?;
    while let Some(key) = next {
        if let Some(stated_keys) = reader.take_stated_keys() {
            take(Piece::Size { database: key.database, keys: stated_keys }, piece_start)?;
        }
        keys.push(key);
        if keys.len() == MOST_KEYS_A_PIECE || reader.offset() - piece_start >= PIECE_BYTES {
            piece_start = reader.offset();
            take(Piece::Keys(mem::replace(&mut keys, Vec::with_capacity(MOST_KEYS_A_PIECE))), piece_start)?;
        }
        next = reader.next_key(db).map_err(io::Error::other)?;
    }
    let offset = reader.offset();
    take(Piece::Keys(keys), offset)?;
    reader.take_libraries().into_iter().try_for_each(|source| take(Piece::Library(source), offset))?;
    match kind {
        Kind::Rdb => Ok(None),
        Kind::Aof => read_commands(reader.into_rest(), offset, take),
    }
}

fn read_commands(source: impl Read, offset: u64, take: Take) -> io::Result<Option<u64>> {
    let mut reader = CommandReader::new(source, offset);
    while let Some(commands) = reader.next_commands()? {
        take(Piece::Commands(commands), reader.offset())?;
    }
    let offset = reader.offset();
    reader.into_torn_tail().map(|whole_part| take(Piece::Unfinished(whole_part), offset).map(|()| offset)).transpose()
}

impl TornTail {
    /// Copies the tail to a file beside its own, and returns that.
    pub fn keep(&self, disk: &Arc<dyn Disk>) -> io::Result<PathBuf> {
        let (folder, name) = (self.path.parent().unwrap_or(Path::new("")), self.path.file_name().unwrap_or_default());
        let mut source = disk.open_at(&self.path, self.offset)?;
        let mut copy = StagedFile::create(disk, folder, &name.to_string_lossy())?;
        io::copy(&mut source, &mut copy)?;
        let path = folder.join(format!("{}.torn-at-{}", name.display(), self.offset));
        copy.rename(&path).map(|()| path)
    }

    pub fn cut(&self, disk: &dyn Disk) -> io::Result<()> {
        let file = disk.claim(&self.path)?;
        file.set_length(self.offset).and_then(|()| file.sync()).map_err(about(&self.path))
    }
}
