//! Asking the members of shards. Each gives a few figures, and only a few give the whole map.

use futures_util::FutureExt;
use futures_util::future::join_all;

use super::Shards;
use crate::instance::{Component, Instance, Place};
use crate::reconcile::observing::Caller;
use crate::servers::{Access, Link, Node, Report, Server};

/// Besides the witness's, and those of nodes that know only themselves.
const MOST_MAPS: usize = 8;

impl Shards {
    /// Returns the links to those that have answered.
    pub(in crate::reconcile) async fn ask(&mut self, instance: &Instance, access: &Access) -> Vec<Server> {
        let visits = self.surveys.iter_mut().map(|(&shard, survey)| async move {
            let caller = Caller { instance: &instance.in_shard(shard), access };
            caller.ask_all(&mut survey.members, Component::Member, |link, it| Report::ask(link, it).boxed()).await
        });
        let mut servers: Vec<_> = join_all(visits).await.into_iter().flatten().collect();
        // It comes after the moves, so it shows the result of any that had ended.
        if let Some(witness) = self.best_witness()
            && let Some(link) = link_to(&mut servers, witness)
            && let Ok(map) = Node::ask_for_map(link, instance).await
        {
            self.adopt(witness, map);
            for place in self.dissenters() {
                let Some(link) = link_to(&mut servers, place) else { continue };
                let map = Node::ask_for_map(link, instance).await.ok();
                self.report_mut(place)
                    .and_then(|report| report.node.as_mut())
                    .into_iter()
                    .for_each(|node| node.map = map.clone());
            }
        }
        servers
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

pub fn link_to(servers: &mut [Server], place: Place) -> Option<&mut Link> {
    servers.iter_mut().find(|it| it.shard == Some(place.shard) && it.ordinal == place.ordinal).map(|it| &mut it.link)
}
