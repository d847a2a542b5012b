//! Files that get their name only once they are whole and synced.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::{Disk, DiskFile, about};

/// Dirty pages count against a container's memory, and hold up other files' syncs.
const SYNC_EVERY_BYTES: u64 = 32 << 20;
/// So that the disk works while the next bytes are being encoded.
const HASTEN_EVERY_BYTES: u64 = 2 << 20;

/// Written under a temporary name, and removed if it is dropped before it is [renamed](Self::rename).
pub struct StagedFile {
    disk: Arc<dyn Disk>,
    path: Option<PathBuf>,
    file: Arc<dyn DiskFile>,
    length: u64,
    pub syncs_as_it_grows: bool,
}

impl StagedFile {
    /// `purpose` tells it from this process's other staged files.
    pub fn create(disk: &Arc<dyn Disk>, folder: &Path, purpose: &str) -> io::Result<Self> {
        let path = folder.join(format!("temp-{}-{purpose}", std::process::id()));
        let file = disk.claim(&path)?;
        file.set_length(0).map_err(about(&path))?;
        Ok(Self { disk: Arc::clone(disk), path: Some(path), file, length: 0, syncs_as_it_grows: false })
    }

    pub fn file(&self) -> &Arc<dyn DiskFile> {
        &self.file
    }

    /// Reads what has been written.
    pub fn open(&self) -> io::Result<Box<dyn io::Read + Send>> {
        self.disk.open(self.path.as_ref().expect("it has not been renamed"))
    }

    pub fn length(&self) -> u64 {
        self.length
    }

    /// Syncs the file, and gives it a name that is durable once its folder is synced.
    pub fn rename(mut self, to: &Path) -> io::Result<()> {
        self.file.sync()?;
        self.disk.rename(self.path.as_ref().expect("it is renamed once"), to)?;
        self.path = None;
        Ok(())
    }

    /// Replaces the file `name` in `folder`, durably.
    pub fn commit(self, folder: &Path, name: &str) -> io::Result<()> {
        let disk = Arc::clone(&self.disk);
        self.rename(&folder.join(name))?;
        disk.sync_folder(folder)
    }
}

impl Write for StagedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let bytes = &bytes[..bytes.len().min(HASTEN_EVERY_BYTES as usize)];
        self.file.write_at(bytes, self.length)?;
        self.length += bytes.len() as u64;
        let has_passed = |period_bytes| self.syncs_as_it_grows && self.length % period_bytes < bytes.len() as u64;
        if has_passed(SYNC_EVERY_BYTES) {
            self.file.sync()?;
        } else if has_passed(HASTEN_EVERY_BYTES) {
            self.file.hasten((self.length / HASTEN_EVERY_BYTES - 1) * HASTEN_EVERY_BYTES, HASTEN_EVERY_BYTES);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for StagedFile {
    fn drop(&mut self) {
        if let Some(path) = &self.path {
            // What is left is removed at the next start.
            _ = self.disk.remove(path);
        }
    }
}

/// What a staged file with this name is for.
pub(crate) fn purpose_of(name: &str) -> Option<&str> {
    let (process, purpose) = name.strip_prefix("temp-")?.split_once('-')?;
    process.parse::<u32>().ok().map(|_| purpose)
}

/// Removes the staged files, for the purposes that `is_ours` knows, that a process which has died was writing.
///
/// Returns their paths.
pub fn remove_abandoned(disk: &dyn Disk, folder: &Path, is_ours: impl Fn(&str) -> bool) -> io::Result<Vec<PathBuf>> {
    let staged = disk.list(folder)?.into_iter().filter(|name| purpose_of(name).is_some_and(&is_ours));
    let abandoned = staged.map(|name| folder.join(name)).filter(|path| disk.claim(path).is_ok());
    abandoned.map(|path| disk.remove(&path).map(|()| path)).collect()
}
