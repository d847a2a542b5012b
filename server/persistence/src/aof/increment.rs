//! The file that commands are appended to.

use std::io;
use std::sync::Arc;

use crate::DiskFile;

pub struct Increment {
    pub(super) name: String,
    pub(super) file: Arc<dyn DiskFile>,
    pub(super) length: u64,
    /// A restart would not load it until its rewrite has finished.
    pub is_staged: bool,
}

impl Increment {
    pub fn name(&self) -> &str {
        &self.name
    }

    /// For another thread to sync.
    pub fn file(&self) -> &Arc<dyn DiskFile> {
        &self.file
    }

    pub fn length(&self) -> u64 {
        self.length
    }

    /// Adds all of `bytes` or none of them.
    pub fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        // If cutting fails too, the next try overwrites the part that was written, and a restart drops it as torn.
        self.file.write_at(bytes, self.length).inspect_err(|_| _ = self.file.set_length(self.length))?;
        self.length += bytes.len() as u64;
        Ok(())
    }
}

impl Drop for Increment {
    /// A sync may keep the file open for a while, and the next rewrite must not take that for another server.
    fn drop(&mut self) {
        self.file.release();
    }
}
