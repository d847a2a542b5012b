//! A process around the real `Sentinel`, with connections, a disk, and a clock that drifts.

use std::collections::VecDeque;

use keelkv_topology::sentinel::{Action, Envelope, Record, Reply, Request, Sentinel, Watch};

use crate::network::{Host, MOST_HOSTS, Message, Socket, address, host_at};
use crate::world::Outside;

pub const NAME: &str = "main";
/// A connection is given up on when a reply takes longer.
const STUCK_MS: u64 = 2000;

pub struct Watcher {
    host: Host,
    pub sentinel: Sentinel,
    pub disk: Record,
    /// How far its clock goes in a second.
    second_ms: u64,
    lines: [Option<Line>; MOST_HOSTS],
}

struct Line {
    socket: Socket,
    /// Each with when it was sent.
    awaited: VecDeque<(Envelope, u64)>,
}

impl Watcher {
    pub fn start(host: Host, disk: Record, fences: bool, outside: &mut Outside) -> Self {
        let second_ms = outside.random.u64(900..=1100);
        let mut sentinel =
            Sentinel::new(disk.clone(), address(host), outside.draw(), outside.now_ms() * second_ms / 1000);
        sentinel.timing_mut().tilt_period_ms = 3000;
        if !fences {
            sentinel.turn_fencing_off();
        }
        Self { host, sentinel, disk, second_ms, lines: Default::default() }
    }

    pub fn watch(&self) -> &Watch {
        self.sentinel.watch(NAME).expect("it is never removed")
    }

    pub fn primary(&self) -> Host {
        host_at(&self.watch().primary.address)
    }

    fn clock_ms(&self, outside: &Outside) -> u64 {
        outside.now_ms() * self.second_ms / 1000
    }

    pub fn tick(&mut self, outside: &mut Outside) {
        for host in 0..MOST_HOSTS {
            let oldest = self.lines[host].as_ref().and_then(|line| line.awaited.front());
            if oldest.is_some_and(|(_, sent_ms)| outside.now_ms() - sent_ms > STUCK_MS) {
                self.hang_up(host, outside);
            }
        }
        self.sentinel.tick(self.clock_ms(outside));
        self.act(outside);
    }

    /// `SENTINEL FAILOVER`
    pub fn switch_over(&mut self, outside: &mut Outside) {
        self.sentinel.fail_over(NAME, false, self.clock_ms(outside));
        self.act(outside);
    }

    pub fn receive(&mut self, socket: Socket, message: Message, outside: &mut Outside) {
        let (now_ms, peer) = (self.clock_ms(outside), outside.network.peer(socket));
        match (message, self.lines[peer].as_mut().filter(|line| line.socket == socket)) {
            (Message::Published(hello) | Message::Request(Request::Hello(hello)), _) => {
                self.sentinel.handle_hello(&hello, now_ms);
            }
            (Message::Request(Request::Ask(question)), _) => {
                let opinion = self.sentinel.answer(&question, now_ms, |record| store(&mut self.disk, record));
                outside.network.send(socket, Message::Reply(Reply::Opinion(opinion)));
            }
            (Message::Request(_), _) => outside.network.send(socket, Message::Reply(Reply::Done)),
            (Message::Reply(reply), Some(line)) => {
                let (envelope, _) = line.awaited.pop_front().expect("a reply has a request");
                self.sentinel.handle_reply(&envelope, reply, now_ms);
            }
            (_, Some(_)) => self.hang_up(peer, outside),
            (_, None) => {}
        }
        self.act(outside);
    }

    fn hang_up(&mut self, host: Host, outside: &mut Outside) {
        let (Some(line), now_ms) = (self.lines[host].take(), self.clock_ms(outside)) else { return };
        outside.network.close(line.socket);
        line.awaited.iter().for_each(|(envelope, _)| self.sentinel.handle_reply(envelope, Reply::Lost, now_ms));
        self.sentinel.handle_break(NAME, &address(host), now_ms);
    }

    fn act(&mut self, outside: &mut Outside) {
        for action in self.sentinel.take_actions(|record| store(&mut self.disk, record)) {
            match action {
                Action::Send(envelope) => self.send(envelope, outside),
                Action::Tell(event) => outside.note(self.host, format_args!("{} {}", event.name, event.text)),
                Action::Redirect { .. } => {}
            }
        }
    }

    fn send(&mut self, envelope: Envelope, outside: &mut Outside) {
        let to = host_at(&envelope.to);
        let line = self.lines[to]
            .get_or_insert_with(|| Line { socket: outside.network.connect(self.host, to), awaited: VecDeque::new() });
        outside.network.send(line.socket, Message::Request(envelope.request.clone()));
        if !matches!(envelope.request, Request::Hello(_)) {
            line.awaited.push_back((envelope, outside.now_ms()));
        }
    }
}

fn store(disk: &mut Record, record: &Record) -> bool {
    disk.clone_from(record);
    true
}
