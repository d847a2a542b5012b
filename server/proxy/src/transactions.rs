//! `MULTI`, `EXEC` and `WATCH`.
//!
//! The proxy queues a transaction itself, and sends all of it as one errand, so that it can share a link and follow a
//! redirect. Watches need a link of their own. If that is lost, or their slot moves, `EXEC` answers as if a key had changed.

use keelkv_resp::RawReply;

use crate::answering::Task;
use crate::client::{ClientKey, Place};
use crate::dispatch::{CROSS_SLOT, Flow, Outcome, Request, refusal};
use crate::errand::{Errand, HOME, Lane, Purpose, Route, encode};
use crate::event_loop::Proxy;
use crate::link::{LinkKey, Use};
use crate::plan::Plan;

const MULTI: &[u8] = b"*1\r\n$5\r\nMULTI\r\n";
const EXEC: &[u8] = b"*1\r\n$4\r\nEXEC\r\n";
const OK: &[u8] = b"+OK\r\n";

pub struct Transaction {
    /// From `MULTI` on.
    requests: Vec<u8>,
    count: u32,
    slot: Option<u16>,
    keys: usize,
    only_reads: bool,
    has_failed: bool,
}

impl Transaction {
    pub fn queued_bytes(&self) -> usize {
        self.requests.len()
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.requests.capacity()
    }

    pub fn fail(&mut self) {
        (self.has_failed, self.requests) = (true, Vec::new());
    }
}

#[derive(Clone, Copy)]
pub struct Watch {
    slot: u16,
    /// `None` once it is lost.
    pub link: Option<LinkKey>,
}

impl Proxy {
    /// `MULTI`. The first is tried on a node: were it refused later, the commands behind it would run one by one.
    pub fn multi(&mut self, key: ClientKey) -> Outcome {
        if !self.clients[key].may_transact {
            let errand = Errand { requests: 2, ..Errand::repeatable(Route::AnyNode) };
            return self.send_for(key, Task::Multi, errand, &[MULTI, EXEC].concat());
        }
        self.open_transaction(key);
        self.clients[key].say(|reply| reply.ok());
        Ok(Flow::Taken)
    }

    pub fn finish_multi(&mut self, key: ClientKey, reply: RawReply) -> Option<Vec<u8>> {
        if reply.0.starts_with(b"-ERR EXEC without MULTI") {
            return Some(b"-NOPERM this user has no permissions to run the 'multi' command\r\n".to_vec());
        } else if let Some(cause) = reply.0.strip_prefix(b"-EXECABORT Transaction discarded because of: ") {
            return Some([b"-", cause].concat());
        }
        (!reply.is_error()).then(|| {
            self.open_transaction(key);
            OK.to_vec()
        })
    }

    fn open_transaction(&mut self, key: ClientKey) {
        let client = &mut self.clients[key];
        let (requests, slot) = (MULTI.to_vec(), client.watch.map(|watch| watch.slot));
        let transaction = Transaction { requests, count: 1, slot, keys: 0, only_reads: true, has_failed: false };
        (client.transaction, client.may_transact) = (Some(Box::new(transaction)), true);
    }

    pub fn queue_in_transaction(&mut self, key: ClientKey, request: &Request, plan: Plan) -> Outcome {
        match plan {
            Plan::ByKeys | Plan::Script | Plan::Blocking | Plan::StreamRead | Plan::Split(..) => {}
            Plan::Home | Plan::AnyNode | Plan::Unwatch => {}
            Plan::Local if matches!(request.command.name, "ping" | "echo") => {}
            Plan::Multi => return Err("ERR MULTI calls can not be nested".into()),
            Plan::Watch => return Err("ERR WATCH inside MULTI is not allowed".into()),
            Plan::Refused(reason) => return Err(refusal(request.command, reason)),
            _ => return Err(format!("ERR the proxy does not support '{}' in a transaction", request.command.name)),
        }
        let (keys, client) = (request.keys(), &mut self.clients[key]);
        if let Some(transaction) = client.transaction.as_mut().filter(|transaction| !transaction.has_failed) {
            if keys.are_scattered || keys.slot.zip(transaction.slot).is_some_and(|(own, earlier)| own != earlier) {
                return Err(CROSS_SLOT.into());
            }
            transaction.count = transaction
                .count
                .checked_add(1)
                .filter(|&count| count < u32::MAX / 2)
                .ok_or("ERR the transaction is too long")?;
            transaction.requests.extend_from_slice(request.bytes);
            (transaction.slot, transaction.keys) = (transaction.slot.or(keys.slot), transaction.keys + keys.count);
            transaction.only_reads &= request.command.only_reads();
        }
        client.say(|reply| reply.status("QUEUED"));
        Ok(Flow::Taken)
    }

    /// `EXEC`
    pub fn exec(&mut self, key: ClientKey) -> Outcome {
        let mut transaction = self.clients[key].transaction.take().ok_or("ERR EXEC without MULTI")?;
        if transaction.has_failed {
            self.drop_watch(key);
            return Err("EXECABORT Transaction discarded because of previous errors.".into());
        }
        transaction.requests.extend_from_slice(EXEC);
        let errand = Errand {
            requests: transaction.count + 1,
            is_repeatable: transaction.only_reads,
            has_several_keys: transaction.keys > 1,
            ..Errand::new(transaction.slot.map_or(HOME, Route::Slot))
        };
        match self.clients[key].watch {
            None => self.send(key, Place::Awaited, errand, &transaction.requests),
            Some(Watch { link: None, .. }) => {
                self.clients[key].watch = None;
                self.clients[key].say(|reply| reply.null_array());
            }
            Some(_) => {
                let errand = Errand { lane: Lane::Watched, ..errand };
                return self.send_for(key, Task::WatchedExec, errand, &transaction.requests);
            }
        }
        Ok(Flow::Taken)
    }

    pub fn finish_watched_exec(&mut self, key: ClientKey, reply: RawReply) -> Option<Vec<u8>> {
        // After an error it is not certain that the node has dropped the watches.
        if let Some(link) = self.clients[key].watch.take().and_then(|watch| watch.link).filter(|_| reply.is_error()) {
            self.retire_link(link);
        }
        None
    }

    /// `DISCARD`
    pub fn discard(&mut self, key: ClientKey) -> Outcome {
        self.clients[key].transaction.take().ok_or("ERR DISCARD without MULTI")?;
        self.unwatch(key)
    }

    /// `WATCH key [key ...]`
    pub fn watch(&mut self, key: ClientKey, request: &Request) -> Outcome {
        let (keys, earlier) = (request.keys(), self.clients[key].watch);
        let is_with_earlier = |&slot: &u16| earlier.is_none_or(|watch| watch.slot == slot);
        let slot = keys.slot.filter(|slot| !keys.are_scattered && is_with_earlier(slot)).ok_or(CROSS_SLOT)?;
        let lane = match earlier {
            None => Lane::Leased,
            Some(Watch { link: Some(_), .. }) => Lane::Watched,
            Some(_) => {
                self.clients[key].say(|reply| reply.ok());
                return Ok(Flow::Taken);
            }
        };
        self.send_for(key, Task::Watch(slot), Errand { lane, ..Errand::repeatable(Route::Slot(slot)) }, request.bytes)
    }

    pub fn finish_watch(&mut self, errand: &Errand, slot: u16) -> Option<Vec<u8>> {
        self.clients[errand.client].watch.get_or_insert(Watch { slot, link: Some(errand.link) });
        None
    }

    /// For an errand that needed the watches' link, and has not run.
    pub fn give_up_watch(&mut self, errand: &Errand) {
        if let Some(link) = self.clients[errand.client].watch.as_mut().and_then(|watch| watch.link.take()) {
            self.retire_link(link);
        }
        let client = &mut self.clients[errand.client];
        let reply = match client.place(errand.turn) {
            Place::Task(task) if matches!(**task, Task::Watch(_)) => OK.to_vec(),
            _ => client.compose(|reply| reply.null_array()),
        };
        self.answer(errand, RawReply(&reply));
    }

    /// `UNWATCH`
    pub fn unwatch(&mut self, key: ClientKey) -> Outcome {
        self.drop_watch(key);
        self.clients[key].say(|reply| reply.ok());
        Ok(Flow::Taken)
    }

    pub fn drop_watch(&mut self, key: ClientKey) {
        let client = &mut self.clients[key];
        if let Some(link) = client.watch.take().and_then(|watch| watch.link) {
            client.own_links.retain(|&own| own != link);
            self.links[link].used_as = Use::Unwatching;
            self.enqueue(link, Errand::own(Purpose::Upkeep), &encode(&[b"UNWATCH"]));
        }
    }
}
