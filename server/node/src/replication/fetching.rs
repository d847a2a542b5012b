//! One try at reaching a primary, on a thread of its own: the name, the handshake, and a snapshot if one is needed.

use std::cell::{Cell, RefCell};
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::path::PathBuf;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use keelkv_keyspace::Settings;
use keelkv_persistence::{Disk, Piece, StagedFile, read_snapshot};
use keelkv_resp::ReplyWriter;
use keelkv_topology::history::ReplicationId;
use mio::Waker;

use crate::outgoing::{Dialer, Line};

const QUEUED_REPORTS: usize = 16;
const MOST_LINE_BYTES: usize = 4096;
const END_MARK_BYTES: usize = 40;
const BLOCK_BYTES: usize = 128 << 10;
/// While it loads, the primary hears an empty line this often.
const KEEPALIVE_PERIOD: Duration = Duration::from_secs(1);

pub struct Plan {
    pub dialer: Dialer,
    pub host: String,
    pub port: u16,
    /// The arguments of `AUTH`, if it is to be sent.
    pub credentials: Vec<Vec<u8>>,
    /// Each is the arguments of a `REPLCONF` that the primary may refuse.
    pub wishes: Vec<Vec<String>>,
    pub standing: String,
    /// Where a snapshot is to be stored before it is loaded, and under what name.
    pub store: Option<(Arc<dyn Disk>, PathBuf, String)>,
    pub settings: Settings,
    pub key_delay: Duration,
    pub waker: Arc<Waker>,
}

pub enum Report {
    Connected,
    /// With what a keelkv has said of itself. The loop answers with the arguments of `PSYNC`.
    Greeted(Option<String>, mpsc::SyncSender<Vec<String>>),
    Continues(Option<ReplicationId>, Line),
    Snapshot {
        id: ReplicationId,
        offset: u64,
    },
    Piece(Piece),
    /// The whole snapshot has come, and its checksum has matched.
    Loaded(Line, Option<StagedFile>),
    /// With whether that was the primary's answer to `PSYNC`.
    Failed(io::Error, bool),
}

/// Dropping it ends the try.
pub struct Fetch {
    pub reports: mpsc::Receiver<Report>,
    pub progress: Arc<Progress>,
}

#[derive(Default)]
pub struct Progress {
    /// Rises with anything that shows life.
    pub signs: AtomicU64,
    pub received_bytes: AtomicU64,
    /// 0 unless the primary has said.
    pub total_bytes: AtomicU64,
    /// For waking the thread from a read.
    socket: Mutex<Option<TcpStream>>,
}

impl Progress {
    fn swap_socket(&self, socket: Option<TcpStream>) -> Option<TcpStream> {
        std::mem::replace(&mut self.socket.lock().unwrap_or_else(PoisonError::into_inner), socket)
    }
}

impl Fetch {
    pub fn begin(plan: Plan) -> io::Result<Self> {
        let ((sender, reports), progress) = (mpsc::sync_channel(QUEUED_REPORTS), Arc::<Progress>::default());
        let fetcher = Fetcher { plan, sender, progress: Arc::clone(&progress), is_refused: Cell::new(false) };
        thread::Builder::new().name("primary".to_owned()).spawn(move || {
            let outcome = fetcher.fetch();
            fetcher.progress.swap_socket(None);
            _ = fetcher.report(outcome.unwrap_or_else(|error| Report::Failed(error, fetcher.is_refused.get())));
        })?;
        Ok(Self { reports, progress })
    }
}

impl Drop for Fetch {
    fn drop(&mut self) {
        self.progress.swap_socket(None).inspect(|socket| _ = socket.shutdown(Shutdown::Both));
    }
}

struct Fetcher {
    plan: Plan,
    sender: mpsc::SyncSender<Report>,
    progress: Arc<Progress>,
    is_refused: Cell<bool>,
}

fn abandoned() -> io::Error {
    io::Error::other("it was abandoned")
}

fn unexpected(request: &str, reply: &str) -> io::Error {
    io::Error::other(format!("the reply to {request} is '{reply}'"))
}

impl Fetcher {
    fn report(&self, report: Report) -> io::Result<()> {
        self.progress.signs.fetch_add(1, Relaxed);
        self.sender.send(report).map_err(|_| abandoned())?;
        // If this fails, the next tick finds the report.
        _ = self.plan.waker.wake();
        Ok(())
    }

    fn fetch(&self) -> io::Result<Report> {
        let mut line = self.plan.dialer.dial(&self.plan.host, self.plan.port)?;
        // From here on the loop judges how long is too long.
        line.socket.set_read_timeout(None)?;
        self.progress.swap_socket(Some(line.socket.try_clone()?));
        self.report(Report::Connected)?;
        let (verdict, answer) = mpsc::sync_channel(1);
        self.report(Report::Greeted(self.shake_hands(&mut line)?, verdict))?;
        let arguments = answer.recv().map_err(|_| abandoned())?;
        send(&mut line, [request("PSYNC", &arguments)])?;

        let reply = self.read_line(&mut line)?;
        match reply.split(' ').collect::<Vec<_>>()[..] {
            ["+CONTINUE"] => Ok(Report::Continues(None, line)),
            ["+CONTINUE", id] if let Ok(id) = id.parse() => Ok(Report::Continues(Some(id), line)),
            ["+FULLRESYNC", id, offset] if let (Ok(id), Ok(offset @ 0i64..)) = (id.parse(), offset.parse()) => {
                self.report(Report::Snapshot { id, offset: offset as u64 })?;
                self.take_snapshot(line)
            }
            _ => {
                self.is_refused.set(reply.starts_with('-'));
                Err(unexpected("PSYNC", &reply))
            }
        }
    }

    /// Returns what a keelkv says of itself.
    fn shake_hands(&self, line: &mut Line) -> io::Result<Option<String>> {
        let Plan { credentials, wishes, standing, .. } = &self.plan;
        // A server that wants a password takes few requests until it has had one.
        if !credentials.is_empty() {
            send(line, [request("AUTH", credentials)])?;
            Some(self.read_line(line)?)
                .filter(|reply| !reply.starts_with('+'))
                .map_or(Ok(()), |reply| Err(io::Error::other(format!("Unable to AUTH to MASTER: {reply}"))))?;
        }
        send(line, [vec![&b"PING"[..]]])?;
        let reply = self.read_line(line)?;
        if !["+", "-NOPERM", "-MASTERDOWN"].iter().any(|start| reply.starts_with(start)) {
            return Err(unexpected("PING", &reply));
        }
        let introduction = ["standing", standing];
        send(line, wishes.iter().map(|wish| request("REPLCONF", wish)).chain([request("REPLCONF", &introduction)]))?;
        wishes.iter().try_for_each(|_| self.read_line(line).map(drop))?;
        let reply = self.read_line(line)?;
        // Any other error is from a server that knows nothing of it.
        if reply.starts_with("-LOADING") {
            return Err(unexpected("REPLCONF", &reply));
        }
        Ok(reply.strip_prefix('+').map(str::to_owned))
    }

    /// The next that is not empty. It reads no further, since the loop may be the one to read what follows.
    fn read_line(&self, line: &mut Line) -> io::Result<String> {
        let mut text = Vec::new();
        loop {
            let mut byte = [0];
            line.read_exact(&mut byte).map_err(|error| match error.kind() {
                io::ErrorKind::UnexpectedEof => io::Error::other("it has closed the connection"),
                _ => error,
            })?;
            self.progress.signs.fetch_add(1, Relaxed);
            match byte {
                [b'\n'] if text.is_empty() => {}
                [b'\n'] => return Ok(String::from_utf8_lossy(text.trim_ascii_end()).into_owned()),
                _ if text.len() == MOST_LINE_BYTES => return Err(io::Error::other("its reply is too long")),
                [byte] => text.push(byte),
            }
        }
    }

    fn take_snapshot(&self, mut line: Line) -> io::Result<Report> {
        let header = self.read_line(&mut line)?;
        let extent = match header.strip_prefix('$').map(|extent| (extent.strip_prefix("EOF:"), extent.parse())) {
            Some((Some(mark), _)) if mark.len() == END_MARK_BYTES => Extent::UntilMark(mark.as_bytes().to_vec()),
            Some((None, Ok(length))) => {
                self.progress.total_bytes.store(length, Relaxed);
                Extent::Bytes(length)
            }
            _ => return Err(unexpected("PSYNC", &header)),
        };
        let line = RefCell::new(line);
        let mut payload = Payload { line: &line, extent, held: Vec::new(), start: 0, progress: &self.progress };
        // With nowhere to store it, it is loaded as it comes.
        let store = self.plan.store.as_ref();
        let mut file = store.and_then(|(disk, folder, name)| StagedFile::create(disk, folder, name).ok());
        if let Some(file) = &mut file {
            file.syncs_as_it_grows = true;
            io::copy(&mut io::BufReader::with_capacity(BLOCK_BYTES, &mut payload), file)?;
            file.file().sync()?;
            self.load(file.open()?, &line)?;
        } else {
            self.load(&mut payload, &line)?;
            io::copy(&mut payload, &mut io::sink())?;
        }
        Ok(Report::Loaded(line.into_inner(), file))
    }

    fn load(&self, source: impl Read, line: &RefCell<Line>) -> io::Result<()> {
        let mut nudged_at = Instant::now();
        let mut keep_alive = || {
            self.progress.signs.fetch_add(1, Relaxed);
            if nudged_at.elapsed() >= KEEPALIVE_PERIOD {
                nudged_at = Instant::now();
                // If the link has failed, what has been stored is still worth having.
                _ = line.borrow_mut().write_all(b"\n");
            }
        };
        read_snapshot(source, self.plan.settings.clone(), |piece, _| {
            keep_alive();
            if let (Piece::Keys(keys), false) = (&piece, self.plan.key_delay.is_zero()) {
                keys.iter().for_each(|_| (thread::sleep(self.plan.key_delay), keep_alive()).1);
            }
            self.report(Report::Piece(piece))
        })
    }
}

fn request<'a>(name: &'a str, arguments: &'a [impl AsRef<[u8]>]) -> Vec<&'a [u8]> {
    [name.as_bytes()].into_iter().chain(arguments.iter().map(AsRef::as_ref)).collect()
}

fn send<'a>(line: &mut Line, requests: impl IntoIterator<Item = Vec<&'a [u8]>>) -> io::Result<()> {
    let mut writer = ReplyWriter::default();
    for words in requests {
        writer.begin_array(words.len());
        words.iter().for_each(|word| writer.bulk(word));
    }
    line.write_all(writer.bytes())
}

enum Extent {
    /// How many are still to come.
    Bytes(u64),
    /// Nothing follows the mark until the replica has answered.
    UntilMark(Vec<u8>),
}

/// A snapshot's bytes, and none after them.
struct Payload<'a> {
    line: &'a RefCell<Line>,
    extent: Extent,
    /// Received, from `start` on. The last few may be part of the mark.
    held: Vec<u8>,
    start: usize,
    progress: &'a Progress,
}

impl Read for Payload<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let (doubtful_bytes, wanted_bytes) = match &self.extent {
                Extent::Bytes(left) => (0, BLOCK_BYTES.min(*left as usize)),
                Extent::UntilMark(mark) => (END_MARK_BYTES, if self.held.ends_with(mark) { 0 } else { BLOCK_BYTES }),
            };
            let mut certain = &self.held[self.start..self.held.len().saturating_sub(doubtful_bytes).max(self.start)];
            if !certain.is_empty() || wanted_bytes == 0 {
                return certain.read(buffer).inspect(|count| self.start += count);
            }
            self.receive(wanted_bytes)?;
        }
    }
}

impl Payload<'_> {
    fn receive(&mut self, most_bytes: usize) -> io::Result<()> {
        self.held.drain(..std::mem::take(&mut self.start));
        let earlier_bytes = self.held.len();
        self.held.resize(earlier_bytes + most_bytes, 0);
        let count = self.line.borrow_mut().read(&mut self.held[earlier_bytes..]);
        self.held.truncate(earlier_bytes + count.as_ref().map_or(0, |&count| count));
        let count = Some(count? as u64).filter(|&count| count > 0);
        let count = count.ok_or_else(|| io::Error::other("the connection has ended in the middle of the snapshot"))?;
        if let Extent::Bytes(left) = &mut self.extent {
            *left -= count;
        }
        self.progress.signs.fetch_add(1, Relaxed);
        self.progress.received_bytes.fetch_add(count, Relaxed);
        Ok(())
    }
}
