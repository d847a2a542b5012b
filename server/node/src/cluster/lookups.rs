//! Finding nodes by name, on other threads.

use std::collections::{BTreeSet, VecDeque};
use std::net::{IpAddr, ToSocketAddrs};
use std::sync::mpsc;
use std::thread;

use keelkv_topology::cluster::NodeId;

const MOST_THREADS: usize = 16;
const MOST_ADDRESSES: usize = 8;

type Answer = (NodeId, Vec<IpAddr>);

/// A node has at most one lookup, waiting or running.
pub struct Lookups {
    waiting: VecDeque<(NodeId, String)>,
    asked: BTreeSet<NodeId>,
    channel: (mpsc::Sender<Answer>, mpsc::Receiver<Answer>),
}

impl Lookups {
    pub fn new() -> Self {
        Self { waiting: VecDeque::new(), asked: BTreeSet::new(), channel: mpsc::channel() }
    }

    pub fn ask(&mut self, id: NodeId, name: String) {
        if self.asked.insert(id) {
            self.waiting.push_back((id, name));
            self.start_waiting();
        }
    }

    /// Of the lookups that have found something.
    pub fn take_answers(&mut self) -> Vec<Answer> {
        let answers = self.channel.1.try_iter().inspect(|(id, _)| _ = self.asked.remove(id));
        let answers = answers.filter(|(_, ips)| !ips.is_empty()).collect();
        self.start_waiting();
        answers
    }

    fn start_waiting(&mut self) {
        while self.asked.len() - self.waiting.len() < MOST_THREADS
            && let Some((id, name)) = self.waiting.pop_front()
        {
            let sender = self.channel.0.clone();
            let look_up = move || {
                let addresses = (name.as_str(), 0).to_socket_addrs().into_iter().flatten();
                // The loop may have ended.
                _ = sender.send((id, addresses.map(|address| address.ip()).take(MOST_ADDRESSES).collect()));
            };
            if thread::Builder::new().name("lookup".to_owned()).spawn(look_up).is_err() {
                self.asked.remove(&id);
            }
        }
    }
}
