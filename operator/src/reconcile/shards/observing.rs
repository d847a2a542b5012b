//! Asking the members of shards. Each gives a few figures, and only a few give the whole map.

use futures_util::FutureExt;
use futures_util::future::join_all;

use super::Shards;
use crate::instance::{Component, Instance, Place};
use crate::reconcile::observing::Caller;
use crate::servers::{Access, Link, Map, Node, Report, Server};

/// Besides the candidates', and those of nodes that know only themselves.
const MOST_MAPS: usize = 8;

impl Shards {
    /// Returns the links to those that have answered.
    pub(in crate::reconcile) async fn ask(&mut self, instance: &Instance, access: &Access) -> Vec<Server> {
        let visits = self.surveys.iter_mut().map(|(&shard, survey)| async move {
            let caller = Caller { instance: &instance.in_shard(shard), access };
            caller.ask_all(&mut survey.members, Component::Member, |link, it| Report::ask(link, it).boxed()).await
        });
        let mut servers: Vec<_> = join_all(visits).await.into_iter().flatten().collect();
        servers.retain(|server| self.verify(server));
        // They come after the moves, so they show the result of any that had ended.
        let mut maps = Vec::new();
        for place in self.candidates() {
            maps.extend(ask_for_map(&mut servers, instance, place).await.map(|map| (place, map)));
        }
        self.adopt(maps);
        for place in self.witness.map(|_| self.dissenters()).unwrap_or_default() {
            let map = ask_for_map(&mut servers, instance, place).await;
            if let Some(node) = self.report_mut(place).and_then(|report| report.node.as_mut()) {
                node.map = map;
            }
        }
        servers
    }

    /// After its node has restarted, a pod may be listed at an address that a sibling has now. It then counts as silent.
    fn verify(&mut self, server: &Server) -> bool {
        let place = Place { shard: server.shard.unwrap_or_default(), ordinal: server.ordinal };
        let is_own = self.node(place).is_none_or(|node| node.place == Some(place));
        let seat = self.surveys.get_mut(&place.shard).and_then(|survey| survey.members.get_mut(&place.ordinal));
        if let Some(seat) = seat.filter(|_| !is_own) {
            seat.answer = Err("another member has its address".to_owned());
        }
        is_own
    }

    /// Those that the witness does not know, and those that know of more nodes than it does.
    fn dissenters(&self) -> Vec<Place> {
        let differs =
            |&(place, node): &(Place, &Node)| self.entry(place).is_none() || node.known_count > self.map.len();
        let (lone, others): (Vec<_>, Vec<_>) =
            self.nodes().filter(differs).partition(|(_, node)| node.known_count == 1);
        let (strangers, members): (Vec<_>, Vec<_>) = others.into_iter().partition(|&(it, _)| self.entry(it).is_none());
        lone.into_iter().chain(strangers.into_iter().chain(members).take(MOST_MAPS)).map(|(place, _)| place).collect()
    }
}

async fn ask_for_map(servers: &mut [Server], instance: &Instance, place: Place) -> Option<Map> {
    Node::ask_for_map(link_to(servers, place)?, instance).await.ok()
}

pub fn link_to(servers: &mut [Server], place: Place) -> Option<&mut Link> {
    servers.iter_mut().find(|it| it.shard == Some(place.shard) && it.ordinal == place.ordinal).map(|it| &mut it.link)
}
