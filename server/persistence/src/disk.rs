//! The file system, behind a trait so that a test can cut its power.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::sync::Arc;

/// Nothing is durable until it is synced: a file's bytes with the file, and its name with its folder.
pub trait Disk: Send + Sync {
    fn open_at(&self, path: &Path, offset: u64) -> io::Result<Box<dyn Read + Send>>;

    fn open(&self, path: &Path) -> io::Result<Box<dyn Read + Send>> {
        self.open_at(path, 0)
    }

    /// `None` if there is no such file.
    fn length(&self, path: &Path) -> io::Result<Option<u64>>;

    /// `None` if there is no such file, or no telling.
    fn stamp(&self, _path: &Path) -> Option<Stamp> {
        None
    }

    /// Opens a file to write, creating it if need be. Fails with `ResourceBusy` while it is claimed already.
    fn claim(&self, path: &Path) -> io::Result<Arc<dyn DiskFile>>;

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;

    fn remove(&self, path: &Path) -> io::Result<()>;

    /// Empty if there is no such folder.
    fn list(&self, folder: &Path) -> io::Result<Vec<String>>;

    /// Succeeds if it exists.
    fn create_folder(&self, folder: &Path) -> io::Result<()>;

    fn sync_folder(&self, folder: &Path) -> io::Result<()>;
}

/// Differs once a file has been changed or replaced.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stamp {
    inode: u64,
    length: u64,
    /// Seconds and nanoseconds. Unlike the time of modification, no copy can keep it.
    changed_at: (i64, i64),
}

pub trait DiskFile: Send + Sync {
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;

    fn set_length(&self, length: u64) -> io::Result<()>;

    fn sync(&self) -> io::Result<()>;

    /// Starts these bytes on their way to the disk, without waiting or promising anything.
    fn hasten(&self, _offset: u64, _length: u64) {}

    /// Ends the [claim](Disk::claim) before the file is closed.
    fn release(&self) {}
}

/// For `map_err`: names the file in an error.
pub fn about(path: &Path) -> impl Fn(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}

pub struct SystemDisk;

impl Disk for SystemDisk {
    fn open_at(&self, path: &Path, offset: u64) -> io::Result<Box<dyn Read + Send>> {
        let mut file = File::open(path).map_err(about(path))?;
        if offset > 0 {
            file.seek(SeekFrom::Start(offset)).map_err(about(path))?;
        }
        Ok(Box::new(file))
    }

    fn length(&self, path: &Path) -> io::Result<Option<u64>> {
        match fs::metadata(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            metadata => Ok(Some(metadata.map_err(about(path))?.len())),
        }
    }

    fn stamp(&self, path: &Path) -> Option<Stamp> {
        let file = fs::metadata(path).ok()?;
        Some(Stamp { inode: file.ino(), length: file.len(), changed_at: (file.ctime(), file.ctime_nsec()) })
    }

    fn claim(&self, path: &Path) -> io::Result<Arc<dyn DiskFile>> {
        let file = OpenOptions::new().write(true).create(true).truncate(false).open(path).map_err(about(path))?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => {
                Err(about(path)(io::Error::new(ErrorKind::ResourceBusy, "another process is writing it")))
            }
            // Some network file systems have no locks.
            Ok(()) | Err(TryLockError::Error(_)) => Ok(Arc::new(file)),
        }
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to).map_err(about(to))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path).map_err(about(path))
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        let entries = match fs::read_dir(folder) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries.map_err(about(folder))?,
        };
        entries.map(|entry| Ok(entry.map_err(about(folder))?.file_name().to_string_lossy().into_owned())).collect()
    }

    fn create_folder(&self, folder: &Path) -> io::Result<()> {
        fs::create_dir_all(folder).map_err(about(folder))
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        match File::open(folder).and_then(|folder| folder.sync_all()) {
            // Some file systems cannot sync a folder, and have no need to.
            Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => Ok(()),
            synced => synced.map_err(about(folder)),
        }
    }
}

impl DiskFile for File {
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn set_length(&self, length: u64) -> io::Result<()> {
        self.set_len(length)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }

    fn release(&self) {
        // Closing it will, in any case.
        _ = self.unlock();
    }

    /// Linux starts writing the dirty pages that it is told are not needed, and keeps them cached all the same.
    #[cfg(target_os = "linux")]
    fn hasten(&self, offset: u64, length: u64) {
        _ = rustix::fs::fadvise(self, offset, std::num::NonZero::new(length), rustix::fs::Advice::DontNeed);
    }
}
