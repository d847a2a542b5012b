//! The thread that syncs the AOF.

use std::sync::{Arc, mpsc};
use std::{io, thread};

use keelkv_persistence::DiskFile;

use super::{Event, Notifier};

/// Its queue holds one request of the loop's own, and one each from a rewrite and from turning the AOF off.
pub struct Syncer(mpsc::Sender<Request>);

struct Request {
    file: Arc<dyn DiskFile>,
    offset: u64,
    also_tell: Option<mpsc::Sender<bool>>,
}

impl Syncer {
    pub fn start(notifier: Notifier) -> io::Result<Self> {
        let (sender, requests) = mpsc::channel::<Request>();
        thread::Builder::new().name("aof-sync".to_owned()).spawn(move || {
            for Request { file, offset, also_tell } in requests {
                let outcome = file.sync();
                let is_synced = outcome.is_ok();
                drop(file);
                notifier.notify(Event::Synced(offset, outcome));
                also_tell.inspect(|listener| _ = listener.send(is_synced));
            }
        })?;
        Ok(Self(sender))
    }

    /// `file` has the stream of effects up to `offset`.
    pub fn sync(&self, file: &Arc<dyn DiskFile>, offset: u64, also_tell: Option<mpsc::Sender<bool>>) {
        let request = Request { file: Arc::clone(file), offset, also_tell };
        self.0.send(request).unwrap_or_else(|_| unreachable!("the thread lasts as long as its queue"));
    }
}
