//! A snapshot's way to its file. This runs on a thread of its own, or on the loop's when everything waits for it.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use keelkv_keyspace::{Batch, SavedKey};
use keelkv_persistence::aof::{Folder, Increment, Location};
use keelkv_persistence::{Disk, Format, Header, SnapshotWriter, StagedFile};

use super::{Event, Notifier};
use crate::allocator;
use crate::transfer::{Transfer, TransferSink};

pub struct Order {
    pub destination: Destination,
    pub format: Format,
    pub header: Header,
    pub syncs_as_it_grows: bool,
}

pub enum Destination {
    Rdb { disk: Arc<dyn Disk>, folder: PathBuf, name: String },
    Aof { location: Location, own_increment: Option<String>, sequel: Sequel, keeps_history: bool },
    Transfer { transfer: Arc<Transfer>, has_keys: bool },
}

/// Where the commands after an AOF's new base go.
pub enum Sequel {
    Nowhere,
    /// To a file that counts only once the base is whole.
    FirstIncrement,
    /// To a file that follows the present one, once that is known to be synced.
    NextIncrement {
        is_synced: mpsc::Receiver<bool>,
    },
}

/// What the loop and the writer tell each other as they go.
#[derive(Default)]
pub struct Control {
    pub is_cancelled: AtomicBool,
    pub key_delay_us: AtomicU32,
    pub written_keys: AtomicU64,
}

impl Control {
    fn check(&self) -> io::Result<()> {
        if self.is_cancelled.load(Relaxed) { Err(cancelled()) } else { Ok(()) }
    }
}

fn cancelled() -> io::Error {
    io::Error::other("it was cancelled")
}

/// Lets a cancellation stop a large value halfway.
struct Sink<'a>(&'a mut dyn Write, &'a Control);

impl Write for Sink<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1.check().and_then(|()| self.0.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

type Writer<'a> = SnapshotWriter<Sink<'a>>;

impl Order {
    /// Returns the size of the file.
    pub fn write_keys<'a>(self, mut keys: impl Iterator<Item = SavedKey<'a>>) -> io::Result<u64> {
        self.write(&Control::default(), drop, |writer| keys.try_for_each(|key| writer.write(key)))
    }

    pub fn write_batches(
        self,
        batches: mpsc::Receiver<Batch>,
        control: &Control,
        notifier: &Notifier,
    ) -> io::Result<u64> {
        let announce = |increment| notifier.notify(Event::IncrementOpened(increment));
        self.write(control, announce, move |writer| {
            loop {
                let batch = batches.recv().map_err(|_| cancelled())?;
                for key in batch.keys() {
                    if let delay_us @ 1.. = control.key_delay_us.load(Relaxed) {
                        control.check()?;
                        thread::park_timeout(Duration::from_micros(delay_us.into()));
                    }
                    writer.write(key)?;
                }
                control.check()?;
                let (keys, is_last) = (batch.keys().len(), batch.is_last);
                allocator::as_data(|| drop(batch));
                // After the drop, since parked clients try again when this rises.
                control.written_keys.fetch_add(keys as u64, Release);
                notifier.wake();
                if is_last {
                    return Ok(());
                }
            }
        })
    }

    fn write(
        self,
        control: &Control,
        announce: impl FnOnce(Increment),
        write_keys: impl FnOnce(&mut Writer) -> io::Result<()>,
    ) -> io::Result<u64> {
        let has_keys = !matches!(self.destination, Destination::Transfer { has_keys: false, .. });
        let encode = |sink: &mut dyn Write| {
            let mut writer = SnapshotWriter::new(Sink(sink, control), self.format, &self.header);
            if has_keys { write_keys(&mut writer) } else { Ok(()) }.and_then(|()| writer.finish())
        };
        let stage = |mut file: StagedFile| {
            file.syncs_as_it_grows = self.syncs_as_it_grows;
            file
        };
        match self.destination {
            Destination::Transfer { transfer, .. } => {
                let mut sink = TransferSink { transfer: &transfer, is_cancelled: &control.is_cancelled, length: 0 };
                let length = encode(&mut sink).map(|()| sink.length);
                // If the loop has let go of it, its blocks are freed here.
                allocator::as_data(|| drop(transfer));
                length
            }
            Destination::Rdb { disk, folder, name } => {
                let mut file = stage(StagedFile::create(&disk, &folder, &name)?);
                let length = encode(&mut file).map(|()| file.length())?;
                file.commit(&folder, &name).map(|()| length)
            }
            Destination::Aof { location, own_increment, sequel, keeps_history } => {
                let mut rewrite = Folder::read(location)?.rewrite(own_increment.as_deref())?;
                let opened = match sequel {
                    Sequel::Nowhere => None,
                    Sequel::FirstIncrement => Some(rewrite.open_increment()?),
                    // Otherwise a power cut could keep the new file's commands and lose some before them.
                    Sequel::NextIncrement { is_synced } => match is_synced.recv() {
                        Ok(true) => Some(rewrite.open_increment()?),
                        _ => return Err(io::Error::other("the present file could not be synced")),
                    },
                };
                if let Some(increment) = opened {
                    announce(increment);
                }
                let mut base = stage(rewrite.stage_base()?);
                let length = encode(&mut base).map(|()| base.length())?;
                let mut folder = rewrite.finish(base, self.format)?;
                if !keeps_history {
                    // The rewrite has succeeded. What cannot be removed stays listed, for the next to try.
                    _ = folder.remove_history();
                }
                Ok(length)
            }
        }
    }
}
