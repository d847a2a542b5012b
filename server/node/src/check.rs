//! `keelkv --check`: reads an RDB file or an AOF to its end, holding little of it at a time, and says what is in it.

use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::fs::{self, File, OpenOptions};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use keelkv_commands::Command;
use keelkv_encodings::Item;
use keelkv_keyspace::{Settings, Value};
use keelkv_persistence::aof::{self, Commands, Record};
use keelkv_persistence::rdb::{StoredKey, Version};
use keelkv_persistence::{Kind, Piece, SystemDisk, TornTail, about, read_files};

/// What one file holds.
#[derive(Default)]
struct Census {
    version: Option<Version>,
    databases: BTreeMap<u64, Keys>,
    commands: BTreeMap<&'static str, u64>,
    first_and_last_unix_seconds: Option<(i64, i64)>,
}

#[derive(Default)]
struct Keys {
    by_type: BTreeMap<&'static str, u64>,
    with_deadline: u64,
}

/// The report on files that are whole, or that `may_fix` has let it make whole.
///
/// `path` is an RDB file, or an AOF's folder, manifest or one of its files.
pub fn check(path: &Path, may_fix: bool) -> io::Result<String> {
    let (paths, kind) = files_of(path)?;
    let mut censuses: Vec<Census> = paths.iter().map(|_| Census::default()).collect();
    let take = |piece, index: usize, _| censuses[index].add(piece);
    let torn = read_files(&SystemDisk, &paths, kind, Settings::default(), take)?;
    let mut lines = Vec::new();
    if let Some(torn) = torn {
        let (length, offset) = (fs::metadata(&torn.path)?.len(), torn.offset);
        let tail = format!("its last {} bytes are an unfinished command or transaction", length - offset);
        if !may_fix {
            return Err(about(&torn.path)(io::Error::other(format!("at byte {offset}: {tail}. --fix cuts them"))));
        }
        let copy = fix(&torn)?;
        lines.push(format!(
            "{}: {tail}. Cut them, and kept the file as it was in {}",
            torn.path.display(),
            copy.display()
        ));
    }
    lines.extend(paths.iter().zip(censuses).map(|(path, census)| format!("{} is {census}", path.display())));
    Ok(lines.join("\n"))
}

fn files_of(path: &Path) -> io::Result<(Vec<PathBuf>, Kind)> {
    let has_extension = |path: &Path, extension| path.extension().is_some_and(|found| found == extension);
    if path.is_dir() {
        let entries = fs::read_dir(path).map_err(about(path))?.flatten();
        let entries = entries.filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"temp-"));
        let manifests: Vec<_> =
            entries.map(|entry| entry.path()).filter(|path| has_extension(path, "manifest")).collect();
        let [manifest] = &manifests[..] else {
            let cause =
                format!("it has {} AOF manifests, not one. Name an AOF's own folder, or a file", manifests.len());
            return Err(about(path)(io::Error::other(cause)));
        };
        return files_of(manifest);
    }
    let mut start = Vec::new();
    File::open(path).and_then(|file| file.take(4096).read_to_end(&mut start)).map_err(about(path))?;
    if has_extension(path, "manifest") || aof::is_manifest(&start) {
        return Ok((aof::parts_named_in(&SystemDisk, path)?, Kind::Aof));
    }
    let has_commands = matches!(start.first(), Some(b'*' | b'#'));
    let is_aof =
        has_commands || has_extension(path, "aof") || (Version::is_magic(&start) && !has_extension(path, "rdb"));
    Ok((vec![path.to_owned()], if is_aof { Kind::Aof } else { Kind::Rdb }))
}

/// Returns where the copy is.
fn fix(torn: &TornTail) -> io::Result<PathBuf> {
    let name = |number| PathBuf::from(format!("{}.before-fix-{number}", torn.path.display()));
    let path = (1..).map(name).find(|path| !path.exists()).expect("a folder is finite");
    // Fails if a server is still writing the file.
    drop(keelkv_persistence::Disk::claim(&SystemDisk, &torn.path)?);
    let mut copy = OpenOptions::new().write(true).create_new(true).open(&path).map_err(about(&path))?;
    let mut original = File::open(&torn.path)?;
    copy.set_permissions(original.metadata()?.permissions())?;
    let copied = io::copy(&mut original, &mut copy).and_then(|_| copy.sync_all());
    copied.inspect_err(|_| _ = fs::remove_file(&path)).map_err(about(&path))?;
    torn.cut(&SystemDisk).map(|()| path)
}

impl Census {
    fn add(&mut self, piece: Piece) -> io::Result<()> {
        match piece {
            Piece::File | Piece::Properties(_) | Piece::Size { .. } | Piece::Library(_) => {}
            Piece::Version(version) => self.version = Some(version),
            Piece::Keys(keys) => {
                for StoredKey { database, entry, .. } in keys {
                    let keys = self.databases.entry(database).or_default();
                    *keys.by_type.entry(Value::of(&entry).value_type().name()).or_default() += 1;
                    keys.with_deadline += u64::from(entry.has_deadline());
                }
            }
            Piece::Commands(commands) => {
                commands.for_each(&mut Vec::new(), |record, _, words| {
                    if let Some(seconds) = record.unix_seconds() {
                        self.first_and_last_unix_seconds.get_or_insert((seconds, seconds)).1 = seconds;
                    }
                    words.clear();
                });
                let count = |command: &Command| *self.commands.entry(command.name).or_default() += 1;
                check_commands(&commands, count).map_err(io::Error::other)?;
            }
            Piece::Unfinished(commands) => check_commands(&commands, |_| {}).map_err(io::Error::other)?,
        }
        Ok(())
    }
}

/// Gives `visit` each command, or says where the first is that no log should hold.
pub fn check_commands(commands: &Commands, mut visit: impl FnMut(&Command)) -> Result<(), String> {
    let mut complaint = None;
    commands.for_each(&mut Vec::new(), |record, offset, words| {
        if let Record::Command(_) = record {
            match Command::find_logged(words) {
                Ok(command) => visit(command),
                Err(cause) => _ = complaint.get_or_insert(format!("at byte {offset}: {cause}")),
            }
            words.clear();
        }
    });
    complaint.map_or(Ok(()), Err)
}

impl fmt::Display for Census {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let counts = |counts: &BTreeMap<&str, u64>| {
            counts.iter().fold(String::new(), |mut text, (name, count)| {
                _ = write!(text, ",{name}={count}");
                text
            })
        };
        match (self.version, self.commands.is_empty()) {
            (Some(version), true) => write!(out, "a whole RDB file, of {version}")?,
            (Some(version), false) => write!(out, "a whole AOF file, with an RDB preamble of {version}")?,
            (None, _) => write!(out, "a whole AOF file")?,
        }
        for (index, Keys { by_type, with_deadline }) in &self.databases {
            write!(
                out,
                "\ndb{index}:keys={},expires={with_deadline}{}",
                by_type.values().sum::<u64>(),
                counts(by_type)
            )?;
        }
        if self.version.is_none() || !self.commands.is_empty() {
            write!(out, "\ncommands:total={}{}", self.commands.values().sum::<u64>(), counts(&self.commands))?;
        }
        let spell =
            |seconds| jiff::Timestamp::from_second(seconds).map_or(seconds.to_string(), |time| time.to_string());
        self.first_and_last_unix_seconds
            .map_or(Ok(()), |(first, last)| write!(out, "\ntimestamps:first={},last={}", spell(first), spell(last)))
    }
}
