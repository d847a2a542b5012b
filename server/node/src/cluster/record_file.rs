//! `nodes.conf` on disk. It is locked for as long as the node runs, since two nodes with one id would wreck a cluster.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use keelkv_config::Config;
use keelkv_persistence::about;
use keelkv_topology::cluster::Record;

use crate::log::Log;

/// Far more than the most nodes take, with their slots scattered.
const MOST_BYTES: u64 = 16 << 20;

pub struct RecordFile {
    path: PathBuf,
    /// Holds the lock.
    file: File,
    /// What it holds, so that a change that leaves the text as it was costs no sync.
    text: String,
    is_failing: bool,
}

impl RecordFile {
    /// With what it holds, unless it is new.
    pub fn open(config: &Config) -> io::Result<(Self, Option<Record>)> {
        let path = Path::new(&config.dir).join(&config.cluster_config_file);
        let (mut text, file) = (String::new(), open_locked(&path).map_err(about(&path))?);
        (&file).take(MOST_BYTES).read_to_string(&mut text).map_err(about(&path))?;
        let record = match text.len() as u64 {
            MOST_BYTES => Err(io::Error::other("it is over 16 MB")),
            _ => Record::parse(&text, config.tls_cluster).map_err(io::Error::other),
        };
        let record = record.map_err(about(&path))?;
        Ok((Self { path, file, text: String::new(), is_failing: false }, record))
    }

    /// Returns once it is on disk.
    pub fn write(&mut self, text: &str) -> io::Result<()> {
        let staged = self.path.with_added_extension("new");
        let mut replace = || {
            let mut file = open_locked(&staged)?;
            file.set_len(0).and_then(|()| file.write_all(text.as_bytes())).and_then(|()| file.sync_all())?;
            fs::rename(&staged, &self.path)?;
            self.file = file;
            File::open(self.path.parent().unwrap_or(&self.path))?.sync_all()
        };
        replace().inspect_err(|_| _ = fs::remove_file(&staged)).map_err(about(&self.path))?;
        text.clone_into(&mut self.text);
        Ok(())
    }

    /// As [`write`](Self::write), and logs when that begins to fail.
    pub fn keep(&mut self, text: &str, log: &Log) -> io::Result<()> {
        let written = if self.text == text && !self.is_failing { Ok(()) } else { self.write(text) };
        match (&written, std::mem::replace(&mut self.is_failing, written.is_err())) {
            (Err(error), false) => {
                log.warning(format_args!("Cannot write the cluster's file, so this node does not vote: {error}"))
            }
            (Ok(()), true) => log.notice("The cluster's file has been written again"),
            _ => {}
        }
        written
    }
}

fn open_locked(path: &Path) -> io::Result<File> {
    let file = File::options().read(true).write(true).create(true).truncate(false).open(path)?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => {
            Err(io::Error::other("another node is using it. Give each its own cluster-config-file"))
        }
        // Some network file systems have no locks.
        _ => Ok(file),
    }
}
