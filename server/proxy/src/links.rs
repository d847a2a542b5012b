//! Choosing a link for an errand, moving its bytes, and closing it.

use std::mem;
use std::time::Duration;

use keelkv_node::plumbing::Portion;
use mio::event::Event;

use crate::client::ClientKey;
use crate::errand::{Errand, Lane, Purpose};
use crate::event_loop::Proxy;
use crate::layout::NodeKey;
use crate::link::{Doom, Link, LinkKey, Use};
use crate::logins::LoginKey;

/// A link carries many clients' replies, so it gets a larger share of a turn than a client does.
const MOST_READS_A_TURN: usize = 16;
/// The longest that requests wait for the replies to earlier ones, so as to go in one write.
const HOLD: Duration = Duration::from_millis(1);

impl Proxy {
    /// Puts a client's errand on a link to its slot's owner, or to the node that the owner has said to ask.
    #[inline]
    pub fn launch(&mut self, errand: Errand, requests: &[u8], asked: Option<NodeKey>) {
        let errand = Errand { bytes: requests.len(), is_asking: asked.is_some(), ..errand };
        let client = &mut self.clients[errand.client];
        client.under_way += 1;
        client.under_way_bytes += errand.bytes;
        // It may be told to try again while later ones for its keys succeed.
        client.waits_for_all |= errand.has_several_keys && self.careful_until.is_some();
        client.is_blocked |= errand.lane == Lane::Blocking;
        let login = client.login().unwrap_or(self.survey.login);
        let Some(node) = asked.or(self.layout.node_for(errand.route)) else {
            return self.defer_unrouted(errand, requests);
        };
        let link = match self.logins[login].berth(node).shared {
            Some(link) if errand.lane == Lane::Shared => link,
            _ => self.link_for(errand.client, errand.lane, node, login),
        };
        self.enqueue(link, errand, requests);
    }

    pub fn link_for(&mut self, key: ClientKey, lane: Lane, node: NodeKey, login: LoginKey) -> LinkKey {
        let is_subscriber =
            |link: &Link| link.node == node && link.used_as == Use::Subscriber(key) && link.doom.is_none();
        let (existing, used_as) = match lane {
            Lane::Shared => (self.logins[login].berth(node).shared, Use::Shared),
            Lane::Gate => (self.layout.nodes[node].gate, Use::Gate),
            Lane::Leased | Lane::Blocking => (self.logins[login].berth(node).spare.pop(), Use::Leased(key)),
            Lane::Watched => (self.clients[key].watch.and_then(|watch| watch.link), Use::Leased(key)),
            Lane::Subscriber => {
                let mut own = self.clients[key].own_links.iter().copied();
                (own.find(|&link| is_subscriber(&self.links[link])), Use::Subscriber(key))
            }
        };
        let login = if lane == Lane::Gate { self.survey.login } else { login };
        let link = existing.unwrap_or_else(|| self.open_link(node, login, used_as));
        self.links[link].used_as = used_as;
        match lane {
            Lane::Shared => self.logins[login].berth(node).shared = Some(link),
            Lane::Gate => self.layout.nodes[node].gate = Some(link),
            _ if self.clients[key].own_links.contains(&link) => {}
            _ => self.clients[key].own_links.push(link),
        }
        link
    }

    /// Errands can wait on it while it is being dialed.
    pub fn open_link(&mut self, node: NodeKey, login: LoginKey, used_as: Use) -> LinkKey {
        self.figures.links_opened += 1;
        self.logins[login].links += 1;
        self.layout.nodes[node].users += 1;
        let key = self.links.insert(Link::new(self.figures.links_opened, node, login, used_as, self.now));
        self.request_dial(key);
        key
    }

    #[inline]
    pub fn enqueue(&mut self, key: LinkKey, errand: Errand, requests: &[u8]) {
        let link = &mut self.links[key];
        if link.errands.is_empty() {
            link.heard_at = self.now;
        }
        if errand.purpose != Purpose::Upkeep {
            link.used_at = self.now;
        }
        link.push(Errand { link: key, bytes: requests.len(), ..errand }, requests);
        self.queue_link_to_write(key);
    }

    #[inline]
    pub fn queue_link_to_write(&mut self, key: LinkKey) {
        if !mem::replace(&mut self.links[key].is_queued_to_write, true) {
            self.links_to_write.push(key);
        }
    }

    fn queue_link_to_read(&mut self, key: LinkKey) {
        if !mem::replace(&mut self.links[key].is_queued_to_read, true) {
            self.links_to_read.push(key);
        }
    }

    pub fn note_link(&mut self, key: LinkKey, event: &Event) {
        let Some(wire) = self.links.get_mut(key).and_then(|link| link.wire.as_mut()) else { return };
        let (has_room, is_readable) = (wire.note(event), wire.is_readable);
        if has_room {
            self.queue_link_to_write(key);
        }
        if is_readable {
            self.queue_link_to_read(key);
        }
    }

    pub fn write_links(&mut self) {
        while let Some(&(until, key)) = self.held_links.front() {
            if self.links.get(key).is_some_and(|link| link.held_until == Some(until)) {
                if until > self.now {
                    break;
                }
                self.queue_link_to_write(key);
            }
            self.held_links.pop_front();
        }
        let count = self.links_to_write.len();
        for position in 0..count {
            let key = self.links_to_write[position];
            let Some(link) = self.links.get_mut(key) else { continue };
            link.is_queued_to_write = false;
            if link.may_gather() && link.held_until.is_none_or(|until| until > self.now) {
                if link.held_until.is_none() {
                    link.held_until = Some(self.now + HOLD);
                    self.held_links.push_back((self.now + HOLD, key));
                }
                continue;
            }
            link.held_until = None;
            match link.write(self.now) {
                Ok(true) => self.queue_link_to_write(key),
                Ok(false) => {}
                Err(error) => {
                    // A node that has just exited may have answered first.
                    while self.read_link(key) {}
                    self.doom_link(key, Doom::Failed(error.to_string()));
                }
            }
        }
        self.links_to_write.drain(..count);
    }

    pub fn read_links(&mut self) {
        let count = self.links_to_read.len();
        for position in 0..count {
            let key = self.links_to_read[position];
            let Some(link) = self.links.get_mut(key) else { continue };
            link.is_queued_to_read = false;
            if (0..MOST_READS_A_TURN).all(|_| self.read_link(key)) {
                self.queue_link_to_read(key);
            }
        }
        self.links_to_read.drain(..count);
    }

    /// One read. Returns whether there may be more.
    fn read_link(&mut self, key: LinkKey) -> bool {
        let link = &mut self.links[key];
        let Some(wire) = link.wire.as_mut().filter(|_| link.doom.is_none()) else { return false };
        let shares = link.input.is_empty();
        let mut input = mem::take(if shares { &mut self.shared_input } else { &mut link.input });
        let (earlier_bytes, outcome) = (input.len(), wire.read(&mut input, Portion::Any));
        let has_more = wire.is_readable;
        if input.len() > earlier_bytes {
            link.heard_at = self.now;
        }
        let taken_bytes = self.take_replies(key, &input);
        let link = &mut self.links[key];
        if shares {
            link.input.extend_from_slice(&input[taken_bytes..]);
            input.clear();
            self.shared_input = input;
        } else {
            input.drain(..taken_bytes);
            link.input = input;
        }
        link.tidy();
        if link.has_unsent() {
            self.queue_link_to_write(key);
        }
        match outcome {
            Ok(true) => return has_more,
            Ok(false) => self.doom_link(key, Doom::Failed("it has closed the connection".into())),
            Err(error) => self.doom_link(key, Doom::Failed(error.to_string())),
        }
        false
    }

    /// Once a leased link has done its errand, another client may have it, unless it holds watches.
    pub fn release_if_free(&mut self, key: LinkKey) {
        let link = &mut self.links[key];
        match link.used_as {
            _ if !link.errands.is_empty() || link.doom.is_some() => return,
            Use::Leased(client) if self.clients[client].watch.is_none_or(|watch| watch.link != Some(key)) => {
                self.clients[client].own_links.retain(|&own| own != key);
            }
            Use::Unwatching => {}
            _ => return,
        }
        (link.used_as, link.used_at) = (Use::Spare, self.now);
        self.logins[link.login].berth(link.node).spare.push(key);
    }

    pub fn close_own_links(&mut self, key: ClientKey) {
        self.clients[key].own_links.clone().into_iter().for_each(|link| self.retire_link(link));
    }

    pub fn retire_link(&mut self, key: LinkKey) {
        self.doom_link(key, Doom::Unneeded);
    }

    /// Nothing more is read from it or written to it.
    pub fn doom_link(&mut self, key: LinkKey, doom: Doom) {
        let link = &mut self.links[key];
        if link.doom.is_some() {
            return;
        }
        link.doom = Some(doom);
        self.doomed_links.push(key);
        let berth = self.logins[link.login].berth(link.node);
        match link.used_as {
            Use::Shared => berth.shared = None,
            Use::Spare => berth.spare.retain(|&spare| spare != key),
            Use::Gate => self.layout.nodes[link.node].gate = None,
            Use::Survey => self.forget_survey_link(key),
            Use::Leased(_) | Use::Subscriber(_) | Use::Unwatching => {}
        }
    }

    pub fn remove_doomed_links(&mut self) {
        while let Some(key) = self.doomed_links.pop() {
            let mut link = self.links.remove(key);
            let doom = link.doom.take().unwrap_or(Doom::Unneeded);
            if let Use::Leased(client) | Use::Subscriber(client) = link.used_as {
                self.forget_own_link(client, key, &doom);
            }
            let cause = self.account_for(&link, &doom);
            while let Some((errand, range)) = link.pop() {
                self.lose_errand(errand, link.requests(range), link.has_sent_popped(), &doom, &cause);
            }
            if let Some(wire) = link.wire {
                let socket = wire.close();
                // What the kernel still holds must not arrive after the errands that take its place.
                if matches!(doom, Doom::Failed(_)) {
                    _ = socket.set_linger(Some(Duration::ZERO));
                }
            }
            self.layout.nodes[link.node].users -= 1;
            self.logins.lose_link(link.login);
        }
    }

    fn forget_own_link(&mut self, key: ClientKey, link: LinkKey, doom: &Doom) {
        let client = &mut self.clients[key];
        client.own_links.retain(|&own| own != link);
        client.watch.iter_mut().for_each(|watch| _ = watch.link.take_if(|own| *own == link));
        client.subscriptions.iter_mut().for_each(|subscriptions| subscriptions.lose_link(link));
        if let Doom::Rejected(_) = doom {
            client.dismiss();
            self.queue_to_run(key);
        }
    }

    /// Returns what its errands' clients may be told.
    fn account_for(&mut self, link: &Link, doom: &Doom) -> String {
        let address = &self.layout.nodes[link.node].address;
        let cause = match doom {
            Doom::Unneeded => return format!("the link to {address} has been closed"),
            Doom::Failed(cause) | Doom::Rejected(cause) => format!("the link to {address} has failed: {cause}"),
        };
        self.figures.links_failed += 1;
        self.log.verbose(format_args!("Giving up, since {cause}"));
        if let Doom::Failed(_) = doom {
            self.survey.doubt(None);
            if self.layout.favourite == Some(link.node) {
                self.layout.change_favourite();
            }
        }
        cause
    }
}
