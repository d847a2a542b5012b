//! Giving the cluster its orders.

use futures_util::future::join_all;
use jiff::Timestamp;
use keelkv_topology::cluster::Slots;
use kube::runtime::events::EventType::{Normal, Warning};
use redis::{FromRedisValue, ToRedisArgs};
use tracing::debug;

use super::Shards;
use super::balance::Move;
use super::membership::Order;
use super::observing::link_to;
use super::steps::{self, Planner, Step};
use crate::cluster::Kind;
use crate::instance::{Component, Place};
use crate::reconcile::{Error, Outcome, Reconcile};
use crate::resource::{SWITCHOVER, Spec};
use crate::servers::{Server, Tuning};

impl Reconcile<'_> {
    fn cluster_of_shards(&self) -> &Shards {
        self.shards.as_ref().expect("only an instance with shards comes here")
    }

    /// An order fails while gossip has yet to reach a node, and is then given again.
    pub(in crate::reconcile) async fn mend_cluster(&mut self) {
        let Some(shards) = &self.shards else { return };
        let address = shards.witness.and_then(|witness| shards.pod(witness)?.address.clone()).unwrap_or_default();
        for order in shards.orders() {
            let outcome = match &order {
                Order::Meet(place) => {
                    let words = ["MEET".to_owned(), address.clone(), Component::Member.port().to_string()];
                    send(&mut self.servers, *place, &words).await
                }
                Order::Replicate(place) => {
                    let id = id_of_primary(shards, place.shard);
                    send(&mut self.servers, *place, &["REPLICATE".to_owned(), id]).await
                }
                Order::Forget(id) => {
                    let words = ["CLUSTER", "FORGET", id];
                    join_all(self.servers.iter_mut().map(|server| server.link.call::<()>(&words))).await;
                    self.tell_of_forgetting(id).await;
                    Ok(())
                }
            };
            if let Err(cause) = outcome {
                debug!("{order:?} has failed: {cause}");
            }
        }
    }

    async fn tell_of_forgetting(&self, id: &str) {
        let Some(entry) = self.cluster_of_shards().map.get(id) else { return };
        let pod = entry.place.map_or("no member".to_owned(), |place| self.instance.pod_at(place));
        match entry.slots.len() {
            0 => self.tell(Normal, "NodeForgotten", format!("The node {id}, which was {pod}, is gone")).await,
            count => {
                let note = format!("No member has any data of the {count} slots of {pod}. They begin again, empty");
                self.tell(Warning, "ShardLost", note).await;
            }
        }
    }

    /// `None` if the pods and their slots are as the spec asks.
    pub(in crate::reconcile) async fn advance_shards(
        &mut self,
        spec: &Spec,
        tuning: &Tuning,
    ) -> Result<Option<Outcome>, Error> {
        let planner = Planner {
            instance: self.instance,
            shards: self.cluster_of_shards(),
            replicas: spec.replicas,
            is_tuned: tuning.is_complete,
            is_restoring: spec.bootstrap.is_some(),
            now: Timestamp::now(),
        };
        Ok(Some(match planner.next() {
            Step::Rest => return Ok(None),
            Step::Wait(reason, message) => Outcome::Working(reason, message),
            Step::Refuse(reason, message) => Outcome::Hindered(reason, message),
            Step::InShard(reason, shard, step) => Outcome::Working(reason, self.take(Some(shard), step).await?),
            Step::Assign(assignments) => self.assign(assignments).await,
            Step::Move(moves) => self.begin(moves).await,
            Step::RemoveShard(shard) => {
                let name = self.instance.in_shard(shard).set(Component::Member);
                for kind in [Kind::Budget, Kind::StatefulSet] {
                    self.operator.cluster.remove(self.instance, &self.live, kind, &name).await?;
                }
                let note = format!("Removing {name}, which has no slots. Its volumes stay");
                self.tell(Normal, "ScalingDown", note.clone()).await;
                Outcome::Working("Resharding", note)
            }
        }))
    }

    async fn assign(&mut self, assignments: Vec<(u32, Slots)>) -> Outcome {
        let has_served = !self.resource.data["status"]["bootstrappedAt"].is_null();
        if has_served && self.cluster_of_shards().owners().next().is_none() {
            self.tell(Warning, "ShardLost", "Every member is new, so the cluster begins again, empty".to_owned()).await;
        }
        for (shard, slots) in assignments {
            let primary = self.cluster_of_shards().primary(shard);
            let words: Vec<_> = ["ADDSLOTSRANGE".to_owned()].into_iter().chain(bounds(&slots)).collect();
            if let Err(cause) = send(&mut self.servers, primary, &words).await {
                return Outcome::Working(
                    "Forming",
                    format!("{} takes no slots: {cause}", self.instance.pod_at(primary)),
                );
            }
        }
        Outcome::Working("Forming", "The shards have been given their slots".to_owned())
    }

    async fn begin(&mut self, moves: Vec<Move>) -> Outcome {
        for Move { from, to, slots } in moves {
            let shards = self.cluster_of_shards();
            let (source, target) = (shards.primary(from), shards.primary(to));
            let (is_new, node) = (!shards.has_slots(target), ["NODE".to_owned(), id_of_primary(shards, to)]);
            let words = ["MIGRATESLOTS", "SLOTSRANGE"].map(str::to_owned).into_iter().chain(bounds(&slots)).chain(node);
            let [from, to] = [from, to].map(|shard| self.instance.in_shard(shard).set(Component::Member));
            if is_new && let Err(cause) = copy_functions(&mut self.servers, source, target).await {
                return Outcome::Working("MoveFailing", format!("{to} cannot be given {from}'s functions: {cause}"));
            }
            if let Err(cause) = send(&mut self.servers, source, &Vec::from_iter(words)).await {
                return Outcome::Working("MoveFailing", format!("{from} begins no move to {to}: {cause}"));
            }
            self.tell(Normal, "MovingSlots", format!("From {from} to {to}: {slots}")).await;
        }
        Outcome::Working("Resharding", steps::progress(&self.cluster_of_shards().balance()))
    }

    /// Obeys the annotation, and returns what has happened.
    pub(in crate::reconcile) async fn switch_over_in_shards(&mut self, request: &str) -> String {
        let shards = self.cluster_of_shards();
        let (successors, is_forced) = match self.instance.place_of(request).filter(|&it| shards.pod(it).is_some()) {
            Some(place) => (vec![place], false),
            None if request == "force" => (shards.heirs(), true),
            None => (Vec::new(), false),
        };
        let mut notes = Vec::new();
        for place in successors {
            notes.push(self.ask_to_take_over(place, is_forced, "the annotation asks for it").await);
        }
        if notes.is_empty() {
            notes.push(match is_forced {
                true => "No shard has both lost its primary, and a replica that answers".to_owned(),
                false => format!("With shards, {SWITCHOVER} must be a replica's pod or force, and not {request:?}"),
            });
            self.tell(Warning, "SwitchoverRefused", notes[0].clone()).await;
        }
        notes.join("; ")
    }

    /// Returns what has happened. Only a person asks for force, which needs no election.
    pub(in crate::reconcile) async fn ask_to_take_over(
        &mut self,
        replica: Place,
        is_forced: bool,
        because: &str,
    ) -> String {
        let pod = self.instance.pod_at(replica);
        let words: Vec<_> =
            ["FAILOVER"].into_iter().chain(is_forced.then_some("TAKEOVER")).map(str::to_owned).collect();
        let (kind, reason, note) = match send(&mut self.servers, replica, &words).await {
            Ok(()) => {
                (Normal, "SwitchoverRequested", format!("{pod} is asked to take over from its primary: {because}"))
            }
            Err(cause) => (Warning, "SwitchoverRefused", format!("{pod} does not take over: {cause}")),
        };
        self.tell(kind, reason, note.clone()).await;
        note
    }
}

fn id_of_primary(shards: &Shards, shard: u32) -> String {
    shards.node(shards.primary(shard)).map(|node| node.id.clone()).unwrap_or_default()
}

fn bounds(slots: &Slots) -> impl Iterator<Item = String> {
    slots.ranges().flat_map(|range| [range.start().to_string(), range.end().to_string()])
}

/// `words` follow `CLUSTER`.
async fn send(servers: &mut [Server], place: Place, words: &[String]) -> Result<(), String> {
    ask(servers, place, &[&["CLUSTER".to_owned()], words].concat()).await
}

/// Functions are in no slot, so no move carries them.
async fn copy_functions(servers: &mut [Server], source: Place, target: Place) -> Result<(), String> {
    let libraries: Vec<u8> = ask(servers, source, &["FUNCTION", "DUMP"]).await?;
    ask(servers, target, &[b"FUNCTION".as_slice(), b"RESTORE", &libraries, b"FLUSH"]).await
}

async fn ask<T: FromRedisValue>(servers: &mut [Server], place: Place, words: &[impl ToRedisArgs]) -> Result<T, String> {
    let outcome = link_to(servers, place).ok_or("it does not answer")?.call(words).await;
    outcome.map_err(|error| error.detail().map_or_else(|| error.to_string(), str::to_owned))
}
