//! Keeping what is restored as an AOF, while it loads: the snapshot is the base, and the log its first increment.
//!
//! Writing the AOF from memory afterwards would take as long again as the load.

use std::io::{self, Read, Write};
use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use keelkv_persistence::aof::{Folder, Location, Rewrite};
use keelkv_persistence::{Format, StagedFile};

use crate::replication::NO_PLACE;

/// Enough for the load to go on through a sync.
const QUEUED_PARTS: usize = 64;

enum Part {
    Base(Vec<u8>),
    Commands(Vec<u8>),
}

/// The default one keeps nothing.
#[derive(Default)]
pub struct Feed(Option<mpsc::SyncSender<Part>>);

/// No start would load it until it is finished.
pub struct AofCopy(JoinHandle<io::Result<(Rewrite, StagedFile)>>);

impl AofCopy {
    pub fn begin(location: Location) -> io::Result<(Self, Feed)> {
        let (sender, parts) = mpsc::sync_channel(QUEUED_PARTS);
        let thread = thread::Builder::new().name("restore".to_owned()).spawn(move || write(location, parts))?;
        Ok((Self(thread), Feed(Some(sender))))
    }

    /// Each of these two waits until the feed has been dropped.
    pub fn finish(self, format: Format) -> io::Result<()> {
        let (rewrite, base) = self.0.join().expect("the writer does not panic")?;
        rewrite.finish(base, format).map(drop)
    }

    pub fn discard(self) {
        drop(self.0.join());
    }
}

fn write(location: Location, parts: mpsc::Receiver<Part>) -> io::Result<(Rewrite, StagedFile)> {
    let mut rewrite = Folder::read(location)?.rewrite(None)?;
    let (mut increment, mut base) = (rewrite.open_increment()?, rewrite.stage_base()?);
    base.syncs_as_it_grows = true;
    // The snapshot has its own server's.
    increment.append(NO_PLACE.as_bytes())?;
    for part in parts {
        match part {
            Part::Base(bytes) => base.write_all(&bytes)?,
            Part::Commands(bytes) => increment.append(&bytes)?,
        }
    }
    base.file().sync().and_then(|()| increment.file().sync()).map(|()| (rewrite, base))
}

impl Feed {
    fn send(&self, part: impl FnOnce() -> Part) {
        if let Some(sender) = &self.0 {
            // A writer that has failed says so itself.
            _ = sender.send(part());
        }
    }

    pub fn add_commands(&self, bytes: &[u8]) {
        self.send(|| Part::Commands(bytes.to_vec()));
    }

    /// All that is read from this goes into the base too.
    pub fn base_from(&self, source: impl Read) -> impl Read {
        Tee { source, feed: self }
    }
}

struct Tee<'a, R> {
    source: R,
    feed: &'a Feed,
}

impl<R: Read> Read for Tee<'_, R> {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        self.source.read(output).inspect(|&count| self.feed.send(|| Part::Base(output[..count].to_vec())))
    }
}
