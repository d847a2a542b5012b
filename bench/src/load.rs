//! The load generator. A batch costs it one `write` of ready bytes, and usually one `read`.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use rustix::buffer::spare_capacity;
use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};

use crate::server::Server;
use crate::skim::{Reply, Skimmer};
use crate::template::Template;
use crate::wait::{self, PATIENCE};

const READ_BYTES: usize = 64 * 1024;

// Modest, so that a long turn of the server's loop is its own doing.
const FILL_CLIENTS: usize = 4;
const FILL_PIPELINE: usize = 64;
/// A fill is encoded this many items at a time, to bound its memory.
const FILL_SCRIPT_ITEMS: u64 = 1 << 16;

/// Runs `template` once for each of the items `0..items`.
pub fn fill(server: &Server, template: &str, items: u64) -> Result<()> {
    let template = Template::parse(template)?;
    let mut random = Rng::with_seed(0);
    let mut load = Load::connect(server, FILL_CLIENTS)?;
    for first in (0..items).step_by(FILL_SCRIPT_ITEMS as usize) {
        let script = Script::encode(&template, first..items.min(first + FILL_SCRIPT_ITEMS), || random.u64(..items));
        let answered = load.play(&script, FILL_PIPELINE, PATIENCE)?;
        ensure!(answered == script.whole().requests, "the server took only {answered} requests in {PATIENCE:?}");
    }
    Ok(())
}

/// Requests that are ready to send.
pub struct Script<'a> {
    template: &'a Template,
    bytes: Vec<u8>,
}

/// What a client sends at once.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    bytes: &'a [u8],
    requests: usize,
}

impl<'a> Script<'a> {
    pub fn encode(template: &'a Template, items: impl Iterator<Item = u64>, mut any_item: impl FnMut() -> u64) -> Self {
        let mut bytes = Vec::with_capacity(items.size_hint().0 * template.encoded_bytes());
        items.for_each(|item| template.encode(item, &mut any_item, &mut bytes));
        Self { template, bytes }
    }

    /// For a template that draws nothing at random.
    pub fn of_items(template: &'a Template, items: impl Iterator<Item = u64>) -> Self {
        Self::encode(template, items, || unreachable!("the template has an {{any}}"))
    }

    pub fn whole(&self) -> Batch<'_> {
        self.batch(&self.bytes)
    }

    fn batches(&self, pipeline: usize) -> impl Iterator<Item = Batch<'_>> {
        let batch_bytes = pipeline.div_ceil(self.template.commands()) * self.template.encoded_bytes();
        self.bytes.chunks(batch_bytes).map(|bytes| self.batch(bytes))
    }

    fn batch<'b>(&self, bytes: &'b [u8]) -> Batch<'b> {
        Batch { bytes, requests: bytes.len() / self.template.encoded_bytes() * self.template.commands() }
    }
}

/// A connection with at most one batch in flight.
pub struct Client {
    stream: TcpStream,
    skimmer: Skimmer,
    replies_awaited: usize,
    buffer: Box<[u8]>,
}

impl Client {
    pub fn connect(server: &Server) -> Result<Self> {
        let buffer = vec![0; READ_BYTES].into();
        Ok(Self { stream: server.connect()?, skimmer: Skimmer::default(), replies_awaited: 0, buffer })
    }

    /// Sends a batch and waits for all its replies.
    pub fn exchange(&mut self, batch: Batch, mut on_reply: impl FnMut(Reply)) -> Result<()> {
        self.send(batch)?;
        while self.replies_awaited > 0 {
            self.receive(&mut on_reply)?;
        }
        Ok(())
    }

    fn send(&mut self, batch: Batch) -> Result<()> {
        self.replies_awaited = batch.requests;
        self.stream.write_all(batch.bytes).context("cannot send requests")
    }

    fn receive(&mut self, mut on_reply: impl FnMut(Reply)) -> Result<()> {
        let length = self.stream.read(&mut self.buffer).context("cannot read replies")?;
        ensure!(length > 0, "the server closed the connection");
        let mut replies = 0;
        self.skimmer.skim(&self.buffer[..length], |reply| {
            replies += 1;
            on_reply(reply);
        })?;
        self.replies_awaited = self.replies_awaited.checked_sub(replies).context("more replies than requests")?;
        Ok(())
    }
}

/// Many clients on one thread.
pub struct Load {
    clients: Vec<Client>,
    /// Level-triggered, so the sockets can stay blocking: one `read` for each event never waits.
    epoll: OwnedFd,
}

impl Load {
    pub fn connect(server: &Server, clients: usize) -> Result<Self> {
        let clients = (0..clients).map(|_| Client::connect(server)).collect::<Result<Vec<_>>>()?;
        let epoll = epoll::create(CreateFlags::CLOEXEC)?;
        for (index, client) in clients.iter().enumerate() {
            epoll::add(&epoll, &client.stream, EventData::new_u64(index as u64), EventFlags::IN)?;
        }
        Ok(Self { clients, epoll })
    }

    /// By the clock, playing the script as often as that takes.
    pub fn thousands_a_second(&mut self, script: &Script, pipeline: usize, time: Duration) -> Result<f64> {
        let (start, mut requests) = (Instant::now(), 0);
        while let Some(left) = time.checked_sub(start.elapsed()) {
            requests += self.play(script, pipeline, left)?;
        }
        Ok(requests as f64 / 1000.0 / start.elapsed().as_secs_f64())
    }

    /// Hands the script's batches to whichever client is free, until the script or the time runs out.
    /// Returns how many requests were sent, once all of them have been answered.
    pub fn play(&mut self, script: &Script, pipeline: usize, limit: Duration) -> Result<usize> {
        let end = Instant::now() + limit;
        let mut batches = script.batches(pipeline);
        let mut free: Vec<usize> = (0..self.clients.len()).collect();
        let mut events = Vec::with_capacity(self.clients.len());
        let mut requests = 0;
        loop {
            wait::check_interrupt()?;
            let has_time = requests == 0 || Instant::now() < end;
            while has_time
                && let Some(&index) = free.last()
                && let Some(batch) = batches.next()
            {
                self.clients[index].send(batch)?;
                requests += batch.requests;
                free.pop();
            }
            if free.len() == self.clients.len() {
                return Ok(requests);
            }
            epoll::wait(&self.epoll, spare_capacity(&mut events), Some(&PATIENCE.try_into()?))?;
            ensure!(!events.is_empty(), "no reply in {PATIENCE:?}");
            for index in events.drain(..).map(|event| event.data.u64() as usize) {
                self.clients[index].receive(|_| ())?;
                free.extend((self.clients[index].replies_awaited == 0).then_some(index));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_hold_a_pipeline_of_commands_and_cover_the_script() {
        let template = Template::parse("LPUSH list {n}; RPOP list").unwrap();
        let script = Script::of_items(&template, 0..5);
        assert_eq!(script.whole().requests, 10);
        assert_eq!(script.batches(4).map(|batch| batch.requests).collect::<Vec<_>>(), [4, 4, 2]);
        assert_eq!(script.batches(4).map(|batch| batch.bytes).collect::<Vec<_>>().concat(), script.bytes);
    }
}
